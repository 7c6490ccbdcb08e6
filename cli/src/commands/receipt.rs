//! `gridtally receipt`

use std::path::PathBuf;

use anyhow::Result;
use gridtally_node::client::ClientError;
use gridtally_proto::v1::{self as pb, RecordKind};
use prost::Message;
use serde_json::json;

use super::explain::find_statement;
use super::wallet::LEAD_DAYS;
use crate::access::{Access, block_on, filter};
use crate::files;
use crate::locale::count;
use crate::output::Output;
use crate::typed::times::{self, Day};

#[derive(clap::Args)]
#[command(
    after_help = "A receipt holds your own records, and of everyone else's only hashes. `gridtally verify` checks it."
)]
pub(crate) struct Args {
    /// The file to write
    #[arg(long, value_name = "FILE", default_value = "receipt.pb")]
    out: PathBuf,
    /// Only this statement, and the records behind it [default: all of your records]
    #[arg(long, value_name = "NUMBER")]
    statement: Option<u64>,
    /// Or only what was recorded from this day on
    #[arg(long, value_name = "DAY", value_parser = times::day, conflicts_with = "statement")]
    from: Option<Day>,
    #[command(flatten)]
    access: Access,
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let receipt = block_on(async {
        let wallet = args.access.open("", out).await?;
        let since = |day: i32| 1_000 * wallet.locale.time.day_start(day).max(0);
        let Some(number) = args.statement else {
            let from_ms = args.from.map_or(0, |day| since(wallet.day(day)));
            return Ok(wallet.session.receipt(pb::RecordFilter { from_ms, ..filter(wallet.account(), &[]) }).await?);
        };
        let issued = find_statement(&wallet, Some(number)).await?;
        let (account, period) = (&issued.statement.account, issued.statement.period.unwrap_or_default());
        let behind = pb::RecordFilter {
            from_ms: since(period.first_day - LEAD_DAYS),
            to_height: issued.height,
            ..filter(account, &[])
        };
        // The account's VAT rates may be older than all else.
        let before = pb::RecordFilter { before_ms: behind.from_ms, ..filter(account, &[RecordKind::Account]) };
        let (mut earlier, mut receipt) = (wallet.session.receipt(before).await?, wallet.session.receipt(behind).await?);
        earlier.blocks.append(&mut receipt.blocks);
        Ok(pb::Receipt { blocks: earlier.blocks, ..receipt })
    })?;
    let proven = gridtally_node::receipt::verify(&args.access.place.genesis()?, &receipt);
    let records = proven.map_err(|why| ClientError::Untrusted(why.to_string()))?.len();
    files::output(&args.out, &receipt.encode_to_vec(), files::PRIVATE)?;
    let (file, genesis) = (args.out.display(), args.access.place.dir.join("genesis.pb"));
    out.show(&json!({"file": file.to_string(), "records": records}), || {
        format!(
            "Wrote {} to {file}. Anyone can check it, with no node:\n  gridtally verify {file} --genesis {}",
            count(records, "record"),
            genesis.display()
        )
    })
}
