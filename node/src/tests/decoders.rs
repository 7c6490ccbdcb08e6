//! Seeded mutations of real transactions, blocks, exports and frames. `FUZZ_CASES=100000` searches for longer.

use std::sync::LazyLock;

use ed25519_dalek::Signer;
use gridtally_proto::v1 as pb;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use prost::Message;

use super::audit::{Forger, audit};
use super::community::*;
use crate::chain::{self, OpenBlock};
use crate::frame::{self, Frame, Kind};

static PENDING: LazyLock<Forger> = LazyLock::new(Forger::new);
static EXPORT: LazyLock<Vec<u8>> = LazyLock::new(|| Forger::honest().export());

type Edits = Vec<(Index, u8, u8)>;

fn edits() -> impl Strategy<Value = Edits> {
    prop::collection::vec((any::<Index>(), 0..6u8, any::<u8>()), 1..4)
}

fn mutated(bytes: &[u8], edits: &Edits) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (at, how, byte) in edits {
        let at = at.index(bytes.len());
        match how {
            0 => bytes.insert(at, *byte),
            1 => bytes.truncate(at + 1),
            2 => drop(bytes.splice(at..at, [0xff; 8])),
            3 => bytes[at] = *byte,
            _ => bytes[at] ^= 1 << (byte % 8),
        }
    }
    bytes
}

fn config() -> ProptestConfig {
    let cases = std::env::var("FUZZ_CASES").map_or(200, |cases| cases.parse().unwrap());
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(config())]

    /// The mutation is signed again, as its own account could, so that it reaches the rules.
    #[test]
    fn a_mutated_transaction_never_faults_the_ledger(which in 0..3usize, edits in edits()) {
        let readings = pb::SubmitReadings { meter: "attic-meter".into(), start: MIDNIGHT, import_wh: vec![500; 4], ..Default::default() };
        let choices = [("attic", 1, order("attic", false, 9)), ("meter", 0, pb::action::Kind::SubmitReadings(readings)), ("manager", 0, relabel("x"))];
        let ((account, nonce, action), id) = (choices[which].clone(), PENDING.genesis.id());
        let original = gridtally_ledger::sign(&id, &key(account), account, nonce, 0, action);
        let body = mutated(&original.body, &edits);
        let unsigned = pb::SignedTransaction { body: body.clone(), signature: original.signature };
        prop_assert_eq!(gridtally_ledger::check(&id, unsigned).is_ok(), body == original.body);

        let signature = key(account).sign(&[b"gridtally/v1/transaction\0".as_slice(), &id, &body].concat()).to_vec();
        if let Ok(checked) = gridtally_ledger::check(&id, pb::SignedTransaction { body, signature }) {
            prop_assert!(gridtally_ledger::admit(&PENDING.state, PENDING.tip.time_ms, &checked).is_ok());
        }
    }

    /// The header is made to name the mutated body, as a proposer could.
    #[test]
    fn a_mutated_block_is_judged_without_a_panic(in_header: bool, edits in edits()) {
        let (id, mut block) = (PENDING.genesis.id(), PENDING.build(Some(PENDING.true_outcome()), vec![("manager", 0, relabel(1))]));
        let honest_root = block.header.records_root.clone();
        if in_header {
            block.block.header = mutated(&block.block.header, &edits);
        } else {
            block.seal(mutated(&block.block.body, &edits));
        }
        let judge = || {
            let mut open = OpenBlock::new(block.block)?;
            let transactions = chain::check_all(&id, &mut open, |_| None)?;
            chain::execute(&PENDING.state, &id, &PENDING.tip, open, transactions)
        };
        match judge() {
            Ok(executed) => prop_assert_eq!(executed.header.records_root, honest_root),
            Err(fault) => prop_assert!(matches!(fault, gridtally_ledger::Fault::Invalid(_)), "{fault}"),
        }
    }

    /// One frame is mutated and given sound checksums again.
    #[test]
    fn a_mutated_export_passes_only_if_it_is_the_same_ledger(which: Index, edits in edits()) {
        let (mut rest, mut bytes, mut n) = (&EXPORT[20..], EXPORT[..20].to_vec(), 0);
        while let Some(frame) = Frame::read(&mut rest).unwrap() {
            let (kind, payload) = (frame.kind, frame.into_payload().unwrap());
            frame::encode(kind, &if n == which.index(7) { mutated(&payload, &edits) } else { payload }, &mut bytes);
            n += 1;
        }
        if let Ok(report) = audit(bytes) {
            prop_assert_eq!(report, audit(EXPORT.clone()).unwrap());
        }
    }

    #[test]
    fn a_frame_reads_back_as_written_or_not_at_all(payload in prop::collection::vec(0..4u8, 0..300), edits in edits()) {
        let mut bytes = Vec::new();
        frame::encode(Kind::Block, &payload, &mut bytes);
        prop_assert_eq!(&Frame::read(&mut &*bytes).unwrap().unwrap().into_payload().unwrap(), &payload);
        if let Ok(Some(frame)) = Frame::read(&mut &*mutated(&bytes, &edits)) {
            prop_assert_eq!(frame.into_payload().unwrap(), payload);
        }
    }

    #[test]
    fn a_mutated_genesis_is_refused_or_founds_another_ledger(edits in edits()) {
        let bytes = mutated(PENDING.genesis.bytes(), &edits);
        if let Ok(genesis) = crate::Genesis::from_bytes(bytes.clone()) {
            prop_assert_eq!(genesis.id() == PENDING.genesis.id(), bytes == PENDING.genesis.bytes());
            prop_assert_eq!(genesis.message().encoded_len(), bytes.len());
        }
    }
}
