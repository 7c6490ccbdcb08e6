//! Outcomes. Reading one checks its enums only; `Outcome::check_bounds` checks it against its case.

use gridtally_model::{
    Activation, Binding, Dispatch, Invalid, Limit, Outcome, Party, PriceParts, Reference, Trade, Violation,
};

use super::{counts, each, number, present, quantities, variant};
use crate::v1;

impl From<&Outcome> for v1::Outcome {
    fn from(outcome: &Outcome) -> Self {
        let reference = |it: &Reference| v1::Reference {
            terminal: number::<v1::Terminal>(it.terminal),
            voltage_ppb: counts(&it.voltage),
            price_micro: counts(&it.price),
            reactive_price_micro: counts(&it.reactive_price),
        };
        let activation = |it: &Activation| v1::Activation {
            offer: it.offer,
            power_mw: counts(&it.power),
            price_micro: counts(&it.price),
        };
        let binding = |it: &Binding| v1::Binding {
            limit: Some(it.limit.into()),
            shadow_price_nano: it.shadow_price_nano,
            exponent: it.exponent,
        };
        Self {
            version: outcome.version,
            status: number::<v1::OutcomeStatus>(outcome.status),
            welfare_micro: outcome.welfare.0,
            supply_mw: counts(&outcome.supply),
            energy_price_micro: counts(&outcome.energy_price),
            losses_mw: counts(&outcome.losses),
            references: outcome.references.iter().map(reference).collect(),
            dispatch: outcome.dispatch.iter().map(Into::into).collect(),
            trades: outcome.trades.iter().map(Into::into).collect(),
            activations: outcome.activations.iter().map(activation).collect(),
            binding: outcome.binding.iter().map(binding).collect(),
            violations: outcome.violations.iter().map(Into::into).collect(),
        }
    }
}

impl TryFrom<&v1::Outcome> for Outcome {
    type Error = Invalid;
    fn try_from(outcome: &v1::Outcome) -> Result<Self, Invalid> {
        let activation = |it: &v1::Activation| Activation {
            offer: it.offer,
            power: quantities(&it.power_mw),
            price: quantities(&it.price_micro),
        };
        Ok(Self {
            version: outcome.version,
            status: variant::<v1::OutcomeStatus, _>("status", outcome.status)?,
            welfare: outcome.welfare_micro.into(),
            supply: quantities(&outcome.supply_mw),
            energy_price: quantities(&outcome.energy_price_micro),
            losses: quantities(&outcome.losses_mw),
            references: each(&outcome.references)?,
            dispatch: outcome.dispatch.iter().map(Into::into).collect(),
            trades: outcome.trades.iter().map(Into::into).collect(),
            activations: outcome.activations.iter().map(activation).collect(),
            binding: each(&outcome.binding)?,
            violations: each(&outcome.violations)?,
        })
    }
}

impl TryFrom<&v1::Reference> for Reference {
    type Error = Invalid;
    fn try_from(reference: &v1::Reference) -> Result<Self, Invalid> {
        Ok(Self {
            terminal: variant::<v1::Terminal, _>("terminal", reference.terminal)?,
            voltage: quantities(&reference.voltage_ppb),
            price: quantities(&reference.price_micro),
            reactive_price: quantities(&reference.reactive_price_micro),
        })
    }
}

impl From<&Dispatch> for v1::Dispatch {
    fn from(dispatch: &Dispatch) -> Self {
        Self {
            power_mw: counts(&dispatch.power),
            reactive_mvar: counts(&dispatch.reactive),
            price_micro: counts(&dispatch.price),
            seller_price_micro: counts(&dispatch.seller_price),
            losses_micro: counts(&dispatch.parts.losses),
            congestion_micro: counts(&dispatch.parts.congestion),
            voltage_micro: counts(&dispatch.parts.voltage),
            cause: dispatch.parts.cause.clone(),
        }
    }
}

impl From<&v1::Dispatch> for Dispatch {
    fn from(dispatch: &v1::Dispatch) -> Self {
        Self {
            power: quantities(&dispatch.power_mw),
            reactive: quantities(&dispatch.reactive_mvar),
            price: quantities(&dispatch.price_micro),
            seller_price: quantities(&dispatch.seller_price_micro),
            parts: PriceParts {
                losses: quantities(&dispatch.losses_micro),
                congestion: quantities(&dispatch.congestion_micro),
                voltage: quantities(&dispatch.voltage_micro),
                cause: dispatch.cause.clone(),
            },
        }
    }
}

impl From<&Trade> for v1::Trade {
    fn from(trade: &Trade) -> Self {
        let [buyer, seller] = [trade.buyer, trade.seller].map(|party| match party {
            Party::Grid => 0,
            Party::Order(at) => at + 1,
        });
        Self {
            interval: trade.interval,
            buyer,
            seller,
            power_mw: trade.power.0,
            price_micro: trade.price.0,
            buyer_charge_micro: trade.buyer_charge.0,
            seller_charge_micro: trade.seller_charge.0,
        }
    }
}

impl From<&v1::Trade> for Trade {
    fn from(trade: &v1::Trade) -> Self {
        let [buyer, seller] = [trade.buyer, trade.seller].map(|at| at.checked_sub(1).map_or(Party::Grid, Party::Order));
        Self {
            interval: trade.interval,
            buyer,
            seller,
            power: trade.power_mw.into(),
            price: trade.price_micro.into(),
            buyer_charge: trade.buyer_charge_micro.into(),
            seller_charge: trade.seller_charge_micro.into(),
        }
    }
}

impl From<Limit> for v1::Limit {
    fn from(limit: Limit) -> Self {
        let kind = number::<v1::LimitKind>(limit.kind);
        Self { interval: limit.interval, kind, element: limit.element, conductor: limit.conductor.into() }
    }
}

impl TryFrom<&v1::Limit> for Limit {
    type Error = Invalid;
    fn try_from(limit: &v1::Limit) -> Result<Self, Invalid> {
        Ok(Self {
            interval: limit.interval,
            kind: variant::<v1::LimitKind, _>("kind", limit.kind)?,
            element: limit.element,
            conductor: limit.conductor.try_into().map_err(|_| Invalid::new("conductor", "is out of range"))?,
        })
    }
}

impl TryFrom<&v1::Binding> for Binding {
    type Error = Invalid;
    fn try_from(binding: &v1::Binding) -> Result<Self, Invalid> {
        Ok(Self {
            limit: present("limit", &binding.limit)?.try_into()?,
            shadow_price_nano: binding.shadow_price_nano,
            exponent: binding.exponent,
        })
    }
}

impl From<&Violation> for v1::Violation {
    fn from(violation: &Violation) -> Self {
        Self { limit: Some(violation.limit.into()), excess_micro: violation.excess_micro }
    }
}

impl TryFrom<&v1::Violation> for Violation {
    type Error = Invalid;
    fn try_from(violation: &v1::Violation) -> Result<Self, Invalid> {
        Ok(Self { limit: present("limit", &violation.limit)?.try_into()?, excess_micro: violation.excess_micro })
    }
}
