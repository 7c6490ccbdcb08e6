//! A file for each command. Each has clap's `Args` and a `run` that prints through [`Output`].

mod audit;
mod clear;
mod completions;
mod demo;
mod dso;
mod explain;
mod genesis;
mod governor;
mod grid;
mod init;
mod ledger;
mod man;
mod manager;
mod meter;
mod meters;
mod node;
mod prices;
mod reading;
mod receipt;
mod study;
mod supplier;
mod treasurer;
mod verify;
mod wallet;

use anyhow::Result;
use clap::Subcommand;

use crate::output::Output;

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one in a process")]
pub(crate) enum Command {
    /// Trade, settle and audit one day of a community, on real nodes
    Demo(demo::Args),
    /// Make a community that runs as it is: genesis, keys, settings and example members
    Init(init::Args),
    /// Found a community from its parties' public keys, or read a genesis before joining
    #[command(subcommand)]
    Genesis(genesis::Command),
    /// Set up a node, run it, or ask how it is
    #[command(subcommand)]
    Node(node::Command),
    /// A member's orders, trades, prices, balance and key
    Wallet(wallet::Args),
    /// Show what is behind a line of a statement
    Explain(explain::Args),
    /// Save your own records with their proofs
    Receipt(receipt::Args),
    /// Check a receipt against the genesis, with no node
    Verify(verify::Args),
    /// Admit members, assign connections and set tariffs
    Manager(manager::Args),
    /// Close a month: statements, bank files, payments and exports
    Treasurer(treasurer::Args),
    /// The grid operator's network, limits, forecasts and Flex
    Dso(dso::Args),
    /// The supplier's prices
    Supplier(supplier::Args),
    /// A meter agent's readings, by hand
    Meter(meter::Args),
    /// Propose and approve changes to rules, roles, keys and validators
    Governor(governor::Args),
    /// Export, import or describe the ledger
    #[command(subcommand)]
    Ledger(ledger::Command),
    /// Check an export from its first block to its last, and list what it holds
    Audit(audit::Args),
    /// Clear a case file offline, with the code that the nodes run
    Clear(clear::Args),
    /// Solve and import network files
    #[command(subcommand)]
    Grid(grid::Command),
    /// Read and publish the supplier's prices
    #[command(subcommand)]
    Prices(prices::Command),
    /// Read and submit meter readings
    #[command(subcommand)]
    Meters(meters::Command),
    /// Compare market designs on a case, as the papers behind them do
    #[command(subcommand)]
    Study(study::Command),
    /// Print a shell's completion script
    Completions(completions::Args),
    /// Write a man page for each command
    Man(man::Args),
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<()> {
        match self {
            Self::Clear(args) => clear::run(args, out),
            Self::Grid(command) => grid::run(command, out),
            Self::Prices(command) => prices::run(command, out),
            Self::Meters(command) => meters::run(command, out),
            Self::Demo(args) => demo::run(args, out),
            Self::Init(args) => init::run(args, out),
            Self::Genesis(command) => genesis::run(command, out),
            Self::Node(args) => node::run(args, out),
            Self::Wallet(args) => wallet::run(args, out),
            Self::Explain(args) => explain::run(args, out),
            Self::Receipt(args) => receipt::run(args, out),
            Self::Verify(args) => verify::run(args, out),
            Self::Manager(args) => manager::run(args, out),
            Self::Treasurer(args) => treasurer::run(args, out),
            Self::Dso(args) => dso::run(args, out),
            Self::Supplier(args) => supplier::run(args, out),
            Self::Meter(args) => meter::run(args, out),
            Self::Governor(args) => governor::run(args, out),
            Self::Ledger(args) => ledger::run(args, out),
            Self::Audit(args) => audit::run(args, out),
            Self::Study(args) => study::run(args, out),
            Self::Completions(args) => completions::run(args, out),
            Self::Man(args) => man::run(args, out),
        }
    }
}

fn read_case(path: &std::path::Path, out: Output) -> Result<gridtally_model::Case> {
    let text = gridtally_formats::Text::read(path)?;
    text.encoding_warning().into_iter().for_each(|warning| out.warn(warning));
    Ok(gridtally_formats::case::read(&text)?)
}
