//! The gridtally command: one binary for nodes, wallets, roles, audits and studies.

mod access;
mod commands;
mod describe;
mod exit;
mod files;
mod founding;
mod keyfile;
mod lines;
mod listing;
mod local;
mod locale;
mod neighbourhood;
mod output;
mod rules;
mod signals;
mod span;
mod statement;
mod typed;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;
use crate::exit::{Exit, Failure};
use crate::output::Output;

/// The settlement node and wallet for local energy communities.
///
/// New here? `gridtally demo` trades, settles and audits a day of a small neighbourhood, and `gridtally init` makes a
/// community to try for yourself.
#[derive(Parser)]
#[command(name = "gridtally", version, after_long_help = exit::HELP, max_term_width = 110)]
struct Cli {
    /// Print JSON for programs, errors included
    #[arg(long, global = true, display_order = 900)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

/// Executing a block makes many small allocations, on which the system's allocator spends a third of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return explain_usage(&error),
    };
    let out = Output::new(cli.json);
    match cli.command.run(out) {
        Ok(()) => Exit::Ok.into(),
        Err(error) => exit::report(&error, out).into(),
    }
}

/// Clap reports `--help` and `--version` as errors too.
fn explain_usage(error: &clap::Error) -> ExitCode {
    let _ = error.print();
    if !error.use_stderr() {
        return Exit::Ok.into();
    }
    if std::env::args_os().any(|argument| argument == "--json") {
        let text = error.to_string();
        let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        let _ = Output::new(true).json(&Failure::new(Exit::Usage, cause).to_json(cause));
    }
    Exit::Usage.into()
}
