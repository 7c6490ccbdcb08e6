//! One interval's way to a feasible match.

use std::collections::BTreeMap;

use gridtally_model::{Limit, LimitKind, MilliWatts, OrderKind, Price, limits};

use super::{Book, Terms, hub_price};
use crate::physics::{Physics, shadow_price};

/// The shadow prices that the penalties have built up, in currency for each unit of their limits.
type Penalties = BTreeMap<Limit, f64>;

pub(super) struct Negotiation {
    pub t: usize,
    pub stage: Stage,
    /// The price at the supply bus, on which the losses are charged.
    pub hub: Price,
    pub penalties: Penalties,
    /// The most that each order may trade, once the match has been curtailed.
    pub caps: Option<Vec<MilliWatts>>,
    /// The worst broken limit, or None for a feasible match, for which the set points were last chosen.
    pub tuned_for: Option<Option<Limit>>,
    /// Whether it stays as it is: it has moved once, or cars or batteries were scheduled on it.
    hub_is_held: bool,
    /// The injections and penalties of the round before, if it broke a limit.
    infeasible: Option<(Vec<MilliWatts>, Penalties)>,
    /// The injections that curtailing is to improve on.
    driven_out: Option<Vec<MilliWatts>>,
    /// The injections and hub price of each feasible round since the last that was not.
    feasible: Vec<(Vec<MilliWatts>, Price)>,
}

pub(super) enum Stage {
    Open,
    Settled(Terms),
    /// No match of the peers' own is feasible, so the interval keeps to the plan.
    Planned,
}

impl Negotiation {
    pub(super) fn new(book: &Book, t: usize) -> Self {
        let (case, plan) = (book.site.case, book.plan);
        // An island has no supplier to take up what standard trades leave over, and no charge cures what even the
        // plan breaks.
        let hopeless = case.supply.is_none() || plan.violations.iter().any(|it| it.limit.interval as usize == t);
        let scheduled = case.orders.iter().zip(&plan.dispatch).any(|(order, dispatch)| {
            matches!(order.kind, OrderKind::Ev(_) | OrderKind::Battery(_)) && dispatch.power[t] != MilliWatts::ZERO
        });
        // Otherwise charges start at the losses alone.
        let inherited = book.planned_binding(t).iter().filter(|_| scheduled);
        Self {
            t,
            stage: if hopeless { Stage::Planned } else { Stage::Open },
            hub: hub_price(case, t, plan.energy_price[t]),
            penalties: inherited.map(|binding| (binding.limit, shadow_price(binding))).collect(),
            caps: None,
            tuned_for: None,
            hub_is_held: scheduled,
            infeasible: None,
            driven_out: None,
            feasible: Vec::new(),
        }
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Open)
    }

    /// Notes that the set points have changed, and with them the charges that earlier rounds led to.
    pub(super) fn retuned(&mut self, worst: Option<Limit>) {
        self.tuned_for = Some(worst);
        self.feasible.clear();
    }

    /// The limit that is passed by the most kW.
    pub(super) fn worst_limit(&self, network: &Physics) -> Option<Limit> {
        let broken = network.excesses().filter(|it| it.limit.interval as usize == self.t && it.amount > it.tolerance);
        let in_kw = broken.map(|excess| (excess.amount * kw_per_unit(network, excess.limit), excess.limit));
        in_kw.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, limit)| limit)
    }

    /// Takes the network's answer to a match.
    pub(super) fn hear(&mut self, book: &Book, terms: Terms, network: &Physics) {
        if let Some(limit) = self.worst_limit(network) {
            if matches!(limit.kind, LimitKind::Shortage | LimitKind::Surplus | LimitKind::DeviceCurrent) {
                // No trade's charge bears on these.
                self.stage = Stage::Planned;
            }
            self.infeasible = Some((terms.power, self.penalties_at_the_limits(network)));
            self.feasible.clear();
            // Each side pays half, so a trade right across the limit is charged one step more.
            let step = 2.0 * book.site.case.peer.penalty_step.to_f64() * kw_per_unit(network, limit);
            *self.penalties.entry(limit).or_default() += step;
            return;
        }
        if self.curtail_in_place_of_the_last_step(book, &terms.power) {
            (self.driven_out, self.tuned_for) = (Some(terms.power), None);
            return;
        }
        let round = (terms.power.clone(), self.hub);
        if self.feasible.last() == Some(&round) && self.driven_out.as_ref() != Some(&terms.power) {
            self.stage = Stage::Settled(terms);
        } else if self.feasible.contains(&round) {
            // Curtailing gained nothing, or some order is worth its losses only while it stays out.
            self.stage = Stage::Planned;
        } else {
            self.feasible.push(round);
            self.follow_the_supply(network);
        }
    }

    /// The penalties that would give this round's charges if each broken limit were only just reached. A limit on a
    /// square bears more on each kW the further it is passed.
    fn penalties_at_the_limits(&self, network: &Physics) -> Penalties {
        let (mut penalties, mut worst) = (self.penalties.clone(), BTreeMap::<Limit, f64>::new());
        for excess in network.excesses() {
            let amount = worst.entry(excess.limit).or_default();
            *amount = amount.max(excess.amount);
        }
        for (limit, penalty) in &mut penalties {
            let excess = worst.get(limit).copied().unwrap_or_default();
            if let Some(row) = network.site.rows_of(*limit).next() {
                *penalty /= network.site.circuit.rows[row].excess_per_value(excess);
            }
        }
        penalties
    }

    /// Losses cost the import price while the network imports, and the export price while it exports.
    fn follow_the_supply(&mut self, network: &Physics) {
        let (t, kw) = (self.t, network.supply_kw(self.t));
        if let Some(supply) = network.site.case.supply.as_ref().filter(|_| !self.hub_is_held) {
            let price = if kw > 0.0 { supply.import_price.at(t) } else { supply.export_price.at(t) };
            if kw.abs() > network.power_tolerance_kw(t) && price != self.hub {
                (self.hub, self.hub_is_held) = (price, true);
            }
        }
    }

    /// One step of the penalty can drive a whole order out where a part would have fitted. If so, takes that step back
    /// and holds the orders that it drove out to what the plan gives them.
    fn curtail_in_place_of_the_last_step(&mut self, book: &Book, now: &[MilliWatts]) -> bool {
        let Some((before, penalties)) = self.infeasible.take().filter(|_| self.caps.is_none()) else { return false };
        let planned = book.plan.dispatch.iter().map(|dispatch| dispatch.power[self.t].abs());
        let cap = |((now, before), planned): ((&MilliWatts, MilliWatts), MilliWatts)| match now.abs() < before.abs() {
            true => before.abs().min(planned).max(now.abs()),
            false => limits::POWER,
        };
        let caps: Vec<_> = now.iter().zip(before).zip(planned).map(cap).collect();
        let gains = caps.iter().zip(now).any(|(&cap, now)| now.abs() < cap && cap < limits::POWER);
        if gains {
            // A limit that curtails stays listed, even if the step taken back was its first.
            self.penalties.iter_mut().for_each(|(limit, price)| *price = penalties.get(limit).copied().unwrap_or(0.0));
            self.caps = Some(caps);
        }
        gains
    }
}

fn kw_per_unit(network: &Physics, limit: Limit) -> f64 {
    network.site.rows_of(limit).next().map_or(1.0, |row| network.site.circuit.rows[row].kw_per_unit)
}
