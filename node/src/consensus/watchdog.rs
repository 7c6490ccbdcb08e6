//! Halts the node if the consensus thread itself stands still, as it would in a write that never returns.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use crate::halt::Brake;

/// Ticks are counted, not timed, so that a machine which was suspended does not seem to have hung.
const TICKS_OF_A_HANG: u32 = 300;

#[derive(Clone, Default)]
pub(super) struct Watchdog(Arc<AtomicU32>);

impl Watchdog {
    pub(super) fn feed(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    pub(super) async fn watch(self, brake: Brake, tick: Duration) {
        while self.0.fetch_add(1, Ordering::Relaxed) < TICKS_OF_A_HANG {
            tokio::time::sleep(tick).await;
        }
        brake.halt("the node has been stuck in one step for five minutes; check its disk, and start it again");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_thread_that_stands_still_halts_the_node() {
        let (watchdog, brake, tick) = (Watchdog::default(), Brake::default(), Duration::from_micros(1));
        let working = async {
            for _ in 0..2 * TICKS_OF_A_HANG {
                watchdog.feed();
                tokio::time::sleep(tick).await;
            }
            assert!(brake.check().is_ok());
        };
        tokio::join!(watchdog.clone().watch(brake.clone(), tick), working);
        assert!(brake.check().unwrap_err().reason().contains("stuck"));
    }
}
