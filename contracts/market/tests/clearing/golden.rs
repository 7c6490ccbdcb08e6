//! The bytes of clearing version 1, which every build on every machine must reproduce.
//!
//! Validators vote only for their own bytes. So if a hash changes after a release, `VERSION` must rise with it.
//! tests/determinism.sh runs this in other builds and on aarch64.

use gridtally_market::{VERSION, clear};
use gridtally_model::{Case, Design, Direction, FlexOffer, MilliWattHours, Price, Ratio, Rebound, Status};
use sha2::{Digest, Sha256};

use crate::build::{changed, kw};
use crate::random::{self, KINDS, Shape};

const GOLDEN: [&str; 9] = [
    "3ef2d3be2f88d926",
    "1a54803351182cb7",
    "53ee4b629a0194e9",
    "bb77b1eeff102802",
    "4ff7410bec33a2e7",
    "df13fbd85b70f858",
    "63c1aa604ee20ceb",
    "c225d7fa55e6e926",
    "3df135150cdc75ed",
];

fn hash(cases: impl IntoIterator<Item = Case>) -> String {
    let (mut hasher, mut cleared) = (Sha256::new(), false);
    for outcome in cases.into_iter().map(|case| clear(&case)) {
        cleared |= outcome.status != Status::GaveUp;
        hasher.update(format!("{outcome:?}"));
    }
    assert!(cleared);
    format!("{:x}", hasher.finalize())[..16].to_owned()
}

/// Small cases under another design, in two pools, with Flex on offer beside each order.
fn under(design: Design) -> impl Iterator<Item = Case> {
    (0..10).zip(KINDS.into_iter().cycle()).map(move |(seed, kind)| {
        changed(&random::shaped(seed, Shape { kind, buses: 8, orders: 10, intervals: 4, tame: true }), |spec| {
            let offers = spec.orders.iter().zip([Direction::Up, Direction::Down].into_iter().cycle()).zip(1..);
            let offers = offers.map(|((order, direction), rank)| FlexOffer {
                id: order.id.clone(),
                location: order.location.clone(),
                direction,
                max: kw(&[8.0]),
                energy: MilliWattHours(20_000_000),
                price: Price(10_000 * rank),
                ..FlexOffer::default()
            });
            (spec.design, spec.flex_offers) = (design, offers.collect());
            spec.orders.iter_mut().step_by(3).for_each(|order| order.pool = "east".into());
            for offer in spec.flex_offers.iter_mut().step_by(3) {
                offer.rebound = Some(Rebound { max: kw(&[4.0]), efficiency: Ratio(900_000_000) });
            }
        })
    })
}

/// A day on each kind of network that is large enough to be shared between threads; then many small hard cases; then
/// the other designs.
fn hashes() -> Vec<String> {
    let day = |kind| hash([random::shaped(1, Shape { kind, buses: 60, orders: 110, intervals: 96, tame: true })]);
    let others = [Design::Peer, Design::Community, Design::Flex].map(|design| hash(under(design)));
    KINDS.into_iter().map(day).chain([hash((0..200).map(random::case))]).chain(others).collect()
}

#[test]
fn the_golden_cases_activate_flex_and_so_watch_clarabel() {
    assert!(under(Design::Flex).any(|case| !clear(&case).activations.is_empty()));
}

#[test]
fn golden_hashes_hold_on_one_thread_and_on_two() {
    assert_eq!(VERSION, 1);
    for threads in [1, 2] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert_eq!(pool.install(hashes), GOLDEN, "on {threads} threads");
    }
}
