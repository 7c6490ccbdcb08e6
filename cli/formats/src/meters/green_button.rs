//! Green Button: NAESB ESPI resources in an Atom feed, tied together by links.

use std::collections::{BTreeMap, BTreeSet};

use super::registers::{self, Sample};
use super::{Channel, Direction, Quality, Readings, Span};
use crate::xml::{self, Element};
use crate::{Error, Text};

const WATT_HOURS: &str = "72";
/// The `QualityOfReading` codes for valid, raw, validated, verified and revenue-grade.
const MEASURED: [&str; 5] = ["0", "14", "17", "18", "19"];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flow {
    Forward,
    Reverse,
    Net,
}

/// The feed's resources of one kind, in order, each with its entry.
struct Resources<'a> {
    all: Vec<(&'a Element, &'a Element)>,
    by_link: BTreeMap<&'a str, usize>,
}

fn links<'a>(entry: &'a Element, relation: &'a str) -> impl Iterator<Item = &'a str> {
    let related = entry.all("link").filter(move |link| link.attribute("rel") == Some(relation));
    related.filter_map(|link| link.attribute("href")).map(|href| href.trim().trim_end_matches('/'))
}

impl<'a> Resources<'a> {
    fn of(entries: &[&'a Element], kind: &str) -> Self {
        let all: Vec<_> = entries
            .iter()
            .flat_map(|&entry| entry.descendants(kind).into_iter().map(move |found| (entry, found)))
            .collect();
        let mut by_link = BTreeMap::new();
        // A related link may be shared, and then tells nothing.
        let mut shared = BTreeSet::new();
        for (at, (entry, _)) in all.iter().enumerate() {
            for link in links(entry, "self").chain(links(entry, "related")) {
                if by_link.insert(link, at).is_some_and(|other| other != at) {
                    shared.insert(link);
                }
            }
        }
        by_link.retain(|link, _| !shared.contains(link));
        Self { all, by_link }
    }

    /// The resource that one of `hrefs` names or lies under, or else the only one.
    fn owner<'h>(&self, mut hrefs: impl Iterator<Item = &'h str>) -> Option<(&'a Element, &'a Element)> {
        let above = |href: &'h str| std::iter::successors(Some(href), |href| Some(href.rsplit_once('/')?.0));
        let linked = hrefs.find_map(|href| above(href).find_map(|link| self.by_link.get(link).copied()));
        linked.or((self.all.len() == 1).then_some(0)).map(|at| self.all[at])
    }
}

fn own_links(entry: &Element) -> impl Iterator<Item = &str> {
    links(entry, "up").chain(links(entry, "self"))
}

pub(super) fn read(text: &Text, found: &mut Readings) -> Result<Vec<Channel>, Error> {
    found.format = "Green Button";
    let root = xml::parse(text)?;
    let entries = root.descendants("entry");
    let [points, streams, types, blocks] =
        ["UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"].map(|kind| Resources::of(&entries, kind));
    if blocks.all.is_empty() {
        return Err(text.error_at(root.line, "is XML, but not a Green Button feed with an <IntervalBlock>"));
    }
    let mut meters = BTreeMap::<(String, Flow, bool), Vec<Span>>::new();
    let mut left_out = BTreeSet::new();
    for &(entry, block) in &blocks.all {
        let stream = streams.owner(own_links(entry)).map_or(entry, |(stream, _)| stream);
        let unlinked = |what| text.error_at(block.line, format!("no link says which <{what}> this block belongs to"));
        let (_, kind) = types.owner(links(stream, "related")).ok_or_else(|| unlinked("ReadingType"))?;
        let point = points.owner(own_links(stream).chain(own_links(entry)));
        if point.is_none() && !points.all.is_empty() {
            return Err(unlinked("UsagePoint"));
        }
        let electric = point.and_then(|(_, point)| point.get("ServiceCategory/kind")).is_none_or(|kind| kind == "0");
        let Some(flow) = flow(kind).filter(|_| electric) else {
            left_out.insert(kind.line);
            continue;
        };
        let id = point.and_then(|(entry, _)| links(entry, "self").next()?.rsplit('/').next()).unwrap_or("");
        let totals = matches!(kind.get("accumulationBehaviour"), Some("1" | "2" | "3" | "9"));
        read_block(text, block, kind, meters.entry((id.to_owned(), flow, totals)).or_default())?;
    }
    let cause = "this <ReadingType> is not electrical energy in one direction; its readings are left out";
    found.warnings.extend(left_out.into_iter().map(|line| text.error_at(line, cause).to_string()));
    channels(text, meters, &mut found.warnings)
}

fn flow(kind: &Element) -> Option<Flow> {
    let energy = kind.get("uom") == Some(WATT_HOURS) && matches!(kind.get("commodity"), None | Some("0" | "1" | "2"));
    match kind.get("flowDirection").filter(|_| energy) {
        None if energy => Some(Flow::Forward),
        Some("0" | "1") => Some(Flow::Forward),
        Some("19") => Some(Flow::Reverse),
        Some("4") => Some(Flow::Net),
        _ => None,
    }
}

fn read_block(text: &Text, block: &Element, kind: &Element, spans: &mut Vec<Span>) -> Result<(), Error> {
    let number =
        |range: std::ops::RangeInclusive<f64>| move |cell: &str| cell.parse().ok().filter(|n| range.contains(n));
    let (instant, duration) = (number(0.0..=7e9), number(0.0..=4e7));
    let power = match kind.get("powerOfTenMultiplier") {
        Some(_) => kind.need(text, "powerOfTenMultiplier", number(-12.0..=12.0))?,
        None => 0.0,
    };
    let mut next = None;
    for reading in block.all("IntervalReading") {
        // Without a period of their own, readings follow each other from the start of the block.
        let (start, length) = if reading.at("timePeriod").is_some() {
            (reading.need(text, "timePeriod/start", &instant)?, reading.need(text, "timePeriod/duration", &duration)?)
        } else {
            let start = next.map_or_else(|| block.need(text, "interval/start", &instant), Ok)?;
            (start, kind.need(text, "intervalLength", &duration)?)
        };
        next = Some(start + length);
        let value = reading.get("value").map(|_| reading.need(text, "value", number(-1e15..=1e15))).transpose()?;
        let mut codes: Vec<&str> = reading.all("ReadingQuality").filter_map(|flag| flag.get("quality")).collect();
        if codes.is_empty() {
            codes.extend(kind.get("defaultQuality"));
        }
        spans.push(Span {
            start: start as i64,
            end: (start + length) as i64,
            wh: value.map(|value| value * 10f64.powf(power)),
            quality: if codes.iter().all(|code| MEASURED.contains(code)) {
                Quality::Actual
            } else {
                Quality::Estimated
            },
            line: reading.line,
        });
    }
    Ok(())
}

/// Feeds often give the same energy twice: by the day as well, as a register, or net beside both directions.
fn channels(
    text: &Text,
    meters: BTreeMap<(String, Flow, bool), Vec<Span>>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Channel>, Error> {
    let has = |meter: &str, flow, totals| meters.contains_key(&(meter.to_owned(), flow, totals));
    let has_any = |meter: &str, flow| has(meter, flow, false) || has(meter, flow, true);
    let mut channels = Vec::new();
    for ((meter, flow, totals), spans) in &meters {
        let Some(first) = spans.first() else { continue };
        let both = has_any(meter, Flow::Forward) && has_any(meter, Flow::Reverse);
        let outranked = if *flow == Flow::Net { both } else { !both && has_any(meter, Flow::Net) };
        let twice = "repeats energy that other readings give in more detail; such readings are left out";
        if outranked || (*totals && has(meter, *flow, false)) {
            warnings.push(text.error_at(first.line, twice).to_string());
            continue;
        }
        let direction = if *flow == Flow::Reverse { Direction::Export } else { Direction::Import };
        let mut spans = spans.clone();
        spans.sort_by_key(|span| (span.start, span.end));
        // Some utilities mark interval data as totals, so the values have the last word.
        if *totals && registers::look_cumulative(&spans.iter().filter_map(|span| span.wh).collect::<Vec<_>>()) {
            let samples =
                spans.iter().filter_map(|span| Some(Sample { time: span.end, wh: span.wh?, line: span.line }));
            channels.push(registers::channel(text, (meter, direction), samples.collect(), warnings)?);
            continue;
        }
        if let Some(span) = spans.iter().find(|span| span.end <= span.start) {
            return Err(text.error_at(span.line, "this reading lasts no time"));
        }
        // The sign of energy received from the customer varies between utilities.
        if direction == Direction::Export {
            spans.iter_mut().for_each(|span| span.wh = span.wh.map(f64::abs));
        }
        let (coarse, spans) = split_coarse(&spans);
        warnings.extend(coarse.first().map(|span| text.error_at(span.line, twice).to_string()));
        channels.push(Channel { meter: meter.clone(), direction, spans, cumulative: false });
    }
    Ok(channels)
}

/// Parts sorted spans into those that hold a shorter one, and the rest.
fn split_coarse(spans: &[Span]) -> (Vec<Span>, Vec<Span>) {
    spans.iter().partition(|span| {
        let inside = &spans[spans.partition_point(|other| other.start < span.start)..];
        let mut inside = inside.iter().take(8).take_while(|other| other.start < span.end);
        inside.any(|other| other.end <= span.end && other.end - other.start < span.end - span.start)
    })
}
