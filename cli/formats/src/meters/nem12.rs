//! AEMO's NEM12: a 200 record opens a data stream, a 300 record holds one day of it, 400 records give qualities.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{Channel, Direction, Options, Quality, Readings, Span, Unit};
use crate::table::{self, Decimal, Row, is_number, time_zone};
use crate::{Error, Text};

/// Market time is Australian Eastern Standard Time all year.
const MARKET_TIME: &str = "+10:00";

pub(super) fn is_nem(text: &Text) -> bool {
    let starts = |record: &str, line: &str| {
        let rest = line.trim_start_matches(['"', ' ']).strip_prefix(record);
        rest.is_some_and(|rest| rest.trim_start_matches(['"', ' ']).starts_with([',', ';', '\t']))
    };
    let head: Vec<&str> = text.as_str().lines().take(30).collect();
    head.iter().any(|line| starts("100", line) && line.to_ascii_uppercase().contains("NEM1"))
        || head.windows(2).any(|pair| starts("200", pair[0]) && starts("300", pair[1]) && pair[1].len() > 96)
}

/// What a 200 record says.
struct Stream {
    meter: String,
    suffix: String,
    /// Nothing for reactive energy, voltage and the like.
    unit: Option<Unit>,
    minutes: i64,
}

/// A 300 record.
struct Day {
    date: Date,
    updated: String,
    spans: Vec<Span>,
    /// The intervals whose quality is still to come in 400 records.
    awaited: usize,
}

pub(super) fn read(text: &Text, options: &Options, found: &mut Readings) -> Result<Vec<Channel>, Error> {
    found.format = "NEM12";
    let zone =
        time_zone(options.time.time_zone.as_deref().unwrap_or(MARKET_TIME)).map_err(|cause| text.error(cause))?;
    let (rows, _) = table::rows(text)?;
    let mut streams: Vec<(Stream, Vec<Day>)> = Vec::new();
    for row in &rows {
        let at = |cause: String| text.error_at(row.line, cause);
        match (row.cell(0), streams.last_mut()) {
            ("100", _) if !row.cell(1).eq_ignore_ascii_case("NEM12") => {
                return Err(at(format!("is {}, which has no intervals; ask for a NEM12 file", row.cell(1))));
            }
            ("200", _) => streams.push((stream(row).map_err(at)?, Vec::new())),
            ("300", Some((stream, days))) => days.push(day(row, stream, &zone).map_err(at)?),
            ("400", Some((_, days))) => qualities(row, days.last_mut()).map_err(at)?,
            ("300" | "400", None) => return Err(at("comes before any 200 record".to_owned())),
            ("100" | "500" | "900" | "```", _) | (_, None) => {}
            (other, _) => return Err(at(format!("`{other}` is not a NEM12 record type"))),
        }
    }
    if let Some(last) = rows.last().filter(|row| !matches!(row.cell(0), "900" | "```")) {
        found.warnings.push(text.error_at(last.line, "no 900 record ends the file; it may be cut short").to_string());
    }
    channels(text, streams, &mut found.warnings)
}

fn stream(row: &Row) -> Result<Stream, String> {
    let minutes = Decimal::Point.parse(row.cell(8)).filter(|n| n.fract() == 0.0 && *n >= 1.0 && 1440.0 % n == 0.0);
    let minutes = minutes.ok_or_else(|| format!("`{}` is not an interval length in minutes", row.cell(8)))? as i64;
    let suffix = row.cell(4).to_ascii_uppercase();
    let unit = row.cell(7).parse().ok();
    if row.cell(1).is_empty() || suffix.is_empty() {
        return Err("a 200 record needs its NMI and its suffix".to_owned());
    }
    if unit.is_none() && suffix.starts_with(['E', 'B']) {
        return Err(format!("`{}` is not a unit of energy, which stream {suffix} should have", row.cell(7)));
    }
    Ok(Stream { meter: row.cell(1).to_owned(), suffix, unit, minutes })
}

/// A quality flag's meaning: `Some(None)` is no data.
fn quality(flag: &str) -> Option<Option<Quality>> {
    let (letter, method) = flag.split_at_checked(1)?;
    match letter.to_ascii_uppercase().as_str() {
        _ if !method.bytes().all(|byte| byte.is_ascii_digit()) => None,
        "A" | "V" => Some(Some(Quality::Actual)),
        "E" | "F" | "S" => Some(Some(Quality::Estimated)),
        "N" => Some(None),
        _ => None,
    }
}

fn day(row: &Row, stream: &Stream, zone: &TimeZone) -> Result<Day, String> {
    let date = Date::strptime("%Y%m%d", row.cell(1)).ok().filter(|date| row.cell(1).len() == 8 && date.year() >= 1970);
    let midnight = date.and_then(|date| date.to_zoned(zone.clone()).ok()).map(|time| time.timestamp().as_second());
    let (date, midnight) =
        date.zip(midnight).ok_or_else(|| format!("`{}` is not a date such as 20240131", row.cell(1)))?;
    let count = (1440 / stream.minutes) as usize;
    let given = row.cells().skip(2).take_while(|cell| quality(cell).is_none()).count();
    if given != count {
        return Err(format!(
            "has {given} values before its quality flag, but {}-minute intervals need {count}",
            stream.minutes
        ));
    }
    let flag = row.cell(2 + count);
    let day_quality = quality(flag).ok_or("has no quality flag after its values")?;
    let mut spans = Vec::new();
    for (at, cell) in row.cells().skip(2).take(count).enumerate() {
        // The format has no thousands marks, so a comma is a spreadsheet's decimal mark.
        let value = Decimal::Point.parse(&cell.replace(',', ".")).filter(|value| *value >= 0.0);
        if value.is_none() && !cell.is_empty() {
            let cause = if is_number(cell) { "a value of zero or more" } else { "a number" };
            return Err(format!("`{cell}` in interval {} is not {cause}", at + 1));
        }
        let (start, seconds) = (midnight + 60 * stream.minutes * at as i64, 60 * stream.minutes);
        let wh = day_quality.and(value).zip(stream.unit).map(|(value, unit)| unit.wh(value, seconds));
        spans.push(Span {
            start,
            end: start + seconds,
            wh,
            quality: day_quality.unwrap_or(Quality::Actual),
            line: row.line,
        });
    }
    let awaited = if flag.eq_ignore_ascii_case("V") { count } else { 0 };
    Ok(Day { date, updated: row.cell(5 + count).to_owned(), spans, awaited })
}

fn qualities(row: &Row, day: Option<&mut Day>) -> Result<(), String> {
    let day = day.ok_or("comes before any 300 record")?;
    let bounds = row.cell(1).parse::<usize>().ok().zip(row.cell(2).parse::<usize>().ok());
    let spans = bounds.and_then(|(from, to)| day.spans.get_mut(from.checked_sub(1)?..to));
    let spans = spans.ok_or_else(|| format!("intervals {} to {} are not within the day", row.cell(1), row.cell(2)))?;
    let given = quality(row.cell(3)).ok_or_else(|| format!("`{}` is not a quality flag", row.cell(3)))?;
    day.awaited = day.awaited.saturating_sub(spans.len());
    for span in spans {
        (span.wh, span.quality) = (given.and(span.wh), given.unwrap_or(span.quality));
    }
    Ok(())
}

fn channels(text: &Text, streams: Vec<(Stream, Vec<Day>)>, warnings: &mut Vec<String>) -> Result<Vec<Channel>, Error> {
    let mut by_name = BTreeMap::<(String, String), (bool, BTreeMap<Date, Day>)>::new();
    for (stream, days) in streams {
        let (_, known) =
            by_name.entry((stream.meter, stream.suffix)).or_insert((stream.unit.is_some(), BTreeMap::new()));
        for day in days {
            let line = day.spans[0].line;
            if day.awaited > 0 {
                return Err(text.error_at(line, "has quality V, but its 400 records do not cover the day"));
            }
            if let Some(other) = known.get(&day.date) {
                let cause = format!("repeats the day of line {}; the later update stands", other.spans[0].line);
                warnings.push(text.error_at(line, cause).to_string());
                if other.updated > day.updated {
                    continue;
                }
            }
            known.insert(day.date, day);
        }
    }
    // E and B are the main meter's streams. D and A average it with a check meter, and stand in where it is absent.
    let has = |meter: &str, letter: &str| {
        let next = by_name.range((meter.to_owned(), letter.to_owned())..).next();
        next.is_some_and(|((name, suffix), _)| name == meter && suffix.starts_with(letter))
    };
    let mut channels = Vec::new();
    for ((meter, suffix), (is_energy, days)) in &by_name {
        let direction = match suffix.chars().next().filter(|_| *is_energy) {
            Some('E') => Direction::Import,
            Some('B') => Direction::Export,
            Some('D') if !has(meter, "E") => Direction::Import,
            Some('A') if !has(meter, "B") => Direction::Export,
            _ => {
                let cause =
                    format!("stream {suffix} of {meter} is not the active energy that is billed; it is left out");
                warnings.push(text.error(cause).to_string());
                continue;
            }
        };
        let spans = days.values().flat_map(|day| day.spans.iter().copied()).collect();
        channels.push(Channel { meter: meter.clone(), direction, spans, cumulative: false });
    }
    Ok(channels)
}
