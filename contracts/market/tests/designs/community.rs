use gridtally_model::*;

use crate::story::*;

fn in_pool(pool: &str, order: Order) -> Order {
    Order { pool: pool.into(), ..order }
}

/// The home's 0.40 − 0.05 q meets the roof's 4 kW at 0.20.
fn two_pools(design: Design) -> CaseSpec {
    let home = order("home", "near", OrderKind::Buy(Bid { slope: n(0.05), ..bid(8.0, 0.40) }));
    let east = [home, sell("roof", "far", 4.0, 0.0)].map(|order| in_pool("east", order));
    street(design, 1, east.into_iter().chain([in_pool("west", fixed("shop", "near", &[5.0]))]).collect())
}

#[test]
fn each_pool_has_its_own_price_and_trades_outside_only_through_its_manager() {
    let cleared = clear(two_pools(Design::Community));
    assert_near(
        &[cleared.price("home")[0], cleared.price("roof")[0], cleared.price("shop")[0]],
        &[0.2, 0.2, 0.3],
        2e-6,
    );
    assert_near(&cleared.kw("home"), &[4.0], 1e-4);
    assert_eq!((cleared.between("shop", "roof"), cleared.charges()), (vec![], 0.0));
}

#[test]
fn the_flex_design_has_no_pools() {
    let cleared = clear(two_pools(Design::Flex));
    assert_eq!(["home", "roof", "shop"].map(|id| cleared.price(id)[0]), [0.3; 3]);
    assert_near(&cleared.kw("home"), &[2.0], 1e-4);
}

#[test]
fn a_battery_is_planned_over_the_whole_case_with_its_losses() {
    let battery = Battery {
        capacity: n(10.0),
        max_charge: n(5.0),
        max_discharge: n(5.0),
        charge_efficiency: n(0.9),
        discharge_efficiency: n(0.8),
        ..Battery::default()
    };
    let orders = vec![fixed("home", "", &[-8.0, 8.0]), order("battery", "", OrderKind::Battery(battery))];
    assert_near(&clear(market(Design::Community, 2, orders)).kw("battery"), &[5.0, -5.0 * 0.9 * 0.8], 1e-4);
}

#[test]
fn a_violation_names_its_kind_place_interval_and_size() {
    let cleared = clear(street(Design::Community, 2, vec![fixed("home", "far", &[10.0, 36.0])]));
    // 36 kW is 100 A at 360 V, which is 0.05 per unit too low.
    let [violation] = cleared.outcome.violations[..] else { panic!("{:?}", cleared.outcome.violations) };
    assert_eq!(violation.limit.describe(&cleared.case), "lowest voltage at bus far");
    assert_eq!((violation.limit.interval, violation.excess_micro), (1, 50_000));
    assert_eq!((cleared.outcome.losses[1], cleared.price("home")), (n(4.0), vec![0.3; 2]));
    assert_says(&cleared.fault_after(|it| (it.violations, it.status) = (vec![], Status::Cleared)), "breaks by 0.05");
}

#[test]
fn the_dso_raises_a_free_supply_voltage_before_it_records_a_violation() {
    let mut spec = street(Design::Community, 1, vec![fixed("home", "far", &[36.0])]);
    spec.supply.as_mut().unwrap().voltage = None;
    assert_eq!(clear(spec).outcome.status, Status::Cleared);
}

#[test]
fn a_direct_trade_is_carried_in_full_between_pools_at_no_charge() {
    let trade = DirectTrade { seller: at("near"), max: series(&[60.0]), price: series(&[0.17]), ..Default::default() };
    let cleared = clear(street(Design::Community, 1, vec![order("deal", "far", OrderKind::Direct(trade))]));
    assert_eq!((cleared.between("deal", "deal"), cleared.charges()), (vec![(60.0, 0.17)], 0.0));
    assert_eq!(cleared.outcome.status, Status::Violated);
}

#[test]
fn the_checker_refuses_a_price_that_does_not_clear_its_pool() {
    let cleared = clear(two_pools(Design::Community));
    let fault = cleared.fault_after(|outcome| {
        outcome.dispatch[..2].iter_mut().for_each(|dispatch| dispatch.price = vec![n(0.25)]);
        outcome.trades.iter_mut().filter(|it| it.buyer != Party::Order(2)).for_each(|it| it.price = n(0.25));
    });
    assert_says(&fault, "would not choose");
    assert_says(&cleared.fault_after(|it| it.trades[0].buyer_charge = n(0.01)), "no network charges");
}
