//! The bounds that every node enforces. They are part of the rules: changing one changes which blocks are valid.

use gridtally_model::{MicroMoney, MilliWatts, Price};

/// Bytes in a transaction that registers a network.
pub const NETWORK_TRANSACTION_BYTES: usize = 2 << 20;
/// Bytes in any other transaction.
pub const TRANSACTION_BYTES: usize = 64 << 10;
/// Bytes in a genesis.
pub const GENESIS_BYTES: usize = 3 << 20;
/// Bytes in the id of an account, connection or meter.
pub const ID_BYTES: usize = 64;
/// Bytes in a label, a name or a payment's reference.
pub const LABEL_BYTES: usize = 140;
/// Connections on one ledger.
pub const CONNECTIONS: u32 = 10_000;
/// Holdings, meters or VAT rates in one history; also tariffs, and standing prices.
pub const HISTORY: usize = 1_000;
/// Charges in a tariff, and time-of-use periods in a charge.
pub const CHARGES: usize = 32;
/// Validators, governors, and open motions.
pub const VOTERS: usize = 100;
/// Days for which a motion stays open.
pub const MOTION_DAYS: i64 = 30;
/// Hours that one order, Flex offer or Flex request spans.
pub const ORDER_HOURS: i64 = 50;
/// Days ahead that an order, forecast or limit may end.
pub const DAYS_AHEAD: i64 = 8;
/// Days ahead that a price, holding, meter or tariff may start.
pub const PLAN_DAYS_AHEAD: i64 = 400;
/// Intervals in one transaction of readings, prices, forecasts or limits.
pub const RUN_INTERVALS: usize = 3_000;
/// Open orders, offers and requests times the intervals in a day. It bounds the size of an outcome.
pub const BOOK_INTERVALS: u32 = 500_000;
/// Days in one billing period.
pub const PERIOD_DAYS: i32 = 732;
/// Connection-intervals that one block settles; the next blocks take the rest.
pub const SETTLED_PER_BLOCK: usize = 500_000;
/// How many times its connection's larger limit a reading may show, before it is taken for a slip of units.
pub const READING_OVER_LIMIT: i64 = 10;
/// A connection's power limit: 50 MW.
pub const CONNECTION_POWER: MilliWatts = MilliWatts(50_000_000_000);
/// A supplier's price, or a tariff's: 10,000 a kWh.
pub const PRICE: Price = Price(10_000_000_000);
/// A payment, fee or credit limit: 10,000 million.
pub const MONEY: MicroMoney = MicroMoney(10_000_000_000_000_000);
