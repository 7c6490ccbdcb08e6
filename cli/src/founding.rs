//! A genesis whose keys are all made here, as `init` and `demo` need it.

use std::path::Path;

use anyhow::Result;
use ed25519_dalek::SigningKey;
use gridtally_model::{MicroMoney, Series, Supply};
use gridtally_node::{Home, Ports};
use gridtally_proto::v1::{self as pb, Role, action::Kind};

use crate::access::Settings;
use crate::keyfile::{self, KeyFile};
use crate::local::LocalTime;
use crate::locale::snake;

/// Each has an account named after it.
pub(crate) const OFFICES: [Role; 6] =
    [Role::Manager, Role::Dso, Role::Supplier, Role::Meter, Role::Governor, Role::Auditor];
pub(crate) const USUAL_CREDIT: MicroMoney = MicroMoney(250_000_000);

/// A genesis in the making, and its accounts' keys.
pub(crate) struct Founding {
    pub genesis: pb::Genesis,
    keys: Vec<(String, SigningKey)>,
}

impl Founding {
    /// A community with an account for each office, one lossless bus and no members.
    pub(crate) fn new(name: &str, calendar: pb::Calendar, interval_minutes: u32, now: i64) -> Self {
        let genesis = pb::Genesis {
            version: gridtally_ledger::FORMAT_VERSION,
            name: name.into(),
            time_ms: 1_000 * now,
            first_day: LocalTime::new(&calendar, interval_minutes).day_of(now),
            currency: "EUR".into(),
            interval_minutes,
            calendar: Some(calendar),
            rules: Some(gridtally_ledger::default_rules()),
            clearing_version: gridtally_market::VERSION,
            threshold: 1,
            prices: Some(pb::StandingPrices { from: 0, import_micro: 250_000, export_micro: 70_000 }),
            ..Default::default()
        };
        let mut founding = Self { genesis, keys: Vec::new() };
        for role in OFFICES {
            let account = founding.account(&snake(role), role);
            founding.genesis.accounts.push(account);
        }
        founding
    }

    /// An account with a new key. It is not yet on the ledger.
    pub(crate) fn account(&mut self, id: &str, role: Role) -> pb::Account {
        let key = keyfile::generate();
        let public_key = key.verifying_key().to_bytes().into();
        self.keys.push((id.into(), key));
        let credit_limit_micro = if role == Role::Member { USUAL_CREDIT.0 } else { 0 };
        pb::Account { id: id.into(), public_key, roles: vec![role.into()], credit_limit_micro, ..Default::default() }
    }

    pub(crate) fn set_up(&mut self, action: Kind) {
        self.genesis.setup.push(pb::Action { kind: Some(action) });
    }

    pub(crate) fn keys(&self) -> &[(String, SigningKey)] {
        &self.keys
    }

    /// Writes the validators' directories, the keys, and settings that make `wallet_account` the wallet's default.
    pub(crate) fn write(
        &self,
        dir: &Path,
        validators: usize,
        ports: Ports,
        wallet_account: Option<&str>,
    ) -> Result<Vec<Home>> {
        self.ensure_vacant(dir)?;
        let homes = gridtally_node::found(dir, self.genesis.clone(), validators, ports)?;
        self.write_keys(dir)?;
        let mut settings = Settings::default();
        settings.account = wallet_account.map(Into::into);
        settings.write(dir)?;
        Ok(homes)
    }

    fn ensure_vacant(&self, dir: &Path) -> Result<()> {
        let taken = self.keys.iter().any(|(account, _)| keyfile::path_in(dir, account).exists());
        anyhow::ensure!(!taken, "{} already holds a community; choose another with --dir", dir.display());
        Ok(())
    }

    pub(crate) fn write_keys(&self, dir: &Path) -> Result<()> {
        self.ensure_vacant(dir)?;
        for (account, key) in &self.keys {
            KeyFile::new(account, key, None)?.create(&keyfile::path_in(dir, account))?;
        }
        Ok(())
    }
}

/// The limit of a series that holds throughout: its lowest.
fn lowest<T: Copy + Ord + Into<i64>>(limit: &Option<Series<T>>) -> Option<i64> {
    limit.as_ref()?.values().iter().copied().min().map(Into::into)
}

pub(crate) fn substation_of(supply: &Supply) -> pb::Substation {
    pb::Substation {
        bus: supply.bus.clone(),
        import_limit_mw: lowest(&supply.import_limit),
        export_limit_mw: lowest(&supply.export_limit),
        voltage_ppb: supply.voltage.map(Into::into),
    }
}

/// Gives a connection to the account of the same name, with a meter that the `meter` account reads.
pub(crate) fn move_in(id: &str, meter: &str, from: i64, pool: &str) -> [Kind; 2] {
    let holding = Some(pb::Holding { from, account: id.into(), share: 1, pool: pool.into() });
    let metering = Some(pb::Metering { from, meter: meter.into(), agent: snake(Role::Meter) });
    [
        Kind::InstallMeter(pb::InstallMeter { connection: id.into(), metering }),
        Kind::AssignConnection(pb::AssignConnection { connection: id.into(), holding }),
    ]
}
