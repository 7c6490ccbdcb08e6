//! `gridtally node`

mod run;
mod status;

use anyhow::Result;

use crate::output::Output;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run the node in a directory, until SIGTERM or Ctrl-C
    Run(run::Args),
    /// Ask a node how it is; it exits with 0 only if the node is ready
    Status(status::Args),
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Run(args) => run::run(args, out),
        Command::Status(args) => status::run(args, out),
    }
}
