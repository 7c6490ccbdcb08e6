//! Carries one height's messages between the engine and the other validators.

use gridtally_proto::v1::{self as pb, peer_message::Kind};
use malachitebft_app_channel::app::consensus::LivenessMsg;
use malachitebft_app_channel::app::types::{LocallyProposedValue, PeerId};
use malachitebft_core_types::{CommitCertificate, HeightParams, Round};
use malachitebft_engine::consensus::ConsensusMsg;
use malachitebft_engine::host::HostMsg;
use malachitebft_engine::network::{NetworkEvent, NetworkMsg};
use ractor::RpcReplyPort;
use tokio::time::Instant;
use tracing::debug;

use super::engine::Output;
use super::types::{BlockId, Ctx, Height, Proposer, Timeouts};
use super::{Driver, wire};
use crate::chain::{Executed, OpenBlock, Tip};
use crate::halt::Halt;
use crate::key::NodeId;

/// Messages kept of one peer for heights that have not been started, and how many of them may carry a block.
const MAX_EARLY_MESSAGES: usize = 128;
const MAX_EARLY_BLOCKS: usize = 2;
/// Own messages kept for a peer whose link comes up late: two rounds' worth.
const MAX_SENT: usize = 8;

/// The height on which the engine is working.
#[derive(Default)]
pub(super) struct Deciding {
    pub(super) round: u32,
    /// The engine's open request for a block, and until when an empty one is put off.
    pub(super) asked: Option<(Round, RpcReplyPort<LocallyProposedValue<Ctx>>, Instant)>,
    /// The last valid proposal's result, which is nearly always the one decided.
    pub(super) executed: Option<Executed>,
    /// The round of each proposal that has been judged.
    pub(super) judged: Vec<u32>,
    sent: Vec<pb::Vote>,
    pub(super) ticks: u32,
    pub(super) silent_ticks: u32,
}

impl Deciding {
    pub(super) fn wake_at(&self) -> Option<Instant> {
        self.asked.as_ref().map(|(_, _, until)| *until)
    }
}

/// A message that came before its height was started.
pub(super) struct Early {
    pub(super) height: u64,
    arrived_ms: i64,
    message: Kind,
}

impl Early {
    /// Whether it is the first round's proposal, straight from its proposer.
    pub(super) fn opens(&self, from: &NodeId, tip: &Tip) -> bool {
        let height = tip.height + 1;
        self.height == height && matches!(self.message, Kind::Proposal(_)) && tip.validators.proposer(height, 0) == from
    }
}

/// The engine uses a sender's id for its log alone.
pub(super) fn sender(id: &NodeId) -> PeerId {
    const IDENTITY_MULTIHASH: [u8; 2] = [0, 32];
    PeerId::from_bytes(&[&IDENTITY_MULTIHASH[..], &id.0].concat()).expect("32 bytes fit an identity multihash")
}

impl Driver {
    pub(super) fn start_height(&mut self) -> Result<(), Halt> {
        #[cfg(test)]
        if self.hang() {
            return Ok(());
        }
        let height = self.tip.height + 1;
        let first = self.tip.validators.proposer(height, 0);
        let first_proposer = match first {
            first if *first == self.shared.id => Proposer::Own,
            first if self.shared.peers.is_linked(first) => Proposer::Linked,
            _ => Proposer::Away,
        };
        let params = HeightParams::new(self.tip.validators.clone(), Timeouts { first_proposer }, None);
        self.engine.send(ConsensusMsg::StartHeight(Height(height), params));
        self.deciding = Some(Deciding::default());
        self.shared.peers.broadcast(|_| true, || self.status());
        for (peer, queue) in std::mem::take(&mut self.early) {
            for early in queue {
                self.on_round_message(peer, early.message, early.arrived_ms)?;
            }
        }
        Ok(())
    }

    /// The state of the height being decided, if it is this one. The engine may lag behind a fetched block.
    pub(super) fn deciding_at(&mut self, height: u64) -> Option<&mut Deciding> {
        self.deciding.as_mut().filter(|_| height == self.tip.height + 1)
    }

    pub(super) fn on_engine(&mut self, output: Output) -> Result<(), Halt> {
        match output {
            Output::Failed(reason) => return Err(self.engine_failed(&reason)),
            Output::Host(HostMsg::StartedRound { height, round, reply_to, .. }) => {
                let round = round.as_u32().unwrap_or(0);
                if let Some(deciding) = self.deciding_at(height.0) {
                    (deciding.round, deciding.asked, deciding.silent_ticks) = (round, None, 0);
                    self.shared.metrics.extra_rounds.add((round > 0).into());
                }
                let _ = reply_to.send(Vec::new());
            }
            Output::Host(HostMsg::GetValue { height, round, reply_to, .. }) => {
                self.on_get_value(height, round, reply_to)
            }
            Output::Host(HostMsg::Decided { certificate, reply_to, .. }) => {
                self.on_decided(certificate)?;
                let _ = reply_to.send(());
            }
            Output::Network(NetworkMsg::PublishConsensusMsg(message)) => self.publish(wire::from_message(&message)),
            Output::Network(NetworkMsg::PublishLivenessMsg(message)) => self.tell_validators(match message {
                LivenessMsg::Vote(vote) => Kind::Vote(wire::from_vote(&vote, &vote.signature)),
                LivenessMsg::PolkaCertificate(polka) => Kind::VoteSet(wire::from_polka(&polka)),
                LivenessMsg::SkipRoundCertificate(skip) => Kind::VoteSet(wire::from_round_certificate(&skip)),
            }),
            // `Finalized` goes unanswered: the next height starts when there is work. A proposal always travels
            // with its block, which makes `RestreamValue` needless. The rest belongs to parts that are not in use.
            Output::Host(_) | Output::Network(_) => {}
        }
        Ok(())
    }

    fn engine_failed(&self, reason: &str) -> Halt {
        let advice = if reason.contains("No space") || reason.contains("quota") {
            "the disk is full; free some space and start the node again"
        } else {
            "start the node again"
        };
        self.shared.brake.halt(format!("the consensus engine stopped ({reason}): {advice}"))
    }

    fn on_decided(&mut self, decided: CommitCertificate<Ctx>) -> Result<(), Halt> {
        let BlockId(hash) = decided.value_id;
        let Some(deciding) = self.deciding_at(decided.height.0) else { return Ok(()) };
        let executed = match deciding.executed.take().filter(|executed| executed.tip.hash == hash) {
            Some(executed) => executed,
            None => {
                let open = self.undecided.get(decided.value_id).and_then(|block| OpenBlock::new(block).ok());
                let lost = || self.shared.brake.halt("the engine decided a block that this node does not hold");
                self.execute_decided(open.ok_or_else(lost)?)?
            }
        };
        let precommits = decided.commit_signatures.into_iter();
        let precommits =
            precommits.map(|one| pb::Precommit { validator: one.address.0.into(), signature: one.signature });
        let certificate =
            pb::Certificate { round: decided.round.as_u32().unwrap_or(0), precommits: precommits.collect() };
        self.commit(executed, certificate, true)
    }

    fn publish(&mut self, vote: pb::Vote) {
        #[cfg(test)]
        if self.equivocate(&vote) {
            return;
        }
        let Some(deciding) = self.deciding_at(vote.height) else { return };
        if deciding.sent.len() == MAX_SENT {
            deciding.sent.remove(0);
        }
        deciding.silent_ticks = 0;
        deciding.sent.push(vote.clone());
        self.shared.peers.broadcast(|peer| self.tip.validators.contains(peer), || self.envelope(vote));
    }

    fn envelope(&self, vote: pb::Vote) -> Kind {
        match wire::to_proposal(&vote) {
            Some(proposal) => {
                Kind::Proposal(pb::PeerProposal { block: self.undecided.get(proposal.block), proposal: Some(vote) })
            }
            None => Kind::Vote(vote),
        }
    }

    /// The engine goes on repeating its votes for the last height, which is neither news nor a sign of life.
    fn tell_validators(&mut self, message: Kind) {
        if let Some(deciding) = subject(&message).and_then(|vote| self.deciding_at(vote.height)) {
            deciding.silent_ticks = 0;
            self.shared.peers.broadcast(|peer| self.tip.validators.contains(peer), || message);
        }
    }

    /// Gives a validator whose link has just come up what it missed of this height.
    pub(super) fn repeat_to(&self, peer: &NodeId) {
        let sent =
            self.deciding.iter().filter(|_| self.tip.validators.contains(peer)).flat_map(|deciding| &deciding.sent);
        sent.for_each(|vote| self.shared.peers.send(peer, self.envelope(vote.clone())));
    }

    pub(super) fn on_round_message(&mut self, peer: NodeId, message: Kind, arrived_ms: i64) -> Result<(), Halt> {
        let Some(vote) = subject(&message) else { return Ok(()) };
        let (height, next) = (vote.height, self.tip.height + 1);
        if (self.tip.height..=next).contains(&height) && !self.hear(peer, vote) {
            debug!(?peer, height, "dropped a message without a validator's signature");
            return Ok(());
        }
        if height < next || height > next + 1 {
            return Ok(());
        }
        if self.deciding_at(height).is_none() {
            self.keep_early(peer, Early { height, arrived_ms, message });
            return Ok(());
        }
        let from = sender(&peer);
        let event = match message {
            Kind::Proposal(proposed) => return self.on_proposal(peer, proposed, arrived_ms),
            Kind::Vote(vote) => wire::to_vote(&vote).map(|vote| NetworkEvent::Vote(from, vote)),
            Kind::VoteSet(set) => wire::to_polka(&set)
                .map(|polka| NetworkEvent::PolkaCertificate(from, polka))
                .or_else(|| wire::to_round_certificate(&set).map(|skip| NetworkEvent::RoundCertificate(from, skip))),
            _ => None,
        };
        if let Some(event) = event {
            self.engine.send(ConsensusMsg::NetworkEvent(event));
        }
        Ok(())
    }

    /// Shows a statement to the witness. Returns whether a validator signed it.
    fn hear(&mut self, peer: NodeId, vote: &pb::Vote) -> bool {
        let Some(signer) = self.tip.validators.signer(&self.keys.ledger_id, vote) else { return false };
        // A proposer could tell each validator something else, so its signature is passed on for all to compare.
        if self.witness.hear(signer, vote) && vote.kind() == pb::VoteKind::Proposal && signer == peer {
            let others = |other: &NodeId| *other != signer && self.tip.validators.contains(other);
            self.shared.peers.broadcast(others, || Kind::Vote(vote.clone()));
        }
        true
    }

    fn keep_early(&mut self, peer: NodeId, early: Early) {
        let carries_block = |early: &Early| matches!(early.message, Kind::Proposal(_));
        let queue = self.early.entry(peer).or_default();
        queue.push_back(early);
        if queue.iter().filter(|early| carries_block(early)).count() > MAX_EARLY_BLOCKS {
            queue.iter().position(carries_block).map(|oldest| queue.remove(oldest));
        } else if queue.len() > MAX_EARLY_MESSAGES {
            queue.pop_front();
        }
    }
}

/// The signed statement that says which height a message is about.
fn subject(message: &Kind) -> Option<&pb::Vote> {
    match message {
        Kind::Proposal(proposed) => proposed.proposal.as_ref(),
        Kind::Vote(vote) => Some(vote),
        Kind::VoteSet(set) => set.votes.first(),
        _ => None,
    }
}
