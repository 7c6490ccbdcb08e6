//! From wall-clock times to instants, through the nights on which the clocks change.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::stamp::{self, DAY};

/// A zone by its IANA name, or a fixed offset such as `+10:00`.
pub(crate) fn time_zone(name: &str) -> Result<TimeZone, String> {
    let fixed = || Offset::from_seconds(stamp::offset(name)? as i32).ok().map(TimeZone::fixed);
    let unknown = || format!("--time-zone: `{name}` is not a zone such as Europe/Amsterdam, UTC or +10:00");
    TimeZone::get(name).ok().or_else(fixed).ok_or_else(unknown)
}

/// A time as a file gives it.
#[derive(Clone, Copy)]
pub(super) struct Wall {
    /// Seconds since 1970 on the wall clock.
    pub local: i64,
    pub offset: Option<i64>,
    /// Whether the rows before it show that the clocks have gone back.
    pub second_pass: bool,
}

/// Marks the rows of a repeated hour that follow a step back, in whichever series that step was seen.
pub(super) fn mark_second_pass(walls: &mut [Wall], zone: &TimeZone) {
    if walls.first().map(|wall| wall.local) > walls.last().map(|wall| wall.local + 3600) {
        return;
    }
    for at in 1..walls.len() {
        let (before, wall) = (walls[at - 1], walls[at]);
        let follows = (before.second_pass || wall.local < before.local) && (wall.local - before.local).abs() < 3600;
        walls[at].second_pass = follows && [before, wall].iter().all(|wall| wall.instants(zone).len() > 1);
    }
}

impl Wall {
    pub(super) fn new(local: i64, offset: Option<i64>) -> Self {
        Self { local, offset, second_pass: false }
    }

    /// The instants that it may mean, earliest first: none in the hour that spring skips, two in autumn's.
    pub(super) fn instants(self, zone: &TimeZone) -> Vec<i64> {
        if let Some(offset) = self.offset {
            return vec![self.local - offset];
        }
        let Ok(as_utc) = Timestamp::from_second(self.local) else { return Vec::new() };
        let at = |offset: Offset| self.local - i64::from(offset.seconds());
        match zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(as_utc)).offset() {
            AmbiguousOffset::Unambiguous { offset } => vec![at(offset)],
            AmbiguousOffset::Fold { before, after } => vec![at(before), at(after)],
            AmbiguousOffset::Gap { .. } => Vec::new(),
        }
    }

    /// An interval that ends as the clocks change may be stamped by the old time or the new.
    pub(super) fn instants_as_end(self, zone: &TimeZone) -> Vec<i64> {
        let mut instants = self.instants(zone);
        instants.extend(Self { local: self.local - 1, ..self }.instants(zone).iter().map(|before| before + 1));
        instants.sort_unstable();
        instants.dedup();
        instants
    }
}

/// Places one series' times, given oldest first. Also returns the first time whose hour is a guess.
///
/// A time that autumn repeats is the earlier on its first appearance and the later on its second. Where it appears
/// once, it is the earliest that keeps the series in order.
pub(super) fn place(walls: &[Wall], zone: &TimeZone, as_ends: bool) -> (Vec<Option<i64>>, Option<usize>) {
    let candidates: Vec<Vec<i64>> =
        walls.iter().map(|wall| if as_ends { wall.instants_as_end(zone) } else { wall.instants(zone) }).collect();
    let mut appearances = BTreeMap::<i64, Vec<usize>>::new();
    for at in (0..walls.len()).filter(|&at| candidates[at].len() > 1) {
        appearances.entry(walls[at].local).or_default().push(at);
    }
    let (mut placed, mut previous) = (Vec::new(), i64::MIN);
    // For each night, its first repeated time and whether any was placed in the second pass.
    let mut nights = BTreeMap::<i64, (usize, bool)>::new();
    for (at, options) in candidates.iter().enumerate() {
        let mut chosen = options.first().copied();
        if let [early, .., late] = options[..] {
            let rows = &appearances[&walls[at].local];
            let is_late =
                if rows.len() > 1 { at >= rows[rows.len() / 2] } else { early <= previous || walls[at].second_pass };
            chosen = Some(if is_late { late } else { early });
            nights.entry(walls[at].local / DAY).or_insert((at, false)).1 |= is_late;
        }
        previous = chosen.unwrap_or(previous);
        placed.push(chosen);
    }
    (placed, nights.into_values().find(|(_, settled)| !settled).map(|(at, _)| at))
}

/// The true length of the days or the month that start (`sign` 1) or end (-1) at `time` and last about `length`.
pub(super) fn on_calendar(time: i64, length: i64, sign: i64, zone: &TimeZone) -> Option<i64> {
    let span = match (length + DAY / 2) / DAY {
        _ if length < DAY - 3600 => return None,
        28..=31 => jiff::Span::new().try_months(sign),
        days => jiff::Span::new().try_days(sign * days),
    };
    let other = Timestamp::from_second(time).ok()?.to_zoned(zone.clone()).checked_add(span.ok()?).ok()?;
    Some((other.timestamp().as_second() - time).abs())
}

/// How long each of a rising series of intervals lasts, from the steps between them.
///
/// Three equal steps in a row set a resolution; a longer step elsewhere is a gap.
pub(super) fn lengths(times: &[i64]) -> Option<Vec<i64>> {
    let steps: Vec<i64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let first_run = steps.windows(3).find(|run| run[0] == run[1] && run[1] == run[2]).map(|run| run[0]);
    let mut resolution = first_run.or_else(|| steps.iter().copied().min())?;
    let mut lengths = Vec::new();
    for run in steps.chunk_by(|a, b| a == b) {
        let step = run[0];
        if run.len() >= 3 {
            resolution = step;
        }
        // Days and months differ in length without any being missing.
        let slack = if resolution >= 27 * DAY {
            4 * DAY
        } else if resolution >= DAY - 3600 {
            7200
        } else {
            0
        };
        lengths.extend(run.iter().map(|_| if step <= resolution + slack { step } else { resolution }));
    }
    lengths.push(lengths.last().map_or(resolution, |&last| if resolution >= DAY - 3600 { resolution } else { last }));
    Some(lengths)
}
