//! A price is the cost of one more kWh, and its parts say why.

use gridtally_market::{report, report_interval};
use gridtally_model::*;

use crate::build::*;
use crate::random::{self, KINDS, Shape};

#[test]
fn prices_are_differences_of_welfare_on_every_kind_of_network() {
    const STEP_KW: f64 = 0.02;
    let (mut compared, mut with_limits) = (0, 0);
    for (seed, kind) in (0..40).zip(KINDS.into_iter().cycle()) {
        let case = random::shaped(seed, Shape { kind, buses: 9, orders: 10, intervals: 2, tame: true });
        let case = changed(&case, |spec| spec.interval_minutes = 60);
        let outcome = cleared(&case);
        for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch).take(3) {
            let welfare_with = |kw: f64| {
                let reactive = Some(order.reactive.clone()).filter(|it| matches!(it, Reactive::PowerFactor(_)));
                let probe = Order {
                    location: order.location.clone(),
                    reactive: reactive.unwrap_or_default(),
                    ..fixed("probe", "", &[kw, 0.0])
                };
                let probed = cleared(&changed(&case, |spec| spec.orders.push(probe)));
                (probed.status == Status::Cleared).then(|| probed.welfare.to_f64())
            };
            let (Some(less), Some(more), Status::Cleared) =
                (welfare_with(-STEP_KW), welfare_with(STEP_KW), outcome.status)
            else {
                continue;
            };
            // Welfare is concave, so the price lies between the two one-sided differences.
            let (welfare, price) = (outcome.welfare.to_f64(), dispatch.price[0].to_f64());
            let (below, above) = ((less - welfare) / STEP_KW, (welfare - more) / STEP_KW);
            assert!(
                below - 4e-4 <= price && price <= above + 4e-4,
                "seed {seed}, {}: {below} {price} {above}",
                order.id
            );
            compared += usize::from(above - below < 2e-3);
            with_limits +=
                usize::from(above - below < 2e-3 && dispatch.parts.cause.first().is_some_and(|&cause| cause > 0));
        }
    }
    assert!(compared >= 90 && with_limits >= 5, "{compared} tight comparisons, {with_limits} behind a limit");
}

#[test]
fn prices_do_not_depend_on_the_length_of_an_interval() {
    for (seed, kind) in (100..110).zip(KINDS.into_iter().cycle()) {
        let hourly = random::shaped(seed, Shape { kind, buses: 8, orders: 12, intervals: 4, tame: true });
        let lasting = |minutes: u32| {
            let scaled = |energy: &mut MilliWattHours| energy.0 = energy.0 / 60 * i64::from(minutes);
            cleared(&changed(&hourly, |spec| {
                spec.interval_minutes = minutes;
                for order in &mut spec.orders {
                    match &mut order.kind {
                        OrderKind::Ev(ev) => scaled(&mut ev.energy),
                        OrderKind::Battery(battery) => {
                            scaled(&mut battery.capacity);
                            battery.self_discharge_per_hour = Ratio::ZERO;
                        }
                        _ => {}
                    }
                }
            }))
        };
        let (long, short) = (lasting(60), lasting(5));
        assert_near(short.welfare.to_f64() * 12.0, long.welfare.to_f64(), 1e-3);
        let [long, short] = [&long, &short].map(|it| it.dispatch.iter().flat_map(|dispatch| &dispatch.price));
        long.zip(short).for_each(|(long, short)| assert_near(short.to_f64(), long.to_f64(), 1e-5));
    }
}

/// A buyer who would pay 0.5 for 20 kW, behind 1 Ω from a 400 V supply at 0.2.
fn one_line(limit_a: Option<f64>, import_limit_kw: Option<f64>) -> (Case, Outcome) {
    let lines = vec![line("A", "M", 0.5, None), line("M", "B", 0.5, limit_a), line("M", "spur", 1.0, None)];
    let supply = Supply { import_limit: import_limit_kw.map(|limit| kw(&[limit])), ..supply(&[0.2]) };
    let case = hours(1, network(NetworkKind::Dc, 400.0, lines), Some(supply), vec![buy("heater", "B", 20.0, 0.5)]);
    let outcome = cleared(&case);
    (case, outcome)
}

/// With `amps` flowing, the buyer gets `(400 − amps) · amps` and the supply gives `400 · amps`.
fn marginal_losses(amps: f64) -> f64 {
    400.0 / (400.0 - 2.0 * amps) - 1.0
}

#[track_caller]
fn assert_parts((case, outcome): &(Case, Outcome), amps: f64, expected: [f64; 3], limit: &str) {
    let Dispatch { power, price, parts, .. } = &outcome.dispatch[0];
    assert_near(power[0].to_f64(), (400.0 - amps) * amps / 1000.0, 2e-6);
    assert_eq!(price[0], Price(500_000));
    for (part, expected) in [&parts.losses, &parts.congestion, &parts.voltage].into_iter().zip(expected) {
        assert_near(part.first().map_or(0.0, |price| price.to_f64()), expected, 3e-6);
    }
    assert_eq!(outcome.binding[parts.cause[0] as usize - 1].limit.describe(case), limit);
}

#[test]
fn a_voltage_limit_is_named_and_priced() {
    let losses = 0.2 * marginal_losses(20.0);
    assert_parts(&one_line(None, None), 20.0, [losses, 0.0, 0.3 - losses], "lowest voltage at bus B");
}

#[test]
fn a_line_limit_is_named_and_priced() {
    let (losses, cleared) = (0.2 * marginal_losses(10.0), one_line(Some(10.0), None));
    assert_parts(&cleared, 10.0, [losses, 0.3 - losses, 0.0], "current limit of line M to B");
    // One more ampere brings 0.38 kW at 0.5, and takes 0.4 kW at 0.2.
    assert_near(cleared.1.binding[0].shadow_price_nano as f64 / 1e9, 0.38 * 0.5 - 0.4 * 0.2, 1e-6);
}

#[test]
fn the_substations_limit_is_congestion_and_never_the_suppliers_rent() {
    let (at_supply, cleared) = (0.5 / (1.0 + marginal_losses(5.0)), one_line(None, Some(2.0)));
    assert_parts(&cleared, 5.0, [0.5 - at_supply, at_supply - 0.2, 0.0], "import limit of the substation");
    assert_eq!((cleared.1.trades[0].price, cleared.1.trades[0].buyer_charge), (Price(200_000), Price(300_000)));
}

#[test]
fn a_report_reaches_the_buses_that_the_reduction_dropped() {
    let (case, outcome) = one_line(Some(10.0), None);
    let whole = report(&case, &outcome).unwrap();
    for (bus, volts) in whole.voltage_pu.iter().zip([400.0, 395.0, 390.0, 395.0]) {
        assert_near(bus[0][0] * 400.0, volts, 1e-4);
    }
    assert_near(whole.loading[1][0], 1.0, 1e-6);
    assert_eq!((whole.loading[0].len(), whole.current_a[2][0][0]), (0, 0.0));
    let prices = report_interval(&case, &outcome, 0).unwrap().prices;
    assert_eq!(prices.iter().map(|it| &*it.location.bus).collect::<Vec<_>>(), ["A", "B", "M", "spur"]);
    // One more kW at M takes 1 / 0.395 A, from the supply at 400 V, and lowers the buyer's voltage at 10 A.
    assert_near(prices[2].price[0].to_f64(), (0.2 * 400.0 + 0.5 * 5.0) / 395.0, 3e-6);
    assert_eq!(prices[2].price, prices[3].price);
}

#[test]
fn a_devices_current_limit_holds_at_the_real_voltage_and_is_not_its_price() {
    let limited = |order| Order { current_limit: Some(MilliAmps(10_000)), ..order };
    let grid = |kind, volts| network(kind, volts, vec![Line { r0: NanoOhms::ONE, ..line("A", "B", 1.0, None) }]);
    let phase_v = 400.0 / 3f64.sqrt();
    for (network, place, expected_kw) in [
        (grid(NetworkKind::Dc, 400.0), "B", 3.9),
        (grid(NetworkKind::DcBipolar, 400.0), "B n-", 3.8),
        (grid(NetworkKind::DcBipolar, 400.0), "B +-", 7.8),
        (grid(NetworkKind::Ac, 400.0), "B", 3.0 * (phase_v - 10.0) / 100.0),
        (grid(NetworkKind::AcThreePhase, 400.0), "B", 3.0 * (phase_v - 10.0) / 100.0),
        (grid(NetworkKind::AcThreePhase, 400.0), "B c", (phase_v - 10.0) / 100.0),
    ] {
        let outcome = cleared(&hours(1, network, Some(supply(&[0.2])), vec![limited(buy("pump", place, 20.0, 0.5))]));
        assert_near(outcome.dispatch[0].power[0].to_f64(), expected_kw, 1e-5);
        assert!(outcome.dispatch[0].price[0] < Price(240_000), "{place}: {:?}", outcome.dispatch[0].price);
        assert_eq!(outcome.binding[0].limit.kind, LimitKind::DeviceCurrent);
    }
}

#[test]
fn a_direct_trade_is_curtailed_to_what_the_line_carries_and_pays_half_the_spread_a_side() {
    let trade =
        DirectTrade { seller: location("A"), max: kw(&[9.0]), price: prices(&[0.15]), max_charge: Price(400_000) };
    let network = network(NetworkKind::Dc, 400.0, vec![line("A", "B", 1.0, Some(10.0))]);
    let outcome = cleared(&hours(1, network, Some(supply(&[0.2])), vec![order("deal", "B", OrderKind::Direct(trade))]));
    let [Trade { power, price, buyer_charge, seller_charge, .. }] = outcome.trades[..] else {
        panic!("{:?}", outcome.trades)
    };
    assert_near(power.to_f64(), 3.9, 2e-6);
    assert_eq!((price, buyer_charge), (Price(150_000), seller_charge));
    assert_near(buyer_charge.to_f64(), 0.4, 2e-6);
}

#[test]
fn at_negative_prices_a_battery_cycles_instead_of_burning_energy() {
    let case = hours(
        4,
        None,
        Some(Supply { export_price: prices(&[-0.1]), ..supply(&[-0.1]) }),
        vec![order("b", "", OrderKind::Battery(battery()))],
    );
    // It ends full. Two hours at 5 kW store 9 kWh, three store 13.5, and one at 5 kW can release no more than 5.56.
    // So the best is to release for one hour and refill 10.56 kWh, or to release 4 kWh around two full hours.
    let best = 0.1 * ((5.0 + 5.0 / 0.9) / 0.9 - 5.0);
    assert_near(cleared(&case).welfare.to_f64(), best, 1e-5);
}
