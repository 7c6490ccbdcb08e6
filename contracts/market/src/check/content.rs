//! No order would rather have another quantity at its prices.
//!
//! Prices here are those before any cap, and include the shadow price of an order's own current limit.

use gridtally_model::{Dispatch, Ev, MilliVars, Order, OrderKind, Outcome, Reactive};

use super::{Fault, require};
use crate::physics::{Physics, SCARCITY};
use crate::storage::{SLACK_KWH, Storage};

/// The values that a kWh may have for what an order does to make sense.
#[derive(Clone, Copy)]
struct Worth {
    least: f64,
    most: f64,
}

impl Worth {
    const ANY: Self = Self { least: f64::NEG_INFINITY, most: f64::INFINITY };

    /// A quantity that could be less must be worth its price, and one that could be more no more than that.
    fn of(quantity: f64, [low, high]: [f64; 2], price: f64, tolerance: f64) -> Self {
        let dust = dust(high - low);
        Self {
            least: if quantity > low + dust { price - tolerance } else { f64::NEG_INFINITY },
            most: if quantity < high - dust { price + tolerance } else { f64::INFINITY },
        }
    }

    fn and(self, other: Self) -> Self {
        Self { least: self.least.max(other.least), most: self.most.min(other.most) }
    }

    fn times(self, factor: f64) -> Self {
        let [least, most] = [self.least, self.most].map(|edge| if factor == 0.0 { 0.0 } else { edge * factor });
        Self { least, most }
    }

    fn allows(self, value: f64) -> bool {
        self.least <= value && value <= self.most
    }

    fn is_possible(self) -> bool {
        self.least <= self.most
    }
}

/// How near a bound counts as on it, for a quantity with this range.
fn dust(range: f64) -> f64 {
    2e-4 + (1e-4 * range).min(0.02) + 1e-7 * range
}

struct Judge<'a> {
    physics: &'a Physics<'a>,
    order: &'a Order,
    dispatch: &'a Dispatch,
    channel: usize,
    meter: usize,
}

pub(super) fn order(physics: &Physics, outcome: &Outcome, at: usize) -> Result<(), Fault> {
    let (order, wiring) = (&physics.site.case.orders[at], physics.site.circuit.wiring[at]);
    let judge = Judge { physics, order, dispatch: &outcome.dispatch[at], channel: wiring.active, meter: wiring.meter };
    judge.reactive(wiring.reactive)?;
    match &order.kind {
        OrderKind::Fixed(_) => Ok(()),
        OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
            let slope = bid.slope.to_f64();
            judge.each_interval(2e-6 * slope, |t, kw| bid.price.at(t).to_f64() - slope * kw)
        }
        OrderKind::Direct(trade) => judge.each_interval(0.0, |_, _| 2.0 * trade.max_charge.to_f64()),
        OrderKind::Ev(ev) => judge.car(ev),
        OrderKind::Battery(battery) => judge.battery(&Storage::new(physics.site.case, battery)),
    }
}

impl Judge<'_> {
    fn price(&self, t: usize) -> (f64, f64) {
        let [price, local] = [self.channel, self.meter].map(|channel| self.physics.raw_price(channel, t));
        (price, self.physics.price_tolerance(t, price.abs().max(local.abs())))
    }

    fn worth(&self, t: usize, slack: f64) -> Worth {
        let ((low, high), (price, tolerance)) = (self.order.power_range(t), self.price(t));
        Worth::of(self.dispatch.power[t].to_f64(), [low.to_f64(), high.to_f64()], price, tolerance + slack)
    }

    fn require(&self, holds: bool, t: usize) -> Result<(), Fault> {
        let (power, price) = (self.dispatch.power[t], self.dispatch.price[t]);
        let place = format_args!("order {:?}, interval {t}", self.order.id);
        require(holds, place, format_args!("it would not choose {power} kW at a price of {price}"))
    }

    fn each_interval(&self, slack: f64, value: impl Fn(usize, f64) -> f64) -> Result<(), Fault> {
        let mut powers = self.dispatch.power.iter().enumerate();
        powers.try_for_each(|(t, kw)| self.require(self.worth(t, slack).allows(value(t, kw.to_f64())), t))
    }

    /// Some one value of room in the battery, zero unless it ends full, must explain every interval.
    fn car(&self, ev: &Ev) -> Result<(), Fault> {
        let hours = f64::from(self.physics.site.case.interval_minutes) / 60.0;
        let full = ev.energy.to_f64() / ev.efficiency.to_f64() / hours;
        let drawn: f64 = self.dispatch.power.iter().map(|kw| kw.to_f64()).sum();
        let mut room = Worth { least: 0.0, most: if drawn < full - dust(full) { 0.0 } else { f64::INFINITY } };
        (ev.arrive as usize..ev.depart as usize).try_for_each(|t| {
            let (worth, bid) = (self.worth(t, 0.0), ev.price.at(t).to_f64());
            room = room.and(Worth { least: bid - worth.most, most: bid - worth.least });
            self.require(room.is_possible(), t)
        })
    }

    /// Works back from the end, where stored energy is worthless. Its value may be higher before an interval that
    /// leaves the battery empty, and lower before one that leaves it full.
    fn battery(&self, storage: &Storage) -> Result<(), Fault> {
        let scarce = SCARCITY * self.physics.site.scales.top_price;
        let (broken, near) = (SLACK_KWH / storage.hours, SLACK_KWH / storage.hours + dust(storage.most));
        let levels: Vec<_> = storage.levels(|t| self.dispatch.power[t].to_f64()).collect();
        let mut value = Worth { least: 0.0, most: 0.0 };
        levels.into_iter().rev().try_for_each(|(t, level)| {
            value = value.times(storage.kept);
            let (above, below) = (level - storage.floor(t), storage.most - level);
            value.most = if above <= near { f64::INFINITY } else { value.most };
            value.least = if below <= near { f64::NEG_INFINITY } else { value.least };
            value.least = if above < -broken { value.least.max(scarce) } else { value.least };
            value.most = if below < -broken { value.most.min(-scarce) } else { value.most };
            value = value.and(self.stored_worth(storage, t));
            self.require(value.is_possible(), t)
        })
    }

    fn stored_worth(&self, storage: &Storage, t: usize) -> Worth {
        let (kw, (price, tolerance)) = (self.dispatch.power[t].to_f64(), self.price(t));
        let charging =
            Worth::of(kw, [0.0, storage.max_charge], price, tolerance).times(1.0 / storage.charge_efficiency);
        let earned = price - storage.wear_price;
        let discharging =
            Worth::of(kw, [-storage.max_discharge, 0.0], earned, tolerance).times(storage.discharge_efficiency);
        // Where it would pay to do both, the battery keeps to one direction and is judged within that.
        match kw {
            _ if kw > dust(storage.max_charge) => charging,
            _ if kw < -dust(storage.max_discharge) => discharging,
            _ if storage.burning_pays(price - tolerance) => Worth::ANY,
            _ => charging.and(discharging),
        }
    }

    /// Reactive power costs its order nothing, so it goes wherever the network values it.
    fn reactive(&self, channel: Option<usize>) -> Result<(), Fault> {
        let place = |t: usize| format!("order {:?}, interval {t}", self.order.id);
        let (Some(channel), Reactive::Range { min, max }) = (channel, &self.order.reactive) else {
            let place = format_args!("order {:?}", self.order.id);
            return require(self.dispatch.reactive.is_empty(), place, "has no reactive power of its own to dispatch");
        };
        for t in 0..self.dispatch.power.len() {
            let (kvar, low, high) =
                (self.dispatch.reactive.get(t).copied().unwrap_or(MilliVars::ZERO), min.at(t), max.at(t));
            let worth = Worth::of(
                kvar.to_f64(),
                [low.to_f64(), high.to_f64()],
                self.physics.raw_price(channel, t),
                self.price(t).1,
            );
            if kvar < low || kvar > high || !worth.allows(0.0) {
                return Err(Fault::new(place(t), format_args!("{kvar} kvar is not the best within its range")));
            }
        }
        Ok(())
    }
}
