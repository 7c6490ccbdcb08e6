//! `treasurer payment`

use anyhow::{Result, ensure};
use gridtally_model::MicroMoney;
use gridtally_proto::v1::{self as pb, LineKind, PaymentKind, RecordKind, action::Kind, posting::Cause, record};

use crate::access::Wallet;
use crate::typed::amounts;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Way {
    /// The member paid a statement
    Received,
    /// The member paid in ahead
    Deposit,
    /// The bank took a payment back
    Returned,
    /// The community paid out
    PaidOut,
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// Which way, and why
    kind: Way,
    /// A member, or one of @supplier, @dso, @community and @tax
    account: String,
    /// How much, such as 12.50
    #[arg(value_parser = amounts::money)]
    amount: MicroMoney,
    /// Such as "statement 7". Each is recorded once, and stays on the ledger for ever
    #[arg(long, value_parser = reference)]
    reference: String,
}

/// People paste references from their bank's statement, where IBANs stand beside them.
fn reference(text: &str) -> Result<String, &'static str> {
    let words: Vec<_> = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let mut runs = (1..=words.len().min(9)).flat_map(|length| words.windows(length));
    match runs.any(|run| run.concat().parse::<gridtally_formats::sepa::Iban>().is_ok()) {
        true => Err("it holds an IBAN, which must never go on the ledger"),
        false => Ok(text.into()),
    }
}

/// A payment, to or from an account, that is on the ledger.
pub(super) struct Recorded {
    pub account: String,
    pub reference: String,
    pub came_in: bool,
    pub amount_micro: i64,
}

/// The payments from a day on, but for returned ones. An empty `account` means everybody's.
pub(super) async fn recorded(wallet: &Wallet, account: &str, first_day: i32) -> Result<Vec<Recorded>> {
    // The books' own accounts are no filter.
    let member = if account.starts_with('@') { "" } else { account };
    let payment = |kind| {
        let record::Kind::Posting(pb::Posting { cause: Some(Cause::Payment(reference)), legs, .. }) = kind else {
            return None;
        };
        let leg = legs.into_iter().find(|leg| leg.account != gridtally_ledger::BANK)?;
        let wanted = leg.kind() != LineKind::PaymentReturned && (account.is_empty() || leg.account == account);
        let (came_in, amount_micro) = (leg.amount_micro > 0, leg.amount_micro.abs());
        wanted.then_some(Recorded { account: leg.account, reference, came_in, amount_micro })
    };
    Ok(wallet.records(member, &[RecordKind::Posting], first_day).await?.into_iter().filter_map(payment).collect())
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (account, amount) = (self.account, wallet.locale.money(self.amount.0));
        if let Way::Returned = self.kind {
            let paid = recorded(wallet, &account, 0).await?.into_iter().filter(|it| it.reference == self.reference);
            let paid: i64 = paid.filter(|it| it.came_in).map(|it| it.amount_micro).sum();
            ensure!(
                self.amount.0 <= paid,
                "nothing was sent: {account} has paid {} under the reference {:?}, so no more can be returned",
                wallet.locale.money(paid),
                self.reference
            );
        }
        let (kind, done) = match self.kind {
            Way::Received => (PaymentKind::Received, format!("Received {amount} from {account}.")),
            Way::Deposit => (PaymentKind::Deposit, format!("{account} deposited {amount}.")),
            Way::Returned => {
                (PaymentKind::Returned, format!("The bank returned {amount} to {account}, who owes it again."))
            }
            Way::PaidOut => (PaymentKind::PaidOut, format!("Paid {amount} to {account}.")),
        };
        let payment =
            pb::RecordPayment { account, kind: kind.into(), amount_micro: self.amount.0, reference: self.reference };
        wallet.act(Kind::RecordPayment(payment), |_| done).await
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_iban_stays_off_the_ledger() {
        assert!(super::reference("from NL91 ABNA 0417 1643 00, October").is_err());
        assert_eq!(super::reference("statement 7 of 2025-10").as_deref(), Ok("statement 7 of 2025-10"));
    }
}
