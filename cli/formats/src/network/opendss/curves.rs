//! Load shapes and XY curves.

use std::sync::{Arc, OnceLock};

use super::classes::{Kind, Objects, UNSUPPORTED};
use super::files::Files;
use super::syntax::Value;
use crate::network::physics::{Complex, Shape};

const MAX_POINTS: usize = 50_000_000;

#[derive(Clone, Default)]
pub(super) struct LoadShape {
    /// Whether the values are kW and kvar, not multipliers.
    pub actual: bool,
    points: Option<usize>,
    step_s: Option<f64>,
    active: Arc<[f64]>,
    reactive: Arc<[f64]>,
    hours: Arc<[f64]>,
    bases: [f64; 2],
    /// Made once, since thousands of loads may share it.
    built: OnceLock<Result<Shape, String>>,
}

impl LoadShape {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>, files: &mut Files) -> Result<(), String> {
        self.built = OnceLock::new();
        let timed = usize::from(self.step_s == Some(0.0));
        match property {
            "npts" => self.points = Some(value.count(MAX_POINTS)?),
            "interval" => self.step_s = Some(3600.0 * value.number()?),
            "minterval" => self.step_s = Some(60.0 * value.number()?),
            "sinterval" => self.step_s = Some(value.number()?),
            "mult" | "pmult" => self.active = self.cut(files.numbers(value)?),
            "qmult" => self.reactive = self.cut(files.numbers(value)?),
            "hour" => (self.hours, self.step_s) = (self.cut(files.numbers(value)?), Some(0.0)),
            "csvfile" | "pqcsvfile" => {
                if timed == 1 {
                    self.hours = self.cut(files.column(value.0, 0, false)?);
                }
                self.active = self.cut(files.column(value.0, timed, false)?);
                if property == "pqcsvfile" {
                    self.reactive = self.cut(files.column(value.0, timed + 1, false)?);
                }
            }
            "sngfile" | "dblfile" => {
                let values = files.binary(value.0, property == "dblfile")?;
                let column = |at: usize| values.iter().copied().skip(at).step_by(timed + 1).collect();
                (self.hours, self.active) =
                    (self.cut(if timed == 1 { column(0) } else { Vec::new() }), self.cut(column(timed)));
            }
            "useactual" => self.actual = value.yes()?,
            "pbase" => self.bases[0] = value.number()?,
            "qbase" => self.bases[1] = value.number()?,
            "action" if value.initial() == 'n' => {
                for (values, base) in [&mut self.active, &mut self.reactive].into_iter().zip(self.bases) {
                    let peak =
                        if base > 0.0 { base } else { values.iter().fold(0.0, |peak, value| value.abs().max(peak)) };
                    *values = values.iter().map(|value| if peak > 0.0 { value / peak } else { 0.0 }).collect();
                }
                self.actual = false;
            }
            "action" | "pmax" | "qmax" => {}
            "interpolation" if value.initial() == 'a' => {}
            _ => return Err(UNSUPPORTED.to_owned()),
        }
        Ok(())
    }

    fn cut(&self, mut values: Vec<f64>) -> Arc<[f64]> {
        values.truncate(self.points.unwrap_or(MAX_POINTS));
        values.into()
    }

    pub(super) fn has_reactive(&self) -> bool {
        !self.reactive.is_empty()
    }

    /// The active and reactive values where the active is largest.
    pub(super) fn peak(&self) -> Complex {
        let at = (0..self.active.len()).rev().max_by(|&a, &b| self.active[a].abs().total_cmp(&self.active[b].abs()));
        at.map_or(Complex::ZERO, |at| Complex::new(self.active[at], self.reactive.get(at).copied().unwrap_or(0.0)))
    }

    /// Reactive values follow the active ones where there are none.
    pub(super) fn shape(&self) -> Result<Shape, String> {
        let build = || {
            let (count, step_s) = (self.active.len(), self.step_s.unwrap_or(3600.0));
            let reactive = if self.has_reactive() { &self.reactive } else { &self.active };
            let hours: &[f64] = if step_s > 0.0 { &[] } else { &self.hours };
            let rising = hours.len() == count && hours.is_sorted_by(|a, b| a < b) && hours.last() > Some(&0.0);
            if count == 0 || reactive.len() != count || !(step_s > 0.0 || rising) {
                return Err("needs values, as many reactive as active, and an interval or rising hours".to_owned());
            }
            let values = self.active.iter().zip(reactive.iter()).map(|(&re, &im)| Complex::new(re, im)).collect();
            Ok(Shape { values, step_s: step_s.max(0.0), times_s: hours.iter().map(|hour| 3600.0 * hour).collect() })
        };
        self.built.get_or_init(build).clone()
    }
}

/// Which of an element's shapes a series follows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Yearly,
    Daily,
    Duty,
}

/// The places of an element's yearly, daily and duty shapes.
#[derive(Clone, Default)]
pub(super) struct Shapes([Option<usize>; 3]);

impl Shapes {
    /// Sets one of the three, and gives the shape.
    pub(super) fn set<'a>(
        &mut self,
        property: &str,
        value: Value<'_>,
        objects: &'a Objects,
    ) -> Result<Option<&'a LoadShape>, String> {
        let mode = ["yearly", "daily", "duty"].iter().position(|&name| name == property).ok_or(UNSUPPORTED)?;
        let none = value.0.is_empty() || value.0.eq_ignore_ascii_case("none");
        self.0[mode] = if none { None } else { Some(objects.place("loadshape", value.0)?) };
        Ok(Self::at(self.0[mode], objects))
    }

    pub(super) fn has(&self, mode: Mode) -> bool {
        self.0[mode as usize].is_some()
    }

    /// The daily shape stands in for the others.
    pub(super) fn get<'a>(&self, mode: Mode, objects: &'a Objects) -> Option<&'a LoadShape> {
        Self::at(self.0[mode as usize].or(self.0[Mode::Daily as usize]), objects)
    }

    fn at(place: Option<usize>, objects: &Objects) -> Option<&LoadShape> {
        if let Kind::Shape(shape) = &objects.all[place?].kind { Some(shape) } else { None }
    }
}

/// Straight lines through points, carried on beyond the ends.
#[derive(Clone, Default)]
pub(super) struct Curve {
    x: Vec<f64>,
    y: Vec<f64>,
}

impl Curve {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>, files: &mut Files) -> Result<(), String> {
        match property {
            "npts" => {}
            "xarray" => self.x = files.numbers(value)?,
            "yarray" => self.y = files.numbers(value)?,
            "points" => (self.x, self.y) = files.numbers(value)?.chunks_exact(2).map(|pair| (pair[0], pair[1])).unzip(),
            "csvfile" => (self.x, self.y) = (files.column(value.0, 0, false)?, files.column(value.0, 1, false)?),
            _ => return Err(UNSUPPORTED.to_owned()),
        }
        Ok(())
    }

    pub(super) fn named(value: Value<'_>, objects: &Objects) -> Result<Self, String> {
        match objects.get("xycurve", value)? {
            Kind::Curve(curve)
                if !curve.x.is_empty() && curve.x.len() == curve.y.len() && curve.x.is_sorted_by(|a, b| a < b) =>
            {
                Ok(curve.clone())
            }
            _ => Err(format!("`{}` needs rising x values and as many y values", value.0)),
        }
    }

    /// 1 for a curve without points.
    pub(super) fn at(&self, x: f64) -> f64 {
        if self.x.len() < 2 {
            return self.y.first().copied().unwrap_or(1.0);
        }
        let next = self.x.partition_point(|&known| known < x).clamp(1, self.x.len() - 1);
        let slope = (self.y[next] - self.y[next - 1]) / (self.x[next] - self.x[next - 1]);
        self.y[next] + slope * (x - self.x[next])
    }
}
