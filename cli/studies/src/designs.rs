//! One case under each design, and under no market.

use std::collections::BTreeSet;

use gridtally_model::{Battery, Case, CaseSpec, Design, Direction, FlexOffer, Order, OrderKind, Rebound, Series};

use crate::measure::{HOURS, State, voltage_range};
use crate::money::{Money, member};
use crate::report::{Cell, Curve, Plot, number};
use crate::{Error, Progress, Report, Run, Steps, Table, require, without_flex};

const NO_MARKET: &str = "no market";

struct Entry {
    name: &'static str,
    run: Run,
    money: Money,
    states: Vec<State>,
}

/// Runs the study.
pub fn run(case: &Case, progress: Progress) -> Result<Report, Error> {
    require(case.supply.is_some(), "the designs study needs a supply: with no market, an island has no prices")?;
    let mut variants = vec![(NO_MARKET, no_market(case))];
    variants.extend(Design::EACH.map(|design| (design.name(), under(case, design))));
    let mut steps = Steps::new(variants.len(), progress);
    let mut entries = Vec::new();
    for (name, spec) in variants {
        steps.begin(name);
        let run = Run::new(spec)?;
        entries.push(Entry { name, money: Money::of(&run), states: run.states(), run });
    }
    Ok(Report {
        study: "designs",
        title: "Market designs compared",
        case_title: case.title.clone(),
        findings: findings(&entries),
        tables: vec![overview(&entries)],
        details: vec![bills(&entries), violations(&entries)],
        plots: plots(&entries),
        method: method(case),
    })
}

/// Every member alone with the supplier, which is a pool of one.
fn no_market(case: &Case) -> CaseSpec {
    let mut spec = CaseSpec { design: Design::Community, ..without_flex(case) };
    spec.orders.retain(|order| !matches!(order.kind, OrderKind::Direct(_)));
    let members: Vec<_> = spec.orders.iter().map(member).collect::<BTreeSet<_>>().into_iter().collect();
    for order in spec.orders.iter_mut().filter(|order| !order.background) {
        order.pool = format!("member {}", members.partition_point(|name| *name < member(order)));
    }
    spec
}

fn under(case: &Case, design: Design) -> CaseSpec {
    let mut spec = CaseSpec { design, ..case.clone().into_spec() };
    if design == Design::Flex && spec.flex_offers.is_empty() {
        for order in std::mem::take(&mut spec.orders) {
            match &order.kind {
                OrderKind::Battery(battery) => spec.flex_offers.push(standing_by(case, &order, battery)),
                _ => spec.orders.push(order),
            }
        }
    }
    spec
}

/// A battery that offers the charge it starts with as Flex, in place of trading.
fn standing_by(case: &Case, order: &Order, battery: &Battery) -> FlexOffer {
    let ranges = || (0..case.intervals as usize).map(|t| order.power_range(t));
    let usable = battery.capacity.times(battery.soc_start.max(battery.soc_min) - battery.soc_min);
    let efficiency = battery.charge_efficiency.times(battery.discharge_efficiency);
    FlexOffer {
        id: order.id.clone(),
        location: order.location.clone(),
        direction: Direction::Up,
        max: ranges().map(|(least, _)| -least).collect::<Series<_>>(),
        energy: usable.times(battery.discharge_efficiency),
        price: battery.wear_price,
        rebound: Some(Rebound { max: ranges().map(|(_, most)| most).collect(), efficiency }),
        ..FlexOffer::default()
    }
}

fn total_bill(entry: &Entry) -> f64 {
    entry.money.bills.values().sum()
}

fn findings(entries: &[Entry]) -> Vec<String> {
    let (safe, overloaded): (Vec<_>, Vec<_>) =
        entries.iter().partition(|entry| entry.run.outcome.violations.is_empty());
    let mut findings = Vec::new();
    let best = safe.iter().rev().max_by_key(|entry| entry.run.outcome.welfare);
    findings.push(best.map_or("No design keeps this case within the network's limits.".to_owned(), |best| {
        format!("Within the network's limits, {} gives the most welfare: {:.2}.", best.name, best.run.outcome.welfare)
    }));
    if !overloaded.is_empty() {
        let named = |entry: &&Entry| format!("{} under {}", entry.run.broken_intervals(), entry.name);
        findings.push(format!(
            "Of {} intervals, limits break in {}. Those figures count power that the network should not carry.",
            entries[0].run.case.intervals,
            overloaded.iter().map(named).collect::<Vec<_>>().join(", ")
        ));
    }
    if let Some(cheapest) = entries.iter().min_by(|a, b| total_bill(a).total_cmp(&total_bill(b))) {
        let (least, alone) = (number(total_bill(cheapest), 2), number(total_bill(&entries[0]), 2));
        findings.push(match cheapest.name {
            NO_MARKET => format!("Members' bills are lowest with no market: {alone} in all."),
            name => format!("Members' bills are lowest under {name}: {least} in all, against {alone} with no market."),
        });
    }
    findings
}

fn overview(entries: &[Entry]) -> Table {
    let mut table = Table::new("designs", "The designs, in the case's currency")
        .text("design", "Design")
        .figure("welfare", "Welfare", 2)
        .figure("bills", "Members' bills", 2)
        .figure("network_charges", "Network charges", 2)
        .figure("flex_pay", "Flex pay", 2)
        .figure("dso_income", "DSO's net income", 2)
        .figure("peak_import_kw", "Peak (kW)", 1)
        .figure("min_voltage_pu", "Lowest (pu)", 3)
        .figure("max_voltage_pu", "Highest (pu)", 3)
        .figure("violations", "Violations", 0);
    for entry @ Entry { name, run, money, states } in entries {
        let figures = [run.outcome.welfare.to_f64(), total_bill(entry), money.network_charges, money.flex];
        let figures = figures.into_iter().chain([money.dso_income(), run.peak_import_kw()]).map(Cell::from);
        let (low, high) = voltage_range(states);
        let network = [low.into(), high.into(), run.outcome.violations.len().into()];
        table.push([Cell::from(*name)].into_iter().chain(figures).chain(network));
    }
    table
}

fn bills(entries: &[Entry]) -> Table {
    let table = Table::new("bills", "Each member's bill").text("member", "Member").figure("no_market", NO_MARKET, 2);
    let mut table = Design::EACH.iter().fold(table, |table, design| table.figure(design.name(), design.name(), 2));
    for member in entries.iter().flat_map(|entry| entry.money.bills.keys()).collect::<BTreeSet<_>>() {
        let bills = entries.iter().map(|entry| entry.money.bills.get(member).copied().into());
        table.push([member.as_str().into()].into_iter().chain(bills));
    }
    table
}

fn violations(entries: &[Entry]) -> Table {
    let mut table = Table::new("violations", "Each violation")
        .text("design", "Design")
        .figure("interval", "Interval", 0)
        .text("limit", "Limit")
        .figure("excess", "Excess (kW, A, kVA or pu)", 4);
    for Entry { name, run, .. } in entries {
        for violation in &run.outcome.violations {
            let (limit, excess) = (violation.limit, violation.excess_micro as f64 / 1e6);
            let words = Cell::Text(limit.describe(&run.case));
            table.push([Cell::from(*name), (limit.interval as usize).into(), words, excess.into()]);
        }
    }
    table
}

fn plots(entries: &[Entry]) -> Vec<Plot> {
    let alone = &entries[0];
    let bars = |value: &dyn Fn(&Entry) -> f64| entries.iter().map(|entry| (entry.name, value(entry))).collect();
    let gain = |entry: &Entry| (entry.run.outcome.welfare - alone.run.outcome.welfare).to_f64();
    let savings = entries.iter().enumerate().skip(1).map(|(colour, entry)| {
        let saved = |(member, bill): (_, &f64)| alone.money.bills.get(member).unwrap_or(&0.0) - bill;
        let mut saved: Vec<f64> = entry.money.bills.iter().map(saved).collect();
        saved.sort_by(f64::total_cmp);
        Curve::new(entry.name, colour, (1..).map(f64::from).zip(saved))
    });
    // Each of these often lies on top of the design before it.
    let apart = |entry: &Entry, curve: Curve| match entry.run.case.design {
        Design::Peer | Design::Flex => curve.dashed(),
        _ => curve,
    };
    let each = || entries.iter().enumerate();
    let imports = each().map(|(colour, entry)| apart(entry, entry.run.import_curve(entry.name, colour)));
    let voltages =
        each().map(|(colour, entry)| apart(entry, entry.run.voltage_curve(entry.name, colour, &entry.states)));
    let mut plots = vec![
        Plot::bars("Welfare gained over no market", "Welfare (currency)", 2, bars(&gain)),
        Plot::bars("Intervals with a broken limit", "Intervals", 0, bars(&|it| it.run.broken_intervals() as f64)),
        Plot::lines(
            "Each member's saving over no market",
            "Members, by saving",
            "Saving (currency)",
            savings.collect(),
        ),
        Plot::bars("The DSO's net income", "Income (currency)", 2, bars(&|entry| entry.money.dso_income())),
        Plot::lines("Import at the substation", HOURS, "Power (kW)", imports.chain(alone.run.import_limit()).collect()),
    ];
    let voltages = alone.run.voltage_limit().map(|limit| voltages.chain([limit]).collect());
    plots.extend(voltages.map(|curves| Plot::lines("Lowest voltage", HOURS, "Voltage (pu)", curves)));
    plots
}

fn method(case: &Case) -> Vec<String> {
    let flex = if case.flex_offers.is_empty() {
        "The case has no Flex offers, so under flex its batteries stop trading and offer their starting charge as Flex, \
         at their wear price."
    } else {
        "The case's Flex offers stand by under every design."
    };
    let steps = [
        "With no market, each member nets its own devices and trades the rest with the supplier. Cars and batteries \
         still follow the supplier's prices. There is no Flex and there are no direct trades.",
        "A member is an order's owner. Orders with no owner count as one member for each bus, or else each for itself.",
        flex,
        "Bills take every meter to read what was traded, and leave out tariffs and levies. A bill also falls when less \
         is bought, so read it beside welfare.",
        "The DSO's net income is the network charges, less the losses at the supplier's price, less Flex pay.",
        "Welfare prices only the net flow at the substation. What the supplier earns by buying from one member and \
         selling to another is in the bills, but is no loss of welfare.",
        "A violation is one limit broken in one interval.",
    ];
    steps.map(str::to_owned).into()
}
