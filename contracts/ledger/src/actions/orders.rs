//! Placing orders, within the connection's power and the member's credit.

use gridtally_model::{MicroMoney, MilliVars, MilliWatts, Order, OrderKind, Price, Ratio, divide_rounded};
use gridtally_proto::v1::{self, EntryStatus};

use super::inputs::{check_label, present};
use crate::auction::remainder;
use crate::error::{Ruling, ensure};
use crate::lists::{at, holds_throughout};
use crate::{Execution, Fault, keys};

/// Checks what an order asks, apart from where and when.
pub(super) fn check_terms(terms: &v1::OrderTerms, intervals: u32) -> Ruling<Order> {
    let order = Order { id: "new".into(), ..gridtally_proto::order(terms, intervals)? };
    order.check(intervals, None).map_err(|invalid| {
        let field = invalid.place.trim_start_matches("order \"new\", ");
        gridtally_model::Invalid::new(field, &invalid.cause)
    })?;
    let window = match &order.kind {
        OrderKind::Ev(ev) => Some((ev.arrive, ev.depart)),
        OrderKind::Battery(battery) => battery.window,
        _ => None,
    };
    ensure!(
        window.is_none_or(|it| it == (0, intervals)),
        InvalidValue,
        "a car's or battery's window is its order's span"
    );
    Ok(order)
}

/// One member's side of an entry in the book.
struct Side<'a> {
    entry: &'a v1::BookOrder,
    rest: Order,
    sells: bool,
}

impl<'a> Side<'a> {
    fn of(entry: &'a v1::BookOrder, account: &str, minutes: u32) -> Result<Self, Fault> {
        Ok(Self { entry, rest: remainder(entry, minutes)?, sells: entry.seller == account })
    }

    fn connection(&self) -> &str {
        if self.sells { &self.entry.seller_connection } else { &self.entry.connection }
    }

    fn power_range(&self, t: usize) -> (MilliWatts, MilliWatts) {
        let (low, high) = self.rest.power_range(t);
        if self.sells { (-high, -low) } else { (low, high) }
    }

    /// The most that a kWh drawn, and a kWh delivered, can cost the member. Power at any price is taken at the supplier's.
    fn worst_prices(&self, t: usize, import: Price, export: Price) -> (Price, Price) {
        let (to_draw, to_deliver) = match &self.rest.kind {
            OrderKind::Buy(bid) if bid.min.at(t) > MilliWatts::ZERO => (bid.price.at(t).max(import), Price::ZERO),
            OrderKind::Sell(bid) if bid.min.at(t) > MilliWatts::ZERO => (Price::ZERO, -bid.price.at(t).min(export)),
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => (bid.price.at(t), -bid.price.at(t)),
            OrderKind::Ev(ev) => (ev.price.at(t), Price::ZERO),
            OrderKind::Direct(trade) => (trade.max_charge + trade.price.at(t), trade.max_charge - trade.price.at(t)),
            OrderKind::Fixed(_) | OrderKind::Battery(_) => (import, -export),
        };
        let premiums: Price = self.rest.preferences.premiums.iter().map(|premium| premium.price).sum();
        (to_draw + premiums, to_deliver + premiums)
    }

    /// The most energy that it can draw and keep, in milliwatt-hours. A battery's cycles pay for themselves.
    fn energy_cap(&self) -> Option<i128> {
        let drawn =
            |stored: i64, efficiency: Ratio| i128::from(stored) * i128::from(Ratio::ONE.0) / i128::from(efficiency.0);
        match &self.rest.kind {
            OrderKind::Ev(ev) => Some(drawn(ev.energy.0, ev.efficiency)),
            OrderKind::Battery(battery) => Some(drawn(battery.capacity.0, battery.charge_efficiency)),
            _ => None,
        }
    }
}

impl Execution<'_> {
    pub(super) fn place_order(&mut self, member: &v1::Account, order: &v1::PlaceOrder) -> Ruling<u64> {
        self.count_order(&member.id)?;
        self.enter_order(member, order, 0)
    }

    pub(super) fn enter_order(
        &mut self,
        member: &v1::Account,
        order: &v1::PlaceOrder,
        standing_order: u64,
    ) -> Ruling<u64> {
        let (run, terms) = (self.order_run(order.start, order.intervals)?, present("terms", &order.terms)?);
        check_label("label", &order.label)?;
        let is_direct = matches!(check_terms(terms, order.intervals)?.kind, OrderKind::Direct(_));
        ensure!(!is_direct, InvalidValue, "a direct trade needs both signatures; propose it instead");
        let entry = v1::BookOrder {
            id: self.enter_book(run.end)?,
            account: member.id.clone(),
            connection: order.connection.clone(),
            start: order.start,
            intervals: order.intervals,
            terms: Some(terms.clone()),
            label: order.label.clone(),
            status: EntryStatus::Open.into(),
            standing_order,
            ..Default::default()
        };
        self.commit_to(member, entry, terms.terminal)
    }

    /// A connection that `member` holds for a whole run, and on which it may use `terminal`.
    pub(super) fn own_connection(
        &mut self,
        member: &v1::Account,
        id: &str,
        run: &std::ops::Range<i64>,
        terminal: Option<i32>,
    ) -> Ruling<v1::Connection> {
        let connection = self.known_connection(id)?;
        let held = holds_throughout(&connection, &member.id, run.start, run.end);
        ensure!(held, NotYours, "{} does not hold connection {id} for all of that time", member.id);
        self.check_terminal(&connection, terminal)?;
        Ok(connection)
    }

    /// Binds `member` to its side of an entry, if its connection and credit can bear that beside all else it has open.
    pub(super) fn commit_to(
        &mut self,
        member: &v1::Account,
        entry: v1::BookOrder,
        terminal: Option<i32>,
    ) -> Ruling<u64> {
        let minutes = self.charter.interval_minutes;
        let (new, run) = (Side::of(&entry, &member.id, minutes)?, self.times(entry.start, entry.intervals));
        let connection = self.own_connection(member, new.connection(), &run, terminal)?;
        let mut others = Vec::new();
        for id in self.row(&keys::ACTIVITY.named(&member.id))?.open {
            others.extend(self.get(&keys::ORDERS.numbered(id))?);
        }
        let others = others.iter().map(|other| Side::of(other, &member.id, minutes)).collect::<Result<Vec<_>, _>>()?;
        self.hold_open(&member.id, entry.id)?;
        self.check_power(&connection, &new, &others)?;
        self.check_credit(member, &new, &others)?;
        self.check_price_cap(&new.rest, entry.intervals)?;
        let id = entry.id;
        self.due.orders |= entry.status() == EntryStatus::Open;
        self.put(keys::ORDERS.numbered(id), &entry);
        self.record_order(entry);
        Ok(id)
    }

    /// Where a limit is about to break, the most extreme order sets everybody's price.
    pub(super) fn check_price_cap(&self, order: &Order, intervals: u32) -> Ruling {
        let (price, cap) = (order.extreme_price(intervals), Price(self.rules().price_cap_micro));
        ensure!(
            price <= cap,
            InvalidValue,
            "its price reaches {price} {} a kWh, and the community's price cap is {cap}; the governors can raise that",
            self.charter.currency
        );
        Ok(())
    }

    fn check_power(&self, connection: &v1::Connection, new: &Side<'_>, others: &[Side<'_>]) -> Ruling {
        for span in self.calendar.spans(new.entry.start, new.entry.intervals as usize) {
            let plan = self.plan(span.day, &connection.id)?;
            for (t, k) in span.places() {
                let time = self.calendar.after(new.entry.start, k);
                let firm = MilliWatts(plan.positions.iter().map(|position| at(&position.power_mw, t)).sum());
                let (low, high) = new.power_range(k);
                let (mut least, mut most) = (firm + low, firm + high);
                let own_reactive = new.rest.most_reactive(k);
                let firm_reactive = plan.positions.iter().map(|position| at(&position.reactive_mvar, t)).sum();
                let mut reactive = MilliVars(firm_reactive).abs() + own_reactive;
                for other in others.iter().filter(|other| other.connection() == connection.id) {
                    if self.times(other.entry.start, other.entry.intervals).contains(&time) {
                        let k = self.calendar.count(other.entry.start, time);
                        let (low, high) = other.power_range(k);
                        (least, most) = (least + low.min(MilliWatts::ZERO), most + high.max(MilliWatts::ZERO));
                        reactive += other.rest.most_reactive(k);
                    }
                }
                let (import, export) = (connection.import_limit_mw, connection.export_limit_mw);
                let sides = [
                    ("draw", "kW", high.0, most.0, import),
                    ("feed in", "kW", -low.0, -least.0, export),
                    ("exchange", "kvar", own_reactive.0, reactive.0, import.max(export)),
                ];
                for (verb, unit, own, total, limit) in sides {
                    ensure!(
                        own <= 0 || total <= limit,
                        ConnectionLimit,
                        "with its other orders and trades, {} could {verb} {} {unit} at {}; its limit is {} {unit}",
                        connection.id,
                        MilliWatts(total),
                        self.calendar.show(time),
                        MilliWatts(limit)
                    );
                }
            }
        }
        Ok(())
    }

    fn check_credit(&self, member: &v1::Account, new: &Side<'_>, others: &[Side<'_>]) -> Ruling {
        let cost = self.worst_cost(new)?;
        if cost == 0 {
            return Ok(());
        }
        let held = others.iter().map(|other| self.worst_cost(other)).sum::<Result<i128, _>>()?;
        let left = i128::from(self.balance(&member.id)?.balance_micro) + i128::from(member.credit_limit_micro) - held;
        let shown = |amount: i128| MicroMoney(amount.clamp(0, i64::MAX.into()) as i64);
        let (cost_shown, left_shown, currency) = (shown(cost), shown(left), &self.charter.currency);
        ensure!(
            cost <= left,
            CreditLimit,
            "it could cost {cost_shown:.2} {currency}, and {left_shown:.2} {currency} of credit is left; \
             lower its price or size, cancel another order, or pay in"
        );
        Ok(())
    }

    /// The most that what is left of an entry can cost, in millionths.
    fn worst_cost(&self, side: &Side<'_>) -> Result<i128, Fault> {
        let v1::BookOrder { start, intervals, .. } = *side.entry;
        let prices = self.supply_prices_over(start, intervals as usize)?;
        let (mut cost, mut dearest) = (0i128, 0i128);
        for (t, prices) in prices.iter().enumerate().skip(self.calendar.count(start, self.first_open())) {
            let ((low, high), (to_draw, to_deliver)) =
                (side.power_range(t), side.worst_prices(t, prices.import, prices.export));
            let part = |power: MilliWatts, price: Price| i128::from(power.0.max(0)) * i128::from(price.0.max(0));
            cost += part(high, to_draw).max(part(-low, to_deliver));
            dearest = dearest.max(to_draw.0.into());
        }
        let cost = divide_rounded(cost * i128::from(self.charter.interval_minutes), 60);
        Ok(divide_rounded(side.energy_cap().map_or(cost, |energy| cost.min(energy * dearest)), 1_000_000))
    }
}
