//! The bounds on a case. They keep every sum and product inside its integer type, and every solve finite.

use crate::{MilliAmps, MilliVolts, MilliWattHours, MilliWatts, NanoOhms, Price, PriceSlope};

/// Intervals in one case: two days of minutes.
pub const INTERVALS: u32 = 2_880;
/// The length of an interval.
pub const INTERVAL_MINUTES: u32 = 1_440;
/// Orders and Flex offers in one case.
pub const ORDERS: usize = 50_000;
/// Orders times intervals in one case.
pub const ORDER_INTERVALS: usize = 10_000_000;
/// Lines in one network.
pub const LINES: usize = 50_000;
/// Bytes in an id or a bus name.
pub const NAME_BYTES: usize = 128;
/// Bytes in a title.
pub const TITLE_BYTES: usize = 1_000;
/// Partners, premiums or tags on one order.
pub const PREFERENCES: usize = 256;
/// Rounds of network feedback in the `peer` design.
pub const PEER_ROUNDS: u32 = 10_000;
/// Any power: 1 GW.
pub const POWER: MilliWatts = MilliWatts(1_000_000_000_000);
/// Any energy: 100 GWh.
pub const ENERGY: MilliWattHours = MilliWattHours(100_000_000_000_000);
/// Any price in an order or from the supplier: 100,000 a kWh, which leaves room for currencies with small units.
pub const PRICE: Price = Price(100_000_000_000);
/// Any price in an outcome.
pub const CLEARED_PRICE: Price = Price(10 * PRICE.0);
/// A price slope: 1,000,000 a kWh for each kW.
pub const PRICE_SLOPE: PriceSlope = PriceSlope(1_000_000_000_000_000_000);
/// A line's resistance or reactance: 1 MΩ.
pub const IMPEDANCE: NanoOhms = NanoOhms(1_000_000_000_000_000);
/// A nominal voltage: 1 MV.
pub const VOLTAGE: MilliVolts = MilliVolts(1_000_000_000);
/// A current limit: 1 MA.
pub const CURRENT: MilliAmps = MilliAmps(1_000_000_000);
