//! Offering, reserving and requesting Flex.

use std::ops::Range;

use gridtally_model::{FlexOffer, FlexRequest, MilliWatts};
use gridtally_proto::v1::{self, EntryStatus, LineKind, posting::Cause, record};

use super::inputs::{check_price, present};
use crate::auction::hull;
use crate::books::{DSO, Exact};
use crate::error::{Ruling, ensure, refusal};
use crate::lists::series_at;
use crate::{Execution, keys};

impl Execution<'_> {
    /// Has the block's auction look again at the need for Flex in a run.
    pub(super) fn review_flex(&mut self, run: Range<i64>) {
        self.due.flex = hull(self.due.flex.take(), run);
    }

    pub(super) fn offer_flex(&mut self, member: &v1::Account, offer: &v1::OfferFlex) -> Ruling<u64> {
        self.count_order(&member.id)?;
        let (run, terms) = (self.order_run(offer.start, offer.intervals)?, present("terms", &offer.terms)?);
        let checked = FlexOffer { id: "new".into(), ..gridtally_proto::flex_offer(terms)? };
        checked.check(offer.intervals, None)?;
        check_price("the price", terms.price_micro)?;
        check_price("the standby price", terms.standby_price_micro)?;
        let connection = self.own_connection(member, &offer.connection, &run, terms.terminal)?;
        self.check_swing(member, &connection, offer.start, offer.intervals, &checked)?;
        let id = self.enter_book(run.end)?;
        self.hold_open(&member.id, id)?;
        self.save_offer(v1::BookFlex {
            id,
            account: member.id.clone(),
            offer: Some(offer.clone()),
            ..Default::default()
        });
        Ok(id)
    }

    /// A connection's offers in one direction must fit, together, between its import and its export limit.
    fn check_swing(
        &self,
        member: &v1::Account,
        connection: &v1::Connection,
        start: i64,
        intervals: u32,
        new: &FlexOffer,
    ) -> Ruling {
        let mut sizes: Vec<MilliWatts> = (0..intervals as usize).map(|t| new.max.at(t)).collect();
        for id in self.row(&keys::ACTIVITY.named(&member.id))?.open {
            let other = self.get(&keys::FLEX_OFFERS.numbered(id))?.and_then(|entry| entry.offer);
            let Some(other) = other.filter(|other| other.connection == connection.id) else { continue };
            let Some(terms) = other.terms.filter(|terms| new.direction == terms.direction().into()) else { continue };
            let run = self.times(other.start, other.intervals);
            for (t, size) in sizes.iter_mut().enumerate() {
                let time = self.calendar.after(start, t);
                if run.contains(&time) {
                    *size += MilliWatts(series_at(&terms.max_mw, self.calendar.count(run.start, time)));
                }
            }
        }
        let swing = MilliWatts(connection.import_limit_mw + connection.export_limit_mw);
        ensure!(
            sizes.iter().chain(new.rebound.iter().flat_map(|it| it.max.values())).all(|&size| size <= swing),
            ConnectionLimit,
            "with its other offers, {} can swing by at most {swing} kW",
            connection.id
        );
        Ok(())
    }

    fn save_offer(&mut self, entry: v1::BookFlex) {
        self.put(keys::FLEX_OFFERS.numbered(entry.id), &entry);
        self.record_for([&entry.account.clone()], record::Kind::Flex(entry));
    }

    pub(super) fn reserve_flex(&mut self, ids: &[u64]) -> Ruling {
        ensure!(!ids.is_empty(), InvalidValue, "it names no offer");
        for &id in ids {
            let entry = self.get(&keys::FLEX_OFFERS.numbered(id))?;
            let entry = entry.ok_or_else(|| refusal!(NotFound, "no Flex offer {id} is open"))?;
            ensure!(entry.status() == EntryStatus::Open, Duplicate, "Flex offer {id} is reserved already");
            let run = self.offer_times(&entry);
            self.bill_standby(&entry, 1)?;
            self.save_offer(v1::BookFlex { status: EntryStatus::Reserved.into(), ..entry });
            self.review_flex(run);
        }
        Ok(())
    }

    /// Pays for standing by in the intervals in which an offer can still be used; with a `sign` of -1, takes that back.
    pub(super) fn bill_standby(&mut self, entry: &v1::BookFlex, sign: i64) -> Ruling {
        let run = self.offer_times(entry);
        let terms = entry.offer.as_ref().and_then(|offer| offer.terms.clone()).unwrap_or_default();
        let passed = self.calendar.count(run.start, self.first_open());
        for span in self.calendar.spans(run.start, self.calendar.count(run.start, run.end)) {
            let mut standby = Exact::default();
            for k in span.in_run.filter(|&k| k >= passed) {
                standby.add(sign * series_at(&terms.max_mw, k), terms.standby_price_micro);
            }
            let lines = vec![standby.of_power(LineKind::FlexStandby, DSO, self.charter.interval_minutes)?];
            let totals = v1::Totals { lines, ..Default::default() };
            self.bill(&entry.account, span.day, Cause::FlexReservation(entry.id), &totals)?;
        }
        Ok(())
    }

    pub(super) fn request_flex(&mut self, request: &v1::RequestFlex) -> Ruling<u64> {
        let run = self.order_run(request.start, request.intervals)?;
        let v1::RequestFlex { bus, direction, power_mw, .. } = request.clone();
        FlexRequest::try_from(&v1::CaseFlexRequest { id: "new".into(), bus, direction, power_mw })?
            .check(request.intervals, self.network()?.as_ref())?;
        let id = self.enter_book(run.end)?;
        let entry = v1::BookRequest { id, request: Some(request.clone()) };
        self.put(keys::FLEX_REQUESTS.numbered(id), &entry);
        self.publish(record::Kind::FlexRequest(entry));
        self.review_flex(run);
        Ok(id)
    }
}
