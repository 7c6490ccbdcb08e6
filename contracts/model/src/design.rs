//! The market designs that a community chooses from.

use std::fmt;
use std::str::FromStr;

use crate::invalid::within;
use crate::{Invalid, MilliWattHours, Price, limits};

/// The rule by which an auction clears.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Design {
    /// The most welfare under the exact power flow, at locational prices.
    #[default]
    Nodal,
    /// Standard-size trades between partners, at the prices of a stable match.
    Peer,
    /// A pool for each community; prices ignore the network.
    Community,
    /// Energy trades at the wholesale price, and the DSO buys Flex where limits would break.
    Flex,
}

impl Design {
    /// Every design.
    pub const EACH: [Self; 4] = [Self::Nodal, Self::Peer, Self::Community, Self::Flex];

    /// The name in files and flags.
    pub fn name(self) -> &'static str {
        ["nodal", "peer", "community", "flex"][self as usize]
    }
}

impl fmt::Display for Design {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Design {
    type Err = Invalid;
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let known = Self::EACH.into_iter().find(|design| design.name().eq_ignore_ascii_case(text));
        known.ok_or_else(|| Invalid::new("design", format!("{text:?} is not one of nodal, peer, community, flex")))
    }
}

/// The step sizes of the `peer` design.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeerRules {
    /// The energy of one standard trade.
    pub trade_size: MilliWattHours,
    /// How far a refused trade's price rises at a time.
    pub price_step: Price,
    /// How far the charge on an infeasible match rises at a time.
    pub penalty_step: Price,
    /// The most rounds of network feedback before the match is curtailed.
    pub rounds: u32,
}

impl Default for PeerRules {
    /// Kim and Dvorkin's steps, with a trade small enough for a household's quarter hour.
    fn default() -> Self {
        Self { trade_size: MilliWattHours(10_000), price_step: Price(5_000), penalty_step: Price(1_000), rounds: 200 }
    }
}

impl PeerRules {
    /// Checks that each step is positive and in range.
    pub fn check(&self) -> Result<(), Invalid> {
        within("trade_kwh", self.trade_size, MilliWattHours(1_000), limits::ENERGY)
            .and(within("price_step", self.price_step, Price(1), limits::PRICE))
            .and(within("penalty_step", self.penalty_step, Price(1), limits::PRICE))
            .and(within("rounds", self.rounds, 1, limits::PEER_ROUNDS))
            .map_err(|fault| fault.within("peer"))
    }
}
