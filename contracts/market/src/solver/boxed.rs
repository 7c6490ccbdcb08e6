//! A variable between its two bounds.

use gridtally_grid::newton::LANES;

use super::progress::{Aim, Errors, Reach, greater, lesser};
use super::{REGULARISATION, Variable};
use crate::scales::Scales;

/// A variable's iterate. Both slacks are kept, so that each stays exact when it is tiny.
#[derive(Clone, Debug)]
pub(super) struct Boxed {
    /// Its place in the program.
    pub(super) index: usize,
    pub(super) lane: usize,
    /// Its place among its batch's sources, and its sign there; 0 if it draws nothing.
    pub(super) source: usize,
    pub(super) sign: f64,
    /// How far it moves for each unit of price.
    pub(super) elasticity: f64,
    /// The price that pushes it in this step.
    push: f64,
    low: f64,
    cost: f64,
    slope: f64,
    weight: f64,
    /// One over the slack that counts as none, and over the multiplier that does.
    per_dust: f64,
    per_price: f64,
    damping: f64,
    gradient: f64,
    slack: [f64; 2],
    inverse_slack: [f64; 2],
    dual: [f64; 2],
    target: [f64; 2],
    step: f64,
    dual_step: [f64; 2],
}

impl Boxed {
    pub(super) fn new(index: usize, variable: &Variable, source: usize, scales: Scales, gap: f64) -> Self {
        let Variable { low, high, cost, slope, .. } = *variable;
        let range = high - low;
        let weight = variable.weight(scales);
        // A variable that only pays a penalty starts where its barrier balances that.
        let penalty = cost > 10.0 * scales.top_price;
        let margin = if penalty { weight * (gap / cost).min(0.5) } else { 0.02 * weight };
        let guess = if penalty { variable.start.unwrap_or(low) } else { variable.guess(scales) };
        let above = (guess - low).clamp(margin, range - margin);
        let slack = [above, range - above];
        Self {
            index,
            lane: variable.interval % LANES,
            source,
            sign: variable.draws.map_or(0.0, |(_, sign)| sign),
            elasticity: 0.0,
            push: 0.0,
            low,
            cost,
            slope,
            weight,
            per_dust: 1.0 / (3e-6 * weight.min(50.0) + 3e-8 * weight),
            per_price: 1.0 / (1e-5 * scales.price + 2e-6),
            damping: slope + REGULARISATION * scales.price / weight,
            gradient: 0.0,
            slack,
            inverse_slack: [0.0; 2],
            dual: slack.map(|slack| gap * weight / slack),
            target: [0.0; 2],
            step: 0.0,
            dual_step: [0.0; 2],
        }
    }

    #[inline(always)]
    pub(super) fn value(&self) -> f64 {
        self.low + self.slack[0]
    }

    #[inline(always)]
    pub(super) fn advance(&mut self, [primal, dual]: [f64; 2]) {
        self.slack = [self.slack[0] + primal * self.step, self.slack[1] - primal * self.step];
        self.dual = [0, 1].map(|k| self.dual[k] + dual * self.dual_step[k]);
    }

    /// Takes in what one more unit costs through its channel and its ties.
    #[inline(always)]
    pub(super) fn measure(&mut self, price: f64, price_scale: f64, errors: &mut Errors) {
        self.gradient = self.cost + self.slope * self.value() + price;
        self.inverse_slack = self.slack.map(|slack| 1.0 / slack);
        let gaps = [self.slack[0] * self.dual[0], self.slack[1] * self.dual[1]];
        let mismatch = (self.gradient - self.dual[0] + self.dual[1]).abs();
        errors.dual = greater(errors.dual, mismatch / (price_scale + self.gradient.abs()));
        errors.gap += gaps[0] + gaps[1];
        errors.weight += 2.0 * self.weight;
        // A near tie may keep a little slack; a bound with a real price must be near enough to move onto.
        let k = usize::from(self.slack[1] < self.slack[0]);
        let (distance, price) = (self.slack[k] * self.per_dust, self.dual[k] * self.per_price);
        errors.doubt = greater(errors.doubt, greater(lesser(0.15 * distance, price), lesser(distance, 0.02 * price)));
    }

    #[inline(always)]
    pub(super) fn stiffen(&mut self, shift: f64) {
        let barrier = self.dual[0] * self.inverse_slack[0] + self.dual[1] * self.inverse_slack[1];
        self.elasticity = 1.0 / (self.damping + barrier + shift);
    }

    /// Returns how far it would move if no price changed.
    #[inline(always)]
    pub(super) fn aim(&mut self, aim: Aim) -> f64 {
        let (gap, second_order) = (aim.gap * self.weight, aim.correction * self.step);
        self.target = [gap - second_order * self.dual_step[0], gap + second_order * self.dual_step[1]];
        self.push = self.target[0] * self.inverse_slack[0] - self.target[1] * self.inverse_slack[1] - self.gradient;
        self.elasticity * self.push
    }

    #[inline(always)]
    pub(super) fn respond(&mut self, price_change: f64, reach: &mut Reach) {
        self.step = self.elasticity * (self.push - price_change);
        for (k, step) in [self.step, -self.step].into_iter().enumerate() {
            let dual_step = (self.target[k] - self.dual[k] * step) * self.inverse_slack[k] - self.dual[k];
            self.dual_step[k] = dual_step;
            reach.usage[0] = greater(reach.usage[0], -step * self.inverse_slack[k]);
            reach.usage[1] = greater(reach.usage[1], -dual_step / self.dual[k]);
            reach.gap[0] += step * self.dual[k];
            reach.gap[1] += self.slack[k] * dual_step;
            reach.gap[2] += step * dual_step;
        }
    }

    /// Its value, or the bound that only the barrier keeps it from.
    pub(super) fn settled(&self, variable: &Variable, price_scale: f64) -> f64 {
        let near = |k: usize| self.slack[k] * self.per_dust <= 1.0;
        match [0, 1].map(|k| near(k) && self.slack[k] * price_scale < self.dual[k] * self.weight) {
            [true, _] => variable.low,
            [_, true] => variable.high,
            _ => self.value(),
        }
    }
}
