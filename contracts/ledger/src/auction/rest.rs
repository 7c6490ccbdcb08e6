//! What is left of an order or Flex offer after the auctions so far.

use gridtally_model::{
    Bid, Direction, FlexOffer, MilliVars, MilliWattHours, MilliWatts, Order, OrderKind, Price, Ratio, Reactive, Series,
    divide_rounded, limits,
};
use gridtally_proto::v1;

use super::damaged;
use crate::Fault;
use crate::lists::at;

/// Less than this is left by rounding, not by a partial fill.
const DUST: MilliWatts = MilliWatts(1_000);
const ENERGY_DUST: MilliWattHours = MilliWattHours(2_000);

/// A series over `intervals`, as one value if they are all the same.
pub(super) fn series_of<T: Copy + PartialEq>(intervals: usize, value: impl Fn(usize) -> T) -> Series<T> {
    let values: Vec<T> = (0..intervals).map(value).collect();
    if values.iter().all(|it| *it == values[0]) { Series::constant(values[0]) } else { values.into() }
}

fn less(size: MilliWatts, used: MilliWatts) -> MilliWatts {
    if used == MilliWatts::ZERO || size - used >= DUST { size - used } else { MilliWatts::ZERO }
}

/// A car or battery links its intervals, so it waits for an auction that covers them all.
pub(super) fn is_linked(entry: &v1::BookOrder) -> bool {
    let kind = entry.terms.as_ref().and_then(|terms| terms.kind.as_ref());
    matches!(kind, Some(v1::order_terms::Kind::Ev(_) | v1::order_terms::Kind::Battery(_)))
}

/// Whether what one auction leaves of an order may trade in a later one. A battery's schedule is whole, and a device's
/// current limit would not count the power that has traded already.
pub(super) fn rests(order: &Order) -> bool {
    !matches!(order.kind, OrderKind::Battery(_)) && order.current_limit.is_none()
}

/// What may still trade of an entry, over the entry's own intervals.
pub(crate) fn remainder(entry: &v1::BookOrder, minutes: u32) -> Result<Order, Fault> {
    let terms = entry.terms.clone().unwrap_or_default();
    let mut order = gridtally_proto::order(&terms, entry.intervals).map_err(damaged)?;
    let (intervals, auctioned, rests) = (entry.intervals as usize, entry.auctioned as usize, rests(&order));
    if auctioned == 0 {
        return Ok(order);
    }
    let used = |t| MilliWatts(at(&entry.filled_mw, t)).abs();
    let unfilled = |size: &Series<MilliWatts>| {
        series_of(intervals, |t| if rests || t >= auctioned { less(size.at(t), used(t)) } else { MilliWatts::ZERO })
    };
    let once =
        |size: &Series<MilliWatts>| series_of(intervals, |t| if t < auctioned { MilliWatts::ZERO } else { size.at(t) });
    let rest_of = |bid: &Bid, sign: i128| {
        // The limit price has moved along its slope by what has traded.
        let price = |t| {
            let moved = divide_rounded(i128::from(bid.slope.0) * i128::from(used(t).0), 1_000_000_000_000);
            let most = i128::from(limits::PRICE.0);
            Price((i128::from(bid.price.at(t).0) + sign * moved).clamp(-most, most) as i64)
        };
        Bid { min: once(&bid.min), max: unfilled(&bid.max), price: series_of(intervals, price), slope: bid.slope }
    };
    match &mut order.kind {
        OrderKind::Fixed(power) => *power = once(power),
        OrderKind::Buy(bid) => *bid = rest_of(bid, -1),
        OrderKind::Sell(bid) => *bid = rest_of(bid, 1),
        OrderKind::Direct(trade) => trade.max = unfilled(&trade.max),
        OrderKind::Ev(ev) => {
            ev.energy -= (0..intervals).map(used).sum::<MilliWatts>().over(minutes).times(ev.efficiency);
            ev.max = if ev.energy < ENERGY_DUST { Series::default() } else { unfilled(&ev.max) };
            ev.energy = ev.energy.max(MilliWattHours::ZERO);
        }
        OrderKind::Battery(battery) => (battery.max_charge, battery.max_discharge) = Default::default(),
    }
    if let Reactive::Range { min, max } = &mut order.reactive {
        for bound in [min, max] {
            *bound = series_of(intervals, |t| if t < auctioned { MilliVars::ZERO } else { bound.at(t) });
        }
    }
    Ok(order)
}

pub(super) fn can_trade(order: &Order, mut intervals: std::ops::Range<usize>) -> bool {
    intervals.any(|t| order.power_range(t) != (MilliWatts::ZERO, MilliWatts::ZERO))
}

/// What may still be activated of an offer, over the offer's own intervals.
pub(super) fn flex_remainder(entry: &v1::BookFlex, minutes: u32) -> Result<FlexOffer, Fault> {
    let v1::OfferFlex { intervals, terms, .. } = entry.offer.clone().unwrap_or_default();
    let mut offer = gridtally_proto::flex_offer(&terms.unwrap_or_default()).map_err(damaged)?;
    let (intervals, direction) = (intervals as usize, offer.direction);
    let along = |t| MilliWatts(at(&entry.activated_mw, t) * direction.sign());
    let (given, returned) = (|t| along(t).max(MilliWatts::ZERO), |t| (-along(t)).max(MilliWatts::ZERO));
    // Whatever the schedule so far takes from the store at its deepest is not there to be taken again.
    let efficiency = offer.rebound.as_ref().map_or(Ratio::ONE, |rebound| rebound.efficiency);
    let (mut owed, mut deepest) = (MilliWatts::ZERO, MilliWatts::ZERO);
    for t in 0..intervals {
        owed += match direction {
            Direction::Up => given(t) - returned(t).times(efficiency),
            Direction::Down => given(t).times(efficiency) - returned(t),
        };
        deepest = deepest.max(owed.abs());
    }
    offer.energy = (offer.energy - deepest.over(minutes)).max(MilliWattHours::ZERO);
    // An interval is used in one direction only: a payment for undoing a rebound would pay for doing nothing.
    let left = |size: MilliWatts, used: MilliWatts, opposite| {
        if opposite > MilliWatts::ZERO { MilliWatts::ZERO } else { less(size, used) }
    };
    offer.max = series_of(intervals, |t| left(offer.max.at(t), given(t), returned(t)));
    if let Some(rebound) = &mut offer.rebound {
        rebound.max = series_of(intervals, |t| left(rebound.max.at(t), returned(t), given(t)));
    }
    Ok(offer)
}
