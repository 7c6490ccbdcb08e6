//! The four ways to charge cars of Piao et al. (2019), section IV.

mod finer;
mod fleet;
mod results;

use gridtally_model::{Case, MilliWattHours, MilliWatts, limits};

use self::fleet::{Fleet, serves_all};
use crate::measure::State;
use crate::{Error, Progress, Report, Run, Steps, bisect, require};

/// The grain of the search for the smallest Flex: 0.1 kW, and 0.1 kWh.
const GRAIN: i64 = 100_000;

/// The study's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The length of a step, if shorter than the case's intervals.
    pub minutes: Option<u32>,
    /// The power of each Flex battery.
    pub flex_power: MilliWatts,
    /// The energy of each Flex battery.
    pub flex_energy: MilliWattHours,
    /// Where the search for the most cars stops.
    pub most_cars: usize,
}

impl Default for Options {
    /// The paper's batteries.
    fn default() -> Self {
        let (flex_power, flex_energy) = (MilliWatts(41_000_000), MilliWattHours(10_000_000));
        Self { minutes: None, flex_power, flex_energy, most_cars: 1_000 }
    }
}

/// The size of each Flex battery.
#[derive(Clone, Copy, Debug, PartialEq)]
struct FlexSize {
    power: MilliWatts,
    energy: MilliWattHours,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Strategy {
    AtOnce,
    CheapestHour,
    Central,
    WithFlex(FlexSize),
}

impl Strategy {
    fn name(self) -> &'static str {
        match self {
            Self::AtOnce => "At once",
            Self::CheapestHour => "Cheapest hour",
            Self::Central => "Central optimum",
            Self::WithFlex(_) => "Cheapest + Flex",
        }
    }
}

/// One strategy's result.
struct Entry {
    strategy: Strategy,
    /// With all of the case's cars.
    run: Run,
    states: Vec<State>,
    /// The most cars that it serves, and whether the search stopped before it failed.
    hosted: (usize, bool),
}

/// Runs the study.
pub fn run(case: &Case, options: &Options, progress: Progress) -> Result<Report, Error> {
    let size = FlexSize { power: options.flex_power, energy: options.flex_energy };
    require((0..=limits::POWER.0).contains(&size.power.0), "the Flex power must lie between 0 kW and 1 GW")?;
    require((0..=limits::ENERGY.0).contains(&size.energy.0), "the Flex energy must lie between 0 kWh and 100 GWh")?;
    let case = finer::split(case, options.minutes.unwrap_or(case.interval_minutes))?;
    let fleet = Fleet::new(&case)?;
    let mut steps = Steps::new(9, progress);
    let mut entries = Vec::new();
    for strategy in [Strategy::AtOnce, Strategy::CheapestHour, Strategy::Central, Strategy::WithFlex(size)] {
        steps.begin(strategy.name());
        let run = Run::new(fleet.case(strategy, fleet.len()))?;
        steps.begin(&format!("{}: the most cars", strategy.name()));
        let hosted = most_cars(&fleet, strategy, serves_all(&run), options.most_cars.min(fleet.room()))?;
        entries.push(Entry { strategy, states: run.states(), run, hosted });
    }
    steps.begin("The smallest Flex");
    let smallest = smallest_flex(&fleet, &entries[1].run)?;
    Ok(results::report(&case, &fleet, &entries, size, smallest))
}

fn serves(fleet: &Fleet, strategy: Strategy, count: usize) -> Result<bool, Error> {
    Ok(Run::attempt(fleet.case(strategy, count))?.is_some_and(|run| serves_all(&run)))
}

fn most_cars(fleet: &Fleet, strategy: Strategy, serves_own: bool, most: usize) -> Result<(usize, bool), Error> {
    let passes = |count| serves(fleet, strategy, count);
    if !serves_own {
        return Ok((bisect(0, fleet.len(), passes)?, false));
    }
    let mut good = fleet.len();
    while good < most {
        let next = (2 * good).min(most);
        if !passes(next)? {
            return Ok((bisect(good, next, passes)?, false));
        }
        good = next;
    }
    Ok((good, true))
}

/// The least power that serves every car with ample energy, then the least energy at that power.
fn smallest_flex(fleet: &Fleet, without: &Run) -> Result<Option<FlexSize>, Error> {
    let size = |power: usize, energy: usize| FlexSize {
        power: MilliWatts(power as i64 * GRAIN).min(limits::POWER),
        energy: MilliWattHours(energy as i64 * GRAIN).min(limits::ENERGY),
    };
    if serves_all(without) {
        return Ok(Some(size(0, 0)));
    }
    let passes = |power, energy| serves(fleet, Strategy::WithFlex(size(power, energy)), fleet.len());
    let peak_kw = without.outcome.supply.iter().map(|power| power.abs().to_f64()).fold(1.0, f64::max);
    let ample_power = (2e6 * peak_kw / GRAIN as f64) as usize;
    let ample_energy = (ample_power as f64 * without.hours() * without.broken_intervals() as f64) as usize + 1;
    if !passes(ample_power, ample_energy)? {
        return Ok(None);
    }
    let power = bisect(ample_power, 0, |power| passes(power, ample_energy))?;
    Ok(Some(size(power, bisect(ample_energy, 0, |energy| passes(power, energy))?)))
}
