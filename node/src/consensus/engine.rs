//! Malachite's consensus actor and its write-ahead log, with everything that they ask for led into one queue.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use async_trait::async_trait;
use malachitebft_app_channel::app::config::ConsensusConfig;
use malachitebft_app_channel::app::metrics::{Metrics, Registry, SharedRegistry};
use malachitebft_app_channel::app::spawn::{spawn_consensus_actor, spawn_wal_actor};
use malachitebft_engine::consensus::{ConsensusMsg, ConsensusRef};
use malachitebft_engine::host::HostMsg;
use malachitebft_engine::network::NetworkMsg;
use malachitebft_engine::node::NodeMsg;
use malachitebft_engine::util::events::TxEvent;
use malachitebft_engine::util::output_port::OutputPort;
use ractor::{Actor, ActorCell, ActorProcessingErr, ActorRef, SupervisionEvent};
use tokio::sync::mpsc;

use super::types::Ctx;
use super::wire::{Keys, Undecided};
use crate::key::NodeId;

/// What the engine wants of the node.
pub(super) enum Output {
    Host(HostMsg<Ctx>),
    Network(NetworkMsg<Ctx>),
    /// The engine has stopped. Left to itself it would hang in silence.
    Failed(String),
}

pub(super) struct Engine {
    consensus: ConsensusRef<Ctx>,
    /// In the order in which they are stopped.
    actors: Vec<ActorCell>,
    pub(super) outputs: mpsc::UnboundedReceiver<Output>,
}

impl Engine {
    pub(super) async fn start(keys: Keys, log_path: &Path, undecided: Undecided) -> Result<Self> {
        let unreadable = || format!("cannot open the consensus log {}", log_path.display());
        let (sender, outputs) = mpsc::unbounded_channel();
        let node = relay(&sender, |NodeMsg::SafetyFailure(reason)| Output::Failed(reason)).await?;
        let network = relay(&sender, Output::Network).await?;
        let host = relay(&sender, Output::Host).await?;
        let registry = SharedRegistry::new(Registry::default(), None);
        let wal = spawn_wal_actor(&Ctx, undecided, log_path, &registry, node.clone()).await;
        let wal = wal.map_err(|error| anyhow!("{error}")).with_context(unreadable)?;
        let consensus = spawn_consensus_actor(
            Ctx,
            NodeId::of(&keys.own),
            ConsensusConfig::default(),
            Box::new(keys.clone()),
            Some(Box::new(keys)),
            network.clone(),
            host.clone(),
            wal.clone(),
            Arc::new(OutputPort::new()),
            Metrics::new(),
            TxEvent::new(),
            node.clone(),
        )
        .await
        .map_err(|error| anyhow!("cannot start the consensus engine: {error}"))?;
        wal.link(node.get_cell());
        consensus.link(node.get_cell());

        let actors = vec![consensus.get_cell(), wal.get_cell(), host.get_cell(), network.get_cell(), node.get_cell()];
        Ok(Self { consensus, actors, outputs })
    }

    /// A dead engine is reported through [`Output::Failed`], so a failure to deliver needs no handling here.
    pub(super) fn send(&self, message: ConsensusMsg<Ctx>) {
        let _ = self.consensus.cast(message);
    }

    pub(super) async fn stop(self) {
        // A call to the host that is still queued must fail, or the engine would wait for its answer.
        drop(self.outputs);
        for actor in self.actors {
            if actor.stop_and_wait(None, Some(Duration::from_secs(2))).await.is_err() {
                actor.kill();
            }
        }
    }
}

async fn relay<M: ractor::Message>(to: &mpsc::UnboundedSender<Output>, wrap: fn(M) -> Output) -> Result<ActorRef<M>> {
    Ok(Actor::spawn(None, Relay { to: to.clone(), wrap }, ()).await?.0)
}

/// Stands where the engine expects an actor.
struct Relay<M> {
    to: mpsc::UnboundedSender<Output>,
    wrap: fn(M) -> Output,
}

#[async_trait]
impl<M: ractor::Message> Actor for Relay<M> {
    type Msg = M;
    type State = ();
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<M>, (): ()) -> Result<(), ActorProcessingErr> {
        Ok(())
    }

    async fn handle(&self, _: ActorRef<M>, message: M, (): &mut ()) -> Result<(), ActorProcessingErr> {
        let _ = self.to.send((self.wrap)(message));
        Ok(())
    }

    async fn handle_supervisor_evt(
        &self,
        _: ActorRef<M>,
        event: SupervisionEvent,
        (): &mut (),
    ) -> Result<(), ActorProcessingErr> {
        let reason = match event {
            SupervisionEvent::ActorFailed(_, error) => error.to_string(),
            SupervisionEvent::ActorTerminated(_, _, reason) => reason.unwrap_or_else(|| "it ended".into()),
            _ => return Ok(()),
        };
        let _ = self.to.send(Output::Failed(reason));
        Ok(())
    }
}
