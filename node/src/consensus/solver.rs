//! Clears the pending auction off the consensus thread, and holds the result against the one that was decided.

use std::sync::Arc;
use std::time::Instant;

use gridtally_model::Case;
use tokio::sync::oneshot;
use tracing::info;

use crate::chain::solve;
use crate::halt::Halt;
use crate::shared::Shared;

#[derive(Default)]
pub(super) struct Solver {
    running: Option<Running>,
    /// The encoded outcome that the block at this height must carry.
    solved: Option<(u64, Vec<u8>)>,
    /// A height whose auction needs another clearing version.
    skipped: u64,
}

struct Running {
    height: u64,
    result: oneshot::Receiver<Vec<u8>>,
    /// What the others decided while this node was still at it.
    decided: Option<Vec<u8>>,
}

impl Solver {
    pub(super) fn outcome_for(&self, height: u64) -> Option<&[u8]> {
        self.solved.as_ref().filter(|(solved, _)| *solved == height).map(|(_, outcome)| outcome.as_slice())
    }

    pub(super) fn wants(&self, height: u64) -> bool {
        self.running.is_none() && self.outcome_for(height).is_none() && !self.has_skipped(height)
    }

    pub(super) fn has_skipped(&self, height: u64) -> bool {
        self.skipped == height
    }

    pub(super) fn skip(&mut self, height: u64) {
        self.skipped = height;
    }

    /// The thread is not joined, so that a long solve never holds up a node that is told to stop.
    pub(super) fn start(&mut self, shared: &Arc<Shared>, height: u64, auction: u64, case: Case) -> Result<(), Halt> {
        let (sender, result) = oneshot::channel();
        let metrics = shared.metrics.clone();
        let solving = std::thread::Builder::new().name("solver".into()).stack_size(16 << 20).spawn(move || {
            let started = Instant::now();
            let outcome = solve(&case);
            metrics.auctions.add(1);
            metrics.solve_micros.add(started.elapsed().as_micros() as u64);
            info!(auction, orders = case.orders.len(), ms = started.elapsed().as_millis(), "cleared an auction");
            let _ = sender.send(outcome);
        });
        solving.map_err(|error| shared.brake.halt(format!("cannot start the solver: {error}")))?;
        self.running = Some(Running { height, result, decided: None });
        Ok(())
    }

    /// Resolves when a solve ends. It may be cancelled and called again.
    pub(super) async fn finished(&mut self, shared: &Shared) -> Result<(), Halt> {
        let Some(running) = &mut self.running else { return std::future::pending().await };
        let outcome = (&mut running.result).await;
        let (height, decided) = (running.height, running.decided.take());
        self.running = None;
        let crashed = |_| shared.brake.halt(format!("the solver crashed on the auction for block {height}"));
        self.solved = Some((height, outcome.map_err(crashed)?));
        decided.map_or(Ok(()), |decided| self.compare(shared, height, &decided))
    }

    /// Halts if this node's outcome for the height is not the decided one: now, or when its solve ends.
    pub(super) fn compare(&mut self, shared: &Shared, height: u64, decided: &[u8]) -> Result<(), Halt> {
        if let Some(running) = self.running.as_mut().filter(|running| running.height == height) {
            running.decided = Some(decided.to_vec());
        }
        match self.solved.take_if(|(solved, _)| *solved <= height) {
            Some((solved, own)) if solved == height && own != decided => Err(shared.brake.halt(format!(
                "the auction outcome that the validators certified in block {height} differs from this node's own; \
                 compare releases with them, and run `gridtally audit --resolve` on an export"
            ))),
            _ => Ok(()),
        }
    }
}
