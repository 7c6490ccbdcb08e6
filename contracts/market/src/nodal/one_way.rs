//! Keeps each battery from charging and discharging in one interval.
//!
//! The solver treats the two as separate powers. At negative prices it then burns energy by using both, which no
//! battery can. Such intervals are held to one direction, and the case is solved again.

use gridtally_model::OrderKind;

use super::cycling::best_plan;
use super::formulate::{Concessions, Formulation, Plan};
use crate::site::Site;
use crate::solver::{Pace, Solution, solve};
use crate::storage::{SLACK_KWH, Storage};

const ROUNDS: usize = 8;

/// How to choose the direction of an interval.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rule {
    /// As earns the battery most at the present prices. It misleads where the battery itself sets them.
    Cycle,
    /// As its net power goes.
    Net,
    /// The same, in every interval.
    Everywhere,
}

/// A formulation with its solution.
pub(super) struct Solved<'a> {
    pub(super) formulation: Formulation<'a>,
    pub(super) solution: Solution,
}

/// Solves the case with every battery going one way at a time.
pub(super) fn solve_one_way<'a>(site: &'a Site, pace: Pace, concessions: &Concessions) -> Option<Solved<'a>> {
    let relaxed = Solved::new(site, pace, concessions)?;
    let held_by = |rule| {
        let mut held = concessions.clone();
        relaxed.hold(site, rule, &mut held).map(|loss| (held, loss))
    };
    let Some((cycling, loss)) = held_by(Rule::Cycle) else { return Some(relaxed) };
    // No choice of directions does better than each battery's best at the relaxed prices.
    let good_enough = relaxed.cost() + loss + 2e-5 * relaxed.turnover();
    let net = held_by(Rule::Net).map(|(net, _)| net).filter(|net| net.charging != cycling.charging);
    let first = settle(site, pace, cycling);
    if first.as_ref().is_some_and(|first| first.cost() <= good_enough) {
        return first;
    }
    let second = net.and_then(|net| settle(site, pace, net));
    first.into_iter().chain(second).min_by(|a, b| a.cost().total_cmp(&b.cost()))
}

/// Solves until no further hold is needed.
fn settle<'a>(site: &'a Site, pace: Pace, mut concessions: Concessions) -> Option<Solved<'a>> {
    for round in 1..ROUNDS {
        let solved = Solved::new(site, pace, &concessions)?;
        if solved.hold(site, if round < 3 { Rule::Net } else { Rule::Everywhere }, &mut concessions).is_none() {
            return Some(solved);
        }
    }
    Solved::new(site, pace, &concessions)
}

#[derive(Clone, Copy, Default)]
struct Flow {
    charge: f64,
    discharge: f64,
    price: f64,
}

impl<'a> Solved<'a> {
    fn new(site: &'a Site, pace: Pace, concessions: &Concessions) -> Option<Self> {
        let formulation = Formulation::new(site, concessions);
        Some(Self { solution: solve(&site.circuit, &formulation.program, pace)?, formulation })
    }

    /// The objective, with the penalties of broken limits.
    fn cost(&self) -> f64 {
        let variables = self.formulation.program.variables.iter().zip(&self.solution.values);
        variables.map(|(it, value)| (it.cost + it.slope * value / 2.0) * value).sum::<f64>() + self.solution.penalties
    }

    fn turnover(&self) -> f64 {
        self.solution.values.iter().zip(&self.solution.prices).map(|(value, price)| (value * price).abs()).sum()
    }

    /// Adds or turns holds, and returns what the batteries lose by them at the present prices; `None` if the solution
    /// needs no change.
    fn hold(&self, site: &Site, rule: Rule, concessions: &mut Concessions) -> Option<f64> {
        let (mut changed, mut loss) = (false, 0.0);
        for (at, (order, plan)) in site.case.orders.iter().zip(&self.formulation.plans).enumerate() {
            let (OrderKind::Battery(battery), true) = (&order.kind, plan.leader == at) else { continue };
            let (storage, flows) = (Storage::new(site.case, battery), self.flows(plan, site.intervals()));
            let (first, net) = (storage.window.start, |t: usize| flows[t].charge - flows[t].discharge);
            for (&(_, t), charging) in concessions.charging.range_mut((at, 0)..(at + 1, 0)) {
                let (price, value) = (flows[t].price, self.solution.ties[plan.first_tie + t - first]);
                let other_way_gains = match *charging {
                    true => price - storage.wear_price - value / storage.discharge_efficiency,
                    false => value * storage.charge_efficiency - price,
                };
                if net(t).abs() < 1e-4 && !storage.burning_pays(price) && other_way_gains > 1e-6 * site.scales.price {
                    (*charging, changed) = (!*charging, true);
                }
            }
            // Burning that only threw away energy of no value can simply be left out.
            let burnt = |t: usize| flows[t].charge.min(flows[t].discharge);
            let burns = storage.burning_pays(-1e30);
            let mut lowest = storage.levels(|_| -storage.max_discharge).map(|(_, level)| level.max(storage.most));
            let fits =
                |(_, level): (usize, f64)| (level - lowest.next().unwrap_or(level)) * storage.hours < 0.5 * SLACK_KWH;
            if !burns || storage.levels(net).all(fits) {
                continue;
            }
            let planned = (rule == Rule::Cycle).then(|| best_plan(&storage, |t| flows[t].price));
            for (k, t) in storage.window.clone().enumerate() {
                let Flow { price, discharge, .. } = flows[t];
                let kw = planned.as_ref().map_or(net(t), |planned| planned[k]);
                loss += plan.copies * (price * (kw - net(t)) + storage.wear_price * ((-kw).max(0.0) - discharge));
                let tempted =
                    burnt(t) > 1e-3 * storage.max_charge || storage.burning_pays(price - 0.01 * site.scales.price);
                if (tempted || rule == Rule::Everywhere) && !concessions.charging.contains_key(&(at, t)) {
                    let pays = kw != 0.0 && storage.burning_pays(price + 1e-4 * site.scales.price);
                    concessions.charging.insert((at, t), if pays { kw > 0.0 } else { net(t) >= 0.0 });
                    changed = true;
                }
            }
        }
        changed.then_some(loss)
    }

    fn flows(&self, plan: &Plan, intervals: usize) -> Vec<Flow> {
        let mut flows = vec![Flow::default(); intervals];
        for &index in &plan.active {
            let variable = &self.formulation.program.variables[index];
            let flow = &mut flows[variable.interval];
            flow.price = self.solution.prices[index];
            let charges = variable.draws.is_some_and(|(_, sign)| sign > 0.0);
            *if charges { &mut flow.charge } else { &mut flow.discharge } =
                self.solution.unsettled[index] / plan.copies;
        }
        flows
    }
}
