//! Several honest nodes, some of which come and go.

use std::time::Duration;

use gridtally_proto::v1::{self as pb, AnswerState, RecordKind, motion::Change};

use super::community::*;
use crate::config::Peer;
use crate::receipt;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn four_validators_agree_and_outlast_the_loss_of_one() {
    let mut community = Community::start(4).await;
    community.live_a_day().await;
    assert!((0..4).all(|index| community.shared(index).metrics.auctions.get() > 0), "every node solves");

    community.stop_node(3).await;
    for n in 0..6 {
        apply(&community.session(n % 3, "manager").await, relabel(n)).await;
    }

    // With two gone, nothing commits, and the node says so.
    community.stop_node(2).await;
    let height = community.agreed().await;
    eventually("no quorum is reported", || community.shared(0).status().state() == pb::NodeState::NoQuorum).await;
    let hasty = community.client(0).await.with_patience(Duration::from_millis(300)).sign_in("manager", key("manager"));
    let pending = hasty.submit(relabel("late")).await.unwrap();
    assert_eq!((pending.state(), community.shared(0).status().height), (AnswerState::Pending, height));
    let attic = community.session(0, "attic").await;
    let doubtful = super::api::send(&attic, vec![attic.sign(attic.account().await.unwrap().nonce, relabel(""))]).await;
    assert_eq!(doubtful[0].state(), AnswerState::Busy, "only a node that is up to date refuses");

    // One comes back wiped, the other as it was.
    std::fs::remove_dir_all(community.homes[3].data_path()).unwrap();
    community.start_node(3).await;
    eventually("the waiting transaction commits", || community.shared(0).status().height > height).await;
    community.start_node(2).await;
    community.agreed().await;
    let reports: Vec<_> = (0..4).map(|index| community.audit(index)).collect();
    assert!(reports.iter().all(|report| *report == reports[0]));
    assert_eq!((reports[0].transactions, reports[0].double_signings), (13, 0));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn only_a_listed_follower_gets_blocks_and_it_passes_transactions_on() {
    let mut community = Community::start(4).await;
    apply(&community.session(0, "manager").await, relabel(1)).await;
    let follower = community.add_node();
    community.start_node(follower).await;
    eventually("the stranger is refused", || {
        (0..4).all(|index| community.shared(index).metrics.refused_peers.get() > 0)
    })
    .await;
    assert_eq!(community.shared(follower).status().height, 0);

    let listed = Peer { key: community.homes[follower].id().unwrap(), address: None };
    community.stop_node(1).await;
    community.configure(1, |config| config.peers.push(listed));
    community.start_node(1).await;
    community.agreed().await;
    apply(&community.session(follower, "attic").await, order("attic", true, 10_000)).await;
    let height = community.agreed().await;

    assert!(!community.shared(follower).status().validator);
    assert_eq!(community.shared(follower).metrics.fetched_blocks.get(), height);
    assert_eq!(community.audit(follower).state_hash, community.audit(0).state_hash);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn governors_replace_the_only_validator_and_receipts_follow() {
    let mut community = Community::start(1).await;
    apply(&community.session(0, "attic").await, order("attic", true, 10_000)).await;
    community.agreed().await;

    // The successor starts from an export, and needs no entry in the founder's config once it is a validator.
    let successor = community.add_node();
    let imported = crate::import(&community.homes[successor], &community.export(0), |_| ()).unwrap();
    assert_eq!(imported.height, community.agreed().await);
    community.start_node(successor).await;
    let [old, new] = [0, successor].map(|index| community.homes[index].id().unwrap().0.to_vec());
    community.govern(0, Change::AddValidator(pb::Validator { public_key: new, name: "successor".into() })).await;
    community.govern(0, Change::RemoveValidator(old)).await;
    community.agreed().await;
    community.stop_node(0).await;

    let attic = community.session(successor, "attic").await;
    apply(&attic, order("attic", true, 20_000)).await;
    community.agreed().await;
    let mut proof = attic.receipt(of_kind(RecordKind::Verdict)).await.unwrap();
    assert_eq!((receipt::verify(&community.genesis(), &proof).unwrap().len(), proof.validator_changes.len()), (2, 2));
    proof.validator_changes.pop();
    assert!(receipt::verify(&community.genesis(), &proof).is_err());
    assert_eq!(community.audit(successor).validator_changes, 2);
}
