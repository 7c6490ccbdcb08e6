//! `gridtally supplier`

use anyhow::Result;
use gridtally_model::Price;
use gridtally_proto::v1::{self as pb, action::Kind};

use crate::access::{Access, block_on};
use crate::output::Output;
use crate::span::{When, spread};
use crate::typed::amounts;
use crate::typed::times::{self, Moment};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Publish prices for some intervals; `gridtally prices publish` takes them from a file
    #[command(after_help = "The prices share the time equally. With no end, each is for one interval.\n\n\
        Example:\n  gridtally supplier publish --from tomorrow --import 0.22 0.31 0.18 0.35 --export 0.06")]
    Publish {
        /// What the supplier charges for a kWh
        #[arg(long, required = true, num_args = 1..)]
        #[arg(value_name = "PRICE", value_parser = amounts::price, allow_negative_numbers = true)]
        import: Vec<Price>,
        /// What it pays; never more
        #[arg(long, required = true, num_args = 1..)]
        #[arg(value_name = "PRICE", value_parser = amounts::price, allow_negative_numbers = true)]
        export: Vec<Price>,
        /// Change prices that are firm already. Trades stay as they were
        #[arg(long)]
        correction: bool,
        #[command(flatten)]
        when: When,
    },
    /// Set the prices for all intervals that have no published ones
    Standing {
        /// What the supplier charges for a kWh
        #[arg(long, value_name = "PRICE", value_parser = amounts::price, allow_hyphen_values = true)]
        import: Price,
        /// What it pays; never more
        #[arg(long, value_name = "PRICE", value_parser = amounts::price, allow_hyphen_values = true)]
        export: Price,
        /// When they start [default: with the next day-ahead auction's day]
        #[arg(long, value_name = "TIME", value_parser = times::moment)]
        from: Option<Moment>,
    },
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    block_on(async {
        let wallet = &args.access.open("supplier", out).await?;
        let locale = &wallet.locale;
        match args.command {
            Command::Publish { import, export, correction, when } => {
                let span = when.span(wallet, Some(import.len().max(export.len())))?;
                let (import_micro, export_micro) =
                    (spread("--import", &import, span.intervals)?, spread("--export", &export, span.intervals)?);
                let (import, export) =
                    (wallet.price_range(import_micro.clone())?, wallet.price_range(export_micro.clone())?);
                let prices = pb::PublishPrices { start: span.start, import_micro, export_micro, correction };
                let done = |_| {
                    let span = locale.span(span.start, span.intervals);
                    format!("Published prices for {span}: the supplier charges {import} and pays {export}.")
                };
                wallet.act(Kind::PublishPrices(prices), done).await
            }
            Command::Standing { import, export, from } => {
                let unopened = wallet.community.open_until.max(wallet.first_open_interval());
                let from = from.map_or(Ok(unopened), |from| wallet.boundary(from))?;
                let prices = pb::StandingPrices { from, import_micro: import.0, export_micro: export.0 };
                let (import, export, from) =
                    (wallet.price_range([import.0])?, wallet.price_range([export.0])?, locale.time.show(from));
                let done = |_| format!("From {from}, the supplier charges {import} and pays {export}.");
                wallet.act(Kind::SetStandingPrices(prices), done).await
            }
        }
    })
}
