//! Units, networks, orders and outcomes as validated integer types.
//!
//! Power is positive when consumed, and intervals count from 0 within a [`Case`]. The plain structs may gain fields
//! in later releases, so build them with `..Default::default()`.

mod bounds;
mod case;
mod design;
mod flex;
mod invalid;
pub mod limits;
mod network;
mod order;
mod outcome;
mod series;
mod units;

pub use case::{Case, CaseSpec, Supply};
pub use design::{Design, PeerRules};
pub use flex::{Direction, FlexOffer, FlexRequest, Rebound};
pub use invalid::{Invalid, check_text};
pub use network::{Conductors, Coordinates, Line, Location, Network, NetworkKind, NetworkSpec, Shunt, Terminal};
pub use order::{Battery, Bid, DirectTrade, Ev, Order, OrderKind, Preferences, Premium, Reactive};
pub use outcome::{
    Activation, Binding, Dispatch, Limit, LimitKind, Outcome, Party, PriceParts, Reference, Status, Trade, Violation,
};
pub use series::Series;
pub use units::{
    BadNumber, MicroMoney, MilliAmps, MilliVars, MilliVolts, MilliWattHours, MilliWatts, NanoOhms, Price, PriceSlope,
    Ratio, divide_rounded,
};
