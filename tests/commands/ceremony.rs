//! Parties who share nothing but public keys found a ledger, and others join it later.

use std::net::TcpListener;

use gridtally_node::config::TlsFiles;
use gridtally_tests::{Community, Process};
use serde_json::Value;

/// The first of three free ports, below those that outgoing connections get.
fn free_ports() -> u16 {
    let is_free = |first: &u16| (0..3).all(|next| TcpListener::bind(("127.0.0.1", first + next)).is_ok());
    std::iter::repeat_with(|| 10_000 + rand::random::<u16>() % 22_000).find(is_free).unwrap()
}

/// One party's machine, and the line that it sends to the others.
struct Party {
    machine: Community,
    peer: String,
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

impl Party {
    fn new() -> Self {
        let machine = Community::empty();
        let peer = text(&machine.json(&format!("node new --port {}", free_ports()))["peer"]).to_owned();
        Self { machine, peer }
    }

    fn key(&self) -> &str {
        &self.peer[..64]
    }

    fn account(&self, id: &str, roles: &str) -> String {
        format!("--account {id}={}:{roles}", text(&self.machine.json(&format!("wallet key new {id}"))["public_key"]))
    }

    fn receive(&self, file: &str, from: &Self) {
        std::fs::copy(from.machine.path(file), self.machine.path(file)).unwrap();
    }

    fn join(&self, peers: &[&Self]) -> Value {
        let peers: Vec<_> = peers.iter().map(|party| format!("--peer {}", party.peer)).collect();
        self.machine.json(&format!("node join genesis.pb {}", peers.join(" ")))
    }

    fn start(&self) -> Process {
        self.machine.start()
    }
}

fn yours(listed: &Value, name: &str) -> Vec<String> {
    listed.as_array().unwrap().iter().filter(|it| it["yours"] == true).map(|it| text(&it[name]).into()).collect()
}

#[test]
fn two_parties_found_a_ledger_and_a_third_is_restored_and_voted_in() {
    let (coop, dso, late) = (Party::new(), Party::new(), Party::new());
    let accounts = [coop.account("coop", "manager,governor"), dso.account("grid", "dso,governor")].join(" ");
    let create = format!("genesis create --validator coop={} --validator dso={} {accounts}", coop.peer, dso.key());
    let created = coop.machine.json(&create);
    assert_eq!(created["threshold"], 2);
    assert_eq!(std::fs::read_dir(coop.machine.path("community/keys")).unwrap().count(), 1, "it made others' keys");

    dso.receive("genesis.pb", &coop);
    let shown = dso.machine.json("genesis show genesis.pb");
    assert_eq!(shown["ledger_id"], created["ledger_id"]);
    assert_eq!([yours(&shown["validators"], "name"), yours(&shown["accounts"], "id")], [["dso"], ["grid"]]);
    for party in [&coop, &dso] {
        assert_eq!(party.join(&[&coop, &dso])["validator"], true);
        party.machine.run(&format!("node peer add {}", late.key())).ok();
    }
    let _founders = [coop.start(), dso.start()];
    let motion = coop.machine.json(&format!("governor propose add-validator {} --name late --wait 120", late.key()));
    assert_eq!(motion["passed"], false);

    coop.machine.run("ledger export --out backup").ok();
    ["genesis.pb", "backup"].into_iter().for_each(|file| late.receive(file, &coop));
    assert_eq!(late.join(&[&coop, &dso])["validator"], false);
    assert!(late.machine.json("ledger import backup")["height"].as_u64() >= motion["height"].as_u64());
    let _late = late.start();
    assert_eq!(dso.machine.json(&format!("governor approve {} --wait 120", motion["id"]))["passed"], true);
    // Three validators need all three votes.
    coop.machine.run("governor propose threshold 1 --wait 120").ok();
    assert_eq!(coop.machine.json("ledger info")["validators"].as_array().unwrap().len(), 3);
}

#[test]
fn a_slip_in_the_ceremony_is_named_and_changes_nothing() {
    let party = Party::new();
    let (machine, own) = (&party.machine, party.account("coop", "manager,governor"));
    let create = |flags: &str| machine.run(&format!("genesis create --validator coop={} {flags}", party.peer));
    let fails = |flags: &str, code, why: &str| {
        let said = create(flags).exits(code);
        assert!(said.contains(why) && !machine.path("genesis.pb").exists(), "{said}");
    };
    fails(&own.replace(",governor", ""), 1, "no account has the governor role");
    fails(&own.replace("governor", "mayor"), 2, "expected member, manager");
    fails(&format!("{own} --threshold 2"), 1, "governors");
    fails(&format!("{own} --validator again={}", party.key()), 1, "validator");
    create(&own).ok();
    assert!(create(&own).exits(1).contains("exists already"));

    assert!(
        machine.run(&format!("node join genesis.pb --expect {}", "0".repeat(64))).exits(6).contains("has the hash")
    );
    assert!(!machine.home(1).genesis_path().exists());
    party.join(&[]);
    create(&format!("{own} --name Other --out other.pb")).ok();
    assert!(machine.run("node join other.pb").exits(1).contains("belongs to another ledger"));
    assert!(machine.run("node new").exits(1).contains("already holds a node"));
    assert_eq!(machine.run("node id").ok().trim(), party.key());
}

#[test]
fn a_node_serves_a_certificate_that_its_operator_brings() {
    let (community, issuer) = (Community::init("--members 1"), Community::empty());
    issuer.run("node new --host node.example").ok();
    let (home, issued) = (community.home(1), |file: &str| issuer.path("community/tls").join(file));
    let mut config = home.config().unwrap();
    config.api.tls = Some(TlsFiles {
        certificate: issued("node.pem"),
        key: issued("node.key"),
        authority: Some(issued("ca.pem")),
        name: Some("node.example".into()),
    });
    home.write_config(&config).unwrap();

    let _node = community.start();
    community.run("node status").ok();
    assert!(community.run("node status --ca community/tls/ca.pem").exits(5).contains("UnknownIssuer"));
}
