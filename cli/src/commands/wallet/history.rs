//! `wallet history` and `wallet answer`

use anyhow::{Result, bail};
use gridtally_proto::v1::{self as pb, RecordKind, record::Kind};

use crate::access::{Wallet, filter};
use crate::describe::{outcome, verdict_json};
use crate::exit::{Exit, Failure};
use crate::local::utc;
use crate::locale::{count, snake};
use crate::output::Table;

/// How many of the latest transactions `answer` looks through.
const SEARCHED: usize = 5_000;

/// A transaction's final answer, and where it stands.
struct Final {
    verdict: pb::Verdict,
    height: u64,
    at: i64,
}

impl Final {
    async fn latest(wallet: &Wallet, count: usize) -> Result<Vec<Self>> {
        let events = wallet.session.latest_records(filter(wallet.account(), &[RecordKind::Verdict]), count).await?;
        let read = |event: pb::Event| match event.record?.kind? {
            Kind::Verdict(verdict) => {
                Some(Self { verdict, height: event.cursor?.height, at: event.time_ms.div_euclid(1_000) })
            }
            _ => None,
        };
        Ok(events.into_iter().filter_map(read).collect())
    }

    fn json(&self) -> serde_json::Value {
        let mut json = verdict_json(&self.verdict);
        (json["height"], json["time"]) = (self.height.into(), utc(self.at).into());
        json
    }
}

async fn waiting(wallet: &Wallet) -> Result<usize> {
    let state = wallet.session.account().await?;
    Ok(state.next_nonce.saturating_sub(state.nonce) as usize)
}

#[derive(clap::Args)]
pub(super) struct List {
    /// How many
    #[arg(long, value_name = "N", default_value_t = 20)]
    count: usize,
}

impl List {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (waiting, answers) = (waiting(wallet).await?, Final::latest(wallet, self.count).await?);
        let rows: Vec<_> = answers.iter().map(Final::json).collect();
        wallet.out.show(&serde_json::json!({"pending": waiting, "transactions": rows}), || {
            let mut table = Table::new(["Time", ">Block", "Transaction", "Answer", ">Made"]);
            for Final { verdict, height, at } in &answers {
                let made = if verdict.created_id > 0 { verdict.created_id.to_string() } else { String::new() };
                let id = format!("{:.16}", hex::encode(&verdict.transaction_id));
                table.row([wallet.locale.time.show(*at), height.to_string(), id, outcome(verdict), made]);
            }
            format!(
                "{}\n\n{} pending.",
                table.or("No block holds a transaction of yours."),
                count(waiting, "transaction")
            )
        })
    }
}

#[derive(clap::Args)]
#[command(
    after_help = "It exits with 0 if the transaction took effect, 3 if it was refused, and 4 while it may be pending."
)]
pub(super) struct One {
    /// The transaction's id, or at least its first 8 digits
    #[arg(value_parser = crate::typed::hex_start)]
    transaction: String,
}

impl One {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        // Asked first, so that a commit between the two calls is not taken for a loss.
        let waiting = waiting(wallet).await?;
        let is_it = |answer: &Final| hex::encode(&answer.verdict.transaction_id).starts_with(&self.transaction);
        match Final::latest(wallet, SEARCHED).await?.into_iter().find(is_it) {
            Some(answer) if answer.verdict.refused == 0 => {
                wallet.out.show(&answer.json(), || match answer.verdict.created_id {
                    0 => format!("Committed in block {}.", answer.height),
                    id => format!("Committed in block {}, as number {id}.", answer.height),
                })
            }
            Some(Final { verdict, height, .. }) => {
                let code = snake(verdict.refused());
                Err(Failure::new(Exit::Refused, format!("in block {height} ({code})")).with("code", code).into())
            }
            None if waiting > 0 => {
                Err(Failure::new(Exit::Pending, format!("the node still holds {}", count(waiting, "transaction")))
                    .into())
            }
            None => bail!("no block holds such a transaction of {}, and none waits in this node", wallet.account()),
        }
    }
}
