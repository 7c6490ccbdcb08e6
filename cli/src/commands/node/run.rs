//! `node run`

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::Result;
use futures::FutureExt;
use gridtally_node::client::Endpoint;
use gridtally_node::{Home, Node};
use serde_json::json;
use tracing_subscriber::EnvFilter;

use crate::access::DEFAULT_DIR;
use crate::output::Output;

#[derive(clap::Args)]
#[command(after_help = "The log goes to standard error; with --json it has one object a line.")]
pub(crate) struct Args {
    /// The node's directory
    #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR)]
    dir: PathBuf,
    /// Also run the other validators that `init --validators` made in it
    #[arg(long)]
    all: bool,
    /// What to log, such as warn or gridtally=debug
    #[arg(long, env = "GRIDTALLY_LOG", value_name = "FILTER")]
    #[arg(default_value = gridtally_node::LOG_FILTER, hide_default_value = true)]
    log: String,
}

pub(super) fn run(args: Args, out: Output) -> Result<()> {
    let filter = EnvFilter::try_new(&args.log).map_err(|cause| crate::exit::usage(format!("--log: {cause}")))?;
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    match out.is_json() {
        true => log.json().init(),
        false => log.with_ansi(std::io::stderr().is_terminal()).with_target(false).init(),
    }
    let others = (2..).map(|number| Home::new(args.dir.join(format!("validators/{number}"))));
    let mut homes: Vec<_> = others.take_while(|home| home.config_path().exists()).collect();
    if !args.all && !homes.is_empty() {
        out.note(
            "This is one of several validators, and nothing commits until enough of them run; --all runs them all.",
        );
        homes.clear();
    }
    homes.insert(0, Home::new(&args.dir));

    tokio::runtime::Runtime::new()?.block_on(async {
        let shutdown = crate::signals::shutdown()?.shared();
        let mut running = Vec::new();
        for home in &homes {
            let node = Node::start(home).await?;
            let (url, height) = (Endpoint::of(home)?.url().to_owned(), node.status().height);
            out.show(&json!({"url": url, "height": height}), || {
                format!("Serving {url} from block {height}; Ctrl-C stops.")
            })?;
            running.push(node.run_until(shutdown.clone()));
        }
        futures::future::try_join_all(running).await.map(drop)
    })
}
