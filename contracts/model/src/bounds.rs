//! The checks on an outcome that need no physics: shapes, bounds and sums.

use crate::invalid::{require, within};
use crate::{
    Activation, Battery, Case, Dispatch, Invalid, LimitKind, MilliWattHours, MilliWatts, Order, OrderKind, Outcome,
    Party, Price, Ratio, Status, Trade, divide_rounded, limits,
};

/// How far rounding each interval's power may carry a stored energy past its bound.
const ENERGY_SLACK: MilliWattHours = MilliWattHours(1_000);
/// The most that a whole case's orders can draw.
const TOTAL_POWER: MilliWatts = MilliWatts(limits::POWER.0 * limits::ORDERS as i64);

impl Outcome {
    /// Checks all that posting this outcome relies on: that it fits `case`, that each order and Flex offer stays
    /// within its own bounds, and that the trades add up to the dispatch.
    pub fn check_bounds(&self, case: &Case) -> Result<(), Invalid> {
        if self.status == Status::GaveUp {
            let empty = Self { version: self.version, ..Self::default() };
            return require(*self == empty, "status", "an auction that gave up holds no result");
        }
        let intervals = case.intervals as usize;
        let violated = self.status == Status::Violated;
        require(violated != self.violations.is_empty(), "status", "does not match the list of violations")?;
        by_interval("supply", &self.supply, intervals, TOTAL_POWER)?;
        by_interval("losses", &self.losses, intervals, TOTAL_POWER)?;
        by_interval("energy_price", &self.energy_price, intervals, limits::CLEARED_PRICE)?;
        let mut named = self.binding.iter().map(|it| it.limit).chain(self.violations.iter().map(|it| it.limit));
        require(named.all(|limit| limit.interval < case.intervals), "limits", "one lies outside the case")?;
        require(self.dispatch.len() == case.orders.len(), "dispatch", "needs one entry for each order")?;
        for (at, order) in case.orders.iter().enumerate() {
            self.check_dispatch(case, at).map_err(|fault| fault.within(format_args!("order {:?}", order.id)))?;
        }
        self.check_trades(case)?;
        let in_order = self.activations.is_sorted_by(|a, b| a.offer < b.offer);
        require(in_order, "activations", "are not in the order of their offers")?;
        self.activations.iter().try_for_each(|activation| check_activation(case, activation))
    }

    fn check_dispatch(&self, case: &Case, at: usize) -> Result<(), Invalid> {
        let (order, dispatch, intervals) = (&case.orders[at], &self.dispatch[at], case.intervals as usize);
        let Dispatch { power, reactive, price, seller_price, parts } = dispatch;
        by_interval("power", power, intervals, limits::POWER)?;
        by_interval("price", price, intervals, limits::CLEARED_PRICE)?;
        let far_end = if matches!(order.kind, OrderKind::Direct(_)) { intervals } else { 0 };
        by_interval("seller_price", seller_price, far_end, limits::CLEARED_PRICE)?;
        let optional = |len: usize| if len == 0 { 0 } else { intervals };
        by_interval("reactive", reactive, optional(reactive.len()), crate::MilliVars(100 * limits::POWER.0))?;
        for part in [&parts.losses, &parts.congestion, &parts.voltage] {
            by_interval("price parts", part, optional(part.len()), Price(1_000 * limits::CLEARED_PRICE.0))?;
        }
        let causes_known = parts.cause.iter().all(|&cause| cause as usize <= self.binding.len());
        require(causes_known && parts.cause.len() == optional(parts.cause.len()), "cause", "names no binding limit")?;
        for (t, &power) in power.iter().enumerate() {
            let (low, high) = order.power_range(t);
            within("power", power, low, high).map_err(|fault| fault.within(format_args!("interval {t}")))?;
        }
        let excused = || {
            let mut broken = self.violations.iter().map(|violation| violation.limit);
            broken.any(|limit| limit.kind == LimitKind::StateOfCharge && limit.element as usize == at)
        };
        match &order.kind {
            OrderKind::Ev(ev) => {
                let stored = power.iter().copied().sum::<MilliWatts>().over(case.interval_minutes).times(ev.efficiency);
                within("energy", stored, MilliWattHours::ZERO, ev.energy + ENERGY_SLACK)
            }
            OrderKind::Battery(battery) if !excused() => check_battery(battery, power, case.interval_minutes),
            _ => Ok(()),
        }
    }

    fn check_trades(&self, case: &Case) -> Result<(), Invalid> {
        let intervals = case.intervals as usize;
        let mut traded = vec![[0i128; 2]; case.orders.len() * intervals];
        for (k, trade) in self.trades.iter().enumerate() {
            check_trade(case, trade).map_err(|fault| fault.within(format_args!("trade {k}")))?;
            for (side, party) in [trade.buyer, trade.seller].into_iter().enumerate() {
                if let Party::Order(at) = party {
                    traded[at as usize * intervals + trade.interval as usize][side] += i128::from(trade.power.0);
                }
            }
        }
        for ((order, dispatch), traded) in case.orders.iter().zip(&self.dispatch).zip(traded.chunks(intervals)) {
            let due = |power: i128| match order.kind {
                _ if order.background => [0, 0],
                OrderKind::Direct(_) => [power, power],
                _ => [power.max(0), (-power).max(0)],
            };
            if let Some(t) = (0..intervals).find(|&t| traded[t] != due(dispatch.power[t].0.into())) {
                let place = format!("order {:?}, interval {t}", order.id);
                return Err(Invalid::new(place, "its trades do not add up to its dispatch"));
            }
        }
        Ok(())
    }
}

fn by_interval<T>(field: &str, values: &[T], count: usize, most: T) -> Result<(), Invalid>
where
    T: Copy + PartialOrd + std::fmt::Display + std::ops::Neg<Output = T>,
{
    require(values.len() == count, field, format_args!("has {} values, not {count}", values.len()))?;
    values.iter().try_for_each(|&value| within(field, value, -most, most))
}

fn check_battery(battery: &Battery, power: &[MilliWatts], minutes: u32) -> Result<(), Invalid> {
    // Nanowatt-hours, so that thousands of intervals add no error worth counting.
    const FINE: i128 = 1_000_000;
    let (one, minutes) = (i128::from(Ratio::ONE.0), i128::from(minutes));
    let level = |share: Ratio| battery.capacity.times(share);
    let (start, end) = battery.window.map_or((0, power.len()), |(start, end)| (start as usize, end as usize));
    let kept = (60 * one - i128::from(battery.self_discharge_per_hour.0) * minutes).max(0);
    let mut stored = i128::from(level(battery.soc_start).0) * FINE;
    for (t, power) in power.iter().enumerate().take(end).skip(start) {
        let drawn = i128::from(power.0) * FINE * minutes;
        let gain = if drawn > 0 {
            divide_rounded(drawn * i128::from(battery.charge_efficiency.0), 60 * one)
        } else {
            divide_rounded(drawn * one, 60 * i128::from(battery.discharge_efficiency.0))
        };
        stored = divide_rounded(stored * kept, 60 * one) + gain;
        let floor = if t + 1 == end { battery.soc_min.max(battery.soc_end) } else { battery.soc_min };
        let held = MilliWattHours(divide_rounded(stored, FINE) as i64);
        within("stored energy", held, level(floor) - ENERGY_SLACK, level(battery.soc_max) + ENERGY_SLACK)
            .map_err(|fault| fault.within(format_args!("interval {t}")))?;
    }
    Ok(())
}

fn check_trade(case: &Case, trade: &Trade) -> Result<(), Invalid> {
    within("interval", trade.interval, 0, case.intervals - 1)?;
    within("power", trade.power, MilliWatts(1), limits::POWER)?;
    within("price", trade.price, -limits::CLEARED_PRICE, limits::CLEARED_PRICE)?;
    let t = trade.interval as usize;
    let most_charge = Price(2 * limits::CLEARED_PRICE.0);
    for (party, charge) in [(trade.buyer, trade.buyer_charge), (trade.seller, trade.seller_charge)] {
        within("charge", charge, -most_charge, most_charge)?;
        match party {
            Party::Grid => {
                require(trade.buyer != trade.seller, "parties", "the grid trades with itself")?;
                require(charge == Price::ZERO, "charge", "the grid pays none")?;
                if let Some(supply) = &case.supply {
                    within("price", trade.price, supply.export_price.at(t), supply.import_price.at(t))?;
                }
            }
            Party::Order(at) => match case.orders.get(at as usize) {
                None => return Err(Invalid::new("parties", format!("there is no order {at}"))),
                Some(Order { kind: OrderKind::Direct(direct), .. }) => {
                    require(trade.buyer == trade.seller, "parties", "a direct trade has no third party")?;
                    require(trade.price == direct.price.at(t), "price", "is not the agreed one")?;
                }
                Some(_) => {}
            },
        }
    }
    Ok(())
}

fn check_activation(case: &Case, activation: &Activation) -> Result<(), Invalid> {
    let offer = case.flex_offers.get(activation.offer as usize);
    let offer = offer.ok_or_else(|| Invalid::new("activations", format!("there is no offer {}", activation.offer)))?;
    let fields = || {
        by_interval("power", &activation.power, case.intervals as usize, limits::POWER)?;
        by_interval("price", &activation.price, case.intervals as usize, limits::CLEARED_PRICE)?;
        let (mut given, mut returned) = (MilliWatts::ZERO, MilliWatts::ZERO);
        let mut owed = MilliWattHours::ZERO;
        for (t, (power, &price)) in activation.power.iter().zip(&activation.price).enumerate() {
            let along = MilliWatts(power.0 * offer.direction.sign());
            let most_back = offer.rebound.as_ref().map_or(MilliWatts::ZERO, |rebound| rebound.max.at(t));
            within("power", along, -most_back, offer.max.at(t))?;
            require(along <= MilliWatts::ZERO || price >= offer.price, "price", "is below the offer's")?;
            given += along.max(MilliWatts::ZERO);
            returned -= along.min(MilliWatts::ZERO);
            let [given, returned] = [given, returned].map(|power| power.over(case.interval_minutes));
            owed = match (&offer.rebound, offer.direction) {
                (None, _) => given,
                (Some(rebound), crate::Direction::Up) => given - returned.times(rebound.efficiency),
                (Some(rebound), crate::Direction::Down) => given.times(rebound.efficiency) - returned,
            };
            within("energy", owed.abs(), MilliWattHours::ZERO, offer.energy + ENERGY_SLACK)?;
        }
        require(offer.rebound.is_none() || owed.abs() <= ENERGY_SLACK, "rebound", "does not restore the energy")
    };
    fields().map_err(|fault: Invalid| fault.within(format_args!("Flex offer {:?}", offer.id)))
}
