//! The ledger's heights, votes and validators, as Malachite wants to see them.

use std::fmt;
use std::time::Duration;

use malachitebft_core_types::{
    self as core, NilOrVal, Round, SignedExtension, Timeout, TimeoutKind, VoteType, VotingPower,
};

use crate::chain::{Hash, Validators};
use crate::key::NodeId;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Ctx;

impl core::Context for Ctx {
    type Address = NodeId;
    type Height = Height;
    type ProposalPart = NoParts;
    type Proposal = Proposal;
    type Validator = NodeId;
    type ValidatorSet = Validators;
    type Timeouts = Timeouts;
    type Value = BlockId;
    type Vote = Vote;
    type Extension = ();
    type SigningScheme = Ed25519;

    fn select_proposer<'a>(&self, validators: &'a Validators, height: Height, round: Round) -> &'a NodeId {
        validators.proposer(height.0, round.as_u32().unwrap_or(0))
    }

    fn new_proposal(&self, height: Height, round: Round, block: BlockId, valid_round: Round, by: NodeId) -> Proposal {
        Proposal { height, round, block, valid_round, by }
    }

    fn new_prevote(&self, height: Height, round: Round, block: NilOrVal<BlockId>, by: NodeId) -> Vote {
        Vote { kind: VoteType::Prevote, height, round, block, by }
    }

    fn new_precommit(&self, height: Height, round: Round, block: NilOrVal<BlockId>, by: NodeId) -> Vote {
        Vote { kind: VoteType::Precommit, height, round, block, by }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Height(pub(super) u64);

impl fmt::Display for Height {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl core::Height for Height {
    const ZERO: Self = Self(0);
    const INITIAL: Self = Self(1);

    fn increment_by(&self, n: u64) -> Self {
        Self(self.0.saturating_add(n))
    }

    fn decrement_by(&self, n: u64) -> Option<Self> {
        self.0.checked_sub(n).map(Self)
    }

    fn as_u64(&self) -> u64 {
        self.0
    }
}

/// The engine agrees on a block's hash and never sees its contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BlockId(pub(super) Hash);

impl fmt::Display for BlockId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0[..8]))
    }
}

impl core::Value for BlockId {
    type Id = Self;

    fn id(&self) -> Self {
        *self
    }
}

/// A block travels whole, beside its signed proposal, so the engine streams no parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum NoParts {}

impl core::ProposalPart<Ctx> for NoParts {
    fn is_first(&self) -> bool {
        match *self {}
    }

    fn is_last(&self) -> bool {
        match *self {}
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Proposal {
    pub(super) height: Height,
    pub(super) round: Round,
    pub(super) block: BlockId,
    pub(super) valid_round: Round,
    pub(super) by: NodeId,
}

impl core::Proposal<Ctx> for Proposal {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &BlockId {
        &self.block
    }

    fn take_value(self) -> BlockId {
        self.block
    }

    fn pol_round(&self) -> Round {
        self.valid_round
    }

    fn validator_address(&self) -> &NodeId {
        &self.by
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Vote {
    pub(super) kind: VoteType,
    pub(super) height: Height,
    pub(super) round: Round,
    pub(super) block: NilOrVal<BlockId>,
    pub(super) by: NodeId,
}

impl core::Vote<Ctx> for Vote {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &NilOrVal<BlockId> {
        &self.block
    }

    fn take_value(self) -> NilOrVal<BlockId> {
        self.block
    }

    fn vote_type(&self) -> VoteType {
        self.kind
    }

    fn validator_address(&self) -> &NodeId {
        &self.by
    }

    fn extension(&self) -> Option<&SignedExtension<Ctx>> {
        None
    }

    fn take_extension(&mut self) -> Option<SignedExtension<Ctx>> {
        None
    }

    fn extend(self, _: SignedExtension<Ctx>) -> Self {
        self
    }
}

impl core::Address for NodeId {}

impl core::Validator<Ctx> for NodeId {
    fn address(&self) -> &NodeId {
        self
    }

    fn public_key(&self) -> &NodeId {
        self
    }

    fn voting_power(&self) -> VotingPower {
        1
    }
}

impl core::ValidatorSet<Ctx> for Validators {
    fn count(&self) -> usize {
        self.ids().len()
    }

    fn total_voting_power(&self) -> VotingPower {
        self.ids().len() as VotingPower
    }

    fn get_by_address(&self, address: &NodeId) -> Option<&NodeId> {
        self.ids().iter().find(|id| *id == address)
    }

    fn get_by_index(&self, index: usize) -> Option<&NodeId> {
        self.ids().get(index)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Ed25519;

impl core::SigningScheme for Ed25519 {
    type DecodingError = &'static str;
    type Signature = Vec<u8>;
    type PublicKey = NodeId;
    type PrivateKey = ed25519_dalek::SigningKey;

    fn decode_signature(bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
        Ok(bytes.to_vec())
    }

    fn encode_signature(signature: &Vec<u8>) -> Vec<u8> {
        signature.clone()
    }

    fn decode_public_key(bytes: &[u8]) -> Result<NodeId, &'static str> {
        NodeId::from_slice(bytes).ok_or("a public key has 32 bytes")
    }

    fn encode_public_key(key: &NodeId) -> Vec<u8> {
        key.0.to_vec()
    }
}

/// How long each step of a round may take. Later rounds wait longer, so a slow machine gets there in the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Timeouts {
    pub(super) first_proposer: Proposer,
}

/// Where a round's proposer is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Proposer {
    #[default]
    Linked,
    /// It has no link to this node: waiting for it would only slow every n-th block.
    Away,
    /// It is this node: giving up on it would only throw its work away.
    Own,
}

impl core::Timeouts<Ctx> for Timeouts {
    fn duration_for(&self, timeout: Timeout) -> Duration {
        let round = u64::from(timeout.round.as_u32().unwrap_or(0));
        Duration::from_millis(match timeout.kind {
            TimeoutKind::Propose if round == 0 && self.first_proposer == Proposer::Away => 50,
            TimeoutKind::Propose if round == 0 && self.first_proposer == Proposer::Own => 60_000,
            TimeoutKind::Propose => (3000 + 2000 * round).min(60_000),
            TimeoutKind::Prevote | TimeoutKind::Precommit => (250 + 500 * round).min(10_000),
            TimeoutKind::Rebroadcast | TimeoutKind::FinalizeHeight(_) => 3000,
        })
    }
}
