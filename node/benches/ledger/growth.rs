//! A year of quarter-hour readings, sent daily and billed monthly, for 200 members and for 2,000.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use gridtally_node::Home;
use gridtally_node::client::Session;
use gridtally_node::limits::MAX_SUBMIT_TRANSACTIONS;
use gridtally_proto::v1::{self as pb, AnswerState, action::Kind};
use rayon::prelude::*;

use crate::quantile;
use crate::street::{self, FIRST_DAY, INTERVALS_A_DAY, Process};

/// January and December are equally long, so the first and the last month compare as they are.
const MONTHS: [usize; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const IDLE: Duration = Duration::from_secs(10);
/// Longer than a node waits before it saves its state.
const QUIET: Duration = Duration::from_secs(3);
const RESTARTS: usize = 21;

/// One month's work, and the node after it.
#[derive(Clone, Copy, Default)]
struct Month {
    cpu_seconds: f64,
    memory_mb: f64,
    restart_ms: f64,
    /// The peak of a further month's work, in a new process.
    memory_after_restart_mb: f64,
    balance_ms: f64,
    statement_ms: f64,
}

struct Year {
    members: f64,
    seconds: f64,
    months: Vec<Month>,
    disk_bytes: f64,
    export_bytes: f64,
    idle_cpu_share: f64,
    idle_written_bytes: f64,
}

pub(crate) async fn run(short: bool) -> Result<()> {
    let (members, months) = if short { (20, &MONTHS[..2]) } else { (200, &MONTHS[..]) };
    let years = [year(members, months).await?, year(members * 10, months).await?];
    let total = |name: &str, unit: &str, value: fn(&Year) -> f64| {
        let [small, large] = years.each_ref().map(value);
        println!("| {name} | {small:.0} {unit} | {large:.0} {unit} ({:.1}×) |", large / small);
    };
    let change = |name: &str, unit: &str, digits: usize, value: fn(&Month) -> f64| {
        let cell = |year: &Year| {
            let (first, last) = (value(&year.months[0]), value(&year.months[months.len() - 1]));
            format!("{first:.digits$} → {last:.digits$} {unit} ({:.2}×)", last / first)
        };
        println!("| {name}, first → last month | {} | {} |", cell(&years[0]), cell(&years[1]));
    };
    println!("| {} months | {members} members | {} members |\n|---|---|---|", months.len(), members * 10);
    total("Time", "s", |year| year.seconds);
    total("Disk", "MB", |year| year.disk_bytes / 1e6);
    total("Disk for each member", "kB", |year| year.disk_bytes / year.members / 1e3);
    total("Export for each member", "kB", |year| year.export_bytes / year.members / 1e3);
    total("Peak memory", "MB", |year| year.months.iter().map(|month| month.memory_mb).fold(0.0, f64::max));
    change("CPU time", "s", 2, |month| month.cpu_seconds);
    let by_month =
        |year: &Year| year.months.iter().map(|month| format!("{:.0}", month.memory_mb)).collect::<Vec<_>>().join(" ");
    println!("| Peak memory of each month, MB | {} | {} |", by_month(&years[0]), by_month(&years[1]));
    change("Restart", "ms", 0, |month| month.restart_ms);
    change("Peak memory of a month after that restart", "MB", 0, |month| month.memory_after_restart_mb);
    change("Balance query", "ms", 2, |month| month.balance_ms);
    change("Statement query", "ms", 2, |month| month.statement_ms);
    let idle = |year: &Year| {
        format!("{:.1}% of a core, {:.0} bytes written", 100.0 * year.idle_cpu_share, year.idle_written_bytes)
    };
    println!("| Idle for {} s | {} | {} |", IDLE.as_secs(), idle(&years[0]), idle(&years[1]));

    let (bytes, cpu_seconds) = live_day(members).await?;
    let mb_a_year = bytes * 365.0 / members as f64 / 1e6;
    println!(
        "\nSent every quarter hour, a day takes {cpu_seconds:.1} s of CPU; a year of such days, {mb_a_year:.0} MB a member."
    );
    Ok(())
}

/// Ten years in one process, which tell a slow rise from one that levels off.
pub(crate) async fn decade() -> Result<()> {
    let months = year(200, &MONTHS.repeat(10)).await?.months;
    let (first, last) = (months[0], months[months.len() - 1]);
    let peak = |year: &[Month]| format!("{:.0}", year.iter().map(|month| month.memory_mb).fold(0.0, f64::max));
    println!("| 200 members | First month → 120th |\n|---|---|");
    println!("| Restart | {:.0} → {:.0} ms |", first.restart_ms, last.restart_ms);
    let memory = [first, last].map(|month| month.memory_after_restart_mb);
    println!("| Peak memory of a month after that restart | {:.0} → {:.0} MB |", memory[0], memory[1]);
    println!("| Balance query | {:.2} → {:.2} ms |", first.balance_ms, last.balance_ms);
    println!("| Statement query | {:.2} → {:.2} ms |", first.statement_ms, last.statement_ms);
    let peaks: Vec<_> = months.chunks(MONTHS.len()).map(peak).collect();
    println!("| Peak memory of each year, without a restart | {} MB |", peaks.join(" "));
    Ok(())
}

async fn year(members: usize, lengths: &[usize]) -> Result<Year> {
    let (dir, homes) = street::found(members, 0, 1)?;
    let (home, last) = (&homes[0], lengths.len() - 1);
    let copies = ["first", "last"].map(|name| dir.path().join(name));
    // One process lives through the year, so a leak would show in its memory, and its restart has the most to do.
    let (node, mut day) = (Process::start(home).await?, 0);
    let (mut months, mut seconds) = (Vec::new(), 0.0);
    for (n, length) in lengths.iter().enumerate() {
        let cpu_before = node.cpu_seconds()?;
        node.forget_peak_memory()?;
        seconds += month(&node, members, day..day + length).await?;
        day += length;
        let (cpu_seconds, memory_mb) = (node.cpu_seconds()? - cpu_before, node.peak_memory_mb()?);
        months.push(Month { cpu_seconds, memory_mb, ..Month::default() });
        if n == 0 || n == last {
            tokio::time::sleep(QUIET).await;
            copy(&home.data_path(), &copies[usize::from(n == last)])?;
            (months[n].balance_ms, months[n].statement_ms) = queries(&node, members).await?;
        }
    }

    let (cpu_before, written_before) = (node.cpu_seconds()?, node.written_bytes()?);
    tokio::time::sleep(IDLE).await;
    let (idle_cpu_seconds, idle_written_bytes) =
        (node.cpu_seconds()? - cpu_before, node.written_bytes()? - written_before);
    let export = home.path().join("export");
    gridtally_node::export(home, &export)?;
    let disk_bytes = street::disk_bytes(&home.data_path())? as f64;
    drop(node);
    [months[0].restart_ms, months[last].restart_ms] = restarts(home, &copies).await?;
    for (data, n, day) in [(&copies[0], 0, lengths[0]), (&copies[1], last, day)] {
        restore(home, data)?;
        let node = Process::start(home).await?;
        month(&node, members, day..day + MONTHS[0]).await?;
        months[n].memory_after_restart_mb = node.peak_memory_mb()?;
    }
    Ok(Year {
        members: members as f64,
        seconds,
        months,
        disk_bytes,
        export_bytes: export.metadata()?.len() as f64,
        idle_cpu_share: idle_cpu_seconds / IDLE.as_secs_f64(),
        idle_written_bytes,
    })
}

async fn apply(session: &Session, action: Kind) -> Result<()> {
    let answer = session.submit(action).await?;
    ensure!(answer.state() == AnswerState::Applied, "{answer:?}");
    Ok(())
}

/// Has every meter send so many intervals at a time, as each such run ends. Returns when that began, after signing.
async fn report(node: &Process, members: usize, runs: Range<usize>, intervals: usize) -> Result<Instant> {
    let (manager, ledger_id) = (node.client.sign_in("manager", street::key("manager")), node.client.ledger_id());
    let keys: Vec<_> = (0..members).map(|home| street::key(&street::meter(home))).collect();
    let sign = |home: usize, run: usize| {
        let action = street::readings(home, run * intervals, intervals);
        gridtally_ledger::sign(&ledger_id, &keys[home], &street::meter(home), run as u64, 0, action)
    };
    let signed: Vec<Vec<_>> =
        runs.clone().map(|run| (0..members).into_par_iter().map(|home| sign(home, run)).collect()).collect();

    let started = Instant::now();
    for (run, readings) in runs.zip(signed) {
        let to_ms = street::start_of((run + 1) * intervals) * 1_000;
        apply(&manager, Kind::AdvanceClock(pb::AdvanceClock { to_ms })).await?;
        let calls = readings.chunks(MAX_SUBMIT_TRANSACTIONS).map(|call| async {
            manager.wallet().submit(pb::SubmitRequest { transactions: call.to_vec(), wait_ms: 60_000 }).await
        });
        for answer in try_join_all(calls).await?.into_iter().flat_map(|response| response.into_inner().answers) {
            ensure!(answer.state() == AnswerState::Applied, "{answer:?}");
        }
    }
    Ok(started)
}

/// What a day costs when each meter sends each quarter hour on its own: bytes of the logs, and CPU seconds.
async fn live_day(members: usize) -> Result<(f64, f64)> {
    let (_dir, homes) = street::found(members, 0, 1)?;
    let logs =
        || ["blocks.log", "records.log"].into_iter().map(|name| street::disk_bytes(&homes[0].data_path().join(name)));
    let node = Process::start(&homes[0]).await?;
    let (bytes_before, cpu_before) = (logs().sum::<Result<u64>>()?, node.cpu_seconds()?);
    report(&node, members, 0..INTERVALS_A_DAY, 1).await?;
    Ok(((logs().sum::<Result<u64>>()? - bytes_before) as f64, node.cpu_seconds()? - cpu_before))
}

/// Lives through some days and closes them as a period. Returns the seconds that it took.
async fn month(node: &Process, members: usize, days: Range<usize>) -> Result<f64> {
    let started = report(node, members, days.clone(), INTERVALS_A_DAY).await?;
    let manager = node.client.sign_in("manager", street::key("manager"));
    node.client.wait_until_idle().await?;
    let end_day = FIRST_DAY + days.end as i32;
    let digest = manager.admin().preview_period(pb::PreviewPeriodRequest { end_day }).await?.into_inner().digest;
    apply(&manager, Kind::ClosePeriod(pb::ClosePeriod { end_day, digest })).await?;
    Ok(started.elapsed().as_secs_f64())
}

/// The copy is on disk when this returns, so that no later `fsync` pays for it.
fn copy(from: &Path, to: &Path) -> Result<()> {
    ensure!(Command::new("cp").arg("-a").args([from, to]).status()?.success(), "cannot copy {}", from.display());
    ensure!(Command::new("sync").arg("-f").arg(to).status()?.success(), "cannot sync {}", to.display());
    Ok(())
}

fn restore(home: &Home, data: &Path) -> Result<()> {
    std::fs::remove_dir_all(home.data_path())?;
    copy(data, &home.data_path())
}

/// The median time from starting the process to its first answer, on each copy in turns.
///
/// They were taken from the running node, so they are what `kill -9` would have left. Each start gets a fresh one,
/// since it leaves less for the next to do.
async fn restarts(home: &Home, copies: &[PathBuf; 2]) -> Result<[f64; 2]> {
    let mut times_ms = [Vec::new(), Vec::new()];
    for _ in 0..RESTARTS {
        for (data, times_ms) in copies.iter().zip(&mut times_ms) {
            restore(home, data)?;
            let started = Instant::now();
            let _node = Process::start(home).await?;
            times_ms.push(started.elapsed().as_secs_f64() * 1e3);
        }
    }
    Ok(times_ms.map(|mut times_ms| quantile(&mut times_ms, 0.5)))
}

/// The median times for a member to get its balance, and its latest statement.
async fn queries(node: &Process, members: usize) -> Result<(f64, f64)> {
    let (mut balance_ms, mut statement_ms) = (Vec::new(), Vec::new());
    for home in 0..members.min(200) {
        let session = node.client.sign_in(street::member(home), street::key(&street::member(home)));
        let started = Instant::now();
        ensure!(session.account().await?.balance.is_some_and(|balance| balance.balance_micro != 0), "no balance");
        balance_ms.push(started.elapsed().as_secs_f64() * 1e3);
        let started = Instant::now();
        let filter = pb::RecordFilter { kinds: vec![pb::RecordKind::Statement.into()], ..Default::default() };
        ensure!(session.latest_records(filter, 1).await?.len() == 1, "no statement");
        statement_ms.push(started.elapsed().as_secs_f64() * 1e3);
    }
    Ok((quantile(&mut balance_ms, 0.5), quantile(&mut statement_ms, 0.5)))
}
