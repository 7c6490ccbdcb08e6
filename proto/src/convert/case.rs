//! Cases.

use gridtally_model::{
    Case, CaseSpec, FlexOffer, FlexRequest, Invalid, Location, MilliWatts, Order, PeerRules, Series, Supply,
};

use super::{counts, each, flex_offer, number, order, present, series, variant};
use crate::v1;

impl From<&Case> for v1::Case {
    fn from(case: &Case) -> Self {
        let order = |order: &Order| v1::CaseOrder {
            id: order.id.clone(),
            bus: order.location.bus.clone(),
            terms: Some(order.into()),
            background: order.background,
            owner: order.owner.clone(),
            pool: order.pool.clone(),
        };
        let offer = |offer: &FlexOffer| v1::CaseFlexOffer {
            id: offer.id.clone(),
            bus: offer.location.bus.clone(),
            terms: Some(offer.into()),
        };
        let request = |request: &FlexRequest| v1::CaseFlexRequest {
            id: request.id.clone(),
            bus: request.bus.clone(),
            direction: number::<v1::Direction>(request.direction),
            power_mw: counts(request.power.values()),
        };
        Self {
            title: case.title.clone(),
            start: case.start,
            interval_minutes: case.interval_minutes,
            intervals: case.intervals,
            design: number::<v1::Design>(case.design),
            peer: Some(case.peer.into()),
            network: case.network.as_ref().map(Into::into),
            supply: case.supply.as_ref().map(Into::into),
            orders: case.orders.iter().map(order).collect(),
            flex_offers: case.flex_offers.iter().map(offer).collect(),
            flex_requests: case.flex_requests.iter().map(request).collect(),
        }
    }
}

impl TryFrom<&v1::Case> for Case {
    type Error = Invalid;
    fn try_from(case: &v1::Case) -> Result<Self, Invalid> {
        let order = |message: &v1::CaseOrder| {
            let terms = order(present("terms", &message.terms)?, case.intervals)?;
            Ok(Order {
                id: message.id.clone(),
                location: Location { bus: message.bus.clone(), ..terms.location },
                background: message.background,
                owner: message.owner.clone(),
                pool: message.pool.clone(),
                ..terms
            })
        };
        Self::new(CaseSpec {
            title: case.title.clone(),
            start: case.start,
            interval_minutes: case.interval_minutes,
            intervals: case.intervals,
            design: variant::<v1::Design, _>("design", case.design)?,
            peer: case.peer.map(Into::into).unwrap_or_default(),
            network: case.network.as_ref().map(TryInto::try_into).transpose()?,
            supply: case.supply.as_ref().map(Into::into),
            orders: case.orders.iter().map(order).collect::<Result<_, Invalid>>()?,
            flex_offers: each(&case.flex_offers)?,
            flex_requests: each(&case.flex_requests)?,
        })
    }
}

impl TryFrom<&v1::CaseFlexOffer> for FlexOffer {
    type Error = Invalid;
    fn try_from(offer: &v1::CaseFlexOffer) -> Result<Self, Invalid> {
        let terms = flex_offer(present("terms", &offer.terms)?)?;
        Ok(Self { id: offer.id.clone(), location: Location { bus: offer.bus.clone(), ..terms.location }, ..terms })
    }
}

impl TryFrom<&v1::CaseFlexRequest> for FlexRequest {
    type Error = Invalid;
    fn try_from(request: &v1::CaseFlexRequest) -> Result<Self, Invalid> {
        Ok(Self {
            id: request.id.clone(),
            bus: request.bus.clone(),
            direction: variant::<v1::Direction, _>("direction", request.direction)?,
            power: series(&request.power_mw),
        })
    }
}

impl From<&Supply> for v1::Supply {
    fn from(supply: &Supply) -> Self {
        let limit = |limit: &Option<Series<MilliWatts>>| limit.as_ref().map_or(Vec::new(), |it| counts(it.values()));
        Self {
            bus: supply.bus.clone(),
            import_price_micro: counts(supply.import_price.values()),
            export_price_micro: counts(supply.export_price.values()),
            import_limit_mw: limit(&supply.import_limit),
            export_limit_mw: limit(&supply.export_limit),
            voltage_ppb: supply.voltage.map(Into::into),
        }
    }
}

impl From<&v1::Supply> for Supply {
    fn from(supply: &v1::Supply) -> Self {
        let limit = |counts: &[i64]| (!counts.is_empty()).then(|| series(counts));
        Self {
            bus: supply.bus.clone(),
            import_price: series(&supply.import_price_micro),
            export_price: series(&supply.export_price_micro),
            import_limit: limit(&supply.import_limit_mw),
            export_limit: limit(&supply.export_limit_mw),
            voltage: supply.voltage_ppb.map(Into::into),
        }
    }
}

impl From<PeerRules> for v1::PeerRules {
    fn from(rules: PeerRules) -> Self {
        Self {
            trade_size_mwh: rules.trade_size.0,
            price_step_micro: rules.price_step.0,
            penalty_step_micro: rules.penalty_step.0,
            rounds: rules.rounds,
        }
    }
}

impl From<v1::PeerRules> for PeerRules {
    fn from(rules: v1::PeerRules) -> Self {
        Self {
            trade_size: rules.trade_size_mwh.into(),
            price_step: rules.price_step_micro.into(),
            penalty_step: rules.penalty_step_micro.into(),
            rounds: rules.rounds,
        }
    }
}
