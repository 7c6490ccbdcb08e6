//! The `peer` design: standard-size trades at the prices of a stable match, with network charges fed back until the
//! match is feasible. See Kim and Dvorkin (2020), section III, and Barbosa (2023), section 2.1.
//!
//! A match covers one interval and only active power. The *plan*, which is the nodal auction's outcome, gives the rest:
//! when cars and batteries run, the set points to start from, and a feasible point to curtail to.

mod adjustment;
mod check;
mod circles;
mod feedback;
mod matching;
mod negotiation;
mod trader;

use gridtally_model::{Binding, Case, MilliWatts, OrderKind, Outcome, Party, Price};

pub(crate) use self::check::check;
use self::circles::Circles;
use self::matching::Matching;
use self::trader::{Ladder, Trader};
use crate::physics::Physics;
use crate::site::Site;
use crate::{aftermath, nodal, pairing};

/// Each order's locational price in one interval, and at the seller's end of each direct trade.
struct Quote {
    /// At the supply bus.
    energy: Price,
    price: Vec<Price>,
    seller_price: Vec<Price>,
}

impl Quote {
    fn at(physics: &Physics, t: usize) -> Self {
        let wiring = &physics.site.circuit.wiring[..physics.site.case.orders.len()];
        let price = wiring.iter().map(|it| physics.price(it.meter, t)).collect();
        let seller_price = wiring.iter().map(|it| physics.price(it.source.unwrap_or(it.meter), t)).collect();
        Self { energy: physics.energy_price(t), price, seller_price }
    }

    fn of(outcome: &Outcome, t: usize) -> Self {
        let seller_price = outcome.dispatch.iter().map(|it| it.seller_price.get(t).copied().unwrap_or_default());
        let price = outcome.dispatch.iter().map(|it| it.price[t]).collect();
        Self { energy: outcome.energy_price[t], price, seller_price: seller_price.collect() }
    }
}

/// One interval's match, with the prices that it was made at and each order's power.
struct Terms {
    quote: Quote,
    matching: Matching,
    power: Vec<MilliWatts>,
}

/// All that stays the same from round to round.
struct Book<'a> {
    site: &'a Site<'a>,
    plan: &'a Outcome,
    circles: Circles,
    /// The orders' places, with neighbours together.
    by_bus: Vec<usize>,
}

/// Clears a case by the peer rule, and leaves its Flex alone.
pub(crate) fn clear(site: &Site) -> Option<Outcome> {
    let (case, circles) = (site.case, Circles::new(site.case)?);
    let plan = nodal::clear(case)?;
    let mut by_bus: Vec<_> = (0..case.orders.len()).collect();
    by_bus.sort_by_cached_key(|&at| {
        let order = &case.orders[at];
        (case.network.as_ref().and_then(|network| network.bus_index(&order.location.bus)), &order.owner)
    });
    let book = Book { site, plan: &plan, circles, by_bus };
    let mut outcome = Outcome { trades: Vec::new(), ..plan.clone() };
    let all_terms = feedback::negotiate(&book, &mut outcome);
    let physics = aftermath::record(site, &mut outcome).ok()?;
    // The trades rest on the prices last quoted, which the power flow gives back but for rounding.
    outcome.energy_price = all_terms.iter().map(|terms| terms.quote.energy).collect();
    for (at, (order, dispatch)) in case.orders.iter().zip(&mut outcome.dispatch).enumerate() {
        dispatch.parts = physics.quote(site.circuit.wiring[at].meter, order.location.terminal).1;
        dispatch.price = all_terms.iter().map(|terms| terms.quote.price[at]).collect();
        dispatch
            .seller_price
            .iter_mut()
            .zip(&all_terms)
            .for_each(|(price, terms)| *price = terms.quote.seller_price[at]);
    }
    for (t, terms) in all_terms.iter().enumerate() {
        outcome.trades.extend(terms.matching.trades(t as u32));
        for (at, order) in case.orders.iter().enumerate() {
            if matches!(order.kind, OrderKind::Direct(_)) && terms.power[at].0 > 0 {
                let party = Party::Order(at as u32);
                outcome.trades.push(pairing::trade(case, &outcome, t, party, party, terms.power[at]));
            }
        }
    }
    Some(outcome)
}

/// The price at the supply bus without congestion rent. An order's own price less this is its offset.
fn hub_price(case: &Case, t: usize, energy: Price) -> Price {
    case.supply.as_ref().map_or(energy, |it| energy.clamp(it.export_price.at(t), it.import_price.at(t)))
}

/// The ladder between the supplier's prices.
fn open_ladder(case: &Case, t: usize) -> Option<Ladder> {
    case.supply.as_ref().map(|it| Ladder::new(case, it.export_price.at(t), it.import_price.at(t)))
}

impl Book<'_> {
    fn planned_binding(&self, t: usize) -> &[Binding] {
        let from = |t: usize| self.plan.binding.partition_point(|binding| (binding.limit.interval as usize) < t);
        &self.plan.binding[from(t)..from(t + 1)]
    }

    fn traders<'s>(&'s self, t: usize, quote: &'s Quote) -> impl Iterator<Item = Trader> + 's {
        let (case, hub) = (self.site.case, hub_price(self.site.case, t, quote.energy));
        self.by_bus
            .iter()
            .filter_map(move |&at| Trader::new(case, at, t, self.plan.dispatch[at].power[t], hub, quote.price[at]))
    }

    /// The match at these prices, with no order above its cap.
    fn terms(&self, t: usize, quote: Quote, caps: Option<&[MilliWatts]>) -> Terms {
        let (case, hub) = (self.site.case, hub_price(self.site.case, t, quote.energy));
        let capped = |at: usize, most: MilliWatts| caps.map_or(most, |caps| most.min(caps[at]));
        let traders = self.traders(t, &quote).map(|it| Trader { most: capped(it.order, it.most), ..it }).collect();
        let ladder = open_ladder(case, t).unwrap_or(Ladder::new(case, hub, hub));
        let matching = Matching::new(ladder, traders, &self.circles);
        let unmatched = |(at, order): (usize, &gridtally_model::Order)| match &order.kind {
            OrderKind::Direct(trade)
                if quote.price[at] - quote.seller_price[at] <= trade.max_charge + trade.max_charge =>
            {
                capped(at, trade.max.at(t))
            }
            OrderKind::Fixed(power) => power.at(t),
            _ => MilliWatts::ZERO,
        };
        let mut power: Vec<_> = case.orders.iter().enumerate().map(unmatched).collect();
        matching
            .traders
            .iter()
            .enumerate()
            .for_each(|(k, trader)| power[trader.order] = trader.signed(matching.size(k)));
        Terms { quote, matching, power }
    }

    /// The match that is curtailed all the way: the plan's powers and prices, with only the partners left to choose.
    fn planned_terms(&self, t: usize) -> Terms {
        let (quote, hub) = (Quote::of(self.plan, t), hub_price(self.site.case, t, self.plan.energy_price[t]));
        let power: Vec<_> = self.plan.dispatch.iter().map(|dispatch| dispatch.power[t]).collect();
        let traders = self.traders(t, &quote).map(|trader| trader.pinned(power[trader.order])).collect();
        Terms { matching: Matching::new(Ladder::new(self.site.case, hub, hub), traders, &self.circles), quote, power }
    }
}
