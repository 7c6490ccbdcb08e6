//! A few intervals, stepped side by side. Batches share nothing but the ties, so they can run on any thread.

use std::collections::BTreeMap;

use gridtally_grid::newton::{Circuit, LANES, Lanes, Matrix, State};

use super::boxed::Boxed;
use super::cholesky::Cholesky;
use super::coupling::{Coupling, Layout, Source};
use super::elastic::Limits;
use super::progress::{Aim, Errors, Reach};
use super::{Pace, Program, REGULARISATION, Solution, screen};

/// The longest step of a voltage, over which the linear model still means something.
const LONGEST_STEP_PU: f64 = 0.15;
/// What rounding may leave of a sum, as a share of its largest term.
const CANCELLATION: f64 = 2e-15;

/// A variable's coefficient in a tie.
struct Term {
    variable: usize,
    tie: usize,
    coefficient: f64,
    tap: Option<usize>,
}

pub(super) struct Batch<'a> {
    circuit: &'a Circuit,
    program: &'a Program,
    layout: &'a Layout,
    pace: Pace,
    number: usize,
    lanes: usize,
    live: Lanes,
    variables: Vec<Boxed>,
    terms: Vec<Term>,
    /// Each term's slot on the diagonal, and with the term before it if that is the same variable's.
    term_slots: Vec<(u32, Option<u32>)>,
    border_slots: Vec<u32>,
    sources: Vec<Source>,
    influence: Vec<Lanes>,
    limits: Limits<'a>,
    coupling: Coupling<'a>,
    state: State,
    matrix: Matrix<'a>,
    step: Vec<Lanes>,
    /// The size of each interval's prices.
    price_scale: Lanes,
    /// The size of each source's price, as a share of that.
    price_shares: Vec<Lanes>,
    /// What each interval last needed on its diagonal to be convex.
    shift: Lanes,
    border_pivot: Lanes,
    /// Scratch space. The last source stands for none.
    by_channel: Vec<Lanes>,
    by_source: Vec<Lanes>,
    by_variable: Vec<f64>,
}

impl<'a> Batch<'a> {
    pub(super) fn new(
        shared: (&'a Circuit, &'a Program, &'a Layout),
        number: usize,
        members: &[usize],
        pace: Pace,
        gap: f64,
        every_limit: bool,
    ) -> Self {
        let (circuit, program, layout) = shared;
        let first = number * LANES;
        let lanes = LANES.min(program.start_price.len() - first);
        let live = Lanes(std::array::from_fn(|lane| f64::from(lane < lanes)));
        let channel = |index: usize| program.variables[index].draws.map(|(channel, _)| channel);
        let mut source_of: BTreeMap<_, _> = members.iter().filter_map(|&index| Some((channel(index)?, 0))).collect();
        let (mut sources, mut length) = (Vec::new(), 0);
        for (&channel, place) in &mut source_of {
            *place = sources.len();
            sources.push(Source { channel, influence: length..length + circuit.channel_unknowns(channel).len() });
            length += circuit.channel_unknowns(channel).len();
        }
        let (mut variables, mut terms, mut tied) = (Vec::with_capacity(members.len()), Vec::new(), Vec::new());
        for &index in members {
            let (variable, source) = (&program.variables[index], channel(index).map(|channel| source_of[&channel]));
            for &(tie, coefficient) in variable.ties.iter().flatten() {
                terms.push(Term { variable: variables.len(), tie, coefficient, tap: source.map(|_| tied.len()) });
                tied.extend(source.map(|source| (tie as u32, variable.interval % LANES, source)));
            }
            variables.push(Boxed::new(index, variable, source.unwrap_or(sources.len()), program.scales, gap));
        }
        let (coupling, taps) = Coupling::new(layout, first, &sources, &tied);
        terms.iter_mut().for_each(|term| term.tap = term.tap.map(|at| taps[at]));

        let anchor_pu: Vec<_> = circuit.anchors.iter().map(|anchor| Lanes::splat(anchor.nominal_pu)).collect();
        let (mut state, mut matrix) = (circuit.flat_state(&anchor_pu), circuit.matrix());
        let rows = if every_limit {
            (0..circuit.rows.len()).collect()
        } else {
            screen::within_reach(circuit, program, number, members, &mut state, &mut matrix)
        };
        let price = Lanes(std::array::from_fn(|lane| program.start_price.get(first + lane).copied().unwrap_or(0.0)));
        circuit.level_prices(&mut state, price);
        Self {
            circuit,
            program,
            layout,
            pace,
            number,
            lanes,
            live,
            term_slots: Vec::new(),
            border_slots: Vec::new(),
            influence: vec![Lanes::ZERO; length],
            limits: Limits::new(circuit, &rows, program, &state, live, gap),
            coupling,
            state,
            matrix,
            step: vec![Lanes::ZERO; circuit.unknowns()],
            price_scale: Lanes::ZERO,
            price_shares: vec![Lanes::ZERO; sources.len() + 1],
            shift: Lanes::ZERO,
            border_pivot: Lanes::ZERO,
            by_channel: vec![Lanes::ZERO; circuit.channels()],
            by_source: vec![Lanes::ZERO; sources.len() + 1],
            by_variable: vec![0.0; variables.len()],
            variables,
            terms,
            sources,
        }
    }

    /// Each term, with the tie and coefficient of the one before it if both belong to one variable.
    fn paired_terms(&self) -> impl Iterator<Item = (&Term, Option<&Term>)> {
        let before = |at: usize| at.checked_sub(1).map(|at| &self.terms[at]);
        self.terms
            .iter()
            .enumerate()
            .map(move |(at, term)| (term, before(at).filter(|it| it.variable == term.variable)))
    }

    pub(super) fn cliques(&self, cliques: &mut Vec<Vec<u32>>) {
        self.coupling.cliques(cliques);
        cliques.extend(self.paired_terms().filter_map(|(term, other)| Some(vec![term.tie as u32, other?.tie as u32])));
    }

    pub(super) fn locate(&mut self, system: &Cholesky) {
        let slot = |a: &Term, b: &Term| system.slot(a.tie as u32, b.tie as u32);
        self.term_slots =
            self.paired_terms().map(|(it, other)| (slot(it, it), other.map(|other| slot(it, other)))).collect();
        let rows = (0..self.lanes).filter(|_| self.layout.border.is_some()).map(|lane| self.coupling.border_row(lane));
        self.border_slots = rows.map(|row| system.slot(row, row)).collect();
        self.coupling.locate(system);
    }

    /// Leaves in `by_variable` what the ties add to each variable's price.
    fn price_ties(&mut self, multipliers: &[f64]) {
        self.by_variable.fill(0.0);
        self.terms.iter().for_each(|term| self.by_variable[term.variable] += term.coefficient * multipliers[term.tie]);
    }

    /// Takes the last step by these primal and dual lengths, and measures the new point.
    pub(super) fn advance(&mut self, lengths: [f64; 2], multipliers: &[f64]) -> Errors {
        let circuit = self.circuit;
        for (pair, step) in self.state.unknowns.chunks_exact_mut(2).zip(self.step.chunks_exact(2)) {
            pair[0] += step[0] * lengths[0];
            pair[1] += step[1] * lengths[1];
        }
        self.by_source.fill(Lanes::ZERO);
        for variable in &mut self.variables {
            variable.advance(lengths);
            self.by_source[variable.source][variable.lane] += variable.sign * variable.value();
        }
        self.by_channel.copy_from_slice(&self.program.fixed[self.number]);
        self.sources.iter().zip(&self.by_source).for_each(|(source, &power)| self.by_channel[source.channel] += power);
        circuit.evaluate(&mut self.state, &self.by_channel);
        let mut errors = self.limits.advance(lengths, &mut self.state);

        self.price_scale = Lanes::splat(self.program.scales.price);
        for (source, price) in self.sources.iter().zip(&mut self.by_source) {
            *price = circuit.price(&self.state, &self.state.unknowns, source.channel);
            self.price_scale = self.price_scale.max(price.abs());
        }
        for (share, price) in self.price_shares.iter_mut().zip(&self.by_source) {
            *share = (price.abs() + self.program.scales.price) / self.price_scale;
        }
        self.price_ties(multipliers);
        for (variable, tied) in self.variables.iter_mut().zip(&self.by_variable) {
            let price = variable.sign * self.by_source[variable.source][variable.lane] + tied;
            variable.measure(price, self.price_scale[variable.lane], &mut errors);
        }
        errors.merge(self.network_errors())
    }

    fn network_errors(&self) -> Errors {
        let Circuit { frozen, noise, impedance, inner, .. } = self.circuit;
        let (mut primal, mut dual) = (Lanes::ZERO, Lanes::ZERO);
        let per_price = Lanes::ONE / self.price_scale;
        for (k, pair) in self.state.residual.chunks_exact(2).enumerate().take(frozen.len() / 2 - 1) {
            primal = primal.max(pair[1].abs() - noise[2 * k + 1]);
            let weight = match impedance[2 * k] {
                _ if frozen[2 * k] => 0.0,
                _ if k >= *inner => 0.01 / self.program.scales.power_kw,
                0.0 => 1.0,
                impedance => impedance,
            };
            dual = dual.max((pair[0].abs() * per_price - noise[2 * k]) * weight);
        }
        Errors { primal: (primal * self.live).greatest(), dual: (dual * self.live).greatest(), ..Errors::default() }
    }

    pub(super) fn add_tie_sums(&self, sums: &mut [f64]) {
        self.terms.iter().for_each(|term| sums[term.tie] += term.coefficient * self.variables[term.variable].value());
    }

    /// Factors each interval's matrix, stiffened by `restraint` and by whatever more makes it convex. False if one cannot be made so.
    pub(super) fn factor(&mut self, restraint: f64) -> bool {
        // Where prices are negative, losses earn money and the problem is concave. Its linear model is then an upper
        // bound, whose steps always gain.
        let poles = self.circuit.anchors.iter().filter(|anchor| !anchor.neutral);
        let highest = poles.map(|anchor| self.circuit.anchor_prices(&self.state, anchor)[0]).reduce(Lanes::max);
        let curvature = highest.unwrap_or_default().map(|price| f64::from(price >= 0.0 || !self.pace.bold));
        let least = self.price_scale * (1e-7 / self.program.scales.power_kw);
        self.shift = self.shift.zip(least, |shift, least| if shift > least { shift / 4.0 } else { 0.0 });
        self.shift = self.shift.max(self.price_scale * (restraint / self.program.scales.power_kw));
        for _ in 0..20 {
            let wrong = self.try_factor(curvature) * self.live;
            if wrong == Lanes::ZERO {
                let weight = |term: &Term| {
                    term.coefficient * self.variables[term.variable].sign * self.variables[term.variable].elasticity
                };
                self.coupling.weigh(self.terms.iter().filter_map(|term| Some((term.tap?, weight(term)))));
                self.coupling.trace(self.circuit, &self.sources, &self.influence, &self.matrix, &mut self.step);
                return true;
            }
            let raised = (self.shift * 6.0).max(least * 10.0);
            self.shift =
                Lanes(std::array::from_fn(|lane| if wrong[lane] == 0.0 { self.shift[lane] } else { raised[lane] }));
        }
        false
    }

    /// Not zero in each lane whose inertia is wrong.
    fn try_factor(&mut self, curvature: Lanes) -> Lanes {
        let (circuit, scales, matrix) = (self.circuit, self.program.scales, &mut self.matrix);
        circuit.assemble(&self.state, curvature, matrix);
        self.limits.assemble(&self.state, curvature, matrix);
        self.by_source.fill(Lanes::ZERO);
        for variable in &mut self.variables {
            // Curvature comes with price. Where a limit breaks, stiffening all alike would freeze the cheap places.
            let local = if self.pace.high_start && !self.pace.damped {
                self.price_shares[variable.source][variable.lane]
            } else {
                1.0
            };
            variable.stiffen(self.shift[variable.lane] * local);
            self.by_source[variable.source][variable.lane] += variable.elasticity;
        }
        let mut total = Lanes::ZERO;
        for (source, &elasticity) in self.sources.iter().zip(&self.by_source) {
            let influence = &mut self.influence[source.influence.clone()];
            circuit.influence(&self.state, source.channel, curvature, influence);
            circuit.assemble_response(source.channel, influence, elasticity, matrix);
            total += elasticity;
        }
        let dead = Lanes::ONE - self.live;
        let damping = total * CANCELLATION + dead + 1e-3 * REGULARISATION * scales.power_kw / scales.price;
        let reach_kw = 10.0 * scales.power_kw;
        // A voltage that hardly matters must not drift on rounding alone.
        let inertia = (total * self.price_scale * (50.0 * CANCELLATION) + 1e-6 * reach_kw) * self.price_scale;
        for anchor in &circuit.anchors {
            anchor.balances.iter().for_each(|&at| *matrix.diagonal(at) -= damping);
            *matrix.diagonal(anchor.voltage) += self.shift * (reach_kw * reach_kw) + dead + inertia;
        }
        let wrong = matrix.eliminate(self.layout.end).abs();
        let Some(border) = self.layout.border else { return wrong };
        self.border_pivot = -*matrix.diagonal(border);
        wrong + self.border_pivot.map(|pivot| if pivot > 0.0 { 0.0 } else { 1.0 })
    }

    pub(super) fn add_entries(&self, values: &mut [f64]) {
        self.coupling.add_entries(values);
        for ((term, other), &(diagonal, beside)) in self.paired_terms().zip(&self.term_slots) {
            let response = self.variables[term.variable].elasticity * term.coefficient;
            values[diagonal as usize] += response * term.coefficient * (1.0 + CANCELLATION);
            if let (Some(other), Some(beside)) = (other, beside) {
                values[beside as usize] += response * other.coefficient;
            }
        }
        self.border_slots.iter().zip(self.border_pivot.0).for_each(|(&slot, pivot)| values[slot as usize] += pivot);
    }

    /// Builds the right-hand side of a step, and carries it as far as the ties.
    pub(super) fn aim(&mut self, aim: Aim) {
        self.step.iter_mut().zip(&self.state.residual).for_each(|(right, &residual)| *right = -residual);
        self.limits.aim(aim, &mut self.step);
        self.by_source.fill(Lanes::ZERO);
        for (variable, moved) in self.variables.iter_mut().zip(&mut self.by_variable) {
            *moved = variable.aim(aim);
            self.by_source[variable.source][variable.lane] += variable.sign * *moved;
        }
        for (source, &moved) in self.sources.iter().zip(&self.by_source) {
            for (&at, &value) in
                self.circuit.channel_unknowns(source.channel).iter().zip(&self.influence[source.influence.clone()])
            {
                self.step[at as usize] -= value * moved;
            }
        }
        let first_anchor = 2 * self.circuit.inner;
        let anchored = self.step.iter_mut().zip(&self.circuit.frozen).skip(first_anchor);
        anchored.filter(|(_, frozen)| **frozen).for_each(|(right, _)| *right = Lanes::ZERO);
        if self.lanes < LANES {
            self.step.iter_mut().for_each(|right| *right = *right * self.live);
        }
        self.matrix.forward(&mut self.step);
        self.coupling.read(&self.step);
    }

    pub(super) fn add_right(&self, right: &mut [f64]) {
        self.coupling.add_right(right);
        self.terms.iter().for_each(|term| right[term.tie] += term.coefficient * self.by_variable[term.variable]);
        if let Some(border) = self.layout.border {
            (0..self.lanes).for_each(|lane| right[self.coupling.border_row(lane) as usize] -= self.step[border][lane]);
        }
    }

    /// Completes the step, given those of the ties and the border.
    pub(super) fn respond(&mut self, joint: &[f64]) -> Reach {
        self.coupling.apply(joint, &mut self.step);
        if let Some(border) = self.layout.border {
            (0..self.lanes).for_each(|lane| self.step[border][lane] = joint[self.coupling.border_row(lane) as usize]);
        }
        self.matrix.backward(&mut self.step);
        let mut reach = self.limits.respond(&self.step);
        for (source, change) in self.sources.iter().zip(&mut self.by_source) {
            let parts =
                self.circuit.channel_unknowns(source.channel).iter().zip(&self.influence[source.influence.clone()]);
            *change = parts.fold(Lanes::ZERO, |sum, (&at, &value)| sum + value * self.step[at as usize]);
        }
        self.price_ties(joint);
        for (variable, tied) in self.variables.iter_mut().zip(&self.by_variable) {
            variable.respond(variable.sign * self.by_source[variable.source][variable.lane] + tied, &mut reach);
        }
        let steps = self.step.iter().zip(&self.circuit.impedance).step_by(2);
        let inner = steps.filter(|(_, impedance)| **impedance > 0.0).map(|(step, _)| step);
        let voltages = inner.chain(self.circuit.anchors.iter().map(|anchor| &self.step[anchor.voltage]));
        let longest = voltages.fold(Lanes::ZERO, |longest, step| longest.max(step.abs())).greatest();
        reach.usage[0] = reach.usage[0].max(longest / LONGEST_STEP_PU);
        reach
    }

    /// Whether every limit holds that was left out as beyond reach.
    pub(super) fn omitted_limits_hold(&self) -> bool {
        let holds = |row: &gridtally_grid::newton::Row| {
            (row.evaluate(&self.state.unknowns, &mut [Lanes::ZERO; 4]) * self.live).greatest() <= 0.0
        };
        let mut kept = self.limits.indices().peekable();
        self.circuit.rows.iter().enumerate().all(|(index, row)| kept.next_if_eq(&index).is_some() || holds(row))
    }

    pub(super) fn write(&self, solution: &mut Solution) {
        let (circuit, state, first) = (self.circuit, &self.state, self.number * LANES);
        let prices: Vec<_> =
            self.sources.iter().map(|source| circuit.price(state, &state.unknowns, source.channel)).collect();
        for variable in &self.variables {
            solution.values[variable.index] =
                variable.settled(&self.program.variables[variable.index], self.program.scales.price);
            solution.unsettled[variable.index] = variable.value();
            solution.prices[variable.index] = prices.get(variable.source).map_or(0.0, |price| price[variable.lane]);
        }
        for lane in 0..self.lanes {
            let anchors = circuit.anchors.iter().map(|anchor| {
                let [active, reactive] = circuit.anchor_prices(state, anchor);
                [state.unknowns[anchor.voltage][lane], active[lane], reactive[lane]]
            });
            solution.anchors.push(anchors.collect());
            solution
                .supply_prices
                .extend(circuit.supply.map(|supply| circuit.price(state, &state.unknowns, supply)[lane]));
        }
        solution.penalties += self.limits.penalties();
        let binding = self.limits.binding();
        solution.binding.extend(binding.map(|(lane, row, shadow_price)| (first + lane, row, shadow_price)));
    }
}
