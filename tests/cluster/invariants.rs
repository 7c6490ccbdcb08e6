//! What must hold after every fault, judged from each node's own export.

use std::collections::HashMap;
use std::path::PathBuf;

use gridtally_node::Genesis;
use gridtally_node::audit::{Audit, Options, Report};
use gridtally_proto::v1::{self as pb, NodeState, action, record};

use crate::docker::{Cluster, NODES, Node};
use crate::wallets::{Acknowledged, Wallets, now_ms};

/// A block's hash, and the hash of the state after it.
type Hashes = (Vec<u8>, Vec<u8>);

/// What an export that has passed its audit holds.
#[derive(Default)]
struct Ledger {
    report: Report,
    /// By height, from the genesis.
    chain: Vec<Hashes>,
    /// By label.
    orders: HashMap<String, Vec<pb::Answer>>,
    trades: usize,
}

pub(crate) fn export(cluster: &Cluster, node: Node) -> PathBuf {
    cluster.community.run(&format!("ledger export --dir '{}' --out {node}.export", cluster.home(node).display())).ok();
    cluster.community.path(format!("{node}.export"))
}

fn audit(cluster: &Cluster, node: Node) -> Ledger {
    let mut options = Options::default();
    options.expected_ledger = Some(Genesis::read(&cluster.community.path("community/genesis.pb")).unwrap().id());
    let mut ledger = Ledger::default();
    let report = Audit::open(&export(cluster, node)).unwrap().run(&options, |block| {
        ledger.chain.push((block.hash().into(), block.header().state_hash.clone()));
        for (transaction, answer) in block.transactions() {
            if let action::Kind::PlaceOrder(order) = transaction.action() {
                ledger.orders.entry(order.label.clone()).or_default().push(answer.clone());
            }
        }
        for event in block.events() {
            if let Some(record::Kind::Fill(fill)) = event.record.and_then(|record| record.kind) {
                ledger.trades += fill.trades.len();
            }
        }
        Ok(())
    });
    Ledger {
        report: report.unwrap_or_else(|failure| panic!("the export of {node} fails its audit: {failure}")),
        ..ledger
    }
}

impl Ledger {
    fn holds_once(&self, node: Node, acknowledged: &[Acknowledged]) {
        for Acknowledged { label, answer, .. } in acknowledged {
            let held = self.orders.get(label).map(Vec::as_slice);
            assert_eq!(held, Some(std::slice::from_ref(answer)), "{node} misstates the acknowledged order {label}");
        }
        let repeated: Vec<_> = self.orders.iter().filter(|(_, answers)| answers.len() > 1).collect();
        assert!(repeated.is_empty(), "{node} holds orders twice: {repeated:?}");
    }
}

/// All that any node has been seen to hold so far. A later fault must not rewrite it.
#[derive(Default)]
pub(crate) struct History {
    chain: Vec<Hashes>,
    trades: usize,
}

impl History {
    /// Checks every node while trading goes on, and says how much there was to check.
    pub(crate) fn check(&mut self, cluster: &Cluster, wallets: &Wallets) -> String {
        let acknowledged = wallets.acknowledged();
        let height = acknowledged.iter().map(|order| order.answer.height).max().unwrap();
        let inspect = |node| {
            let is_level = |status: &pb::NodeStatus| status.state() == NodeState::Ready && status.height >= height;
            (node, cluster.status_when(node, "is ready and level with the others", is_level), audit(cluster, node))
        };
        let seen = std::thread::scope(|scope| {
            NODES.map(|node| scope.spawn(move || inspect(node))).map(|it| it.join().unwrap())
        });

        let earlier_trades = self.trades;
        for (node, status, ledger) in seen {
            let fork = self.chain.iter().zip(&ledger.chain).position(|(known, own)| known != own);
            assert_eq!(fork, None, "{node} has forked at this height");
            assert_eq!(
                (status.block_hash, status.state_hash),
                ledger.chain[status.height as usize],
                "the state of {node}"
            );
            ledger.holds_once(node, &acknowledged);
            assert!(ledger.trades > earlier_trades, "nothing has traded at {node} since the last fault");
            assert_eq!(ledger.report.double_signings, 0, "an honest validator signed twice");
            assert!(ledger.report.time_ms <= now_ms(), "the ledger's time has run ahead at {node}");
            if ledger.chain.len() > self.chain.len() {
                (self.chain, self.trades) = (ledger.chain, ledger.trades);
            }
        }
        format!("all exports agree on {height} blocks and {} acknowledged orders", acknowledged.len())
    }
}
