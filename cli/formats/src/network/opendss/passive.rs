//! Capacitors and reactors, to ground or in series.

use std::f64::consts::TAU;

use super::classes::UNSUPPORTED;
use super::syntax::{Bus, Value};
use crate::network::physics::{Complex, Matrix, SQRT_3};

/// How a capacitor or reactor is connected and rated.
#[derive(Clone)]
pub(super) struct Bank {
    /// The second is ground if it has no name.
    pub buses: [Bus; 2],
    pub phases: usize,
    delta: bool,
    kv: f64,
    frequency_hz: f64,
}

impl Bank {
    fn new(frequency_hz: f64) -> Self {
        Self { buses: Default::default(), phases: 3, delta: false, kv: 12.47, frequency_hz }
    }

    fn set(&mut self, property: &str, value: Value<'_>) -> Result<(), String> {
        match property {
            "bus1" => self.buses[0] = value.bus()?,
            "bus2" => self.buses[1] = value.bus()?,
            "phases" => self.phases = value.count(3)?,
            "conn" => self.delta = value.is_delta()?,
            "kv" => self.kv = value.positive()?,
            "basefreq" => self.frequency_hz = value.positive()?,
            "normamps" => {}
            _ => return Err(UNSUPPORTED.to_owned()),
        }
        Ok(())
    }

    /// The susceptance of each leg for a rating.
    fn siemens(&self, kvar: f64) -> f64 {
        let leg_kv = self.kv / if self.delta || self.phases == 1 { 1.0 } else { SQRT_3 };
        kvar / self.phases as f64 / (1e3 * leg_kv * leg_kv)
    }

    /// The conductors at its first bus, if it lies between them; otherwise it runs to its second bus.
    pub(super) fn delta_conductors(&self) -> Option<usize> {
        self.delta.then_some((self.phases + 1).min(3))
    }

    fn legs(&self, admittance: Complex) -> Matrix {
        let Some(conductors) = self.delta_conductors() else { return Matrix::diagonal(self.phases, admittance) };
        let mut matrix = Matrix::zero(conductors);
        (0..self.phases).for_each(|leg| matrix.connect(leg, (leg + 1) % conductors, admittance));
        matrix
    }
}

#[derive(Clone)]
pub(super) struct Capacitor {
    pub bank: Bank,
    /// For each step: kvar, or microfarads.
    sizes: Vec<f64>,
    in_microfarads: bool,
    states: Vec<f64>,
    series_ohm: Complex,
}

impl Capacitor {
    pub(super) fn new(frequency_hz: f64) -> Self {
        Self {
            bank: Bank::new(frequency_hz),
            sizes: vec![1200.0],
            in_microfarads: false,
            states: Vec::new(),
            series_ohm: Complex::ZERO,
        }
    }

    pub(super) fn set(&mut self, property: &str, value: Value<'_>) -> Result<(), String> {
        match property {
            "kvar" | "cuf" => {
                let given = value.number().map(|one| vec![one]).or_else(|_| value.numbers())?;
                if given.len() != self.sizes.len() {
                    return Err(format!("needs a value for each of its {} steps; see numsteps", self.sizes.len()));
                }
                (self.sizes, self.in_microfarads) = (given, property == "cuf");
            }
            "numsteps" if value.count(100)? == self.sizes.len() => {}
            "numsteps" if self.sizes.len() == 1 && !self.in_microfarads && self.series_ohm == Complex::ZERO => {
                self.sizes = vec![self.sizes[0] / value.number()?; value.count(100)?];
            }
            "states" => self.states = value.numbers()?,
            "r" if self.sizes.len() == 1 => self.series_ohm.re = value.number()?,
            "xl" if self.sizes.len() == 1 => self.series_ohm.im = value.number()?,
            "harm" if value.numbers()?.iter().all(|&harmonic| harmonic == 0.0) => {}
            _ => self.bank.set(property, value)?,
        }
        Ok(())
    }

    pub(super) fn admittance(&self, frequency_hz: f64) -> Matrix {
        let on = self.sizes.iter().enumerate().filter(|(step, _)| self.states.get(*step) != Some(&0.0));
        let (size, faster) = (on.map(|(_, size)| size).sum::<f64>(), frequency_hz / self.bank.frequency_hz);
        let siemens =
            if self.in_microfarads { TAU * frequency_hz * size * 1e-6 } else { self.bank.siemens(size) * faster };
        let (own, series) = (Complex::new(0.0, siemens), Complex::new(self.series_ohm.re, self.series_ohm.im * faster));
        self.bank.legs(own / (1.0 + own * series))
    }
}

#[derive(Clone)]
pub(super) struct Reactor {
    pub bank: Bank,
    /// Sets the reactance, until that is given in ohms.
    kvar: Option<f64>,
    ohm: Complex,
    zero_ohm: Option<Complex>,
    parallel_ohm: f64,
}

impl Reactor {
    pub(super) fn new(frequency_hz: f64) -> Self {
        Self { bank: Bank::new(frequency_hz), kvar: Some(100.0), ohm: Complex::ZERO, zero_ohm: None, parallel_ohm: 0.0 }
    }

    pub(super) fn set(&mut self, property: &str, value: Value<'_>) -> Result<(), String> {
        match property {
            "kvar" => self.kvar = Some(value.number()?),
            "r" => self.ohm.re = value.number()?,
            "x" => (self.ohm.im, self.kvar) = (value.number()?, None),
            "lmh" => (self.ohm.im, self.kvar) = (TAU * self.bank.frequency_hz * value.number()? / 1e3, None),
            "z" | "z1" => (self.ohm, self.kvar) = (value.complex()?, None),
            "z0" => self.zero_ohm = Some(value.complex()?),
            "z2" if value.complex()? == self.ohm => {}
            "rp" => self.parallel_ohm = value.number()?,
            "parallel" if !value.yes()? => {}
            _ => self.bank.set(property, value)?,
        }
        Ok(())
    }

    pub(super) fn admittance(&self, frequency_hz: f64) -> Result<Matrix, String> {
        let at_frequency = |z: Complex| Complex::new(z.re, z.im * frequency_hz / self.bank.frequency_hz);
        let ohm = at_frequency(Complex::new(
            self.ohm.re,
            self.kvar.map_or(self.ohm.im, |kvar| 1.0 / self.bank.siemens(kvar)),
        ));
        let zero_ohm = self.zero_ohm.filter(|_| self.bank.phases == 3).map_or(ohm, at_frequency);
        let coupled = Matrix::of_sequences(self.bank.phases, ohm, zero_ohm).inverse().ok_or("has no impedance")?;
        let parallel = if self.parallel_ohm > 0.0 { 1.0 / self.parallel_ohm } else { 0.0 };
        Ok(if zero_ohm == ohm || self.bank.delta { self.bank.legs(ohm.inv() + parallel) } else { coupled })
    }
}
