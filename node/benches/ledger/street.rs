//! A community of metered homes, and its nodes as processes.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ed25519_dalek::SigningKey;
use gridtally_node::client::{Client, Endpoint};
use gridtally_node::{Home, Ports};
use gridtally_proto::v1::{self as pb, Role, action::Kind};
use rand::{Rng, SeedableRng, rngs::StdRng};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

/// 1 January 2025.
pub(crate) const FIRST_DAY: i32 = 20_089;
pub(crate) const INTERVALS_A_DAY: usize = 96;
const INTERVAL_SECONDS: i64 = 900;

pub(crate) fn key(account: &str) -> SigningKey {
    SigningKey::from_bytes(&Sha256::digest(account).into())
}

pub(crate) fn member(home: usize) -> String {
    format!("home-{home:04}")
}

/// Each meter signs for itself.
pub(crate) fn meter(home: usize) -> String {
    format!("meter-{home:04}")
}

/// When an interval begins, counting from the first day's first.
pub(crate) fn start_of(interval: usize) -> i64 {
    i64::from(FIRST_DAY) * 86_400 + interval as i64 * INTERVAL_SECONDS
}

/// Random use; every other home feeds in by day.
pub(crate) fn readings(home: usize, first: usize, count: usize) -> Kind {
    let mut random = StdRng::seed_from_u64((home as u64) << 32 | first as u64);
    let mut net_wh = |t: usize| {
        let sunny = home.is_multiple_of(2) && (32..68).contains(&(t % INTERVALS_A_DAY));
        random.gen_range(20..400) - if sunny { random.gen_range(0..900) } else { 0 }
    };
    let net_wh: Vec<i32> = (first..first + count).map(&mut net_wh).collect();
    let side = |sign: i32| net_wh.iter().map(|wh| (sign * wh).max(0) as u32).collect();
    let (meter, start) = (meter(home), start_of(first));
    Kind::SubmitReadings(pb::SubmitReadings {
        meter,
        start,
        import_wh: side(1),
        export_wh: side(-1),
        provisional: false,
    })
}

fn genesis(homes: usize, days_past: usize) -> pb::Genesis {
    let account = |id: String, role: Role| {
        let public_key = key(&id).verifying_key().to_bytes().into();
        pb::Account { id, public_key, roles: vec![role.into()], ..Default::default() }
    };
    let mut accounts = vec![account("manager".into(), Role::Manager), account("governor".into(), Role::Governor)];
    let levy =
        pb::Charge { name: "Network".into(), import_micro: 80_000, per_day_micro: 400_000, ..Default::default() };
    let mut setup =
        vec![Kind::SetTariff(pb::Tariff { from_day: FIRST_DAY, charges: vec![levy], ..Default::default() })];
    for home in 0..homes {
        accounts.extend([account(member(home), Role::Member), account(meter(home), Role::Meter)]);
        let (connection, limit_mw) = (format!("c{home:04}"), 17_000_000);
        let place = pb::SetConnection {
            id: connection.clone(),
            import_limit_mw: limit_mw,
            export_limit_mw: limit_mw,
            ..Default::default()
        };
        let holding = Some(pb::Holding { account: member(home), share: 1, ..Default::default() });
        let metering = Some(pb::Metering { from: 0, meter: meter(home), agent: meter(home) });
        setup.extend([
            Kind::SetConnection(place),
            Kind::AssignConnection(pb::AssignConnection { connection: connection.clone(), holding }),
            Kind::InstallMeter(pb::InstallMeter { connection, metering }),
        ]);
    }
    pb::Genesis {
        version: gridtally_ledger::FORMAT_VERSION,
        name: "Benchmark".into(),
        time_ms: start_of(days_past * INTERVALS_A_DAY) * 1_000,
        first_day: FIRST_DAY,
        currency: "EUR".into(),
        interval_minutes: 15,
        calendar: Some(pb::Calendar { time_zone: "UTC".into(), ..Default::default() }),
        simulated_clock: true,
        rules: Some(pb::Rules { reading_deadline_hours: 24 * 90, ..gridtally_ledger::default_rules() }),
        clearing_version: gridtally_market::VERSION,
        validators: Vec::new(),
        accounts,
        threshold: 1,
        prices: Some(pb::StandingPrices { from: 0, import_micro: 280_000, export_micro: 60_000 }),
        setup: setup.into_iter().map(|kind| pb::Action { kind: Some(kind) }).collect(),
    }
}

/// Founds the community on the disk that the build is on, since `/tmp` may be in memory.
pub(crate) fn found(homes: usize, days_past: usize, validators: usize) -> Result<(TempDir, Vec<Home>)> {
    let dir = TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))?;
    let nodes = gridtally_node::found(dir.path(), genesis(homes, days_past), validators, Ports::Free)?;
    Ok((dir, nodes))
}

/// The space that a file or a tree takes on disk.
pub(crate) fn disk_bytes(path: &Path) -> Result<u64> {
    if path.is_dir() {
        return fs::read_dir(path)?.map(|entry| disk_bytes(&entry?.path())).sum();
    }
    Ok(fs::metadata(path)?.blocks() * 512)
}

/// A node's process. Dropping it stops the node cleanly.
pub(crate) struct Process {
    child: Child,
    pub(crate) client: Client,
}

impl Process {
    /// Returns once the node answers.
    pub(crate) async fn start(home: &Home) -> Result<Self> {
        let mut child =
            Command::new(std::env::current_exe()?).arg("node").arg(home.path()).stdin(Stdio::piped()).spawn()?;
        let (endpoint, started) = (Endpoint::of(home)?, Instant::now());
        loop {
            if let Ok(client) = Client::connect(&endpoint).await {
                return Ok(Self { child, client });
            }
            ensure!(child.try_wait()?.is_none() && started.elapsed().as_secs() < 600, "the node did not start");
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    fn number(&self, file: &str, label: &str) -> Result<f64> {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.child.id()))?;
        let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
        Ok(number.with_context(|| format!("/proc has no {label}"))?.parse()?)
    }

    pub(crate) fn peak_memory_mb(&self) -> Result<f64> {
        Ok(self.number("status", "VmHWM:")? * 1024.0 / 1e6)
    }

    /// The peak starts again from what the process holds now.
    pub(crate) fn forget_peak_memory(&self) -> Result<()> {
        Ok(fs::write(format!("/proc/{}/clear_refs", self.child.id()), "5")?)
    }

    pub(crate) fn written_bytes(&self) -> Result<f64> {
        self.number("io", "write_bytes:")
    }

    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        const TICKS_A_SECOND: f64 = 100.0;
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let user_and_system = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(user_and_system.map(str::parse::<f64>).sum::<Result<f64, _>>()? / TICKS_A_SECOND)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Waiting closes its standard input.
        let _ = self.child.wait();
    }
}
