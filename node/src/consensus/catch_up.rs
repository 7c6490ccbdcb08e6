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
    /// Who was asked for the blocks after which height, and when.
    asked: Option<(NodeId, u64, Instant)>,
    /// When the grace ends, and for which height.
    grace: Option<(u64, Instant)>,
}

impl CatchUp {
    /// The peer to ask now, if any.
    pub(super) fn next_request(&mut self, height: u64, deciding: bool, now: Instant) -> Option<NodeId> {
        match self.asked {
            Some((peer, _, at)) if now >= at + ANSWER_TIMEOUT || !self.peers.contains_key(&peer) => {
                self.answered(peer, None, now);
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
        self.asked = Some((peer, height, now));
        Some(peer)
    }

    /// `reached` is this node's height after the answer, unless that held a bad block.
    pub(super) fn answered(&mut self, peer: NodeId, reached: Option<u64>, now: Instant) {
        let before = self.asked.take_if(|(asked, ..)| *asked == peer).map(|(_, height, _)| height);
        if reached <= before {
            self.failed.insert(peer, now);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_sends_only_old_blocks_is_passed_over() {
        let (peers, now) = ([NodeId([1; 32]), NodeId([2; 32])], Instant::now());
        let ahead = peers.map(|peer| (peer, pb::PeerStatus { height: 9, deciding: false }));
        let mut catch_up = CatchUp { peers: ahead.into(), ..CatchUp::default() };
        assert_eq!(catch_up.next_request(3, false, now), Some(peers[0]));
        catch_up.answered(peers[0], Some(4), now);
        assert_eq!(catch_up.next_request(4, false, now), Some(peers[0]));
        catch_up.answered(peers[0], Some(4), now);
        assert_eq!(catch_up.next_request(4, false, now), Some(peers[1]));
    }
}
