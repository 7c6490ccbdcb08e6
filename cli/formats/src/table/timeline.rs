//! The interval that each row of a table covers.

use std::collections::BTreeMap;
use std::str::FromStr;

use jiff::tz::TimeZone;

use super::clock::{self, Wall, time_zone};
use super::columns::{Columns, END_WORDS, START_WORDS, find_columns, is_named, zone_in};
use super::stamp::{self, DAY, Stamp};
use super::{DateOrder, Decimal, Row, Table};
use crate::Error;

/// Which end of its interval a row's time marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stamped {
    /// The beginning.
    Start,
    /// The end.
    End,
}

impl FromStr for Stamped {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "start" => Ok(Self::Start),
            "end" => Ok(Self::End),
            _ => Err("expected start or end"),
        }
    }
}

/// What the user knows about a table of times that the file does not say. Each field is a flag of the same name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TimeOptions {
    /// The zone of times that carry no offset.
    pub time_zone: Option<String>,
    /// The order of day and month.
    pub date_order: Option<DateOrder>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// Which end of its interval a time marks.
    pub stamp: Option<Stamped>,
    /// How long each row lasts.
    pub interval_minutes: Option<u32>,
    /// The column of times, by name or by number from 1.
    pub time_column: Option<String>,
    /// The column of end times.
    pub end_column: Option<String>,
}

/// What a known format fixes that its files do not spell out.
#[derive(Clone, Copy, Default)]
pub(crate) struct Convention {
    pub zone: Option<&'static str>,
    pub order: Option<DateOrder>,
    pub stamp: Option<Stamped>,
    pub minutes: Option<u32>,
    /// The column that numbers each day's quarter hours from 1, and then outranks the clock.
    pub quarter_column: Option<usize>,
}

/// Unix seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct When {
    pub start: i64,
    pub end: i64,
}

/// The times of a table's rows.
pub(crate) struct Timeline<'a> {
    table: &'a Table<'a>,
    start: Columns,
    end: Columns,
    zone: TimeZone,
    order: DateOrder,
    stamp: Option<Stamped>,
    length: Option<i64>,
    quarter_column: Option<usize>,
    minutes_column: Option<usize>,
    walls: Vec<Wall>,
}

impl<'a> Timeline<'a> {
    pub(crate) fn new(table: &'a Table<'a>, options: &TimeOptions, known: Convention) -> Result<Self, Error> {
        let (start, end) = find_columns(table, options)?;
        let is_half = |cell: &str| ["am", "pm"].contains(&super::key(cell).as_str());
        if let Some(half) = (0..table.names.len()).find(|&column| table.holds(column, is_half)) {
            let name = &table.names[half];
            return Err(table.text.error(format!("`{name}` holds AM and PM; put them into the column of times")));
        }
        // The zone may stand in the name of the date's column or the clock's, or in every row of a column of its own.
        let in_rows = table.find(&["timezone", "tz"]).and_then(|column| {
            table.filled(column).next().filter(|first| table.filled(column).all(|cell| cell == *first))
        });
        let names = start.date.iter().chain(&start.clock).map(|&column| table.names[column].as_str());
        let name = names.chain(in_rows).find(|name| zone_in(name).is_some()).unwrap_or_default();
        let named_as = |list: &[&str]| start.clock.iter().chain(&start.date).any(|&at| is_named(table, at, list));
        let stamp = (named_as(&END_WORDS).then_some(Stamped::End)).or(named_as(&START_WORDS).then_some(Stamped::Start));
        let zone = options.time_zone.as_deref().or_else(|| zone_in(name)).or(known.zone);
        // A header that states its zone is not overruled in silence.
        if let (Some(given), Some(stated)) = (&options.time_zone, zone_in(name).filter(|&zone| zone == "UTC"))
            && !given.eq_ignore_ascii_case(stated)
        {
            return Err(table.text.error(format!("`{name}` says that its times are in UTC; leave out --time-zone")));
        }
        let mut timeline = Self {
            table,
            start,
            end,
            zone: zone.map_or(Ok(TimeZone::UTC), time_zone).map_err(|cause| table.text.error(cause))?,
            order: DateOrder::Dmy,
            stamp: options.stamp.or(stamp).or(known.stamp),
            length: options.interval_minutes.or(known.minutes).map(|minutes| 60 * i64::from(minutes.max(1))),
            quarter_column: known.quarter_column,
            minutes_column: table
                .find(&["minutes", "intervalminutes", "durationminutes"])
                .filter(|_| options.interval_minutes.is_none()),
            walls: Vec::new(),
        };
        let stamps = table.rows.iter().map(|row| timeline.stamp_of(row)).collect::<Result<Vec<_>, _>>()?;
        timeline.order = options.date_order.map_or_else(|| timeline.settle_order(&stamps, known.order), Ok)?;
        for (row, stamp) in table.rows.iter().zip(&stamps) {
            let local = stamp.local(timeline.order).ok_or_else(|| timeline.error(row, "is not a date that exists"))?;
            if stamp.clock.offset.is_none() && zone.is_none() {
                return Err(timeline.error(row, "has no time zone; give one, such as --time-zone Europe/Amsterdam"));
            }
            timeline.walls.push(Wall::new(local, stamp.clock.offset));
        }
        clock::mark_second_pass(&mut timeline.walls, &timeline.zone);
        Ok(timeline)
    }

    /// Whether a column holds times, and so no values.
    pub(crate) fn uses(&self, column: usize) -> bool {
        [self.start.date, self.start.clock, self.end.date, self.end.clock, self.minutes_column].contains(&Some(column))
    }

    /// An error about a row's time.
    pub(crate) fn error(&self, row: &Row, cause: &str) -> Error {
        let clock = self.start.clock.map_or(String::new(), |column| format!(" {}", row.cell(column)));
        self.table.text.error_at(row.line, format!("`{}{clock}` {cause}", self.start_cell(row).0))
    }

    fn start_cell<'r>(&self, row: &'r Row) -> (&'r str, Option<&'r str>) {
        stamp::split_range(self.start.date.map_or("", |column| row.cell(column)))
    }

    fn stamp_of(&self, row: &Row) -> Result<Stamp, Error> {
        let clock = self.start.clock.map(|column| stamp::split_range(row.cell(column)).0);
        joined(self.start_cell(row).0, clock).ok_or_else(|| self.error(row, "is not a date and time"))
    }

    /// Day or month first: from a date that can be read only one way, or else from the format's habit.
    fn settle_order(&self, stamps: &[Stamp], habit: Option<DateOrder>) -> Result<DateOrder, Error> {
        let mut doubtful = None;
        for (row, stamp) in self.table.rows.iter().zip(stamps) {
            if stamp.year_is_unclear() {
                return Err(self.error(row, "has a short year; give --date-order dmy, mdy or ymd"));
            }
            match (stamp.local(DateOrder::Dmy), stamp.local(DateOrder::Mdy)) {
                (Some(_), None) => return Ok(DateOrder::Dmy),
                (None, Some(_)) => return Ok(DateOrder::Mdy),
                (one, other) if one != other => doubtful = doubtful.or(Some((row, stamp.mark))),
                _ => {}
            }
        }
        let Some((row, mark)) = doubtful else { return Ok(DateOrder::Dmy) };
        let span = |order| {
            let times = || stamps.iter().filter_map(|stamp| stamp.local(order));
            times().max().unwrap_or(0) - times().min().unwrap_or(0)
        };
        // Nobody writes the month first with dots. A spreadsheet may have respelt a format's dates, and then its
        // habit would scatter neighbouring days over the year.
        let habit = if mark == b'.' { Some(DateOrder::Dmy) } else { habit };
        habit
            .filter(|&order| mark == b'.' || span(order) <= span(DateOrder::Dmy).min(span(DateOrder::Mdy)))
            .ok_or_else(|| self.error(row, "could have the day or the month first; give --date-order dmy or mdy"))
    }

    /// The rows of each series, oldest first, with series in order of appearance.
    pub(crate) fn series<K: Ord + Clone>(&self, key: impl Fn(&'a Row) -> K) -> Vec<(K, Vec<usize>)> {
        let (mut places, mut series) = (BTreeMap::new(), Vec::<(K, Vec<usize>)>::new());
        for (at, row) in self.table.rows.iter().enumerate() {
            let place = *places.entry(key(row)).or_insert_with_key(|key| {
                series.push((key.clone(), Vec::new()));
                series.len() - 1
            });
            series[place].1.push(at);
        }
        // A step within the hour that autumn repeats says nothing about which way the file runs.
        let steps =
            series.iter().flat_map(|(_, rows)| rows.windows(2)).map(|pair| [pair[0], pair[1]].map(|at| self.walls[at]));
        let telling = steps.filter(|[from, to]| [from, to].iter().any(|wall| wall.instants(&self.zone).len() < 2));
        if telling.map(|[from, to]| (to.local - from.local).signum()).sum::<i64>() < 0 {
            series.iter_mut().for_each(|(_, rows)| rows.reverse());
        }
        series
    }

    /// The instant of each of one series' rows; nothing for a time that the clocks skipped.
    pub(crate) fn instants(&self, rows: &[usize], warnings: &mut Vec<String>) -> Vec<Option<i64>> {
        self.place(rows, false, warnings)
    }

    /// For a value that holds until it changes: the time from each of one series' rows to the next.
    pub(crate) fn until_next(&self, rows: &[usize], warnings: &mut Vec<String>) -> Vec<Option<When>> {
        let times = self.instants(rows, warnings);
        let lasting =
            |pair: &[Option<i64>]| Some(When { start: pair[0]?, end: pair[1]? }).filter(|when| when.start < when.end);
        times.windows(2).map(lasting).collect()
    }

    fn place(&self, rows: &[usize], as_ends: bool, warnings: &mut Vec<String>) -> Vec<Option<i64>> {
        let walls: Vec<Wall> = rows.iter().map(|&at| self.walls[at]).collect();
        let (placed, guessed) = clock::place(&walls, &self.zone, as_ends);
        if let Some(at) = guessed {
            let cause = "came twice as the clocks went back, but is here once; it is taken as the first";
            warnings.push(self.error(&self.table.rows[rows[at]], cause).to_string());
        }
        placed
    }

    /// The interval of each of one series' rows; nothing for a time that the clocks skipped.
    pub(crate) fn intervals(&self, rows: &[usize], warnings: &mut Vec<String>) -> Result<Vec<Option<When>>, Error> {
        if let Some(column) = self.quarter_column {
            return rows.iter().map(|&at| self.numbered_quarter(at, column).map(Some)).collect();
        }
        let first = &self.table.rows[rows[0]];
        let has_ends = self.end_cells(first).is_some();
        let as_ends = !has_ends && self.stamp == Some(Stamped::End);
        let placed = self.place(rows, as_ends, warnings);
        // Ends are mirrored, so that an interval's length is always the step to the next time.
        let sign = if as_ends { -1 } else { 1 };
        let mut times: Vec<i64> = placed.iter().flatten().map(|time| sign * time).collect();
        times.sort_unstable();
        times.dedup();
        let lengths = clock::lengths(&times);
        let usual = |time: i64| {
            let stepped = || Some(lengths.as_ref()?[times.binary_search(&(sign * time)).ok()?]);
            // The last row has no step after it, and days and months differ in length.
            let is_last = times.last() == Some(&(sign * time));
            let exact =
                |length| clock::on_calendar(time, length, sign, &self.zone).filter(|_| is_last).unwrap_or(length);
            self.length.or_else(|| stepped().map(exact))
        };
        if let (false, None, Some(length)) = (has_ends, self.stamp, placed[0].and_then(usual)) {
            let of_day = |at: usize| self.walls[at].local.rem_euclid(DAY);
            if of_day(rows[0]) == length && of_day(rows[rows.len() - 1]) == 0 {
                let cause = "is one interval past midnight and the last row is at midnight, so times may mark the \
                    ends of intervals; give --stamp end or --stamp start";
                return Err(self.error(first, cause));
            }
        }
        let mut intervals = Vec::new();
        for (&at, time) in rows.iter().zip(placed) {
            let row = &self.table.rows[at];
            let Some(time) = time else {
                intervals.push(None);
                continue;
            };
            let written = if has_ends { self.written_length(at, time, usual(time))? } else { self.stated_length(row)? };
            let cause =
                if has_ends { "does not end after it starts" } else { "stands alone, so its length is unknown" };
            let unknown = || self.error(row, &format!("{cause}; give --interval-minutes"));
            let length = written.or_else(|| usual(time)).ok_or_else(unknown)?;
            if has_ends && written.is_none() {
                let cause = format!("has no end after it; it is taken to last {} minutes", length / 60);
                warnings.push(self.error(row, &cause).to_string());
            }
            let start = if as_ends { time - length } else { time };
            intervals.push(Some(When { start, end: start + length }));
        }
        Ok(intervals)
    }

    /// The length in a column of minutes.
    fn stated_length(&self, row: &Row) -> Result<Option<i64>, Error> {
        let Some(column) = self.minutes_column else { return Ok(None) };
        let minutes =
            Decimal::Point.parse(row.cell(column)).filter(|n| n.fract() == 0.0 && (1.0..=50_000.0).contains(n));
        minutes
            .map(|minutes| Some(60 * minutes as i64))
            .ok_or_else(|| self.table.error(row, column, "is not a length in minutes"))
    }

    /// The date and the time of day at which a row ends, either of which may be left out.
    fn end_cells<'r>(&self, row: &'r Row) -> Option<(Option<&'r str>, Option<&'r str>)> {
        let cell = |column: Option<usize>| column.map(|column| row.cell(column));
        match (self.start_cell(row).1, cell(self.start.clock).and_then(|cell| stamp::split_range(cell).1)) {
            (Some(end), _) if stamp::looks_like_date(end) => Some((Some(end), None)),
            (Some(end), _) | (_, Some(end)) => Some((None, Some(end))),
            _ => self.end.date.or(self.end.clock).map(|_| (cell(self.end.date), cell(self.end.clock))),
        }
    }

    /// The length that a row's own end gives it, if that lies after its start.
    fn written_length(&self, at: usize, start: i64, usual: Option<i64>) -> Result<Option<i64>, Error> {
        let row = &self.table.rows[at];
        let unreadable = || self.error(row, "has an end that is not a date and time");
        let walls = match self.end_cells(row) {
            Some((Some(date), clock)) if !super::is_blank(date) => {
                let stamp = joined(date, clock).ok_or_else(unreadable)?;
                vec![Wall::new(stamp.local(self.order).ok_or_else(unreadable)?, stamp.clock.offset)]
            }
            Some((None, Some(clock))) => {
                let (clock, from) = (stamp::clock(clock).ok_or_else(unreadable)?, self.walls[at]);
                let local = from.local - from.local.rem_euclid(DAY) + clock.seconds;
                [local, local + DAY].map(|local| Wall::new(local, clock.offset.or(from.offset))).to_vec()
            }
            _ => Vec::new(),
        };
        let end = walls.iter().flat_map(|wall| wall.instants_as_end(&self.zone)).find(|&end| end > start);
        // Some exports give the last second or minute inside the interval.
        let inclusive = |length: i64| {
            let short_by = |by: i64| usual.map_or((length + by) % 900 == 0, |usual| length + by == usual);
            length + [1, 60].into_iter().find(|&by| short_by(by) && length % 300 != 0).unwrap_or(0)
        };
        Ok(end.map(|end| inclusive(end - start)))
    }

    fn numbered_quarter(&self, at: usize, column: usize) -> Result<When, Error> {
        let (row, local) = (&self.table.rows[at], self.walls[at].local);
        let midnight = |local| Wall::new(local, None).instants(&self.zone).first().copied();
        let day = local - local.rem_euclid(DAY);
        let number = row.cell(column).parse::<f64>().ok().filter(|n| n.fract() == 0.0 && (1.0..=100.0).contains(n));
        let start = number.zip(midnight(day)).map(|(number, midnight)| midnight + 900 * (number as i64 - 1));
        let start = start.filter(|&start| Some(start) < midnight(day + DAY));
        let start = start.ok_or_else(|| self.table.error(row, column, "is not a quarter hour of its day"))?;
        Ok(When { start, end: start + 900 })
    }
}

fn joined(date: &str, clock: Option<&str>) -> Option<Stamp> {
    let stamp = stamp::parse(date)?;
    match clock {
        Some("") => None,
        Some(clock) => Some(Stamp { clock: stamp::clock(clock)?, ..stamp }),
        None => Some(stamp),
    }
}
