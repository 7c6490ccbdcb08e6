//! Loads and generators: how their power follows time and voltage.

use std::sync::Arc;

use super::Complex;

/// Values over time, repeating. The real part scales active power and the imaginary part reactive power.
#[derive(Clone)]
pub(crate) struct Shape {
    pub values: Arc<[Complex]>,
    /// Seconds between values, the first of which belongs to the end of the first step; or 0 with `times`.
    pub step_s: f64,
    pub times_s: Arc<[f64]>,
}

impl Shape {
    pub(crate) fn length_s(&self) -> f64 {
        self.times_s.last().copied().unwrap_or(self.step_s * self.values.len() as f64)
    }

    /// The nearest value at a fixed step, and a straight line between stated times.
    pub(crate) fn at(&self, time_s: f64) -> Complex {
        let count = self.values.len();
        if self.times_s.is_empty() {
            return self.values[((time_s / self.step_s).round_ties_even() as usize % count + count - 1) % count];
        }
        let time_s = if time_s > self.length_s() { time_s % self.length_s() } else { time_s };
        let next = self.times_s.partition_point(|&known| known < time_s).min(count - 1);
        let Some(last) = next.checked_sub(1) else { return self.values[0] };
        let share = (time_s - self.times_s[last]) / (self.times_s[next] - self.times_s[last]);
        self.values[last] + (self.values[next] - self.values[last]) * share
    }
}

/// How power follows voltage between a load's limits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Response {
    /// Active and reactive power go with these powers of the voltage.
    Exponents(f64, f64),
    /// Constant current, which beyond the limits joins on without a step.
    Current,
    /// Constant impedance at any voltage.
    Impedance,
    /// Shares of constant impedance, current and power, active then reactive, and the voltage at which it drops out.
    Zip([f64; 7]),
    /// Constant active power, and reactive power that ignores the shape: constant, or a reactance.
    FixedReactive { reactance: bool },
}

/// Anything that takes or gives power.
#[derive(Clone)]
pub(crate) struct Load {
    pub name: String,
    /// The pairs of nodes among which its power is split equally.
    pub legs: Vec<(usize, usize)>,
    /// The rated voltage across a leg.
    pub base_v: f64,
    /// Consumed in a snapshot, in VA.
    pub power: Complex,
    /// A shape, and the power at which it reads 1.
    pub shape: Option<(Shape, Complex)>,
    pub response: Response,
    /// Per unit: below the first it is its rated impedance, and outside the other two an impedance that joins on.
    pub limits_pu: [f64; 3],
}

impl Load {
    pub(crate) const CONSTANT_POWER: Response = Response::Exponents(0.0, 0.0);
    pub(crate) const NO_LIMITS: [f64; 3] = [0.0, 0.0, f64::INFINITY];

    /// Its power at rated voltage, in a snapshot or at a time.
    pub(crate) fn power_at(&self, time_s: Option<f64>) -> Complex {
        let (Some((shape, scale)), Some(time_s)) = (&self.shape, time_s) else { return self.power };
        let value = shape.at(time_s);
        let fixed = matches!(self.response, Response::FixedReactive { .. });
        Complex::new(scale.re * value.re, if fixed { self.power.im } else { scale.im * value.im })
    }

    /// The admittance of one leg that takes its share of `power` at rated voltage.
    pub(crate) fn rated_admittance(&self, power: Complex) -> Complex {
        power.conj() / (self.legs.len() as f64 * self.base_v * self.base_v)
    }

    /// What multiplies the rated conductance and susceptance at a squared per-unit voltage, by OpenDSS's rules.
    #[inline]
    pub(crate) fn factors(&self, squared_pu: f64) -> (f64, f64) {
        let [low, min, max] = self.limits_pu;
        let inside = squared_pu > min * min && squared_pu <= max * max;
        if inside && self.response == Self::CONSTANT_POWER {
            return (1.0 / squared_pu, 1.0 / squared_pu);
        }
        let pu = squared_pu.sqrt();
        if pu <= low {
            return (1.0, 1.0);
        }
        // Below `min` the current runs straight down to that of the rated impedance at `low`.
        let limited = |exponent: i32| match pu {
            _ if pu > min => pu.min(max).powi(exponent - 2),
            _ => (low + (min.powi(exponent - 1) - low) * (pu - low) / (min - low)) / pu,
        };
        match self.response {
            Response::Exponents(active, reactive) if inside => (pu.powf(active - 2.0), pu.powf(reactive - 2.0)),
            Response::Exponents(..) => (limited(0), limited(0)),
            Response::Current => (limited(1), limited(1)),
            Response::Impedance => (1.0, 1.0),
            Response::Zip([z, i, p, zq, iq, pq, cutoff]) => {
                let on = if cutoff > 0.0 { 0.5 * (1.0 + (500.0 * (pu - cutoff)).tanh()) } else { 1.0 };
                (on * (z + i * limited(1) + p * limited(0)), on * (zq + iq * limited(1) + pq * limited(0)))
            }
            Response::FixedReactive { reactance } => {
                (pu.max(min).min(max).powi(-2), if inside && !reactance { 1.0 / squared_pu } else { 1.0 })
            }
        }
    }
}
