//! Meter readings and their corrections.

use std::ops::Range;

use gridtally_model::{MilliWattHours, MilliWatts};
use gridtally_proto::v1::{self, Quality, record};

use crate::calendar::show_day;
use crate::error::{Ruling, ensure, refusal};
use crate::lists::{at, holding, in_force, set, sparse};
use crate::settlement::ESTIMATE_LAG;
use crate::{Execution, keys, limits};

impl Execution<'_> {
    pub(super) fn submit_readings(&mut self, agent: &v1::Account, readings: &v1::SubmitReadings) -> Ruling {
        let (count, meter) = (readings.import_wh.len(), &readings.meter);
        let paired = readings.export_wh.is_empty() || readings.export_wh.len() == count;
        ensure!(paired, InvalidValue, "there must be as many export as import values, or none");
        let run = self.run(readings.start, count)?;
        self.check_reach(run.start)?;
        ensure!(run.end <= self.now(), TooEarly, "the interval up to {} has not ended", self.calendar.show(run.end));
        let sites = self.get(&keys::METERS.named(meter))?;
        let sites = sites.ok_or_else(|| refusal!(NotFound, "no meter {meter:.64?} is installed"))?.connections;
        let sites = sites.iter().map(|id| self.known_connection(id)).collect::<Ruling<Vec<_>>>()?;

        // Each part has one connection, agent and holder, so that its record shows nobody another's use.
        let mut start = run.start;
        while start < run.end {
            let mut installed = sites.iter().filter_map(|site| Some((site, in_force(&site.meters, start)?)));
            let (site, metering) = installed.find(|(_, metering)| metering.meter == *meter).ok_or_else(|| {
                refusal!(NotFound, "meter {meter} is on no connection at {}", self.calendar.show(start))
            })?;
            ensure!(metering.agent == agent.id, NotYours, "the agent of meter {meter} is {}", metering.agent);
            let changes = site.meters.iter().map(|it| it.from).chain(site.holdings.iter().map(|it| it.from));
            let end = changes.filter(|&from| from > start).fold(run.end, i64::min);
            self.store_readings(site, readings, start..end)?;
            start = end;
        }
        Ok(())
    }

    fn store_readings(&mut self, site: &v1::Connection, readings: &v1::SubmitReadings, part: Range<i64>) -> Ruling {
        let (first, count) =
            (self.calendar.count(readings.start, part.start), self.calendar.count(part.start, part.end));
        let size = MilliWatts(site.import_limit_mw.max(site.export_limit_mw) * limits::READING_OVER_LIMIT);
        let most = size.over(self.charter.interval_minutes);
        let quality = i32::from(if readings.provisional { Quality::Provisional } else { Quality::Measured });
        let (mut kept, mut corrected, mut changed) = (Vec::with_capacity(count), 0, None::<Range<usize>>);
        for span in self.calendar.spans(part.start, count) {
            let mut row = self.readings(span.day, &site.id)?;
            let changed_before = changed.clone();
            for (t, k) in span.places() {
                let new = (readings.import_wh[first + k], at(&readings.export_wh, first + k));
                let energy = MilliWattHours(i64::from(new.0.max(new.1)) * 1_000);
                let when = || self.calendar.show(self.calendar.after(part.start, k));
                let hint = "far more than the connection can carry; check the unit";
                ensure!(energy <= most, ConnectionLimit, "{energy} kWh at {} is {hint}", when());
                let (old, old_quality) = ((at(&row.import_wh, t), at(&row.export_wh, t)), at(&row.quality, t));
                let outranked = readings.provisional && old_quality == i32::from(Quality::Measured);
                kept.push(if outranked { old } else { new });
                if !outranked && (old, old_quality) != (new, quality) {
                    corrected += u32::from(old_quality != 0 && old != new);
                    changed = Some(changed.map_or(k, |run| run.start)..k + 1);
                    set(&mut row.quality, span.day_len, t, quality);
                    set(&mut row.import_wh, span.day_len, t, new.0);
                    set(&mut row.export_wh, span.day_len, t, new.1);
                }
            }
            if changed != changed_before {
                self.put(keys::METER_DAYS.dated(span.day, &site.id), &row);
            }
        }
        let Some(changed) = changed else { return Ok(()) };
        let run = self.calendar.after(part.start, changed.start)..self.calendar.after(part.start, changed.end);
        let readings = v1::SubmitReadings {
            meter: readings.meter.clone(),
            start: run.start,
            import_wh: kept[changed.clone()].iter().map(|values| values.0).collect(),
            export_wh: sparse(kept[changed].iter().map(|values| values.1)),
            provisional: readings.provisional,
        };
        let holder = holding(site, part.start).map_or("", |holding| &holding.account);
        let record = v1::Readings { connection: site.id.clone(), readings: Some(readings), corrected };
        self.record_for([holder], record::Kind::Readings(record));
        // Later estimates may have been copied from these intervals.
        let estimated_until = self.calendar.day_start(self.head.estimated_before);
        self.unsettle(run.start + ESTIMATE_LAG..(run.end + ESTIMATE_LAG).min(estimated_until))?;
        Ok(self.unsettle(run)?)
    }

    pub(super) fn estimate_missing(&mut self, before_day: i32) -> Ruling {
        let today = self.calendar.day_of(self.now());
        ensure!(before_day <= today, TooEarly, "only days before today, {}, can be estimated", show_day(today));
        while self.head.estimated_before < before_day {
            self.pass_deadline()?;
        }
        Ok(())
    }
}
