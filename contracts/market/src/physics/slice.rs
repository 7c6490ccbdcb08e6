//! The power flow and prices of one batch of intervals.

use std::ops::Range;

use gridtally_grid::newton::{LANES, Lanes, PowerFlow};
use gridtally_model::{Limit, LimitKind, Outcome, Price, Terminal, Violation};

use super::{Excess, SCARCITY, Slice, balance_tolerance_kw, shadow_price};
use crate::check::Fault;
use crate::site::Site;

/// The entries of a sorted list that fall in a batch, each with its place in the list.
fn in_batch<T>(items: &[T], batch: usize, limit: impl Fn(&T) -> Limit) -> impl Iterator<Item = (usize, &T)> {
    let from = |batch: usize| items.partition_point(|item| (limit(item).interval as usize) < batch * LANES);
    items.iter().enumerate().take(from(batch + 1)).skip(from(batch))
}

/// A batch's part of a series that may be empty.
fn lanes_of<T: Copy>(series: &[T], batch: usize, value: impl Fn(T) -> f64) -> Lanes {
    let last = series.len().saturating_sub(1);
    Lanes(std::array::from_fn(|lane| series.get((batch * LANES + lane).min(last)).map_or(0.0, |&it| value(it))))
}

impl Slice {
    /// The power flow of a batch. Lanes past the last interval repeat it.
    pub(crate) fn flow<'a>(site: &'a Site, outcome: &Outcome, batch: usize) -> Result<(PowerFlow<'a>, Self), Fault> {
        let (flow, slice) = Self::attempt(site, outcome, batch);
        match intervals_of(site, batch).find(|t| !flow.solved[t % LANES]) {
            Some(t) => {
                Err(Fault::new(format_args!("interval {t}"), "the network cannot carry the dispatch at any voltage"))
            }
            None => Ok((flow, slice)),
        }
    }

    /// The same, whether or not each interval has a solution.
    pub(crate) fn attempt<'a>(site: &'a Site, outcome: &Outcome, batch: usize) -> (PowerFlow<'a>, Self) {
        let (circuit, orders) = (&site.circuit, &site.case.orders);
        let (mut power, mut slice, mut net_kw) = (vec![Lanes::ZERO; circuit.channels()], Self::default(), Lanes::ZERO);
        let mut draw = |device: usize, kw: Lanes| {
            power[circuit.wiring[device].active] += kw;
            slice.gross_kw += kw.abs();
            net_kw += if circuit.wiring[device].source.is_some() { Lanes::ZERO } else { kw };
        };
        for (at, dispatch) in outcome.dispatch.iter().enumerate() {
            draw(at, lanes_of(&dispatch.power, batch, |kw| kw.to_f64()));
        }
        for activation in &outcome.activations {
            draw(orders.len() + activation.offer as usize, lanes_of(&activation.power, batch, |kw| kw.to_f64()));
        }
        for (t, at, kw) in shed(site, outcome, batch) {
            let mut cut = Lanes::ZERO;
            cut[t % LANES] = -kw.copysign(outcome.dispatch[at].power[t].to_f64());
            draw(at, cut);
        }
        for (wiring, dispatch) in circuit.wiring.iter().zip(&outcome.dispatch) {
            if let Some(channel) = wiring.reactive {
                let kvar = lanes_of(&dispatch.reactive, batch, |kvar| kvar.to_f64());
                power[channel] += kvar;
                slice.gross_kw += kvar.abs();
            }
        }
        let anchor_pu = |(at, anchor): (usize, &gridtally_grid::newton::Anchor)| match outcome.references.get(at) {
            Some(reference) => lanes_of(&reference.voltage, batch, |pu| pu.to_f64()),
            None => Lanes::splat(anchor.nominal_pu),
        };
        let flow = circuit.power_flow(&circuit.anchors.iter().enumerate().map(anchor_pu).collect::<Vec<_>>(), power);
        slice.supply_kw = flow.supply_kw();
        slice.losses_kw = slice.supply_kw + flow.shortage_kw() - net_kw;
        (flow, slice)
    }

    /// Spreads the references' prices and the shadow prices through the network, and measures the limits.
    pub(crate) fn add_prices(&mut self, site: &Site, outcome: &Outcome, batch: usize, flow: &mut PowerFlow) {
        let circuit = &site.circuit;
        let references = outcome.references.iter();
        let anchor_prices: Vec<_> =
            references.map(|it| [&it.price, &it.reactive_price].map(|it| lanes_of(it, batch, Price::to_f64))).collect();
        flow.spread_prices(&anchor_prices);
        let priced = self.add_binding(site, outcome, batch, flow);
        self.price = (0..circuit.channels()).map(|channel| flow.price(channel)).collect();
        self.greatest_price = self.price.iter().fold(Lanes::ZERO, |greatest, price| greatest.max(price.abs()));
        let rounding_kw = self.gross_kw * 1e-6 + 2e-6 * (1 + site.case.orders.len()) as f64;
        let weakest = circuit.impedance.iter().copied().fold(0.0, f64::max);
        self.price_noise = self.greatest_price * (rounding_kw * (4.0 * weakest) + 2e-6);
        for &(row, shadow) in priced.iter().filter(|_| circuit.is_ac()) {
            // The price of an AC limit turns with its current, the more so the smaller it is.
            let row = &circuit.rows[row];
            self.price_noise += shadow * rounding_kw / (row.size * row.kw_per_unit * row.kw_per_unit);
        }
        if circuit.anchors.iter().any(|anchor| anchor.free) {
            self.voltage_costs = flow.voltage_costs(priced.iter().map(|&(row, price)| (&circuit.rows[row], price)));
        }
        self.energy = Terminal::EACH.map(|terminal| match circuit.supply {
            Some(supply) => self.price[supply],
            None => island_price(site, &anchor_prices, terminal),
        });
        for (at, row) in circuit.rows.iter().enumerate() {
            let shadow = priced.binary_search_by_key(&at, |&(row, _)| row).map_or(Lanes::ZERO, |found| priced[found].1);
            if shadow == Lanes::ZERO && row.evaluate(&flow.state.unknowns, &mut [Lanes::ZERO; 4]).greatest() <= 0.0 {
                continue;
            }
            let excess = row.excess(&flow.state.unknowns);
            for t in intervals_of(site, batch).filter(|t| excess[t % LANES] > 0.0 || shadow[t % LANES] != 0.0) {
                let (limit, price) = (Limit { interval: t as u32, ..row.limit }, shadow[t % LANES] / row.kw_per_unit);
                self.excesses.push(Excess { limit, amount: excess[t % LANES], tolerance: row.tolerance(), price });
            }
        }
        self.measure_sources(site, batch, flow, &anchor_prices);
        for (t, at, amount) in shed(site, outcome, batch) {
            let limit = Limit { interval: t as u32, kind: LimitKind::Undeliverable, element: at as u32, conductor: 0 };
            let kw = outcome.dispatch[at].power[t].to_f64();
            let price = self.price[circuit.wiring[at].active][t % LANES] * kw.signum();
            self.excesses.push(Excess { limit, amount: amount.min(kw.abs()), tolerance: 0.0, price });
        }
        let meters =
            circuit.wiring.iter().take(site.case.orders.len()).flat_map(|it| [Some(it.meter), it.source]).flatten();
        let greatest = meters.fold(self.energy[0].abs(), |greatest, meter| greatest.max(self.price[meter].abs()));
        self.capped = greatest.0.map(|price| price > SCARCITY * site.scales.top_price);
    }

    /// Adds each binding limit's part of every price, and returns the rows with their shadow prices, ascending.
    fn add_binding(
        &mut self,
        site: &Site,
        outcome: &Outcome,
        batch: usize,
        flow: &mut PowerFlow,
    ) -> Vec<(usize, Lanes)> {
        let circuit = &site.circuit;
        let mut rows = std::collections::BTreeMap::<usize, (Lanes, [u32; LANES])>::new();
        for (place, binding) in in_batch(&outcome.binding, batch, |binding| binding.limit) {
            let lane = binding.limit.interval as usize % LANES;
            let value = |row: usize| circuit.rows[row].evaluate(&flow.state.unknowns, &mut [Lanes::ZERO; 4])[lane];
            if let Some(row) = site.rows_of(binding.limit).max_by(|&a, &b| value(a).total_cmp(&value(b))) {
                let (shadow, places) = rows.entry(row).or_default();
                (shadow[lane], places[lane]) = (shadow_price(binding), place as u32 + 1);
            } else if matches!(binding.limit.kind, LimitKind::Import | LimitKind::Export) {
                self.supply_cause[lane] = place as u32 + 1;
            }
        }
        if !rows.is_empty() {
            [self.congestion, self.voltage] = [(); 2].map(|()| vec![Lanes::ZERO; circuit.channels()]);
            self.cause = vec![Default::default(); circuit.channels()];
        }
        let mut multipliers = vec![Lanes::ZERO; circuit.unknowns()];
        for (&row, &(shadow, places)) in &rows {
            flow.limit_multipliers(&circuit.rows[row], shadow, &mut multipliers);
            flow.add_multipliers(&multipliers);
            let of_voltage = matches!(circuit.rows[row].limit.kind, LimitKind::VoltageLow | LimitKind::VoltageHigh);
            let parts = if of_voltage { &mut self.voltage } else { &mut self.congestion };
            for (channel, (sum, causes)) in parts.iter_mut().zip(&mut self.cause).enumerate() {
                let part = circuit.price(&flow.state, &multipliers, channel);
                *sum += part;
                for (lane, cause) in causes.iter_mut().enumerate().filter(|(lane, cause)| part[*lane].abs() > cause.0) {
                    *cause = (part[lane].abs(), places[lane]);
                }
            }
        }
        rows.into_iter().map(|(row, (shadow, _))| (row, shadow)).collect()
    }

    /// Measures the supply against its limits, and each other anchor against its balance.
    fn measure_sources(&mut self, site: &Site, batch: usize, flow: &PowerFlow, anchor_prices: &[[Lanes; 2]]) {
        for t in intervals_of(site, batch) {
            let (interval, lane) = (t as u32, t % LANES);
            let tolerance = balance_tolerance_kw(self.gross_kw[lane]);
            if let Some(supply) = &site.case.supply {
                let (kw, price) = (self.supply_kw[lane], self.energy[0][lane]);
                let sides = [
                    (LimitKind::Import, &supply.import_limit, kw, price - supply.import_price.at(t).to_f64()),
                    (LimitKind::Export, &supply.export_limit, -kw, supply.export_price.at(t).to_f64() - price),
                ];
                for (kind, most, kw, price) in sides {
                    let Some(amount) = most.as_ref().map(|most| kw - most.at(t).to_f64()) else { continue };
                    let excess =
                        Excess { limit: Limit { interval, kind, ..Limit::default() }, amount, tolerance, price };
                    self.excesses.extend((amount > 0.0 || self.supply_cause[lane] != 0).then_some(excess));
                }
            }
            for (anchor, prices) in site.circuit.anchors.iter().zip(anchor_prices) {
                for (lacking, price) in
                    flow.shortage(anchor).into_iter().zip(prices).filter(|(it, _)| it[lane].abs() > tolerance)
                {
                    let kind = if lacking[lane] > 0.0 { LimitKind::Shortage } else { LimitKind::Surplus };
                    let limit =
                        Limit { interval, kind, element: anchor.bus as u32, conductor: anchor.conductor.unwrap_or(0) };
                    let price = price[lane] * lacking[lane].signum();
                    self.excesses.push(Excess { limit, amount: lacking[lane].abs(), tolerance, price });
                }
            }
        }
    }
}

fn intervals_of(site: &Site, batch: usize) -> Range<usize> {
    batch * LANES..site.intervals().min((batch + 1) * LANES)
}

/// The interval, order and kW of each firm power in a batch that is not delivered.
fn shed(site: &Site, outcome: &Outcome, batch: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    let violations = in_batch(&outcome.violations, batch, |violation| violation.limit).map(|(_, violation)| violation);
    let known = |it: &&Violation| {
        it.limit.kind == LimitKind::Undeliverable && (it.limit.element as usize) < site.case.orders.len()
    };
    violations
        .filter(known)
        .map(|it| (it.limit.interval as usize, it.limit.element as usize, it.excess_micro as f64 / 1e6))
}

/// An island's price of energy: that of the terminal's pole or phase at the reference bus, or else their mean.
fn island_price(site: &Site, anchor_prices: &[[Lanes; 2]], terminal: Terminal) -> Lanes {
    let anchors = site.circuit.anchors.iter().zip(anchor_prices);
    let poles = anchors.filter(|(anchor, _)| !anchor.neutral && anchor.bus == site.circuit.topology.buses[0]);
    let (mut sum, mut count) = (Lanes::ZERO, 0f64);
    for (anchor, prices) in poles {
        if site.terminal(anchor) == terminal {
            return prices[0];
        }
        (sum, count) = (sum + prices[0], count + 1.0);
    }
    sum / count.max(1.0)
}
