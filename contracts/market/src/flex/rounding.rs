//! From the program's floats to whole milliwatts that keep an offer's bounds exactly.

use gridtally_model::{FlexOffer, MilliWatts};

use super::program::weights;

/// An interior-point solver leaves traces in variables that belong at zero. Less than this is no activation.
const TRACE_KW: f64 = 5e-5;

/// An offer's change in consumption by interval, from the planned power in its own direction. Powers only shrink.
pub(super) fn schedule(offer: &FlexOffer, along_kw: impl Iterator<Item = f64>, minutes: u32) -> Vec<MilliWatts> {
    let (lent, repaid) = weights(offer);
    // Energy is counted in milliwatts held for one interval.
    let most_owed = offer.energy.0 as f64 * 60.0 / f64::from(minutes);
    let (mut along, mut owed) = (Vec::new(), 0.0);
    for (t, kw) in along_kw.enumerate() {
        let wanted = (kw * 1e6).round();
        let power = match &offer.rebound {
            _ if kw >= TRACE_KW => {
                wanted.min(((most_owed - owed) / lent).floor()).min(offer.max.at(t).0 as f64).max(0.0)
            }
            Some(rebound) if kw < 0.0 => {
                -(-wanted).min((owed / repaid).floor()).min(rebound.max.at(t).0 as f64).max(0.0)
            }
            _ => 0.0,
        };
        owed += power * if power > 0.0 { lent } else { repaid };
        along.push(power);
    }
    if offer.rebound.is_some() {
        // What no rebound repays comes off the last activations.
        for power in along.iter_mut().rev().filter(|power| **power > 0.0) {
            let cut = (owed / lent).floor().clamp(0.0, *power);
            *power -= cut;
            owed -= cut * lent;
        }
    }
    along.into_iter().map(|power| MilliWatts(power as i64 * offer.direction.sign())).collect()
}

#[cfg(test)]
mod tests {
    use gridtally_model::{MilliWattHours, Ratio, Rebound, Series};

    use super::*;

    #[test]
    fn an_overrun_is_cut_and_the_store_ends_where_it_began() {
        let max = Series::constant(MilliWatts(10_000_000));
        let rebound = Some(Rebound { max: max.clone(), efficiency: Ratio(500_000_000) });
        let offer = FlexOffer { max, energy: MilliWattHours(3_000_000), rebound, ..FlexOffer::default() };
        let rounded = schedule(&offer, [-1.0, 2.0, 1e-7, 2.0, -5.0].into_iter(), 60);
        assert_eq!(rounded, [0, -2_000_000, 0, -500_000, 5_000_000].map(MilliWatts));
    }
}
