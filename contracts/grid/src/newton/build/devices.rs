//! Connects the supply and the devices to a circuit's nodes.

use gridtally_model::{Limit, LimitKind, Location, NetworkKind, Terminal};

use super::{Builder, GROUND, NEUTRAL, conductors_of, limit};
use crate::newton::circuit::{Base, Channel, Node, Port, PortKind, Share};
use crate::newton::limits::Shape;
use crate::newton::numbering::Role;
use crate::newton::{Anchor, Device, Wiring};

impl Builder<'_> {
    fn port(&mut self, kind: PortKind, unknowns: [u32; 4]) -> usize {
        let ports = &mut self.circuit.ports;
        *self.ports.entry(unknowns).or_insert_with(|| {
            ports.push(Port { kind, unknowns, cells: Vec::new() });
            ports.len() - 1
        })
    }

    fn dc_port(&mut self, first: Node, second: Node, sign: f64) -> usize {
        let sign = if second.balance[0] == 1 { 0.0 } else { sign };
        self.port(PortKind::Dc(sign), [first.voltage[0], second.voltage[0], first.balance[0], second.balance[0]])
    }

    fn ac_port(&mut self, Node { voltage, balance }: Node) -> usize {
        self.port(PortKind::Ac, [voltage[0], voltage[1], balance[0], balance[1]])
    }

    fn linear_port(&mut self, balance: u32) -> usize {
        self.port(PortKind::Linear, [0, 0, balance, 1])
    }

    /// The ports among which power at a terminal is split equally.
    fn ports_at(&mut self, bus: usize, terminal: Terminal) -> Option<Vec<usize>> {
        let (nodes, kind) = (self.circuit.nodes[bus], self.circuit.kind());
        match *conductors_of(kind, terminal) {
            [first, second] => {
                let sign = if terminal == Terminal::PositiveNeutral { -1.0 } else { 1.0 };
                Some(vec![self.dc_port(nodes[first]?, nodes[second]?, sign)])
            }
            [only] if kind == NetworkKind::Dc => Some(vec![self.dc_port(nodes[only]?, GROUND, 0.0)]),
            ref phases => phases.iter().map(|&phase| Some(self.ac_port(nodes[phase]?))).collect(),
        }
    }

    fn ports_of(&mut self, location: &Location) -> Option<Vec<usize>> {
        let bus = self.network.map_or(Some(0), |network| network.bus_index(&location.bus))?;
        self.ports_at(bus, location.terminal)
    }

    fn channel(&mut self, parts: impl IntoIterator<Item = Share>) -> usize {
        let mut shares: Vec<Share> = Vec::new();
        for part in parts {
            match shares.iter_mut().find(|share| share.port == part.port) {
                Some(share) => (share.kw, share.kvar) = (share.kw + part.kw, share.kvar + part.kvar),
                None => shares.push(part),
            }
        }
        shares.retain(|share| share.kw != 0.0 || share.kvar != 0.0);
        let key = shares.iter().map(|share| (share.port, share.kw.to_bits(), share.kvar.to_bits())).collect();
        let channels = &mut self.circuit.channels;
        *self.channels.entry(key).or_insert_with(|| {
            channels.push(Channel { shares, ..Channel::default() });
            channels.len() - 1
        })
    }

    /// Gives each anchor a port of the supply, or slack channels.
    pub(super) fn add_sources(&mut self, fed: bool) {
        let (root, mut supplied) = (self.circuit.topology.buses[0], Vec::new());
        for at in 0..self.circuit.anchors.len() {
            let Anchor { bus, conductor, neutral, .. } = self.circuit.anchors[at];
            let nodes = self.circuit.nodes[bus].map(|node| node.unwrap_or(GROUND));
            let node = nodes[usize::from(conductor.unwrap_or(0))];
            let slacks = if fed && bus == root && !neutral {
                let back = if self.circuit.kind() == NetworkKind::DcBipolar { nodes[NEUTRAL] } else { GROUND };
                supplied.push(self.dc_port(node, back, if conductor == Some(0) { -1.0 } else { 1.0 }));
                continue;
            } else if self.circuit.is_ac() {
                vec![(self.ac_port(node), 1.0, 0.0), (self.ac_port(node), 0.0, 1.0)]
            } else if neutral {
                vec![(self.linear_port(node.balance[0]), 1.0, 0.0)]
            } else {
                vec![(self.dc_port(node, GROUND, 0.0), 1.0, 0.0)]
            };
            self.circuit.anchors[at].slacks =
                slacks.into_iter().map(|(port, kw, kvar)| self.channel([Share { port, kw, kvar }])).collect();
        }
        if let Some((&last, others)) = supplied.split_last() {
            self.circuit.supply = Some(self.channel(split(&supplied, 1.0, 0.0)));
            let shift = |port| [(port, 1.0), (last, -1.0)].map(|(port, kw)| Share { port, kw, kvar: 0.0 });
            self.circuit.balancers = others.iter().map(|&port| self.channel(shift(port))).collect();
        }
    }

    pub(super) fn add_device(&mut self, device: &Device) -> Option<Wiring> {
        let alternating = self.circuit.is_ac();
        let kvar_per_kw = if alternating { device.kvar_per_kw } else { 0.0 };
        let ports = self.ports_of(device.location)?;
        let source = match device.source {
            Some(source) => Some(self.ports_of(source)?),
            None => None,
        };
        let mut active: Vec<_> = split(&ports, 1.0, kvar_per_kw).collect();
        let mut reactive: Vec<_> = split(&ports, 0.0, 1.0).collect();
        let meter = self.channel(active.clone());
        active.extend(source.iter().flat_map(|ports| split(ports, -1.0, 0.0)));
        if let (Some((amps, element)), Some(network)) = (device.current_limit, self.network) {
            let gauge = self.node(Role::Gauge).voltage;
            let share = 1.0 / ports.len() as f64;
            self.circuit.device_gauges.extend(gauge.into_iter().filter(|&at| at != 0));
            active.push(Share { port: self.linear_port(gauge[0] + 1), kw: share, kvar: 0.0 });
            if alternating {
                let port = self.linear_port(gauge[1] + 1);
                active.push(Share { port, kw: share * kvar_per_kw, kvar: 0.0 });
                reactive.push(Share { port, kw: share, kvar: 0.0 });
            }
            for (&port, &conductor) in ports.iter().zip(conductors_of(network.kind, device.location.terminal)) {
                let limit = limit(LimitKind::DeviceCurrent, element as usize, conductor);
                self.add_device_limit(limit, port, gauge, amps, Base::of(network).kw_per_amp);
            }
        }
        Some(Wiring {
            active: self.channel(active),
            reactive: (alternating && device.reactive).then(|| self.channel(reactive)),
            meter,
            source: source.map(|ports| self.channel(split(&ports, 1.0, 0.0))),
        })
    }

    /// Equation 5 of Mackay et al. (2018), times the voltage across the device.
    fn add_device_limit(&mut self, limit: Limit, port: usize, gauge: [u32; 2], amps: f64, kw_per_amp: f64) {
        let Port { kind, unknowns: [first, second, ..], .. } = self.circuit.ports[port];
        if let PortKind::Dc(across) = kind {
            for sign in [1.0, -1.0] {
                let shape = Shape::Linear([-amps, -amps * across, sign / kw_per_amp]);
                self.add_row(limit, &[first, second, gauge[0]], shape, [amps, 0.0], kw_per_amp);
            }
        } else {
            let shape = Shape::Product([-amps / 2.0, 0.5 / (amps * kw_per_amp * kw_per_amp), 0.0]);
            self.add_row(limit, &[first, second, gauge[0], gauge[1]], shape, [amps, 0.0], kw_per_amp);
        }
    }
}

fn split(ports: &[usize], kw: f64, kvar: f64) -> impl Iterator<Item = Share> {
    let count = ports.len() as f64;
    ports.iter().map(move |&port| Share { port, kw: kw / count, kvar: kvar / count })
}
