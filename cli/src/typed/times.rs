//! Dates and times: `07:00`, `7pm`, `tomorrow 18:30`, `fri 9h`, `2025-10-26 02:30+01:00`.

use gridtally_proto::v1 as pb;
use jiff::civil::Date;

use crate::local::{DAY, LocalTime, date_of, day_number};

type Parsed<T> = Result<T, String>;

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A day, perhaps counted from today.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Day {
    Date(Date),
    FromToday(i32),
    /// The next one with this many days since Monday.
    Weekday(i32),
}

impl Day {
    /// Days since 1970. A weekday is today or the next such day.
    pub(crate) fn number(self, today: i32) -> i32 {
        match self {
            Self::Date(date) => day_number(date),
            Self::FromToday(days) => today + days,
            Self::Weekday(weekday) => today + (weekday - (today + 3)).rem_euclid(7),
        }
    }
}

fn weekday(text: &str) -> Option<i32> {
    WEEKDAYS.iter().position(|name| text.len() >= 3 && name.starts_with(text)).map(|index| index as i32)
}

pub(crate) fn day(text: &str) -> Parsed<Day> {
    let text = text.trim().to_lowercase();
    if let Some(days) = ["yesterday", "today", "tomorrow"].iter().position(|word| *word == text) {
        return Ok(Day::FromToday(days as i32 - 1));
    }
    if let Some(weekday) = weekday(&text) {
        return Ok(Day::Weekday(weekday));
    }
    let numbers: Option<Vec<i16>> = text.split(['-', '.', '/']).map(|part| part.parse().ok()).collect();
    let (year, month, day) = match numbers.as_deref() {
        Some(&[year @ 1970..=2999, month, day]) => (year, month, day),
        Some(&[day, month, year @ 1970..=2999]) if text.contains('.') || day > 12 || day == month => (year, month, day),
        Some(&[month, day @ 13..=31, year @ 1970..=2999]) => (year, month, day),
        Some(&[_, _, 1970..=2999]) => return Err("day and month could be either way round: write YYYY-MM-DD".into()),
        _ => return Err("expected a day such as 2025-10-26, today, tomorrow or fri".into()),
    };
    let date = i8::try_from(month).ok().zip(i8::try_from(day).ok()).and_then(|(m, d)| Date::new(year, m, d).ok());
    date.map(Day::Date).ok_or_else(|| "there is no such date".into())
}

/// A calendar month, as its first day and the day after its last.
pub(crate) fn month(text: &str) -> Parsed<(i32, i32)> {
    match day(&format!("{}-1", text.trim())) {
        Ok(Day::Date(first)) => Ok((day_number(first), day_number(first.last_of_month()) + 1)),
        _ => Err("expected a month such as 2025-10".into()),
    }
}

/// Minutes after midnight, up to 24:00.
pub(crate) fn minute_of_day(text: &str) -> Parsed<u32> {
    let text = text.to_lowercase().replace(' ', "");
    let read = || {
        let (clock, afternoon) = match text.as_str() {
            "noon" => return Some(720),
            "midnight" => return Some(1_440),
            _ if text.ends_with("am") || text.ends_with("pm") => (&text[..text.len() - 2], Some(text.ends_with("pm"))),
            _ => (text.trim_end_matches(['h', 'u']), None),
        };
        let (hour, minute) = match clock.split([':', '.', 'h', 'u']).collect::<Vec<_>>()[..] {
            [hour] => (hour, "00"),
            [hour, minute] | [hour, minute, "00"] if minute.len() == 2 => (hour, minute),
            _ => return None,
        };
        let (hour, minute) = (u32::from(hour.parse::<u8>().ok()?), minute.parse::<u32>().ok().filter(|m| *m < 60)?);
        let hour = match afternoon {
            Some(afternoon) if (1..=12).contains(&hour) => hour % 12 + 12 * u32::from(afternoon),
            Some(_) => return None,
            None => hour,
        };
        Some(hour * 60 + minute).filter(|minute| *minute <= 1_440)
    };
    read().ok_or_else(|| "expected a time such as 07:00 or 7pm".into())
}

/// A length of time in minutes: `2h`, `90min`, `1h30`, `1,5h`, `2d`.
pub(crate) fn minutes(text: &str) -> Parsed<i64> {
    let text = text.to_lowercase().replace(' ', "");
    let text = if text.contains('h') && text.ends_with(|c: char| c.is_ascii_digit()) { text + "m" } else { text };
    let relative = jiff::SpanRelativeTo::days_are_24_hours();
    let seconds = text.parse::<jiff::Span>().and_then(|span| span.to_duration(relative)).map(|length| length.as_secs());
    let whole = seconds.ok().filter(|seconds| *seconds > 0 && seconds % 60 == 0);
    whole.map(|seconds| seconds / 60).ok_or_else(|| "expected a length of time such as 2h, 90min or 1d".into())
}

/// Days of the week as bits from Monday, or 0 for all: `day`, `weekday`, `weekend`, `mon,wed`, `mon-fri`.
pub(crate) fn weekdays(text: &str) -> Parsed<u32> {
    let bits = |part: &str| match part.trim().trim_end_matches('s') {
        "day" | "daily" => Some(0b111_1111),
        "weekday" | "workday" => Some(0b001_1111),
        "weekend" => Some(0b110_0000),
        part => {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let (first, last) = (weekday(first)?, weekday(last)?);
            Some((0..=(last - first).rem_euclid(7)).map(|step| 1 << ((first + step) % 7)).sum::<u32>())
        }
    };
    let all = text.to_lowercase().split(',').try_fold(0, |all, part| Some(all | bits(part)?));
    all.map(|all| all % 0b111_1111).ok_or_else(|| "expected day, weekday, weekend, or days such as mon,wed".into())
}

/// A recurring stretch of time: `07:00-23:00` or `mon-fri 07:00-23:00`.
pub(crate) fn daily_window(text: &str) -> Parsed<pb::DailyWindow> {
    let (days, hours) = text.trim().rsplit_once(' ').unwrap_or(("day", text));
    let (from, to) = hours.split_once(['-', '–']).ok_or("expected times such as 07:00-23:00 or mon-fri 07:00-23:00")?;
    let (from_minute, to_minute) = (minute_of_day(from)? % 1_440, minute_of_day(to)? % 1_440);
    Ok(pb::DailyWindow { from_minute, to_minute, weekdays: weekdays(days)? })
}

/// A moment as typed, before the community's clock is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    Now,
    Local { day: Option<Day>, minute: Option<u32>, offset_seconds: Option<i64> },
}

/// Takes `Z` or `+02:00` off the end of a time of day.
fn split_offset(clock: &str) -> Parsed<(&str, Option<i64>)> {
    if let Some(clock) = clock.strip_suffix('z').or_else(|| clock.strip_suffix("utc")) {
        return Ok((clock, Some(0)));
    }
    let Some((time, offset)) = clock.split_once(['+', '-']) else { return Ok((clock, None)) };
    let east = minute_of_day(offset).ok().filter(|minutes| *minutes <= 14 * 60 && offset.trim().len() != 1);
    let east = 60 * i64::from(east.ok_or("expected an offset from UTC such as +02:00")?);
    Ok((time, Some(if clock.contains('+') { east } else { -east })))
}

pub(crate) fn moment(text: &str) -> Parsed<Moment> {
    let mut text = text.trim().to_lowercase().replace(" at ", " ");
    if text == "now" {
        return Ok(Moment::Now);
    }
    if text.len() > 10 && text.as_bytes()[10] == b't' && text.as_bytes()[4] == b'-' {
        text.replace_range(10..11, " ");
    }
    let words: Vec<&str> = text.split_whitespace().collect();
    let is_day = |word: &str| day(word).is_ok() || (word.matches(['-', '.', '/']).count() == 2 && !word.contains(':'));
    let (day, clock) = match &words[..] {
        [first, rest @ ..] if is_day(first) => (Some(day(first)?), rest.concat()),
        [rest @ .., last] if is_day(last) => (Some(day(last)?), rest.concat()),
        _ => (None, words.concat()),
    };
    if day.is_some() && clock.is_empty() {
        return Ok(Moment::Local { day, minute: None, offset_seconds: None });
    }
    let (clock, offset_seconds) = split_offset(&clock)?;
    let minute =
        minute_of_day(clock).map_err(|_| "expected a time such as 07:00, \"tomorrow 7pm\" or \"2025-10-26 18:00\"")?;
    Ok(Moment::Local { day, minute: Some(minute), offset_seconds })
}

impl Moment {
    /// Unix seconds. A time with no date is the first such at or after `earliest`; a date alone is its start.
    pub(crate) fn resolve(self, local: &LocalTime, now: i64, earliest: i64) -> Parsed<i64> {
        let Self::Local { day, minute, offset_seconds } = self else { return Ok(now) };
        let wall_on = |day: i32| i64::from(day) * DAY + 60 * i64::from(minute.unwrap_or(0));
        let instants = |day| match offset_seconds {
            Some(offset) => vec![wall_on(day) - offset],
            None => local.instants(wall_on(day)),
        };
        let is_past = |day| instants(day).last().map_or(wall_on(day) < local.wall(earliest), |at| *at < earliest);
        let first = local.day_of(earliest);
        let day = match day {
            None => (first - 1..).find(|day| !is_past(*day)).unwrap_or(first),
            Some(weekday @ Day::Weekday(_)) => {
                let day = weekday.number(first);
                if minute.is_some() && is_past(day) { day + 7 } else { day }
            }
            Some(day) => day.number(local.day_of(now)),
        };
        let typed = || format!("{} {}", date_of(day), crate::local::clock(minute.unwrap_or(0)));
        match instants(day)[..] {
            _ if minute.is_none() => Ok(local.day_start(day)),
            [at] => Ok(at),
            [first, second] => {
                let [first, second] = [first, second].map(|at| format!("\"{}{}\"", typed(), local.offset_text(at)));
                Err(format!("{} comes twice, as the clocks go back: write {first} or {second}", typed()))
            }
            _ => Err(format!("{} does not exist, as the clocks go forward: choose another time", typed())),
        }
    }

    /// Whether it names a day but no time of day.
    pub(crate) fn is_whole_day(self) -> bool {
        matches!(self, Self::Local { minute: None, .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str, now: &str) -> Parsed<String> {
        let now = now.parse::<jiff::Timestamp>().unwrap().as_second();
        let local = LocalTime::new(&crate::local::calendar("Europe/Amsterdam", now).unwrap(), 15);
        moment(text)?.resolve(&local, now, now).map(crate::local::utc)
    }

    #[test]
    fn a_time_alone_is_the_next_one() {
        let evening = "2025-07-01T18:00:00Z";
        for text in
            ["07:00", "7", "7am", "7 AM", "7h", "07.00", "tomorrow 7:00", "7am tomorrow", "wed 07:00", "2.7.2025 7h"]
        {
            assert_eq!(at(text, evening).as_deref(), Ok("2025-07-02T05:00:00Z"), "{text}");
        }
        assert_eq!(at("9:30pm", evening).as_deref(), Ok("2025-07-01T19:30:00Z"));
        assert_eq!(at("24:00", evening).as_deref(), Ok("2025-07-01T22:00:00Z"));
        assert_eq!(at("tue 07:00", evening).as_deref(), Ok("2025-07-08T05:00:00Z"));
        assert_eq!(at("2025-07-03T10:00:00Z", evening).as_deref(), Ok("2025-07-03T10:00:00Z"));
    }

    #[test]
    fn the_nights_when_the_clocks_change() {
        let (autumn, spring) = ("2025-10-25T18:00:00Z", "2025-03-29T18:00:00Z");
        assert_eq!(at("07:00", autumn).as_deref(), Ok("2025-10-26T06:00:00Z"));
        assert_eq!(at("07:00", spring).as_deref(), Ok("2025-03-30T05:00:00Z"));
        let twice = at("02:30", autumn).unwrap_err();
        assert!(twice.ends_with("write \"2025-10-26 02:30+02:00\" or \"2025-10-26 02:30+01:00\""), "{twice}");
        assert_eq!(at("2025-10-26 02:30+01:00", autumn).as_deref(), Ok("2025-10-26T01:30:00Z"));
        assert!(at("02:30", spring).unwrap_err().starts_with("2025-03-30 02:30 does not exist"));
    }

    #[test]
    fn nonsense_and_doubt_are_refused() {
        for text in
            ["", "25:00", "7:5", "13pm", "03/04/2025", "2025-02-30", "7-9", "soon", "ééééé:ééééé", "99999999999"]
        {
            assert!(moment(text).is_err(), "{text}");
        }
    }

    #[test]
    fn lengths_and_weeks() {
        assert_eq!(["2h", "90 min", "1h30", "1,5h", "1d"].map(|text| minutes(text).unwrap()), [120, 90, 90, 90, 1440]);
        let days = ["day", "weekdays", "sat,sun", "fri-mon", "tues"].map(|text| weekdays(text).unwrap());
        assert_eq!(days, [0, 0b001_1111, 0b110_0000, 0b111_0001, 0b10]);
        let window = daily_window("mon-fri 07:00-24:00").unwrap();
        assert_eq!((window.from_minute, window.to_minute, window.weekdays), (420, 0, 31));
    }
}
