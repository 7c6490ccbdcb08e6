//! The settlement node: consensus, store, gRPC, dashboard and audit.
//!
//! [`found`] or [`Home::create`] makes a node's directory, and [`Node`] runs it. [`client`] talks to a node.
//! [`export`] takes its ledger away in one file, which [`audit`] checks; [`receipt`] checks single records.

mod answer;
mod api;
pub mod audit;
mod census;
mod chain;
pub mod client;
mod clock;
pub mod config;
mod consensus;
mod dashboard;
mod export;
mod forward;
mod found;
mod frame;
mod grpc;
mod halt;
mod home;
mod http;
mod key;
pub mod limits;
mod mempool;
mod metrics;
mod node;
mod peers;
pub mod receipt;
mod shared;
mod store;
#[cfg(test)]
mod tests;
mod token;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use self::chain::Genesis;
pub use self::export::{Summary, export, import};
pub use self::found::{Ports, found};
pub use self::halt::Halt;
pub use self::home::Home;
pub use self::key::NodeId;
pub use self::node::Node;

/// A `tracing` filter that shows the node's own story, and of its libraries only what is wrong.
pub const LOG_FILTER: &str = "warn,gridtally=info,arc_malachitebft=error,sled=error";

/// A panic halts the node, which must then still be able to stop.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn ensure_known_version(found: u32, known: u32) -> anyhow::Result<()> {
    anyhow::ensure!(found > 0, "it states no version");
    anyhow::ensure!(
        found <= known,
        "its format is version {found}, and this release reads up to {known}; upgrade gridtally"
    );
    Ok(())
}
