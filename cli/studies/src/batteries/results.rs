//! The battery study's report.

use gridtally_model::{Case, Terminal};

use super::{Banks, Level, Options, Round, UNIT_CAPACITY, UNIT_POWER};
use crate::measure::HOURS;
use crate::report::{Cell, Curve, Plot};
use crate::{Report, Table};

pub(super) fn report(case: &Case, options: &Options, levels: &[Level]) -> Report {
    Report {
        study: "batteries",
        title: "Batteries against growing demand",
        case_title: case.title.clone(),
        findings: levels.iter().map(|level| finding(level, options)).collect(),
        tables: vec![rounds(levels), fewest(levels)],
        details: vec![sites(levels)],
        plots: plots(levels),
        method: method(options),
    }
}

fn units(banks: &Banks) -> usize {
    banks.values().sum()
}

fn finding(level: &Level, options: &Options) -> String {
    let (first, last) = (&level.rounds[0], &level.rounds[level.rounds.len() - 1]);
    let [before, after] = [first, last].map(|round| round.community.outcome.violations.len());
    if before == 0 {
        return format!("At demand × {}, no limit breaks.", level.growth);
    }
    let nodal = match level.fewest.as_ref().map(|(banks, _)| units(banks)) {
        Some(0) => "no battery is needed".to_owned(),
        Some(1) => "1 unit removes them all".to_owned(),
        Some(units) => format!("{units} units remove them all"),
        None => format!("the search finds no cure within {} units", options.most_units),
    };
    let (growth, units) = (level.growth, units(&last.banks));
    format!(
        "At demand × {growth}, pools go from {before} violations to {after} with {units} units. Under nodal, {nodal}."
    )
}

fn rounds(levels: &[Level]) -> Table {
    let mut table = Table::new("rounds", "Adding units where limits break")
        .figure("growth", "Demand ×", 2)
        .figure("round", "Round", 0)
        .figure("units", "Units", 0)
        .figure("sites", "Sites", 0)
        .figure("community_welfare", "Pools: welfare", 2)
        .figure("community_violations", "Pools: violations", 0)
        .figure("nodal_welfare", "Nodal: welfare", 2)
        .figure("nodal_violations", "Nodal: violations", 0);
    for level in levels {
        for (at, Round { banks, community, nodal }) in level.rounds.iter().enumerate() {
            let size = [level.growth.to_f64().into(), at.into(), units(banks).into(), banks.len().into()];
            let results = [&community.outcome, &nodal.outcome]
                .map(|outcome| [Cell::from(outcome.welfare.to_f64()), outcome.violations.len().into()]);
            table.push(size.into_iter().chain(results.into_iter().flatten()));
        }
    }
    table
}

fn fewest(levels: &[Level]) -> Table {
    let mut table = Table::new("fewest", "The fewest units found that remove every violation under nodal")
        .figure("growth", "Demand ×", 2)
        .figure("units", "Units", 0)
        .figure("sites", "Sites", 0)
        .figure("capacity_kwh", "Capacity (kWh)", 1)
        .figure("welfare", "Welfare", 2);
    for Level { growth, fewest, .. } in levels {
        let (banks, run) = fewest.as_ref().map(|(banks, run)| (banks, run)).unzip();
        let capacity = banks.map(|banks| units(banks) as f64 * UNIT_CAPACITY.to_f64());
        let welfare = run.map(|run| run.outcome.welfare.to_f64());
        let (units, sites) = (banks.map(units), banks.map(Banks::len));
        table.push([growth.to_f64().into(), units.into(), sites.into(), capacity.into(), welfare.into()]);
    }
    table
}

fn sites(levels: &[Level]) -> Table {
    let mut table = Table::new("sites", "Where the fewest units stand")
        .figure("growth", "Demand ×", 2)
        .text("bus", "Bus")
        .text("connection", "Connection")
        .figure("units", "Units", 0);
    for level in levels {
        for (site, &units) in level.fewest.iter().flat_map(|(banks, _)| banks) {
            let terminal = (site.terminal != Terminal::All).then(|| site.terminal.name());
            table.push([level.growth.to_f64().into(), site.bus.as_str().into(), terminal.into(), units.into()]);
        }
    }
    table
}

fn plots(levels: &[Level]) -> Vec<Plot> {
    let by_units = |title: &str, up, value: &dyn Fn(&Level, &Round) -> f64| {
        let curves = levels.iter().enumerate().map(|(colour, level)| {
            let points = level.rounds.iter().map(|round| (units(&round.banks) as f64, value(level, round)));
            Curve::new(&format!("Demand × {}", level.growth), colour, points)
        });
        Plot::lines(title, "Standard battery units", up, curves.collect())
    };
    let gain = |level: &Level, round: &Round| {
        (round.community.outcome.welfare - level.rounds[0].community.outcome.welfare).to_f64()
    };
    let mut plots = vec![
        by_units("Violations under pools", "Violations", &|_, round| round.community.outcome.violations.len() as f64),
        by_units("Violations under nodal", "Violations", &|_, round| round.nodal.outcome.violations.len() as f64),
        by_units("Welfare that the batteries add under pools", "Welfare (currency)", &gain),
    ];
    plots.extend(levels.last().map(|level| {
        let (first, last) = (&level.rounds[0].community, &level.rounds[level.rounds.len() - 1]);
        let mut runs = vec![("No batteries".to_owned(), first)];
        runs.extend(
            (!last.banks.is_empty()).then(|| (format!("Pools, {} units", units(&last.banks)), &last.community)),
        );
        runs.extend(level.fewest.iter().map(|(banks, run)| (format!("Nodal, {} units", units(banks)), run)));
        let curves =
            runs.iter().enumerate().map(|(colour, (name, run))| run.voltage_curve(name, colour, &run.states()));
        let title = format!("Lowest voltage at demand × {}", level.growth);
        Plot::lines(&title, HOURS, "Voltage (pu)", curves.chain(first.voltage_limit()).collect())
    }));
    plots
}

fn method(options: &Options) -> Vec<String> {
    let left_out = if options.keep_cars { "batteries and Flex" } else { "cars, batteries and Flex" };
    vec![
        format!("Fixed demand and buy orders grow by each factor. The case's own {left_out} are left out."),
        format!(
            "The loop and the standard unit are those of Barbosa (2023): {UNIT_POWER} kW, {UNIT_CAPACITY} kWh, kept \
             between 20% and 80% full, 96% efficient each way. A unit starts half full and ends no emptier."
        ),
        "Each round clears the community design, runs the exact power flow, and adds one unit at every connection that \
         is the most effective for some broken limit. In a pool a battery follows prices and cannot see the network."
            .to_owned(),
        "The search for the fewest adds units where they remove the most excess under nodal, then takes away every unit \
         that is not needed. It is a heuristic: a smaller set at other sites may exist."
            .to_owned(),
        "A violation is one limit broken in one interval. Welfare leaves out what the batteries cost to buy.".to_owned(),
    ]
}
