//! Taking transactions from wallets, and answering each once it is final.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use gridtally_ledger::{self as ledger, Admission, Checked, Fault, Refusal, View};
use gridtally_proto::v1::{self as pb, AnswerState, Role};
use rayon::prelude::*;
use tokio::sync::oneshot;

use super::{Api, ApiError, Caller, ROLE_SHARES};
use crate::limits::{MAX_SUBMIT_TRANSACTIONS, MAX_WAIT};
use crate::mempool::{Declined, Origin};
use crate::store::Snapshot;
use crate::{answer, clock};

/// What a transaction that is checked in vain costs its sender, in calls.
const WASTE_COST: f64 = 0.25;
/// How long a wallet that comes from a node further ahead is given for this node to get there.
const LAG_PATIENCE: Duration = Duration::from_secs(1);

enum Intake {
    Answered(pb::Answer),
    /// Its nonce is used: by itself, or by another.
    Past(Arc<Checked>),
    Waiting(Arc<Checked>, oneshot::Receiver<pb::Answer>),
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
        if request.transactions.len() > MAX_SUBMIT_TRANSACTIONS {
            return Err(ApiError::Invalid(format!(
                "submit at most {MAX_SUBMIT_TRANSACTIONS} transactions in one call"
            )));
        }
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
                Intake::Past(transaction) => answer::nonce_spent(&transaction),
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
        let payer = self.sign_in(caller).ok().map(|reader| reader.account.id);
        let pay = |cost| match &payer {
            Some(account) => self.quotas.by_account.take(account, cost),
            None => self.quotas.by_address.take(&caller.address, cost),
        };
        self.allow(pay(1.0))?;

        let shared = &self.shared;
        let check = |signed| {
            shared.mempool.checked(&signed).map_or_else(|| ledger::check(&shared.ledger_id, signed).map(Arc::new), Ok)
        };
        let checked: Vec<Result<Arc<Checked>, Refusal>> = transactions.into_par_iter().map(check).collect();
        let intakes = shared.store.read(|state| {
            let view = View::new(state)?;
            let time_ms = view.next_block_time(clock::now_ms());
            let mut gate = Gate { api: self, state, view, time_ms, accounts: HashMap::new() };
            let intake = |checked: Result<_, _>| {
                checked.map_or_else(|why| Ok(Intake::Answered(answer::refused(None, why))), |it| gate.admit(it))
            };
            checked.into_iter().map(intake).collect::<Result<Vec<_>, Fault>>()
        })?;
        let mut intakes = intakes.map_err(|fault| shared.brake.damaged(fault.to_string()))?;

        let mut accepted = Vec::new();
        for intake in &mut intakes {
            match intake {
                Intake::Waiting(transaction, _) => accepted.push(transaction.clone()),
                Intake::Past(transaction) => {
                    let committed = shared.store.answer(transaction.account(), transaction.nonce())?;
                    if let Some(answer) = committed.filter(|answer| answer.transaction_id == transaction.id()) {
                        *intake = Intake::Answered(answer);
                    }
                }
                Intake::Answered(answer) if answer.state() == AnswerState::Busy => {
                    shared.metrics.limited_requests.add(1)
                }
                Intake::Answered(_) => shared.metrics.refused_transactions.add(1),
            }
        }
        pay(WASTE_COST * (intakes.len() - accepted.len()) as f64);
        shared.forward(&accepted, |_| true);
        shared.mempool.filled.notify_one();
        Ok(intakes)
    }
}

impl Gate<'_> {
    fn admit(&mut self, transaction: Arc<Checked>) -> Result<Intake, Fault> {
        let (id, mempool) = (transaction.account(), &self.api.shared.mempool);
        if !self.accounts.contains_key(id) {
            self.accounts.insert(id.into(), (self.view.account(id)?, self.view.nonce(id)?));
        }
        let (account, nonce) = &self.accounts[id];
        if transaction.nonce() < *nonce {
            return Ok(Intake::Past(transaction));
        }
        let busy = |why| Ok(Intake::Answered(answer::busy(&transaction, why)));
        if mempool.waiting(id, transaction.nonce()).is_none() {
            let signer = account.as_ref().filter(|account| account.public_key == transaction.public_key());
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
                && let Admission::Refused(why) = ledger::admit(self.state, self.time_ms, &transaction)?
            {
                return Ok(Intake::Answered(answer::refused(Some(&transaction), why)));
            }
        }
        let (listener, verdict) = oneshot::channel();
        match mempool.insert(&transaction, *nonce, Origin::Wallet, Some(listener)) {
            Ok(()) => Ok(Intake::Waiting(transaction, verdict)),
            Err(Declined::NonceSkipped { expected }) => {
                Ok(Intake::Answered(answer::nonce_skipped(&transaction, expected)))
            }
            Err(Declined::NonceTaken) => busy("another transaction with this nonce is waiting for a block"),
            Err(Declined::AccountFull) => busy("the account has too many transactions waiting for a block"),
            Err(Declined::PoolFull) => busy("the node has too many transactions waiting for a block"),
        }
    }
}
