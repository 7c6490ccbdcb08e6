//! `gridtally prices publish`. Whatever the ledger would refuse is found before anything is sent.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use gridtally_formats::prices::{Interval, Prices};
use gridtally_ledger::limits::{PLAN_DAYS_AHEAD, PRICE, RUN_INTERVALS};
use gridtally_model::{Price, Ratio};
use gridtally_proto::v1::{self as pb, action::Kind};
use serde_json::json;

use super::FileArgs;
use crate::access::{Access, Wallet, applied, block_on};
use crate::commands::reading::refuse_guesses;
use crate::locale::count;
use crate::output::Output;
use crate::span::Days;
use crate::typed::amounts;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Added to the file's price, for what the supplier charges
    #[arg(long, value_name = "PRICE", default_value = "0", value_parser = amounts::price, allow_hyphen_values = true)]
    import_markup: Price,
    /// Added to the file's price, for what it pays; usually negative
    #[arg(long, value_name = "PRICE", default_value = "0", value_parser = amounts::price, allow_hyphen_values = true)]
    export_markup: Price,
    /// Or a fixed price that it pays, lowered to the import price wherever that is less
    #[arg(long, value_name = "PRICE", conflicts_with = "export_markup", value_parser = amounts::price, allow_hyphen_values = true)]
    export_price: Option<Price>,
    /// What one unit of the file's currency is worth in the community's
    #[arg(long, value_name = "RATE", value_parser = amounts::ratio)]
    exchange_rate: Option<Ratio>,
    /// Change prices that are firm already. Trades stay as they were
    #[arg(long)]
    correction: bool,
    #[command(flatten)]
    days: Days,
    #[command(flatten)]
    file: FileArgs,
    #[command(flatten)]
    access: Access,
}

pub(super) fn run(args: &Args, out: Output) -> Result<()> {
    let prices = args.file.read(out)?;
    refuse_guesses(&prices.guesses)?;
    block_on(async {
        let wallet = &args.access.open("supplier", out).await?;
        let runs = args.runs(wallet, &prices)?;
        // The ledger takes or refuses one transaction whole, but not several.
        if runs.len() > 1 && !args.correction {
            check_firm(wallet, &runs).await?;
        }
        let (start, intervals) = (runs[0].start, runs.iter().map(|run| run.import_micro.len()).sum::<usize>());
        let import = wallet.price_range(runs.iter().flat_map(|run| run.import_micro.clone()))?;
        let export = wallet.price_range(runs.iter().flat_map(|run| run.export_micro.clone()))?;
        let end = runs.last().map_or(start, |run| wallet.locale.after(run.start, run.import_micro.len()));
        let mut height = 0;
        for answer in wallet.session.submit_all(runs.into_iter().map(Kind::PublishPrices).collect()).await? {
            height = applied(answer)?.height;
        }
        let (from, prices) = (wallet.locale.time.show_between(start, end), count(intervals, "interval"));
        let json = json!({"start": jiff::Timestamp::from_second(start)?, "intervals": intervals, "height": height});
        out.show(&json, || {
            format!(
                "Published prices for {prices} from {from}: the supplier charges {import} and pays {export}.\n\
                 Committed in block {height}."
            )
        })
    })
}

/// The mean price of each of the ledger's intervals within `reach` that the file covers whole.
fn means(intervals: &[Interval], step: i64, reach: &Range<i64>) -> impl Iterator<Item = (i64, f64)> {
    let mut sums = BTreeMap::<i64, (f64, i64)>::new();
    for interval in intervals {
        let start = interval.start.as_second();
        let (start, end) = (start.max(reach.start), (start + 60 * i64::from(interval.minutes)).min(reach.end));
        for slot in (start - start.rem_euclid(step)..end).step_by(step as usize) {
            let seconds = end.min(slot + step) - start.max(slot);
            let sum = sums.entry(slot).or_default();
            *sum = (sum.0 + interval.price_per_kwh * (seconds as f64 / step as f64), sum.1 + seconds);
        }
    }
    sums.into_iter().filter(move |(_, (_, seconds))| *seconds == step).map(|(slot, (mean, _))| (slot, mean))
}

impl Args {
    fn runs(&self, wallet: &Wallet, prices: &Prices) -> Result<Vec<pb::PublishPrices>> {
        let (locale, own) = (&wallet.locale, &wallet.charter.currency);
        if let (Some(foreign), None) = (prices.currency.as_ref().filter(|code| *code != own), self.exchange_rate) {
            bail!(
                "nothing was sent: the file's prices are in {foreign} and the community's in {own}; give --exchange-rate"
            );
        }
        let (days, step) = (self.days.range(wallet.today(), None)?, locale.interval_seconds());
        let last_day = wallet.today() + PLAN_DAYS_AHEAD as i32;
        let [from, to] = [days.start, days.end].map(|day| locale.time.day_start(day.min(last_day)));
        let reach = from.max(wallet.earliest_change())..to;
        let mut runs = Vec::<pb::PublishPrices>::new();
        for (start, mean) in means(&prices.intervals, step, &reach) {
            let when = || locale.time.show(start);
            let price = Price::from_f64(mean * self.exchange_rate.map_or(1.0, Ratio::to_f64))
                .ok()
                .filter(|price| price.abs() <= PRICE);
            let price = price.with_context(|| {
                format!("nothing was sent: {mean} a kWh at {} is past the limit; check --unit", when())
            })?;
            let import = price + self.import_markup;
            let export = self.export_price.map_or(price + self.export_markup, |fixed| fixed.min(import));
            ensure!(export <= import, "nothing was sent: --export-markup is above --import-markup");
            ensure!(
                import.abs().max(export.abs()) <= PRICE,
                "nothing was sent: the price at {} is past the limit of {PRICE}",
                when()
            );
            let goes_on = |run: &pb::PublishPrices| {
                locale.after(run.start, run.import_micro.len()) == start && run.import_micro.len() < RUN_INTERVALS
            };
            if !runs.last().is_some_and(goes_on) {
                runs.push(pb::PublishPrices { start, correction: self.correction, ..Default::default() });
            }
            if let Some(run) = runs.last_mut() {
                run.import_micro.push(import.0);
                run.export_micro.push(export.0);
            }
        }
        let (first, last) = (locale.time.show(reach.start), locale.time.show(reach.end));
        ensure!(!runs.is_empty(), "nothing was sent: the file has no prices between {first} and {last}");
        let outside = prices.intervals.iter().filter(|interval| !reach.contains(&interval.start.as_second())).count();
        if outside > 0 && !self.days.is_given() {
            wallet.out.warn(format_args!(
                "left out {}: the ledger takes those from {first} to {last}",
                count(outside, "price")
            ));
        }
        Ok(runs)
    }
}

/// Refuses to change a published price of an interval that is open for trade or past.
async fn check_firm(wallet: &Wallet, runs: &[pb::PublishPrices]) -> Result<()> {
    let each = |run: &pb::PublishPrices| {
        let pairs = run.import_micro.iter().copied().zip(run.export_micro.iter().copied());
        pairs.enumerate().map(|(at, pair)| (wallet.locale.after(run.start, at), pair)).collect::<Vec<_>>()
    };
    let first_day = wallet.locale.time.day_of(runs[0].start) - PLAN_DAYS_AHEAD as i32 - 1;
    let mut published = BTreeMap::new();
    for record in wallet.records("", &[pb::RecordKind::Prices], first_day).await? {
        if let pb::record::Kind::Prices(run) = record {
            published.extend(each(&run));
        }
    }
    let clashes = |(time, pair): &(i64, (i64, i64))| {
        *time < wallet.community.open_until && published.get(time).is_some_and(|old| old != pair)
    };
    match runs.iter().flat_map(each).find(clashes) {
        Some((time, _)) => bail!(
            "nothing was sent: other prices are firm at {}; give --correction to change them",
            wallet.locale.time.show(time)
        ),
        None => Ok(()),
    }
}
