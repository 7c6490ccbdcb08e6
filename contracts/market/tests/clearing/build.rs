//! Small cases in a few words.

use gridtally_market::{check, clear};
use gridtally_model::*;

pub(crate) fn kw(values: &[f64]) -> Series<MilliWatts> {
    values.iter().map(|&value| MilliWatts::from_f64(value).unwrap()).collect()
}

pub(crate) fn prices(values: &[f64]) -> Series<Price> {
    values.iter().map(|&value| Price::from_f64(value).unwrap()).collect()
}

pub(crate) fn ratio(value: f64) -> Ratio {
    Ratio::from_f64(value).unwrap()
}

/// `place` is a bus, then a connection after a space if there is one.
pub(crate) fn location(place: &str) -> Location {
    let (bus, terminal) = place.split_once(' ').unwrap_or((place, "abc"));
    Location { bus: bus.into(), terminal: terminal.parse().unwrap() }
}

pub(crate) fn order(id: &str, place: &str, kind: OrderKind) -> Order {
    Order { id: id.into(), location: location(place), kind, ..Order::default() }
}

pub(crate) fn fixed(id: &str, place: &str, power: &[f64]) -> Order {
    order(id, place, OrderKind::Fixed(kw(power)))
}

pub(crate) fn buy(id: &str, place: &str, max_kw: f64, price: f64) -> Order {
    order(id, place, OrderKind::Buy(Bid { max: kw(&[max_kw]), price: prices(&[price]), ..Bid::default() }))
}

pub(crate) fn sell(id: &str, place: &str, max_kw: f64, price: f64) -> Order {
    order(id, place, OrderKind::Sell(Bid { max: kw(&[max_kw]), price: prices(&[price]), ..Bid::default() }))
}

/// A 7 kW car that is plugged in until `depart` and pays up to 0.5.
pub(crate) fn car(id: &str, place: &str, energy_kwh: f64, depart: u32) -> Order {
    let energy = MilliWattHours::from_f64(energy_kwh).unwrap();
    order(id, place, OrderKind::Ev(Ev { max: kw(&[7.0]), depart, energy, price: prices(&[0.5]), ..Ev::default() }))
}

/// 10 kWh and 5 kW, half full at both ends, and 90% efficient each way.
pub(crate) fn battery() -> Battery {
    Battery {
        capacity: MilliWattHours(10_000_000),
        max_charge: MilliWatts(5_000_000),
        max_discharge: MilliWatts(5_000_000),
        soc_start: ratio(0.5),
        soc_end: ratio(0.5),
        charge_efficiency: ratio(0.9),
        discharge_efficiency: ratio(0.9),
        ..Battery::default()
    }
}

pub(crate) fn line(from: &str, to: &str, ohms: f64, limit_a: Option<f64>) -> Line {
    let current_limit = limit_a.map(|amps| MilliAmps::from_f64(amps).unwrap());
    Line { from: from.into(), to: to.into(), r: NanoOhms::from_f64(ohms).unwrap(), current_limit, ..Line::default() }
}

/// A network with a band of 5%; a bipolar one is grounded at its first bus.
pub(crate) fn network(kind: NetworkKind, volts: f64, lines: Vec<Line>) -> Option<Network> {
    let bipolar = kind == NetworkKind::DcBipolar;
    let spec = NetworkSpec {
        kind,
        nominal: MilliVolts::from_f64(volts).unwrap(),
        min_voltage: ratio(0.95),
        max_voltage: ratio(1.05),
        grounded_bus: bipolar.then(|| lines[0].from.clone()),
        neutral_max_voltage: ratio(if bipolar { 0.05 } else { 0.0 }),
        lines,
        ..NetworkSpec::default()
    };
    Some(Network::new(spec).unwrap())
}

/// A supply at bus A and 1 per unit, which pays 0.05 less than it charges.
pub(crate) fn supply(import_prices: &[f64]) -> Supply {
    Supply {
        bus: "A".into(),
        import_price: prices(import_prices),
        export_price: prices(import_prices).values().iter().map(|&price| price - Price(50_000)).collect(),
        voltage: Some(Ratio::ONE),
        ..Supply::default()
    }
}

pub(crate) fn hours(intervals: u32, network: Option<Network>, supply: Option<Supply>, orders: Vec<Order>) -> Case {
    Case::new(CaseSpec { interval_minutes: 60, intervals, network, supply, orders, ..CaseSpec::default() }).unwrap()
}

pub(crate) fn changed(case: &Case, change: impl FnOnce(&mut CaseSpec)) -> Case {
    let mut spec = case.clone().into_spec();
    change(&mut spec);
    Case::new(spec).unwrap()
}

/// An outcome that did not give up, and that the checker accepts.
pub(crate) fn cleared(case: &Case) -> Outcome {
    let outcome = clear(case);
    assert_ne!(outcome.status, Status::GaveUp);
    check(case, &outcome).unwrap();
    outcome
}

pub(crate) fn dispatch<'a>(case: &Case, outcome: &'a Outcome, id: &str) -> &'a Dispatch {
    &outcome.dispatch[case.order_index(id).unwrap()]
}

#[track_caller]
pub(crate) fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}
