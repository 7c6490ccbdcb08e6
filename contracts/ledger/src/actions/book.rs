//! The life of the book's entries: quotas on the way in; cancellation and expiry on the way out.

use std::ops::Range;

use gridtally_proto::v1::{self, EntryStatus, record};

use crate::error::{Ruling, ensure, refusal};
use crate::lists::holds_throughout;
use crate::{Execution, Fault, View, keys, limits};

impl View<'_> {
    pub(crate) fn times(&self, start: i64, intervals: u32) -> Range<i64> {
        start..self.calendar.after(start, intervals as usize)
    }

    pub(crate) fn offer_times(&self, entry: &v1::BookFlex) -> Range<i64> {
        entry.offer.as_ref().map_or(0..0, |offer| self.times(offer.start, offer.intervals))
    }

    pub(crate) fn request_times(&self, entry: &v1::BookRequest) -> Range<i64> {
        entry.request.as_ref().map_or(0..0, |request| self.times(request.start, request.intervals))
    }
}

impl Execution<'_> {
    /// Counts an entry against its account's hourly quota, which bounds how often one member makes the nodes solve.
    pub(super) fn count_order(&mut self, account: &str) -> Ruling {
        let (key, hour, most) = (keys::ACTIVITY.named(account), self.now() / 3_600, self.rules().orders_per_hour);
        let mut activity = self.row(&key)?;
        activity.orders_in_hour = if activity.hour == hour { activity.orders_in_hour + 1 } else { 1 };
        activity.hour = hour;
        ensure!(activity.orders_in_hour <= most, TooManyOrders, "an account makes at most {most} orders an hour; wait");
        self.put(key, &activity);
        Ok(())
    }

    pub(super) fn hold_open(&mut self, account: &str, id: u64) -> Ruling {
        let (key, most) = (keys::ACTIVITY.named(account), self.rules().open_orders_per_account as usize);
        let mut activity = self.row(&key)?;
        ensure!(activity.open.len() < most, TooManyOrders, "an account has at most {most} open orders; cancel one");
        activity.open.push(id);
        self.put(key, &activity);
        Ok(())
    }

    pub(super) fn release(&mut self, account: &str, id: u64) -> Result<(), Fault> {
        self.update(keys::ACTIVITY.named(account), |activity| activity.open.retain(|open| *open != id))
    }

    /// Takes a place in the book until `end`, and returns the entry's id.
    pub(super) fn enter_book(&mut self, end: i64) -> Ruling<u64> {
        let most = limits::BOOK_INTERVALS / (1_440 / self.charter.interval_minutes);
        ensure!(self.head.book_size < most, TooManyOrders, "the book is full at {most} entries; try again later");
        let head = &mut self.view.head;
        head.book_size += 1;
        head.next_expiry = if head.next_expiry == 0 { end } else { head.next_expiry.min(end) };
        Ok(self.next_id())
    }

    fn leave_book(&mut self) {
        let head = &mut self.view.head;
        head.book_size -= 1;
        if head.book_size == 0 {
            head.next_expiry = 0;
        }
    }

    pub(super) fn record_order(&mut self, order: v1::BookOrder) {
        let (account, seller) = (order.account.clone(), order.seller.clone());
        self.record_for([&account, &seller], record::Kind::Order(order));
    }

    pub(crate) fn close_order(&mut self, order: v1::BookOrder, status: EntryStatus) -> Result<(), Fault> {
        self.delete(keys::ORDERS.numbered(order.id));
        self.leave_book();
        self.release(&order.account, order.id)?;
        if !order.seller.is_empty() {
            self.release(&order.seller, order.id)?;
        }
        self.record_order(v1::BookOrder { status: status.into(), ..order });
        Ok(())
    }

    fn close_offer(&mut self, offer: v1::BookFlex, status: EntryStatus) -> Result<(), Fault> {
        self.delete(keys::FLEX_OFFERS.numbered(offer.id));
        self.leave_book();
        self.release(&offer.account, offer.id)?;
        self.record_for([&offer.account.clone()], record::Kind::Flex(v1::BookFlex { status: status.into(), ..offer }));
        Ok(())
    }

    pub(crate) fn close_request(&mut self, id: u64) {
        self.delete(keys::FLEX_REQUESTS.numbered(id));
        self.leave_book();
    }

    pub(super) fn cancel(&mut self, member: &v1::Account, id: u64) -> Ruling {
        let own = |owners: &[&String]| {
            ensure!(owners.contains(&&member.id), NotYours, "entry {id} is not {}'s", member.id);
            Ruling::Ok(())
        };
        if let Some(order) = self.get(&keys::ORDERS.numbered(id))? {
            own(&[&order.account, &order.seller])?;
            let agreed = !order.seller.is_empty() && order.status() == EntryStatus::Open;
            ensure!(!agreed, Firm, "trade {id} is signed by both sides; propose the opposite trade to undo it");
            Ok(self.close_order(order, EntryStatus::Cancelled)?)
        } else if let Some(offer) = self.get(&keys::FLEX_OFFERS.numbered(id))? {
            own(&[&offer.account])?;
            ensure!(offer.status() != EntryStatus::Reserved, Firm, "the DSO has reserved offer {id}, and paid for it");
            Ok(self.close_offer(offer, EntryStatus::Cancelled)?)
        } else if let Some(standing) = self.get(&keys::STANDING_ORDERS.numbered(id))? {
            own(&[&standing.account])?;
            Ok(self.cancel_standing_order(standing)?)
        } else {
            Err(refusal!(NotFound, "entry {id} is not open: unknown, filled, expired or cancelled").into())
        }
    }

    /// Cancels the entries on a connection whose accounts will not hold it for as long as they run.
    pub(super) fn withdraw_strangers(&mut self, connection: &v1::Connection) -> Ruling {
        let open = self.first_open();
        let stranger = |account: &str, at: &str, run: &Range<i64>| {
            at == connection.id && !holds_throughout(connection, account, run.start.max(open), run.end)
        };
        for order in self.orders()? {
            let run = self.times(order.start, order.intervals);
            if stranger(&order.account, &order.connection, &run)
                || stranger(&order.seller, &order.seller_connection, &run)
            {
                self.close_order(order, EntryStatus::Cancelled)?;
            }
        }
        for entry in self.flex_offers()? {
            let run = self.offer_times(&entry);
            if entry.offer.as_ref().is_some_and(|offer| stranger(&entry.account, &offer.connection, &run)) {
                if entry.status() == EntryStatus::Reserved {
                    self.bill_standby(&entry, -1)?;
                }
                self.close_offer(entry, EntryStatus::Cancelled)?;
            }
        }
        Ok(())
    }

    /// Closes the entries whose last gate has passed.
    pub(crate) fn expire(&mut self) -> Result<(), Fault> {
        let open = self.first_open();
        if self.head.next_expiry == 0 || self.head.next_expiry > open {
            return Ok(());
        }
        let mut next = None::<i64>;
        let mut is_over = |end: i64| {
            next = next.into_iter().chain((end > open).then_some(end)).min();
            end <= open
        };
        for order in self.orders()? {
            if is_over(self.times(order.start, order.intervals).end) {
                self.close_order(order, EntryStatus::Expired)?;
            }
        }
        for offer in self.flex_offers()? {
            if is_over(self.offer_times(&offer).end) {
                self.close_offer(offer, EntryStatus::Expired)?;
            }
        }
        for request in self.flex_requests()? {
            if is_over(self.request_times(&request).end) {
                self.close_request(request.id);
            }
        }
        self.view.head.next_expiry = next.unwrap_or(0);
        Ok(())
    }
}
