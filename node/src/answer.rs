//! The answers that a transaction can get.

use gridtally_ledger::{Checked, Refusal};
use gridtally_proto::v1::{self as pb, AnswerState, RefusalCode};

use crate::store::Leaf;

/// The trailer that names the rule by which a query was refused.
pub(crate) const REFUSAL_HEADER: &str = "gridtally-refusal";

fn answer(transaction: Option<&Checked>, state: AnswerState, refusal: Option<Refusal>) -> pb::Answer {
    let transaction_id = transaction.map_or_else(Vec::new, |transaction| transaction.id().into());
    pb::Answer { transaction_id, state: state.into(), refusal: refusal.map(Into::into), height: 0, created_id: 0 }
}

pub(crate) fn pending(transaction: &Checked) -> pb::Answer {
    answer(Some(transaction), AnswerState::Pending, None)
}

pub(crate) fn applied(transaction: &Checked) -> pb::Answer {
    answer(Some(transaction), AnswerState::Applied, None)
}

pub(crate) fn refused(transaction: Option<&Checked>, why: Refusal) -> pb::Answer {
    answer(transaction, AnswerState::Refused, Some(why))
}

pub(crate) fn busy(transaction: &Checked, why: &str) -> pb::Answer {
    answer(Some(transaction), AnswerState::Busy, Some(Refusal::new(RefusalCode::Unspecified, why)))
}

pub(crate) fn nonce_spent(transaction: &Checked) -> pb::Answer {
    let why = format!("another transaction has used its nonce, {}; sign it again", transaction.nonce());
    refused(Some(transaction), Refusal::new(RefusalCode::WrongNonce, why))
}

pub(crate) fn nonce_skipped(transaction: &Checked, expected: u64) -> pb::Answer {
    let why = format!("its nonce is {}, but the account's next is {expected}; sign it again", transaction.nonce());
    refused(Some(transaction), Refusal::new(RefusalCode::WrongNonce, why))
}

/// The final answer, read back from its record.
pub(crate) fn of_verdict(height: u64, leaf: &Leaf) -> pb::Answer {
    let Some(pb::record::Kind::Verdict(verdict)) = leaf.decode().kind else { return pb::Answer::default() };
    let refusal = (verdict.refused != 0).then(|| pb::Refusal { code: verdict.refused, message: leaf.refusal.clone() });
    let state = if refusal.is_some() { AnswerState::Refused } else { AnswerState::Applied }.into();
    pb::Answer { transaction_id: verdict.transaction_id, state, refusal, height, created_id: verdict.created_id }
}
