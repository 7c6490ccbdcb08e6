//! Ways for a validator to cheat. They exist in test builds only.

use gridtally_model::{Case, OrderKind, Series};
use gridtally_proto::v1::{self as pb, peer_message::Kind};
use prost::Message;

use super::{Driver, SILENT_TICKS_OF_A_HUNG_ENGINE, wire};
use crate::chain::{self, Draft, Executed};
use crate::lock;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Dishonesty {
    /// Raises the auction's price, and executes the block with it.
    WrongOutcome,
    /// Swaps a transaction's signature for one that its key never made.
    ForgedTransaction,
    /// Fills its blocks with bytes that mean nothing.
    PaddedBlock,
    /// Stamps its blocks an hour ahead.
    TimeFarAhead,
    /// Sends one validator another block than the rest.
    TwoBlocks,
    /// Leaves out this account's transactions.
    Censors(String),
    /// Not dishonest but broken: its solver overlooks the limit prices.
    SolvesAnotherCase,
    /// Broken: its engine takes no notice of a new height.
    EngineHangs,
}

impl Driver {
    fn dishonesty(&self) -> Option<Dishonesty> {
        lock(&self.shared.dishonesty).clone()
    }

    pub(super) fn tamper_with_case(&self, case: Case) -> Case {
        let mut spec = case.into_spec();
        if self.dishonesty() == Some(Dishonesty::SolvesAnotherCase) {
            for order in &mut spec.orders {
                if let OrderKind::Buy(bid) | OrderKind::Sell(bid) = &mut order.kind {
                    bid.price = Series::default();
                }
            }
        }
        Case::new(spec).unwrap()
    }

    /// Returns whether the engine is to miss the start of this height, which then seems to have begun long ago.
    pub(super) fn hang(&mut self) -> bool {
        let hangs = self.dishonesty() == Some(Dishonesty::EngineHangs);
        if hangs {
            self.deciding.get_or_insert_default().silent_ticks = SILENT_TICKS_OF_A_HUNG_ENGINE - 1;
        }
        hangs
    }

    pub(super) fn tamper_with_draft(&self, mut draft: Draft) -> Draft {
        match (self.dishonesty(), &mut draft.outcome) {
            (Some(Dishonesty::WrongOutcome), Some(bytes)) => {
                let mut outcome = pb::Outcome::decode(bytes.as_slice()).unwrap();
                outcome.energy_price_micro.iter_mut().for_each(|price| *price += 10_000);
                *bytes = outcome.encode_to_vec();
            }
            (Some(Dishonesty::TimeFarAhead), _) => draft.time_ms += 3_600_000,
            (Some(Dishonesty::Censors(account)), _) => draft.transactions.retain(|one| one.account() != account),
            _ => {}
        }
        draft
    }

    pub(super) fn tamper_with_block(&self, mut executed: Executed) -> Executed {
        if self.dishonesty() == Some(Dishonesty::ForgedTransaction) {
            let mut body = pb::BlockBody::decode(executed.block.body.as_slice()).unwrap();
            body.transactions.iter_mut().for_each(|signed| signed.signature[0] ^= 1);
            executed.seal(body.encode_to_vec());
        }
        if self.dishonesty() == Some(Dishonesty::PaddedBlock) {
            let unknown_field = [15 << 3, 1];
            executed.seal([executed.block.body.as_slice(), &unknown_field].concat());
        }
        executed
    }

    /// Returns whether it has published the proposal in its own way.
    pub(super) fn equivocate(&self, proposal: &pb::Vote) -> bool {
        let cheats = self.dishonesty() == Some(Dishonesty::TwoBlocks);
        let Some(block) = wire::to_proposal(proposal).filter(|_| cheats).and_then(|it| self.undecided.get(it.block))
        else {
            return false;
        };
        let time_ms = self.tip.next_time_ms(crate::clock::now_ms() + 1);
        let outcome = self.solver.outcome_for(proposal.height).map(<[u8]>::to_vec);
        let draft =
            Draft { time_ms, proposer: self.shared.id, outcome, transactions: Vec::new(), evidence: Vec::new() };
        let other = self.shared.build(draft).unwrap().block;
        let mut second = pb::Vote { block_hash: chain::block_hash(&other.header).into(), ..proposal.clone() };
        second.signature = self.keys.sign(&second);

        let victim = *self.tip.validators.proposer(proposal.height, proposal.round + 1);
        let message =
            |proposal, block| Kind::Proposal(pb::PeerProposal { proposal: Some(proposal), block: Some(block) });
        self.shared.peers.send(&victim, message(second, other));
        self.shared.peers.broadcast(|peer| *peer != victim, || message(proposal.clone(), block));
        true
    }
}
