//! Transactions a second and commit latency, against the bare rate of `verify_strict`.
//!
//! Each transaction is one meter's reading of one quarter hour, the commonest kind, and is settled as it arrives.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ed25519_dalek::Signer;
use futures::future::try_join_all;
use gridtally_node::Home;
use gridtally_node::audit::{Audit, Options};
use gridtally_node::client::Session;
use gridtally_proto::v1::{self as pb, AnswerState};
use rayon::prelude::*;

use crate::quantile;
use crate::street::{self, Process};

const HOMES: usize = 200;
const DAYS_PAST: usize = 60;
/// Flat out, so many callers each send the readings of their own meters, and wait for the commit.
const LANES: usize = 20;
const INTERVALS_A_CALL: usize = 48;
/// At half load more readings fall due this often, whether or not the last have been answered.
const PACE: Duration = Duration::from_millis(10);
/// The ledger after the run at full load, and after that at half load, whose small blocks each settle a whole day.
const EXPORTS: [&str; 2] = ["full.export", "all.export"];

/// A rate, and the limit around the time that it was taken: a shared machine's speed drifts from minute to minute.
#[derive(Clone, Copy)]
struct Rate {
    per_second: f64,
    limit: f64,
}

impl Rate {
    async fn of(scale: usize, work: impl Future<Output = Result<f64>>) -> Result<Self> {
        let before = bare_rate(50_000 / scale);
        let per_second = work.await?;
        Ok(Self { per_second, limit: before.midpoint(bare_rate(50_000 / scale)) })
    }

    fn cells(self) -> String {
        format!("{:.0} | {:.0} | {:.0}%", self.per_second, self.limit, 100.0 * self.per_second / self.limit)
    }
}

struct Measured {
    flat_out: Rate,
    idle_ms: Vec<f64>,
    half_load_ms: Vec<f64>,
}

pub(crate) async fn run(short: bool) -> Result<()> {
    let scale = if short { 10 } else { 1 };
    let (_dir, homes) = street::found(HOMES, DAYS_PAST, 1)?;
    let one = measure(&homes, 960 / scale, scale).await?;
    let [full, all] = EXPORTS.map(|name| homes[0].path().join(name));
    let audits = [Rate::of(scale, audit(&full)).await?, Rate::of(scale, audit(&all)).await?];
    let (_dir, homes) = street::found(HOMES, DAYS_PAST, 4)?;
    let four = measure(&homes, 480 / scale, scale).await?;

    println!("| | Transactions a second | Limit | Share | Idle latency, median / 99% | At half load |");
    println!("|---|--:|--:|--:|--:|--:|");
    for (name, Measured { flat_out, idle_ms, half_load_ms }) in [("One validator", one), ("Four validators", four)] {
        let spread = |mut ms: Vec<f64>| format!("{:.0} / {:.0} ms", quantile(&mut ms, 0.5), quantile(&mut ms, 0.99));
        println!("| {name} | {} | {} | {} |", flat_out.cells(), spread(idle_ms), spread(half_load_ms));
    }
    for (name, rate) in ["Audit of the one validator's ledger", "The same with its half-load run"].iter().zip(audits) {
        println!("| {name} | {} | | |", rate.cells());
    }
    println!();
    Ok(())
}

fn bare_rate(count: usize) -> f64 {
    let key = street::key("anyone");
    let signed = |n: u8| ([n; 160], key.sign(&[n; 160]));
    let (samples, key): (Vec<_>, _) = ((0..=255).map(signed).collect(), key.verifying_key());
    let started = Instant::now();
    (0..count).into_par_iter().for_each(|n| {
        let (message, signature) = &samples[n % samples.len()];
        assert!(black_box(key).verify_strict(message, signature).is_ok());
    });
    count as f64 / started.elapsed().as_secs_f64()
}

/// Hands out readings signed ahead of time, interval by interval and within one by home.
struct Signed {
    ledger_id: [u8; 32],
    keys: Vec<ed25519_dalek::SigningKey>,
    next_interval: usize,
}

impl Signed {
    fn take(&mut self, intervals: usize) -> Vec<pb::SignedTransaction> {
        let first = self.next_interval * HOMES;
        self.next_interval += intervals;
        let sign = |n: usize| {
            let (home, interval) = (n % HOMES, n / HOMES);
            let action = street::readings(home, interval, 1);
            gridtally_ledger::sign(&self.ledger_id, &self.keys[home], &street::meter(home), interval as u64, 0, action)
        };
        (first..first + intervals * HOMES).into_par_iter().map(sign).collect()
    }
}

/// Returns once every transaction is applied and on disk.
async fn commit(session: &Session, transactions: Vec<pb::SignedTransaction>) -> Result<()> {
    let request = pb::SubmitRequest { transactions, wait_ms: 60_000 };
    for answer in session.wallet().submit(request).await?.into_inner().answers {
        ensure!(answer.state() == AnswerState::Applied, "a transaction was not applied: {answer:?}");
    }
    Ok(())
}

async fn measure(homes: &[Home], intervals: usize, scale: usize) -> Result<Measured> {
    let nodes = try_join_all(homes.iter().map(Process::start)).await?;
    for node in &nodes {
        node.client.wait_until(|status| status.state() == pb::NodeState::Ready && !status.work_due).await?;
    }
    let session =
        |lane: usize| nodes[lane % nodes.len()].client.sign_in(street::meter(lane), street::key(&street::meter(lane)));
    let sessions: Vec<Session> = (0..LANES).map(session).collect();
    let keys = (0..HOMES).map(|home| street::key(&street::meter(home))).collect();
    let mut signed = Signed { ledger_id: nodes[0].client.ledger_id(), keys, next_interval: 0 };

    let mut idle_ms = Vec::new();
    for transaction in signed.take(1) {
        tokio::time::sleep(PACE).await;
        let started = Instant::now();
        commit(&sessions[0], vec![transaction]).await?;
        idle_ms.push(started.elapsed().as_secs_f64() * 1e3);
    }
    let flat_out = Rate::of(scale, flat_out(&sessions, signed.take(intervals))).await?;
    gridtally_node::export(&homes[0], &homes[0].path().join(EXPORTS[0]))?;
    let at_once = (flat_out.per_second / 2.0 * PACE.as_secs_f64()).ceil() as usize;
    let half_load_ms = paced(&sessions, signed.take((at_once * 800 / scale).div_ceil(HOMES)), at_once).await?;

    let mut hashes = Vec::new();
    let last = nodes[0].client.wait_until_idle().await?.height;
    for node in &nodes {
        hashes.push(node.client.wait_until(|status| status.height >= last).await?.state_hash);
    }
    ensure!(hashes.iter().all(|hash| *hash == hashes[0]), "the nodes disagree");
    gridtally_node::export(&homes[0], &homes[0].path().join(EXPORTS[1]))?;
    Ok(Measured { flat_out, idle_ms, half_load_ms })
}

async fn flat_out(sessions: &[Session], transactions: Vec<pb::SignedTransaction>) -> Result<f64> {
    let (count, mut lanes) = (transactions.len(), vec![Vec::new(); LANES]);
    transactions.into_iter().enumerate().for_each(|(n, transaction)| lanes[n % LANES].push(transaction));
    let started = Instant::now();
    try_join_all(sessions.iter().zip(&lanes).map(|(session, lane)| async move {
        for call in lane.chunks(HOMES / LANES * INTERVALS_A_CALL) {
            commit(session, call.to_vec()).await?;
        }
        anyhow::Ok(())
    }))
    .await?;
    Ok(count as f64 / started.elapsed().as_secs_f64())
}

/// Each transaction's latency, counted from when it was due.
///
/// A caller sends all that is due as soon as its last call is answered: calls that overlap could overtake each other.
async fn paced(sessions: &[Session], transactions: Vec<pb::SignedTransaction>, at_once: usize) -> Result<Vec<f64>> {
    let (started, mut lanes) = (tokio::time::Instant::now(), vec![Vec::new(); LANES]);
    for (n, transaction) in transactions.into_iter().enumerate() {
        lanes[n % LANES].push((started + PACE * (n / at_once) as u32, transaction));
    }
    let lanes = try_join_all(sessions.iter().zip(lanes).map(|(session, mut lane)| async move {
        let mut latencies_ms = Vec::new();
        while let Some(&(first_due, _)) = lane.first() {
            tokio::time::sleep_until(first_due).await;
            let now = tokio::time::Instant::now();
            let (dues, call): (Vec<_>, _) = lane.drain(..lane.partition_point(|(due, _)| *due <= now)).unzip();
            commit(session, call).await?;
            latencies_ms.extend(dues.iter().map(|due| due.elapsed().as_secs_f64() * 1e3));
        }
        anyhow::Ok(latencies_ms)
    }));
    Ok(lanes.await?.concat())
}

/// Transactions a second.
async fn audit(export: &std::path::Path) -> Result<f64> {
    let started = Instant::now();
    let transactions = Audit::open(export)?.run(&Options::default(), |_| Ok(()))?.transactions as f64;
    Ok(transactions / started.elapsed().as_secs_f64())
}
