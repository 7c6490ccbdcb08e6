//! What an auction decides, in integers that every node reproduces.
//!
//! A list "by interval" has one entry for each interval of the case. Those marked optional are empty when all zero.

use crate::{MicroMoney, MilliVars, MilliWatts, Price, Ratio, Terminal};

/// How an auction ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    /// Cleared by the design's rule, within every limit.
    Cleared,
    /// Cleared, but limits break; the violations say which.
    Violated,
    /// The solver found no answer. Nothing trades, and every list is empty.
    #[default]
    GaveUp,
}

/// An auction's result.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The clearing version that made it.
    pub version: u32,
    /// How it ended.
    pub status: Status,
    /// The orders' welfare, plus export income, minus import cost.
    pub welfare: MicroMoney,
    /// Power drawn from the wider grid, by interval, with activations in effect.
    pub supply: Vec<MilliWatts>,
    /// The price at the supply bus, or an island's reference bus, by interval.
    pub energy_price: Vec<Price>,
    /// The network's losses, by interval, with activations in effect.
    pub losses: Vec<MilliWatts>,
    /// What a power flow needs beside the dispatch to reproduce the network's state and prices.
    pub references: Vec<Reference>,
    /// One for each order, in the case's order.
    pub dispatch: Vec<Dispatch>,
    /// The dispatch of the orders that are not background, paired. Money follows these alone.
    pub trades: Vec<Trade>,
    /// The Flex offers that are used, in the case's order.
    pub activations: Vec<Activation>,
    /// The limits that move prices.
    pub binding: Vec<Binding>,
    /// The limits that break.
    pub violations: Vec<Violation>,
}

/// The supply bus, or one pole or phase of an island's reference bus; then each stretch of a bipolar conductor that no
/// line joins to that bus or to ground.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reference {
    /// Which: [`Terminal::All`] where one value stands for all, and [`Terminal::PoleToPole`] for a neutral.
    pub terminal: Terminal,
    /// Its voltage to ground per unit, by interval.
    pub voltage: Vec<Ratio>,
    /// Its price, by interval.
    pub price: Vec<Price>,
    /// Its price of a kvarh, by interval; optional.
    pub reactive_price: Vec<Price>,
}

/// What one order does and pays.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dispatch {
    /// Power consumed, by interval; for a direct trade, the power carried.
    pub power: Vec<MilliWatts>,
    /// Reactive power consumed, by interval; optional.
    pub reactive: Vec<MilliVars>,
    /// The cost of one more kWh at its connection, by interval.
    pub price: Vec<Price>,
    /// For a direct trade, the same at the seller's connection.
    pub seller_price: Vec<Price>,
    /// Why its price differs from the energy price.
    pub parts: PriceParts,
}

/// The parts of a locational price. What they leave of it is the price of energy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PriceParts {
    /// Marginal losses, by interval; optional.
    pub losses: Vec<Price>,
    /// Line and substation limits, by interval; optional.
    pub congestion: Vec<Price>,
    /// Voltage limits, by interval; optional.
    pub voltage: Vec<Price>,
    /// The limit that moves the price most, as 1 + its place in [`Outcome::binding`] or 0, by interval; optional.
    pub cause: Vec<u32>,
}

/// One side of a trade.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Party {
    /// The supplier; on an island, the DSO.
    #[default]
    Grid,
    /// An order, by its place in the case. A direct trade is both of its own parties.
    Order(u32),
}

/// Power from a seller to a buyer for one interval.
///
/// For each kWh the buyer pays `price + buyer_charge`, the seller gets `price − seller_charge`, and the DSO gets both
/// charges. [`Party::Grid`] pays no charge, and its price lies between the supplier's export and import prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trade {
    /// When.
    pub interval: u32,
    /// Who takes the power.
    pub buyer: Party,
    /// Who gives it.
    pub seller: Party,
    /// How much; always positive.
    pub power: MilliWatts,
    /// The price of the energy.
    pub price: Price,
    /// The buyer's network charge, which may be negative.
    pub buyer_charge: Price,
    /// The seller's network charge, which may be negative.
    pub seller_charge: Price,
}

/// The use of one Flex offer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Activation {
    /// The offer's place in the case.
    pub offer: u32,
    /// The change in consumption, by interval. A change against the offer's direction is its rebound.
    pub power: Vec<MilliWatts>,
    /// What a kWh in the offer's direction earns, by interval. The rebound earns nothing.
    pub price: Vec<Price>,
}

/// The kinds of limit, with the element that each belongs to and the unit of its excess.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LimitKind {
    /// The supply's import limit; kW.
    #[default]
    Import,
    /// The supply's export limit; kW.
    Export,
    /// A line's current limit; A.
    LineCurrent,
    /// A line's apparent-power limit at its `from` end; kVA.
    LinePowerFrom,
    /// A line's apparent-power limit at its `to` end; kVA.
    LinePowerTo,
    /// A bus's lowest voltage; per unit.
    VoltageLow,
    /// A bus's highest voltage; per unit.
    VoltageHigh,
    /// An order's current limit; A.
    DeviceCurrent,
    /// Fixed demand on an island that nothing can serve; kW.
    Shortage,
    /// Fixed production on an island that nothing can take; kW.
    Surplus,
    /// A battery order's state of charge; kWh.
    StateOfCharge,
    /// A Flex request that is not met; kW.
    FlexRequest,
    /// The part of an order's firm power that the network cannot carry at any voltage; kW.
    Undeliverable,
}

impl LimitKind {
    /// The unit of its excess.
    pub fn unit(self) -> &'static str {
        match self {
            Self::LineCurrent | Self::DeviceCurrent => "A",
            Self::LinePowerFrom | Self::LinePowerTo => "kVA",
            Self::VoltageLow | Self::VoltageHigh => "pu",
            Self::StateOfCharge => "kWh",
            Self::Import | Self::Export | Self::Shortage | Self::Surplus | Self::FlexRequest | Self::Undeliverable => {
                "kW"
            }
        }
    }
}

/// One limit in one interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Limit {
    /// When.
    pub interval: u32,
    /// What kind.
    pub kind: LimitKind,
    /// The place of the line or bus in the network, or of the order or request in the case; otherwise 0.
    pub element: u32,
    /// 0, 1 or 2 for `+`, `n`, `-` or `a`, `b`, `c`; 0 where there is one conductor.
    pub conductor: u8,
}

/// A limit with a shadow price.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Binding {
    /// Which.
    pub limit: Limit,
    /// The welfare that an hour gains for each unit by which the limit is eased, in billionths of the currency.
    pub shadow_price_nano: i64,
    /// A power of ten by which to multiply the shadow price; 0 unless it would not fit otherwise.
    pub exponent: u32,
}

/// A limit that breaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Violation {
    /// Which.
    pub limit: Limit,
    /// By how much, in millionths of the kind's unit.
    pub excess_micro: i64,
}

impl Limit {
    /// The limit in words, such as `lowest voltage at bus 34, phase a`.
    pub fn describe(&self, case: &crate::Case) -> String {
        use LimitKind as Kind;
        let at = self.element as usize;
        let network = case.network.as_ref();
        let line = || network.and_then(|network| network.lines.get(at)).map(|l| format!("{} to {}", l.from, l.to));
        let bus = || network.and_then(|network| network.buses().get(at).cloned());
        let order = || case.orders.get(at).map(|order| order.id.clone());
        let (words, element) = match self.kind {
            Kind::Import => return "import limit of the substation".into(),
            Kind::Export => return "export limit of the substation".into(),
            Kind::Shortage => return "demand that cannot be served".into(),
            Kind::Surplus => return "production that cannot be taken".into(),
            Kind::StateOfCharge => return format!("state of charge of {}", order().unwrap_or_default()),
            Kind::Undeliverable => return format!("power of {} that cannot be carried", order().unwrap_or_default()),
            Kind::FlexRequest => {
                return format!("Flex request {}", case.flex_requests.get(at).map_or("", |request| &request.id));
            }
            Kind::LineCurrent => ("current limit of line", line()),
            Kind::LinePowerFrom | Kind::LinePowerTo => ("power limit of line", line()),
            Kind::VoltageLow => ("lowest voltage at bus", bus()),
            Kind::VoltageHigh => ("highest voltage at bus", bus()),
            Kind::DeviceCurrent => ("current limit of", order()),
        };
        let conductors = match network.map(|network| network.kind) {
            Some(crate::NetworkKind::DcBipolar) => [", positive pole", ", neutral", ", negative pole"],
            Some(crate::NetworkKind::AcThreePhase) => [", phase a", ", phase b", ", phase c"],
            _ => [""; 3],
        };
        let conductor = conductors.get(usize::from(self.conductor)).unwrap_or(&"");
        format!("{words} {}{conductor}", element.unwrap_or_default())
    }
}
