//! `gridtally manager`: members, connections and tariffs. The month's money is under `gridtally treasurer`.

mod accounts;
pub(crate) mod tariff;

use anyhow::Result;
use gridtally_proto::v1::{self as pb, action::Kind};

use super::dso::{InstallMeter, list_connections};
use crate::access::{Access, Wallet, answer_json, block_on};
use crate::exit::usage;
use crate::output::Output;
use crate::typed::times::{self, Moment};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Admit an account
    Admit(accounts::Admit),
    /// Change an account's label, credit limit or VAT
    Update(accounts::Update),
    /// Say who holds a connection from some time on: a join, a move, or a new share
    Assign(accounts::Assign),
    /// Say that nobody holds a connection from some time on
    Release(accounts::Release),
    /// End a membership: its connections are released and its orders withdrawn
    Leave(accounts::Leave),
    /// List the accounts, with their roles and balances
    Accounts,
    /// List the connections, with their holders and meters
    Connections,
    /// Install a meter, or swap one
    InstallMeter(InstallMeter),
    /// Show the tariff, or set a new one from a file
    Tariff(tariff::Args),
    /// Move a simulated clock forward
    AdvanceClock {
        /// The new time
        #[arg(long, value_name = "TIME", value_parser = times::moment, required_unless_present = "by")]
        to: Option<Moment>,
        /// Or how far: 2h, 1d
        #[arg(long, value_name = "LENGTH", value_parser = times::minutes, conflicts_with = "to")]
        by: Option<i64>,
    },
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    block_on(async {
        let wallet = &args.access.open("manager", out).await?;
        match args.command {
            Command::Admit(args) => args.run(wallet).await,
            Command::Update(args) => args.run(wallet).await,
            Command::Assign(args) => args.run(wallet).await,
            Command::Release(args) => args.run(wallet).await,
            Command::Leave(args) => args.run(wallet).await,
            Command::Accounts => accounts::list(wallet).await,
            Command::Connections => list_connections(wallet, wallet.connections().await?),
            Command::InstallMeter(args) => args.run(wallet).await,
            Command::Tariff(args) => args.run(wallet).await,
            Command::AdvanceClock { to, by } => advance_clock(wallet, to, by.unwrap_or(0)).await,
        }
    })
}

async fn advance_clock(wallet: &Wallet, to: Option<Moment>, minutes: i64) -> Result<()> {
    let (time, now) = (&wallet.locale.time, wallet.now());
    let to = to.map_or(Ok(now + 60 * minutes), |to| to.resolve(time, now, now + 1).map_err(usage))?;
    let answer = wallet.commit(Kind::AdvanceClock(pb::AdvanceClock { to_ms: 1_000 * to })).await?;
    // The next command should see the auctions and settlements that the new time brings; the clock has moved either
    // way.
    let _ = wallet.session.client().wait_until_idle().await;
    wallet.out.show(&answer_json(&answer), || format!("It is now {}.", time.show(to)))
}
