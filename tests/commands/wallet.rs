//! A member's day with the wallet.

use std::os::unix::fs::PermissionsExt;

use gridtally_tests::{Community, Process, Ran};
use serde_json::json;

use crate::{MORNING, assert_near, sum};

#[test]
fn neighbours_trade_and_the_balance_follows() {
    let community = Community::init(MORNING);
    let _node = community.start();
    let watcher = Process::spawn(&mut community.command("wallet watch --after 0 --kind fill --json"));

    // The supplier pays 0.07 and charges 0.25, so these two can only trade with each other, at the seller's price.
    assert!(
        community
            .run("wallet sell 3 kW --from 10:00 --to 11am --price 10ct --as home-2")
            .ok()
            .contains("Nothing has traded")
    );
    assert!(
        community
            .run("wallet buy 2kWh --from 10:00 --for 1h --price 0,20")
            .ok()
            .contains("It bought 2 kWh for 0.20 EUR.")
    );
    assert!(watcher.next_line().contains(r#""kw":[2.0,2.0,2.0,2.0]"#));
    let trade = &community.json("wallet trades")[0];
    assert_eq!(
        [&trade["start"], &trade["counterparty"], &trade["price"]],
        [&json!("2025-06-17T08:00:00Z"), &json!("home-2"), &json!(0.1)]
    );
    assert_eq!(community.json("wallet prices --from 10:00 --for 15min")[0]["own"], 0.1);
    community.run("wallet cancel 1").refused("not_yours");
    community.run("wallet cancel 1 --as home-2").ok();
    let order = &community.json("wallet orders --as home-2")[0];
    assert_eq!((&order["status"], &order["sold_kwh"]), (&json!("cancelled"), &json!(2.0)));

    let id =
        &community.json("wallet propose sell 0,5 kW 1500Wh --with home-3 --from 14:00 --for 2h --price 0.15")["id"];
    assert_eq!(community.json("wallet orders --open --as home-3")[0]["status"], "proposed");
    community.run(&format!("wallet accept {id} --as home-3")).ok();
    assert_eq!(community.json("wallet balance --as home-3")["balance"], -0.3);
    assert_eq!(community.json("wallet balance")["balance"], 0.1);
}

#[test]
fn a_car_and_a_battery_take_the_cheap_hours_of_the_night_when_the_clocks_go_back() {
    let community = Community::init("--simulated-clock '2025-10-25 09:00'");
    let _node = community.start();
    community
        .run("supplier publish --from '2025-10-26 02:00+02:00' --to '2025-10-26 03:00' --import 0.02 0.03 --export 0")
        .ok();
    assert!(community.run("wallet charge 12kWh --by 02:30 --price 0.3").exits(2).contains("comes twice"));
    let car = &community.json("wallet charge '12 kWh by 07:00, at most 0.30' --power 11kW")["id"];
    community.run("wallet battery 4kWh --power 4kW --level 0% --efficiency 100% --from tomorrow --as home-2").ok();
    community.run("wallet fixed 400W --from 18:00 --to 20:00 --every weekend --as home-3").ok();
    community.run("manager advance-clock --to 12:00").ok();

    let trades = community.json(&format!("wallet trades --order {car}"));
    assert_near(sum(&trades, "kwh"), 12.0, 1e-5);
    assert_near(sum(&trades, "cost"), 11.0 * 0.02 + 0.03, 1e-4);
    assert_eq!(trades[0]["start"], "2025-10-26T00:00:00Z");
    assert_eq!(community.json("wallet prices --from tomorrow").as_array().unwrap().len(), 100);
    assert!(community.json("wallet balance --as home-2")["balance"].as_f64().unwrap() >= 4.0 * (0.07 - 0.02) - 1e-4);
    assert_near(sum(&community.json("wallet trades --from tomorrow --as home-3"), "kwh"), 0.8, 1e-5);
}

#[test]
fn a_refusal_names_its_code_and_changes_nothing() {
    let community = Community::init(MORNING);
    let _node = community.start();
    for (line, code) in [
        ("wallet buy 1kW --from 09:00 --for 1h --price 0.3", "gate_closed"),
        ("wallet buy 18kW --for 1h --price 0.3", "connection_limit"),
        ("wallet buy 17kW --for 8h --price 30", "credit_limit"),
        ("wallet buy 1kW --for 1h --price 0.3 --connection home-2", "not_yours"),
        ("wallet buy 1kW --from 2025-07-17 --price 0.3", "too_early"),
        ("wallet cancel 7", "not_found"),
        ("supplier standing --import 0.3 --export 0.1 --as home-1", "wrong_role"),
        ("supplier standing --import 0.1 --export 0.3", "invalid_value"),
    ] {
        assert_eq!(community.run(&format!("{line} --json")).json(3)["error"]["code"], code, "{line}");
    }
    assert_eq!(community.run("treasurer postings --as home-1 --json").json(3)["error"]["code"], "denied");
    community.run("ledger export --out ledger").ok();
    assert_eq!(community.json("audit ledger")["transactions"], 0);
}

#[test]
fn a_new_member_joins_from_elsewhere_and_believes_only_its_own_ledger() {
    let (community, stranger) = (Community::init(MORNING), Community::init(MORNING));
    let node = Process::spawn(&mut community.command("node run --json"));
    let url = serde_json::from_str::<serde_json::Value>(&node.next_line()).unwrap()["url"].to_string().replace('"', "");
    let with = |passphrase: &str, line: &str| {
        Ran::of(community.command(&format!("{line} --dir mine --json")).env("GRIDTALLY_PASSPHRASE", passphrase))
    };

    let key = with("sun", "wallet key new flat-4 --passphrase").json(0)["public_key"].to_string().replace('"', "");
    assert_eq!(community.path("mine/keys/flat-4.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    with("sun", "wallet key new flat-4").exits(1);
    let join = |genesis: &std::path::Path| {
        with("", &format!("wallet join '{}' --node {url} --ca community/tls/ca.pem", genesis.display()))
    };
    join(&stranger.home(1).genesis_path()).exits(6);
    join(&community.home(1).genesis_path()).ok();
    assert_eq!(with("sun", "wallet balance").json(3)["error"]["code"], "denied");

    community.run(&format!("manager admit flat-4 {key}")).ok();
    community.run("dso connect c4 --limit 9kW").ok();
    community.run("manager assign c4 flat-4").ok();
    assert!(with("moon", "wallet balance").exits(1).contains("the passphrase is wrong"));
    std::fs::copy(community.path("mine/keys/flat-4.key"), community.path("old.key")).unwrap();
    let rotated = with("sun", "wallet key rotate").json(0);
    assert!(rotated["public_key"] != key && rotated["encrypted"] == true);
    with("sun", "wallet buy 1kW --for 1h --price 0.3").ok();
    with("sun", "wallet balance --key old.key").exits(3);
}
