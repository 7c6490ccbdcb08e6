//! One account's market day.

use std::collections::BTreeMap;

use gridtally_ledger::limits::DAYS_AHEAD;
use gridtally_ledger::{Fault, View};
use gridtally_proto::v1::{self as pb, RecordKind, record};
use serde::Serialize;

use super::{MarketDay, at, kind_of, only};
use crate::api::{Api, ApiError, Reader};

/// No entry of the book spans more, so it is closed by then.
const LONGEST_ENTRY_DAYS: i64 = 3;

#[derive(Default)]
pub(crate) struct MemberDay {
    pub(crate) state: pb::AccountState,
    pub(crate) intervals: Vec<Interval>,
    /// Those that span any of the day, as they last stood.
    pub(crate) orders: Vec<pb::BookOrder>,
    pub(crate) flex: Vec<pb::BookFlex>,
    pub(crate) fills: Vec<pb::Fill>,
    pub(crate) activations: Vec<pb::FlexActivated>,
    /// What the meters have settled on the dates that the day lies in, for each connection.
    pub(crate) settled: Vec<(i32, pb::Totals)>,
}

/// The sums over the account's connections.
#[derive(Default, Serialize)]
pub(crate) struct Interval {
    start: i64,
    traded_mw: i64,
    /// Drawn less fed in; absent until a reading comes.
    metered_wh: Option<i64>,
    provisional: bool,
}

impl Api {
    pub(crate) fn member_day(&self, reader: &Reader, account: String, day: Option<i32>) -> Result<MemberDay, ApiError> {
        let state = self.account(reader, pb::GetAccountRequest { account: account.clone() })?;
        let id = if account.is_empty() { &reader.account.id } else { &account };
        let (day, mut member) = (self.market_day(day)?, MemberDay { state, ..Default::default() });
        member.intervals = day.starts().map(|start| Interval { start, ..Default::default() }).collect();
        self.view(|view| member.add_meters(view, &day, id))?;
        self.add_entries(reader, &day, id, &mut member)?;
        self.each_result(reader, &day, id, |_, result| match result {
            record::Kind::Fill(it) if day.overlaps(it.start, it.power_mw.len()) => member.fills.push(it),
            record::Kind::FlexActivated(it) if day.overlaps(it.start, it.power_mw.len()) => member.activations.push(it),
            _ => {}
        })?;
        Ok(member)
    }

    fn add_entries(&self, reader: &Reader, day: &MarketDay, id: &str, member: &mut MemberDay) -> Result<(), ApiError> {
        let (mut orders, mut flex) = (BTreeMap::new(), BTreeMap::new());
        let filter = pb::RecordFilter { account: id.into(), ..day.around(DAYS_AHEAD + 1, LONGEST_ENTRY_DAYS) };
        self.each_record(reader, only(&[RecordKind::Order, RecordKind::Flex], filter), |event| match kind_of(event) {
            Some(record::Kind::Order(order)) => drop(orders.insert(order.id, order)),
            Some(record::Kind::Flex(offer)) => drop(flex.insert(offer.id, offer)),
            _ => {}
        })?;
        // What an open entry has traded so far is in the state alone.
        orders.extend(member.state.orders.iter().map(|order| (order.id, order.clone())));
        flex.extend(member.state.flex.iter().map(|offer| (offer.id, offer.clone())));
        let spans_it = |offer: &pb::OfferFlex| day.overlaps(offer.start, offer.intervals as usize);
        member.orders =
            orders.into_values().filter(|order| day.overlaps(order.start, order.intervals as usize)).collect();
        member.flex = flex.into_values().filter(|entry| entry.offer.as_ref().is_some_and(spans_it)).collect();
        Ok(())
    }
}

impl MemberDay {
    fn add_meters(&mut self, view: &View, day: &MarketDay, id: &str) -> Result<(), Fault> {
        for part in day.parts() {
            for connection in &self.state.connections {
                let (plan, readings) =
                    (view.plan(part.date, &connection.id)?, view.readings(part.date, &connection.id)?);
                for &(t, place) in &part.places {
                    let interval = &mut self.intervals[place];
                    let own = plan.positions.iter().filter(|position| position.account == id);
                    interval.traded_mw += own.map(|position| at(&position.power_mw, t)).sum::<i64>();
                    let holding = connection.holdings.iter().rfind(|holding| holding.from <= interval.start);
                    let quality = at(&readings.quality, t);
                    if quality != pb::Quality::Missing as i32 && holding.is_some_and(|holding| holding.account == id) {
                        let net_wh = i64::from(at(&readings.import_wh, t)) - i64::from(at(&readings.export_wh, t));
                        *interval.metered_wh.get_or_insert(0) += net_wh;
                        interval.provisional |= quality == pb::Quality::Provisional as i32;
                    }
                }
            }
            let own = view.settled_day(part.date)?.shares.into_iter().filter(|share| share.account == id);
            self.settled.extend(own.filter_map(|share| Some((part.date, share.totals?))));
        }
        Ok(())
    }
}
