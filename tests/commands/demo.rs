//! The main job, from signed orders to an audited day.

use gridtally_tests::{Community, shared};
use serde_json::Value;

use crate::{assert_near, sum};

/// Runs the demo, and checks what holds for any case: one state, books that balance, and an export that passes.
fn demo(flags: &str, validators: usize) -> (Community, Value) {
    let community = Community::empty();
    let summary = community.json(&format!("demo --dir community --validators {validators} {flags}"));
    let hashes = summary["state_hashes"].as_array().unwrap();
    assert_eq!(hashes, &vec![hashes[0].clone(); validators]);
    let micro = |balance: &Value| (balance.as_f64().unwrap() * 1e6).round() as i64;
    assert_eq!(summary["balances"].as_object().unwrap().values().map(micro).sum::<i64>(), 0);

    let last = community.home(validators);
    community.run(&format!("ledger export --dir '{}' --out ledger", last.path().display())).ok();
    let audit = community.json(&format!("audit ledger --resolve --genesis {}", summary["ledger_id"].as_str().unwrap()));
    assert_eq!((&audit["height"], &audit["state_hash"]), (&summary["height"], &hashes[0]));
    assert_eq!((&audit["auctions_resolved"], &audit["auctions_given_up"]), (&audit["auctions"], &0.into()));
    (community, summary)
}

#[test]
fn the_neighbourhood_settles_and_any_damage_to_its_export_is_found() {
    let (community, summary) = demo("", 1);
    assert_eq!((&summary["members"], &summary["orders"], &summary["violations"]), (&55.into(), &107.into(), &0.into()));
    assert!(summary["local_kwh"].as_f64().unwrap() > 50.0 && summary["balances"]["@dso"].as_f64().unwrap() > 0.0);

    let trades = community.json("audit ledger --list trades --member home-1");
    assert!(trades.as_array().unwrap().iter().all(|trade| trade["account"] == "home-1") && sum(&trades, "kwh") > 1.0);
    assert_eq!(community.json("audit ledger --member home-1")["total"], summary["balances"]["home-1"]);
    community.run(&format!("audit ledger --auction {} --out day.json", trades[0]["auction"])).ok();
    assert_eq!(community.json("clear day.json")["welfare"], summary["welfare"]);

    let export = std::fs::read(community.path("ledger")).unwrap();
    let mut flipped = export.clone();
    flipped[export.len() / 2] ^= 1;
    for damaged in [&flipped, &export[..export.len() - 60]] {
        std::fs::write(community.path("damaged"), damaged).unwrap();
        let error = &community.run("audit damaged --json").json(6)["error"];
        assert!(error["height"].as_u64().unwrap() > 0, "{error}");
    }
    assert!(community.run(&format!("audit ledger --genesis {}", "0".repeat(64))).exits(6).contains("block 0"));
    assert!(community.run("demo --dir community").exits(1).contains("already holds a community"));
}

#[test]
fn four_validators_agree_and_flex_cures_what_cars_and_roofs_would_break() {
    let (community, summary) = demo("--design flex", 4);
    assert!(summary["status"] == "violated" && summary["violations"] == 0, "{summary}");
    let activations = community.json("audit ledger --list activations");
    let towards = |row: &Value| if row["direction"] == "up" { -1.0 } else { 1.0 };
    let rows = activations.as_array().unwrap().iter();
    let given = rows.map(|row| (towards(row) * row["change_kw"].as_f64().unwrap()).max(0.0) / 4.0);
    assert_near(given.sum(), summary["flex_kwh"].as_f64().unwrap(), 1e-3);
}

/// Three hours, with the parts of the case format that the ledger spells in another way.
const ASSORTED: &str = r#"{
    "interval_minutes": 60, "intervals": 3,
    "network": {"kind": "dc", "nominal_v": 350, "min_pu": 0.9, "max_pu": 1.1, "lines": [
        {"from": "s", "to": "a", "r_ohm": 0.1}, {"from": "a", "to": "b", "r_ohm": 0.2, "limit_a": 20}]},
    "supply": {"bus": "s", "import_price": [0.3, 0.1, 0.2], "export_price": 0.05, "import_limit_kw": [9, 6, 9], "voltage_pu": 1},
    "orders": [
        {"id": "home", "kind": "fixed", "bus": "a", "kw": [1, 2, 1]},
        {"id": "shop", "kind": "fixed", "bus": "b", "kw": 0.5, "background": true},
        {"id": "roof", "kind": "sell", "bus": "a", "max_kw": [3, 0, 0], "price": 0},
        {"id": "car", "kind": "ev", "bus": "b", "max_kw": 11, "arrive": 1, "depart": 3, "energy_kwh": 8, "price": 0.4},
        {"id": "store", "kind": "battery", "bus": "b", "capacity_kwh": 4, "max_charge_kw": 2, "max_discharge_kw": 2, "soc_start": 0.5}
    ]}"#;

#[test]
fn the_day_ahead_auction_is_the_case_that_clear_solves() {
    let case = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&case, ASSORTED).unwrap();
    for design in ["nodal", "peer", "community"] {
        let flags = format!("'{}' --design {design}", case.path().display());
        let (community, summary) = demo(&format!("--case {flags}"), 1);
        assert_near(
            summary["welfare"].as_f64().unwrap(),
            community.json(&format!("clear {flags}"))["welfare"].as_f64().unwrap(),
            1e-5,
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_european_feeder_settles_with_one_validator_and_with_four() {
    let expected: Value =
        serde_json::from_slice(&std::fs::read(shared("cases/expected/eulv-dc.json")).unwrap()).unwrap();
    for validators in [1, 4] {
        let (_, summary) = demo(&format!("--case '{}'", shared("cases/eulv-dc.json").display()), validators);
        assert_eq!((&summary["members"], &summary["status"]), (&55.into(), &"cleared".into()));
        assert_near(summary["welfare"].as_f64().unwrap(), expected["welfare"].as_f64().unwrap(), 1e-3);
    }
}
