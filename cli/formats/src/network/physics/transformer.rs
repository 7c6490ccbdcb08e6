//! Transformers of two or three windings, and the regulators that move their taps.

use super::{Complex, Matrix, SQRT_3, abs};

#[derive(Clone)]
pub(crate) struct Winding {
    pub delta: bool,
    /// Line to line, or across the winding where there is one phase.
    pub kv: f64,
    pub kva: f64,
    pub r_pu: f64,
    pub tap: f64,
    pub min_tap: f64,
    pub max_tap: f64,
    pub taps: f64,
    /// From the star point to ground; a negative resistance leaves it open.
    pub neutral_ohm: Complex,
}

impl Winding {
    pub(crate) fn tap_step(&self) -> f64 {
        (self.max_tap - self.min_tap) / self.taps
    }
}

/// Each winding has a conductor for each phase and one for its star point.
#[derive(Clone)]
pub(crate) struct Transformer {
    pub phases: usize,
    pub windings: Vec<Winding>,
    /// Between windings 1 and 2, 1 and 3, and 2 and 3, on the first's rating.
    pub x_pu: [f64; 3],
    /// Core loss and magnetising current.
    pub no_load_pu: Complex,
    /// A tiny reactance to ground, in parts of the rating, which gives an unearthed winding a voltage.
    pub antifloat_pu: f64,
    /// Whether the low voltage leads the high by 30° in a delta-star pair, as in Dyn11.
    pub leads: bool,
}

impl Transformer {
    /// The rated voltage across one coil.
    pub(crate) fn coil_v(&self, winding: usize) -> f64 {
        let winding = &self.windings[winding];
        1e3 * winding.kv / if winding.delta || self.phases == 1 { 1.0 } else { SQRT_3 }
    }

    /// The conductors at the two ends of a coil.
    pub(crate) fn coil(&self, winding: usize, phase: usize) -> [usize; 2] {
        let first = winding * (self.phases + 1);
        if self.phases == 1 || !self.windings[winding].delta {
            return [first + phase, first + self.phases];
        }
        let (one, two) = (&self.windings[0], &self.windings[1]);
        let high_is_delta = if one.kv >= two.kv { one.delta } else { two.delta };
        let backwards = one.delta != two.delta && high_is_delta != self.leads;
        [first + phase, first + (phase + if backwards { 2 } else { 1 }) % 3]
    }

    /// The short-circuit impedance between two windings, per unit.
    pub(crate) fn impedance_pu(&self, a: usize, b: usize) -> Complex {
        if a == b {
            Complex::ZERO
        } else {
            Complex::new(self.windings[a].r_pu + self.windings[b].r_pu, self.x_pu[a + b - 1])
        }
    }

    /// The admittances among the windings of one phase, per unit; nothing where an impedance is zero.
    pub(crate) fn coupling_pu(&self) -> Option<Matrix> {
        let count = self.windings.len();
        let from_first =
            |a: usize, b: usize| (self.impedance_pu(0, a) + self.impedance_pu(0, b) - self.impedance_pu(a, b)) / 2.0;
        let reduced = Matrix::from_fn(count - 1, |row, column| from_first(row + 1, column + 1)).inverse()?;
        let mut coupling = Matrix::zero(count);
        for (row, column) in (1..count).flat_map(|row| (1..count).map(move |column| (row, column))) {
            let admittance = reduced[(row - 1, column - 1)];
            for (cell, sign) in [((row, column), 1.0), ((0, 0), 1.0), ((row, 0), -1.0), ((0, column), -1.0)] {
                coupling[cell] += admittance * sign;
            }
        }
        coupling[(1, 1)] += self.no_load_pu.conj();
        Some(coupling)
    }

    pub(crate) fn admittance(&self) -> Matrix {
        let count = self.windings.len();
        let phase_va = 1e3 * self.windings[0].kva / self.phases as f64;
        let coupling = self.coupling_pu().unwrap_or_else(|| Matrix::zero(count));
        let turns = |winding: usize| self.coil_v(winding) * self.windings[winding].tap;
        let mut matrix = Matrix::zero(count * (self.phases + 1));
        for (a, winding) in self.windings.iter().enumerate() {
            let antifloat = Complex::new(0.0, -self.antifloat_pu * phase_va / self.coil_v(a).powi(2) / 2.0);
            for phase in 0..self.phases {
                let [start, end] = self.coil(a, phase);
                matrix[(start, start)] += antifloat;
                matrix[(end, end)] += antifloat;
                for b in 0..count {
                    let (admittance, [from, to]) =
                        (coupling[(a, b)] * phase_va / (turns(a) * turns(b)), self.coil(b, phase));
                    for (cell, sign) in
                        [((start, from), 1.0), ((end, to), 1.0), ((start, to), -1.0), ((end, from), -1.0)]
                    {
                        matrix[cell] += admittance * sign;
                    }
                }
            }
            let star = a * (self.phases + 1) + self.phases;
            matrix[(star, star)] += match winding.neutral_ohm {
                _ if winding.delta => Complex::ZERO,
                ohm if ohm.re < 0.0 => antifloat,
                Complex::ZERO => Complex::new(1e6, 0.0),
                ohm => ohm.inv(),
            };
        }
        matrix
    }
}

/// Keeps a winding's voltage in a band by moving its tap, as OpenDSS's RegControl does in static mode.
#[derive(Clone)]
pub(crate) struct Regulator {
    pub branch: usize,
    pub winding: usize,
    pub phase: usize,
    pub target_v: f64,
    pub band_v: f64,
    pub pt_ratio: f64,
    pub ct_rating_a: f64,
    /// The line drop to make up for, in volts at rated current.
    pub compensation_v: Complex,
    /// Of those that want to move, the ones with the least delay go first.
    pub delay_s: f64,
    pub most_taps: f64,
}

impl Regulator {
    /// The tap that it wants, given the voltages on the transformer's conductors.
    pub(crate) fn wanted_tap(&self, transformer: &Transformer, volts: &[Complex]) -> Option<f64> {
        let (winding, [start, end]) = (&transformer.windings[self.winding], transformer.coil(self.winding, self.phase));
        let current = transformer.admittance().row_times(start, volts);
        let seen_v =
            abs((volts[start] - volts[end]) / self.pt_ratio + self.compensation_v * current / self.ct_rating_a);
        let steps =
            ((self.target_v - seen_v) * self.pt_ratio / transformer.coil_v(self.winding) / winding.tap_step()).round();
        // It goes 70% of the way, so that regulators in series do not overshoot.
        let moved = (0.7 * steps.abs()).trunc().max(1.0).min(self.most_taps).min(steps.abs()).copysign(steps);
        let tap = (winding.tap + moved * winding.tap_step()).max(winding.min_tap).min(winding.max_tap);
        ((self.target_v - seen_v).abs() > self.band_v / 2.0 && moved != 0.0 && tap != winding.tap).then_some(tap)
    }
}
