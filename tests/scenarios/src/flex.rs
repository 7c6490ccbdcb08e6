//! Flex from offer to payment.

use gridtally_ledger::DSO;
use gridtally_proto::v1::{self, LineKind, RefusalCode, action::Kind, record};

use crate::say::*;
use crate::town::Town;

pub(crate) fn offer(connection: &str, start: i64, rebound: bool) -> Kind {
    let terms = v1::FlexTerms {
        max_mw: vec![kw(4.0)],
        energy_mwh: kw(2.0),
        price_micro: price(0.40),
        standby_price_micro: price(0.01),
        rebound: rebound.then(|| v1::Rebound { max_mw: vec![kw(4.0)], efficiency_ppb: None }),
        ..Default::default()
    };
    Kind::OfferFlex(v1::OfferFlex { connection: connection.into(), start, intervals: 8, terms: Some(terms) })
}

pub(crate) fn request(start: i64, power: f64) -> Kind {
    Kind::RequestFlex(v1::RequestFlex { start, intervals: 1, power_mw: vec![kw(power)], ..Default::default() })
}

fn reserve(id: u64) -> Kind {
    Kind::ReserveFlex(v1::ReserveFlex { ids: vec![id] })
}

fn activations(town: &Town) -> Vec<&v1::FlexActivated> {
    town.all(|kind| if let record::Kind::FlexActivated(it) = kind { Some(it) } else { None })
}

#[test]
fn reserved_flex_earns_its_standby_and_is_not_used_without_need() {
    let mut town = Town::new(1);
    town.act("supplier", Kind::PublishPrices(prices(time("10-01 18:00"), &[9.0, 0.0], &[9.0, 0.0])));
    let id = town.act("home1", offer("c1", time("10-01 18:00"), true));
    town.act("dso", reserve(id));
    town.refuses("dso", reserve(id), RefusalCode::Duplicate);
    town.refuses("home1", Kind::Cancel(v1::Cancel { id }), RefusalCode::Firm);
    assert_eq!([town.balance("home1"), town.balance(DSO)], [money(4.0 * 2.0 * 0.01), money(-0.08)]);
    assert!(activations(&town).is_empty());
}

#[test]
fn pay_follows_the_meter_and_a_shortfall_costs_half_its_price_and_its_standby() {
    let mut town = Town::new(1);
    let start = time("10-01 18:00");
    town.act("home1", order("c1", start, 1, fixed(6.0)));
    let id = town.act("home1", offer("c1", start, false));
    town.act("dso", reserve(id));
    town.act("dso", request(start, 4.0));
    assert_eq!(activations(&town)[0].power_mw[0], kw(-4.0));
    // The position is 1.5 kWh and 1 kWh less is asked; the meter shows 0.75 kWh less.
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "18:00", &[750])]);
    let paid = [LineKind::FlexDelivery, LineKind::FlexPenalty].map(|kind| town.received("home1", kind));
    assert_eq!(paid, [money(0.75 * 0.40), money(-0.25 * (0.20 + 0.01))]);
}

#[test]
fn a_request_is_met_once_and_what_is_lacking_is_recorded() {
    let mut town = Town::new(2);
    let start = time("10-01 18:00");
    let first = town.act("home1", offer("c1", start, false));
    town.act("dso", reserve(first));
    town.act("dso", request(start, 6.0));
    let violation = town.auctions().last().unwrap().violations[0].violation.unwrap();
    assert_eq!((violation.limit.unwrap().kind(), violation.excess_micro), (v1::LimitKind::FlexRequest, kw(2.0)));
    let second = town.act("home2", offer("c2", start, false));
    town.act("dso", reserve(second));
    town.act("home2", order("c2", start, 1, fixed(1.0)));
    let used: Vec<_> = activations(&town).iter().map(|it| (it.offer, it.power_mw[0])).collect();
    assert_eq!(used, [(first, kw(-4.0)), (second, kw(-2.0))]);
}

#[test]
fn a_forecast_beyond_the_substation_calls_a_battery_that_gets_its_energy_back() {
    let mut town = Town::with_rules(2, |rules| rules.design = v1::Design::Flex.into());
    let start = time("10-01 18:00");
    town.act(
        "dso",
        Kind::SetLimits(v1::SetLimits { start, intervals: 8, import_limit_mw: Some(kw(10.0)), export_limit_mw: None }),
    );
    let id = town.act("home1", offer("c1", start, true));
    town.act("dso", reserve(id));
    town.act("dso", Kind::SetForecast(v1::SetForecast { connection: "c2".into(), start, power_mw: vec![kw(13.0)] }));
    let power = &activations(&town)[0].power_mw;
    assert!((power[0] - kw(-3.0)).abs() < kw(0.01) && power.iter().sum::<i64>().abs() < kw(0.004), "{power:?}");
    assert_eq!(town.auctions().last().unwrap().status(), v1::OutcomeStatus::Cleared);
}

/// Home 1 is forecast to draw 5 kW, and is asked for 4 kW less in the quarter hour from 18:00.
fn asked_against_a_forecast() -> Town {
    let (mut town, start) = (Town::new(1), time("10-01 18:00"));
    town.act("dso", Kind::SetForecast(v1::SetForecast { connection: "c1".into(), start, power_mw: vec![kw(5.0)] }));
    let id = town.act("home1", offer("c1", start, false));
    town.act("dso", reserve(id));
    town.act("dso", request(start, 4.0));
    town
}

#[test]
fn an_order_after_the_activation_does_not_move_a_forecast_baseline() {
    let mut town = asked_against_a_forecast();
    town.act("home1", order("c1", time("10-01 18:00"), 1, buy(1.0, 0.01)));
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "18:00", &[250])]);
    let paid = [LineKind::FlexDelivery, LineKind::FlexPenalty].map(|kind| town.received("home1", kind));
    assert_eq!(paid, [money(0.40), 0]);
}

#[test]
fn a_provisional_reading_proves_no_delivery_until_the_measured_one_comes() {
    let mut town = asked_against_a_forecast();
    town.wait_until(time("10-02 00:00"));
    let Kind::SubmitReadings(measured) = readings("m1", time("10-01 18:00"), &[250]) else { unreachable!() };
    town.act("meter", Kind::SubmitReadings(v1::SubmitReadings { provisional: true, ..measured.clone() }));
    assert!(town.received("home1", LineKind::SupplierImport) < 0);
    assert_eq!(town.received("home1", LineKind::FlexDelivery), 0);
    town.act("meter", Kind::SubmitReadings(measured));
    assert_eq!(town.received("home1", LineKind::FlexDelivery), money(0.40));
}

#[test]
fn an_outcome_that_comes_after_its_interval_began_lays_no_duty() {
    let (mut town, start) = (Town::new(1), time("10-01 18:00"));
    let id = town.act("home1", offer("c1", start, false));
    town.act("dso", reserve(id));
    let advance = Kind::AdvanceClock(v1::AdvanceClock { to_ms: (start + 60) * 1_000 });
    town.block(&[town.signed("dso", "dso", 0, request(start, 4.0)), town.signed("manager", "manager", 0, advance)]);
    let (_, case) = town.view().pending_auction().unwrap().unwrap();
    assert_eq!(gridtally_market::clear(&case).activations.len(), 1);
    town.block(&[]);
    assert!(activations(&town).is_empty());
}

#[test]
fn offers_share_their_connections_swing() {
    let (mut town, start) = (Town::new(1), time("10-01 18:00"));
    // Six times 4 kW fit between 17 kW in and 10 kW out.
    for _ in 0..6 {
        town.act("home1", offer("c1", start, false));
    }
    town.refuses("home1", offer("c1", start + 7 * QUARTER, false), RefusalCode::ConnectionLimit);
    town.act("home1", offer("c1", start + 8 * QUARTER, false));
}

#[test]
fn a_provider_who_moves_out_gives_back_the_standby_still_ahead() {
    let (mut town, start) = (Town::new(2), time("10-01 18:00"));
    let id = town.act("home1", offer("c1", start, false));
    town.act("dso", reserve(id));
    town.wait_until(time("10-01 18:50"));
    town.act("manager", assign("c1", time("10-01 19:00"), "home2"));
    assert_eq!(town.received("home1", LineKind::FlexStandby), money(4.0 * 1.0 * 0.01));
}
