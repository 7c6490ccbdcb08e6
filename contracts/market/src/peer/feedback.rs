//! The coordination between the peers and the network: Kim and Dvorkin (2020), section III-C.
//!
//! Each round matches the peers net of network charges and runs the network with those injections. Where a limit
//! breaks, the charge on trades that load it rises by a fixed step. Where none does, the charges become half the price
//! differences at those injections. An interval is settled once it is feasible and its injections repeat.

use gridtally_grid::newton::LANES;
use gridtally_model::{Binding, Limit, LimitKind, Outcome, Price};

use super::negotiation::{Negotiation, Stage};
use super::{Book, Quote, Terms};
use crate::physics::{Physics, Slice};
use crate::{micro, set_points};

/// How often the DSO chooses its set points anew. Each time takes a solve.
const MOST_TUNINGS: usize = 12;

/// Runs the rounds, and returns each interval's terms. `draft` starts as the plan and ends with the injections, set
/// points, reference prices and shadow prices behind them.
pub(super) fn negotiate(book: &Book, draft: &mut Outcome) -> Vec<Terms> {
    let mut all: Vec<_> = (0..book.site.intervals()).map(|t| Negotiation::new(book, t)).collect();
    let mut tunings = if set_points::are_free(book.site) { MOST_TUNINGS } else { 0 };
    for _ in 0..book.site.case.peer.rounds {
        if !all.iter().any(Negotiation::is_open) {
            break;
        }
        write_penalties(book, &all, draft);
        let mut proposals: Vec<Option<Terms>> = all.iter().map(|_| None).collect();
        for_each_open(book, &mut all, draft, |it, network| {
            proposals[it.t] = Some(book.terms(it.t, Quote::at(network, it.t), it.caps.as_deref()));
        });
        for (t, terms) in proposals.iter().enumerate().filter_map(|(t, terms)| Some((t, terms.as_ref()?))) {
            draft.dispatch.iter_mut().zip(&terms.power).for_each(|(dispatch, &power)| dispatch.power[t] = power);
        }
        if tunings > 0 && tune(book, &mut all, draft) {
            tunings -= 1;
        }
        for_each_open(book, &mut all, draft, |it, network| {
            proposals[it.t].take().into_iter().for_each(|terms| it.hear(book, terms, network));
        });
    }
    all.iter_mut().filter(|it| it.is_open()).for_each(|it| it.stage = Stage::Planned);
    write_penalties(book, &all, draft);
    let finish = |it: Negotiation| if let Stage::Settled(terms) = it.stage { terms } else { book.planned_terms(it.t) };
    all.into_iter().map(finish).collect()
}

/// Runs the network for every interval that is still open. One whose voltage collapses keeps to the plan.
fn for_each_open(
    book: &Book,
    all: &mut [Negotiation],
    draft: &Outcome,
    mut visit: impl FnMut(&mut Negotiation, &Physics),
) {
    for (batch, some) in all.chunks_mut(LANES).enumerate().filter(|(_, some)| some.iter().any(Negotiation::is_open)) {
        let (mut flow, mut slice) = Slice::attempt(book.site, draft, batch);
        slice.add_prices(book.site, draft, batch, &mut flow);
        let network = Physics::of(book.site, batch * LANES..batch * LANES + some.len(), vec![slice]);
        for (it, solved) in some.iter_mut().zip(flow.solved).filter(|(it, _)| it.is_open()) {
            if solved { visit(it, &network) } else { it.stage = Stage::Planned }
        }
    }
}

/// The utility's own part of a round (equation 7): where a match leaves the plan and meets the network in a new way,
/// reactive power and the supply's voltage are chosen to suit it. Says whether that took a solve.
fn tune(book: &Book, all: &mut [Negotiation], draft: &mut Outcome) -> bool {
    let mut due = Vec::new();
    for_each_open(book, all, draft, |it, network| {
        let as_planned = draft.dispatch.iter().zip(&book.plan.dispatch).all(|(a, b)| a.power[it.t] == b.power[it.t]);
        let worst = it.worst_limit(network);
        if it.tuned_for != Some(worst) {
            due.push((it.t, worst, as_planned));
        }
    });
    let mut unplanned = Vec::new();
    for (t, worst, as_planned) in due {
        if as_planned {
            set_points::copy((book.plan, t), draft, t)
        } else {
            unplanned.push(t)
        }
        all[t].retuned(worst);
    }
    if !unplanned.is_empty() {
        set_points::choose(book.site, draft, &unplanned);
    }
    !unplanned.is_empty()
}

/// Puts each interval's penalties into the draft as shadow prices, or the whole plan where it keeps to that.
fn write_penalties(book: &Book, all: &[Negotiation], draft: &mut Outcome) {
    draft.binding.clear();
    for Negotiation { t, hub, penalties, stage, .. } in all {
        let (t, plan, planned) = (*t, book.plan, matches!(stage, Stage::Planned));
        let of_supply = |kind| penalties.get(&Limit { interval: t as u32, kind, ..Limit::default() }).copied();
        let rent = of_supply(LimitKind::Import).unwrap_or(0.0) - of_supply(LimitKind::Export).unwrap_or(0.0);
        let anchors = draft.references.iter_mut().zip(&plan.references).zip(&book.site.circuit.anchors);
        for ((own, as_planned), anchor) in anchors {
            let fed = !planned && anchor.slacks.is_empty();
            own.price[t] = if fed { *hub + Price(micro(rent)) } else { as_planned.price[t] };
        }
        if planned {
            draft.dispatch.iter_mut().zip(&plan.dispatch).for_each(|(own, plan)| own.power[t] = plan.power[t]);
            set_points::copy((plan, t), draft, t);
            draft.binding.extend(book.planned_binding(t));
        } else {
            let nano = |price: f64| (price * 1e9).round() as i64;
            let binding = |(&limit, &price)| Binding { limit, shadow_price_nano: nano(price), ..Binding::default() };
            draft.binding.extend(penalties.iter().map(binding));
        }
    }
}
