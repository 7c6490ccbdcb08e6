//! The coordination between the peers and the network: Kim and Dvorkin (2020), section III-C.
//!
//! Each round matches the peers net of network charges and runs the network with those injections. Where a limit
//! breaks, the charge on trades that load it rises by a fixed step. Where none does, the charges become half the price
//! differences at those injections. An interval is settled once it is feasible and its injections repeat.

use std::collections::BTreeMap;
use std::ops::Range;

use gridtally_grid::newton::LANES;
use gridtally_model::{Binding, Limit, LimitKind, MilliWatts, OrderKind, Outcome, Price};

use super::{Book, Quote, Terms};
use crate::physics::{Physics, Slice, shadow_price};

/// The shadow prices that the penalties have built up, in currency for each unit of their limits.
type Penalties = BTreeMap<Limit, f64>;

/// One interval's way to a feasible match.
pub(super) struct Negotiation {
    t: usize,
    penalties: Penalties,
    /// The most that each order may trade, once the match has been curtailed.
    caps: Option<Vec<MilliWatts>>,
    /// The injections and penalties of the round before, if it broke a limit.
    infeasible: Option<(Vec<MilliWatts>, Penalties)>,
    /// The injections that curtailing is to improve on.
    driven_out: Option<Vec<MilliWatts>>,
    /// The injections of each feasible round so far.
    feasible: Vec<Vec<MilliWatts>>,
    stage: Stage,
}

enum Stage {
    Open,
    Settled(Terms),
    /// No match of the peers' own is feasible, so the interval keeps to the plan.
    Planned,
}

/// Runs the rounds for one batch of intervals. `draft` starts as the plan and ends with the batch's injections and
/// reference prices. Returns each interval's terms, and the penalties behind them.
pub(super) fn negotiate(book: &Book, draft: &mut Outcome, batch: usize) -> (Vec<Terms>, Vec<Binding>) {
    let intervals = batch * LANES..book.site.intervals().min((batch + 1) * LANES);
    let mut all: Vec<_> = intervals.clone().map(|t| Negotiation::new(book, t)).collect();
    let is_open = |all: &[Negotiation]| all.iter().any(|it| matches!(it.stage, Stage::Open));
    for _ in 0..book.site.case.peer.rounds {
        if !is_open(&all) {
            break;
        }
        write_penalties(book, &all, draft);
        let Some(before) = run_network(book, draft, &intervals) else { break };
        let mut proposals = Vec::new();
        for it in all.iter().filter(|it| matches!(it.stage, Stage::Open)) {
            let terms = book.terms(it.t, Quote::at(&before, it.t), it.caps.as_deref());
            draft.dispatch.iter_mut().zip(&terms.power).for_each(|(dispatch, &power)| dispatch.power[it.t] = power);
            proposals.push(terms);
        }
        let Some(after) = run_network(book, draft, &intervals) else { break };
        for (it, terms) in all.iter_mut().filter(|it| matches!(it.stage, Stage::Open)).zip(proposals) {
            it.hear(book, terms, &after);
        }
    }
    all.iter_mut().filter(|it| matches!(it.stage, Stage::Open)).for_each(|it| it.stage = Stage::Planned);
    write_penalties(book, &all, draft);
    let finish = |it: Negotiation| if let Stage::Settled(terms) = it.stage { terms } else { book.planned_terms(it.t) };
    (all.into_iter().map(finish).collect(), std::mem::take(&mut draft.binding))
}

fn run_network<'a>(book: &Book<'a>, draft: &Outcome, intervals: &Range<usize>) -> Option<Physics<'a>> {
    let batch = intervals.start / LANES;
    let (mut flow, mut slice) = Slice::flow(book.site, draft, batch).ok()?;
    slice.add_prices(book.site, draft, batch, &mut flow);
    Some(Physics::of(book.site, intervals.clone(), vec![slice]))
}

/// Puts each interval's penalties into the draft as shadow prices, or the whole plan where it keeps to that.
fn write_penalties(book: &Book, all: &[Negotiation], draft: &mut Outcome) {
    draft.binding.clear();
    for Negotiation { t, penalties, stage, .. } in all {
        let (t, plan) = (*t, book.plan);
        let planned = matches!(stage, Stage::Planned);
        let of_supply = |kind| penalties.get(&Limit { interval: t as u32, kind, ..Limit::default() }).copied();
        let rent = of_supply(LimitKind::Import).unwrap_or(0.0) - of_supply(LimitKind::Export).unwrap_or(0.0);
        let anchors = draft.references.iter_mut().zip(&plan.references).zip(&book.site.circuit.anchors);
        for ((own, planned_reference), anchor) in anchors {
            let fed = !planned && anchor.slacks.is_empty();
            own.price[t] = if fed { book.hub_price(t) + Price(crate::micro(rent)) } else { planned_reference.price[t] };
        }
        if planned {
            draft.dispatch.iter_mut().zip(&plan.dispatch).for_each(|(own, plan)| own.power[t] = plan.power[t]);
            draft.binding.extend(book.planned_binding(t));
        } else {
            let nano = |price: f64| (price * 1e9).round() as i64;
            let binding = |(&limit, &price)| Binding { limit, shadow_price_nano: nano(price), ..Binding::default() };
            draft.binding.extend(penalties.iter().map(binding));
        }
    }
}

impl Negotiation {
    fn new(book: &Book, t: usize) -> Self {
        let (case, plan) = (book.site.case, book.plan);
        // An island has no supplier to take up what standard trades leave over, and no charge cures what even the
        // plan breaks.
        let hopeless = case.supply.is_none() || plan.violations.iter().any(|it| it.limit.interval as usize == t);
        // Charges start at the losses alone, unless cars or batteries were scheduled on the plan's own prices.
        let stores = case.orders.iter().zip(&plan.dispatch).any(|(order, dispatch)| {
            matches!(order.kind, OrderKind::Ev(_) | OrderKind::Battery(_)) && dispatch.power[t] != MilliWatts::ZERO
        });
        let inherited = book.planned_binding(t).iter().filter(|_| stores);
        let penalties = inherited.map(|binding| (binding.limit, shadow_price(binding))).collect();
        let stage = if hopeless { Stage::Planned } else { Stage::Open };
        Self { t, penalties, caps: None, infeasible: None, driven_out: None, feasible: Vec::new(), stage }
    }

    /// Takes the network's answer to a match.
    fn hear(&mut self, book: &Book, terms: Terms, network: &Physics) {
        let kw_per_unit =
            |limit| book.site.rows_of(limit).next().map_or(1.0, |row| book.site.circuit.rows[row].kw_per_unit);
        let broken = network.excesses().filter(|it| it.limit.interval as usize == self.t && it.amount > it.tolerance);
        let worst =
            broken.max_by(|a, b| (a.amount * kw_per_unit(a.limit)).total_cmp(&(b.amount * kw_per_unit(b.limit))));
        if let Some(limit) = worst.map(|excess| excess.limit) {
            if matches!(limit.kind, LimitKind::Shortage | LimitKind::Surplus | LimitKind::DeviceCurrent) {
                // No trade's charge bears on these.
                self.stage = Stage::Planned;
            }
            self.infeasible = Some((terms.power, self.penalties.clone()));
            self.feasible.clear();
            // Each side pays half, so a trade right across the limit is charged one step more.
            *self.penalties.entry(limit).or_default() +=
                2.0 * book.site.case.peer.penalty_step.to_f64() * kw_per_unit(limit);
        } else if self.curtail_in_place_of_the_last_step(book, &terms.power) {
            self.driven_out = Some(terms.power);
        } else if self.driven_out.as_ref() == Some(&terms.power) {
            self.stage = Stage::Planned;
        } else if self.feasible.last() == Some(&terms.power) {
            self.stage = Stage::Settled(terms);
        } else if self.feasible.contains(&terms.power) {
            // The charges go round in a circle: some order is worth its losses only while it stays out.
            self.stage = Stage::Planned;
        } else {
            self.feasible.push(terms.power);
        }
    }

    /// One step of the penalty can drive a whole order out where a part would have fitted. If so, takes that step back
    /// and holds the orders that it drove out to what the plan gives them.
    fn curtail_in_place_of_the_last_step(&mut self, book: &Book, now: &[MilliWatts]) -> bool {
        let Some((before, penalties)) = self.infeasible.take().filter(|_| self.caps.is_none()) else { return false };
        let planned = book.plan.dispatch.iter().map(|dispatch| dispatch.power[self.t].abs());
        let cap = |((now, before), planned): ((&MilliWatts, MilliWatts), MilliWatts)| match now.abs() < before.abs() {
            true => before.abs().min(planned).max(now.abs()),
            false => gridtally_model::limits::POWER,
        };
        let caps: Vec<_> = now.iter().zip(before).zip(planned).map(cap).collect();
        let gains = caps.iter().zip(now).any(|(&cap, now)| now.abs() < cap && cap < gridtally_model::limits::POWER);
        if gains {
            // A limit that curtails stays listed, even if the step taken back was its first.
            self.penalties.iter_mut().for_each(|(limit, price)| *price = penalties.get(limit).copied().unwrap_or(0.0));
            self.caps = Some(caps);
        }
        gains
    }
}
