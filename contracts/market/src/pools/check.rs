//! Judges the pools' outcome: each pool as a nodal auction of its own, and the network by its power flow.

use gridtally_model::{
    Dispatch, LimitKind, MicroMoney, MilliWatts, OrderKind, Outcome, Party, PriceParts, Ratio, Reference, Status,
};

use super::{Pool, energy_prices, pools, refunds};
use crate::check::{self, Fault, require};
use crate::site::Site;
use crate::{aftermath, micro, welfare};

/// Checks an outcome that has passed [`Outcome::check_bounds`], did not give up, and activates no Flex.
pub(crate) fn check(site: &Site, outcome: &Outcome) -> Result<(), Fault> {
    let case = site.case;
    aftermath::check(site, outcome)?;
    aftermath::check_reactive(site, outcome)?;
    require(outcome.binding.is_empty(), "binding", "no limit moves a pool's price")?;
    let pools = pools(case).ok_or_else(|| Fault::new("pools", "the case has none"))?;
    let is_due = outcome.energy_price == energy_prices(case, &pools, outcome);
    require(is_due, "energy_price", "is neither the only pool's nor the supplier's")?;
    let mut pool_of = vec![None; case.orders.len()];
    for (index, pool) in pools.iter().enumerate() {
        pool.members.iter().for_each(|&at| pool_of[at] = Some(index));
        check::nodal(&pool.case, &seen_from(pool, outcome))?;
    }
    for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch) {
        let place = format_args!("order {:?}", order.id);
        require(dispatch.parts == PriceParts::default(), place, "the network adds nothing to a pool's price")?;
        if let OrderKind::Direct(trade) = &order.kind {
            let whole = dispatch.power.iter().enumerate().all(|(t, &power)| power == trade.max.at(t));
            require(whole, place, "a direct trade is carried in full")?;
        }
    }
    for (k, trade) in outcome.trades.iter().enumerate() {
        let place = format_args!("trade {k}");
        require(
            [trade.buyer_charge, trade.seller_charge] == refunds(case, &outcome.dispatch, trade),
            place,
            "a pool has no network charges",
        )?;
        let members = [trade.buyer, trade.seller]
            .map(|party| if let Party::Order(at) = party { Some(at as usize) } else { None });
        if let [Some(buyer), Some(seller)] = members {
            require(pool_of[buyer] == pool_of[seller], place, "its parties are in different pools")?;
        }
        let mut prices = members.into_iter().flatten().filter(|&at| pool_of[at].is_some());
        let is_due = prices.all(|at| outcome.dispatch[at].price[trade.interval as usize] == trade.price);
        require(is_due, place, "is not at its pool's price")?;
    }
    Ok(())
}

/// A pool's part of the outcome, without its trades, as the nodal auction of that pool would give it.
fn seen_from(pool: &Pool, outcome: &Outcome) -> Outcome {
    let own = |&at: &usize| {
        let Dispatch { power, price, .. } = outcome.dispatch[at].clone();
        Dispatch { power, price, ..Dispatch::default() }
    };
    let dispatch: Vec<_> = pool.members.iter().map(own).collect();
    let (price, intervals) = (dispatch[0].price.clone(), pool.case.intervals as usize);
    let of_batteries = outcome.violations.iter().filter(|it| it.limit.kind == LimitKind::StateOfCharge);
    let violations = of_batteries.copied().filter_map(|mut violation| {
        violation.limit.element = pool.members.binary_search(&(violation.limit.element as usize)).ok()? as u32;
        Some(violation)
    });
    let mut part = Outcome {
        status: Status::Cleared,
        supply: (0..intervals).map(|t| dispatch.iter().map(|it| it.power[t]).sum()).collect(),
        losses: vec![MilliWatts::ZERO; intervals],
        references: vec![Reference {
            voltage: vec![Ratio::ONE; intervals],
            price: price.clone(),
            ..Reference::default()
        }],
        energy_price: price,
        violations: violations.collect(),
        dispatch,
        ..Outcome::default()
    };
    part.welfare = MicroMoney(micro(welfare(&pool.case, &part)));
    part
}
