//! The most that a battery can earn at given prices if it goes one way at a time.

use crate::storage::Storage;

/// Steps between empty and full. The plan only picks directions, so it may be coarse.
const STEPS: usize = 64;

/// The power in each interval of the battery's window, by dynamic programming over its stored energy.
pub(super) fn best_plan(storage: &Storage, price: impl Fn(usize) -> f64) -> Vec<f64> {
    let greatest = storage.window.clone().fold(storage.wear_price + 1e-6, |greatest, t| greatest.max(price(t).abs()));
    let planner = Planner {
        storage,
        step: ((storage.most - storage.least) / STEPS as f64).max(1e-9),
        penalty: 10.0 * greatest / storage.charge_efficiency,
    };
    // What the rest of the window can earn from each level, after each interval.
    let mut futures = vec![[0.0; STEPS + 1]; storage.window.len()];
    for (k, t) in storage.window.clone().enumerate().skip(1).rev() {
        futures[k - 1] = std::array::from_fn(|level| planner.best(t, price(t), planner.level(level), &futures[k]).0);
    }
    let steps = storage.window.clone().zip(&futures).scan(storage.start, |level, (t, future)| {
        let kw = planner.best(t, price(t), *level, future).1;
        *level = storage.after(*level, kw);
        Some(kw)
    });
    steps.collect()
}

struct Planner<'a> {
    storage: &'a Storage,
    step: f64,
    /// The cost of each unit outside the bounds.
    penalty: f64,
}

impl Planner<'_> {
    fn level(&self, index: usize) -> f64 {
        self.storage.least + self.step * index as f64
    }

    /// The best earnings from `level` on, and the power that begins them.
    fn best(&self, t: usize, price: f64, level: f64, future: &[f64; STEPS + 1]) -> (f64, f64) {
        let storage = self.storage;
        let place = |level: f64| ((level - storage.least) / self.step).clamp(0.0, STEPS as f64);
        let gain = |kw: f64, after: f64| {
            let outside = (storage.floor(t) - after).max(after - storage.most).max(0.0);
            -price * kw + storage.wear_price * kw.min(0.0) - self.penalty * outside
        };
        let edges = [0.0, -storage.max_discharge, storage.max_charge].map(|kw| {
            let after = storage.after(level, kw);
            let below = (place(after) as usize).min(STEPS - 1);
            (gain(kw, after) + future[below] + (future[below + 1] - future[below]) * (place(after) - below as f64), kw)
        });
        let [lowest, highest] =
            [-storage.max_discharge, storage.max_charge].map(|kw| place(storage.after(level, kw)) as usize);
        let levels = (lowest..=highest).map(|index| (index, storage.power_between(level, self.level(index))));
        let reachable = levels.filter(|(_, kw)| (-storage.max_discharge..=storage.max_charge).contains(kw));
        let choices = reachable.map(|(index, kw)| (gain(kw, self.level(index)) + future[index], kw));
        choices
            .chain(edges)
            .fold(edges[0], |best, choice| if choice.0 > best.0 + 1e-12 * self.penalty { choice } else { best })
    }
}
