//! What members ask of an auction.

use crate::invalid::{at_most, name, ordered, require, series, within};
use crate::{
    Invalid, Location, MilliAmps, MilliVars, MilliWattHours, MilliWatts, Network, Price, PriceSlope, Ratio, Series,
    limits,
};

/// One device's or household's part in an auction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Order {
    /// Unique within the case.
    pub id: String,
    /// Where it connects; for a direct trade, where the buyer does.
    pub location: Location,
    /// What it asks.
    pub kind: OrderKind,
    /// Its reactive power, on AC.
    pub reactive: Reactive,
    /// The most current that the device carries in each of its conductors.
    pub current_limit: Option<MilliAmps>,
    /// Fixed power that loads the network but is not traded here: an earlier result, or a forecast.
    pub background: bool,
    /// The member behind it, by whom partners know it. Empty means its id.
    pub owner: String,
    /// Its pool in the `community` design.
    pub pool: String,
    /// Whom it would trade with in the `peer` design.
    pub preferences: Preferences,
}

/// The kinds of order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OrderKind {
    /// Power taken, or produced if negative, at any price.
    Fixed(Series<MilliWatts>),
    /// Power taken while it is worth its price.
    Buy(Bid),
    /// Power produced while it earns its price.
    Sell(Bid),
    /// A car that takes energy at any time while it is plugged in.
    Ev(Ev),
    /// A battery that buys low and sells high.
    Battery(Battery),
    /// A trade agreed between two members, which the network may curtail.
    Direct(DirectTrade),
}

impl Default for OrderKind {
    fn default() -> Self {
        Self::Fixed(Series::default())
    }
}

/// The terms of a buy or sell order. Its powers are sizes, never negative.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bid {
    /// Traded at any price.
    pub min: Series<MilliWatts>,
    /// The most to trade.
    pub max: Series<MilliWatts>,
    /// The limit price of the first kW.
    pub price: Series<Price>,
    /// How the limit price falls for a buyer, or rises for a seller, with each kW.
    pub slope: PriceSlope,
}

/// A charging session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ev {
    /// The charger's power.
    pub max: Series<MilliWatts>,
    /// The first interval plugged in.
    pub arrive: u32,
    /// The first interval no longer plugged in.
    pub depart: u32,
    /// The most that the battery takes.
    pub energy: MilliWattHours,
    /// The share of what is drawn that reaches the battery.
    pub efficiency: Ratio,
    /// The most to pay for a kWh drawn.
    pub price: Series<Price>,
}

impl Default for Ev {
    fn default() -> Self {
        let (max, price) = Default::default();
        Self { max, arrive: 0, depart: 0, energy: MilliWattHours::ZERO, efficiency: Ratio::ONE, price }
    }
}

/// A battery. States of charge are shares of its capacity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Battery {
    /// What it holds when full.
    pub capacity: MilliWattHours,
    /// The most that it draws.
    pub max_charge: MilliWatts,
    /// The most that it delivers.
    pub max_discharge: MilliWatts,
    /// Before its first interval.
    pub soc_start: Ratio,
    /// The least after any interval.
    pub soc_min: Ratio,
    /// The most after any interval.
    pub soc_max: Ratio,
    /// The least after its last interval.
    pub soc_end: Ratio,
    /// The share of what is drawn that is stored.
    pub charge_efficiency: Ratio,
    /// The share of what is released that is delivered.
    pub discharge_efficiency: Ratio,
    /// The share of what is stored that leaks away in an hour.
    pub self_discharge_per_hour: Ratio,
    /// The cost of each kWh delivered.
    pub wear_price: Price,
    /// Its first interval and the one after its last, if it is not offered for the whole case.
    pub window: Option<(u32, u32)>,
}

impl Default for Battery {
    fn default() -> Self {
        Self {
            capacity: MilliWattHours::ZERO,
            max_charge: MilliWatts::ZERO,
            max_discharge: MilliWatts::ZERO,
            soc_start: Ratio::ZERO,
            soc_min: Ratio::ZERO,
            soc_max: Ratio::ONE,
            soc_end: Ratio::ZERO,
            charge_efficiency: Ratio::ONE,
            discharge_efficiency: Ratio::ONE,
            self_discharge_per_hour: Ratio::ZERO,
            wear_price: Price::ZERO,
            window: None,
        }
    }
}

/// Power from a seller to the order's own location, at an agreed price.
///
/// Each side pays half the difference between their locational prices as a network charge, so the auction values
/// the trade at twice `max_charge` and curtails it only where carrying it costs more.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DirectTrade {
    /// Where the seller connects.
    pub seller: Location,
    /// The agreed power.
    pub max: Series<MilliWatts>,
    /// The agreed price of the energy.
    pub price: Series<Price>,
    /// The most that each side pays the network for a kWh.
    pub max_charge: Price,
}

/// How an order's reactive power is set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Reactive {
    /// None.
    #[default]
    Zero,
    /// It follows the active power, as `tan(acos(power_factor))` of it. A negative factor reverses its sign.
    PowerFactor(Ratio),
    /// The auction chooses it.
    Range {
        /// The least consumed.
        min: Series<MilliVars>,
        /// The most consumed.
        max: Series<MilliVars>,
    },
}

/// An order's wishes about its partners.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Preferences {
    /// The only owners that it trades with, beside the supplier. Empty means anyone.
    pub partners: Vec<String>,
    /// What it gives up, for each kWh, to trade with certain partners.
    pub premiums: Vec<Premium>,
    /// What others' premiums may know it by, such as `solar`.
    pub tags: Vec<String>,
    /// The share of its demand that stays with the supplier: 1 − Γ in Kim and Dvorkin (2020).
    pub supplier_share: Ratio,
}

/// A price on a preference.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Premium {
    /// An owner or a tag.
    pub partner: String,
    /// What a kWh with that partner is worth beyond the limit price.
    pub price: Price,
}

impl Order {
    /// The least and the most power that it may be dispatched in an interval, leaving stored energy aside.
    pub fn power_range(&self, interval: usize) -> (MilliWatts, MilliWatts) {
        let inside = |start: u32, end: u32| (start as usize..end as usize).contains(&interval);
        match &self.kind {
            OrderKind::Fixed(power) => (power.at(interval), power.at(interval)),
            OrderKind::Buy(bid) => (bid.min.at(interval), bid.max.at(interval)),
            OrderKind::Sell(bid) => (-bid.max.at(interval), -bid.min.at(interval)),
            OrderKind::Direct(trade) => (MilliWatts::ZERO, trade.max.at(interval)),
            OrderKind::Ev(ev) if inside(ev.arrive, ev.depart) => (MilliWatts::ZERO, ev.max.at(interval)),
            OrderKind::Battery(battery) if battery.window.is_none_or(|(start, end)| inside(start, end)) => {
                (-battery.max_discharge, battery.max_charge)
            }
            OrderKind::Ev(_) | OrderKind::Battery(_) => (MilliWatts::ZERO, MilliWatts::ZERO),
        }
    }

    /// The most power, of either sign, that it may be dispatched in an interval.
    pub fn most_power(&self, interval: usize) -> MilliWatts {
        let (low, high) = self.power_range(interval);
        low.abs().max(high.abs())
    }

    /// The most reactive power, of either sign, that it may be dispatched in an interval.
    pub fn most_reactive(&self, interval: usize) -> MilliVars {
        match &self.reactive {
            Reactive::Zero => MilliVars::ZERO,
            Reactive::Range { min, max } => min.at(interval).abs().max(max.at(interval).abs()),
            Reactive::PowerFactor(factor) => {
                let cosine = i128::from(factor.abs().0).max(1);
                let sine = (i128::from(Ratio::ONE.0).pow(2) - cosine.pow(2)).max(0).isqrt();
                MilliVars((i128::from(self.most_power(interval).0) * sine / cosine) as i64)
            }
        }
    }

    /// How far from zero a price can lie at which it is just willing to trade. A direct trade counts with its charges.
    pub fn extreme_price(&self, intervals: u32) -> Price {
        let extreme = |price: &dyn Fn(usize) -> Price| (0..intervals as usize).map(price).max().unwrap_or_default();
        match &self.kind {
            OrderKind::Fixed(_) => Price::ZERO,
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => extreme(&|t| {
                let moved = i128::from(bid.slope.0) * i128::from(bid.max.at(t).0) / 1_000_000_000_000;
                Price((i128::from(bid.price.at(t).abs().0) + moved).min(i64::MAX.into()) as i64)
            }),
            OrderKind::Ev(ev) => extreme(&|t| ev.price.at(t).abs()),
            OrderKind::Battery(battery) => battery.wear_price,
            OrderKind::Direct(trade) => trade.max_charge + trade.max_charge,
        }
    }

    /// Checks the order for a case of `intervals` on `network`.
    pub fn check(&self, intervals: u32, network: Option<&Network>) -> Result<(), Invalid> {
        self.check_fields(intervals, network).map_err(|fault| fault.within(format_args!("order {:?}", self.id)))
    }

    fn check_fields(&self, intervals: u32, network: Option<&Network>) -> Result<(), Invalid> {
        name("id", &self.id)?;
        for (field, text) in [("bus", &self.location.bus), ("owner", &self.owner), ("pool", &self.pool)] {
            crate::check_text(field, text, limits::NAME_BYTES)?;
        }
        network.map_or(Ok(()), |network| network.check_location(&self.location))?;
        let size = |field, power| series(field, power, intervals, MilliWatts::ZERO, limits::POWER);
        let price = |price| series("price", price, intervals, -limits::PRICE, limits::PRICE);
        match &self.kind {
            OrderKind::Fixed(power) => series("kw", power, intervals, -limits::POWER, limits::POWER)?,
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                size("max_kw", &bid.max).and(size("min_kw", &bid.min)).and(price(&bid.price))?;
                ordered(["min_kw", "max_kw"], &bid.min, &bid.max)?;
                within("price_slope", bid.slope, PriceSlope::ZERO, limits::PRICE_SLOPE)?;
            }
            OrderKind::Ev(ev) => {
                size("max_kw", &ev.max).and(price(&ev.price))?;
                within("depart", ev.depart, 0, intervals).and(within("arrive", ev.arrive, 0, ev.depart))?;
                within("energy_kwh", ev.energy, MilliWattHours::ZERO, limits::ENERGY)?;
                efficiency("efficiency", ev.efficiency)?;
            }
            OrderKind::Battery(battery) => battery.check(intervals)?,
            OrderKind::Direct(trade) => {
                size("max_kw", &trade.max).and(price(&trade.price))?;
                within("max_charge", trade.max_charge, Price::ZERO, limits::PRICE)?;
                require(self.reactive == Reactive::Zero, "kind", "a direct trade carries no reactive power")?;
                let seller = network.map_or(Ok(()), |network| network.check_location(&trade.seller));
                seller.map_err(|fault| fault.within("seller"))?;
            }
        }
        require(!self.background || matches!(self.kind, OrderKind::Fixed(_)), "background", "needs kind fixed")?;
        if let Some(limit) = self.current_limit {
            within("limit_a", limit, MilliAmps(1), limits::CURRENT)?;
        }
        self.reactive.check(intervals).and(self.preferences.check())
    }
}

pub(crate) fn efficiency(field: &str, value: Ratio) -> Result<(), Invalid> {
    within(field, value, Ratio(10_000_000), Ratio::ONE)
}

impl Battery {
    fn check(&self, intervals: u32) -> Result<(), Invalid> {
        within("capacity_kwh", self.capacity, MilliWattHours::ZERO, limits::ENERGY)?;
        within("max_charge_kw", self.max_charge, MilliWatts::ZERO, limits::POWER)?;
        within("max_discharge_kw", self.max_discharge, MilliWatts::ZERO, limits::POWER)?;
        within("soc_max", self.soc_max, Ratio::ZERO, Ratio::ONE)?;
        within("soc_min", self.soc_min, Ratio::ZERO, self.soc_max)?;
        within("soc_start", self.soc_start, Ratio::ZERO, Ratio::ONE)?;
        within("soc_end", self.soc_end, Ratio::ZERO, self.soc_max)?;
        efficiency("charge_efficiency", self.charge_efficiency)?;
        efficiency("discharge_efficiency", self.discharge_efficiency)?;
        within("self_discharge_per_hour", self.self_discharge_per_hour, Ratio::ZERO, Ratio::ONE)?;
        within("wear_price", self.wear_price, Price::ZERO, limits::PRICE)?;
        let (start, end) = self.window.unwrap_or((0, intervals));
        within("depart", end, 1, intervals)?;
        within("arrive", start, 0, end - 1)
    }
}

impl Reactive {
    fn check(&self, intervals: u32) -> Result<(), Invalid> {
        match self {
            Self::Zero => Ok(()),
            Self::PowerFactor(factor) => within("power_factor", factor.abs(), Ratio(10_000_000), Ratio::ONE),
            Self::Range { min, max } => {
                let most = MilliVars(limits::POWER.0);
                series("min_kvar", min, intervals, -most, most).and(series("max_kvar", max, intervals, -most, most))?;
                ordered(["min_kvar", "max_kvar"], min, max)
            }
        }
    }
}

impl Preferences {
    fn check(&self) -> Result<(), Invalid> {
        for (field, names) in [("partners", &self.partners), ("tags", &self.tags)] {
            at_most(field, names.len(), limits::PREFERENCES)?;
            names.iter().try_for_each(|text| name(field, text))?;
        }
        at_most("premiums", self.premiums.len(), limits::PREFERENCES)?;
        for premium in &self.premiums {
            name("premiums", &premium.partner).and(within("premiums", premium.price, Price::ZERO, limits::PRICE))?;
        }
        within("supplier_share", self.supplier_share, Ratio::ZERO, Ratio::ONE)
    }
}
