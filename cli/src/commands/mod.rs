//! A file for each command. Each has clap's `Args` and a `run` that prints through [`Output`].

mod completions;

use anyhow::Result;
use clap::Subcommand;

use crate::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Print a shell's completion script
    Completions(completions::Args),
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<()> {
        match self {
            Self::Completions(args) => completions::run(args, out),
        }
    }
}
