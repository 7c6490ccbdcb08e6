//! Networks, prices and readings on their way from files to the ledger.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use gridtally_tests::{Community, Process, shared};
use serde_json::{Value, json};

use crate::assert_near;

/// The morning after the clocks went back.
const AUTUMN: &str = "--simulated-clock '2024-10-27 09:00' --members 1";

fn sample(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("formats/tests/samples").join(name)).unwrap()
}

fn with_samples(community: Community, names: &[&str]) -> Community {
    names.iter().for_each(|name| fs::write(community.path(name), sample(name)).unwrap());
    community
}

fn balance(community: &Community) -> Value {
    let mut balance = community.json("wallet balance");
    balance.as_object_mut().unwrap().remove("height");
    balance
}

#[test]
fn readings_are_billed_once_at_the_published_prices() {
    let community = with_samples(Community::init(AUTUMN), &["smard.csv", "fluvius.csv", "agile.csv"]);
    let _node = community.start();
    assert!(community.run("prices publish agile.csv").exits(1).contains("--exchange-rate"));
    assert_eq!(community.json("prices publish smard.csv --series DE-LU --import-markup 0.1")["intervals"], 16);
    community.run("prices publish smard.csv --series NL").refused("firm");

    let before = balance(&community);
    assert!(community.run("meters submit fluvius.csv").exits(1).contains("--as-meter"));
    let sent = community.json("meters submit fluvius.csv --as-meter meter-1");
    assert_eq!((&sent["readings"], &sent["provisional"], &sent["import_wh"]), (&json!(2), &json!(1), &json!(1350)));
    let once = balance(&community);
    // 1.25 kWh in the first 02:45 at 0.182, and a net 0.093 kWh in the second 02:00 at 0.180.
    assert_near(
        before["balance"].as_f64().unwrap() - once["balance"].as_f64().unwrap(),
        1.25 * 0.182 + 0.093 * 0.18,
        1e-3,
    );
    community.run("meters submit fluvius.csv --as-meter meter-1").ok();
    assert_eq!(balance(&community), once);
}

#[test]
fn a_file_with_one_fault_submits_nothing() {
    let community = Community::init(AUTUMN);
    let _node = community.start();
    let height = || community.json("node status")["height"].clone();
    community.run("manager advance-clock --to 10:00").ok();
    let before = height();
    for (last, words) in [("x", "not a number"), ("9000", "far more than the connection can carry")] {
        let rows = format!("start,import_kwh\n2024-10-27T05:00Z,2\n2024-10-27T05:15Z,1\n2024-10-27T06:00Z,{last}\n");
        fs::write(community.path("meter.csv"), rows).unwrap();
        assert!(community.run("meters submit meter.csv --meter meter-1").exits(1).contains(words));
    }
    fs::write(community.path("sensor.csv"), sample("home-assistant.csv").replace("01-13T10", "10-27T05")).unwrap();
    assert!(community.run("meters submit sensor.csv --meter meter-1").exits(1).contains("guess"));
    assert_eq!(height(), before);
    assert_eq!(
        community.json("meters submit sensor.csv --meter meter-1 --import grid_import --unit kwh")["import_wh"],
        500
    );
}

#[test]
fn a_port_s_readings_are_committed_while_it_is_still_open() {
    let community = Community::init(AUTUMN);
    let _node = community.start();
    let (port, mut meter) = io::pipe().unwrap();
    let mut agent = Process::spawn(community.command("meters submit - --as-meter meter-1 --json").stdin(port));
    let telegrams = sample("p1.txt");
    let (three, fourth) = telegrams.split_at(telegrams.rfind('/').unwrap());
    for (part, import_wh) in [(three, 300), (fourth, 150)] {
        meter.write_all(part.as_bytes()).unwrap();
        assert_eq!(serde_json::from_str::<Value>(&agent.next_line()).unwrap()["import_wh"], import_wh);
    }
    drop(meter);
    assert!(agent.wait().success());
}

#[test]
fn a_spreadsheet_of_lines_becomes_a_case_and_the_ledger_s_network() {
    let community = with_samples(Community::init(AUTUMN), &["lines.csv"]);
    community.run("grid import lines.csv --nominal-v 400 --output feeder.json").ok();
    let flow = community.json("grid flow lines.csv --nominal-v 400");
    assert_eq!(community.json("grid flow feeder.json")["voltages_v"], flow["voltages_v"]);
    assert_eq!(flow["violations"][0]["element"], "line a to b");

    let _node = community.start();
    community.run("grid import lines.csv --nominal-v 400 --ledger").refused("invalid_network");
    community.run("grid import lines.csv --nominal-v 400 --ledger --move home-1=b").ok();
    assert_eq!(community.json("dso network")["substation"]["bus"], "substation");
}

#[test]
#[ignore = "needs ../shared"]
fn the_european_feeder_goes_from_opendss_to_a_settled_day() {
    let (community, master) = (Community::empty(), shared("data/ieee-eulv/opendss/Master.dss"));
    let case =
        community.json(&format!("grid import '{}' --start 2025-06-18T00:00+02:00 -o eulv.json", master.display()));
    assert_eq!(
        (&case["kind"], &case["orders"], &case["intervals"]),
        (&json!("ac_three_phase"), &json!(55), &json!(96))
    );
    assert!(community.run("demo --case eulv.json").ok().contains("Audit       passed"));
}
