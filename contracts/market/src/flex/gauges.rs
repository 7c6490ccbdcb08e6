//! The limits of a network as Flex sees them: how far each is passed, in kW, and how activations move that.

use gridtally_grid::newton::{LANES, Lanes, PowerFlow};
use gridtally_model::{LimitKind, Outcome};

use super::program::Line;
use crate::physics::Slice;
use crate::site::Site;

/// Something that Flex keeps at or below zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Gauge {
    /// A row of the circuit.
    Row(usize),
    /// The supply's import limit, or its export limit.
    Supply { import: bool },
    /// The active (0) or reactive (1) balance of an anchor that no supply feeds, from one side.
    Balance { anchor: usize, part: usize, shortage: bool },
    /// A DSO's request.
    Request(usize),
}

/// How far a gauge is passed in each interval of a batch.
pub(super) struct Reading {
    pub gauge: Gauge,
    pub excess_kw: Lanes,
    /// What still counts as held.
    pub tolerance_kw: Lanes,
}

/// The exact power flow of one batch under some activations.
pub(super) struct Meter<'a> {
    site: &'a Site<'a>,
    outcome: &'a Outcome,
    batch: usize,
    flow: PowerFlow<'a>,
    supply_kw: Lanes,
}

fn sign(positive: bool) -> f64 {
    if positive { 1.0 } else { -1.0 }
}

impl<'a> Meter<'a> {
    pub(super) fn new(site: &'a Site, outcome: &'a Outcome, batch: usize) -> Option<Self> {
        let (flow, slice) = Slice::flow(site, outcome, batch).ok()?;
        Some(Self { site, outcome, batch, flow, supply_kw: slice.supply_kw })
    }

    /// Every gauge of the network and its supply.
    pub(super) fn readings(&self) -> Vec<Reading> {
        let (circuit, watt) = (&self.site.circuit, Lanes::splat(1e-3));
        let rows = circuit.rows.iter().enumerate().filter(|(_, row)| super::concerns_the_dso(row.limit.kind));
        let rows = rows.map(|(at, row)| Reading {
            gauge: Gauge::Row(at),
            excess_kw: row.evaluate(&self.flow.state.unknowns, &mut [Lanes::ZERO; 4]) * row.kw_per_unit,
            tolerance_kw: Lanes::splat(row.tolerance() * row.kw_per_unit),
        });
        let mut readings: Vec<_> = rows.collect();
        let limits = self.site.case.supply.iter().flat_map(|it| [(true, &it.import_limit), (false, &it.export_limit)]);
        for (import, limit) in limits.filter_map(|(import, limit)| Some((import, limit.as_ref()?))) {
            let interval = |lane: usize| (self.batch * LANES + lane).min(self.site.intervals() - 1);
            let most_kw = Lanes(std::array::from_fn(|lane| limit.at(interval(lane)).to_f64()));
            let (excess_kw, tolerance_kw) = (self.supply_kw * sign(import) - most_kw, watt + most_kw * 1e-5);
            readings.push(Reading { gauge: Gauge::Supply { import }, excess_kw, tolerance_kw });
        }
        for (anchor, source) in circuit.anchors.iter().enumerate() {
            for (part, lacking) in self.flow.shortage(source).into_iter().enumerate().take(source.slacks.len()) {
                readings.extend([true, false].map(|shortage| Reading {
                    gauge: Gauge::Balance { anchor, part, shortage },
                    excess_kw: lacking * sign(shortage),
                    tolerance_kw: watt,
                }));
            }
        }
        readings
    }

    /// How a gauge grows with power through each channel.
    pub(super) fn slopes(&self, gauge: Gauge) -> Vec<Lanes> {
        let circuit = &self.site.circuit;
        let mut prices = vec![[Lanes::ZERO; 2]; circuit.anchors.len()];
        match gauge {
            Gauge::Row(at) => {
                let (row, mut multipliers) = (&circuit.rows[at], vec![Lanes::ZERO; circuit.unknowns()]);
                self.flow.limit_multipliers(row, Lanes::splat(row.kw_per_unit), &mut multipliers);
                return (0..circuit.channels()).map(|it| circuit.price(&self.flow.state, &multipliers, it)).collect();
            }
            Gauge::Supply { import } => {
                let fed = prices.iter_mut().zip(&circuit.anchors).filter(|(_, anchor)| anchor.slacks.is_empty());
                fed.for_each(|(price, _)| price[0] = Lanes::splat(sign(import)));
            }
            Gauge::Balance { anchor, part, shortage } => prices[anchor][part] = Lanes::splat(sign(shortage)),
            Gauge::Request(_) => {}
        }
        let mut flow = self.flow.clone();
        flow.spread_prices(&prices);
        (0..circuit.channels()).map(|channel| flow.price(channel)).collect()
    }

    /// The tangent to a gauge that reads `excess_kw` in interval `t`, under the offers' changes `change_kw`.
    pub(super) fn tangent(&self, slopes: &[Lanes], t: usize, excess_kw: f64, change_kw: &[f64]) -> Line {
        let offers = self.site.circuit.wiring.iter().skip(self.site.case.orders.len());
        let mut line = Line { excess_kw: 0.0, per_kw: offers.map(|wiring| slopes[wiring.active][t % LANES]).collect() };
        line.excess_kw = excess_kw - line.at(change_kw);
        // Pools' power that a collapse cuts off comes back as Flex makes room for it.
        if crate::pools::are_used(self.site.case) {
            let cut = self.outcome.violations.iter().filter(|it| it.limit.kind == LimitKind::Undeliverable);
            for violation in cut.filter(|violation| violation.limit.interval as usize == t) {
                let at = violation.limit.element as usize;
                let kw = (violation.excess_micro as f64 / 1e6).copysign(self.outcome.dispatch[at].power[t].to_f64());
                line.excess_kw += kw * slopes[self.site.circuit.wiring[at].active][t % LANES];
            }
        }
        line
    }
}
