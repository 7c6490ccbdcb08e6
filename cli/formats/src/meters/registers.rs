//! From a register's running total to the energy between its readings.

use super::{Channel, Direction, Quality, Span};
use crate::{Error, Text};

/// How many readings a register may stay low and still count as a glitch when it jumps back.
const LONGEST_GLITCH: usize = 1_000;
/// Likewise for one that stays high.
const LONGEST_SPIKE: usize = 16;

/// A register at one instant.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub time: i64,
    pub wh: f64,
    pub line: usize,
}

/// Whether values that nobody has described look like a running total.
pub(super) fn look_cumulative(values: &[f64]) -> bool {
    let rises = values.windows(2).filter(|pair| pair[1] > pair[0]).count();
    let falls = values.windows(2).filter(|pair| pair[1] < pair[0]).count();
    rises > 0 && falls <= rises / 10
}

pub(super) fn channel(
    text: &Text,
    (meter, direction): (&str, Direction),
    mut samples: Vec<Sample>,
    warnings: &mut Vec<String>,
) -> Result<Channel, Error> {
    samples.iter_mut().for_each(|sample| sample.wh = sample.wh.round());
    samples.sort_by_key(|sample| sample.time);
    if let Some(sample) = samples.iter().find(|sample| sample.wh < 0.0) {
        return Err(text.error_at(sample.line, "a register cannot be negative; see --values and --unit"));
    }
    // Of two readings in one second the later stands; a real clash then shows as a fall.
    samples.dedup_by(|later, kept| {
        let same = later.time == kept.time;
        if same {
            *kept = *later;
        }
        same
    });
    let mut notes = Vec::new();
    let samples = without_glitches(&samples, &mut notes);
    let rate = |pair: &[Sample]| (pair[1].wh - pair[0].wh) / (pair[1].time - pair[0].time) as f64;
    let fastest = samples.windows(2).map(rate).fold(0.0, f64::max);
    let mut spans = Vec::new();
    for pair in samples.windows(2) {
        let (before, after) = (pair[0], pair[1]);
        let mut span = Span {
            start: before.time,
            end: after.time,
            wh: Some(after.wh - before.wh),
            quality: Quality::Actual,
            line: after.line,
        };
        if after.wh < before.wh {
            let plausible = 2.0 * fastest * (after.time - before.time) as f64;
            let to_rollover = 10f64.powf(before.wh.log10().ceil()) - before.wh;
            let (wh, cause) = if before.wh > 1e6 && to_rollover + after.wh <= plausible {
                (Some(to_rollover + after.wh), "the register rolls over")
            } else if after.wh <= plausible {
                (Some(after.wh), "the register is reset, and is taken to have started again from zero")
            } else {
                (
                    None,
                    "the register falls, as when a meter is replaced; the energy since the reading before is unknown",
                )
            };
            span = Span { wh, quality: Quality::Estimated, ..span };
            notes.push((after.line, cause));
        }
        spans.push(span);
    }
    if let Some(&(line, _)) = notes.get(5) {
        warnings.push(
            text.error_at(line, format!("the register falls or jumps {} more times", notes.len() - 5)).to_string(),
        );
    }
    warnings.extend(notes.iter().take(5).map(|(line, cause)| text.error_at(*line, cause).to_string()));
    Ok(Channel { meter: meter.to_owned(), direction, spans, cumulative: true })
}

/// Leaves out readings that dip or spike and come back, which would otherwise count a whole register as energy.
fn without_glitches(samples: &[Sample], notes: &mut Vec<(usize, &'static str)>) -> Vec<Sample> {
    let mut kept: Vec<Sample> = Vec::new();
    let mut at = leading_zeros(samples);
    if at > 0 {
        notes.push((samples[0].line, "the register reads zero before its first real value; that is left out"));
    }
    while let Some(&sample) = samples.get(at) {
        let last = kept.last().map_or(sample.wh, |last| last.wh);
        let ahead = &samples[at..samples.len().min(at + LONGEST_GLITCH)];
        let skip = if sample.wh < last {
            let fall = last - sample.wh;
            let back = ahead.iter().position(|later| later.wh >= last);
            // A counter that was reset may catch up as quickly, but then goes on at that pace.
            let step = |to: usize| ahead.get(to).map_or(0.0, |later| later.wh - ahead[to - 1].wh);
            back.filter(|&back| fall < last / 100.0 || (step(back) >= 0.9 * fall && step(back) > 2.0 * step(back + 1)))
        } else {
            let comes_back =
                |next: &Sample| last > 0.0 && next.wh >= last && 10.0 * (next.wh - last) < sample.wh - last;
            let back = ahead.iter().take(LONGEST_SPIKE + 1).position(|later| later.wh < sample.wh);
            back.filter(|&back| comes_back(&ahead[back]))
        };
        match skip {
            Some(_) => notes.push((sample.line, "the register jumps and comes back; that reading is left out")),
            None => kept.push(sample),
        }
        at += skip.unwrap_or(1);
    }
    kept
}

/// A sensor reports zero until it has first heard from the meter.
fn leading_zeros(samples: &[Sample]) -> usize {
    let zeros = samples.iter().take_while(|sample| sample.wh == 0.0).count();
    let [first, _, ..] = samples[zeros..] else { return 0 };
    let largest_step = samples[zeros..].windows(2).map(|pair| pair[1].wh - pair[0].wh).fold(0.0, f64::max);
    if first.wh > 1e5 && first.wh > 100.0 * largest_step { zeros } else { 0 }
}
