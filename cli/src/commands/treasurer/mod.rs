//! `gridtally treasurer`: from a month's readings to the bank. It acts as the manager.

mod members;
mod payment;
mod period;
mod record;
mod sepa;
mod statements;

use std::path::PathBuf;

use anyhow::Result;
use gridtally_proto::v1::{self as pb, RecordKind};

use super::wallet::LEAD_DAYS;
use crate::access::{Access, Wallet, block_on, filter};
use crate::listing::{self, Dialect, Listing, Scope, Subject};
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
    #[command(flatten)]
    Online(Online),
    /// Check your own file of names, IBANs and mandates, and print it; this needs no node
    Members(members::Args),
}

#[derive(clap::Subcommand)]
enum Online {
    /// Show what closing a period would bill, and which readings it lacks
    Preview(period::Preview),
    /// Estimate a period's missing readings now, without waiting for their deadline
    Estimate(period::End),
    /// Close a period for good, and issue exactly the statements that its preview showed
    Close(period::Close),
    /// Write a closed period's statements as PDF and CSV
    Statements(statements::Args),
    /// Write a closed period's direct debits and credit transfers for the bank
    Sepa(sepa::Args),
    /// Record the payments in bank files that have been carried out
    Record(record::Args),
    /// Record one payment
    #[command(after_help = "Example:\n  gridtally treasurer payment received home-1 42.10 --reference \"statement 7\"")]
    Payment(payment::Args),
    /// Export postings as CSV, for accounting software
    Postings {
        /// Only those numbered above this: give the last that you have, and late corrections are never missed
        #[arg(long, value_name = "NUMBER", default_value_t = 0, hide_default_value = true)]
        after: u64,
        #[command(flatten)]
        export: Export,
    },
    /// Export who used, traded and shared what in each interval as CSV, as some grid operators require
    Allocation(Export),
}

#[derive(clap::Args)]
struct Export {
    #[command(flatten)]
    days: Days,
    /// Only this account's
    #[arg(long, value_name = "ACCOUNT")]
    member: Option<String>,
    /// The file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    dialect: Dialect,
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let command = match args.command {
        Command::Members(members) => return members.run(out),
        Command::Online(command) => command,
    };
    block_on(async {
        let wallet = &args.access.open("manager", out).await?;
        match command {
            Online::Preview(preview) => preview.run(wallet, &args.access).await,
            Online::Estimate(end) => end.estimate(wallet).await,
            Online::Close(close) => close.run(wallet).await,
            Online::Statements(statements) => statements.run(wallet).await,
            Online::Sepa(sepa) => sepa.run(wallet).await,
            Online::Record(record) => record.run(wallet).await,
            Online::Payment(payment) => payment.run(wallet).await,
            Online::Postings { after, export } => export.run(wallet, Subject::Postings, after).await,
            Online::Allocation(export) => export.run(wallet, Subject::Allocation, 0).await,
        }
    })
}

/// A node answers a member with its own records alone, and that must not pass for the whole community's.
async fn ensure_sees_all(wallet: &Wallet, roles: &[pb::Role]) -> Result<()> {
    let account = wallet.session.account().await?.account.unwrap_or_default();
    if account.roles().any(|role| roles.contains(&role)) {
        return Ok(());
    }
    let roles = crate::describe::names(roles.iter()).join(" or ");
    Err(gridtally_node::client::ClientError::Denied(format!("this needs the {roles} role, which {} lacks", account.id))
        .into())
}

impl Export {
    async fn run(self, wallet: &Wallet, subject: Subject, after_posting: u64) -> Result<()> {
        let (kind, roles) = match subject {
            Subject::Allocation => (RecordKind::Settled, &[pb::Role::Manager, pb::Role::Auditor, pb::Role::Dso][..]),
            _ => (RecordKind::Posting, &[pb::Role::Manager, pb::Role::Auditor][..]),
        };
        if self.member.as_deref() != Some(wallet.account()) {
            ensure_sees_all(wallet, roles).await?;
        }
        let days = self.days.range(wallet.today(), None)?;
        let from_ms = 1_000 * wallet.locale.time.day_start(days.start - LEAD_DAYS).max(0);
        let wanted = pb::RecordFilter { from_ms, ..filter(self.member.as_deref().unwrap_or(""), &[kind]) };
        let mut listing = Listing::new(subject, Scope { member: self.member, days }, wallet.locale.clone());
        for event in wallet.session.records(wanted).await? {
            match event.record.as_ref().and_then(|record| record.kind.as_ref()) {
                Some(pb::record::Kind::Posting(posting)) if posting.number <= after_posting => {}
                _ => listing.add(&event),
            }
        }
        listing::deliver(&listing.finish(), self.out.as_deref(), self.dialect, wallet.out)
    }
}
