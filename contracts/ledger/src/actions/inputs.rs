//! Checks on the ids, amounts and times that many actions share.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};

use gridtally_model::{Price, check_text};

use crate::calendar::{DAY, LAST_TIME};
use crate::error::{Ruling, ensure, refusal};
use crate::{Execution, limits};

pub(super) fn check_id(what: &str, id: &str) -> Ruling {
    let plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-/".contains(&byte));
    let sound = plain && id.len() <= limits::ID_BYTES && id.starts_with(|c: char| c.is_ascii_alphanumeric());
    let rule = "letters, digits and the signs . _ - /, starting with a letter or digit";
    ensure!(sound, InvalidValue, "the id of {what} is up to {} {rule}", limits::ID_BYTES);
    Ok(())
}

pub(super) fn check_label(field: &str, text: &str) -> Ruling {
    Ok(check_text(field, text, limits::LABEL_BYTES)?)
}

pub(super) fn check_range<T: PartialOrd + Display>(field: &str, value: T, range: RangeInclusive<T>) -> Ruling {
    ensure!(range.contains(&value), InvalidValue, "{field} is {value}, outside {} to {}", range.start(), range.end());
    Ok(())
}

pub(super) fn check_price(field: &str, price: i64) -> Ruling {
    check_range(field, Price(price), -limits::PRICE..=limits::PRICE)
}

pub(super) fn present<'a, T>(field: &str, value: &'a Option<T>) -> Ruling<&'a T> {
    Ok(value.as_ref().ok_or_else(|| refusal!(InvalidValue, "{field} is missing"))?)
}

pub(super) fn variant<T: TryFrom<i32>>(field: &str, number: i32) -> Ruling<T> {
    Ok(T::try_from(number).map_err(|_| refusal!(InvalidValue, "{field} has the unknown value {number}"))?)
}

impl Execution<'_> {
    fn check_boundary(&self, time: i64) -> Ruling {
        ensure!((0..=LAST_TIME).contains(&time), InvalidValue, "{time} is no time in Unix seconds from 1970 to 2200");
        let (shown, minutes) = (|| self.calendar.show(time), self.charter.interval_minutes);
        let aligned = self.calendar.interval_at(time) == time;
        ensure!(aligned, InvalidValue, "{} is not the start of a {minutes}-minute interval", shown());
        Ok(())
    }

    /// The times of a run of whole intervals.
    pub(super) fn run(&self, start: i64, intervals: usize) -> Ruling<Range<i64>> {
        self.check_boundary(start)?;
        ensure!(intervals > 0, InvalidValue, "it spans no interval");
        let most = limits::RUN_INTERVALS;
        ensure!(
            intervals <= most,
            TooLarge,
            "it spans {intervals} intervals and the limit is {most}; send it in parts"
        );
        Ok(start..self.calendar.after(start, intervals))
    }

    /// A run whose gates are all still open.
    pub(super) fn future_run(&self, start: i64, intervals: usize) -> Ruling<Range<i64>> {
        let run = self.run(start, intervals)?;
        let (open, show) = (self.first_open(), |time| self.calendar.show(time));
        ensure!(start >= open, GateClosed, "the gate for {} has closed; start at {} or later", show(start), show(open));
        let days = limits::DAYS_AHEAD;
        ensure!(run.end <= self.now() + days * DAY, TooEarly, "it ends more than {days} days ahead; send it later");
        Ok(run)
    }

    /// A run that an entry of the book may span.
    pub(super) fn order_run(&self, start: i64, intervals: u32) -> Ruling<Range<i64>> {
        let (run, hours) = (self.future_run(start, intervals as usize)?, limits::ORDER_HOURS);
        ensure!(run.end - run.start <= hours * 3_600, TooLarge, "it spans more than {hours} hours; split it");
        Ok(run)
    }

    /// Refuses a time that corrections can no longer reach, or that lies too far ahead to plan.
    pub(super) fn check_reach(&self, time: i64) -> Ruling {
        self.check_boundary(time)?;
        let (first, show) = (self.calendar.day_start(self.charter.first_day), |time| self.calendar.show(time));
        ensure!(time >= first, TooLate, "{} is before the ledger's start, {}", show(time), show(first));
        let back = self.rules().correction_days;
        let earliest = self.calendar.day_start(self.calendar.day_of(self.now()) - back as i32);
        ensure!(time >= earliest, TooLate, "{} is more than {back} days ago, and final", show(time));
        let ahead = limits::PLAN_DAYS_AHEAD;
        ensure!(time <= self.now() + ahead * DAY, TooEarly, "{} is more than {ahead} days ahead", show(time));
        Ok(())
    }

    /// The start of an entry in a history, where 0 means as far back as can be reached.
    pub(super) fn history_start(&self, from: i64) -> Ruling<i64> {
        let reach = self.calendar.day_of(self.now()) - self.rules().correction_days as i32;
        let from = if from == 0 { self.calendar.day_start(reach.max(self.charter.first_day)) } else { from };
        self.check_reach(from).map(|()| from)
    }

    /// The start of a day that [`Self::check_reach`] allows.
    pub(super) fn reachable_day(&self, day: i32) -> Ruling<i64> {
        check_range("the day", i64::from(day), 0..=LAST_TIME / DAY)?;
        let start = self.calendar.day_start(day);
        self.check_reach(start).map(|()| start)
    }
}
