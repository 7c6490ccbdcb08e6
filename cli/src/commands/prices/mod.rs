//! `gridtally prices`: reads a price file, and publishes it as the supplier.

mod publish;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use gridtally_formats::prices::{self, PriceUnit, Prices};

use super::reading::{HEADING, TimeArgs, abridged, warn_of};
use crate::output::{Output, Table, facts};

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one in a process")]
pub(crate) enum Command {
    /// Show the prices in an ENTSO-E, SMARD, Nord Pool, TenneT or Octopus Agile file, or in a plain CSV
    Read {
        /// List every interval
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        file: FileArgs,
    },
    /// Publish a file's prices as the supplier's
    #[command(
        after_help = "Example:\n  gridtally prices publish prices.xml --import-markup 0.02 --export-markup -0.01"
    )]
    Publish(publish::Args),
}

#[derive(clap::Args)]
pub(crate) struct FileArgs {
    /// The file, or - for standard input; its format is recognised from its content
    file: PathBuf,
    /// The price zone or column, where there are several
    #[arg(long, value_name = "NAME", aliases = ["zone", "area", "price-column"], help_heading = HEADING)]
    series: Option<String>,
    /// The resolution to take where two overlap
    #[arg(long, value_name = "MINUTES", help_heading = HEADING)]
    resolution: Option<u32>,
    /// The auction to take where two overlap
    #[arg(long, value_name = "NUMBER", help_heading = HEADING)]
    sequence: Option<u32>,
    /// What the prices are for
    #[arg(long, value_name = "kwh|mwh|ct/kwh", help_heading = HEADING)]
    unit: Option<PriceUnit>,
    #[command(flatten)]
    time: TimeArgs,
}

impl FileArgs {
    fn read(&self, out: Output) -> Result<Prices> {
        let mut options = prices::Options::default();
        options.time = self.time.options();
        options.series.clone_from(&self.series);
        options.resolution = self.resolution;
        options.sequence = self.sequence;
        options.unit = self.unit;
        let prices = prices::read(&self.time.text(&self.file, out)?, &options)?;
        warn_of(&prices.warnings, out);
        Ok(prices)
    }
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Publish(args) => publish::run(&args, out),
        Command::Read { file, all } => {
            let prices = file.read(out)?;
            warn_of(&prices.guesses, out);
            out.show(&prices.intervals, || describe(&prices, all))
        }
    }
}

fn describe(prices: &Prices, all: bool) -> String {
    let unit = format!("{}/kWh", prices.currency.as_deref().unwrap_or("price"));
    let each = || prices.intervals.iter().map(|interval| (interval.price_per_kwh, f64::from(interval.minutes)));
    let mean =
        each().map(|(price, minutes)| price * minutes).sum::<f64>() / each().map(|(_, minutes)| minutes).sum::<f64>();
    let (lowest, highest) =
        each().fold((f64::MAX, f64::MIN), |(low, high), (price, _)| (low.min(price), high.max(price)));
    let summary = facts([
        ("Format", prices.format.to_owned()),
        ("Series", prices.series.clone()),
        ("Intervals", prices.intervals.len().to_string()),
        (&unit, format!("{lowest} to {highest}, mean {mean:.5}")),
    ]);
    let mut table = Table::new(["Start (UTC)", ">Minutes", &format!(">{unit}")]);
    for interval in abridged(&prices.intervals, all) {
        match interval {
            Some(row) => {
                table.row([row.start.to_string(), row.minutes.to_string(), format!("{:.6}", row.price_per_kwh)])
            }
            None => table.row(["… (see --all)"]),
        };
    }
    format!("{summary}\n\n{table}")
}
