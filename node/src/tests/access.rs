//! Every RPC, and every kind of record, against every role.

use std::collections::BTreeSet;

use gridtally_proto::v1::{self as pb, RecordKind, action::Kind};
use prost::Message;
use prost_types::{FileDescriptorProto, FileDescriptorSet};
use tonic::Code;
use tonic::transport::Channel;

use super::community::*;
use crate::client::Endpoint;
use crate::{clock, token};

/// The columns of the tables below. The first has no token.
const CALLERS: [&str; 8] = ["", "attic", "meter", "supplier", "governor", "dso", "manager", "auditor"];

fn files() -> impl Iterator<Item = FileDescriptorProto> {
    FileDescriptorSet::decode(gridtally_proto::DESCRIPTORS).unwrap().file.into_iter()
}

/// Sends and receives encoded messages, so that one function can make any call.
struct Raw;

impl tonic::codec::Codec for Raw {
    type Encode = Vec<u8>;
    type Decode = ();
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl tonic::codec::Encoder for Raw {
    type Item = Vec<u8>;
    type Error = tonic::Status;

    fn encode(&mut self, bytes: Vec<u8>, out: &mut tonic::codec::EncodeBuf<'_>) -> Result<(), tonic::Status> {
        bytes::BufMut::put_slice(out, &bytes);
        Ok(())
    }
}

impl tonic::codec::Decoder for Raw {
    type Item = ();
    type Error = tonic::Status;

    fn decode(&mut self, input: &mut tonic::codec::DecodeBuf<'_>) -> Result<Option<()>, tonic::Status> {
        bytes::Buf::advance(input, bytes::Buf::remaining(input));
        Ok(Some(()))
    }
}

pub(super) async fn call(channel: &Channel, rpc: &str, token: Option<&str>, request: Vec<u8>) -> Code {
    let mut request = tonic::Request::new(request);
    if let Some(token) = token {
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    }
    let mut grpc = tonic::client::Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    let path = format!("/gridtally.v1.{rpc}").parse().unwrap();
    grpc.server_streaming(request, path, Raw).await.map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_rpc_answers_only_its_roles() {
    let community = Community::start(1).await;
    community.live_a_day().await;
    let manager = community.session(0, "manager").await;
    apply(&manager, Kind::AdvanceClock(pb::AdvanceClock { to_ms: (MIDNIGHT + 50 * HOUR) * 1_000 })).await;
    community.agreed().await;

    let account = |id: &str| pb::GetAccountRequest { account: id.into() }.encode_to_vec();
    let barns = || Some(pb::RecordFilter { account: "barn".into(), ..Default::default() });
    let barns_records = pb::ListRecordsRequest { filter: barns(), ..Default::default() }.encode_to_vec();
    let barns_events = pb::StreamEventsRequest { filter: barns(), after: None }.encode_to_vec();
    #[rustfmt::skip]
    let table = [
        //                                 no token, member, meter, supplier, governor, DSO, manager, auditor
        ("WalletService/Submit",           "++++++++", vec![]),
        ("WalletService/GetAnswer",        "-+++++++", vec![]),
        ("WalletService/GetAnswer",        "-------+", account("barn")),
        ("WalletService/GetAccount",       "-+++++++", vec![]),
        ("WalletService/GetAccount",       "------++", account("barn")),
        ("WalletService/GetAccount",       "-----+++", account("@dso")),
        ("WalletService/GetAccount",       "---+--++", account("@supplier")),
        ("WalletService/GetReceipt",       "-+++++++", vec![]),
        ("WalletService/GetReceipt",       "-----+++", barns_records.clone()),
        ("QueryService/GetStatus",         "++++++++", vec![]),
        ("QueryService/GetGenesis",        "-+++++++", vec![]),
        ("QueryService/GetCommunity",      "-+++++++", vec![]),
        ("QueryService/GetPrices",         "-+++++++", pb::GetPricesRequest { start: MIDNIGHT, intervals: 1 }.encode_to_vec()),
        ("QueryService/ListRecords",       "-+++++++", vec![]),
        ("QueryService/ListRecords",       "-----+++", barns_records),
        ("QueryService/StreamEvents",      "-+++++++", vec![]),
        ("QueryService/StreamEvents",      "-----+++", barns_events),
        ("QueryService/ListBlocks",        "-+++++++", vec![]),
        ("QueryService/GetBlock",          "-------+", pb::GetBlockRequest { height: 1 }.encode_to_vec()),
        ("QueryService/GetAuction",        "-------+", vec![]),
        ("DsoService/GetGrid",             "-----+++", vec![]),
        ("DsoService/ListConnections",     "-----+++", vec![]),
        ("DsoService/ListFlex",            "-----+-+", vec![]),
        ("AdminService/ListAccounts",      "------++", vec![]),
        ("AdminService/PreviewPeriod",     "------++", pb::PreviewPeriodRequest { end_day: DAY + 2 }.encode_to_vec()),
        ("AdminService/ListMotions",       "-+++++++", vec![]),
    ];
    let services = files().flat_map(|file| file.service);
    let rpcs =
        services.flat_map(|it| it.method.iter().map(|rpc| format!("{}/{}", it.name(), rpc.name())).collect::<Vec<_>>());
    let covered: BTreeSet<String> = table.iter().map(|(rpc, ..)| rpc.to_string()).collect();
    assert_eq!(rpcs.collect::<BTreeSet<_>>(), covered, "each RPC needs a row");

    let (channel, ledger_id) =
        (Endpoint::of(&community.homes[0]).unwrap().connect().await.unwrap(), community.genesis().id());
    for (rpc, allowed, request) in table {
        for (caller, allowed) in CALLERS.into_iter().zip(allowed.chars()) {
            let token = (!caller.is_empty())
                .then(|| token::issue_until(&ledger_id, caller, &key(caller), clock::now_ms() + 600_000));
            let expected = match (allowed, caller) {
                ('+', _) => Code::Ok,
                (_, "") => Code::Unauthenticated,
                _ => Code::PermissionDenied,
            };
            assert_eq!(call(&channel, rpc, token.as_deref(), request.clone()).await, expected, "{rpc} for {caller:?}");
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_role_sees_only_its_share_of_another_members_records() {
    let community = Community::start(1).await;
    community.live_a_day().await;
    let Kind::PlaceOrder(far_off) = order("barn", false, 123_456) else { unreachable!() };
    apply(
        &community.session(0, "barn").await,
        Kind::PlaceOrder(pb::PlaceOrder { start: MIDNIGHT + 80 * HOUR, ..far_off }),
    )
    .await;
    community.agreed().await;

    let everything = "Account Connection Fill Order Order(open) Posting Readings Settled Statement Verdict";
    let table = [
        ("attic", ""),
        ("meter", ""),
        ("supplier", ""),
        ("governor", ""),
        ("dso", "Connection Fill Readings Settled"),
        ("manager", "Account Connection Fill Order Posting Readings Settled Statement"),
        ("auditor", everything),
        ("barn", everything),
    ];
    for (caller, expected) in table {
        let events = community.session(0, caller).await.records(Default::default()).await.unwrap();
        let records: Vec<_> = events.into_iter().map(|event| event.record.unwrap()).collect();
        let name = |record: &pb::Record| match record.kind.as_ref().unwrap() {
            pb::record::Kind::Order(order) if order.status() == pb::EntryStatus::Open => "Order(open)".to_owned(),
            kind => format!("{kind:?}").split('(').next().unwrap().to_owned(),
        };
        let seen: BTreeSet<_> = records.iter().filter(|record| record.accounts == ["barn"]).map(name).collect();
        assert_eq!(Vec::from_iter(seen).join(" "), expected, "{caller}");
        assert!(records.iter().any(|record| record.public && name(record) == "AuctionCleared"), "{caller}");
        assert!(
            !expected.is_empty() || records.iter().all(|record| record.public || record.accounts == [caller]),
            "{caller}"
        );
    }
    for (caller, orders) in [("manager", 0), ("auditor", 1), ("barn", 1)] {
        let request = pb::GetAccountRequest { account: "barn".into() };
        let state = community.session(0, caller).await.wallet().get_account(request).await.unwrap().into_inner();
        assert_eq!(state.orders.len(), orders, "{caller}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_token_holds_only_for_its_ledger_key_and_time() {
    let community = Community::start(1).await;
    let (channel, id) = (Endpoint::of(&community.homes[0]).unwrap().connect().await.unwrap(), community.genesis().id());
    let read = async |token: &str| call(&channel, "WalletService/GetAccount", Some(token), Vec::new()).await;
    let soon = clock::now_ms() + 600_000;
    let good = token::issue_until(&id, "attic", &key("attic"), soon);
    assert_eq!(read(&good).await, Code::Ok);
    let extended = pb::ReadToken { expires_ms: soon + 1, ..token::parse(&good).unwrap() };
    for bad in [
        token::issue_until(&[1; 32], "attic", &key("attic"), soon),
        token::issue_until(&id, "attic", &key("barn"), soon),
        token::issue_until(&id, "stranger", &key("stranger"), soon),
        token::issue_until(&id, "attic", &key("attic"), clock::now_ms() - 1),
        token::issue_until(&id, "attic", &key("attic"), soon + 3_600_000),
        token::issue_until(&id, "attic", &key("attic"), i64::MIN),
        hex::encode(extended.encode_to_vec()),
        "not hex".into(),
    ] {
        assert_eq!(read(&bad).await, Code::Unauthenticated);
    }

    let attic = community.session(0, "attic").await;
    let mut stream = attic.query().stream_events(pb::StreamEventsRequest::default()).await.unwrap().into_inner();
    apply(&attic, Kind::RotateKey(pb::RotateKey { public_key: key("new").verifying_key().to_bytes().into() })).await;
    assert_eq!(read(&good).await, Code::Unauthenticated);
    assert_eq!(stream.message().await.unwrap_err().code(), Code::Unauthenticated);
}

#[test]
fn record_kinds_match_the_fields_of_a_record() {
    let record = files().flat_map(|file| file.message_type).find(|message| message.name() == "Record").unwrap();
    let fields = record.field.iter().filter(|field| field.oneof_index.is_some());
    let fields: Vec<_> =
        fields.map(|field| (field.number(), format!("RECORD_KIND_{}", field.name().to_uppercase()))).collect();
    let kinds =
        (1..256).filter_map(|number| Some((number, RecordKind::try_from(number).ok()?.as_str_name().to_owned())));
    assert_eq!(kinds.collect::<Vec<_>>(), fields);
}

#[test]
fn every_field_value_and_rpc_is_documented() {
    let mut checked = 0;
    for file in files() {
        // Paths to a message's field, an enum's value and a service's method all have a 2 in this place.
        let items = file.source_code_info.iter().flat_map(|info| &info.location);
        for item in items.filter(|item| matches!(item.path[..], [4..=6, _] | [4..=6, _, 2, _])) {
            assert!(!item.leading_comments().trim().is_empty(), "{} line {}", file.name(), item.span[0] + 1);
            checked += 1;
        }
    }
    assert!(checked > 500);
}
