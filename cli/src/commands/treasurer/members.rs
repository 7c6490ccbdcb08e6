//! `treasurer members`, and the flags for reading that file.

use std::path::{Path, PathBuf};

use anyhow::Result;
use gridtally_formats::members::{self, Members};
use gridtally_formats::{DateOrder, Text};
use serde_json::json;

use crate::output::{Output, Table};

pub(super) const FORMAT: &str = "\
The members file is CSV, as any spreadsheet saves it. It never leaves this machine.
The row called `community` is your own:
  account,name,address,iban,bic,mandate,mandate_date,creditor_id
  community,Example Energy,\"Mill Lane 1, Exampleton\",NL91ABNA0417164300,,,,DE98ZZZ09999999999
  home-1,First Household,\"Mill Lane 2, Exampleton\",DE89370400440532013000,,M-001,2025-03-14,";

#[derive(clap::Args)]
pub(super) struct Reading {
    /// The order of the parts of the mandates' dates, if the file leaves it open
    #[arg(long, value_name = "dmy|mdy|ymd", hide_short_help = true)]
    date_order: Option<DateOrder>,
    /// The code page of a members file that is not Unicode, such as windows-1250 [default: windows-1252]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    encoding: Option<String>,
}

impl Reading {
    pub(super) fn read(&self, path: &Path, out: Output) -> Result<Members> {
        let text = Text::read_as(path, self.encoding.as_deref())?;
        let members = members::read(&text, self.date_order)?;
        text.encoding_warning().iter().chain(&members.warnings).for_each(|warning| out.warn(warning));
        Ok(members)
    }
}

#[derive(clap::Args)]
#[command(after_help = FORMAT)]
pub(super) struct Args {
    /// The members file
    file: PathBuf,
    #[command(flatten)]
    reading: Reading,
}

impl Args {
    pub(super) fn run(self, out: Output) -> Result<()> {
        let (mut rows, mut table) =
            (Vec::new(), Table::new(["Account", "Name", "IBAN", "Mandate or creditor id", "Signed"]));
        for (account, member) in self.reading.read(&self.file, out)?.rows {
            let (iban, bic) = (member.iban.map(|iban| iban.to_string()), member.bic.map(|bic| bic.to_string()));
            let (mandate, signed) =
                member.mandate.map(|mandate| (mandate.id.to_string(), mandate.signed.to_string())).unzip();
            let creditor = member.creditor_id.map(|id| id.to_string());
            rows.push(json!({
                "account": account, "name": member.name, "address": member.address, "iban": iban, "bic": bic,
                "mandate": mandate, "mandate_date": signed, "creditor_id": creditor,
            }));
            table.row(
                [account, member.name]
                    .into_iter()
                    .chain([iban, mandate.or(creditor), signed].map(Option::unwrap_or_default)),
            );
        }
        out.show(&rows, || table)
    }
}
