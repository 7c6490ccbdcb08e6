//! Numbers a circuit's unknowns in their order of elimination, and lays out its matrix.

use super::circuit::Wire;
use super::matrix::Pattern;
use super::{Circuit, elimination_order};

/// What a pair of unknowns is, in the order in which the kinds may be eliminated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Inner,
    /// Repeats a current or a power for a limit. It goes after the voltages that it depends on: before them, a
    /// binding limit on a short line would swamp their pivots.
    Gauge,
    Anchor,
    Spare,
}

pub(super) fn number(mut circuit: Circuit, roles: &[Role]) -> Option<Circuit> {
    let mut cliques = cliques(&circuit, roles);
    let order = order(&cliques, roles);
    let mut place = vec![0; order.len()];
    order.iter().enumerate().for_each(|(new, &old)| place[old] = new as u32);
    renumber(&mut circuit, |at| 2 * place[at as usize / 2] + at % 2);
    circuit.frozen = order.iter().flat_map(|&old| [0, 1].map(|k| circuit.frozen[2 * old + k])).collect();
    circuit.impedance = order.iter().flat_map(|&old| [0, 1].map(|k| circuit.impedance[2 * old + k])).collect();
    circuit.inner = roles.iter().filter(|&&role| role < Role::Anchor).count();
    cliques.iter_mut().flatten().for_each(|pair| *pair = place[*pair as usize]);
    circuit.pattern = Pattern::new(order.len(), &cliques)?;
    lay_out(&mut circuit);
    Some(circuit)
}

/// The sets of pairs that some element joins.
fn cliques(circuit: &Circuit, roles: &[Role]) -> Vec<Vec<u32>> {
    let mut cliques: Vec<Vec<u32>> = Vec::new();
    cliques.extend(circuit.dc_wires.iter().map(Wire::unknowns));
    cliques.extend(circuit.ac_wires.iter().map(Wire::unknowns));
    cliques.extend(circuit.three_phase_wires.iter().map(Wire::unknowns));
    cliques.extend(circuit.rows.iter().map(|row| row.unknowns().to_vec()));
    cliques.extend(circuit.ports.iter().map(|port| port.unknowns.to_vec()));
    for channel in &circuit.channels {
        cliques.push(channel.shares.iter().flat_map(|share| circuit.ports[share.port].unknowns).collect());
    }
    for clique in &mut cliques {
        clique.iter_mut().for_each(|at| *at /= 2);
        clique.retain(|&pair| roles[pair as usize] != Role::Spare);
        clique.sort_unstable();
        clique.dedup();
    }
    cliques.retain(|clique| clique.len() > 1);
    cliques
}

fn order(cliques: &[Vec<u32>], roles: &[Role]) -> Vec<usize> {
    let with_role = |clique: &[u32], role| -> Vec<u32> {
        clique.iter().copied().filter(|&pair| roles[pair as usize] == role).collect()
    };
    let inner: Vec<_> = cliques.iter().map(|clique| with_role(clique, Role::Inner)).collect();
    let mut rank = vec![0; roles.len()];
    for (place, pair) in elimination_order(roles.len(), &inner).into_iter().enumerate() {
        rank[pair] = match roles[pair] {
            Role::Inner => place,
            Role::Gauge => 0,
            Role::Anchor | Role::Spare => usize::MAX,
        };
    }
    for (clique, inner) in cliques.iter().zip(&inner) {
        let last = inner.iter().map(|&pair| rank[pair as usize]).max().unwrap_or(0);
        with_role(clique, Role::Gauge).into_iter().for_each(|pair| rank[pair as usize] = rank[pair as usize].max(last));
    }
    let mut order: Vec<_> = (0..roles.len()).collect();
    order.sort_by_key(|&pair| (rank[pair], roles[pair]));
    order
}

fn renumber(circuit: &mut Circuit, new: impl Fn(u32) -> u32) {
    let nodes = circuit.nodes.iter_mut().flatten().flatten();
    nodes
        .flat_map(|node| node.voltage.iter_mut().chain(&mut node.balance))
        .chain(circuit.start.iter_mut().map(|(at, _)| at))
        .chain(circuit.dc_wires.iter_mut().flat_map(Wire::unknowns_mut))
        .chain(circuit.ac_wires.iter_mut().flat_map(Wire::unknowns_mut))
        .chain(circuit.three_phase_wires.iter_mut().flat_map(Wire::unknowns_mut))
        .chain(&mut circuit.device_gauges)
        .chain(circuit.ports.iter_mut().flat_map(|port| &mut port.unknowns))
        .chain(circuit.rows.iter_mut().flat_map(|row| &mut row.unknowns))
        .for_each(|at| *at = new(*at));
    for anchor in &mut circuit.anchors {
        anchor.balances.iter_mut().chain([&mut anchor.voltage]).for_each(|at| *at = new(*at as u32) as usize);
    }
}

fn lay_out(circuit: &mut Circuit) {
    let Circuit { pattern, frozen, ports, .. } = circuit;
    ports.iter_mut().for_each(|port| port.cells = pattern.cells(&port.unknowns, frozen));
    circuit.rows.iter_mut().for_each(|row| row.cells = pattern.cells(row.unknowns(), frozen));
    for channel in &mut circuit.channels {
        let each = channel.shares.iter().flat_map(|&share| (0..4).map(move |k| (share, k)));
        channel.origins = each.filter(|&(share, k)| !frozen[ports[share.port].unknowns[k] as usize]).collect();
        channel.unknowns = channel.origins.iter().map(|&(share, k)| ports[share.port].unknowns[k]).collect();
        channel.cells = pattern.cells(&channel.unknowns, frozen);
    }
    let mut constant =
        Constant { pattern, frozen, values: vec![0.0; 4 * pattern.blocks()], noise: vec![0.0; frozen.len()] };
    circuit.dc_wires.iter().for_each(|wire| constant.add_wire(wire));
    circuit.ac_wires.iter().for_each(|wire| constant.add_wire(wire));
    circuit.three_phase_wires.iter().for_each(|wire| constant.add_wire(wire));
    circuit.device_gauges.iter().for_each(|&at| constant.add(at + 1, at, -1.0));
    (0..frozen.len()).step_by(2).filter(|&at| frozen[at]).for_each(|at| constant.values[2 * at] = 1.0);
    (circuit.constant, circuit.noise) = (constant.values, constant.noise);
}

struct Constant<'a> {
    pattern: &'a Pattern,
    frozen: &'a [bool],
    values: Vec<f64>,
    noise: Vec<f64>,
}

impl Constant<'_> {
    /// Adds the derivative of an equation by a voltage or current.
    fn add(&mut self, equation: u32, variable: u32, value: f64) {
        let (equation, variable) = (equation as usize, variable as usize);
        self.noise[equation] += 2.0 * f64::EPSILON * value.abs();
        self.noise[variable] += 2.0 * f64::EPSILON * value.abs();
        if !self.frozen[equation] && !self.frozen[variable] {
            self.values[self.pattern.cell(equation.max(variable), equation.min(variable))] += value;
        }
    }

    fn add_wire<const N: usize>(&mut self, wire: &Wire<N>) {
        for (row, admittance) in wire.admittance.iter().enumerate() {
            let gauge = wire.gauge.map(|gauge| gauge[row]);
            gauge.into_iter().for_each(|at| self.add(at + 1, at, -1.0));
            let ends = [(wire.balance[0][row], 1.0), (wire.balance[1][row], -1.0)];
            for (equation, sign) in ends.into_iter().chain(gauge.map(|at| (at + 1, 1.0))) {
                for (column, &value) in admittance.iter().enumerate() {
                    self.add(equation, wire.voltage[0][column], sign * value);
                    self.add(equation, wire.voltage[1][column], -sign * value);
                }
            }
        }
    }
}

impl<const N: usize> Wire<N> {
    fn unknowns(&self) -> Vec<u32> {
        self.voltage.iter().chain(&self.balance).chain(&self.gauge).flatten().copied().collect()
    }

    fn unknowns_mut(&mut self) -> impl Iterator<Item = &mut u32> {
        self.voltage.iter_mut().chain(&mut self.balance).chain(&mut self.gauge).flatten()
    }
}
