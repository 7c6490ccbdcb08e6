//! A member at each node, who places an order every second and never gives up on one.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use gridtally_node::client::{Client, Session};
use gridtally_proto::v1::{self as pb, AnswerState, action::Kind, order_terms};

use crate::docker::{Cluster, NODES, Node};
use crate::wait_until;

const BEAT: Duration = Duration::from_secs(1);
const FOR_EVER: Duration = Duration::from_secs(86_400);
const INTERVAL_SECONDS: i64 = 900;

/// An order that a node has said is committed.
#[derive(Clone, Debug)]
pub(crate) struct Acknowledged {
    pub(crate) node: Node,
    /// No other order has it, so it also shows up an order that was signed twice.
    pub(crate) label: String,
    pub(crate) answer: pb::Answer,
}

/// What each order came to. A wallet stops at its first error.
#[derive(Clone, Default)]
pub(crate) struct Wallets(Arc<Mutex<Vec<Result<Acknowledged, String>>>>);

pub(crate) fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

/// Ten watts, two hours ahead, at a price that always trades.
fn order(account: &str, label: &str, buys: bool) -> Kind {
    let bid = |price_micro| pb::Bid { max_mw: vec![10_000], price_micro: vec![price_micro], ..Default::default() };
    let kind = if buys { order_terms::Kind::Buy(bid(300_000)) } else { order_terms::Kind::Sell(bid(50_000)) };
    Kind::PlaceOrder(pb::PlaceOrder {
        connection: account.into(),
        start: (now_ms() / 1_000 / INTERVAL_SECONDS + 8) * INTERVAL_SECONDS,
        intervals: 1,
        terms: Some(pb::OrderTerms { kind: Some(kind), ..Default::default() }),
        label: label.into(),
    })
}

impl Wallets {
    pub(crate) fn start(cluster: &Cluster) -> Self {
        let wallets = Self::default();
        for (node, number) in NODES.into_iter().zip(1..) {
            let client = cluster.runtime.block_on(Client::connect(&cluster.endpoint(node))).unwrap();
            let account = format!("home-{number}");
            let session = client.with_patience(FOR_EVER).sign_in(&account, cluster.community.key(&account));
            cluster.runtime.spawn(wallets.clone().trade(node, session, number));
        }
        wallets
    }

    async fn trade(self, node: Node, session: Session, first: u64) {
        for number in first.. {
            // All on the same beat, so that their orders meet in one auction.
            let beat_ms = BEAT.as_millis() as u64;
            tokio::time::sleep(Duration::from_millis(beat_ms - now_ms() as u64 % beat_ms)).await;
            let label = format!("{} {number}", session.account_id());
            match session.submit(order(session.account_id(), &label, number % 2 == 0)).await {
                Ok(answer) if answer.state() == AnswerState::Applied => {
                    self.0.lock().unwrap().push(Ok(Acknowledged { node, label, answer }));
                }
                other => return self.0.lock().unwrap().push(Err(format!("{label} at {node}: {other:?}"))),
            }
        }
    }

    pub(crate) fn acknowledged(&self) -> Vec<Acknowledged> {
        let results = self.0.lock().unwrap().clone();
        results.into_iter().map(|result| result.expect("every order is applied")).collect()
    }

    /// Waits until each of these nodes has acknowledged two more orders: the second was placed after this call.
    #[track_caller]
    pub(crate) fn trade_at(&self, nodes: &[Node]) {
        let before = self.acknowledged().len();
        for node in nodes {
            let since = || self.acknowledged()[before..].iter().filter(|order| order.node == *node).count();
            wait_until(&format!("orders commit at {node}"), || since() >= 2);
        }
    }
}
