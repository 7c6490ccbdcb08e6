//! The book: gates, resting orders, cars, direct trades and standing orders.

use gridtally_proto::v1::{self, EntryStatus, LineKind, RefusalCode, action::Kind};

use crate::say::*;
use crate::town::Town;

#[test]
fn an_order_for_tomorrow_waits_for_the_gate_and_one_for_today_does_not() {
    let mut town = Town::new(1);
    let tomorrow = town.act("home1", order("c1", time("10-02 09:00"), 4, buy(1.0, 0.35)));
    let today = town.act("home1", order("c1", time("10-01 09:00"), 4, buy(1.0, 0.35)));
    assert_eq!([town.order(tomorrow).status(), town.order(today).status()], [EntryStatus::Open, EntryStatus::Done]);
    town.wait_until(time("10-01 12:00"));
    let auction = town.auctions().last().unwrap().auction.clone().unwrap();
    assert_eq!((auction.day_ahead, auction.start, auction.intervals), (true, time("10-02 00:00"), 96));
    assert_eq!(town.order(tomorrow).filled_mw, [kw(1.0); 4]);
}

#[test]
fn an_order_across_midnight_trades_each_part_once() {
    let mut town = Town::new(1);
    let id = town.act("home1", order("c1", time("10-01 23:00"), 8, fixed(2.0)));
    assert_eq!(town.balance("home1"), money(-0.60));
    town.wait_until(time("10-01 12:00"));
    assert_eq!((town.balance("home1"), town.order(id).status()), (money(-1.20), EntryStatus::Done));
}

#[test]
fn an_unfilled_order_rests_until_a_neighbour_meets_it_or_its_gate_passes() {
    let mut town = Town::new(2);
    let offer = town.act("home1", order("c1", time("10-01 10:00"), 4, sell(3.0, 0.15)));
    assert!(town.order(offer).filled_mw.is_empty());
    town.act("home2", order("c2", time("10-01 10:00"), 2, buy(2.0, 0.25)));
    assert_eq!(town.order(offer).filled_mw, [-2.0, -2.0, 0.0, 0.0].map(kw));
    assert_eq!([town.balance("home1"), town.balance("home2")], [money(0.15), money(-0.15)]);
    town.wait_until(time("10-01 10:44"));
    assert_eq!(town.order(offer).status(), EntryStatus::Expired);
}

#[test]
fn cancelling_withdraws_the_rest_and_leaves_what_has_traded() {
    let mut town = Town::new(2);
    let offer = town.act("home1", order("c1", time("10-01 10:00"), 4, sell(3.0, 0.15)));
    town.act("home2", order("c2", time("10-01 10:00"), 4, buy(1.0, 0.25)));
    town.refuses("home2", Kind::Cancel(v1::Cancel { id: offer }), RefusalCode::NotYours);
    town.act("home1", Kind::Cancel(v1::Cancel { id: offer }));
    town.act("home2", order("c2", time("10-01 10:00"), 4, buy(1.0, 0.25)));
    assert_eq!((town.balance("home1"), town.order(offer).status()), (money(0.15), EntryStatus::Cancelled));
}

#[test]
fn a_car_waits_for_the_auction_that_covers_its_night_and_takes_the_cheap_hours() {
    let mut town = Town::new(1);
    town.act("supplier", Kind::PublishPrices(prices(time("10-02 02:00"), &[0.12; 8], &[0.02; 8])));
    let id = town.act("home1", order("c1", time("10-01 18:00"), 52, car(6.0, 12.0, 0.30)));
    assert_eq!(town.balance("home1"), 0);
    town.wait_until(time("10-01 12:00"));
    assert_eq!((town.balance("home1"), town.order(id).status()), (money(-12.0 * 0.12), EntryStatus::Done));
}

#[test]
fn a_battery_is_scheduled_once() {
    let mut town = Town::new(2);
    town.act("supplier", Kind::PublishPrices(prices(time("10-01 10:00"), &[0.05, 0.50], &[0.04, 0.40])));
    let id = town.act("home1", order("c1", time("10-01 10:00"), 2, battery(4.0, 10.0)));
    town.act("home2", order("c2", time("10-01 10:00"), 2, fixed(1.0)));
    assert_eq!((town.order(id).filled_mw, town.balance("home1")), (vec![kw(4.0), kw(-4.0)], money(0.40 - 0.05)));
}

#[test]
fn earlier_results_and_forecasts_take_up_the_substation() {
    let mut town = Town::new(3);
    let start = time("10-01 10:00");
    let limits = v1::SetLimits { start, intervals: 1, import_limit_mw: Some(kw(10.0)), export_limit_mw: None };
    town.act("dso", Kind::SetLimits(limits));
    for (connection, power) in [("c2", 9.0), ("c3", 1.0)] {
        town.act(
            "dso",
            Kind::SetForecast(v1::SetForecast { connection: connection.into(), start, power_mw: vec![kw(power)] }),
        );
    }
    // An order takes the place of its connection's forecast, now and in every later auction.
    town.act("home2", order("c2", start, 1, fixed(4.0)));
    let late = town.act("home1", order("c1", start, 1, buy(8.0, 0.50)));
    assert_eq!(town.order(late).filled_mw, [kw(5.0)]);
    // The supplier gets its own price, and the DSO the rent.
    assert_eq!(town.received("home1", LineKind::EnergyBought), money(-1.25 * 0.30));
    assert_eq!(town.received("home1", LineKind::NetworkCharge), money(-1.25 * 0.20));
}

#[test]
fn a_direct_trade_needs_both_signatures_and_is_then_firm() {
    let mut town = Town::new(3);
    let id = town.act("home1", propose("c1", "home2", time("10-02 10:00"), 2.0, 0.18));
    town.refuses("home1", accept(id, "c1"), RefusalCode::NotYours);
    town.refuses("home3", accept(id, "c3"), RefusalCode::NotYours);
    let ignored = town.act("home1", propose("c1", "home3", time("10-02 10:00"), 2.0, 0.18));
    town.act("home2", accept(id, "c2"));
    town.refuses("home1", Kind::Cancel(v1::Cancel { id }), RefusalCode::Firm);
    town.wait_until(time("10-01 12:00"));
    assert_eq!(["home1", "home2", "home3"].map(|home| town.balance(home)), [money(0.36), money(-0.36), 0]);
    assert_eq!(town.order(ignored).status(), EntryStatus::Proposed);
}

#[test]
fn a_direct_trade_is_curtailed_to_what_the_line_carries() {
    let mut town = Town::new(2);
    town.act("dso", Kind::SetNetwork(street(2, Some(10))));
    let id = town.act("home1", propose("c1", "home2", time("10-01 10:00"), 8.0, 0.18));
    town.act("home2", accept(id, "c2"));
    // 10 A at about 350 V.
    assert!(town.order(id).filled_mw.iter().all(|power| (kw(3.48)..kw(3.50)).contains(power)), "{:?}", town.order(id));
    let charges = ["home1", "home2"].map(|home| town.received(home, LineKind::NetworkCharge));
    assert!(charges.iter().all(|charge| (money(-0.35)..money(-0.348)).contains(charge)), "{charges:?}");
}

#[test]
fn a_standing_order_is_placed_for_each_of_its_days() {
    let mut town = Town::new(1);
    // 1 October 2025 is a Wednesday; the rule is for Wednesdays, Thursdays and Saturdays.
    let window = v1::DailyWindow { from_minute: 22 * 60, to_minute: 6 * 60, weekdays: 0b010_1100 };
    let terms = Some(car(7.0, 10.0, 0.35));
    let rule = v1::PlaceStandingOrder { connection: "c1".into(), window: Some(window), terms, label: "car".into() };
    let id = town.act("home1", Kind::PlaceStandingOrder(rule));
    for date in 1..=6 {
        town.wait_until(time(&format!("10-{date:02} 12:00")));
    }
    assert_eq!(town.balance("home1"), money(-3.0 * 10.0 * 0.30));
    town.wait_until(time("10-07 12:00"));
    town.act("home1", Kind::Cancel(v1::Cancel { id }));
    town.wait_until(time("10-08 12:00"));
    assert_eq!(town.received("home1", LineKind::EnergyBought), money(-9.0));
    assert!(town.view().orders().unwrap().is_empty());
}

#[test]
fn splitting_an_order_changes_no_charge() {
    for design in [v1::Design::Nodal, v1::Design::Peer, v1::Design::Community, v1::Design::Flex] {
        let bill = |parts: &[f64]| {
            let mut town = Town::with_rules(3, |rules| rules.design = design.into());
            town.act("dso", Kind::SetNetwork(street(3, None)));
            town.act("manager", Kind::SetTariff(crate::bills::tariff("10-01")));
            town.act("home1", order("c1", time("10-02 12:00"), 4, sell(4.0, 0.05)));
            for &power in parts {
                town.act("home3", order("c3", time("10-02 12:00"), 4, buy(power, 0.50)));
            }
            town.wait_until(time("10-01 12:00"));
            town.wait_until(time("10-03 00:00"));
            town.meter_day("10-02", &[(1, "12:00", &[-1_000; 4]), (3, "12:00", &[1_500; 4])]);
            [LineKind::NetworkCharge, LineKind::ImportTariff, LineKind::EnergyBought]
                .map(|kind| town.received("home3", kind))
        };
        assert_eq!(bill(&[6.0]), bill(&[1.0, 2.0, 3.0]), "{design:?}");
    }
}

#[test]
fn the_public_result_names_no_order_whose_power_cannot_be_carried() {
    let mut town = Town::with_rules(2, |rules| rules.design = v1::Design::Flex.into());
    let mut weak = street(2, None);
    weak.network.as_mut().unwrap().lines[0].r_nano_ohm = 5_000_000_000;
    town.act("dso", Kind::SetNetwork(weak));
    for k in 1..=2 {
        town.act(&format!("home{k}"), order(&format!("c{k}"), time("10-01 18:00"), 1, fixed(5.0)));
    }
    let violations = town.auctions().last().unwrap().violations.iter();
    let cut: Vec<_> = violations.filter(|it| it.description.contains("carried")).map(|it| &it.description).collect();
    assert_eq!(cut, ["power that cannot be carried"]);
}
