//! Who pays what, if every meter reads what was traded.

use std::collections::BTreeMap;

use gridtally_model::{Location, Order, OrderKind, Party};

use crate::Run;

/// Who stands behind an order: its owner, or else its bus, or else itself.
pub(crate) fn member(order: &Order) -> String {
    match (order.owner.as_str(), order.location.bus.as_str()) {
        ("", "") => order.id.clone(),
        ("", bus) => format!("bus {bus}"),
        (owner, _) => owner.to_owned(),
    }
}

/// The money that an outcome moves, in whole currency.
#[derive(Clone, Debug, Default)]
pub(crate) struct Money {
    /// What each member pays, net of what it earns. A direct trade names no seller, so that side counts for its bus.
    pub bills: BTreeMap<String, f64>,
    pub network_charges: f64,
    /// What the DSO pays for the losses.
    pub losses: f64,
    /// What the DSO pays for Flex, standing by and used.
    pub flex: f64,
}

impl Money {
    pub(crate) fn of(run: &Run) -> Self {
        let (case, outcome, hours) = (&run.case, &run.outcome, run.hours());
        let mut money = Self::default();
        let traded = || case.orders.iter().filter(|order| !order.background);
        traded().for_each(|order| money.bill(member(order), 0.0));
        let member_at = |place: &Location, id: &str| {
            let named = traded().find(|order| order.id == id || order.owner == id);
            let there = || traded().find(|order| !place.bus.is_empty() && order.location.bus == place.bus);
            let own = || member(&Order { id: id.to_owned(), location: place.clone(), ..Order::default() });
            named.or_else(there).map_or_else(own, member)
        };
        for trade in &outcome.trades {
            let kwh = trade.power.to_f64() * hours;
            money.network_charges += kwh * (trade.buyer_charge + trade.seller_charge).to_f64();
            if let Party::Order(at) = trade.buyer {
                money.bill(member(&case.orders[at as usize]), kwh * (trade.price + trade.buyer_charge).to_f64());
            }
            if let Party::Order(at) = trade.seller {
                let seller = match &case.orders[at as usize] {
                    Order { kind: OrderKind::Direct(direct), .. } if !direct.seller.bus.is_empty() => {
                        member_at(&direct.seller, "")
                    }
                    Order { kind: OrderKind::Direct(_), id, .. } => format!("seller of {id}"),
                    order => member(order),
                };
                money.bill(seller, -kwh * (trade.price - trade.seller_charge).to_f64());
            }
        }
        let worth = |t: usize| run.supplier_price(t) * hours;
        money.losses = outcome.losses.iter().enumerate().map(|(t, power)| power.to_f64() * worth(t)).sum();
        for (at, offer) in case.flex_offers.iter().enumerate() {
            let reserved_kwh: f64 = (0..case.intervals as usize).map(|t| offer.max.at(t).to_f64() * hours).sum();
            let (mut pay, mut energy) = (reserved_kwh * offer.standby_price.to_f64(), 0.0);
            for activation in outcome.activations.iter().filter(|activation| activation.offer as usize == at) {
                for (t, (power, price)) in activation.power.iter().zip(&activation.price).enumerate() {
                    pay += (power.to_f64() * offer.direction.sign() as f64).max(0.0) * hours * price.to_f64();
                    energy += power.to_f64() * worth(t);
                }
            }
            money.flex += pay;
            money.bill(member_at(&offer.location, &offer.id), energy - pay);
        }
        money
    }

    fn bill(&mut self, member: String, amount: f64) {
        *self.bills.entry(member).or_default() += amount;
    }

    pub(crate) fn dso_income(&self) -> f64 {
        self.network_charges - self.losses - self.flex
    }
}
