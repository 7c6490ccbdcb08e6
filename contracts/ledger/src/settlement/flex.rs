//! How much of the activated Flex the meter shows, and what that earns.

use std::collections::BTreeMap;

use gridtally_model::{Direction, MilliWatts, Price, Ratio};
use gridtally_proto::v1::{self, Quality};

use super::usage::Usage;
use crate::books::Exact;
use crate::lists::at;

/// One account's Flex at one connection in a day.
#[derive(Default)]
pub(super) struct Delivery {
    /// Energy activated and delivered, for the intervals that have any.
    intervals: BTreeMap<usize, (i64, i64)>,
    pub(super) pay: Exact,
    pub(super) penalty: Exact,
}

impl Delivery {
    /// Compares the meter with the baseline: the firm position, or the forecast where there was no order at the
    /// time of activation.
    /// An estimate proves neither delivery nor shortfall, so it earns and costs nothing.
    pub(super) fn measure(usage: &Usage<'_>, plan: &v1::PlanDay, minutes: u32) -> Self {
        let mut delivery = Self::default();
        let duties: Vec<_> = plan.flex.iter().filter(|duty| duty.account == usage.account).collect();
        let energy = |power: i64| MilliWatts(power).over(minutes).0;
        let sign = |duty: &v1::FlexDuty| Direction::from(duty.direction()).sign();
        for (t, cell) in usage.cells.iter().enumerate() {
            let active = || duties.iter().filter(|duty| at(&duty.power_mw, t) != 0);
            let Some(first) = active().next() else { continue };
            if cell.quality != Quality::Measured {
                continue;
            }
            let baseline = if at(&first.ordered, t) { cell.position_mwh } else { energy(at(&first.forecast_mw, t)) };
            for way in [-1, 1] {
                // Rebounds, and duties the other way, are expected too: they move the baseline of these.
                let is_own = |duty: &&&v1::FlexDuty| sign(duty) == way && at(&duty.power_mw, t) * way > 0;
                let expected: i64 = active().filter(|duty| !is_own(duty)).map(|it| energy(at(&it.power_mw, t))).sum();
                let mut shown = (way * (cell.metered_mwh() - baseline - expected)).max(0);
                for duty in active().filter(is_own) {
                    let (asked, price) = (way * energy(at(&duty.power_mw, t)), Price(at(&duty.price_micro, t)));
                    let given = shown.min(asked);
                    shown -= given;
                    delivery.pay.add(given, price.0);
                    delivery
                        .penalty
                        .add(asked - given, -price.times(Ratio(duty.penalty_ppb)).0 - duty.standby_price_micro);
                    let sums = delivery.intervals.entry(t).or_default();
                    *sums = (sums.0 + asked, sums.1 + given);
                }
            }
        }
        delivery
    }

    pub(super) fn activated_mwh(&self, t: usize) -> i64 {
        self.intervals.get(&t).map_or(0, |sums| sums.0)
    }

    pub(super) fn delivered_mwh(&self, t: usize) -> i64 {
        self.intervals.get(&t).map_or(0, |sums| sums.1)
    }
}
