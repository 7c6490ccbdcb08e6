//! `gridtally man`

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use serde_json::json;

use crate::Cli;
use crate::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory for the pages, such as /usr/local/share/man/man1
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

/// The generator leaves out the description of a flag that `-h` hides.
fn unabridged(command: clap::Command) -> clap::Command {
    command.mut_args(|flag| flag.hide_short_help(false)).mut_subcommands(unabridged)
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let write = || {
        std::fs::create_dir_all(&args.out)?;
        clap_mangen::generate_to(unabridged(Cli::command()), &args.out)
    };
    write().with_context(|| format!("cannot write in {}", args.out.display()))?;
    out.show(&json!({"dir": args.out.to_string_lossy()}), || format!("Wrote the manual to {}.", args.out.display()))
}
