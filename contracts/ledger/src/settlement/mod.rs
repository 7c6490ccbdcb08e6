//! Settlement against meters.
//!
//! What a day owes is a pure function of its inputs: readings, positions, holders, prices and the tariff. Whenever one
//! of them changes, the day is worked out again and only the differences from what was posted before are posted. So
//! the balances never depend on the order in which the facts arrived.

mod flex;
mod lines;
mod sharing;
mod usage;

use std::collections::BTreeMap;
use std::ops::Range;

use gridtally_proto::v1::{self, posting::Cause, record};
use prost::Message;
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use self::lines::Rates;
pub(crate) use self::usage::ESTIMATE_LAG;
use self::usage::Usage;
use crate::books::{COMMUNITY, merge};
use crate::error::Ruling;
use crate::lists::{at, in_force, sparse};
use crate::{Execution, Fault, keys, limits};

/// Deadlines that one block passes; after a long pause the next blocks take the rest.
const DEADLINES_PER_BLOCK: usize = 64;

/// Fewer connections than this are not worth a thread of their own.
const CONNECTIONS_PER_THREAD: usize = 32;

/// A day being settled.
struct Day {
    number: i32,
    start: i64,
    /// Whether each interval can be settled: it has ended, and has all its readings or is past their deadline.
    ready: Vec<bool>,
}

impl Execution<'_> {
    /// Has the past part of a run settled again at the end of the block.
    pub(crate) fn unsettle(&mut self, run: Range<i64>) -> Result<(), Fault> {
        let intervals = self.calendar.count(run.start, run.end.min(self.now()));
        for span in self.calendar.spans(run.start, intervals) {
            let (key, new) = (keys::DIRTY_DAYS.dated(span.day, ""), span.in_day.start as u32..span.in_day.end as u32);
            let known = self.row(&key)?.window;
            let (start, end) = known.map_or((new.start, new.end), |it| (it.start.min(new.start), it.end.max(new.end)));
            if known != Some(v1::Window { start, end }) {
                self.put(key, &v1::DirtyDay { window: Some(v1::Window { start, end }) });
            }
        }
        Ok(())
    }

    /// Ends the wait for the next day's readings.
    pub(crate) fn pass_deadline(&mut self) -> Result<(), Fault> {
        self.view.head.estimated_before += 1;
        self.update(keys::DIRTY_DAYS.dated(self.head.estimated_before - 1, ""), |_| ())
    }

    /// Settles the days whose inputs have changed, oldest first, up to a block's share of work.
    pub(crate) fn settle(&mut self) -> Result<(), Fault> {
        for _ in 0..DEADLINES_PER_BLOCK {
            if self.now() >= self.reading_deadline(self.head.estimated_before) {
                self.pass_deadline()?;
            }
        }
        let dirty = self.range(&keys::DIRTY_DAYS.only(), &keys::DIRTY_DAYS.end())?;
        let connections = if dirty.is_empty() { Vec::new() } else { self.connections()? };
        let mut work = 0;
        for (key, dirty) in dirty {
            if work >= limits::SETTLED_PER_BLOCK {
                break;
            }
            let day = key.day_and_name().0;
            self.delete(key);
            // Sums beyond what the books can hold leave the day as it was, until a correction mends its inputs.
            work += self.attempt(|block| block.settle_day(day, dirty.window, &connections))?.unwrap_or_default();
            self.view.rows.forget_marks();
        }
        Ok(())
    }

    /// Returns how many connection-intervals it worked through.
    fn settle_day(&mut self, number: i32, dirty: Option<v1::Window>, connections: &[v1::Connection]) -> Ruling<usize> {
        let day = self.ready_intervals(number, connections)?;
        let key = keys::SETTLED_DAYS.dated(number, "");
        let before = self.row(&key)?;
        let dirty = dirty.map_or(0..0, |window| window.start as usize..window.end as usize);
        let is_changed = |t: &usize| day.ready[*t] != at(&before.settled, *t) || (day.ready[*t] && dirty.contains(t));
        let mut changed = (0..day.ready.len()).filter(is_changed);
        let Some(first) = changed.next() else { return Ok(0) };
        let changed = first..changed.next_back().unwrap_or(first) + 1;

        let tariff = in_force(&self.tariffs()?, number.into()).cloned().unwrap_or_default();
        let plans = connections.iter().map(|it| self.plan(number, &it.id)).collect::<Result<Vec<_>, _>>()?;
        let by_connection = connections.par_iter().zip(&plans).with_min_len(CONNECTIONS_PER_THREAD);
        let mut usages = Vec::new();
        for own in by_connection.map(|(connection, plan)| self.usages(&day, connection, plan)).collect::<Vec<_>>() {
            usages.extend(own?);
        }
        sharing::share(&mut usages, tariff.sharing_key(), day.ready.len());
        let rates = Rates::new(&self.calendar, &day, &tariff, self.supply_prices(number)?);

        let (runs, mut shares) = (before.runs + 1, Vec::new());
        let mut changes = BTreeMap::<&str, v1::Totals>::new();
        let mut known: BTreeMap<_, _> = before.shares.iter().map(|it| ((&*it.account, &*it.connection), it)).collect();
        let price = |usage: &Usage<'_>| {
            let whole = self.settled_record(&day, usage, 0..day.ready.len());
            (rates.totals(usage), Sha256::digest(whole.encode_to_vec())[..12].to_vec(), whole)
        };
        let priced: Vec<_> = usages.par_iter().with_min_len(CONNECTIONS_PER_THREAD).map(price).collect();
        for (usage, (totals, digest, whole)) in usages.iter().zip(priced) {
            let totals = totals?;
            merge(changes.entry(usage.account).or_default(), &totals, 1)?;
            let old = known.remove(&(usage.account, usage.connection));
            if old.is_none_or(|old| old.digest != digest) {
                let record = if old.is_some() { self.settled_record(&day, usage, changed.clone()) } else { whole };
                self.record_for([usage.account], record::Kind::Settled(record));
            }
            let (account, connection) = (usage.account.into(), usage.connection.into());
            shares.push(v1::SettledShare { account, connection, totals: Some(totals), digest });
        }
        for &(account, connection) in known.keys() {
            let nothing = self.settled_record(&day, &Usage::new(account, connection, &day), 0..day.ready.len());
            self.record_for([account], record::Kind::Settled(nothing));
        }
        for old in &before.shares {
            merge(changes.entry(&old.account).or_default(), &old.totals.clone().unwrap_or_default(), -1)?;
        }
        changes.iter().try_for_each(|(account, change)| self.bill(account, number, Cause::Settlement(runs), change))?;
        self.empty_pool(COMMUNITY, number, Cause::Settlement(runs))?;
        self.put(key, &v1::SettledDay { runs, settled: sparse(day.ready.iter().copied()), shares });
        Ok(connections.len() * day.ready.len())
    }

    fn settled_record(&self, day: &Day, usage: &Usage<'_>, run: Range<usize>) -> v1::Settled {
        let cells = &usage.cells[run.clone()];
        v1::Settled {
            connection: usage.connection.into(),
            day: day.number,
            start: self.calendar.after(day.start, run.start),
            quality: cells.iter().map(|cell| cell.quality.into()).collect(),
            import_wh: sparse(cells.iter().map(|cell| cell.import_wh)),
            export_wh: sparse(cells.iter().map(|cell| cell.export_wh)),
            position_mwh: sparse(cells.iter().map(|cell| cell.position_mwh)),
            shared_mwh: sparse(cells.iter().map(|cell| cell.shared_mwh)),
            flex_activated_mwh: sparse(run.clone().map(|t| usage.flex.activated_mwh(t))),
            flex_delivered_mwh: sparse(run.map(|t| usage.flex.delivered_mwh(t))),
        }
    }
}
