//! Power flows, limits and sensitivities for one interval at a time.

use gridtally_model::{Invalid, Limit, LimitKind, Location, Network, Supply, Violation};

use crate::Topology;
use crate::newton::{Circuit, Device, LANES, Lanes, PowerFlow, Snapshot};

/// Power consumed at a location; or, as a sensitivity, an effect of one more kW and of one more kvar.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Power {
    /// Active.
    pub kw: f64,
    /// Reactive; ignored on DC.
    pub kvar: f64,
}

/// The network cannot carry the power at any voltage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the power flow has no solution: the network cannot carry this power")]
#[non_exhaustive]
pub struct Collapse;

/// A network, reduced to the locations where power is drawn and ready for many power flows.
///
/// The supply's bus is held at its voltage, or else at the middle of the band. On an island a reference bus takes
/// that role: the grounded bus, or the first.
#[derive(Clone, Debug)]
pub struct Grid {
    circuit: Circuit,
    supply: Option<Supply>,
}

/// The state of a network in one interval.
#[derive(Clone, Debug)]
pub struct Flow<'a> {
    grid: &'a Grid,
    flow: PowerFlow<'a>,
    interval: u32,
    supply_kw: f64,
    losses_kw: f64,
}

/// How near one limit is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Margin {
    /// Which limit. A DC line's comes twice, once for each direction; so does an AC bus's lowest voltage, once for
    /// its size and once for its part in phase with the source.
    pub limit: Limit,
    /// By how much it is passed, in its kind's unit; negative while it holds.
    pub excess: f64,
    /// The excess that still counts as rounding.
    pub tolerance: f64,
    /// About how many kW, drawn nearby, move the excess by one. It makes limits of different kinds comparable.
    pub kw_per_unit: f64,
    row: Option<usize>,
}

/// Voltages and currents at every bus and line of the network as written.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Readings {
    /// For each bus and conductor, the voltage to ground: with its sign on DC, its size on AC.
    pub voltage_pu: Vec<[Option<f64>; 3]>,
    /// For each line and conductor, the current from its `from` end: with its sign on DC, its size on AC.
    pub current_a: Vec<[Option<f64>; 3]>,
    /// For each line that has a limit, the greatest share of one that is in use.
    pub loading: Vec<Option<f64>>,
}

impl Grid {
    /// Prepares flows with power drawn at `locations`, which may repeat. No network means one lossless bus.
    pub fn new(network: Option<&Network>, supply: Option<&Supply>, locations: &[Location]) -> Result<Self, Invalid> {
        if let Some(network) = network {
            locations.iter().try_for_each(|location| network.check_location(location))?;
            supply.map(|supply| network.check_bus("supply, bus", &supply.bus)).transpose()?;
        }
        let devices: Vec<_> = locations.iter().map(|at| Device { reactive: true, ..Device::at(at) }).collect();
        let circuit = Circuit::new(network, supply, &devices);
        let circuit = circuit.ok_or_else(|| Invalid::new("network", "has too many loops to solve"))?;
        Ok(Self { circuit, supply: supply.cloned() })
    }

    /// The reduced network.
    pub fn topology(&self) -> &Topology {
        &self.circuit.topology
    }

    /// The exact power flow with `power` drawn at each location in turn. `interval` picks the supply's limits, and
    /// goes into the names of limits.
    pub fn flow(&self, interval: u32, power: &[Power]) -> Result<Flow<'_>, Collapse> {
        let circuit = &self.circuit;
        let mut drawn = vec![Lanes::ZERO; circuit.channels()];
        for (wiring, power) in circuit.wiring.iter().zip(power) {
            drawn[wiring.active] += Lanes::splat(power.kw);
            wiring.reactive.into_iter().for_each(|channel| drawn[channel] += Lanes::splat(power.kvar));
        }
        let anchor_pu: Vec<_> = circuit.anchors.iter().map(|anchor| Lanes::splat(anchor.nominal_pu)).collect();
        let flow = circuit.power_flow(&anchor_pu, drawn);
        if flow.solved != [true; LANES] {
            return Err(Collapse);
        }
        let supply_kw = flow.supply_kw()[0] + flow.shortage_kw()[0];
        let losses_kw = supply_kw - power.iter().map(|power| power.kw).sum::<f64>();
        Ok(Flow { grid: self, flow, interval, supply_kw, losses_kw })
    }
}

impl Flow<'_> {
    /// The power drawn from the wider grid; on an island, what the reference bus has to make up.
    pub fn supply_kw(&self) -> f64 {
        self.supply_kw
    }

    /// What the lines and shunts consume.
    pub fn losses_kw(&self) -> f64 {
        self.losses_kw
    }

    /// Every limit of the supply and the reduced network, in a fixed order. Of lines in series only the tightest is
    /// listed, and only buses that stay have voltage limits.
    pub fn margins(&self) -> Vec<Margin> {
        let interval = self.interval;
        let supply = self.grid.supply.iter().flat_map(|supply| {
            [(LimitKind::Import, &supply.import_limit, 1.0), (LimitKind::Export, &supply.export_limit, -1.0)]
        });
        let supply = supply.filter_map(|(kind, limit, sign)| {
            let most_kw = limit.as_ref()?.at(interval as usize).to_f64();
            let (limit, excess) = (Limit { interval, kind, ..Limit::default() }, sign * self.supply_kw - most_kw);
            Some(Margin { limit, excess, tolerance: 1e-3 + 1e-5 * most_kw, kw_per_unit: 1.0, row: None })
        });
        let rows = self.grid.circuit.rows.iter().enumerate().map(|(at, row)| Margin {
            limit: Limit { interval, ..row.limit },
            excess: row.excess(&self.flow.state.unknowns)[0],
            tolerance: row.tolerance(),
            kw_per_unit: row.kw_per_unit,
            row: Some(at),
        });
        supply.chain(rows).collect()
    }

    /// The limits that break.
    pub fn violations(&self) -> Vec<Violation> {
        let broken = self.margins().into_iter().filter(|margin| margin.excess > margin.tolerance);
        broken
            .map(|margin| Violation { limit: margin.limit, excess_micro: (margin.excess * 1e6).round() as i64 })
            .collect()
    }

    /// How a limit's excess grows with power drawn at each location, with the supply making up the difference.
    pub fn sensitivity(&self, margin: &Margin) -> Vec<Power> {
        let Some(row) = margin.row.and_then(|row| self.grid.circuit.rows.get(row)) else {
            return self.supply_response(if margin.limit.kind == LimitKind::Export { -1.0 } else { 1.0 });
        };
        let mut multipliers = vec![Lanes::ZERO; self.grid.circuit.unknowns()];
        self.flow.limit_multipliers(row, Lanes::splat(row.excess_per_value(margin.excess)), &mut multipliers);
        self.at_locations(|channel| self.grid.circuit.price(&self.flow.state, &multipliers, channel))
    }

    /// How [`Self::supply_kw`] grows with power drawn at each location: one kW for each, plus the marginal losses.
    pub fn supply_sensitivity(&self) -> Vec<Power> {
        self.supply_response(1.0)
    }

    fn supply_response(&self, sign: f64) -> Vec<Power> {
        let price = |neutral: bool| [Lanes::splat(if neutral { 0.0 } else { sign }), Lanes::ZERO];
        let prices: Vec<_> = self.grid.circuit.anchors.iter().map(|anchor| price(anchor.neutral)).collect();
        let mut flow = self.flow.clone();
        flow.spread_prices(&prices);
        self.at_locations(|channel| flow.price(channel))
    }

    fn at_locations(&self, price: impl Fn(usize) -> Lanes) -> Vec<Power> {
        let wiring = self.grid.circuit.wiring.iter();
        wiring.map(|it| Power { kw: price(it.active)[0], kvar: it.reactive.map_or(0.0, |it| price(it)[0]) }).collect()
    }

    /// Voltages and currents throughout the network; empty with no network.
    pub fn readings(&self) -> Readings {
        let mut snapshot = Snapshot::default();
        self.grid.circuit.expand(&self.flow.state, &mut snapshot);
        let value = |lanes: &Lanes| Some(lanes[0]).filter(|value| !value.is_nan());
        let by_conductor = |values: &[Lanes]| {
            let elements = values.chunks(snapshot.conductors.max(1));
            elements.map(|element| std::array::from_fn(|conductor| element.get(conductor).and_then(value))).collect()
        };
        Readings {
            voltage_pu: by_conductor(&snapshot.voltage_pu),
            current_a: by_conductor(&snapshot.current_a),
            loading: snapshot.loading.iter().map(value).collect(),
        }
    }
}
