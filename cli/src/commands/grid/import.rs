//! `gridtally grid import`

use std::path::PathBuf;

use anyhow::Result;
use gridtally_formats::network::CaseOptions;
use gridtally_model::{Price, limits};
use serde_json::json;

use super::FileArgs;
use crate::access::{Access, block_on};
use crate::commands::dso::Registration;
use crate::exit::usage;
use crate::files;
use crate::output::{Output, facts};
use crate::typed::amounts;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Write the case here [default: standard output]
    #[arg(long, short, value_name = "FILE", aliases = ["out", "case"])]
    output: Option<PathBuf>,
    /// Register the network on the ledger, as the grid operator
    #[arg(long)]
    ledger: bool,
    /// The length of the case's intervals [default: 15]
    #[arg(long, value_name = "MINUTES", value_parser = clap::value_parser!(u32).range(1..=i64::from(limits::INTERVAL_MINUTES)))]
    interval_minutes: Option<u32>,
    /// How many there are [default: a day's if the loads have shapes, or else one]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..=i64::from(limits::INTERVALS)))]
    intervals: Option<u32>,
    /// When the first begins, such as 2025-06-18T00:00+02:00
    #[arg(long, value_name = "TIME")]
    start: Option<jiff::Timestamp>,
    /// What the case's supplier charges for a kWh [default: 0.25]
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, allow_hyphen_values = true)]
    import_price: Option<Price>,
    /// What it pays [default: 0.05]
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, allow_hyphen_values = true)]
    export_price: Option<Price>,
    #[command(flatten)]
    file: FileArgs,
    #[command(flatten, next_help_heading = "With --ledger")]
    registration: Registration,
    #[command(flatten)]
    access: Access,
}

pub(super) fn run(args: &Args, out: Output) -> Result<()> {
    let mut options = CaseOptions::default();
    options.kind = args.file.kind;
    options.min_pu = args.file.min_pu;
    options.max_pu = args.file.max_pu;
    options.interval_minutes = args.interval_minutes;
    options.intervals = args.intervals;
    options.start = args.start;
    // The ledger takes the network alone, so the case's prices need no mention.
    let unused = (args.ledger && args.output.is_none()).then_some(Price::ZERO);
    options.import_price = unused.or(args.import_price);
    options.export_price = unused.or(args.export_price);
    let (case, notes) = args.file.read()?.to_case(&options)?;
    notes.iter().for_each(|note| out.note(format_args!("note: {note}")));
    if args.ledger {
        if let Some(path) = &args.output {
            files::output(path, gridtally_formats::case::write(&case).as_bytes(), files::SHARED)?;
        }
        return block_on(async {
            args.registration.run(&args.access.open("dso", out).await?, Some(&case), false).await
        });
    }
    if args.registration.is_given() {
        return Err(usage("--move and the substation's settings need --ledger"));
    }
    let json = gridtally_formats::case::write(&case);
    let Some(path) = &args.output else { return out.write(|to| to.write_all(json.as_bytes())) };
    files::output(path, json.as_bytes(), files::SHARED)?;
    let (kind, buses) =
        case.network.as_ref().map_or(("none", 1), |network| (network.kind.name(), network.buses().len()));
    let (orders, intervals) = (case.orders.len(), case.intervals);
    let summary = json!({"case": path.to_string_lossy(), "kind": kind, "buses": buses, "orders": orders, "intervals": intervals, "notes": notes});
    out.show(&summary, || {
        let length = format!("{intervals} of {} min", case.interval_minutes);
        facts([
            ("Case", path.display().to_string()),
            ("Network", format!("{kind}, {buses} buses")),
            ("Orders", orders.to_string()),
            ("Intervals", length),
        ])
    })
}
