//! What earlier releases wrote still opens whole, and what a later one writes is refused and left alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use gridtally_node::audit::{Audit, Options};
use gridtally_proto::v1 as pb;
use gridtally_tests::{Community, Ran, repository};
use prost::Message;
use serde_json::Value;

/// Each release with the field number of its last kind of record. The first is 3.
const RELEASES: [(&str, u32); 1] = [("0.1.0", 27)];

fn files_below(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        let name = PathBuf::from(path.file_name().unwrap());
        if path.is_dir() {
            files.extend(files_below(&path).into_iter().map(|(below, bytes)| (name.join(below), bytes)));
        } else {
            files.insert(name, fs::read(&path).unwrap());
        }
    }
    files
}

/// A copy of a release's files, with its node moved to free ports.
fn copy_of(release: &str) -> Community {
    let copy = Community::empty();
    for (name, bytes) in files_below(&repository("tests/released").join(release)) {
        fs::create_dir_all(copy.path(&name).parent().unwrap()).unwrap();
        fs::write(copy.path(name), bytes).unwrap();
    }
    let mut config = copy.home(1).config().unwrap();
    let free = Community::init("").home(1).config().unwrap();
    (config.api.listen, config.peering, config.http) = (free.api.listen, free.peering, free.http);
    copy.home(1).write_config(&config).unwrap();
    copy
}

/// Asserts that all of a recorded result is in today's, which may have more fields.
#[track_caller]
fn assert_holds(found: &Value, recorded: &Value) {
    match recorded {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| assert_holds(&found[name], value)),
        Value::Array(items) => {
            assert_eq!(found.as_array().map(Vec::len), Some(items.len()));
            items.iter().enumerate().for_each(|(at, item)| assert_holds(&found[at], item));
        }
        value => assert_eq!(found, value),
    }
}

fn recorded(copy: &Community, name: &str) -> Value {
    serde_json::from_slice(&fs::read(copy.path(name)).unwrap()).unwrap()
}

#[test]
fn old_exports_and_receipts_pass_their_audit() {
    for (release, last_kind) in RELEASES {
        let copy = copy_of(release);
        assert_holds(&copy.json("audit ledger.export"), &recorded(&copy, "audit.json"));
        // Other bytes from the same clearing version would fork a ledger that is upgraded one node at a time.
        copy.run("audit ledger.export --resolve").ok();
        let receipt = copy.json("verify receipt.pb");
        assert_eq!(
            (&receipt["validator_changes"], &receipt["statements"][0]["postings_add_up"]),
            (&3.into(), &true.into())
        );

        let mut kinds = BTreeSet::new();
        let audit = Audit::open(&copy.path("ledger.export")).unwrap().run(&Options::default(), |block| {
            for record in block.events().filter_map(|event| event.record) {
                let bytes = pb::Record { kind: record.kind, ..Default::default() }.encode_to_vec();
                kinds.insert(prost::encoding::decode_key(&mut bytes.as_slice())?.0);
            }
            Ok(())
        });
        audit.unwrap();
        assert_eq!(kinds, (3..=last_kind).collect());
    }
}

#[test]
fn an_old_node_goes_on_with_its_config_data_and_keys() {
    for (release, _) in RELEASES {
        let copy = copy_of(release);
        let node = copy.start();
        assert_holds(&copy.json("manager accounts"), &recorded(&copy, "accounts.json"));
        copy.run("wallet buy 1kW --from tomorrow --for 1h --price 0.30").ok();
        let mut locked = copy.command("wallet sell 1kW --from tomorrow --for 1h --price 0.30 --as home-2");
        Ran::of(locked.env("GRIDTALLY_PASSPHRASE", "fixture")).ok();
        node.terminate();

        copy.run("ledger export --out later.export").ok();
        let before = recorded(&copy, "audit.json")["transactions"].as_u64().unwrap();
        assert_eq!(copy.json("audit later.export")["transactions"], before + 2);
    }
}

#[test]
fn a_file_of_a_newer_version_is_refused_and_left_untouched() {
    let in_toml = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap().replacen("version = 1", "version = 99", 1).into();
    let in_preamble = |bytes: Vec<u8>| [&bytes[..16], &99u32.to_le_bytes(), &bytes[20..]].concat();
    // Both messages start with their version, as field 1.
    let in_message = |bytes: Vec<u8>| [&[bytes[0], 99], &bytes[2..]].concat();
    type Raise = fn(Vec<u8>) -> Vec<u8>;
    let cases: [(&str, Raise, &str); 10] = [
        ("community/node.toml", in_toml, "node run"),
        ("community/node.key", in_toml, "node run"),
        ("community/genesis.pb", in_message, "node run"),
        ("community/data/blocks.log", in_preamble, "node run"),
        ("community/data/records.log", in_preamble, "node run"),
        ("community/wallet.toml", in_toml, "wallet balance"),
        ("community/keys/home-1.key", in_toml, "wallet key passphrase --remove"),
        ("ledger.export", in_preamble, "audit ledger.export"),
        ("ledger.export", in_preamble, "ledger import ledger.export"),
        ("receipt.pb", in_message, "verify receipt.pb"),
    ];
    let copy = copy_of(RELEASES[0].0);
    for (file, raise, command) in cases {
        let released = fs::read(copy.path(file)).unwrap();
        fs::write(copy.path(file), raise(released.clone())).unwrap();
        let before = files_below(&copy.path(""));
        let ran = copy.run(command);
        assert!(ran.code != Some(0) && ran.stderr.contains(" 99"), "{file}: {ran:?}");
        assert!(files_below(&copy.path("")) == before, "{command} changed a file, with {file} newer");
        fs::write(copy.path(file), released).unwrap();
    }
}
