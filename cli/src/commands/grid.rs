//! `gridtally grid`: solves a network file's power flow, and imports it for auctions.

use std::fmt::Write as _;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Subcommand;
use gridtally_formats::Decimal;
use gridtally_formats::network::{self, CaseOptions, Feeder, Flow, FlowOptions};
use gridtally_model::{NetworkKind, Price, limits};
use serde_json::json;

use super::reading::warn_of;
use crate::output::{Output, Table, facts};

const TABLES: &str = "For a CSV of lines";

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Solve the power flow of an OpenDSS, MATPOWER, CSV or case file, and list the limits that it breaks
    Flow(FlowArgs),
    /// Turn a network file into a case, with its loads as fixed orders, and say what that approximates
    #[command(after_help = "Example:\n  gridtally grid import Master.dss --output feeder.json")]
    Import(ImportArgs),
}

#[derive(clap::Args)]
pub(crate) struct FileArgs {
    /// The network; for OpenDSS, its master file. The format is recognised from the content
    network: PathBuf,
    /// The lowest voltage allowed [default: the file's, or 0.9]
    #[arg(long, value_name = "PU")]
    min_pu: Option<f64>,
    /// The highest voltage allowed [default: the file's, or 1.1]
    #[arg(long, value_name = "PU")]
    max_pu: Option<f64>,
    /// The physics of a CSV's lines or of the imported network [default: all that the file describes]
    #[arg(long, value_name = "dc|ac|ac_three_phase", value_parser = kind)]
    kind: Option<NetworkKind>,
    /// The code page of files that are not Unicode, such as windows-1250 [default: windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The nominal voltage: line to line on AC, pole to return on DC
    #[arg(long, value_name = "VOLTS", help_heading = TABLES)]
    nominal_v: Option<f64>,
    /// Where the network is fed [default: the one bus that no line leads to]
    #[arg(long, value_name = "BUS", help_heading = TABLES)]
    supply_bus: Option<String>,
    /// The voltage there [default: 1]
    #[arg(long, value_name = "PU", help_heading = TABLES)]
    supply_pu: Option<f64>,
    /// The base on which impedances without a unit are per unit
    #[arg(long, value_name = "MVA", help_heading = TABLES)]
    base_mva: Option<f64>,
    /// A CSV of the line codes that the lines name [default: LineCodes.csv beside it]
    #[arg(long, value_name = "FILE", help_heading = TABLES)]
    line_codes: Option<PathBuf>,
    /// A CSV of loads, with columns bus and kw, and perhaps name, phase, and kvar or pf
    #[arg(long, value_name = "FILE", help_heading = TABLES)]
    loads: Option<PathBuf>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma", help_heading = TABLES)]
    decimal: Option<Decimal>,
}

fn kind(name: &str) -> Result<NetworkKind, &'static str> {
    let kinds = [NetworkKind::Dc, NetworkKind::Ac, NetworkKind::AcThreePhase];
    kinds.into_iter().find(|kind| kind.name() == name.replace('-', "_")).ok_or("expected dc, ac or ac_three_phase")
}

impl FileArgs {
    fn read(&self) -> Result<Feeder> {
        let mut options = network::Options::default();
        options.encoding.clone_from(&self.encoding);
        options.kind = self.kind;
        options.nominal_v = self.nominal_v;
        options.supply_bus.clone_from(&self.supply_bus);
        options.supply_pu = self.supply_pu;
        options.base_mva = self.base_mva;
        options.line_codes.clone_from(&self.line_codes);
        options.loads.clone_from(&self.loads);
        options.decimal = self.decimal;
        Ok(Feeder::read(&self.network, &options)?)
    }
}

#[derive(clap::Args)]
pub(crate) struct FlowArgs {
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

#[derive(clap::Args)]
pub(crate) struct ImportArgs {
    /// Write the case here [default: standard output]
    #[arg(long, short, value_name = "FILE", aliases = ["out", "case"])]
    output: Option<PathBuf>,
    /// The length of the case's intervals [default: 15]
    #[arg(long, value_name = "MINUTES", value_parser = clap::value_parser!(u32).range(1..=i64::from(limits::INTERVAL_MINUTES)))]
    interval_minutes: Option<u32>,
    /// How many there are [default: a day's if the loads have shapes, or else one]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..=i64::from(limits::INTERVALS)))]
    intervals: Option<u32>,
    /// What the case's supplier charges for a kWh [default: 0.25]
    #[arg(long, value_name = "PRICE", allow_negative_numbers = true)]
    import_price: Option<Price>,
    /// What it pays [default: 0.05]
    #[arg(long, value_name = "PRICE", allow_negative_numbers = true)]
    export_price: Option<Price>,
    #[command(flatten)]
    file: FileArgs,
}

pub(crate) fn run(command: Command, out: Output) -> Result<()> {
    match command {
        Command::Flow(args) => flow(&args, out),
        Command::Import(args) => import(&args, out),
    }
}

fn import(args: &ImportArgs, out: Output) -> Result<()> {
    let mut options = CaseOptions::default();
    options.kind = args.file.kind;
    options.min_pu = args.file.min_pu;
    options.max_pu = args.file.max_pu;
    options.interval_minutes = args.interval_minutes;
    options.intervals = args.intervals;
    options.import_price = args.import_price;
    options.export_price = args.export_price;
    let (case, notes) = args.file.read()?.to_case(&options)?;
    notes.iter().for_each(|note| out.note(format_args!("note: {note}")));
    let json = gridtally_formats::case::write(&case);
    let Some(path) = &args.output else { return out.write(|to| to.write_all(json.as_bytes())) };
    std::fs::write(path, json).with_context(|| format!("cannot write {}", path.display()))?;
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

fn flow(args: &FlowArgs, out: Output) -> Result<()> {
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
