//! One interval's price ladder, and what each order would trade on each of its rungs.
//!
//! Prices here are *hub* prices: as at the supply bus. An order pays or earns the hub price plus its own offset, which
//! is what the network adds at its connection.

use gridtally_model::{Case, MilliWatts, Order, OrderKind, Price, PriceSlope, Ratio, divide_rounded};

/// The most steps between the supplier's two prices, and in one premium. It bounds the price adjustment.
const MOST_STEPS: i64 = 1_024;

/// The prices at which peers may trade: whole steps, counted from the supplier's export price.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ladder {
    pub export: Price,
    pub import: Price,
    pub step: Price,
    /// The power of one standard trade.
    pub unit: MilliWatts,
}

impl Ladder {
    pub(super) fn new(case: &Case, export: Price, import: Price) -> Self {
        let step = case.peer.price_step.max(Price(((import - export).0 + MOST_STEPS - 1) / MOST_STEPS));
        let unit = divide_rounded(i128::from(case.peer.trade_size.0) * 60, case.interval_minutes.into());
        Self { export, import, step, unit: MilliWatts(unit as i64) }
    }

    pub(super) fn price(&self, rung: i64) -> Price {
        self.export + Price(self.step.0 * rung)
    }

    /// The highest rung that is no dearer than `price`.
    pub(super) fn rung(&self, price: Price) -> i64 {
        (price - self.export).0.div_euclid(self.step.0)
    }

    /// The whole steps in a premium.
    pub(super) fn steps(&self, premium: Price) -> i64 {
        (premium.0 / self.step.0).min(MOST_STEPS)
    }

    /// A rung so far from the others, either way, that no premiums bridge the gap.
    pub(super) fn reach(&self) -> i64 {
        2 * self.rung(self.import) + 8 * MOST_STEPS
    }
}

/// An order as a buyer or a seller in one interval. Its powers are sizes, never negative.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trader {
    /// Its place in the case.
    pub order: usize,
    pub buys: bool,
    /// Traded at any price.
    pub least: MilliWatts,
    pub most: MilliWatts,
    /// The most that it takes from peers; the rest stays with the supplier.
    pub most_with_peers: MilliWatts,
    pub limit: Price,
    pub slope: PriceSlope,
    pub offset: Price,
    /// The hub price on which a battery's schedule was planned. It gives no peer a step more than that.
    pub reserve: Option<Price>,
}

impl Trader {
    /// The order's part in interval `t`, if it has one. Cars and batteries bring the power `scheduled` for them.
    /// `price` is its locational price when the hub's is `hub`.
    pub(super) fn new(
        case: &Case,
        at: usize,
        t: usize,
        scheduled: MilliWatts,
        hub: Price,
        price: Price,
    ) -> Option<Self> {
        let order: &Order = &case.orders[at];
        let firm = |power: MilliWatts| (power.0 > 0, power.abs(), power.abs(), Price::ZERO, PriceSlope::ZERO);
        let (buys, least, most, limit, slope) = match &order.kind {
            _ if order.background => return None,
            OrderKind::Direct(_) => return None,
            OrderKind::Fixed(power) => firm(power.at(t)),
            OrderKind::Battery(_) => firm(scheduled),
            OrderKind::Buy(bid) => (true, bid.min.at(t), bid.max.at(t), bid.price.at(t), bid.slope),
            OrderKind::Sell(bid) => (false, bid.min.at(t), bid.max.at(t), bid.price.at(t), bid.slope),
            OrderKind::Ev(ev) => (true, MilliWatts::ZERO, scheduled, ev.price.at(t), PriceSlope::ZERO),
        };
        let kept = if buys { order.preferences.supplier_share } else { Ratio::ZERO };
        let most_with_peers = most - most.times(kept);
        let reserve = matches!(order.kind, OrderKind::Battery(_)).then_some(hub);
        let trader = Self { order: at, buys, least, most, most_with_peers, limit, slope, offset: price - hub, reserve };
        (most.0 > 0).then_some(trader)
    }

    /// The same trader, bound to trade exactly `power`.
    pub(super) fn pinned(self, power: MilliWatts) -> Self {
        Self { least: power.abs(), most: power.abs(), ..self }
    }

    /// Power consumed, for a size of power.
    pub(super) fn signed(&self, size: MilliWatts) -> MilliWatts {
        if self.buys { size } else { -size }
    }

    /// The most power whose last kW is still worth the hub price `price`.
    pub(super) fn wanted(&self, price: Price) -> MilliWatts {
        let margin = if self.buys { self.limit - price - self.offset } else { price + self.offset - self.limit };
        if margin.0 < 0 {
            return self.least;
        }
        let worthwhile = (i128::from(margin.0) * i128::from(PriceSlope::ONE.0)).checked_div(self.slope.0.into());
        let worthwhile = worthwhile.map_or(self.most.0, |power| power.min(self.most.0.into()) as i64);
        MilliWatts(worthwhile).max(self.least)
    }

    /// What it would trade with the supplier alone.
    pub(super) fn wanted_from_supplier(&self, ladder: &Ladder) -> MilliWatts {
        self.wanted(if self.buys { ladder.import } else { ladder.export })
    }

    /// The standard trades that it chooses on a rung: Kim and Dvorkin (2020), equation 6a, with the supplier as the
    /// partner who is always there.
    pub(super) fn units(&self, ladder: &Ladder, rung: i64) -> i64 {
        let price = ladder.price(rung);
        let refused = if self.buys {
            price > ladder.import || self.reserve.is_some_and(|reserve| price >= reserve + ladder.step)
        } else {
            price < ladder.export || self.reserve.is_some_and(|reserve| price <= reserve - ladder.step)
        };
        if refused { 0 } else { self.wanted(price).min(self.most_with_peers).0 / ladder.unit.0 }
    }
}
