//! `wallet prices`

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use gridtally_node::client::ClientError;
use gridtally_node::limits::MAX_PRICE_INTERVALS;
use gridtally_proto::v1::{self as pb, RecordKind, record::Kind};
use serde_json::json;

use super::LEAD_DAYS;
use crate::access::{Wallet, filter, reply};
use crate::exit::usage;
use crate::local::utc;
use crate::locale::{at, fixed, whole};
use crate::output::Table;
use crate::span::When;

#[derive(clap::Args)]
#[command(after_help = "Without an end, it shows 24 hours.")]
pub(super) struct Args {
    #[command(flatten)]
    when: When,
}

/// What the last auction of an interval came to.
#[derive(Clone, Default)]
struct Cleared {
    local_micro: Option<i64>,
    own_micro: Option<i64>,
    limit: Option<String>,
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let locale = &wallet.locale;
        let span = self.when.span(wallet, Some(1_440 / locale.interval_minutes as usize))?;
        ensure!(
            span.intervals <= MAX_PRICE_INTERVALS,
            usage(format!("ask for {MAX_PRICE_INTERVALS} intervals at most"))
        );
        let request = pb::GetPricesRequest { start: span.start, intervals: span.intervals };
        let supplier = reply(wallet.session.query().get_prices(request).await)?.intervals;
        ensure!(supplier.len() == span.intervals as usize, ClientError::Untrusted("it left out prices".into()));
        let cleared = cleared(wallet, span.start, span.end).await?;

        let mut rows = Vec::new();
        let mut table = Table::new(["Start", ">Import", ">Export", ">Local", ">Yours", "Moved by"]);
        for prices in &supplier {
            let Cleared { local_micro, own_micro, limit } = cleared.get(&prices.start).cloned().unwrap_or_default();
            rows.push(json!({
                "start": utc(prices.start), "minutes": locale.interval_minutes, "import": whole(prices.import_micro),
                "export": whole(prices.export_micro), "local": local_micro.map(whole), "own": own_micro.map(whole),
                "limit": limit,
            }));
            let figures = [Some(prices.import_micro), Some(prices.export_micro), local_micro, own_micro];
            let figures = figures.map(|price| price.map(|price| fixed(price, 4)).unwrap_or_default());
            table.row([locale.time.show(prices.start)].into_iter().chain(figures).chain(limit));
        }
        let legend = "Import and export are the supplier's. Local is the last auction's at the substation, and yours \
            at your connection.";
        wallet.out.show(&rows, || format!("{table}\n\nIn {}/kWh, before tariffs and VAT.\n{legend}", locale.currency))
    }
}

/// The auctions' prices come from proven records.
async fn cleared(wallet: &Wallet, start: i64, end: i64) -> Result<BTreeMap<i64, Cleared>> {
    let locale = &wallet.locale;
    let between = |days_before: i32, filter| {
        let from_ms = 1_000 * locale.time.day_start(locale.time.day_of(start) - days_before);
        wallet.session.records(pb::RecordFilter { from_ms, before_ms: 1_000 * end, ..filter })
    };
    let gate_days = LEAD_DAYS.min(2 + wallet.rules().day_ahead_gate_minutes as i32 / 1_440);
    let mut events = between(gate_days, filter("", &[RecordKind::AuctionCleared])).await?;
    events.extend(between(gate_days, filter(wallet.account(), &[RecordKind::Fill])).await?);

    let mut cleared = BTreeMap::<i64, Cleared>::new();
    for record in events.into_iter().filter_map(|event| event.record?.kind) {
        match record {
            Kind::AuctionCleared(pb::AuctionCleared { auction: Some(auction), energy_price_micro, .. }) => {
                for (interval, price) in energy_price_micro.into_iter().enumerate() {
                    cleared.entry(locale.after(auction.start, interval)).or_default().local_micro = Some(price);
                }
            }
            Kind::Fill(fill) => {
                for (interval, price) in fill.price_micro.iter().enumerate() {
                    let entry = cleared.entry(locale.after(fill.start, interval)).or_default();
                    let cause = (at(&fill.cause, interval) as usize).checked_sub(1);
                    (entry.own_micro, entry.limit) =
                        (Some(*price), cause.and_then(|cause| fill.limits.get(cause).cloned()));
                }
            }
            _ => {}
        }
    }
    Ok(cleared)
}
