//! From the reduced network back to every bus and line.

use gridtally_model::{Network, NetworkKind};
use num_complex::Complex64;

use super::circuit::{Base, phase_matrix};
use super::{Circuit, Lanes, State};
use crate::Branch;
use crate::topology::impedance_ohms;

/// Real and imaginary parts, for each conductor.
type Phasors = [[Lanes; 2]; 3];

/// Voltages and currents throughout a network. Each bus or line has `conductors` values in a row, which are NaN for a
/// conductor that it lacks. They have signs on DC, and are sizes on AC.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// 1 or 3.
    pub conductors: usize,
    /// To ground.
    pub voltage_pu: Vec<Lanes>,
    /// From each line's `from` end.
    pub current_a: Vec<Lanes>,
    /// For each line, the greatest share of any of its limits that is in use; NaN where it has none.
    pub loading: Vec<Lanes>,
}

impl Circuit {
    /// Writes a state's voltages and currents for the whole network.
    pub fn expand(&self, state: &State, snapshot: &mut Snapshot) {
        let Some(network) = &self.network else { return };
        let count = Base::of(network).conductors;
        let present = |line: usize, conductor: usize| network.lines[line].conductors.present()[conductor];
        let or_none = |has: bool| Lanes::splat(if has { 0.0 } else { f64::NAN });
        snapshot.conductors = count;
        snapshot.voltage_pu.clear();
        snapshot.voltage_pu.resize(network.buses().len() * count, or_none(false));
        snapshot.current_a.clear();
        snapshot.current_a.extend((0..network.lines.len() * count).map(|at| or_none(present(at / count, at % count))));
        snapshot.loading.clear();
        snapshot
            .loading
            .extend(network.lines.iter().map(|it| or_none(it.current_limit.is_some() || it.power_limit.is_some())));
        self.topology.branches.iter().for_each(|branch| self.expand_branch(network, branch, state, snapshot));
        for &bus in &self.topology.buses {
            let voltage = self.phasors(state, bus);
            for conductor in (0..count).filter(|&conductor| self.nodes[bus][conductor].is_some()) {
                snapshot.voltage_pu[bus * count + conductor] = shown(network.kind, &voltage, conductor);
            }
        }
        for &(bus, like) in &self.topology.idle {
            snapshot.voltage_pu.copy_within(like * count..(like + 1) * count, bus * count);
        }
        if network.kind == NetworkKind::DcBipolar {
            let mut wired = vec![false; snapshot.voltage_pu.len()];
            for (line, ends) in network.line_ends().iter().enumerate() {
                ends.iter().for_each(|bus| (0..3).for_each(|c| wired[bus * 3 + c] |= present(line, c)));
            }
            snapshot
                .voltage_pu
                .iter_mut()
                .zip(wired)
                .filter(|(_, wired)| !wired)
                .for_each(|(pu, _)| *pu = or_none(false));
        }
    }

    fn phasors(&self, state: &State, bus: usize) -> Phasors {
        self.nodes[bus]
            .map(|node| node.map_or([Lanes::ZERO; 2], |node| node.voltage.map(|at| state.unknowns[at as usize])))
    }

    fn expand_branch(&self, network: &Network, branch: &Branch, state: &State, snapshot: &mut Snapshot) {
        let (base, kind, count) = (Base::of(network), network.kind, snapshot.conductors);
        let [near, far] = branch.ends.map(|bus| self.phasors(state, bus));
        let admittance = base.impedance(network, branch).map(|impedance| impedance.inv());
        let current = transform(kind, admittance, &difference(&near, &far, count));
        let amps: [Lanes; 3] =
            std::array::from_fn(|c| if c < count { shown(kind, &current, c) / base.kw_per_amp } else { Lanes::ZERO });
        let (mut from, mut voltage) = (branch.ends[0], near);
        for &(at, to) in &branch.segments {
            let line = &network.lines[at];
            let sign = if kind.is_ac() || network.line_ends()[at][0] == from { 1.0 } else { -1.0 };
            let impedance =
                impedance_ohms(line).map(|ohms| if kind.is_ac() { ohms } else { ohms.re.into() } * base.pu_per_ohm);
            voltage = difference(&voltage, &transform(kind, impedance, &current), count);
            for c in (0..count).filter(|&c| line.conductors.present()[c]) {
                snapshot.voltage_pu[to * count + c] = shown(kind, &voltage, c);
                snapshot.current_a[at * count + c] = amps[c] * sign;
                let loading = &mut snapshot.loading[at];
                if let Some(limit) = line.current_limit {
                    *loading = loading.max(amps[c].abs() / limit.to_f64());
                }
                if let Some(limit) = line.power_limit {
                    let pu = shown(kind, &near, c).max(shown(kind, &far, c));
                    *loading = loading.max(pu * amps[c] * (base.kw_per_amp / limit.to_f64()));
                }
            }
            from = to;
        }
    }
}

#[inline(always)]
fn shown(kind: NetworkKind, phasors: &Phasors, conductor: usize) -> Lanes {
    let [real, imaginary] = phasors[conductor];
    match kind {
        NetworkKind::DcBipolar if conductor == 2 => -real,
        NetworkKind::Dc | NetworkKind::DcBipolar => real,
        NetworkKind::Ac | NetworkKind::AcThreePhase => (real * real + imaginary * imaginary).map(f64::sqrt),
    }
}

#[inline(always)]
fn difference(a: &Phasors, b: &Phasors, count: usize) -> Phasors {
    let mut result = [[Lanes::ZERO; 2]; 3];
    (0..count).for_each(|c| result[c] = [a[c][0] - b[c][0], a[c][1] - b[c][1]]);
    result
}

/// Multiplies by a line's impedance or admittance, given by sequence.
#[inline(always)]
fn transform(kind: NetworkKind, sequences: [Complex64; 2], phasors: &Phasors) -> Phasors {
    let times = |by: Complex64, [re, im]: [Lanes; 2]| [re * by.re - im * by.im, re * by.im + im * by.re];
    let none = [Lanes::ZERO; 2];
    match kind {
        NetworkKind::Dc | NetworkKind::Ac => [times(sequences[0], phasors[0]), none, none],
        NetworkKind::DcBipolar => phasors.map(|phasor| times(sequences[0], phasor)),
        NetworkKind::AcThreePhase => phase_matrix(sequences).map(|row| {
            let terms = row.into_iter().zip(phasors).map(|(by, &phasor)| times(by, phasor));
            terms.fold(none, |sum, term| [sum[0] + term[0], sum[1] + term[1]])
        }),
    }
}
