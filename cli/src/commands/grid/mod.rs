//! `gridtally grid`: solves a network file's power flow, and imports it for auctions.

mod flow;
mod import;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use gridtally_formats::Decimal;
use gridtally_formats::network::{self, Feeder};
use gridtally_model::NetworkKind;

use crate::output::Output;

const TABLES: &str = "For a CSV of lines";

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one in a process")]
pub(crate) enum Command {
    /// Solve the power flow of an OpenDSS, MATPOWER, CSV or case file, and list the limits that it breaks
    Flow(flow::Args),
    /// Turn a network file into a case, or register it on the ledger, and say what that approximates
    #[command(after_help = "Examples:\n  gridtally grid import Master.dss --output feeder.json\n  \
        gridtally grid import Master.dss --ledger --move home-1=34:a")]
    Import(import::Args),
}

#[derive(clap::Args)]
pub(crate) struct FileArgs {
    /// The network; for OpenDSS, its master file. The format is recognised from the content
    network: PathBuf,
    /// The lowest voltage allowed [default: the file's, or 0.9]
    #[arg(long, value_name = "PU")]
    min_pu: Option<f64>,
    /// The highest voltage allowed [default: the file's, or 1.1]
    #[arg(long, value_name = "PU")]
    max_pu: Option<f64>,
    /// The physics of a CSV's lines or of the imported network [default: all that the file describes]
    #[arg(long, value_name = "dc|ac|ac_three_phase", value_parser = kind)]
    kind: Option<NetworkKind>,
    /// The code page of files that are not Unicode, such as windows-1250 [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The nominal voltage: line to line on AC, pole to return on DC
    #[arg(long, value_name = "VOLTS", help_heading = TABLES)]
    nominal_v: Option<f64>,
    /// Where the network is fed [default: the one bus that no line leads to]
    #[arg(long, value_name = "BUS", help_heading = TABLES)]
    supply_bus: Option<String>,
    /// The voltage there [default: 1]
    #[arg(long, value_name = "PU", help_heading = TABLES)]
    supply_pu: Option<f64>,
    /// The base on which impedances without a unit are per unit
    #[arg(long, value_name = "MVA", help_heading = TABLES)]
    base_mva: Option<f64>,
    /// A CSV of the line codes that the lines name [default: LineCodes.csv beside it]
    #[arg(long, value_name = "FILE", help_heading = TABLES)]
    line_codes: Option<PathBuf>,
    /// A CSV of loads, with columns bus and kw, and perhaps name, phase, and kvar or pf
    #[arg(long, value_name = "FILE", help_heading = TABLES)]
    loads: Option<PathBuf>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma", help_heading = TABLES)]
    decimal: Option<Decimal>,
}

fn kind(name: &str) -> Result<NetworkKind, &'static str> {
    let kinds = [NetworkKind::Dc, NetworkKind::Ac, NetworkKind::AcThreePhase];
    kinds.into_iter().find(|kind| kind.name() == name.replace('-', "_")).ok_or("expected dc, ac or ac_three_phase")
}

impl FileArgs {
    fn read(&self) -> Result<Feeder> {
        let mut options = network::Options::default();
        options.encoding.clone_from(&self.encoding);
        options.kind = self.kind;
        options.nominal_v = self.nominal_v;
        options.supply_bus.clone_from(&self.supply_bus);
        options.supply_pu = self.supply_pu;
        options.base_mva = self.base_mva;
        options.line_codes.clone_from(&self.line_codes);
        options.loads.clone_from(&self.loads);
        options.decimal = self.decimal;
        Ok(Feeder::read(&self.network, &options)?)
    }
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Flow(args) => flow::run(&args, out),
        Command::Import(args) => import::run(&args, out),
    }
}
