//! The orders, prices and limits behind a line of trades.

use std::collections::BTreeMap;

use anyhow::Result;
use gridtally_proto::v1::{self as pb, LineKind, RecordKind, record::Kind};
use serde_json::json;

use super::{Inquiry, Section, few};
use crate::local::utc;
use crate::locale::{Locale, at, count, fixed, whole};
use crate::statement::mean_price;

/// One trade, with the price at the member's connection.
struct Trade<'a> {
    start: i64,
    height: u64,
    fill: &'a pb::Fill,
    trade: &'a pb::FillTrade,
    energy_mwh: i64,
    /// Energy, losses, congestion and voltage.
    parts: [i64; 4],
    limit: Option<&'a str>,
}

impl<'a> Trade<'a> {
    fn new(locale: &Locale, height: u64, fill: &'a pb::Fill, trade: &'a pb::FillTrade) -> Self {
        let interval = trade.interval as usize;
        let [losses, congestion, voltage] =
            [&fill.losses_micro, &fill.congestion_micro, &fill.voltage_micro].map(|part| at(part, interval));
        let cause = (at(&fill.cause, interval) as usize).checked_sub(1);
        Self {
            start: locale.after(fill.start, interval),
            height,
            fill,
            trade,
            energy_mwh: locale.energy([trade.power_mw.abs()]),
            parts: [at(&fill.price_micro, interval) - losses - congestion - voltage, losses, congestion, voltage],
            limit: cause.and_then(|cause| fill.limits.get(cause)).map(String::as_str),
        }
    }
}

/// The mean of a price over trades, by their energy.
fn mean(trades: &[&Trade], price: impl Fn(&Trade) -> i64) -> i64 {
    let cost = trades.iter().map(|it| gridtally_model::MilliWattHours(it.energy_mwh).at(price(it).into()).0).sum();
    mean_price(cost, trades.iter().map(|it| it.energy_mwh).sum()).unwrap_or(0)
}

pub(super) async fn sections(inquiry: &Inquiry<'_>) -> Result<Vec<Section>> {
    let (records, locale) =
        (inquiry.records_in_view(&[RecordKind::Order, RecordKind::Fill]).await?, &inquiry.wallet.locale);
    let is_billed = |trade: &pb::FillTrade| match inquiry.line.kind() {
        LineKind::NetworkCharge => trade.charge_micro != 0,
        kind => {
            trade.counterparty != inquiry.issued.statement.account
                && (trade.power_mw > 0) == (kind == LineKind::EnergyBought)
        }
    };
    let (mut orders, mut trades) = (BTreeMap::new(), Vec::new());
    for (height, record) in &records {
        match record {
            Kind::Order(order) => drop(orders.entry(order.id).or_insert(order)),
            Kind::Fill(fill) => trades
                .extend(fill.trades.iter().filter(|it| is_billed(it)).map(|it| Trade::new(locale, *height, fill, it))),
            _ => {}
        }
    }
    trades.retain(|trade| inquiry.in_view(trade.start));
    trades.sort_by_key(|trade| trade.start);
    let mut sections = vec![by_order(&trades, &orders, locale), parts(&trades, locale), limits(&trades, locale)];
    sections.extend(inquiry.by_interval.then(|| by_interval(&trades, locale)));
    Ok(sections)
}

fn by_order(trades: &[Trade], orders: &BTreeMap<u64, &pb::BookOrder>, locale: &Locale) -> Section {
    let mut section = Section::new(
        "orders",
        "Your orders",
        [">No.", "When", "Terms", ">kWh", ">Price", ">Network", "With", "In block"],
    );
    let mut groups = BTreeMap::<u64, Vec<&Trade>>::new();
    trades.iter().for_each(|trade| groups.entry(trade.fill.order).or_default().push(trade));
    for (id, trades) in groups {
        let (terms, when) =
            orders.get(&id).map(|it| (locale.order(it), locale.span(it.start, it.intervals))).unwrap_or_default();
        let energy = trades.iter().map(|it| it.energy_mwh).sum();
        let (price, charge) = (mean(&trades, |it| it.trade.price_micro), mean(&trades, |it| it.trade.charge_micro));
        let partners: std::collections::BTreeSet<_> = trades.iter().map(|it| &it.trade.counterparty).collect();
        let blocks: std::collections::BTreeSet<_> = trades.iter().map(|it| it.height).collect();
        let json = json!({
            "id": id, "terms": terms, "kwh": whole(energy), "price": whole(price), "network_charge": whole(charge),
            "counterparties": partners, "blocks": blocks,
        });
        section.add(
            json,
            [
                id.to_string(),
                when,
                terms,
                fixed(energy, 3),
                fixed(price, 4),
                fixed(charge, 4),
                few(partners),
                few(blocks),
            ],
        );
    }
    section
}

fn parts(trades: &[Trade], locale: &Locale) -> Section {
    let heading = format!("What made the price at your connection, on average, in {}/kWh", locale.currency);
    let mut section = Section::new("price_parts", heading, ["Part", ">Price", ""]);
    let meanings = [
        ("energy", "what a kWh was worth before the network"),
        ("losses", "what one more kWh there adds to the cables' losses"),
        ("congestion", "a cable or the substation was full"),
        ("voltage", "a voltage was at its limit"),
    ];
    for (place, (name, meaning)) in meanings.into_iter().enumerate() {
        let price = mean(&Vec::from_iter(trades), |trade| trade.parts[place]);
        section.add(
            json!({"part": name, "price": whole(price)}),
            [name.into(), fixed(price, 4), if price == 0 { "" } else { meaning }.into()],
        );
    }
    section
}

fn limits(trades: &[Trade], locale: &Locale) -> Section {
    let mut section = Section::new("limits", "The limits that moved your price", ["Limit", "For", ">By at most", "At"]);
    let mut groups = BTreeMap::<&str, BTreeMap<i64, i64>>::new();
    for (trade, limit) in trades.iter().filter_map(|trade| Some((trade, trade.limit?))) {
        groups.entry(limit).or_default().insert(trade.start, trade.parts[2] + trade.parts[3]);
    }
    for (limit, effects) in groups {
        let Some((&start, &most)) = effects.iter().max_by_key(|(_, effect)| effect.abs()) else { continue };
        let json = json!({
            "limit": limit, "intervals": effects.len(), "largest_effect": whole(most), "largest_at": utc(start),
        });
        section.add(json, [limit.into(), count(effects.len(), "interval"), fixed(most, 4), locale.time.show(start)]);
    }
    section
}

fn by_interval(trades: &[Trade], locale: &Locale) -> Section {
    let columns = [
        "Start",
        ">Order",
        "With",
        ">kWh",
        ">Price",
        ">Network",
        ">Energy",
        ">Losses",
        ">Congestion",
        ">Voltage",
        "Limit",
    ];
    let mut section = Section::new("intervals", "Each trade, and the parts of the price at your connection", columns);
    for Trade { start, height, fill, trade, energy_mwh, parts, limit } in trades {
        let [energy, losses, congestion, voltage] = parts.map(whole);
        let json = json!({
            "start": utc(*start), "order": fill.order, "auction": fill.auction, "block": height,
            "counterparty": trade.counterparty, "kwh": whole(*energy_mwh), "price": whole(trade.price_micro),
            "network_charge": whole(trade.charge_micro), "energy": energy, "losses": losses, "congestion": congestion,
            "voltage": voltage, "limit": limit,
        });
        let prices = [trade.price_micro, trade.charge_micro].into_iter().chain(*parts).map(|price| fixed(price, 4));
        let head =
            [locale.time.clock(*start), fill.order.to_string(), trade.counterparty.clone(), fixed(*energy_mwh, 3)];
        section.add(json, head.into_iter().chain(prices).chain(limit.map(Into::into)));
    }
    section
}
