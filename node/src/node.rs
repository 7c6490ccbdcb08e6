//! Starting and stopping a node.

use std::future::Future;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use gridtally_proto::v1 as pb;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use tracing::{Instrument, info, warn};

use crate::api::Api;
use crate::halt::Halt;
use crate::shared::Shared;
use crate::store::{Salvage, Store};
use crate::{Home, NodeId, consensus, grpc, http, peers};

/// Messages from peers that may wait for the consensus thread before their links are made to wait too.
const PEER_QUEUE: usize = 64;
/// A node that needs a second rebuild within this time has a fault that rebuilding does not cure.
const REBUILD_INTERVAL: Duration = Duration::from_secs(600);
/// How long a node that has halted waits for its consensus thread.
const STOP_PATIENCE: Duration = Duration::from_secs(60);

/// A running node. It needs a multi-threaded Tokio runtime. Dropping it stops it without waiting.
pub struct Node {
    pub(crate) shared: Arc<Shared>,
    home: Home,
    driver: Option<oneshot::Receiver<()>>,
}

async fn bind(what: &str, address: Option<SocketAddr>) -> Result<Option<TcpListener>> {
    let Some(address) = address else { return Ok(None) };
    let hint = || format!("cannot listen on {address}; stop what is using it, or change {what} in node.toml");
    Ok(Some(TcpListener::bind(address).await.with_context(hint)?))
}

impl Node {
    /// Opens the store, repairing it if need be, and starts to serve. When this returns, clients can connect.
    pub async fn start(home: &Home) -> Result<Self> {
        let span = tracing::info_span!("node", id = ?home.config().and_then(|_| home.id())?);
        Self::start_in_span(home).instrument(span).await
    }

    async fn start_in_span(home: &Home) -> Result<Self> {
        let (config, key, genesis) = (home.config()?, home.key()?, home.genesis()?);
        let salvage = if config.peers.is_empty() { Salvage::Never } else { Salvage::CutOffDamage };
        let (dir, founding, span) = (home.data_path(), genesis.clone(), tracing::Span::current());
        let store = spawn_blocking(move || span.in_scope(|| Store::open(&dir, &founding, salvage))).await??;

        let api_listener = bind("api.listen", Some(config.api.listen)).await?.context("the API has no address")?;
        let peer_listener = bind("peering.listen", config.peering.map(|socket| socket.listen)).await?;
        let http_listener = bind("http.listen", config.http.as_ref().map(|socket| socket.listen)).await?;
        let shared = Arc::new(Shared::new(NodeId::of(&key), genesis, config, store));
        // From here on, an early return stops what has been started.
        let mut node = Self { shared: shared.clone(), home: home.clone(), driver: None };
        let api = Api::new(&shared);
        grpc::spawn(&shared, api.clone(), home, api_listener)?;
        if let Some(listener) = http_listener {
            http::spawn(&shared, api, home, listener)?;
        }
        let (sender, events) = mpsc::channel(PEER_QUEUE);
        peers::spawn(&shared, &key, peer_listener, sender)?;
        node.driver =
            Some(consensus::spawn(shared.clone(), key, &home.data_path().join(consensus::LOG_FILE), events).await?);
        home.note_halt(None);

        let scrubbed = shared.clone();
        shared.tasks.spawn_blocking(move || scrubbed.store.scrub());
        let (ledger, status) = (hex::encode(shared.ledger_id), shared.status());
        info!(ledger, height = status.height, validator = status.validator, api = %shared.config.api.listen, "started");
        Ok(node)
    }

    /// Runs a node until `shutdown` resolves or it cannot go on; then the error is a [`Halt`].
    /// A store that turns out to be damaged is rebuilt on the spot.
    pub async fn run(home: &Home, shutdown: impl Future<Output = ()>) -> Result<()> {
        Self::start(home).await?.run_until(shutdown).await
    }

    /// As [`Self::run`], for a node that has been started.
    pub async fn run_until(mut self, shutdown: impl Future<Output = ()>) -> Result<()> {
        let mut shutdown = std::pin::pin!(shutdown);
        let mut rebuilt: Option<Instant> = None;
        loop {
            let told_to_stop = tokio::select! {
                () = &mut shutdown => true,
                () = self.halted() => false,
            };
            let home = self.home.clone();
            match self.stop().await {
                Err(halt)
                    if halt.needs_rebuild()
                        && !told_to_stop
                        && rebuilt.is_none_or(|at| at.elapsed() > REBUILD_INTERVAL) =>
                {
                    warn!("starting again, to rebuild the store");
                    self = Self::start(&home).await?;
                    rebuilt = Some(Instant::now());
                }
                stopped => return Ok(stopped?),
            }
        }
    }

    /// What `GetStatus` would answer.
    pub fn status(&self) -> pb::NodeStatus {
        self.shared.status()
    }

    /// Resolves when the node cannot go on. [`Self::stop`] then says why.
    pub async fn halted(&self) {
        self.shared.brake.stopping.cancelled().await;
    }

    /// Stops the node and waits until its directory and ports are free. The error says why it had halted, if it had.
    pub async fn stop(mut self) -> Result<(), Halt> {
        self.shared.brake.stopping.cancel();
        if let Some(mut driver) = self.driver.take()
            && tokio::time::timeout(STOP_PATIENCE, &mut driver).await.is_err()
        {
            // A thread that is stuck holds the store, which only the end of the process frees.
            self.shared.brake.check().inspect_err(|halt| self.home.note_halt(Some(halt.reason())))?;
            let _ = driver.await;
        }
        self.shared.tasks.close();
        self.shared.tasks.wait().await;
        let stopped = self.shared.brake.check();
        match &stopped {
            Ok(()) => info!(height = self.shared.store.tip().height, "stopped"),
            Err(halt) => self.home.note_halt(Some(halt.reason())),
        }
        let shared = self.shared.clone();
        let _ = spawn_blocking(move || shared.store.close()).await;
        stopped
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.shared.brake.stopping.cancel();
    }
}
