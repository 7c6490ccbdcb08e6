//! A circuit as a case: every level referred to the one with the most loads, and loads as fixed orders.

mod links;
mod orders;

use std::collections::{BTreeMap, BTreeSet};

use gridtally_model::{
    BadNumber, Case, CaseSpec, Coordinates, Line, MilliAmps, MilliVars, MilliVolts, MilliWatts, NanoOhms, Network,
    NetworkKind, NetworkSpec, Price, Ratio, Series, Shunt, Supply, limits,
};

use self::links::{Link, Notes, Reach};
use super::flow::{self, DEFAULT_BAND};
use super::physics::{Circuit, Complex, Load, Part, SQRT_3, Solver, abs};
use super::{CaseOptions, FlowOptions, from_case};

const DEFAULT_MINUTES: u32 = 15;
/// Stand-ins for the supplier's prices, which no network file has.
const DEFAULT_PRICES: [Price; 2] = [Price(250_000), Price(50_000)];

/// A circuit on its way to being a case.
struct Converter<'a> {
    solver: &'a Solver,
    circuit: &'a Circuit,
    kind: NetworkKind,
    links: Vec<Link<'a>>,
    tree: BTreeMap<&'a str, Reach<'a>>,
    /// The scale and the base voltage of the level that everything is referred to.
    scale: f64,
    base_v: f64,
    /// The supply's voltage, at scale 1.
    supply_v: f64,
    supply_bus: String,
    /// The case's buses, under the names that they have in the circuit.
    kept: BTreeSet<&'a str>,
    notes: Notes,
}

fn too_large(cause: BadNumber) -> String {
    format!("a value of the network {cause}")
}

pub(super) fn convert(circuit: &Circuit, options: &CaseOptions, said: &mut Vec<String>) -> Result<CaseSpec, String> {
    let kind = options.kind.unwrap_or(if circuit.balanced { NetworkKind::Ac } else { NetworkKind::AcThreePhase });
    if !kind.is_ac() || (circuit.balanced && kind != NetworkKind::Ac) {
        return Err(format!("--kind: this network cannot become one of kind {}", kind.name()));
    }
    let mut solver = Solver::new(circuit.clone())?;
    solver.solve(None)?;
    said.extend(flow::unreached(&solver));
    let mut converter = Converter::new(&solver, kind)?;
    let lines = converter.lines().map_err(too_large)?;
    let shunts = converter.shunts();
    let network = converter.network(lines, &shunts).map_err(too_large)?;
    let voltage = Ratio::from_f64(converter.supply_v * converter.scale / converter.base_v).map_err(too_large)?;
    let supply = Supply { bus: converter.supply_bus.clone(), voltage: Some(voltage), ..Supply::default() };
    let network = Network::new(network).map_err(|fault| fault.to_string())?;
    let mut spec = CaseSpec {
        interval_minutes: 60,
        intervals: 1,
        network: Some(network),
        supply: Some(supply),
        ..CaseSpec::default()
    };
    spec.orders = converter.orders(&shunts, None).map_err(too_large)?;
    let check = converter.compare(circuit, &spec);

    spec.interval_minutes = options.interval_minutes.unwrap_or(DEFAULT_MINUTES).max(1);
    if let Some((step_s, _)) = circuit.steps {
        spec.intervals = options.intervals.unwrap_or(1440 / spec.interval_minutes).clamp(1, limits::INTERVALS);
        if circuit.loads.len() * spec.intervals as usize > limits::ORDER_INTERVALS {
            return Err(format!("the limit is {} orders times intervals; see --intervals", limits::ORDER_INTERVALS));
        }
        let seconds = 60.0 * f64::from(spec.interval_minutes);
        let samples = (seconds / step_s).ceil().clamp(1.0, 3600.0) as usize;
        let times =
            |interval| (1..=samples).map(|at| seconds * (f64::from(interval) + at as f64 / samples as f64)).collect();
        spec.orders =
            converter.orders(&shunts, Some(&(0..spec.intervals).map(times).collect::<Vec<_>>())).map_err(too_large)?;
        let (count, minutes) = (spec.intervals, spec.interval_minutes);
        said.push(format!("load shapes are averaged over {count} intervals of {minutes} minutes from their start"));
    }
    said.extend(converter.notes.sentences());
    said.push(check);
    Ok(spec)
}

/// Applies the user's choices. A case without a `title` of its own has no prices of its own either.
pub(super) fn finish(
    mut spec: CaseSpec,
    title: Option<String>,
    options: &CaseOptions,
    said: &mut Vec<String>,
) -> Result<Case, String> {
    if let Some(supply) = &mut spec.supply {
        let given = [options.import_price, options.export_price];
        let [import, export] = [0, 1].map(|at| given[at].or(title.as_ref().map(|_| DEFAULT_PRICES[at])));
        import.into_iter().for_each(|price| supply.import_price = Series::constant(price));
        export.into_iter().for_each(|price| supply.export_price = Series::constant(price));
        if let (Some(import), Some(export), true) = (import, export, given.contains(&None)) {
            said.push(format!(
                "the supplier charges {import} and pays {export} a kWh; see --import-price and --export-price"
            ));
        }
    }
    if let Some(network) = &mut spec.network {
        let ratio = |given: Option<f64>, own| given.map_or(Ok(own), Ratio::from_f64).map_err(too_large);
        let (min_voltage, max_voltage) =
            (ratio(options.min_pu, network.min_voltage)?, ratio(options.max_pu, network.max_voltage)?);
        *network = Network::new(NetworkSpec { min_voltage, max_voltage, ..(**network).clone() })
            .map_err(|fault| fault.to_string())?;
        if let Some(held) = spec
            .supply
            .as_ref()
            .and_then(|supply| supply.voltage)
            .filter(|held| !(min_voltage..=max_voltage).contains(held))
        {
            said.push(format!("the supply's {held:.4} pu is outside the band of {min_voltage} to {max_voltage}; see --min-pu and --max-pu"));
        }
        if options.kind.is_some_and(|kind| kind != network.kind) {
            return Err(format!("--kind: this network is of kind {}", network.kind.name()));
        }
    }
    spec.title = title.map_or(spec.title, crate::error::printable);
    spec.interval_minutes = options.interval_minutes.unwrap_or(spec.interval_minutes);
    spec.intervals = options.intervals.unwrap_or(spec.intervals);
    spec.start = options.start.map(|start| start.as_second()).or(spec.start);
    Case::new(spec).map_err(|fault| fault.to_string())
}

/// The value that most of `values` have, to six digits.
fn commonest<T: Copy>(values: impl Iterator<Item = T>, size: impl Fn(T) -> f64) -> Option<T> {
    let mut counts = BTreeMap::new();
    values.for_each(|value| counts.entry((1e6 * size(value).ln()).round() as i64).or_insert((0, value)).0 += 1);
    counts.into_values().rev().max_by_key(|&(count, _)| count).map(|(_, value)| value)
}

impl<'a> Converter<'a> {
    fn new(solver: &'a Solver, kind: NetworkKind) -> Result<Self, String> {
        let (circuit, mut notes) = (&solver.circuit, Notes::default());
        let bus = |node: usize| circuit.nodes[node].bus.as_str();
        let of_sources = circuit.sources.iter().flat_map(|source| source.nodes.iter().zip(&source.volts));
        let of_slacks = circuit.held.iter().filter(|held| held.slack).map(|held| (&held.node, &held.volts));
        let feeds: Vec<(&str, f64)> =
            of_sources.chain(of_slacks).map(|(&node, &volts)| (bus(node), abs(volts))).collect();
        let at_first: Vec<f64> = feeds.iter().filter(|feed| feed.0 == feeds[0].0).map(|feed| feed.1).collect();
        let supply_v = at_first.iter().sum::<f64>() / at_first.len() as f64;
        if circuit.sources.len() > 1 {
            notes.add("sources are merged into one balanced supply", &circuit.sources[1].name);
        }
        if let Some(source) = circuit.sources.iter().find(|source| source.shape.is_some()) {
            notes.add("the supply's voltage is constant, not following its shape", &source.name);
        }
        let roots: Vec<(&str, f64)> =
            feeds.iter().map(|&(bus, volts)| (bus, if bus == feeds[0].0 { 1.0 } else { volts / supply_v })).collect();
        for (bus, _) in roots.iter().filter(|root| root.0 != feeds[0].0) {
            notes.add("further supply buses are merged into the first", bus);
        }
        let links = links::links(circuit, &solver.live, &mut notes)?;
        let tree = links::tree(&links, &roots);
        let mut places: Vec<usize> = circuit.loads.iter().map(|load| load.legs[0].0).collect();
        if !places.iter().any(|&node| tree.contains_key(bus(node))) {
            places = (1..circuit.nodes.len()).collect();
        }
        let level =
            commonest(places.into_iter().filter(|&node| tree.contains_key(bus(node))), |node| tree[bus(node)].scale);
        let level = level.ok_or("no source feeds any bus")?;
        let (scale, base_v, kept) =
            (tree[bus(level)].scale, circuit.nodes[level].base_v, tree.keys().copied().collect());
        Ok(Self {
            solver,
            circuit,
            kind,
            links,
            tree,
            scale,
            base_v,
            supply_v,
            supply_bus: feeds[0].0.to_owned(),
            kept,
            notes,
        })
    }

    fn bus_of(&self, load: &Load) -> &'a str {
        &self.circuit.nodes[load.legs[0].0.max(load.legs[0].1)].bus
    }

    /// A bus's name in the case, where all sources are one.
    fn name(&self, bus: &str) -> String {
        let merged = self.tree[bus].from.is_none() && self.tree[bus].order > 0;
        let first = || self.tree.iter().find(|(_, reach)| reach.order == 0).map(|(bus, _)| *bus);
        merged.then(first).flatten().unwrap_or(bus).to_owned()
    }

    /// Ohms at a bus, as the case's level sees them.
    fn referred(&self, ohms: [Complex; 2], bus: &str) -> [Complex; 2] {
        ohms.map(|ohms| ohms * (self.scale / self.tree[bus].scale).powi(2))
    }

    /// The delta winding that has every load behind it, if any: its link, its two buses, and the buses behind it.
    fn substation(&self) -> Option<(usize, &'a str, BTreeSet<&'a str>)> {
        let mut walk: Vec<(&&str, &Reach<'_>)> = self.tree.iter().collect();
        walk.sort_by_key(|(_, reach)| reach.order);
        let loaded: BTreeSet<&str> =
            self.circuit.loads.iter().map(|load| self.bus_of(load)).filter(|bus| self.tree.contains_key(bus)).collect();
        let mut path = std::iter::successors(loaded.first().copied().or(walk.last().map(|last| *last.0)), |bus| {
            Some(self.tree[bus].from?.1)
        });
        let (start, (link, before)) = path.find_map(|bus| {
            self.tree[bus].from.filter(|&(at, _)| self.links[at].blocks_zero).map(|from| (bus, from))
        })?;
        let mut behind = BTreeSet::from([start]);
        for (bus, reach) in walk {
            if reach.from.is_some_and(|(_, before)| behind.contains(before)) {
                behind.insert(bus);
            }
        }
        let crossings =
            self.links.iter().filter(|link| behind.contains(link.buses[0]) != behind.contains(link.buses[1])).count();
        (crossings == 1 && loaded.is_subset(&behind)).then_some((link, before, behind))
    }

    fn lines(&mut self) -> Result<Vec<Line>, BadNumber> {
        let mut lines = Vec::new();
        let own = self.circuit.sources.first().and_then(|source| source.admittance.inverse());
        let source_ohms = own.map(|ohms| self.referred(links::sequences(&ohms).0, &self.supply_bus));
        // Behind a delta winding, all that lies upstream is one positive-sequence impedance.
        let mut upstream = None;
        if let (Some([source, _]), Some((link, before, behind))) = (source_ohms, self.substation()) {
            let path = std::iter::successors(self.tree[before].from, |(_, bus)| self.tree[bus].from);
            let ohms: Complex =
                path.map(|(at, _)| self.referred(self.links[at].ohms, self.links[at].buses[1])[0]).sum();
            (upstream, self.kept, self.supply_bus) = (Some((link, source + ohms)), behind, before.to_owned());
            self.kept.insert(before);
            self.notes.add(
                "the source's impedance and all that lies upstream are folded into",
                &self.links[link].branch.name,
            );
        } else if let Some(ohms) = source_ohms {
            let behind = (0..)
                .map(|count| format!("source{}", "_".repeat(count)))
                .find(|name| !self.tree.contains_key(name.as_str()));
            let bus = std::mem::replace(&mut self.supply_bus, behind.unwrap_or_default());
            self.notes.add("the source's impedance becomes a line from a new supply bus", &self.supply_bus);
            lines.push(self.line([self.supply_bus.clone(), bus], ohms)?);
        }
        for (at, link) in
            self.links.iter().enumerate().filter(|(_, link)| link.buses.iter().all(|bus| self.kept.contains(bus)))
        {
            let (branch, ends) = (link.branch, link.buses.map(|bus| self.name(bus)));
            if ends[0] == ends[1] {
                continue;
            }
            let mut ohms = self.referred(link.ohms, link.buses[1]);
            match upstream.filter(|&(substation, _)| substation == at) {
                Some((_, more)) => ohms[0] += more,
                None if link.blocks_zero => {
                    self.notes.add("delta windings let zero-sequence current through", &branch.name)
                }
                None => {}
            }
            if link.ratio != 1.0 {
                let cause = "transformers become lines at their present taps, and the voltage band of other levels shifts with the ratio";
                self.notes.add(cause, &branch.name);
            }
            let phases = if self.kind == NetworkKind::Ac {
                1.0
            } else if let Part::Transformer(own) = &branch.part {
                own.phases as f64
            } else {
                3.0
            };
            lines.push(Line {
                current_limit: branch
                    .limit_a
                    .map(|limit| MilliAmps::from_f64(limit * self.tree[link.buses[1]].scale / self.scale))
                    .transpose()?,
                power_limit: branch
                    .limit_kva
                    .map(|limit| MilliWatts::from_f64(limit / phases))
                    .transpose()?
                    .filter(|&limit| limit <= limits::POWER),
                ..self.line(ends, ohms)?
            });
        }
        Ok(lines)
    }

    fn line(&self, [from, to]: [String; 2], [positive, zero]: [Complex; 2]) -> Result<Line, BadNumber> {
        let zero = if self.kind == NetworkKind::Ac { Complex::ZERO } else { zero };
        let [r, x, r0, x0] = [positive.re, positive.im, zero.re, zero.im].map(NanoOhms::from_f64);
        Ok(Line { from, to, r: r?, x: x?, r0: r0?, x0: x0?, ..Line::default() })
    }

    fn network(&mut self, lines: Vec<Line>, shunts: &BTreeMap<usize, Complex>) -> Result<NetworkSpec, BadNumber> {
        let nodes = &self.circuit.nodes;
        let bands = || nodes.iter().filter_map(|node| node.band).filter(|(min, max)| min < max);
        let band = commonest(bands(), |(min, max)| min + 10.0 * max).unwrap_or(DEFAULT_BAND);
        for node in nodes.iter().filter(|node| node.band.is_some_and(|own| own != band && own.0 < own.1)) {
            self.notes.add("one voltage band holds for all buses, unlike the file's for", &node.name);
        }
        let shunt = |(&node, va): (&usize, &Complex)| {
            Ok(Shunt {
                bus: self.name(&nodes[node].bus),
                power: MilliWatts::from_f64(va.re / 1e3)?,
                reactive: MilliVars::from_f64(va.im / 1e3)?,
            })
        };
        let placed = self
            .circuit
            .coordinates
            .iter()
            .filter(|(bus, _)| self.kept.contains(bus.as_str()) && self.name(bus) == **bus);
        Ok(NetworkSpec {
            kind: self.kind,
            nominal: MilliVolts::from_f64(self.base_v * if self.circuit.balanced { 1.0 } else { SQRT_3 })?,
            min_voltage: Ratio::from_f64(band.0)?,
            max_voltage: Ratio::from_f64(band.1)?,
            lines,
            shunts: shunts.iter().filter(|_| self.kind == NetworkKind::Ac).map(shunt).collect::<Result<_, _>>()?,
            coordinates: placed
                .map(|(bus, (x, y))| Coordinates {
                    bus: bus.clone(),
                    x: (x * 1e6).round() as i64,
                    y: (y * 1e6).round() as i64,
                })
                .collect(),
            ..NetworkSpec::default()
        })
    }

    /// Measures what the conversion costs, by solving the snapshot both ways.
    fn compare(&self, original: &Circuit, snapshot: &CaseSpec) -> String {
        let solve = |circuit: &Circuit| flow::run(circuit, &FlowOptions::default(), |_| {});
        let flows =
            from_case::circuit(snapshot, &mut Vec::new()).and_then(|circuit| Ok((solve(original)?, solve(&circuit)?)));
        let Ok((before, after)) = flows else {
            return "the case's own power flow finds no solution for the snapshot".to_owned();
        };
        let converted: BTreeMap<String, f64> = after.voltages_pu.into_iter().collect();
        let nodes = self.circuit.nodes.iter().zip(&self.solver.volts).zip(&self.solver.live);
        let errors = nodes
            .filter(|((node, _), live)| **live && node.conductor <= 3 && node.bus != self.supply_bus)
            .filter_map(|((node, &volts), _)| {
                let pu = converted.get(if self.kind == NetworkKind::Ac { &node.bus } else { &node.name })?;
                Some((pu * self.base_v * self.tree.get(node.bus.as_str())?.scale / self.scale / abs(volts) - 1.0).abs())
            });
        let (worst, [from, to]) =
            (100.0 * errors.fold(0.0, f64::max), [before.totals, after.totals].map(|totals| totals.losses_kw));
        format!(
            "in all, the snapshot's voltages move by at most {worst:.3}%, and its losses from {from:.3} to {to:.3} kW"
        )
    }
}
