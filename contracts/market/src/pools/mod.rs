//! The `community` and `flex` designs: prices that ignore the network, and a power flow afterwards.
//!
//! A pool (Barbosa, 2023, equations 3.1 to 3.6, with batteries planned over the whole case) is the nodal auction on one
//! lossless bus, whose supply is its manager. The `flex` design (Piao et al., 2019, section II-B) is a single pool.

mod check;

use std::collections::BTreeMap;

use gridtally_model::{
    Case, CaseSpec, Design, Dispatch, Location, MilliWatts, Order, OrderKind, Outcome, Party, Price, Reactive, Series,
    Supply, Trade,
};

pub(crate) use self::check::check;
use crate::site::Site;
use crate::{VERSION, aftermath, nodal, set_points};

/// Whether the case clears in pools. An island has no wholesale price, and nobody to make up the losses that a pool
/// leaves out, so it clears as `nodal`.
pub(crate) fn are_used(case: &Case) -> bool {
    matches!(case.design, Design::Community | Design::Flex) && case.supply.is_some()
}

/// Some orders as an auction of their own.
struct Pool {
    /// Their places in the whole case, ascending.
    members: Vec<usize>,
    case: Case,
}

/// The case's pools, by name. Direct trades are in none.
fn pools(case: &Case) -> Option<Vec<Pool>> {
    let mut by_name: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, order) in case.orders.iter().enumerate().filter(|(_, it)| !matches!(it.kind, OrderKind::Direct(_))) {
        by_name.entry(if case.design == Design::Flex { "" } else { &order.pool }).or_default().push(at);
    }
    let Supply { import_price, export_price, .. } = case.supply.clone()?;
    let manager = Supply { import_price, export_price, ..Supply::default() };
    let placeless = |&at: &usize| Order {
        location: Location::default(),
        reactive: Reactive::Zero,
        current_limit: None,
        ..case.orders[at].clone()
    };
    let pool = |members: Vec<usize>| {
        let (interval_minutes, intervals, supply) = (case.interval_minutes, case.intervals, Some(manager.clone()));
        let orders = members.iter().map(placeless).collect();
        let case = Case::new(CaseSpec { interval_minutes, intervals, supply, orders, ..CaseSpec::default() }).ok()?;
        Some(Pool { members, case })
    };
    by_name.into_values().map(pool).collect()
}

/// Clears each pool, then runs the network. Flex is left alone.
pub(crate) fn clear(site: &Site) -> Option<Outcome> {
    let (case, pools) = (site.case, pools(site.case)?);
    let dispatch = vec![Dispatch::default(); case.orders.len()];
    let mut outcome = Outcome { version: VERSION, dispatch, ..Outcome::default() };
    for pool in &pools {
        let cleared = nodal::clear(&pool.case)?;
        let prices: Vec<_> = (0..site.intervals()).map(|t| one_price(&pool.case, &cleared, t)).collect();
        let in_case = |party| match party {
            Party::Order(at) => Party::Order(pool.members[at as usize] as u32),
            Party::Grid => Party::Grid,
        };
        outcome.trades.extend(cleared.trades.iter().map(|&Trade { interval, buyer, seller, power, .. }| {
            let (buyer, seller, price) = (in_case(buyer), in_case(seller), prices[interval as usize]);
            Trade { interval, buyer, seller, power, price, ..Trade::default() }
        }));
        for (&at, Dispatch { power, .. }) in pool.members.iter().zip(cleared.dispatch) {
            outcome.dispatch[at] = Dispatch { power, price: prices.clone(), ..Dispatch::default() };
        }
    }
    outcome.energy_price = energy_prices(case, &pools, &outcome);
    for (at, order) in case.orders.iter().enumerate() {
        let OrderKind::Direct(direct) = &order.kind else { continue };
        let power: Vec<_> = (0..site.intervals()).map(|t| direct.max.at(t)).collect();
        let party = Party::Order(at as u32);
        for (t, &power) in power.iter().enumerate().filter(|(_, power)| power.0 > 0) {
            let (interval, price) = (t as u32, direct.price.at(t));
            outcome.trades.push(Trade { interval, buyer: party, seller: party, power, price, ..Trade::default() });
        }
        let (price, seller_price) = (outcome.energy_price.clone(), outcome.energy_price.clone());
        outcome.dispatch[at] = Dispatch { power, price, seller_price, ..Dispatch::default() };
    }
    outcome.trades.sort_by_key(|trade| trade.interval);
    for trade in &mut outcome.trades {
        [trade.buyer_charge, trade.seller_charge] = refunds(case, &outcome.dispatch, trade);
    }
    set_points::start(site, &mut outcome);
    if set_points::are_free(site) {
        set_points::choose(site, &mut outcome, &(0..site.intervals()).collect::<Vec<_>>());
    }
    aftermath::record(site, &mut outcome).ok()?;
    Some(outcome)
}

/// The price for all in a pool. Where rounding gave the marginal order its own limit price, everyone gets that.
fn one_price(pool: &Case, cleared: &Outcome, t: usize) -> Price {
    let energy = cleared.energy_price[t];
    let prices = cleared.dispatch.iter().map(|dispatch| dispatch.price[t]);
    let price = prices.max_by_key(|&price| (price - energy).abs()).unwrap_or(energy);
    pool.supply.as_ref().map_or(price, |it| price.clamp(it.export_price.at(t), it.import_price.at(t)))
}

/// A trade's charges. They are zero unless the solver took two prices a hair apart for a tie, and so left an order past
/// its limit price; the DSO then gives that hair back.
fn refunds(case: &Case, dispatch: &[Dispatch], trade: &Trade) -> [Price; 2] {
    [trade.buyer, trade.seller].map(|party| {
        let (Party::Order(at), t) = (party, trade.interval as usize) else { return Price::ZERO };
        let size = dispatch[at as usize].power[t].abs();
        let margin = match &case.orders[at as usize].kind {
            OrderKind::Buy(bid) if size > bid.min.at(t) => bid.price.at(t) - trade.price,
            OrderKind::Sell(bid) if size > bid.min.at(t) => trade.price - bid.price.at(t),
            OrderKind::Ev(ev) => ev.price.at(t) - trade.price,
            _ => Price::ZERO,
        };
        margin.min(Price::ZERO)
    })
}

/// The price of the only pool; with several, the supplier's for their net power.
fn energy_prices(case: &Case, pools: &[Pool], outcome: &Outcome) -> Vec<Price> {
    if let [only] = pools {
        return outcome.dispatch[only.members[0]].price.clone();
    }
    let side = |supply: &Supply, t: usize| {
        let members = pools.iter().flat_map(|pool| &pool.members);
        let net: MilliWatts = members.map(|&at| outcome.dispatch[at].power[t]).sum();
        Series::at(if net.0 < 0 { &supply.export_price } else { &supply.import_price }, t)
    };
    (0..case.intervals as usize).map(|t| case.supply.as_ref().map_or(Price::ZERO, |it| side(it, t))).collect()
}
