//! Judges a peer outcome: its physics and charges, that every order got what it would choose, and that no two orders
//! would both rather trade with each other.

use std::collections::BTreeMap;

use gridtally_model::{Case, MilliWatts, OrderKind, Outcome, Party, Price, Trade};

use super::circles::Circles;
use super::matching::halves;
use super::trader::{Ladder, Trader};
use super::{hub_price, open_ladder};
use crate::check::{Fault, require};
use crate::site::Site;
use crate::{aftermath, micro, pairing};

/// How far the plan's powers may lie from what an order would choose: 21 W and a millionth.
fn dust(most: MilliWatts) -> MilliWatts {
    MilliWatts(21_000 + most.0 / 1_000_000)
}

/// One interval of an outcome.
struct Interval<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    circles: &'a Circles,
    t: usize,
    trades: &'a [Trade],
    /// Whether a limit binds or breaks, so that orders may be held below their wishes.
    curtailed: bool,
    price_tolerance: Price,
}

/// A trader with what it holds.
struct Holding {
    trader: Trader,
    with_peers: MilliWatts,
    /// The rung of its least attractive trade, net of its premiums.
    worst: Option<i64>,
}

/// Checks an outcome that has passed [`Outcome::check_bounds`], did not give up, and activates no Flex.
pub(crate) fn check(site: &Site, outcome: &Outcome) -> Result<(), Fault> {
    let case = site.case;
    let physics = aftermath::check(site, outcome)?;
    aftermath::check_reactive(site, outcome)?;
    (0..case.orders.len()).try_for_each(|at| crate::check::prices(&physics, outcome, at))?;
    let circles = Circles::new(case).ok_or_else(|| Fault::new("orders", "have too many different preferences"))?;
    require(outcome.trades.is_sorted_by_key(|trade| trade.interval), "trades", "are out of order")?;
    let mut curtailed = vec![false; site.intervals()];
    let limits = outcome.binding.iter().map(|it| it.limit).chain(outcome.violations.iter().map(|it| it.limit));
    limits.for_each(|limit| curtailed[limit.interval as usize] = true);
    for (t, curtailed) in curtailed.into_iter().enumerate() {
        let (told, energy) = (outcome.energy_price[t], physics.energy_price(t));
        let cause = format_args!("the energy price is {told}, but the references give {energy}");
        require(crate::check::same_price(&physics, t, told, energy), format_args!("interval {t}"), cause)?;
        let from = |t: usize| outcome.trades.partition_point(|trade| (trade.interval as usize) < t);
        let price_tolerance = Price(micro(3.0 * physics.price_tolerance(t, physics.greatest_price(t))));
        let trades = &outcome.trades[from(t)..from(t + 1)];
        let interval = Interval { case, outcome, circles: &circles, t, trades, curtailed, price_tolerance };
        match open_ladder(case, t).map(|ladder| interval.negotiated(&ladder)) {
            None => interval.planned()?,
            Some(negotiated) => negotiated.or_else(|fault| interval.planned().map_err(|_| fault))?,
        }
    }
    Ok(())
}

impl Interval<'_> {
    fn fault(&self, order: usize, cause: impl std::fmt::Display) -> Fault {
        Fault::new(format_args!("order {:?}, interval {}", self.case.orders[order].id, self.t), cause)
    }

    fn hub_price(&self) -> Price {
        hub_price(self.case, self.t, self.outcome.energy_price[self.t])
    }

    fn size(&self, order: usize) -> MilliWatts {
        self.outcome.dispatch[order].power[self.t].abs()
    }

    fn traders(&self) -> impl Iterator<Item = Trader> {
        let hub = self.hub_price();
        let orders = self.outcome.dispatch.iter().enumerate();
        orders.filter_map(move |(at, it)| Trader::new(self.case, at, self.t, it.power[self.t], hub, it.price[self.t]))
    }

    /// The interval as the peers' own match.
    fn negotiated(&self, ladder: &Ladder) -> Result<(), Fault> {
        let held = |trader: Trader| Trader {
            most: if self.curtailed { self.size(trader.order) } else { trader.most },
            ..trader
        };
        self.stable(ladder, self.traders().map(held))
    }

    /// The interval as the plan has it: every order content at its locational price.
    fn planned(&self) -> Result<(), Fault> {
        let hub = self.hub_price();
        for trader in self.traders() {
            let [one, other] = [hub - self.price_tolerance, hub + self.price_tolerance].map(|it| trader.wanted(it));
            let (size, dust) = (self.size(trader.order), dust(trader.most));
            if size > one.max(other) + dust || (!self.curtailed && size < one.min(other) - dust) {
                return Err(self.fault(trader.order, format_args!("it would not choose {size} kW at its price")));
            }
        }
        self.stable(&Ladder::new(self.case, hub, hub), self.traders().map(|it| it.pinned(self.size(it.order))))
    }

    fn stable(&self, ladder: &Ladder, traders: impl Iterator<Item = Trader>) -> Result<(), Fault> {
        let holding = |trader: Trader| (trader.order, Holding { trader, with_peers: MilliWatts::ZERO, worst: None });
        let mut holdings: BTreeMap<_, _> = traders.map(holding).collect();
        self.trades.iter().try_for_each(|trade| self.book(ladder, trade, &mut holdings))?;
        // For each circle, the buyer who would pay most for one more trade, and the seller who would take least.
        let (mut buyers, mut sellers) = (BTreeMap::new(), BTreeMap::new());
        for (&at, Holding { trader, with_peers, worst }) in &mut holdings {
            if matches!(self.case.orders[at].kind, OrderKind::Ev(_)) {
                // Its share is one of its schedule, which the outcome does not show.
                trader.most_with_peers = trader.most_with_peers.max(*with_peers);
            }
            let units = with_peers.0 / ladder.unit.0;
            if worst.is_some_and(|rung| trader.units(ladder, rung) < units) {
                return Err(self.fault(at, "it trades with a peer on worse terms than its limit or the supplier's"));
            }
            if self.size(at) != trader.wanted_from_supplier(ladder).max(*with_peers) {
                return Err(self.fault(at, format_args!("it would not choose {} kW at its prices", self.size(at))));
            }
            let side = if trader.buys { &mut buyers } else { &mut sellers };
            let keenest = side.entry(self.circles.of(at)).or_insert((i64::MIN / 4, at));
            *keenest = (*keenest).max((keenness(ladder, trader, units, *worst), at));
        }
        for (&buying, &(pays, buyer)) in &buyers {
            for (&selling, &(concedes, seller)) in &sellers {
                let bonus =
                    self.circles.terms(buying, selling).map(|(one, other)| ladder.steps(one) + ladder.steps(other));
                if bonus.is_some_and(|bonus| pays + concedes + bonus >= 0) {
                    let seller = &self.case.orders[seller].id;
                    return Err(self.fault(
                        buyer,
                        format_args!("it and order {seller:?} would both rather trade with each other"),
                    ));
                }
            }
        }
        Ok(())
    }

    /// Checks a trade's size, partners, price and charges, and adds it to its parties' holdings.
    fn book(&self, ladder: &Ladder, trade: &Trade, holdings: &mut BTreeMap<usize, Holding>) -> Result<(), Fault> {
        let hub = self.hub_price();
        let offset = |at: u32| self.outcome.dispatch[at as usize].price[self.t] - hub;
        let due = |at: u32, holds: bool, cause: &str| if holds { Ok(()) } else { Err(self.fault(at as usize, cause)) };
        const CHARGE: &str = "a trade's charges are not the difference of its prices";
        const SUPPLIER: &str = "a trade with the supplier is not at the supplier's price";
        match (trade.buyer, trade.seller) {
            (Party::Order(at), Party::Grid) => {
                due(at, trade.buyer_charge == offset(at), CHARGE).and(due(at, trade.price == ladder.import, SUPPLIER))
            }
            (Party::Grid, Party::Order(at)) => {
                due(at, trade.seller_charge == -offset(at), CHARGE).and(due(at, trade.price == ladder.export, SUPPLIER))
            }
            (party @ Party::Order(at), _) if trade.buyer == trade.seller => {
                due(at, *trade == pairing::trade(self.case, self.outcome, self.t, party, party, trade.power), CHARGE)
            }
            (Party::Order(buyer), Party::Order(seller)) => {
                due(
                    buyer,
                    (trade.buyer_charge, trade.seller_charge) == halves(offset(buyer) - offset(seller)),
                    CHARGE,
                )?;
                due(buyer, trade.power.0 % ladder.unit.0 == 0, "a trade is not a whole number of standard ones")?;
                let agreed = trade.price + trade.buyer_charge - offset(buyer);
                let rung = ladder.rung(agreed);
                due(buyer, ladder.price(rung) == agreed, "a trade's price is not a whole number of steps")?;
                let terms = self.circles.terms(self.circles.of(buyer as usize), self.circles.of(seller as usize));
                let (premium, discount) =
                    terms.ok_or_else(|| self.fault(buyer as usize, "it trades with a refused partner"))?;
                for (at, rung) in [(buyer, rung - ladder.steps(premium)), (seller, rung + ladder.steps(discount))] {
                    let Some(holding) = holdings.get_mut(&(at as usize)) else {
                        return due(at, false, "it has no power to trade");
                    };
                    let worse = if holding.trader.buys { i64::max } else { i64::min };
                    holding.with_peers += trade.power;
                    holding.worst = Some(holding.worst.map_or(rung, |worst| worse(worst, rung)));
                }
                Ok(())
            }
            (Party::Grid, Party::Grid) => Ok(()),
        }
    }
}

/// The highest rung on which a buyer would take one more trade, or swap its worst; for a seller, minus the lowest.
fn keenness(ladder: &Ladder, trader: &Trader, units: i64, worst: Option<i64>) -> i64 {
    let sign = if trader.buys { 1 } else { -1 };
    let (mut keen, mut unwilling) = (-ladder.reach(), ladder.reach());
    while unwilling - keen > 1 {
        let middle = keen + (unwilling - keen) / 2;
        *if trader.units(ladder, sign * middle) > units { &mut keen } else { &mut unwilling } = middle;
    }
    worst.map_or(keen, |worst| keen.max(sign * worst - 1))
}
