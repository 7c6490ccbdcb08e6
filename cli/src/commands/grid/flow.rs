//! `gridtally grid flow`

use std::fmt::Write as _;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use gridtally_formats::network::{Feeder, Flow, FlowOptions};

use super::FileArgs;
use crate::commands::reading::warn_of;
use crate::output::{Output, Table, facts};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Follow the load shapes over time, in place of one snapshot; a case of several intervals always does
    #[arg(long, alias = "time-series")]
    series: bool,
    /// How many steps to run [default: as many as the shapes have]
    #[arg(long, value_name = "COUNT")]
    steps: Option<usize>,
    /// How long a step is [default: the finest shape's]
    #[arg(long, value_name = "MINUTES")]
    step_minutes: Option<f64>,
    /// The step, from 0, whose voltages to report [default: the one with the lowest]
    #[arg(long, value_name = "STEP")]
    step: Option<usize>,
    /// Write every step's voltages to a CSV, a column for each node
    #[arg(long, value_name = "FILE")]
    voltages: Option<PathBuf>,
    /// List every violation and every node's voltage
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    file: FileArgs,
}

pub(super) fn run(args: &Args, out: Output) -> Result<()> {
    let feeder = args.file.read()?;
    let mut options = FlowOptions::default();
    options.series = args.series;
    options.steps = args.steps;
    options.step_minutes = args.step_minutes;
    options.step = args.step;
    options.min_pu = args.file.min_pu;
    options.max_pu = args.file.max_pu;
    let flow = match &args.voltages {
        Some(path) => flow_into_csv(&feeder, &options, path)?,
        None => feeder.flow(&options)?,
    };
    warn_of(&flow.warnings, out);
    out.show(&flow, || describe(feeder.format(), &flow, args.all))
}

fn flow_into_csv(feeder: &Feeder, options: &FlowOptions, path: &Path) -> Result<Flow> {
    let cannot = || format!("cannot write {}", path.display());
    let mut writer = csv::Writer::from_writer(File::create(path).with_context(cannot)?);
    let (mut step, mut written) = (0, Ok(()));
    let flow = feeder.flow_with(options, |nodes| {
        let (names, volts): (Vec<&str>, Vec<String>) = nodes.map(|(name, volts)| (name, format!("{volts:.3}"))).unzip();
        if step == 0 {
            // The prefix also keeps a spreadsheet from taking a bus's name for a number or a formula.
            written = writer
                .write_record(["step".to_owned()].into_iter().chain(names.iter().map(|name| format!("V {name}"))));
        }
        if written.is_ok() {
            written = writer.write_record([step.to_string()].into_iter().chain(volts));
        }
        step += 1;
    })?;
    written.and_then(|()| Ok(writer.flush()?)).with_context(cannot)?;
    Ok(flow)
}

fn describe(format: &str, flow: &Flow, all: bool) -> String {
    const SHOWN_VIOLATIONS: usize = 15;
    let totals = &flow.totals;
    let mut summary = vec![("Format", format!("{format}, {} nodes", flow.voltages_v.len()))];
    if let Some(series) = &flow.series {
        let highest = series.steps.iter().map(|step| step.max_pu).fold(0.0, f64::max);
        let lowest = series.steps.iter().map(|step| step.min_pu).fold(highest, f64::min);
        summary.push(("Series", format!("{} steps of {} min", series.steps.len(), series.step_minutes)));
        summary.push((
            "Over all steps",
            format!("{:.3} kWh of losses, {lowest:.5} to {highest:.5} pu", series.losses_kwh),
        ));
        summary.push(("Step shown", series.step.to_string()));
    }
    summary.extend([
        ("Supply", format!("{:.3} kW", totals.supply_kw)),
        ("Losses", format!("{:.3} kW", totals.losses_kw)),
        ("Lowest voltage", format!("{:.5} pu at {}", totals.min_pu, flow.lowest_node)),
        ("Highest voltage", format!("{:.5} pu at {}", totals.max_pu, flow.highest_node)),
        ("Violations", flow.violations.len().to_string()),
    ]);
    let mut text = facts(summary);
    let mut table = Table::new(["Violation", "At", ">Worst", ">Limit", "Unit", ">Worst step", ">First step", ">Steps"]);
    for broken in flow.violations.iter().take(if all { usize::MAX } else { SHOWN_VIOLATIONS }) {
        let digits = if broken.unit == "pu" { 4 } else { 1 };
        let [worst, limit] = [broken.worst, broken.limit].map(|value| format!("{value:.digits$}"));
        let steps = [broken.worst_step, broken.first_step, broken.steps].map(|step| step.to_string());
        table.row(
            [broken.kind, &broken.element, &worst, &limit, broken.unit]
                .into_iter()
                .chain(steps.iter().map(String::as_str)),
        );
    }
    if !table.is_empty() {
        let _ = write!(text, "\n\n{table}");
    }
    if all {
        let mut table = Table::new(["Node", ">V", ">pu"]);
        for ((node, volts), (_, pu)) in flow.voltages_v.iter().zip(&flow.voltages_pu) {
            table.row([node.clone(), format!("{volts:.2}"), format!("{pu:.5}")]);
        }
        let _ = write!(text, "\n\n{table}");
    } else if flow.violations.len() > SHOWN_VIOLATIONS {
        let _ = write!(text, "\n… and {} more (see --all)", flow.violations.len() - SHOWN_VIOLATIONS);
    }
    text
}
