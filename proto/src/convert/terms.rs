//! The terms of orders and Flex offers.

use gridtally_model::{
    Battery, Bid, DirectTrade, Ev, FlexOffer, Invalid, Location, Order, OrderKind, Preferences, Premium, Ratio,
    Reactive, Rebound, Terminal,
};

use super::{counts, number, present, series, variant};
use crate::v1::{self, order_terms};

fn or_whole(ppb: Option<i64>) -> Ratio {
    ppb.map_or(Ratio::ONE, Ratio)
}

fn location(terminal: Option<i32>) -> Result<Location, Invalid> {
    let terminal = variant::<v1::Terminal, _>("terminal", terminal.unwrap_or_default())?;
    Ok(Location { bus: String::new(), terminal })
}

fn terminal(location: &Location) -> Option<i32> {
    (location.terminal != Terminal::All).then(|| number::<v1::Terminal>(location.terminal))
}

/// The order that `terms` ask for over `intervals`, with no id or bus. [`Order::check`] has yet to check it.
pub fn order(terms: &v1::OrderTerms, intervals: u32) -> Result<Order, Invalid> {
    let kind = match present("kind", &terms.kind)? {
        order_terms::Kind::Fixed(fixed) => OrderKind::Fixed(series(&fixed.power_mw)),
        order_terms::Kind::Buy(bid) => OrderKind::Buy(bid.into()),
        order_terms::Kind::Sell(bid) => OrderKind::Sell(bid.into()),
        order_terms::Kind::Battery(battery) => OrderKind::Battery(battery.into()),
        order_terms::Kind::Ev(ev) => OrderKind::Ev(Ev {
            max: series(&ev.max_mw),
            arrive: ev.window.map_or(0, |window| window.start),
            depart: ev.window.map_or(intervals, |window| window.end),
            energy: ev.energy_mwh.into(),
            efficiency: or_whole(ev.efficiency_ppb),
            price: series(&ev.price_micro),
        }),
        order_terms::Kind::Direct(trade) => OrderKind::Direct(DirectTrade {
            seller: Location { bus: trade.seller_bus.clone(), ..location(Some(trade.seller_terminal))? },
            max: series(&trade.max_mw),
            price: series(&trade.price_micro),
            max_charge: trade.max_charge_micro.into(),
        }),
    };
    let reactive = match &terms.reactive {
        None => Reactive::Zero,
        Some(order_terms::Reactive::PowerFactorPpb(factor)) => Reactive::PowerFactor(Ratio(*factor)),
        Some(order_terms::Reactive::ReactiveRange(range)) => {
            Reactive::Range { min: series(&range.min_mvar), max: series(&range.max_mvar) }
        }
    };
    Ok(Order {
        location: location(terms.terminal)?,
        kind,
        reactive,
        current_limit: terms.limit_ma.map(Into::into),
        preferences: terms.preferences.as_ref().map(Into::into).unwrap_or_default(),
        ..Order::default()
    })
}

impl From<&Order> for v1::OrderTerms {
    fn from(order: &Order) -> Self {
        let kind = match &order.kind {
            OrderKind::Fixed(power) => order_terms::Kind::Fixed(v1::FixedPower { power_mw: counts(power.values()) }),
            OrderKind::Buy(bid) => order_terms::Kind::Buy(bid.into()),
            OrderKind::Sell(bid) => order_terms::Kind::Sell(bid.into()),
            OrderKind::Battery(battery) => order_terms::Kind::Battery(battery.into()),
            OrderKind::Ev(ev) => order_terms::Kind::Ev(v1::Ev {
                max_mw: counts(ev.max.values()),
                price_micro: counts(ev.price.values()),
                energy_mwh: ev.energy.0,
                efficiency_ppb: Some(ev.efficiency.0),
                window: Some(v1::Window { start: ev.arrive, end: ev.depart }),
            }),
            OrderKind::Direct(trade) => order_terms::Kind::Direct(v1::DirectTrade {
                max_mw: counts(trade.max.values()),
                price_micro: counts(trade.price.values()),
                max_charge_micro: trade.max_charge.0,
                seller_bus: trade.seller.bus.clone(),
                seller_terminal: number::<v1::Terminal>(trade.seller.terminal),
            }),
        };
        let reactive = match &order.reactive {
            Reactive::Zero => None,
            Reactive::PowerFactor(factor) => Some(order_terms::Reactive::PowerFactorPpb(factor.0)),
            Reactive::Range { min, max } => Some(order_terms::Reactive::ReactiveRange(v1::ReactiveRange {
                min_mvar: counts(min.values()),
                max_mvar: counts(max.values()),
            })),
        };
        Self {
            kind: Some(kind),
            reactive,
            terminal: terminal(&order.location),
            limit_ma: order.current_limit.map(Into::into),
            preferences: (order.preferences != Preferences::default()).then(|| (&order.preferences).into()),
        }
    }
}

impl From<&v1::Bid> for Bid {
    fn from(bid: &v1::Bid) -> Self {
        let (min, max) = (series(&bid.min_mw), series(&bid.max_mw));
        Self { min, max, price: series(&bid.price_micro), slope: bid.slope_pico.into() }
    }
}

impl From<&Bid> for v1::Bid {
    fn from(bid: &Bid) -> Self {
        let (min_mw, max_mw) = (counts(bid.min.values()), counts(bid.max.values()));
        Self { min_mw, max_mw, price_micro: counts(bid.price.values()), slope_pico: bid.slope.0 }
    }
}

impl From<&v1::Battery> for Battery {
    fn from(battery: &v1::Battery) -> Self {
        Self {
            capacity: battery.capacity_mwh.into(),
            max_charge: battery.max_charge_mw.into(),
            max_discharge: battery.max_discharge_mw.into(),
            soc_start: battery.soc_start_ppb.into(),
            soc_min: battery.soc_min_ppb.into(),
            soc_max: or_whole(battery.soc_max_ppb),
            soc_end: battery.soc_end_ppb.unwrap_or(battery.soc_start_ppb).into(),
            charge_efficiency: or_whole(battery.charge_efficiency_ppb),
            discharge_efficiency: or_whole(battery.discharge_efficiency_ppb),
            self_discharge_per_hour: battery.self_discharge_per_hour_ppb.into(),
            wear_price: battery.wear_price_micro.into(),
            window: battery.window.map(|window| (window.start, window.end)),
        }
    }
}

impl From<&Battery> for v1::Battery {
    fn from(battery: &Battery) -> Self {
        Self {
            capacity_mwh: battery.capacity.0,
            max_charge_mw: battery.max_charge.0,
            max_discharge_mw: battery.max_discharge.0,
            soc_start_ppb: battery.soc_start.0,
            soc_min_ppb: battery.soc_min.0,
            soc_max_ppb: Some(battery.soc_max.0),
            soc_end_ppb: Some(battery.soc_end.0),
            charge_efficiency_ppb: Some(battery.charge_efficiency.0),
            discharge_efficiency_ppb: Some(battery.discharge_efficiency.0),
            self_discharge_per_hour_ppb: battery.self_discharge_per_hour.0,
            wear_price_micro: battery.wear_price.0,
            window: battery.window.map(|(start, end)| v1::Window { start, end }),
        }
    }
}

impl From<&v1::Preferences> for Preferences {
    fn from(wishes: &v1::Preferences) -> Self {
        let premium = |it: &v1::Premium| Premium { partner: it.partner.clone(), price: it.price_micro.into() };
        Self {
            partners: wishes.partners.clone(),
            premiums: wishes.premiums.iter().map(premium).collect(),
            tags: wishes.tags.clone(),
            supplier_share: wishes.supplier_share_ppb.into(),
        }
    }
}

impl From<&Preferences> for v1::Preferences {
    fn from(wishes: &Preferences) -> Self {
        let premium = |it: &Premium| v1::Premium { partner: it.partner.clone(), price_micro: it.price.0 };
        Self {
            partners: wishes.partners.clone(),
            premiums: wishes.premiums.iter().map(premium).collect(),
            tags: wishes.tags.clone(),
            supplier_share_ppb: wishes.supplier_share.0,
        }
    }
}

/// The Flex offer that `terms` make, with no id or bus. [`FlexOffer::check`] has yet to check it.
pub fn flex_offer(terms: &v1::FlexTerms) -> Result<FlexOffer, Invalid> {
    let rebound = |it: &v1::Rebound| Rebound { max: series(&it.max_mw), efficiency: or_whole(it.efficiency_ppb) };
    Ok(FlexOffer {
        id: String::new(),
        location: location(terms.terminal)?,
        direction: variant::<v1::Direction, _>("direction", terms.direction)?,
        max: series(&terms.max_mw),
        energy: terms.energy_mwh.into(),
        price: terms.price_micro.into(),
        standby_price: terms.standby_price_micro.into(),
        rebound: terms.rebound.as_ref().map(rebound),
    })
}

impl From<&FlexOffer> for v1::FlexTerms {
    fn from(offer: &FlexOffer) -> Self {
        let rebound =
            |it: &Rebound| v1::Rebound { max_mw: counts(it.max.values()), efficiency_ppb: Some(it.efficiency.0) };
        Self {
            direction: number::<v1::Direction>(offer.direction),
            max_mw: counts(offer.max.values()),
            energy_mwh: offer.energy.0,
            price_micro: offer.price.0,
            standby_price_micro: offer.standby_price.0,
            rebound: offer.rebound.as_ref().map(rebound),
            terminal: terminal(&offer.location),
        }
    }
}
