//! The dashboard's routes against every role, its figures, and its transport. A browser test covers its pages.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::body::Body;
use gridtally_proto::v1::{self as pb, action::Kind};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tower::ServiceExt;

use super::community::*;
use crate::api::Api;
use crate::config::HttpConfig;
use crate::dashboard::{ROUTES, SITE};
use crate::{clock, http, token};

/// The columns of the table below. The first has no token.
const CALLERS: [&str; 8] = ["", "attic", "meter", "supplier", "governor", "dso", "manager", "auditor"];
const TRADED_AT: i64 = MIDNIGHT + 15 * HOUR;

struct Reply {
    status: u16,
    head: String,
    body: String,
}

async fn exchange(mut socket: impl AsyncRead + AsyncWrite + Unpin, request: &str, token: Option<String>) -> Reply {
    let authorization = token.map(|token| format!("authorization: Bearer {token}\r\n")).unwrap_or_default();
    socket.write_all(format!("{request} HTTP/1.0\r\n{authorization}\r\n").as_bytes()).await.unwrap();
    let mut reply = Vec::new();
    let _ = socket.read_to_end(&mut reply).await;
    let reply = String::from_utf8_lossy(&reply);
    let (head, body) = reply.split_once("\r\n\r\n").unwrap_or_default();
    let status = head.split(' ').nth(1).map_or(0, |status| status.parse().unwrap());
    Reply { status, head: head.into(), body: body.into() }
}

impl Community {
    async fn socket(&self) -> TcpStream {
        TcpStream::connect(self.homes[0].config().unwrap().http.unwrap().listen).await.unwrap()
    }

    fn token(&self, caller: &str) -> Option<String> {
        let issue = || token::issue_until(&self.genesis().id(), caller, &key(caller), clock::now_ms() + 600_000);
        (!caller.is_empty()).then(issue)
    }

    async fn fetch(&self, caller: &str, route: &str) -> Reply {
        exchange(self.socket().await, &format!("GET /data/{route}"), self.token(caller)).await
    }

    async fn json(&self, caller: &str, route: &str) -> Value {
        let reply = self.fetch(caller, route).await;
        assert_eq!(reply.status, 200, "{route}: {}", reply.body);
        serde_json::from_str(&reply.body).unwrap()
    }
}

/// The attic lives at the substation, and the barn behind a cable that carries 5 A of the 2 kW at 350 V that it wants.
async fn a_day_on_a_weak_feeder() -> Community {
    let line = pb::Line {
        from: "near".into(),
        to: "far".into(),
        r_nano_ohm: 100_000_000,
        limit_ma: Some(5_000),
        ..Default::default()
    };
    let network = pb::Network {
        nominal_mv: 350_000,
        min_voltage_ppb: 900_000_000,
        max_voltage_ppb: 1_100_000_000,
        lines: vec![line],
        ..Default::default()
    };
    let substation = pb::Substation {
        bus: "near".into(),
        import_limit_mw: Some(30_000_000),
        export_limit_mw: None,
        voltage_ppb: Some(1_000_000_000),
    };
    let connection = |(id, bus): (&str, &str)| pb::SetConnection {
        id: id.into(),
        bus: bus.into(),
        import_limit_mw: 20_000_000,
        export_limit_mw: 20_000_000,
        ..Default::default()
    };
    let connections = [("attic-house", "near"), ("barn-house", "far")].map(connection).into();
    let mut genesis = genesis();
    let feeder = Kind::SetNetwork(pb::SetNetwork { network: Some(network), substation: Some(substation), connections });
    genesis.setup.push(pb::Action { kind: Some(feeder) });
    let community = Community::found(genesis, 1).started().await;
    community.live_a_day().await;
    community
}

fn near(found: &Value, expected: f64, tolerance: f64) -> bool {
    found.as_f64().is_some_and(|found| (found - expected).abs() <= tolerance)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_route_answers_only_its_roles() {
    let community = a_day_on_a_weak_feeder().await;
    let flow = format!("flow?auction=1&start={TRADED_AT}");
    #[rustfmt::skip]
    let table = [
        //                           no token, member, meter, supplier, governor, DSO, manager, auditor
        ("session",                  "-+++++++"),
        ("news",                     "-+++++++"),
        ("news?height=0",            "-+++++++"),
        ("day",                      "-+++++++"),
        ("feeder",                   "-----+++"),
        ("feeder?auction=1",         "-----+++"),
        (&flow,                      "-----+++"),
        ("members",                  "------++"),
        ("member",                   "-+++++++"),
        ("member?account=barn",       "------++"),
        ("member?account=nobody",    "------??"),
        ("member?account=@dso",      "-----+++"),
        ("operator",                 "-----+++"),
        ("blocks",                   "-+++++++"),
        ("records",                  "-+++++++"),
        ("records?account=barn",      "-----+++"),
        ("auction?auction=1",        "-+++++++"),
        ("find?hash=abcdef",         "-+++++++"),
    ];
    let covered: BTreeSet<_> = table.iter().filter_map(|(route, _)| route.split('?').next()).collect();
    assert_eq!(covered, ROUTES.map(|(name, _)| name).into(), "each route needs a row");
    for (route, allowed) in table {
        for (caller, allowed) in CALLERS.into_iter().zip(allowed.chars()) {
            let expected = match (allowed, caller) {
                ('+', _) => 200,
                ('?', _) => 404,
                (_, "") => 401,
                _ => 403,
            };
            let reply = community.fetch(caller, route).await;
            assert_eq!(reply.status, expected, "{route} for {caller:?}: {}", reply.body);
        }
        let post = exchange(community.socket().await, &format!("POST /data/{route}"), community.token("auditor")).await;
        assert_eq!(post.status, 405, "{route}");
    }

    // What an open route holds depends on the role as well.
    let barns_bid = &community.json("barn", "records?kinds=verdict").await["events"][0];
    assert_eq!(barns_bid["action"], "place_order");
    let find = format!("find?hash={}", barns_bid["record"]["verdict"]["transaction_id"].as_str().unwrap());
    for caller in CALLERS.into_iter().skip(1) {
        let oversees = ["dso", "manager", "auditor"].contains(&caller);
        let day = community.json(caller, &format!("day?day={DAY}")).await;
        assert_eq!(!day["intervals"][0]["metered"].is_null(), oversees, "{caller}");
        let records = community.json(caller, "records?rows=200").await;
        let is_bobs = |event: &Value| event["record"]["accounts"] == json!(["barn"]);
        assert_eq!(records["events"].as_array().unwrap().iter().any(is_bobs), oversees, "{caller}");
        assert_eq!(community.json(caller, &find).await["transactions"] != json!([]), caller == "auditor", "{caller}");
    }
    assert!(community.json("manager", "operator").await["flex"].is_null());
    assert!(community.json("dso", "operator").await["flex"].is_object());
    let Kind::PlaceOrder(bid) = order("barn", false, 123_456) else { unreachable!() };
    let open = Kind::PlaceOrder(pb::PlaceOrder { start: MIDNIGHT + 80 * HOUR, ..bid });
    apply(&community.session(0, "barn").await, open).await;
    for (caller, orders) in [("barn", 1), ("auditor", 1), ("manager", 0)] {
        let member = community.json(caller, &format!("member?account=barn&day={}", DAY + 3)).await;
        assert_eq!(member["orders"].as_array().unwrap().len(), orders, "{caller}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_figures_are_those_of_the_ledger_and_of_ohms_law() {
    let community = a_day_on_a_weak_feeder().await;
    // 5 A through 0.1 Ω drops 0.5 V and loses 2.5 W, so the barn gets 1,747.5 W. The attic's last 250 W are exported.
    let day = community.json("auditor", &format!("day?day={DAY}")).await;
    let interval = &day["intervals"][15];
    assert_eq!(day["intervals"].as_array().unwrap().len(), 24);
    assert!(
        near(&interval["losses_mw"], 2_500.0, 10.0) && near(&interval["supply_mw"], -250_000.0, 100.0),
        "{interval}"
    );
    assert_eq!(interval["local_micro"], 50_000);
    assert_eq!(json!([interval["import_limit_mw"], interval["export_limit_mw"]]), json!([30_000_000, null]));
    assert_eq!(interval["metered"], json!({"meters": 2, "import_wh": 900, "export_wh": 700}));

    let member = community.json("barn", &format!("member?day={DAY}")).await;
    assert!(near(&member["intervals"][15]["traded_mw"], 1_747_500.0, 100.0), "{}", member["intervals"][15]);
    assert_eq!(member["intervals"][15]["metered_wh"], 900);
    assert_eq!(member["settled"][0][0], DAY);
    assert_eq!(community.json("barn", &format!("member?day={}", DAY + 1)).await["fills"], json!([]));

    let operator = community.json("dso", &format!("operator?day={DAY}")).await;
    let postings = community.session(0, "auditor").await.records(of_kind(pb::RecordKind::Posting)).await.unwrap();
    let legs = postings.into_iter().flat_map(|event| match event.record.unwrap().kind {
        Some(pb::record::Kind::Posting(posting)) => posting.legs,
        _ => unreachable!(),
    });
    let charged = legs.filter(|leg| leg.account == "@dso" && leg.kind() == pb::LineKind::NetworkCharge);
    let charged = charged.map(|leg| leg.amount_micro).sum::<i64>();
    assert!(charged > 0 && near(&operator["charges_micro"][15], charged as f64, 2.0), "{charged} {operator}");

    let feeder = community.json("dso", "feeder").await;
    let flow = community.json("dso", &format!("flow?auction={}&start={TRADED_AT}", interval["auction"])).await;
    assert_eq!((&feeder["id"], &feeder["buses"][1]["connections"]), (&flow["network"], &json!(["barn-house"])));
    assert!(near(&flow["voltage_pu"][1][0], 349.5 / 350.0, 1e-6) && near(&flow["loading"][0], 1.0, 1e-4), "{flow}");
    let far = &flow["prices"]["abc"][1];
    assert!(near(&far[0], 400_000.0, 10.0), "the full cable lifts the price to the barn's bid: {far}");
    assert_eq!(flow["binding"][far[4].to_string()]["words"], "current limit of line near to far");

    for (route, status) in [
        ("day?day=2147483647", 400),
        ("member?day=-2147483648", 400),
        ("day?day=soon", 400),
        ("day?dya=1", 400),
        ("flow?auction=1&start=-9223372036854775808", 404),
        ("flow?auction=1&start=9223372036854775807", 404),
        ("feeder?auction=999", 404),
        ("records?kinds=nonsense", 400),
        ("records?height=18446744073709551615&after_height=18446744073709551615", 200),
        ("blocks?height=18446744073709551615&rows=4294967295", 200),
        ("find?hash=abc", 400),
        ("day?day=365", 200),
        ("operator?day=84005", 200),
    ] {
        let reply = community.fetch("auditor", route).await;
        assert!(reply.status == status && !reply.body.contains("failed on this request"), "{route}: {}", reply.body);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_page_that_waits_for_news_counts_against_its_accounts_limits() {
    let community = Community::found(genesis(), 1);
    community.configure(0, |config| (config.limits.streams_per_account, config.limits.requests_per_second) = (1, 1));
    let community = community.started().await;
    let news = format!("news?height={}", community.agreed().await);
    let (one, other) = (Box::pin(community.fetch("attic", &news)), Box::pin(community.fetch("attic", &news)));
    let (refused, waiting) = futures::future::select(one, other).await.factor_first();
    assert!(refused.status == 429 && refused.body.contains("streams"), "{}", refused.body);
    let height = apply(&community.session(0, "manager").await, relabel("news")).await.height;
    assert_eq!(serde_json::from_str::<Value>(&waiting.await.body).unwrap()["status"]["height"], height);

    for _ in 0..1_000 {
        if community.fetch("attic", "session").await.status == 429 {
            return assert_eq!(community.fetch("barn", "session").await.status, 200);
        }
    }
    panic!("the rate limit does not hold");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn it_is_served_over_tls_and_in_plain_text_only_where_the_api_may_be() {
    let community = Community::found(genesis(), 1);
    community.configure(0, |config| config.http.as_mut().unwrap().tls = config.api.tls.clone());
    let community = community.started().await;
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(community.homes[0].path().join("tls/ca.pem")).unwrap()).unwrap();
    let client = rustls::ClientConfig::builder_with_provider(crate::peers::tls::provider());
    let client = client.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let connector = tokio_rustls::TlsConnector::from(Arc::new(client.with_no_client_auth()));
    for request in ["GET /", "GET /data/session"] {
        let socket = connector.connect("localhost".try_into().unwrap(), community.socket().await).await.unwrap();
        let reply = exchange(socket, request, community.token("attic")).await;
        assert!(
            reply.status == 200 && reply.head.contains("content-security-policy: default-src 'none'"),
            "{}",
            reply.head
        );
    }
    assert_eq!(community.fetch("attic", "session").await.status, 0);

    let mut exposed = HttpConfig::new((Ipv4Addr::UNSPECIFIED, 7452).into());
    for (allow_plaintext, expected) in [(false, [403, 403, 200]), (true, [200, 401, 200])] {
        exposed.allow_plaintext = allow_plaintext;
        let router = http::router(&exposed, Api::new(community.shared(0)));
        for (path, expected) in ["/", "/data/session", "/metrics"].into_iter().zip(expected) {
            let request = axum::http::Request::get(path).extension(SocketAddr::from((Ipv4Addr::LOCALHOST, 1)));
            let response = router.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
            assert_eq!(response.status(), expected, "{path} with allow_plaintext = {allow_plaintext}");
        }
    }
}

#[test]
fn the_binary_holds_every_file_of_the_site() {
    let site = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src/dashboard/site");
    let paths = [site.clone(), site.join("pages")].into_iter().flat_map(|dir| std::fs::read_dir(dir).unwrap());
    let paths = paths.map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
    let on_disk: BTreeSet<_> = paths.map(|path| path.strip_prefix(&site).unwrap().display().to_string()).collect();
    assert_eq!(on_disk, SITE.iter().map(|(path, _)| path.to_string()).collect());
}
