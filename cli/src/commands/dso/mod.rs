//! `gridtally dso`: the grid operator's commands.

mod connections;
mod flex;
mod network;
mod reports;

use anyhow::Result;

pub(crate) use self::connections::{InstallMeter, list as list_connections};
pub(crate) use self::network::Registration;
use crate::access::{Access, block_on};
use crate::output::Output;
use crate::span::Days;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show the network, or register the one in a case file
    Network(network::Set),
    /// Change the substation's limits for a while
    #[command(after_help = "Example:\n  gridtally dso limits --import 60kW --from 17:00 --to 21:00")]
    Limits(network::Limits),
    /// Forecast a connection's power, which stands in wherever it has no order
    #[command(after_help = "Example:\n  gridtally dso forecast bakery 2kW 9kW 4kW 1kW --from tomorrow")]
    Forecast(network::Forecast),
    /// Register a connection, or change one
    Connect(connections::Connect),
    /// List the connections, with their holders and meters
    Connections,
    /// Install a meter, or swap one
    InstallMeter(InstallMeter),
    /// List, reserve or ask for Flex
    #[command(subcommand)]
    Flex(flex::Command),
    /// The limits that break, by the last auction of each interval [default: from today on]
    Violations(Days),
    /// The network charges on trades, by day, and the grid operator's balance [default: from a week ago]
    Charges(Days),
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    block_on(async {
        let wallet = &args.access.open("dso", out).await?;
        match args.command {
            Command::Network(args) => args.run(wallet).await,
            Command::Limits(args) => args.run(wallet).await,
            Command::Forecast(args) => args.run(wallet).await,
            Command::Connect(args) => args.run(wallet).await,
            Command::Connections => list_connections(wallet, wallet.connections().await?),
            Command::InstallMeter(args) => args.run(wallet).await,
            Command::Flex(command) => command.run(wallet).await,
            Command::Violations(days) => reports::violations(wallet, days).await,
            Command::Charges(days) => reports::charges(wallet, days).await,
        }
    })
}
