//! Agreement on blocks. This is the only module that knows of Malachite, and the only one that commits.
//!
//! One thread runs the [`Driver`]. It starts the engine on a height only when there is something to decide and the
//! pending auction is solved, so an idle ledger makes no blocks and no solve sits inside a timeout. A node that is
//! behind, or is no validator, fetches decided blocks from its peers and signs nothing.

mod catch_up;
mod engine;
#[cfg(test)]
pub(crate) mod faults;
mod proposals;
mod recovery;
mod rounds;
mod solver;
mod types;
mod watchdog;
mod wire;
mod witness;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ed25519_dalek::SigningKey;
use gridtally_proto::v1::{self as pb, peer_message::Kind};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};

use self::catch_up::CatchUp;
use self::engine::Engine;
use self::proposals::BlockSize;
pub(crate) use self::recovery::LOG_FILE;
use self::recovery::Recovery;
use self::rounds::{Deciding, Early};
use self::solver::Solver;
use self::watchdog::Watchdog;
use self::wire::{Keys, Undecided};
use self::witness::Witness;
use crate::chain::{Executed, OpenBlock, Tip};
use crate::clock;
use crate::halt::Halt;
use crate::key::NodeId;
use crate::peers::PeerEvent;
use crate::shared::{Progress, Shared};

const TICK: Duration = Duration::from_secs(1);
/// A working engine repeats its votes every few seconds, and waits a minute at most for a proposal.
const SILENT_TICKS_OF_A_HUNG_ENGINE: u32 = 120;
/// After so many ticks on one height, the node reports that it has no quorum.
const TICKS_OF_A_STALL: u32 = 15;
const TICKS_BETWEEN_RESENDS: u32 = 5;
/// Longer than the longest pause between a follower's attempts to dial.
const WAIT_FOR_FOLLOWERS: Duration = Duration::from_secs(5);

struct Driver {
    shared: Arc<Shared>,
    keys: Keys,
    engine: Engine,
    recovery: Recovery,
    undecided: Undecided,
    tip: Arc<Tip>,
    /// The height after the tip, once the engine has been started on it.
    deciding: Option<Deciding>,
    /// Each peer's messages for heights that have not been started.
    early: BTreeMap<NodeId, VecDeque<Early>>,
    solver: Solver,
    block_size: BlockSize,
    catch_up: CatchUp,
    witness: Witness,
    watchdog: Watchdog,
    ticks_since_commit: u32,
    started: Instant,
}

/// Starts the driver's thread. The receiver resolves when it has stopped and saved its state.
pub(crate) async fn spawn(
    shared: Arc<Shared>,
    key: SigningKey,
    log_path: &Path,
    mut events: mpsc::Receiver<PeerEvent>,
) -> anyhow::Result<oneshot::Receiver<()>> {
    let (keys, undecided) = (Keys { ledger_id: shared.ledger_id, own: key }, Undecided::default());
    let recovery = Recovery::inspect(log_path, shared.store.tip().height).await?;
    let engine = Engine::start(keys.clone(), log_path, undecided.clone()).await?;
    let mut driver = Driver {
        tip: shared.store.tip(),
        shared: shared.clone(),
        keys,
        engine,
        recovery,
        undecided,
        deciding: None,
        early: BTreeMap::new(),
        solver: Solver::default(),
        block_size: BlockSize::new(),
        catch_up: CatchUp::default(),
        witness: Witness::default(),
        watchdog: Watchdog::default(),
        ticks_since_commit: 0,
        started: Instant::now(),
    };
    shared.spawn(driver.watchdog.clone().watch(shared.brake.clone(), TICK));
    let (done, stopped) = oneshot::channel();
    let (runtime, span) = (tokio::runtime::Handle::current(), tracing::Span::current());
    std::thread::Builder::new().name("consensus".into()).spawn(move || {
        // An error has already halted the node and been logged.
        let work = || runtime.block_on(driver.work(&mut events)).and_then(|()| shared.store.checkpoint());
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| span.in_scope(work))).is_err() {
            shared.brake.damaged("the node broke one of its own invariants; the message above says which");
        }
        let engine = driver.engine;
        runtime.spawn(async move {
            engine.stop().await;
            let _ = done.send(());
        });
    })?;
    Ok(stopped)
}

impl Driver {
    async fn work(&mut self, events: &mut mpsc::Receiver<PeerEvent>) -> Result<(), Halt> {
        let shared = self.shared.clone();
        let mut next_tick = Instant::now() + TICK;
        loop {
            self.watchdog.feed();
            if Instant::now() >= next_tick {
                next_tick = Instant::now() + TICK;
                self.tick()?;
            }
            self.advance()?;
            let wake_at = self.wake_at().map_or(next_tick, |at| at.min(next_tick));
            tokio::select! {
                biased;
                () = shared.brake.stopping.cancelled() => return shared.brake.check(),
                Some(output) = self.engine.outputs.recv() => self.on_engine(output)?,
                solved = self.solver.finished(&shared) => solved?,
                Some(event) = events.recv() => self.on_peer(event)?,
                () = shared.mempool.filled.notified() => {}
                () = sleep_until(wake_at) => {}
            }
        }
    }

    fn wake_at(&self) -> Option<Instant> {
        let now = Instant::now();
        let until_work = u64::try_from(self.tip.agenda.next_work_ms.saturating_sub(clock::now_ms())).ok();
        let until_work = until_work.filter(|_| self.tip.agenda.simulated_ms.is_none());
        let work = until_work.map(|ms| now + Duration::from_millis(ms + 1).min(TICK));
        [work, self.catch_up.wake_at(now), self.deciding.as_ref().and_then(Deciding::wake_at)]
            .into_iter()
            .flatten()
            .min()
    }

    /// Does whatever has become possible.
    fn advance(&mut self) -> Result<(), Halt> {
        let next = self.tip.height + 1;
        let is_validator = self.tip.validators.contains(&self.shared.id);
        if let Some(peer) = self.catch_up.next_request(self.tip.height, self.deciding.is_some(), Instant::now()) {
            self.shared.peers.send(&peer, Kind::WantBlocksFrom(next));
        }
        if self.tip.agenda.auction_pending && self.solver.wants(next) && !self.catch_up.is_behind(&self.tip, 2) {
            self.start_solving(next, is_validator)?;
        }
        let up_to_date = self.reaches_quorum() && !self.awaits_followers() && !self.catch_up.is_behind(&self.tip, 1);
        self.recovery.observe(self.tip.height, up_to_date, self.is_alone());
        // A validator that lost its data must not sign old heights again, so it first hears how far the others are.
        if is_validator
            && up_to_date
            && self.recovery.objection(next).is_none()
            && self.deciding.is_none()
            && self.should_start()
        {
            self.start_height()?;
        }
        self.propose_if_asked()?;
        self.report();
        Ok(())
    }

    fn start_solving(&mut self, height: u64, is_validator: bool) -> Result<(), Halt> {
        let Some((auction, case)) = self.shared.store.view(|view| view.pending_auction())? else { return Ok(()) };
        #[cfg(test)]
        let case = self.tamper_with_case(case);
        let own = gridtally_market::VERSION;
        if auction.version == own {
            self.solver.start(&self.shared, height, auction.number, case)
        } else if is_validator && auction.version > own {
            Err(self.shared.brake.halt(format!(
                "auction {} must be cleared with version {}, but this release has version {own}; install the release \
                 that the governors agreed on",
                auction.number, auction.version
            )))
        } else {
            // Upgraded ahead of the others, or only following: it takes this block from them.
            self.solver.skip(height);
            Ok(())
        }
    }

    fn has_work(&self) -> bool {
        self.tip.is_work_due(clock::now_ms()) || self.shared.mempool.has_ready()
    }

    fn is_alone(&self) -> bool {
        self.tip.validators.ids() == [self.shared.id]
    }

    /// A lone validator needs nobody's vote, but if it has lost its data, its followers hold the ledger.
    fn awaits_followers(&self) -> bool {
        let unheard = self.catch_up.peers.is_empty() && !self.shared.config.peers.is_empty();
        self.is_alone() && self.recovery.is_blank() && unheard && self.started.elapsed() < WAIT_FOR_FOLLOWERS
    }

    /// Whether enough validators are in reach to decide anything.
    fn reaches_quorum(&self) -> bool {
        let own = usize::from(self.tip.validators.contains(&self.shared.id));
        self.tip.validators.is_quorum(self.catch_up.count(&self.tip, |_| true) + own)
    }

    fn should_start(&self) -> bool {
        let next = self.tip.height + 1;
        let solved = !self.tip.agenda.auction_pending || self.solver.outcome_for(next).is_some();
        let others = self.catch_up.count(&self.tip, |status| status.deciding && status.height == self.tip.height);
        let wanted = self.has_work()
            || self.recovery.was_deciding(next)
            || self.tip.validators.includes_honest(others)
            || self.early.iter().any(|(peer, queue)| queue.iter().any(|early| early.opens(peer, &self.tip)))
            || !self.witness.evidence().is_empty();
        solved && wanted
    }

    fn tick(&mut self) -> Result<(), Halt> {
        self.shared.peers.broadcast(|_| true, || self.status());
        self.ticks_since_commit += 1;
        self.shared.tidy_mempool(self.ticks_since_commit.is_multiple_of(TICKS_BETWEEN_RESENDS))?;
        if let Some(deciding) = &mut self.deciding {
            deciding.ticks += 1;
            deciding.silent_ticks += 1;
            if deciding.silent_ticks > SILENT_TICKS_OF_A_HUNG_ENGINE {
                return Err(self.shared.brake.halt("the consensus engine hangs; start the node again"));
            }
        }
        self.shared.store.checkpoint_if_due()
    }

    fn status(&self) -> Kind {
        Kind::Status(pb::PeerStatus { height: self.tip.height, deciding: self.deciding.is_some() })
    }

    fn report(&self) {
        let stalled = self.deciding.as_ref().is_some_and(|deciding| deciding.ticks >= TICKS_OF_A_STALL);
        let is_validator = self.tip.validators.contains(&self.shared.id);
        let held_up = self.is_alone() || (self.ticks_since_commit >= TICKS_OF_A_STALL && self.has_work());
        let (state, detail) = if self.catch_up.is_behind(&self.tip, 2) {
            (pb::NodeState::CatchingUp, "fetching blocks from its peers")
        } else if is_validator && !self.reaches_quorum() {
            (pb::NodeState::NoQuorum, "it reaches too few validators")
        } else if !is_validator && self.catch_up.peers.is_empty() {
            (pb::NodeState::NoQuorum, "it reaches no other node; each must let it in with `gridtally node peer add`")
        } else if is_validator && self.solver.has_skipped(self.tip.height + 1) {
            (pb::NodeState::NoQuorum, "the pending auction needs the clearing version of an earlier release")
        } else if let Some(objection) = self.recovery.objection(self.tip.height + 1).filter(|_| is_validator && held_up)
        {
            (pb::NodeState::NoQuorum, objection)
        } else if stalled && self.has_work() {
            (pb::NodeState::NoQuorum, "the validators do not agree on the next block; check their clocks and logs")
        } else {
            (pb::NodeState::Ready, "")
        };
        let heights = self.catch_up.peers.iter().map(|(peer, status)| (*peer, status.height)).collect();
        self.shared.report(Progress { state, detail, heights });
    }

    fn on_peer(&mut self, event: PeerEvent) -> Result<(), Halt> {
        match event {
            PeerEvent::Up(peer) => {
                self.shared.forward(&self.shared.mempool.entrusted(), |to| *to == peer);
                self.shared.peers.send(&peer, self.status());
                self.repeat_to(&peer);
            }
            PeerEvent::Down(peer) => {
                self.catch_up.peers.remove(&peer);
                self.early.remove(&peer);
            }
            PeerEvent::Message(peer, message, _room) => match *message {
                Kind::Status(status) => drop(self.catch_up.peers.insert(peer, status)),
                Kind::Blocks(fetched) => self.on_fetched(peer, fetched.blocks)?,
                message => self.on_round_message(peer, message, clock::now_ms())?,
            },
        }
        Ok(())
    }

    fn on_fetched(&mut self, peer: NodeId, blocks: Vec<pb::CertifiedBlock>) -> Result<(), Halt> {
        let mut sound = true;
        let mut blocks = blocks.into_iter().peekable();
        while let Some(pb::CertifiedBlock { block, certificate }) = blocks.next() {
            let certificate = certificate.unwrap_or_default();
            let open = match OpenBlock::new(block.unwrap_or_default()) {
                Ok(open) if open.header.height <= self.tip.height => continue,
                open => open.and_then(|open| {
                    self.tip.check_certified(&self.keys.ledger_id, &open, &certificate).map(|()| open)
                }),
            };
            match open {
                Ok(open) => {
                    let executed = self.execute_decided(open)?;
                    self.shared.metrics.fetched_blocks.add(1);
                    self.commit(executed, certificate, blocks.peek().is_none())?;
                }
                Err(why) => {
                    warn!(?peer, height = self.tip.height + 1, "a peer sent a bad block: {why}");
                    sound = false;
                    break;
                }
            }
            if self.shared.brake.stopping.is_cancelled() {
                break;
            }
        }
        self.catch_up.answered(peer, sound.then_some(self.tip.height), Instant::now());
        Ok(())
    }

    /// A quorum has signed this block, so if it fails here, this node's state is not theirs.
    fn execute_decided(&mut self, open: OpenBlock) -> Result<Executed, Halt> {
        let height = open.header.height;
        if let Some(executed) =
            self.deciding.as_mut().and_then(|deciding| deciding.executed.take_if(|e| e.tip.hash == open.hash))
        {
            return Ok(executed);
        }
        if let Err(error) = open.ensure_known_version() {
            return Err(self.shared.brake.halt(format!("cannot follow block {height}: {error}")));
        }
        self.shared.execute(open)?.map_err(|why| {
            self.shared
                .brake
                .damaged(format!("this node disagrees with block {height}, which the validators certified: {why}"))
        })
    }

    fn commit(&mut self, executed: Executed, certificate: pb::Certificate, durably: bool) -> Result<(), Halt> {
        let (height, transactions) = (executed.tip.height, executed.transactions.len());
        if let Some(outcome) = &executed.outcome {
            self.solver.compare(&self.shared, height, outcome)?;
        }
        let round = certificate.round;
        self.watchdog.feed();
        self.witness.advance(&executed);
        self.shared.commit(executed, certificate, durably)?;
        let previous = std::mem::replace(&mut self.tip, self.shared.store.tip());
        if previous.validators != self.tip.validators {
            info!(height, validators = ?self.tip.validators.ids(), "the validators changed");
        }
        (self.deciding, self.ticks_since_commit) = (None, 0);
        self.undecided.clear();
        self.early.values_mut().for_each(|queue| queue.retain(|early| early.height > height));
        if durably {
            info!(height, round, transactions, "committed a block");
            self.shared.peers.broadcast(|_| true, || self.status());
        }
        self.shared.store.checkpoint_if_due()
    }
}
