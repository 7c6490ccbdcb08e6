//! The day in a few figures, all read back from the ledger.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result};
use gridtally_model::{Case, OrderKind, Outcome, Status};
use gridtally_node::audit::Report;
use gridtally_proto::v1::{self as pb, record::Kind};
use serde::Serialize;

use super::day::{Day, Played};
use super::serve::Dashboard;
use crate::access::dir_flag;
use crate::local::utc;
use crate::locale::{Locale, cents, count, fixed, snake, whole};
use crate::output::{Output, Table, facts};

#[derive(Serialize)]
pub(super) struct Summary {
    height: u64,
    /// One for each node, at that height.
    state_hashes: Vec<String>,
    ledger_id: String,
    design: &'static str,
    start: String,
    members: usize,
    orders: usize,
    transactions: u64,
    /// Of the day-ahead auction, as `gridtally clear` prints them.
    status: String,
    welfare: f64,
    import_kwh: f64,
    export_kwh: f64,
    losses_kwh: f64,
    /// Traded from one member to another.
    local_kwh: f64,
    flex_kwh: f64,
    /// Limits that break in the last auction, for each interval in which they do.
    violations: usize,
    saved: f64,
    /// Every account's, positive when it is owed. They sum to zero.
    balances: BTreeMap<String, f64>,
    auctions_resolved: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dashboard: Option<Dashboard>,
    #[serde(skip)]
    text: String,
}

/// The sums behind the summary, in the ledger's units.
#[derive(Default)]
struct Tally {
    balances: BTreeMap<String, i64>,
    local_mwh: i64,
    shared_mwh: i64,
    flex_mwh: i64,
    /// How many intervals each limit moves a price in.
    limits: BTreeMap<String, BTreeSet<i64>>,
    /// The last auction that spans the case.
    last: pb::AuctionCleared,
}

impl Tally {
    fn of(day: &Day, records: &[Kind]) -> Self {
        let (mut tally, locale) = (Self::default(), &day.locale);
        for record in records {
            match record {
                Kind::Posting(posting) => {
                    posting
                        .legs
                        .iter()
                        .for_each(|leg| *tally.balances.entry(leg.account.clone()).or_default() += leg.amount_micro);
                }
                Kind::AuctionCleared(cleared)
                    if cleared.auction.as_ref().is_some_and(|auction| auction.start == day.start) =>
                {
                    tally.local_mwh += locale.energy(cleared.local_mw.iter().copied());
                    tally.last = cleared.clone();
                }
                Kind::Fill(fill) => {
                    for (interval, cause) in fill.cause.iter().enumerate() {
                        let Some(limit) = (*cause as usize).checked_sub(1).and_then(|cause| fill.limits.get(cause))
                        else {
                            continue;
                        };
                        tally.limits.entry(limit.clone()).or_default().insert(locale.after(fill.start, interval));
                    }
                }
                Kind::FlexActivated(duty) => {
                    let sign = gridtally_model::Direction::from(duty.direction()).sign();
                    tally.flex_mwh += locale.energy(duty.power_mw.iter().map(|power| (sign * power).max(0)));
                }
                Kind::Settled(settled) => {
                    tally.shared_mwh += settled.shared_mwh.iter().filter(|energy| **energy > 0).sum::<i64>()
                }
                _ => {}
            }
        }
        tally
    }

    /// Energy from the wider grid, or with -1 to it.
    fn supplied(&self, locale: &Locale, sign: i64) -> i64 {
        locale.energy(self.last.supply_mw.iter().map(|power| (sign * power).max(0)))
    }
}

fn kwh(energy_mwh: i64) -> String {
    format!("{} kWh", fixed(energy_mwh, 1))
}

impl Summary {
    pub(super) fn new(day: &Day, played: &Played, nodes: &[pb::NodeStatus], audit: &Report) -> Result<Self> {
        let case = Case::try_from(played.auction.case.as_ref().context("the auction has no case")?)?;
        let outcome = Outcome::try_from(played.auction.outcome.as_ref().context("the auction has no outcome")?)?;
        let (tally, locale) = (Tally::of(day, &played.records), &day.locale);
        let saved: i64 = played.preview.statements.iter().map(|statement| statement.saved_micro).sum();
        let place = day.case.network.as_ref().map_or("one lossless bus".into(), |network| {
            format!("a feeder of {} buses ({})", network.buses().len(), network.kind.name())
        });
        let (members, orders) = (count(played.readings.len(), "member"), count(played.orders, "order"));
        let text = [
            format!("{}\n{members} placed {orders} on {place}, in the {} market.", day.case.title, case.design),
            format!("Energy\n{}", indented(energy(day, played, &tally))),
            format!("Prices and limits\n{}", indented(market(day, &case, &outcome, &tally))),
            format!("Money, in {}\n{}", locale.currency, indented(money(day, played, &tally, saved))),
            format!("Ledger\n{}", indented(ledger(nodes, audit))),
        ];
        Ok(Self {
            height: nodes[0].height,
            state_hashes: nodes.iter().map(|node| hex::encode(&node.state_hash)).collect(),
            ledger_id: hex::encode(audit.ledger_id),
            design: case.design.name(),
            start: utc(day.start),
            members: played.readings.len(),
            orders: played.orders,
            transactions: audit.transactions,
            status: snake(outcome.status),
            welfare: outcome.welfare.to_f64(),
            import_kwh: whole(tally.supplied(locale, 1)),
            export_kwh: whole(tally.supplied(locale, -1)),
            losses_kwh: whole(locale.energy(tally.last.losses_mw.iter().copied())),
            local_kwh: whole(tally.local_mwh),
            flex_kwh: whole(tally.flex_mwh),
            violations: tally.last.violations.len(),
            saved: whole(saved),
            balances: tally.balances.iter().map(|(account, balance)| (account.clone(), whole(*balance))).collect(),
            auctions_resolved: audit.auctions_resolved,
            dashboard: None,
            text: text.join("\n\n").trim_start().to_owned(),
        })
    }

    /// `kept` is the directory, if it stays.
    pub(super) fn show(&self, kept: Option<&Path>, out: Output) -> Result<()> {
        let next = match (&self.dashboard, kept) {
            (Some(dashboard), _) => dashboard.text.clone(),
            (None, None) => "To see this day in a browser, add --serve; to keep the community, --dir DIR. \
                `gridtally init` makes one of your own."
                .into(),
            (None, Some(dir)) => {
                let (export, dir) = (super::export_path(dir), dir_flag(dir));
                let all = if self.state_hashes.len() > 1 { " --all" } else { "" };
                format!(
                    "Look around:\n  gridtally audit {} --list trades\n  gridtally node run{all}{dir}\n\
                     and while that runs:\n  gridtally wallet balance{dir}",
                    export.display()
                )
            }
        };
        out.show(self, || format!("\n{}\n\n{next}", self.text))
    }
}

fn indented(text: String) -> String {
    text.lines().map(|line| format!("  {line}").trim_end().to_owned()).collect::<Vec<_>>().join("\n")
}

fn energy(day: &Day, played: &Played, tally: &Tally) -> String {
    let metered = |register: fn(&pb::SubmitReadings) -> &Vec<u32>| {
        kwh(played.readings.iter().flat_map(register).map(|wh| 1_000 * i64::from(*wh)).sum())
    };
    let (locale, supply) = (&day.locale, day.case.supply.as_ref());
    let mut lines = vec![
        (
            "The meters show",
            format!("{} drawn and {} fed in", metered(|it| &it.import_wh), metered(|it| &it.export_wh)),
        ),
        (
            "Between neighbours",
            format!("{} traded, and {} of deviations shared", kwh(tally.local_mwh), kwh(tally.shared_mwh)),
        ),
    ];
    if let Some(supply) = supply {
        let peak = tally.last.supply_mw.iter().copied().max().unwrap_or(0).max(0);
        let limit = crate::founding::substation_of(supply)
            .import_limit_mw
            .map(|limit| format!(" of {} allowed", fixed(limit, 0)));
        let (import, export) = (kwh(tally.supplied(locale, 1)), kwh(tally.supplied(locale, -1)));
        lines.push((
            "From the wider grid",
            format!("{import}, peaking at {} kW{}", fixed(peak, 0), limit.unwrap_or_default()),
        ));
        lines.push(("To the wider grid", export));
    }
    if day.case.network.is_some() {
        lines.push(("Lost in the cables", kwh(locale.energy(tally.last.losses_mw.iter().copied()))));
    }
    facts(lines)
}

fn market(day: &Day, case: &Case, outcome: &Outcome, tally: &Tally) -> String {
    if outcome.status == Status::GaveUp {
        return "The solver gave up on this auction, so nothing traded.".into();
    }
    let traded =
        outcome.dispatch.iter().flat_map(|it| it.power.iter().zip(&it.price)).filter(|(power, _)| power.0 != 0);
    let prices = || traded.clone().map(|(_, price)| price.0);
    let (low, high) = (prices().min().unwrap_or(0), prices().max().unwrap_or(0));
    let mut lines = vec![(
        "Members' prices",
        format!("{} to {} {}/kWh, by time and place", fixed(low, 3), fixed(high, 3), day.locale.currency),
    )];

    let (mut cars, mut wanted, mut charged) = (0, 0, 0);
    for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch) {
        if let OrderKind::Ev(ev) = &order.kind {
            let drawn = gridtally_model::MilliWattHours(day.locale.energy(dispatch.power.iter().map(|power| power.0)));
            (cars, wanted, charged) = (cars + 1, wanted + ev.energy.0, charged + drawn.times(ev.efficiency).0);
        }
    }
    if cars > 0 {
        lines.push(("Cars", format!("{cars} got {} of the {} that they asked for", kwh(charged), kwh(wanted))));
    }
    let mut limits: Vec<_> =
        tally.limits.iter().map(|(limit, intervals)| (std::cmp::Reverse(intervals.len()), limit)).collect();
    limits.sort();
    for (place, (intervals, limit)) in limits.iter().take(3).enumerate() {
        lines.push((
            if place == 0 { "Prices moved by" } else { "" },
            format!("{limit}, in {}", count(intervals.0, "interval")),
        ));
    }
    let broken = |intervals: BTreeSet<u32>| match intervals.len() {
        0 => "none".to_owned(),
        intervals => format!("in {}", count(intervals, "interval")),
    };
    let left =
        broken(tally.last.violations.iter().filter_map(|named| Some(named.violation?.limit?.interval)).collect());
    if tally.flex_mwh > 0 && outcome.activations.is_empty() {
        lines.push((
            "Limits broken",
            format!("{}, before Flex", broken(outcome.violations.iter().map(|it| it.limit.interval).collect())),
        ));
    }
    if tally.flex_mwh > 0 {
        lines.extend([("Flex activated", kwh(tally.flex_mwh)), ("Limits still broken", left)]);
    } else {
        lines.push(("Limits broken", left));
    }
    facts(lines)
}

fn money(day: &Day, played: &Played, tally: &Tally, saved: i64) -> String {
    let locale = &day.locale;
    let members = |sign: i64| {
        let owing =
            tally.balances.iter().filter(|(account, balance)| !account.starts_with('@') && balance.signum() == sign);
        owing.fold((0, 0), |(members, sum), (_, balance)| (members + 1, sum + balance))
    };
    let book = |account: &str| tally.balances.get(account).copied().unwrap_or(0);
    let [(payers, paid), (earners, earned)] = [-1, 1].map(members);
    let mut table = Table::new(["Who", ">Receives"]);
    table.row([format!("Members who pay on balance: {payers}"), cents(paid)]);
    table.row([format!("Members who earn: {earners}"), cents(earned)]);
    table.row(["The supplier".into(), cents(book(gridtally_ledger::SUPPLIER))]);
    table.row(["The grid operator: network charges, less losses and Flex".into(), cents(book(gridtally_ledger::DSO))]);
    table.row(["All accounts together".into(), cents(tally.balances.values().sum())]);
    if day.case.supply.is_none() {
        return table.to_string();
    }
    let alone: i64 = played.preview.statements.iter().map(|statement| statement.supplier_only_micro).sum();
    let than = if saved < 0 { "more" } else { "less" };
    format!(
        "{table}\nThe members pay {} {than} than the {} that the supplier alone would have billed.",
        locale.money(saved.abs()),
        cents(alone)
    )
}

fn ledger(nodes: &[pb::NodeStatus], audit: &Report) -> String {
    let agree =
        if nodes.len() == 1 { "1 validator".into() } else { format!("the same on all {} validators", nodes.len()) };
    facts([
        (
            "Recorded",
            format!("{} blocks, {} signed transactions, {} postings", audit.height, audit.transactions, audit.postings),
        ),
        ("State hash", format!("{:.16}…, {agree}", hex::encode(audit.state_hash))),
        (
            "Audit",
            format!("passed; {} solved again, to the same bytes", count(audit.auctions_resolved as usize, "auction")),
        ),
    ])
}
