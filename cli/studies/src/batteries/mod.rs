//! The loop of Barbosa (2023), section 3.1: clear the pools, run the power flow, add batteries where limits break,
//! and repeat. Beside it, the same batteries under the nodal design, and a search for the fewest that suffice.

mod results;
mod sites;

use std::collections::{BTreeMap, BTreeSet};

use gridtally_model::{
    Battery, Case, CaseSpec, Design, Location, MilliWattHours, MilliWatts, Order, OrderKind, Ratio, Series,
};

use self::sites::Survey;
pub(crate) use self::sites::weakest_site;
use crate::{Error, Progress, Report, Run, Steps, bisect, require, without_flex};

/// The standard unit's power: Barbosa (2023), table 4.
const UNIT_POWER: MilliWatts = MilliWatts(2_560_000);
const UNIT_CAPACITY: MilliWattHours = MilliWattHours(10_240_000);

/// The study's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The factors by which demand grows.
    pub growth: Vec<Ratio>,
    /// The most times that the loop adds batteries.
    pub rounds: usize,
    /// Where the search for the fewest units gives up.
    pub most_units: usize,
    /// Whether the case's cars stay. The dissertation has none.
    pub keep_cars: bool,
}

impl Default for Options {
    fn default() -> Self {
        let growth = [3, 4, 5].map(|halves| Ratio(halves * Ratio::ONE.0 / 2)).into();
        Self { growth, rounds: 3, most_units: 200, keep_cars: false }
    }
}

/// How many standard units stand where.
type Banks = BTreeMap<Location, usize>;

/// One set of batteries under both designs.
struct Round {
    banks: Banks,
    community: Run,
    nodal: Run,
}

/// The results at one level of demand.
struct Level {
    growth: Ratio,
    rounds: Vec<Round>,
    /// None if the search found no set that removes every violation.
    fewest: Option<(Banks, Run)>,
}

/// Runs the study.
pub fn run(case: &Case, options: &Options, progress: Progress) -> Result<Report, Error> {
    require(case.network.is_some(), "the batteries study needs a case with a network")?;
    require(case.supply.is_some(), "the batteries study needs a supply, with which the pools trade")?;
    let growth: BTreeSet<_> = options.growth.iter().copied().collect();
    let in_range = growth.iter().all(|factor| (1..=100 * Ratio::ONE.0).contains(&factor.0));
    require(
        in_range && (1..=20).contains(&growth.len()),
        "give from 1 to 20 growth factors, each above 0 and up to 100",
    )?;
    require(options.rounds <= 50, "the loop takes at most 50 rounds")?;
    require(options.most_units <= 10_000, "the search takes at most 10000 units")?;
    let mut steps = Steps::new(2 * growth.len(), progress);
    let mut levels = Vec::new();
    for growth in growth {
        let street = grown(case, growth, options.keep_cars);
        steps.begin(&format!("Demand × {growth}: adding batteries"));
        let rounds = add_where_limits_break(&street, options.rounds)?;
        steps.begin(&format!("Demand × {growth}: the fewest units"));
        levels.push(Level { growth, rounds, fewest: fewest_units(&street, options.most_units)? });
    }
    Ok(results::report(case, options, &levels))
}

/// The case without batteries, and with its demand times `growth`.
fn grown(case: &Case, growth: Ratio, keep_cars: bool) -> CaseSpec {
    let mut spec = without_flex(case);
    let grow = |series: &mut Series<MilliWatts>| {
        *series = series.values().iter().map(|&power| if power.0 > 0 { power.times(growth) } else { power }).collect();
    };
    spec.orders.retain_mut(|order| {
        match &mut order.kind {
            OrderKind::Fixed(power) => grow(power),
            OrderKind::Buy(bid) => [&mut bid.min, &mut bid.max].into_iter().for_each(grow),
            OrderKind::Ev(_) => return keep_cars,
            OrderKind::Battery(_) => return false,
            OrderKind::Sell(_) | OrderKind::Direct(_) => {}
        }
        true
    });
    spec
}

fn with_banks(street: &CaseSpec, banks: &Banks, design: Design) -> CaseSpec {
    let mut spec = CaseSpec { design, ..street.clone() };
    for (at, (site, &units)) in banks.iter().enumerate().filter(|(_, bank)| *bank.1 > 0) {
        let (power, efficiency) = (MilliWatts(UNIT_POWER.0 * units as i64), Ratio(960_000_000));
        let battery = Battery {
            capacity: MilliWattHours(UNIT_CAPACITY.0 * units as i64),
            max_charge: power,
            max_discharge: power,
            soc_start: Ratio(500_000_000),
            soc_min: Ratio(200_000_000),
            soc_max: Ratio(800_000_000),
            soc_end: Ratio(500_000_000),
            charge_efficiency: efficiency,
            discharge_efficiency: efficiency,
            self_discharge_per_hour: Ratio(17_200),
            ..Battery::default()
        };
        let neighbour = street.orders.iter().find(|order| order.location == *site);
        let pool = neighbour.map(|order| order.pool.clone()).unwrap_or_default();
        let (id, kind) = (format!("study battery {at}"), OrderKind::Battery(battery));
        spec.orders.push(Order { id, location: site.clone(), kind, pool, ..Order::default() });
    }
    spec
}

fn add_where_limits_break(street: &CaseSpec, most_rounds: usize) -> Result<Vec<Round>, Error> {
    let (mut rounds, mut banks) = (Vec::new(), Banks::new());
    for _ in 0..=most_rounds {
        let community = Run::new(with_banks(street, &banks, Design::Community))?;
        let nodal = Run::new(with_banks(street, &banks, Design::Nodal))?;
        let sites: BTreeSet<_> = Survey::new(&community).nearest_sites().cloned().collect();
        rounds.push(Round { banks: banks.clone(), community, nodal });
        if sites.is_empty() {
            break;
        }
        sites.into_iter().for_each(|site| *banks.entry(site).or_default() += 1);
    }
    Ok(rounds)
}

/// Adds units where they remove the most excess until the nodal auction breaks no limit, then takes away each one
/// that it can do without.
fn fewest_units(street: &CaseSpec, most_units: usize) -> Result<Option<(Banks, Run)>, Error> {
    let clear = |banks: &Banks| Run::attempt(with_banks(street, banks, Design::Nodal));
    let mut banks = Banks::new();
    loop {
        let Some(run) = clear(&banks)? else { return Ok(None) };
        if run.outcome.violations.is_empty() {
            break;
        }
        let (mut survey, units) = (Survey::new(&run), banks.values().sum::<usize>());
        let batch = (1 + units / 2).min(most_units - units);
        let sites: Vec<_> = std::iter::from_fn(|| survey.relieve(UNIT_POWER.to_f64())).take(batch).collect();
        if sites.is_empty() {
            return Ok(None);
        }
        sites.into_iter().for_each(|site| *banks.entry(site).or_default() += 1);
    }
    for (site, units) in banks.clone() {
        let mut trial = banks.clone();
        let mut suffices = |units| {
            trial.insert(site.clone(), units);
            Ok(clear(&trial)?.is_some_and(|run| run.outcome.violations.is_empty()))
        };
        let needed = match suffices(units - 1)? {
            false => units,
            true if units == 1 || suffices(0)? => 0,
            true => bisect(units - 1, 0, suffices)?,
        };
        banks.insert(site, needed);
    }
    banks.retain(|_, units| *units > 0);
    Ok(clear(&banks)?.map(|run| (banks, run)))
}
