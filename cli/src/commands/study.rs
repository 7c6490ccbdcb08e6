//! `gridtally study`: the papers' experiments, on any case.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use gridtally_model::{Case, MilliWattHours, MilliWatts, Price, Ratio};
use gridtally_studies::{Progress, Report, batteries, designs, ev, p2p};

use crate::neighbourhood::Neighbourhood;
use crate::output::{Output, Table};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Compare four ways to charge cars, and find how many each can host
    Ev {
        #[command(flatten)]
        files: Files,
        /// Shorter steps than the case's, down to 1 minute
        #[arg(long)]
        minutes: Option<u32>,
        /// The power of each Flex battery
        #[arg(long, value_name = "KW", default_value_t = ev::Options::default().flex_power)]
        flex_kw: MilliWatts,
        /// The energy of each Flex battery
        #[arg(long, value_name = "KWH", default_value_t = ev::Options::default().flex_energy)]
        flex_kwh: MilliWattHours,
        /// Where the search for the most cars stops
        #[arg(long, value_name = "COUNT", default_value_t = ev::Options::default().most_cars)]
        most_cars: usize,
    },
    /// Let peers serve a growing share of demand, matched by the system or by themselves
    P2p {
        #[command(flatten)]
        files: Files,
        /// The shares of demand open to peers, from 0 to 1
        #[arg(long, value_name = "LIST", value_delimiter = ',', default_values_t = p2p::Options::default().shares)]
        shares: Vec<Ratio>,
        /// What the utility charges for a kWh [default: the supplier's import price]
        #[arg(long, value_name = "PRICE")]
        tariff: Option<Price>,
    },
    /// Grow demand, add batteries where limits break, and search for the fewest that suffice
    Batteries {
        #[command(flatten)]
        files: Files,
        /// The factors by which demand grows
        #[arg(long, value_name = "LIST", value_delimiter = ',', default_values_t = batteries::Options::default().growth)]
        growth: Vec<Ratio>,
        /// The most times that batteries are added
        #[arg(long, value_name = "COUNT", default_value_t = batteries::Options::default().rounds)]
        rounds: usize,
        /// Where the search for the fewest units gives up
        #[arg(long, value_name = "COUNT", default_value_t = batteries::Options::default().most_units)]
        most_units: usize,
        /// Keep the case's cars
        #[arg(long)]
        keep_cars: bool,
    },
    /// Clear one case under all four designs and under no market
    Designs {
        #[command(flatten)]
        files: Files,
    },
}

#[derive(clap::Args)]
pub(crate) struct Files {
    /// The case to study [default: the demo's made-up neighbourhood of 55 homes]
    case: Option<PathBuf>,
    /// Where the HTML report and the CSV files go; earlier ones are replaced [default: study-NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Ev { files, minutes, flex_kw, flex_kwh, most_cars } => {
            let mut options = ev::Options::default();
            (options.flex_power, options.flex_energy) = (flex_kw, flex_kwh);
            (options.minutes, options.most_cars) = (minutes, most_cars);
            conduct("ev", files, out, |case, progress| ev::run(case, &options, progress))
        }
        Command::P2p { files, shares, tariff } => {
            let mut options = p2p::Options::default();
            (options.shares, options.tariff) = (shares, tariff);
            conduct("p2p", files, out, |case, progress| p2p::run(case, &options, progress))
        }
        Command::Batteries { files, growth, rounds, most_units, keep_cars } => {
            let mut options = batteries::Options::default();
            (options.growth, options.rounds) = (growth, rounds);
            (options.most_units, options.keep_cars) = (most_units, keep_cars);
            conduct("batteries", files, out, |case, progress| batteries::run(case, &options, progress))
        }
        Command::Designs { files } => conduct("designs", files, out, designs::run),
    }
}

fn conduct(
    name: &str,
    files: Files,
    out: Output,
    study: impl FnOnce(&Case, Progress) -> Result<Report, gridtally_studies::Error>,
) -> Result<()> {
    let case = match &files.case {
        Some(path) => super::read_case(path, out)?,
        None => Neighbourhood::default().case()?,
    };
    let bar = out.progress(name, 1);
    let report = study(&case, &mut |done, total, what| {
        if bar.is_hidden() {
            out.note(format_args!("[{}/{total}] {what}", done + 1));
        }
        bar.set_length(total as u64);
        bar.set_position(done as u64);
        bar.set_message(what.to_owned());
    });
    bar.finish_and_clear();
    let report = report?;
    // The result is printed first, so that a directory that cannot be written does not lose it.
    let dir = files.out.unwrap_or_else(|| format!("study-{name}").into());
    if !out.is_json() {
        out.text(describe(&report))?;
    }
    let written = report.write(&dir)?;
    let mut json = report.to_json();
    json["files"] = written.iter().map(|path| path.display().to_string()).collect();
    out.show(&json, || format!("\nThe report with plots is {}, beside its CSV files.", written[0].display()))
}

fn describe(report: &Report) -> String {
    let tables = report.tables().iter().map(|table| {
        let heading = |(heading, is_figure): (&str, bool)| format!("{}{heading}", if is_figure { ">" } else { "" });
        let mut shown = Table::new(table.headings().map(heading));
        table.rows().for_each(|row| _ = shown.row(row));
        format!("{}\n\n{shown}\n\n", table.title())
    });
    tables.chain(report.findings().iter().map(|finding| format!("{finding}\n"))).collect()
}
