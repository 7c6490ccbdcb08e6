//! Whole days whose bills are worked out by hand.

use gridtally_ledger::{COMMUNITY, DSO, SUPPLIER, TAX};
use gridtally_proto::v1::{self, LineKind, action::Kind};

use crate::say::*;
use crate::town::Town;

pub(crate) fn tariff(from: &str) -> v1::Tariff {
    let peak = v1::DailyWindow { from_minute: 17 * 60, to_minute: 21 * 60, weekdays: 0 };
    let charge =
        |name: &str, payee: v1::Payee| v1::Charge { name: name.into(), payee: payee.into(), ..Default::default() };
    let periods = vec![v1::TimeOfUse { window: Some(peak), import_micro: price(0.08) }];
    let charges = vec![
        v1::Charge { import_micro: price(0.05), periods, ..charge("Network", v1::Payee::Dso) },
        v1::Charge { import_micro: price(0.01), ..charge("Levy", v1::Payee::Tax) },
        v1::Charge { per_month_micro: money(3.10), ..charge("Membership", v1::Payee::Community) },
    ];
    v1::Tariff { from_day: day(from), charges, ..Default::default() }
}

#[test]
fn a_small_day_is_billed_as_worked_out_by_hand() {
    let mut town = Town::new(3);
    town.act("manager", Kind::SetTariff(tariff("10-02")));
    // At noon home1 offers 4 kW of sun and home2 wants 1 kW. The street exports, so both trade at the export price.
    town.act("home1", order("c1", time("10-02 12:00"), 4, sell(4.0, 0.0)));
    town.act("home2", order("c2", time("10-02 12:00"), 4, buy(1.0, 0.25)));
    // In the evening home2 takes 2 kW at any price, all from the supplier.
    town.act("home2", order("c2", time("10-02 18:00"), 4, fixed(2.0)));
    town.wait_until(time("10-01 12:00"));
    assert_eq!([town.balance("home1"), town.balance("home2")], [money(4.0 * 0.10), money(-0.10 - 2.0 * 0.30)]);

    // The sun gives 1 kWh more than was sold; home3, with no order, uses 0.6 kWh then; home2's evening is 0.4 kWh short.
    town.wait_until(time("10-03 01:00"));
    let used: [(usize, &str, &[i32]); 4] =
        [(1, "12:00", &[-1_250; 4]), (2, "12:00", &[250; 4]), (2, "18:00", &[400; 4]), (3, "12:00", &[150; 4])];
    town.meter_day("10-02", &used);

    let (shared_price, fee) = ((0.30 + 0.10) / 2.0, 3.10 / 31.0);
    let home1 = 4.0 * 0.10 + 0.6 * shared_price + 0.4 * 0.10 - fee;
    let home2 = -0.10 - 0.60 + 0.4 * 0.10 - (1.0 * 0.05 + 1.6 * 0.08) - 2.6 * 0.01 - fee;
    let home3 = -0.6 * shared_price - 0.6 * 0.05 - 0.6 * 0.01 - fee;
    let supplier = -3.0 * 0.10 + 2.0 * 0.30 - 0.4 * 0.10 - 0.4 * 0.10;
    let expected = [home1, home2, home3, supplier, 1.6 * 0.05 + 1.6 * 0.08, 3.2 * 0.01, 3.0 * fee];
    let accounts = ["home1", "home2", "home3", SUPPLIER, DSO, TAX, COMMUNITY];
    assert_eq!(accounts.map(|account| town.balance(account)), expected.map(money));
}

#[test]
fn on_a_line_the_buyer_pays_marginal_losses_and_the_dso_buys_the_real_ones() {
    let mut town = Town::new(1);
    town.act("dso", Kind::SetNetwork(street(1, None)));
    town.act("home1", order("c1", time("10-01 10:00"), 4, fixed(14.0)));

    // 14 kW over 0.05 Ω from 350 V: i·(350 − 0.05·i) = 14000, and one more watt there draws 350 / (350 − 0.1·i).
    let amps = (350.0 - (350.0f64 * 350.0 - 4.0 * 0.05 * 14_000.0).sqrt()) / 0.1;
    let (losses_kwh, local_price) = (0.05 * amps * amps / 1_000.0, 0.30 * 350.0 / (350.0 - 0.1 * amps));
    let near = |found: i64, expected: f64| assert!((found - money(expected)).abs() <= 14, "{found} against {expected}");
    near(town.balance("home1"), -14.0 * local_price);
    near(town.balance(SUPPLIER), (14.0 + losses_kwh) * 0.30);
    near(town.received(DSO, LineKind::NetworkCharge), 14.0 * (local_price - 0.30));
    near(town.received(DSO, LineKind::Losses), -losses_kwh * 0.30);
}

#[test]
fn an_empty_book_settles() {
    let mut town = Town::new(2);
    town.wait_until(time("10-02 01:00"));
    assert_eq!(town.auctions().iter().map(|it| it.status()).collect::<Vec<_>>(), [v1::OutcomeStatus::Cleared; 2]);
    town.meter_day("10-01", &[(1, "19:00", &[1_000])]);
    assert_eq!([town.balance("home1"), town.balance("home2")], [money(-0.30), 0]);
}
