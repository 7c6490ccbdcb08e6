//! A community's times, quantities and money, in words for people and as numbers for programs.

use std::fmt::Debug;

use gridtally_model::{MicroMoney, MilliWattHours, MilliWatts, Ratio, Terminal, divide_rounded};
use gridtally_proto::v1 as pb;

use crate::local::{LocalTime, clock};

#[derive(Clone, Debug)]
pub(crate) struct Locale {
    pub time: LocalTime,
    pub interval_minutes: u32,
    pub currency: String,
}

impl Locale {
    pub(crate) fn new(calendar: Option<pb::Calendar>, interval_minutes: u32, currency: &str) -> Self {
        let time = LocalTime::new(&calendar.unwrap_or_default(), interval_minutes);
        Self { time, interval_minutes: interval_minutes.max(1), currency: currency.into() }
    }

    pub(crate) fn of(genesis: &pb::Genesis) -> Self {
        Self::new(genesis.calendar.clone(), genesis.interval_minutes, &genesis.currency)
    }

    pub(crate) fn interval_seconds(&self) -> i64 {
        60 * i64::from(self.interval_minutes)
    }

    /// When the interval begins that comes `intervals` after `start`.
    pub(crate) fn after(&self, start: i64, intervals: usize) -> i64 {
        start + self.interval_seconds() * intervals as i64
    }

    pub(crate) fn span(&self, start: i64, intervals: u32) -> String {
        self.time.show_between(start, self.after(start, intervals as usize))
    }

    /// The energy of a power for each interval, in mWh.
    pub(crate) fn energy(&self, power_mw: impl IntoIterator<Item = i64>) -> i64 {
        divide_rounded(power_mw.into_iter().map(i128::from).sum::<i128>() * i128::from(self.interval_minutes), 60)
            as i64
    }

    /// What a power costs over one interval.
    pub(crate) fn cost(&self, power_mw: i64, price_micro: i64) -> i64 {
        MilliWatts(power_mw).over(self.interval_minutes).at(price_micro.into()).0
    }

    /// `12.50 EUR`
    pub(crate) fn money(&self, micro: i64) -> String {
        format!("{} {}", cents(micro), self.currency)
    }

    /// `0.30 EUR/kWh`
    pub(crate) fn price(&self, micro: i64) -> String {
        let exact = MicroMoney(micro).to_string();
        format!("{} {}/kWh", if micro % 10_000 == 0 { cents(micro) } else { exact }, self.currency)
    }
}

/// An entry of a series, or of a list that is empty when all zero.
pub(crate) fn at<T: Copy + Default>(series: &[T], interval: usize) -> T {
    series.get(if series.len() == 1 { 0 } else { interval }).copied().unwrap_or_default()
}

/// Millionths as a JSON number: kW from mW, kWh from mWh, or whole currency.
pub(crate) fn whole(millionths: i64) -> f64 {
    MicroMoney(millionths).to_f64()
}

pub(crate) fn wholes(millionths: &[i64]) -> Vec<f64> {
    millionths.iter().copied().map(whole).collect()
}

/// Millionths with a fixed number of decimals, for a column.
pub(crate) fn fixed(millionths: i64, decimals: usize) -> String {
    format!("{:.decimals$}", MicroMoney(millionths))
}

/// kWh for a column, in which a line with no energy stays empty.
pub(crate) fn kwh_cell(energy_mwh: i64) -> String {
    if energy_mwh == 0 { String::new() } else { fixed(energy_mwh, 3) }
}

pub(crate) fn cents(micro: i64) -> String {
    fixed(micro, 2)
}

fn to_thousandths(millionths: i64) -> i64 {
    divide_rounded(millionths.into(), 1_000) as i64 * 1_000
}

pub(crate) fn kw(power_mw: i64) -> String {
    format!("{} kW", MilliWatts(to_thousandths(power_mw)))
}

pub(crate) fn kwh(energy_mwh: i64) -> String {
    format!("{} kWh", MilliWattHours(to_thousandths(energy_mwh)))
}

pub(crate) fn percent(ppb: i64) -> String {
    format!("{}%", Ratio(ppb.saturating_mul(100)))
}

/// `1 order`, `2 orders`
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub(crate) fn terminal(terminal: pb::Terminal) -> &'static str {
    Terminal::from(terminal).name()
}

/// An enum's variant as programs know it: `GateClosed` is `gate_closed`.
pub(crate) fn snake(variant: impl Debug) -> String {
    let mut name = String::new();
    for c in format!("{variant:?}").chars() {
        if c.is_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(c.to_ascii_lowercase());
    }
    name
}

/// The same for people.
pub(crate) fn spaced(variant: impl Debug) -> String {
    snake(variant).replace('_', " ")
}

/// `mon,tue 18:00-07:00`, which can be typed back in.
pub(crate) fn daily(window: pb::DailyWindow) -> String {
    let names = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
    let days = match window.weekdays {
        0 | 0b111_1111 => "daily".to_owned(),
        0b001_1111 => "mon-fri".to_owned(),
        bits => (0..7).filter(|day| bits & (1 << day) != 0).map(|day| names[day]).collect::<Vec<_>>().join(","),
    };
    format!("{days} {}-{}", clock(window.from_minute), clock(window.to_minute))
}
