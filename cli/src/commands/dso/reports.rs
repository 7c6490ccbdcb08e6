//! `dso violations` and `dso charges`

use std::collections::BTreeMap;

use anyhow::Result;
use gridtally_ledger::DSO;
use gridtally_proto::v1::{self as pb, LimitKind, RecordKind, record::Kind};
use serde_json::json;

use crate::access::{Wallet, reply};
use crate::commands::wallet::LEAD_DAYS;
use crate::local::{date_of, utc};
use crate::locale::{fixed, snake, whole};
use crate::output::Table;
use crate::span::Days;

pub(super) async fn violations(wallet: &Wallet, days: Days) -> Result<()> {
    let (days, locale) = (days.range(wallet.today(), Some(0))?, &wallet.locale);
    let mut standing: Vec<(i64, u64, LimitKind, String, i64)> = Vec::new();
    for record in wallet.records("", &[RecordKind::AuctionCleared], days.start - LEAD_DAYS).await? {
        let Kind::AuctionCleared(cleared) = record else { continue };
        let auction = cleared.auction.clone().unwrap_or_default();
        // A later auction sees all earlier results, so what it no longer finds is cured.
        if cleared.status() != pb::OutcomeStatus::GaveUp {
            let covered = auction.start..locale.after(auction.start, auction.intervals as usize);
            standing.retain(|(start, ..)| !covered.contains(start));
        }
        for named in cleared.violations {
            let violation = named.violation.unwrap_or_default();
            let limit = violation.limit.unwrap_or_default();
            let start = locale.after(auction.start, limit.interval as usize);
            standing.push((start, auction.number, limit.kind(), named.description, violation.excess_micro));
        }
    }
    standing.retain(|(start, ..)| days.contains(&locale.time.day_of(*start)));
    standing.sort();
    let (mut rows, mut table) = (Vec::new(), Table::new(["Start", "Limit", ">Broken by", ">Auction"]));
    for (start, auction, kind, place, excess) in standing {
        let unit = gridtally_model::LimitKind::from(kind).unit();
        rows.push(json!({
            "start": utc(start), "auction": auction, "kind": snake(kind), "limit": place, "excess": whole(excess),
            "unit": unit,
        }));
        table.row([locale.time.show(start), place, format!("{} {}", fixed(excess, 3), unit), auction.to_string()]);
    }
    wallet.out.show(&rows, || table.or("No limit breaks on these days."))
}

pub(super) async fn charges(wallet: &Wallet, days: Days) -> Result<()> {
    let (days, locale) = (days.range(wallet.today(), Some(7))?, &wallet.locale);
    let mut sums = BTreeMap::<i32, i64>::new();
    for record in wallet.records("", &[RecordKind::Fill], days.start - LEAD_DAYS).await? {
        let Kind::Fill(fill) = record else { continue };
        for trade in &fill.trades {
            let day = locale.time.day_of(locale.after(fill.start, trade.interval as usize));
            *sums.entry(day).or_default() += locale.cost(trade.power_mw.abs(), trade.charge_micro);
        }
    }
    sums.retain(|day, _| days.contains(day));
    let books = reply(wallet.session.wallet().get_account(pb::GetAccountRequest { account: DSO.into() }).await)?;
    let balance = books.balance.unwrap_or_default().balance_micro;
    let (mut rows, mut table) = (Vec::new(), Table::new(["Day", ">Network charges"]));
    for (&day, &amount) in &sums {
        rows.push(json!({"day": date_of(day), "amount": whole(amount)}));
        table.row([date_of(day).to_string(), locale.money(amount)]);
    }
    wallet.out.show(&json!({"days": rows, "balance": whole(balance)}), || {
        let table = table.or("Nothing has traded on these days.");
        format!(
            "{table}\n\nThe grid operator's balance, with tariffs, losses, Flex and payments, is {}.",
            locale.money(balance)
        )
    })
}
