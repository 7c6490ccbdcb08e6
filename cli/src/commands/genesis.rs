//! `gridtally genesis`: founding a ledger from the parties' public keys, and reading it before joining.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use gridtally_node::{Genesis, Home};
use gridtally_proto::v1::{self as pb, Role, record::Kind};
use serde_json::json;

use super::init::Terms;
use crate::access::DEFAULT_DIR;
use crate::describe::names;
use crate::founding::{OFFICES, USUAL_CREDIT};
use crate::keyfile::KeyFile;
use crate::local::{date_of, utc};
use crate::locale::{Locale, count, snake, whole};
use crate::output::{Output, Table, facts};
use crate::{files, rules, typed};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write a genesis from the public keys that the parties have sent
    Create(Box<Create>),
    /// Show all that a genesis founds, and which of its keys are yours
    Show {
        /// The genesis
        file: PathBuf,
        /// The directory with your own keys
        #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR)]
        dir: PathBuf,
    },
}

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  gridtally genesis create --name \"Elm Street\" --time-zone Europe/Amsterdam \\\n    \
    --validator coop=KEY --validator dso=KEY --account manager=KEY:manager,governor --account dso=KEY:dso,governor"
)]
pub(crate) struct Create {
    /// A validator, with the key that its `node new` printed; repeat for each
    #[arg(long, value_name = "NAME=KEY", value_parser = validator, required = true)]
    validator: Vec<pb::Validator>,
    /// An account, with the key that its `wallet key new` printed; repeat for each
    #[arg(long, value_name = "ID=KEY:ROLE,...", value_parser = account, required_unless_present = "examples")]
    account: Vec<pb::Account>,
    /// How many governors must approve a motion [default: more than half]
    #[arg(long, value_name = "N")]
    threshold: Option<u32>,
    /// The file to write
    #[arg(long, value_name = "FILE", default_value = "genesis.pb")]
    out: PathBuf,
    /// For trying things out: add an account for each office and N members, with their keys in the directory
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=5_000))]
    examples: Option<u16>,
    /// The directory with your own keys
    #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR)]
    dir: PathBuf,
    #[command(flatten)]
    terms: Terms,
}

fn validator(text: &str) -> Result<pb::Validator, String> {
    let (name, peer) = text.rsplit_once('=').ok_or("expected NAME=KEY")?;
    // Parties send their key with its address, which is no part of the ledger.
    let key = peer.split_once('@').map_or(peer, |(key, _)| key);
    Ok(pb::Validator { name: name.into(), public_key: typed::hex32(key)?.into() })
}

fn account(text: &str) -> Result<pb::Account, String> {
    let parts = text.split_once('=').and_then(|(id, rest)| Some((id, rest.split_once(':')?)));
    let (id, (key, roles)) = parts.ok_or("expected ID=KEY:ROLE,...")?;
    let roles = roles.split(',').map(|role| typed::role(role.trim())).collect::<Result<Vec<_>, _>>()?;
    Ok(pb::Account {
        id: typed::account_id(id)?,
        public_key: typed::hex32(key)?.into(),
        credit_limit_micro: if roles.contains(&Role::Member) { USUAL_CREDIT.0 } else { 0 },
        roles: roles.into_iter().map(i32::from).collect(),
        ..Default::default()
    })
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Create(args) => create(*args, out),
        Command::Show { file, dir } => show(&Genesis::read(&file)?, &dir, "", out),
    }
}

fn create(args: Create, out: Output) -> Result<()> {
    ensure!(!args.out.exists(), "{} exists already, and is left as it is", args.out.display());
    let founding = args.terms.founding(args.examples.unwrap_or(0))?;
    let mut message = pb::Genesis { validators: args.validator, ..founding.genesis.clone() };
    if args.examples.is_none() {
        message.accounts.clear();
    }
    message.accounts.extend(args.account);
    let holders = |role: Role| message.accounts.iter().filter(|account| account.roles().any(|it| it == role)).count();
    let vacant: Vec<_> = OFFICES.into_iter().filter(|role| holders(*role) == 0).map(snake).collect();
    ensure!(holders(Role::Governor) > 0, "no account has the governor role, so no rule or key could ever change");
    message.threshold = args.threshold.unwrap_or(holders(Role::Governor) as u32 / 2 + 1);
    let genesis = Genesis::new(&message)?;

    if args.examples.is_some() {
        founding.write_keys(&args.dir)?;
    }
    files::create(&args.out, genesis.bytes(), files::SHARED)?;
    if !vacant.is_empty() {
        out.note(format_args!("Nobody has these roles yet, which governors can grant later: {}.", vacant.join(", ")));
    }
    let advice = format!(
        "Send {} to every party. Each reads it with `gridtally genesis show`, and confirms its hash with the others.",
        args.out.display()
    );
    show(&genesis, &args.dir, &advice, out)
}

/// The public halves of the keys in a directory.
fn own_keys(dir: &Path, out: Output) -> Vec<String> {
    let files = std::fs::read_dir(dir.join("keys")).into_iter().flatten().flatten();
    let accounts = files.filter_map(|file| Some(KeyFile::read(&file.path(), out).ok()?.public_key.to_lowercase()));
    accounts.chain(Home::new(dir).id().map(|node| node.to_string())).collect()
}

/// What the ledger makes of a genesis. Its set-up actions can admit accounts too, so its own list proves nothing.
struct Founded {
    accounts: BTreeMap<String, pb::Account>,
    others: Vec<(&'static str, String)>,
}

impl Founded {
    fn of(genesis: &Genesis, locale: &Locale) -> Result<Self> {
        let mut founded = Self { accounts: BTreeMap::new(), others: Vec::new() };
        for kind in gridtally_ledger::found(genesis.bytes())?.records.into_iter().filter_map(|leaf| leaf.record.kind) {
            match kind {
                Kind::Account(account) => drop(founded.accounts.insert(account.id.clone(), account)),
                Kind::Validators(_) => {}
                other => founded.others.push(locale.record(&other)),
            }
        }
        Ok(founded)
    }
}

fn show(genesis: &Genesis, dir: &Path, advice: &str, out: Output) -> Result<()> {
    let (message, own) = (genesis.message(), own_keys(dir, out));
    let (locale, rules) = (Locale::of(message), rules::facts(&message.rules.unwrap_or_default()));
    let founded = Founded::of(genesis, &locale)?;
    let mark = |key: &String| if own.contains(key) { "yours" } else { "" }.to_owned();

    let (mut validators, mut validator_table) = (Vec::new(), Table::new(["Validator", "Key", ""]));
    for validator in &message.validators {
        let key = hex::encode(&validator.public_key);
        validators.push(json!({"name": validator.name, "public_key": key, "yours": own.contains(&key)}));
        validator_table.row([validator.name.clone(), key.clone(), mark(&key)]);
    }
    let (mut accounts, mut account_table) = (Vec::new(), Table::new(["Account", "Roles", ">Credit", "Key", ""]));
    for account in founded.accounts.values() {
        let (key, roles, credit) =
            (hex::encode(&account.public_key), names(account.roles()), account.credit_limit_micro);
        accounts.push(json!({"id": account.id, "roles": roles, "credit_limit": whole(credit), "public_key": key, "yours": own.contains(&key)}));
        account_table.row([account.id.clone(), roles.join(", "), locale.money(credit), key.clone(), mark(&key)]);
    }
    let json = json!({
        "name": message.name, "ledger_id": hex::encode(genesis.id()), "time": utc(message.time_ms / 1_000),
        "first_day": date_of(message.first_day), "time_zone": locale.time.zone(), "currency": message.currency,
        "interval_minutes": message.interval_minutes, "simulated_clock": message.simulated_clock,
        "clearing_version": message.clearing_version, "threshold": message.threshold,
        "validators": validators, "accounts": accounts, "rules": rules::to_json(&message.rules.unwrap_or_default()),
        "setup": founded.others.iter().map(|(kind, text)| json!({"kind": kind, "text": text})).collect::<Vec<_>>(),
    });
    out.show(&json, || {
        let mut setup = Table::new(["Set up", ""]);
        founded.others.iter().for_each(|(kind, text)| _ = setup.row([&kind.replace('_', " "), text]));
        let head = headline(genesis, &locale);
        format!("{head}\n\n{validator_table}\n\n{account_table}\n\n{}\n\n{setup}\n\n{advice}", facts(rules))
    })
}

fn headline(genesis: &Genesis, locale: &Locale) -> String {
    let message = genesis.message();
    let (validators, spare) = (message.validators.len(), (message.validators.len() - 1) / 3);
    let governors = message.accounts.iter().filter(|account| account.roles().any(|role| role == Role::Governor));
    let clock = if message.simulated_clock { "a SIMULATED clock, which the manager moves" } else { "the real clock" };
    facts([
        ("Community", message.name.clone()),
        ("Genesis hash", hex::encode(genesis.id())),
        ("Made", locale.time.show(message.time_ms / 1_000)),
        ("Settles from", format!("{} in {}, on {clock}", date_of(message.first_day), locale.time.zone())),
        ("Units", format!("{}, {}-minute intervals", message.currency, message.interval_minutes)),
        ("Validators", format!("{validators}; trading stops with {} of them down", spare + 1)),
        ("Motions need", format!("{} of {}", message.threshold, count(governors.count(), "governor"))),
        ("Clearing version", message.clearing_version.to_string()),
    ])
}
