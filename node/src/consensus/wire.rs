//! The engine's messages as protobuf, for peers and for the write-ahead log; and their signatures.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use ed25519_dalek::{Signer as _, SigningKey};
use gridtally_proto::v1 as pb;
use malachitebft_app_channel::app::types::codec::Codec;
use malachitebft_app_channel::app::types::{ProposedValue, SignedConsensusMsg};
use malachitebft_core_types::{
    NilOrVal, PolkaCertificate, Round, RoundCertificate, RoundCertificateType, SignedMessage, SignedVote,
    ValidatorProof, Validity, VoteExtensionScope, VoteType,
};
use malachitebft_signing::{Error, Signer, VerificationResult, Verifier};
use prost::Message;

use super::types::{BlockId, Ctx, Height, Proposal, Vote};
use crate::chain::{Hash, vote_preimage};
use crate::key::NodeId;
use crate::lock;

pub(super) fn from_vote(vote: &Vote, signature: &[u8]) -> pb::Vote {
    pb::Vote {
        kind: match vote.kind {
            VoteType::Prevote => pb::VoteKind::Prevote,
            VoteType::Precommit => pb::VoteKind::Precommit,
        } as i32,
        height: vote.height.0,
        round: vote.round.as_u32().unwrap_or(0),
        block_hash: vote.block.map(|block| block.0.to_vec()).value_or_default(),
        valid_round: None,
        validator: vote.by.0.to_vec(),
        signature: signature.to_vec(),
    }
}

pub(super) fn from_proposal(proposal: &Proposal, signature: &[u8]) -> pb::Vote {
    pb::Vote {
        kind: pb::VoteKind::Proposal as i32,
        height: proposal.height.0,
        round: proposal.round.as_u32().unwrap_or(0),
        block_hash: proposal.block.0.to_vec(),
        valid_round: proposal.valid_round.as_u32(),
        validator: proposal.by.0.to_vec(),
        signature: signature.to_vec(),
    }
}

pub(super) fn from_message(message: &SignedConsensusMsg<Ctx>) -> pb::Vote {
    match message {
        SignedConsensusMsg::Vote(vote) => from_vote(vote, &vote.signature),
        SignedConsensusMsg::Proposal(proposal) => from_proposal(proposal, &proposal.signature),
    }
}

pub(super) fn to_vote(vote: &pb::Vote) -> Option<SignedVote<Ctx>> {
    let kind = match vote.kind() {
        pb::VoteKind::Prevote => VoteType::Prevote,
        pb::VoteKind::Precommit => VoteType::Precommit,
        pb::VoteKind::Proposal | pb::VoteKind::Unspecified => return None,
    };
    let block = match vote.block_hash.as_slice() {
        [] => NilOrVal::Nil,
        hash => NilOrVal::Val(BlockId(hash.try_into().ok()?)),
    };
    let by = NodeId::from_slice(&vote.validator)?;
    let message = Vote { kind, height: Height(vote.height), round: Round::new(vote.round), block, by };
    Some(SignedMessage::new(message, vote.signature.clone()))
}

pub(super) fn to_proposal(vote: &pb::Vote) -> Option<SignedMessage<Ctx, Proposal>> {
    let message = Proposal {
        height: Height(vote.height),
        round: Round::new(vote.round),
        block: BlockId(vote.block_hash.as_slice().try_into().ok()?),
        valid_round: vote.valid_round.map_or(Round::Nil, Round::new),
        by: NodeId::from_slice(&vote.validator)?,
    };
    (vote.kind() == pb::VoteKind::Proposal).then(|| SignedMessage::new(message, vote.signature.clone()))
}

pub(super) fn verdict(proposal: &Proposal, valid: bool) -> ProposedValue<Ctx> {
    ProposedValue {
        height: proposal.height,
        round: proposal.round,
        valid_round: proposal.valid_round,
        proposer: proposal.by,
        value: proposal.block,
        validity: Validity::from_bool(valid),
    }
}

fn vote_set(kind: pb::VoteSetKind, votes: impl Iterator<Item = SignedVote<Ctx>>) -> pb::VoteSet {
    pb::VoteSet { kind: kind as i32, votes: votes.map(|vote| from_vote(&vote, &vote.signature)).collect() }
}

pub(super) fn from_polka(polka: &PolkaCertificate<Ctx>) -> pb::VoteSet {
    vote_set(pb::VoteSetKind::Polka, polka.votes(&Ctx))
}

pub(super) fn from_round_certificate(certificate: &RoundCertificate<Ctx>) -> pb::VoteSet {
    let kind = match certificate.cert_type {
        RoundCertificateType::Skip => pb::VoteSetKind::Skip,
        RoundCertificateType::Precommit => pb::VoteSetKind::Precommit,
    };
    vote_set(kind, certificate.votes(&Ctx))
}

pub(super) fn to_polka(set: &pb::VoteSet) -> Option<PolkaCertificate<Ctx>> {
    let votes: Vec<_> = set.votes.iter().map(to_vote).collect::<Option<_>>()?;
    let Vote { height, round, block: NilOrVal::Val(block), .. } = votes.first()?.message else { return None };
    (set.kind() == pb::VoteSetKind::Polka).then(|| PolkaCertificate::new(height, round, block, votes))
}

pub(super) fn to_round_certificate(set: &pb::VoteSet) -> Option<RoundCertificate<Ctx>> {
    let kind = match set.kind() {
        pb::VoteSetKind::Skip => RoundCertificateType::Skip,
        pb::VoteSetKind::Precommit => RoundCertificateType::Precommit,
        pb::VoteSetKind::Polka | pb::VoteSetKind::Unspecified => return None,
    };
    let votes: Vec<_> = set.votes.iter().map(to_vote).collect::<Option<_>>()?;
    let Vote { height, round, .. } = votes.first()?.message;
    Some(RoundCertificate::new_from_votes(height, round, kind, votes))
}

/// The valid blocks proposed at the height being decided.
///
/// It doubles as the codec of the write-ahead log, and writes each block into the log beside the verdict on it. So a
/// block is on disk before any vote for it leaves, and is here again when the log is replayed after a crash.
#[derive(Clone, Default)]
pub(super) struct Undecided(Arc<Mutex<BTreeMap<Hash, (Proposal, pb::Block)>>>);

impl Undecided {
    pub(super) fn insert(&self, proposal: &Proposal, block: pb::Block) {
        lock(&self.0).entry(proposal.block.0).or_insert((proposal.clone(), block));
    }

    pub(super) fn get(&self, id: BlockId) -> Option<pb::Block> {
        lock(&self.0).get(&id.0).map(|(_, block)| block.clone())
    }

    /// The block that `by` built for this round.
    pub(super) fn proposed_by(&self, by: NodeId, height: Height, round: Round) -> Option<BlockId> {
        lock(&self.0).values().find(|(p, _)| (p.by, p.height, p.round) == (by, height, round)).map(|(p, _)| p.block)
    }

    pub(super) fn clear(&self) {
        lock(&self.0).clear();
    }
}

fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "a malformed entry in the consensus log")
}

impl Codec<SignedConsensusMsg<Ctx>> for Undecided {
    type Error = io::Error;

    fn decode(&self, bytes: Bytes) -> io::Result<SignedConsensusMsg<Ctx>> {
        let vote = pb::Vote::decode(bytes)?;
        let proposal = || to_proposal(&vote).map(SignedConsensusMsg::Proposal);
        to_vote(&vote).map(SignedConsensusMsg::Vote).or_else(proposal).ok_or_else(malformed)
    }

    fn encode(&self, message: &SignedConsensusMsg<Ctx>) -> io::Result<Bytes> {
        Ok(from_message(message).encode_to_vec().into())
    }
}

impl Codec<PolkaCertificate<Ctx>> for Undecided {
    type Error = io::Error;

    fn decode(&self, bytes: Bytes) -> io::Result<PolkaCertificate<Ctx>> {
        to_polka(&pb::VoteSet::decode(bytes)?).ok_or_else(malformed)
    }

    fn encode(&self, polka: &PolkaCertificate<Ctx>) -> io::Result<Bytes> {
        Ok(from_polka(polka).encode_to_vec().into())
    }
}

impl Codec<ProposedValue<Ctx>> for Undecided {
    type Error = io::Error;

    fn decode(&self, bytes: Bytes) -> io::Result<ProposedValue<Ctx>> {
        let logged = pb::LoggedProposal::decode(bytes)?;
        let proposal = logged.proposal.as_ref().and_then(to_proposal).ok_or_else(malformed)?;
        if let Some(block) = logged.block {
            self.insert(&proposal, block);
        }
        Ok(verdict(&proposal, logged.valid))
    }

    fn encode(&self, value: &ProposedValue<Ctx>) -> io::Result<Bytes> {
        let ProposedValue { height, round, valid_round, proposer: by, value: block, validity } = *value;
        let proposal = Some(from_proposal(&Proposal { height, round, block, valid_round, by }, &[]));
        Ok(pb::LoggedProposal { proposal, block: self.get(block), valid: validity.is_valid() }.encode_to_vec().into())
    }
}

/// Signs and verifies for one ledger. Vote extensions and validator proofs are never used.
#[derive(Clone)]
pub(super) struct Keys {
    pub(super) ledger_id: Hash,
    pub(super) own: SigningKey,
}

impl Keys {
    pub(super) fn sign(&self, vote: &pb::Vote) -> Vec<u8> {
        self.own.sign(&vote_preimage(&self.ledger_id, vote)).to_vec()
    }

    fn verify(&self, vote: &pb::Vote, key: &NodeId) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::from_bool(key.signed(&vote_preimage(&self.ledger_id, vote), &vote.signature)))
    }
}

#[async_trait]
impl Signer<Ctx> for Keys {
    async fn sign_vote(&self, vote: Vote) -> Result<SignedVote<Ctx>, Error> {
        let signature = self.sign(&from_vote(&vote, &[]));
        Ok(SignedMessage::new(vote, signature))
    }

    async fn sign_proposal(&self, proposal: Proposal) -> Result<SignedMessage<Ctx, Proposal>, Error> {
        let signature = self.sign(&from_proposal(&proposal, &[]));
        Ok(SignedMessage::new(proposal, signature))
    }

    async fn sign_vote_extension(&self, _: VoteExtensionScope<Ctx>, _: ()) -> Result<SignedMessage<Ctx, ()>, Error> {
        Err(Error::new())
    }

    async fn sign_validator_proof(&self, _: Vec<u8>, _: Vec<u8>) -> Result<ValidatorProof<Ctx>, Error> {
        Err(Error::new())
    }
}

#[async_trait]
impl Verifier<Ctx> for Keys {
    async fn verify_signed_vote(
        &self,
        vote: &Vote,
        signature: &Vec<u8>,
        key: &NodeId,
    ) -> Result<VerificationResult, Error> {
        self.verify(&from_vote(vote, signature), key)
    }

    async fn verify_signed_proposal(
        &self,
        proposal: &Proposal,
        signature: &Vec<u8>,
        key: &NodeId,
    ) -> Result<VerificationResult, Error> {
        self.verify(&from_proposal(proposal, signature), key)
    }

    async fn verify_signed_vote_extension(
        &self,
        _: &VoteExtensionScope<Ctx>,
        _: &(),
        _: &Vec<u8>,
        _: &NodeId,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::Invalid)
    }

    async fn verify_validator_proof(&self, _: &ValidatorProof<Ctx>) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::Invalid)
    }
}
