//! OpenDSS's classes, and their properties in the order that unnamed values and abbreviations rely on.

use std::collections::BTreeMap;

use super::curves::{Curve, LoadShape};
use super::files::Files;
use super::injections::{Generator, Load, Solar};
use super::lines::{Line, LineCode};
use super::passive::{Capacitor, Reactor};
use super::source::Source;
use super::syntax::Value;
use super::transformers::{Regulator, Transformer};

/// A property whose name is not matched is refused, so that nothing electrical can slip by.
pub(super) const UNSUPPORTED: &str = "is not supported";

/// Properties for reliability, harmonics, dynamics, ratings by season and bookkeeping, which no power flow reads.
const INERT: &str = "emergamps faultrate pctperm repair seasons ratings linetype spectrum class earthmodel scantype \
    thermal n m flrise hsrise emerghkva sub subname bank xrconst wdgcurrents core rdcohms vminnorm vminemerg %mean \
    %stddev numcust %seriesrl relweight puxharm xrharm mean stddev memorymapping debugtrace eventlog tapdelay xd xdp \
    xdpp h d xrdp kvdc kp pitol safevoltage safemode amplimitgain dutystart basefreq";

/// Classes that only observe, or hold data that nothing supported refers to.
const PASSIVE: &str = "monitor energymeter sensor spectrum tcc_curve growthshape priceshape tshape dynamicexp \
    wiredata cndata tsdata linespacing linegeometry";
/// Controls, which are left out with a warning.
const CONTROLS: &str = "invcontrol expcontrol capcontrol storagecontroller gendispatcher espvlcontrol upfccontrol \
    swtcontrol relay recloser fuse";
/// Elements that refuse the network while they are enabled.
const ELECTRICAL: &str = "isource vccs fault storage upfc indmach012 gicsource autotrans gicline gictransformer \
    vsconverter windgen generic5";

/// What an object is.
#[derive(Clone)]
pub(super) enum Kind {
    Source(Source),
    LineCode(LineCode),
    Line(Line),
    /// Also a transformer code.
    Transformer(Transformer),
    Regulator(Regulator),
    Load(Load),
    Solar(Solar),
    Generator(Generator),
    Capacitor(Capacitor),
    Reactor(Reactor),
    Shape(LoadShape),
    Curve(Curve),
    Passive,
    Control,
    Unsupported,
}

impl Kind {
    pub(super) fn new(class: &str, frequency_hz: f64) -> Option<Self> {
        let among = |list: &str| list.split(' ').any(|name| name == class);
        Some(match class {
            "vsource" => Self::Source(Source::default()),
            "linecode" => Self::LineCode(LineCode::new(frequency_hz)),
            "line" => Self::Line(Line::new(frequency_hz)),
            "transformer" | "xfmrcode" => Self::Transformer(Transformer::new(frequency_hz)),
            "regcontrol" => Self::Regulator(Regulator::default()),
            "load" => Self::Load(Load::default()),
            "pvsystem" => Self::Solar(Solar::default()),
            "generator" => Self::Generator(Generator::default()),
            "capacitor" => Self::Capacitor(Capacitor::new(frequency_hz)),
            "reactor" => Self::Reactor(Reactor::new(frequency_hz)),
            "loadshape" => Self::Shape(LoadShape::default()),
            "xycurve" => Self::Curve(Curve::default()),
            _ if among(PASSIVE) => Self::Passive,
            _ if among(CONTROLS) => Self::Control,
            _ if among(ELECTRICAL) => Self::Unsupported,
            _ => return None,
        })
    }

    pub(super) fn set(
        &mut self,
        property: &str,
        value: Value<'_>,
        objects: &Objects,
        files: &mut Files,
    ) -> Result<(), String> {
        let outcome = match self {
            Self::Source(source) => source.set(property, value, objects),
            Self::LineCode(code) => code.set(property, value),
            Self::Line(line) => line.set(property, value, objects),
            Self::Transformer(transformer) => transformer.set(property, value, objects),
            Self::Regulator(regulator) => regulator.set(property, value),
            Self::Load(load) => load.set(property, value, objects),
            Self::Solar(solar) => solar.set(property, value, objects),
            Self::Generator(generator) => generator.set(property, value, objects),
            Self::Capacitor(capacitor) => capacitor.set(property, value),
            Self::Reactor(reactor) => reactor.set(property, value),
            Self::Shape(shape) => shape.set(property, value, files),
            Self::Curve(curve) => curve.set(property, value, files),
            Self::Control if ["action", "state", "normal"].contains(&property) && "ot".contains(value.initial()) => {
                Err("opens a switch, which is not supported here; use the Open command".to_owned())
            }
            Self::Passive | Self::Control | Self::Unsupported => Ok(()),
        };
        match outcome {
            Err(cause) if cause == UNSUPPORTED && INERT.split(' ').any(|name| name == property) => Ok(()),
            outcome => outcome,
        }
    }

    /// `like=`, which gives a line another's impedances and length but not its units.
    pub(super) fn become_like(&mut self, other: &Self) {
        // An object that is being edited is not in its place, and is like itself already.
        if !matches!(other, Self::Passive) {
            self.clone_from(other);
        }
        if let Self::Line(line) = self {
            line.forget_units();
        }
    }

    /// What OpenDSS works out at the end of each line that edits an object.
    pub(super) fn end_edit(&mut self) {
        match self {
            Self::Source(source) => source.end_edit(),
            Self::LineCode(code) => code.end_edit(),
            Self::Load(load) => load.end_edit(),
            _ => {}
        }
    }
}

/// Nothing for the classes whose properties are not read.
pub(super) fn properties(class: &str) -> Option<&'static str> {
    Some(match class {
        "vsource" => {
            "bus1 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 scantype sequence \
            bus2 z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal spectrum basefreq enabled like"
        }
        "linecode" => {
            "nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps faultrate pctperm \
            repair kron rg xg rho neutral b1 b0 seasons ratings linetype like"
        }
        "line" => {
            "bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho geometry \
            units spacing wires earthmodel cncables tscables b1 b0 seasons ratings linetype normamps emergamps \
            faultrate pctperm repair basefreq enabled like"
        }
        "transformer" => {
            "phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps xhl xht xlt xscarray \
            thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub maxtap mintap numtaps subname \
            %imag ppm_antifloat %rs bank xfmrcode xrconst x12 x13 x23 leadlag wdgcurrents core rdcohms seasons \
            ratings normamps emergamps faultrate pctperm repair basefreq enabled like"
        }
        "xfmrcode" => {
            "phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt xscarray thermal n m \
            flrise hsrise %loadloss %noloadloss normhkva emerghkva maxtap mintap numtaps %imag ppm_antifloat %rs x12 \
            x13 x23 rdcohms seasons ratings like"
        }
        "regcontrol" => {
            "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx tapdelay \
            debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay revneutral eventlog \
            remoteptratio tapnum reset ldc_z rev_z cogen basefreq enabled like"
        }
        "load" => {
            "phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut xneut status class vminpu vmaxpu \
            vminnorm vminemerg xfkva allocationfactor kva %mean %stddev cvrwatts cvrvars kwh kwhdays cfactor cvrcurve \
            numcust zipv %seriesrl relweight vlowpu puxharm xrharm spectrum basefreq enabled like"
        }
        "pvsystem" => {
            "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve p-tcurve %r %x \
            model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class usermodel userdata \
            debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars %pminkvarmax kvarmax \
            kvarmaxabs kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain spectrum \
            basefreq enabled like pctpmpp kvarlimit"
        }
        "generator" => {
            "phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn status class vpu \
            maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata shaftmodel shaftdata \
            dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve refuel dynamiceq dynout spectrum \
            basefreq enabled like"
        }
        "capacitor" => {
            "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps emergamps faultrate pctperm \
            repair basefreq enabled like"
        }
        "reactor" => {
            "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh normamps \
            emergamps faultrate pctperm repair basefreq enabled like"
        }
        "loadshape" => {
            "npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax sinterval \
            minterval pbase qbase pmult pqcsvfile memorymapping interpolation like"
        }
        "xycurve" => "npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like",
        _ => return None,
    })
}

/// One object of a script.
#[derive(Clone)]
pub(super) struct Object {
    /// `class.name`, in lower case.
    pub name: String,
    pub kind: Kind,
    pub enabled: bool,
    /// The opened conductors, by end and conductor from 1.
    pub open: Vec<(usize, usize)>,
    pub file: std::sync::Arc<str>,
    pub line: usize,
}

impl Object {
    pub(super) fn class(&self) -> &str {
        self.name.split('.').next().unwrap_or("")
    }

    pub(super) fn error(&self, cause: impl std::fmt::Display) -> crate::Error {
        crate::Error::at(&self.file, self.line, format!("{}: {cause}", self.name))
    }
}

/// A script's objects, in the order of their making.
#[derive(Default)]
pub(super) struct Objects {
    pub all: Vec<Object>,
    pub by_name: BTreeMap<String, usize>,
}

impl Objects {
    pub(super) fn place(&self, class: &str, name: &str) -> Result<usize, String> {
        let found = self.by_name.get(&format!("{class}.{}", name.to_lowercase()));
        found.copied().ok_or_else(|| format!("no {class} named `{name}` has been defined"))
    }

    pub(super) fn get(&self, class: &str, name: Value<'_>) -> Result<&Kind, String> {
        Ok(&self.all[self.place(class, name.0)?].kind)
    }
}
