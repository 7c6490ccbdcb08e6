//! A node that cannot go on must say why, and serve nothing more.

use std::time::Duration;

use gridtally_proto::v1::{self as pb, motion::Change};
use prost::Message;

use super::community::*;
use crate::client::Session;
use crate::consensus::faults::Dishonesty;
use crate::{Halt, lock};

/// A session that hands a transaction over without waiting for it.
async fn hasty(community: &Community, index: usize) -> Session {
    community.client(index).await.with_patience(Duration::ZERO).sign_in("attic", key("attic"))
}

async fn assert_halts(community: &mut Community, index: usize, session: &Session, words: &str) -> Halt {
    let node = community.nodes[index].take().unwrap();
    eventually("the node halts", || node.status().state() == pb::NodeState::Halted).await;
    assert!(session.account().await.is_err());
    let halt = node.stop().await.unwrap_err();
    assert!(halt.reason().contains(words), "{halt}");
    assert_eq!(community.homes[index].halt_reason().as_deref(), Some(halt.reason()));
    halt
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_validator_without_the_agreed_clearing_version_halts() {
    let mut community = Community::start(1).await;
    let (version, from_height) = (gridtally_market::VERSION + 1, community.agreed().await + 3);
    community.govern(0, Change::ClearingVersion(pb::ClearingVersion { version, from_height })).await;
    let attic = hasty(&community, 0).await;
    attic.submit(order("attic", true, 10_000)).await.unwrap();
    assert_halts(&mut community, 0, &attic, "install the release").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_whose_outcome_is_not_the_quorums_halts() {
    let (mut community, sound, broken) = (Community::start(4).await, 0, 3);
    *lock(&community.shared(broken).dishonesty) = Some(Dishonesty::SolvesAnotherCase);
    let (attic, seller) = (hasty(&community, broken).await, community.session(sound, "attic").await);
    // A node that has fallen behind takes an outcome from its peers without solving, so one auction may not do.
    for _ in 0..8 {
        if community.shared(broken).brake.check().is_ok() {
            apply(&seller, order("attic", true, 10_000)).await;
            seller.client().wait_until_idle().await.unwrap();
        }
    }
    assert_halts(&mut community, broken, &attic, "differs from this node's own").await;
    community.agreed().await;
    assert!(community.audit(sound).auctions_resolved > 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_whose_state_is_not_the_quorums_halts_and_rebuilds_it() {
    let mut community = Community::start(4).await;
    let attic = hasty(&community, 3).await;
    let account = attic.account().await.unwrap().account.unwrap();
    community
        .shared(3)
        .store
        .falsify(b"\x10attic", pb::Account { credit_limit_micro: 1, ..account.clone() }.encode_to_vec());
    apply(&community.session(0, "manager").await, relabel("")).await;
    assert!(assert_halts(&mut community, 3, &attic, "disagrees with block").await.needs_rebuild());

    community.start_node(3).await;
    community.agreed().await;
    assert_eq!(hasty(&community, 3).await.account().await.unwrap().account, Some(account));
    assert_eq!(community.homes[3].halt_reason(), None);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_whose_engine_hangs_halts() {
    let mut community = Community::start(1).await;
    *lock(&community.shared(0).dishonesty) = Some(Dishonesty::EngineHangs);
    let attic = hasty(&community, 0).await;
    attic.submit(order("attic", true, 10_000)).await.unwrap();
    assert_halts(&mut community, 0, &attic, "engine hangs").await;
}
