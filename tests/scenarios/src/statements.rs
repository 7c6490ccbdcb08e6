//! Closing periods.

use gridtally_ledger::bills;
use gridtally_proto::v1::{self, LineKind, PaymentKind, Quality, RefusalCode, action::Kind};

use crate::say::*;
use crate::town::Town;

fn first_day_metered() -> Town {
    let mut town = Town::new(2);
    town.act("manager", Kind::SetTariff(crate::bills::tariff("10-01")));
    let vat = v1::VatRate { from_day: day("10-01"), purchases_ppb: 210_000_000, sales_ppb: 0 };
    for home in ["home1", "home2"] {
        town.act(
            "manager",
            Kind::UpdateAccount(v1::UpdateAccount { account: home.into(), vat: Some(vat), ..Default::default() }),
        );
    }
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(1, "12:00", &[-3_333]), (2, "12:00", &[7_777])]);
    town
}

fn lines(statement: &v1::Statement) -> Vec<(LineKind, bool, i64)> {
    statement.lines.iter().map(|line| (line.kind(), line.correction, line.amount_micro / 10_000)).collect()
}

#[test]
fn a_statement_adds_up_to_the_ledger_to_the_cent() {
    let mut town = first_day_metered();
    town.act("manager", payment("home2", PaymentKind::Deposit, 1.00, "first"));
    town.close("10-02");
    let [seller, buyer] = town.statements()[..] else { panic!() };
    use LineKind::*;
    assert_eq!(lines(seller), [(SharedOut, false, -67), (Fee, false, 10)]);
    assert_eq!((seller.vat[0].amount_micro, seller.total_micro), (money(0.02), money(-0.55)));
    let expected = [(SharedIn, 67), (SupplierImport, 133), (ImportTariff, 8), (ImportTariff, 39), (Fee, 10)];
    assert_eq!(lines(buyer), expected.map(|(kind, cents)| (kind, false, cents)));
    assert_eq!((buyer.total_micro, buyer.outstanding_micro), (money(2.57 + 0.54), money(2.11)));
    assert_eq!((buyer.supplier_only_micro, buyer.saved_micro), (money(2.33), money(0.33)));
    assert_eq!([town.balance("home1"), town.balance("home2")], [-seller.outstanding_micro, -buyer.outstanding_micro]);
}

#[test]
fn a_correction_after_the_close_is_on_the_next_statement() {
    let mut town = first_day_metered();
    town.close("10-02");
    town.act("meter", readings("m2", time("10-01 12:00"), &[8_777]));
    town.wait_until(time("10-03 00:00"));
    town.meter_day("10-02", &[]);
    town.close("10-03");
    let statements = town.statements();
    assert_eq!(statements.iter().map(|it| it.number).collect::<Vec<_>>(), [1, 2, 3, 4]);
    use LineKind::*;
    let expected = [(Fee, false, 10), (SupplierImport, true, 30), (ImportTariff, true, 1), (ImportTariff, true, 5)];
    assert_eq!(lines(statements[3]), expected);
    // Each posting of a member is behind exactly one of its statements.
    for posting in town.postings().iter().filter(|it| !matches!(it.cause, Some(v1::posting::Cause::Statement(_)))) {
        assert_eq!([1, 3].iter().filter(|&&k| bills(&statements[k].period.unwrap(), posting)).count(), 1);
    }
}

#[test]
fn a_close_takes_exactly_the_previewed_snapshot() {
    let mut town = first_day_metered();
    let close = |town: &Town, end| {
        let digest = town.view().preview(day(end)).unwrap().map(|preview| preview.digest).unwrap_or_default();
        Kind::ClosePeriod(v1::ClosePeriod { end_day: day(end), digest })
    };
    let stale = close(&town, "10-02");
    town.act("meter", readings("m2", time("10-01 13:00"), &[500]));
    town.refuses("manager", stale, RefusalCode::StalePreview);
    town.refuses("manager", close(&town, "10-03"), RefusalCode::TooEarly);

    town.wait_until(time("10-03 00:00"));
    town.act("meter", readings("m1", time("10-02 00:00"), &[10; 96]));
    town.act("meter", readings("m2", time("10-02 00:00"), &[10; 90]));
    let preview = town.view().preview(day("10-03")).unwrap().unwrap();
    let (connection, account) = ("c2".into(), "home2".into());
    let gap =
        v1::Gap { connection, account, start: time("10-02 22:30"), intervals: 6, quality: Quality::Missing.into() };
    assert_eq!((preview.gaps, preview.unsettled_days), (vec![gap], vec![day("10-02")]));
    town.refuses("manager", close(&town, "10-03"), RefusalCode::Unsettled);

    town.act("manager", Kind::EstimateMissing(v1::EstimateMissing { before_day: day("10-03") }));
    town.close("10-03");
    assert_eq!(town.statements().iter().map(|it| it.estimated_intervals).collect::<Vec<_>>(), [0, 6]);
    town.refuses("manager", close(&town, "10-03"), RefusalCode::Firm);
}

#[test]
fn a_payment_is_recorded_once_and_can_come_back() {
    let mut town = Town::new(1);
    town.act("manager", payment("home1", PaymentKind::Received, 12.34, "statement 1"));
    town.refuses("manager", payment("home1", PaymentKind::Received, 12.34, "statement 1"), RefusalCode::Duplicate);
    town.refuses("manager", payment("home1", PaymentKind::Received, 0.001, "dust"), RefusalCode::InvalidValue);
    assert_eq!(town.balance("home1"), money(12.34));
    town.act("manager", payment("home1", PaymentKind::Returned, 12.34, "statement 1"));
    assert_eq!(town.balance("home1"), 0);
}
