//! A primal-dual interior-point method for the exact, nonconvex clearing problem. docs/clearing.md explains it.

mod batch;
mod boxed;
mod cholesky;
mod coupling;
mod elastic;
mod program;
mod progress;
mod screen;

use gridtally_grid::newton::{Circuit, LANES};

use self::batch::Batch;
use self::cholesky::Cholesky;
use self::coupling::Layout;
pub(crate) use self::program::{Pace, Program, Solution, Tie, Variable};
use self::progress::{Aim, Errors, Reach};
use crate::threads::Threads;

/// Keeps every pivot away from zero and infinity. It slows a step and never moves the solution.
const REGULARISATION: f64 = 1e-8;
/// The most entries that the intervals may add to the system that joins them.
const MOST_ENTRIES: usize = 100_000_000;

/// A local optimum, if the method finds one.
pub(crate) fn solve(circuit: &Circuit, program: &Program, pace: Pace) -> Option<Solution> {
    let layout = Layout::new(circuit, program.ties.len());
    for every_limit in [!pace.bold, true] {
        let mut solver = Solver::new(circuit, program, &layout, pace, every_limit)?;
        solver.run()?;
        if solver.batches.iter().all(Batch::omitted_limits_hold) {
            return Some(solver.solution());
        }
    }
    None
}

struct Solver<'a> {
    program: &'a Program,
    pace: Pace,
    threads: Threads,
    batches: Vec<Batch<'a>>,
    system: Cholesky,
    multipliers: Vec<f64>,
    /// How far each tie is from holding.
    open: Vec<f64>,
    /// The step of each tie's multiplier, then of each interval's border.
    joint: Vec<f64>,
}

impl<'a> Solver<'a> {
    fn new(
        circuit: &'a Circuit,
        program: &'a Program,
        layout: &'a Layout,
        pace: Pace,
        every_limit: bool,
    ) -> Option<Self> {
        let mut members = vec![Vec::new(); program.fixed.len()];
        program.variables.iter().enumerate().for_each(|(index, it)| members[it.interval / LANES].push(index));
        let threads = Threads::for_work(program.fixed.len() * circuit.unknowns() * LANES + program.variables.len());
        let gap = if pace.high_start { 0.03 * program.penalty } else { start_gap(program) };
        let mut numbered: Vec<_> = members.iter().enumerate().collect();
        let batches = threads.map(&mut numbered, |&mut (number, members)| {
            Batch::new((circuit, program, layout), number, members, pace, gap, every_limit)
        });
        let (mut batches, mut cliques) = (batches, Vec::new());
        batches.iter().for_each(|batch| batch.cliques(&mut cliques));
        if cliques.iter().map(|clique| clique.len() * clique.len() / 2).sum::<usize>() > MOST_ENTRIES {
            return None;
        }
        let size = program.ties.len() + layout.border.map_or(0, |_| program.start_price.len());
        let system = Cholesky::new(size, cliques)?;
        threads.map(&mut batches, |batch| batch.locate(&system));
        let multipliers = program.ties.iter().map(|tie| tie.start).collect();
        Some(Self { program, pace, threads, batches, system, multipliers, open: Vec::new(), joint: vec![0.0; size] })
    }

    /// Steps until the errors are at their targets, or near them and no longer falling.
    fn run(&mut self) -> Option<()> {
        let scales = self.program.scales;
        let final_gap = 2e-11 * scales.price * (10.0 / scales.power_kw).clamp(1e-2, 1.0);
        let final_kw = 5e-7 + 1e-9 * scales.power_kw;
        let (most_steps, most_crawling) = if self.pace.bold { (200, 12) } else { (400, 100) };
        let (mut lengths, mut best, mut stalled, mut crawling) = ([0f64; 2], f64::INFINITY, 0, 0);
        for _ in 0..most_steps {
            let errors = self.advance(lengths);
            let gap = errors.gap / errors.weight;
            let distance =
                (errors.primal / final_kw).max(errors.dual / 2e-6).max(errors.doubt).max(gap / (200.0 * final_gap));
            (best, stalled) = if distance < 0.7 * best { (distance, 0) } else { (best, stalled + 1) };
            crawling = if lengths[0].max(lengths[1]) < 0.15 { crawling + 1 } else { 0 };
            // Rounding may keep the targets out of reach. The checker has the last word on such a point.
            let near = distance <= 1e4;
            if gap.is_finite() && (distance <= 1.0 || (near && stalled >= if gap < 2.0 * final_gap { 5 } else { 30 })) {
                return Some(());
            }
            if !gap.is_finite() || crawling > most_crawling {
                return None;
            }
            match self.step(errors, final_gap) {
                Some(next) => lengths = next,
                None => return near.then_some(()),
            }
        }
        None
    }

    fn advance(&mut self, lengths: [f64; 2]) -> Errors {
        self.multipliers.iter_mut().zip(&self.joint).for_each(|(multiplier, step)| *multiplier += lengths[1] * step);
        let parts = self.threads.map(&mut self.batches, |batch| batch.advance(lengths, &self.multipliers));
        self.open.clear();
        self.open.extend(self.program.ties.iter().map(|tie| -tie.total));
        self.batches.iter().for_each(|batch| batch.add_tie_sums(&mut self.open));
        let primal = self.open.iter().fold(0.0, |worst: f64, open| worst.max(open.abs()));
        parts.into_iter().fold(Errors { primal, ..Errors::default() }, Errors::merge)
    }

    /// Finds the next step, and returns its primal and dual lengths.
    fn step(&mut self, errors: Errors, final_gap: f64) -> Option<[f64; 2]> {
        let (scales, pace) = (self.program.scales, self.pace);
        let imbalance = (errors.primal / scales.power_kw).min(1.0);
        let error = imbalance.max(errors.dual).min(1.0);
        self.factor(if pace.damped { error } else { 0.0 })?;
        let predicted = self.complete()?;
        let lengths = predicted.lengths(1.0);
        let left = ((errors.gap + predicted.gap_change(lengths)) / errors.gap).clamp(0.0, 1.0);
        // A barrier that falls much faster than the errors jams the iterate against its bounds.
        let (share, least) = match (pace.bold, pace.high_start) {
            (true, false) => (left * left * left, 1e-4 * imbalance),
            (true, true) => (left * left * left, 1e-3 * error),
            (false, _) => (left.clamp(0.2, 0.8), 1e-2 * error),
        };
        // The corrector means little after a predictor that hardly moved.
        let correction = if pace.bold { (5.0 * lengths[0].min(lengths[1])).min(1.0) } else { 0.0 };
        let gap = errors.gap / errors.weight;
        let aim = Aim { gap: (share * gap).max(gap.min(least * scales.price)).max(final_gap), correction };
        self.threads.map(&mut self.batches, |batch| batch.aim(aim));
        let reach = self.complete()?;
        if pace.bold {
            Some(reach.lengths((1.0 - gap / scales.price).clamp(0.99, 0.9999)))
        } else {
            Some([reach.lengths(0.95).into_iter().fold(1.0, f64::min); 2])
        }
    }

    /// Factors every interval and the joint system, and aims the batches at no barrier at all.
    fn factor(&mut self, restraint: f64) -> Option<()> {
        let factored =
            self.threads.map(&mut self.batches, |batch| batch.factor(restraint).then(|| batch.aim(Aim::default())));
        factored.into_iter().collect::<Option<()>>()?;
        self.system.values.fill(0.0);
        self.batches.iter().for_each(|batch| batch.add_entries(&mut self.system.values));
        let scales = self.program.scales;
        self.system.add_to_diagonal(1e-3 * REGULARISATION * scales.power_kw / scales.price);
        self.system.factor();
        Some(())
    }

    /// Solves the joint system for the batches' present aim, and completes their steps.
    fn complete(&mut self) -> Option<Reach> {
        self.joint.fill(0.0);
        self.joint[..self.open.len()].copy_from_slice(&self.open);
        self.batches.iter().for_each(|batch| batch.add_right(&mut self.joint));
        self.system.solve(&mut self.joint);
        let parts = self.threads.map(&mut self.batches, |batch| batch.respond(&self.joint));
        let reach = parts.into_iter().fold(Reach::default(), Reach::merge);
        reach.gap_change([1.0; 2]).is_finite().then_some(reach)
    }

    fn solution(&self) -> Solution {
        let zeros = vec![0.0; self.program.variables.len()];
        let mut solution = Solution {
            values: zeros.clone(),
            unsettled: zeros.clone(),
            prices: zeros,
            ties: self.multipliers.clone(),
            ..Solution::default()
        };
        self.batches.iter().for_each(|batch| batch.write(&mut solution));
        solution
    }
}

/// A first barrier about as high as the prices that push the variables.
fn start_gap(program: &Program) -> f64 {
    let ordinary = program.variables.iter().filter(|it| it.cost <= 10.0 * program.scales.top_price);
    let (sum, count) = ordinary.fold((0.0, 1.0), |(sum, count), variable| {
        let drawn = variable.draws.map_or(0.0, |(_, sign)| sign * program.start_price[variable.interval]);
        let tied: f64 =
            variable.ties.iter().flatten().map(|&(tie, coefficient)| coefficient * program.ties[tie].start).sum();
        (sum + (variable.cost + drawn + tied).abs(), count + 1.0)
    });
    0.5 * (sum / count).max(program.scales.price)
}
