//! The files that leave the treasurer's desk: statements, and SEPA.

use std::collections::BTreeMap;
use std::process::Command;

use gridtally_tests::{Community, Ran, shared};
use serde_json::Value;

use super::in_cents;

/// As a Dutch Excel saves it. home-10 has no IBAN, home-11 no mandate, and the newcomer is not listed yet.
fn members_file() -> String {
    let mut file = "\u{feff}Account;Name;Address;IBAN;BIC;Mandate;Mandate date;Creditor ID\r\n\
        community;Coöperatie Zon & Wind;Molenweg 1, Voorbeeld;NL91 ABNA 0417 1643 00;ABNANL2A;;;DE98ZZZ09999999999\r\n"
        .to_owned();
    for home in 1..=55 {
        let iban = if home == 10 { "" } else { "DE89370400440532013000" };
        let mandate = if home == 11 { ";".into() } else { format!("M-{home};{}-3-2025", 1 + home % 28) };
        let bic = if home % 2 == 0 { "COBADEFFXXX" } else { "" };
        file += &format!("home-{home};Café Łąka <{home}>;Molenweg {home}, Voorbeeld;{iban};{bic};{mandate};\r\n");
    }
    file
}

/// The text of each element of a name.
fn elements<'a>(xml: &'a str, name: &str) -> Vec<&'a str> {
    let lines =
        xml.lines().filter(|line| line.trim_start().strip_prefix('<').is_some_and(|rest| rest.starts_with(name)));
    lines.filter_map(|line| line.split(['<', '>']).nth(2)).collect()
}

pub(super) fn check_files(community: &Community, statements: &BTreeMap<String, Value>) {
    std::fs::write(community.path("members.csv"), members_file()).unwrap();
    let read = |path: &str| std::fs::read_to_string(community.path(path)).unwrap();
    community.run("treasurer statements --members members.csv --out october").ok();
    for (account, statement) in statements {
        let csv = read(&format!("october/statement-{}-{account}.csv", statement["number"]));
        let amounts = csv.lines().skip(1).map(|line| in_cents(&line.rsplit(',').nth(2).unwrap().parse().unwrap()));
        assert_eq!(amounts.sum::<i64>(), in_cents(&statement["total"]), "{csv}");
    }

    let sepa = community.json("treasurer sepa --members members.csv --out october");
    let by_hand: Vec<_> =
        sepa["by_hand"].as_array().unwrap().iter().map(|row| row["account"].as_str().unwrap()).collect();
    assert_eq!(by_hand, ["home-10", "home-11", "newcomer"]);
    let totals = || {
        statements
            .iter()
            .filter(|(account, _)| !by_hand.contains(&account.as_str()))
            .map(|(_, it)| in_cents(&it["total"]))
    };
    let xml = read(sepa["direct_debits"]["file"].as_str().unwrap());
    let amounts =
        |name| elements(&xml, name).iter().map(|amount| in_cents(&amount.parse().unwrap())).collect::<Vec<_>>();
    assert_eq!(amounts("InstdAmt"), totals().filter(|total| *total > 0).collect::<Vec<_>>());
    assert_eq!(amounts("CtrlSum"), [totals().filter(|total| *total > 0).sum::<i64>(); 2]);
    assert_eq!(elements(&xml, "Nm")[1..3], ["Cooperatie Zon + Wind", "Cafe Laka 1"]);

    let files = ["direct_debits", "credit_transfers"].map(|kind| sepa[kind]["file"].as_str().unwrap_or_default());
    let record = || community.json(&format!("treasurer record {}", files.join(" ")));
    assert_eq!([&record()["recorded"], &record()["recorded_before"]], [totals().count(); 2]);
    assert_eq!(community.json("wallet balance")["balance"], 0.0);
    let never_paid = community.run("treasurer payment returned home-1 1,50 --reference 'statement 99'").exits(1);
    assert!(never_paid.contains("has paid 0.00 EUR"), "{never_paid}");
    let debits = read("october/period-1-direct-debits.xml");
    let [one, other] = [0, 1].map(|at| format!(">{}<", elements(&debits, "EndToEndId")[at]));
    let swapped = debits.replace(&one, "\0").replace(&other, &one).replace('\0', &other);
    std::fs::write(community.path("other.xml"), swapped).unwrap();
    assert!(community.run("treasurer record other.xml").exits(1).contains("and the file says"));
    assert!(community.run("treasurer postings --out members.csv").exits(1).contains("left as it is"));
    assert_eq!(read("members.csv"), members_file());
    community.run("treasurer preview --month 2025-10").refused("firm");
    community.run("treasurer payment returned home-1 1,50 --reference 'statement 1'").ok();
    assert_eq!(community.json("wallet balance")["balance"], -1.5);
}

#[test]
#[ignore = "needs ../shared, xmllint and pdftotext"]
fn bank_files_pass_their_schemas_and_a_pdf_reads_back() {
    let community = Community::init("--members 4 --simulated-clock '2025-10-01 08:00'");
    let _node = community.start();
    std::fs::write(community.path("members.csv"), members_file()).unwrap();
    community.run("manager advance-clock --to tomorrow").ok();
    for (home, flow) in (1..).zip(["import 4", "import 3", "export 2", "export 1"]) {
        community.run(&format!("meter report meter-{home} --{flow}")).ok();
    }
    community.run("treasurer estimate --through yesterday").ok();
    super::close(&community, "--through yesterday");

    for (year, schemas) in [(2009, ["008.001.02", "001.001.03"]), (2019, ["008.001.08", "001.001.09"])] {
        let sepa = community.json(&format!("treasurer sepa --members members.csv --out bank --schemas {year}"));
        // 3 kWh are shared at 0.16, and 4 kWh bought at 0.25.
        for ((kind, sum), schema) in [("direct_debits", 1.48), ("credit_transfers", 0.48)].into_iter().zip(schemas) {
            assert_eq!((&sepa[kind]["count"], &sepa[kind]["sum"]), (&2.into(), &sum.into()));
            let (schema, file) =
                (shared(&format!("data/schemas/iso20022/pain.{schema}.xsd")), sepa[kind]["file"].as_str().unwrap());
            Ran::of(
                Command::new("xmllint").args(["--noout", "--nonet", "--schema"]).arg(schema).arg(community.path(file)),
            )
            .ok();
        }
    }
    community.run("treasurer record bank/period-1-direct-debits.xml bank/period-1-credit-transfers.xml").ok();
    assert!(community.json("manager accounts").as_array().unwrap().iter().all(|account| account["balance"] == 0.0));
    community.run("treasurer statements --members members.csv --out bank").ok();
    let text =
        Ran::of(Command::new("pdftotext").arg("-layout").arg(community.path("bank/statement-1-home-1.pdf")).arg("-"))
            .ok();
    for expected in ["Coöperatie Zon & Wind", "Café Łąka <1>", "0.84 EUR", "you saved 0.16 EUR"] {
        assert!(text.split_whitespace().collect::<Vec<_>>().join(" ").contains(expected), "{expected} in {text}");
    }
}
