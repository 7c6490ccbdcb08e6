//! `gridtally meters submit`. Whatever the ledger would refuse is found before anything is sent.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use gridtally_formats::meters::{Quality, Reading};
use gridtally_ledger::limits::{READING_OVER_LIMIT, RUN_INTERVALS};
use gridtally_node::client::Session;
use gridtally_proto::v1::{self as pb, action::Kind};
use jiff::Timestamp;
use serde_json::json;

use super::{FileArgs, Source, follow};
use crate::access::{Access, Wallet, applied};
use crate::commands::reading::refuse_guesses;
use crate::locale::{count, kwh};
use crate::output::Output;

/// How far a meter's clock may run ahead of this machine's.
const LONGEST_WAIT_SECONDS: i64 = 600;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The meter's id on the ledger, where it is not the file's
    #[arg(long, value_name = "ID")]
    as_meter: Option<String>,
    #[command(flatten)]
    file: FileArgs,
    #[command(flatten)]
    access: Access,
}

/// Transactions ready to send, and how many readings were passed over for each reason.
#[derive(Default)]
struct Plan {
    runs: Vec<pb::SubmitReadings>,
    skipped: BTreeMap<&'static str, usize>,
}

pub(super) fn run(args: &Args, out: Output) -> Result<()> {
    // Its threads keep the connection alive while this one waits for the port.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let wallet = &runtime.block_on(args.access.open("meter", out))?;
    match args.file.open(Some(wallet.charter.interval_minutes), out)? {
        Source::File(found) => runtime.block_on(async {
            refuse_guesses(&found.guesses)?;
            let plan = args.plan(wallet, &wallet.session, &found.readings).await?;
            ensure!(!plan.runs.is_empty(), "nothing was sent: no reading is left to submit");
            let (json, text) = send(wallet, &wallet.session, plan).await?;
            out.show(&json, || text)
        }),
        Source::Port(stream, head) => {
            let session = wallet.tireless();
            follow(stream, &head, out, |readings| {
                wait_for_end(wallet, readings);
                let plan = runtime.block_on(args.plan(wallet, &session, readings))?;
                if plan.runs.is_empty() {
                    return Ok(());
                }
                let (json, text) = runtime.block_on(send(wallet, &session, plan))?;
                out.stream(&json, || text)
            })
        }
    }
}

/// The ledger takes a reading only once its interval has ended by the ledger's clock too.
fn wait_for_end(wallet: &Wallet, readings: &[Reading]) {
    let whole = readings.iter().rfind(|reading| reading.quality != Quality::Incomplete);
    let end = whole.map_or(0, |last| last.start.as_second() + wallet.locale.interval_seconds());
    let wait = end + 2 - Timestamp::now().as_second();
    if !wallet.charter.simulated_clock && (1..=LONGEST_WAIT_SECONDS).contains(&wait) {
        std::thread::sleep(Duration::from_secs(wait.unsigned_abs()));
    }
}

/// The connection on which `agent` reads `meter` at a time.
fn site<'a>(connections: &[&'a pb::Connection], meter: &str, agent: &str, time: i64) -> Option<&'a pb::Connection> {
    connections.iter().copied().find(|connection| {
        let metering = connection.meters.iter().rfind(|metering| metering.from <= time);
        metering.is_some_and(|metering| metering.meter == meter && metering.agent == agent)
    })
}

impl Args {
    async fn plan(&self, wallet: &Wallet, session: &Session, readings: &[Reading]) -> Result<Plan> {
        let (connections, locale) = (session.account().await?.connections, &wallet.locale);
        let now = session.community().await?.time_ms.div_euclid(1_000);
        let (earliest, step, agent) = (wallet.earliest_change(), locale.interval_seconds(), wallet.account());
        let meters: Vec<&[Reading]> = readings.chunk_by(|a, b| a.meter == b.meter).collect();
        ensure!(self.as_meter.is_none() || meters.len() <= 1, "the file has several meters; choose one with --meter");
        let mut plan = Plan::default();
        for readings in meters {
            let meter = self.as_meter.as_ref().unwrap_or(&readings[0].meter);
            let is_ours = |metering: &pb::Metering| metering.meter == *meter && metering.agent == agent;
            let sites: Vec<_> = connections.iter().filter(|connection| connection.meters.iter().any(is_ours)).collect();
            if sites.is_empty() {
                let advice = "give its id on the ledger with --as-meter; `gridtally meter list` shows them";
                bail!("nothing was sent: the account `{agent}` reads no meter `{meter}`; {advice}");
            }
            for reading in readings {
                let start = reading.start.as_second();
                match site(&sites, meter, agent, start) {
                    _ if start < earliest => plan.skip("from before the ledger's start, or from days that are final"),
                    _ if reading.quality == Quality::Incomplete => plan.skip("incomplete"),
                    _ if start + step > now => plan.skip("of intervals that have not ended"),
                    None => plan.skip("from while the meter was not installed"),
                    Some(connection) => {
                        let limit_mw = connection.import_limit_mw.max(connection.export_limit_mw);
                        let most_wh = (limit_mw * READING_OVER_LIMIT * step / 3_600_000).clamp(0, u32::MAX.into());
                        let wh = reading.import_wh.max(reading.export_wh);
                        let cause = "is far more than the connection can carry; check --unit and --values";
                        ensure!(
                            wh <= most_wh as u64,
                            "nothing was sent: {wh} Wh at {} {cause}",
                            locale.time.show(start)
                        );
                        plan.add(meter, reading, step);
                    }
                }
            }
        }
        for (reason, readings) in &plan.skipped {
            wallet.out.warn(format_args!("left out {}: {reason}", count(*readings, "reading")));
        }
        Ok(plan)
    }
}

impl Plan {
    fn skip(&mut self, reason: &'static str) {
        *self.skipped.entry(reason).or_default() += 1;
    }

    fn add(&mut self, meter: &str, reading: &Reading, step: i64) {
        let (start, provisional) = (reading.start.as_second(), reading.quality != Quality::Actual);
        let goes_on = |run: &pb::SubmitReadings| {
            let length = run.import_wh.len();
            (run.meter.as_str(), run.provisional, run.start + step * length as i64) == (meter, provisional, start)
                && length < RUN_INTERVALS
        };
        if !self.runs.last().is_some_and(goes_on) {
            self.runs.push(pb::SubmitReadings { meter: meter.to_owned(), start, provisional, ..Default::default() });
        }
        if let Some(run) = self.runs.last_mut() {
            run.import_wh.push(reading.import_wh as u32);
            run.export_wh.push(reading.export_wh as u32);
        }
    }
}

async fn send(wallet: &Wallet, session: &Session, plan: Plan) -> Result<(serde_json::Value, String)> {
    let runs = &plan.runs;
    let total = |of: fn(&pb::SubmitReadings) -> &[u32]| runs.iter().flat_map(of).map(|&wh| i64::from(wh)).sum::<i64>();
    let (import_wh, export_wh) = (total(|run| &run.import_wh), total(|run| &run.export_wh));
    let readings: usize = runs.iter().map(|run| run.import_wh.len()).sum();
    let provisional: usize = runs.iter().filter(|run| run.provisional).map(|run| run.import_wh.len()).sum();
    let first = runs.iter().map(|run| run.start).min().unwrap_or(0);
    let mut height = 0;
    for answer in session.submit_all(plan.runs.into_iter().map(Kind::SubmitReadings).collect()).await? {
        height = applied(answer)
            .map_err(|error| error.context("not every reading was taken; submitting again is safe"))?
            .height;
    }
    let skipped: usize = plan.skipped.values().sum();
    let json = json!({"readings": readings, "provisional": provisional, "skipped": skipped, "import_wh": import_wh, "export_wh": export_wh, "height": height});
    let (drawn, fed, from) = (kwh(1_000 * import_wh), kwh(1_000 * export_wh), wallet.locale.time.show(first));
    let readings = count(readings, "reading");
    Ok((
        json,
        format!(
            "{readings} from {from} ({provisional} provisional): {drawn} drawn and {fed} fed in. Committed in block {height}."
        ),
    ))
}
