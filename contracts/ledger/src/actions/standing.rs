//! Standing orders: a rule set once, and placed for each day as that day opens for trade.

use std::ops::Range;

use gridtally_model::OrderKind;
use gridtally_proto::v1::{self, EntryStatus, record};

use super::inputs::{check_label, present};
use super::orders::check_terms;
use crate::calendar::check_window;
use crate::error::{Ruling, ensure};
use crate::lists::holding;
use crate::{Execution, Fault, keys};

impl Execution<'_> {
    pub(super) fn place_standing_order(&mut self, member: &v1::Account, rule: &v1::PlaceStandingOrder) -> Ruling<u64> {
        self.count_order(&member.id)?;
        check_label("label", &rule.label)?;
        check_window(present("window", &rule.window)?)?;
        let terms = present("terms", &rule.terms)?;
        let has_window = match &terms.kind {
            Some(v1::order_terms::Kind::Ev(ev)) => ev.window.is_some(),
            Some(v1::order_terms::Kind::Battery(battery)) => battery.window.is_some(),
            _ => false,
        };
        ensure!(!has_window, InvalidValue, "a standing car or battery takes its window from the rule");
        let order = check_terms(terms, 1)?;
        ensure!(!matches!(order.kind, OrderKind::Direct(_)), InvalidValue, "a direct trade cannot be a standing order");
        self.check_price_cap(&order, 1)?;
        let connection = self.known_connection(&rule.connection)?;
        ensure!(self.will_hold(&connection, &member.id), NotYours, "{} does not hold {}", member.id, connection.id);
        self.check_terminal(&connection, terms.terminal)?;
        let id = self.next_id();
        self.hold_open(&member.id, id)?;
        let standing =
            v1::StandingOrder { id, account: member.id.clone(), rule: Some(rule.clone()), ..Default::default() };
        self.put(keys::STANDING_ORDERS.numbered(id), &standing);
        self.record_for([&member.id], record::Kind::StandingOrder(standing.clone()));
        // A rule that cannot be followed even today is refused, while its author is there to hear why.
        for order in self.occurrences(rule, i64::MIN..self.head.open_until) {
            if holding(&connection, order.start).is_some_and(|holding| holding.account == member.id) {
                self.enter_order(member, &order, id)?;
            }
        }
        Ok(id)
    }

    fn will_hold(&self, connection: &v1::Connection, account: &str) -> bool {
        let later = connection.holdings.iter().filter(|holding| holding.from > self.now());
        holding(connection, self.now()).into_iter().chain(later).any(|holding| holding.account == account)
    }

    /// The orders whose windows start within `starts`, cut to the gates that are still open.
    fn occurrences(&self, rule: &v1::PlaceStandingOrder, starts: Range<i64>) -> Vec<v1::PlaceOrder> {
        let (open, window) = (self.first_open(), rule.window.unwrap_or_default());
        (self.calendar.day_of(open) - 1..=self.calendar.day_of(starts.end))
            .filter_map(|day| self.calendar.occurrence(&window, day))
            .filter(|run| starts.contains(&run.start) && run.end > open.max(run.start))
            .map(|run| v1::PlaceOrder {
                connection: rule.connection.clone(),
                start: run.start.max(open),
                intervals: self.calendar.count(run.start.max(open), run.end) as u32,
                terms: rule.terms.clone(),
                label: rule.label.clone(),
            })
            .collect()
    }

    /// Places every standing order for the market days in `opened`, and records why wherever one cannot be.
    pub(crate) fn place_standing_orders(&mut self, opened: Range<i64>) -> Result<(), Fault> {
        for standing in self.standing_orders()? {
            let rule = standing.rule.clone().unwrap_or_default();
            let member = self.account(&standing.account)?.unwrap_or_default();
            let connection = self.connection(&rule.connection)?.unwrap_or_default();
            if !self.will_hold(&connection, &member.id) || !super::has_role(&member, v1::Role::Member) {
                self.cancel_standing_order(standing)?;
                continue;
            }
            for order in self.occurrences(&rule, opened.clone()) {
                if let Err(refusal) = self.attempt(|block| block.enter_order(&member, &order, standing.id))? {
                    let (skipped, skipped_start) = (refusal.code.into(), order.start);
                    let note = v1::StandingOrder { skipped, skipped_start, ..standing.clone() };
                    self.record_for([&member.id], record::Kind::StandingOrder(note));
                }
            }
        }
        Ok(())
    }

    /// Ends a rule, and withdraws what is left of the orders that it has placed.
    pub(super) fn cancel_standing_order(&mut self, standing: v1::StandingOrder) -> Result<(), Fault> {
        self.delete(keys::STANDING_ORDERS.numbered(standing.id));
        self.release(&standing.account, standing.id)?;
        for id in self.row(&keys::ACTIVITY.named(&standing.account))?.open {
            if let Some(order) = self.get(&keys::ORDERS.numbered(id))?.filter(|it| it.standing_order == standing.id) {
                self.close_order(order, EntryStatus::Cancelled)?;
            }
        }
        let ended = v1::StandingOrder { status: EntryStatus::Cancelled.into(), ..standing };
        self.record_for([&ended.account.clone()], record::Kind::StandingOrder(ended));
        Ok(())
    }
}
