//! `gridtally demo`: one day of a community, on real nodes and a simulated clock.

mod cast;
mod day;
mod flex;
mod readings;
mod serve;
mod summary;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use gridtally_model::{Case, CaseSpec, Design};
use gridtally_node::audit::{Audit, Options};
use gridtally_node::{Home, Node, Ports};

use self::day::Day;
use self::serve::Dashboard;
use self::summary::Summary;
use crate::neighbourhood::Neighbourhood;
use crate::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The day's network, prices and orders [default: a made-up neighbourhood of 55 homes]
    #[arg(long, value_name = "FILE")]
    case: Option<PathBuf>,
    /// Keep the community here, with its keys and its export; it is the first validator's directory
    #[arg(long)]
    dir: Option<PathBuf>,
    /// How many validators agree on each block
    #[arg(long, value_name = "N", default_value_t = 1)]
    validators: usize,
    /// How auctions clear: nodal, peer, community or flex [default: the case's, or nodal]
    #[arg(long, value_name = "NAME")]
    design: Option<Design>,
    /// Draws another neighbourhood, and other deviations of the meters
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Stay up afterwards, and print the address of the dashboard
    #[arg(long)]
    serve: bool,
}

impl Args {
    fn case(&self, out: Output) -> Result<Case> {
        let case = match &self.case {
            Some(path) => super::read_case(path, out)?,
            None => Neighbourhood { seed: self.seed, ..Neighbourhood::default() }.case()?,
        };
        Ok(Case::new(CaseSpec { design: self.design.unwrap_or(case.design), ..case.into_spec() })?)
    }
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let day = Day::plan(args.case(out)?, args.seed)?;
    let scratch = tempfile::Builder::new().prefix("gridtally-demo-").tempdir();
    let dir = match &args.dir {
        Some(dir) => dir.clone(),
        None => scratch
            .as_ref()
            .map_err(|cause| anyhow::anyhow!("cannot make a temporary directory: {cause}"))?
            .path()
            .into(),
    };
    tokio::runtime::Runtime::new()?.block_on(async {
        let mut shutdown = std::pin::pin!(crate::signals::shutdown()?);
        let homes = day.founding.write(&dir, args.validators, Ports::Free, day.first_member())?;
        let mut nodes = Vec::new();
        for home in &homes {
            nodes.push(Node::start(home).await?);
        }
        let halted = || futures::future::select_all(nodes.iter().map(|node| Box::pin(node.halted())));
        let show = async {
            let mut summary = settle(&day, &homes, out).await?;
            if args.serve {
                summary.dashboard = Some(Dashboard::of(&day, &homes[0]).await?);
            }
            summary.show(args.dir.as_deref(), out)
        };
        let shown = tokio::select! {
            shown = show => shown,
            _ = halted() => Ok(()),
            () = &mut shutdown => Err(anyhow::anyhow!("stopped before the day was over")),
        };
        if args.serve && shown.is_ok() {
            futures::future::select(halted(), shutdown).await;
        }
        futures::future::try_join_all(nodes.into_iter().map(Node::stop)).await?;
        shown
    })
}

/// Plays the day on nodes that run, and audits what they recorded.
async fn settle(day: &Day, homes: &[Home], out: Output) -> Result<Summary> {
    let (played, statuses) = day.play(homes, out).await?;
    if statuses.iter().any(|status| status.state_hash != statuses[0].state_hash) {
        bail!("the nodes differ on the state at block {}", statuses[0].height);
    }
    step(out, "Auditing the export, and solving each auction again");
    let (home, file) = (homes[0].clone(), export_path(homes[0].path()));
    let audit = move || {
        gridtally_node::export(&home, &file)?;
        let mut options = Options::default();
        options.resolve = true;
        Audit::open(&file).and_then(|audit| audit.run(&options, |_| Ok(()))).map_err(super::audit::failure)
    };
    let report = tokio::task::spawn_blocking(audit).await.context("the audit was cut short")??;
    Summary::new(day, &played, &statuses, &report)
}

fn export_path(dir: &Path) -> PathBuf {
    dir.join("ledger.export")
}

/// Tells people, but not programs, what happens next.
fn step(out: Output, text: impl std::fmt::Display) {
    if !out.is_json() {
        out.note(format_args!("· {text}"));
    }
}
