//! How a command finds its node and its key, and what it does with the node's answer.

use std::future::Future;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ed25519_dalek::SigningKey;
use gridtally_node::client::{Client, ClientError, Endpoint, Session};
use gridtally_node::{Genesis, Home};
use gridtally_proto::v1::{self as pb, AnswerState, action::Kind};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::exit::{Exit, Failure, usage};
use crate::files;
use crate::keyfile::{self, KeyFile};
use crate::locale::{Locale, snake};
use crate::output::Output;
use crate::typed::times::{Day, Moment};

pub(crate) const DEFAULT_DIR: &str = "community";
const HEADING: &str = "Node and key";
pub(crate) const PAGE: u32 = gridtally_node::limits::MAX_PAGE_SIZE as u32;
const SETTINGS_VERSION: u32 = 1;
/// What a transaction may take to reach a block, when the wallet picks the first interval that is open.
const COMMIT_SECONDS: i64 = 5;

/// Runs a command that talks to a node.
pub(crate) fn block_on<T>(command: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command)
}

/// The message in a node's reply.
pub(crate) fn reply<T>(response: Result<tonic::Response<T>, tonic::Status>) -> Result<T> {
    match response.map_err(ClientError::from) {
        Err(ClientError::Refused(refusal)) => Err(refused(&refusal.into()).into()),
        response => Ok(response?.into_inner()),
    }
}

fn refused(refusal: &pb::Refusal) -> Failure {
    let code = snake(refusal.code());
    Failure::new(Exit::Refused, format!("{} ({code})", refusal.message)).with("code", code)
}

/// `wallet.toml`: what a directory's commands use when no flag says otherwise.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    version: u32,
    /// The account that the wallet acts as.
    pub account: Option<String>,
    /// The node's URL. Without it, the node in the same directory.
    pub node: Option<String>,
    /// The authority behind the node's certificate; a relative path starts from the directory.
    pub ca: Option<PathBuf>,
}

impl Settings {
    pub(crate) fn read(dir: &Path) -> Result<Self> {
        let path = dir.join("wallet.toml");
        if path.exists() { files::read_toml(&path, SETTINGS_VERSION) } else { Ok(Self::default()) }
    }

    pub(crate) fn write(self, dir: &Path) -> Result<()> {
        let text = toml::to_string(&Self { version: SETTINGS_VERSION, ..self })?;
        files::replace(&dir.join("wallet.toml"), text.as_bytes(), files::SHARED)
    }
}

/// Which node.
#[derive(clap::Args, Clone)]
pub(crate) struct Place {
    /// The directory with the genesis and the keys
    #[arg(long, global = true, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR, help_heading = HEADING)]
    pub dir: PathBuf,
    /// The node, as https://host:port [default: from the directory]
    #[arg(long, global = true, env = "GRIDTALLY_NODE", value_name = "URL", help_heading = HEADING)]
    pub node: Option<String>,
    /// The authority behind the node's certificate, as PEM [default: from the directory]
    #[arg(long, global = true, value_name = "FILE", help_heading = HEADING, hide_short_help = true)]
    pub ca: Option<PathBuf>,
    /// Allow http:// beyond this machine, where others can read along
    #[arg(long, global = true, help_heading = HEADING, hide_short_help = true)]
    pub allow_plaintext: bool,
}

impl Place {
    pub(crate) fn endpoint(&self) -> Result<Endpoint> {
        let (settings, home) = (Settings::read(&self.dir)?, Home::new(&self.dir));
        let mut ca = self.ca.clone().or(settings.ca.map(|ca| self.dir.join(ca)));
        let mut endpoint = match self.node.as_ref().or(settings.node.as_ref()) {
            Some(url) => {
                ca = ca.or(Some(self.dir.join("tls/ca.pem")).filter(|own| own.exists()));
                Endpoint::new(url)
            }
            None if home.config_path().exists() => Endpoint::of(&home)?,
            None => return Err(self.no_community()),
        };
        if let Some(ca) = ca {
            endpoint =
                endpoint.with_authority(std::fs::read(&ca).with_context(|| format!("cannot read {}", ca.display()))?);
        }
        Ok(if self.allow_plaintext { endpoint.allowing_plaintext() } else { endpoint })
    }

    pub(crate) fn genesis(&self) -> Result<Genesis> {
        let home = Home::new(&self.dir);
        if home.genesis_path().exists() { home.genesis() } else { Err(self.no_community()) }
    }

    fn no_community(&self) -> anyhow::Error {
        anyhow::anyhow!(
            "there is no community in {}: name one with --dir, make one with `gridtally init`, or join one with \
             `gridtally wallet join`",
            self.dir.display()
        )
    }

    pub(crate) async fn connect(&self) -> Result<Client> {
        let home = Home::new(&self.dir);
        match Client::connect(&self.endpoint()?).await {
            Err(error @ ClientError::Unreachable(_)) if self.node.is_none() && home.config_path().exists() => {
                let hint = match home.halt_reason() {
                    Some(reason) => format!("It stopped because {reason}"),
                    None => format!("Is it running? Start it with `gridtally node run{}`", dir_flag(&self.dir)),
                };
                Err(Failure::new(Exit::Unreachable, format!("{error}\n{hint}")).into())
            }
            other => Ok(other?),
        }
    }
}

/// What a command that is shown to the user needs, to find this directory.
pub(crate) fn dir_flag(dir: &Path) -> String {
    let path = dir.display().to_string();
    match path.contains(|c: char| !c.is_alphanumeric() && !"/._-".contains(c)) {
        _ if path == DEFAULT_DIR => String::new(),
        true => format!(" --dir '{}'", path.replace('\'', r"'\''")),
        false => format!(" --dir {path}"),
    }
}

/// Which node, and as whom.
#[derive(clap::Args, Clone)]
pub(crate) struct Access {
    #[command(flatten)]
    pub place: Place,
    /// The account to act as; its key is DIR/keys/ACCOUNT.key
    #[arg(long = "as", global = true, env = "GRIDTALLY_ACCOUNT", value_name = "ACCOUNT", help_heading = HEADING)]
    pub acting_as: Option<String>,
    /// Or a key file from elsewhere
    #[arg(long = "key", global = true, value_name = "FILE", help_heading = HEADING, hide_short_help = true)]
    pub key_file: Option<PathBuf>,
    /// How long to wait for the commit
    #[arg(long, global = true, value_name = "SECONDS")]
    #[arg(default_value_t = 30, help_heading = HEADING, hide_short_help = true)]
    wait: u32,
}

impl Access {
    /// The key that the flags name; else that of the account called `role`, the settings' account, or the only one.
    pub(crate) fn key_path(&self, role: &str) -> Result<PathBuf> {
        let dir = &self.place.dir;
        if let Some(path) = &self.key_file {
            return Ok(path.clone());
        }
        let entries = std::fs::read_dir(dir.join("keys")).into_iter().flatten().flatten();
        let mut keys: Vec<_> =
            entries.map(|entry| entry.path()).filter(|path| path.extension() == Some("key".as_ref())).collect();
        keys.sort();
        let by_role = Some(role.to_owned()).filter(|role| keys.contains(&keyfile::path_in(dir, role)));
        let account = self.acting_as.clone().or(by_role).or(Settings::read(dir)?.account);
        let names: Vec<_> = keys.iter().take(20).filter_map(|path| path.file_stem()?.to_str()).collect();
        let (names, folder) = (names.join(", "), dir.join("keys"));
        match (account.as_ref().map(|account| keyfile::path_in(dir, account)), &keys[..]) {
            (Some(path), _) if keys.contains(&path) => Ok(path),
            (None, [only]) => Ok(only.clone()),
            (_, []) if !dir.exists() => Err(self.place.no_community()),
            (_, []) => {
                bail!("there is no key in {}: make one with `gridtally wallet key new ACCOUNT`", folder.display())
            }
            (Some(_), _) => {
                bail!("{} has no key of {}, only of {names}", folder.display(), account.unwrap_or_default())
            }
            (None, _) => Err(usage(format!("choose an account with --as: {names}"))),
        }
    }

    /// Connects, checks that the node keeps the directory's ledger, and signs in.
    pub(crate) async fn open(&self, role: &str, out: Output) -> Result<Wallet> {
        let file = KeyFile::read(&self.key_path(role)?, out)?;
        let key = file.unlock(file.passphrase()?.as_ref())?;
        Wallet::open(&self.client().await?, &file.account, key, out).await
    }

    /// A client that believes nothing without proof.
    pub(crate) async fn client(&self) -> Result<Client> {
        let genesis = self.place.genesis()?;
        Ok(self.place.connect().await?.trusting(genesis)?.with_patience(Duration::from_secs(self.wait.into())))
    }
}

/// An account of any role, signed in at a node.
pub(crate) struct Wallet {
    pub session: Session,
    key: SigningKey,
    pub community: pb::Community,
    pub charter: pb::Charter,
    pub locale: Locale,
    pub out: Output,
}

impl Wallet {
    pub(crate) async fn open(client: &Client, account: &str, key: SigningKey, out: Output) -> Result<Self> {
        let session = client.sign_in(account, key.clone());
        let mut community = reply(session.query().get_community(pb::GetCommunityRequest {}).await)?;
        let charter = community.charter.take().context("the node names no community")?;
        let locale = Locale::new(charter.calendar.clone(), charter.interval_minutes, &charter.currency);
        Ok(Self { session, key, community, charter, locale, out })
    }

    /// A session that waits out any outage of the node.
    pub(crate) fn tireless(&self) -> Session {
        let client = self.session.client().clone().with_patience(Duration::from_secs(u32::MAX.into()));
        client.sign_in(self.account(), self.key.clone())
    }

    pub(crate) fn account(&self) -> &str {
        self.session.account_id()
    }

    /// The ledger's time, which may be simulated.
    pub(crate) fn now(&self) -> i64 {
        self.community.time_ms.div_euclid(1_000)
    }

    pub(crate) fn today(&self) -> i32 {
        self.locale.time.day_of(self.now())
    }

    pub(crate) fn day(&self, day: Day) -> i32 {
        day.number(self.today())
    }

    /// Every connection, as the DSO, the manager and auditors may see them.
    pub(crate) async fn connections(&self) -> Result<Vec<pb::Connection>> {
        let (mut all, mut after) = (Vec::new(), String::new());
        loop {
            let page = reply(
                self.session.dso().list_connections(pb::ListConnectionsRequest { page_size: PAGE, after }).await,
            )?;
            all.extend(page.connections);
            after = page.next;
            if after.is_empty() {
                return Ok(all);
            }
        }
    }

    /// Every account with its money, as the manager and auditors may see them.
    pub(crate) async fn accounts(&self) -> Result<Vec<(pb::Account, pb::Balance)>> {
        let (mut all, mut after) = (Vec::new(), String::new());
        loop {
            let page =
                reply(self.session.admin().list_accounts(pb::ListAccountsRequest { page_size: PAGE, after }).await)?;
            all.extend(
                page.accounts.into_iter().map(|it| (it.account.unwrap_or_default(), it.balance.unwrap_or_default())),
            );
            after = page.next;
            if after.is_empty() {
                return Ok(all);
            }
        }
    }

    pub(crate) fn rules(&self) -> pb::Rules {
        self.charter.rules.unwrap_or_default()
    }

    /// The range of some prices, in words. One beyond the cap on orders is most likely in cents, and is refused.
    pub(crate) fn price_range(&self, prices_micro: impl IntoIterator<Item = i64>) -> Result<String> {
        let widen = |range: Option<(i64, i64)>, price| {
            Some(range.map_or((price, price), |(a, b)| (a.min(price), b.max(price))))
        };
        let (low, high) = prices_micro.into_iter().fold(None, widen).unwrap_or_default();
        let (cap, show) = (self.rules().price_cap_micro, |price| self.locale.price(price));
        match [low, high].into_iter().find(|price| price.abs() > cap) {
            Some(price) => Err(usage(format!(
                "nothing was sent: {} is beyond the community's price cap of {}; write cents as 25ct, or have the \
                 governors raise the cap",
                show(price),
                show(cap)
            ))),
            None if low == high => Ok(show(low)),
            None => Ok(format!("{} to {}", show(low), show(high))),
        }
    }

    /// The first interval that an order sent now can reach.
    pub(crate) fn first_open_interval(&self) -> i64 {
        let delay = if self.charter.simulated_clock { 0 } else { COMMIT_SECONDS };
        let (latest_shut, step) =
            (self.now() + delay + i64::from(self.rules().intraday_gate_seconds), self.locale.interval_seconds());
        (latest_shut.div_euclid(step) + 1) * step
    }

    pub(crate) fn first_unclosed_day(&self) -> i32 {
        self.community.last_period.map_or(self.charter.first_day, |period| period.end_day)
    }

    /// The start of the ledger's first day, or of the first that corrections still reach.
    pub(crate) fn earliest_change(&self) -> i64 {
        self.locale.time.day_start(self.charter.first_day.max(self.today() + 1 - self.rules().correction_days as i32))
    }

    /// The boundary between two intervals that the user means. A time with no date is today's.
    pub(crate) fn boundary(&self, moment: Moment) -> Result<i64> {
        let (time, step) = (&self.locale.time, self.locale.interval_seconds());
        let at = moment.resolve(time, self.now(), time.day_start(self.today())).map_err(usage)?;
        match at - at.rem_euclid(step) {
            before if before == at => Ok(at),
            before if moment == Moment::Now => Ok(before + step),
            before => {
                let (before, after) = (time.clock(before), time.clock(before + step));
                Err(usage(format!("{} lies inside an interval: choose {before} or {after}", time.show(at))))
            }
        }
    }

    /// Proven records of some kinds, from blocks of `first_day` or later. An empty `account` means all that it may see.
    pub(crate) async fn records(
        &self,
        account: &str,
        kinds: &[pb::RecordKind],
        first_day: i32,
    ) -> Result<Vec<pb::record::Kind>> {
        let from_ms = 1_000 * self.locale.time.day_start(first_day).max(0);
        let events = self.session.records(pb::RecordFilter { from_ms, ..filter(account, kinds) }).await?;
        Ok(events.into_iter().filter_map(|event| event.record?.kind).collect())
    }

    /// Sends an action and waits. Anything but its commit is an error with an exit code of its own.
    pub(crate) async fn commit(&self, action: Kind) -> Result<pb::Answer> {
        match self.session.submit(action).await {
            Ok(answer) => applied(answer),
            Err(error) if error.is_transient() => {
                let advice = "It may have been sent: see `gridtally wallet history` before you send it again";
                Err(Failure::new(Exit::Pending, format!("{error}\n{advice}")).into())
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Commits an action, and says what was done. `done` gets the id of what it made, if anything.
    pub(crate) async fn act(&self, action: Kind, done: impl FnOnce(u64) -> String) -> Result<()> {
        let answer = self.commit(action).await?;
        self.out.show(&answer_json(&answer), || {
            format!("{}\nCommitted in block {}.", done(answer.created_id), answer.height)
        })
    }
}

pub(crate) fn filter(account: &str, kinds: &[pb::RecordKind]) -> pb::RecordFilter {
    pb::RecordFilter {
        account: account.into(),
        kinds: kinds.iter().map(|&kind| kind.into()).collect(),
        ..Default::default()
    }
}

pub(crate) fn answer_json(answer: &pb::Answer) -> Value {
    json!({
        "state": snake(answer.state()),
        "id": Some(answer.created_id).filter(|id| *id > 0),
        "height": answer.height,
        "transaction": hex::encode(&answer.transaction_id),
    })
}

/// The answer, if it says that the transaction took effect.
pub(crate) fn applied(answer: pb::Answer) -> Result<pb::Answer> {
    let (id, refusal) = (hex::encode(&answer.transaction_id), answer.refusal.clone().unwrap_or_default());
    let failure = match answer.state() {
        AnswerState::Applied => return Ok(answer),
        AnswerState::Refused => refused(&refusal),
        AnswerState::Pending => {
            let ask = format!("`gridtally wallet answer {id:.16}` tells what became of it");
            Failure::new(
                Exit::Pending,
                format!("the node has the transaction, but no block holds it yet.\nDo not send it again: {ask}."),
            )
        }
        AnswerState::Busy | AnswerState::Unknown => Failure::new(
            Exit::Unreachable,
            format!("the node is busy, and took nothing; try again. {}", refusal.message),
        ),
    };
    Err(failure.with("transaction", id).into())
}
