//! Dates and times as people and programs spell them.

use std::str::FromStr;

use jiff::civil::Date;

/// The order of the parts of a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

impl FromStr for DateOrder {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::Dmy),
            "mdy" => Ok(Self::Mdy),
            "ymd" => Ok(Self::Ymd),
            _ => Err("expected dmy, mdy or ymd"),
        }
    }
}

pub(super) const DAY: i64 = 86_400;
/// Days from the spreadsheets' epoch to 1970.
const SERIAL_OF_1970: f64 = 25_569.0;

/// A date and time as written, before the order of its parts is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Stamp {
    pub parts: [i64; 3],
    /// The order, where the spelling leaves no doubt.
    pub order: Option<DateOrder>,
    /// What stands between the date's parts.
    pub mark: u8,
    pub clock: Clock,
}

/// A time of day.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Clock {
    pub seconds: i64,
    /// Seconds east of Greenwich, where they are written.
    pub offset: Option<i64>,
}

impl Stamp {
    /// Seconds since 1970 on the wall clock, or nothing if there is no such date.
    pub(super) fn local(&self, order: DateOrder) -> Option<i64> {
        let [a, b, c] = self.parts;
        let (year, month, day) = match self.order.unwrap_or(order) {
            DateOrder::Dmy => (c, b, a),
            DateOrder::Mdy => (c, a, b),
            DateOrder::Ymd => (a, b, c),
        };
        let year = if year < 100 { year + 2000 } else { year };
        let date = Date::new(i16::try_from(year).ok()?, i8::try_from(month).ok()?, i8::try_from(day).ok()?).ok()?;
        let midnight = date.duration_since(Date::constant(1970, 1, 1)).as_secs();
        (1970..2200).contains(&year).then_some(midnight + self.clock.seconds)
    }

    /// `24-01-13` could begin with its year as well as end with it.
    pub(super) fn year_is_unclear(&self) -> bool {
        self.order.is_none() && self.mark == b'-' && self.parts[2] < 100
    }

    fn of_seconds(seconds: i64, offset: Option<i64>) -> Option<Self> {
        let date = jiff::tz::Offset::UTC.to_datetime(jiff::Timestamp::from_second(seconds).ok()?).date();
        let parts = [date.year().into(), date.month().into(), date.day().into()];
        Some(Self {
            parts,
            order: Some(DateOrder::Ymd),
            mark: 0,
            clock: Clock { seconds: seconds.rem_euclid(DAY), offset },
        })
    }
}

/// Unix seconds of a stamp that carries its own offset.
pub(crate) fn instant(cell: &str) -> Option<i64> {
    let stamp = parse(cell)?;
    Some(stamp.local(stamp.order?)? - stamp.clock.offset?)
}

/// The two ends of `start - end`, or the cell and nothing.
pub(super) fn split_range(cell: &str) -> (&str, Option<&str>) {
    let spaced = [" - ", " – ", "\u{a0}-\u{a0}", " to "].iter().find_map(|dash| cell.split_once(dash));
    let tight =
        || cell.split_once('-').filter(|(from, to)| [from, to].iter().all(|end| end.len() == 5 && end.contains(':')));
    spaced.or_else(tight).map_or((cell, None), |(from, to)| (from.trim(), Some(to.trim())))
}

pub(super) fn looks_like_date(cell: &str) -> bool {
    !super::is_number(cell) && date(&mut Scanner(split_range(cell).0)).is_some()
}

pub(super) fn looks_like_serial(cell: &str) -> bool {
    serial(cell).is_some()
}

pub(super) fn looks_like_clock(cell: &str) -> bool {
    let (from, to) = split_range(cell);
    (to.is_some() || from.contains(':')) && clock(from).is_some()
}

pub(super) fn parse(cell: &str) -> Option<Stamp> {
    serial(cell).or_else(|| {
        let mut scanner = Scanner(cell);
        let stamp = date(&mut scanner)?;
        Some(Stamp {
            clock: clock(scanner.0.trim_start_matches(|c: char| c.is_whitespace() || ",Tt_".contains(c)))?,
            ..stamp
        })
    })
}

/// Dates written as one number: a spreadsheet's day count, Unix time, or digits run together.
fn serial(cell: &str) -> Option<Stamp> {
    let whole = cell.split(['.', ',']).next()?;
    if !matches!(whole.len(), 5 | 8 | 10 | 12..=14) || !whole.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let value: f64 = cell.replace(',', ".").parse().ok()?;
    match whole.len() {
        5 if (32_874.0..73_050.0).contains(&value) => {
            Stamp::of_seconds(((value - SERIAL_OF_1970) * DAY as f64).round() as i64, None)
        }
        10 if value < 1.99e9 => Stamp::of_seconds(value as i64, Some(0)),
        13 if value < 1.99e12 => Stamp::of_seconds((value / 1e3) as i64, Some(0)),
        8 | 10 | 12 | 14 if whole == cell && (cell.starts_with("20") || cell.starts_with("199")) => {
            let digits = format!("{cell:0<14}");
            let part = |from: usize, length: usize| digits[from..from + length].parse::<i64>().ok();
            let clock = clock(&format!("{}:{}:{}", part(8, 2)?, part(10, 2)?, part(12, 2)?))?;
            Some(Stamp { parts: [part(0, 4)?, part(4, 2)?, part(6, 2)?], order: Some(DateOrder::Ymd), mark: 0, clock })
        }
        _ => None,
    }
}

struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn run(&mut self, of: impl Fn(char) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.find(|c| !of(c)).unwrap_or(self.0.len()));
        self.0 = rest;
        run
    }

    fn digits(&mut self) -> &'a str {
        self.run(|c| c.is_ascii_digit())
    }

    fn number(&mut self, most_digits: usize) -> Option<i64> {
        Some(self.digits()).filter(|digits| digits.len() <= most_digits)?.parse().ok()
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.0.get(..text.len()).is_some_and(|head| head.eq_ignore_ascii_case(text));
        if found {
            self.0 = &self.0[text.len()..];
        }
        found
    }

    fn marks(&mut self) -> &'a str {
        self.run(|c| c.is_whitespace() || ",./-".contains(c))
    }
}

fn date(scanner: &mut Scanner<'_>) -> Option<Stamp> {
    const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
    let stamp = |parts, order, mark| Some(Stamp { parts, order, mark, clock: Clock::default() });
    let mut name = scanner.run(char::is_alphabetic);
    if name.len() >= 3 && WEEKDAYS.iter().any(|day| day.starts_with(&name.to_lowercase())) {
        scanner.marks();
        name = scanner.run(char::is_alphabetic);
    }
    if !name.is_empty() {
        let month = month(name)?;
        let day = (scanner.marks(), scanner.number(2)?).1;
        return stamp([month, day, (scanner.marks(), scanner.number(4)?).1], Some(DateOrder::Mdy), 0);
    }
    let first = scanner.digits();
    let lead: i64 = first.parse().ok()?;
    if first.len() == 8 && scanner.0.starts_with(['T', ' ']) {
        return stamp([lead / 10_000, lead / 100 % 100, lead % 100], Some(DateOrder::Ymd), 0);
    }
    let mark = *scanner.marks().as_bytes().first().filter(|_| matches!(first.len(), 1 | 2 | 4))?;
    let year_first = (first.len() == 4).then_some(DateOrder::Ymd);
    let name = scanner.run(char::is_alphabetic);
    if !name.is_empty() {
        let parts = [lead, month(name)?, (scanner.marks(), scanner.number(4)?).1];
        return stamp(parts, year_first.or(Some(DateOrder::Dmy)), 0);
    }
    let middle = scanner.number(2)?;
    if !b"./-".contains(&mark) || scanner.marks().as_bytes().first() != Some(&mark) {
        return None;
    }
    let last = scanner.digits();
    let fits = if year_first.is_some() { last.len() <= 2 } else { matches!(last.len(), 2 | 4) };
    stamp([lead, middle, last.parse().ok().filter(|_| fits)?], year_first, mark)
}

/// English, German, Dutch and French months, whole or cut short.
fn month(name: &str) -> Option<i64> {
    const MONTHS: [&str; 12] = [
        "january januari janvier",
        "february februari fevrier",
        "march marz maart mars mrt mrz",
        "april avril",
        "may mai mei",
        "june juni juin",
        "july juli juillet",
        "augustus aout",
        "september septembre",
        "october oktober octobre",
        "november novembre",
        "december dezember decembre",
    ];
    let name = Some(super::key(name)).filter(|name| name.len() >= 3 && name != "jui")?;
    MONTHS.iter().position(|names| names.split(' ').any(|full| full.starts_with(&name))).map(|at| at as i64 + 1)
}

/// A time of day with its offset; an empty cell is midnight.
pub(super) fn clock(cell: &str) -> Option<Clock> {
    let mut scanner = Scanner(cell);
    let digits = scanner.digits();
    let mut parts = [0; 3];
    match digits.len() {
        0 => {}
        1 | 2 => {
            parts[0] = digits.parse().ok()?;
            for part in &mut parts[1..] {
                if scanner.eat(":") || scanner.eat(".") {
                    *part = scanner.number(2)?;
                }
            }
        }
        4 | 6 => parts = [0, 2, 4].map(|at| digits.get(at..at + 2).and_then(|two| two.parse().ok()).unwrap_or(0)),
        _ => return None,
    }
    // A spreadsheet's arithmetic leaves 00:14:59.999 for a quarter past.
    let rounding = (scanner.eat(".") || scanner.eat(",")) && scanner.digits() >= "5";
    scanner.run(char::is_whitespace);
    let (morning, afternoon) = (scanner.eat("am") || scanner.eat("a.m."), scanner.eat("pm") || scanner.eat("p.m."));
    let [mut hour, minute, second] = parts;
    if morning || afternoon {
        hour = Some(hour).filter(|&hour| hour <= 12)? % 12 + if afternoon { 12 } else { 0 };
    }
    let seconds = hour * 3600 + minute * 60 + second + i64::from(rounding);
    // What follows an offset in square brackets only names its zone.
    let zone = scanner.0.split('[').next()?.trim_matches([' ', '(', ')']);
    let offset = if zone.is_empty() && !scanner.0.contains('[') { None } else { Some(offset(zone)?) };
    (minute < 60 && second < 60 && seconds <= DAY).then_some(Clock { seconds, offset })
}

/// An offset such as `Z`, `CEST`, `-07:00` or `UTC+1`.
pub(super) fn offset(zone: &str) -> Option<i64> {
    let mut scanner = Scanner(zone);
    let name = scanner.run(char::is_alphabetic).to_ascii_uppercase();
    let hours = match name.as_str() {
        "" | "Z" | "UTC" | "GMT" | "WET" => 0,
        "CET" | "MEZ" | "BST" | "WEST" => 1,
        "CEST" | "MESZ" | "EET" => 2,
        "EEST" => 3,
        "AEST" => 10,
        "AEDT" => 11,
        _ => return None,
    };
    if scanner.0.is_empty() {
        return (!name.is_empty()).then_some(hours * 3600);
    }
    let sign = if scanner.eat("-") || scanner.eat("−") { -1 } else { scanner.eat("+").then_some(1)? };
    let digits = scanner.digits();
    let (hour, minute): (i64, i64) = match digits.len() {
        4 => (digits[..2].parse().ok()?, digits[2..].parse().ok()?),
        1 | 2 => (digits.parse().ok()?, if scanner.eat(":") { scanner.number(2)? } else { 0 }),
        _ => return None,
    };
    (hours == 0 && hour <= 14 && minute < 60 && scanner.0.is_empty()).then_some(sign * (hour * 3600 + minute * 60))
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUARTER_PAST_ONE: i64 = 1_706_706_900;

    #[test]
    fn every_spelling_gives_the_same_time() {
        for cell in [
            "2024-01-31 13:15",
            "2024/1/31T13:15:00.000",
            "31.01.2024 13.15",
            "31/01/24 13:14:59.999",
            "Jan 31, 2024 1:15 PM",
            "Jan\u{a0}31,\u{a0}2024\u{a0}1:15\u{202f}PM",
            "Wed, 31 Jan 2024 13:15:00",
            "31-janv.-24 13:15",
            "202401311315",
            "20240131T131500",
            "45322,5520833333",
        ] {
            let stamp = parse(cell).unwrap_or_else(|| panic!("{cell}"));
            assert_eq!((stamp.local(DateOrder::Dmy), stamp.clock.offset), (Some(QUARTER_PAST_ONE), None), "{cell}");
        }
    }

    #[test]
    fn offsets_are_applied() {
        for cell in [
            "2024-01-31T13:15Z",
            "2024-01-31 06:15:00-07:00",
            "2024-01-31 14:15 (CET)",
            "2024-01-31 18:45 UTC+0530",
            "2024-01-31T14:15+01:00[Europe/Paris]",
            "1706706900",
            "1706706900000",
        ] {
            assert_eq!(instant(cell), Some(QUARTER_PAST_ONE), "{cell}");
        }
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for cell in ["2024-02-30 00:00", "2024-01-31 24:15", "2024-01-31 13:15 XYZ", "2024-01-31 13:15 PM", "12.5"] {
            assert_eq!(parse(cell).and_then(|stamp| stamp.local(DateOrder::Dmy)), None, "{cell}");
        }
    }
}
