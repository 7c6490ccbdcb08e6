//! Feeders, and the places on them where devices connect.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use crate::invalid::{at_most, name, require, within};
use crate::{Invalid, MilliAmps, MilliVars, MilliVolts, MilliWatts, NanoOhms, Ratio, limits};

/// The physics that a network follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NetworkKind {
    /// One pole and its return.
    #[default]
    Dc,
    /// Two poles and a neutral.
    DcBipolar,
    /// Balanced three-phase AC, as one phase.
    Ac,
    /// Unbalanced three-phase AC.
    AcThreePhase,
}

impl NetworkKind {
    /// The name in the case format.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dc => "dc",
            Self::DcBipolar => "dc_bipolar",
            Self::Ac => "ac",
            Self::AcThreePhase => "ac_three_phase",
        }
    }

    /// Whether the network carries reactive power.
    pub fn is_ac(self) -> bool {
        matches!(self, Self::Ac | Self::AcThreePhase)
    }
}

/// The conductors of a bus that a device is wired to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Terminal {
    /// The only choice on `dc` and `ac`; all phases equally on `ac_three_phase`.
    #[default]
    All,
    /// Positive pole to neutral.
    PositiveNeutral,
    /// Neutral to negative pole.
    NeutralNegative,
    /// Pole to pole.
    PoleToPole,
    /// Phase a.
    A,
    /// Phase b.
    B,
    /// Phase c.
    C,
}

impl Terminal {
    /// Every terminal.
    pub const EACH: [Self; 7] =
        [Self::All, Self::PositiveNeutral, Self::NeutralNegative, Self::PoleToPole, Self::A, Self::B, Self::C];

    /// The name in the case format's `connection` field.
    pub fn name(self) -> &'static str {
        ["abc", "+n", "n-", "+-", "a", "b", "c"][self as usize]
    }

    /// The bipolar conductors that it needs.
    fn conductors(self) -> [bool; 3] {
        match self {
            Self::PositiveNeutral => [true, true, false],
            Self::NeutralNegative => [false, true, true],
            Self::PoleToPole => [true, false, true],
            _ => [false; 3],
        }
    }
}

impl fmt::Display for Terminal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Terminal {
    type Err = Invalid;
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let known = Self::EACH.into_iter().find(|terminal| terminal.name().eq_ignore_ascii_case(text));
        known.ok_or_else(|| Invalid::new("connection", format!("{text:?} is not one of +n, n-, +-, a, b, c, abc")))
    }
}

/// Where a device connects. With no network it is ignored.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location {
    /// The bus's name.
    pub bus: String,
    /// The conductors at that bus.
    pub terminal: Terminal,
}

/// The conductors that a bipolar line has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conductors {
    /// The positive pole.
    pub positive: bool,
    /// The neutral.
    pub neutral: bool,
    /// The negative pole.
    pub negative: bool,
}

impl Conductors {
    /// Positive, neutral and negative, in that order.
    pub fn present(self) -> [bool; 3] {
        [self.positive, self.neutral, self.negative]
    }
}

impl Default for Conductors {
    fn default() -> Self {
        Self { positive: true, neutral: true, negative: true }
    }
}

impl fmt::Display for Conductors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&"+n-".chars().zip(self.present()).filter_map(|(c, has)| has.then_some(c)).collect::<String>())
    }
}

impl FromStr for Conductors {
    type Err = Invalid;
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let has = Self { positive: text.contains('+'), neutral: text.contains('n'), negative: text.contains('-') };
        let known = !text.is_empty() && has.to_string().len() == text.len();
        require(known, "conductors", format_args!("{text:?} is not a choice from \"+n-\""))?;
        Ok(has)
    }
}

/// A line or cable between two buses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Line {
    /// One end.
    pub from: String,
    /// The other end.
    pub to: String,
    /// Resistance: of the loop on `dc`, of one conductor otherwise.
    pub r: NanoOhms,
    /// Reactance, on AC.
    pub x: NanoOhms,
    /// Zero-sequence resistance, on `ac_three_phase`.
    pub r0: NanoOhms,
    /// Zero-sequence reactance, on `ac_three_phase`.
    pub x0: NanoOhms,
    /// The most current in each conductor.
    pub current_limit: Option<MilliAmps>,
    /// The most apparent power at either end, on AC; for each phase on `ac_three_phase`.
    pub power_limit: Option<MilliWatts>,
    /// The conductors present, on `dc_bipolar`.
    pub conductors: Conductors,
}

/// A constant admittance at a bus of an `ac` network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Shunt {
    /// The bus's name.
    pub bus: String,
    /// Active power consumed at nominal voltage.
    pub power: MilliWatts,
    /// Reactive power consumed at nominal voltage.
    pub reactive: MilliVars,
}

/// Where to draw a bus, in millionths of any unit of length. No rule reads it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coordinates {
    /// The bus's name.
    pub bus: String,
    /// Eastwards.
    pub x: i64,
    /// Northwards.
    pub y: i64,
}

/// A network as written, before [`Network::new`] has checked it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NetworkSpec {
    /// Its physics.
    pub kind: NetworkKind,
    /// Pole to return or neutral on DC; line to line on AC.
    pub nominal: MilliVolts,
    /// The lowest voltage of any pole or phase, per unit.
    pub min_voltage: Ratio,
    /// The highest voltage of any pole or phase, per unit.
    pub max_voltage: Ratio,
    /// Where the neutral is at 0 V, on `dc_bipolar`.
    pub grounded_bus: Option<String>,
    /// How far the neutral may stray elsewhere, per unit, on `dc_bipolar`.
    pub neutral_max_voltage: Ratio,
    /// The lines, which also define the buses.
    pub lines: Vec<Line>,
    /// Shunts, on `ac`.
    pub shunts: Vec<Shunt>,
    /// Positions for drawing, of any buses that have one.
    pub coordinates: Vec<Coordinates>,
}

/// A connected network whose values are all in range. Cloning is cheap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Network(Arc<Indexed>);

#[derive(Debug, PartialEq, Eq)]
struct Indexed {
    spec: NetworkSpec,
    buses: Vec<String>,
    index: BTreeMap<String, usize>,
    ends: Vec<[usize; 2]>,
    conductors: Vec<[bool; 3]>,
}

impl Network {
    /// Checks a network, naming the first element at fault.
    pub fn new(spec: NetworkSpec) -> Result<Self, Invalid> {
        check_values(&spec).and_then(|()| Self::index(spec).check_topology()).map_err(|fault| fault.within("network"))
    }

    fn index(spec: NetworkSpec) -> Self {
        let (mut buses, mut index, mut ends) = (Vec::new(), BTreeMap::new(), Vec::new());
        let mut conductors: Vec<[bool; 3]> = Vec::new();
        for line in &spec.lines {
            ends.push([&line.from, &line.to].map(|bus| {
                let at = index.get(bus).copied().unwrap_or_else(|| {
                    index.insert(bus.clone(), buses.len());
                    buses.push(bus.clone());
                    conductors.push([false; 3]);
                    buses.len() - 1
                });
                conductors[at] = std::array::from_fn(|c| conductors[at][c] || line.conductors.present()[c]);
                at
            }));
        }
        Self(Arc::new(Indexed { spec, buses, index, ends, conductors }))
    }

    fn check_topology(self) -> Result<Self, Invalid> {
        let mut neighbours = vec![Vec::new(); self.buses().len()];
        for &[from, to] in self.line_ends() {
            neighbours[from].push(to);
            neighbours[to].push(from);
        }
        let mut reached = vec![false; neighbours.len()];
        let mut frontier = vec![0];
        while let Some(bus) = frontier.pop() {
            if !std::mem::replace(&mut reached[bus], true) {
                frontier.extend(&neighbours[bus]);
            }
        }
        if let Some(bus) = reached.iter().position(|reached| !reached) {
            let cause = format!("is disconnected: no line leads to it from bus {:?}", self.buses()[0]);
            return Err(Invalid::new(format_args!("bus {:?}", self.buses()[bus]), cause));
        }
        if let Some(bus) = &self.grounded_bus {
            self.check_bus("grounded_bus", bus)?;
        }
        self.shunts.iter().try_for_each(|shunt| self.check_bus("shunts", &shunt.bus).map(drop))?;
        self.coordinates.iter().try_for_each(|place| self.check_bus("coordinates", &place.bus).map(drop))?;
        Ok(self)
    }

    /// The buses' names, in order of first appearance in the lines.
    pub fn buses(&self) -> &[String] {
        &self.0.buses
    }

    /// A bus's place in [`Self::buses`].
    pub fn bus_index(&self, bus: &str) -> Option<usize> {
        self.0.index.get(bus).copied()
    }

    /// Each line's `from` and `to`, as places in [`Self::buses`].
    pub fn line_ends(&self) -> &[[usize; 2]] {
        &self.0.ends
    }

    /// A bus's place in [`Self::buses`], or a fault of `field`.
    pub fn check_bus(&self, field: &str, bus: &str) -> Result<usize, Invalid> {
        require(!bus.is_empty(), field, "is needed on a network")?;
        self.bus_index(bus).ok_or_else(|| Invalid::new(field, format!("no line reaches a bus named {bus:?}")))
    }

    /// Checks that a device can be wired at `location`.
    pub fn check_location(&self, location: &Location) -> Result<(), Invalid> {
        let (bus, terminal) = (self.check_bus("bus", &location.bus)?, location.terminal);
        let (fits, choices) = match self.kind {
            NetworkKind::Dc | NetworkKind::Ac => (terminal == Terminal::All, "takes none"),
            NetworkKind::DcBipolar => (terminal.conductors() != [false; 3], "needs \"+n\", \"n-\" or \"+-\""),
            NetworkKind::AcThreePhase => (terminal.conductors() == [false; 3], "takes \"a\", \"b\", \"c\" or \"abc\""),
        };
        require(fits, "connection", format_args!("a network of kind {} {choices}", self.kind.name()))?;
        let wired = terminal.conductors().iter().zip(self.0.conductors[bus]).all(|(&needs, has)| has || !needs);
        require(wired, "connection", format_args!("bus {:?} lacks a conductor of \"{terminal}\"", location.bus))
    }
}

impl Deref for Network {
    type Target = NetworkSpec;
    fn deref(&self) -> &NetworkSpec {
        &self.0.spec
    }
}

fn check_values(spec: &NetworkSpec) -> Result<(), Invalid> {
    within("nominal_v", spec.nominal, MilliVolts::ONE, limits::VOLTAGE)?;
    within("min_pu", spec.min_voltage, Ratio(100_000_000), Ratio(2_000_000_000))?;
    within("max_pu", spec.max_voltage, spec.min_voltage, Ratio(2_000_000_000))?;
    within("neutral_max_pu", spec.neutral_max_voltage, Ratio::ZERO, Ratio::ONE)?;
    let bipolar = spec.kind == NetworkKind::DcBipolar;
    require(spec.grounded_bus.is_some() == bipolar, "grounded_bus", "is needed on dc_bipolar, and only there")?;
    require(spec.shunts.is_empty() || spec.kind == NetworkKind::Ac, "shunts", "belong to kind ac only")?;
    require(!spec.lines.is_empty(), "lines", "there are none; leave the network out for one lossless bus")?;
    at_most("lines", spec.lines.len(), limits::LINES)?;
    at_most("shunts", spec.shunts.len(), limits::LINES)?;
    at_most("coordinates", spec.coordinates.len(), limits::LINES + 1)?;
    for (k, line) in spec.lines.iter().enumerate() {
        check_line(line, spec.kind)
            .map_err(|fault| fault.within(format_args!("line {k} ({:?} to {:?})", line.from, line.to)))?;
    }
    spec.shunts.iter().try_for_each(|shunt| {
        within("kw", shunt.power, -limits::POWER, limits::POWER)
            .and(within("kvar", shunt.reactive, MilliVars(-limits::POWER.0), MilliVars(limits::POWER.0)))
            .map_err(|fault| fault.within(format_args!("shunt at {:?}", shunt.bus)))
    })
}

fn check_line(line: &Line, kind: NetworkKind) -> Result<(), Invalid> {
    name("from", &line.from)?;
    name("to", &line.to)?;
    require(line.from != line.to, "to", "is the same bus as from")?;
    within("r_ohm", line.r, NanoOhms::ZERO, limits::IMPEDANCE)?;
    within("x_ohm", line.x, -limits::IMPEDANCE, limits::IMPEDANCE)?;
    within("r0_ohm", line.r0, NanoOhms::ZERO, limits::IMPEDANCE)?;
    within("x0_ohm", line.x0, -limits::IMPEDANCE, limits::IMPEDANCE)?;
    if let Some(limit) = line.current_limit {
        within("limit_a", limit, MilliAmps(1), limits::CURRENT)?;
    }
    if let Some(limit) = line.power_limit {
        require(kind.is_ac(), "limit_kva", "belongs to AC networks; use limit_a")?;
        within("limit_kva", limit, MilliWatts(1_000), limits::POWER)?;
    }
    let conductors = line.conductors;
    require(kind == NetworkKind::DcBipolar || conductors == Conductors::default(), "conductors", "need dc_bipolar")?;
    require(conductors.present() != [false; 3], "conductors", "there are none")
}
