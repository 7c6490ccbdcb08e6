//! The power flow of any circuit that the files describe. No auction uses it, so it may use any arithmetic.

mod injection;
mod matrix;
mod newton;
mod solver;
mod sparse;
mod transformer;

use std::collections::BTreeMap;

pub(super) use injection::{Load, Response, Shape};
pub(super) use matrix::{Complex, Matrix, abs, polar};
pub(super) use solver::Solver;
pub(super) use transformer::{Regulator, Transformer, Winding};

/// The node that is always at 0 V.
pub(super) const GROUND: usize = 0;
/// The most conductors in one line.
pub(super) const MAX_CONDUCTORS: usize = 12;
pub(super) const SQRT_3: f64 = 1.732_050_807_568_877_2;

/// One conductor of one bus.
#[derive(Clone, Default)]
pub(super) struct Node {
    /// As reports name it; empty for ground and for the loose end of an opened conductor.
    pub name: String,
    pub bus: String,
    /// 1 to 3 for phases and poles; more for a neutral.
    pub conductor: u32,
    /// The voltage of 1 per unit, or 0 where that is to be found from the circuit without load.
    pub base_v: f64,
    /// The band that the file gives this node, per unit.
    pub band: Option<(f64, f64)>,
}

/// What a branch is made of.
#[derive(Clone)]
pub(super) enum Part {
    /// Series admittance, and the shunt admittance at each end.
    Line { series: Matrix, shunt: Matrix },
    /// Windings on one core.
    Transformer(Box<Transformer>),
    /// MATPOWER's branch: a line behind an ideal transformer of `ratio`, from the first end to the second.
    Tapped { series: Complex, shunt: Complex, ratio: Complex },
    /// An admittance from a bus to ground or between its phases, which is no part of the losses.
    Shunt(Matrix),
}

/// A passive element.
#[derive(Clone)]
pub(super) struct Branch {
    pub name: String,
    /// The conductors of its first end, then those of the next.
    pub nodes: Vec<usize>,
    pub part: Part,
    pub limit_a: Option<f64>,
    /// For all conductors together.
    pub limit_kva: Option<f64>,
}

impl Branch {
    /// The currents into its conductors, from their voltages.
    pub(super) fn admittance(&self) -> Matrix {
        match &self.part {
            Part::Line { series, shunt } => series.between_ends().plus(&shunt.at_both_ends()),
            Part::Transformer(transformer) => transformer.admittance(),
            Part::Tapped { series, shunt, ratio } => {
                let own = series + shunt;
                let rows = [[own / ratio.norm_sqr(), -series / ratio.conj()], [-series / ratio, own]];
                Matrix::from_fn(2, |row, column| rows[row][column])
            }
            Part::Shunt(admittance) => admittance.clone(),
        }
    }

    pub(super) fn ends(&self) -> usize {
        match &self.part {
            Part::Transformer(transformer) => transformer.windings.len(),
            Part::Shunt(_) => 1,
            _ => 2,
        }
    }
}

/// Voltages behind an impedance.
#[derive(Clone)]
pub(super) struct Source {
    pub name: String,
    /// Its live conductors, then their returns.
    pub nodes: Vec<usize>,
    pub volts: Vec<Complex>,
    pub admittance: Matrix,
    /// Scales `volts` over time.
    pub shape: Option<Shape>,
}

/// A node whose voltage a generator holds.
#[derive(Clone)]
pub(super) struct Held {
    pub node: usize,
    pub volts: Complex,
    /// Whether it holds the angle too, and so gives whatever active power is needed.
    pub slack: bool,
}

/// A circuit in volts, amperes and siemens.
#[derive(Clone, Default)]
pub(super) struct Circuit {
    pub nodes: Vec<Node>,
    pub branches: Vec<Branch>,
    pub sources: Vec<Source>,
    pub loads: Vec<Load>,
    pub regulators: Vec<Regulator>,
    /// In place of sources, with `guess` to start from.
    pub held: Vec<Held>,
    pub guess: Vec<Complex>,
    /// Whether each node stands for three balanced phases: volts line to line, and the power of all three.
    pub balanced: bool,
    /// The voltages to ground from which nodes without a base take the nearest.
    pub levels_v: Vec<f64>,
    /// The length in seconds and the number of the steps that the file describes.
    pub steps: Option<(f64, usize)>,
    pub coordinates: BTreeMap<String, (f64, f64)>,
}

impl Circuit {
    pub(super) fn new() -> Self {
        Self { nodes: vec![Node::default()], ..Self::default() }
    }

    pub(super) fn add_node(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }
}
