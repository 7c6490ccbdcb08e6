//! From a script's objects to a circuit.

use std::collections::BTreeMap;

use super::classes::{Kind, Object, Objects};
use super::curves::{Mode, Shapes};
use super::injections::{Connection, Powers};
use super::passive::Bank;
use super::settings::Settings;
use super::syntax::Bus;
use super::{source, transformers};
use crate::network::flow::DEFAULT_BAND;
use crate::network::physics::{
    Branch, Circuit, Complex, GROUND, Load, Matrix, Node, Part, Response, SQRT_3, Shape, Source,
};
use crate::{Error, Text};

struct Builder<'a> {
    objects: &'a Objects,
    settings: &'a Settings,
    mode: Mode,
    circuit: Circuit,
    nodes: BTreeMap<(&'a str, u32), usize>,
    /// What is left out or surprising, with the first object that it applies to and how many do.
    notes: BTreeMap<(&'a str, String), (&'a Object, usize)>,
}

pub(super) fn circuit(
    text: &Text,
    objects: &Objects,
    settings: &Settings,
    warnings: &mut Vec<String>,
) -> Result<Circuit, Error> {
    if objects.place("vsource", "source").is_err() {
        return Err(text.error("has no `New Circuit`; give the master file, which redirects to this one"));
    }
    let enabled = || objects.all.iter().filter(|object| object.enabled);
    let used = |mode: &Mode| enabled().filter_map(shapes).any(|shapes| shapes.has(*mode));
    let mode = settings.mode.or([Mode::Yearly, Mode::Daily, Mode::Duty].into_iter().find(used)).unwrap_or(Mode::Daily);
    let mut builder =
        Builder { objects, settings, mode, circuit: Circuit::new(), nodes: BTreeMap::new(), notes: BTreeMap::new() };
    for object in enabled() {
        builder.add(object).map_err(|cause| object.error(cause))?;
    }
    let branches: BTreeMap<String, usize> =
        builder.circuit.branches.iter().map(|branch| branch.name.clone()).zip(0..).collect();
    for object in enabled() {
        if let Kind::Regulator(regulator) = &object.kind {
            builder.regulator(regulator, &branches).map_err(|cause| object.error(cause))?;
        }
    }
    for ((_, cause), (object, count)) in &builder.notes {
        let more = if *count > 1 { format!(" (and {} more)", count - 1) } else { String::new() };
        warnings.push(object.error(format!("{cause}{more}")).to_string());
    }
    let mut circuit = builder.circuit;
    if circuit.sources.is_empty() {
        return Err(text.error("has no source that is enabled"));
    }
    if !settings.levels_kv.is_empty() {
        // A level that the script forgot to list keeps its equipment's own rating.
        let listed: Vec<f64> = settings.levels_kv.iter().map(|kv| 1e3 * kv / SQRT_3).collect();
        circuit.levels_v.retain(|own| listed.iter().all(|level| (own / level).ln().abs() > 0.2));
        circuit.levels_v.extend(listed);
    }
    circuit.levels_v.sort_by(f64::total_cmp);
    circuit.levels_v.dedup();
    circuit.steps = steps(&circuit, settings);
    Ok(circuit)
}

fn shapes(object: &Object) -> Option<&Shapes> {
    match &object.kind {
        Kind::Load(load) => Some(&load.connection.shapes),
        Kind::Solar(solar) => Some(&solar.connection.shapes),
        Kind::Generator(generator) => Some(&generator.connection.shapes),
        Kind::Source(source) => Some(&source.shapes),
        _ => None,
    }
}

/// As the script sets them, or else the finest shape's step over the longest shape's length.
fn steps(circuit: &Circuit, settings: &Settings) -> Option<(f64, usize)> {
    let of_loads = circuit.loads.iter().filter_map(|load| load.shape.as_ref().map(|(shape, _)| shape));
    let shapes: Vec<&Shape> =
        of_loads.chain(circuit.sources.iter().filter_map(|source| source.shape.as_ref())).collect();
    let length_s = shapes.iter().map(|shape| shape.length_s()).reduce(f64::max)?;
    let finest = shapes.iter().map(|shape| shape.step_s).filter(|&step| step > 0.0).reduce(f64::min);
    let step_s = settings.step_s.or(finest).unwrap_or(3600.0);
    Some((step_s, settings.steps.unwrap_or((length_s / step_s).round().max(1.0) as usize)))
}

impl<'a> Builder<'a> {
    fn note(&mut self, object: &'a Object, cause: impl Into<String>) {
        self.notes.entry((object.class(), cause.into())).or_insert((object, 0)).1 += 1;
    }

    /// The nodes of one end. An opened phase gets a node of its own, which nothing else touches.
    fn end(
        &mut self,
        object: &Object,
        end: usize,
        bus: &'a Bus,
        (phases, conductors): (usize, usize),
    ) -> Result<Vec<usize>, String> {
        if bus.name.is_empty() {
            return Err(format!("has no bus at its terminal {}", end + 1));
        }
        let [min, max] = self.settings.band;
        let band = Some((min.unwrap_or(DEFAULT_BAND.0), max.unwrap_or(DEFAULT_BAND.1)));
        let mut nodes = Vec::new();
        for (at, conductor) in bus.conductors(phases, conductors).enumerate() {
            let node = || Node {
                name: format!("{}.{conductor}", bus.name),
                bus: bus.name.clone(),
                conductor,
                base_v: 0.0,
                band,
            };
            let joined = match conductor {
                0 => GROUND,
                _ => *self.nodes.entry((&bus.name, conductor)).or_insert_with(|| self.circuit.add_node(node())),
            };
            let is_open = at < phases && object.open.contains(&(end + 1, at + 1));
            nodes.push(if is_open { self.circuit.add_node(Node::default()) } else { joined });
        }
        Ok(nodes)
    }

    /// Both ends of an element whose second bus may be left out for ground.
    fn ends(&mut self, object: &Object, buses: [&'a Bus; 2], phases: usize) -> Result<Vec<usize>, String> {
        let near = self.end(object, 0, buses[0], (phases, phases))?;
        let far = if buses[1].name.is_empty() {
            vec![GROUND; phases]
        } else {
            self.end(object, 1, buses[1], (phases, phases))?
        };
        Ok([near, far].concat())
    }

    fn branch(&mut self, object: &Object, nodes: Vec<usize>, part: Part, limits: [Option<f64>; 2]) {
        self.circuit.branches.push(Branch {
            name: object.name.clone(),
            nodes,
            part,
            limit_a: limits[0],
            limit_kva: limits[1],
        });
    }

    fn add(&mut self, object: &'a Object) -> Result<(), String> {
        let (settings, frequency_hz) = (self.settings, self.settings.frequency_hz);
        let shape = shapes(object).and_then(|shapes| shapes.get(self.mode, self.objects));
        match &object.kind {
            Kind::Source(source) => self.source(object, source)?,
            Kind::Line(line) => {
                let size = (line.code.phases, line.code.phases);
                let nodes =
                    [self.end(object, 0, &line.buses[0], size)?, self.end(object, 1, &line.buses[1], size)?].concat();
                self.branch(object, nodes, line.part(frequency_hz)?, [line.code.limit_a, None]);
                if line.code.frequency_hz != frequency_hz {
                    let own = line.code.frequency_hz;
                    self.note(object, format!("is given for {own} Hz but solved at {frequency_hz} Hz, as OpenDSS would; see DefaultBaseFrequency"));
                }
            }
            Kind::Transformer(transformer) if object.class() == "transformer" => {
                self.transformer(object, transformer)?
            }
            Kind::Capacitor(capacitor) => self.bank(object, &capacitor.bank, capacitor.admittance(frequency_hz))?,
            Kind::Reactor(reactor) => self.bank(object, &reactor.bank, reactor.admittance(frequency_hz)?)?,
            Kind::Load(load) => {
                let powers = load.powers(shape, settings.load_multiplier)?;
                let star = self.load(object, &load.connection, load.response()?, powers)?;
                if load.neutral_ohm.re >= 0.0 && !load.connection.delta && star != GROUND {
                    let siemens =
                        if load.neutral_ohm == Complex::ZERO { Complex::new(1e6, 0.0) } else { load.neutral_ohm.inv() };
                    self.branch(object, vec![star], Part::Shunt(Matrix::diagonal(1, siemens)), [None; 2]);
                }
            }
            Kind::Generator(generator) => {
                // Unlike the others, a generator does not follow its daily shape through a year.
                let shape =
                    shape.filter(|_| self.mode != Mode::Yearly || generator.connection.shapes.has(Mode::Yearly));
                self.load(
                    object,
                    &generator.connection,
                    generator.response,
                    generator.powers(shape, settings.generator_multiplier)?,
                )?;
            }
            Kind::Solar(solar) => {
                self.load(object, &solar.connection, solar.response, solar.powers(shape)?)?;
                if solar.follows_temperature {
                    self.note(object, "its temperature shape is left out; the panels keep one temperature");
                }
            }
            Kind::Control if !settings.controls_off => {
                self.note(object, "this control is left out; what it controls stays as defined")
            }
            Kind::Unsupported => {
                return Err(format!("the class {} is not supported; disable it to go on without it", object.class()));
            }
            _ => {}
        }
        Ok(())
    }

    fn source(&mut self, object: &'a Object, source: &'a source::Source) -> Result<(), String> {
        if source.frequency_hz.is_some_and(|own| own != self.settings.frequency_hz) {
            return Err(
                "its frequency is not the circuit's, so it gives no voltage; put `Set DefaultBaseFrequency` first"
                    .to_owned(),
            );
        }
        let nodes = self.ends(object, [&source.bus, &source.return_bus], source.phases)?;
        // A source's shape replaces its per-unit voltage, or gives kV.
        let scaled = |given: &super::curves::LoadShape| {
            let (shape, scale) = (given.shape()?, if given.actual { 1e3 / source.phase_v() } else { 1.0 } / source.pu);
            Ok::<_, String>(Shape { values: shape.values.iter().map(|value| value * scale).collect(), ..shape })
        };
        let shape = source.shapes.get(self.mode, self.objects).map(scaled).transpose()?;
        self.circuit.levels_v.push(source.phase_v());
        self.circuit.sources.push(Source {
            name: object.name.clone(),
            nodes,
            volts: source.volts(),
            admittance: source.admittance()?,
            shape,
        });
        Ok(())
    }

    fn transformer(&mut self, object: &'a Object, transformer: &'a transformers::Transformer) -> Result<(), String> {
        let model = transformer.at_frequency(self.settings.frequency_hz)?;
        let mut nodes = Vec::new();
        for (at, winding) in model.windings.iter().enumerate() {
            nodes.extend(self.end(object, at, &transformer.buses[at], (model.phases, model.phases + 1))?);
            let to_ground = model.phases == 1 && nodes[nodes.len() - 2..].contains(&GROUND);
            self.circuit.levels_v.push(1e3 * winding.kv / if to_ground { 1.0 } else { SQRT_3 });
        }
        let limit_kva = transformer.normal_kva.or(Some(model.windings[0].kva));
        self.branch(object, nodes, Part::Transformer(Box::new(model)), [None, limit_kva]);
        Ok(())
    }

    fn bank(&mut self, object: &'a Object, bank: &'a Bank, admittance: Matrix) -> Result<(), String> {
        let [near, far] = &bank.buses;
        let (nodes, part) = match bank.delta_conductors() {
            Some(conductors) => (self.end(object, 0, near, (bank.phases, conductors))?, Part::Shunt(admittance)),
            None => {
                let nodes = self.ends(object, [near, far], bank.phases)?;
                let in_series = !far.name.is_empty() && far.name != near.name;
                let shunt = Matrix::zero(bank.phases);
                (
                    nodes,
                    if in_series {
                        Part::Line { series: admittance, shunt }
                    } else {
                        Part::Shunt(admittance.between_ends())
                    },
                )
            }
        };
        self.branch(object, nodes, part, [None; 2]);
        Ok(())
    }

    /// Adds a load or generator, and gives the node of its star point.
    fn load(
        &mut self,
        object: &Object,
        connection: &'a Connection,
        response: Response,
        powers: Powers,
    ) -> Result<usize, String> {
        let phases = connection.phases;
        let conductors = if connection.delta && phases == 3 { 3 } else { phases + 1 };
        let nodes = self.end(object, 0, &connection.bus, (phases, conductors))?;
        let other = |leg: usize| nodes[if connection.delta { (leg + 1) % conductors } else { phases }];
        let (power, shape) = powers;
        if !(power.re + power.im).is_finite() {
            return Err("its power is not a number".to_owned());
        }
        self.circuit.loads.push(Load {
            name: object.name.clone(),
            legs: (0..phases).map(|leg| (nodes[leg], other(leg))).collect(),
            base_v: connection.leg_v(),
            power: power * 1e3,
            shape: shape.map(|(shape, scale)| (shape, scale * 1e3)),
            response: if self.settings.loads_as_impedances { Response::Impedance } else { response },
            limits_pu: connection.limits_pu,
        });
        Ok(nodes[conductors - 1])
    }

    fn regulator(
        &mut self,
        regulator: &transformers::Regulator,
        branches: &BTreeMap<String, usize>,
    ) -> Result<(), String> {
        let missing = || format!("there is no enabled `{}` with that winding and phase", regulator.transformer);
        let branch = *branches.get(&regulator.transformer).ok_or_else(missing)?;
        let Part::Transformer(transformer) = &mut self.circuit.branches[branch].part else { return Err(missing()) };
        let model = crate::network::physics::Regulator { branch, ..regulator.model.clone() };
        let has_phase = model.phase < transformer.phases;
        let winding = transformer.windings.get_mut(model.winding).filter(|_| has_phase).ok_or_else(missing)?;
        if !(winding.tap_step() > 0.0 && winding.tap_step().is_finite() && winding.min_tap > 0.0) {
            return Err("its transformer has no range of taps".to_owned());
        }
        if let Some(number) = regulator.tap_number {
            let tap = (winding.min_tap + winding.max_tap) / 2.0 + number * winding.tap_step();
            winding.tap = tap.max(winding.min_tap).min(winding.max_tap);
        }
        self.circuit.regulators.extend(Some(model).filter(|_| !self.settings.controls_off));
        Ok(())
    }
}
