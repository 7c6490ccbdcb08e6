//! Knows how far each peer is, and decides whom to ask for the blocks that this node lacks.

use std::collections::BTreeMap;
use std::time::Duration;

use gridtally_proto::v1 as pb;
use tokio::time::Instant;

use crate::chain::Tip;
use crate::key::NodeId;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a peer that gave a useless answer is passed over.
const PENALTY: Duration = Duration::from_secs(5);
/// A validator one block behind is usually about to decide that block itself.
const GRACE: Duration = Duration::from_millis(300);

#[derive(Default)]
pub(super) struct CatchUp {
    pub(super) peers: BTreeMap<NodeId, pb::PeerStatus>,
    /// When each peer last failed to deliver.
    failed: BTreeMap<NodeId, Instant>,
    asked: Option<(NodeId, Instant)>,
    /// When the grace ends, and for which height.
    grace: Option<(u64, Instant)>,
}

impl CatchUp {
    /// The peer to ask now, if any.
    pub(super) fn next_request(&mut self, height: u64, deciding: bool, now: Instant) -> Option<NodeId> {
        match self.asked {
            Some((peer, at)) if now >= at + ANSWER_TIMEOUT || !self.peers.contains_key(&peer) => {
                self.answered(peer, false);
            }
            Some(_) => return None,
            None => {}
        }
        let ahead = self.peers.iter().filter(|(_, status)| status.height > height);
        let (&peer, status) = ahead.min_by_key(|(peer, _)| self.failed.get(peer))?;
        if self.failed.get(&peer).is_some_and(|at| now < *at + PENALTY) {
            return None;
        }
        if deciding && status.height == height + 1 {
            let until = self.grace.filter(|(of, _)| *of == height).map_or(now + GRACE, |(_, until)| until);
            self.grace = Some((height, until));
            if now < until {
                return None;
            }
        }
        self.asked = Some((peer, now));
        Some(peer)
    }

    pub(super) fn answered(&mut self, peer: NodeId, usefully: bool) {
        self.asked.take_if(|(asked, _)| *asked == peer);
        if !usefully {
            self.failed.insert(peer, Instant::now());
        }
    }

    pub(super) fn wake_at(&self, now: Instant) -> Option<Instant> {
        self.grace.map(|(_, until)| until).filter(|until| *until > now)
    }

    /// How many of the validators that this node hears from fit a description.
    pub(super) fn count(&self, tip: &Tip, fits: impl Fn(&pb::PeerStatus) -> bool) -> usize {
        self.peers.iter().filter(|(peer, status)| tip.validators.contains(peer) && fits(status)).count()
    }

    /// Whether the next height is known to be decided already. One liar cannot make it seem so.
    pub(super) fn is_behind(&self, tip: &Tip, by: u64) -> bool {
        let ahead = |status: &pb::PeerStatus| status.height >= tip.height + by;
        let all_ahead = !self.peers.is_empty() && self.peers.values().all(ahead);
        tip.validators.includes_honest(self.count(tip, ahead)) || (all_ahead && !self.is_failing())
    }

    fn is_failing(&self) -> bool {
        self.peers.keys().all(|peer| self.failed.contains_key(peer))
    }
}
