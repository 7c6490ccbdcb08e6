//! `gridtally meter`

use anyhow::Result;
use gridtally_model::{MilliWattHours, divide_rounded};
use gridtally_proto::v1::{self as pb, action::Kind};

use crate::access::{Access, Wallet, block_on};
use crate::exit::usage;
use crate::locale::{count, kwh};
use crate::output::Output;
use crate::typed::amounts;
use crate::typed::times::{self, Moment};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Report or correct a few readings; `gridtally meters submit` takes them from a file
    #[command(
        after_help = "Example:\n  gridtally meter report meter-1 --from \"yesterday 18:00\" --import 120Wh 95Wh 0,31kWh"
    )]
    Report(Report),
    /// The connections whose meters you read
    List,
}

#[derive(clap::Args)]
struct Report {
    /// The meter's id
    meter: String,
    /// When the first interval begins [default: so that the last has just ended]
    #[arg(long, value_name = "TIME", value_parser = times::moment)]
    from: Option<Moment>,
    /// The energy drawn in each interval
    #[arg(long, num_args = 1.., value_name = "ENERGY")]
    #[arg(value_parser = amounts::energy, required_unless_present = "export")]
    import: Vec<MilliWattHours>,
    /// The energy fed in, in each interval
    #[arg(long, num_args = 1.., value_name = "ENERGY", value_parser = amounts::energy)]
    export: Vec<MilliWattHours>,
    /// These are estimates, which never replace measured values
    #[arg(long)]
    provisional: bool,
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    block_on(async {
        let wallet = &args.access.open("meter", out).await?;
        match args.command {
            Command::Report(report) => report.run(wallet).await,
            Command::List => super::dso::list_connections(wallet, wallet.session.account().await?.connections),
        }
    })
}

fn watt_hours(energies: &[MilliWattHours]) -> Result<Vec<u32>> {
    let rounded = |energy: &MilliWattHours| u32::try_from(divide_rounded(energy.0.into(), 1_000));
    energies
        .iter()
        .map(|energy| rounded(energy).map_err(|_| usage(format!("{energy} kWh is too much for one interval"))))
        .collect()
}

impl Report {
    async fn run(self, wallet: &Wallet) -> Result<()> {
        let (locale, intervals) = (&wallet.locale, self.import.len().max(self.export.len()));
        if [&self.import, &self.export].iter().any(|values| !values.is_empty() && values.len() != intervals) {
            return Err(usage("--import and --export need as many values each"));
        }
        let step = locale.interval_seconds();
        let latest = (wallet.now().div_euclid(step) - intervals as i64) * step;
        let start = self.from.map_or(Ok(latest), |from| wallet.boundary(from))?;
        let (mut import_wh, export_wh) = (watt_hours(&self.import)?, watt_hours(&self.export)?);
        import_wh.resize(intervals, 0);
        let [drawn, fed] =
            [&import_wh, &export_wh].map(|values| kwh(values.iter().map(|wh| 1_000 * i64::from(*wh)).sum()));
        let (readings, when) = (count(intervals, "reading"), locale.span(start, intervals as u32));
        let done = format!("{readings} of {}, {when}: {drawn} drawn and {fed} fed in.", self.meter);
        let readings =
            pb::SubmitReadings { meter: self.meter, start, import_wh, export_wh, provisional: self.provisional };
        wallet.act(Kind::SubmitReadings(readings), |_| done).await
    }
}
