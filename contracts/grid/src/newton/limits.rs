//! Voltage, current and power limits as smooth functions of the unknowns.

use gridtally_model::{Limit, LimitKind};

use super::matrix::Cell;
use super::{Lanes, Matrix};

#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    /// A weight for each unknown.
    Linear([f64; 3]),
    /// The weight of the squared voltage.
    Voltage(f64),
    /// The weights of the squared voltage, the squared current, and their product.
    Product([f64; 3]),
}

/// One limit. Its value is negative while it holds, and near zero it is the excess in the limit's own unit.
#[derive(Clone, Debug)]
pub struct Row {
    /// Which limit, in interval 0.
    pub limit: Limit,
    /// The limit's size in its own unit; 1 for a voltage.
    pub size: f64,
    /// About how many kW, drawn nearby, move the value by one.
    pub kw_per_unit: f64,
    /// Whether it only guards against voltage collapse, which no sound network comes near.
    pub remote: bool,
    /// A voltage and a current on AC; up to three values on DC.
    pub(super) unknowns: [u32; 4],
    pub(super) used: usize,
    pub(super) bound: f64,
    pub(super) constant: f64,
    pub(super) shape: Shape,
    pub(super) cells: Vec<Cell>,
}

impl Row {
    /// The unknowns that it depends on.
    #[inline]
    pub fn unknowns(&self) -> &[u32] {
        &self.unknowns[..self.used]
    }

    /// Its value. Writes its gradient over [`Self::unknowns`].
    #[inline(always)]
    pub fn evaluate(&self, unknowns: &[Lanes], gradient: &mut [Lanes]) -> Lanes {
        let at = |k: usize| unknowns[self.unknowns[k] as usize];
        let square = |k: usize| at(k) * at(k) + at(k + 1) * at(k + 1);
        match self.shape {
            Shape::Linear(weights) => (0..self.used).fold(Lanes::splat(self.constant), |sum, k| {
                gradient[k] = Lanes::splat(weights[k]);
                sum + at(k) * weights[k]
            }),
            Shape::Voltage(weight) => {
                (gradient[0], gradient[1]) = (at(0) * (2.0 * weight), at(1) * (2.0 * weight));
                square(0) * weight + self.constant
            }
            Shape::Product([of_voltage, of_current, of_both]) => {
                let slopes = [square(2) * of_both + of_voltage, square(0) * of_both + of_current];
                (0..4).for_each(|k| gradient[k] = at(k) * slopes[k / 2] * 2.0);
                square(0) * slopes[0] + square(2) * of_current + self.constant
            }
        }
    }

    /// Adds `stiffness` times the square of its gradient, and `multiplier` times its second derivative.
    #[inline(always)]
    pub fn assemble(&self, unknowns: &[Lanes], gradient: &[Lanes], weights: [Lanes; 2], matrix: &mut Matrix) {
        let [stiffness, multiplier] = weights;
        matrix.add(&self.cells, |i, j| stiffness * gradient[i] * gradient[j]);
        let at = |k: usize| unknowns[self.unknowns[k] as usize];
        let square = |k: usize| at(k) * at(k) + at(k + 1) * at(k + 1);
        match self.shape {
            Shape::Linear(_) => {}
            Shape::Voltage(weight) => {
                matrix.add(&self.cells, |i, j| if i == j { multiplier * (2.0 * weight) } else { Lanes::ZERO });
            }
            Shape::Product([of_voltage, of_current, of_both]) => {
                let slopes = [square(2) * of_both + of_voltage, square(0) * of_both + of_current];
                matrix.add(&self.cells, |i, j| match (i == j, i / 2 == j / 2) {
                    (true, _) => multiplier * slopes[i / 2] * 2.0,
                    (false, true) => Lanes::ZERO,
                    (false, false) => multiplier * at(i) * at(j) * (4.0 * of_both),
                });
            }
        }
    }

    /// By how much the limit is passed, in its own unit; negative while it holds.
    pub fn excess(&self, unknowns: &[Lanes]) -> Lanes {
        let at = |k: usize| unknowns[self.unknowns[k] as usize];
        let value = self.evaluate(unknowns, &mut [Lanes::ZERO; 4]);
        let device = self.limit.kind == LimitKind::DeviceCurrent;
        match self.shape {
            Shape::Linear([first, second, _]) if device => value * -self.bound / (at(0) * first + at(1) * second),
            Shape::Linear(_) => value,
            Shape::Voltage(_) | Shape::Product(_) => {
                let value = if device { value / (at(0) * at(0) + at(1) * at(1)) } else { value };
                let square = value * (2.0 * self.sign() * self.bound) + self.bound * self.bound;
                (square.max(Lanes::ZERO).map(f64::sqrt) - self.bound) * self.sign()
            }
        }
    }

    /// How fast the excess grows with the value, at this excess.
    pub fn excess_per_value(&self, excess: f64) -> f64 {
        match self.shape {
            Shape::Linear(_) => 1.0,
            _ => self.bound / (self.bound + self.sign() * excess).max(1e-9 * self.bound),
        }
    }

    /// The excess up to which the limit counts as held: rounding, and what the solver leaves.
    pub fn tolerance(&self) -> f64 {
        1e-5 * self.size + 1e-4 / self.kw_per_unit
    }

    fn sign(&self) -> f64 {
        if self.limit.kind == LimitKind::VoltageLow { -1.0 } else { 1.0 }
    }
}
