//! What each part of the problem reports about a point or a step. Parts are always merged in the same order.

/// How far a point is from an optimum.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Errors {
    /// The worst imbalance, in kW.
    pub(super) primal: f64,
    /// The worst mismatch of prices, as a share of the prices there.
    pub(super) dual: f64,
    /// The sum of slack times multiplier over all bounds, and of their weights.
    pub(super) gap: f64,
    pub(super) weight: f64,
    /// At most 1 once every bound is clearly either reached or without a price.
    pub(super) doubt: f64,
}

impl Errors {
    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            primal: self.primal.max(other.primal),
            dual: self.dual.max(other.dual),
            gap: self.gap + other.gap,
            weight: self.weight + other.weight,
            doubt: self.doubt.max(other.doubt),
        }
    }
}

/// How far a step may go, and what it does to the gap.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reach {
    /// The greatest share of a slack, and of a multiplier, that the whole step uses up.
    pub(super) usage: [f64; 2],
    /// The gap's change with the primal length, the dual length, and their product.
    pub(super) gap: [f64; 3],
}

impl Reach {
    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            usage: [0, 1].map(|k| self.usage[k].max(other.usage[k])),
            gap: [0, 1, 2].map(|k| self.gap[k] + other.gap[k]),
        }
    }

    /// The primal and dual lengths that use up at most `share` of anything.
    pub(super) fn lengths(&self, share: f64) -> [f64; 2] {
        self.usage.map(|usage| if usage > share { share / usage } else { 1.0 })
    }

    pub(super) fn gap_change(&self, [primal, dual]: [f64; 2]) -> f64 {
        primal * self.gap[0] + dual * self.gap[1] + primal * dual * self.gap[2]
    }
}

/// What a step aims at: each bound's gap at `gap` times its weight, less `correction` times the product of the last
/// step's changes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Aim {
    pub(super) gap: f64,
    pub(super) correction: f64,
}

/// The lesser, as quickly as [`greater`].
#[inline(always)]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// The greater, without the care for NaN that makes [`f64::max`] slow.
#[inline(always)]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}
