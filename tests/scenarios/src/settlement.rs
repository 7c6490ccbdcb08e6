//! Meters: sharing, estimates, corrections, moves and swaps.

use gridtally_proto::v1::{self, LineKind, Quality, RefusalCode, Role, action::Kind, record};

use crate::say::*;
use crate::town::{Town, account};

fn balances<const N: usize>(town: &Town) -> [i64; N] {
    std::array::from_fn(|k| town.balance(&format!("home{}", k + 1)))
}

#[test]
fn an_interval_settles_when_its_last_reading_arrives() {
    let mut town = Town::new(2);
    town.wait_until(time("10-01 13:00"));
    town.act("meter", readings("m1", time("10-01 12:00"), &[-1_000, -1_000]));
    assert_eq!(balances(&town), [0, 0]);
    town.act("meter", readings("m2", time("10-01 12:00"), &[400]));
    assert_eq!(balances(&town), [money(0.4 * 0.20 + 0.6 * 0.10), money(-0.4 * 0.20)]);
}

#[test]
fn static_shares_and_pools_decide_who_gets_the_surplus() {
    let mut town = Town::new(4);
    let key = v1::SharingKey::Static.into();
    let tariff = v1::Tariff {
        from_day: day("10-01"),
        sharing_key: key,
        community_price_micro: Some(price(0.15)),
        charges: vec![],
    };
    town.act("manager", Kind::SetTariff(tariff));
    for (k, share, pool) in [(1, 0, ""), (2, 3, ""), (3, 1, ""), (4, 1, "other")] {
        let holding = v1::Holding { from: 0, account: format!("home{k}"), share, pool: pool.into() };
        town.act(
            "manager",
            Kind::AssignConnection(v1::AssignConnection { connection: format!("c{k}"), holding: Some(holding) }),
        );
    }
    town.wait_until(time("10-02 00:00"));
    town.meter_day(
        "10-01",
        &[(1, "12:00", &[-2_000]), (2, "12:00", &[1_000]), (3, "12:00", &[1_000]), (4, "12:00", &[1_000])],
    );
    // home2 may have 1.5 kWh and uses 1; home3 may have 0.5 kWh; home4 is in another pool.
    assert_eq!(balances(&town), [1.5 * 0.15 + 0.5 * 0.10, -0.15, -0.5 * 0.15 - 0.5 * 0.30, -0.30].map(money));
}

#[test]
fn a_missing_reading_is_estimated_from_the_week_before_or_else_the_plan() {
    let mut town = Town::new(2);
    town.wait_until(time("10-08 08:00"));
    town.act("meter", readings("m1", time("10-01 19:00"), &[1_000]));
    town.act("home2", order("c2", time("10-08 19:00"), 1, fixed(2.0)));
    let before: [i64; 2] = balances(&town);
    town.wait_until(time("10-13 23:45"));
    assert_eq!(balances(&town), before);
    town.wait_until(time("10-14 00:00"));
    // home2 is taken to have used what it bought.
    assert_eq!(balances(&town), [before[0] - money(0.30), before[1]]);
    let settled = town.all(|kind| if let record::Kind::Settled(it) = kind { Some(it) } else { None });
    let last = settled.iter().rfind(|it| it.connection == "c2" && it.day == day("10-08")).unwrap();
    assert_eq!((last.quality().nth(76), last.import_wh[76]), (Some(Quality::Estimated), 500));

    // Correcting the week before corrects the estimate too.
    town.act("meter", readings("m1", time("10-01 19:00"), &[200]));
    assert_eq!(town.balance("home1"), money(-2.0 * 0.2 * 0.30));
}

#[test]
fn a_correction_posts_differences_for_everyone_whom_it_touches() {
    let mut town = Town::new(3);
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "12:00", &[-1_000]), (2, "12:00", &[1_000]), (3, "20:00", &[1_000])]);
    let before = town.postings().len();
    town.act("meter", readings("m1", time("10-01 12:00"), &[-400]));
    let amounts =
        |posting: &&v1::Posting| posting.legs.iter().step_by(2).map(|leg| leg.amount_micro).collect::<Vec<_>>();
    let new: Vec<_> = town.postings()[before..].iter().map(amounts).collect();
    assert_eq!(new, [vec![money(-0.6 * 0.20)], vec![money(0.6 * 0.20), money(-0.6 * 0.30)]]);
}

#[test]
fn the_same_readings_twice_change_nothing_and_a_provisional_one_never_replaces_a_measured_one() {
    let mut town = Town::new(1);
    town.wait_until(time("10-01 13:00"));
    let Kind::SubmitReadings(measured) = readings("m1", time("10-01 12:00"), &[100]) else { unreachable!() };
    town.act("meter", Kind::SubmitReadings(measured.clone()));
    let records = town.records.len();
    town.act("meter", Kind::SubmitReadings(measured.clone()));
    let provisional = v1::SubmitReadings { import_wh: vec![900], provisional: true, ..measured };
    town.act("meter", Kind::SubmitReadings(provisional));
    assert_eq!((town.records.len() - records, town.balance("home1")), (2, money(-0.03)));
}

#[test]
fn each_interval_is_billed_to_whoever_held_the_connection_then() {
    let mut town = Town::new(1);
    town.act("manager", Kind::Admit(account("home2", Role::Member)));
    town.act("home1", order("c1", time("10-01 18:00"), 4, fixed(1.0)));
    let resting = town.act("home1", order("c1", time("10-01 18:00"), 4, buy(1.0, 0.01)));
    town.act("manager", assign("c1", time("10-01 15:00"), "home2"));
    assert_eq!(town.order(resting).status(), v1::EntryStatus::Cancelled);
    town.refuses("home1", order("c1", time("10-01 14:00"), 8, fixed(1.0)), RefusalCode::NotYours);
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "14:45", &[1_000, 2_000]), (1, "18:00", &[250; 4])]);
    // What home1 had bought for the evening is not the newcomer's: it goes back to the supplier.
    assert_eq!(balances(&town), [money(-0.30 - 0.30 + 0.10), money(-3.0 * 0.30)]);
    let mut own = town.records.iter().filter(|record| record.accounts == ["home2"]);
    assert!(own.all(|record| !format!("{record:?}").contains("home1")));
}

#[test]
fn a_member_who_leaves_is_billed_no_further_even_if_the_ledger_hears_late() {
    let mut town = Town::new(1);
    town.act("manager", Kind::SetTariff(crate::bills::tariff("10-01")));
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "15:00", &[1_000])]);
    town.act("manager", Kind::Leave(v1::Leave { account: "home1".into(), at: time("10-01 12:00") }));
    assert_eq!(town.balance("home1"), money(-3.10 / 31.0 / 2.0));
}

#[test]
fn a_swapped_meter_reports_only_for_its_own_time() {
    let mut town = Town::new(2);
    town.act("dso", install("c1", time("10-01 12:00"), "new"));
    town.refuses("dso", install("c2", time("10-01 11:00"), "m1"), RefusalCode::Duplicate);
    town.act("dso", install("c2", time("10-01 12:00"), "m1"));
    town.wait_until(time("10-01 13:00"));
    town.refuses("meter", readings("new", time("10-01 11:45"), &[1, 2]), RefusalCode::NotFound);
    town.act("meter", readings("m1", time("10-01 11:45"), &[100, 200]));
    let imports = |connection| town.view().readings(day("10-01"), connection).unwrap().import_wh[47..49].to_vec();
    assert_eq!([imports("c1"), imports("c2")], [[100, 0], [0, 200]]);
}

#[test]
fn the_day_on_which_the_clocks_go_back_has_100_intervals_and_one_daily_fee() {
    let mut town = Town::new(1);
    town.act("manager", Kind::SetTariff(crate::bills::tariff("10-26")));
    town.wait_until(time("10-27 00:00"));
    town.meter_day("10-26", &[(1, "00:00", &[100; 100])]);
    assert_eq!(town.received("home1", LineKind::SupplierImport), money(-10.0 * 0.30));
    assert_eq!(town.received("home1", LineKind::ImportTariff), money(-1.6 * 0.08 - 8.4 * 0.05 - 10.0 * 0.01));
    assert_eq!(town.received("home1", LineKind::Fee), money(-0.10));
}

#[test]
fn prices_that_come_late_settle_the_day_again() {
    let mut town = Town::new(1);
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "12:00", &[1_000])]);
    town.act("supplier", Kind::PublishPrices(prices(time("10-01 12:00"), &[-0.05], &[-0.07])));
    assert_eq!(town.balance("home1"), money(0.05));
    let other = prices(time("10-01 12:00"), &[0.40], &[0.0]);
    town.refuses("supplier", Kind::PublishPrices(other.clone()), RefusalCode::Firm);
    town.act("supplier", Kind::PublishPrices(v1::PublishPrices { correction: true, ..other }));
    assert_eq!(town.balance("home1"), money(-0.40));
}
