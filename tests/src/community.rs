//! A community in a temporary directory.

use std::path::{Path, PathBuf};
use std::process::Command;

use ed25519_dalek::SigningKey;
use gridtally_node::Home;
use gridtally_node::client::{Client, Endpoint, Session};
use serde_json::Value;
use tempfile::TempDir;

use crate::{Process, Ran};

/// A directory in which commands run. The community lies in `community` below it, where they look by default.
pub struct Community(TempDir);

impl Community {
    /// An empty directory, for `init` or `demo --dir community` to fill.
    pub fn empty() -> Self {
        Self(tempfile::tempdir().expect("a temporary directory"))
    }

    /// Runs `gridtally init` with these flags, on free ports and in Amsterdam's time.
    pub fn init(flags: &str) -> Self {
        let community = Self::empty();
        community.run(&format!("init --port 0 --time-zone Europe/Amsterdam {flags}")).ok();
        community
    }

    /// A path below the directory in which commands run.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    /// A validator's directory, counting from 1.
    pub fn home(&self, validator: usize) -> Home {
        Home::new(self.path(if validator == 1 {
            "community".into()
        } else {
            format!("community/validators/{validator}")
        }))
    }

    /// `gridtally` with the words of `line`. Single quotes keep words together.
    pub fn command(&self, line: &str) -> Command {
        crate::command(self.0.path(), line)
    }

    /// Runs a command to its end.
    pub fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// Runs a command that must succeed with `--json`, and returns its result.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("--json {line}")).json(0)
    }

    /// Closes a period just as it is previewed, and returns the preview. `end` is such as `--through yesterday`.
    #[track_caller]
    pub fn close_period(&self, end: &str) -> Value {
        let preview = self.json(&format!("treasurer preview {end}"));
        self.run(&format!("treasurer close {} {end}", preview["digest"].as_str().expect("a digest"))).ok();
        preview
    }

    /// Starts the first validator.
    pub fn start(&self) -> Process {
        self.start_validator(1)
    }

    /// Starts a validator, counting from 1, and waits until it serves.
    pub fn start_validator(&self, validator: usize) -> Process {
        let node = Process::spawn(self.command("node run --dir").arg(self.home(validator).path()));
        node.next_line();
        node
    }

    /// An account's key, if it has no passphrase.
    pub fn key(&self, account: &str) -> SigningKey {
        let file =
            std::fs::read_to_string(self.path(format!("community/keys/{account}.key"))).expect("the account has a key");
        let secret =
            file.lines().find_map(|line| line.strip_prefix("secret_key = ")).expect("the key has no passphrase");
        let secret = hex::decode(secret.trim_matches('"')).expect("a key is hexadecimal");
        SigningKey::try_from(secret.as_slice()).expect("a key has 32 bytes")
    }

    /// Signs an account in at a validator, for more transactions than commands could send in time.
    pub async fn session(&self, validator: usize, account: &str) -> Session {
        let endpoint = Endpoint::of(&self.home(validator)).expect("the validator has a config");
        Client::connect(&endpoint).await.expect("the validator runs").sign_in(account, self.key(account))
    }
}
