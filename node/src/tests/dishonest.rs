//! One validator of four cheats; the other three must go on correctly.

use gridtally_proto::v1::{self as pb, RecordKind, action::Kind};
use prost::Message;

use super::community::*;
use crate::consensus::faults::Dishonesty;
use crate::{NodeId, clock, lock};

const CHEAT: usize = 3;

async fn with_a_cheat(genesis: pb::Genesis, dishonesty: Dishonesty) -> Community {
    let community = Community::found(genesis, 4).started().await;
    *lock(&community.shared(CHEAT).dishonesty) = Some(dishonesty);
    community
}

fn rejections(community: &Community) -> u64 {
    (0..CHEAT).map(|index| community.shared(index).metrics.rejected_proposals.get()).sum()
}

/// Makes blocks until the cheat proposes first at so many heights from now.
async fn line_up(community: &Community, ahead: u64) {
    let manager = community.session(0, "manager").await;
    let cheat = community.shared(CHEAT);
    while *cheat.store.tip().validators.proposer(community.agreed().await + ahead, 0) != cheat.id {
        apply(&manager, relabel("filler")).await;
    }
}

/// The headers of the honest nodes' ledger, once each of their exports has passed the same audit.
async fn audited_headers(community: &Community) -> Vec<pb::BlockHeader> {
    let height = community.agreed().await;
    assert!((0..CHEAT).all(|index| community.audit(index).height == height));
    let header = |height| pb::BlockHeader::decode(&*community.shared(0).store.header(height).unwrap().header).unwrap();
    (1..=height).map(header).collect()
}

fn is_the_cheats(community: &Community, header: &pb::BlockHeader) -> bool {
    NodeId::from_slice(&header.proposer) == Some(community.shared(CHEAT).id)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_wrong_outcome_gets_no_votes() {
    let community = with_a_cheat(genesis(), Dishonesty::WrongOutcome).await;
    line_up(&community, 2).await;
    let height = apply(&community.session(0, "attic").await, order("attic", true, 10_000)).await.height;
    let headers = audited_headers(&community).await;
    assert!(rejections(&community) > 0 && !is_the_cheats(&community, &headers[height as usize]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_forged_transaction_gets_no_votes() {
    let community = with_a_cheat(genesis(), Dishonesty::ForgedTransaction).await;
    line_up(&community, 1).await;
    let height = apply(&community.session(0, "manager").await, relabel("true")).await.height;
    let headers = audited_headers(&community).await;
    assert!(rejections(&community) > 0 && !is_the_cheats(&community, &headers[height as usize - 1]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_padded_block_gets_no_votes() {
    let community = with_a_cheat(genesis(), Dishonesty::PaddedBlock).await;
    line_up(&community, 1).await;
    let height = apply(&community.session(0, "manager").await, relabel("lean")).await.height;
    assert!(!is_the_cheats(&community, &audited_headers(&community).await[height as usize - 1]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_peer_cannot_take_a_members_place_in_the_queue() {
    let community = Community::start(1).await;
    let (node, action) = (community.shared(0), order("attic", true, 10_000));
    let in_the_name_of =
        |account| gridtally_ledger::sign(&node.ledger_id, &key("cheat"), account, 1, 0, action.clone());
    node.take_forwarded(node.id, vec![in_the_name_of("attic"), in_the_name_of("nobody")]).unwrap();
    assert_eq!(node.mempool.len(), 0);
    node.take_forwarded(node.id, vec![community.session(0, "attic").await.sign(1, action.clone())]).unwrap();
    assert_eq!(node.mempool.len(), 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_time_far_ahead_gets_no_votes() {
    let community = with_a_cheat(on_the_real_clock(), Dishonesty::TimeFarAhead).await;
    line_up(&community, 1).await;
    apply(&community.session(0, "manager").await, relabel("on time")).await;
    let headers = audited_headers(&community).await;
    assert!(rejections(&community) > 0 && headers.iter().all(|header| header.time_ms <= clock::now_ms()));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn two_blocks_cause_no_fork_and_are_recorded_as_evidence() {
    let community = with_a_cheat(genesis(), Dishonesty::TwoBlocks).await;
    line_up(&community, 1).await;
    let manager = community.session(0, "manager").await;
    apply(&manager, relabel("once")).await;
    eventually("evidence is committed", || community.shared(0).metrics.double_signings.get() > 0).await;
    audited_headers(&community).await;

    let evidence = manager.records(of_kind(RecordKind::DoubleSigning)).await.unwrap();
    assert_eq!(evidence.len() as u64, community.audit(0).double_signings);
    for event in evidence {
        let Some(pb::record::Kind::DoubleSigning(signing)) = event.record.unwrap().kind else { panic!("another kind") };
        assert_eq!(signing.validator, community.shared(CHEAT).id.0);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_order_that_one_validator_leaves_out_gets_into_the_next_block() {
    let community = with_a_cheat(genesis(), Dishonesty::Censors("attic".into())).await;
    line_up(&community, 1).await;
    let before = community.agreed().await;
    let action: Kind = order("attic", true, 10_000);
    let height = apply(&community.session(0, "attic").await, action).await.height;
    let headers = audited_headers(&community).await;
    assert!(height <= before + 2 && !is_the_cheats(&community, &headers[height as usize - 1]));
}
