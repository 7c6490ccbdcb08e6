//! What follows from an outcome's dispatch, references and shadow prices by the exact power flow, with no solver.

mod slice;

use std::ops::Range;

use gridtally_grid::newton::{LANES, Lanes};
use gridtally_model::{Binding, Limit, OrderKind, Outcome, Price, PriceParts, Terminal, Violation, limits};

use crate::check::Fault;
use crate::site::Site;
use crate::storage::Storage;
use crate::{micro, unless_zero};

/// The greatest power of ten on a shadow price.
pub(crate) const MOST_EXPONENT: u32 = 20;
/// A price this many times the case's top price comes from a penalty, not from anyone's bid.
pub(crate) const SCARCITY: f64 = 10.0;

pub(crate) fn shadow_price(binding: &Binding) -> f64 {
    (0..binding.exponent.min(MOST_EXPONENT)).fold(binding.shadow_price_nano as f64 / 1e9, |price, _| price * 10.0)
}

/// How far one limit is passed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Excess {
    pub(crate) limit: Limit,
    pub(crate) amount: f64,
    pub(crate) tolerance: f64,
    /// What easing it by a kW would be worth.
    pub(crate) price: f64,
}

/// One batch of intervals. Prices are by channel, before any cap.
#[derive(Clone, Debug, Default)]
pub(crate) struct Slice {
    pub(crate) supply_kw: Lanes,
    pub(crate) losses_kw: Lanes,
    /// The sum of the sizes of all powers.
    pub(crate) gross_kw: Lanes,
    /// For each anchor, what raising its voltage would cost.
    pub(crate) voltage_costs: Vec<Lanes>,
    /// The limits that break or bind.
    pub(crate) excesses: Vec<Excess>,
    price: Vec<Lanes>,
    congestion: Vec<Lanes>,
    voltage: Vec<Lanes>,
    /// The size of the greatest part that one limit adds, and 1 + that limit's place in the outcome.
    cause: Vec<[(f64, u32); LANES]>,
    greatest_price: Lanes,
    /// How far rounding the dispatch can move a price.
    price_noise: Lanes,
    /// The price of energy for each terminal.
    energy: [Lanes; 7],
    /// The supply's limit that binds, likewise.
    supply_cause: [u32; LANES],
    capped: [bool; LANES],
}

/// An outcome's power flows and prices over some intervals.
pub(crate) struct Physics<'a> {
    pub(crate) site: &'a Site<'a>,
    intervals: Range<usize>,
    slices: Vec<Slice>,
}

impl<'a> Physics<'a> {
    /// For an outcome whose lists fit the case.
    pub(crate) fn new(site: &'a Site<'a>, outcome: &Outcome) -> Result<Self, Fault> {
        let mut batches: Vec<_> = (0..site.batches()).collect();
        let slices = site.threads().map(&mut batches, |&mut batch| {
            let (mut flow, mut slice) = Slice::flow(site, outcome, batch)?;
            slice.add_prices(site, outcome, batch, &mut flow);
            Ok(slice)
        });
        Ok(Self::of(site, 0..site.intervals(), slices.into_iter().collect::<Result<_, Fault>>()?))
    }

    /// From the slices that cover `intervals`.
    pub(crate) fn of(site: &'a Site<'a>, intervals: Range<usize>, slices: Vec<Slice>) -> Self {
        Self { site, intervals, slices }
    }

    pub(crate) fn slice(&self, t: usize) -> &Slice {
        &self.slices[t / LANES - self.intervals.start / LANES]
    }

    pub(crate) fn supply_kw(&self, t: usize) -> f64 {
        self.slice(t).supply_kw[t % LANES]
    }

    pub(crate) fn losses_kw(&self, t: usize) -> f64 {
        self.slice(t).losses_kw[t % LANES]
    }

    /// How far rounding may leave a balance open.
    pub(crate) fn power_tolerance_kw(&self, t: usize) -> f64 {
        balance_tolerance_kw(self.slice(t).gross_kw[t % LANES])
    }

    /// A channel's price before any cap.
    pub(crate) fn raw_price(&self, channel: usize, t: usize) -> f64 {
        self.slice(t).price[channel][t % LANES]
    }

    /// The size of the interval's most extreme price before any cap.
    pub(crate) fn greatest_price(&self, t: usize) -> f64 {
        self.slice(t).greatest_price[t % LANES]
    }

    /// How far from `price` another may be and still count as the same.
    pub(crate) fn price_tolerance(&self, t: usize, price: f64) -> f64 {
        5e-6 + 2e-5 * (self.site.scales.price + price.abs()) + self.slice(t).price_noise[t % LANES]
    }

    /// Where a limit breaks, or holds only by a hair, no price goes beyond what someone in the auction named.
    fn capped(&self, t: usize, price: f64) -> Price {
        let cap = if self.slice(t).capped[t % LANES] { micro(self.site.scales.top_price) } else { i64::MAX };
        let cap = cap.min(limits::CLEARED_PRICE.0);
        Price(micro(price).clamp(-cap, cap))
    }

    pub(crate) fn energy_price(&self, t: usize) -> Price {
        self.capped(t, self.slice(t).energy[Terminal::All as usize][t % LANES])
    }

    pub(crate) fn price(&self, channel: usize, t: usize) -> Price {
        self.capped(t, self.raw_price(channel, t))
    }

    pub(crate) fn prices(&self, channel: usize) -> Vec<Price> {
        self.intervals.clone().map(|t| self.price(channel, t)).collect()
    }

    /// A channel's prices and their parts. What a cap takes off comes out of the limit that called for it.
    pub(crate) fn quote(&self, channel: usize, terminal: Terminal) -> (Vec<Price>, PriceParts) {
        let prices = self.prices(channel);
        let zeros = || vec![Price::ZERO; prices.len()];
        let (mut losses, mut congestion, mut voltage, mut cause) = (zeros(), zeros(), zeros(), vec![0; prices.len()]);
        for (k, (t, &price)) in self.intervals.clone().zip(&prices).enumerate() {
            let (slice, lane) = (self.slice(t), t % LANES);
            let at_source = slice.energy[terminal as usize][lane];
            let (energy, rent) = match &self.site.case.supply {
                Some(supply) if slice.supply_cause[lane] != 0 => {
                    let energy =
                        at_source.clamp(supply.export_price.at(t).to_f64(), supply.import_price.at(t).to_f64());
                    (energy, at_source - energy)
                }
                _ => (at_source, 0.0),
            };
            let rest = price - self.capped(t, energy);
            if slice.cause.is_empty() && rent == 0.0 {
                losses[k] = rest;
                continue;
            }
            let part = |parts: &[Lanes]| parts.get(channel).map_or(0.0, |part| part[lane]);
            let (by_lines, by_voltage) = (part(&slice.congestion) + rent, part(&slice.voltage));
            let (greatest, behind) = slice.cause.get(channel).map_or((0.0, 0), |cause| cause[lane]);
            let (greatest, behind) =
                if rent.abs() > greatest { (rent.abs(), slice.supply_cause[lane]) } else { (greatest, behind) };
            cause[k] = if micro(greatest) > 0 { behind } else { 0 };
            if slice.capped[lane] && by_lines.abs().max(by_voltage.abs()) > self.site.scales.top_price {
                *if by_voltage.abs() > by_lines.abs() { &mut voltage[k] } else { &mut congestion[k] } = rest;
            } else {
                (congestion[k], voltage[k]) = (Price(micro(by_lines)), Price(micro(by_voltage)));
                losses[k] = rest - congestion[k] - voltage[k];
            }
        }
        let [losses, congestion, voltage] = [losses, congestion, voltage].map(unless_zero);
        (prices, PriceParts { losses, congestion, voltage, cause: unless_zero(cause) })
    }

    pub(crate) fn excesses(&self) -> impl Iterator<Item = &Excess> {
        self.slices.iter().flat_map(|slice| &slice.excesses)
    }

    /// Every limit that breaks, in order.
    pub(crate) fn violations(&self, outcome: &Outcome) -> Vec<Violation> {
        let broken = self.excesses().filter(|excess| excess.amount > excess.tolerance);
        let mut violations: Vec<_> =
            broken.map(|it| Violation { limit: it.limit, excess_micro: micro(it.amount) }).collect();
        for (at, (order, dispatch)) in self.site.case.orders.iter().zip(&outcome.dispatch).enumerate() {
            if let OrderKind::Battery(battery) = &order.kind {
                violations.extend(Storage::new(self.site.case, battery).violations(at, &dispatch.power));
            }
        }
        violations.sort_by_key(|violation| (violation.limit, -violation.excess_micro));
        violations.dedup_by_key(|violation| violation.limit);
        violations
    }
}

fn balance_tolerance_kw(gross_kw: f64) -> f64 {
    1e-3 + 1e-5 * gross_kw
}
