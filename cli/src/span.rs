//! The flags that say when, and the run of intervals that they come to.

use anyhow::Result;
use gridtally_proto::v1 as pb;

use crate::access::Wallet;
use crate::exit::usage;
use crate::typed::times::{self, Day, Moment};

/// Longer than any ledger accepts, and short enough to hold in memory.
const MAX_INTERVALS: i64 = 1_000_000;
/// Seconds from one time of day to an earlier one on the next day.
const LIKELY_SWAPPED: std::ops::Range<i64> = 18 * 3_600..23 * 3_600 + 1;

/// A run of whole intervals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: i64,
    pub end: i64,
    pub intervals: u32,
}

impl Span {
    pub(crate) fn minutes(self) -> i64 {
        (self.end - self.start) / 60
    }
}

/// A value for each interval, from fewer that share them equally.
pub(crate) fn spread<T: Copy + Into<i64>>(flag: &str, values: &[T], intervals: u32) -> Result<Vec<i64>> {
    let (intervals, count) = (intervals as usize, values.len());
    if count == 0 || !intervals.is_multiple_of(count) {
        return Err(usage(format!("{flag}: {count} values cannot share {intervals} intervals equally")));
    }
    Ok(values.iter().flat_map(|value| std::iter::repeat_n((*value).into(), intervals / count)).collect())
}

#[derive(clap::Args, Clone, Copy)]
pub(crate) struct When {
    /// The start, in the community's time: 18:00, 6pm, "tomorrow 07:00", 2025-10-26 [default: as soon as can be]
    #[arg(long, value_name = "TIME", value_parser = times::moment)]
    pub from: Option<Moment>,
    /// The end
    #[arg(long, visible_aliases = ["by", "until"], value_name = "TIME", value_parser = times::moment)]
    pub to: Option<Moment>,
    /// Or the length: 2h, 90min
    #[arg(long = "for", value_name = "LENGTH", value_parser = times::minutes, conflicts_with = "to")]
    pub minutes: Option<i64>,
}

impl When {
    /// The whole intervals within the times given. With no end, a date means its day, or else `default_intervals`.
    pub(crate) fn span(&self, wallet: &Wallet, default_intervals: Option<usize>) -> Result<Span> {
        let (local, now, step) = (&wallet.locale.time, wallet.now(), wallet.locale.interval_seconds());
        let from = match self.from {
            None | Some(Moment::Now) => wallet.first_open_interval(),
            // The current interval counts, so that a time just missed is refused rather than put off by a day.
            Some(from) => from.resolve(local, now, now - now.rem_euclid(step)).map_err(usage)?,
        };
        let start = from + (-from).rem_euclid(step);
        let to = match (self.to, self.minutes, default_intervals) {
            (Some(to), ..) => to.resolve(local, now, from + 1).map_err(usage)?,
            (_, Some(minutes), _) => start + 60 * minutes,
            _ if self.from.is_some_and(Moment::is_whole_day) => local.day_start(local.day_of(start) + 1),
            (.., Some(intervals)) => start + step * intervals as i64,
            _ => return Err(usage("say when it ends, with --to TIME or --for LENGTH")),
        };
        let is_bare = |moment| matches!(moment, Some(Moment::Local { day: None, minute: Some(_), .. }));
        let wraps = local.day_of(from) != local.day_of(to - 1);
        if is_bare(self.from) && is_bare(self.to) && wraps && LIKELY_SWAPPED.contains(&(to - from)) {
            let span = local.show_between(from, to);
            return Err(usage(format!(
                "are --from and --to swapped? If you mean {span}, give --to a date, or use --for"
            )));
        }
        match (to - start).div_euclid(step) {
            ..=0 => {
                Err(usage(format!("no whole {}-minute interval lies from {}", step / 60, local.show_between(from, to))))
            }
            intervals @ ..=MAX_INTERVALS => {
                Ok(Span { start, end: start + intervals * step, intervals: intervals as u32 })
            }
            _ => Err(usage(format!("{} is too long", local.show_between(from, to)))),
        }
    }

    /// The same times on each of some weekdays, and their length in minutes.
    pub(crate) fn daily(&self, weekdays: u32) -> Result<(pb::DailyWindow, i64)> {
        let minute = |moment: Option<Moment>| match moment {
            Some(Moment::Local { day: None, minute: Some(minute), offset_seconds: None }) => Ok(minute % 1_440),
            _ => Err(usage("--every needs times of day without a date, such as --from 18:00 --to 07:00")),
        };
        let from_minute = minute(self.from)?;
        let to_minute = match self.minutes {
            Some(minutes @ ..=1_440) => (from_minute + minutes as u32) % 1_440,
            Some(_) => return Err(usage("a standing order lasts a day at most")),
            None => minute(self.to)?,
        };
        let minutes = (to_minute + 1_439 - from_minute) % 1_440 + 1;
        Ok((pb::DailyWindow { from_minute, to_minute, weekdays }, minutes.into()))
    }
}

/// Days that lie behind, for lists and exports.
#[derive(clap::Args, Clone, Copy, Default)]
pub(crate) struct Days {
    /// Only this month, such as 2025-10
    #[arg(long, value_parser = times::month, conflicts_with_all = ["from", "to"])]
    month: Option<(i32, i32)>,
    /// The first day
    #[arg(long, value_name = "DAY", value_parser = times::day)]
    from: Option<Day>,
    /// The last day, itself included
    #[arg(long, visible_alias = "through", value_name = "DAY", value_parser = times::day)]
    to: Option<Day>,
}

impl Days {
    pub(crate) fn is_given(&self) -> bool {
        self.month.is_some() || self.from.is_some() || self.to.is_some()
    }

    /// Without a first day, it reaches `days_back` from today, or to the very start.
    pub(crate) fn range(&self, today: i32, days_back: Option<i32>) -> Result<std::ops::Range<i32>> {
        const NO_END: i32 = 2_000_000;
        let end = self.to.map(|last| last.number(today) + 1);
        let first = self.from.map(|first| first.number(today));
        let first = first.or(days_back.filter(|_| end.is_none()).map(|days| today - days));
        match self.month.unwrap_or((first.unwrap_or(0), end.unwrap_or(NO_END))) {
            (first, end) if first < end => Ok(first..end),
            _ => Err(usage("--to lies before --from")),
        }
    }
}
