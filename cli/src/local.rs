//! The community's local time, read from the ledger's own calendar so that wallets and nodes agree.

use anyhow::{Result, anyhow};
use gridtally_proto::v1 as pb;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

pub(crate) const DAY: i64 = 86_400;
const EPOCH: Date = Date::constant(1970, 1, 1);
const YEARS_BACK: i64 = 11;
const YEARS_AHEAD: i64 = 60;

/// The changes of a zone's clocks in the decades around `now`.
pub(crate) fn calendar(zone_name: &str, now: i64) -> Result<pb::Calendar> {
    let zone = TimeZone::get(zone_name);
    let zone =
        zone.map_err(|_| anyhow!("{zone_name:?} is no time zone: write its IANA name, such as Europe/Amsterdam"))?;
    let from = timestamp(now - YEARS_BACK * 366 * DAY);
    let changes = zone
        .following(from)
        .map(|change| pb::OffsetChange {
            at: change.timestamp().as_second(),
            offset_seconds: change.offset().seconds(),
        })
        .take_while(|change| change.at < now + YEARS_AHEAD * 366 * DAY);
    Ok(pb::Calendar {
        time_zone: zone.iana_name().unwrap_or(zone_name).into(),
        first_offset_seconds: zone.to_offset(from).seconds(),
        changes: changes.collect(),
    })
}

pub(crate) fn timestamp(at: i64) -> Timestamp {
    Timestamp::from_second(at).unwrap_or(if at < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

/// RFC 3339, as all JSON has its times.
pub(crate) fn utc(at: i64) -> String {
    timestamp(at).to_string()
}

pub(crate) fn day_number(date: Date) -> i32 {
    (date.duration_since(EPOCH).as_secs() / DAY) as i32
}

pub(crate) fn date_of(day: i32) -> Date {
    EPOCH.saturating_add(SignedDuration::from_hours(24 * i64::from(day)))
}

/// Minutes after midnight, as `07:00`.
pub(crate) fn clock(minute: u32) -> String {
    format!("{:02}:{:02}", minute / 60, minute % 60)
}

/// Converts between Unix seconds and "wall" seconds, which count from 1970 on the community's clocks.
#[derive(Clone, Debug)]
pub(crate) struct LocalTime {
    zone: String,
    calendar: gridtally_ledger::Calendar,
}

impl LocalTime {
    pub(crate) fn new(table: &pb::Calendar, interval_minutes: u32) -> Self {
        Self { zone: table.time_zone.clone(), calendar: gridtally_ledger::Calendar::new(table, interval_minutes) }
    }

    pub(crate) fn zone(&self) -> &str {
        &self.zone
    }

    fn offset(&self, at: i64) -> i64 {
        self.calendar.offset_at(at)
    }

    pub(crate) fn wall(&self, at: i64) -> i64 {
        at.saturating_add(self.offset(at))
    }

    /// When the clocks show this: once, twice as they go back, or never as they go forward.
    pub(crate) fn instants(&self, wall: i64) -> Vec<i64> {
        let mut instants = vec![wall - self.offset(wall - DAY), wall - self.offset(wall + DAY)];
        instants.retain(|at| self.wall(*at) == wall);
        instants.dedup();
        instants
    }

    pub(crate) fn day_of(&self, at: i64) -> i32 {
        self.calendar.day_of(at)
    }

    pub(crate) fn day_start(&self, day: i32) -> i64 {
        self.calendar.day_start(day)
    }

    pub(crate) fn offset_text(&self, at: i64) -> String {
        let offset = self.offset(at);
        format!("{}{}", if offset < 0 { '-' } else { '+' }, clock(offset.unsigned_abs() as u32 / 60))
    }

    /// `07:00`, with the offset if the clocks show that time twice.
    pub(crate) fn clock(&self, at: i64) -> String {
        let wall = self.wall(at);
        let offset = if self.instants(wall).len() > 1 { self.offset_text(at) } else { String::new() };
        clock((wall.rem_euclid(DAY) / 60) as u32) + &offset
    }

    /// `2025-10-26 07:00`, which can be typed back in.
    pub(crate) fn show(&self, at: i64) -> String {
        format!("{} {}", date_of(self.day_of(at)), self.clock(at))
    }

    /// `2025-10-25 18:00 to 2025-10-26 07:00`; the second date only if it differs.
    pub(crate) fn show_between(&self, start: i64, end: i64) -> String {
        let until = if self.day_of(start) == self.day_of(end) { self.clock(end) } else { self.show(end) };
        format!("{} to {until}", self.show(start))
    }

    /// RFC 3339 with the community's offset.
    pub(crate) fn rfc3339(&self, at: i64) -> String {
        utc(self.wall(at)).replace('Z', &self.offset_text(at))
    }
}
