//! The system-centric form: the nodal auction, with local production held to a share of demand.
//!
//! A case has no limit on a sum of orders. Its shadow price is a levy on every producer, though, so a search for that
//! levy finds the dispatch that such a limit would give.

use gridtally_model::{CaseSpec, MilliWatts, OrderKind, Price, Ratio, limits};

use super::{demand_kw, production_kw, traded};
use crate::{Error, Run};

/// Halvings of the levy's range. What is left of it is bridged by a straight line.
const HALVINGS: usize = 10;

/// One end of an interval's range: a levy, and what the orders do under it.
#[derive(Clone)]
struct End {
    levy: Price,
    production_kw: f64,
    dispatch: Vec<(MilliWatts, Price)>,
}

/// Clears `base`, in which no order ties intervals together, with production of at most `share` of demand. More is
/// produced only where the network's limits need it, and then 1% more again, so that they leave prices alone.
pub(super) fn clear(base: &CaseSpec, share: Ratio) -> Result<Run, Error> {
    let intervals = base.intervals as usize;
    let (free, mut too_much) = levied(base, vec![Price::ZERO; intervals])?;
    let allowed_kw: Vec<f64> = (0..intervals).map(|t| share.to_f64() * demand_kw(&free, t)).collect();
    if too_much.iter().zip(&allowed_kw).all(|(end, &allowed)| end.production_kw <= allowed) {
        return Ok(free);
    }
    let (_, mut too_little) = levied(base, (0..intervals).map(|t| forbidding_levy(&free, t)).collect())?;
    for _ in 0..HALVINGS {
        let middle = too_much.iter().zip(&too_little).map(|(low, high)| Price(low.levy.0.midpoint(high.levy.0)));
        for (t, end) in levied(base, middle.collect())?.1.into_iter().enumerate() {
            let side = if end.production_kw > allowed_kw[t] { &mut too_much } else { &mut too_little };
            side[t] = end;
        }
    }
    // How far each interval's answer lies from its lesser end; None where the limits need more than is allowed.
    let part = |((more, less), allowed): ((&End, &End), f64)| {
        let part = (allowed - less.production_kw) / (more.production_kw - less.production_kw).max(1e-9);
        (less.production_kw <= allowed + 1e-3).then_some(part.clamp(0.0, 1.0))
    };
    let parts: Vec<_> = too_much.iter().zip(&too_little).zip(allowed_kw).map(part).collect();
    let mut spec = free.case.into_spec();
    for (at, order) in spec.orders.iter_mut().enumerate() {
        let OrderKind::Sell(bid) = &mut order.kind else { continue };
        let most = |t: usize| {
            let [less, more] = [&too_little, &too_much].map(|ends| -ends[t].dispatch[at].0.0);
            let size = parts[t].map_or(less + less / 100, |part| between(less, more, part));
            MilliWatts(size).clamp(bid.min.at(t), bid.max.at(t))
        };
        bid.max = (0..intervals).map(most).collect();
    }
    // With each producer held by its own bound, this run's prices lack the levy's balance between them.
    let mut run = Run::new(spec)?;
    for (t, part) in parts.into_iter().enumerate().filter_map(|(t, part)| Some((t, part?))) {
        for (at, dispatch) in run.outcome.dispatch.iter_mut().enumerate() {
            dispatch.price[t] = Price(between(too_little[t].dispatch[at].1.0, too_much[t].dispatch[at].1.0, part));
        }
    }
    Ok(run)
}

fn between(from: i64, to: i64, part: f64) -> i64 {
    from + ((to - from) as f64 * part) as i64
}

/// A levy under which no producer sells for profit: twice the gap between the highest price and the lowest ask.
fn forbidding_levy(run: &Run, t: usize) -> Price {
    let asks = run.case.orders.iter().filter_map(|order| match &order.kind {
        OrderKind::Sell(bid) => Some(bid.price.at(t)),
        _ => None,
    });
    let import = run.case.supply.as_ref().map_or(Price::ZERO, |supply| supply.import_price.at(t));
    Price(2 * (import.abs() - asks.min().unwrap_or_default()).0.max(0) + 10_000)
}

fn levied(base: &CaseSpec, levies: Vec<Price>) -> Result<(Run, Vec<End>), Error> {
    let mut spec = base.clone();
    for order in &mut spec.orders {
        if let OrderKind::Sell(bid) = &mut order.kind {
            bid.price =
                levies.iter().enumerate().map(|(t, &levy)| (bid.price.at(t) + levy).min(limits::PRICE)).collect();
        }
    }
    let run = Run::new(spec)?;
    let end = |(t, levy)| {
        let dispatch = run.outcome.dispatch.iter().map(|it| (it.power[t], it.price[t])).collect();
        End { levy, production_kw: production_kw(&run, t), dispatch }
    };
    let ends = levies.into_iter().enumerate().map(end).collect();
    Ok((run, ends))
}

/// The power between peers by interval, and the charges on it. Every consumer takes the same share, as in the paper.
///
/// Equation 10 then needs no pairs: it is that power times the consumers' mean price less the producers'.
pub(super) fn peer_trade(run: &Run, share: Ratio) -> (Vec<f64>, f64) {
    let mut charges = 0.0;
    let between_peers = |t: usize| {
        let (demand, production) = (demand_kw(run, t), production_kw(run, t));
        let power = production.min(share.to_f64() * demand);
        if power > 0.0 {
            let weighted = traded(run, t).map(|(kw, price)| price * kw / if kw > 0.0 { demand } else { production });
            charges += power * run.hours() * weighted.sum::<f64>();
        }
        power
    };
    ((0..run.case.intervals as usize).map(between_peers).collect(), charges)
}
