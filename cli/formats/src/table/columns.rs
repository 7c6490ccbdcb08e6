//! Which columns of a table hold its times.

use super::{Table, TimeOptions, key, stamp, words};
use crate::Error;

/// A date, a time of day, or both, in one column or two.
#[derive(Clone, Copy, Default)]
pub(super) struct Columns {
    pub date: Option<usize>,
    pub clock: Option<usize>,
}

pub(super) const END_WORDS: [&str; 11] =
    ["end", "ending", "to", "until", "till", "tot", "bis", "ende", "fin", "au", "stop"];
pub(super) const START_WORDS: [&str; 9] = ["mtu", "start", "from", "begin", "beginning", "van", "von", "debut", "du"];

pub(super) fn is_named(table: &Table<'_>, column: usize, list: &[&str]) -> bool {
    // `deliveryEnd` has two words as much as `delivery_end` has.
    let mut spaced = String::new();
    for c in table.names[column].chars() {
        if c.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(c);
    }
    words(&spaced).iter().any(|word| list.contains(&word.as_str()))
}

/// The zone in a name such as `MTU (CET/CEST)`. Markets write `CET` for summer and winter time alike.
pub(super) fn zone_in(name: &str) -> Option<&'static str> {
    let words = words(name);
    let has = |word: &str| words.iter().any(|known| known == word);
    let zones = [("cet", "Europe/Brussels"), ("eet", "Europe/Helsinki"), ("wet", "Europe/Lisbon"), ("utc", "UTC")];
    // `UTC+1` is not UTC.
    let shifted = words.iter().any(|word| word.starts_with(|c: char| c.is_ascii_digit()));
    zones.into_iter().find(|(word, _)| has(word) && !shifted).map(|(_, zone)| zone)
}

pub(super) fn find_columns(table: &Table<'_>, options: &TimeOptions) -> Result<(Columns, Columns), Error> {
    const TIME_WORDS: [&str; 8] = ["time", "date", "datum", "datetime", "timestamp", "mtu", "unix", "epoch"];
    let all = || 0..table.names.len();
    let is_end = |column: usize| is_named(table, column, &END_WORDS);
    let mut dates: Vec<usize> = all().filter(|&at| table.holds(at, stamp::looks_like_date)).collect();
    if dates.is_empty() {
        let named = |at| [&TIME_WORDS[..], &START_WORDS, &END_WORDS].iter().any(|list| is_named(table, at, list));
        let may_be = |at| named(at) || (at == 0 && !table.has_header);
        dates = all().filter(|&at| may_be(at) && table.holds(at, stamp::looks_like_serial)).collect();
    }
    let is_hour =
        |at: usize| ["hour", "hr", "hourending", "stunde", "uur", "heure"].contains(&key(&table.names[at]).as_str());
    let counts_hours =
        |at: usize| is_hour(at) && table.holds(at, |cell| cell.len() <= 2 && stamp::clock(cell).is_some());
    let clocks: Vec<usize> = all().filter(|&at| table.holds(at, stamp::looks_like_clock) || counts_hours(at)).collect();
    // Of several times, the one that says most: an instant beats a wall clock, and that a bare date.
    let worth = |&column: &usize| {
        let absolute =
            table.holds(column, |cell| stamp::instant(cell).is_some()) || zone_in(&table.names[column]) == Some("UTC");
        (!is_end(column), is_named(table, column, &START_WORDS), absolute, has_clock(table, column))
    };
    let given = |flag, name: &Option<String>| name.as_ref().map(|name| table.column(flag, name)).transpose();
    let (given_start, given_end) =
        (given("--time-column", &options.time_column)?, given("--end-column", &options.end_column)?);
    let best = dates.iter().copied().rev().max_by_key(worth);
    let date = given_start.filter(|at| !clocks.contains(at)).or(best);
    let date = date.ok_or_else(|| table.text.error("no column holds dates; name it with --time-column"))?;
    let differs = |&other: &usize| table.rows.iter().any(|row| row.cell(other) != row.cell(date));
    let rival = dates.iter().copied().filter(|other| worth(other) == worth(&date) && !worth(other).2).find(differs);
    if let (None, None, Some(rival)) = (given_start, given_end, rival) {
        let (one, other) = (&table.names[date], &table.names[rival]);
        return Err(table.text.error(format!("both `{one}` and `{other}` hold times; choose with --time-column")));
    }
    let start_clock = clocks.iter().copied().min_by_key(|&at| (Some(at) != given_start, is_end(at)));
    let start = Columns { date: Some(date), clock: start_clock.filter(|_| !has_clock(table, date)) };
    let end_clock = clocks.iter().copied().find(|&at| is_end(at) && Some(at) != start.clock);
    let end_date =
        dates.iter().copied().filter(|&at| is_end(at) && !is_end(date)).max_by_key(|at| worth(at).2 == worth(&date).2);
    let end = match given_end.or(end_date) {
        Some(column) if clocks.contains(&column) => Columns { date: None, clock: Some(column) },
        Some(column) => Columns { date: Some(column), clock: end_clock.filter(|_| !has_clock(table, column)) },
        None => Columns { date: None, clock: end_clock.filter(|_| start.clock.is_some()) },
    };
    Ok((start, end))
}

/// Whether a column of dates has times of day as well.
fn has_clock(table: &Table<'_>, column: usize) -> bool {
    let timed = |cell| stamp::parse(stamp::split_range(cell).0).is_some_and(|stamp| stamp.clock != Default::default());
    table.filled(column).take(300).any(timed)
}
