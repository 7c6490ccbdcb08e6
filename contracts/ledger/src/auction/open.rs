//! When an auction is due, and which intervals it spans.

use std::ops::Range;

use gridtally_proto::v1::{self, EntryStatus, record};
use prost::Message;
use sha2::{Digest, Sha256};

use super::rest::is_linked;
use super::{hull, overlap};
use crate::{Execution, Fault, View, keys};

/// The entries that may take part in an auction.
pub(super) struct Book {
    pub(super) orders: Vec<v1::BookOrder>,
    pub(super) offers: Vec<v1::BookFlex>,
    pub(super) requests: Vec<v1::BookRequest>,
}

impl View<'_> {
    /// The start of the market day that holds `time`.
    pub(crate) fn market_day_start(&self, time: i64) -> i64 {
        let (day, minute) = (self.calendar.day_of(time), self.rules().market_day_start_minute);
        let today = self.calendar.time_at(day, minute);
        if today <= time { today } else { self.calendar.time_at(day - 1, minute) }
    }

    fn market_day_end(&self, time: i64) -> i64 {
        let (day, minute) = (self.calendar.day_of(time), self.rules().market_day_start_minute);
        let today = self.calendar.time_at(day, minute);
        if today > time { today } else { self.calendar.time_at(day + 1, minute) }
    }
}

impl Execution<'_> {
    /// Opens the auction that this block makes due, if any.
    pub(crate) fn open_auction(&mut self) -> Result<(), Fault> {
        let opened = self.pass_gates()?;
        if opened.is_none() && !self.due.orders && self.due.flex.is_none() {
            return Ok(());
        }
        let book = self.book()?;
        let Some(horizon) = self.horizon(&book, opened.clone()) else { return Ok(()) };
        let height = self.head.height;
        let version = self.charter.clearing_versions.iter().rfind(|it| it.from_height <= height);
        let mut auction = v1::Auction {
            number: self.head.last_auction + 1,
            day_ahead: opened.is_some(),
            start: horizon.start,
            intervals: self.calendar.count(horizon.start, horizon.end) as u32,
            version: version.map_or(0, |it| it.version),
            case_hash: Vec::new(),
        };
        self.view.head.last_auction = auction.number;
        // Only a book past the limits on a case makes none. No solver could take it, so it ends here.
        let Ok(case) = self.build_case(&book, &horizon)? else {
            return self.give_up(auction, &book.orders);
        };
        let case = v1::Case::from(&case);
        auction.case_hash = Sha256::digest(case.encode_to_vec()).to_vec();
        let pending =
            v1::PendingAuction { auction: Some(auction.clone()), case: Some(v1::Case { network: None, ..case }) };
        self.put(keys::PENDING_AUCTION.only(), &pending);
        self.publish(record::Kind::AuctionOpened(auction));
        Ok(())
    }

    /// Opens for trade every market day whose gate has passed, and returns their run.
    fn pass_gates(&mut self) -> Result<Option<Range<i64>>, Fault> {
        if self.now() < self.next_gate() {
            return Ok(None);
        }
        let lead = self.head.open_until - self.next_gate();
        let opened = self.head.open_until..self.market_day_end(self.now() + lead);
        self.view.head.open_until = opened.end;
        self.place_standing_orders(opened.clone())?;
        Ok(Some(opened))
    }

    fn book(&self) -> Result<Book, Fault> {
        let (mut orders, mut offers) = (self.orders()?, self.flex_offers()?);
        orders.retain(|order| {
            let waits = is_linked(order) && self.times(order.start, order.intervals).end > self.head.open_until;
            order.status() == EntryStatus::Open && !waits
        });
        offers.retain(|offer| offer.status() == EntryStatus::Reserved);
        Ok(Book { orders, offers, requests: self.flex_requests()? })
    }

    /// The intervals of an order that no auction has seen yet.
    pub(super) fn fresh_times(&self, order: &v1::BookOrder) -> Range<i64> {
        self.calendar.after(order.start, order.auctioned as usize)..self.times(order.start, order.intervals).end
    }

    /// The shortest run that covers all that is new, and the whole of each reserved offer that touches it.
    fn horizon(&self, book: &Book, opened: Option<Range<i64>>) -> Option<Range<i64>> {
        let tradable = self.first_open()..self.head.open_until;
        let offers: Vec<_> = book.offers.iter().map(|offer| overlap(&self.offer_times(offer), &tradable)).collect();
        let flex = offers.iter().cloned().chain(book.requests.iter().map(|request| self.request_times(request)));
        let reviewed = flex.filter_map(|run| Some(overlap(&run, self.due.flex.as_ref()?)));
        let fresh = book.orders.iter().map(|order| self.fresh_times(order));
        let mut horizon = fresh.chain(reviewed).chain(opened).map(|run| overlap(&run, &tradable)).fold(None, hull)?;
        loop {
            let touched = offers.iter().filter(|run| !overlap(run, &horizon).is_empty());
            let wider = touched.cloned().fold(Some(horizon.clone()), hull)?;
            if wider == horizon {
                return Some(horizon);
            }
            horizon = wider;
        }
    }
}
