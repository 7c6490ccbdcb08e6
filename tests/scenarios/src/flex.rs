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
fn pay_follows_the_meter_and_a_shortfall_costs_half_its_price() {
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
    assert_eq!(paid, [money(0.75 * 0.40), money(-0.25 * 0.20)]);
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
