//! `wallet statements`

use std::path::PathBuf;

use anyhow::Result;
use gridtally_formats::members::Members;
use gridtally_proto::v1::RecordKind;

use crate::access::{Wallet, filter};
use crate::describe::days;
use crate::listing::Dialect;
use crate::locale::cents;
use crate::output::Table;
use crate::statement::{self, Issued, Letter};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Also write each as PDF and CSV into this directory
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    dialect: Dialect,
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let events = wallet.session.records(filter(wallet.account(), &[RecordKind::Statement])).await?;
        let letter = Letter { charter: &wallet.charter, locale: &wallet.locale, members: &Members::default() };
        let (mut rows, mut table) =
            (Vec::new(), Table::new([">No.", "Period", ">You pay", ">Saved", ">Outstanding", ""]));
        for issued in events.into_iter().filter_map(Issued::of) {
            let file = self.out.as_ref().map(|dir| issued.write(dir, &letter, self.dialect)).transpose()?;
            let it = &issued.statement;
            let figures = [it.total_micro, it.saved_micro, it.outstanding_micro].map(cents);
            let head = [it.number.to_string(), days(&it.period.unwrap_or_default())];
            table.row(head.into_iter().chain(figures).chain(file.map(|file| file.display().to_string())));
            rows.push(statement::json(it));
        }
        wallet.out.show(&rows, || match table.is_empty() {
            true => format!(
                "{} has no statement yet; `gridtally wallet balance` shows what it has run up.",
                wallet.account()
            ),
            false => {
                format!("{table}\n\nIn {}. `gridtally explain NO.` shows one, line by line.", wallet.locale.currency)
            }
        })
    }
}
