//! Loads, PV systems and generators.

use super::classes::{Objects, UNSUPPORTED};
use super::curves::{Curve, LoadShape, Shapes};
use super::syntax::{Bus, Value};
use crate::network::physics::{self, Complex, Response, SQRT_3, Shape, abs};

/// A snapshot's power in kVA, and a shape with the kVA at which it reads 1.
pub(super) type Powers = (Complex, Option<(Shape, Complex)>);

/// What the three have in common.
#[derive(Clone)]
pub(super) struct Connection {
    pub bus: Bus,
    pub phases: usize,
    pub delta: bool,
    pub shapes: Shapes,
    /// Per unit: `vlowpu`, `vminpu` and `vmaxpu`.
    pub limits_pu: [f64; 3],
    kv: f64,
    /// Whether it ignores shapes and multipliers.
    fixed: bool,
}

impl Connection {
    fn new(limits_pu: [f64; 3]) -> Self {
        Self {
            bus: Bus::default(),
            phases: 3,
            delta: false,
            shapes: Shapes::default(),
            limits_pu,
            kv: 12.47,
            fixed: false,
        }
    }

    fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        match property {
            "bus1" => self.bus = value.bus()?,
            "phases" => self.phases = value.count(3)?,
            "conn" => self.delta = value.is_delta()?,
            "kv" => self.kv = value.positive()?,
            "vminpu" => self.limits_pu[1] = value.number()?,
            "vmaxpu" => self.limits_pu[2] = value.positive()?,
            "status" => self.fixed = value.initial() == 'f',
            _ => drop(self.shapes.set(property, value, objects)?),
        }
        Ok(())
    }

    pub(super) fn leg_v(&self) -> f64 {
        1e3 * self.kv / if self.delta || self.phases == 1 { 1.0 } else { SQRT_3 }
    }
}

fn power_factor(value: Value<'_>) -> Result<f64, String> {
    let factor = Some(value.number()?).filter(|factor| *factor != 0.0 && factor.abs() <= 1.0);
    factor.ok_or_else(|| format!("`{}` is not a power factor", value.0))
}

/// A negative power factor gives reactive power the opposite sign.
fn kvar_per_kw(factor: f64) -> f64 {
    (factor.powi(-2) - 1.0).sqrt().copysign(factor)
}

/// Which two numbers were last given for a load's power.
#[derive(Clone, Copy, PartialEq)]
enum Given {
    KwAndFactor,
    KwAndKvar,
    KvaAndFactor,
}

#[derive(Clone)]
pub(super) struct Load {
    pub connection: Connection,
    /// From the star point to ground; a negative resistance leaves it open.
    pub neutral_ohm: Complex,
    model: usize,
    given: Given,
    power: Complex,
    kva: f64,
    factor: f64,
    factor_given: bool,
    exempt: bool,
    exponents: (f64, f64),
    zip: Option<[f64; 7]>,
    /// `xfkva` and `allocationfactor`; `kwh`, `kwhdays` and `cfactor`.
    allocation: [f64; 5],
}

impl Default for Load {
    fn default() -> Self {
        Self {
            connection: Connection::new([0.5, 0.95, 1.05]),
            neutral_ohm: Complex::new(-1.0, 0.0),
            model: 1,
            given: Given::KwAndFactor,
            power: Complex::new(10.0, 10.0 * kvar_per_kw(0.88)),
            kva: 0.0,
            factor: 0.88,
            factor_given: false,
            exempt: false,
            exponents: (1.0, 2.0),
            zip: None,
            allocation: [0.0, 0.5, 0.0, 30.0, 4.0],
        }
    }
}

impl Load {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        // A share of a transformer's rating, or of a bill's energy, at the power factor given so far.
        if let Some(at) =
            ["xfkva", "allocationfactor", "kwh", "kwhdays", "cfactor"].iter().position(|&name| name == property)
        {
            (self.allocation[at], self.given) = (value.number()?, Given::KwAndFactor);
            let [rating, share, kwh, days, peak_factor] = self.allocation;
            if at >= 2 {
                self.power.re = kwh / (24.0 * days) * peak_factor;
            } else if rating > 0.0 {
                self.power.re = rating * share * self.factor.abs();
            }
            return Ok(());
        }
        match property {
            "kw" => (self.power.re, self.given) = (value.number()?, Given::KwAndFactor),
            "kvar" => (self.power.im, self.given, self.factor_given) = (value.number()?, Given::KwAndKvar, false),
            "kva" => (self.kva, self.given) = (value.number()?, Given::KvaAndFactor),
            "pf" => (self.factor, self.factor_given) = (power_factor(value)?, true),
            "model" => self.model = value.count(8)?,
            "cvrwatts" => self.exponents.0 = value.number()?,
            "cvrvars" => self.exponents.1 = value.number()?,
            "zipv" => self.zip = Some(value.numbers()?.try_into().map_err(|_| "needs seven numbers")?),
            "vlowpu" => self.connection.limits_pu[0] = value.number()?,
            "rneut" => self.neutral_ohm.re = value.number()?,
            "xneut" => self.neutral_ohm.im = value.number()?,
            // Growth acts only after `Set Year`, which is refused.
            "growth" => {}
            "status" => (self.connection.fixed, self.exempt) = (value.initial() == 'f', value.initial() == 'e'),
            "yearly" | "daily" | "duty" => {
                // A shape of actual powers also sets the snapshot's, to its peak.
                if let Some(shape) = self.connection.shapes.set(property, value, objects)?.filter(|shape| shape.actual)
                {
                    (self.power, self.given) =
                        (shape.peak(), if self.factor_given { Given::KwAndFactor } else { Given::KwAndKvar });
                }
            }
            _ => self.connection.set(property, value, objects)?,
        }
        Ok(())
    }

    pub(super) fn end_edit(&mut self) {
        let kw = match self.given {
            Given::KwAndKvar => {
                let Complex { re, im } = self.power;
                if re != 0.0 {
                    self.factor = re / abs(self.power) * if im == 0.0 { 1.0 } else { (re * im).signum() };
                }
                return;
            }
            Given::KvaAndFactor => self.kva * self.factor.abs(),
            Given::KwAndFactor => self.power.re,
        };
        self.power = Complex::new(kw, kw * kvar_per_kw(self.factor));
    }

    pub(super) fn response(&self) -> Result<Response, String> {
        Ok(match self.model {
            1 => physics::Load::CONSTANT_POWER,
            2 => Response::Impedance,
            3 => Response::Exponents(0.0, 2.0),
            4 => Response::Exponents(self.exponents.0, self.exponents.1),
            5 => Response::Current,
            6 | 7 => Response::FixedReactive { reactance: self.model == 7 },
            _ => Response::Zip(self.zip.ok_or("model 8 needs zipv")?),
        })
    }

    pub(super) fn powers(&self, shape: Option<&LoadShape>, multiplier: f64) -> Result<Powers, String> {
        let multiplier = if self.connection.fixed || self.exempt { 1.0 } else { multiplier };
        let power = Complex::new(
            self.power.re * multiplier,
            self.power.im * if matches!(self.model, 6 | 7) { 1.0 } else { multiplier },
        );
        let Some(shape) = shape.filter(|_| !self.connection.fixed) else { return Ok((power, None)) };
        let reactive = if shape.has_reactive() { 1.0 } else { f64::from(self.factor_given) * kvar_per_kw(self.factor) };
        Ok((power, Some((shape.shape()?, if shape.actual { Complex::new(1.0, reactive) } else { power }))))
    }
}

#[derive(Clone)]
pub(super) struct Generator {
    pub connection: Connection,
    pub response: Response,
    kw: f64,
    factor: f64,
    kvar: Option<f64>,
}

impl Default for Generator {
    fn default() -> Self {
        Self {
            connection: Connection::new([0.0, 0.9, 1.1]),
            response: physics::Load::CONSTANT_POWER,
            kw: 1000.0,
            factor: 0.88,
            kvar: None,
        }
    }
}

fn generator_response(value: Value<'_>) -> Result<Response, String> {
    match value.count(7)? {
        1 => Ok(physics::Load::CONSTANT_POWER),
        2 => Ok(Response::Impedance),
        model => Err(format!("{model} is not supported; models 1 and 2 are")),
    }
}

impl Generator {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        match property {
            "kw" => (self.kw, self.kvar) = (value.number()?, None),
            "pf" => (self.factor, self.kvar) = (power_factor(value)?, None),
            "kvar" => {
                let power = Complex::new(self.kw, value.number()?);
                self.kvar = Some(power.im);
                if power.re != 0.0 {
                    self.factor = (power.re / abs(power)).copysign(power.re * power.im);
                }
            }
            "model" => self.response = generator_response(value)?,
            // These act only in the models that are refused.
            "vpu" | "maxkvar" | "minkvar" | "pvfactor" | "kva" | "mva" | "forceon" => {}
            "balanced" | "usefuel" if !value.yes()? => {}
            "dispmode" if value.initial() == 'd' => {}
            "dispvalue" if value.number()? == 0.0 => {}
            _ => self.connection.set(property, value, objects)?,
        }
        Ok(())
    }

    pub(super) fn powers(&self, shape: Option<&LoadShape>, multiplier: f64) -> Result<Powers, String> {
        let multiplier = if self.connection.fixed { 1.0 } else { multiplier };
        let power = -Complex::new(self.kw, self.kvar.unwrap_or(self.kw * kvar_per_kw(self.factor))) * multiplier;
        let Some(shape) = shape.filter(|_| !self.connection.fixed) else { return Ok((power, None)) };
        let actual = -Complex::new(1.0, f64::from(shape.has_reactive()));
        Ok((power, Some((shape.shape()?, if shape.actual { actual } else { power }))))
    }
}

#[derive(Clone)]
pub(super) struct Solar {
    pub connection: Connection,
    pub response: Response,
    /// Whether a temperature shape is left out.
    pub follows_temperature: bool,
    irradiance: f64,
    peak_kw: f64,
    most_of_peak: f64,
    temperature_c: f64,
    kva: f64,
    factor: f64,
    kvar: Option<f64>,
    /// The most kvar given, and taken.
    kvar_limits: [f64; 2],
    /// The shares of `kva` at which the inverter starts and stops.
    cut: [f64; 2],
    efficiency: Curve,
    by_temperature: Curve,
    kvar_needs_sun: bool,
    watts_first: bool,
    factor_first: bool,
}

impl Default for Solar {
    fn default() -> Self {
        Self {
            connection: Connection::new([0.0, 0.9, 1.1]),
            response: physics::Load::CONSTANT_POWER,
            follows_temperature: false,
            irradiance: 1.0,
            peak_kw: 500.0,
            most_of_peak: 1.0,
            temperature_c: 25.0,
            kva: 500.0,
            factor: 1.0,
            kvar: None,
            kvar_limits: [f64::INFINITY; 2],
            cut: [0.2; 2],
            efficiency: Curve::default(),
            by_temperature: Curve::default(),
            kvar_needs_sun: false,
            watts_first: false,
            factor_first: false,
        }
    }
}

impl Solar {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        match property {
            "irradiance" => self.irradiance = value.number()?,
            "pmpp" => self.peak_kw = value.number()?,
            "%pmpp" | "pctpmpp" => self.most_of_peak = value.number()? / 100.0,
            "temperature" => self.temperature_c = value.number()?,
            "kva" => self.kva = value.positive()?,
            "pf" => (self.factor, self.kvar) = (power_factor(value)?, None),
            "kvar" => self.kvar = Some(value.number()?),
            "kvarmax" | "kvarlimit" => self.kvar_limits = [value.number()?.abs(); 2],
            "kvarmaxabs" => self.kvar_limits[1] = value.number()?.abs(),
            "%cutin" => self.cut[0] = value.number()? / 100.0,
            "%cutout" => self.cut[1] = value.number()? / 100.0,
            "effcurve" => self.efficiency = Curve::named(value, objects)?,
            "p-tcurve" => self.by_temperature = Curve::named(value, objects)?,
            "tyearly" | "tdaily" | "tduty" => self.follows_temperature = true,
            "varfollowinverter" => self.kvar_needs_sun = value.yes()?,
            "wattpriority" => self.watts_first = value.yes()?,
            "pfpriority" => self.factor_first = value.yes()?,
            "model" => self.response = generator_response(value)?,
            "%r" | "%x" => {}
            "balanced" | "limitcurrent" if !value.yes()? => {}
            "%pminnovars" | "%pminkvarmax" | "amplimit" if value.number()? <= 0.0 => {}
            "controlmode" if value.0.eq_ignore_ascii_case("gfl") => {}
            "status" => return Err(UNSUPPORTED.to_owned()),
            _ => self.connection.set(property, value, objects)?,
        }
        Ok(())
    }

    /// The power consumed at a multiple of the irradiance, with the inverter switching `on` and off.
    fn power(&self, sun: f64, on: &mut bool) -> Complex {
        let panel_kw = self.irradiance * sun * self.peak_kw * self.by_temperature.at(self.temperature_c);
        *on = panel_kw >= self.cut[usize::from(*on)] * self.kva;
        let kw =
            f64::from(*on) * (panel_kw * self.efficiency.at(panel_kw / self.kva)).min(self.most_of_peak * self.peak_kw);
        let wanted = self.kvar.unwrap_or(kw * kvar_per_kw(self.factor)) * f64::from(*on || !self.kvar_needs_sun);
        let kvar = wanted.min(self.kvar_limits[0]).max(-self.kvar_limits[1]).min(self.kva).max(-self.kva);
        let kw = if self.factor_first && kvar != wanted { kw * kvar / wanted } else { kw };
        let (power, rest) = (Complex::new(kw, kvar), |used: f64| (self.kva * self.kva - used * used).max(0.0).sqrt());
        -match abs(power) {
            size if size <= self.kva => power,
            size if self.factor_first => power * self.kva / size,
            _ if self.watts_first => Complex::new(kw.min(self.kva), rest(kw).copysign(kvar)),
            _ => Complex::new(rest(kvar), kvar),
        }
    }

    pub(super) fn powers(&self, shape: Option<&LoadShape>) -> Result<Powers, String> {
        let mut on = true;
        let power = self.power(1.0, &mut on);
        let Some(shape) = shape.map(LoadShape::shape).transpose()? else { return Ok((power, None)) };
        let values = shape.values.iter().map(|sun| self.power(sun.re, &mut on)).collect();
        Ok((power, Some((Shape { values, ..shape }, Complex::new(1.0, 1.0)))))
    }
}
