//! Flex under every design: the cheapest activations that cure what a dispatch breaks, or that the DSO asks for.
//!
//! The offers are those of Piao et al. (2019), section II-B.

mod gauges;
mod program;
mod rounding;
mod search;
mod zone;

use gridtally_model::{Activation, Case, Limit, LimitKind, MilliWatts, Outcome, Price, Status, Violation, limits};

use crate::aftermath;
use crate::check::{Fault, require};
use crate::site::Site;

/// No activation earns more than this many times the dearest ask that is used beside it.
const MOST_MARKUP: i64 = 10;

/// Adds the activations that an outcome calls for, and records what is left uncured.
pub(crate) fn activate(site: &Site, mut outcome: Outcome) -> Option<Outcome> {
    let case = site.case;
    let called = !case.flex_offers.is_empty() && called_intervals(case, &outcome).contains(&true);
    if called {
        let search::Plan { activations, value } = search::cheapest(site, &outcome);
        outcome.activations = activations;
        (0..site.intervals()).for_each(|t| set_prices(case, &mut outcome.activations, t, value.get(t)));
    }
    if !outcome.activations.is_empty() {
        aftermath::record(site, &mut outcome).ok()?;
    }
    outcome.violations.extend(unmet_requests(case, &outcome.activations));
    outcome.violations.sort_by_key(|violation| violation.limit);
    outcome.status = if outcome.violations.is_empty() { Status::Cleared } else { Status::Violated };
    Some(outcome)
}

/// For each interval, whether the network breaks a limit or the DSO asks for Flex. No other may have an activation.
fn called_intervals(case: &Case, before: &Outcome) -> Vec<bool> {
    let asked = |t: usize| case.flex_requests.iter().any(|request| request.power.at(t).0 > 0);
    let mut called: Vec<_> = (0..case.intervals as usize).map(asked).collect();
    let broken = before.violations.iter().filter(|violation| concerns_the_dso(violation.limit.kind));
    broken.for_each(|violation| called[violation.limit.interval as usize] = true);
    called
}

/// A device's own limits are its owner's affair, and no reason to buy Flex.
fn concerns_the_dso(kind: LimitKind) -> bool {
    !matches!(kind, LimitKind::StateOfCharge | LimitKind::DeviceCurrent)
}

/// The ask of an activation that runs in its offer's own direction in interval `t`.
fn ask(case: &Case, activation: &Activation, t: usize) -> Option<Price> {
    let offer = &case.flex_offers[activation.offer as usize];
    (activation.power[t].0 * offer.direction.sign() > 0).then_some(offer.price)
}

fn highest_price(case: &Case, activations: &[Activation], t: usize) -> Price {
    let dearest = activations.iter().filter_map(|activation| ask(case, activation, t)).max().unwrap_or_default();
    Price(MOST_MARKUP * dearest.0).min(limits::CLEARED_PRICE)
}

/// Pays each kW in proportion to how much it helps, at the lowest rate that meets every ask: the offer that helps least
/// for its price gets just that price.
fn set_prices(case: &Case, activations: &mut [Activation], t: usize, values: Option<&Vec<f64>>) {
    let value = |activation: &Activation| values.map_or(0.0, |values| values[activation.offer as usize]);
    let used = || activations.iter().filter_map(|it| Some((ask(case, it, t)?.0 as f64, value(it))));
    let best = used().map(|(_, value)| value).fold(0.0, f64::max);
    let rate = used().filter(|&(_, value)| value > 1e-3 * best).map(|(ask, value)| ask / value).fold(0.0, f64::max);
    let highest = highest_price(case, activations, t);
    let rate = if best > 0.0 { rate.min(highest.0 as f64 / best) } else { 0.0 };
    for activation in activations {
        let earned = Price((rate * value(activation)).round() as i64).min(highest);
        activation.price.push(ask(case, activation, t).map_or(Price::ZERO, |ask| ask.max(earned)));
    }
}

/// What the activations leave of each request, beyond a watt and a hundred-thousandth.
fn unmet_requests(case: &Case, activations: &[Activation]) -> Vec<Violation> {
    let mut unmet = Vec::new();
    for (at, request) in case.flex_requests.iter().enumerate() {
        let within = zone::offers_within(case, request);
        for t in 0..case.intervals as usize {
            let counted = activations.iter().filter(|activation| within[activation.offer as usize]);
            let (change, asked) = (counted.map(|it| it.power[t]).sum::<MilliWatts>(), request.power.at(t).0);
            let excess_micro = asked - change.0 * request.direction.sign();
            let limit = Limit { interval: t as u32, kind: LimitKind::FlexRequest, element: at as u32, conductor: 0 };
            unmet.extend(
                (asked > 0 && excess_micro > 1_000 + asked / 100_000).then_some(Violation { limit, excess_micro }),
            );
        }
    }
    unmet
}

/// Checks an outcome's activations, and returns it as it was before them; None if Flex played no part.
///
/// That no cheaper cure exists is for solving again to show.
pub(crate) fn undo(site: &Site, outcome: &Outcome) -> Result<Option<Outcome>, Fault> {
    let case = site.case;
    if outcome.activations.is_empty() && case.flex_requests.is_empty() {
        return Ok(None);
    }
    aftermath::check(site, outcome)?;
    let mut unmet = unmet_requests(case, &outcome.activations);
    unmet.sort_by_key(|violation| violation.limit);
    let recorded = outcome.violations.iter().filter(|violation| violation.limit.kind == LimitKind::FlexRequest);
    require(recorded.eq(&unmet), "Flex requests", "what is recorded as unmet is not what the activations leave")?;
    let mut before = Outcome { activations: Vec::new(), ..outcome.clone() };
    aftermath::record(site, &mut before)?;
    for (t, called) in called_intervals(case, &before).into_iter().enumerate() {
        let highest = highest_price(case, &outcome.activations, t);
        for activation in outcome.activations.iter().filter(|activation| ask(case, activation, t).is_some()) {
            let place = format_args!("Flex offer {:?}, interval {t}", case.flex_offers[activation.offer as usize].id);
            require(called, place, "is activated, but no limit breaks and the DSO asks for nothing")?;
            require(activation.price[t] <= highest, place, format_args!("earns more than the cap of {highest}"))?;
        }
    }
    Ok(Some(before))
}
