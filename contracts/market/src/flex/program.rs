//! The linear program that picks the cheapest activations, given straight-line models of the limits.
//!
//! Stores follow Piao et al. (2019), equations 17 to 20. Energy has no price here, so nothing can be gained by
//! arbitrage.

use clarabel::solver::SolverStatus;
use good_lp::{
    DualValues, Expression, ProblemVariables, Solution as _, SolutionWithDual, SolverModel, Variable, variable,
};
use gridtally_model::{Case, Direction, FlexOffer};

/// What an offer with no price costs, in units of the dearest. Without it free Flex would be used for nothing.
const LEAST_COST: f64 = 1e-4;

/// One limit's excess, in kW, as a straight line in the activations of its interval.
#[derive(Clone, Debug)]
pub(super) struct Line {
    /// With nothing activated.
    pub excess_kw: f64,
    /// For each kW more that each offer consumes.
    pub per_kw: Vec<f64>,
}

impl Line {
    /// Whether activations move the two in much the same way.
    pub(super) fn resembles(&self, other: &Self) -> bool {
        let apart: f64 = self.per_kw.iter().zip(&other.per_kw).map(|(own, other)| (own - other) * (own - other)).sum();
        apart <= 0.05 * self.per_kw.iter().map(|own| own * own).sum::<f64>()
    }

    pub(super) fn at(&self, change_kw: &[f64]) -> f64 {
        self.excess_kw + self.per_kw.iter().zip(change_kw).map(|(slope, change)| slope * change).sum::<f64>()
    }
}

/// A limit or a request in one interval.
#[derive(Clone, Debug)]
pub(super) struct Need {
    pub interval: usize,
    /// The cost of each kW left over, in units of the dearest offer.
    pub penalty: f64,
    /// What is left over is at least each of these.
    pub lines: Vec<Line>,
}

/// The most that an offer may do in one interval.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    pub along_kw: f64,
    pub back_kw: f64,
}

/// The program's answer. Tables are by interval, then by offer.
#[derive(Clone, Debug)]
pub(super) struct Solution {
    /// Power in the offer's direction, and its rebound.
    pub used: Vec<Vec<Room>>,
    /// What one more kW in the offer's direction saves, up to a common factor.
    pub value: Vec<Vec<f64>>,
    /// What each need is left short by.
    pub left_kw: Vec<f64>,
}

/// Each offer's price in units of the dearest.
pub(super) fn costs(case: &Case) -> Vec<f64> {
    let dearest = case.flex_offers.iter().map(|offer| offer.price.0).max().unwrap_or(0).max(1) as f64;
    case.flex_offers.iter().map(|offer| (offer.price.0 as f64 / dearest).max(LEAST_COST)).collect()
}

/// What a kWh in the offer's direction adds to the energy owed to its store, and what a kWh of rebound repays.
pub(super) fn weights(offer: &FlexOffer) -> (f64, f64) {
    match (&offer.rebound, offer.direction) {
        (None, _) => (1.0, 0.0),
        (Some(rebound), Direction::Up) => (1.0, rebound.efficiency.to_f64()),
        (Some(rebound), Direction::Down) => (rebound.efficiency.to_f64(), 1.0),
    }
}

/// An offer's variables in one interval.
#[derive(Clone, Copy, Default)]
struct Choice {
    along: Option<Variable>,
    back: Option<Variable>,
    /// The part of `back` that falls in this interval.
    share: f64,
}

/// The variables, by interval and offer. A run of intervals in which no limit is near has one for an offer's whole
/// rebound, spread in proportion to its room.
fn choices(room: &[Vec<Room>], needs: &[&Need], variables: &mut ProblemVariables) -> Vec<Vec<Choice>> {
    let mut quiet: Vec<_> = room.iter().map(|offers| offers.iter().all(|room| room.along_kw == 0.0)).collect();
    needs.iter().for_each(|need| quiet[need.interval] = false);
    let mut up_to = |most: f64| (most > 0.0).then(|| variables.add(variable().min(0).max(most)));
    let mut choices: Vec<Vec<Choice>> = Vec::new();
    for run in quiet.chunk_by(|this, next| *this && *next) {
        let (start, room) = (choices.len(), &room[choices.len()..][..run.len()]);
        choices.resize(start + run.len(), Vec::new());
        for at in 0..room[0].len() {
            let most_back: f64 = room.iter().map(|offers| offers[at].back_kw).sum();
            let (along, back) = (up_to(room[0][at].along_kw), up_to(most_back));
            for (choices, offers) in choices[start..].iter_mut().zip(room) {
                let share = if back.is_some() { offers[at].back_kw / most_back } else { 0.0 };
                choices.push(Choice { along, back, share });
            }
        }
    }
    choices
}

/// Solves the program; None if Clarabel does not.
pub(super) fn solve(case: &Case, room: &[Vec<Room>], needs: &[&Need]) -> Option<Solution> {
    let mut variables = ProblemVariables::new();
    let choices = choices(room, needs, &mut variables);
    let left: Vec<_> = needs.iter().map(|_| variables.add(variable().min(0))).collect();
    let stores: Vec<_> = (0..case.flex_offers.len()).flat_map(|at| store(case, at, &choices, &mut variables)).collect();

    let mut cost = Expression::default();
    let costs = costs(case);
    for (choice, &price) in choices.iter().flat_map(|offers| offers.iter().zip(&costs)) {
        choice.along.into_iter().for_each(|along| cost.add_mul(price, along));
    }
    needs.iter().zip(&left).for_each(|(need, &left)| cost.add_mul(need.penalty, left));
    let mut model = variables.minimise(cost).using(good_lp::clarabel).with_all(stores);
    let signs: Vec<f64> = case.flex_offers.iter().map(|offer| offer.direction.sign() as f64).collect();
    let mut rows = Vec::new();
    for (need, &left) in needs.iter().zip(&left) {
        for line in &need.lines {
            let mut excess = -left;
            for ((choice, slope), sign) in choices[need.interval].iter().zip(&line.per_kw).zip(&signs) {
                let moves = [(choice.along, slope * sign), (choice.back, -slope * sign * choice.share)];
                moves.into_iter().filter(|it| it.1 != 0.0).for_each(|(it, slope)| {
                    it.into_iter().for_each(|variable| excess.add_mul(slope, variable));
                });
            }
            rows.push((need.interval, line, model.add_constraint(excess.leq(-line.excess_kw))));
        }
    }

    // good_lp calls unbounded problems solved. An almost solved one will do: the exact power flow judges the result.
    let mut answer = model.solve().ok()?;
    if !matches!(answer.inner().status, SolverStatus::Solved | SolverStatus::AlmostSolved) {
        return None;
    }
    let read = |variable: Option<Variable>| variable.map_or(0.0, |variable| answer.value(variable).max(0.0));
    let used = |choice: &Choice| Room { along_kw: read(choice.along), back_kw: read(choice.back) * choice.share };
    let used = choices.iter().map(|offers| offers.iter().map(used).collect()).collect();
    let left_kw = left.iter().map(|&left| read(Some(left))).collect();
    let mut value = vec![vec![0.0; signs.len()]; room.len()];
    let duals = answer.compute_dual();
    for (interval, line, row) in rows {
        let dual = duals.dual(row);
        for ((value, slope), sign) in value[interval].iter_mut().zip(&line.per_kw).zip(&signs) {
            *value += dual * slope * sign;
        }
    }
    Some(Solution { used, value, left_kw })
}

/// Keeps what an offer is owed between nothing and its energy limit, and at nothing in the end if it rebounds.
///
/// Between activations the debt only falls, so it needs a variable only on each side of one.
fn store(
    case: &Case,
    at: usize,
    choices: &[Vec<Choice>],
    variables: &mut ProblemVariables,
) -> Vec<good_lp::Constraint> {
    let offer = &case.flex_offers[at];
    let (lent, repaid) = weights(offer);
    let most = offer.energy.to_f64() * 60.0 / f64::from(case.interval_minutes);
    let (mut rules, mut owed, mut used) = (Vec::new(), Expression::default(), false);
    for (t, choice) in choices.iter().map(|offers| offers[at]).enumerate() {
        choice.along.into_iter().for_each(|along| owed.add_mul(lent, along));
        choice.back.into_iter().for_each(|back| owed.add_mul(-repaid * choice.share, back));
        used |= choice.along.is_some();
        let lends_next = choices.get(t + 1).is_some_and(|next| next[at].along.is_some());
        if used && offer.rebound.is_some() && (choice.along.is_some() || lends_next) {
            let debt = variables.add(variable().min(0).max(most));
            rules.push(std::mem::replace(&mut owed, debt.into()).eq(debt));
        }
    }
    rules.extend(used.then(|| if offer.rebound.is_some() { owed.eq(0) } else { owed.leq(most) }));
    rules
}
