//! A market day at the substation.

use gridtally_ledger::{Fault, View};
use gridtally_proto::v1::{self as pb, RecordKind, record};
use serde::Serialize;

use super::{MarketDay, at, kind_of, only};
use crate::api::access::GRID;
use crate::api::{Api, ApiError, Reader};

pub(crate) struct Day {
    pub(crate) number: i32,
    pub(crate) is_island: bool,
    pub(crate) intervals: Vec<Interval>,
    /// What breaks in each interval's last auction, with the interval's start.
    pub(crate) violations: Vec<(i64, pb::NamedViolation)>,
    /// The auctions that found no answer.
    pub(crate) gave_up: Vec<u64>,
}

#[derive(Default, Serialize)]
pub(crate) struct Interval {
    start: i64,
    import_micro: i64,
    export_micro: i64,
    import_limit_mw: Option<i64>,
    export_limit_mw: Option<i64>,
    /// The last auction with a result for it, which the next three come from.
    auction: Option<u64>,
    local_micro: Option<i64>,
    supply_mw: Option<i64>,
    losses_mw: Option<i64>,
    /// From member to member, in all of its auctions.
    traded_mw: i64,
    /// Only for those who may read every meter.
    metered: Option<Metered>,
}

/// The sum of the readings that have come in.
#[derive(Default, Serialize)]
struct Metered {
    meters: u32,
    import_wh: u64,
    export_wh: u64,
}

impl Api {
    pub(crate) fn day(&self, reader: &Reader, asked: Option<i32>) -> Result<Day, ApiError> {
        let day = self.market_day(asked)?;
        let substation = self.substation_on(reader, &day)?;
        let mut intervals: Vec<_> = day.starts().map(|start| Interval { start, ..Default::default() }).collect();
        self.view(|view| add_supply(view, &day, substation.as_ref(), &mut intervals))?;
        if reader.has(GRID) {
            self.view(|view| add_readings(view, &day, &mut intervals))?;
        }
        let (mut violations, mut gave_up) = (Vec::<(i64, pb::NamedViolation)>::new(), Vec::new());
        for (_, cleared) in self.auctions_of(reader, &day)? {
            let auction = cleared.auction.clone().unwrap_or_default();
            if cleared.status() == pb::OutcomeStatus::GaveUp {
                gave_up.push(auction.number);
                continue;
            }
            for nth in 0..auction.intervals as usize {
                let Some(place) = day.place(auction.start, nth) else { continue };
                let interval = &mut intervals[place];
                interval.auction = Some(auction.number);
                interval.local_micro = Some(at(&cleared.energy_price_micro, nth));
                interval.supply_mw = Some(at(&cleared.supply_mw, nth));
                interval.losses_mw = Some(at(&cleared.losses_mw, nth));
                interval.traded_mw += at(&cleared.local_mw, nth);
            }
            let spanned = auction.start..day.time(auction.start, auction.intervals as usize);
            violations.retain(|(start, _)| !spanned.contains(start));
            violations.extend(cleared.violations.into_iter().filter_map(|named| {
                let nth = named.violation?.limit?.interval as usize;
                day.place(auction.start, nth).map(|_| (day.time(auction.start, nth), named))
            }));
        }
        violations.sort_by_key(|(start, _)| *start);
        Ok(Day { number: day.number, is_island: substation.is_none(), intervals, violations, gave_up })
    }

    /// The substation as it was registered by the day's end.
    fn substation_on(&self, reader: &Reader, day: &MarketDay) -> Result<Option<pb::Substation>, ApiError> {
        let until_then = only(&[RecordKind::Network], pb::RecordFilter { from_ms: 0, ..day.around(0, 0) });
        Ok(match self.one_record(reader, until_then, true)?.and_then(kind_of) {
            Some(record::Kind::Network(network)) => network.substation,
            _ => Some(pb::Substation::default()),
        })
    }
}

fn add_supply(
    view: &View,
    day: &MarketDay,
    substation: Option<&pb::Substation>,
    intervals: &mut [Interval],
) -> Result<(), Fault> {
    for part in day.parts() {
        let (prices, passing) = (view.supply_prices(part.date)?, view.supply_day(part.date)?);
        for (t, place) in part.places {
            let limit = |passing: &[i64], usual| Some(at(passing, t) - 1).filter(|limit| *limit >= 0).or(usual);
            let interval = &mut intervals[place];
            (interval.import_micro, interval.export_micro) = (prices[t].import.0, prices[t].export.0);
            interval.import_limit_mw = substation.and_then(|it| limit(&passing.import_limit_mw, it.import_limit_mw));
            interval.export_limit_mw = substation.and_then(|it| limit(&passing.export_limit_mw, it.export_limit_mw));
        }
    }
    Ok(())
}

fn add_readings(view: &View, day: &MarketDay, intervals: &mut [Interval]) -> Result<(), Fault> {
    let connections = view.connections()?;
    for part in day.parts() {
        for connection in &connections {
            let readings = view.readings(part.date, &connection.id)?;
            for &(t, place) in part.places.iter().filter(|(t, _)| at(&readings.quality, *t) != 0) {
                let sum = intervals[place].metered.get_or_insert_default();
                sum.meters += 1;
                sum.import_wh += u64::from(at(&readings.import_wh, t));
                sum.export_wh += u64::from(at(&readings.export_wh, t));
            }
        }
    }
    Ok(())
}
