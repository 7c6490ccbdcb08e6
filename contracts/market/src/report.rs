//! An outcome's voltages, currents and bus prices, for people.

use std::collections::BTreeSet;
use std::ops::Range;

use gridtally_grid::newton::{LANES, Lanes, Snapshot};
use gridtally_model::{Case, Location, OrderKind, Outcome, Price, PriceParts, Status, Terminal};

use crate::check::{self, Fault, require};
use crate::physics::{Physics, Slice};
use crate::site::Site;

/// The state of the network under an outcome, with its activations in effect.
///
/// Every series has one value for each of [`Self::intervals`], or is empty where the element lacks that quantity.
/// Conductors are `+`, `n`, `-` or `a`, `b`, `c`; values have signs on DC and are sizes on AC.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The intervals covered.
    pub intervals: Range<usize>,
    /// For each bus of the network and each conductor, the voltage to ground.
    pub voltage_pu: Vec<[Vec<f64>; 3]>,
    /// For each line and each conductor, the current from its `from` end.
    pub current_a: Vec<[Vec<f64>; 3]>,
    /// For each line that has a limit, the greatest share of one that is in use.
    pub loading: Vec<Vec<f64>>,
    /// What the lines and shunts consume.
    pub losses_kw: Vec<f64>,
    /// Locational prices, sorted by location. Empty where the design has none.
    pub prices: Vec<BusPrice>,
}

/// The price of a kWh at one location, with no reactive power.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BusPrice {
    /// Where.
    pub location: Location,
    /// The price.
    pub price: Vec<Price>,
    /// Its parts, and the limit behind them.
    pub parts: PriceParts,
}

/// Reports on every interval, with prices at the supply's bus and wherever an order connects.
pub fn report(case: &Case, outcome: &Outcome) -> Result<Report, Fault> {
    let sellers = case
        .orders
        .iter()
        .filter_map(|it| if let OrderKind::Direct(trade) = &it.kind { Some(&trade.seller) } else { None });
    let mut locations: BTreeSet<_> = case.orders.iter().map(|order| &order.location).chain(sellers).cloned().collect();
    locations.extend(terminals(case, case.supply.iter().map(|supply| &supply.bus)));
    let locations = if case.network.is_some() { locations.into_iter().collect() } else { vec![Location::default()] };
    build(case, outcome, 0..case.intervals as usize, locations)
}

/// Reports on one interval, with prices at every bus.
pub fn report_interval(case: &Case, outcome: &Outcome, interval: u32) -> Result<Report, Fault> {
    require(interval < case.intervals, format_args!("interval {interval}"), "lies outside the case")?;
    let mut locations = match &case.network {
        Some(network) => terminals(case, network.buses().iter()),
        None => vec![Location::default()],
    };
    locations.sort();
    // A conductor that nothing feeds has no price, and must not disturb the references.
    let anchors = |priced| {
        Site::new(case, priced)
            .map(|site| site.circuit.anchors.iter().map(|it| (it.bus, it.conductor)).collect::<Vec<_>>())
    };
    if anchors(&locations) != anchors(&[]) {
        locations.retain(|location| case.orders.iter().any(|order| order.location == *location));
    }
    build(case, outcome, interval as usize..interval as usize + 1, locations)
}

/// Every way to connect at some buses.
fn terminals<'a>(case: &Case, buses: impl Iterator<Item = &'a String>) -> Vec<Location> {
    let each = buses.flat_map(|bus| Terminal::EACH.map(|terminal| Location { bus: bus.clone(), terminal }));
    each.filter(|location| case.network.as_ref().is_some_and(|network| network.check_location(location).is_ok()))
        .collect()
}

fn build(case: &Case, outcome: &Outcome, intervals: Range<usize>, locations: Vec<Location>) -> Result<Report, Fault> {
    require(outcome.status != Status::GaveUp, "status", "the auction gave up, so there is no dispatch to report on")?;
    outcome.check_bounds(case)?;
    let site = Site::new(case, &locations).ok_or_else(|| Fault::new("network", "has too many loops to solve"))?;
    let has_prices = !crate::pools::are_used(case);
    check::shape(&site, outcome)?;
    let mut report = Report { intervals: intervals.clone(), ..Report::default() };
    let (mut slices, mut snapshot) = (Vec::new(), Snapshot::default());
    for batch in intervals.start / LANES..intervals.end.div_ceil(LANES) {
        let (mut flow, mut slice) = Slice::flow(&site, outcome, batch)?;
        if has_prices {
            slice.add_prices(&site, outcome, batch, &mut flow);
        }
        site.circuit.expand(&flow.state, &mut snapshot);
        let first = batch * LANES;
        report.append(&snapshot, intervals.start.max(first) - first..(intervals.end - first).min(LANES));
        slices.push(slice);
    }
    let physics = Physics::of(&site, intervals.clone(), slices);
    report.losses_kw = intervals.map(|t| physics.losses_kw(t)).collect();
    let wiring = &site.circuit.wiring[site.circuit.wiring.len() - locations.len()..];
    for (location, wiring) in locations.into_iter().zip(wiring).filter(|_| has_prices) {
        let (price, parts) = physics.quote(wiring.meter, location.terminal);
        report.prices.push(BusPrice { location, price, parts });
    }
    Ok(report)
}

impl Report {
    fn append(&mut self, snapshot: &Snapshot, lanes: Range<usize>) {
        let (count, length) = (snapshot.conductors.max(1), self.intervals.len());
        let extend = |series: &mut Vec<f64>, values: &Lanes| {
            if !values[lanes.start].is_nan() {
                series.reserve_exact(length - series.len());
                series.extend_from_slice(&values.0[lanes.clone()]);
            }
        };
        for (elements, values) in
            [(&mut self.voltage_pu, &snapshot.voltage_pu), (&mut self.current_a, &snapshot.current_a)]
        {
            elements.resize(values.len() / count, Default::default());
            for (element, values) in elements.iter_mut().zip(values.chunks(count)) {
                element.iter_mut().zip(values).for_each(|(series, values)| extend(series, values));
            }
        }
        self.loading.resize(snapshot.loading.len(), Vec::new());
        self.loading.iter_mut().zip(&snapshot.loading).for_each(|(series, values)| extend(series, values));
    }
}
