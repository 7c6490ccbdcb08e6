//! The cluster of `deploy/up` under one fault after another, while a wallet trades at each of its nodes.
//!
//! ```sh
//! cargo test --workspace --test cluster -- --ignored --nocapture
//! ```
//!
//! `FAULTS=wipe,disk` picks the faults whose names hold those words.

mod docker;
mod faults;
mod invariants;
mod wallets;

use std::time::{Duration, Instant};

use self::docker::{Cluster, NODES};
use self::invariants::History;
use self::wallets::Wallets;

/// Only a cluster that is stuck takes this long, however busy the machine.
const PATIENCE: Duration = Duration::from_secs(180);

/// Asks until the answer is something.
#[track_caller]
fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(200));
    }
}

#[track_caller]
fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

#[test]
#[ignore = "needs Docker with Compose, nftables and root"]
fn the_cluster_outlasts_every_fault() {
    let words = std::env::var("FAULTS").unwrap_or_default();
    let picked: Vec<_> =
        faults::ALL.iter().filter(|(name, _)| words.split(',').any(|word| name.contains(word))).collect();
    assert!(!picked.is_empty(), "no fault's name holds {words:?}");

    let started = Instant::now();
    let cluster = Cluster::up();
    let (wallets, mut history) = (Wallets::start(&cluster), History::default());
    wallets.trade_at(&NODES);
    println!("{:>4.0} s  the cluster trades", started.elapsed().as_secs_f32());
    for (name, fault) in picked {
        println!("{:>4.0} s  {name}", started.elapsed().as_secs_f32());
        fault(&cluster, &wallets);
        wallets.trade_at(&NODES);
        let (healed, summary) = (started.elapsed(), history.check(&cluster, &wallets));
        println!("{:>4.0} s    trading again; {summary}", healed.as_secs_f32());
    }
}
