//! The exact power flow for given powers, and the prices that follow from it.

use super::{Anchor, Circuit, LANES, Lanes, Matrix, Row, State};

const MOST_STEPS: usize = 60;
/// Newton's method squares its error, so the step after one this small is lost in rounding.
const SETTLED_PU: f64 = 1e-8;
const LONGEST_STEP_PU: f64 = 0.25;

/// A power flow in several intervals.
#[derive(Clone, Debug)]
pub struct PowerFlow<'a> {
    /// Its voltages and currents, and the multipliers last set.
    pub state: State,
    /// Whether each interval has a solution. Where it has none, the other values mean nothing.
    pub solved: [bool; LANES],
    circuit: &'a Circuit,
    matrix: Matrix<'a>,
    power: Vec<Lanes>,
    /// What devices at the supply bus draw through the supply's own channel.
    beside_supply_kw: Lanes,
}

impl Circuit {
    /// Solves by Newton's method from a flat start, with `power` through each channel and the anchors at `anchor_pu`.
    pub fn power_flow(&self, anchor_pu: &[Lanes], power: Vec<Lanes>) -> PowerFlow<'_> {
        let state = self.flat_state(anchor_pu);
        let (matrix, beside_supply_kw) = (self.matrix(), self.supply.map_or(Lanes::ZERO, |supply| power[supply]));
        let mut flow = PowerFlow { state, solved: [false; LANES], circuit: self, matrix, power, beside_supply_kw };
        let mut step = vec![Lanes::ZERO; self.unknowns()];
        for _ in 0..MOST_STEPS {
            flow.evaluate();
            self.assemble(&flow.state, Lanes::ZERO, &mut flow.matrix);
            flow.matrix.eliminate(self.inner);
            for (pair, residual) in step.chunks_exact_mut(2).zip(flow.state.residual.chunks_exact(2)) {
                (pair[0], pair[1]) = (Lanes::ZERO, -residual[1]);
            }
            flow.matrix.solve(&mut step);
            let voltages = step.iter().zip(&self.impedance).step_by(2).filter(|(_, impedance)| **impedance > 0.0);
            let longest = voltages.fold(Lanes::ZERO, |longest, (step, _)| longest.max(step.abs()));
            let share = longest.map(|longest| if longest > LONGEST_STEP_PU { LONGEST_STEP_PU / longest } else { 1.0 });
            let mut sum = Lanes::ZERO;
            for (unknown, &step) in flow.state.unknowns.iter_mut().zip(&step).step_by(2) {
                *unknown += step * share;
                sum += step;
            }
            flow.solved = std::array::from_fn(|lane| longest[lane] < SETTLED_PU && sum[lane].is_finite());
            if flow.solved == [true; LANES] {
                break;
            }
        }
        flow.evaluate();
        flow
    }

    /// The prices of a kWh and a kvarh between an anchor and ground; for a neutral, the price of current.
    pub fn anchor_prices(&self, state: &State, anchor: &Anchor) -> [Lanes; 2] {
        let (pu, at) = (anchor.across_pu(state), |k: usize| state.unknowns[anchor.balances[k]]);
        match anchor.balances.len() {
            1 => [at(0) / pu, Lanes::ZERO],
            _ => [(at(0) + at(1)) * 0.5 / pu, (at(0) - at(1)) * 0.5 / pu],
        }
    }
}

impl Anchor {
    fn across_pu(&self, state: &State) -> Lanes {
        if self.neutral { Lanes::ONE } else { state.unknowns[self.voltage] }
    }
}

impl PowerFlow<'_> {
    /// Works out the residuals, with the supply giving what the network takes.
    fn evaluate(&mut self) {
        let circuit = self.circuit;
        circuit.evaluate(&mut self.state, &self.power);
        let Some(supply) = circuit.supply else { return };
        let ports = circuit.channels[supply].shares.iter();
        let open: Vec<_> = ports.map(|share| circuit.open_kw(&self.state, share.port)).collect();
        let total = open.iter().fold(Lanes::ZERO, |total, &open| total + open);
        self.power[supply] -= total;
        for (&balancer, &own) in circuit.balancers.iter().zip(&open) {
            self.power[balancer] -= own - total / open.len() as f64;
        }
        if !circuit.balancers.is_empty() {
            circuit.evaluate(&mut self.state, &self.power);
        }
    }

    /// The kW drawn from the wider grid.
    pub fn supply_kw(&self) -> Lanes {
        self.circuit.supply.map_or(Lanes::ZERO, |supply| self.beside_supply_kw - self.power[supply])
    }

    /// The kW and kvar that an anchor with no supply lacks.
    pub fn shortage(&self, anchor: &Anchor) -> [Lanes; 2] {
        let (pu, at) = (anchor.across_pu(&self.state), |k: usize| self.state.residual[anchor.balances[k]]);
        match anchor.slacks.len() {
            0 => [Lanes::ZERO; 2],
            1 => [at(0) * pu, Lanes::ZERO],
            _ => [(at(0) + at(1)) * pu, (at(0) - at(1)) * pu],
        }
    }

    /// The kW that all anchors with no supply lack together.
    pub fn shortage_kw(&self) -> Lanes {
        let anchors = self.circuit.anchors.iter();
        anchors.fold(Lanes::ZERO, |sum, anchor| {
            let pu = if anchor.neutral { self.state.unknowns[anchor.voltage] } else { Lanes::ONE };
            sum + self.shortage(anchor)[0] * pu
        })
    }

    /// Sets the multipliers to those that marginal losses alone make of each anchor's prices.
    pub fn spread_prices(&mut self, prices: &[[Lanes; 2]]) {
        let circuit = self.circuit;
        circuit.level_prices(&mut self.state, prices[0][0]);
        for (anchor, &[active, reactive]) in circuit.anchors.iter().zip(prices) {
            let pu = anchor.across_pu(&self.state);
            let multipliers =
                if anchor.balances.len() == 1 { [active; 2] } else { [active + reactive, active - reactive] };
            anchor.balances.iter().zip(multipliers).for_each(|(&at, price)| self.state.unknowns[at] = price * pu);
        }
        circuit.evaluate(&mut self.state, &self.power);
        let mut change: Vec<_> = self.state.residual.chunks_exact(2).flat_map(|pair| [-pair[0], Lanes::ZERO]).collect();
        self.matrix.solve(&mut change);
        self.add_multipliers(&change);
    }

    /// Writes the multipliers that a limit with this shadow price adds.
    pub fn limit_multipliers(&self, row: &Row, shadow_price: Lanes, multipliers: &mut [Lanes]) {
        let mut gradient = [Lanes::ZERO; 4];
        row.evaluate(&self.state.unknowns, &mut gradient);
        multipliers.fill(Lanes::ZERO);
        row.unknowns().iter().zip(gradient).for_each(|(&at, slope)| multipliers[at as usize] -= slope * shadow_price);
        self.matrix.solve(multipliers);
    }

    /// Adds to the multipliers.
    pub fn add_multipliers(&mut self, change: &[Lanes]) {
        self.state.unknowns.iter_mut().zip(change).skip(1).step_by(2).for_each(|(unknown, &change)| *unknown += change);
    }

    /// The price of one more unit through a channel.
    pub fn price(&self, channel: usize) -> Lanes {
        self.circuit.price(&self.state, &self.state.unknowns, channel)
    }

    /// For each anchor, what raising its voltage by one per unit costs in an hour, with these limits priced.
    pub fn voltage_costs<'r>(&mut self, priced: impl Iterator<Item = (&'r Row, Lanes)>) -> Vec<Lanes> {
        self.circuit.evaluate(&mut self.state, &self.power);
        let (mut residual, mut gradient) = (self.state.residual.clone(), [Lanes::ZERO; 4]);
        for (row, shadow_price) in priced {
            row.evaluate(&self.state.unknowns, &mut gradient);
            row.unknowns().iter().zip(gradient).for_each(|(&at, slope)| residual[at as usize] += slope * shadow_price);
        }
        residual.iter_mut().skip(1).step_by(2).for_each(|balance| *balance = Lanes::ZERO);
        self.matrix.forward(&mut residual);
        let cost = |anchor: &Anchor| {
            // What the anchor lacks is a power, so it takes less current at a higher voltage.
            let (lacking, prices) = (self.shortage(anchor), self.circuit.anchor_prices(&self.state, anchor));
            let saved = (lacking[0] * prices[0] + lacking[1] * prices[1]) / anchor.across_pu(&self.state);
            residual[anchor.voltage] + if anchor.neutral { Lanes::ZERO } else { saved }
        };
        self.circuit.anchors.iter().map(cost).collect()
    }
}
