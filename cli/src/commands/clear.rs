//! `gridtally clear`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, bail};
use gridtally_formats::Text;
use gridtally_formats::case::{self, Detail};
use gridtally_market::Report;
use gridtally_model::{Case, Design, Limit, MilliWatts, Outcome, Party, Price, Status};

use crate::output::{Output, Table, facts};

/// The most rows that a table shows without `--all`.
const ROWS: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The case as JSON, or - for standard input
    #[arg(value_name = "CASE")]
    file: PathBuf,
    /// Clear by this design instead of the case's own: nodal, peer, community or flex
    #[arg(long, value_name = "NAME")]
    design: Option<Design>,
    /// List the trades too
    #[arg(long)]
    trades: bool,
    /// Show every row of each table
    #[arg(long)]
    all: bool,
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let mut case = match args.file.to_str() {
        Some("-") => case::read(&Text::from_reader("standard input", std::io::stdin().lock(), None)?)?,
        _ => super::read_case(&args.file, out)?,
    };
    if let Some(design) = args.design {
        case = Case::new(gridtally_model::CaseSpec { design, ..case.into_spec() })?;
    }
    let outcome = gridtally_market::clear(&case);
    if outcome.status == Status::GaveUp {
        bail!(
            "{}: the auction gave up, so nothing trades; look for absurd sizes, prices or lines",
            args.file.display()
        );
    }
    let report = gridtally_market::report(&case, &outcome).inspect_err(|fault| out.warn(fault)).ok();
    if out.is_json() {
        let detail = if args.trades { Detail::Trades } else { Detail::Usual };
        return out.write(|to| case::write_result(to, &case, &outcome, report.as_ref(), detail));
    }
    let page = Page { case: &case, outcome: &outcome, rows: if args.all { usize::MAX } else { ROWS } };
    let trades = if args.trades { page.trades() } else { String::new() };
    let parts =
        [page.summary(report.as_ref()), page.violations(), page.binding(), page.orders(), page.activations(), trades];
    out.text(parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n"))
}

struct Page<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    rows: usize,
}

impl Page<'_> {
    /// The energy of the powers that have this sign.
    fn kwh(&self, power: &[MilliWatts], sign: i64) -> f64 {
        let total_kw = power.iter().fold(0.0, |sum, power| sum + MilliWatts((power.0 * sign).max(0)).to_f64());
        total_kw * f64::from(self.case.interval_minutes) / 60.0
    }

    fn summary(&self, report: Option<&Report>) -> String {
        let (case, outcome) = (self.case, self.outcome);
        let status = match outcome.status {
            Status::Violated => "cleared, but limits break",
            _ => "cleared within every limit",
        };
        let mut lines = vec![
            ("Case", case.title.clone()),
            ("Auction", format!("{}, {} × {} minutes, {status}", case.design, case.intervals, case.interval_minutes)),
            ("Welfare", format!("{:.2}", outcome.welfare)),
            (
                "Prices",
                range(outcome.dispatch.iter().flat_map(|it| &it.price)).map_or_else(String::new, |it| it + " per kWh"),
            ),
        ];
        if case.supply.is_some() {
            let [imported, exported] = [1, -1].map(|sign| self.kwh(&outcome.supply, sign));
            lines.push(("Supply", format!("{imported:.2} kWh imported, {exported:.2} kWh exported")));
        }
        if let (Some(network), Some(report)) = (&case.network, report) {
            lines.push(("Losses", format!("{:.2} kWh", self.kwh(&outcome.losses, 1))));
            // A bipolar network's second conductor is its neutral.
            let live = |conductor: &usize| *conductor != 1 || network.grounded_bus.is_none();
            let voltages =
                report.voltage_pu.iter().flat_map(|bus| (0..3).filter(live).flat_map(|conductor| &bus[conductor]));
            let (low, high) =
                voltages.fold((f64::INFINITY, 0f64), |(low, high), pu| (low.min(pu.abs()), high.max(pu.abs())));
            lines.push(("Voltages", format!("{low:.4} to {high:.4} pu")));
            let loadings = report
                .loading
                .iter()
                .zip(&network.lines)
                .flat_map(|(series, line)| series.iter().map(move |&it| (it, line)));
            if let Some((loading, line)) = loadings.max_by(|a, b| a.0.total_cmp(&b.0)) {
                lines.push((
                    "Fullest line",
                    format!("{} to {}, at {:.1}% of its limit", line.from, line.to, 100.0 * loading),
                ));
            }
        }
        facts(lines.into_iter().filter(|(_, value)| !value.is_empty()))
    }

    fn table<const N: usize>(&self, headings: [&str; N], rows: impl ExactSizeIterator<Item = [String; N]>) -> String {
        let (mut table, hidden) = (Table::new(headings), rows.len().saturating_sub(self.rows));
        rows.take(self.rows).for_each(|row| _ = table.row(row));
        match hidden {
            _ if table.is_empty() => String::new(),
            0 => table.to_string(),
            _ => format!("{table}\nand {hidden} more; --all shows them"),
        }
    }

    /// One row for each limit, over all the intervals in which it has a value.
    fn limits(&self, headings: [&str; 4], values: impl Iterator<Item = (Limit, f64)>, unit: &str) -> String {
        let mut limits = BTreeMap::new();
        for (limit, value) in values {
            let (count, _, most) = limits.entry(Limit { interval: 0, ..limit }).or_insert((0, limit.interval, 0f64));
            (*count, *most) = (*count + 1, most.max(value));
        }
        let mut limits: Vec<_> = limits.into_iter().collect();
        limits.sort_by_key(|&(_, (count, _, _))| std::cmp::Reverse(count));
        let rows = limits.into_iter().map(|(limit, (count, first, most)): (Limit, (usize, u32, f64))| {
            [
                limit.describe(self.case),
                count.to_string(),
                first.to_string(),
                format!("{most:.4} {unit}{}", limit.kind.unit()),
            ]
        });
        self.table(headings, rows)
    }

    fn violations(&self) -> String {
        let excesses = self.outcome.violations.iter().map(|it| (it.limit, it.excess_micro as f64 / 1e6));
        self.limits(["Broken limit", ">Intervals", ">First", ">Worst excess"], excesses, "")
    }

    fn binding(&self) -> String {
        let broken = |limit| self.outcome.violations.binary_search_by_key(&limit, |it| it.limit).is_ok();
        let held = self.outcome.binding.iter().filter(|it| !broken(it.limit));
        let prices = held.map(|it| (it.limit, it.shadow_price_nano as f64 / 1e9 * 10f64.powf(it.exponent.into())));
        self.limits(
            ["Limit that moves prices", ">Intervals", ">First", ">Highest shadow price"],
            prices,
            "an hour per ",
        )
    }

    fn orders(&self) -> String {
        let hours = f64::from(self.case.interval_minutes) / 60.0;
        let rows = self.case.orders.iter().zip(&self.outcome.dispatch).map(|(order, dispatch)| {
            let [taken, given] = [1, -1].map(|sign| format!("{:.3}", self.kwh(&dispatch.power, sign)));
            let pays = dispatch
                .power
                .iter()
                .zip(&dispatch.price)
                .fold(0.0, |sum, (kw, price)| sum + kw.to_f64() * price.to_f64() * hours);
            [
                order.id.clone(),
                order.location.bus.clone(),
                taken,
                given,
                range(&dispatch.price).unwrap_or_default(),
                format!("{pays:.2}"),
            ]
        });
        self.table(["Order", "Bus", ">Takes kWh", ">Gives kWh", ">Price", ">Cost at that price"], rows)
    }

    fn activations(&self) -> String {
        let rows = self.outcome.activations.iter().map(|activation| {
            let offer = &self.case.flex_offers[activation.offer as usize];
            let [given, back] =
                [1, -1].map(|way| format!("{:.3}", self.kwh(&activation.power, way * offer.direction.sign())));
            [offer.id.clone(), offer.location.bus.clone(), given, back]
        });
        self.table(["Flex offer", "Bus", ">Activated kWh", ">Rebound kWh"], rows)
    }

    fn trades(&self) -> String {
        let name = |party| match party {
            Party::Order(at) => self.case.orders[at as usize].id.clone(),
            Party::Grid => "(grid)".to_owned(),
        };
        let rows = self.outcome.trades.iter().map(|trade| {
            let (kw, price, charge) = (trade.power, trade.price, trade.buyer_charge + trade.seller_charge);
            let (buyer, seller) = (name(trade.buyer), name(trade.seller));
            [
                trade.interval.to_string(),
                buyer,
                seller,
                format!("{kw:.3}"),
                format!("{price:.4}"),
                format!("{charge:.4}"),
            ]
        });
        self.table([">Interval", "Buyer", "Seller", ">kW", ">Price", ">Network charge"], rows)
    }
}

fn range<'a>(prices: impl IntoIterator<Item = &'a Price, IntoIter: Clone>) -> Option<String> {
    let prices = prices.into_iter();
    let [low, high] = [prices.clone().min()?, prices.max()?].map(|price| format!("{price:.4}"));
    Some(if low == high { low } else { format!("{low} to {high}") })
}
