//! The EV study's report.

use gridtally_model::Case;

use super::fleet::{Fleet, charging};
use super::{Entry, FlexSize};
use crate::measure::{HOURS, voltage_range};
use crate::report::{Cell, Curve, Plot};
use crate::{Report, Run, Table};

/// How many of its 25 cars each strategy serves in the paper.
const PAPER_SERVED: [usize; 4] = [23, 13, 25, 25];

pub(super) fn report(case: &Case, fleet: &Fleet, entries: &[Entry], size: FlexSize, least: Option<FlexSize>) -> Report {
    Report {
        study: "ev",
        title: "Four ways to charge cars",
        case_title: case.title.clone(),
        findings: findings(fleet, entries, least),
        tables: vec![strategies(fleet, entries), flex_sizes(fleet, least)],
        details: vec![intervals(entries)],
        plots: plots(entries),
        method: method(case, fleet, size),
    }
}

fn findings(fleet: &Fleet, entries: &[Entry], smallest: Option<FlexSize>) -> Vec<String> {
    let listed = |count: &dyn Fn(&Entry) -> String| {
        let named = entries
            .iter()
            .map(|entry| format!("{} {}", entry.strategy.name().to_lowercase().replace("flex", "Flex"), count(entry)));
        named.collect::<Vec<_>>().join(", ")
    };
    let served = listed(&|entry| entry.hosted.0.min(fleet.len()).to_string());
    let hosted = listed(&|entry| format!("{}{}", entry.hosted.0, if entry.hosted.1 { " or more" } else { "" }));
    let sites = fleet.flex_sites.len();
    let flex = match smallest {
        None => "No size of Flex at its sites lets all cars chase the cheapest hour.".to_owned(),
        Some(size) if size.power.0 == 0 => "All cars can chase the cheapest hour with no Flex.".to_owned(),
        Some(FlexSize { power, energy }) => {
            let place = if sites == 1 { "one site".to_owned() } else { format!("each of {sites} sites") };
            format!("All cars can chase the cheapest hour with Flex of {power} kW and {energy} kWh at {place}.")
        }
    };
    vec![
        format!("Cars served within the network's limits, of {}: {served}.", fleet.len()),
        format!("The most cars that the network can host: {hosted}."),
        flex,
    ]
}

/// All cars' power by interval.
fn cars_kw(run: &Run) -> impl Iterator<Item = f64> {
    (0..run.case.intervals as usize).map(|t| charging(run).map(|(_, power)| power[t].to_f64()).sum())
}

/// All Flex batteries' output by interval.
fn flex_kw(run: &Run) -> impl Iterator<Item = f64> {
    let output = |t: usize| run.outcome.activations.iter().map(|activation| -activation.power[t].to_f64()).sum();
    (0..run.case.intervals as usize).map(output)
}

fn strategies(fleet: &Fleet, entries: &[Entry]) -> Table {
    let mut table = Table::new("strategies", "The strategies; cost, peak and voltages are with all cars plugged in")
        .text("strategy", "Strategy")
        .figure("cars_served", "Cars served", 0)
        .figure("paper_cars_served_of_25", "Paper (of 25)", 0)
        .figure("most_cars", "Most cars", 0)
        .figure("charged_kwh", "Charged (kWh)", 1)
        .figure("supply_cost", "Supply cost", 2)
        .figure("peak_import_kw", "Peak (kW)", 1)
        .figure("min_voltage_pu", "Lowest (pu)", 3)
        .figure("max_voltage_pu", "Highest (pu)", 3)
        .figure("broken_minutes", "Past a limit (min)", 0);
    for (Entry { strategy, run, states, hosted }, paper) in entries.iter().zip(PAPER_SERVED) {
        let counts = [hosted.0.min(fleet.len()), paper, hosted.0].map(Cell::from);
        let figures =
            [cars_kw(run).sum::<f64>() * run.hours(), run.supply_cost(), run.peak_import_kw()].map(Cell::from);
        let (low, high) = voltage_range(states);
        let network = [low.into(), high.into(), (run.broken_intervals() * run.case.interval_minutes as usize).into()];
        table.push([strategy.name().into()].into_iter().chain(counts).chain(figures).chain(network));
    }
    table
}

fn flex_sizes(fleet: &Fleet, smallest: Option<FlexSize>) -> Table {
    let mut table = Table::new("flex", "The smallest Flex that serves all cars")
        .text("source", "Source")
        .figure("batteries", "Batteries", 0)
        .figure("power_kw", "Power (kW)", 1)
        .figure("energy_kwh", "Energy (kWh)", 1);
    let (power, energy) = smallest.map(|size| (size.power.to_f64(), size.energy.to_f64())).unzip();
    table.push(["This case, each battery".into(), fleet.flex_sites.len().into(), power.into(), energy.into()]);
    table.push(["Paper".into(), 2usize.into(), 41.0.into(), 10.0.into()]);
    table
}

fn intervals(entries: &[Entry]) -> Table {
    let mut table = Table::new("intervals", "Each interval")
        .text("strategy", "Strategy")
        .figure("interval", "Interval", 0)
        .figure("cars_kw", "Cars (kW)", 1)
        .figure("flex_kw", "Flex output (kW)", 1)
        .figure("import_kw", "Import (kW)", 1)
        .figure("min_voltage_pu", "Lowest (pu)", 3)
        .figure("max_voltage_pu", "Highest (pu)", 3);
    for Entry { strategy, run, states, .. } in entries {
        for (t, ((cars, flex), state)) in cars_kw(run).zip(flex_kw(run)).zip(states).enumerate() {
            let ((low, high), import) = (state.voltage_pu.unzip(), run.outcome.supply[t].to_f64());
            let name = strategy.name().into();
            table.push([name, t.into(), cars.into(), flex.into(), import.into(), low.into(), high.into()]);
        }
    }
    table
}

fn plots(entries: &[Entry]) -> Vec<Plot> {
    let curves = |curve: &dyn Fn(&Entry, &str, usize) -> Curve, limit: Option<Curve>| {
        let each = entries.iter().enumerate().map(|(colour, entry)| curve(entry, entry.strategy.name(), colour));
        each.chain(limit).collect()
    };
    let (first, with_flex) = (&entries[0].run, &entries[3].run);
    let imports = curves(&|entry, name, colour| entry.run.import_curve(name, colour), first.import_limit());
    let voltages = curves(&|it, name, colour| it.run.voltage_curve(name, colour, &it.states), first.voltage_limit());
    let cars = curves(&|it, name, colour| Curve::new(name, colour, it.run.over_time(cars_kw(&it.run))), None);
    let prices = first
        .case
        .supply
        .iter()
        .flat_map(|supply| (0..first.case.intervals as usize).map(|t| supply.import_price.at(t).to_f64()));
    let prices = vec![Curve::new("", 0, first.over_time(prices))];
    let flex = vec![Curve::new("", 3, with_flex.over_time(flex_kw(with_flex)))];
    let hosted = entries.iter().map(|entry| (entry.strategy.name(), entry.hosted.0 as f64)).collect();
    let mut plots = vec![Plot::lines("Import at the substation", HOURS, "Power (kW)", imports)];
    plots.extend(first.case.network.as_ref().map(|_| Plot::lines("Lowest voltage", HOURS, "Voltage (pu)", voltages)));
    plots.extend([
        Plot::lines("Charging", HOURS, "Power (kW)", cars),
        Plot::lines("The supplier's import price", HOURS, "Price (currency per kWh)", prices),
        Plot::lines("Flex batteries' output; below zero they recharge", HOURS, "Power (kW)", flex),
        Plot::bars("The most cars that the network can host", "Cars", 0, hosted),
    ]);
    plots
}

fn method(case: &Case, fleet: &Fleet, FlexSize { power, energy }: FlexSize) -> Vec<String> {
    let buses: Vec<_> = fleet.flex_sites.iter().map(|site| site.bus.as_str()).filter(|bus| !bus.is_empty()).collect();
    let sites = if buses.is_empty() { String::new() } else { format!(" Buses: {}.", buses.join(", ")) };
    vec![
        format!(
            "The strategies are those of Piao, de Vries, de Weerdt and Yorke-Smith (2019), here in {}-minute steps under \
             the exact power flow. The paper has other driving, solar and price data and a linearised network of 7 \
             nodes, so its figures are context and no target. It hosts 275 cars under the central optimum.",
            case.interval_minutes
        ),
        "At once: full power from arrival. Cheapest hour: the flex design with no Flex on offer. Central optimum: the \
         nodal design. Cheapest + Flex: the flex design with Flex batteries. Every car wants to be full at any price."
            .to_owned(),
        format!(
            "The case's own batteries do not trade. A lossless Flex battery of {power} kW and {energy} kWh stands at \
             each of their sites, or else at the weakest connection.{sites}"
        ),
        "A number of cars is served when all of them fill and no limit breaks. Cars join in the order of their ids, \
         then as copies at each home in turn; bisection finds the most."
            .to_owned(),
        "The smallest Flex is the least power that serves all cars given ample energy, then the least energy at that \
         power, each to 0.1."
            .to_owned(),
        "Supply cost is what the whole street's imports cost, less what its exports earn.".to_owned(),
    ]
}
