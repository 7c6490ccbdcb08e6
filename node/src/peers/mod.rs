//! Links to other nodes: a full mesh of mutually authenticated TLS connections.
//!
//! Only nodes that the config lists, or that the ledger names as validators, get a link. Delivery is best effort:
//! whatever matters is sent again when a link comes up.

mod link;
mod message;
pub(crate) mod tls;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use gridtally_proto::v1::peer_message::Kind;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::sync::CancellationToken;

pub(crate) use self::link::spawn;
use self::message::frame;
use crate::key::NodeId;
use crate::limits::MAX_PEER_BACKLOG_BYTES;
use crate::lock;

/// What consensus hears of the links.
pub(crate) enum PeerEvent {
    Up(NodeId),
    Down(NodeId),
    /// With its share of the link's room, which is given back once it has been handled.
    Message(NodeId, Box<Kind>, OwnedSemaphorePermit),
}

/// The live links. Two nodes that dial each other at once keep both, and send on the newer.
#[derive(Default)]
pub(crate) struct Peers(Mutex<BTreeMap<NodeId, Vec<Link>>>);

#[derive(Clone)]
struct Link {
    queue: mpsc::UnboundedSender<Bytes>,
    backlog_bytes: Arc<AtomicUsize>,
    closed: CancellationToken,
}

impl Link {
    /// A peer that does not keep up loses its link, so that it cannot fill this node's memory.
    fn send(&self, frame: Bytes) {
        if self.backlog_bytes.fetch_add(frame.len(), Ordering::Relaxed) > MAX_PEER_BACKLOG_BYTES {
            self.closed.cancel();
        } else {
            let _ = self.queue.send(frame);
        }
    }
}

impl Peers {
    pub(crate) fn send(&self, to: &NodeId, kind: Kind) {
        let link = lock(&self.0).get(to).and_then(|links| links.last().cloned());
        if let Some(link) = link {
            link.send(frame(kind));
        }
    }

    /// Sends to each linked peer that `wanted` picks. The message is only built if there is one.
    pub(crate) fn broadcast(&self, wanted: impl Fn(&NodeId) -> bool, kind: impl FnOnce() -> Kind) {
        let links: Vec<Link> =
            lock(&self.0).iter().filter(|(id, _)| wanted(id)).filter_map(|(_, links)| links.last().cloned()).collect();
        if !links.is_empty() {
            let frame = frame(kind());
            links.iter().for_each(|link| link.send(frame.clone()));
        }
    }

    pub(crate) fn is_linked(&self, id: &NodeId) -> bool {
        lock(&self.0).contains_key(id)
    }

    /// Closes the links of nodes that are no longer welcome.
    fn close_unless(&self, welcome: impl Fn(&NodeId) -> bool) {
        let links = lock(&self.0).clone();
        links.iter().filter(|(id, _)| !welcome(id)).flat_map(|(_, links)| links).for_each(|link| link.closed.cancel());
    }

    fn add(&self, id: NodeId, link: Link) {
        let mut all = lock(&self.0);
        let links = all.entry(id).or_default();
        links.push(link);
        if links.len() > 2 {
            links.remove(0).closed.cancel();
        }
    }

    /// Whether the peer still has another link.
    fn remove(&self, id: NodeId, link: &Link) -> bool {
        let mut all = lock(&self.0);
        let links = all.entry(id).or_default();
        links.retain(|other| !other.queue.same_channel(&link.queue));
        let remains = !links.is_empty();
        if !remains {
            all.remove(&id);
        }
        remains
    }
}
