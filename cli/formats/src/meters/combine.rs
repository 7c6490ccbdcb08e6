//! From channels to readings: whole Wh, one interval for all of a meter's channels, and no energy lost on the way.

use std::collections::BTreeMap;

use gridtally_model::divide_rounded;

use super::{Channel, Direction, Options, Quality, Reading, Span, utc};
use crate::table::{choose, listed};
use crate::{Error, Text};

/// The most readings from one file.
const MAX_READINGS: i64 = 5_000_000;
/// The most energy in one span: a terawatt-hour.
const MAX_WH: f64 = 1e12;
/// Where a file's times follow no rhythm.
pub(super) const DEFAULT_MINUTES: u32 = 15;
/// The name of a meter that neither the file nor the user names.
const UNNAMED: &str = "meter";

/// What one interval has gathered.
#[derive(Clone, Copy)]
struct Sum {
    end: i64,
    wh: [i128; 2],
    quality: Quality,
    has_data: bool,
}

pub(super) fn readings(
    text: &Text,
    channels: Vec<Channel>,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Vec<Reading>, Error> {
    if options.resample.is_some_and(|minutes| minutes == 0 || 1440 % minutes != 0) {
        return Err(text.error("--resample takes minutes that divide a day, such as 15 or 60"));
    }
    let (mut readings, mut budget) = (Vec::new(), 4 * MAX_READINGS);
    for (meter, mut channels) in by_meter(text, channels, options)? {
        channels.iter_mut().try_for_each(|channel| tidy(text, channel))?;
        let sums = match options.resample.map(|minutes| (60 * i64::from(minutes), 0)).or_else(|| own_grid(&channels)) {
            Some((step, origin)) => {
                let pieces = |span: &Span| 1 + (span.end - span.start) / step;
                let counts: Vec<i64> = channels.iter().map(|channel| channel.spans.iter().map(pieces).sum()).collect();
                budget -= counts.iter().sum::<i64>() / 2;
                let most =
                    channels.iter().map(|c| c.spans.iter().map(|span| span.end - span.start).sum::<i64>() / step).max();
                if budget < 0 || readings.len() as i64 + most.unwrap_or(0) > MAX_READINGS {
                    return Err(text.error(format!(
                        "would give more than the limit of {MAX_READINGS} readings; is a date wrong?"
                    )));
                }
                on_grid(&channels, step, origin)
            }
            None => as_written(&channels),
        };
        let from = readings.len();
        for (start, sum) in sums.into_iter().filter(|(_, sum)| sum.has_data) {
            let [import_wh, export_wh] = sum.wh.map(|wh| u64::try_from(wh).unwrap_or(u64::MAX));
            let minutes = ((sum.end - start) / 60) as u32;
            readings.push(Reading {
                meter: meter.clone(),
                start: utc(start),
                minutes,
                import_wh,
                export_wh,
                quality: sum.quality,
            });
        }
        warnings.extend(missing(text, &channels).into_iter().chain(gaps(text, &readings[from..])));
    }
    Ok(readings)
}

fn by_meter(text: &Text, channels: Vec<Channel>, options: &Options) -> Result<BTreeMap<String, Vec<Channel>>, Error> {
    let mut meters = BTreeMap::<String, Vec<Channel>>::new();
    for channel in channels.into_iter().filter(|channel| channel.spans.iter().any(|span| span.wh.is_some())) {
        let name = if channel.meter.is_empty() { options.meter.as_deref().unwrap_or(UNNAMED) } else { &channel.meter };
        meters.entry(crate::error::printable(name)).or_default().push(channel);
    }
    if let (Some(wanted), false) = (&options.meter, meters.is_empty()) {
        let names: Vec<String> = meters.keys().cloned().collect();
        // Part of an id is not enough: that would bill one household for another's meter.
        let chosen = choose(&names, wanted).ok().filter(|&at| names[at].eq_ignore_ascii_case(wanted));
        let chosen =
            chosen.ok_or_else(|| text.error(format!("--meter: `{wanted}` is not among {}", listed(&names))))?;
        meters.retain(|name, _| *name == names[chosen]);
    }
    Ok(meters)
}

/// Sorts a channel, counts repeats once, and rounds to whole Wh with the remainders carried forward.
fn tidy(text: &Text, channel: &mut Channel) -> Result<(), Error> {
    let spans = &mut channel.spans;
    spans.sort_by_key(|span| (span.start, span.end, span.wh.is_none(), span.quality));
    spans.dedup_by(|b, a| (a.start, a.end) == (b.start, b.end) && (a.wh == b.wh || b.wh.is_none()));
    if let Some([a, b]) = spans.windows(2).find(|pair| pair[1].start < pair[0].end) {
        let cause = format!(
            "this reading and the one on line {} both cover {}; remove one, or see --meter-column and --time-zone",
            a.line,
            utc(b.start)
        );
        return Err(text.error_at(b.line, cause));
    }
    let mut carried = [0.0; 2];
    for span in spans {
        let Some(wh) = span.wh else { continue };
        if wh.abs() >= MAX_WH {
            return Err(text.error_at(span.line, format!("{wh:e} Wh is past the limit of {MAX_WH:e}; check the unit")));
        }
        let carry = &mut carried[usize::from(wh < 0.0)];
        let whole = if wh == 0.0 { 0.0 } else { (wh.abs() + *carry).round().max(0.0) };
        *carry += wh.abs() - whole;
        span.wh = Some(whole.copysign(wh));
    }
    Ok(())
}

/// The step and origin to lay a meter's spans on, or nothing where they are fine as written.
fn own_grid(channels: &[Channel]) -> Option<(i64, i64)> {
    let spans = || channels.iter().flat_map(|channel| &channel.spans);
    let fallback = Some((60 * i64::from(DEFAULT_MINUTES), 0));
    if spans().any(|span| span.start % 60 != 0 || span.end % 60 != 0) {
        return fallback;
    }
    let mut counts = BTreeMap::<i64, usize>::new();
    spans().for_each(|span| *counts.entry(span.end - span.start).or_default() += 1);
    let (&step, _) = counts.iter().rev().max_by_key(|(_, count)| **count)?;
    // Days and months keep their own lengths.
    if !channels.iter().any(|channel| channel.cumulative) || step >= 23 * 3600 {
        return None;
    }
    let origin = spans().next()?.start;
    let in_step = spans().all(|span| (span.start - origin) % step == 0 && (span.end - origin) % step == 0);
    if in_step { Some((step, origin)) } else { fallback }
}

impl Sum {
    fn until(end: i64) -> Self {
        Self { end, wh: [0; 2], quality: Quality::Actual, has_data: false }
    }

    fn add(&mut self, direction: Direction, wh: Option<i128>, quality: Quality) {
        self.quality = self.quality.max(if wh.is_some() { quality } else { Quality::Incomplete });
        if let Some(wh) = wh {
            self.wh[usize::from((direction == Direction::Export) != (wh < 0))] += wh.abs();
            self.has_data = true;
        }
    }
}

/// Channels of different resolutions add up in the coarser one's intervals.
fn as_written(channels: &[Channel]) -> BTreeMap<i64, Sum> {
    let mut spans: Vec<(&Span, Direction)> =
        channels.iter().flat_map(|channel| channel.spans.iter().map(|span| (span, channel.direction))).collect();
    spans.sort_by_key(|(span, _)| span.start);
    let mut sums: Vec<(i64, Sum)> = Vec::new();
    for (span, direction) in spans {
        if sums.last().is_none_or(|(_, sum)| sum.end <= span.start) {
            sums.push((span.start, Sum::until(span.end)));
        }
        if let Some((_, sum)) = sums.last_mut() {
            sum.end = sum.end.max(span.end);
            sum.add(direction, span.wh.map(|wh| wh as i128), span.quality);
        }
    }
    sums.into_iter().collect()
}

/// Each span is cut at the grid's lines by its rounded running share, so the pieces add up to it exactly.
fn on_grid(channels: &[Channel], step: i64, origin: i64) -> BTreeMap<i64, Sum> {
    let mut sums = BTreeMap::<i64, Sum>::new();
    // Seconds of each interval that each direction covers. Tariff registers may take turns, so they count together.
    let mut covered = BTreeMap::<i64, [i64; 2]>::new();
    for channel in channels {
        let mut own = BTreeMap::<i64, i64>::new();
        for span in &channel.spans {
            let length = span.end - span.start;
            let spread = if length > step && span.wh != Some(0.0) { Quality::Estimated } else { Quality::Actual };
            let first = span.start - (span.start - origin).rem_euclid(step);
            for start in (first..span.end).step_by(step as usize) {
                let (from, to) = (start.max(span.start), (start + step).min(span.end));
                let share =
                    |wh: f64, time: i64| divide_rounded(wh as i128 * i128::from(time - span.start), length.into());
                let wh = span.wh.map(|wh| share(wh, to) - share(wh, from));
                sums.entry(start).or_insert(Sum::until(start + step)).add(
                    channel.direction,
                    wh,
                    span.quality.max(spread),
                );
                *own.entry(start).or_default() += to - from;
            }
        }
        for (start, seconds) in own {
            covered.entry(start).or_default()[channel.direction as usize] += seconds;
        }
    }
    for (sum, seconds) in sums.values_mut().zip(covered.values()) {
        if seconds.iter().any(|seconds| seconds % step != 0) {
            sum.quality = Quality::Incomplete;
        }
    }
    sums
}

fn missing(text: &Text, channels: &[Channel]) -> Option<String> {
    let lines =
        || channels.iter().flat_map(|channel| &channel.spans).filter(|span| span.wh.is_none()).map(|span| span.line);
    let cause = format!("a value is missing ({} in all); missing values are never taken as zero", lines().count());
    Some(text.error_at(lines().min()?, cause).to_string())
}

fn gaps(text: &Text, readings: &[Reading]) -> Option<String> {
    let end = |reading: &Reading| utc(reading.start.as_second() + 60 * i64::from(reading.minutes));
    let mut gaps = readings.windows(2).filter(|pair| end(&pair[0]) < pair[1].start);
    let [before, after] = gaps.next()? else { return None };
    let more = match gaps.count() {
        0 => String::new(),
        more => format!(" ({} gaps in all)", more + 1),
    };
    Some(
        text.error(format!("`{}` has no readings from {} to {}{more}", before.meter, end(before), after.start))
            .to_string(),
    )
}
