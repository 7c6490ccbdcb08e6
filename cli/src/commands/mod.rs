//! A file for each command. Each has clap's `Args` and a `run` that prints through [`Output`].

mod completions;
mod grid;
mod meters;
mod prices;
mod reading;

use anyhow::Result;
use clap::Subcommand;

use crate::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Solve and import network files
    #[command(subcommand)]
    Grid(grid::Command),
    /// Read and publish the supplier's prices
    #[command(subcommand)]
    Prices(prices::Command),
    /// Read and submit meter readings
    #[command(subcommand)]
    Meters(meters::Command),
    /// Print a shell's completion script
    Completions(completions::Args),
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<()> {
        match self {
            Self::Grid(command) => grid::run(command, out),
            Self::Prices(command) => prices::run(command, out),
            Self::Meters(command) => meters::run(command, out),
            Self::Completions(args) => completions::run(args, out),
        }
    }
}
