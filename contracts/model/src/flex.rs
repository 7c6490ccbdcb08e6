//! Flex: an option, held by the DSO, to change power at a place.

use crate::invalid::{name, series, within};
use crate::order::efficiency;
use crate::{Invalid, Location, MilliWattHours, MilliWatts, Network, Price, Ratio, Series, limits};

/// Which way power changes, as the grid sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    /// More production or less consumption.
    #[default]
    Up,
    /// More consumption or less production.
    Down,
}

impl Direction {
    /// The sign of the change in consumption.
    pub fn sign(self) -> i64 {
        match self {
            Self::Up => -1,
            Self::Down => 1,
        }
    }
}

/// Flex that the DSO has reserved, and that an auction may activate.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlexOffer {
    /// Unique among the case's offers.
    pub id: String,
    /// Where it acts.
    pub location: Location,
    /// Which way it acts.
    pub direction: Direction,
    /// The size of the most change; zero outside its window.
    pub max: Series<MilliWatts>,
    /// The most energy that it has given, and not yet had back, at any time.
    pub energy: MilliWattHours,
    /// The least that it earns for each kWh activated.
    pub price: Price,
    /// What it earns for each kW and hour of standing by. No auction reads it; studies do.
    pub standby_price: Price,
    /// How a battery or car gets its energy back.
    pub rebound: Option<Rebound>,
}

/// The opposite change that restores a store's state of charge by the end of the case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rebound {
    /// The size of the most opposite change; zero where there may be none.
    pub max: Series<MilliWatts>,
    /// The round trip's efficiency: energy delivered over energy drawn.
    pub efficiency: Ratio,
}

/// The DSO's wish for a change of power, whether or not a limit would break.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlexRequest {
    /// Unique among the case's requests.
    pub id: String,
    /// Only offers at this bus, or fed through it, count. Empty means all.
    pub bus: String,
    /// Which way.
    pub direction: Direction,
    /// The size of the change.
    pub power: Series<MilliWatts>,
}

impl FlexOffer {
    /// Checks the offer for a case of `intervals` on `network`.
    pub fn check(&self, intervals: u32, network: Option<&Network>) -> Result<(), Invalid> {
        let fields = || {
            name("id", &self.id)?;
            network.map_or(Ok(()), |network| network.check_location(&self.location))?;
            series("max_kw", &self.max, intervals, MilliWatts::ZERO, limits::POWER)?;
            within("energy_kwh", self.energy, MilliWattHours::ZERO, limits::ENERGY)?;
            within("price", self.price, Price::ZERO, limits::PRICE)?;
            within("standby_price", self.standby_price, Price::ZERO, limits::PRICE)?;
            self.rebound.as_ref().map_or(Ok(()), |rebound| {
                series("rebound_kw", &rebound.max, intervals, MilliWatts::ZERO, limits::POWER)?;
                efficiency("efficiency", rebound.efficiency)
            })
        };
        fields().map_err(|fault| fault.within(format_args!("Flex offer {:?}", self.id)))
    }
}

impl FlexRequest {
    /// Checks the request for a case of `intervals` on `network`.
    pub fn check(&self, intervals: u32, network: Option<&Network>) -> Result<(), Invalid> {
        let fields = || {
            name("id", &self.id).and(crate::check_text("bus", &self.bus, limits::NAME_BYTES))?;
            if let Some(network) = network.filter(|_| !self.bus.is_empty()) {
                network.check_bus("bus", &self.bus)?;
            }
            series("kw", &self.power, intervals, MilliWatts::ZERO, limits::POWER)
        };
        fields().map_err(|fault| fault.within(format_args!("Flex request {:?}", self.id)))
    }
}
