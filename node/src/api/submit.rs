//! Taking transactions from wallets, and answering each once it is final.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use gridtally_ledger::{self as ledger, Admission, Checked, Fault, Refusal, View};
use gridtally_proto::v1::{self as pb, AnswerState, Role};
use rayon::prelude::*;
use tokio::sync::oneshot;

use super::{Api, ApiError, Caller, ROLE_SHARES};
use crate::halt::Halt;
use crate::limits::MAX_WAIT;
use crate::mempool::{Declined, Origin};
use crate::store::Snapshot;
use crate::{answer, clock};

/// What a transaction that is checked in vain costs its sender, in calls.
const WASTE_COST: f64 = 0.25;
/// A decoded transaction can be many times its encoded size, so a call's are decoded and let go in parts.
const DECODED_AT_ONCE_BYTES: usize = 256 << 10;
/// How long a wallet that comes from a node further ahead is given for this node to get there.
const LAG_PATIENCE: Duration = Duration::from_secs(1);

enum Intake {
    Answered(pb::Answer),
    Waiting(Arc<Checked>, oneshot::Receiver<pb::Answer>),
}

enum Admitted {
    Now(Intake),
    /// The ledger has used its nonce: on this transaction, or else this is its answer.
    Spent(Arc<Checked>, pb::Answer),
}

impl Admitted {
    fn answer(answer: pb::Answer) -> Self {
        Self::Now(Intake::Answered(answer))
    }
}

/// One batch's look at the state.
struct Gate<'a> {
    api: &'a Api,
    state: &'a Snapshot<'a>,
    view: View<'a>,
    time_ms: i64,
    /// Each account's record and nonce.
    accounts: HashMap<String, (Option<pb::Account>, u64)>,
}

impl Api {
    pub(crate) async fn submit(
        &self,
        caller: Caller,
        request: pb::SubmitRequest,
    ) -> Result<pb::SubmitResponse, ApiError> {
        let deadline = tokio::time::Instant::now() + Duration::from_millis(request.wait_ms.into()).min(MAX_WAIT);
        self.reach_peers(LAG_PATIENCE).await;
        let intakes =
            self.blocking(&self.quotas.submitters, move |api| api.take(&caller, request.transactions)).await?;

        let mut over =
            std::pin::pin!(self.shared.brake.stopping.run_until_cancelled(tokio::time::sleep_until(deadline)));
        let (mut answers, mut waiting) = (Vec::with_capacity(intakes.len()), request.wait_ms > 0);
        for intake in intakes {
            answers.push(match intake {
                Intake::Answered(answer) => answer,
                Intake::Waiting(transaction, mut verdict) => {
                    let mut answer = verdict.try_recv().ok();
                    if waiting && answer.is_none() {
                        tokio::select! {
                            verdict = verdict => answer = verdict.ok(),
                            _ = &mut over => waiting = false,
                        }
                    }
                    answer.unwrap_or_else(|| answer::pending(&transaction))
                }
            });
        }
        Ok(pb::SubmitResponse { answers })
    }

    /// Waits a moment if a peer has a block that this node lacks, since a refusal on old state would be wrong.
    async fn reach_peers(&self, patience: Duration) {
        let mut heights: Vec<u64> = self.shared.progress.borrow().heights.values().copied().collect();
        heights.sort_unstable();
        // The second highest, so that one liar cannot slow every wallet.
        let Some(&height) = heights.iter().nth_back(1).or(heights.first()) else { return };
        let _ = tokio::time::timeout(patience, self.shared.store.watch().wait_for(|tip| tip.height >= height)).await;
    }

    fn take(&self, caller: &Caller, transactions: Vec<pb::SignedTransaction>) -> Result<Vec<Intake>, ApiError> {
        // Transactions prove themselves. A token only moves the bill from the caller's address to its account.
        let payer = self.sign_in(caller).ok();
        let pay = |cost| match &payer {
            Some(reader) => self.quotas.by_account.take(&reader.account.id, cost),
            None => self.quotas.by_address.take(&caller.address, cost),
        };
        self.allow(pay(1.0))?;

        let may_send_networks = payer.as_ref().is_some_and(|reader| reader.has(&[Role::Dso]));
        let (mut transactions, mut intakes) = (transactions.into_iter().peekable(), Vec::new());
        while transactions.peek().is_some() {
            let mut bytes = 0;
            let part = std::iter::from_fn(|| {
                let next = transactions.next_if(|_| bytes < DECODED_AT_ONCE_BYTES)?;
                bytes += next.body.len();
                Some(next)
            });
            let check = |signed| self.check(signed, may_send_networks);
            intakes.extend(self.admit_all(Vec::from_iter(part).into_par_iter().map(check).collect())?);
        }

        let (shared, mut accepted) = (&self.shared, Vec::new());
        for intake in &intakes {
            match intake {
                Intake::Waiting(transaction, _) => accepted.push(transaction.clone()),
                Intake::Answered(answer) if answer.state() == AnswerState::Busy => {
                    shared.metrics.limited_requests.add(1)
                }
                Intake::Answered(answer) => shared.metrics.refused_transactions.add((answer.height == 0).into()),
            }
        }
        pay(WASTE_COST * (intakes.len() - accepted.len()) as f64);
        shared.forward(&accepted, |_| true);
        shared.mempool.filled.notify_one();
        Ok(intakes)
    }

    fn check(&self, signed: pb::SignedTransaction, may_send_networks: bool) -> Result<Arc<Checked>, Refusal> {
        let (size, most) = (signed.body.len(), ledger::limits::TRANSACTION_BYTES);
        if size > most && !may_send_networks {
            let why = format!("it has {size} bytes; over {most}, only a network is taken, and only with a DSO's token");
            return Err(Refusal::new(pb::RefusalCode::TooLarge, why));
        }
        let known = self.shared.mempool.checked(&signed);
        known.map_or_else(|| ledger::check(&self.shared.ledger_id, signed).map(Arc::new), Ok)
    }

    fn admit_all(&self, checked: Vec<Result<Arc<Checked>, Refusal>>) -> Result<Vec<Intake>, Halt> {
        let store = &self.shared.store;
        let admitted = store.read(|state| {
            let view = View::new(state)?;
            let time_ms = view.next_block_time(clock::now_ms());
            let mut gate = Gate { api: self, state, view, time_ms, accounts: HashMap::new() };
            let admit = |checked: &Result<Arc<Checked>, Refusal>| match checked {
                Ok(transaction) => gate.admit(transaction.clone()),
                Err(why) => Ok(Admitted::answer(answer::refused(None, why.clone()))),
            };
            checked.iter().map(admit).collect::<Result<Vec<_>, Fault>>()
        })?;
        let admitted = admitted.map_err(|fault| store.brake.damaged(fault.to_string()))?;

        let intake = |admitted| match admitted {
            Admitted::Now(intake) => Ok(intake),
            Admitted::Spent(transaction, otherwise) => {
                let committed = store.answer(transaction.account(), transaction.nonce())?;
                let own = committed.filter(|answer| answer.transaction_id == transaction.id());
                Ok(Intake::Answered(own.unwrap_or(otherwise)))
            }
        };
        admitted.into_iter().map(intake).collect()
    }
}

impl Gate<'_> {
    fn admit(&mut self, transaction: Arc<Checked>) -> Result<Admitted, Fault> {
        let (id, mempool) = (transaction.account(), &self.api.shared.mempool);
        if !self.accounts.contains_key(id) {
            self.accounts.insert(id.into(), (self.view.account(id)?, self.view.nonce(id)?));
        }
        let (account, nonce) = &self.accounts[id];
        let signer = account.as_ref().filter(|account| account.public_key == transaction.public_key());
        // Without the account's key, nobody learns how far its nonces are, and so when it acts.
        if transaction.nonce() < *nonce {
            let refusal = if signer.is_none() { self.try_rules(&transaction)? } else { None };
            let otherwise = refusal.unwrap_or_else(|| answer::nonce_spent(&transaction));
            return Ok(Admitted::Spent(transaction, otherwise));
        }
        let busy = |why| Ok(Admitted::answer(answer::busy(&transaction, why)));
        let waiting = mempool.waiting(id, transaction.nonce());
        if waiting.is_none_or(|waiting| signer.is_none() && waiting.id() != transaction.id()) {
            if let Some(signer) = signer {
                let is_member = signer.roles.is_empty() || signer.roles().any(|role| role == Role::Member);
                let manages = signer.roles().any(|role| role == Role::Manager);
                let cost = if is_member && !manages { 1.0 } else { 1.0 / f64::from(ROLE_SHARES) };
                if !self.api.quotas.transactions.take(&signer.id, cost) {
                    return busy("the account sends too many transactions; wait a moment");
                }
            }
            // One that follows others may depend on them, so only a block can try its rules.
            if (signer.is_none() || transaction.nonce() == *nonce)
                && let Some(refusal) = self.try_rules(&transaction)?
            {
                return Ok(Admitted::answer(refusal));
            }
        }
        let (listener, verdict) = oneshot::channel();
        match mempool.insert(&transaction, *nonce, Origin::Wallet, Some(listener)) {
            Ok(()) => Ok(Admitted::Now(Intake::Waiting(transaction, verdict))),
            Err(Declined::NonceSkipped { expected }) => {
                Ok(Admitted::answer(answer::nonce_skipped(&transaction, expected)))
            }
            Err(Declined::NonceTaken) => busy("another transaction with this nonce is waiting for a block"),
            Err(Declined::AccountFull) => busy("the account has too many transactions waiting for a block"),
            Err(Declined::PoolFull) => busy("the node has too many transactions waiting for a block"),
        }
    }

    /// The answer to a transaction that breaks a rule. A node that may be behind cannot tell: the others may have
    /// committed this very one.
    fn try_rules(&self, transaction: &Checked) -> Result<Option<pb::Answer>, Fault> {
        let Admission::Refused(why) = ledger::admit(self.state, self.time_ms, transaction)? else { return Ok(None) };
        Ok(Some(if self.api.shared.progress.borrow().state == pb::NodeState::Ready {
            answer::refused(Some(transaction), why)
        } else {
            answer::busy(transaction, &format!("the node may be behind; by its last block, {}", why.message))
        }))
    }
}
