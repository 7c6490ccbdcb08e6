//! DSMR P1 telegrams, from a file or as they arrive.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::combine::{self, DEFAULT_MINUTES};
use super::registers::{self, Sample};
use super::{Channel, Direction, Options, Reading, Readings, Unit, utc};
use crate::table::time_zone;
use crate::{Error, Text};

pub(super) const FORMAT: &str = "DSMR P1";
/// A telegram has at most a few kilobytes; more means that its end was lost.
const MAX_TELEGRAM_BYTES: usize = 16_384;

/// A capture may begin in the middle of a telegram, so any line with an OBIS code will do.
pub(super) fn is_p1(content: &str) -> bool {
    content.lines().take(100).any(|line| object(line).is_some())
}

/// The code and first value of a line such as `1-0:1.8.1(000123.456*kWh)`.
fn object(line: &str) -> Option<(&str, &str)> {
    let (code, rest) = line.trim().split_once('(')?;
    let code = code.split('*').next()?;
    let valid = matches!(code.as_bytes(), [b'0'..=b'9', b'-', b'0'..=b'9', b':', rest @ ..]
        if rest.iter().all(|byte| byte.is_ascii_digit() || *byte == b'.'));
    valid.then_some((code, rest.split_once(')')?.0))
}

struct Telegram {
    line: usize,
    meter: String,
    time: Option<i64>,
    /// Import and export in Wh, over all tariffs.
    registers: [Option<f64>; 2],
}

/// Gathers lines into telegrams.
struct Framer {
    zone: Option<TimeZone>,
    /// The telegram so far, with the line endings that its CRC covers, and its first line.
    open: Option<(String, usize)>,
}

/// A telegram's first line, and what is wrong with it.
type Fault = (usize, String);

impl Framer {
    fn new(text: &Text, options: &Options) -> Result<Self, Error> {
        let zone = options.time.time_zone.as_deref().map(time_zone).transpose().map_err(|cause| text.error(cause))?;
        Ok(Self { zone, open: None })
    }

    fn push(&mut self, line: &str, number: usize) -> Option<Result<Telegram, Fault>> {
        let line = line.trim_start_matches(['\0', '\u{feff}']);
        let cut_short = |(_, first)| Err((first, "this telegram is cut short".to_owned()));
        if line.starts_with('/') {
            return self.open.replace((format!("{line}\r\n"), number)).map(cut_short);
        }
        let (body, _) = self.open.as_mut()?;
        if let Some(stated) = line.strip_prefix('!') {
            let (body, first) = self.open.take()?;
            return Some(self.telegram(&(body + "!"), stated.trim(), first).map_err(|cause| (first, cause)));
        }
        body.extend([line, "\r\n"]);
        self.open.take_if(|(body, _)| body.len() > MAX_TELEGRAM_BYTES).map(cut_short)
    }

    fn telegram(&self, body: &str, stated: &str, line: usize) -> Result<Telegram, String> {
        let objects: BTreeMap<&str, &str> = body.lines().filter_map(object).collect();
        // Only meters before DSMR 4, which state no version, may leave the CRC out.
        if !stated.is_empty() || ["1-3:0.2.8", "0-0:96.1.4"].iter().any(|version| objects.contains_key(version)) {
            let computed = crc16(body.as_bytes());
            // An editor may have padded the lines of a capture.
            let trimmed = || crc16(body.lines().map(str::trim_end).collect::<Vec<_>>().join("\r\n").as_bytes());
            if !u16::from_str_radix(stated, 16).is_ok_and(|stated| stated == computed || stated == trimmed()) {
                return Err(format!(
                    "this telegram fails its CRC: it states `{stated}`, but its content gives {computed:04X}"
                ));
            }
        }
        let id = ["0-0:96.1.1", "0-0:96.1.0", "0-0:42.0.0", "1-0:0.0.0"].iter().find_map(|code| objects.get(code));
        let time = objects.get("0-0:1.0.0").map(|stamp| self.instant(stamp).ok_or(format!("`{stamp}` is not a time")));
        let registers = [register(&objects, '1')?, register(&objects, '2')?];
        if registers == [None, None] {
            return Err("this telegram has no register of electrical energy".to_owned());
        }
        Ok(Telegram {
            line,
            meter: id.map_or_else(String::new, |id| equipment_id(id)),
            time: time.transpose()?,
            registers,
        })
    }

    /// `YYMMDDhhmmss` and then S for summer or W for winter time, which is Central European unless the user says not.
    fn instant(&self, stamp: &str) -> Option<i64> {
        let (digits, season) = stamp.split_at_checked(12)?;
        let local = DateTime::strptime("%Y%m%d%H%M%S", format!("20{digits}")).ok()?;
        let zone = match (&self.zone, season) {
            (Some(zone), "S" | "W" | "") => zone.clone(),
            (None, "S") => TimeZone::fixed(jiff::tz::offset(2)),
            (None, "W") => TimeZone::fixed(jiff::tz::offset(1)),
            (None, "") => TimeZone::get("Europe/Amsterdam").ok()?,
            _ => return None,
        };
        let either = zone.to_ambiguous_timestamp(local);
        if season == "W" { either.later() } else { either.earlier() }.ok().map(Timestamp::as_second)
    }
}

/// The total register where there is one, or else the sum over the tariffs.
fn register(objects: &BTreeMap<&str, &str>, direction: char) -> Result<Option<f64>, String> {
    let mut sum = None;
    for tariff in 0..=8 {
        let Some(cell) = objects.get(format!("1-0:{direction}.8.{tariff}").as_str()) else { continue };
        let (number, unit) = cell.split_at(cell.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(cell.len()));
        let unit = unit.trim_start_matches('*').parse::<Unit>().ok().filter(|unit| !unit.is_power());
        let (value, unit) =
            number.parse().ok().zip(unit).ok_or_else(|| format!("`{cell}` is not an amount of energy"))?;
        sum = Some(sum.unwrap_or(0.0) + unit.wh(value, 0));
        if tariff == 0 {
            break;
        }
    }
    Ok(sum)
}

/// Ids are ASCII written in hexadecimal, except on meters that give them plainly.
fn equipment_id(id: &str) -> String {
    let byte = |at: usize| u8::from_str_radix(id.get(at..at + 2)?, 16).ok();
    let letter = |at| byte(at).map(char::from).filter(|c| c.is_ascii_alphanumeric() || " -_".contains(*c));
    (0..id.len()).step_by(2).map(letter).collect::<Option<String>>().as_deref().unwrap_or(id).trim().to_owned()
}

/// CRC-16/ARC, from the `/` to the `!`.
fn crc16(bytes: &[u8]) -> u16 {
    let shift = |crc: u16, _| if crc & 1 == 1 { (crc >> 1) ^ 0xa001 } else { crc >> 1 };
    bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift))
}

fn channels(text: &Text, telegrams: &[Telegram], warnings: &mut Vec<String>) -> Result<Vec<Channel>, Error> {
    let mut samples = BTreeMap::<(&str, Direction), Vec<Sample>>::new();
    for telegram in telegrams {
        let unstamped =
            "this telegram has no time; pipe the meter's port into standard input, which stamps it on arrival";
        let time = telegram.time.ok_or_else(|| text.error_at(telegram.line, unstamped))?;
        for (direction, wh) in [Direction::Import, Direction::Export].into_iter().zip(telegram.registers) {
            let sample = wh.map(|wh| Sample { time, wh, line: telegram.line });
            samples.entry((&telegram.meter, direction)).or_default().extend(sample);
        }
    }
    samples.into_iter().map(|(name, samples)| registers::channel(text, name, samples, warnings)).collect()
}

/// Why a lone telegram gives no readings.
fn lone(text: &Text, telegram: &Telegram) -> String {
    let [import, export] = telegram.registers.map(|wh| wh.unwrap_or(0.0) / 1e3);
    let time = telegram.time.map_or(String::new(), |time| format!(" at {}", utc(time)));
    let cause =
        format!("one telegram gives no interval; its registers read {import:.3} kWh in and {export:.3} kWh out{time}");
    text.error_at(telegram.line, cause).to_string()
}

pub(super) fn read(text: &Text, options: &Options, found: &mut Readings) -> Result<Vec<Channel>, Error> {
    found.format = FORMAT;
    let mut framer = Framer::new(text, options)?;
    let (mut telegrams, mut faults) = (Vec::new(), Vec::new());
    for outcome in text.as_str().lines().zip(1..).filter_map(|(line, number)| framer.push(line, number)) {
        outcome.map_or_else(|fault| faults.push(fault), |telegram| telegrams.push(telegram));
    }
    faults.extend(framer.open.map(|(_, line)| (line, "this telegram is cut short".to_owned())));
    // Registers run on, so a lost telegram between good ones loses no energy.
    match (faults.first(), &telegrams[..]) {
        (Some((line, cause)), [] | [_]) => return Err(text.error_at(*line, cause)),
        (None, []) => return Err(text.error("holds no whole telegram from `/` to `!`")),
        (None, [only]) => {
            found.warnings.push(lone(text, only));
            return Ok(Vec::new());
        }
        (Some((line, cause)), _) => {
            let cause = format!("{cause}; bad telegrams are left out ({} in all)", faults.len());
            found.warnings.push(text.error_at(*line, cause).to_string());
        }
        (None, _) => {}
    }
    channels(text, &telegrams, &mut found.warnings)
}

/// Turns a live P1 port into readings, each given as soon as its interval is over.
pub struct Stream {
    text: Text,
    options: Options,
    framer: Framer,
    lines: usize,
    /// From the last telegram before the open interval.
    telegrams: Vec<Telegram>,
    given_until: Option<i64>,
    first_fault: Option<Error>,
}

impl Stream {
    /// Whether a line shows that its source is a P1 port.
    pub fn recognises(line: &str) -> bool {
        object(line).is_some()
    }

    /// A stream that errors call `name`.
    pub fn new(name: &str, options: &Options) -> Result<Self, Error> {
        let text = Text::new(name, "");
        let options = Options { resample: options.resample.or(Some(DEFAULT_MINUTES)), ..options.clone() };
        combine::readings(&text, Vec::new(), &options, &mut Vec::new())?;
        let framer = Framer::new(&text, &options)?;
        Ok(Self { text, options, framer, lines: 0, telegrams: Vec::new(), given_until: None, first_fault: None })
    }

    /// Takes one line. `now` stamps the telegrams of meters that have no clock.
    pub fn push(&mut self, line: &str, now: Timestamp) -> Result<Readings, Error> {
        let mut found = Readings { format: FORMAT, ..Readings::default() };
        self.lines += 1;
        let mut telegram = match self.framer.push(line.trim_end_matches(['\r', '\n']), self.lines) {
            None => return Ok(found),
            Some(Ok(telegram)) => telegram,
            Some(Err((line, cause))) => {
                found.warnings.push(self.text.error_at(line, format!("{cause}; it is left out")).to_string());
                self.first_fault.get_or_insert(self.text.error_at(line, cause));
                return Ok(found);
            }
        };
        let time = *telegram.time.get_or_insert(now.as_second());
        let Some(last) = self.telegrams.last() else {
            self.telegrams.push(telegram);
            return Ok(found);
        };
        if last.meter != telegram.meter {
            return Err(self
                .text
                .error_at(telegram.line, format!("the meter changes from `{}` to `{}`", last.meter, telegram.meter)));
        }
        let step = 60 * i64::from(self.options.resample.unwrap_or(DEFAULT_MINUTES));
        let boundary = time - time.rem_euclid(step);
        // After a fall, a second telegram must show whether it was a glitch before any interval is closed.
        let fell = telegram.registers.iter().zip(last.registers).any(|(now, before)| *now < before);
        if last.time >= Some(time) {
            return Ok(found);
        }
        self.telegrams.push(telegram);
        if !fell && self.given_until.or(self.telegrams[0].time) < Some(boundary) {
            found.readings = self.give(boundary, &mut found.warnings)?;
            let keep = self.telegrams.iter().rposition(|telegram| telegram.time <= Some(boundary)).unwrap_or(0);
            self.telegrams.drain(..keep.saturating_sub(1));
        }
        Ok(found)
    }

    /// Ends the stream, giving the interval that is still open.
    pub fn finish(mut self) -> Result<Readings, Error> {
        let mut found = Readings { format: FORMAT, ..Readings::default() };
        match (self.first_fault.take(), &self.telegrams[..], self.given_until) {
            (Some(fault), [] | [_], None) => return Err(fault),
            (None, [], None) => return Err(self.text.error("held no whole telegram from `/` to `!`")),
            (None, [only], None) => found.warnings.push(lone(&self.text, only)),
            _ => found.readings = self.give(i64::MAX, &mut found.warnings)?,
        }
        Ok(found)
    }

    fn give(&mut self, until: i64, warnings: &mut Vec<String>) -> Result<Vec<Reading>, Error> {
        let channels = channels(&self.text, &self.telegrams, warnings)?;
        let mut readings = combine::readings(&self.text, channels, &self.options, warnings)?;
        let due = self.given_until.replace(until).unwrap_or(i64::MIN)..until;
        readings.retain(|reading| due.contains(&reading.start.as_second()));
        Ok(readings)
    }
}
