//! The ledger's speed and growth, as the tables of docs/performance.md. Linux only: it reads `/proc`.
//!
//! ```sh
//! cargo bench --workspace --bench ledger             # speed and growth
//! cargo bench --workspace --bench ledger -- speed    # or `growth`; `--short` runs a tenth, as a check
//! cargo bench --workspace --bench ledger -- decade   # growth over ten years
//! ```
//!
//! Nodes are processes of their own, reached over gRPC with TLS. The load comes from this process, on the same cores.

mod growth;
mod speed;
mod street;

use anyhow::Result;
use gridtally_node::{Home, Node};
use tokio::io::AsyncReadExt;

/// The same as the binary's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [command, dir] = arguments.as_slice()
        && command == "node"
    {
        // It stops when its parent closes the pipe, or dies.
        return Node::run(&Home::new(dir), async { drop(tokio::io::stdin().read(&mut [0]).await) }).await;
    }
    let asked = |name: &str| arguments.iter().any(|argument| argument == name);
    if asked("decade") {
        return growth::decade().await;
    }
    if asked("speed") || !asked("growth") {
        speed::run(asked("--short")).await?;
    }
    if asked("growth") || !asked("speed") {
        growth::run(asked("--short")).await?;
    }
    Ok(())
}

/// The value that this share of the samples does not exceed.
fn quantile(samples: &mut [f64], share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share).round() as usize]
}
