//! What happens past each limit, and to those who keep within it meanwhile.

use std::sync::Arc;

use gridtally_ledger::Checked;
use gridtally_proto::v1::{self as pb, AnswerState, action::Kind};
use prost::Message;
use tonic::Code;

use super::access::call;
use super::api::send;
use super::community::*;
use crate::client::{Client, Endpoint};
use crate::limits::*;
use crate::mempool::{Declined, Mempool, Origin};

fn checked(account: &str, nonce: u64) -> Arc<Checked> {
    let signed = gridtally_ledger::sign(&[0; 32], &key(account), account, nonce, 0, relabel(nonce));
    gridtally_ledger::check(&[0; 32], signed).unwrap().into()
}

#[test]
fn busy_accounts_cannot_fill_the_mempool() {
    let mempool = Mempool::new(100_000);
    let fill =
        |account| (0..).find_map(|nonce| mempool.insert(&checked(account, nonce), 0, Origin::Wallet, None).err());
    let declined = ["a", "b", "c", "d"].map(|account| fill(account).unwrap());
    assert_eq!((&declined[0], &declined[3]), (&Declined::AccountFull, &Declined::PoolFull));
    mempool.insert(&checked("quiet", 7), 7, Origin::Wallet, None).unwrap();
    assert!(mempool.select(5).iter().any(|transaction| transaction.account() == "quiet"));
}

#[test]
fn a_block_takes_each_accounts_nonces_in_order_and_none_after_a_gap() {
    let mempool = Mempool::new(1 << 20);
    for (account, nonce) in [("a", 1), ("b", 0), ("a", 3), ("a", 0)] {
        mempool.insert(&checked(account, nonce), 0, Origin::Validator, None).unwrap();
    }
    let selected = mempool.select(MAX_BLOCK_TRANSACTIONS);
    assert_eq!(
        selected.iter().map(|it| (it.account(), it.nonce())).collect::<Vec<_>>(),
        [("b", 0), ("a", 0), ("a", 1)]
    );
    mempool.committed(&selected.into_iter().map(|it| (it, pb::Answer::default())).collect::<Vec<_>>());
    assert!(!mempool.has_ready() && mempool.len() == 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_noisy_member_is_turned_away_while_a_quiet_one_is_served() {
    let community = Community::found(genesis(), 1);
    community.configure(0, |config| {
        (config.limits.requests_per_second, config.limits.transactions_per_second) = (3, 1);
        config.limits.streams_per_account = 2;
    });
    let community = community.started().await;
    let (attic, barn) = (community.session(0, "attic").await, community.session(0, "barn").await);

    let open = async || attic.query().stream_events(pb::StreamEventsRequest::default()).await;
    let held = [open().await.unwrap(), open().await.unwrap()];
    assert_eq!(open().await.unwrap_err().code(), Code::ResourceExhausted);
    drop(held);

    let action = |nonce| if nonce == 0 { order("attic", true, 10_000) } else { Kind::Cancel(pb::Cancel { id: 999 }) };
    let answers =
        send(&attic, (0..MAX_SUBMIT_TRANSACTIONS as u64).map(|nonce| attic.sign(nonce, action(nonce))).collect()).await;
    let taken = answers.iter().filter(|answer| answer.height > 0).count();
    assert!((10..50).contains(&taken) && answers[taken].state() == AnswerState::Busy, "{taken}");
    assert_eq!(
        attic.wallet().get_account(pb::GetAccountRequest::default()).await.unwrap_err().code(),
        Code::ResourceExhausted
    );
    apply(&barn, order("barn", false, 400_000)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn oversized_requests_and_surplus_connections_are_refused() {
    let community = Community::found(genesis(), 1);
    community.configure(0, |config| config.limits.connections = 1);
    let community = community.started().await;
    let endpoint = Endpoint::of(&community.homes[0]).unwrap();
    let channel = endpoint.connect().await.unwrap();

    let too_many =
        pb::SubmitRequest { transactions: vec![Default::default(); MAX_SUBMIT_TRANSACTIONS + 1], wait_ms: 0 };
    assert_eq!(call(&channel, "WalletService/Submit", None, too_many.encode_to_vec()).await, Code::InvalidArgument);
    assert_eq!(call(&channel, "WalletService/Submit", None, vec![0; MAX_SUBMIT_BYTES + 1]).await, Code::OutOfRange);
    assert_eq!(call(&channel, "QueryService/ListRecords", None, vec![0; MAX_QUERY_BYTES + 1]).await, Code::OutOfRange);
    assert_eq!(call(&channel, "WalletService/GetReceipt", None, vec![0; MAX_QUERY_BYTES + 1]).await, Code::OutOfRange);
    assert!(Client::connect(&endpoint).await.is_err());
    assert_eq!(call(&channel, "QueryService/GetStatus", None, Vec::new()).await, Code::Ok);
}

#[test]
fn transactions_that_swell_when_decoded_count_for_their_swollen_size() {
    let tariff = Kind::SetTariff(pb::Tariff { charges: vec![pb::Charge::default(); 30_000], ..Default::default() });
    let swollen = |nonce| gridtally_ledger::sign(&[0; 32], &key("a"), "a", nonce, 0, tariff.clone());
    let mempool = Mempool::new(64 << 20);
    let insert = |nonce| {
        mempool.insert(&gridtally_ledger::check(&[0; 32], swollen(nonce)).unwrap().into(), 0, Origin::Wallet, None)
    };
    let taken = (0..20).take_while(|nonce| insert(*nonce).is_ok()).count();
    assert!(taken > 0 && taken * 30_000 * size_of::<pb::Charge>() <= 16 << 20, "{taken}");
}
