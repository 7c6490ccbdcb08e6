//! `treasurer sepa`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use gridtally_formats::members::{Members, OWN_ROW};
use gridtally_formats::sepa::{Batch, Edition, MAX_AMOUNT, Mandate, Payment};
use gridtally_model::MicroMoney;
use gridtally_proto::v1 as pb;
use serde_json::json;

use super::members::{FORMAT, Reading};
use super::statements::Closed;
use crate::access::Wallet;
use crate::describe::days;
use crate::exit::usage;
use crate::files;
use crate::local::date_of;
use crate::locale::{cents, count, whole};
use crate::output::Table;
use crate::typed::times::{self, Day};

/// Members must be told of a direct debit this long before, unless they have agreed otherwise.
const NOTICE_DAYS: i32 = 14;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Schemas {
    /// pain.008.001.08 and pain.001.001.09
    #[value(name = "2019")]
    Of2019,
    /// pain.008.001.02 and pain.001.001.03
    #[value(name = "2009")]
    Of2009,
}

#[derive(clap::Args)]
#[command(after_help = FORMAT)]
pub(super) struct Args {
    #[command(flatten)]
    closed: Closed,
    /// Your file of names, IBANs and mandates
    #[arg(long, value_name = "FILE")]
    members: PathBuf,
    /// The directory for the bank files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// When the money should move [default: in 14 days]
    #[arg(long, value_name = "DAY", value_parser = times::day)]
    due: Option<Day>,
    /// Settle what each statement shows as outstanding, with deposits and arrears, instead of its total
    #[arg(long)]
    outstanding: bool,
    /// Which schemas your bank takes
    #[arg(long, default_value = "2019")]
    schemas: Schemas,
    #[command(flatten)]
    reading: Reading,
}

/// Each statement with an amount is in exactly one of these.
#[derive(Default)]
struct Sorted {
    debits: Vec<(Payment, Mandate)>,
    transfers: Vec<Payment>,
    /// With what it lacks, and what the member pays.
    by_hand: Vec<(pb::Statement, &'static str, i64)>,
}

impl Sorted {
    fn add(&mut self, statement: pb::Statement, pays: i64, members: &Members) {
        let (member, amount) = (members.rows.get(&statement.account), MicroMoney(pays).abs());
        let party = match (member, member.and_then(|member| member.party())) {
            (None, _) => return self.by_hand.push((statement, "not in the members file", pays)),
            (_, None) => return self.by_hand.push((statement, "no IBAN", pays)),
            _ if amount > MAX_AMOUNT => return self.by_hand.push((statement, "too large for SEPA", pays)),
            (_, Some(party)) => party,
        };
        let text = format!(
            "Statement {}, {}, {}",
            statement.number,
            statement.account,
            days(&statement.period.unwrap_or_default())
        );
        let payment = Payment { party, amount, reference: reference(&statement), text };
        match member.and_then(|member| member.mandate.clone()) {
            _ if pays < 0 => self.transfers.push(payment),
            Some(mandate) => self.debits.push((payment, mandate)),
            None => self.by_hand.push((statement, "no mandate", pays)),
        }
    }
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        ensure!(
            wallet.locale.currency == "EUR",
            "SEPA moves euros only, and this community counts in {}",
            wallet.locale.currency
        );
        let members = self.reading.read(&self.members, wallet.out)?;
        let (period, issued) = self.closed.statements(wallet).await?;
        let (mut sorted, mut differing) = (Sorted::default(), 0);
        for statement in issued.into_iter().map(|issued| issued.statement) {
            differing += usize::from(statement.total_micro != statement.outstanding_micro);
            let pays = if self.outstanding { statement.outstanding_micro } else { statement.total_micro };
            if pays != 0 {
                sorted.add(statement, pays, &members);
            }
        }
        if differing > 0 && !self.outstanding {
            wallet.out.warn(format_args!(
                "deposits or arrears on {} are left aside; --outstanding counts them",
                count(differing, "statement")
            ));
        }
        self.write(wallet, &period, &members, &sorted)
    }

    fn write(&self, wallet: &Wallet, period: &pb::Period, members: &Members, sorted: &Sorted) -> Result<()> {
        let lacks = |what: &str| {
            format!("{} needs a row with the account `{OWN_ROW}` and your own {what}", self.members.display())
        };
        let own = members.rows.get(OWN_ROW);
        let due = self.due.map_or(wallet.today() + NOTICE_DAYS, |day| wallet.day(day));
        ensure!(due >= wallet.today(), usage("--due lies in the past"));
        let batch = Batch {
            id: format!("{}{}", batch_prefix(wallet), period.number),
            created: crate::local::timestamp(wallet.now()),
            due: date_of(due),
            own: own.and_then(|own| own.party()).with_context(|| lacks("name and iban"))?,
            edition: if matches!(self.schemas, Schemas::Of2009) { Edition::Of2009 } else { Edition::Of2019 },
        };
        let mut documents = Vec::new();
        if !sorted.debits.is_empty() {
            let creditor = own.and_then(|own| own.creditor_id.as_ref()).with_context(|| lacks("creditor_id"))?;
            let amounts: Vec<_> = sorted.debits.iter().map(|(payment, _)| payment.amount).collect();
            documents.push(("direct_debits", "direct debit", amounts, batch.direct_debits(creditor, &sorted.debits)));
        }
        if !sorted.transfers.is_empty() {
            let amounts = sorted.transfers.iter().map(|payment| payment.amount).collect();
            documents.push(("credit_transfers", "credit transfer", amounts, batch.credit_transfers(&sorted.transfers)));
        }

        let (mut json, mut lines) = (
            json!({"period": period.number, "due": batch.due, "direct_debits": null, "credit_transfers": null}),
            Vec::new(),
        );
        for (name, noun, amounts, xml) in documents {
            let path = self.out.join(format!("period-{}-{}.xml", period.number, name.replace('_', "-")));
            files::replace(&path, xml.as_bytes(), files::PRIVATE)?;
            let sum = amounts.iter().map(|amount| amount.0).sum();
            json[name] = json!({"file": path.to_string_lossy(), "count": amounts.len(), "sum": whole(sum)});
            lines.push(format!(
                "{} of {} in all: {}",
                count(amounts.len(), noun),
                wallet.locale.money(sum),
                path.display()
            ));
        }
        let (mut by_hand, mut table) =
            (Vec::new(), Table::new([">Statement", "Account", ">Pays", "Why it is in no file"]));
        for (statement, why, pays) in &sorted.by_hand {
            by_hand.push(json!({
                "statement": statement.number, "account": statement.account, "amount": whole(*pays), "reason": why,
            }));
            table.row([statement.number.to_string(), statement.account.clone(), cents(*pays), (*why).into()]);
        }
        json["by_hand"] = by_hand.into();
        wallet.out.show(&json, || {
            let by_hand = if table.is_empty() { String::new() } else { format!("Settle these by hand:\n{table}\n\n") };
            let next = "Once the bank has moved the money, give the files to `gridtally treasurer record`.";
            format!(
                "Period {}, {}, due on {}\n{}\n\n{by_hand}{next}",
                period.number,
                days(period),
                batch.due,
                lines.join("\n")
            )
        })
    }
}

/// A bank file's id is this, and then its period's number.
pub(super) fn batch_prefix(wallet: &Wallet) -> String {
    format!("{:.12}-period-", hex::encode(&wallet.charter.ledger_id))
}

/// What the bank, and then the ledger, call a statement's payment.
pub(super) fn reference(statement: &pb::Statement) -> String {
    format!("statement {}", statement.number)
}
