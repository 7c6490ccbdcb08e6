//! `wallet key`

use std::path::Path;

use anyhow::{Context, Result, ensure};
use gridtally_node::client::ClientError;
use gridtally_proto::v1::{self as pb, action::Kind};
use serde_json::json;

use crate::access::{Access, Wallet, block_on};
use crate::keyfile::{self, KeyFile, NEW_PASSPHRASE_VARIABLE, PASSPHRASE_VARIABLE};
use crate::output::{Output, facts};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a key for an account
    New {
        /// The account's id, such as house-12. It stays on the ledger for ever, so never a person's name
        account: String,
        /// Encrypt it under a passphrase, which is asked for or read from GRIDTALLY_PASSPHRASE
        #[arg(long)]
        passphrase: bool,
    },
    /// Show a key's account and its public half
    Show,
    /// Set a key's passphrase, which is asked for or read from GRIDTALLY_NEW_PASSPHRASE
    Passphrase {
        /// Take the passphrase off instead
        #[arg(long)]
        remove: bool,
    },
    /// Replace your key on the ledger with a new one; the account stays
    Rotate,
}

pub(super) fn run(command: Command, access: &Access, out: Output) -> Result<()> {
    match command {
        Command::New { account, passphrase } => {
            crate::typed::account_id(&account).map_err(crate::exit::usage)?;
            let path = access.key_file.clone().unwrap_or_else(|| keyfile::path_in(&access.place.dir, &account));
            ensure!(!path.exists(), "{} exists already, and is left as it is", path.display());
            let passphrase = passphrase.then(|| keyfile::new_passphrase(PASSPHRASE_VARIABLE)).transpose()?;
            let file = KeyFile::new(&account, &keyfile::generate(), passphrase.as_ref())?;
            file.create(&path)?;
            let admit = format!("gridtally manager admit {account} {}", file.public_key);
            let advice = format!(
                "\nKeep a copy of the file. A founder sends the public key to whoever writes the genesis. Later, the \
                 manager admits you with:\n  {admit}"
            );
            show(&file, &path, &advice, out)
        }
        Command::Show => {
            let path = access.key_path("")?;
            show(&KeyFile::read(&path, out)?, &path, "", out)
        }
        Command::Passphrase { remove } => {
            let path = access.key_path("")?;
            let old = KeyFile::read(&path, out)?;
            let key = old.unlock(old.passphrase()?.as_ref())?;
            let passphrase = (!remove).then(|| keyfile::new_passphrase(NEW_PASSPHRASE_VARIABLE)).transpose()?;
            let new = KeyFile::new(&old.account, &key, passphrase.as_ref())?;
            new.replace(&path)?;
            show(&new, &path, "", out)
        }
        Command::Rotate => block_on(rotate(access, out)),
    }
}

fn show(file: &KeyFile, path: &Path, advice: &str, out: Output) -> Result<()> {
    let (encrypted, path) = (file.is_encrypted(), path.display().to_string());
    out.show(
        &json!({"account": file.account, "public_key": file.public_key, "file": path, "encrypted": encrypted}),
        || {
            let lines = [
                ("Account", file.account.clone()),
                ("Public key", file.public_key.clone()),
                ("File", path.clone()),
                ("Passphrase", if encrypted { "yes" } else { "none" }.into()),
            ];
            format!("{}\n{advice}", facts(lines))
        },
    )
}

/// The new key is on disk before the ledger hears of it, so a run that was cut short can be run again.
async fn rotate(access: &Access, out: Output) -> Result<()> {
    let path = access.key_path("")?;
    let next_path = path.with_extension("next");
    let old = KeyFile::read(&path, out)?;
    let passphrase = old.passphrase()?;
    let old_key = old.unlock(passphrase.as_ref())?;
    let client = access.client().await?;
    if !next_path.exists() {
        KeyFile::new(&old.account, &keyfile::generate(), passphrase.as_ref())?.create(&next_path)?;
    }
    let next = KeyFile::read(&next_path, out)?;
    let next_key = next.unlock(passphrase.as_ref())?;
    let public_key = next_key.verifying_key().to_bytes().to_vec();

    let as_next = client.sign_in(&old.account, next_key);
    if let Err(ClientError::Denied(_)) = as_next.account().await {
        // The old key cannot fetch the proof of its own replacement; the new one does, below.
        let wallet = Wallet::open(&access.place.connect().await?, &old.account, old_key, out).await?;
        let rotated = wallet.commit(Kind::RotateKey(pb::RotateKey { public_key: public_key.clone() })).await;
        rotated.context("the key is not rotated yet; run this again to finish")?;
    }
    let latest = as_next.latest_records(crate::access::filter(&old.account, &[pb::RecordKind::Account]), 1).await?;
    let proven = latest.into_iter().any(|event| {
        matches!(event.record.and_then(|record| record.kind), Some(pb::record::Kind::Account(account))
            if account.id == old.account && account.public_key == public_key)
    });
    ensure!(proven, ClientError::Untrusted("it has no proof of the new key".into()));
    next.replace(&path)?;
    std::fs::remove_file(&next_path)?;
    show(&next, &path, "\nThe old key no longer works. Replace your copy of the file.", out)
}
