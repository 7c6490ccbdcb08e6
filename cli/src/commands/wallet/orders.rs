//! `wallet orders`, built from proven records alone.

use std::collections::BTreeMap;

use anyhow::Result;
use gridtally_proto::v1::{self as pb, EntryStatus, RecordKind, record::Kind};
use serde::Serialize;

use super::LEAD_DAYS;
use super::trades::Traded;
use crate::access::Wallet;
use crate::describe::order_kind;
use crate::local::utc;
use crate::locale::{Locale, daily, kwh_cell, snake, whole};
use crate::output::Table;
use crate::span::Days;

#[derive(clap::Args)]
#[command(after_help = "Without days, it shows today and all that lies ahead.")]
pub(super) struct Args {
    /// Only what can still trade
    #[arg(long)]
    open: bool,
    #[command(flatten)]
    days: Days,
}

#[derive(Default, Serialize)]
struct Entry {
    id: u64,
    kind: &'static str,
    status: String,
    terms: String,
    label: String,
    start: Option<String>,
    end: Option<String>,
    every: Option<String>,
    /// For a Flex offer: activated towards more consumption, and towards less.
    bought_kwh: f64,
    sold_kwh: f64,
    #[serde(skip)]
    traded: Traded,
    #[serde(skip)]
    span: Option<(i64, i64)>,
    #[serde(skip)]
    is_open: bool,
}

impl Entry {
    fn of(record: &Kind, locale: &Locale) -> Option<Self> {
        let span = |start, intervals: u32| Some((start, locale.after(start, intervals as usize)));
        let (status, entry) = match record {
            Kind::Order(order) => {
                let (kind, terms, label) = (order_kind(&order.terms), locale.order(order), order.label.clone());
                (
                    order.status(),
                    Self {
                        id: order.id,
                        kind,
                        terms,
                        label,
                        span: span(order.start, order.intervals),
                        ..Self::default()
                    },
                )
            }
            Kind::Flex(flex @ pb::BookFlex { offer: Some(offer), .. }) => {
                let (terms, span) = (locale.flex_terms(&offer.terms), span(offer.start, offer.intervals));
                (flex.status(), Self { id: flex.id, kind: "flex", terms, span, ..Self::default() })
            }
            Kind::StandingOrder(standing @ pb::StandingOrder { rule: Some(rule), .. }) => {
                let (terms, label, every) = (locale.terms(&rule.terms), rule.label.clone(), rule.window.map(daily));
                (standing.status(), Self { id: standing.id, kind: "standing", terms, label, every, ..Self::default() })
            }
            _ => return None,
        };
        Some(Self {
            status: snake(status),
            is_open: matches!(status, EntryStatus::Open | EntryStatus::Proposed | EntryStatus::Reserved),
            start: entry.span.map(|(start, _)| utc(start)),
            end: entry.span.map(|(_, end)| utc(end)),
            ..entry
        })
    }
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (days, locale, account) = (self.days.range(wallet.today(), Some(0))?, &wallet.locale, wallet.account());
        let kinds = [RecordKind::Order, RecordKind::Flex, RecordKind::Fill, RecordKind::FlexActivated];
        let mut records = wallet.records(account, &[RecordKind::StandingOrder], 0).await?;
        records.extend(wallet.records(account, &kinds, days.start - LEAD_DAYS).await?);

        let latest = records.iter().filter_map(|record| Entry::of(record, locale)).map(|entry| (entry.id, entry));
        let mut entries: BTreeMap<u64, Entry> = latest.collect();
        for record in &records {
            let (id, power_mw) = match record {
                Kind::Fill(fill) => (fill.order, &fill.power_mw),
                Kind::FlexActivated(duty) => (duty.offer, &duty.power_mw),
                _ => continue,
            };
            entries.entry(id).and_modify(|entry| {
                entry.traded.add_power(locale, power_mw);
                (entry.bought_kwh, entry.sold_kwh) = (whole(entry.traded.bought_mwh), whole(entry.traded.sold_mwh));
            });
        }
        let (from, until) = (locale.time.day_start(days.start), locale.time.day_start(days.end));
        let in_view = |entry: &Entry| entry.span.map_or(entry.is_open, |(start, end)| end > from && start < until);
        let entries: Vec<_> =
            entries.into_values().filter(|entry| in_view(entry) && (entry.is_open || !self.open)).collect();

        wallet.out.show(&entries, || {
            let mut table = Table::new([">No.", "Status", "When", "Terms", ">kWh in", ">kWh out", "Label"]);
            for entry in &entries {
                let when = entry.span.map(|(start, end)| locale.time.show_between(start, end)).or(entry.every.clone());
                let [bought, sold] = [entry.traded.bought_mwh, entry.traded.sold_mwh].map(kwh_cell);
                let (status, terms, label) = (entry.status.clone(), entry.terms.clone(), entry.label.clone());
                table.row([entry.id.to_string(), status, when.unwrap_or_default(), terms, bought, sold, label]);
            }
            table.or(format!("{account} has no orders for these days."))
        })
    }
}
