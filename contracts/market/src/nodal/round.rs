//! From the solver's floats to the integers that decide an outcome: dispatch, references and shadow prices.

use gridtally_model::{
    Binding, Dispatch, Ev, Limit, LimitKind, MilliVars, MilliWatts, Order, OrderKind, Outcome, Price, Ratio, Reactive,
    Reference, Status, Violation,
};

use super::formulate::{Formulation, Plan};
use crate::physics::{MOST_EXPONENT, SCARCITY};
use crate::site::Site;
use crate::solver::Solution;
use crate::storage::{SLACK_KWH, Storage};
use crate::{VERSION, micro, unless_zero};

/// An outcome that lacks only what follows from these by the physics.
pub(super) fn decisions(site: &Site, formulation: &Formulation, solution: &Solution) -> Outcome {
    let mut outcome = Outcome { version: VERSION, status: Status::Cleared, ..Outcome::default() };
    for (at, (order, plan)) in site.case.orders.iter().zip(&formulation.plans).enumerate() {
        let power = match outcome.dispatch.get(plan.leader) {
            Some(leader) => leader.power.clone(),
            None => active_power(site, order, formulation, plan, solution),
        };
        let reactive = match (&order.reactive, site.circuit.wiring[at].reactive) {
            (Reactive::Range { min, max }, Some(_)) => {
                let chosen = formulation.drawn(&plan.reactive, &solution.values).into_iter().enumerate();
                chosen.map(|(t, kvar)| MilliVars(kvar.map_or(0, micro)).clamp(min.at(t), max.at(t))).collect()
            }
            _ => Vec::new(),
        };
        outcome.dispatch.push(Dispatch { power, reactive: unless_zero(reactive), ..Dispatch::default() });
        for &index in &plan.shed {
            let interval = formulation.program.variables[index].interval as u32;
            let limit = Limit { interval, kind: LimitKind::Undeliverable, element: at as u32, conductor: 0 };
            let excess_micro = micro(solution.values[index]);
            let sign = formulation.program.variables[index].draws.map_or(0.0, |(_, sign)| sign);
            let forced = -sign * solution.prices[index] > 2.0 * SCARCITY * site.scales.top_price;
            outcome.violations.extend((forced && excess_micro > 0).then_some(Violation { limit, excess_micro }));
        }
    }
    outcome.violations.sort_by_key(|violation| violation.limit);
    outcome.references = references(site, solution);
    outcome.binding = binding(site, solution);
    outcome
}

fn active_power(
    site: &Site,
    order: &Order,
    formulation: &Formulation,
    plan: &Plan,
    solution: &Solution,
) -> Vec<MilliWatts> {
    let rounded = |values: &[f64]| -> Vec<_> {
        let chosen = formulation.drawn(&plan.active, values).into_iter().enumerate();
        let round = |(t, kw): (usize, Option<f64>)| {
            let (low, high) = order.power_range(t);
            MilliWatts(kw.map_or(0, |kw| micro(kw / plan.copies))).clamp(low, high)
        };
        chosen.map(round).collect()
    };
    let mut power = rounded(&solution.values);
    match &order.kind {
        OrderKind::Ev(ev) => fit_car(ev, site.case.interval_minutes, &rounded(&solution.unsettled), &mut power),
        OrderKind::Battery(battery) => {
            fit_battery(&Storage::new(site.case, battery), &rounded(&solution.unsettled), &mut power);
        }
        _ => {}
    }
    power
}

/// Makes a car that is all but full exactly full, in the intervals where it is furthest from its bounds. If moving
/// onto bounds has shifted more than dust, the intervals that moved most first go back to their `unsettled` power.
fn fit_car(ev: &Ev, minutes: u32, unsettled: &[MilliWatts], power: &mut [MilliWatts]) {
    const DUST: i64 = 100;
    let mut shifted: i64 = power.iter().zip(unsettled).map(|(power, unsettled)| power.0 - unsettled.0).sum();
    if shifted.abs() > DUST {
        let mut moves: Vec<_> = (0..power.len()).map(|t| (power[t].0 - unsettled[t].0, t)).collect();
        moves.sort_by_key(|&(moved, _)| -moved * shifted.signum());
        for (moved, t) in moves {
            if shifted.abs() > DUST && moved.signum() == shifted.signum() {
                (power[t], shifted) = (unsettled[t], shifted - moved);
            }
        }
    }
    let full = MilliWatts((ev.energy.0 as f64 * 60.0 / f64::from(minutes) / ev.efficiency.to_f64()).round() as i64);
    let mut lacking = full - power.iter().copied().sum();
    if lacking.0 > 2 * DUST {
        return;
    }
    let mut used: Vec<_> = (0..power.len()).filter(|&t| power[t].0 > 0).collect();
    used.sort_by_key(|&t| -power[t].min(ev.max.at(t) - power[t]));
    for t in used {
        let change = lacking.clamp(-power[t], ev.max.at(t) - power[t]);
        power[t] += change;
        lacking -= change;
    }
}

/// Goes back to the `unsettled` power wherever moving onto bounds has carried the stored energy too far from its path.
fn fit_battery(storage: &Storage, unsettled: &[MilliWatts], power: &mut [MilliWatts]) {
    let mut level = storage.start;
    for (t, on_path) in storage.levels(|t| unsettled[t].to_f64()) {
        let astray = |power: MilliWatts| (storage.after(level, power.to_f64()) - on_path).abs() * storage.hours;
        if astray(power[t]) > astray(unsettled[t]).max(0.3 * SLACK_KWH) {
            power[t] = unsettled[t];
        }
        level = storage.after(level, power[t].to_f64());
    }
}

fn references(site: &Site, solution: &Solution) -> Vec<Reference> {
    let anchors = site.circuit.anchors.iter().enumerate();
    let reference = |(at, anchor): (usize, _)| {
        let series = |k: usize| solution.anchors.iter().map(move |anchors| anchors[at][k]);
        Reference {
            terminal: site.terminal(anchor),
            voltage: series(0).map(|pu| Ratio((pu * 1e9).round() as i64)).collect(),
            price: series(1).map(|price| Price(micro(price))).collect(),
            reactive_price: unless_zero(series(2).map(|price| Price(micro(price))).collect()),
        }
    };
    anchors.map(reference).collect()
}

fn binding(site: &Site, solution: &Solution) -> Vec<Binding> {
    let mut priced: Vec<_> = solution
        .binding
        .iter()
        .map(|&(t, row, shadow_price)| (Limit { interval: t as u32, ..site.circuit.rows[row].limit }, shadow_price))
        .collect();
    if let Some(supply) = &site.case.supply {
        for (t, price) in solution.supply_prices.iter().map(|&price| Price(micro(price))).enumerate() {
            let sides = [
                (LimitKind::Import, &supply.import_limit, price - supply.import_price.at(t)),
                (LimitKind::Export, &supply.export_limit, supply.export_price.at(t) - price),
            ];
            let least = 2e-6 + 1e-5 * site.scales.price.max(price.abs().to_f64());
            for (kind, _, rent) in sides.into_iter().filter(|(_, limit, rent)| limit.is_some() && rent.to_f64() > least)
            {
                priced.push((Limit { interval: t as u32, kind, ..Limit::default() }, rent.to_f64()));
            }
        }
    }
    priced.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
    priced.dedup_by_key(|(limit, _)| *limit);
    let binding = priced.into_iter().map(|(limit, shadow_price)| {
        let (mut nano, mut exponent) = (shadow_price * 1e9, 0);
        while nano > 1e18 && exponent < MOST_EXPONENT {
            (nano, exponent) = (nano / 10.0, exponent + 1);
        }
        Binding { limit, shadow_price_nano: nano.round() as i64, exponent }
    });
    binding.filter(|binding| binding.shadow_price_nano > 0).collect()
}
