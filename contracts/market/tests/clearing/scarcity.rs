//! When limits cannot hold, the auction breaks them least, says so, and caps its prices.

use gridtally_model::*;

use crate::build::*;

/// Each violation as its limit in words and its excess.
fn violations(case: &Case, outcome: &Outcome) -> Vec<(String, f64)> {
    assert_eq!(outcome.status, Status::Violated);
    outcome
        .violations
        .iter()
        .map(|it| (it.limit.describe(case), (it.excess_micro as f64 / 1e2).round() / 1e4))
        .collect()
}

fn behind_one_ohm(intervals: u32, orders: Vec<Order>) -> Case {
    hours(intervals, network(NetworkKind::Dc, 400.0, vec![line("A", "B", 1.0, None)]), Some(supply(&[0.2])), orders)
}

#[test]
fn everything_flexible_helps_before_a_voltage_breaks() {
    let case = behind_one_ohm(
        2,
        vec![fixed("home", "B", &[15.4, 1.0]), buy("heater", "B", 3.0, 0.9), sell("diesel", "B", 1.0, 0.7)],
    );
    let outcome = cleared(&case);
    // 14.4 kW is 40 A at 360 V.
    assert_eq!(violations(&case, &outcome), [("lowest voltage at bus B".into(), 0.05)]);
    assert_eq!(dispatch(&case, &outcome, "heater").power, kw(&[0.0, 3.0]).values());
    assert_eq!(dispatch(&case, &outcome, "diesel").power, kw(&[-1.0, 0.0]).values());
    let home = dispatch(&case, &outcome, "home");
    assert_eq!((home.price[0], home.parts.voltage[0]), (Price(900_000), Price(700_000)));
    assert!(home.price[1] < Price(220_000));
}

/// An intraday auction meets this whenever the day-ahead auction filled a line.
#[test]
fn firm_power_exactly_on_a_limit_breaks_nothing_and_is_not_priced_at_a_penalty() {
    let case = behind_one_ohm(1, vec![fixed("firm", "B", &[7.6]), buy("late", "B", 3.0, 0.4)]);
    let outcome = cleared(&case);
    assert_eq!((outcome.status, outcome.dispatch[1].power[0]), (Status::Cleared, MilliWatts::ZERO));
    assert!((Price(400_000)..=Price(4_000_000)).contains(&outcome.dispatch[1].price[0]));
}

#[test]
fn the_substations_limit_breaks_by_the_least() {
    let supply = Supply { import_limit: Some(kw(&[4.0])), ..supply(&[0.2]) };
    let case = hours(1, None, Some(supply), vec![fixed("home", "", &[6.5]), car("car", "", 5.0, 1)]);
    assert_eq!(violations(&case, &cleared(&case)), [("import limit of the substation".into(), 2.5)]);
}

#[test]
fn an_island_records_what_it_cannot_serve_or_take() {
    let case = hours(2, None, None, vec![fixed("home", "", &[5.0, -1.0]), sell("roof", "", 2.0, 0.1)]);
    let outcome = cleared(&case);
    let expected = [("demand that cannot be served".into(), 3.0), ("production that cannot be taken".into(), 1.0)];
    assert_eq!(violations(&case, &outcome), expected);
    assert_eq!(outcome.energy_price, prices(&[0.1, -0.1]).values());
}

/// One ohm at 400 V carries 40 kW at the very most, and 7.6 kW within the band.
#[test]
fn power_beyond_voltage_collapse_is_undeliverable() {
    let case = behind_one_ohm(2, vec![fixed("smelter", "B", &[100.0, 1.0])]);
    assert_eq!(violations(&case, &cleared(&case)), [("power of smelter that cannot be carried".into(), 92.4)]);
}

#[test]
fn a_battery_that_cannot_reach_its_end_state_does_its_best() {
    let slow = Battery { max_charge: MilliWatts(1_000_000), soc_end: Ratio::ONE, ..battery() };
    let case = hours(2, None, Some(supply(&[0.2])), vec![order("slow", "", OrderKind::Battery(slow))]);
    let outcome = cleared(&case);
    assert_eq!(violations(&case, &outcome), [("state of charge of slow".into(), 3.2)]);
    outcome.dispatch[0].power.iter().for_each(|power| assert_near(power.to_f64(), 1.0, 1e-4));
}

#[test]
fn an_empty_book_clears_on_every_network() {
    for kind in crate::random::KINDS {
        for supply in [None, Some(supply(&[0.2]))] {
            let outcome = cleared(&hours(
                3,
                kind.and_then(|kind| network(kind, 400.0, vec![line("A", "B", 0.1, None)])),
                supply,
                vec![],
            ));
            assert_eq!((outcome.status, outcome.welfare, outcome.trades.len()), (Status::Cleared, MicroMoney::ZERO, 0));
        }
    }
}
