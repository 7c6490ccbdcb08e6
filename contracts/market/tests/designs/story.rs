//! Small cases in few words, and sums of money worked out from the trades alone.

use std::fmt::Debug;
use std::str::FromStr;

use gridtally_model::*;

pub(crate) fn n<T: FromStr<Err: Debug>>(value: f64) -> T {
    format!("{value:.12}").parse().unwrap()
}

pub(crate) fn series<T: FromStr<Err: Debug>>(values: &[f64]) -> Series<T> {
    values.iter().map(|&value| n(value)).collect()
}

pub(crate) fn at(bus: &str) -> Location {
    Location { bus: bus.into(), ..Location::default() }
}

pub(crate) fn order(id: &str, bus: &str, kind: OrderKind) -> Order {
    Order { id: id.into(), location: at(bus), kind, ..Order::default() }
}

pub(crate) fn fixed(id: &str, bus: &str, kw: &[f64]) -> Order {
    order(id, bus, OrderKind::Fixed(series(kw)))
}

pub(crate) fn bid(kw: f64, price: f64) -> Bid {
    Bid { max: series(&[kw]), price: series(&[price]), ..Bid::default() }
}

pub(crate) fn buy(id: &str, bus: &str, kw: f64, price: f64) -> Order {
    order(id, bus, OrderKind::Buy(bid(kw, price)))
}

pub(crate) fn sell(id: &str, bus: &str, kw: f64, price: f64) -> Order {
    order(id, bus, OrderKind::Sell(bid(kw, price)))
}

pub(crate) fn offer(id: &str, bus: &str, kw: f64, kwh: f64, price: f64) -> FlexOffer {
    FlexOffer {
        id: id.into(),
        location: at(bus),
        max: series(&[kw]),
        energy: n(kwh),
        price: n(price),
        ..FlexOffer::default()
    }
}

/// Hours on one bus, with a supplier who sells at 0.30 and buys at 0.10.
pub(crate) fn market(design: Design, intervals: u32, orders: Vec<Order>) -> CaseSpec {
    let supply = Supply { import_price: series(&[0.30]), export_price: series(&[0.10]), ..Supply::default() };
    CaseSpec { design, interval_minutes: 60, intervals, supply: Some(supply), orders, ..CaseSpec::default() }
}

/// The same on a 400 V DC street, `sub` to `near` to `far`, with 0.2 Ω in each stretch and a band of 5%.
pub(crate) fn street(design: Design, intervals: u32, orders: Vec<Order>) -> CaseSpec {
    let line = |from: &str, to: &str| Line { from: from.into(), to: to.into(), r: n(0.2), ..Line::default() };
    let lines = vec![line("sub", "near"), line("near", "far")];
    let network =
        NetworkSpec { nominal: n(400.0), min_voltage: n(0.95), max_voltage: n(1.05), lines, ..NetworkSpec::default() };
    let mut spec = CaseSpec { network: Some(Network::new(network).unwrap()), ..market(design, intervals, orders) };
    let supply = spec.supply.as_mut().unwrap();
    (supply.bus, supply.voltage) = ("sub".into(), Some(Ratio::ONE));
    spec
}

pub(crate) struct Cleared {
    pub case: Case,
    pub outcome: Outcome,
}

#[track_caller]
pub(crate) fn clear(spec: CaseSpec) -> Cleared {
    let case = Case::new(spec).unwrap();
    let outcome = gridtally_market::clear(&case);
    assert_ne!(outcome.status, Status::GaveUp);
    gridtally_market::check(&case, &outcome).unwrap();
    Cleared { case, outcome }
}

impl Cleared {
    fn party(&self, id: &str) -> Party {
        Party::Order(self.case.order_index(id).unwrap() as u32)
    }

    pub(crate) fn kw(&self, id: &str) -> Vec<f64> {
        self.outcome.dispatch[self.case.order_index(id).unwrap()].power.iter().map(|kw| kw.to_f64()).collect()
    }

    pub(crate) fn price(&self, id: &str) -> Vec<f64> {
        self.outcome.dispatch[self.case.order_index(id).unwrap()].price.iter().map(|price| price.to_f64()).collect()
    }

    /// The kW and price of each trade between two orders.
    pub(crate) fn between(&self, buyer: &str, seller: &str) -> Vec<(f64, f64)> {
        let own =
            self.outcome.trades.iter().filter(|it| (it.buyer, it.seller) == (self.party(buyer), self.party(seller)));
        own.map(|trade| (trade.power.to_f64(), trade.price.to_f64())).collect()
    }

    /// An offer's change in consumption and its price, by interval.
    pub(crate) fn activated(&self, id: &str) -> (Vec<f64>, Vec<f64>) {
        let found = self.outcome.activations.iter().find(|it| self.case.flex_offers[it.offer as usize].id == id);
        let each = found.iter().flat_map(|it| it.power.iter().zip(&it.price));
        each.map(|(power, price)| (power.to_f64(), price.to_f64())).unzip()
    }

    /// What the DSO takes in network charges for each hour.
    pub(crate) fn charges(&self) -> f64 {
        self.outcome.trades.iter().map(|it| it.power.to_f64() * (it.buyer_charge + it.seller_charge).to_f64()).sum()
    }

    /// What the checker says once the outcome has been tampered with.
    #[track_caller]
    pub(crate) fn fault_after(&self, tamper: impl FnOnce(&mut Outcome)) -> String {
        let mut outcome = self.outcome.clone();
        tamper(&mut outcome);
        gridtally_market::check(&self.case, &outcome).unwrap_err().to_string()
    }
}

#[track_caller]
pub(crate) fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "found {found:?}, expected {expected:?}");
}

#[track_caller]
pub(crate) fn assert_says(fault: &str, words: &str) {
    assert!(fault.contains(words), "{fault:?} does not say {words:?}");
}
