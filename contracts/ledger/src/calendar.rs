//! Intervals in UTC, and the community's days.

use std::ops::Range;

use gridtally_proto::v1;

use crate::error::{Ruling, ensure};
use crate::limits;

pub(crate) const DAY: i64 = 86_400;
/// No time on a ledger is later than the year 2200, so sums of times never overflow.
pub(crate) const LAST_TIME: i64 = 84_006 * DAY;

/// The ledger's arithmetic on time. Times are Unix seconds; days count local dates from 1970-01-01.
#[derive(Clone, Debug)]
pub struct Calendar {
    first_offset: i64,
    changes: Vec<v1::OffsetChange>,
    interval: i64,
}

/// The part of a run of intervals that lies in one day.
pub(crate) struct Span {
    pub(crate) day: i32,
    /// How many intervals the whole day has.
    pub(crate) day_len: usize,
    pub(crate) in_day: Range<usize>,
    pub(crate) in_run: Range<usize>,
}

impl Span {
    /// Each interval's place in the day and in the run.
    pub(crate) fn places(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        self.in_day.clone().zip(self.in_run.clone())
    }
}

impl Calendar {
    /// The calendar of a ledger with this table of offsets and length of interval.
    pub fn new(table: &v1::Calendar, interval_minutes: u32) -> Self {
        let interval = i64::from(interval_minutes.max(1)) * 60;
        Self { first_offset: table.first_offset_seconds.into(), changes: table.changes.clone(), interval }
    }

    /// The length of an interval.
    pub fn interval_seconds(&self) -> i64 {
        self.interval
    }

    /// Seconds east of UTC at a time.
    pub fn offset_at(&self, time: i64) -> i64 {
        self.last_change(time).map_or(self.first_offset, |change| change.offset_seconds.into())
    }

    fn last_change(&self, time: i64) -> Option<&v1::OffsetChange> {
        self.changes[..self.changes.partition_point(|change| change.at <= time)].last()
    }

    /// The first interval that begins once the clocks have reached `minute` of `day`.
    pub fn time_at(&self, day: i32, minute: u32) -> i64 {
        let local = i64::from(day) * DAY + i64::from(minute) * 60;
        let readings = [local - DAY, local + DAY].map(|near| local - self.offset_at(near));
        let exact = readings.into_iter().find(|&time| time + self.offset_at(time) == local);
        // With no exact reading, the clocks jumped over that minute.
        let time = exact.or(self.last_change(readings[0]).map(|change| change.at)).unwrap_or(readings[0]);
        self.interval_at(time + self.interval - 1)
    }

    /// When a day's first interval begins.
    pub fn day_start(&self, day: i32) -> i64 {
        self.time_at(day, 0)
    }

    /// The day that a time belongs to.
    pub fn day_of(&self, time: i64) -> i32 {
        let day = (time + self.offset_at(time)).div_euclid(DAY) as i32;
        day + i32::from(time >= self.day_start(day + 1)) - i32::from(time < self.day_start(day))
    }

    /// How many intervals a day has: 92, 96 or 100 quarter hours.
    pub fn intervals_in(&self, day: i32) -> usize {
        self.count(self.day_start(day), self.day_start(day + 1))
    }

    /// When the interval that holds `time` begins.
    pub fn interval_at(&self, time: i64) -> i64 {
        time - time.rem_euclid(self.interval)
    }

    /// The time `intervals` after `start`.
    pub(crate) fn after(&self, start: i64, intervals: usize) -> i64 {
        start + intervals as i64 * self.interval
    }

    /// How many intervals lie from `start` to `end`; none if `end` is the earlier.
    pub(crate) fn count(&self, start: i64, end: i64) -> usize {
        ((end - start).max(0) / self.interval) as usize
    }

    pub(crate) fn spans(&self, start: i64, intervals: usize) -> Vec<Span> {
        let (mut spans, mut done, mut day) = (Vec::new(), 0, self.day_of(start));
        while done < intervals {
            let (first, day_len) = (self.count(self.day_start(day), start), self.intervals_in(day));
            let len = (day_len - first).min(intervals - done);
            spans.push(Span { day, day_len, in_day: first..first + len, in_run: done..done + len });
            (done, day) = (done + len, day + 1);
        }
        spans
    }

    /// The run that `window` covers if it starts on `day`.
    pub(crate) fn occurrence(&self, window: &v1::DailyWindow, day: i32) -> Option<Range<i64>> {
        let end_day = day + i32::from(window.to_minute <= window.from_minute);
        starts_on(window, day).then(|| self.time_at(day, window.from_minute)..self.time_at(end_day, window.to_minute))
    }

    /// Whether the clocks show a time inside `window`. An hour that occurs twice counts both times.
    pub(crate) fn within(&self, window: &v1::DailyWindow, time: i64) -> bool {
        let local = time + self.offset_at(time);
        let (day, minute) = (local.div_euclid(DAY) as i32, (local.rem_euclid(DAY) / 60) as u32);
        let wraps = window.to_minute <= window.from_minute;
        (minute >= window.from_minute && (wraps || minute < window.to_minute) && starts_on(window, day))
            || (wraps && minute < window.to_minute && starts_on(window, day - 1))
    }

    /// A time as the community's clocks show it, for messages.
    pub(crate) fn show(&self, time: i64) -> String {
        let local = time + self.offset_at(time);
        let (day, minute) = (local.div_euclid(DAY) as i32, local.rem_euclid(DAY) / 60);
        format!("{} {:02}:{:02}", show_day(day), minute / 60, minute % 60)
    }
}

fn starts_on(window: &v1::DailyWindow, day: i32) -> bool {
    // Day 0 was a Thursday.
    window.weekdays == 0 || window.weekdays >> (day + 3).rem_euclid(7) & 1 == 1
}

/// Year, month and day of the month. It counts in years that start in March, which puts the leap day last.
fn date(day: i32) -> (i64, i64, i64) {
    let since_year_0 = i64::from(day) + 719_468;
    let (era, in_era) = (since_year_0.div_euclid(146_097), since_year_0.rem_euclid(146_097));
    let year = (in_era - in_era / 1_460 + in_era / 36_524 - in_era / 146_096) / 365;
    let in_year = in_era - (365 * year + year / 4 - year / 100);
    let month = (5 * in_year + 2) / 153;
    (400 * era + year + i64::from(month >= 10), (month + 2) % 12 + 1, in_year - (153 * month + 2) / 5 + 1)
}

pub(crate) fn show_day(day: i32) -> String {
    let (year, month, day) = date(day);
    format!("{year}-{month:02}-{day:02}")
}

pub(crate) fn days_in_month(day: i32) -> i64 {
    // The 32nd day from a month's start is always in the next month.
    32 - date(day - date(day).2 as i32 + 32).2
}

pub(crate) fn check_window(window: &v1::DailyWindow) -> Ruling {
    ensure!(window.from_minute < 1_440 && window.to_minute <= 1_440, InvalidValue, "a time of day is past 24:00");
    ensure!(window.weekdays < 1 << 7, InvalidValue, "weekdays has a bit beyond Sunday's");
    Ok(())
}

pub(crate) fn check_table(table: &v1::Calendar) -> Ruling {
    gridtally_model::check_text("time_zone", &table.time_zone, limits::LABEL_BYTES)?;
    ensure!(table.changes.len() <= limits::HISTORY, TooLarge, "a calendar holds at most {} changes", limits::HISTORY);
    let (mut time, mut offset) = (-7 * DAY, i64::from(table.first_offset_seconds));
    ensure!(offset.abs() <= 15 * 3_600, InvalidValue, "the calendar's first offset is over 15 hours");
    for change in &table.changes {
        let (at, next) = (change.at, i64::from(change.offset_seconds));
        let sound = (time + 7 * DAY..=LAST_TIME).contains(&at) && (next - offset).abs() <= 2 * 3_600;
        let rule = "come at least a week after the one before, and move the clocks by at most two hours";
        ensure!(sound && next.abs() <= 15 * 3_600, InvalidValue, "the calendar's change at {at} must {rule}");
        (time, offset) = (at, next);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARCH_30: i32 = 20_177;
    const OCTOBER_26: i32 = 20_387;

    fn amsterdam_2025() -> Calendar {
        let change = |day, offset_seconds| v1::OffsetChange { at: i64::from(day) * DAY + 3_600, offset_seconds };
        let changes = vec![change(MARCH_30, 7_200), change(OCTOBER_26, 3_600)];
        Calendar::new(&v1::Calendar { first_offset_seconds: 3_600, changes, ..Default::default() }, 15)
    }

    #[test]
    fn days_have_92_96_or_100_quarter_hours() {
        let calendar = amsterdam_2025();
        assert_eq!([MARCH_30, MARCH_30 + 1, OCTOBER_26].map(|day| calendar.intervals_in(day)), [92, 96, 100]);
        for day in MARCH_30 - 2..OCTOBER_26 + 2 {
            let start = calendar.day_start(day);
            assert_eq!((calendar.day_of(start - 1), calendar.day_of(start)), (day - 1, day));
        }
    }

    #[test]
    fn a_skipped_time_is_the_jump_and_a_repeated_one_its_first_reading() {
        let calendar = amsterdam_2025();
        assert_eq!(calendar.show(calendar.time_at(MARCH_30, 150)), "2025-03-30 03:00");
        assert_eq!(calendar.time_at(OCTOBER_26, 150), i64::from(OCTOBER_26) * DAY + 1_800);
    }

    #[test]
    fn a_day_starts_on_an_interval_where_the_offset_is_no_whole_one() {
        let india = Calendar::new(&v1::Calendar { first_offset_seconds: 19_800, ..Default::default() }, 60);
        let start = india.day_start(MARCH_30);
        assert_eq!((india.show(start).as_str(), india.day_of(start - 60)), ("2025-03-30 00:30", MARCH_30 - 1));
    }

    #[test]
    fn a_night_window_belongs_to_the_day_on_which_it_starts() {
        let calendar = amsterdam_2025();
        let saturday_night = v1::DailyWindow { from_minute: 23 * 60, to_minute: 7 * 60, weekdays: 1 << 5 };
        let run = calendar.occurrence(&saturday_night, OCTOBER_26 - 1).unwrap();
        assert_eq!(calendar.count(run.start, run.end), 36);
        let week = (0..700).map(|k| calendar.after(calendar.day_start(OCTOBER_26 - 3), k));
        assert!(week.into_iter().all(|time| calendar.within(&saturday_night, time) == run.contains(&time)));
    }

    #[test]
    fn months_know_leap_years() {
        assert_eq!([19_754, 19_782, 20_120, OCTOBER_26, 20_393].map(days_in_month), [29, 29, 28, 31, 30]);
        assert_eq!([0, 19_782].map(show_day), ["1970-01-01", "2024-02-29"]);
    }
}
