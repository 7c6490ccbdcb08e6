//! Signing, sending and waiting, so that each action takes effect at most once.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use gridtally_proto::v1::{self as pb, AnswerState, action::Kind};

use super::{ClientError, Session};
use crate::limits::{MAX_SUBMIT_BYTES, MAX_SUBMIT_TRANSACTIONS};

/// A pending transaction is sent again this often, in case the nodes that held it have restarted.
const RESEND: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// Room for a transaction's envelope and signature.
const ENVELOPE_BYTES: usize = 512;

/// One action on its way.
struct Slot {
    action: Kind,
    /// Kept while any node may hold it: signing it under another nonce could then apply it twice.
    signed: Option<(u64, pb::SignedTransaction)>,
    maybe_held: bool,
    answer: pb::Answer,
    done: bool,
}

impl Session {
    /// Signs an action under a nonce of the caller's choosing, without sending it.
    pub fn sign(&self, nonce: u64, action: Kind) -> pb::SignedTransaction {
        let identity = &self.identity;
        gridtally_ledger::sign(&identity.ledger_id, &identity.key, &identity.account, nonce, 0, action)
    }

    /// Signs and sends an action, and waits for its commit.
    ///
    /// The answer is applied or refused; or, when the client's patience runs out, pending (it may still take effect)
    /// or busy (it will not).
    pub async fn submit(&self, action: Kind) -> Result<pb::Answer, ClientError> {
        Ok(self.submit_all(vec![action]).await?.remove(0))
    }

    /// As [`Self::submit`] for many actions, in order and in few blocks. One refusal does not stop the rest.
    /// Patience counts from the last final answer.
    pub async fn submit_all(&self, actions: Vec<Kind>) -> Result<Vec<pb::Answer>, ClientError> {
        let unsent = pb::Answer { state: AnswerState::Busy.into(), ..Default::default() };
        let slot = |action| Slot { action, signed: None, maybe_held: false, answer: unsent.clone(), done: false };
        let mut slots: Vec<Slot> = actions.into_iter().map(slot).collect();
        let mut cached_nonce = self.next_nonce.lock().await;
        // Taken, so that after an error or a cancellation the next call asks the node.
        let mut nonce = cached_nonce.take();
        let (mut first, mut window) = (0, MAX_SUBMIT_TRANSACTIONS);
        let mut deadline = Instant::now() + self.client.patience;
        while first < slots.len() {
            let wait = deadline.saturating_duration_since(Instant::now()).min(RESEND);
            let sent = self.send(&mut slots[first..], window, &mut nonce, wait).await;
            let done = slots[first..].iter().take_while(|slot| slot.done).count();
            first += done;
            if done > 0 {
                deadline = Instant::now() + self.client.patience;
                // What follows a refusal must be signed anew, so send little until one gets through.
                let refused = slots[first - 1].answer.height == 0 && slots[first - 1].answer.refusal.is_some();
                window = if refused { 1 } else { (window * 8).min(MAX_SUBMIT_TRANSACTIONS) };
            }
            let in_doubt = slots.iter().any(|slot| slot.maybe_held);
            match sent {
                Err(error) if !error.is_transient() || (!in_doubt && Instant::now() >= deadline) => return Err(error),
                _ if done > 0 => {}
                _ if Instant::now() >= deadline => break,
                _ => tokio::time::sleep(RETRY_PAUSE).await,
            }
        }
        if slots.iter().all(|slot| slot.done && slot.answer.state() != AnswerState::Pending) {
            *cached_nonce = nonce;
        }
        drop(cached_nonce);
        let rotates = slots.iter().any(|slot| matches!(slot.action, Kind::RotateKey(_)));
        let answers: Vec<_> = slots.into_iter().map(|slot| slot.answer).collect();
        match self.check_answers(&answers).await {
            // A key that has just been replaced can no longer ask for the proof.
            Err(ClientError::Denied(_)) if rotates => Ok(answers),
            checked => checked.map(|()| answers),
        }
    }

    /// Sends as many of the open slots as fit in one call, and notes their answers.
    async fn send(
        &self,
        slots: &mut [Slot],
        window: usize,
        next_nonce: &mut Option<u64>,
        wait: Duration,
    ) -> Result<(), ClientError> {
        let mut nonce = match *next_nonce {
            Some(nonce) => nonce,
            None => self.account().await?.next_nonce,
        };
        let (mut batch, mut transactions, mut bytes) = (Vec::new(), Vec::new(), 0);
        for slot in slots.iter_mut().filter(|slot| !slot.done).take(window) {
            bytes += slot.action.encoded_len() + ENVELOPE_BYTES;
            if bytes > MAX_SUBMIT_BYTES && !batch.is_empty() {
                break;
            }
            let (used, signed) = slot.signed.get_or_insert_with(|| (nonce, self.sign(nonce, slot.action.clone())));
            nonce = *used + 1;
            transactions.push(signed.clone());
            let id = gridtally_ledger::transaction_id(&self.identity.ledger_id, &signed.body).to_vec();
            batch.push((slot, id));
        }
        *next_nonce = Some(nonce);

        let request = pb::SubmitRequest { transactions, wait_ms: wait.as_millis() as u32 };
        let answers = match self.wallet().submit(request).await.map_err(ClientError::from) {
            Ok(response) => response.into_inner().answers,
            Err(error @ ClientError::Unreachable(_)) => {
                for (slot, transaction_id) in batch {
                    slot.maybe_held = true;
                    slot.answer =
                        pb::Answer { transaction_id, state: AnswerState::Pending.into(), ..Default::default() };
                }
                return Err(error);
            }
            Err(error) => return Err(error),
        };
        if answers.len() != batch.len() {
            return Err(ClientError::Untrusted("it did not answer each transaction".into()));
        }
        let mut ledger_nonce = None;
        for ((slot, transaction_id), answer) in batch.into_iter().zip(answers) {
            let wrong_nonce = answer.refusal.as_ref().is_some_and(|why| why.code() == pb::RefusalCode::WrongNonce);
            match answer.state() {
                AnswerState::Refused if wrong_nonce => {
                    if slot.maybe_held && ledger_nonce.is_none() {
                        ledger_nonce = Some(self.account().await?.nonce);
                    }
                    // It is dead for certain only once the ledger has spent its nonce on another.
                    if slot.maybe_held && slot.signed.as_ref().map(|(nonce, _)| *nonce) >= ledger_nonce {
                        continue;
                    }
                    (slot.signed, slot.maybe_held, *next_nonce) = (None, false, None);
                }
                AnswerState::Refused if answer.height == 0 => (slot.done, *next_nonce) = (true, None),
                AnswerState::Applied | AnswerState::Refused => slot.done = true,
                AnswerState::Pending => (slot.maybe_held, slot.done) = (true, self.client.patience.is_zero()),
                AnswerState::Busy | AnswerState::Unknown if slot.maybe_held => continue,
                AnswerState::Busy | AnswerState::Unknown => (slot.signed, *next_nonce) = (None, None),
            }
            slot.answer = pb::Answer { transaction_id, ..answer };
        }
        Ok(())
    }

    /// With a trusted genesis, makes the node prove each answer that it says is in a block.
    async fn check_answers(&self, answers: &[pb::Answer]) -> Result<(), ClientError> {
        let claimed: Vec<_> = answers.iter().filter(|a| a.height > 0 || a.state() == AnswerState::Applied).collect();
        let heights = || claimed.iter().map(|answer| answer.height);
        let (Some(_), Some(from_height), Some(to_height)) = (&self.client.trusted, heights().min(), heights().max())
        else {
            return Ok(());
        };
        let (account, kinds) = (self.account_id().into(), vec![pb::RecordKind::Verdict.into()]);
        let events = self.records(pb::RecordFilter { account, kinds, from_height, to_height, ..Default::default() });
        let proven: HashMap<_, _> = (events.await?.into_iter())
            .filter_map(|event| match event.record?.kind? {
                pb::record::Kind::Verdict(verdict) => Some((verdict.transaction_id.clone(), (event.cursor?, verdict))),
                _ => None,
            })
            .collect();
        let holds = |answer: &pb::Answer| {
            proven.get(&answer.transaction_id).is_some_and(|(cursor, verdict)| {
                let code = answer.refusal.as_ref().map_or(0, |why| why.code);
                (cursor.height, verdict.refused, verdict.created_id) == (answer.height, code, answer.created_id)
                    && (code == 0) == (answer.state() == AnswerState::Applied)
            })
        };
        match claimed.into_iter().all(holds) {
            true => Ok(()),
            false => Err(ClientError::Untrusted("it has no proof of its answer".into())),
        }
    }
}
