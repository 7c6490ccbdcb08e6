//! A case as a program for the solver.

use std::collections::BTreeMap;

use gridtally_grid::newton::{LANES, Lanes};
use gridtally_model::{Ev, Order, OrderKind, Reactive};

use crate::site::{Site, kvar_per_kw};
use crate::solver::{Program, Tie, Variable};
use crate::storage::Storage;

/// What breaking a limit costs for each kW, in multiples of the case's top price.
const PENALTY: f64 = 1e3;

/// What an attempt may do beyond the plain problem.
#[derive(Clone, Debug, Default)]
pub(super) struct Concessions {
    /// For a battery's order and an interval: whether it may only charge, or only discharge.
    pub(super) charging: BTreeMap<(usize, usize), bool>,
    /// The intervals in which firm power may be cut.
    pub(super) shedding: Vec<bool>,
}

/// Which variables stand for an order.
#[derive(Clone, Debug, Default)]
pub(super) struct Plan {
    /// The first of the identical orders that share its variables, and how many they are.
    pub(super) leader: usize,
    pub(super) copies: f64,
    pub(super) active: Vec<usize>,
    pub(super) reactive: Vec<usize>,
    pub(super) shed: Vec<usize>,
    /// A battery's first tie; the others follow.
    pub(super) first_tie: usize,
}

pub(super) struct Formulation<'a> {
    site: &'a Site<'a>,
    pub(super) program: Program,
    pub(super) plans: Vec<Plan>,
}

impl<'a> Formulation<'a> {
    pub(super) fn new(site: &'a Site<'a>, concessions: &Concessions) -> Self {
        let shedding = concessions.shedding.contains(&true);
        let program = Program {
            scales: site.scales,
            start_price: start_prices(site),
            fixed: vec![vec![Lanes::ZERO; site.circuit.channels()]; site.batches()],
            variables: Vec::new(),
            ties: Vec::new(),
            penalty: site.scales.top_price * if shedding { 10.0 * PENALTY } else { PENALTY },
        };
        let mut formulation = Self { site, program, plans: group_identical(site) };
        for (at, order) in site.case.orders.iter().enumerate() {
            formulation.add_active(at, order, concessions);
            formulation.add_reactive(at, order);
            if shedding {
                formulation.add_shedding(at, order, &concessions.shedding);
            }
        }
        formulation.add_sources();
        formulation
    }

    /// The power that some variables draw in each interval.
    pub(super) fn drawn(&self, variables: &[usize], values: &[f64]) -> Vec<Option<f64>> {
        let mut power = vec![None; self.site.intervals()];
        for &index in variables {
            let Variable { interval, draws, .. } = self.program.variables[index];
            *power[interval].get_or_insert(0.0) += draws.map_or(0.0, |(_, sign)| sign * values[index]);
        }
        power
    }

    /// Adds a variable, or fixed power if its bounds meet.
    fn add(&mut self, variable: Variable) -> Option<usize> {
        if variable.high > variable.low {
            self.program.variables.push(variable);
            return Some(self.program.variables.len() - 1);
        }
        if let Some((channel, sign)) = variable.draws {
            self.program.fixed[variable.interval / LANES][channel][variable.interval % LANES] += sign * variable.low;
        }
        None
    }

    fn add_tie(&mut self, total: f64, start: f64) -> usize {
        self.program.ties.push(Tie { total, start });
        self.program.ties.len() - 1
    }

    fn add_active(&mut self, at: usize, order: &Order, concessions: &Concessions) {
        let channel = self.site.circuit.wiring[at].active;
        match &order.kind {
            OrderKind::Ev(_) | OrderKind::Battery(_) if self.plans[at].leader != at => {}
            OrderKind::Ev(ev) => self.add_car(at, ev),
            OrderKind::Battery(battery) => self.add_battery(at, &Storage::new(self.site.case, battery), concessions),
            kind => {
                for interval in 0..self.site.intervals() {
                    let (low, high) = order.power_range(interval);
                    let (price, slope) = match kind {
                        _ if low == high => (0.0, 0.0),
                        OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                            (bid.price.at(interval).to_f64(), bid.slope.to_f64())
                        }
                        OrderKind::Direct(trade) => (2.0 * trade.max_charge.to_f64(), 0.0),
                        _ => (0.0, 0.0),
                    };
                    let (draws, low, high) = (Some((channel, 1.0)), low.to_f64(), high.to_f64());
                    let index =
                        self.add(Variable { interval, draws, low, high, cost: -price, slope, ..Variable::default() });
                    self.plans[at].active.extend(index);
                }
            }
        }
    }

    fn add_car(&mut self, at: usize, ev: &Ev) {
        let (copies, hours) = (self.plans[at].copies, f64::from(self.site.case.interval_minutes) / 60.0);
        let total = copies * ev.energy.to_f64() / ev.efficiency.to_f64() / hours;
        let window = ev.arrive as usize..ev.depart as usize;
        let most = |t: usize| (copies * ev.max.at(t).to_f64()).min(2.0 * total);
        let room: f64 = window.clone().map(most).sum();
        let tie = (room > total).then(|| {
            let margins = window.clone().map(|t| ev.price.at(t).to_f64() - self.program.start_price[t]);
            let margin = margins.sum::<f64>() / window.len() as f64;
            let tie = self.add_tie(total, margin.max(0.0));
            let ties = [Some((tie, 1.0)), None];
            self.add(Variable {
                interval: window.end - 1,
                high: total,
                ties,
                start: Some(0.1 * total),
                ..Variable::default()
            });
            (tie, 1.0)
        });
        for interval in window {
            let index = self.add(Variable {
                interval,
                draws: Some((self.site.circuit.wiring[at].active, 1.0)),
                high: most(interval),
                cost: -ev.price.at(interval).to_f64(),
                ties: [tie, None],
                start: Some(most(interval) * (0.9 * total / room).min(0.7)),
                ..Variable::default()
            });
            self.plans[at].active.extend(index);
        }
    }

    fn add_battery(&mut self, at: usize, storage: &Storage, concessions: &Concessions) {
        let (copies, channel) = (self.plans[at].copies, self.site.circuit.wiring[at].active);
        let prices = &self.program.start_price[storage.window.clone()];
        let value = prices.iter().sum::<f64>() / prices.len() as f64;
        self.plans[at].first_tie = self.program.ties.len();
        // Bounds that the battery cannot reach give way, and each leaves a hair of room for the barrier.
        let hair = 2e-5 * storage.charge_efficiency / storage.hours.max(1.0);
        let (mut lowest, mut highest) = (storage.start, storage.start);
        for interval in storage.window.clone() {
            let (first, last) = (interval == storage.window.start, interval + 1 == storage.window.end);
            let tie = self.add_tie(if first { copies * storage.kept * storage.start } else { 0.0 }, value);
            let held = concessions.charging.get(&(at, interval));
            let charge = if held == Some(&false) { 0.0 } else { storage.max_charge };
            let discharge = if held == Some(&true) { 0.0 } else { storage.max_discharge };
            for (sign, most, cost, gain) in [
                (1.0, charge, 0.0, storage.charge_efficiency),
                (-1.0, discharge, storage.wear_price, -1.0 / storage.discharge_efficiency),
            ] {
                let (draws, ties, high) = (Some((channel, sign)), [Some((tie, -gain)), None], copies * most);
                let start = Some(0.25 * high.min(30.0 * self.site.scales.power_kw));
                let index = self.add(Variable { interval, draws, high, cost, ties, start, ..Variable::default() });
                self.plans[at].active.extend(index);
            }
            (lowest, highest) = (storage.after(lowest, -discharge), storage.after(highest, charge));
            let high = storage.most.max(lowest + hair);
            let low = storage.floor(interval).min(highest - hair).min(high - hair);
            (lowest, highest) = (lowest.max(low), highest.min(high));
            let ties = [Some((tie, 1.0)), (!last).then_some((tie + 1, -storage.kept))];
            let start = Some(copies * (lowest + highest) / 2.0);
            self.add(Variable { interval, low: copies * low, high: copies * high, ties, start, ..Variable::default() });
            if last {
                // The charge asked for at the end gives way before a limit of the network does.
                let (high, cost) = (copies * (low - storage.least), 0.1 * PENALTY * self.site.scales.top_price);
                self.add(Variable { interval, high, cost, ties: [Some((tie, -1.0)), None], ..Variable::default() });
            }
        }
    }

    fn add_reactive(&mut self, at: usize, order: &Order) {
        let (Some(channel), Reactive::Range { min, max }) = (self.site.circuit.wiring[at].reactive, &order.reactive)
        else {
            return;
        };
        for interval in 0..self.site.intervals() {
            let (low, high) = (min.at(interval).to_f64(), max.at(interval).to_f64());
            let index = self.add(Variable { interval, draws: Some((channel, 1.0)), low, high, ..Variable::default() });
            self.plans[at].reactive.extend(index);
        }
    }

    fn add_shedding(&mut self, at: usize, order: &Order, intervals: &[bool]) {
        for interval in (0..intervals.len()).filter(|&t| intervals[t]) {
            let firm_kw = firm_kw(order, interval);
            let draws = Some((self.site.circuit.wiring[at].active, -firm_kw.signum()));
            let (high, cost) = (firm_kw.abs(), 0.03 * self.program.penalty);
            let index = self.add(Variable { interval, draws, high, cost, start: Some(high), ..Variable::default() });
            self.plans[at].shed.extend(index);
        }
    }

    /// The supply, and at a penalty whatever else it takes to balance.
    fn add_sources(&mut self) {
        let (site, penalty) = (self.site, self.program.penalty);
        let mut net_kw: Vec<_> =
            self.program.fixed.iter().flat_map(|batch| batch.iter().fold(Lanes::ZERO, |sum, &kw| sum + kw).0).collect();
        for variable in &self.program.variables {
            let guess = variable.guess(site.scales);
            net_kw[variable.interval] += variable.draws.map_or(0.0, |(_, sign)| sign * guess);
        }
        for (interval, plenty) in plenty_kw(site).into_iter().enumerate() {
            let through = |channel, sign, high, cost| Variable {
                interval,
                draws: Some((channel, sign)),
                high,
                cost,
                ..Variable::default()
            };
            for &channel in site.circuit.anchors.iter().flat_map(|anchor| &anchor.slacks) {
                self.add(through(channel, 1.0, plenty, penalty));
                self.add(through(channel, -1.0, plenty, penalty));
            }
            for &channel in &site.circuit.balancers {
                self.add(Variable { low: -plenty, ..through(channel, 1.0, plenty, 0.0) });
            }
            let (Some(supply), Some(channel)) = (&site.case.supply, site.circuit.supply) else { continue };
            let sides = [
                (-1.0, supply.import_price.at(interval).to_f64(), &supply.import_limit),
                (1.0, -supply.export_price.at(interval).to_f64(), &supply.export_limit),
            ];
            for (sign, cost, limit) in sides {
                let most = limit.as_ref().map_or(plenty, |limit| limit.at(interval).to_f64().min(plenty));
                let start = (-sign * net_kw[interval]).max(0.0) + 3.0 * site.scales.power_kw;
                self.add(Variable { start: Some(start.min(0.75 * most)), ..through(channel, sign, most, cost) });
                self.add(through(channel, sign, if most < plenty { plenty } else { 0.0 }, cost + penalty));
            }
        }
    }
}

/// The power that an order draws at any price.
pub(crate) fn firm_kw(order: &Order, interval: usize) -> f64 {
    let (low, high) = order.power_range(interval);
    0f64.clamp(low.to_f64(), high.to_f64())
}

/// For each interval, more power than the orders, the shunts and the losses can take.
fn plenty_kw(site: &Site) -> Vec<f64> {
    let shunts = site.case.network.iter().flat_map(|network| &network.shunts);
    let base_kw: f64 = shunts.map(|shunt| 4.0 * (shunt.power.abs().to_f64() + shunt.reactive.abs().to_f64())).sum();
    let mut total_kw = vec![base_kw + site.scales.power_kw; site.intervals()];
    for order in &site.case.orders {
        let apparent = 1.0 + kvar_per_kw(order).abs();
        for (t, total_kw) in total_kw.iter_mut().enumerate() {
            *total_kw += apparent * order.most_power(t).to_f64();
            if let Reactive::Range { min, max } = &order.reactive {
                *total_kw += min.at(t).abs().max(max.at(t).abs()).to_f64();
            }
        }
    }
    total_kw.into_iter().map(|kw| 4.0 * kw).collect()
}

/// The middle of the supplier's prices; on an island, the median bid.
fn start_prices(site: &Site) -> Vec<f64> {
    let guess = |t: usize| {
        if let Some(supply) = &site.case.supply {
            return (supply.import_price.at(t) + supply.export_price.at(t)).to_f64() / 2.0;
        }
        let bids = site.case.orders.iter().filter_map(|order| match &order.kind {
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => Some(bid.price.at(t)),
            OrderKind::Ev(ev) => Some(ev.price.at(t)),
            _ => None,
        });
        let mut bids: Vec<_> = bids.collect();
        bids.sort_unstable();
        bids.get(bids.len() / 2).map_or(0.0, |price| price.to_f64())
    };
    (0..site.intervals()).map(guess).collect()
}

/// Identical cars or batteries are solved as one, so that rounding cannot tell them apart. Other identical orders go
/// through the same arithmetic anyway.
fn group_identical(site: &Site) -> Vec<Plan> {
    let orders = &site.case.orders;
    let mut plans: Vec<_> = (0..orders.len()).map(|leader| Plan { leader, copies: 1.0, ..Plan::default() }).collect();
    let mut leaders: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (at, order) in orders.iter().enumerate() {
        let size = match &order.kind {
            OrderKind::Ev(ev) => (ev.energy, i64::from(ev.arrive), ev.price.at(0)),
            OrderKind::Battery(battery) => (battery.capacity, battery.soc_start.0, battery.wear_price),
            _ => continue,
        };
        let similar = leaders.entry((site.circuit.wiring[at].active, size)).or_default();
        match similar.iter().find(|&&other| orders[other].kind == order.kind) {
            Some(&leader) => {
                plans[at].leader = leader;
                plans[leader].copies += 1.0;
            }
            None => similar.push(at),
        }
    }
    plans
}
