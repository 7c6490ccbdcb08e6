//! `kill -9` under load, again and again. `KILL_CYCLES=200` makes the full run.

use std::collections::BTreeMap;
use std::time::Duration;

use gridtally_node::audit::{Audit, Options};
use gridtally_node::client::{ClientError, Session};
use gridtally_proto::v1::{self as pb, action::Kind};
use gridtally_tests::{Community, Process};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::sync::mpsc;

use crate::MORNING;

const ACCOUNTS: [&str; 3] = ["manager", "home-1", "home-2"];

/// Members place orders that set off auctions. The manager moves the clock through gates, and sends filler.
fn actions(account: &str, now_ms: i64, nonce: u64) -> Vec<Kind> {
    if account == "manager" {
        let label =
            |n| pb::UpdateAccount { account: "home-3".into(), label: Some(format!("{n}")), ..Default::default() };
        let advance = Kind::AdvanceClock(pb::AdvanceClock { to_ms: now_ms + 300_000 });
        return (nonce..nonce + 20).map(label).map(Kind::UpdateAccount).chain([advance]).collect();
    }
    let bid = pb::Bid { max_mw: vec![10_000], price_micro: vec![400_000], ..Default::default() };
    let terms = Some(pb::OrderTerms { kind: Some(pb::order_terms::Kind::Buy(bid)), ..Default::default() });
    let start = (now_ms / 900_000 + 4) * 900;
    vec![Kind::PlaceOrder(pb::PlaceOrder {
        connection: account.into(),
        start,
        intervals: 1,
        terms,
        label: String::new(),
    })]
}

/// Submits until the node is gone, and reports each transaction that it acknowledged.
async fn load(
    session: Session,
    acknowledged: mpsc::UnboundedSender<(&'static str, u64, pb::Answer)>,
    account: &'static str,
) -> Result<(), ClientError> {
    loop {
        let (first, now_ms) = (session.account().await?.next_nonce, session.client().status().await?.time_ms);
        let transactions =
            actions(account, now_ms, first).into_iter().zip(first..).map(|(it, nonce)| session.sign(nonce, it));
        let request = pb::SubmitRequest { transactions: transactions.collect(), wait_ms: 60_000 };
        let answers = session.wallet().submit(request).await?.into_inner().answers;
        for (answer, nonce) in answers.into_iter().zip(first..).filter(|(answer, _)| answer.height > 0) {
            acknowledged.send((account, nonce, answer)).unwrap();
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_acknowledged_is_lost_to_a_kill() {
    let cycles = std::env::var("KILL_CYCLES").map_or(10, |cycles| cycles.parse().unwrap());
    let (community, mut random) = (Community::init(MORNING), ChaCha8Rng::seed_from_u64(9));
    let (mut all, mut latest) = (BTreeMap::new(), BTreeMap::new());
    for cycle in 0..cycles {
        if cycle % 4 == 3 {
            let _killed_while_it_recovers = Process::spawn(&mut community.command("node run"));
            tokio::time::sleep(Duration::from_millis(random.gen_range(0..300))).await;
        }
        let node = community.start();
        assert!(!node.log().contains("damaged") && !node.log().contains("rebuilding"), "{}", node.log());
        let (sender, mut acknowledged) = mpsc::unbounded_channel();
        for account in ACCOUNTS {
            let session = community.session(1, account).await;
            if let Some((nonce, answer)) = latest.get(account) {
                let asked =
                    session.wallet().get_answer(pb::GetAnswerRequest { account: account.into(), nonce: *nonce }).await;
                assert_eq!(asked.unwrap().get_ref(), answer, "cycle {cycle}");
            }
            tokio::spawn(load(session, sender.clone(), account));
        }
        drop(sender);

        // Every fifth life is long enough to end near a checkpoint of the state.
        let mut next = Some(acknowledged.recv().await.expect("the node commits again"));
        let life_ms = if cycle % 5 == 4 { random.gen_range(1_700..2_300) } else { random.gen_range(0..250) };
        tokio::time::sleep(Duration::from_millis(life_ms)).await;
        drop(node);
        while let Some((account, nonce, answer)) = next {
            latest.insert(account, (nonce, answer.clone()));
            assert_eq!(all.insert((account.to_owned(), nonce), answer), None, "a nonce was acknowledged twice");
            next = acknowledged.recv().await;
        }
    }

    community.run("ledger export --out export").ok();
    let (audit, count) = (Audit::open(&community.path("export")).unwrap(), all.len());
    let report = audit.run(&Options::default(), |block| {
        for (transaction, answer) in block.transactions() {
            let acknowledged = all.remove(&(transaction.account().to_owned(), transaction.nonce()));
            assert!(acknowledged.is_none_or(|acknowledged| acknowledged == *answer));
        }
        Ok(())
    });
    let report = report.unwrap();
    println!("{cycles} kills; {count} acknowledged in {} blocks, with {} auctions", report.height, report.auctions);
    assert_eq!(all, BTreeMap::new(), "these are lost");
    assert!(report.auctions > 0 && report.double_signings == 0);
}
