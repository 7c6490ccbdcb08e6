//! What the solver is asked, and what it answers.
//!
//! Costs are per hour, so every multiplier is a price per kWh whatever the length of an interval.

use gridtally_grid::newton::Lanes;

use crate::scales::Scales;

/// A bounded quantity in one interval.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Variable {
    pub(crate) interval: usize,
    /// The channel that it draws through, and 1 if it consumes or −1 if it produces.
    pub(crate) draws: Option<(usize, f64)>,
    pub(crate) low: f64,
    pub(crate) high: f64,
    /// It costs `cost · x + slope · x² / 2`.
    pub(crate) cost: f64,
    pub(crate) slope: f64,
    /// Its coefficients in up to two ties; one that draws power is in one at most.
    pub(crate) ties: [Option<(usize, f64)>; 2],
    /// A first guess.
    pub(crate) start: Option<f64>,
}

impl Variable {
    /// Its size for the barrier, which weighs by size so that tied orders are filled in proportion. An order that is
    /// in effect unlimited counts as merely large.
    pub(crate) fn weight(&self, scales: Scales) -> f64 {
        (self.high - self.low).min(30.0 * scales.power_kw)
    }

    /// Its own first guess, or else the middle of its range, kept to a plausible size.
    pub(crate) fn guess(&self, scales: Scales) -> f64 {
        let (idle, reach) = (0f64.clamp(self.low, self.high), self.weight(scales) / 2.0);
        self.start.unwrap_or(((self.low + self.high) / 2.0).clamp(idle - reach, idle + reach))
    }
}

/// An equation across intervals: a car's energy, or one step of a battery's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tie {
    pub(crate) total: f64,
    /// A first guess at its multiplier.
    pub(crate) start: f64,
}

/// The least cost of the variables, under their ties and a circuit's equations and limits.
#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(crate) scales: Scales,
    /// A first guess at each interval's price.
    pub(crate) start_price: Vec<f64>,
    /// The power that is drawn in any case, for each batch of intervals and each channel.
    pub(crate) fixed: Vec<Vec<Lanes>>,
    pub(crate) variables: Vec<Variable>,
    pub(crate) ties: Vec<Tie>,
    /// What breaking a limit costs for each kW.
    pub(crate) penalty: f64,
}

/// How to step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// Mehrotra's predictor and corrector, without the limits that are out of reach. Otherwise short steps near the
    /// central path.
    pub(crate) bold: bool,
    /// Start with a barrier as high as the penalties. That is slower, unless limits have to break.
    pub(crate) high_start: bool,
    /// Hold each step back in proportion to the errors, which ends a cycle.
    pub(crate) damped: bool,
}

impl Pace {
    /// In the order in which to try them.
    pub(crate) const EACH: [Self; 5] = [
        Self { bold: true, high_start: false, damped: false },
        Self { bold: true, high_start: true, damped: false },
        Self { bold: false, high_start: true, damped: false },
        Self { bold: false, high_start: false, damped: false },
        Self { bold: false, high_start: true, damped: true },
    ];
}

/// A local optimum.
#[derive(Clone, Debug, Default)]
pub(crate) struct Solution {
    /// Each variable's value; exactly a bound where that holds it.
    pub(crate) values: Vec<f64>,
    /// The same before that, which keeps the ties exactly.
    pub(crate) unsettled: Vec<f64>,
    /// Each tie's multiplier.
    pub(crate) ties: Vec<f64>,
    /// For each variable, the price of its channel.
    pub(crate) prices: Vec<f64>,
    /// For each interval and anchor, its voltage and its active and reactive price.
    pub(crate) anchors: Vec<Vec<[f64; 3]>>,
    /// For each interval, the price at the supply if there is one.
    pub(crate) supply_prices: Vec<f64>,
    /// What the network's broken limits cost.
    pub(crate) penalties: f64,
    /// The interval, row and shadow price of each limit that binds.
    pub(crate) binding: Vec<(usize, usize, f64)>,
}
