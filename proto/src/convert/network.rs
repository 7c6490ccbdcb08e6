//! Networks.

use gridtally_model::{Conductors, Coordinates, Invalid, Line, Network, NetworkSpec, Shunt};

use super::{each, number, variant};
use crate::v1;

impl From<&Network> for v1::Network {
    fn from(network: &Network) -> Self {
        let shunt = |it: &Shunt| v1::Shunt { bus: it.bus.clone(), power_mw: it.power.0, reactive_mvar: it.reactive.0 };
        let place = |it: &Coordinates| v1::Coordinates { bus: it.bus.clone(), x: it.x, y: it.y };
        Self {
            kind: number::<v1::NetworkKind>(network.kind),
            nominal_mv: network.nominal.0,
            min_voltage_ppb: network.min_voltage.0,
            max_voltage_ppb: network.max_voltage.0,
            grounded_bus: network.grounded_bus.clone(),
            neutral_max_voltage_ppb: network.neutral_max_voltage.0,
            lines: network.lines.iter().map(Into::into).collect(),
            shunts: network.shunts.iter().map(shunt).collect(),
            coordinates: network.coordinates.iter().map(place).collect(),
        }
    }
}

impl TryFrom<&v1::Network> for Network {
    type Error = Invalid;
    fn try_from(network: &v1::Network) -> Result<Self, Invalid> {
        let shunt = |it: &v1::Shunt| Shunt {
            bus: it.bus.clone(),
            power: it.power_mw.into(),
            reactive: it.reactive_mvar.into(),
        };
        let place = |it: &v1::Coordinates| Coordinates { bus: it.bus.clone(), x: it.x, y: it.y };
        Self::new(NetworkSpec {
            kind: variant::<v1::NetworkKind, _>("kind", network.kind)?,
            nominal: network.nominal_mv.into(),
            min_voltage: network.min_voltage_ppb.into(),
            max_voltage: network.max_voltage_ppb.into(),
            grounded_bus: network.grounded_bus.clone(),
            neutral_max_voltage: network.neutral_max_voltage_ppb.into(),
            lines: each(&network.lines)?,
            shunts: network.shunts.iter().map(shunt).collect(),
            coordinates: network.coordinates.iter().map(place).collect(),
        })
    }
}

impl From<&Line> for v1::Line {
    fn from(line: &Line) -> Self {
        let all = line.conductors == Conductors::default();
        Self {
            from: line.from.clone(),
            to: line.to.clone(),
            r_nano_ohm: line.r.0,
            x_nano_ohm: line.x.0,
            r0_nano_ohm: line.r0.0,
            x0_nano_ohm: line.x0.0,
            limit_ma: line.current_limit.map(Into::into),
            limit_mva: line.power_limit.map(Into::into),
            conductors: if all { String::new() } else { line.conductors.to_string() },
        }
    }
}

impl TryFrom<&v1::Line> for Line {
    type Error = Invalid;
    fn try_from(line: &v1::Line) -> Result<Self, Invalid> {
        Ok(Self {
            from: line.from.clone(),
            to: line.to.clone(),
            r: line.r_nano_ohm.into(),
            x: line.x_nano_ohm.into(),
            r0: line.r0_nano_ohm.into(),
            x0: line.x0_nano_ohm.into(),
            current_limit: line.limit_ma.map(Into::into),
            power_limit: line.limit_mva.map(Into::into),
            conductors: if line.conductors.is_empty() { Conductors::default() } else { line.conductors.parse()? },
        })
    }
}
