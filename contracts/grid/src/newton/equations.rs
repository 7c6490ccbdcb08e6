//! Residuals and derivatives of the current balances.

use super::circuit::{Port, PortKind, TWIST, Wire};
use super::{Circuit, Lanes, Matrix};

#[derive(Clone, Copy, Debug, Default)]
struct PortState {
    kw: Lanes,
    kvar: Lanes,
    /// What one kW adds to the residuals of the port's unknowns.
    unit: [Lanes; 4],
    /// One over the voltage across it.
    inverse: [Lanes; 2],
}

impl PortState {
    /// What one kvar adds to a residual.
    #[inline(always)]
    fn reactive_unit(&self, k: usize) -> Lanes {
        if k.is_multiple_of(2) { self.unit[k + 1] } else { -self.unit[k - 1] }
    }

    #[inline(always)]
    fn total(&self, k: usize) -> Lanes {
        self.unit[k] * self.kw + self.reactive_unit(k) * self.kvar
    }
}

/// A circuit's unknowns and residuals in several intervals.
#[derive(Clone, Debug)]
pub struct State {
    /// Voltages and currents at even places, multipliers at odd ones.
    pub unknowns: Vec<Lanes>,
    /// The gradient of the Lagrangian: at an odd place, the current that does not balance.
    pub residual: Vec<Lanes>,
    ports: Vec<PortState>,
}

impl Circuit {
    /// A state with no current in any line, at these voltages of the anchors.
    pub fn flat_state(&self, anchor_pu: &[Lanes]) -> State {
        let mut unknowns = vec![Lanes::ZERO; self.unknowns()];
        self.anchors.iter().zip(anchor_pu).for_each(|(anchor, &pu)| unknowns[anchor.voltage] = pu);
        self.start.iter().for_each(|&(at, anchor)| unknowns[at as usize] = anchor_pu[anchor]);
        State {
            residual: vec![Lanes::ZERO; unknowns.len()],
            unknowns,
            ports: vec![PortState::default(); self.ports.len()],
        }
    }

    /// Sets the multipliers to those of a lossless network at one price.
    pub fn level_prices(&self, state: &mut State, price: Lanes) {
        for node in self.nodes.iter().flatten().flatten() {
            let multiplier = price * state.unknowns[node.voltage[0] as usize];
            node.balance.iter().for_each(|&at| state.unknowns[at as usize] = multiplier);
        }
        state.unknowns[self.unknowns() - 1] = Lanes::ZERO;
    }

    /// An empty matrix.
    pub fn matrix(&self) -> Matrix<'_> {
        Matrix::new(&self.pattern)
    }

    /// Works out the residuals, with `power` drawn through each channel.
    pub fn evaluate(&self, state: &mut State, power: &[Lanes]) {
        let State { unknowns, residual, ports } = state;
        residual.fill(Lanes::ZERO);
        self.dc_wires.iter().for_each(|wire| wire.evaluate(unknowns, residual));
        self.ac_wires.iter().for_each(|wire| wire.evaluate(unknowns, residual));
        self.three_phase_wires.iter().for_each(|wire| wire.evaluate(unknowns, residual));
        for &at in &self.device_gauges {
            residual[at as usize] -= unknowns[at as usize + 1];
            residual[at as usize + 1] -= unknowns[at as usize];
        }
        ports.iter_mut().for_each(|port| (port.kw, port.kvar) = (Lanes::ZERO, Lanes::ZERO));
        for (channel, &power) in self.channels.iter().zip(power) {
            for share in &channel.shares {
                ports[share.port].kw += power * share.kw;
                ports[share.port].kvar += power * share.kvar;
            }
        }
        self.ports.iter().zip(ports).for_each(|(port, own)| port.evaluate(own, unknowns, residual));
    }

    /// The price of one more unit through a channel, by these multipliers.
    #[inline]
    pub fn price(&self, state: &State, multipliers: &[Lanes], channel: usize) -> Lanes {
        let mut price = Lanes::ZERO;
        for share in &self.channels[channel].shares {
            let unit = &state.ports[share.port].unit;
            let [_, _, first, second] = self.ports[share.port].unknowns;
            let (first, second) = (multipliers[first as usize], multipliers[second as usize]);
            price += (unit[2] * first + unit[3] * second) * share.kw;
            if share.kvar != 0.0 {
                price += (unit[3] * first - unit[2] * second) * share.kvar;
            }
        }
        price
    }

    /// The kW that a port would have to draw less for the balance of its first conductor to close.
    pub(super) fn open_kw(&self, state: &State, port: usize) -> Lanes {
        state.residual[self.ports[port].unknowns[2] as usize] / state.ports[port].unit[2]
    }

    /// Starts the matrix anew with the derivatives of the residuals. Second derivatives of the balances count
    /// `curvature` times.
    pub fn assemble(&self, state: &State, curvature: Lanes, matrix: &mut Matrix) {
        matrix.reset(&self.constant);
        self.ports.iter().zip(&state.ports).for_each(|(port, own)| port.assemble(own, curvature, matrix));
    }

    /// Writes how one unit through a channel moves the residuals of [`Self::channel_unknowns`].
    #[inline]
    pub fn influence(&self, state: &State, channel: usize, curvature: Lanes, influence: &mut [Lanes]) {
        for (&(share, k), value) in self.channels[channel].origins.iter().zip(influence) {
            let port = &state.ports[share.port];
            let full = port.unit[k] * share.kw + port.reactive_unit(k) * share.kvar;
            *value = if k < 2 { full * curvature } else { full };
        }
    }

    /// Adds the response of a channel whose power falls by `elasticity` for each unit that its price rises.
    #[inline]
    pub fn assemble_response(&self, channel: usize, influence: &[Lanes], elasticity: Lanes, matrix: &mut Matrix) {
        matrix.add(&self.channels[channel].cells, |i, j| -(elasticity * influence[i] * influence[j]));
    }
}

impl<const N: usize> Wire<N> {
    /// Differences come first, so that what rounding adds to one end of a short line it takes from the other.
    #[inline(always)]
    fn evaluate(&self, unknowns: &[Lanes], residual: &mut [Lanes]) {
        let across = |ends: &[[u32; N]; 2]| -> [Lanes; N] {
            std::array::from_fn(|k| unknowns[ends[0][k] as usize] - unknowns[ends[1][k] as usize])
        };
        let (drop, mut spread) = (across(&self.voltage), across(&self.balance));
        if let Some(gauge) = &self.gauge {
            (0..N).for_each(|k| spread[k] += unknowns[gauge[k] as usize + 1]);
        }
        for k in 0..N {
            let (mut current, mut pull) = (drop[0] * self.admittance[k][0], spread[0] * self.admittance[0][k]);
            for other in 1..N {
                current += drop[other] * self.admittance[k][other];
                pull += spread[other] * self.admittance[other][k];
            }
            residual[self.balance[0][k] as usize] += current;
            residual[self.balance[1][k] as usize] -= current;
            residual[self.voltage[0][k] as usize] += pull;
            residual[self.voltage[1][k] as usize] -= pull;
            if let Some(gauge) = &self.gauge {
                let at = gauge[k] as usize;
                residual[at] -= unknowns[at + 1];
                residual[at + 1] += current - unknowns[at];
            }
        }
    }
}

impl Port {
    #[inline(always)]
    fn evaluate(&self, own: &mut PortState, unknowns: &[Lanes], residual: &mut [Lanes]) {
        let at = |k: usize| unknowns[self.unknowns[k] as usize];
        match self.kind {
            // Equations 4 and 17 of Mackay et al. (2018).
            PortKind::Dc(second) => {
                let inverse = Lanes::ONE / (at(0) + at(1) * second);
                let slope = -((at(2) + at(3) * second) * inverse * inverse);
                own.unit = [slope, slope * second, inverse, inverse * second];
                own.inverse[0] = inverse;
                for k in [0, 2] {
                    let total = own.unit[k] * own.kw;
                    residual[self.unknowns[k] as usize] += total;
                    if second != 0.0 {
                        residual[self.unknowns[k + 1] as usize] += total * second;
                    }
                }
            }
            // The current is conj(S / v), and the Lagrangian's term Re(λ conj(TWIST) S / v).
            PortKind::Ac => {
                let scale = Lanes::ONE / (at(0) * at(0) + at(1) * at(1));
                let inverse = [at(0) * scale, -(at(1) * scale)];
                let current = [(inverse[0] + inverse[1]) * TWIST.re, (inverse[0] - inverse[1]) * TWIST.re];
                let slope = product(product([at(2), at(3)], [current[0], -current[1]]), inverse);
                own.unit = [-slope[0], slope[1], current[0], current[1]];
                own.inverse = inverse;
                (0..4).for_each(|k| residual[self.unknowns[k] as usize] += own.total(k));
            }
            PortKind::Linear => {
                own.unit[2] = Lanes::ONE;
                residual[self.unknowns[2] as usize] += own.kw;
            }
        }
    }

    #[inline(always)]
    fn assemble(&self, own: &PortState, curvature: Lanes, matrix: &mut Matrix) {
        match self.kind {
            PortKind::Dc(second) => {
                let per_volt = -(own.kw * own.inverse[0]);
                let by_multipliers = [per_volt * own.unit[0] * curvature * 2.0, per_volt * own.unit[2], Lanes::ZERO];
                let signs = [1.0, second];
                matrix.add(&self.cells, |i, j| by_multipliers[i / 2 + j / 2] * (signs[i % 2] * signs[j % 2]));
            }
            PortKind::Ac => {
                let bend = product([own.total(0), -own.total(1)], own.inverse).map(|part| part * curvature * 2.0);
                let turn = product([own.total(2), own.total(3)], [own.inverse[0], -own.inverse[1]]);
                let by_multipliers = [[-bend[0], bend[1], bend[0]], [-turn[0], -turn[1], turn[0]], [Lanes::ZERO; 3]];
                matrix.add(&self.cells, |i, j| by_multipliers[i / 2 + j / 2][i % 2 + j % 2]);
            }
            PortKind::Linear => {}
        }
    }
}

#[inline(always)]
fn product(a: [Lanes; 2], b: [Lanes; 2]) -> [Lanes; 2] {
    [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]]
}
