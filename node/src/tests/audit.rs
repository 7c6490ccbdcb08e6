//! Exports that have been tampered with, by strangers or by all the validators together.

use std::io::Cursor;

use ed25519_dalek::{Signer, SigningKey};
use gridtally_ledger::MemorySource;
use gridtally_proto::v1 as pb;
use prost::Message;

use super::community::*;
use crate::audit::{Audit, Failure, Options, Report};
use crate::chain::{self, Draft, Executed, vote_preimage};
use crate::frame::{self, Kind};
use crate::store::LEDGER;
use crate::{Genesis, NodeId};

/// All four validators in one hand, signing whatever they are told to.
pub(super) struct Forger {
    keys: Vec<SigningKey>,
    pub(super) genesis: Genesis,
    pub(super) state: MemorySource,
    pub(super) tip: chain::Tip,
    pub(super) blocks: Vec<pb::CertifiedBlock>,
}

impl Forger {
    /// A ledger whose first block has two crossing orders, and leaves their auction pending.
    pub(super) fn new() -> Self {
        let keys: Vec<_> = ["v1", "v2", "v3", "v4"].map(key).into();
        let validators =
            keys.iter().map(|key| pb::Validator { public_key: NodeId::of(key).0.into(), name: "v".into() });
        let genesis = Genesis::new(&pb::Genesis { validators: validators.collect(), ..genesis() }).unwrap();
        let mut state = MemorySource::default();
        state.apply(chain::found(&genesis).unwrap().writes);
        let mut forger = Self { keys, tip: genesis.tip().clone(), genesis, state, blocks: Vec::new() };
        let orders = vec![("attic", 0, order("attic", true, 10_000)), ("barn", 0, order("barn", false, 400_000))];
        forger.append(forger.build(None, orders));
        forger
    }

    /// The same with the auction answered honestly, and three more blocks.
    pub(super) fn honest() -> Self {
        let mut forger = Self::new();
        forger.append(forger.build(Some(forger.true_outcome()), Vec::new()));
        for nonce in 0..3 {
            forger.append(forger.build(None, vec![("manager", nonce, relabel(nonce))]));
        }
        forger
    }

    pub(super) fn true_outcome(&self) -> pb::Outcome {
        let (_, case) = gridtally_ledger::View::new(&self.state).unwrap().pending_auction().unwrap().unwrap();
        pb::Outcome::decode(&*chain::solve(&case)).unwrap()
    }

    pub(super) fn build(&self, outcome: Option<pb::Outcome>, actions: Vec<(&str, u64, pb::action::Kind)>) -> Executed {
        let id = self.genesis.id();
        let sign = |(account, nonce, action)| gridtally_ledger::sign(&id, &key(account), account, nonce, 0, action);
        let transactions =
            actions.into_iter().map(|it| gridtally_ledger::check(&id, sign(it)).unwrap().into()).collect();
        let (proposer, outcome) = (NodeId::of(&self.keys[0]), outcome.map(|outcome| outcome.encode_to_vec()));
        let draft = Draft { time_ms: self.tip.time_ms, proposer, outcome, transactions, evidence: Vec::new() };
        chain::build(&self.state, &id, &self.tip, draft).unwrap().0
    }

    fn append(&mut self, block: Executed) {
        let (kind, block_hash) = (pb::VoteKind::Precommit.into(), block.tip.hash.into());
        let message = vote_preimage(
            &self.genesis.id(),
            &pb::Vote { kind, height: block.tip.height, block_hash, ..Default::default() },
        );
        let precommit = |key: &SigningKey| pb::Precommit {
            validator: NodeId::of(key).0.into(),
            signature: key.sign(&message).to_vec(),
        };
        let certificate = pb::Certificate { round: 0, precommits: self.keys.iter().map(precommit).collect() };
        self.blocks.push(pb::CertifiedBlock { block: Some(block.block), certificate: Some(certificate) });
        self.state.apply(block.writes);
        self.tip = block.tip;
    }

    pub(super) fn export(&self) -> Vec<u8> {
        let mut bytes = LEDGER.bytes();
        frame::encode(Kind::Start, self.genesis.bytes(), &mut bytes);
        self.blocks.iter().for_each(|block| frame::encode(Kind::Block, &block.encode_to_vec(), &mut bytes));
        let end = pb::ExportEnd { height: self.tip.height, block_hash: self.tip.hash.into() };
        frame::encode(Kind::End, &end.encode_to_vec(), &mut bytes);
        bytes
    }
}

fn audit_with(bytes: Vec<u8>, options: &Options) -> Result<Report, Failure> {
    Audit::new(Cursor::new(bytes))?.run(options, |_| Ok(()))
}

pub(super) fn audit(bytes: Vec<u8>) -> Result<Report, Failure> {
    audit_with(bytes, &Options::default())
}

#[track_caller]
fn assert_bad(result: Result<Report, Failure>, at: u64, words: &str) {
    let named = matches!(&result, Err(Failure::BadBlock { height, reason }) if *height == at && reason.contains(words));
    assert!(named, "wanted block {at} and {words:?}: {result:?}");
}

#[test]
fn a_flipped_byte_or_a_cut_anywhere_fails() {
    let good = Forger::honest().export();
    assert_eq!(audit(good.clone()).unwrap().height, 5);
    for at in (0..good.len()).filter(|at| *at < 40 || at % 29 == 0 || *at > good.len() - 60) {
        let mut flipped = good.clone();
        flipped[at] ^= 1 << (at % 8);
        assert!(audit(flipped).is_err(), "flip at {at}");
        assert!(audit(good[..at].to_vec()).is_err(), "cut at {at}");
    }
    assert_bad(audit([good.as_slice(), b"x"].concat()), 6, "bytes follow");
}

#[test]
fn changes_with_sound_checksums_name_the_first_bad_block() {
    fn precommits(forger: &mut Forger) -> &mut Vec<pb::Precommit> {
        &mut forger.blocks[2].certificate.as_mut().unwrap().precommits
    }
    type Change = fn(&mut Forger);
    let cases: [(Change, u64, &str); 9] = [
        (|it| drop(it.blocks.remove(2)), 3, "missing"),
        (|it| it.blocks.swap(2, 3), 3, "missing"),
        (|it| drop(it.blocks.pop()), 5, "should reach block 5"),
        (|it| it.blocks[2].block.as_mut().unwrap().body[20] ^= 1, 3, "body"),
        (|it| *it.blocks[2].block.as_mut().unwrap().header.last_mut().unwrap() ^= 2, 3, "wrong signature"),
        (|it| precommits(it).truncate(2), 3, "only 2 of 4"),
        (|it| *precommits(it) = vec![precommits(it)[0].clone(); 4], 3, "twice"),
        (|it| precommits(it)[0].validator = NodeId::of(&key("stranger")).0.into(), 3, "stranger"),
        (|it| it.blocks[2].certificate = it.blocks[3].certificate.clone(), 3, "wrong signature"),
    ];
    for (change, height, words) in cases {
        let mut forger = Forger::honest();
        change(&mut forger);
        assert_bad(audit(forger.export()), height, words);
    }
}

#[test]
fn a_wrong_price_or_dispatch_fails_though_every_validator_signed_it() {
    let wrong_price = |outcome: &mut pb::Outcome| {
        outcome.energy_price_micro.iter_mut().for_each(|price| *price = 500_000);
        outcome.dispatch.iter_mut().flat_map(|it| &mut it.price_micro).for_each(|price| *price = 500_000);
    };
    let wrong_dispatch = |outcome: &mut pb::Outcome| {
        outcome.dispatch.iter_mut().flat_map(|it| &mut it.power_mw).for_each(|power| *power /= 2);
        outcome.trades.iter_mut().for_each(|trade| trade.power_mw /= 2);
    };
    for change in [wrong_price, wrong_dispatch] {
        let mut forger = Forger::new();
        let mut outcome = forger.true_outcome();
        change(&mut outcome);
        forger.append(forger.build(Some(outcome), Vec::new()));
        assert_bad(audit(forger.export()), 2, "the outcome of auction 1 is wrong");
    }
}

#[test]
fn only_solving_again_exposes_a_false_give_up() {
    let mut forger = Forger::new();
    let gave_up = gridtally_model::Outcome { version: gridtally_market::VERSION, ..Default::default() };
    forger.append(forger.build(Some((&gave_up).into()), Vec::new()));
    assert_eq!(audit(forger.export()).unwrap().auctions_given_up, 1);
    assert_bad(audit_with(forger.export(), &Options { resolve: true, ..Default::default() }), 2, "another outcome");
}

#[test]
fn a_signed_block_that_lies_about_its_contents_fails() {
    type Lie = fn(&mut pb::BlockHeader, &mut pb::BlockBody);
    let lies: [(Lie, &str); 7] = [
        (|header, _| header.records_root[0] ^= 1, "records"),
        (|header, _| header.state_hash[0] ^= 1, "state hash"),
        (|header, _| header.time_ms -= 1, "time"),
        (
            |header, _| header.next_validators.push(pb::Validator { public_key: vec![9; 32], name: String::new() }),
            "validators",
        ),
        (|_, body| body.transactions[0].signature[0] ^= 1, "BAD_SIGNATURE"),
        (|_, body| body.transactions.push(body.transactions[0].clone()), "WRONG_NONCE"),
        (|_, body| body.evidence.push(pb::Evidence::default()), "evidence"),
    ];
    for (lie, words) in lies {
        let mut forger = Forger::honest();
        let mut block = forger.build(None, vec![("manager", 3, relabel("x"))]);
        let mut body = pb::BlockBody::decode(&*block.block.body).unwrap();
        lie(&mut block.header, &mut body);
        block.seal(body.encode_to_vec());
        forger.append(block);
        assert_bad(audit(forger.export()), 6, words);
    }
}

#[test]
fn an_export_can_be_held_to_a_genesis_and_a_block() {
    let (whole, shortened) = (Forger::honest(), Forger::new());
    let options =
        Options { expected_ledger: Some(whole.genesis.id()), expected_block: Some(whole.tip.hash), resolve: true };
    assert_eq!(audit_with(whole.export(), &options).unwrap().auctions_resolved, 1);
    assert_bad(audit_with(shortened.export(), &options), 2, "expected block");
    assert_bad(audit_with(whole.export(), &Options { expected_ledger: Some([1; 32]), ..options }), 0, "genesis hash");

    let mut newer = whole.export();
    newer[16] = 2;
    assert!(matches!(audit(newer), Err(Failure::Other(error)) if error.to_string().contains("upgrade")));
}
