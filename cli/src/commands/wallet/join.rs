//! `wallet join`

use std::path::PathBuf;

use anyhow::{Context, Result};
use gridtally_node::{Genesis, Home};
use serde_json::json;

use crate::access::{Access, Settings, block_on};
use crate::exit::usage;
use crate::files;
use crate::output::{Output, facts};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  gridtally wallet join genesis.pb --node https://node.example:7450 --ca ca.pem")]
pub(super) struct Args {
    /// The community's genesis.pb, from someone you trust: all that a node says is checked against it
    genesis: PathBuf,
}

pub(super) fn run(args: Args, access: &Access, out: Output) -> Result<()> {
    let (place, genesis) = (&access.place, Genesis::read(&args.genesis)?);
    let node = place.node.clone().ok_or_else(|| usage("name the node with --node https://host:port"))?;
    block_on(async { Ok(place.connect().await?.trusting(genesis.clone())?) })?;

    let mut settings = Settings::read(&place.dir)?;
    Home::new(&place.dir).write_genesis(&genesis)?;
    if let Some(ca) = &place.ca {
        let pem = std::fs::read(ca).with_context(|| format!("cannot read {}", ca.display()))?;
        files::replace(&place.dir.join("ca.pem"), &pem, files::SHARED)?;
        settings.ca = Some("ca.pem".into());
    }
    settings.node = Some(node.clone());
    settings.account = access.acting_as.clone().or(settings.account);
    settings.write(&place.dir)?;

    let (name, ledger) = (genesis.message().name.clone(), hex::encode(genesis.id()));
    out.show(&json!({"name": name, "ledger_id": ledger, "node": node}), || {
        facts([("Community", name.clone()), ("Ledger", ledger.clone()), ("Node", node.clone())])
    })
}
