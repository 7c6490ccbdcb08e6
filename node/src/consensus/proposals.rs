//! Building this validator's blocks, and judging the others'.

use std::time::Duration;

use gridtally_proto::v1 as pb;
use malachitebft_app_channel::app::consensus::MAX_FUTURE_ROUND_LOOKAHEAD;
use malachitebft_app_channel::app::types::LocallyProposedValue;
use malachitebft_core_types::{Round, ValueOrigin};
use malachitebft_engine::consensus::ConsensusMsg;
use malachitebft_engine::network::NetworkEvent;
use ractor::RpcReplyPort;
use tokio::time::Instant;
use tracing::warn;

use super::rounds::sender;
use super::types::{BlockId, Ctx, Height, Proposal};
use super::{Driver, wire};
use crate::chain::{BadBlock, Draft, Executed, OpenBlock};
use crate::clock;
use crate::halt::Halt;
use crate::key::NodeId;
use crate::limits::{MAX_BLOCK_TRANSACTIONS, MAX_CLOCK_LAG, MAX_CLOCK_LEAD};

/// A proposer that others woke waits this long for their transactions before it offers an empty block.
const WAIT_FOR_WORK: Duration = Duration::from_millis(500);
/// Proposals judged in one round. A second is double signing, yet may be the one that the others decide.
const MAX_JUDGED: usize = 2;

/// How many transactions this validator puts in a block: what it can execute well within a round.
pub(super) struct BlockSize(usize);

impl BlockSize {
    /// Below this, a block's fixed costs outweigh its transactions.
    const LEAST: usize = 256;
    const TARGET: Duration = Duration::from_millis(500);

    pub(super) fn new() -> Self {
        Self(4 * Self::LEAST)
    }

    fn adjust(&mut self, count: usize, took: Duration) {
        if count >= Self::LEAST {
            let fitting = count as u128 * Self::TARGET.as_micros() / took.as_micros().max(1);
            self.0 = fitting.clamp(Self::LEAST as u128, MAX_BLOCK_TRANSACTIONS as u128) as usize;
        }
    }
}

impl Driver {
    pub(super) fn on_get_value(
        &mut self,
        height: Height,
        round: Round,
        reply: RpcReplyPort<LocallyProposedValue<Ctx>>,
    ) {
        // After a crash, another block for the same round would be double signing.
        if let Some(block) = self.undecided.proposed_by(self.shared.id, height, round) {
            let _ = reply.send(LocallyProposedValue::new(height, round, block));
        } else if let Some(deciding) = self.deciding_at(height.0) {
            deciding.asked = Some((round, reply, Instant::now() + WAIT_FOR_WORK));
        }
    }

    pub(super) fn propose_if_asked(&mut self) -> Result<(), Halt> {
        let Some(until) = self.deciding.as_ref().and_then(|deciding| deciding.wake_at()) else { return Ok(()) };
        if Instant::now() < until && !self.has_work() {
            return Ok(());
        }
        let height = Height(self.tip.height + 1);
        let draft = Draft {
            time_ms: self.tip.next_time_ms(clock::now_ms()),
            proposer: self.shared.id,
            outcome: self.solver.outcome_for(height.0).map(<[u8]>::to_vec),
            transactions: self.shared.mempool.select(self.block_size.0),
            evidence: self.witness.evidence(),
        };
        #[cfg(test)]
        let draft = self.tamper_with_draft(draft);
        let (count, started) = (draft.transactions.len(), Instant::now());
        let executed = self.shared.build(draft)?;
        self.block_size.adjust(count, started.elapsed());
        #[cfg(test)]
        let executed = self.tamper_with_block(executed);

        let Some(deciding) = &mut self.deciding else { return Ok(()) };
        let Some((round, reply, _)) = deciding.asked.take() else { return Ok(()) };
        let block = BlockId(executed.tip.hash);
        let proposal = Proposal { height, round, block, valid_round: Round::Nil, by: self.shared.id };
        self.undecided.insert(&proposal, executed.block.clone());
        deciding.executed = Some(executed);
        let _ = reply.send(LocallyProposedValue::new(height, round, block));
        Ok(())
    }

    /// The proposal's signature has been checked, and its height is the one being decided.
    pub(super) fn on_proposal(
        &mut self,
        peer: NodeId,
        proposed: pb::PeerProposal,
        arrived_ms: i64,
    ) -> Result<(), Halt> {
        let Some(proposal) = proposed.proposal.as_ref().and_then(wire::to_proposal) else { return Ok(()) };
        let (height, round) = (proposal.height.0, proposal.round.as_u32().unwrap_or(0));
        let Some(deciding) = &mut self.deciding else { return Ok(()) };
        if *self.tip.validators.proposer(height, round) != proposal.by
            || round > deciding.round + MAX_FUTURE_ROUND_LOOKAHEAD
            || deciding.judged.iter().filter(|judged| **judged == round).count() >= MAX_JUDGED
        {
            return Ok(());
        }
        // Anyone can pair a signed proposal with other bytes; that says nothing about the block that it names.
        let open = OpenBlock::new(proposed.block.unwrap_or_default());
        let Some(open) = open.ok().filter(|open| open.hash == proposal.block.0 && open.header.height == height) else {
            return Ok(());
        };
        deciding.judged.push(round);

        // An untimely block is treated as lost, not as invalid: validity must be the same on every node and at any
        // time. A repeated block is exempt, as the engine takes it only once a quorum has found it timely.
        if let (true, Err(why)) =
            (proposal.valid_round.is_nil(), self.check_fresh(&open.header, &proposal.by, arrived_ms))
        {
            self.reject(&proposal, &why);
            return Ok(());
        }
        let valid = self.undecided.get(proposal.block).is_some()
            || match self.judge(open)? {
                Ok(executed) => {
                    self.undecided.insert(&proposal, executed.block.clone());
                    self.deciding.get_or_insert_default().executed = Some(executed);
                    true
                }
                Err(why) => {
                    self.reject(&proposal, &why);
                    false
                }
            };
        self.engine.send(ConsensusMsg::ReceivedProposedValue(wire::verdict(&proposal, valid), ValueOrigin::Consensus));
        self.engine.send(ConsensusMsg::NetworkEvent(NetworkEvent::Proposal(sender(&peer), proposal)));
        Ok(())
    }

    fn check_fresh(&self, header: &pb::BlockHeader, proposer: &NodeId, arrived_ms: i64) -> Result<(), BadBlock> {
        let lead_ms = header.time_ms.saturating_sub(self.tip.next_time_ms(arrived_ms));
        let too_far_ahead = header.time_ms > self.tip.time_ms.max(arrived_ms + clock::millis(MAX_CLOCK_LEAD));
        if self.tip.agenda.simulated_ms.is_none() && (too_far_ahead || lead_ms < -clock::millis(MAX_CLOCK_LAG)) {
            return Err(BadBlock::new(format!(
                "its time is {:+} s from this node's; one clock is wrong",
                lead_ms / 1000
            )));
        }
        if header.proposer != proposer.0 {
            return Err(BadBlock::new("its header names another proposer"));
        }
        Ok(())
    }

    fn judge(&self, open: OpenBlock) -> Result<Result<Executed, BadBlock>, Halt> {
        if open.body.outcome.as_deref() != self.solver.outcome_for(self.tip.height + 1) {
            return Ok(Err(BadBlock::new("its auction outcome is not the one that this node found")));
        }
        self.shared.execute(open)
    }

    fn reject(&self, proposal: &Proposal, why: &BadBlock) {
        self.shared.metrics.rejected_proposals.add(1);
        warn!(proposer = ?proposal.by, height = proposal.height.0, round = %proposal.round, "rejected a block: {why}");
    }
}
