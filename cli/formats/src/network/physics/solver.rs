//! Solves a circuit step after step with one factorisation.
//!
//! Loads are currents, found by fixed-point iteration. The factors are ordered so that the iteration touches only
//! the core: nodes with loads or sources, and the junctions between them. The rest follow once, in a single sweep.

use super::sparse::{Factors, Pattern};
use super::{Circuit, Complex, GROUND, Part, abs, newton};

const MAX_ROUNDS: usize = 500;
const MAX_TAP_ROUNDS: usize = 200;
/// The change in any load's voltage, per unit, at which iteration stops.
const TOLERANCE_PU: f64 = 1e-8;

const NO_SOLUTION: &str = "the power flow finds no solution; the load may be more than the network can carry";

pub(crate) struct Solver {
    /// With its taps as the regulators left them.
    pub circuit: Circuit,
    /// Each node's voltage after the last solve.
    pub volts: Vec<Complex>,
    /// Whether a source reaches each node.
    pub live: Vec<bool>,
    /// What all loads took in the last solve, in VA.
    pub taken: Complex,
    /// Ground itself, and the nodes that nothing joins to a source.
    grounded: Vec<usize>,
    pattern: Pattern,
    factors: Factors<Complex>,
    core: Vec<usize>,
    rest: Vec<usize>,
    /// The admittance of each load's legs that is part of the factors, which speeds convergence.
    built_in: Vec<Complex>,
    /// By place: the last solution, and the one being worked out.
    solved: Vec<Complex>,
    next: Vec<Complex>,
}

impl Solver {
    /// Prepares a circuit, and gives its nodes their base voltages.
    pub(crate) fn new(circuit: Circuit) -> Result<Self, String> {
        let count = circuit.nodes.len();
        let (mut neighbours, mut is_port) = (vec![Vec::new(); count], vec![false; count]);
        let probes = vec![Complex::ONE; circuit.loads.len()];
        for (row, column, _) in cells(&circuit, &probes) {
            neighbours[row].push(column);
            neighbours[column].push(row);
        }
        let fed: Vec<usize> = circuit.sources.iter().flat_map(|source| source.nodes.iter().copied()).collect();
        let legs = circuit.loads.iter().flat_map(|load| &load.legs);
        legs.flat_map(|&(a, b)| [a, b]).chain(fed.iter().copied()).for_each(|node| is_port[node] = true);
        let slack = circuit.held.iter().filter(|held| held.slack).map(|held| held.node);
        let live = reached(&neighbours, fed.into_iter().chain(slack).collect());
        let grounded = (0..count).filter(|&node| node == GROUND || !live[node]).collect();
        let pattern = Pattern::new(neighbours, &is_port).ok_or("the network is too densely meshed to solve")?;
        let in_core = pattern.core(&is_port);
        let (core, rest) = (0..count).partition(|&place| in_core[place]);
        let (factors, zeros) = (Factors::zero(&pattern), vec![Complex::ZERO; count]);
        let (volts, solved, next, taken) = (zeros.clone(), zeros.clone(), zeros, Complex::ZERO);
        let mut solver = Self {
            circuit,
            volts,
            live,
            taken,
            grounded,
            pattern,
            factors,
            core,
            rest,
            built_in: probes,
            solved,
            next,
        };
        if solver.circuit.held.is_empty() {
            solver.find_bases()?;
            solver.build_in(1.0)?;
        }
        Ok(solver)
    }

    /// Gives each bus the level nearest to its voltage without load.
    fn find_bases(&mut self) -> Result<(), String> {
        self.build_in(1e-9)?;
        self.inject_sources(None);
        self.sweep_core();
        self.sweep_rest();
        let mut highest = std::collections::BTreeMap::<String, f64>::new();
        for (node, &volts) in self.circuit.nodes.iter().zip(&self.volts) {
            let known = highest.entry(node.bus.clone()).or_default();
            *known = known.max(abs(volts));
        }
        let Circuit { nodes, levels_v, .. } = &mut self.circuit;
        for ((node, &volts), live) in nodes.iter_mut().zip(&self.volts).zip(&mut self.live) {
            if node.base_v == 0.0 {
                let distance = |level: &f64| (highest[&node.bus] / level).ln().abs();
                node.base_v =
                    levels_v.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(1.0);
                // An opened phase is still coupled to its neighbours, but has next to no voltage.
                *live &= node.conductor > 3 || abs(volts) > 0.1 * node.base_v;
            }
        }
        Ok(())
    }

    /// Factors the admittances with a share of each consumer's own among them.
    fn build_in(&mut self, share: f64) -> Result<(), String> {
        let own = |load: &super::Load| {
            // A star point that only loads reach needs some admittance even while they are idle.
            let power = if load.power.re > 0.0 { load.power } else { Complex::new(1.0 + 0.01 * abs(load.power), 0.0) };
            load.rated_admittance(power) * share
        };
        self.built_in = self.circuit.loads.iter().map(own).collect();
        self.factor()
    }

    fn factor(&mut self) -> Result<(), String> {
        let (pattern, mut factors) = (&self.pattern, Factors::zero(&self.pattern));
        for (row, column, admittance) in cells(&self.circuit, &self.built_in) {
            *factors.cell(pattern, pattern.place[row], pattern.place[column]) += admittance;
        }
        for &node in &self.grounded {
            *factors.cell(pattern, pattern.place[node], pattern.place[node]) += 1.0;
        }
        factors.factor(pattern).map_err(|place| {
            let node = pattern.place.iter().position(|&known| known == place).unwrap_or(GROUND);
            format!("bus `{}` has no path to ground, so its voltage is undefined", self.circuit.nodes[node].bus)
        })?;
        self.factors = factors;
        Ok(())
    }

    /// Solves the snapshot, or the step that ends at a time, with regulators settled.
    pub(crate) fn solve(&mut self, time_s: Option<f64>) -> Result<(), String> {
        if !self.circuit.held.is_empty() {
            let cells = cells(&self.circuit, &[]);
            self.volts = newton::solve(&self.circuit, &self.pattern, &cells, &self.live).ok_or(NO_SOLUTION)?;
            return Ok(());
        }
        for _ in 0..MAX_TAP_ROUNDS {
            self.iterate(time_s)?;
            if !self.move_taps() {
                return Ok(());
            }
            self.factor()?;
        }
        Err("the regulators hunt and never settle; widen their bands".to_owned())
    }

    fn iterate(&mut self, time_s: Option<f64>) -> Result<(), String> {
        let rated: Vec<Complex> =
            self.circuit.loads.iter().map(|load| load.rated_admittance(load.power_at(time_s))).collect();
        for _ in 0..MAX_ROUNDS {
            self.inject_sources(time_s);
            self.taken = Complex::ZERO;
            let place = &self.pattern.place;
            for ((load, rated), built_in) in self.circuit.loads.iter().zip(&rated).zip(&self.built_in) {
                for &(a, b) in &load.legs {
                    let across = self.solved[place[a]] - self.solved[place[b]];
                    let (active, reactive) = load.factors(across.norm_sqr() / (load.base_v * load.base_v));
                    let admittance = Complex::new(rated.re * active, rated.im * reactive);
                    self.taken += admittance.conj() * across.norm_sqr();
                    let current = (admittance - built_in) * across;
                    self.next[place[a]] -= current;
                    self.next[place[b]] += current;
                }
            }
            self.sweep_core();
            let place = &self.pattern.place;
            let change = |node: usize| self.solved[place[node]] - self.next[place[node]];
            let settled = |load: &super::Load| {
                load.legs
                    .iter()
                    .all(|&(a, b)| (change(a) - change(b)).norm_sqr() < (TOLERANCE_PU * load.base_v).powi(2))
            };
            if self.circuit.loads.iter().all(settled) {
                self.sweep_rest();
                let finite = self.volts.iter().map(|volts| volts.re + volts.im).sum::<f64>().is_finite();
                return if finite { Ok(()) } else { Err(NO_SOLUTION.to_owned()) };
            }
        }
        Err(NO_SOLUTION.to_owned())
    }

    /// Starts the next right-hand side with the sources' Norton currents.
    fn inject_sources(&mut self, time_s: Option<f64>) {
        self.core.iter().for_each(|&place| self.next[place] = Complex::ZERO);
        for source in &self.circuit.sources {
            let scale = source.shape.as_ref().zip(time_s).map_or(1.0, |(shape, time_s)| shape.at(time_s).re);
            let (live, returns) = source.nodes.split_at(source.volts.len());
            for (row, (&out, &back)) in live.iter().zip(returns).enumerate() {
                let current = source.admittance.row_times(row, &source.volts) * scale;
                self.next[self.pattern.place[out]] += current;
                self.next[self.pattern.place[back]] -= current;
            }
        }
    }

    fn sweep_core(&mut self) {
        self.next[self.pattern.place[GROUND]] = Complex::ZERO;
        self.factors.forward(&self.pattern, &self.core, &mut self.next);
        self.factors.backward(&self.pattern, &self.core, &mut self.next);
        std::mem::swap(&mut self.solved, &mut self.next);
    }

    fn sweep_rest(&mut self) {
        self.rest.iter().for_each(|&place| self.solved[place] = Complex::ZERO);
        self.factors.backward(&self.pattern, &self.rest, &mut self.solved);
        self.volts.iter_mut().zip(&self.pattern.place).for_each(|(volts, &place)| *volts = self.solved[place]);
    }

    /// Lets the quickest of the regulators that want to move do so, and says whether any did.
    fn move_taps(&mut self) -> bool {
        let Circuit { regulators, branches, .. } = &mut self.circuit;
        let mut moves = Vec::new();
        for regulator in regulators.iter() {
            let branch = &branches[regulator.branch];
            let Part::Transformer(transformer) = &branch.part else { continue };
            let volts: Vec<Complex> = branch.nodes.iter().map(|&node| self.volts[node]).collect();
            moves.extend(regulator.wanted_tap(transformer, &volts).map(|tap| (regulator, tap)));
        }
        let least_delay = moves.iter().map(|(regulator, _)| regulator.delay_s).fold(f64::INFINITY, f64::min);
        for (regulator, tap) in moves.iter().filter(|(regulator, _)| regulator.delay_s == least_delay) {
            if let Part::Transformer(transformer) = &mut branches[regulator.branch].part {
                transformer.windings[regulator.winding].tap = *tap;
            }
        }
        !moves.is_empty()
    }
}

/// The cells of the admittance matrix by node, with `built_in` across the legs of each load.
fn cells(circuit: &Circuit, built_in: &[Complex]) -> Vec<(usize, usize, Complex)> {
    let mut cells = Vec::new();
    let branches = circuit.branches.iter().map(|branch| (&branch.nodes, branch.admittance()));
    for (nodes, matrix) in
        branches.chain(circuit.sources.iter().map(|source| (&source.nodes, source.admittance.between_ends())))
    {
        for (row, &a) in nodes.iter().enumerate() {
            cells.extend(nodes.iter().enumerate().map(|(column, &b)| (a, b, matrix[(row, column)])));
        }
    }
    for (load, &admittance) in circuit.loads.iter().zip(built_in) {
        for &(a, b) in &load.legs {
            cells.extend([(a, a, admittance), (b, b, admittance), (a, b, -admittance), (b, a, -admittance)]);
        }
    }
    cells.retain(|&(a, b, admittance)| a != GROUND && b != GROUND && admittance != Complex::ZERO);
    cells
}

fn reached(neighbours: &[Vec<usize>], mut frontier: Vec<usize>) -> Vec<bool> {
    let mut reached = vec![false; neighbours.len()];
    while let Some(node) = frontier.pop() {
        if !std::mem::replace(&mut reached[node], true) {
            frontier.extend(&neighbours[node]);
        }
    }
    reached
}
