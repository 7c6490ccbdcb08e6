//! `gridtally meters`: reads a meter's export or its live port, and submits the readings.

mod submit;

use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Subcommand;
use gridtally_formats::Text;
use gridtally_formats::meters::{self, Quality, Reading, Readings, Stream, Unit, Values};
use jiff::Timestamp;

use super::reading::{HEADING, STANDARD_INPUT, TimeArgs, abridged, warn_of};
use crate::output::{Output, Table, one_line};

/// Longer than any line of a telegram, so that a port at the wrong speed cannot fill the memory.
const LONGEST_LINE_BYTES: u64 = 4_096;

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one in a process")]
pub(crate) enum Command {
    /// Show the readings in a Green Button, NEM12, DSMR P1, Fluvius, HomeWizard, DSMR-reader or Home Assistant file,
    /// or in any CSV
    Read {
        /// Bring all intervals to this length [default: the file's own, or 15 where it has none]
        #[arg(long, value_name = "MINUTES", alias = "minutes")]
        resample: Option<u32>,
        /// List every interval
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        file: FileArgs,
    },
    /// Send a file's readings to the ledger, or a P1 port's as they come. Sending them again changes nothing
    #[command(after_help = "Examples:\n  gridtally meters submit export.csv --as-meter meter-1\n  \
        gridtally meters submit - --as-meter meter-1 < /dev/ttyUSB0")]
    Submit(submit::Args),
}

#[derive(clap::Args)]
pub(crate) struct FileArgs {
    /// The file, or - for standard input, where P1 telegrams are read as they arrive
    file: PathBuf,
    /// The meter to take from a file of several, or a name for one that the file does not name
    #[arg(long, value_name = "ID", help_heading = HEADING)]
    meter: Option<String>,
    /// A column or sensor of energy taken from the grid; repeat it to add tariff registers up
    #[arg(long, value_name = "COLUMN", alias = "import-column", help_heading = HEADING)]
    import: Vec<String>,
    /// A column or sensor of energy fed back; may be repeated
    #[arg(long, value_name = "COLUMN", alias = "export-column", help_heading = HEADING)]
    export: Vec<String>,
    /// The column that names each row's meter
    #[arg(long, value_name = "COLUMN", help_heading = HEADING)]
    meter_column: Option<String>,
    /// What the numbers are in: energy, or each interval's mean power
    #[arg(long, value_name = "wh|kwh|mwh|w|kw", help_heading = HEADING)]
    unit: Option<Unit>,
    /// Whether the numbers are each interval's own, or a register's running total
    #[arg(long, value_name = "interval|cumulative", help_heading = HEADING)]
    values: Option<Values>,
    #[command(flatten)]
    time: TimeArgs,
}

/// A whole file, or a port with the lines that were read to recognise it.
enum Source {
    File(Readings),
    Port(Box<Stream>, Vec<u8>),
}

impl FileArgs {
    fn open(&self, resample: Option<u32>, out: Output) -> Result<Source> {
        let mut options = meters::Options::default();
        options.time = self.time.options();
        options.meter.clone_from(&self.meter);
        options.meter_column.clone_from(&self.meter_column);
        options.import.clone_from(&self.import);
        options.export.clone_from(&self.export);
        options.unit = self.unit;
        options.values = self.values;
        options.resample = resample;
        let text = if self.file == Path::new("-") {
            let mut head = Vec::new();
            for _ in 0..40 {
                let from = head.len();
                if !read_line(&mut io::stdin().lock(), &mut head)? {
                    break;
                }
                if Stream::recognises(&String::from_utf8_lossy(&head[from..])) {
                    return Ok(Source::Port(Box::new(Stream::new(STANDARD_INPUT, &options)?), head));
                }
            }
            Text::from_reader(STANDARD_INPUT, head.as_slice().chain(io::stdin()), self.time.encoding.as_deref())?
        } else {
            self.time.text(&self.file, out)?
        };
        let found = meters::read(&text, &options)?;
        warn_of(&found.warnings, out);
        Ok(Source::File(found))
    }
}

fn read_line(input: &mut impl BufRead, onto: &mut Vec<u8>) -> Result<bool> {
    Ok(input.take(LONGEST_LINE_BYTES).read_until(b'\n', onto).context("cannot read standard input")? > 0)
}

/// Hands `each` the readings of a port as their intervals end, until the port closes.
fn follow(
    mut stream: Box<Stream>,
    head: &[u8],
    out: Output,
    mut each: impl FnMut(&[Reading]) -> Result<()>,
) -> Result<()> {
    let mut give = |found: Readings| {
        warn_of(&found.warnings, out);
        if found.readings.is_empty() { Ok(()) } else { each(&found.readings) }
    };
    let (mut input, mut line) = (head.chain(io::stdin().lock()), Vec::new());
    while read_line(&mut input, &mut line)? {
        give(stream.push(&String::from_utf8_lossy(&std::mem::take(&mut line)), Timestamp::now())?)?;
    }
    give(stream.finish()?)
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Submit(args) => submit::run(&args, out),
        Command::Read { file, resample, all } => match file.open(resample, out)? {
            Source::File(found) => {
                warn_of(&found.guesses, out);
                out.show(&found.readings, || describe(&found, all))
            }
            Source::Port(stream, head) => print_live(stream, &head, out),
        },
    }
}

/// Under `--json` the lines make up one list, as a file's readings do, once the port closes.
fn print_live(stream: Box<Stream>, head: &[u8], out: Output) -> Result<()> {
    let mut lead = '[';
    follow(stream, head, out, |readings| {
        readings.iter().try_for_each(|reading| {
            let line = if out.is_json() {
                format!("{}{}", std::mem::replace(&mut lead, ','), serde_json::to_string(reading)?)
            } else {
                let Reading { start, minutes, import_wh, export_wh, .. } = reading;
                format!(
                    "{}  {start}  {minutes} min  {import_wh} Wh in  {export_wh} Wh out  {}",
                    one_line(&reading.meter),
                    quality(reading)
                )
            };
            Output::new(false).stream(&(), || line)
        })
    })?;
    if out.is_json() { out.text(if lead == '[' { "[]" } else { "]" }) } else { Ok(()) }
}

fn quality(reading: &Reading) -> String {
    format!("{:?}", reading.quality).to_lowercase()
}

fn describe(found: &Readings, all: bool) -> String {
    if found.readings.is_empty() {
        return format!("{}: no readings", found.format);
    }
    let mut totals = Table::new(["Meter", ">Intervals", ">Import kWh", ">Export kWh", ">Estimated", ">Incomplete"]);
    for readings in found.readings.chunk_by(|a, b| a.meter == b.meter) {
        let kwh = |wh: fn(&Reading) -> u64| {
            format!("{:.3}", readings.iter().map(|reading| wh(reading) as f64).sum::<f64>() / 1e3)
        };
        let count = |quality| readings.iter().filter(|reading| reading.quality == quality).count().to_string();
        let (meter, intervals) = (readings[0].meter.clone(), readings.len().to_string());
        totals.row([
            meter,
            intervals,
            kwh(|r| r.import_wh),
            kwh(|r| r.export_wh),
            count(Quality::Estimated),
            count(Quality::Incomplete),
        ]);
    }
    let mut table = Table::new(["Meter", "Start (UTC)", ">Minutes", ">Import Wh", ">Export Wh", "Quality"]);
    for reading in abridged(&found.readings, all) {
        match reading {
            Some(row) => {
                let [minutes, import, export] =
                    [row.minutes.into(), row.import_wh, row.export_wh].map(|n| n.to_string());
                table.row([row.meter.clone(), row.start.to_string(), minutes, import, export, quality(row)])
            }
            None => table.row(["", "… (see --all)"]),
        };
    }
    format!("Format  {}\n\n{totals}\n\n{table}", found.format)
}
