//! What a node's tasks have in common: the store, the mempool and the links.

use std::collections::BTreeMap;
use std::future::Future;
use std::sync::Arc;
use std::time::Instant;

use gridtally_ledger::Fault;
use gridtally_proto::v1 as pb;
use tokio::sync::watch;
use tokio_util::task::TaskTracker;
use tracing::{Instrument, info, warn};

use crate::chain::{self, BadBlock, Draft, Executed, Genesis, Hash, OpenBlock};
use crate::config::Config;
use crate::halt::{Brake, Halt};
use crate::key::NodeId;
use crate::mempool::Mempool;
use crate::metrics::Metrics;
use crate::peers::Peers;
use crate::store::{Append, Store};
use crate::{answer, clock};

pub(crate) struct Shared {
    pub(crate) id: NodeId,
    pub(crate) ledger_id: Hash,
    pub(crate) genesis: Genesis,
    pub(crate) config: Config,
    pub(crate) store: Store,
    pub(crate) mempool: Mempool,
    pub(crate) peers: Peers,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) progress: watch::Sender<Progress>,
    pub(crate) brake: Brake,
    pub(crate) tasks: TaskTracker,
    #[cfg(test)]
    pub(crate) dishonesty: std::sync::Mutex<Option<crate::consensus::faults::Dishonesty>>,
}

/// What the consensus thread says of itself and its peers.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Progress {
    pub(crate) state: pb::NodeState,
    pub(crate) detail: &'static str,
    pub(crate) heights: BTreeMap<NodeId, u64>,
}

impl Shared {
    pub(crate) fn new(id: NodeId, genesis: Genesis, config: Config, store: Store) -> Self {
        let alone = store.tip().validators.ids() == [id];
        let (state, detail) =
            if alone { (pb::NodeState::Ready, "") } else { (pb::NodeState::NoQuorum, "it is starting") };
        Self {
            id,
            ledger_id: genesis.id(),
            genesis,
            mempool: Mempool::new((config.limits.mempool_mb as usize) << 20),
            config,
            brake: store.brake.clone(),
            store,
            peers: Peers::default(),
            metrics: Arc::default(),
            progress: watch::Sender::new(Progress { state, detail, heights: BTreeMap::new() }),
            tasks: TaskTracker::new(),
            #[cfg(test)]
            dishonesty: Default::default(),
        }
    }

    /// Runs a task until it ends or the node stops.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.brake.stopping.clone().run_until_cancelled_owned(task).in_current_span());
    }

    pub(crate) fn welcomes(&self, id: &NodeId) -> bool {
        let listed = self.config.peers.iter().any(|peer| peer.key == *id);
        *id != self.id && (listed || self.store.tip().validators.contains(id))
    }

    /// Executes a block that another node built. The outer error is this node's fault, the inner one the block's.
    pub(crate) fn execute(&self, mut block: OpenBlock) -> Result<Result<Executed, BadBlock>, Halt> {
        let transactions = match chain::check_all(&self.ledger_id, &mut block, |signed| self.mempool.checked(signed)) {
            Ok(transactions) => transactions,
            Err(why) => return Ok(Err(why)),
        };
        match self.store.read(|state| chain::execute(state, &self.ledger_id, state.tip(), block, transactions))? {
            Ok(executed) => Ok(Ok(executed)),
            Err(Fault::Invalid(why)) => Ok(Err(BadBlock::new(why))),
            Err(fault) => Err(self.brake.damaged(fault.to_string())),
        }
    }

    pub(crate) fn build(&self, draft: Draft) -> Result<Executed, Halt> {
        match self.store.read(|state| chain::build(state, &self.ledger_id, state.tip(), draft))? {
            Ok((executed, excluded)) => {
                for (transaction, why) in excluded {
                    self.mempool.evict(&transaction, &answer::refused(Some(&transaction), why));
                }
                Ok(executed)
            }
            Err(Fault::Invalid(why)) => Err(self.brake.halt(format!("this node cannot build a valid block: {why}"))),
            Err(fault) => Err(self.brake.damaged(fault.to_string())),
        }
    }

    pub(crate) fn commit(&self, mut block: Executed, certificate: pb::Certificate, durably: bool) -> Result<(), Halt> {
        let started = Instant::now();
        self.store.commit(&mut block, certificate, if durably { Append::Durably } else { Append::Lazily })?;
        self.metrics.blocks.add(1);
        self.metrics.transactions.add(block.transactions.len() as u64);
        self.metrics.double_signings.add(block.convicted.len() as u64);
        self.metrics.commit_micros.add(started.elapsed().as_micros() as u64);
        self.mempool.committed(&block.transactions);
        Ok(())
    }

    pub(crate) fn report(&self, progress: Progress) {
        self.progress.send_if_modified(|known| {
            match progress.state {
                state if state == known.state => {}
                pb::NodeState::Ready => info!("ready"),
                pb::NodeState::CatchingUp => info!("behind: {}", progress.detail),
                _ => warn!("nothing can commit: {}", progress.detail),
            }
            std::mem::replace(known, progress).state != known.state
        });
    }

    pub(crate) fn status(&self) -> pb::NodeStatus {
        // Counted first: once a transaction has left the mempool, the tip shows what it made due.
        let waiting_transactions = self.mempool.len() as u32;
        let (tip, progress, now_ms) = (self.store.tip(), self.progress.borrow().clone(), clock::now_ms());
        let (state, detail) = match self.brake.check() {
            Ok(()) => (progress.state, progress.detail.to_owned()),
            Err(halt) => (pb::NodeState::Halted, halt.reason().to_owned()),
        };
        let mut names: BTreeMap<NodeId, &str> = self.config.peers.iter().map(|peer| (peer.key, "")).collect();
        let validators = tip.validators.listed().iter();
        names.extend(validators.filter_map(|one| Some((NodeId::from_slice(&one.public_key)?, one.name.as_str()))));
        names.remove(&self.id);
        let peer = |(id, name): (NodeId, &str)| pb::PeerState {
            node: id.0.into(),
            name: name.into(),
            validator: tip.validators.contains(&id),
            linked: self.peers.is_linked(&id),
            height: progress.heights.get(&id).copied().unwrap_or(0),
        };
        pb::NodeStatus {
            ledger_id: self.ledger_id.into(),
            height: tip.height,
            block_hash: tip.hash.into(),
            state_hash: tip.state_hash.into(),
            block_time_ms: tip.time_ms,
            time_ms: tip.next_time_ms(now_ms),
            state: state.into(),
            detail,
            work_due: tip.is_work_due(now_ms),
            node: self.id.0.into(),
            validator: tip.validators.contains(&self.id),
            release: env!("CARGO_PKG_VERSION").into(),
            clearing_version: gridtally_market::VERSION,
            peers: names.into_iter().map(peer).collect(),
            waiting_transactions,
        }
    }
}
