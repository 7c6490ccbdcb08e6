//! Meter exports: Green Button, NEM12, DSMR P1, Fluvius, HomeWizard, DSMR-reader, Home Assistant and plain tables.
//!
//! Every format is first read into channels, each one direction of one meter, and those are then added up.

mod combine;
mod green_button;
mod layout;
mod nem12;
mod p1;
mod registers;
mod tables;

use std::str::FromStr;

use jiff::Timestamp;
use serde::Serialize;

pub use p1::Stream;

use crate::table::Table;
use crate::{Error, Text, TimeOptions, xml};

/// What settles a meter file's ambiguities. Each field is a flag of the same name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How to read the times.
    pub time: TimeOptions,
    /// The meter to take from a file of several, or the name for one that the file does not name.
    pub meter: Option<String>,
    /// The column that names each row's meter.
    pub meter_column: Option<String>,
    /// The columns or sensors that add up to the energy taken from the grid.
    pub import: Vec<String>,
    /// The columns or sensors that add up to the energy fed back.
    pub export: Vec<String>,
    /// What the numbers are in.
    pub unit: Option<Unit>,
    /// Whether the numbers are a register's running total.
    pub values: Option<Values>,
    /// The minutes to bring all intervals to, counted from midnight UTC.
    pub resample: Option<u32>,
}

/// The unit of a meter's numbers: energy, or the mean power over each interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Watt-hours.
    Wh,
    /// Kilowatt-hours.
    Kwh,
    /// Megawatt-hours.
    Mwh,
    /// Watts.
    W,
    /// Kilowatts.
    Kw,
}

impl FromStr for Unit {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "wh" => Ok(Self::Wh),
            "kwh" => Ok(Self::Kwh),
            "mwh" => Ok(Self::Mwh),
            "w" => Ok(Self::W),
            "kw" => Ok(Self::Kw),
            _ => Err("expected wh, kwh, mwh, w or kw"),
        }
    }
}

impl Unit {
    fn is_power(self) -> bool {
        matches!(self, Self::W | Self::Kw)
    }

    fn wh(self, value: f64, seconds: i64) -> f64 {
        match self {
            Self::Wh => value,
            Self::Kwh => value * 1e3,
            Self::Mwh => value * 1e6,
            Self::W => value * seconds as f64 / 3600.0,
            Self::Kw => value * seconds as f64 / 3.6,
        }
    }
}

/// What a meter's numbers count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Values {
    /// Each interval by itself.
    Interval,
    /// A register's running total.
    Cumulative,
}

impl FromStr for Values {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "interval" => Ok(Self::Interval),
            "cumulative" => Ok(Self::Cumulative),
            _ => Err("expected interval or cumulative"),
        }
    }
}

/// How far a reading can be trusted, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Quality {
    /// Measured.
    Actual,
    /// Estimated by the meter's operator, or spread evenly over a longer span.
    Estimated,
    /// Part of the interval, or one of its registers, is missing.
    Incomplete,
}

/// The energy through one meter in one interval.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Reading {
    /// The meter's id in the file.
    pub meter: String,
    /// When the interval begins.
    pub start: Timestamp,
    /// How long it lasts.
    pub minutes: u32,
    /// Taken from the grid.
    pub import_wh: u64,
    /// Fed back.
    pub export_wh: u64,
    /// How far it can be trusted.
    pub quality: Quality,
}

/// What a meter file holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Readings {
    /// The format that the file was recognised as.
    pub format: &'static str,
    /// By meter and then by time. Intervals with no data are left out, never given as zero.
    pub readings: Vec<Reading>,
    /// What was left out or repaired.
    pub warnings: Vec<String>,
    /// What had to be guessed, each with the flag that settles it. Nothing guessed should reach a ledger.
    pub guesses: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Direction {
    Import,
    Export,
}

/// Energy between two instants in Unix seconds; negative energy flows the other way.
#[derive(Clone, Copy, Debug)]
struct Span {
    start: i64,
    end: i64,
    /// Nothing where the file says that the value is missing.
    wh: Option<f64>,
    quality: Quality,
    line: usize,
}

/// One register or data stream of a meter.
struct Channel {
    /// Empty where the file names none.
    meter: String,
    direction: Direction,
    spans: Vec<Span>,
    /// Whether the spans lie between readings of a register, so that a long one is a gap and no resolution.
    cumulative: bool,
}

/// Reads a meter file in any known format.
pub fn read(text: &Text, options: &Options) -> Result<Readings, Error> {
    let mut found = Readings::default();
    let channels = if xml::is_xml(text) {
        green_button::read(text, &mut found)?
    } else if p1::is_p1(text.as_str()) {
        p1::read(text, options, &mut found)?
    } else if text.as_str().trim_start().starts_with(['{', '[']) {
        return Err(text.error("is JSON, which is no known meter format; save it as CSV"));
    } else if nem12::is_nem(text) {
        nem12::read(text, options, &mut found)?
    } else {
        tables::read(&Table::of_times(text)?, options, &mut found)?
    };
    // Telegrams come every few seconds, which is no resolution to bill at.
    let resample = options.resample.or((found.format == p1::FORMAT).then_some(combine::DEFAULT_MINUTES));
    found.readings = combine::readings(text, channels, &Options { resample, ..options.clone() }, &mut found.warnings)?;
    if found.readings.is_empty() && found.format != p1::FORMAT {
        let why: String = found.warnings.iter().take(3).map(|warning| format!("; {warning}")).collect();
        return Err(text.error(format!("holds no readings of electrical energy{why}")));
    }
    Ok(found)
}

fn utc(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(Timestamp::MAX)
}
