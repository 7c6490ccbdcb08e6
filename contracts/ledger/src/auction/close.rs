//! Taking in an outcome: the book, the positions and the Flex duties.

use std::ops::Range;

use gridtally_model::{Activation, Case, LimitKind, OrderKind, Outcome, Status, Terminal};
use gridtally_proto::v1::{self, EntryStatus, record};

use super::case::Placement;
use super::overlap;
use super::rest::{can_trade, remainder};
use super::summary::summary;
use crate::error::Ruling;
use crate::lists::{add, at, series_at, set};
use crate::{Execution, Fault, keys};

/// An auction with its result.
pub(super) struct Cleared<'a> {
    pub(super) number: u64,
    pub(super) horizon: Range<i64>,
    pub(super) case: &'a Case,
    pub(super) outcome: &'a Outcome,
    /// For each of the case's orders, its entry in the book. Background has none.
    pub(super) entries: Vec<Option<v1::BookOrder>>,
}

fn entry_id(id: &str) -> Result<u64, Fault> {
    id.parse().map_err(|_| gone(id))
}

fn gone(id: &str) -> Fault {
    Fault::Store(format!("the pending auction names entry {id}, which the book lacks"))
}

impl Execution<'_> {
    /// Posts the outcome of the pending auction.
    pub(crate) fn close_auction(&mut self, outcome: Option<&Outcome>) -> Result<(), Fault> {
        let ((auction, case), outcome) = match (self.pending_auction()?, outcome) {
            (None, None) => return Ok(()),
            (Some(pending), Some(outcome)) => (pending, outcome),
            (None, Some(_)) => return Err(Fault::Invalid("it carries an outcome, but no auction is pending".into())),
            (Some((auction, _)), None) => {
                return Err(Fault::Invalid(format!("it lacks the outcome of auction {}", auction.number)));
            }
        };
        let wrong = |why| Fault::Invalid(format!("the outcome of auction {} is wrong: {why}", auction.number));
        if outcome.version != auction.version {
            return Err(wrong(format!("its clearing version is {}, not {}", outcome.version, auction.version)));
        }
        outcome.check_bounds(&case).map_err(|invalid| wrong(invalid.to_string()))?;
        self.delete(keys::PENDING_AUCTION.only());
        let entry = |id: &str| self.get(&keys::ORDERS.numbered(entry_id(id)?))?.ok_or_else(|| gone(id));
        let entries = case.orders.iter().map(|order| (!order.background).then(|| entry(&order.id)).transpose());
        let (entries, horizon) = (entries.collect::<Result<_, _>>()?, self.times(auction.start, auction.intervals));
        let cleared = Cleared { number: auction.number, horizon, case: &case, outcome, entries };
        // An auction never fails a block: money beyond what the books can hold counts as no answer.
        if outcome.status == Status::GaveUp || self.attempt(|block| block.take_result(&auction, &cleared))?.is_err() {
            self.give_up(auction, &cleared.entries.into_iter().flatten().collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// Ends an auction with no trade. Its new orders close, so that one which no solver can take spoils no other auction.
    pub(super) fn give_up(&mut self, auction: v1::Auction, orders: &[v1::BookOrder]) -> Result<(), Fault> {
        let horizon = self.times(auction.start, auction.intervals);
        self.publish(record::Kind::AuctionCleared(v1::AuctionCleared { auction: Some(auction), ..Default::default() }));
        for order in orders {
            if !overlap(&self.fresh_times(order), &horizon).is_empty() {
                self.close_order(order.clone(), EntryStatus::Failed)?;
            }
        }
        Ok(())
    }

    fn take_result(&mut self, auction: &v1::Auction, cleared: &Cleared<'_>) -> Ruling {
        self.publish(record::Kind::AuctionCleared(summary(auction, cleared)));
        self.post_trades(cleared)?;
        for (at, entry) in cleared.entries.iter().enumerate() {
            if let Some(entry) = entry {
                self.fill_order(cleared, at, entry.clone())?;
            }
        }
        cleared.outcome.activations.iter().try_for_each(|activation| self.activate(cleared, activation))?;
        Ok(self.reduce_requests(cleared)?)
    }

    fn fill_order(&mut self, cleared: &Cleared<'_>, at: usize, mut entry: v1::BookOrder) -> Result<(), Fault> {
        let (order, dispatch) = (&cleared.case.orders[at], &cleared.outcome.dispatch[at]);
        let placement = Placement::new(&self.calendar, &self.times(entry.start, entry.intervals), &cleared.horizon);
        let mut sides = vec![(&entry.account, &entry.connection, order.location.terminal, 1)];
        if let OrderKind::Direct(trade) = &order.kind {
            sides.push((&entry.seller, &entry.seller_connection, trade.seller.terminal, -1));
        }
        let start = self.calendar.after(cleared.horizon.start, placement.in_case.start);
        for (account, connection, terminal, sign) in sides {
            for span in self.calendar.spans(start, placement.in_case.len()) {
                self.update(keys::PLAN_DAYS.dated(span.day, connection), |plan| {
                    span.in_day.clone().for_each(|t| set(&mut plan.ordered, span.day_len, t, true));
                    let position = position(plan, account, terminal);
                    for (t, k) in span.places() {
                        let k = placement.in_case.start + k;
                        add(&mut position.power_mw, span.day_len, t, sign * dispatch.power[k].0);
                        add(&mut position.reactive_mvar, span.day_len, t, crate::lists::at(&dispatch.reactive, k).0);
                    }
                })?;
            }
        }
        let intervals = entry.intervals as usize;
        for (t, k) in placement.in_entry().zip(placement.in_case.clone()) {
            add(&mut entry.filled_mw, intervals, t, dispatch.power[k].0);
        }
        entry.auctioned = entry.auctioned.max(placement.in_entry().end as u32);
        let rest = remainder(&entry, self.charter.interval_minutes)?;
        if entry.auctioned == entry.intervals && !can_trade(&rest, 0..intervals) {
            return self.close_order(entry, EntryStatus::Done);
        }
        self.put(keys::ORDERS.numbered(entry.id), &entry);
        Ok(())
    }

    fn activate(&mut self, cleared: &Cleared<'_>, activation: &Activation) -> Result<(), Fault> {
        let offer = &cleared.case.flex_offers[activation.offer as usize];
        let id = entry_id(&offer.id)?;
        let mut entry = self.get(&keys::FLEX_OFFERS.numbered(id))?.ok_or_else(|| gone(&offer.id))?;
        let v1::OfferFlex { connection, intervals, .. } = entry.offer.clone().unwrap_or_default();
        let placement = Placement::new(&self.calendar, &self.offer_times(&entry), &cleared.horizon);
        // After an outage the outcome may come too late for the provider to act on its first intervals.
        let in_time = |k: usize| self.calendar.after(cleared.horizon.start, k) >= self.now();
        let power_mw: Vec<i64> =
            placement.in_case.clone().map(|k| if in_time(k) { activation.power[k].0 } else { 0 }).collect();
        if power_mw.iter().all(|&power| power == 0) {
            return Ok(());
        }
        let price_micro: Vec<i64> = activation.price[placement.in_case.clone()].iter().map(|it| it.0).collect();
        placement
            .in_entry()
            .zip(&power_mw)
            .for_each(|(t, &power)| add(&mut entry.activated_mw, intervals as usize, t, power));
        self.put(keys::FLEX_OFFERS.numbered(id), &entry);

        let start = self.calendar.after(cleared.horizon.start, placement.in_case.start);
        let direction = v1::Direction::from(offer.direction).into();
        let blank = v1::FlexDuty {
            account: entry.account.clone(),
            terminal: v1::Terminal::from(offer.location.terminal).into(),
            direction,
            penalty_ppb: self.rules().flex_penalty_ppb,
            standby_price_micro: offer.standby_price.0,
            ..Default::default()
        };
        for span in self.calendar.spans(start, power_mw.len()) {
            self.update(keys::PLAN_DAYS.dated(span.day, &connection), |plan| {
                let mut duty = blank.clone();
                for (t, k) in span.places().filter(|&(_, k)| power_mw[k] != 0) {
                    set(&mut duty.power_mw, span.day_len, t, power_mw[k]);
                    set(&mut duty.price_micro, span.day_len, t, price_micro[k]);
                    set(&mut duty.forecast_mw, span.day_len, t, at(&plan.forecast_mw, t));
                    set(&mut duty.ordered, span.day_len, t, at(&plan.ordered, t));
                }
                plan.flex.extend((duty != blank).then_some(duty));
            })?;
        }
        let record = v1::FlexActivated {
            auction: cleared.number,
            offer: id,
            connection,
            direction,
            start,
            power_mw,
            price_micro,
        };
        self.record_for([&entry.account], record::Kind::FlexActivated(record));
        Ok(())
    }

    /// Leaves of each request what the outcome says is not met.
    fn reduce_requests(&mut self, cleared: &Cleared<'_>) -> Result<(), Fault> {
        for (at, asked) in cleared.case.flex_requests.iter().enumerate() {
            let id = entry_id(&asked.id)?;
            let mut entry = self.get(&keys::FLEX_REQUESTS.numbered(id))?.ok_or_else(|| gone(&asked.id))?;
            let placement = Placement::new(&self.calendar, &self.request_times(&entry), &cleared.horizon);
            let mut unmet = vec![0; cleared.case.intervals as usize];
            for violation in &cleared.outcome.violations {
                if (violation.limit.kind, violation.limit.element as usize) == (LimitKind::FlexRequest, at) {
                    unmet[violation.limit.interval as usize] = violation.excess_micro;
                }
            }
            let request = entry.request.get_or_insert_default();
            let mut power: Vec<i64> =
                (0..request.intervals as usize).map(|t| series_at(&request.power_mw, t)).collect();
            placement
                .in_entry()
                .zip(placement.in_case.clone())
                .for_each(|(t, k)| power[t] = unmet[k].clamp(0, power[t]));
            if power.iter().all(|&left| left == 0) {
                self.close_request(id);
            } else {
                request.power_mw = power;
                self.put(keys::FLEX_REQUESTS.numbered(id), &entry);
            }
        }
        Ok(())
    }
}

fn position<'a>(plan: &'a mut v1::PlanDay, account: &str, terminal: Terminal) -> &'a mut v1::Position {
    let terminal = v1::Terminal::from(terminal).into();
    let known = plan.positions.iter().position(|it| it.account == account && it.terminal == terminal);
    let at = known.unwrap_or_else(|| {
        plan.positions.push(v1::Position { account: account.into(), terminal, ..Default::default() });
        plan.positions.len() - 1
    });
    &mut plan.positions[at]
}
