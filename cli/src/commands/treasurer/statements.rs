//! `treasurer statements`, and the choice of a closed period.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use gridtally_formats::members::Members;
use gridtally_node::client::ClientError;
use gridtally_proto::v1::{self as pb, RecordKind, record::Kind};

use super::members::{FORMAT, Reading};
use crate::access::{Wallet, filter};
use crate::describe::days;
use crate::exit::usage;
use crate::listing::Dialect;
use crate::locale::count;
use crate::statement::{self, Issued, Letter};
use crate::typed::times;

#[derive(clap::Args)]
pub(super) struct Closed {
    /// The period that holds this month, such as 2025-10 [default: the last that was closed]
    #[arg(long, value_parser = times::month)]
    month: Option<(i32, i32)>,
    /// Or the period with this number
    #[arg(long, value_name = "NUMBER", conflicts_with = "month")]
    period: Option<u32>,
}

impl Closed {
    pub(super) fn numbered(period: u32) -> Self {
        Self { month: None, period: Some(period) }
    }

    /// The period, and all of its statements, proven.
    pub(super) async fn statements(&self, wallet: &Wallet) -> Result<(pb::Period, Vec<Issued>)> {
        super::ensure_sees_all(wallet, &[pb::Role::Manager, pb::Role::Auditor]).await?;
        let closes = wallet.session.records(filter("", &[RecordKind::Period])).await?.into_iter();
        let closes = closes.filter_map(|event| match event.record?.kind? {
            Kind::Period(period) => Some((period, event.cursor?.height)),
            _ => None,
        });
        let is_meant = |period: &pb::Period| {
            self.period.is_none_or(|number| number == period.number)
                && self.month.is_none_or(|(first, end)| period.first_day < end && first < period.end_day)
        };
        let meant: Vec<_> = closes.filter(|(period, _)| is_meant(period)).collect();
        if self.month.is_some() && meant.len() > 1 {
            let periods: Vec<_> =
                meant.iter().map(|(period, _)| format!("{} ({})", period.number, days(period))).collect();
            return Err(usage(format!(
                "that month lies in several periods; choose with --period: {}",
                periods.join(", ")
            )));
        }
        let &(period, height) =
            meant.last().context("no such period is closed; `gridtally treasurer preview` shows the next")?;
        let in_block =
            pb::RecordFilter { from_height: height, to_height: height, ..filter("", &[RecordKind::Statement]) };
        let statements = wallet.session.records(in_block).await?.into_iter().filter_map(Issued::of);
        let statements: Vec<_> = statements.filter(|issued| issued.statement.period == Some(period)).collect();
        let is_gapless = statements.is_sorted_by(|a, b| a.statement.number + 1 == b.statement.number);
        ensure!(is_gapless, ClientError::Untrusted("it left out a statement".into()));
        Ok((period, statements))
    }
}

#[derive(clap::Args)]
#[command(after_help = FORMAT)]
pub(super) struct Args {
    #[command(flatten)]
    closed: Closed,
    /// Write each statement as PDF and CSV into this directory; without it, they are only listed
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Your file of names and addresses, for the PDFs
    #[arg(long, value_name = "FILE")]
    members: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    dialect: Dialect,
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let members =
            self.members.as_ref().map_or(Ok(Members::default()), |path| self.reading.read(path, wallet.out))?;
        let (period, issued) = self.closed.statements(wallet).await?;
        let statements = || issued.iter().map(|issued| &issued.statement);
        let unnamed: Vec<_> =
            statements().map(|it| it.account.as_str()).filter(|account| !members.rows.contains_key(*account)).collect();
        if self.members.is_some() && !unnamed.is_empty() {
            wallet
                .out
                .warn(format_args!("the members file lacks {}, whose statements bear no name", unnamed.join(", ")));
        }
        let mut written = "With --out DIR, they are written as PDF and CSV.".to_owned();
        if let Some(dir) = &self.out {
            let letter = Letter { charter: &wallet.charter, locale: &wallet.locale, members: &members };
            issued.iter().try_for_each(|issued| issued.write(dir, &letter, self.dialect).map(drop))?;
            written = format!("Wrote {} as PDF and CSV to {}.", count(issued.len(), "statement"), dir.display());
        }
        wallet.out.show(&statements().map(statement::json).collect::<Vec<_>>(), || {
            format!(
                "Period {}, {}\n\n{}\n{written}",
                period.number,
                days(&period),
                super::period::overview(statements(), &wallet.locale)
            )
        })
    }
}
