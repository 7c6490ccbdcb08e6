//! Sharing one interval's surplus among those in the same pool who used more than their position.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use gridtally_proto::v1::SharingKey;

use super::usage::Usage;

/// Sets every cell's shared energy. In each interval and pool it sums to zero.
pub(super) fn share(usages: &mut [Usage<'_>], key: SharingKey, intervals: usize) {
    if key == SharingKey::None {
        return;
    }
    for t in 0..intervals {
        let mut pools = BTreeMap::<&str, (Vec<usize>, Vec<i64>, Vec<i64>)>::new();
        for (at, usage) in usages.iter().enumerate() {
            let Some(holding) = usage.cells[t].holding else { continue };
            let (members, deviations, weights) = pools.entry(&holding.pool).or_default();
            members.push(at);
            deviations.push(usage.cells[t].deviation_mwh());
            weights.push(holding.share.into());
        }
        for (members, deviations, weights) in pools.into_values() {
            let shared = allocate(&deviations, (key == SharingKey::Static).then_some(&weights));
            members.into_iter().zip(shared).for_each(|(at, energy)| usages[at].cells[t].shared_mwh = energy);
        }
    }
}

/// What each receives, or gives if negative. With `weights` the key is static; all zero means equal shares.
fn allocate(deviations: &[i64], weights: Option<&[i64]>) -> Vec<i64> {
    let needs: Vec<i64> = deviations.iter().map(|deviation| (*deviation).max(0)).collect();
    let spare: Vec<i64> = deviations.iter().map(|deviation| (-deviation).max(0)).collect();
    let surplus: i64 = spare.iter().sum();
    let received = match weights {
        None => apportion(surplus.min(needs.iter().sum()), &needs),
        Some(weights) => {
            let equal = weights.iter().all(|&weight| weight == 0).then(|| vec![1; weights.len()]);
            let entitled = apportion(surplus, equal.as_deref().unwrap_or(weights));
            entitled.into_iter().zip(needs).map(|(entitled, need)| entitled.min(need)).collect()
        }
    };
    let given = apportion(received.iter().sum(), &spare);
    received.into_iter().zip(given).map(|(received, given)| received - given).collect()
}

/// Splits `total` in proportion to `weights`. The largest remainders, and among equals the first, get the odd units.
fn apportion(total: i64, weights: &[i64]) -> Vec<i64> {
    let whole: i128 = weights.iter().map(|&weight| i128::from(weight)).sum();
    if total == 0 || whole == i128::from(total) {
        return weights.iter().map(|&weight| if total == 0 { 0 } else { weight }).collect();
    }
    let (mut parts, mut remainders) = (Vec::with_capacity(weights.len()), Vec::with_capacity(weights.len()));
    for (at, &weight) in weights.iter().enumerate() {
        let exact = i128::from(total) * i128::from(weight);
        let part = exact / whole;
        parts.push(part as i64);
        remainders.push((Reverse(exact - part * whole), at));
    }
    let odd = (total - parts.iter().sum::<i64>()) as usize;
    if odd > 0 {
        remainders.select_nth_unstable(odd - 1);
        remainders[..odd].iter().for_each(|&(_, at)| parts[at] += 1);
    }
    parts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_proportional_key_follows_use() {
        assert_eq!(allocate(&[300, 100, -200], None), [150, 50, -200]);
        assert_eq!(allocate(&[100, -300, -100], None), [100, -75, -25]);
        assert_eq!(allocate(&[5, 5, 5, -10], None), [4, 3, 3, -10]);
    }

    #[test]
    fn a_static_share_that_is_not_used_is_not_passed_on() {
        assert_eq!(allocate(&[900, 100, -1_000], Some(&[1, 1, 0])), [500, 100, -600]);
        assert_eq!(allocate(&[900, 900, -900], Some(&[0, 0, 0])), [300, 300, -600]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn sharing_conserves_energy_and_never_exceeds_a_deviation(
            members in prop::collection::vec((-1_000_000i64..1_000_000, 0i64..5), 1..12),
            is_static: bool,
        ) {
            let (deviations, weights): (Vec<_>, Vec<_>) = members.into_iter().unzip();
            let shared = allocate(&deviations, is_static.then_some(&weights));
            prop_assert_eq!(shared.iter().sum::<i64>(), 0);
            for (shared, deviation) in shared.into_iter().zip(deviations) {
                prop_assert!((deviation.min(0)..=deviation.max(0)).contains(&shared));
            }
        }
    }
}
