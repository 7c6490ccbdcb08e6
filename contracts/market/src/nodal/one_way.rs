//! Keeps each battery from charging and discharging in one interval.
//!
//! The solver treats the two as separate powers. At negative prices it then burns energy by using both, which no
//! battery can. Such an interval is held to the direction of its net power, and the case is solved again.

use gridtally_model::OrderKind;

use super::formulate::{Concessions, Formulation, Plan};
use crate::site::Site;
use crate::solver::Solution;
use crate::storage::{SLACK_KWH, Storage};

/// How far to go in one round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hold {
    WhereBurning,
    Everywhere,
}

/// Adds or turns holds. False if the solution needs none.
pub(super) fn hold(
    site: &Site,
    formulation: &Formulation,
    solution: &Solution,
    how: Hold,
    concessions: &mut Concessions,
) -> bool {
    let mut changed = false;
    for (at, (order, plan)) in site.case.orders.iter().zip(&formulation.plans).enumerate() {
        let (OrderKind::Battery(battery), true) = (&order.kind, plan.leader == at) else { continue };
        let storage = Storage::new(site.case, battery);
        let flows = flows(formulation, plan, solution, site.intervals());
        let net = |t: usize| flows[t].charge - flows[t].discharge;
        let burnt_share = 1.0 / storage.discharge_efficiency - storage.charge_efficiency;
        let burnt = |t: usize| flows[t].charge.min(flows[t].discharge) * burnt_share * storage.hours;
        // Burning that only threw away energy of no value can simply be left out.
        let overflows = storage.levels(net).any(|(_, level)| (level - storage.most) * storage.hours > 0.2 * SLACK_KWH);
        for t in storage.window.clone() {
            let held = concessions.charging.get(&(at, t)).copied();
            let turned = held.filter(|&charging| {
                let (price, value) = (flows[t].price, solution.ties[plan.first_tie + t - storage.window.start]);
                let gain = match charging {
                    true => price - storage.wear_price - value / storage.discharge_efficiency,
                    false => value * storage.charge_efficiency - price,
                };
                net(t).abs() < 1e-4 && !storage.burning_pays(price) && gain > 1e-6 * site.scales.price
            });
            if let Some(charging) = turned {
                concessions.charging.insert((at, t), !charging);
                changed = true;
            } else if overflows && held.is_none() && (how == Hold::Everywhere || burnt(t) > 1e-7) {
                let both_ways = storage.max_charge > 0.0 && storage.max_discharge > 0.0;
                changed |= both_ways && concessions.charging.insert((at, t), net(t) >= 0.0).is_none();
            }
        }
    }
    changed
}

#[derive(Clone, Copy, Default)]
struct Flow {
    charge: f64,
    discharge: f64,
    price: f64,
}

fn flows(formulation: &Formulation, plan: &Plan, solution: &Solution, intervals: usize) -> Vec<Flow> {
    let mut flows = vec![Flow::default(); intervals];
    for &index in &plan.active {
        let variable = &formulation.program.variables[index];
        let flow = &mut flows[variable.interval];
        flow.price = solution.prices[index];
        let charges = variable.draws.is_some_and(|(_, sign)| sign > 0.0);
        *if charges { &mut flow.charge } else { &mut flow.discharge } = solution.values[index] / plan.copies;
    }
    flows
}
