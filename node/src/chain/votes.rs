//! Who may certify a block, and how their signatures are judged. Nothing here depends on the consensus engine.

use std::collections::BTreeSet;

use gridtally_proto::v1 as pb;

use super::{BadBlock, Hash};
use crate::key::NodeId;

/// The validators of one height, each with one vote, in the order of their keys.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Validators {
    ids: Vec<NodeId>,
    listed: Vec<pb::Validator>,
}

impl Validators {
    pub(crate) fn new(listed: &[pb::Validator]) -> Result<Self, BadBlock> {
        let ids: BTreeSet<NodeId> = listed.iter().filter_map(|one| NodeId::from_slice(&one.public_key)).collect();
        if ids.is_empty() || ids.len() != listed.len() {
            return Err(BadBlock::new("its list of validators is empty, or holds a bad or repeated key"));
        }
        Ok(Self { ids: ids.into_iter().collect(), listed: listed.to_vec() })
    }

    pub(crate) fn ids(&self) -> &[NodeId] {
        &self.ids
    }

    /// As the ledger states them.
    pub(crate) fn listed(&self) -> &[pb::Validator] {
        &self.listed
    }

    pub(crate) fn contains(&self, id: &NodeId) -> bool {
        self.ids.binary_search(id).is_ok()
    }

    /// Validators take turns, so one that leaves a transaction out delays it by one block.
    pub(crate) fn proposer(&self, height: u64, round: u32) -> &NodeId {
        &self.ids[(height.wrapping_add(round.into()) % self.ids.len() as u64) as usize]
    }

    pub(crate) fn is_quorum(&self, count: usize) -> bool {
        3 * count > 2 * self.ids.len()
    }

    /// Whether so many validators must include an honest one.
    pub(crate) fn includes_honest(&self, count: usize) -> bool {
        3 * count >= self.ids.len()
    }

    pub(crate) fn check_certificate(
        &self,
        ledger_id: &Hash,
        height: u64,
        block_hash: &Hash,
        certificate: &pb::Certificate,
    ) -> Result<(), BadBlock> {
        let mut vote =
            pb::Vote { height, round: certificate.round, block_hash: block_hash.into(), ..Default::default() };
        vote.set_kind(pb::VoteKind::Precommit);
        let message = vote_preimage(ledger_id, &vote);
        let mut signers = BTreeSet::new();
        for precommit in &certificate.precommits {
            let signer = NodeId::from_slice(&precommit.validator).filter(|id| self.contains(id) && signers.insert(*id));
            let signer =
                signer.ok_or_else(|| BadBlock::new("its certificate counts a stranger, or a validator twice"))?;
            if !signer.signed(&message, &precommit.signature) {
                return Err(BadBlock::new(format!("its certificate holds a wrong signature for validator {signer:?}")));
            }
        }
        if !self.is_quorum(signers.len()) {
            let (signed, all) = (signers.len(), self.ids.len());
            return Err(BadBlock::new(format!("only {signed} of {all} validators signed its certificate")));
        }
        Ok(())
    }

    /// The validator whose signature the vote carries, if it is one of these.
    pub(crate) fn signer(&self, ledger_id: &Hash, vote: &pb::Vote) -> Option<NodeId> {
        let signer = NodeId::from_slice(&vote.validator).filter(|id| self.contains(id))?;
        let well_formed = match vote.kind() {
            pb::VoteKind::Unspecified => false,
            pb::VoteKind::Proposal => vote.block_hash.len() == 32,
            _ => matches!(vote.block_hash.len(), 0 | 32) && vote.valid_round.is_none(),
        };
        (well_formed && signer.signed(&vote_preimage(ledger_id, vote), &vote.signature)).then_some(signer)
    }

    /// The validator that the evidence convicts, and the height at which it signed twice.
    pub(crate) fn convicted(&self, ledger_id: &Hash, evidence: &pb::Evidence) -> Option<(NodeId, u64)> {
        let (first, second) = (evidence.first.as_ref()?, evidence.second.as_ref()?);
        let same_step = (first.kind, first.height, first.round) == (second.kind, second.height, second.round);
        let signer = self.signer(ledger_id, first)?;
        (same_step && first.block_hash != second.block_hash && self.signer(ledger_id, second) == Some(signer))
            .then_some((signer, first.height))
    }
}

/// The bytes that a vote's signature covers.
pub(crate) fn vote_preimage(ledger_id: &Hash, vote: &pb::Vote) -> Vec<u8> {
    let valid_round = vote.valid_round.map_or(-1, i64::from);
    let parts: [&[u8]; 7] = [
        b"gridtally/v1/vote\0",
        ledger_id,
        &[vote.kind as u8],
        &vote.height.to_be_bytes(),
        &vote.round.to_be_bytes(),
        &valid_round.to_be_bytes(),
        &vote.block_hash,
    ];
    parts.concat()
}
