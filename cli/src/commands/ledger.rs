//! `gridtally ledger`

use std::path::PathBuf;

use anyhow::{Context, Result};
use gridtally_node::{Home, Summary};
use serde_json::json;

use crate::access::{Access, DEFAULT_DIR, Wallet, block_on};
use crate::local::{date_of, utc};
use crate::output::{Output, facts};
use crate::rules;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write the whole ledger to one file, for audits and backups; the node may be running or stopped
    Export {
        /// The node's directory
        #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR)]
        dir: PathBuf,
        /// The file. It holds every member's data
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Check an export, and give its blocks to a node that is stopped
    Import {
        /// The node's directory
        #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR)]
        dir: PathBuf,
        /// The export
        file: PathBuf,
    },
    /// Show the community's rules, clock and validators
    Info(Access),
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Export { dir, out: file } => {
            let summary = gridtally_node::export(&Home::new(dir), &file)?;
            show(summary, ("Exported to", file), out)
        }
        Command::Import { dir, file } => {
            let bytes = file.metadata().with_context(|| format!("cannot read {}", file.display()))?.len();
            let progress = out.progress("Importing", bytes);
            let summary = gridtally_node::import(&Home::new(&dir), &file, |done| progress.set_position(done))?;
            drop(progress);
            show(summary, ("Imported into", dir), out)
        }
        Command::Info(access) => block_on(async { info(&access.open("", out).await?) }),
    }
}

fn show(summary: Summary, (done, path): (&str, PathBuf), out: Output) -> Result<()> {
    let (ledger, block) = (hex::encode(summary.ledger_id), hex::encode(summary.block_hash));
    out.show(
        &json!({"path": path.to_string_lossy(), "ledger_id": ledger, "height": summary.height, "block_hash": block}),
        || {
            let path = path.display().to_string();
            facts([
                (done, path),
                ("Ledger", ledger.clone()),
                ("Blocks", summary.height.to_string()),
                ("Last hash", block.clone()),
            ])
        },
    )
}

fn info(wallet: &Wallet) -> Result<()> {
    let (charter, community, rules, time) = (&wallet.charter, &wallet.community, wallet.rules(), &wallet.locale.time);
    let gate = community.open_until - 60 * i64::from(rules.day_ahead_gate_minutes);
    let validators = || community.validators.iter().map(|it| (it.name.as_str(), hex::encode(&it.public_key)));
    let json = json!({
        "name": charter.name, "ledger_id": hex::encode(&charter.ledger_id), "height": community.height,
        "time": utc(wallet.now()), "simulated_clock": charter.simulated_clock, "time_zone": time.zone(),
        "currency": charter.currency, "interval_minutes": charter.interval_minutes,
        "first_day": date_of(charter.first_day), "first_unclosed_day": date_of(wallet.first_unclosed_day()),
        "open_until": utc(community.open_until), "next_gate": utc(gate), "governors": charter.governors,
        "threshold": charter.threshold,
        "validators": validators().map(|(name, key)| json!({"name": name, "public_key": key})).collect::<Vec<_>>(),
        "rules": rules::to_json(&rules),
    });
    wallet.out.show(&json, || {
        let simulated = if charter.simulated_clock { ", simulated" } else { "" };
        let head = facts([
            ("Community", charter.name.clone()),
            ("Ledger", hex::encode(&charter.ledger_id)),
            ("Now", format!("{} in {}{simulated}; block {}", time.show(wallet.now()), time.zone(), community.height)),
            ("Units", format!("{}, {}-minute intervals", charter.currency, charter.interval_minutes)),
            (
                "Trading",
                format!(
                    "open until {}; the next day-ahead auction is at {}",
                    time.show(community.open_until),
                    time.show(gate)
                ),
            ),
            ("Not yet billed", format!("from {}", date_of(wallet.first_unclosed_day()))),
            ("Governors", format!("{}; a motion needs {}", charter.governors.join(", "), charter.threshold)),
        ]);
        format!(
            "{head}\n\n{}\n\n{}",
            facts(rules::facts(&rules)),
            facts(validators().map(|(name, key)| (crate::output::one_line(name), key)))
        )
    })
}
