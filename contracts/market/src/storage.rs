//! A battery's energy from interval to interval.

use std::ops::Range;

use gridtally_model::{Battery, Case, Limit, LimitKind, MilliWatts, Violation};

/// How far rounding may carry a stored energy past its bound; half of what the ledger allows.
pub(crate) const SLACK_KWH: f64 = 5e-4;

/// A battery in floats. Energy is in kW times intervals, so that its value is a price per kWh.
#[derive(Clone, Debug)]
pub(crate) struct Storage {
    pub(crate) window: Range<usize>,
    pub(crate) hours: f64,
    pub(crate) max_charge: f64,
    pub(crate) max_discharge: f64,
    pub(crate) charge_efficiency: f64,
    pub(crate) discharge_efficiency: f64,
    /// The share of its energy that lasts an interval.
    pub(crate) kept: f64,
    pub(crate) wear_price: f64,
    pub(crate) start: f64,
    pub(crate) least: f64,
    pub(crate) most: f64,
    least_at_end: f64,
}

impl Storage {
    pub(crate) fn new(case: &Case, battery: &Battery) -> Self {
        let hours = f64::from(case.interval_minutes) / 60.0;
        let level = |share| battery.capacity.times(share).to_f64() / hours;
        let (first, end) = battery.window.unwrap_or((0, case.intervals));
        Self {
            window: first as usize..end as usize,
            hours,
            max_charge: battery.max_charge.to_f64(),
            max_discharge: battery.max_discharge.to_f64(),
            charge_efficiency: battery.charge_efficiency.to_f64(),
            discharge_efficiency: battery.discharge_efficiency.to_f64(),
            kept: (1.0 - battery.self_discharge_per_hour.to_f64() * hours).max(0.0),
            wear_price: battery.wear_price.to_f64(),
            start: level(battery.soc_start),
            least: level(battery.soc_min),
            most: level(battery.soc_max),
            least_at_end: level(battery.soc_min.max(battery.soc_end)),
        }
    }

    /// The least that it must hold after an interval.
    pub(crate) fn floor(&self, interval: usize) -> f64 {
        if interval + 1 == self.window.end { self.least_at_end } else { self.least }
    }

    /// What it holds after an interval in which it draws `kw`.
    pub(crate) fn after(&self, before: f64, kw: f64) -> f64 {
        self.kept * before + if kw > 0.0 { kw * self.charge_efficiency } else { kw / self.discharge_efficiency }
    }

    /// The power that takes it from one level to another.
    pub(crate) fn power_between(&self, before: f64, after: f64) -> f64 {
        let gain = after - self.kept * before;
        if gain > 0.0 { gain / self.charge_efficiency } else { gain * self.discharge_efficiency }
    }

    /// Each interval of its window, with what it holds afterwards.
    pub(crate) fn levels(&self, kw: impl Fn(usize) -> f64) -> impl Iterator<Item = (usize, f64)> {
        self.window.clone().scan(self.start, move |level, t| {
            *level = self.after(*level, kw(t));
            Some((t, *level))
        })
    }

    /// Whether charging and discharging at once would earn money at this price.
    pub(crate) fn burning_pays(&self, price: f64) -> bool {
        let both_ways = self.max_charge > 0.0 && self.max_discharge > 0.0;
        both_ways && price / self.charge_efficiency < (price - self.wear_price) * self.discharge_efficiency
    }

    /// The intervals after which the battery of order `at` is outside its bounds.
    pub(crate) fn violations(&self, at: usize, power: &[MilliWatts]) -> impl Iterator<Item = Violation> {
        self.levels(|t| power[t].to_f64()).filter_map(move |(t, level)| {
            let excess_kwh = (self.floor(t) - level).max(level - self.most) * self.hours;
            let limit = Limit { interval: t as u32, kind: LimitKind::StateOfCharge, element: at as u32, conductor: 0 };
            (excess_kwh > SLACK_KWH).then(|| Violation { limit, excess_micro: crate::micro(excess_kwh) })
        })
    }
}
