//! A treasurer's October: 55 members, a move, a meter swap, a new tariff, a lost key, a gap, and a late correction.

mod bank;
mod reckoning;

use std::collections::BTreeMap;
use std::ops::Range;

use gridtally_proto::v1::{self as pb, action::Kind};
use gridtally_tests::Community;
use serde_json::{Value, json};

use self::reckoning::{HOMES, INTERVALS, Lines, cents, flow, interval, prices, reckon, start, total};
use crate::{assert_near, sum};

fn tariff(sharing: &str, [peak, off_peak]: [&str; 2], fee: &str) -> String {
    format!(
        "{sharing}
        [[charge]]\nname = 'Network'\npayee = 'dso'\nimport = {off_peak}
        time_of_use = [{{ when = 'mon-fri 07:00-23:00', import = {peak} }}]
        [[charge]]\nname = 'Energy tax'\npayee = 'tax'\nimport = '101,54/MWh'
        [[charge]]\nname = '=Membership'\nper_month = {fee}"
    )
}

/// The meter of home 9 is silent on the day that the clocks go back.
fn gap() -> Range<usize> {
    interval(26, 0)..interval(27, 0)
}

/// What the ledger knows at the close: the gap is filled from 168 hours before, and one reading is ten times too high.
fn first_known(home: usize, t: usize) -> (u32, u32) {
    match (home, t) {
        (9, 2_400..2_500) => flow(home, t - 7 * 96),
        (12, 1_014) => (flow(home, t).0, 10 * flow(home, t).1),
        _ => flow(home, t),
    }
}

fn readings(meter: &str, run: Range<usize>, value: impl Fn(usize) -> (u32, u32)) -> Kind {
    let (import_wh, export_wh) = run.clone().map(value).unzip();
    Kind::SubmitReadings(pb::SubmitReadings {
        meter: meter.into(),
        start: start(run.start),
        import_wh,
        export_wh,
        provisional: false,
    })
}

/// Sends what would take too many commands.
fn send(community: &Community, account: &str, actions: Vec<Kind>) {
    let answers = tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(async { community.session(1, account).await.submit_all(actions).await });
    answers.unwrap().iter().for_each(|answer| assert_eq!(answer.state(), pb::AnswerState::Applied, "{answer:?}"));
}

fn in_cents(amount: &Value) -> i64 {
    (amount.as_f64().unwrap() * 100.0).round() as i64
}

fn new_key(community: &Community, account: &str) -> String {
    community.json(&format!("wallet key new {account}"))["public_key"].as_str().unwrap().into()
}

fn live_the_month(community: &Community) {
    let (import_micro, export_micro) = (0..INTERVALS).map(prices).unzip();
    send(
        community,
        "supplier",
        vec![Kind::PublishPrices(pb::PublishPrices { start: start(0), import_micro, export_micro, correction: false })],
    );
    let vat = Some(pb::VatRate { from_day: 20_362, purchases_ppb: 210_000_000, sales_ppb: 0 });
    let taxed =
        |home| Kind::UpdateAccount(pb::UpdateAccount { account: format!("home-{home}"), vat, ..Default::default() });
    send(community, "manager", (1..=20).map(taxed).collect());
    std::fs::write(community.path("old.toml"), tariff("", ["0.07", "0.04"], "3")).unwrap();
    std::fs::write(
        community.path("new.toml"),
        tariff("sharing = 'static'\ncommunity_price = '12ct'", ["0.085", "0.035"], "'4,50'"),
    )
    .unwrap();
    std::fs::remove_file(community.path("community/keys/home-5.key")).unwrap();
    for line in [
        "manager update home-3 --sales-vat 9%",
        "manager tariff old.toml --from 2025-10-01",
        "treasurer payment deposit home-2 50 --reference start",
        "wallet propose sell 1kW --with home-1 --from '2025-10-02 12:00' --for 2h --price 0.15 --as home-3",
        "wallet accept 1",
        "manager advance-clock --to 12:00",
        "manager advance-clock --to '2025-10-16 09:00'",
        &format!("manager admit newcomer {}", new_key(community, "newcomer")),
        "manager leave home-7 --from 'yesterday 12:00'",
        "manager assign home-7 home-8 --from 'yesterday 12:00'",
        "manager assign home-8 newcomer --from 'yesterday 12:00'",
        "manager install-meter meter-4b --at home-4 --from '2025-10-10 10:00'",
        "manager tariff new.toml --from 2025-10-20",
        &format!("governor propose recover-key home-5 {}", new_key(community, "home-5")),
        "manager advance-clock --to '2025-11-02 09:00'",
    ] {
        community.run(line).ok();
    }
    let mut cuts: Vec<_> = (1..=31).step_by(3).map(|day| interval(day, 0)).collect();
    cuts.extend([interval(10, 10), gap().start, gap().end, INTERVALS]);
    cuts.sort();
    for run in cuts.windows(2).map(|ends| ends[0]..ends[1]) {
        let report = |home| {
            let meter =
                if home == 4 && run.start >= interval(10, 10) { "meter-4b".into() } else { format!("meter-{home}") };
            readings(&meter, run.clone(), |t| first_known(home, t))
        };
        send(community, "meter", (1..=HOMES).filter(|home| (*home, &run) != (9, &gap())).map(report).collect());
    }
}

/// Previews and closes, and returns the statements by account.
fn close(community: &Community, end: &str) -> BTreeMap<String, Value> {
    let preview = community.close_period(end);
    let statements = community.json("treasurer statements");
    assert_eq!(statements, preview["statements"]);
    statements.as_array().unwrap().iter().map(|it| (it["account"].as_str().unwrap().into(), it.clone())).collect()
}

/// The lines that are not zero, in cents.
fn billed(statement: &Value, corrections: bool) -> BTreeMap<(&str, &str), i64> {
    let lines = statement["lines"].as_array().unwrap().iter().filter(|line| line["correction"] == corrections);
    let lines =
        lines.map(|line| ((line["kind"].as_str().unwrap(), line["name"].as_str().unwrap()), in_cents(&line["amount"])));
    lines.filter(|(_, cents)| *cents != 0).collect()
}

fn expected(lines: &Lines) -> BTreeMap<(&str, &str), i64> {
    lines.iter().map(|(line, amount)| (*line, cents(*amount))).filter(|(_, cents)| *cents != 0).collect()
}

#[test]
fn the_statements_of_october_2025_equal_an_independent_calculation() {
    let community = Community::init("--members 55 --reading-deadline 1000 --simulated-clock '2025-10-01 08:00'");
    let _node = community.start();
    live_the_month(&community);

    let early = community.json("treasurer preview --month 2025-10");
    let gap_json = json!({
        "connection": "home-9", "account": "home-9", "start": "2025-10-25T22:00:00Z", "intervals": 100,
        "quality": "missing",
    });
    assert_eq!(
        (gap(), &early["gaps"], &early["unsettled_days"]),
        (2_400..2_500, &json!([gap_json]), &json!(["2025-10-26"]))
    );
    let close_early = format!("treasurer close {}", early["digest"].as_str().unwrap());
    community.run(&close_early).refused("unsettled");
    community.run("treasurer estimate").ok();
    community.run(&close_early).refused("stale_preview");

    let (october, reckoned) = (close(&community, "--month 2025-10"), reckon(first_known));
    assert!(
        october.keys().eq(reckoned.keys())
            && october.values().zip(1..).all(|(statement, number)| statement["number"] == number)
    );
    let accounts = community.json("manager accounts");
    for (account, (lines, alone)) in &reckoned {
        let statement = &october[account];
        assert_eq!(billed(statement, false), expected(lines), "{account}");
        assert_eq!(
            (in_cents(&statement["total"]), in_cents(&statement["supplier_only"])),
            (total(account, lines), cents(*alone)),
            "{account}"
        );
        let for_energy: i64 =
            expected(lines).iter().filter(|((_, charge), _)| charge.is_empty()).map(|(_, cents)| cents).sum();
        assert_eq!(in_cents(&statement["saved"]), cents(*alone) - for_energy, "{account}");
        assert_eq!(statement["estimated_intervals"], if account == "home-9" { 100 } else { 0 });
        let balance = &accounts.as_array().unwrap().iter().find(|it| it["id"] == *account).unwrap()["balance"];
        assert_near(
            balance.as_f64().unwrap(),
            if account == "home-2" { 50.0 } else { 0.0 } - statement["total"].as_f64().unwrap(),
            1e-9,
        );
    }
    bank::check_files(&community, &october);
    check_exports(&community);

    // The silent meter's readings turn up, and the wrong one is put right.
    send(
        &community,
        "meter",
        vec![readings("meter-9", gap(), |t| flow(9, t)), readings("meter-12", 1_014..1_015, |t| flow(12, t))],
    );
    community.run("treasurer estimate --through 2025-11-01").ok();
    let (november, mut touched) = (close(&community, "--through 2025-11-01"), 0);
    for (account, (lines, _)) in reckon(flow) {
        let differences: Lines =
            lines.into_iter().map(|(line, amount)| (line, amount - reckoned[&account].0[&line])).collect();
        assert_eq!(
            november.get(&account).map(|it| billed(it, true)).unwrap_or_default(),
            expected(&differences),
            "{account}"
        );
        touched += usize::from(!expected(&differences).is_empty());
    }
    assert!(touched > 2, "a correction also touches those who shared with that meter");
    assert_eq!(november["home-1"]["number"], october.len() + 1);
    check_as_members(&community, &october, &november);
    community.run("ledger export --out ledger").ok();
    let audited = community.json("audit ledger --member home-3 --from 2025-10-02 --to 2025-10-02");
    assert_eq!(audited["lines"][0], json!({"kind": "energy_sold", "name": "", "kwh": 2.0, "amount": 0.3}));
}

fn check_exports(community: &Community) {
    let postings = community.json("treasurer postings --from 2025-10-26 --to 2025-10-26");
    assert!(sum(&postings, "debit") > 100.0);
    assert_near(sum(&postings, "debit"), sum(&postings, "credit"), 1e-6);
    let csv = community.run("treasurer postings --member home-7 --to 2025-10-01").ok();
    assert!(csv.contains(",'=Membership,") && csv.contains(",'@dso,") && !csv.contains(",="), "{csv}");

    let allocation = community.json("treasurer allocation --from 2025-10-26 --to 2025-10-26");
    assert_eq!(allocation.as_array().unwrap().len(), 100 * HOMES);
    assert!(sum(&allocation, "shared_in_kwh") > 10.0);
    assert_near(sum(&allocation, "shared_in_kwh"), sum(&allocation, "shared_out_kwh"), 1e-6);
    assert_eq!(
        [&allocation[8]["start"], &allocation[12]["start"]],
        ["2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00"]
    );
}

/// Members check their own bills, and see nobody else's.
fn check_as_members(community: &Community, october: &BTreeMap<String, Value>, november: &BTreeMap<String, Value>) {
    assert_eq!(community.json("wallet statements --as home-5"), json!([october["home-5"], november["home-5"]]));
    assert_near(
        community.json("wallet balance --as home-2")["balance"].as_f64().unwrap(),
        -november["home-2"]["outstanding"].as_f64().unwrap(),
        1e-9,
    );
    community.run(&format!("explain {} --as home-5", october["home-9"]["number"])).exits(1);
    let explain = |statement: &Value, kind: &str, correction: bool, more: &str| {
        let line = statement["lines"]
            .as_array()
            .unwrap()
            .iter()
            .find(|line| line["kind"] == kind && line["correction"] == correction);
        community.json(&format!(
            "explain {} {} --as {} {more}",
            statement["number"],
            line.unwrap()["line"],
            statement["account"].as_str().unwrap()
        ))
    };
    let estimated = explain(&october["home-9"], "supplier_import", false, "--day 2025-10-26");
    assert_eq!(
        (&estimated["estimates"][0]["intervals"], estimated["intervals"].as_array().unwrap().len()),
        (&json!(100), 100)
    );
    assert_eq!(sum(&explain(&november["home-12"], "supplier_export", true, "")["readings"], "corrected"), 1.0);
    assert_eq!(
        explain(&october["home-1"], "energy_bought", false, "")["orders"][0]["counterparties"],
        json!(["home-3"])
    );

    community.run(&format!("receipt --as home-8 --statement {} --out mine", november["home-8"]["number"])).ok();
    let verified = community.json("verify mine");
    assert_eq!(verified["accounts"], json!(["home-8"]));
    assert_eq!(verified["statements"].as_array().unwrap().last().unwrap()["postings_add_up"], true);
    let mut receipt = std::fs::read(community.path("mine")).unwrap();
    assert!(!receipt.windows(8).any(|text| text == b"newcomer"), "a receipt names no other holder");
    let place = receipt.windows(6).rposition(|text| text == b"home-8").unwrap();
    receipt[place + 5] = b'9';
    std::fs::write(community.path("altered"), receipt).unwrap();
    assert!(community.run("verify altered").exits(6).contains("fails its proof"));
}
