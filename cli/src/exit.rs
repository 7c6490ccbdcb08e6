//! Exit codes, and the one place where an error becomes a message.

use std::fmt;
use std::process::ExitCode;

use gridtally_node::client::ClientError;
use serde_json::{Map, Value, json};

use crate::output::{ClosedPipe, Output};

pub(crate) const HELP: &str = "\
Exit codes:
  0  done
  1  failed: a bad file, a full disk, or anything not listed here
  2  the command line is wrong
  3  refused by the ledger or the node; nothing changed
  4  pending: sent but not yet committed, so it may still take effect
  5  the node is unreachable or busy; nothing was sent
  6  an audit or a proof failed";

/// How a command ended. The numbers and names are promised to scripts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    Ok = 0,
    Failed = 1,
    Usage = 2,
    Refused = 3,
    Pending = 4,
    Unreachable = 5,
    Unproven = 6,
}

impl Exit {
    fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Failed => "failed",
            Self::Usage => "usage",
            Self::Refused => "refused",
            Self::Pending => "pending",
            Self::Unreachable => "unreachable",
            Self::Unproven => "unproven",
        }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// An error with an exit code of its own. Any other error exits with [`Exit::Failed`].
#[derive(Debug)]
pub(crate) struct Failure {
    exit: Exit,
    message: String,
    details: Map<String, Value>,
}

impl Failure {
    pub(crate) fn new(exit: Exit, message: impl fmt::Display) -> Self {
        Self { exit, message: message.to_string(), details: Map::new() }
    }

    /// Adds a field to the error's JSON.
    pub(crate) fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.to_owned(), value.into());
        self
    }

    pub(crate) fn to_json(&self, message: &str) -> Value {
        let mut error = json!({"kind": self.exit.name(), "exit_code": self.exit as u8, "message": message});
        for (name, value) in &self.details {
            error[name] = value.clone();
        }
        json!({ "error": error })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

/// A fault of the command line that clap cannot see.
pub(crate) fn usage(message: impl fmt::Display) -> anyhow::Error {
    Failure::new(Exit::Usage, message).into()
}

impl From<&ClientError> for Failure {
    fn from(error: &ClientError) -> Self {
        let refused = |code: &str| Self::new(Exit::Refused, error).with("code", code);
        match error {
            ClientError::Unreachable(_) | ClientError::Busy(_) | ClientError::TimedOut(_) => {
                Self::new(Exit::Unreachable, error)
            }
            ClientError::Denied(_) => refused("denied"),
            ClientError::NotFound(_) => refused("not_found"),
            ClientError::Untrusted(_) => Self::new(Exit::Unproven, error),
            _ => Self::new(Exit::Failed, error),
        }
    }
}

/// Tells people on standard error, and programs on standard output, why a command failed.
pub(crate) fn report(error: &anyhow::Error, out: Output) -> Exit {
    if error.is::<ClosedPipe>() {
        return Exit::Ok;
    }
    let message = format!("{error:#}");
    let plain = error.downcast_ref::<ClientError>().map_or_else(|| Failure::new(Exit::Failed, ""), Failure::from);
    let failure = error.downcast_ref::<Failure>().unwrap_or(&plain);
    let heading = match failure.exit {
        Exit::Refused | Exit::Pending => failure.exit.name(),
        _ => "error",
    };
    out.note(format_args!("{heading}: {message}"));
    if out.is_json() {
        let _ = out.json(&failure.to_json(&message));
    }
    failure.exit
}
