//! What the commands that read people's files have in common.

use std::io;
use std::path::Path;

use anyhow::{Result, bail};
use gridtally_formats::{DateOrder, Decimal, Stamped, Text, TimeOptions};

use crate::output::Output;

pub(super) const HEADING: &str = "Settling what the file leaves open";
pub(super) const STANDARD_INPUT: &str = "standard input";

/// How to read a table of times.
#[derive(clap::Args)]
#[command(next_help_heading = HEADING)]
pub(super) struct TimeArgs {
    /// The zone of times that carry no offset, such as Europe/Amsterdam, UTC or +10:00
    #[arg(long, value_name = "ZONE", aliases = ["timezone", "tz"], allow_hyphen_values = true)]
    time_zone: Option<String>,
    /// The order of a date's parts
    #[arg(long, value_name = "dmy|mdy|ymd")]
    date_order: Option<DateOrder>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma")]
    decimal: Option<Decimal>,
    /// Which end of its interval a time marks [default: start]
    #[arg(long, value_name = "start|end")]
    stamp: Option<Stamped>,
    /// How long each row lasts [default: the step between rows]
    #[arg(long, value_name = "MINUTES", value_parser = clap::value_parser!(u32).range(1..=44_640))]
    interval_minutes: Option<u32>,
    /// The column of times, by name or by number from 1
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
    /// The column of end times
    #[arg(long, value_name = "COLUMN")]
    end_column: Option<String>,
    /// The code page of a file that is not Unicode, such as windows-1250 [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    pub(super) encoding: Option<String>,
}

impl TimeArgs {
    pub(super) fn options(&self) -> TimeOptions {
        let mut options = TimeOptions::default();
        options.time_zone.clone_from(&self.time_zone);
        options.date_order = self.date_order;
        options.decimal = self.decimal;
        options.stamp = self.stamp;
        options.interval_minutes = self.interval_minutes;
        options.time_column.clone_from(&self.time_column);
        options.end_column.clone_from(&self.end_column);
        options
    }

    /// Reads a file, or standard input for `-`.
    pub(super) fn text(&self, path: &Path, out: Output) -> Result<Text> {
        let text = if path == Path::new("-") {
            Text::from_reader(STANDARD_INPUT, io::stdin().lock(), self.encoding.as_deref())?
        } else {
            Text::read_as(path, self.encoding.as_deref())?
        };
        warn_of(text.encoding_warning(), out);
        Ok(text)
    }
}

pub(super) fn warn_of(warnings: impl IntoIterator<Item = impl std::fmt::Display>, out: Output) {
    warnings.into_iter().for_each(|warning| out.warn(warning));
}

/// Bills follow from the ledger, so what a reader only guessed must be confirmed before it goes there.
pub(super) fn refuse_guesses(guesses: &[String]) -> Result<()> {
    if !guesses.is_empty() {
        bail!("nothing was sent, because some of the file's meaning is a guess:\n{}", guesses.join("\n"));
    }
    Ok(())
}

/// The first and last few of many rows, with nothing in the place of the rest.
pub(super) fn abridged<T>(rows: &[T], all: bool) -> impl Iterator<Item = Option<&T>> {
    const SHOWN_AT_EACH_END: usize = 6;
    let hidden = SHOWN_AT_EACH_END..rows.len().saturating_sub(SHOWN_AT_EACH_END);
    let hidden = if all || hidden.len() < 2 { 0..0 } else { hidden };
    let gap = (!hidden.is_empty()).then_some(None);
    rows[..hidden.start].iter().map(Some).chain(gap).chain(rows[hidden.end..].iter().map(Some))
}
