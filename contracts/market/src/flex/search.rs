//! The cheapest activations under the exact power flow: solve the linear program, run the network, add tangents to
//! the limits that still break, and solve again.

use std::collections::BTreeMap;

use gridtally_grid::newton::LANES;
use gridtally_model::{Activation, LimitKind, MilliWatts, Outcome};

use super::gauges::{Gauge, Meter, Reading};
use super::program::{self, Line, Need, Room, Solution};
use super::{called_intervals, rounding, zone};
use crate::site::Site;
use crate::{aftermath, pools};

const MOST_ROUNDS: usize = 30;
/// What a kW left over costs, in units of the dearest offer: even that one is used while 1% of its power helps.
const BROKEN_PENALTY: f64 = 100.0;
/// A request gives way to the limits.
const REQUEST_PENALTY: f64 = 10.0;
/// Flex does not cure one limit by breaking another.
const HELD_PENALTY: f64 = 2_000.0;

/// Activations, with what a kW in each offer's direction is worth by interval and offer.
#[derive(Clone, Default)]
pub(super) struct Plan {
    pub activations: Vec<Activation>,
    pub value: Vec<Vec<f64>>,
}

struct Search<'a> {
    site: &'a Site<'a>,
    /// The outcome under the activations last tried.
    draft: Outcome,
    room: Vec<Vec<Room>>,
    needs: BTreeMap<(usize, Gauge), Need>,
    /// What the program last expected each need to be left short by.
    expected_kw: BTreeMap<(usize, Gauge), f64>,
    /// What each limit that broke before any activation was passed by.
    broken_kw: BTreeMap<(usize, Gauge), f64>,
}

/// What the exact power flow says of some activations.
#[derive(Default)]
struct Verdict {
    /// The penalties on what is left over.
    penalty: f64,
    /// Whether the program saw the network wrongly.
    surprised: bool,
}

/// The best plan found, which may be to activate nothing.
pub(super) fn cheapest(site: &Site, outcome: &Outcome) -> Plan {
    let mut search = Search::new(site, outcome);
    let Some(verdict) = search.confirm(0) else { return Plan::default() };
    let mut best = (verdict.penalty, Plan::default());
    for round in 1..=MOST_ROUNDS {
        let needs: Vec<_> = search.needs.values().collect();
        let Some(solution) = program::solve(site.case, &search.room, &needs) else { break };
        search.expected_kw = search.needs.keys().copied().zip(solution.left_kw.iter().copied()).collect();
        let one_way = search.keep_to_one_direction(&solution);
        search.draft.activations = search.activations(&solution);
        let Some(verdict) = search.confirm(round) else { break };
        let (total, settled) = (search.cost() + verdict.penalty, one_way && !verdict.surprised);
        if total < best.0 || settled {
            best = (total, Plan { activations: search.draft.activations.clone(), value: solution.value });
        }
        if settled {
            break;
        }
    }
    best.1
}

impl<'a> Search<'a> {
    fn new(site: &'a Site, outcome: &Outcome) -> Self {
        let case = site.case;
        let (mut room, mut lends) = (Vec::new(), vec![false; case.flex_offers.len()]);
        for (t, called) in called_intervals(case, outcome).into_iter().enumerate() {
            let offers = case.flex_offers.iter().zip(&mut lends).map(|(offer, lent)| {
                let along_kw = if called && offer.energy.0 > 0 { offer.max.at(t).to_f64() } else { 0.0 };
                let back_kw = offer.rebound.as_ref().filter(|_| *lent).map_or(0.0, |it| it.max.at(t).to_f64());
                *lent |= along_kw > 0.0;
                Room { along_kw, back_kw }
            });
            room.push(offers.collect());
        }
        let mut needs = BTreeMap::new();
        for (at, request) in case.flex_requests.iter().enumerate() {
            let towards = -request.direction.sign() as f64;
            let per_kw: Vec<_> =
                zone::offers_within(case, request).iter().map(|&it| if it { towards } else { 0.0 }).collect();
            for interval in (0..site.intervals()).filter(|&t| request.power.at(t).0 > 0) {
                let lines = vec![Line { excess_kw: request.power.at(interval).to_f64(), per_kw: per_kw.clone() }];
                needs.insert((interval, Gauge::Request(at)), Need { interval, penalty: REQUEST_PENALTY, lines });
            }
        }
        let draft = Outcome { trades: Vec::new(), ..outcome.clone() };
        Self { site, draft, room, needs, expected_kw: BTreeMap::new(), broken_kw: BTreeMap::new() }
    }

    /// A store that goes both ways in one interval burns energy. Holds each such to its net direction from now on,
    /// and says whether there was none.
    fn keep_to_one_direction(&mut self, solution: &Solution) -> bool {
        let mut one_way = true;
        for (room, used) in self.room.iter_mut().zip(&solution.used) {
            for ((room, used), offer) in room.iter_mut().zip(used).zip(&self.site.case.flex_offers) {
                let (lent, repaid) = program::weights(offer);
                if used.along_kw.min(used.back_kw) * (lent - repaid).abs() > 1e-4 {
                    *if used.along_kw > used.back_kw { &mut room.back_kw } else { &mut room.along_kw } = 0.0;
                    one_way = false;
                }
            }
        }
        one_way
    }

    fn activations(&self, solution: &Solution) -> Vec<Activation> {
        let case = self.site.case;
        let each = case.flex_offers.iter().enumerate().map(|(at, offer)| {
            let along_kw = solution.used.iter().map(|offers| offers[at].along_kw - offers[at].back_kw);
            let power = rounding::schedule(offer, along_kw, case.interval_minutes);
            Activation { offer: at as u32, power, ..Activation::default() }
        });
        each.filter(|activation| activation.power.iter().any(|&power| power != MilliWatts::ZERO)).collect()
    }

    /// The draft's activations at their asks, in the program's units.
    fn cost(&self) -> f64 {
        let (offers, costs) = (&self.site.case.flex_offers, program::costs(self.site.case));
        let each = self.draft.activations.iter().map(|Activation { offer, power, .. }| {
            let sign = offers[*offer as usize].direction.sign() as f64;
            costs[*offer as usize] * power.iter().map(|power| (power.to_f64() * sign).max(0.0)).sum::<f64>()
        });
        each.sum()
    }

    fn change_kw(&self, t: usize) -> Vec<f64> {
        let mut change = vec![0.0; self.site.case.flex_offers.len()];
        self.draft.activations.iter().for_each(|it| change[it.offer as usize] = it.power[t].to_f64());
        change
    }

    /// Runs the network under the draft, and corrects the needs by what it shows. None if it has no power flow.
    fn confirm(&mut self, round: usize) -> Option<Verdict> {
        if pools::are_used(self.site.case) {
            aftermath::cut_to_what_flows(self.site, &mut self.draft);
        }
        let mut verdict = Verdict::default();
        for batch in 0..self.site.batches() {
            let meter = Meter::new(self.site, &self.draft, batch)?;
            let (readings, mut slopes) = (meter.readings(), BTreeMap::new());
            for t in (batch * LANES..self.site.intervals()).take(LANES) {
                let change_kw = self.change_kw(t);
                let broken = readings.iter().filter(|it| it.excess_kw[t % LANES] > it.tolerance_kw[t % LANES]);
                if round == 0 {
                    self.broken_kw.extend(broken.clone().map(|it| ((t, it.gauge), it.excess_kw[t % LANES])));
                }
                verdict.penalty += broken.map(|it| self.penalty(t, it.gauge) * it.excess_kw[t % LANES]).sum::<f64>();
                let tangent = |reading: &Reading| {
                    let slopes = slopes.entry(reading.gauge).or_insert_with(|| meter.slopes(reading.gauge));
                    meter.tangent(slopes, t, reading.excess_kw[t % LANES], &change_kw)
                };
                for (gauge, tangent) in self.corrections(&readings, t, &change_kw, tangent) {
                    let (penalty, true_kw) = (self.penalty(t, gauge), tangent.at(&change_kw));
                    let need = self.needs.entry((t, gauge)).or_insert(Need { interval: t, penalty, lines: Vec::new() });
                    // A tangent that lies above the curve would forbid what the network allows.
                    need.lines.retain(|line| line.at(&change_kw) <= true_kw);
                    need.lines.push(tangent);
                    verdict.surprised = true;
                }
            }
        }
        for (&(t, _), need) in self.needs.iter().filter(|((_, gauge), _)| matches!(gauge, Gauge::Request(_))) {
            verdict.penalty += need.penalty * need.lines[0].at(&self.change_kw(t)).max(0.0);
        }
        let cut = self.draft.violations.iter().filter(|violation| violation.limit.kind == LimitKind::Undeliverable);
        verdict.penalty += HELD_PENALTY * cut.map(|violation| violation.excess_micro as f64 / 1e6).sum::<f64>();
        Some(verdict)
    }

    fn penalty(&self, t: usize, gauge: Gauge) -> f64 {
        if self.broken_kw.contains_key(&(t, gauge)) { BROKEN_PENALTY } else { HELD_PENALTY }
    }

    /// New tangents: for the gauges that the program got wrong where it matters, and for broken ones that it does not
    /// know. Of those that resemble each other it takes the worst, whose cure most often cures the rest.
    fn corrections(
        &self,
        readings: &[Reading],
        t: usize,
        change_kw: &[f64],
        mut tangent: impl FnMut(&Reading) -> Line,
    ) -> Vec<(Gauge, Line)> {
        let (mut corrections, mut unknown, mut incurable) = (Vec::new(), Vec::new(), Vec::new());
        for reading in readings {
            let (excess, tolerance) = (reading.excess_kw[t % LANES], reading.tolerance_kw[t % LANES]);
            let Some(need) = self.needs.get(&(t, reading.gauge)) else {
                unknown.extend((excess > tolerance).then_some(reading));
                continue;
            };
            let modelled = need.lines.iter().map(|line| line.at(change_kw)).fold(f64::NEG_INFINITY, f64::max);
            let expected = self.expected_kw.get(&(t, reading.gauge)).copied().unwrap_or(0.0);
            incurable.extend((expected > tolerance).then_some(need));
            if excess.max(modelled) > -tolerance && (excess - modelled).abs() > 0.25 * tolerance + 0.02 * expected {
                corrections.push((reading.gauge, tangent(reading)));
            }
        }
        unknown.sort_by(|a, b| b.excess_kw[t % LANES].total_cmp(&a.excess_kw[t % LANES]));
        let known = corrections.len();
        for reading in unknown {
            let (line, penalty) = (tangent(reading), self.penalty(t, reading.gauge));
            let hopeless = incurable.iter().filter(|need| need.penalty >= penalty).filter_map(|need| need.lines.last());
            let mut taken = corrections[known..].iter().map(|(_, line)| line).chain(hopeless);
            if !taken.any(|other| line.resembles(other)) {
                corrections.push((reading.gauge, line));
            }
        }
        corrections
    }
}
