//! Gets transactions from the node that a wallet chose to every validator.

use std::sync::Arc;
use std::time::Duration;

use gridtally_ledger::{self as ledger, Admission, Checked, Refusal, View};
use gridtally_proto::v1::{self as pb, RefusalCode, peer_message::Kind};
use prost::Message;
use rayon::prelude::*;

use crate::halt::Halt;
use crate::key::NodeId;
use crate::limits::{MAX_SUBMIT_BYTES, MAX_SUBMIT_TRANSACTIONS, MAX_TIME_IN_MEMPOOL};
use crate::mempool::Origin;
use crate::shared::Shared;
use crate::{answer, clock};

/// A transaction that has waited this long is looked at again.
const SUSPICIOUS_AGE: Duration = Duration::from_secs(3);

/// What a node needs to know of a transaction to see that it is committed already.
#[derive(Clone, PartialEq, Message)]
struct Sender {
    #[prost(string, tag = "3")]
    account: String,
    #[prost(uint64, tag = "5")]
    nonce: u64,
}

impl Shared {
    pub(crate) fn forward(&self, transactions: &[Arc<Checked>], to: impl Fn(&NodeId) -> bool) {
        let tip = self.store.tip();
        let mut rest = transactions;
        while !rest.is_empty() {
            let mut bytes = 0;
            let fitting = rest.iter().take(MAX_SUBMIT_TRANSACTIONS).take_while(|transaction| {
                bytes += transaction.signed().body.len();
                bytes <= MAX_SUBMIT_BYTES
            });
            let batch;
            (batch, rest) = rest.split_at(fitting.count().max(1));
            let transactions = || batch.iter().map(|transaction| transaction.signed().clone()).collect();
            let message = || Kind::Transactions(pb::PeerTransactions { transactions: transactions() });
            self.peers.broadcast(|peer| tip.validators.contains(peer) && to(peer), message);
        }
    }

    /// Takes what a peer forwards. The peer has tried the rules, and may be a block ahead, so only signatures count.
    /// One by a key that this node does not know yet is dropped, and comes again.
    pub(crate) fn take_forwarded(&self, from: NodeId, mut forwarded: Vec<pb::SignedTransaction>) -> Result<(), Halt> {
        self.store.view(|view| {
            let is_open = |sender: Sender| view.nonce(&sender.account).is_ok_and(|next| sender.nonce >= next);
            forwarded.retain(|signed| Sender::decode(signed.body.as_slice()).is_ok_and(is_open));
            Ok(())
        })?;
        let check = |signed| {
            self.mempool.checked(&signed).or_else(|| ledger::check(&self.ledger_id, signed).ok().map(Arc::new))
        };
        let checked: Vec<Arc<Checked>> = forwarded.into_par_iter().filter_map(check).collect();

        let origin = if self.store.tip().validators.contains(&from) { Origin::Validator } else { Origin::Follower };
        let mut taken = Vec::new();
        self.store.view(|view| {
            for transaction in checked {
                let nonce = view.nonce(transaction.account())?;
                let is_new = self.mempool.waiting(transaction.account(), transaction.nonce()).is_none();
                let account = view.account(transaction.account())?;
                if account.is_some_and(|account| account.public_key == transaction.public_key())
                    && transaction.nonce() >= nonce
                    && self.mempool.insert(&transaction, nonce, origin, None).is_ok()
                    && is_new
                {
                    taken.push(transaction);
                }
            }
            Ok(())
        })?;
        if origin == Origin::Follower {
            self.forward(&taken, |_| true);
        }
        self.mempool.filled.notify_one();
        Ok(())
    }

    /// Drops what no block can hold. If nothing commits, sends the rest again: the others may have lost it.
    pub(crate) fn tidy_mempool(&self, stalled: bool) -> Result<(), Halt> {
        let stuck = self.mempool.stuck(SUSPICIOUS_AGE);
        for (transaction, age) in &stuck {
            let hopeless = self.store.read(|state| hopeless(state, transaction))?;
            let why = match hopeless.map_err(|fault| self.brake.damaged(fault.to_string()))? {
                Some(why) => answer::refused(Some(transaction), why),
                None if *age > MAX_TIME_IN_MEMPOOL => answer::pending(transaction),
                None => continue,
            };
            self.mempool.evict(transaction, &why);
        }
        if stalled && !stuck.is_empty() {
            self.forward(&self.mempool.entrusted(), |_| true);
        }
        Ok(())
    }
}

fn hopeless(state: &dyn ledger::Source, transaction: &Checked) -> Result<Option<Refusal>, ledger::Fault> {
    use RefusalCode::{Expired, UnknownAccount, WrongKey, WrongNonce};
    let time_ms = View::new(state)?.next_block_time(clock::now_ms());
    Ok(match ledger::admit(state, time_ms, transaction)? {
        Admission::Refused(why) if matches!(why.code, UnknownAccount | WrongKey | WrongNonce | Expired) => Some(why),
        _ => None,
    })
}
