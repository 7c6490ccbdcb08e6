//! `gridtally wallet`: what a member does and sees.

mod balance;
pub(super) mod dashboard;
mod devices;
mod direct;
mod flex;
mod history;
mod join;
mod key;
mod order;
mod orders;
mod prices;
mod statements;
mod trades;
mod watch;

use anyhow::{Result, bail};
use gridtally_proto::v1::{self as pb, action::Kind};

use crate::access::{Access, Wallet, block_on};
use crate::exit::usage;
use crate::output::Output;

/// No order reaches further ahead, so older blocks hold nothing about a day's trading.
pub(crate) const LEAD_DAYS: i32 = gridtally_ledger::limits::DAYS_AHEAD as i32 + 1;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    #[command(flatten)]
    Online(Box<Online>),
    /// Print a short-lived link that signs you in to the dashboard
    Dashboard(dashboard::Args),
    /// Make, show, protect or rotate a key
    #[command(subcommand)]
    Key(key::Command),
    /// Point this directory at a community's node
    Join(join::Args),
}

#[derive(clap::Subcommand)]
enum Online {
    /// Buy energy, up to a price
    #[command(after_help = "Example:\n  gridtally wallet buy 2kW --from 18:00 --to 20:00 --price 0.30")]
    Buy(order::Bid),
    /// Sell energy, from a price
    #[command(after_help = "Example:\n  gridtally wallet sell 3kW --from 11:00 --to 15:00 --price 5ct --every day")]
    Sell(order::Bid),
    /// Use or produce power at any price
    #[command(after_help = "Example:\n  gridtally wallet fixed 400W --from tomorrow")]
    Fixed(order::Fixed),
    /// Charge a car in the cheapest intervals
    #[command(after_help = "Examples:\n  gridtally wallet charge \"12 kWh by 07:00, at most 0.30\"\n  \
        gridtally wallet charge 8kWh --from 18:00 --by 07:00 --price 0.30 --power 11kW --every weekday")]
    Charge(devices::Car),
    /// Offer a battery, to buy low and sell high
    #[command(after_help = "Example:\n  gridtally wallet battery 10kWh --power 5kW --level 40% --from tomorrow")]
    Battery(devices::Battery),
    /// Propose a trade to another member
    #[command(
        after_help = "Example:\n  gridtally wallet propose sell 2kW --with home-2 --from 12:00 --for 2h --price 0.15"
    )]
    Propose(direct::Propose),
    /// Accept a trade that was proposed to you
    Accept(direct::Accept),
    /// Offer the grid operator a change in your power
    #[command(
        after_help = "Example:\n  gridtally wallet flex up 3kW --energy 6kWh --from 17:00 --to 23:00 --price 0.20"
    )]
    Flex(flex::Args),
    /// Withdraw an order, a proposal, a Flex offer or a standing order; what has traded stays firm
    Cancel {
        /// Its number, as `wallet orders` shows it
        id: u64,
    },
    /// Your orders, proposals, Flex offers and standing orders
    Orders(orders::Args),
    /// What you bought and sold, interval by interval
    Trades(trades::Args),
    /// The supplier's prices, the local ones, and yours
    Prices(prices::Args),
    /// Your balance, and what it is made of
    Balance,
    /// Your statements
    Statements(statements::Args),
    /// Print what happens to your account, as it happens
    Watch(watch::Args),
    /// Your latest transactions, and what became of each
    History(history::List),
    /// What became of a transaction that was pending
    Answer(history::One),
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    match args.command {
        Command::Dashboard(link) => block_on(dashboard::run(link, &args.access, out)),
        Command::Key(command) => key::run(command, &args.access, out),
        Command::Join(join) => join::run(join, &args.access, out),
        Command::Online(command) => block_on(async { command.run(&args.access.open("", out).await?).await }),
    }
}

impl Online {
    async fn run(self, wallet: &Wallet) -> Result<()> {
        match self {
            Self::Buy(bid) => bid.place(wallet, pb::order_terms::Kind::Buy).await,
            Self::Sell(bid) => bid.place(wallet, pb::order_terms::Kind::Sell).await,
            Self::Fixed(args) => args.run(wallet).await,
            Self::Charge(args) => args.run(wallet).await,
            Self::Battery(args) => args.run(wallet).await,
            Self::Propose(args) => args.run(wallet).await,
            Self::Accept(args) => args.run(wallet).await,
            Self::Flex(args) => args.run(wallet).await,
            Self::Cancel { id } => {
                let done = |_| format!("Withdrew {id}. Whatever it has traded stays firm.");
                wallet.act(Kind::Cancel(pb::Cancel { id }), done).await
            }
            Self::Orders(args) => args.run(wallet).await,
            Self::Trades(args) => args.run(wallet).await,
            Self::Prices(args) => args.run(wallet).await,
            Self::Balance => balance::run(wallet).await,
            Self::Statements(args) => args.run(wallet).await,
            Self::Watch(args) => args.run(wallet).await,
            Self::History(args) => args.run(wallet).await,
            Self::Answer(args) => args.run(wallet).await,
        }
    }
}

/// Where an order acts.
#[derive(clap::Args)]
struct Site {
    /// Which of your connections, if you hold several
    #[arg(long, value_name = "ID", help_heading = "Connection", hide_short_help = true)]
    connection: Option<String>,
    /// The device's phase (a, b, c, abc) or poles (+n, n-, +-) [default: the connection's own]
    #[arg(long, visible_alias = "poles", value_parser = crate::typed::terminal)]
    #[arg(help_heading = "Connection", hide_short_help = true)]
    phase: Option<i32>,
}

impl Site {
    /// The connection named, or the only one that the account holds at a time.
    async fn connection(&self, wallet: &Wallet, at: i64) -> Result<pb::Connection> {
        let mut connections = wallet.session.account().await?.connections;
        if let Some(id) = &self.connection {
            // The ledger has the last word on one that is not the account's.
            let known = connections.into_iter().find(|connection| connection.id == *id);
            return Ok(known.unwrap_or(pb::Connection { id: id.clone(), ..Default::default() }));
        }
        connections.retain(|connection| holder(connection, at) == wallet.account());
        let ids: Vec<_> = connections.iter().map(|connection| connection.id.as_str()).collect();
        match ids[..] {
            [_] => Ok(connections.remove(0)),
            [] => bail!(
                "{} holds no connection at {}: the manager assigns one with `gridtally manager assign`",
                wallet.account(),
                wallet.locale.time.show(at)
            ),
            _ => Err(usage(format!("choose with --connection: {}", ids.join(", ")))),
        }
    }
}

/// Who holds a connection at a time; empty if nobody does.
pub(crate) fn holder(connection: &pb::Connection, at: i64) -> &str {
    connection.holdings.iter().rfind(|holding| holding.from <= at).map_or("", |holding| &holding.account)
}
