//! What each account used at each connection in a day: measured, or else estimated.

use gridtally_model::{MilliWatts, divide_rounded};
use gridtally_proto::v1::{self, Quality};

use super::Day;
use super::flex::Delivery;
use crate::calendar::DAY;
use crate::lists::{at, holding};
use crate::{Execution, Fault};

/// A missing reading is estimated from the one this many seconds earlier.
pub(crate) const ESTIMATE_LAG: i64 = 7 * DAY;

/// One account's interval at one connection.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell<'a> {
    pub(super) quality: Quality,
    pub(super) import_wh: u32,
    pub(super) export_wh: u32,
    pub(super) position_mwh: i64,
    pub(super) shared_mwh: i64,
    /// The account's holding, if the interval is settled and the account held the connection.
    pub(super) holding: Option<&'a v1::Holding>,
}

impl Cell<'_> {
    pub(super) fn metered_mwh(&self) -> i64 {
        (i64::from(self.import_wh) - i64::from(self.export_wh)) * 1_000
    }

    pub(super) fn deviation_mwh(&self) -> i64 {
        self.metered_mwh() - self.position_mwh
    }
}

/// One account's day at one connection.
pub(super) struct Usage<'a> {
    pub(super) account: &'a str,
    pub(super) connection: &'a str,
    pub(super) cells: Vec<Cell<'a>>,
    pub(super) flex: Delivery,
}

impl<'a> Usage<'a> {
    pub(super) fn new(account: &'a str, connection: &'a str, day: &Day) -> Self {
        let cell =
            |&ready| Cell { quality: if ready { Quality::NotHeld } else { Quality::Missing }, ..Cell::default() };
        Self { account, connection, cells: day.ready.iter().map(cell).collect(), flex: Delivery::default() }
    }
}

fn quality(readings: &v1::MeterDay, t: usize) -> Quality {
    Quality::try_from(at(&readings.quality, t)).unwrap_or_default()
}

impl Execution<'_> {
    pub(super) fn ready_intervals(&self, number: i32, connections: &[v1::Connection]) -> Result<Day, Fault> {
        let start = self.calendar.day_start(number);
        let ended = self.calendar.count(start, self.now());
        let mut ready: Vec<bool> = (0..self.calendar.intervals_in(number)).map(|t| t < ended).collect();
        if number >= self.head.estimated_before {
            // Readings tend to arrive in the order of their ids, so the last connections rule a day out soonest.
            for connection in connections.iter().rev().filter(|connection| !connection.holdings.is_empty()) {
                let qualities = self.reading_qualities(number, &connection.id)?;
                for (t, ready) in ready.iter_mut().enumerate().filter(|(t, ready)| **ready && at(&qualities, *t) == 0) {
                    *ready = holding(connection, self.calendar.after(start, t)).is_none();
                }
                if !ready.contains(&true) {
                    break;
                }
            }
        }
        Ok(Day { number, start, ready })
    }

    /// The usage of each holder of a connection, and of any account that has left a position there.
    pub(super) fn usages<'c>(
        &self,
        day: &Day,
        connection: &'c v1::Connection,
        plan: &'c v1::PlanDay,
    ) -> Result<Vec<Usage<'c>>, Fault> {
        let (readings, minutes) = (self.readings(day.number, &connection.id)?, self.charter.interval_minutes);
        let (mut usages, mut week_before) = (Vec::<Usage<'c>>::new(), None);
        let mut cell = |account: &'c str, t: usize, change: &dyn Fn(&mut Cell<'c>)| {
            if usages.iter().all(|usage| usage.account != account) {
                usages.push(Usage::new(account, &connection.id, day));
            }
            usages.iter_mut().filter(|usage| usage.account == account).for_each(|usage| change(&mut usage.cells[t]));
        };
        for t in (0..day.ready.len()).filter(|&t| day.ready[t]) {
            let position_of = |account: &str| -> i64 {
                plan.positions.iter().filter(|it| it.account == account).map(|it| at(&it.power_mw, t)).sum()
            };
            for account in plan.positions.iter().filter(|it| at(&it.power_mw, t) != 0).map(|it| it.account.as_str()) {
                cell(account, t, &|cell| cell.position_mwh = MilliWatts(position_of(account)).over(minutes).0);
            }
            let time = self.calendar.after(day.start, t);
            let Some(holder) = holding(connection, time) else { continue };
            let (quality, (import_wh, export_wh)) = match quality(&readings, t) {
                Quality::Missing => {
                    let planned =
                        if at(&plan.ordered, t) { position_of(&holder.account) } else { at(&plan.forecast_mw, t) };
                    let earlier = self.earlier_reading(day, connection, t, &mut week_before)?;
                    (Quality::Estimated, earlier.unwrap_or_else(|| as_reading(MilliWatts(planned), minutes)))
                }
                quality => (quality, (at(&readings.import_wh, t), at(&readings.export_wh, t))),
            };
            let holding = Some(holder);
            cell(&holder.account, t, &|cell| *cell = Cell { quality, import_wh, export_wh, holding, ..*cell });
        }
        usages.iter_mut().for_each(|usage| usage.flex = Delivery::measure(usage, plan, minutes));
        Ok(usages)
    }

    /// The meter's own value a week before, if the same account held the connection then.
    fn earlier_reading(
        &self,
        day: &Day,
        connection: &v1::Connection,
        t: usize,
        week_before: &mut Option<Vec<Option<(u32, u32)>>>,
    ) -> Result<Option<(u32, u32)>, Fault> {
        if week_before.is_none() {
            let mut values = Vec::with_capacity(day.ready.len());
            for span in self.calendar.spans(day.start - ESTIMATE_LAG, day.ready.len()) {
                let row = self.readings(span.day, &connection.id)?;
                let value = |t| (at(&row.quality, t) != 0).then(|| (at(&row.import_wh, t), at(&row.export_wh, t)));
                values.extend(span.in_day.map(value));
            }
            *week_before = Some(values);
        }
        let time = self.calendar.after(day.start, t);
        let [then, now] = [time - ESTIMATE_LAG, time].map(|time| holding(connection, time).map(|it| &it.account));
        Ok(week_before.as_ref().and_then(|values| values[t]).filter(|_| then == now))
    }
}

/// The import and export that a steady power would show.
fn as_reading(power: MilliWatts, minutes: u32) -> (u32, u32) {
    let energy = divide_rounded(power.over(minutes).0.into(), 1_000);
    let size = |energy: i128| energy.clamp(0, u32::MAX.into()) as u32;
    (size(energy), size(-energy))
}
