//! How a node that cannot go on says so.

use std::sync::{Arc, OnceLock};

use tokio_util::sync::CancellationToken;
use tracing::error;

/// Why a node could not go on. From that moment it answers no call but `GetStatus`, and stops.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the node halted: {reason}")]
pub struct Halt {
    reason: String,
    rebuild: bool,
}

impl Halt {
    /// What a call gets that outlives its node.
    pub(crate) fn stopped() -> Self {
        Self { reason: "it was told to stop".into(), rebuild: false }
    }

    /// The cause, and what to do.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// Whether the store is in doubt, and will be rebuilt from the blocks at the next start.
    pub fn needs_rebuild(&self) -> bool {
        self.rebuild
    }
}

/// Stops all of a node's tasks. The first reason given is the one that is kept.
#[derive(Clone, Default)]
pub(crate) struct Brake {
    halt: Arc<OnceLock<Halt>>,
    pub(crate) stopping: CancellationToken,
}

impl Brake {
    pub(crate) fn halt(&self, reason: impl Into<String>) -> Halt {
        self.raise(Halt { reason: reason.into(), rebuild: false })
    }

    /// Halts because what the store holds cannot be trusted.
    pub(crate) fn damaged(&self, reason: impl Into<String>) -> Halt {
        self.raise(Halt { reason: reason.into(), rebuild: true })
    }

    fn raise(&self, halt: Halt) -> Halt {
        let first = self.halt.get_or_init(|| {
            error!("HALTED: {}", halt.reason);
            halt
        });
        self.stopping.cancel();
        first.clone()
    }

    pub(crate) fn check(&self) -> Result<(), Halt> {
        self.halt.get().cloned().map_or(Ok(()), Err)
    }
}
