//! Runs the ledger over a block's body: to build a header, or to check one.

use std::sync::Arc;

use gridtally_ledger::{self as ledger, Applied, Checked, Execution, Fault, Refusal, Source, Step, View, Writes};
use gridtally_model::{Case, Outcome};
use gridtally_proto::v1 as pb;
use prost::Message;
use rayon::prelude::*;
use tracing::error;

use super::{Agenda, BLOCK_VERSION, BadBlock, Genesis, Hash, OpenBlock, Tip, Validators, block_hash, body_hash};
use crate::answer;
use crate::key::NodeId;
use crate::limits::{MAX_BLOCK_TRANSACTION_BYTES, MAX_OUTCOME_BYTES};
use crate::store::Leaf;

/// What goes into a block.
pub(crate) struct Draft {
    pub(crate) time_ms: i64,
    pub(crate) proposer: NodeId,
    pub(crate) outcome: Option<Vec<u8>>,
    pub(crate) transactions: Vec<Arc<Checked>>,
    pub(crate) evidence: Vec<pb::Evidence>,
}

/// A block and all that it does, ready to be committed.
pub(crate) struct Executed {
    pub(crate) block: pb::Block,
    pub(crate) header: pb::BlockHeader,
    /// The tip once it is. The store fills in the agenda.
    pub(crate) tip: Tip,
    pub(crate) writes: Writes,
    pub(crate) leaves: Vec<Leaf>,
    pub(crate) transactions: Vec<(Arc<Checked>, pb::Answer)>,
    /// The auction that it answers, and its encoded outcome.
    pub(crate) auction: Option<(pb::Auction, Case)>,
    pub(crate) outcome: Option<Vec<u8>>,
    pub(crate) evidence: Vec<pb::Evidence>,
    /// Who signed twice, and at which height.
    pub(crate) convicted: Vec<(NodeId, u64)>,
}

/// Transactions of a draft that no block can hold.
pub(crate) type Excluded = Vec<(Arc<Checked>, Refusal)>;

/// The bytes that a block carries for a case.
///
/// Every node has the same solver, so one that panics or breaks the ledger's bounds would stop them all. It counts
/// as having given up instead.
pub(crate) fn solve(case: &Case) -> Vec<u8> {
    let cleared = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| gridtally_market::clear(case)));
    let outcome = cleared.map_err(|_| "it panicked".to_owned()).and_then(|outcome| {
        outcome.check_bounds(case).map_err(|invalid| invalid.to_string())?;
        let bytes = pb::Outcome::from(&outcome).encode_to_vec();
        if bytes.len() > MAX_OUTCOME_BYTES { Err("its outcome is too large for a block".into()) } else { Ok(bytes) }
    });
    outcome.unwrap_or_else(|why| {
        error!("the solver failed, so nothing trades in this auction; please report it: {why}");
        pb::Outcome::from(&Outcome { version: gridtally_market::VERSION, ..Default::default() }).encode_to_vec()
    })
}

pub(crate) fn agenda(source: &dyn Source) -> Result<Agenda, Fault> {
    let view = View::new(source)?;
    Ok(Agenda {
        auction_pending: view.pending_auction()?.is_some(),
        next_work_ms: view.next_work_ms()?,
        simulated_ms: view.charter().simulated_clock.then(|| view.next_block_time(0)),
    })
}

/// The genesis as a block of height 0, which has state and records but no bytes.
pub(crate) fn found(genesis: &Genesis) -> Result<Executed, Fault> {
    let Applied { writes, records, .. } = ledger::found(genesis.bytes())?;
    Ok(Executed {
        block: pb::Block::default(),
        header: genesis.header(),
        tip: genesis.tip().clone(),
        writes,
        leaves: leaves(records, &[]),
        transactions: Vec::new(),
        auction: None,
        outcome: None,
        evidence: Vec::new(),
        convicted: Vec::new(),
    })
}

/// Takes a block's transactions out of its decoded body and checks them, on all cores, unless they are `known`.
pub(crate) fn check_all(
    ledger_id: &Hash,
    block: &mut OpenBlock,
    known: impl Fn(&pb::SignedTransaction) -> Option<Arc<Checked>> + Sync,
) -> Result<Vec<Arc<Checked>>, BadBlock> {
    let transactions = std::mem::take(&mut block.body.transactions);
    let bytes: usize = transactions.iter().map(|signed| signed.body.len()).sum();
    if bytes > MAX_BLOCK_TRANSACTION_BYTES {
        return Err(BadBlock::new("it holds more transactions than a block may"));
    }
    let check = |signed| known(&signed).map_or_else(|| ledger::check(ledger_id, signed).map(Arc::new), Ok);
    let results: Vec<_> = transactions.into_par_iter().map(check).collect();
    let named = |(result, n): (Result<_, Refusal>, u32)| {
        result.map_err(|why| BadBlock::new(format!("its transaction {n} is bad: {why}")))
    };
    results.into_iter().zip(1..).map(named).collect()
}

/// Makes the block that follows `tip`, leaving out what it cannot hold.
pub(crate) fn build(
    source: &dyn Source,
    ledger_id: &Hash,
    tip: &Tip,
    draft: Draft,
) -> Result<(Executed, Excluded), Fault> {
    let (mut executed, excluded) = run(source, ledger_id, tip, draft)?;
    let transactions = executed.transactions.iter().map(|(transaction, _)| transaction.signed().clone()).collect();
    let body = pb::BlockBody { outcome: executed.outcome.clone(), transactions, evidence: executed.evidence.clone() };
    executed.seal(body.encode_to_vec());
    Ok((executed, excluded))
}

/// Executes a block whose transactions have passed [`check_all`], and holds the result against its header.
pub(crate) fn execute(
    source: &dyn Source,
    ledger_id: &Hash,
    tip: &Tip,
    block: OpenBlock,
    transactions: Vec<Arc<Checked>>,
) -> Result<Executed, Fault> {
    let invalid = |why: &str| Err(Fault::Invalid(why.into()));
    block.check_follows(tip.height, &tip.hash)?;
    let OpenBlock { raw, hash, header, body: pb::BlockBody { outcome, evidence, .. } } = block;
    let Some(proposer) = NodeId::from_slice(&header.proposer).filter(|id| tip.validators.contains(id)) else {
        return invalid("its proposer is no validator");
    };
    let pieces = evidence.len();
    if pieces > tip.validators.ids().len() {
        return invalid("it holds more evidence than there are validators");
    }
    let draft = Draft { time_ms: header.time_ms, proposer, outcome, transactions, evidence };
    let (mut executed, excluded) = run(source, ledger_id, tip, draft)?;
    if let Some((transaction, why)) = excluded.first() {
        return invalid(&format!(
            "it holds a transaction of {:.64?} that no block may hold: {why}",
            transaction.account()
        ));
    }
    executed.header.body_hash.clone_from(&header.body_hash);
    if executed.evidence.len() != pieces {
        return invalid("its evidence proves no double signing, or is on record already");
    } else if executed.header.records_root != header.records_root {
        return invalid("its records are not those that its contents produce");
    } else if executed.header.state_hash != header.state_hash {
        return invalid("its state hash is not the one that its contents produce");
    } else if executed.header.encode_to_vec() != raw.header {
        return invalid("its header misstates its version, counts or validators");
    }
    (executed.block, executed.tip.hash) = (raw, hash);
    Ok(executed)
}

impl Executed {
    /// Gives the block its body, and its header and hash to match.
    pub(crate) fn seal(&mut self, body: Vec<u8>) {
        self.header.body_hash = body_hash(&body).into();
        self.block = pb::Block { header: self.header.encode_to_vec(), body };
        self.tip.hash = block_hash(&self.block.header);
    }
}

fn decode_outcome(bytes: &[u8]) -> Result<Outcome, Fault> {
    let malformed = |why: &dyn std::fmt::Display| Fault::Invalid(format!("its auction outcome is malformed: {why}"));
    Outcome::try_from(&pb::Outcome::decode(bytes).map_err(|why| malformed(&why))?).map_err(|why| malformed(&why))
}

/// Everything but the block's bytes and the hashes of those.
fn run(source: &dyn Source, ledger_id: &Hash, tip: &Tip, draft: Draft) -> Result<(Executed, Excluded), Fault> {
    let Draft { time_ms, proposer, outcome, transactions: offered, mut evidence } = draft;
    let height = tip.height + 1;
    let auction = if outcome.is_some() { View::new(source)?.pending_auction()? } else { None };
    let decoded = outcome.as_deref().map(decode_outcome).transpose()?;
    let mut execution = Execution::begin(source, height, time_ms, decoded.as_ref())?;

    let (mut transactions, mut excluded) = (Vec::with_capacity(offered.len()), Vec::new());
    for transaction in offered {
        let verdict = match execution.apply(&transaction)? {
            Step::Applied(created_id) => pb::Answer { created_id, ..answer::applied(&transaction) },
            Step::Refused(why) => answer::refused(Some(&transaction), why),
            Step::Excluded(why) => {
                excluded.push((transaction, why));
                continue;
            }
        };
        transactions.push((transaction, pb::Answer { height, ..verdict }));
    }
    let mut convicted = Vec::new();
    for piece in std::mem::take(&mut evidence) {
        let Some((signer, at)) = tip.validators.convicted(ledger_id, &piece).filter(|(_, at)| *at <= height) else {
            continue;
        };
        let [first, second] = [&piece.first, &piece.second].map(|vote| vote.clone().unwrap_or_default());
        let (validator, round) = (signer.0.into(), first.round);
        let (first, second) = (first.encode_to_vec(), second.encode_to_vec());
        if execution.record_evidence(pb::DoubleSigning { validator, height: at, round, first, second })? {
            convicted.push((signer, at));
            evidence.push(piece);
        }
    }

    let Applied { writes, records, records_root, state_hash, next_validators, .. } = execution.finish()?;
    let validators = match &next_validators {
        Some(next) => Validators::new(&next.validators)?,
        None => tip.validators.clone(),
    };
    let header = pb::BlockHeader {
        version: BLOCK_VERSION,
        height,
        time_ms,
        previous_hash: tip.hash.into(),
        proposer: proposer.0.into(),
        body_hash: Vec::new(),
        records_root: records_root.into(),
        record_count: records.len() as u32,
        state_hash: state_hash.into(),
        next_validators: next_validators.unwrap_or_default().validators,
        transaction_count: transactions.len() as u32,
    };
    let tip = Tip { height, hash: Hash::default(), time_ms, state_hash, validators, agenda: Agenda::default() };
    let (block, leaves) = (pb::Block::default(), leaves(records, &transactions));
    Ok((Executed { block, header, tip, writes, leaves, transactions, auction, outcome, evidence, convicted }, excluded))
}

fn leaves(records: Vec<ledger::Leaf>, transactions: &[(Arc<Checked>, pb::Answer)]) -> Vec<Leaf> {
    let mut answered = transactions.iter();
    let leaf = |record: ledger::Leaf| {
        let is_verdict = matches!(record.record.kind, Some(pb::record::Kind::Verdict(_)));
        let answered = if is_verdict { answered.next() } else { None };
        Leaf {
            salt: record.salt.to_vec().into(),
            record: record.bytes.into(),
            nonce: answered.map_or(0, |(transaction, _)| transaction.nonce()),
            refusal: answered.and_then(|(_, answer)| answer.refusal.clone()).unwrap_or_default().message,
        }
    };
    records.into_iter().map(leaf).collect()
}
