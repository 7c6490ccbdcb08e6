//! Notices validators that sign two different things in one step.

use std::collections::BTreeMap;

use gridtally_proto::v1 as pb;
use tracing::error;

use crate::chain::Executed;
use crate::key::NodeId;

/// Statements remembered of one validator. Only one that signs for absurd rounds comes near it.
const MAX_STATEMENTS: usize = 256;

/// Evidence that no block has taken after so many must be on the ledger already.
const EVIDENCE_LIFETIME_BLOCKS: u64 = 100;

#[derive(Default)]
pub(super) struct Witness {
    /// By signer, then by height, round and step.
    seen: BTreeMap<NodeId, BTreeMap<(u64, u32, i32), pb::Vote>>,
    /// At most one piece for each validator, until a block records it.
    evidence: BTreeMap<NodeId, (u64, pb::Evidence)>,
    /// The last height for which each validator is on record.
    recorded: BTreeMap<NodeId, u64>,
}

impl Witness {
    /// Notes a statement whose signature has been checked. Returns whether it is news.
    pub(super) fn hear(&mut self, signer: NodeId, vote: &pb::Vote) -> bool {
        let seen = self.seen.entry(signer).or_default();
        let step = (vote.height, vote.round, vote.kind);
        match seen.get(&step) {
            Some(first) if first.block_hash == vote.block_hash || self.evidence.contains_key(&signer) => false,
            Some(_) if self.recorded.get(&signer).is_some_and(|height| *height >= vote.height) => false,
            Some(first) => {
                error!(validator = %signer, height = vote.height, round = vote.round, "a validator signed twice");
                let evidence = pb::Evidence { first: Some(first.clone()), second: Some(vote.clone()) };
                self.evidence.insert(signer, (vote.height, evidence));
                true
            }
            None if seen.len() >= MAX_STATEMENTS => false,
            None => seen.insert(step, vote.clone()).is_none(),
        }
    }

    /// What the next block should record.
    pub(super) fn evidence(&self) -> Vec<pb::Evidence> {
        self.evidence.values().map(|(_, evidence)| evidence.clone()).collect()
    }

    /// Keeps the statements of the height just decided, since the contradiction may still be on its way.
    pub(super) fn advance(&mut self, Executed { tip, convicted, .. }: &Executed) {
        self.recorded.extend(convicted.iter().copied());
        self.seen.retain(|signer, _| tip.validators.contains(signer));
        self.seen.values_mut().for_each(|seen| seen.retain(|(height, ..), _| *height >= tip.height));
        self.evidence.retain(|signer, (height, _)| {
            let stale = *height + EVIDENCE_LIFETIME_BLOCKS < tip.height || convicted.contains(&(*signer, *height));
            tip.validators.contains(signer) && !stale
        });
    }
}
