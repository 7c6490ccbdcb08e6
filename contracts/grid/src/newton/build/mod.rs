//! From a network and its devices to a circuit.

mod devices;

use std::collections::BTreeMap;

use gridtally_model::{Limit, LimitKind, Network, NetworkKind, Supply, Terminal};
use num_complex::Complex64;

use super::circuit::{Base, Node, TWIST, Wire, phase_matrix};
use super::limits::Shape;
use super::numbering::{Role, number};
use super::{Anchor, Circuit, Device, Row};
use crate::topology::magnitude;
use crate::{Branch, Topology};

/// The spare pair comes first while building, and last once the pairs are numbered.
const GROUND: Node = Node { voltage: [0, 0], balance: [1, 1] };
const NEUTRAL: usize = 1;
/// The part of an AC voltage in phase with the source is at least this share of the band's floor, an angle of about
/// 45°. Well beyond it lies a second, unstable solution of the power flow whose voltages can also be in the band.
const IN_PHASE: f64 = 0.7;

struct Builder<'a> {
    circuit: Circuit,
    network: Option<&'a Network>,
    roles: Vec<Role>,
    ports: BTreeMap<[u32; 4], usize>,
    channels: BTreeMap<Vec<(usize, u64, u64)>, usize>,
}

impl Circuit {
    /// The circuit of `devices` on `network`, or on one lossless bus. Every location must be valid for the network.
    /// `None` if the network is so densely meshed that it cannot be factored in reasonable time.
    pub fn new(network: Option<&Network>, supply: Option<&Supply>, devices: &[Device]) -> Option<Self> {
        let circuit =
            Self { network: network.cloned(), frozen: vec![true; 2], impedance: vec![0.0; 2], ..Self::default() };
        let (ports, channels) = Default::default();
        let mut builder = Builder { circuit, network, roles: vec![Role::Spare], ports, channels };
        match network {
            Some(network) => builder.add_network(network, supply, devices)?,
            None => builder.add_lone_bus(),
        }
        builder.add_sources(supply.is_some());
        builder.circuit.wiring = devices.iter().map(|device| builder.add_device(device)).collect::<Option<_>>()?;
        number(builder.circuit, &builder.roles)
    }
}

impl Builder<'_> {
    /// A new pair of unknowns; returns the first.
    fn pair(&mut self, role: Role) -> u32 {
        self.roles.push(role);
        self.circuit.frozen.extend([false; 2]);
        self.circuit.impedance.extend([0.0; 2]);
        self.circuit.frozen.len() as u32 - 2
    }

    fn node(&mut self, role: Role) -> Node {
        let real = self.pair(role);
        let imaginary = if self.circuit.is_ac() { self.pair(role) } else { 0 };
        Node { voltage: [real, imaginary], balance: [real + 1, imaginary + 1] }
    }

    fn add_anchor(&mut self, bus: usize, conductor: Option<usize>, node: Node, nominal_pu: f64) {
        let mut balances: Vec<_> = node.balance.iter().filter(|&&at| at != 1).map(|&at| at as usize).collect();
        balances.dedup();
        self.circuit.anchors.push(Anchor {
            bus,
            conductor: conductor.map(|conductor| conductor as u8),
            voltage: node.voltage[0] as usize,
            nominal_pu,
            free: !self.circuit.frozen[node.voltage[0] as usize],
            neutral: self.circuit.kind() == NetworkKind::DcBipolar && conductor == Some(NEUTRAL),
            balances,
            slacks: Vec::new(),
        });
    }

    fn add_lone_bus(&mut self) {
        let node = self.node(Role::Anchor);
        self.circuit.frozen[node.voltage[0] as usize] = true;
        self.circuit.topology.buses = vec![0];
        self.circuit.nodes = vec![[Some(node), None, None]];
        self.add_anchor(0, None, node, 1.0);
    }

    fn add_network(&mut self, network: &Network, supply: Option<&Supply>, devices: &[Device]) -> Option<()> {
        let ground = network.grounded_bus.as_ref().and_then(|bus| network.bus_index(bus));
        let root = supply.map_or(ground.or(Some(0)), |supply| network.bus_index(&supply.bus))?;
        let locations = devices.iter().flat_map(|device| [Some(device.location), device.source]).flatten();
        let places: Vec<_> =
            locations.map(|at| Some((network.bus_index(&at.bus)?, at.terminal))).collect::<Option<_>>()?;
        let shunts: Vec<_> = network.shunts.iter().map(|shunt| network.bus_index(&shunt.bus)).collect::<Option<_>>()?;
        let kept = places.iter().map(|place| place.0).chain(shunts.iter().copied()).chain(ground);
        let topology = Topology::new(network, root, kept);

        self.circuit.nodes = vec![[None; 3]; network.buses().len()];
        ground.into_iter().for_each(|bus| self.circuit.nodes[bus][NEUTRAL] = Some(GROUND));
        let middle_pu = (network.min_voltage.to_f64() + network.max_voltage.to_f64()) / 2.0;
        if let Some(supply) = supply {
            self.add_fed_bus(network, root, supply.voltage.map(|pu| pu.to_f64()), middle_pu);
        }
        let mut used = vec![[false; 3]; network.buses().len()];
        used[root] = [true; 3];
        places.iter().for_each(|&(bus, terminal)| {
            conductors_of(network.kind, terminal).iter().for_each(|&c| used[bus][c] = true)
        });
        self.add_nodes(network, &topology, &used, middle_pu);
        topology.branches.iter().for_each(|branch| self.add_branch(network, branch));
        for (shunt, bus) in network.shunts.iter().zip(shunts) {
            let admittance = [[Complex64::new(shunt.power.to_f64(), -shunt.reactive.to_f64())]];
            let wire = ac_wire([[self.circuit.nodes[bus][0]?], [GROUND]], admittance);
            self.circuit.ac_wires.push(wire);
        }
        self.add_voltage_limits(network, &topology);
        self.circuit.topology = topology;
        Some(())
    }

    /// The supply gives whatever current each pole or phase needs. If it holds them all at one voltage, their balances
    /// merge into one of power. Free voltages, or a neutral that is grounded elsewhere, keep them apart.
    fn add_fed_bus(&mut self, network: &Network, root: usize, held_pu: Option<f64>, middle_pu: f64) {
        let bipolar = network.kind == NetworkKind::DcBipolar;
        let fed: Vec<_> = (0..Base::of(network).conductors).filter(|&it| !bipolar || it != NEUTRAL).collect();
        let ungrounded = bipolar && self.circuit.nodes[root][NEUTRAL].is_none();
        let apart = fed.len() > 1 && (held_pu.is_none() || ungrounded);
        for conductors in fed.chunks(if apart { 1 } else { fed.len() }) {
            let voltage = self.pair(Role::Anchor);
            self.circuit.frozen[voltage as usize] = held_pu.is_some();
            // The sum of the two twisted balances is that of the active current.
            let second = if network.kind.is_ac() { voltage + 1 } else { 1 };
            let node = Node { voltage: [voltage, 0], balance: [voltage + 1, second] };
            conductors.iter().for_each(|&conductor| self.circuit.nodes[root][conductor] = Some(node));
            self.add_anchor(root, apart.then_some(conductors[0]), node, held_pu.unwrap_or(middle_pu));
        }
    }

    /// Spreads each conductor from where its voltage is known. A stretch with no such place gets an anchor.
    fn add_nodes(&mut self, network: &Network, topology: &Topology, used: &[[bool; 3]], middle_pu: f64) {
        let base = Base::of(network);
        let mut neighbours = vec![Vec::new(); network.buses().len()];
        for branch in &topology.branches {
            let present = network.lines[branch.segments[0].0].conductors.present();
            let pu = magnitude(base.impedance(network, branch)[0]);
            neighbours[branch.ends[0]].push((branch.ends[1], present, pu));
            neighbours[branch.ends[1]].push((branch.ends[0], present, pu));
        }
        let known = |bus: usize, conductor: usize| self.circuit.nodes[bus][conductor].is_some();
        let each = topology.buses.iter().flat_map(|&bus| (0..base.conductors).map(move |conductor| (bus, conductor)));
        let (given, others): (Vec<_>, Vec<_>) = each.partition(|&(bus, conductor)| known(bus, conductor));
        for (is_given, (bus, conductor)) in
            given.into_iter().map(|it| (true, it)).chain(others.into_iter().map(|it| (false, it)))
        {
            let neutral = network.kind == NetworkKind::DcBipolar && conductor == NEUTRAL;
            if !is_given {
                let needed = used[bus][conductor] || neighbours[bus].iter().any(|(_, present, _)| present[conductor]);
                if self.circuit.nodes[bus][conductor].is_some() || !needed {
                    continue;
                }
                // An island's angles are those of a balanced source at its reference bus.
                let node = self.node(Role::Anchor);
                self.circuit.frozen[node.voltage[1] as usize] = true;
                self.circuit.nodes[bus][conductor] = Some(node);
                self.add_anchor(bus, Some(conductor), node, if neutral { 0.0 } else { middle_pu });
            }
            let holds =
                |anchor: &Anchor| anchor.bus == bus && anchor.conductor.is_none_or(|c| usize::from(c) == conductor);
            let anchor = self.circuit.anchors.iter().rposition(holds).filter(|_| !neutral || !is_given);
            let mut queue = std::collections::VecDeque::from([(bus, 0.0)]);
            while let Some((from, distance)) = queue.pop_front() {
                for &(to, present, pu) in &neighbours[from] {
                    if present[conductor] && self.circuit.nodes[to][conductor].is_none() {
                        let node = self.node(Role::Inner);
                        self.circuit.nodes[to][conductor] = Some(node);
                        self.circuit.start.extend(anchor.map(|anchor| (node.voltage[0], anchor)));
                        for at in node.voltage.into_iter().filter(|&at| at != 0) {
                            self.circuit.impedance[at as usize] = distance + pu;
                        }
                        queue.push_back((to, distance + pu));
                    }
                }
            }
        }
    }

    fn add_branch(&mut self, network: &Network, branch: &Branch) {
        let base = Base::of(network);
        let admittance = base.impedance(network, branch).map(|impedance| impedance.inv());
        let first = &network.lines[branch.segments[0].0];
        let limits = branch.segments.iter().filter_map(|&(line, _)| Some((network.lines[line].current_limit?, line)));
        let tightest = limits.min().map(|(amps, line)| (amps.to_f64(), line));
        let limited = tightest.is_some() || first.power_limit.is_some();
        let ends = branch.ends.map(|bus| self.circuit.nodes[bus].map(|node| node.unwrap_or(GROUND)));
        let conductors = (0..base.conductors).filter(|&conductor| first.conductors.present()[conductor]);
        let mut gauges = Vec::new();
        for conductor in conductors {
            let gauge = limited.then(|| self.node(Role::Gauge).voltage);
            gauges.extend(gauge.into_iter().flatten());
            if !network.kind.is_ac() {
                self.circuit.dc_wires.push(Wire {
                    voltage: ends.map(|end| [end[conductor].voltage[0]]),
                    balance: ends.map(|end| [end[conductor].balance[0]]),
                    gauge: gauge.map(|gauge| [gauge[0]]),
                    admittance: [[admittance[0].re]],
                });
            }
            let Some(gauge) = gauge else { continue };
            if let Some((amps, line)) = tightest {
                self.add_current_limit(limit(LimitKind::LineCurrent, line, conductor), gauge, amps, base);
            }
            if let Some(kva) = first.power_limit.map(|kva| kva.to_f64()) {
                let line = branch.segments[0].0;
                for (bus, end) in branch.ends.into_iter().zip(ends) {
                    let from = network.line_ends()[line][0] == bus;
                    let kind = if from { LimitKind::LinePowerFrom } else { LimitKind::LinePowerTo };
                    let shape = Shape::Product([0.0, 0.0, 0.5 / (kva * TWIST.norm_sqr())]);
                    let unknowns = [end[conductor].voltage, gauge].concat();
                    self.add_row(limit(kind, line, conductor), &unknowns, shape, [kva, -kva / 2.0], 1.0);
                }
            }
        }
        match network.kind {
            NetworkKind::Ac => {
                let wire = ac_wire(ends.map(|end| [end[0]]), [[admittance[0]]]);
                self.circuit.ac_wires.push(Wire { gauge: gauges.try_into().ok(), ..wire });
            }
            NetworkKind::AcThreePhase => {
                let wire = ac_wire(ends, phase_matrix(admittance));
                self.circuit.three_phase_wires.push(Wire { gauge: gauges.try_into().ok(), ..wire });
            }
            NetworkKind::Dc | NetworkKind::DcBipolar => {}
        }
    }

    fn add_row(&mut self, limit: Limit, at: &[u32], shape: Shape, [bound, constant]: [f64; 2], kw_per_unit: f64) {
        let voltage = matches!(limit.kind, LimitKind::VoltageLow | LimitKind::VoltageHigh);
        let (size, used) = (if voltage { 1.0 } else { bound }, at.len());
        let unknowns = std::array::from_fn(|k| at.get(k).copied().unwrap_or(0));
        self.circuit.rows.push(Row {
            limit,
            size,
            kw_per_unit,
            remote: false,
            unknowns,
            used,
            bound,
            constant,
            shape,
            cells: Vec::new(),
        });
    }

    fn add_current_limit(&mut self, limit: Limit, gauge: [u32; 2], amps: f64, base: Base) {
        let kw_per_amp = base.kw_per_amp;
        if self.circuit.is_ac() {
            let shape = Shape::Voltage(0.5 / (amps * kw_per_amp * kw_per_amp * TWIST.norm_sqr()));
            self.add_row(limit, &gauge, shape, [amps, -amps / 2.0], kw_per_amp);
        } else {
            for sign in [1.0, -1.0] {
                self.add_row(
                    limit,
                    &gauge[..1],
                    Shape::Linear([sign / kw_per_amp, 0.0, 0.0]),
                    [amps, -amps],
                    kw_per_amp,
                );
            }
        }
    }

    fn add_voltage_limits(&mut self, network: &Network, topology: &Topology) {
        let farthest = self.circuit.impedance.iter().copied().fold(1e-7, f64::max);
        let held = self.circuit.anchors.iter().all(|anchor| !anchor.free);
        let mut done = self.circuit.frozen.clone();
        for (bus, conductor) in topology.buses.iter().flat_map(|&bus| (0..3).map(move |conductor| (bus, conductor))) {
            let Some(Node { voltage, .. }) = self.circuit.nodes[bus][conductor] else { continue };
            if std::mem::replace(&mut done[voltage[0] as usize], true) {
                continue;
            }
            let impedance = if held { self.circuit.impedance[voltage[0] as usize] } else { farthest };
            let kw_per_unit = 1.0 / impedance.max(1e-2 * farthest).max(1e-7);
            let (low, high) = match (network.kind, conductor) {
                (NetworkKind::DcBipolar, NEUTRAL) => (-network.neutral_max_voltage, network.neutral_max_voltage),
                _ => (network.min_voltage, network.max_voltage),
            };
            for (kind, bound, sign) in
                [(LimitKind::VoltageLow, low.to_f64(), -1.0), (LimitKind::VoltageHigh, high.to_f64(), 1.0)]
            {
                let (at, shape, constant) = if self.circuit.frozen[voltage[1] as usize] {
                    (&voltage[..1], Shape::Linear([sign, 0.0, 0.0]), -sign * bound)
                } else {
                    (&voltage[..], Shape::Voltage(sign * 0.5 / bound), -sign * bound / 2.0)
                };
                self.add_row(limit(kind, bus, conductor), at, shape, [bound, constant], kw_per_unit);
            }
            if !self.circuit.frozen[voltage[1] as usize] {
                let (limit, bound) = (limit(LimitKind::VoltageLow, bus, conductor), IN_PHASE * low.to_f64());
                self.add_row(limit, &voltage[..1], Shape::Linear([-1.0, 0.0, 0.0]), [bound, bound], kw_per_unit);
                self.circuit.rows.last_mut().into_iter().for_each(|row| row.remote = true);
            }
        }
    }
}

fn limit(kind: LimitKind, element: usize, conductor: usize) -> Limit {
    Limit { interval: 0, kind, element: element as u32, conductor: conductor as u8 }
}

/// A terminal's conductors; on a bipolar network a pole comes first.
fn conductors_of(kind: NetworkKind, terminal: Terminal) -> &'static [usize] {
    match (kind, terminal) {
        (NetworkKind::DcBipolar, Terminal::PositiveNeutral) => &[0, 1],
        (NetworkKind::DcBipolar, Terminal::NeutralNegative) => &[2, 1],
        (NetworkKind::DcBipolar, _) => &[0, 2],
        (NetworkKind::AcThreePhase, Terminal::B) => &[1],
        (NetworkKind::AcThreePhase, Terminal::C) => &[2],
        (NetworkKind::AcThreePhase, Terminal::All) => &[0, 1, 2],
        _ => &[0],
    }
}

/// `P` complex currents as `N` real ones.
fn ac_wire<const P: usize, const N: usize>(ends: [[Node; P]; 2], admittance: [[Complex64; P]; P]) -> Wire<N> {
    use std::array::from_fn;
    let entry = |row: usize, column: usize| {
        let twisted = TWIST * admittance[row / 2][column / 2];
        [[twisted.re, -twisted.im], [twisted.im, twisted.re]][row % 2][column % 2]
    };
    Wire {
        voltage: ends.map(|end| from_fn(|k| end[k / 2].voltage[k % 2])),
        balance: ends.map(|end| from_fn(|k| end[k / 2].balance[k % 2])),
        gauge: None,
        admittance: from_fn(|row| from_fn(|column| entry(row, column))),
    }
}
