//! The network's limits, each of which may be broken at a penalty.
//!
//! A limit reads `value + slack − excess = 0`. Its multiplier lies between zero and the penalty, so the problem always
//! has a solution, and that breaks a limit only where nothing cheaper holds it.

use gridtally_grid::newton::{Circuit, LANES, Lanes, Matrix, Row, State};
use gridtally_model::LimitKind;

use super::progress::{Aim, Errors, Reach};
use super::{Program, REGULARISATION};

struct Elastic<'a> {
    index: usize,
    row: &'a Row,
    weight: f64,
    damping: f64,
    value: Lanes,
    /// The slack and the excess.
    slack: [Lanes; 2],
    /// The multiplier, and what it leaves of the penalty.
    dual: [Lanes; 2],
    inverse_dual: [Lanes; 2],
    stiffness: Lanes,
    /// The weight of its second derivative: the multiplier, and more while its curve has carried it past its slack.
    bend: Lanes,
    /// Each slack's step if the multiplier stood still.
    drift: [Lanes; 2],
    step: [Lanes; 2],
    dual_step: Lanes,
}

/// The limits of one batch of intervals.
pub(super) struct Limits<'a> {
    rows: Vec<Elastic<'a>>,
    /// Each row's gradient in turn.
    gradients: Vec<Lanes>,
    /// 1 in each lane that is an interval, and 0 in those past the last.
    live: Lanes,
    price_scale: f64,
}

/// Pairs each row with its part of a flat list of gradients.
macro_rules! with_gradients {
    ($rows:expr, $gradients:expr, |$row:ident, $gradient:ident| $body:block) => {
        let mut start = 0;
        for $row in $rows {
            let end = start + $row.row.unknowns().len();
            let $gradient = &mut $gradients[start..end];
            start = end;
            $body
        }
    };
}

impl<'a> Limits<'a> {
    pub(super) fn new(
        circuit: &'a Circuit,
        rows: &[usize],
        program: &Program,
        state: &State,
        live: Lanes,
        gap: f64,
    ) -> Self {
        let scales = program.scales;
        let elastic = |&index: &usize| {
            let row = &circuit.rows[index];
            let weight = (0.2 * scales.power_kw).min(row.size * row.kw_per_unit);
            let penalty = program.penalty * row.kw_per_unit;
            let value = row.evaluate(&state.unknowns, &mut [Lanes::ZERO; 4]);
            let slack = (-value).max(Lanes::splat(0.02 * row.size));
            let multiplier = slack.map(|slack| (gap * weight / slack).min(penalty / 2.0));
            let dual = [multiplier, Lanes::splat(penalty) - multiplier];
            Elastic {
                index,
                row,
                weight,
                damping: REGULARISATION * weight / (scales.price * row.kw_per_unit * row.kw_per_unit),
                value,
                slack: dual.map(|dual| Lanes::splat(gap * weight) / dual),
                dual,
                inverse_dual: [Lanes::ZERO; 2],
                stiffness: Lanes::ZERO,
                bend: Lanes::ZERO,
                drift: [Lanes::ZERO; 2],
                step: [Lanes::ZERO; 2],
                dual_step: Lanes::ZERO,
            }
        };
        let rows: Vec<_> = rows.iter().map(elastic).collect();
        Self {
            gradients: vec![Lanes::ZERO; rows.iter().map(|it| it.row.unknowns().len()).sum()],
            rows,
            live,
            price_scale: scales.price,
        }
    }

    /// Takes the step, and adds the limits' pull to the state's residuals.
    pub(super) fn advance(&mut self, [primal, dual]: [f64; 2], state: &mut State) -> Errors {
        let [mut worst, mut gap, mut worst_gap] = [Lanes::ZERO; 3];
        let mut weight = 0.0;
        with_gradients!(&mut self.rows, self.gradients, |it, gradient| {
            it.slack = [0, 1].map(|k| it.slack[k] + it.step[k] * primal);
            let dual_step = it.dual_step * dual;
            it.dual = [it.dual[0] + dual_step, it.dual[1] - dual_step];
            it.value = it.row.evaluate(&state.unknowns, gradient);
            for (&at, &slope) in it.row.unknowns().iter().zip(&*gradient) {
                state.residual[at as usize] += slope * it.dual[0];
            }
            it.inverse_dual = it.dual.map(|dual| Lanes::ONE / dual);
            it.stiffness =
                Lanes::ONE / (it.slack[0] * it.inverse_dual[0] + it.slack[1] * it.inverse_dual[1] + it.damping);
            let open = it.value + it.slack[0] - it.slack[1];
            let overshoot = (open * (1.0 / it.row.size)).map(|share| share.clamp(0.0, 1.0));
            it.bend = it.dual[0] + overshoot * (self.price_scale * it.row.kw_per_unit);
            let open = open.abs() - (it.slack[0] * 0.5 + 1e-14 * it.row.size);
            worst = worst.max(open * it.row.kw_per_unit);
            let gaps = [it.slack[0] * it.dual[0], it.slack[1] * it.dual[1]];
            gap += gaps[0] + gaps[1];
            worst_gap = worst_gap.max(gaps[0].max(gaps[1]) * (1.0 / it.weight));
            weight += 2.0 * it.weight;
        });
        let live = self.live;
        let (primal, worst_gap) = ((worst * live).greatest(), (worst_gap * live).greatest());
        let doubt = worst_gap / (3e-9 * self.price_scale);
        Errors { primal, dual: 0.0, gap: (gap * live).sum(), weight: weight * live.sum(), doubt }
    }

    pub(super) fn assemble(&mut self, state: &State, curvature: Lanes, matrix: &mut Matrix) {
        with_gradients!(&self.rows, self.gradients, |it, gradient| {
            // Every limit but the lowest voltage is convex, so its curve always helps.
            let bend = if it.row.limit.kind == LimitKind::VoltageLow { it.bend * curvature } else { it.bend };
            it.row.assemble(&state.unknowns, gradient, [it.stiffness, bend], matrix);
        });
    }

    /// Adds the limits' part of the right-hand side.
    pub(super) fn aim(&mut self, aim: Aim, right: &mut [Lanes]) {
        with_gradients!(&mut self.rows, self.gradients, |it, gradient| {
            let (gap, second_order) = (Lanes::splat(aim.gap * it.weight), it.dual_step * aim.correction);
            let targets = [gap - second_order * it.step[0], gap + second_order * it.step[1]];
            it.drift = [0, 1].map(|k| targets[k] * it.inverse_dual[k]);
            let pull = it.stiffness * (it.value + it.drift[0] - it.drift[1]);
            it.row.unknowns().iter().zip(&*gradient).for_each(|(&at, &slope)| right[at as usize] -= slope * pull);
        });
    }

    pub(super) fn respond(&mut self, step: &[Lanes]) -> Reach {
        let (mut usage, mut gap) = ([Lanes::ZERO; 2], [Lanes::ZERO; 3]);
        with_gradients!(&mut self.rows, self.gradients, |it, gradient| {
            let slopes = it.row.unknowns().iter().zip(&*gradient);
            let change = slopes.fold(Lanes::ZERO, |sum, (&at, &slope)| sum + slope * step[at as usize]);
            it.dual_step = it.stiffness * (change + (it.value + it.drift[0] - it.drift[1])) * self.live;
            for (k, dual_step) in [it.dual_step, -it.dual_step].into_iter().enumerate() {
                let growth = dual_step * it.inverse_dual[k];
                let step = (it.drift[k] - it.slack[k] * (growth + 1.0)) * self.live;
                it.step[k] = step;
                usage = [usage[0].max(-step / it.slack[k]), usage[1].max(-growth)];
                gap = [gap[0] + step * it.dual[k], gap[1] + it.slack[k] * dual_step, gap[2] + step * dual_step];
            }
        });
        Reach { usage: usage.map(Lanes::greatest), gap: gap.map(Lanes::sum) }
    }

    /// What the excesses cost.
    pub(super) fn penalties(&self) -> f64 {
        self.rows.iter().map(|it| (it.slack[1] * (it.dual[0] + it.dual[1]) * self.live).sum()).sum()
    }

    /// The rows that take part, ascending.
    pub(super) fn indices(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|it| it.index)
    }

    /// The lane, row and shadow price of each limit that moves prices.
    pub(super) fn binding(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.rows.iter().flat_map(move |it| {
            let binds = move |&lane: &usize| {
                // A limit that is reached can hold a free voltage back while it hardly moves any price.
                let (shadow, least) = (it.dual[0][lane], 1e-6 * self.price_scale);
                let reached = it.value[lane] > -1e-5 * it.row.size && shadow * it.row.size > 10.0 * least * it.weight;
                let matters = reached || shadow > least * it.row.kw_per_unit;
                self.live[lane] > 0.0 && matters && it.value[lane] > -1e-3 * it.row.size
            };
            (0..LANES).filter(binds).map(|lane| (lane, it.index, it.dual[0][lane]))
        })
    }
}
