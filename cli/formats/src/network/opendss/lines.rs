//! Line codes, lines and switches. The order of properties matters here as it does in OpenDSS.

use std::f64::consts::TAU;

use super::classes::{Kind, Objects, UNSUPPORTED};
use super::syntax::{Bus, Value};
use crate::network::physics::{Complex, MAX_CONDUCTORS, Matrix, Part};

const KILOFOOT_M: f64 = 304.8;
/// A trace of capacitance from each conductor to ground, so that an opened one does not float.
const ANTIFLOAT_S: f64 = 1e-11;

/// Impedances for a unit of length.
#[derive(Clone)]
pub(super) struct LineCode {
    pub phases: usize,
    pub frequency_hz: f64,
    pub limit_a: Option<f64>,
    z1: Complex,
    z0: Complex,
    c1_nf: f64,
    c0_nf: f64,
    impedance: Matrix,
    charging: Matrix,
    by_sequence: bool,
    metres: Option<f64>,
    /// The earth return's part of the impedance, which alone changes with frequency other than in proportion.
    earth: Complex,
    earth_ohm_m: f64,
    neutral: usize,
}

impl LineCode {
    pub(super) fn new(frequency_hz: f64) -> Self {
        let mut code = Self {
            phases: 3,
            frequency_hz,
            limit_a: None,
            z1: Complex::new(0.058, 0.1206),
            z0: Complex::new(0.1784, 0.4047),
            c1_nf: 3.4,
            c0_nf: 1.6,
            impedance: Matrix::default(),
            charging: Matrix::default(),
            by_sequence: true,
            metres: None,
            earth: Complex::new(0.01805, 0.155_081),
            earth_ohm_m: 100.0,
            neutral: 3,
        };
        code.fill_matrices();
        code
    }

    fn susceptance(&self, nanofarads: f64) -> Complex {
        Complex::new(0.0, TAU * self.frequency_hz * nanofarads * 1e-9)
    }

    fn fill_matrices(&mut self) {
        self.impedance = Matrix::of_sequences(self.phases, self.z1, self.z0);
        self.charging = Matrix::of_sequences(self.phases, self.susceptance(self.c1_nf), self.susceptance(self.c0_nf));
    }

    pub(super) fn end_edit(&mut self) {
        if self.by_sequence {
            self.fill_matrices();
        }
    }

    pub(super) fn set(&mut self, property: &str, value: Value<'_>) -> Result<(), String> {
        let from_microsiemens = 1e3 / (TAU * self.frequency_hz);
        match property {
            "nphases" if value.count(MAX_CONDUCTORS)? == self.phases => {}
            "nphases" => {
                self.phases = value.count(MAX_CONDUCTORS)?;
                self.neutral = self.phases;
                self.fill_matrices();
            }
            "r1" => self.z1.re = value.number()?,
            "x1" => self.z1.im = value.number()?,
            "r0" => self.z0.re = value.number()?,
            "x0" => self.z0.im = value.number()?,
            "c1" => self.c1_nf = value.number()?,
            "c0" => self.c0_nf = value.number()?,
            "b1" => self.c1_nf = value.number()? * from_microsiemens,
            "b0" => self.c0_nf = value.number()? * from_microsiemens,
            "rmatrix" | "xmatrix" | "cmatrix" => self.set_matrix(property, value)?,
            "units" => self.metres = value.metres()?,
            "basefreq" => self.frequency_hz = value.positive()?,
            "normamps" => self.limit_a = Some(value.number()?).filter(|&limit| limit > 0.0),
            "rg" => self.earth.re = value.number()?,
            "xg" => self.earth.im = value.number()?,
            "rho" => self.earth_ohm_m = value.positive()?,
            "neutral" => self.neutral = value.number()? as usize,
            "kron" if value.yes()? && !self.by_sequence && self.neutral > 0 => self.eliminate_neutral()?,
            "kron" => {}
            _ => return Err(UNSUPPORTED.to_owned()),
        }
        self.by_sequence |= is_sequence(property) && property != "c0";
        Ok(())
    }

    fn set_matrix(&mut self, property: &str, value: Value<'_>) -> Result<(), String> {
        let rows = value.triangle(self.phases)?;
        let cell = |row: usize, column: usize| rows[row.max(column)][row.min(column)];
        let old = |row, column| self.impedance[(row, column)];
        match property {
            "rmatrix" => self.impedance = Matrix::from_fn(self.phases, |r, c| Complex::new(cell(r, c), old(r, c).im)),
            "xmatrix" => self.impedance = Matrix::from_fn(self.phases, |r, c| Complex::new(old(r, c).re, cell(r, c))),
            _ => self.charging = Matrix::from_fn(self.phases, |row, column| self.susceptance(cell(row, column))),
        }
        self.by_sequence = false;
        Ok(())
    }

    fn eliminate_neutral(&mut self) -> Result<(), String> {
        if self.phases == 1 || self.neutral > self.phases {
            return Err("there is no neutral conductor to eliminate".to_owned());
        }
        let gone = self.neutral - 1;
        let kept = |at: usize| at + usize::from(at >= gone);
        self.impedance = self.impedance.without(gone);
        self.charging = Matrix::from_fn(self.phases - 1, |row, column| self.charging[(kept(row), kept(column))]);
        (self.phases, self.neutral) = (self.phases - 1, 0);
        Ok(())
    }
}

fn is_sequence(property: &str) -> bool {
    matches!(property.as_bytes(), [b'r' | b'x' | b'c' | b'b', b'0' | b'1'])
}

#[derive(Clone)]
pub(super) struct Line {
    pub buses: [Bus; 2],
    pub code: LineCode,
    length: f64,
    metres: Option<f64>,
    /// Units of the line's length in one unit of its impedances'.
    units_per_code_unit: f64,
    from_code: bool,
    /// Sequence values have been set since the matrices were made, and then outrank any matrix.
    stale: bool,
    capacitance_given: bool,
}

fn ratio(from: Option<f64>, to: Option<f64>) -> f64 {
    from.zip(to).map_or(1.0, |(from, to)| from / to)
}

impl Line {
    pub(super) fn new(frequency_hz: f64) -> Self {
        let (buses, code) = (Default::default(), LineCode::new(frequency_hz));
        Self {
            buses,
            code,
            length: 1.0,
            metres: None,
            units_per_code_unit: 1.0,
            from_code: false,
            stale: false,
            capacitance_given: false,
        }
    }

    fn fill_matrices(&mut self) {
        if self.code.phases == 1 {
            (self.code.z0, self.code.c0_nf) = (self.code.z1, self.code.c1_nf);
        }
        self.code.fill_matrices();
        self.stale = false;
    }

    /// Impedances given on the line itself are for its own unit of length, whatever that is.
    pub(super) fn forget_units(&mut self) {
        (self.metres, self.units_per_code_unit, self.from_code) = (None, 1.0, false);
    }

    pub(super) fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        match property {
            "bus1" => self.buses[0] = value.bus()?,
            "bus2" => self.buses[1] = value.bus()?,
            "length" => self.length = value.positive()?,
            "linecode" => {
                let Kind::LineCode(code) = objects.get("linecode", value)? else { return Ok(()) };
                let own = std::mem::replace(&mut self.code, code.clone());
                (self.from_code, self.units_per_code_unit) = (true, ratio(code.metres, self.metres));
                if code.by_sequence {
                    self.fill_matrices();
                } else {
                    (self.code.z1, self.code.z0, self.code.c1_nf, self.code.c0_nf) =
                        (own.z1, own.z0, own.c1_nf, own.c0_nf);
                }
            }
            "units" => {
                let before = std::mem::replace(&mut self.metres, value.metres()?);
                self.units_per_code_unit = if self.from_code {
                    ratio(self.code.metres, self.metres)
                } else {
                    self.units_per_code_unit * ratio(before, self.metres)
                };
            }
            "phases" if value.count(MAX_CONDUCTORS)? == self.code.phases => {}
            "phases" if !self.code.by_sequence => {
                return Err(format!("does not fit its matrices of {} phases", self.code.phases));
            }
            "phases" => {
                self.code.phases = value.count(MAX_CONDUCTORS)?;
                self.fill_matrices();
            }
            "switch" if value.yes()? => {
                let unit = Complex::new(1.0, 1.0);
                (self.code.z1, self.code.z0, self.code.c1_nf, self.code.c0_nf) = (unit, unit, 1.1, 1.0);
                (self.length, self.stale) = (0.001, true);
                self.forget_units();
            }
            "switch" => {}
            "geometry" | "spacing" | "wires" | "cncables" | "tscables" => {
                return Err("lines given by their geometry are not supported; give a LineCode".to_owned());
            }
            _ => self.code.set(property, value)?,
        }
        if is_sequence(property) || property.ends_with("matrix") {
            self.forget_units();
            self.code.by_sequence = is_sequence(property);
            self.stale |= is_sequence(property);
            self.capacitance_given |= property.starts_with(['c', 'b']);
        }
        Ok(())
    }

    pub(super) fn part(&self, frequency_hz: f64) -> Result<Part, String> {
        let mut line = self.clone();
        if line.stale {
            let scale = if line.capacitance_given { 1.0 } else { ratio(line.metres, Some(KILOFOOT_M)) };
            (line.code.c1_nf, line.code.c0_nf) = (line.code.c1_nf * scale, line.code.c0_nf * scale);
            line.fill_matrices();
        }
        let (code, length) = (&line.code, line.length / line.units_per_code_unit);
        let faster = frequency_hz / code.frequency_hz;
        // Carson's earth return: its resistance grows with frequency, and its depth shrinks.
        let earth_x = 0.5 * code.earth.im / (658.5 * (code.earth_ohm_m / code.frequency_hz).sqrt()).ln() * faster.ln();
        let at_frequency = |z: Complex| Complex::new(z.re + code.earth.re * (faster - 1.0), (z.im - earth_x) * faster);
        let series = code
            .impedance
            .map(|z| at_frequency(z) * length)
            .inverse()
            .ok_or("has no impedance; give it a small one")?;
        let shunt = code.charging.map(|y| y * length * faster / 2.0);
        Ok(Part::Line { series, shunt: shunt.plus(&Matrix::diagonal(code.phases, Complex::new(0.0, ANTIFLOAT_S))) })
    }
}
