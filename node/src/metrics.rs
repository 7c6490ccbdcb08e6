//! Counters, and their Prometheus text.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering};

use gridtally_proto::v1 as pb;

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// What has happened since the node started.
#[derive(Default)]
pub(crate) struct Metrics {
    pub(crate) blocks: Counter,
    pub(crate) fetched_blocks: Counter,
    pub(crate) transactions: Counter,
    pub(crate) refused_transactions: Counter,
    pub(crate) limited_requests: Counter,
    pub(crate) extra_rounds: Counter,
    pub(crate) rejected_proposals: Counter,
    pub(crate) double_signings: Counter,
    pub(crate) refused_peers: Counter,
    pub(crate) auctions: Counter,
    pub(crate) solve_micros: Counter,
    pub(crate) commit_micros: Counter,
}

impl Metrics {
    pub(crate) fn render(&self, status: &pb::NodeStatus, stored_bytes: u64) -> String {
        let count = |counter: &Counter| counter.get() as f64;
        let peers = |wanted: fn(&pb::PeerState) -> bool| status.peers.iter().filter(|p| wanted(p)).count() as f64;
        let flag = |state| f64::from(status.state() == state);
        let rows = [
            ("height", "The last block's height.", status.height as f64),
            ("block_time_seconds", "The last block's time.", status.block_time_ms as f64 / 1e3),
            ("ready", "1 if the node is up to date and blocks can commit.", flag(pb::NodeState::Ready)),
            ("catching_up", "1 if the node is fetching blocks.", flag(pb::NodeState::CatchingUp)),
            ("no_quorum", "1 if too few validators take part.", flag(pb::NodeState::NoQuorum)),
            ("validator", "1 if the node votes.", f64::from(status.validator)),
            ("linked_peers", "Nodes with a link to this one.", peers(|peer| peer.linked)),
            ("unlinked_validators", "Validators without one.", peers(|peer| peer.validator && !peer.linked)),
            ("waiting_transactions", "Transactions in the mempool.", f64::from(status.waiting_transactions)),
            ("stored_bytes", "The size of the block and record logs.", stored_bytes as f64),
            ("blocks_total", "Blocks committed.", count(&self.blocks)),
            ("fetched_blocks_total", "Those of them that came from a peer, decided.", count(&self.fetched_blocks)),
            ("transactions_total", "Transactions committed.", count(&self.transactions)),
            ("refused_transactions_total", "Transactions refused on arrival.", count(&self.refused_transactions)),
            ("limited_requests_total", "Calls and transactions turned away by a limit.", count(&self.limited_requests)),
            ("extra_rounds_total", "Consensus rounds after a height's first.", count(&self.extra_rounds)),
            ("rejected_proposals_total", "Proposed blocks found invalid or untimely.", count(&self.rejected_proposals)),
            ("double_signings_total", "Evidence of double signing committed.", count(&self.double_signings)),
            ("refused_peers_total", "Connections from nodes that are not welcome.", count(&self.refused_peers)),
            ("auctions_total", "Auctions solved.", count(&self.auctions)),
            ("solve_seconds_total", "Time spent solving them.", count(&self.solve_micros) / 1e6),
            ("commit_seconds_total", "Time spent writing blocks.", count(&self.commit_micros) / 1e6),
        ];
        rows.iter().fold(String::new(), |mut text, (name, help, value)| {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            let name = format!("gridtally_{name}");
            let _ = writeln!(text, "# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}");
            text
        })
    }
}
