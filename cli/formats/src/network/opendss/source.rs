//! Voltage sources, with their impedance given in ohms or by short-circuit power or current.

use std::f64::consts::PI;

use super::classes::{Objects, UNSUPPORTED};
use super::curves::Shapes;
use super::syntax::{Bus, Value};
use crate::network::physics::{Complex, Matrix, SQRT_3, polar};

#[derive(Clone, Copy, PartialEq)]
enum Given {
    Power,
    Current,
    Ohms,
    PerUnit,
}

#[derive(Clone)]
pub(super) struct Source {
    pub bus: Bus,
    /// Ground, if it has no name.
    pub return_bus: Bus,
    pub phases: usize,
    pub kv: f64,
    pub pu: f64,
    pub frequency_hz: Option<f64>,
    pub shapes: Shapes,
    degrees: f64,
    /// 1 for positive sequence, 0 for zero and -1 for negative.
    rotation: f64,
    given: Given,
    /// Three-phase, then single-phase.
    fault_mva: [f64; 2],
    fault_a: [f64; 2],
    /// Positive sequence, then zero.
    x_over_r: [f64; 2],
    ohms: [Complex; 2],
    per_unit: [Complex; 2],
    zero_given: bool,
    base_mva: f64,
    ideal: bool,
    ideal_pu: Complex,
}

impl Default for Source {
    fn default() -> Self {
        let mut source = Self {
            bus: Bus::default(),
            return_bus: Bus::default(),
            phases: 3,
            kv: 115.0,
            pu: 1.0,
            frequency_hz: None,
            shapes: Shapes::default(),
            degrees: 0.0,
            rotation: 1.0,
            given: Given::Power,
            fault_mva: [2000.0, 2100.0],
            fault_a: [0.0; 2],
            x_over_r: [4.0, 3.0],
            ohms: [Complex::ZERO; 2],
            per_unit: [Complex::ZERO; 2],
            zero_given: false,
            base_mva: 100.0,
            ideal: false,
            ideal_pu: Complex::new(1e-6, 1e-3),
        };
        source.end_edit();
        source
    }
}

impl Source {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        let second = usize::from(["mvasc1", "isc1", "x0r0", "r0", "x0"].contains(&property));
        match property {
            "bus1" => self.bus = value.bus()?,
            "bus2" => self.return_bus = value.bus()?,
            "basekv" => self.kv = value.positive()?,
            "pu" => self.pu = value.positive()?,
            "angle" => self.degrees = value.number()?,
            "frequency" => self.frequency_hz = Some(value.positive()?),
            "phases" => self.phases = value.count(3)?,
            "mvasc3" | "mvasc1" => (self.fault_mva[second], self.given) = (value.positive()?, Given::Power),
            "isc3" | "isc1" => (self.fault_a[second], self.given) = (value.positive()?, Given::Current),
            "x1r1" | "x0r0" => self.x_over_r[second] = value.positive()?,
            "r1" | "r0" => (self.ohms[second].re, self.given) = (value.number()?, Given::Ohms),
            "x1" | "x0" => (self.ohms[second].im, self.given) = (value.number()?, Given::Ohms),
            "z1" | "z0" | "puz1" | "puz0" => {
                let (pair, given) = if property.len() == 2 {
                    (&mut self.ohms, Given::Ohms)
                } else {
                    (&mut self.per_unit, Given::PerUnit)
                };
                let zero = property.ends_with('0');
                pair[usize::from(zero)] = value.complex()?;
                self.zero_given |= zero;
                if !self.zero_given {
                    pair[1] = pair[0];
                }
                self.given = given;
            }
            "z2" if value.complex()? == self.ohms[0] => {}
            "puz2" if value.complex()? == self.per_unit[0] => {}
            "basemva" => self.base_mva = value.positive()?,
            "sequence" => self.rotation = "nzp".find(value.initial()).ok_or(UNSUPPORTED)? as f64 - 1.0,
            "model" => self.ideal = value.initial() == 'i',
            "puzideal" => self.ideal_pu = value.complex()?,
            _ => drop(self.shapes.set(property, value, objects)?),
        }
        Ok(())
    }

    /// Makes the other ways of giving the impedance agree, since a later edit may change only half of one.
    pub(super) fn end_edit(&mut self) {
        let per_ampere = [SQRT_3, if self.phases == 1 { 1.0 } else { SQRT_3 }].map(|factor| factor * self.kv / 1e3);
        match self.given {
            Given::Power => self.fault_a = [0, 1].map(|at| self.fault_mva[at] / per_ampere[at]),
            Given::Current => self.fault_mva = [0, 1].map(|at| self.fault_a[at] * per_ampere[at]),
            Given::PerUnit => self.ohms = self.per_unit.map(|z| z * self.kv * self.kv / self.base_mva),
            Given::Ohms => {}
        }
        if matches!(self.given, Given::Ohms | Given::PerUnit) {
            self.ohms[1] = self.ohms[usize::from(self.phases > 1)];
            return;
        }
        let [positive, zero] = self.x_over_r;
        let z1 = Complex::new(1.0, positive) * self.kv * self.kv / self.fault_mva[0] / positive.hypot(1.0);
        // A fault to ground sees |2 Z1 + Z0| / 3, which is a quadratic in R0.
        let loop_ohm = 3.0 * self.kv * self.kv / (per_ampere[1] * 1e3 / self.kv) / (self.fault_a[1] * self.kv / 1e3);
        let (a, b, c) = (1.0 + zero * zero, 4.0 * (z1.re + z1.im * zero), 4.0 * z1.norm_sqr() - loop_ohm * loop_ohm);
        self.ohms = [z1, Complex::new(1.0, zero) * (-b + (b * b - 4.0 * a * c).sqrt()) / (2.0 * a)];
    }

    /// The voltage of one phase at 1 per unit.
    pub(super) fn phase_v(&self) -> f64 {
        1e3 * self.kv / if self.phases == 1 { 1.0 } else { 2.0 * (PI / self.phases as f64).sin() }
    }

    pub(super) fn volts(&self) -> Vec<Complex> {
        let degrees = |phase: usize| self.degrees - self.rotation * 360.0 * phase as f64 / self.phases as f64;
        (0..self.phases).map(|phase| polar(self.pu * self.phase_v(), degrees(phase))).collect()
    }

    pub(super) fn admittance(&self) -> Result<Matrix, String> {
        let ideal = self.ideal_pu * self.kv * self.kv / self.base_mva;
        let [z1, z0] = if self.ideal { [ideal; 2] } else { self.ohms };
        let admittance = Matrix::of_sequences(self.phases, z1, z0).inverse();
        admittance.ok_or_else(|| "its impedance is zero, or its short-circuit values contradict each other".to_owned())
    }
}
