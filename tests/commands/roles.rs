//! The grid operator, the meter agent and the governors at work.

use gridtally_tests::Community;
use serde_json::json;

use crate::{MORNING, assert_near, sum};

const FEEDER: &str = r#"{
    "interval_minutes": 15, "intervals": 1, "orders": [],
    "network": {"kind": "ac_three_phase", "nominal_v": 400, "min_pu": 0.9, "max_pu": 1.1, "lines": [
        {"from": "s", "to": "a", "r_ohm": 0.02, "x_ohm": 0.01, "r0_ohm": 0.06, "x0_ohm": 0.03, "limit_a": 20}]},
    "supply": {"bus": "s", "import_price": 0.3, "export_price": 0.1, "voltage_pu": 1}}"#;

#[test]
fn a_full_phase_is_priced_and_explained() {
    let community = Community::init(&format!("{MORNING} --members 1 --reading-deadline 1"));
    let _node = community.start();
    std::fs::write(community.path("feeder.json"), FEEDER).unwrap();
    community.run("dso network feeder.json").refused("invalid_network");
    community.run("dso network feeder.json --move home-1=a").ok();
    assert_eq!(community.json("dso network")["kind"], "ac_three_phase");

    // 20 A on one phase is some 4.6 kW.
    community.run("wallet buy 7kW --from 10:00 --for 1h --price 0.40 --phase L2").ok();
    assert_near(sum(&community.json("wallet trades"), "kwh"), 4.6, 0.05);
    assert_near(sum(&community.json("dso charges")["days"], "amount"), 4.6 * 0.15, 0.01);
    community.run("manager advance-clock --to 'tomorrow 02:00'").ok();
    community.close_period("--through yesterday");

    let explained = community.json("explain 1 2 --day 2025-06-17");
    assert_eq!(
        (&explained["kind"], &explained["orders"][0]["id"], &explained["limits"][0]["intervals"]),
        (&json!("network_charge"), &json!(1), &json!(4))
    );
    assert_near(sum(&explained["price_parts"], "price"), 0.40, 1e-4);
    assert!(community.run("explain 1 2").ok().contains("phase b"));
}

#[test]
fn the_grid_operator_sees_a_violation_and_cures_it_with_flex() {
    let community = Community::init(&format!("{MORNING} --members 1"));
    let _node = community.start();
    community.run("dso connect bakery --limit 50kW").ok();
    community.run("dso forecast bakery 12kW --from 17:00 --for 1h").ok();
    community.run("dso limits --import 10kW --from 17:00 --to 21:00").ok();
    community.run("wallet fixed 1kW --from 17:00 --for 1h").ok();
    assert_near(sum(&community.json("dso violations"), "excess"), 4.0 * 3.0, 1e-2);

    community.run("wallet flex up 5kW --from 17:00 --to 20:00 --price 0.20 --standby 1ct").ok();
    assert_eq!(community.json("dso flex list")["offers"][0]["status"], "open");
    assert!(community.run("dso flex reserve --all").ok().contains("0.15 EUR"));
    community.run("dso flex request up 2kW --from 19:00 --for 30min").ok();
    community.run("manager advance-clock --to 'tomorrow 00:00'").ok();
    assert_eq!(community.json("dso violations --from yesterday"), json!([]));
    assert_near(sum(&community.json("dso flex activations --from yesterday"), "kw"), -4.0 * 3.0 - 2.0 * 2.0, 1e-2);

    // Its position was to draw 1 kW, so feeding in 2 kW delivers all that the violation asked.
    community.run("meter report meter-1 --from 'yesterday 17:00' --export 500Wh 500Wh 0,5kWh 0.5").ok();
    community.run("treasurer estimate --through yesterday").ok();
    community.close_period("--through yesterday");
    let lines = community.json("explain")["lines"].as_array().unwrap().clone();
    let delivery = lines.iter().find(|line| line["kind"] == "flex_delivery").unwrap();
    assert_eq!(delivery["amount"], -0.6);
    assert_near(
        sum(&community.json(&format!("explain 1 {}", delivery["line"]))["activations"], "delivered_kwh"),
        3.0,
        1e-2,
    );
}

#[test]
fn two_governors_of_two_change_the_rules() {
    let community = Community::init(MORNING);
    let _node = community.start();
    community.run("governor propose roles home-1 member,governor").ok();
    community.run("governor propose threshold 2").ok();
    let motion = community.json("governor propose rules --design peer --trade-size 100Wh");
    assert_eq!((&motion["passed"], &community.json("governor motions")[0]["id"]), (&json!(false), &motion["id"]));
    assert_eq!(community.json("ledger info")["rules"]["design"], "nodal");
    assert_eq!(community.json(&format!("governor approve {} --as home-1", motion["id"]))["passed"], true);
    assert_eq!(community.json("ledger info")["rules"]["design"], "peer");
    for proposal in ["calendar", "clearing-version 2 --from-height 1000"] {
        assert_eq!(community.json(&format!("governor propose {proposal}"))["passed"], false);
    }

    community.run("wallet sell 2kW --from 10:00 --for 1h --price 0.10 --only-with home-1 --as home-2").ok();
    community.run("wallet buy 2kW --from 10:00 --for 1h --price 0.20 --as home-3").ok();
    community.run("wallet buy 2kW --from 10:00 --for 1h --price 0.20").ok();
    assert_eq!(community.json("wallet trades --as home-3"), json!([]));
    assert_near(sum(&community.json("wallet trades"), "kwh"), 2.0, 1e-6);
}

#[test]
fn slips_of_unit_time_or_path_are_caught_before_they_cost_anything() {
    let community = Community::init(MORNING);
    let node = community.start();
    std::fs::write(community.path("cents.toml"), "community_price = 19").unwrap();
    for line in [
        "supplier publish --from tomorrow --import 25 --export 7",
        "supplier standing --import 25 --export 7",
        "manager tariff cents.toml --from 2025-06-17",
    ] {
        assert!(community.run(line).exits(2).contains("write cents as 25ct"), "{line}");
    }
    assert!(community.run("wallet buy 2kW --from 20:00 --to 18:00 --price 0.30").exits(2).contains("swapped"));
    community.run("wallet buy 2kW --from 20:00 --to 07:00 --price 0.30").ok();
    let key = std::fs::read_to_string(community.path("community/keys/home-1.key")).unwrap();
    std::fs::write(community.path("community/bare.key"), key.replace("version = 1", "")).unwrap();
    for file in
        ["keys/home-1.key", "bare.key", "node.toml", "genesis.pb", "tls/node.key", "data/blocks.log", "data/state/db"]
    {
        assert!(community.run(&format!("receipt --out community/{file}")).exits(1).contains("left as it is"));
    }

    community.run("ledger export --out backup").ok();
    node.terminate();
    std::fs::remove_dir_all(community.path("community/data")).unwrap();
    assert!(community.run("ledger export --out backup").exits(1).contains("has no blocks"));
    std::fs::remove_file(community.path("community/node.toml")).unwrap();
    assert!(community.run("ledger export --out other").exits(1).contains("holds no node"));
    assert!(community.json("audit backup")["transactions"].as_u64() > Some(0));
}

#[test]
fn a_move_recorded_after_the_close_is_billed_with_vat() {
    let community = Community::init(&format!("{MORNING} --members 1"));
    let _node = community.start();
    let close = || {
        community.run("treasurer estimate --through yesterday").ok();
        community.close_period("--through yesterday")["statements"].as_array().unwrap().clone()
    };
    community.run("supplier standing --import 30ct --export 5ct --from 10:00").ok();
    community.run("manager advance-clock --to 'tomorrow 02:00'").ok();
    community.run("meter report meter-1 --from 'yesterday 17:00' --import 2kWh 2kWh 2kWh 4kWh").ok();
    close();
    community.run("treasurer preview --through yesterday").refused("firm");
    community.run("treasurer preview --month 2030-01").refused("too_large");

    let key = community.json("wallet key new tenant")["public_key"].as_str().unwrap().to_owned();
    community.run(&format!("manager admit tenant {key} --vat 21%")).ok();
    community.run("manager assign home-1 tenant --from 'yesterday 12:00'").ok();
    community.run("manager advance-clock --to 'tomorrow 02:00'").ok();
    let statements = close();
    let of = |account: &str| statements.iter().find(|statement| statement["account"] == account).unwrap();
    assert_eq!((&of("home-1")["total"], &of("tenant")["total"]), (&json!(-3.0), &json!(3.63)));
}

#[test]
fn a_new_meter_is_read_by_its_installer_if_that_may_read_meters() {
    let community = Community::init(&format!("{MORNING} --members 2"));
    let _node = community.start();
    community.run("dso install-meter first --at home-1").ok();
    community.run("governor propose roles dso dso,meter").ok();
    community.run("dso install-meter second --at home-2").ok();
    let connections = community.json("dso connections");
    let agent = |n: usize| connections[n]["meters"].as_array().unwrap().last().unwrap()["agent"].clone();
    assert_eq!([agent(0), agent(1)], ["meter", "dso"]);
}

#[test]
fn a_tariff_in_another_code_page_is_warned_of_or_read_as_told() {
    let community = Community::init(MORNING);
    let _node = community.start();
    std::fs::write(community.path("t.toml"), b"[[charge]]\nname = 'Op\xb3ata'\nper_day = 0.10").unwrap();
    let guessed = community.run("manager tariff t.toml --from tomorrow");
    assert!(guessed.code == Some(0) && guessed.stderr.contains("t.toml:2: "), "{guessed:?}");
    community.run("manager tariff t.toml --from tomorrow --encoding windows-1250").ok();
    assert_eq!(community.json("manager tariff --on tomorrow")["charge"][0]["name"], "Opłata");
}
