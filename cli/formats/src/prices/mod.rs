//! Price files: ENTSO-E, SMARD, Nord Pool, TenneT, Octopus Agile and plain tables, told apart by their content.

mod entsoe;
mod records;
mod tables;
mod unit;

use jiff::Timestamp;
use serde::Serialize;

pub use unit::PriceUnit;

use crate::table::{Table, When, choose, listed};
use crate::{Error, Text, TimeOptions, xml};

/// What settles a price file's ambiguities. Each field is a flag of the same name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How to read the times.
    pub time: TimeOptions,
    /// The price zone or column, where there are several.
    pub series: Option<String>,
    /// The length in minutes of the prices to take where two resolutions overlap.
    pub resolution: Option<u32>,
    /// The auction to take where two overlap.
    pub sequence: Option<u32>,
    /// What the numbers are in.
    pub unit: Option<PriceUnit>,
}

/// The price of one interval.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// When it begins.
    pub start: Timestamp,
    /// How long it lasts.
    pub minutes: u32,
    /// In whole units of the currency.
    pub price_per_kwh: f64,
}

/// One series of prices.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Prices {
    /// The format that the file was recognised as.
    pub format: &'static str,
    /// The zone or column that was read.
    pub series: String,
    /// The ISO 4217 code, where the file gives it.
    pub currency: Option<String>,
    /// In order of time, never overlapping, in the file's own resolution.
    pub intervals: Vec<Interval>,
    /// What was left out or repaired.
    pub warnings: Vec<String>,
    /// What had to be guessed, each with the flag that settles it. Nothing guessed should reach a ledger.
    pub guesses: Vec<String>,
}

/// One price as the file has it.
#[derive(Clone, Copy)]
struct Quote {
    when: When,
    per_kwh: f64,
    sequence: Option<u32>,
    line: usize,
}

/// A zone or column of a file.
struct Series {
    name: String,
    currency: Option<String>,
    quotes: Vec<Quote>,
}

/// Reads one series of prices from a file in any known format.
pub fn read(text: &Text, options: &Options) -> Result<Prices, Error> {
    let mut prices = Prices::default();
    let series = if xml::is_xml(text) {
        let root = xml::parse(text)?;
        match records::tennet(text, &root)? {
            Some(table) => tables::read(&table, options, &mut prices)?,
            None => entsoe::read(text, &root, options, &mut prices)?,
        }
    } else if text.as_str().trim_start().starts_with(['{', '[']) {
        tables::read(&records::json(text)?, options, &mut prices)?
    } else {
        tables::read(&Table::of_times(text)?, options, &mut prices)?
    };
    let quotes = without_overlaps(text, series.quotes, options)?;
    let mut gaps = quotes.windows(2).filter(|pair| pair[0].when.end < pair[1].when.start);
    if let Some(gap) = gaps.next() {
        let (from, to, more) = (utc(gap[0].when.end), utc(gap[1].when.start), gaps.count());
        let more = if more > 0 { format!(" ({} gaps in all)", more + 1) } else { String::new() };
        prices.warnings.push(text.error_at(gap[1].line, format!("no price from {from} to {to}{more}")).to_string());
    }
    for quote in quotes {
        let seconds = quote.when.end - quote.when.start;
        let minutes = u32::try_from(seconds / 60).ok().filter(|_| seconds % 60 == 0);
        let minutes = minutes.ok_or_else(|| text.error_at(quote.line, "does not last a whole number of minutes"))?;
        // Dividing by 1,000 leaves noise in the last digits, which nobody wants to see printed.
        let price_per_kwh = (quote.per_kwh * 1e10).round() / 1e10 + 0.0;
        prices.intervals.push(Interval { start: utc(quote.when.start), minutes, price_per_kwh });
    }
    if prices.intervals.is_empty() {
        return Err(text.error("holds no prices"));
    }
    Ok(Prices { series: crate::error::printable(series.name), currency: series.currency, ..prices })
}

fn utc(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(Timestamp::MAX)
}

/// The series that the user chose, or the only one.
fn pick(text: &Text, names: &[String], options: &Options) -> Result<usize, Error> {
    match (&options.series, names.len()) {
        (_, 0) => Err(text.error("holds no prices")),
        (Some(wanted), _) => choose(names, wanted).map_err(|cause| text.error(format!("--series: {cause}"))),
        (None, 1) => Ok(0),
        (None, count) => {
            Err(text.error(format!("has {count} price series; choose one with --series: {}", listed(names))))
        }
    }
}

/// Sorts the quotes. Repeats count once; other overlaps need the user's choice.
fn without_overlaps(text: &Text, mut quotes: Vec<Quote>, options: &Options) -> Result<Vec<Quote>, Error> {
    quotes.sort_by_key(|quote| (quote.when.start, quote.when.end, quote.line));
    if let Some(sequence) = options.sequence {
        prefer(&mut quotes, |quote| quote.sequence == Some(sequence))
            .ok_or_else(|| text.error(format!("--sequence: no price belongs to sequence {sequence}")))?;
    }
    if let Some(minutes) = options.resolution {
        prefer(&mut quotes, |quote| quote.when.end - quote.when.start == 60 * i64::from(minutes))
            .ok_or_else(|| text.error(format!("--resolution: no price lasts {minutes} minutes")))?;
    }
    quotes.dedup_by(|b, a| (a.when.start, a.when.end, a.per_kwh) == (b.when.start, b.when.end, b.per_kwh));
    let Some([a, b]) = quotes.windows(2).find(|pair| pair[1].when.start < pair[0].when.end) else { return Ok(quotes) };
    let [short, long] = [a, b].map(|quote| (quote.when.end - quote.when.start) / 60);
    let remedy = match (a.sequence, b.sequence) {
        _ if short != long => {
            format!("they last {short} and {long} minutes, so give --resolution {short} or --resolution {long}")
        }
        (Some(one), Some(other)) if one != other => format!("give --sequence {one} or --sequence {other}"),
        _ => "remove one, or check --time-zone".to_owned(),
    };
    Err(text.error_at(
        b.line,
        format!("this price and the one on line {} both cover {}; {remedy}", a.line, utc(b.when.start)),
    ))
}

/// Drops the quotes that a preferred one overlaps. Gives nothing if none is preferred.
fn prefer(quotes: &mut Vec<Quote>, is_preferred: impl Fn(&Quote) -> bool) -> Option<()> {
    let preferred: Vec<When> = quotes.iter().filter(|quote| is_preferred(quote)).map(|quote| quote.when).collect();
    quotes.retain(|quote| {
        let next = preferred.get(preferred.partition_point(|when| when.end <= quote.when.start));
        is_preferred(quote) || next.is_none_or(|when| when.start >= quote.when.end)
    });
    preferred.first().map(drop)
}
