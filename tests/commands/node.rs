//! Starting, stopping and killing a node.

use gridtally_tests::{Community, Process};

use crate::MORNING;

#[test]
fn a_new_community_runs_stops_on_sigterm_and_survives_a_kill() {
    let community = Community::init("");
    assert!(community.run("node status").exits(5).contains("gridtally node run"));
    let node = community.start();
    community.run("wallet buy 1kW --from tomorrow --price 0.01 --label first").ok();
    assert!(community.run("node run").exits(1).starts_with("error: "));
    node.terminate();

    let node = community.start();
    community.run("wallet buy 1kW --from tomorrow --price 0.01 --label second").ok();
    drop(node);
    community.run("ledger export --out stopped").ok();
    assert_eq!(community.json("audit stopped")["transactions"], 2);

    let _node = community.start();
    let orders = community.json("wallet orders");
    assert_eq!([&orders[0]["label"], &orders[1]["label"]], ["first", "second"]);
    community.run("ledger export --out running").ok();
    assert_eq!(community.json("audit running")["transactions"], 2);
}

#[test]
fn without_a_quorum_an_order_is_pending_and_later_takes_effect_once() {
    let community = Community::init(&format!("--validators 4 {MORNING}"));
    let first = community.start();
    let pending = community.run("wallet buy 1kW --from tomorrow --price 0.30 --wait 1 --json").json(4);
    let answer = format!("wallet answer {}", pending["error"]["transaction"].as_str().unwrap());
    community.run(&answer).exits(4);

    let _others = [2, 3].map(|validator| community.start_validator(validator));
    let watcher = Process::spawn(&mut community.command("wallet watch --after 0 --kind verdict --count 1 --json"));
    assert!(watcher.next_line().contains(r#""state":"applied""#));
    assert_eq!(community.json(&answer)["id"], 1);
    assert_eq!(community.json("wallet orders").as_array().unwrap().len(), 1);
    first.terminate();
}

#[test]
fn one_process_runs_a_whole_testnet_and_a_receipt_outlasts_a_validator() {
    let community = Community::init(&format!("--validators 4 {MORNING}"));
    let nodes = Process::spawn(&mut community.command("node run --all"));
    (0..4).for_each(|_| drop(nodes.next_line()));
    community.run("wallet sell 1kW --from tomorrow --price 0.30").ok();
    community.run("governor propose remove-validator validator-4").ok();
    community.run("wallet cancel 1").ok();
    community.run("receipt").ok();
    assert_eq!(community.json("node status")["state"], "ready");
    nodes.terminate();

    let verified = community.json("verify receipt.pb");
    assert_eq!((&verified["validator_changes"], &verified["accounts"][0]), (&1.into(), &"home-1".into()));
    let stranger = Community::init("");
    let verify = format!("verify receipt.pb --genesis '{}'", stranger.home(1).genesis_path().display());
    assert!(community.run(&verify).exits(6).contains("another ledger"));
}
