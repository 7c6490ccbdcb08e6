//! One node, as a wallet or an integrator sees it.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use gridtally_proto::v1::{self as pb, AnswerState, RecordKind, RefusalCode, action::Kind};
use prost::Message;

use super::community::*;
use crate::client::{Client, ClientError, Endpoint, Session};
use crate::{Genesis, Node, receipt};

pub(super) async fn send(session: &Session, transactions: Vec<pb::SignedTransaction>) -> Vec<pb::Answer> {
    session.wallet().submit(pb::SubmitRequest { transactions, wait_ms: 60_000 }).await.unwrap().into_inner().answers
}

fn code(answer: &pb::Answer) -> RefusalCode {
    answer.refusal.clone().unwrap_or_default().code()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_day_settles_and_passes_its_audit() {
    let community = Community::start(1).await;
    community.live_a_day().await;

    let auditor = community.session(0, "auditor").await;
    let mut total_micro = 0;
    for account in ["attic", "barn", "@supplier", "@dso", "@community", "@pool"] {
        let state = auditor.wallet().get_account(pb::GetAccountRequest { account: account.into() }).await.unwrap();
        let balance_micro = state.into_inner().balance.unwrap().balance_micro;
        assert!(
            balance_micro.signum() == i64::from(account == "attic") - i64::from(account == "barn")
                || account.starts_with('@')
        );
        total_micro += balance_micro;
    }
    assert_eq!(total_micro, 0);

    let request = pb::GetPricesRequest { start: MIDNIGHT + 15 * HOUR + 59, intervals: 12 };
    let prices = auditor.query().get_prices(request).await.unwrap().into_inner().intervals;
    assert_eq!((prices.len(), prices[0].start, prices[11].import_micro), (12, MIDNIGHT + 15 * HOUR, 300_000));
    assert!((50_000..=300_000).contains(&prices[0].local_micro.unwrap()));

    let first = auditor.query().get_auction(pb::GetAuctionRequest { number: 1 }).await.unwrap().into_inner();
    let case = gridtally_model::Case::try_from(&first.case.unwrap()).unwrap();
    assert_eq!(crate::chain::solve(&case), first.outcome.unwrap().encode_to_vec());

    let (report, status) = (community.audit(0), community.shared(0).status());
    assert_eq!((report.height, report.state_hash.to_vec()), (status.height, status.state_hash));
    assert_eq!((report.transactions, report.auctions_given_up), (6, 0));
    assert!(report.auctions >= 2 && report.auctions_resolved == report.auctions && report.postings > 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn bad_transactions_are_refused_by_name_and_change_nothing() {
    let community = Community::start(1).await;
    let attic = community.session(0, "attic").await;
    let before = community.agreed().await;
    let (ledger_id, action) = (community.genesis().id(), || order("attic", false, 100_000));
    let sign = gridtally_ledger::sign;
    let mut tampered = attic.sign(0, action());
    tampered.signature[5] ^= 1;
    let cases = [
        (tampered, RefusalCode::BadSignature),
        (pb::SignedTransaction { body: vec![0xff; 9], signature: Vec::new() }, RefusalCode::Malformed),
        (sign(&[7; 32], &key("attic"), "attic", 0, 0, action()), RefusalCode::WrongLedger),
        (sign(&ledger_id, &key("barn"), "attic", 0, 0, action()), RefusalCode::WrongKey),
        (sign(&ledger_id, &key("barn"), "attic", 1, 0, action()), RefusalCode::WrongKey),
        (sign(&ledger_id, &key("stranger"), "stranger", 0, 0, action()), RefusalCode::UnknownAccount),
        (sign(&ledger_id, &key("attic"), "attic", 0, 1, action()), RefusalCode::Expired),
        (attic.sign(0, relabel("x".repeat(70_000))), RefusalCode::TooLarge),
        (attic.sign(5, action()), RefusalCode::WrongNonce),
        (attic.sign(u64::MAX, action()), RefusalCode::WrongNonce),
        (attic.sign(0, relabel("mine")), RefusalCode::WrongRole),
        (attic.sign(0, order("barn", false, 100_000)), RefusalCode::NotYours),
    ];
    let (transactions, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let answers = send(&attic, transactions).await;
    assert_eq!(answers.iter().map(code).collect::<Vec<_>>(), expected);
    assert!(answers.iter().all(|answer| answer.state() == AnswerState::Refused && answer.height == 0));
    assert_eq!((community.agreed().await, attic.account().await.unwrap().next_nonce), (before, 0));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_resent_transaction_gets_the_same_answer_however_old() {
    let mut community = Community::start(1).await;
    let manager = community.session(0, "manager").await;
    // Every third is refused, inside its block. The blocks span more than one row of the index.
    let action = |nonce: u64| if nonce % 3 == 2 { Kind::Cancel(pb::Cancel { id: 1 }) } else { relabel(nonce) };
    let transactions: Vec<_> = (0..810).map(|nonce| manager.sign(nonce, action(nonce))).collect();
    let mut answers = Vec::new();
    for batch in transactions.chunks(3) {
        answers.extend(send(&manager, batch.to_vec()).await);
    }
    assert!(answers[809].height > 256 && code(&answers[809]) == RefusalCode::WrongRole);

    community.stop_node(0).await;
    community.start_node(0).await;
    let manager = community.session(0, "manager").await;
    assert_eq!(send(&manager, transactions).await, answers);
    assert_eq!(code(&send(&manager, vec![manager.sign(4, relabel("other"))]).await[0]), RefusalCode::WrongNonce);
    for nonce in [4, 810, 900] {
        let probe = gridtally_ledger::sign(&community.genesis().id(), &key("barn"), "manager", nonce, 0, relabel(""));
        assert_eq!(code(&send(&manager, vec![probe]).await[0]), RefusalCode::WrongKey, "it tells nothing of {nonce}");
    }
    let ask = async |nonce| {
        manager.wallet().get_answer(pb::GetAnswerRequest { account: String::new(), nonce }).await.unwrap().into_inner()
    };
    assert_eq!((ask(400).await, ask(810).await.state()), (answers[400].clone(), AnswerState::Unknown));
    assert_eq!(manager.account().await.unwrap().nonce, 810);
    let mut verdicts = manager.latest_records(of_kind(RecordKind::Verdict), 1_000).await.unwrap();
    verdicts.reverse();
    assert_eq!((verdicts.len(), verdicts), (810, manager.records(of_kind(RecordKind::Verdict)).await.unwrap()));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn sessions_get_past_refusals_and_each_other() {
    let community = Community::start(1).await;
    let (one, other) = (community.session(0, "manager").await, community.session(0, "manager").await);
    let forbidden = || Kind::Cancel(pb::Cancel { id: 1 });
    let answers = one.submit_all(vec![forbidden(), forbidden(), relabel(1), forbidden(), relabel(2)]).await.unwrap();
    let applied: Vec<bool> = answers.iter().map(|answer| answer.state() == AnswerState::Applied).collect();
    assert_eq!(applied, [false, false, true, false, true]);

    let before = one.account().await.unwrap().nonce;
    let run = async |session: &Session, name: &str| {
        for n in 0..5 {
            apply(session, relabel(format!("{name}{n}"))).await;
        }
    };
    tokio::join!(run(&one, "a"), run(&other, "b"));
    assert_eq!(one.account().await.unwrap().nonce, before + 10);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn pages_of_any_size_and_direction_add_up_to_the_audited_records() {
    let community = Community::start(1).await;
    community.live_a_day().await;
    let mut all = Vec::new();
    let audit = crate::audit::Audit::open(&community.export(0)).unwrap();
    audit
        .run(&Default::default(), |block| {
            all.extend(block.events());
            Ok(())
        })
        .unwrap();

    let auditor = community.session(0, "auditor").await;
    assert_eq!(auditor.records(pb::RecordFilter::default()).await.unwrap(), all);
    let late_ms = (MIDNIGHT + 25 * HOUR) * 1_000;
    let names_bob = |event: &pb::Event| event.record.as_ref().unwrap().accounts.contains(&"barn".into());
    type Picks<'a> = &'a dyn Fn(&pb::Event) -> bool;
    let filters: [(pb::RecordFilter, Picks); 5] = [
        (Default::default(), &|_| true),
        (pb::RecordFilter { account: "barn".into(), ..Default::default() }, &names_bob),
        (pb::RecordFilter { from_ms: late_ms, ..Default::default() }, &|event| event.time_ms >= late_ms),
        (pb::RecordFilter { before_ms: late_ms, ..Default::default() }, &|event| event.time_ms < late_ms),
        (pb::RecordFilter { from_height: 2, to_height: 3, ..Default::default() }, &|event| {
            (2..=3).contains(&event.cursor.unwrap().height)
        }),
    ];
    for (filter, picks) in filters {
        for (page_size, newest_first) in [(1, false), (7, false), (1, true), (7, true)] {
            let mut request =
                pb::ListRecordsRequest { filter: Some(filter.clone()), newest_first, page_size, after: None };
            let mut listed = Vec::new();
            loop {
                let page = auditor.query().list_records(request.clone()).await.unwrap().into_inner();
                assert!(page.events.len() <= page_size as usize);
                listed.extend(page.events);
                let Some(next) = page.next else { break };
                request.after = Some(next);
            }
            if newest_first {
                listed.reverse();
            }
            assert!(!listed.is_empty());
            assert_eq!(listed, all.iter().filter(|event| picks(event)).cloned().collect::<Vec<_>>(), "{filter:?}");
        }
    }
    let latest = auditor.latest_records(pb::RecordFilter::default(), 5).await.unwrap();
    assert_eq!(latest, all.iter().rev().take(5).cloned().collect::<Vec<_>>());

    let request = pb::ListAccountsRequest { page_size: 5, after: String::new() };
    let first = auditor.admin().list_accounts(request.clone()).await.unwrap().into_inner();
    let second = auditor
        .admin()
        .list_accounts(pb::ListAccountsRequest { after: first.next, ..request })
        .await
        .unwrap()
        .into_inner();
    assert_eq!((first.accounts.len(), second.accounts.len(), second.next.as_str()), (5, 4, ""));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_event_stream_misses_nothing_across_a_restart() {
    let mut community = Community::start(1).await;
    let manager = community.session(0, "manager").await;
    apply(&manager, relabel("before")).await;
    let mut events = manager.events(of_kind(RecordKind::Account), None).await.unwrap();
    let mut next_label = async || match events.next().await.unwrap().unwrap().record.unwrap().kind.unwrap() {
        pb::record::Kind::Account(account) => account.label,
        other => panic!("{other:?}"),
    };
    apply(&manager, relabel(0)).await;
    assert_eq!(next_label().await, "0");
    community.stop_node(0).await;
    community.start_node(0).await;
    manager.submit_all((1..300).map(relabel).collect()).await.unwrap();
    for n in 1..300 {
        assert_eq!(next_label().await, n.to_string());
    }

    let filter =
        pb::RecordFilter { from_height: 1, to_height: community.agreed().await, ..of_kind(RecordKind::Account) };
    let bounded: Vec<_> = manager.events(filter, None).await.unwrap().try_collect().await.unwrap();
    assert_eq!(bounded.len(), 301);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_receipt_proves_a_members_records_and_no_altered_one() {
    let community = Community::start(1).await;
    community.live_a_day().await;
    let (attic, genesis) = (community.session(0, "attic").await, community.genesis());
    let filter = pb::RecordFilter { account: "attic".into(), ..Default::default() };
    let good = attic.receipt(filter.clone()).await.unwrap();
    let plain = community.client(0).await.sign_in("attic", key("attic"));
    assert_eq!(receipt::verify(&genesis, &good).unwrap(), plain.records(filter).await.unwrap());

    let changes: [fn(&mut pb::Receipt); 8] = [
        |it| *it.blocks[1].records[0].record.last_mut().unwrap() ^= 1,
        |it| *it.blocks[0].records[0].record.last_mut().unwrap() ^= 1,
        |it| it.blocks[1].records[0].salt[0] ^= 1,
        |it| it.blocks[1].records[0].index ^= 1,
        |it| it.blocks[1].header.as_mut().unwrap().certificate = None,
        |it| it.blocks[1].header = it.blocks[2].header.clone(),
        |it| it.blocks.push(it.blocks[1].clone()),
        |it| it.version = 2,
    ];
    for (n, change) in changes.into_iter().enumerate() {
        let mut altered = good.clone();
        change(&mut altered);
        assert!(receipt::verify(&genesis, &altered).is_err(), "change {n}");
    }
    let other = Genesis::new(&pb::Genesis { name: "Another street".into(), ..genesis.message().clone() }).unwrap();
    assert!(receipt::verify(&other, &good).is_err());
    assert!(matches!(community.client(0).await.trusting(other), Err(ClientError::Untrusted(_))));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_idle_node_makes_no_blocks() {
    let community = Community::start(1).await;
    apply(&community.session(0, "manager").await, relabel(1)).await;
    let height = community.agreed().await;
    tokio::time::sleep(Duration::from_millis(1_500)).await;
    assert_eq!(community.shared(0).status().height, height);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_api_speaks_tls_with_health_reflection_and_metrics() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient};
    use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
    use tonic_reflection::pb::v1::{ServerReflectionRequest, server_reflection_request::MessageRequest};

    let community = Community::start(1).await;
    let height = apply(&community.session(0, "manager").await, relabel(1)).await.height;
    let (config, endpoint) = (community.homes[0].config().unwrap(), Endpoint::of(&community.homes[0]).unwrap());
    let channel = endpoint.connect().await.unwrap();
    let health = HealthClient::new(channel.clone()).check(HealthCheckRequest::default()).await.unwrap();
    assert_eq!(health.into_inner().status(), ServingStatus::Serving);
    let list = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let listed =
        ServerReflectionClient::new(channel).server_reflection_info(futures::stream::iter([list])).await.unwrap();
    assert!(format!("{:?}", listed.into_inner().message().await.unwrap()).contains("gridtally.v1.WalletService"));

    let mut socket = tokio::net::TcpStream::connect(config.http.unwrap().listen).await.unwrap();
    socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await.unwrap();
    let mut page = String::new();
    socket.read_to_string(&mut page).await.unwrap();
    assert!(
        page.contains(&format!("\ngridtally_height {height}\n")) && page.contains("\ngridtally_transactions_total 1\n"),
        "{page}"
    );

    let stranger = Community::found(genesis(), 1);
    let other_authority = std::fs::read(stranger.homes[0].path().join("tls/ca.pem")).unwrap();
    let error = Client::connect(&endpoint.with_authority(other_authority)).await.unwrap_err();
    assert!(error.to_string().contains("tls/ca.pem"), "{error}");
    assert!(Client::connect(&Endpoint::new(&format!("http://{}", config.api.listen))).await.is_err());
    let Err(error) = Node::start(&community.homes[0]).await else { panic!("two nodes share a directory") };
    assert!(error.to_string().contains("running there already"), "{error}");
}

#[test]
fn plain_text_beyond_loopback_needs_the_flag() {
    let mut config = crate::config::Config::on_loopback(7450);
    config.api.tls = None;
    config.validate().unwrap();
    config.api.listen.set_ip(std::net::Ipv4Addr::UNSPECIFIED.into());
    assert!(config.validate().unwrap_err().to_string().contains("allow_plaintext"));
    config.api.allow_plaintext = true;
    config.validate().unwrap();
}

/// The values on the page were made with OpenSSL, from the page's own description.
#[test]
fn the_documented_test_vectors_hold() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/api.md")).unwrap();
    let (key, ledger_id) = (ed25519_dalek::SigningKey::from_bytes(&[7; 32]), [0x11; 32]);
    let signed = gridtally_ledger::sign(&ledger_id, &key, "house-12", 3, 0, Kind::Cancel(pb::Cancel { id: 7 }));
    for (name, value) in [
        ("public key", hex::encode(key.verifying_key())),
        ("body", hex::encode(&signed.body)),
        ("signature", hex::encode(&signed.signature)),
        ("id", hex::encode(gridtally_ledger::transaction_id(&ledger_id, &signed.body))),
        ("token", crate::token::issue_until(&ledger_id, "house-12", &key, 1_767_225_600_000)),
    ] {
        assert!(page.contains(&format!("\n{name:12}{value}\n")), "{name} is {value}");
    }
}
