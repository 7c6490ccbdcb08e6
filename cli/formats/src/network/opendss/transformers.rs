//! Transformers, transformer codes and regulator controls.

use super::classes::{Kind, Objects, UNSUPPORTED};
use super::syntax::{Bus, Value};
use crate::network::physics::{self, Complex, Winding};

const WINDING: Winding = Winding {
    delta: false,
    kv: 12.47,
    kva: 1000.0,
    r_pu: 0.002,
    tap: 1.0,
    min_tap: 0.9,
    max_tap: 1.1,
    taps: 32.0,
    neutral_ohm: Complex::new(-1.0, 0.0),
};

#[derive(Clone)]
pub(super) struct Transformer {
    pub buses: [Bus; 3],
    pub model: physics::Transformer,
    pub normal_kva: Option<f64>,
    pub frequency_hz: f64,
    active: usize,
}

impl Transformer {
    pub(super) fn new(frequency_hz: f64) -> Self {
        let (windings, x_pu) = (vec![WINDING; 2], [0.07, 0.35, 0.30]);
        let model = physics::Transformer {
            phases: 3,
            windings,
            x_pu,
            no_load_pu: Complex::ZERO,
            antifloat_pu: 1e-6,
            leads: false,
        };
        Self { buses: Default::default(), model, normal_kva: None, frequency_hz, active: 0 }
    }

    pub(super) fn set(&mut self, property: &str, value: Value<'_>, objects: &Objects) -> Result<(), String> {
        let model = &mut self.model;
        let percent = || value.number().map(|percent| percent / 100.0);
        match property {
            "phases" => model.phases = value.count(3)?,
            "windings" => (model.windings, self.active) = (vec![WINDING; value.count(3)?.max(2)], 0),
            "wdg" => self.active = value.count(model.windings.len())? - 1,
            "buses" | "conns" | "kvs" | "kvas" | "taps" | "%rs" => {
                let count = model.windings.len();
                let single = if property == "buses" { "bus" } else { &property[..property.len() - 1] };
                if value.items().count() > count {
                    return Err(format!("lists more than its {count} windings; give windings= first"));
                }
                value.items().enumerate().try_for_each(|(at, item)| self.set_winding(at, single, item))?;
                self.active = count - 1;
            }
            "kva" => {
                let (kva, all) = (value.positive()?, self.active == 0 || model.windings.len() == 2);
                let windings = model.windings.iter_mut().enumerate().filter(|(at, _)| all || *at == self.active);
                windings.for_each(|(_, winding)| winding.kva = kva);
            }
            "xhl" | "x12" => model.x_pu[0] = percent()?,
            "xht" | "x13" => model.x_pu[1] = percent()?,
            "xlt" | "x23" => model.x_pu[2] = percent()?,
            "xscarray" => model.x_pu.iter_mut().zip(value.numbers()?).for_each(|(x, percent)| *x = percent / 100.0),
            "%loadloss" => (model.windings[0].r_pu, model.windings[1].r_pu) = (percent()? / 2.0, percent()? / 2.0),
            "%noloadloss" => model.no_load_pu.re = percent()?,
            "%imag" => model.no_load_pu.im = percent()?,
            "ppm_antifloat" => model.antifloat_pu = value.number()? * 1e-6,
            "leadlag" => model.leads = value.initial() == 'e' || value.0.to_ascii_lowercase().starts_with("le"),
            "normhkva" => self.normal_kva = Some(value.positive()?),
            "normamps" => {}
            "basefreq" => self.frequency_hz = value.positive()?,
            "xfmrcode" => {
                if let Kind::Transformer(code) = objects.get("xfmrcode", value)? {
                    (*model, self.normal_kva, self.active) =
                        (physics::Transformer { leads: model.leads, ..code.model.clone() }, code.normal_kva, 0);
                }
            }
            _ => self.set_winding(self.active, property, value)?,
        }
        Ok(())
    }

    fn set_winding(&mut self, at: usize, property: &str, value: Value<'_>) -> Result<(), String> {
        let winding = &mut self.model.windings[at];
        match property {
            "bus" => self.buses[at] = value.bus()?,
            "conn" => winding.delta = value.is_delta()?,
            "kv" => winding.kv = value.positive()?,
            "kva" => winding.kva = value.positive()?,
            "tap" => winding.tap = value.positive()?,
            "%r" => winding.r_pu = value.number()? / 100.0,
            "rneut" => winding.neutral_ohm.re = value.number()?,
            "xneut" => winding.neutral_ohm.im = value.number()?,
            "maxtap" => winding.max_tap = value.number()?,
            "mintap" => winding.min_tap = value.number()?,
            "numtaps" => winding.taps = value.number()?,
            _ => return Err(UNSUPPORTED.to_owned()),
        }
        Ok(())
    }

    pub(super) fn at_frequency(&self, frequency_hz: f64) -> Result<physics::Transformer, String> {
        let faster = frequency_hz / self.frequency_hz;
        let mut model = physics::Transformer { x_pu: self.model.x_pu.map(|x| x * faster), ..self.model.clone() };
        model.no_load_pu.im /= faster;
        if model.phases == 2 && model.windings.iter().any(|winding| winding.delta) {
            return Err("a delta winding of two phases is not supported".to_owned());
        }
        model.coupling_pu().ok_or("has no impedance between its windings")?;
        Ok(model)
    }
}

#[derive(Clone)]
pub(super) struct Regulator {
    pub transformer: String,
    pub model: physics::Regulator,
    /// The tap to start from, counted from the middle.
    pub tap_number: Option<f64>,
}

impl Default for Regulator {
    fn default() -> Self {
        let model = physics::Regulator {
            branch: 0,
            winding: 0,
            phase: 0,
            target_v: 120.0,
            band_v: 3.0,
            pt_ratio: 60.0,
            ct_rating_a: 300.0,
            compensation_v: Complex::ZERO,
            delay_s: 15.0,
            most_taps: 16.0,
        };
        Self { transformer: String::new(), model, tap_number: None }
    }
}

impl Regulator {
    pub(super) fn set(&mut self, property: &str, value: Value<'_>) -> Result<(), String> {
        let model = &mut self.model;
        match property {
            "transformer" => self.transformer = format!("transformer.{}", value.0.to_lowercase()),
            "winding" => model.winding = value.count(3)? - 1,
            "tapwinding" if value.count(3)? - 1 == model.winding => {}
            "ptphase" => model.phase = value.count(3)? - 1,
            "vreg" => model.target_v = value.positive()?,
            "band" => model.band_v = value.positive()?,
            "ptratio" => model.pt_ratio = value.positive()?,
            "ctprim" => model.ct_rating_a = value.positive()?,
            "r" => model.compensation_v.re = value.number()?,
            "x" => model.compensation_v.im = value.number()?,
            "delay" => model.delay_s = value.number()?,
            "maxtapchange" => model.most_taps = value.number()?.max(0.0),
            "tapnum" => self.tap_number = Some(value.number()?),
            // These act only with one of the settings that are refused.
            "revvreg" | "revband" | "revr" | "revx" | "revthreshold" | "revdelay" | "revneutral" | "rev_z"
            | "remoteptratio" => {}
            "reversible" | "inversetime" | "cogen" | "reset" if !value.yes()? => {}
            "vlimit" | "ldc_z" if value.number()? == 0.0 => {}
            _ => return Err(UNSUPPORTED.to_owned()),
        }
        Ok(())
    }
}
