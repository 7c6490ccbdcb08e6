//! A case in shorter intervals.

use gridtally_model::{Case, OrderKind, Reactive, Series, limits};

use crate::{Error, require, without_flex};

/// The case, without its Flex, in intervals of `minutes`. Each value holds through the interval that it came from.
pub(super) fn split(case: &Case, minutes: u32) -> Result<Case, Error> {
    let whole = case.interval_minutes;
    let divides = whole.checked_rem(minutes) == Some(0);
    require(divides, &format!("steps of {minutes} minutes do not divide the case's intervals of {whole}"))?;
    let parts = whole / minutes;
    let fits = case.intervals * parts <= limits::INTERVALS;
    require(fits, &format!("steps of {minutes} minutes make more than {} intervals", limits::INTERVALS))?;
    let mut spec = without_flex(case);
    (spec.interval_minutes, spec.intervals) = (minutes, case.intervals * parts);
    if let Some(supply) = &mut spec.supply {
        [&mut supply.import_price, &mut supply.export_price].into_iter().for_each(|prices| stretch(prices, parts));
        supply.import_limit.iter_mut().chain(&mut supply.export_limit).for_each(|limit| stretch(limit, parts));
    }
    for order in &mut spec.orders {
        if let Reactive::Range { min, max } = &mut order.reactive {
            [min, max].into_iter().for_each(|bound| stretch(bound, parts));
        }
        match &mut order.kind {
            OrderKind::Fixed(power) => stretch(power, parts),
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                [&mut bid.min, &mut bid.max].into_iter().for_each(|bound| stretch(bound, parts));
                stretch(&mut bid.price, parts);
            }
            OrderKind::Ev(ev) => {
                (ev.arrive, ev.depart) = (ev.arrive * parts, ev.depart * parts);
                stretch(&mut ev.max, parts);
                stretch(&mut ev.price, parts);
            }
            OrderKind::Battery(it) => it.window = it.window.map(|(start, end)| (start * parts, end * parts)),
            OrderKind::Direct(trade) => {
                stretch(&mut trade.max, parts);
                stretch(&mut trade.price, parts);
            }
        }
    }
    Ok(Case::new(spec)?)
}

fn stretch<T: Copy + PartialEq>(series: &mut Series<T>, parts: u32) {
    if series.values().len() > 1 {
        *series = series.values().iter().flat_map(|&value| std::iter::repeat_n(value, parts as usize)).collect();
    }
}
