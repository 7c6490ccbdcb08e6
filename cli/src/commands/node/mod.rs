//! `gridtally node`

mod run;
mod setup;
mod status;

use anyhow::Result;

use crate::output::Output;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run the node in a directory, until SIGTERM or Ctrl-C
    Run(run::Args),
    /// Ask a node how it is; it exits with 0 only if the node is ready
    Status(status::Args),
    /// Make a node's key, certificate and settings, to found or join a community with others
    New(setup::New),
    /// Join a new node to a ledger, as a founding validator or as a follower
    Join(setup::Join),
    /// List the other nodes that this one knows, or change the list
    Peer(setup::Peers),
    /// Print a node's public key
    Id(setup::Dir),
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Run(args) => run::run(args, out),
        Command::Status(args) => status::run(args, out),
        Command::New(args) => setup::new(args, out),
        Command::Join(args) => setup::join(args, out),
        Command::Peer(args) => setup::peers(args, out),
        Command::Id(args) => setup::id(args, out),
    }
}
