//! `wallet trades`

use anyhow::Result;
use gridtally_proto::v1::{self as pb, RecordKind, record::Kind};
use serde_json::json;

use super::LEAD_DAYS;
use crate::access::Wallet;
use crate::local::utc;
use crate::locale::{Locale, cents, fixed, kwh, whole};
use crate::output::Table;
use crate::span::Days;

#[derive(clap::Args)]
#[command(after_help = "Without days, it shows today and all that lies ahead.")]
pub(super) struct Args {
    /// Only this order's
    #[arg(long, value_name = "ID")]
    order: Option<u64>,
    #[command(flatten)]
    days: Days,
}

/// Sums over trades.
#[derive(Default)]
pub(super) struct Traded {
    pub bought_mwh: i64,
    pub sold_mwh: i64,
    /// Network charges included.
    cost_micro: i64,
}

impl Traded {
    pub(super) fn of(locale: &Locale, fills: &[pb::Fill]) -> Self {
        let mut sum = Self::default();
        fills.iter().flat_map(|fill| &fill.trades).for_each(|trade| sum.add(locale, trade));
        sum
    }

    fn add(&mut self, locale: &Locale, trade: &pb::FillTrade) {
        self.add_power(locale, &[trade.power_mw]);
        self.cost_micro += cost(locale, trade);
    }

    pub(super) fn add_power(&mut self, locale: &Locale, power_mw: &[i64]) {
        self.bought_mwh += locale.energy(power_mw.iter().map(|power| *power.max(&0)));
        self.sold_mwh -= locale.energy(power_mw.iter().map(|power| *power.min(&0)));
    }

    /// Such as "bought 4 kWh for 1.12 EUR"; nothing if nothing traded.
    pub(super) fn words(&self, locale: &Locale) -> Option<String> {
        let (bought, sold, cost) = (kwh(self.bought_mwh), kwh(self.sold_mwh), self.cost_micro);
        match (self.bought_mwh, self.sold_mwh) {
            (0, 0) => None,
            (_, 0) => Some(format!("bought {bought} for {}", locale.money(cost))),
            (0, _) => Some(format!("sold {sold} for {}", locale.money(-cost))),
            _ => {
                let result = if cost > 0 { "paying" } else { "earning" };
                Some(format!("bought {bought} and sold {sold}, {result} {} in all", locale.money(cost.abs())))
            }
        }
    }
}

fn cost(locale: &Locale, trade: &pb::FillTrade) -> i64 {
    locale.cost(trade.power_mw, trade.price_micro) + locale.cost(trade.power_mw.abs(), trade.charge_micro)
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (locale, account) = (&wallet.locale, wallet.account());
        let days = self.days.range(wallet.today(), self.order.is_none().then_some(0))?;
        let mut trades = Vec::new();
        for record in wallet.records(account, &[RecordKind::Fill], days.start - LEAD_DAYS).await? {
            let Kind::Fill(fill) = record else { continue };
            let dated = |trade: pb::FillTrade| {
                (locale.after(fill.start, trade.interval as usize), fill.order, fill.auction, trade)
            };
            trades.extend(fill.trades.into_iter().map(dated));
        }
        trades.retain(|(start, order, ..)| {
            days.contains(&locale.time.day_of(*start)) && self.order.is_none_or(|id| id == *order)
        });
        trades.sort_by_key(|(start, order, ..)| (*start, *order));

        let (mut rows, mut sum) = (Vec::new(), Traded::default());
        let mut table = Table::new(["Start", ">Order", "", "With", ">kWh", ">Price", ">Network", ">You pay"]);
        for (start, order, auction, trade) in &trades {
            let (side, energy_mwh) =
                (if trade.power_mw > 0 { "buy" } else { "sell" }, locale.energy([trade.power_mw.abs()]));
            rows.push(json!({
                "start": utc(*start), "minutes": locale.interval_minutes, "order": order, "auction": auction,
                "side": side, "counterparty": trade.counterparty, "kwh": whole(energy_mwh),
                "price": whole(trade.price_micro), "network_charge": whole(trade.charge_micro),
                "cost": whole(cost(locale, trade)),
            }));
            let figures = [
                fixed(energy_mwh, 3),
                fixed(trade.price_micro, 4),
                fixed(trade.charge_micro, 4),
                cents(cost(locale, trade)),
            ];
            table.row(
                [locale.time.show(*start), order.to_string(), side.into(), trade.counterparty.clone()]
                    .into_iter()
                    .chain(figures),
            );
            sum.add(locale, trade);
        }
        wallet.out.show(&rows, || match sum.words(locale) {
            Some(words) => {
                format!("{table}\n\n{account} {words}, before tariffs and VAT. Prices are in {}/kWh.", locale.currency)
            }
            None => format!("{account} has no trades for these days."),
        })
    }
}
