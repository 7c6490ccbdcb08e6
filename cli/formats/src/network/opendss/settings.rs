//! The options of `Set` and `Solve`.

use super::curves::Mode;
use super::files::Files;
use super::syntax::{Parameter, abbreviated};

/// In OpenDSS's order, which abbreviations rely on.
const OPTIONS: &str = "type element hour sec year frequency stepsize mode random number time class object circuit \
    editor tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev \
    ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock ueweight lossweight ueregs lossregs \
    voltagebases algorithm trapezoidal autobuslist controlmode tracecontrol genmult defaultdaily defaultyearly \
    allocationfactors cktmodel pricesignal pricecurve terminal basefrequency harmonics maxcontroliter bus datapath \
    keeplist reduceoption demandinterval %normal diverbose casename markercode nodewidth log recorder overloadreport \
    voltexceptionreport cfactors showexport numallociterations defaultbasefrequency markswitches switchmarkercode \
    daisysize marktransformers transmarkercode transmarkersize loadshapeclass earthmodel querylog markcapacitors \
    markregulators markpvsystems markstorage capmarkercode regmarkercode pvmarkercode storemarkercode capmarkersize \
    regmarkersize pvmarkersize storemarkersize neglectloady markfuses fusemarkercode fusemarkersize markreclosers \
    reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode relaymarkersize processtime \
    totaltime steptime sampleenergymeters miniterations dssvisualizationtool keepload zmag seasonrating seasonsignal \
    linetypes eventlogdefault longlinecorrection showreports numcpus numcores numactors activeactor cpu \
    actorprogress parallel concatenatereports numanodes";

pub(super) struct Settings {
    /// What new objects are rated for, and what the circuit is solved at.
    pub base_hz: f64,
    pub frequency_hz: f64,
    pub load_multiplier: f64,
    pub generator_multiplier: f64,
    pub loads_as_impedances: bool,
    pub controls_off: bool,
    pub levels_kv: Vec<f64>,
    pub band: [Option<f64>; 2],
    pub mode: Option<Mode>,
    pub step_s: Option<f64>,
    pub steps: Option<usize>,
}

impl Settings {
    pub(super) fn new(base_hz: f64) -> Self {
        Self {
            base_hz,
            frequency_hz: base_hz,
            load_multiplier: 1.0,
            generator_multiplier: 1.0,
            loads_as_impedances: false,
            controls_off: false,
            levels_kv: Vec::new(),
            band: [None; 2],
            mode: None,
            step_s: None,
            steps: None,
        }
    }

    /// Applies one option, and may give a warning.
    pub(super) fn set(&mut self, parameter: Parameter<'_>, files: &mut Files) -> Result<Option<String>, String> {
        let (name, value) = (parameter.name.unwrap_or(parameter.value.0), parameter.value);
        let (_, option) = abbreviated(OPTIONS, name).ok_or_else(|| format!("`{name}` is not an option of OpenDSS"))?;
        let refused = || Err(format!("`{option}={}` is not supported", value.0));
        match option {
            "defaultbasefrequency" | "basefrequency" => {
                (self.base_hz, self.frequency_hz) = (value.positive()?, value.positive()?)
            }
            "frequency" => self.frequency_hz = value.positive()?,
            "loadmult" => self.load_multiplier = value.number()?,
            "genmult" => self.generator_multiplier = value.number()?,
            "loadmodel" => self.loads_as_impedances = value.initial() == 'a',
            "controlmode" => self.controls_off = value.initial() == 'o',
            "voltagebases" => {
                self.levels_kv = files.numbers(value)?.into_iter().filter(|&kv| kv > 0.0).take(100).collect()
            }
            "normvminpu" => self.band[0] = Some(value.positive()?),
            "normvmaxpu" => self.band[1] = Some(value.positive()?),
            "number" => self.steps = Some(value.count(1_000_000_000)?),
            "stepsize" | "h" => {
                let unit = value.0.to_ascii_lowercase();
                let seconds =
                    [("h", 3600.0), ("m", 60.0), ("s", 1.0), ("", 1.0)].iter().find_map(|(suffix, seconds)| {
                        Some(unit.strip_suffix(suffix)?.parse::<f64>().ok()? * seconds).filter(|&step| step > 0.0)
                    });
                self.step_s = Some(seconds.ok_or_else(|| format!("`{}` is not a step such as 15m", value.0))?);
            }
            "mode" => {
                self.mode = match abbreviated("snapshot daily yearly dutycycle", value.0) {
                    Some((at, _)) => [None, Some(Mode::Daily), Some(Mode::Yearly), Some(Mode::Duty)][at],
                    None => return Ok(Some(format!("mode `{}` is not run; only power flows are", value.0))),
                };
                (self.step_s, self.steps) = (None, None);
            }
            "datapath" => {
                files.directory = files.find(value.0).ok_or_else(|| format!("there is no folder `{}`", value.0))?
            }
            "hour" | "sec" | "time" if value.numbers()?.iter().any(|&part| part != 0.0) => {
                return Ok(Some(format!("`{option}` is left out; a series starts at the beginning of its shapes")));
            }
            "year" if value.number()? > 1.0 => return refused(),
            "cktmodel" if value.initial() == 'p' => return refused(),
            "longlinecorrection" if value.yes()? => return refused(),
            "allocationfactors" | "cfactors" | "object" | "element" => return refused(),
            _ => {}
        }
        Ok(None)
    }
}
