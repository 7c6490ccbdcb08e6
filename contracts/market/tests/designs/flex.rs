//! At 380 V, the lowest allowed, the street carries 50 A to its far end: 19 kW.

use gridtally_model::*;

use crate::story::*;

fn overloaded(design: Design, kw: &[f64], offers: Vec<FlexOffer>) -> CaseSpec {
    CaseSpec { flex_offers: offers, ..street(design, kw.len() as u32, vec![fixed("home", "far", kw)]) }
}

fn store(offer: FlexOffer, efficiency: f64) -> FlexOffer {
    FlexOffer { rebound: Some(Rebound { max: offer.max.clone(), efficiency: n(efficiency) }), ..offer }
}

fn kinds(cleared: &Cleared) -> Vec<(u32, LimitKind)> {
    cleared.outcome.violations.iter().map(|violation| (violation.limit.interval, violation.limit.kind)).collect()
}

#[test]
fn cars_chase_the_cheapest_hour_whatever_the_network_says() {
    let car = Ev { max: series(&[22.0]), depart: 3, energy: n(22.0), price: series(&[1.0]), ..Ev::default() };
    let mut spec = street(Design::Flex, 3, vec![order("car", "far", OrderKind::Ev(car))]);
    spec.supply.as_mut().unwrap().import_price = series(&[0.3, 0.2, 0.25]);
    let cleared = clear(spec);
    assert_near(&cleared.kw("car"), &[0.0, 22.0, 0.0], 1e-4);
    assert_eq!(cleared.price("car")[1], 0.2);
    assert_eq!(kinds(&cleared), [(1, LimitKind::VoltageLow)]);
}

#[test]
fn every_design_activates_just_enough_of_the_cheapest_cure() {
    for design in Design::EACH {
        // A kW at `near` helps about half as much, so at 0.06 it is the dearer cure.
        let offers = vec![offer("far", "far", 10.0, 10.0, 0.10), offer("near", "near", 10.0, 10.0, 0.06)];
        let cleared = clear(overloaded(design, &[22.0], offers));
        assert_eq!(cleared.outcome.status, Status::Cleared, "{design}");
        assert_near(&cleared.activated("far").0, &[-3.0], 2e-3);
        assert_eq!((cleared.activated("far").1, cleared.outcome.activations.len()), (vec![0.10], 1), "{design}");
    }
}

#[test]
fn the_same_kw_earns_more_where_it_helps_more() {
    let offers = vec![offer("far", "far", 1.0, 10.0, 0.10), offer("near", "near", 10.0, 10.0, 0.10)];
    let cleared = clear(overloaded(Design::Flex, &[22.0], offers));
    // 21 kW at 380 V is 55.26 A, which leaves `near` at 391.05 V with 44.74 A from the substation.
    assert_near(&cleared.activated("near").0, &[-(55.263_16 - 44.736_84) * 0.391_053], 2e-3);
    assert_near(&cleared.activated("far").0, &[-1.0], 1e-4);
    assert_eq!(cleared.activated("near").1, [0.10]);
    assert_near(&cleared.activated("far").1, &[0.207], 2e-3);
}

#[test]
fn no_violation_or_request_means_no_activation_however_prices_swing() {
    for design in Design::EACH {
        let mut spec = overloaded(design, &[10.0, 10.0], vec![store(offer("battery", "far", 5.0, 5.0, 0.0), 1.0)]);
        spec.supply.as_mut().unwrap().import_price = series(&[5.0, 0.1]);
        assert_eq!(clear(spec).outcome.activations, [], "{design}");
    }
}

#[test]
fn the_rebound_restores_the_store_where_the_network_has_room() {
    let battery = store(offer("battery", "far", 10.0, 5.0, 0.05), 0.75);
    let cleared = clear(overloaded(Design::Flex, &[0.0, 22.0, 18.0, 16.0], vec![battery]));
    assert_eq!(cleared.outcome.status, Status::Cleared);
    assert_near(&cleared.activated("battery").0, &[0.0, -3.0, 1.0, 3.0], 3e-3);
}

#[test]
fn what_cannot_be_cured_is_recorded_and_earns_no_scarcity_price() {
    let cleared = clear(overloaded(Design::Flex, &[22.0], vec![offer("small", "far", 10.0, 1.0, 0.10)]));
    assert_near(&cleared.activated("small").0, &[-1.0], 1e-4);
    assert_eq!(cleared.activated("small").1, [0.10]);
    // 21 kW through 0.4 Ω leaves 200 + √(200² − 8400) volts.
    let excess_pu = 0.95 - (200.0 + 31_600f64.sqrt()) / 400.0;
    assert_eq!(kinds(&cleared), [(0, LimitKind::VoltageLow)]);
    assert_near(&[cleared.outcome.violations[0].excess_micro as f64 / 1e6], &[excess_pu], 2e-6);
}

#[test]
fn a_store_with_no_room_to_rebound_is_left_alone() {
    let cleared = clear(overloaded(Design::Flex, &[22.0, 19.0], vec![store(offer("it", "far", 10.0, 5.0, 0.05), 1.0)]));
    assert_eq!(kinds(&cleared), [(0, LimitKind::VoltageLow)]);
    assert!(cleared.activated("it").0.iter().all(|kw| kw.abs() < 0.01));
}

#[test]
fn too_much_sun_calls_flex_downwards_and_a_full_substation_upwards() {
    let down = FlexOffer { direction: Direction::Down, ..offer("down", "far", 10.0, 10.0, 0.05) };
    let mut spec = overloaded(Design::Flex, &[-25.0, 15.0], vec![down, offer("up", "sub", 10.0, 10.0, 0.05)]);
    spec.supply.as_mut().unwrap().import_limit = Some(series(&[12.0]));
    let cleared = clear(spec);
    // At 420 V the far end feeds in 50 A, which is 21 kW.
    assert_near(&cleared.activated("down").0, &[4.0, 0.0], 2e-3);
    assert_near(&[cleared.outcome.supply[1].to_f64()], &[12.0], 1e-3);
    assert_eq!(cleared.outcome.status, Status::Cleared);
}

#[test]
fn flex_brings_back_a_network_whose_voltage_would_collapse() {
    let collapsed = clear(overloaded(Design::Flex, &[150.0], Vec::new()));
    assert!(kinds(&collapsed).contains(&(0, LimitKind::Undeliverable)));
    let cured = clear(overloaded(Design::Flex, &[150.0], vec![offer("big", "far", 200.0, 200.0, 0.1)]));
    assert_eq!(cured.outcome.status, Status::Cleared);
    assert_near(&cured.activated("big").0, &[-131.0], 2e-3);
}

#[test]
fn flex_serves_an_island_that_is_short() {
    for design in Design::EACH {
        let mut spec = market(design, 1, vec![fixed("home", "", &[5.0]), sell("diesel", "", 3.0, 0.4)]);
        (spec.supply, spec.flex_offers) = (None, vec![offer("battery", "", 10.0, 10.0, 0.5)]);
        let cleared = clear(spec);
        assert_eq!(cleared.outcome.status, Status::Cleared, "{design}");
        assert_near(&cleared.activated("battery").0, &[-2.0], 2e-3);
    }
}

#[test]
fn a_request_takes_offers_behind_its_bus_and_records_what_is_missing() {
    for design in Design::EACH {
        let offers = vec![offer("behind", "far", 3.0, 10.0, 0.2), offer("before", "sub", 9.0, 10.0, 0.01)];
        let mut spec = overloaded(design, &[10.0; 3], offers);
        let power = series(&[2.0, 0.0, 5.0]);
        spec.flex_requests = vec![FlexRequest { id: "works".into(), bus: "near".into(), power, ..Default::default() }];
        let cleared = clear(spec.clone());
        assert_near(&cleared.activated("behind").0, &[-2.0, 0.0, -3.0], 1e-4);
        assert_eq!((cleared.outcome.activations.len(), kinds(&cleared)), (1, vec![(2, LimitKind::FlexRequest)]));
        assert_near(&[cleared.outcome.violations[0].excess_micro as f64], &[2e6], 100.0);
        assert_says(&cleared.fault_after(|it| it.violations[0].excess_micro /= 2), "unmet");
        spec.flex_offers.clear();
        assert_eq!(kinds(&clear(spec)), [(0, LimitKind::FlexRequest), (2, LimitKind::FlexRequest)]);
    }
}

#[test]
fn identical_offers_get_identical_shares() {
    let offers = ["a", "b", "c"].map(|id| offer(id, "far", 10.0, 10.0, 0.1)).into();
    let cleared = clear(overloaded(Design::Flex, &[22.0], offers));
    ["a", "b", "c"].iter().for_each(|id| assert_near(&cleared.activated(id).0, &[-1.0], 1e-3));
}

#[test]
fn the_checker_refuses_a_needless_short_or_overpaid_activation() {
    let cleared = clear(overloaded(Design::Flex, &[22.0, 10.0], vec![offer("far", "far", 10.0, 10.0, 0.10)]));
    assert_says(&cleared.fault_after(|it| it.activations[0].power[0] = n(-2.0)), "power flow gives");
    assert_says(&cleared.fault_after(|it| it.activations[0].price[0] = n(5.0)), "more than the cap");
    let mut asked = cleared.case.clone().into_spec();
    asked.flex_requests = vec![FlexRequest { id: "x".into(), power: series(&[0.0, 1.0]), ..FlexRequest::default() }];
    let needless = clear(asked).outcome;
    assert_says(&cleared.fault_after(|it| *it = needless), "no limit breaks");
}

#[test]
fn a_device_that_breaks_its_own_current_limit_calls_no_flex() {
    let mut spec = overloaded(Design::Flex, &[3.0], vec![offer("far", "far", 10.0, 10.0, 0.0)]);
    spec.orders[0].current_limit = Some(n(7.0));
    let cleared = clear(spec);
    assert_eq!((kinds(&cleared), cleared.outcome.activations.len()), (vec![(0, LimitKind::DeviceCurrent)], 0));
}
