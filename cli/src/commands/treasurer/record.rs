//! `treasurer record`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use gridtally_formats::{Text, sepa};
use gridtally_proto::v1::{self as pb, PaymentKind, RefusalCode, action::Kind};
use serde_json::json;

use super::payment::recorded;
use super::sepa::{batch_prefix, reference};
use super::statements::Closed;
use crate::access::{Wallet, applied};
use crate::locale::count;

#[derive(clap::Args)]
#[command(after_help = "Each payment is recorded once, however often this is run.")]
pub(super) struct Args {
    /// Files that `treasurer sepa` wrote, and that the bank has carried out
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (mut sent, mut first_day) = (Vec::new(), wallet.today());
        for path in &self.files {
            let (closed_on, own) = payments(wallet, path).await?;
            first_day = first_day.min(closed_on);
            sent.extend(own);
        }
        for earlier in recorded(wallet, "", first_day).await? {
            let same = |it: &&pb::RecordPayment| (&it.account, &it.reference) == (&earlier.account, &earlier.reference);
            if let Some(other) = sent.iter().filter(same).find(|it| it.amount_micro != earlier.amount_micro) {
                let [was, now] = [earlier.amount_micro, other.amount_micro].map(|amount| wallet.locale.money(amount));
                bail!(
                    "nothing was sent: {:?} of {} is recorded as {was}, and the file says {now}; record the \
                     difference with `gridtally treasurer payment`",
                    other.reference,
                    other.account
                );
            }
        }
        let actions = sent.into_iter().map(Kind::RecordPayment).collect();
        let is_known =
            |answer: &pb::Answer| answer.refusal.as_ref().is_some_and(|why| why.code() == RefusalCode::Duplicate);
        let (known, new): (Vec<_>, Vec<_>) = wallet.session.submit_all(actions).await?.into_iter().partition(is_known);
        let recorded =
            new.into_iter().map(applied).collect::<Result<Vec<_>>>().context("not all are recorded; run this again")?;
        wallet.out.show(&json!({"recorded": recorded.len(), "recorded_before": known.len()}), || {
            format!("Recorded {}; {} had been recorded before.", count(recorded.len(), "payment"), known.len())
        })
    }
}

/// The day on which a file's period was closed, and its payments.
async fn payments(wallet: &Wallet, path: &Path) -> Result<(i32, Vec<pb::RecordPayment>)> {
    let text = Text::read(path)?;
    let sent = sepa::read(&text)?;
    let period = sent.id.strip_prefix(&batch_prefix(wallet)).and_then(|rest| rest.split('-').next()?.parse().ok());
    let period = period.ok_or_else(|| text.error("was not written for this community"))?;
    let (closed, issued) = Closed::numbered(period).statements(wallet).await?;
    let payment = |(sent_reference, amount): (String, gridtally_model::MicroMoney)| {
        let issued = issued.iter().find(|issued| reference(&issued.statement) == sent_reference);
        let issued =
            issued.ok_or_else(|| text.error(format!("`{sent_reference}` is no statement of period {period}")))?;
        let kind = if amount.0 > 0 { PaymentKind::Received } else { PaymentKind::PaidOut }.into();
        Ok(pb::RecordPayment {
            account: issued.statement.account.clone(),
            kind,
            amount_micro: amount.abs().0,
            reference: sent_reference,
        })
    };
    Ok((
        wallet.locale.time.day_of(closed.closed_ms / 1_000),
        sent.payments.into_iter().map(payment).collect::<Result<_>>()?,
    ))
}
