//! A small community with one account for each role, and the means to run it.

use std::sync::Arc;
use std::time::Duration;

use ed25519_dalek::SigningKey;
use gridtally_proto::v1::{self as pb, AnswerState, Role, action::Kind};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::audit::{Audit, Options, Report};
use crate::client::{Client, Endpoint, Session};
use crate::config::{Config, Peer};
use crate::shared::Shared;
use crate::{Genesis, Home, Node, Ports, clock};

/// 2 June 2025, UTC. The simulated clock starts at 08:00.
pub(super) const DAY: i32 = 20_241;
pub(super) const MIDNIGHT: i64 = DAY as i64 * 86_400;
pub(super) const HOUR: i64 = 3_600;

pub(super) const ACCOUNTS: [(&str, Role); 9] = [
    ("attic", Role::Member),
    ("barn", Role::Member),
    ("manager", Role::Manager),
    ("dso", Role::Dso),
    ("supplier", Role::Supplier),
    ("meter", Role::Meter),
    ("auditor", Role::Auditor),
    ("governor", Role::Governor),
    ("governor-2", Role::Governor),
];

pub(super) fn key(account: &str) -> SigningKey {
    SigningKey::from_bytes(&Sha256::digest(account).into())
}

pub(super) fn genesis() -> pb::Genesis {
    let account = |(id, role): (&str, Role)| pb::Account {
        id: id.into(),
        public_key: key(id).verifying_key().to_bytes().into(),
        roles: vec![role.into()],
        credit_limit_micro: 1_000_000_000,
        ..Default::default()
    };
    let house = |member: &str| {
        let (connection, limit_mw) = (format!("{member}-house"), 20_000_000);
        let holding = Some(pb::Holding { account: member.into(), share: 1, ..Default::default() });
        let metering = Some(pb::Metering { from: 0, meter: format!("{member}-meter"), agent: "meter".into() });
        let place = pb::SetConnection {
            id: connection.clone(),
            import_limit_mw: limit_mw,
            export_limit_mw: limit_mw,
            ..Default::default()
        };
        [
            Kind::SetConnection(place),
            Kind::AssignConnection(pb::AssignConnection { connection: connection.clone(), holding }),
            Kind::InstallMeter(pb::InstallMeter { connection, metering }),
        ]
    };
    pb::Genesis {
        version: 1,
        name: "Test street".into(),
        time_ms: (MIDNIGHT + 8 * HOUR) * 1_000,
        first_day: DAY,
        currency: "EUR".into(),
        interval_minutes: 60,
        calendar: Some(pb::Calendar { time_zone: "UTC".into(), ..Default::default() }),
        simulated_clock: true,
        rules: Some(gridtally_ledger::default_rules()),
        clearing_version: gridtally_market::VERSION,
        validators: Vec::new(),
        accounts: ACCOUNTS.map(account).into(),
        threshold: 2,
        prices: Some(pb::StandingPrices { from: 0, import_micro: 300_000, export_micro: 50_000 }),
        setup: ["attic", "barn"].into_iter().flat_map(house).map(|kind| pb::Action { kind: Some(kind) }).collect(),
    }
}

pub(super) fn on_the_real_clock() -> pb::Genesis {
    let time_ms = clock::now_ms();
    pb::Genesis { simulated_clock: false, time_ms, first_day: (time_ms / 86_400_000) as i32, ..genesis() }
}

/// An order of 2 kW for the hour from 15:00, which sets off an intraday auction.
pub(super) fn order(member: &str, sells: bool, price_micro: i64) -> Kind {
    let bid = pb::Bid { max_mw: vec![2_000_000], price_micro: vec![price_micro], ..Default::default() };
    let kind = if sells { pb::order_terms::Kind::Sell(bid) } else { pb::order_terms::Kind::Buy(bid) };
    Kind::PlaceOrder(pb::PlaceOrder {
        connection: format!("{member}-house"),
        start: MIDNIGHT + 15 * HOUR,
        intervals: 1,
        terms: Some(pb::OrderTerms { kind: Some(kind), ..Default::default() }),
        label: String::new(),
    })
}

/// A manager's action that is always allowed, and sets off nothing.
pub(super) fn relabel(label: impl ToString) -> Kind {
    Kind::UpdateAccount(pb::UpdateAccount {
        account: "attic".into(),
        label: Some(label.to_string()),
        ..Default::default()
    })
}

pub(super) fn of_kind(kind: pb::RecordKind) -> pb::RecordFilter {
    pb::RecordFilter { kinds: vec![kind.into()], ..Default::default() }
}

pub(super) async fn apply(session: &Session, action: Kind) -> pb::Answer {
    let answer = session.submit(action).await.unwrap();
    assert_eq!(answer.state(), AnswerState::Applied, "{answer:?}");
    answer
}

pub(super) async fn eventually(what: &str, holds: impl Fn() -> bool) {
    let wait = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.unwrap_or_else(|_| panic!("never happened: {what}"));
}

pub(super) struct Community {
    pub(super) homes: Vec<Home>,
    pub(super) nodes: Vec<Option<Node>>,
    pub(super) dir: TempDir,
}

impl Community {
    pub(super) fn found(genesis: pb::Genesis, validators: usize) -> Self {
        let dir = TempDir::new().unwrap();
        let homes = crate::found(&dir.path().join("node"), genesis, validators, Ports::Free).unwrap();
        Self { nodes: homes.iter().map(|_| None).collect(), homes, dir }
    }

    pub(super) async fn start(validators: usize) -> Self {
        Self::found(genesis(), validators).started().await
    }

    pub(super) async fn started(mut self) -> Self {
        for index in 0..self.homes.len() {
            self.start_node(index).await;
        }
        let is_linked = |node: &Node| node.status().peers.iter().all(|peer| peer.linked);
        eventually("the nodes are linked", || self.nodes.iter().flatten().all(is_linked)).await;
        self
    }

    pub(super) async fn start_node(&mut self, index: usize) {
        self.nodes[index] = Some(Node::start(&self.homes[index]).await.unwrap());
    }

    pub(super) async fn stop_node(&mut self, index: usize) {
        self.nodes[index].take().unwrap().stop().await.unwrap();
    }

    pub(super) fn configure(&self, index: usize, change: impl FnOnce(&mut Config)) {
        let mut config = self.homes[index].config().unwrap();
        change(&mut config);
        self.homes[index].write_config(&config).unwrap();
    }

    /// Makes a node that dials all the others. None of them lists it.
    pub(super) fn add_node(&mut self) -> usize {
        let mut config = Config::on_loopback(crate::found::free_ports(3).unwrap());
        let address = |home: &Home| home.config().unwrap().peering.map(|socket| socket.listen.to_string());
        config.peers = self.homes.iter().map(|home| Peer { key: home.id().unwrap(), address: address(home) }).collect();
        let home = Home::create(self.dir.path().join(format!("added-{}", self.homes.len())), &config, &[]).unwrap();
        home.write_genesis(&self.genesis()).unwrap();
        self.homes.push(home);
        self.nodes.push(None);
        self.homes.len() - 1
    }

    pub(super) fn genesis(&self) -> Genesis {
        self.homes[0].genesis().unwrap()
    }

    pub(super) fn shared(&self, index: usize) -> &Arc<Shared> {
        &self.nodes[index].as_ref().unwrap().shared
    }

    pub(super) async fn client(&self, index: usize) -> Client {
        Client::connect(&Endpoint::of(&self.homes[index]).unwrap()).await.unwrap()
    }

    /// A session that checks every proof.
    pub(super) async fn session(&self, index: usize, account: &str) -> Session {
        self.client(index).await.trusting(self.genesis()).unwrap().sign_in(account, key(account))
    }

    /// Waits until all running nodes are idle on one block, and returns its height.
    pub(super) async fn agreed(&self) -> u64 {
        let statuses = || self.nodes.iter().flatten().map(Node::status).collect::<Vec<_>>();
        eventually("the nodes agree", || {
            let all = statuses();
            all.iter().for_each(|status| assert_ne!(status.state(), pb::NodeState::Halted, "{}", status.detail));
            all.iter().all(|it| !it.work_due && it.waiting_transactions == 0 && it.block_hash == all[0].block_hash)
        })
        .await;
        statuses()[0].height
    }

    /// The attic sells to the barn in an auction; the day passes; the meters report; the period closes.
    pub(super) async fn live_a_day(&self) {
        let manager = self.session(0, "manager").await;
        apply(&self.session(0, "attic").await, order("attic", true, 10_000)).await;
        apply(&self.session(0, "barn").await, order("barn", false, 400_000)).await;
        self.agreed().await;
        apply(&manager, Kind::AdvanceClock(pb::AdvanceClock { to_ms: (MIDNIGHT + 25 * HOUR) * 1_000 })).await;
        self.agreed().await;
        let readings = |member: &str, import_wh, export_wh| {
            let (meter, import_wh, export_wh) = (format!("{member}-meter"), vec![import_wh; 24], vec![export_wh; 24]);
            Kind::SubmitReadings(pb::SubmitReadings {
                meter,
                start: MIDNIGHT,
                import_wh,
                export_wh,
                provisional: false,
            })
        };
        let meter = self.session(0, "meter").await;
        apply(&meter, readings("attic", 0, 700)).await;
        apply(&meter, readings("barn", 900, 0)).await;
        let preview = manager.admin().preview_period(pb::PreviewPeriodRequest { end_day: DAY + 1 }).await.unwrap();
        apply(&manager, Kind::ClosePeriod(pb::ClosePeriod { end_day: DAY + 1, digest: preview.into_inner().digest }))
            .await;
        self.agreed().await;
    }

    /// Has both governors pass a motion.
    pub(super) async fn govern(&self, index: usize, change: pb::motion::Change) {
        let motion = Kind::ProposeMotion(pb::Motion { change: Some(change) });
        let id = apply(&self.session(index, "governor").await, motion).await.created_id;
        apply(&self.session(index, "governor-2").await, Kind::ApproveMotion(pb::ApproveMotion { id })).await;
    }

    pub(super) fn export(&self, index: usize) -> std::path::PathBuf {
        let path = self.dir.path().join(format!("{index}.export"));
        crate::export(&self.homes[index], &path).unwrap();
        path
    }

    pub(super) fn audit(&self, index: usize) -> Report {
        let options = Options { resolve: true, expected_ledger: Some(self.genesis().id()), expected_block: None };
        Audit::open(&self.export(index)).unwrap().run(&options, |_| Ok(())).unwrap()
    }
}
