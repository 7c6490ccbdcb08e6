//! Newton-Raphson in polar form, for circuits whose generators hold voltages.

use std::ops::{Mul, SubAssign};

use super::sparse::{Cell, Factors, Pattern};
use super::{Circuit, Complex, GROUND, abs, polar};

const MAX_ROUNDS: usize = 30;
/// In radians, and in parts of a voltage.
const TOLERANCE: f64 = 1e-9;

/// How a node's active and reactive power (the real and imaginary parts) follow another's angle and relative voltage.
#[derive(Clone, Copy, Default)]
struct Block {
    angle: Complex,
    size: Complex,
}

impl Mul<Complex> for Block {
    type Output = Complex;
    fn mul(self, vector: Complex) -> Complex {
        self.angle * vector.re + self.size * vector.im
    }
}

impl Mul for Block {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self { angle: self * other.angle, size: self * other.size }
    }
}

impl SubAssign for Block {
    fn sub_assign(&mut self, other: Self) {
        self.angle -= other.angle;
        self.size -= other.size;
    }
}

impl Cell for Block {
    fn inverse(self) -> Option<Self> {
        let Self { angle, size } = self;
        let scale = 1.0 / (angle.re * size.im - size.re * angle.im);
        let inverse =
            Self { angle: Complex::new(size.im, -angle.im) * scale, size: Complex::new(-size.re, angle.re) * scale };
        scale.is_finite().then_some(inverse)
    }
}

/// Each node's voltage, or nothing where no solution is found. `cells` are the admittance matrix's, by node.
pub(super) fn solve(
    circuit: &Circuit,
    pattern: &Pattern,
    cells: &[(usize, usize, Complex)],
    live: &[bool],
) -> Option<Vec<Complex>> {
    let mut volts: Vec<Complex> =
        circuit.guess.iter().zip(live).map(|(guess, &live)| guess * f64::from(live)).collect();
    // 1 where a node's active or reactive balance is an equation, and 0 where its angle or voltage is given.
    let mut free: Vec<Complex> = live.iter().map(|&live| Complex::new(1.0, 1.0) * f64::from(live)).collect();
    free[GROUND] = Complex::ZERO;
    for held in circuit.held.iter().filter(|held| live[held.node]) {
        volts[held.node] = held.volts;
        free[held.node] = Complex::new(f64::from(!held.slack), 0.0);
    }
    let masked = |node: usize, value: Complex| Complex::new(value.re * free[node].re, value.im * free[node].im);
    let places: Vec<usize> = (0..volts.len()).collect();
    for _ in 0..MAX_ROUNDS {
        let mut jacobian = Factors::<Block>::zero(pattern);
        let mut step = vec![Complex::ZERO; volts.len()];
        for load in &circuit.loads {
            load.legs.iter().for_each(|&(node, _)| step[pattern.place[node]] -= masked(node, load.power));
        }
        for &(row, column, admittance) in cells {
            let (power, at) = (volts[row] * (admittance * volts[column]).conj(), pattern.place[row]);
            let (size, turned) = (masked(row, power), masked(row, power * Complex::I));
            step[at] -= size;
            *jacobian.cell(pattern, at, pattern.place[column]) -= Block { angle: turned, size: -size };
            *jacobian.cell(pattern, at, at) -= Block { angle: -turned, size: -size };
        }
        for (node, &at) in pattern.place.iter().enumerate() {
            let given = Block { angle: Complex::ONE * (free[node].re - 1.0), size: Complex::I * (free[node].im - 1.0) };
            *jacobian.cell(pattern, at, at) -= given;
        }
        jacobian.factor(pattern).ok()?;
        jacobian.forward(pattern, &places, &mut step);
        jacobian.backward(pattern, &places, &mut step);
        for (volts, &at) in volts.iter_mut().zip(&pattern.place) {
            *volts *= polar(1.0 + step[at].im, step[at].re.to_degrees());
        }
        if step.iter().all(|&change| abs(change) < TOLERANCE) {
            return Some(volts);
        }
    }
    None
}
