//! Dialling, accepting and running one link.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use ed25519_dalek::SigningKey;
use gridtally_proto::v1::{self as pb, peer_message::Kind};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use tracing::{debug, info, warn};

use super::message::{self, frame};
use super::{Link, PeerEvent, tls};
use crate::key::NodeId;
use crate::limits::MAX_PEER_MESSAGE_BYTES;
use crate::shared::Shared;

const PROTOCOL_VERSION: u32 = 1;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_HANDSHAKES: usize = 64;
/// An idle link carries an empty message this often; one that stays silent for `SILENCE` is dead.
const PING: Duration = Duration::from_secs(2);
const SILENCE: Duration = Duration::from_secs(10);
/// What one link may have waiting for the consensus thread, unless it is a single larger message.
const UNHANDLED_BYTES: usize = 4 << 20;
const FIRST_REDIAL: Duration = Duration::from_millis(100);
const LAST_REDIAL: Duration = Duration::from_secs(2);

#[derive(Clone)]
struct Mesh {
    shared: Arc<Shared>,
    events: mpsc::Sender<PeerEvent>,
    acceptor: TlsAcceptor,
    connector: TlsConnector,
}

/// Keeps the mesh up until the node stops.
pub(crate) fn spawn(
    shared: &Arc<Shared>,
    key: &SigningKey,
    listener: Option<TcpListener>,
    events: mpsc::Sender<PeerEvent>,
) -> Result<()> {
    let (acceptor, connector) = tls::endpoints(key)?;
    let mesh = Mesh { shared: shared.clone(), events, acceptor, connector };
    if let Some(listener) = listener {
        shared.spawn(mesh.clone().accept(listener));
    }
    for peer in shared.config.peers.iter().filter(|peer| peer.key != shared.id) {
        if let Some(address) = &peer.address {
            shared.spawn(mesh.clone().dial(peer.key, address.clone()));
        }
    }
    shared.spawn(mesh.follow_validators());
    Ok(())
}

impl Mesh {
    async fn accept(self, listener: TcpListener) {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        loop {
            let Ok((socket, from)) = listener.accept().await else {
                sleep(FIRST_REDIAL).await;
                continue;
            };
            let Ok(permit) = handshakes.clone().try_acquire_owned() else { continue };
            let mesh = self.clone();
            self.shared.spawn(async move {
                let greeted = timeout(HANDSHAKE_TIMEOUT, async {
                    socket.set_nodelay(true)?;
                    mesh.greet(mesh.acceptor.accept(socket).await?.into(), None).await
                });
                let greeted = greeted.await;
                drop(permit);
                match greeted {
                    Ok(Ok((peer, stream))) => mesh.run(peer, stream).await,
                    Ok(Err(error)) => {
                        mesh.shared.metrics.refused_peers.add(1);
                        debug!(%from, "refused a peer: {error:#}");
                    }
                    Err(_) => debug!(%from, "a peer's handshake timed out"),
                }
            });
        }
    }

    /// Closes the link of a validator that has been removed, unless the config lists it.
    async fn follow_validators(self) {
        let mut tips = self.shared.store.watch();
        while tips.changed().await.is_ok() {
            self.shared.peers.close_unless(|id| self.shared.welcomes(id));
        }
    }

    async fn dial(self, peer: NodeId, address: String) {
        let mut pause = FIRST_REDIAL;
        let mut last_failure = String::new();
        loop {
            if !self.shared.peers.is_linked(&peer) {
                let greeted = timeout(HANDSHAKE_TIMEOUT, async {
                    let socket = TcpStream::connect(&address).await?;
                    socket.set_nodelay(true)?;
                    let stream = self.connector.connect(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED).into(), socket);
                    self.greet(stream.await?.into(), Some(peer)).await
                });
                match greeted.await.context("no answer").and_then(|result| result) {
                    Ok((_, stream)) => {
                        (pause, last_failure) = (FIRST_REDIAL, String::new());
                        let mesh = self.clone();
                        self.shared.spawn(async move { mesh.run(peer, stream).await });
                    }
                    // Peers start at slightly different times, so the first failures are not worth a word.
                    Err(error) if pause == LAST_REDIAL && last_failure != format!("{error:#}") => {
                        last_failure = format!("{error:#}");
                        warn!(?peer, ?address, "cannot reach a peer: {last_failure}");
                    }
                    Err(_) => {}
                }
            }
            sleep(pause).await;
            pause = (pause * 2).min(LAST_REDIAL);
        }
    }

    async fn greet(
        &self,
        mut stream: TlsStream<TcpStream>,
        expected: Option<NodeId>,
    ) -> Result<(NodeId, TlsStream<TcpStream>)> {
        let peer = tls::peer_of(stream.get_ref().1).context("it showed no key")?;
        ensure!(expected.is_none_or(|id| id == peer), "another node answers there, with the key {peer}");
        ensure!(self.shared.welcomes(&peer), "the key {peer} is neither a validator's nor listed under [[peers]]");
        let own = pb::PeerHello { version: PROTOCOL_VERSION, ledger_id: self.shared.ledger_id.to_vec() };
        stream.write_all(&frame(Kind::Hello(own.clone()))).await?;
        stream.flush().await?;
        let hello = receive(&mut stream).await.context("it hung up; is this node's key listed there?")?;
        let Some(Kind::Hello(hello)) = hello else { bail!("it did not say hello") };
        ensure!(hello.ledger_id == own.ledger_id, "it keeps another ledger");
        // A newer node knows this version, and judges for both whether they can talk.
        ensure!(hello.version >= PROTOCOL_VERSION, "it speaks version {} of the protocol", hello.version);
        Ok((peer, stream))
    }

    async fn run(&self, peer: NodeId, stream: TlsStream<TcpStream>) {
        let (queue, queued) = mpsc::unbounded_channel();
        let link = Link { queue, backlog_bytes: Arc::default(), closed: Default::default() };
        self.shared.peers.add(peer, link.clone());
        info!(?peer, "linked to a peer");
        let _ = self.events.send(PeerEvent::Up(peer)).await;

        let (reader, writer) = tokio::io::split(stream);
        let ended = tokio::select! {
            ended = self.read(peer, reader) => ended,
            ended = write(writer, queued, &link.backlog_bytes) => ended,
            () = link.closed.cancelled() => Ok(()),
        };
        let reason = ended.map_or_else(|error| format!("{error:#}"), |()| "closed by this node".into());
        // What was queued on this link is lost, so a remaining one counts as new.
        let event = if self.shared.peers.remove(peer, &link) { PeerEvent::Up(peer) } else { PeerEvent::Down(peer) };
        if matches!(event, PeerEvent::Down(_)) {
            warn!(?peer, reason, "lost the link to a peer");
        }
        let _ = self.events.send(event).await;
    }

    async fn read(&self, peer: NodeId, mut reader: impl AsyncRead + Unpin) -> Result<()> {
        let room = Arc::new(Semaphore::new(UNHANDLED_BYTES));
        loop {
            let shared = self.shared.clone();
            match receive(&mut reader).await? {
                Some(Kind::Transactions(batch)) => {
                    spawn_blocking(move || shared.take_forwarded(peer, batch.transactions)).await??;
                }
                Some(Kind::WantBlocksFrom(height)) => {
                    let blocks = spawn_blocking(move || shared.store.blocks_from(height)).await??;
                    self.shared.peers.send(&peer, Kind::Blocks(pb::PeerBlocks { blocks }));
                }
                Some(kind) => {
                    let share = room.clone().acquire_many_owned(kind.encoded_len().min(UNHANDLED_BYTES) as u32).await?;
                    self.events.send(PeerEvent::Message(peer, Box::new(kind), share)).await?;
                }
                None => {}
            }
        }
    }
}

/// The next message; `None` for a ping or a kind that this release does not know.
async fn receive(reader: &mut (impl AsyncRead + Unpin)) -> Result<Option<Kind>> {
    let length = timeout(SILENCE, reader.read_u32()).await.context("it fell silent")?? as usize;
    ensure!(length <= MAX_PEER_MESSAGE_BYTES, "it sent a message of {length} bytes");
    let mut bytes = Vec::with_capacity(length.min(1 << 22));
    let mut rest = reader.take(length as u64);
    while bytes.len() < length {
        ensure!(timeout(SILENCE, rest.read_buf(&mut bytes)).await.context("it fell silent")?? > 0, "it hung up");
    }
    message::decode(&bytes)
}

async fn write(
    mut writer: impl AsyncWrite + Unpin,
    mut queued: mpsc::UnboundedReceiver<Bytes>,
    backlog_bytes: &AtomicUsize,
) -> Result<()> {
    loop {
        match timeout(PING, queued.recv()).await {
            Ok(Some(frame)) => {
                writer.write_all(&frame).await?;
                backlog_bytes.fetch_sub(frame.len(), Ordering::Relaxed);
            }
            Ok(None) => return Ok(()),
            Err(_) => writer.write_u32(0).await?,
        }
        writer.flush().await?;
    }
}
