//! The cases that the EV study clears: a street, some number of cars, and a strategy.

use gridtally_model::{
    Case, CaseSpec, Design, Direction, Ev, FlexOffer, Location, MilliWattHours, MilliWatts, Order, OrderKind, Price,
    Ratio, Rebound, Series, limits,
};

use super::{FlexSize, Strategy};
use crate::{Error, Run, require, without_flex};

/// What Flex asks for a kWh. Every battery asks the same, so it changes no schedule.
const FLEX_PRICE: Price = Price(10_000);
/// Starts the ids of the study's cars.
const CAR: &str = "study car ";

pub(super) struct Fleet {
    /// The case without cars and batteries.
    street: CaseSpec,
    cars: Vec<(Order, Ev)>,
    homes: Vec<Location>,
    pub flex_sites: Vec<Location>,
}

impl Fleet {
    pub(super) fn new(case: &Case) -> Result<Self, Error> {
        let supply = case.supply.as_ref();
        require(supply.is_some(), "the ev study needs a supply, whose prices the cars follow")?;
        let dearest = supply.and_then(|supply| supply.import_price.values().iter().max().copied()).unwrap_or_default();
        // The paper's cars must be filled, so their limit price is set out of reach.
        let price = Series::constant(Price(20 * dearest.0.abs() + Price::ONE.0).min(limits::PRICE));
        let (mut cars, mut homes, mut flex_sites) = (Vec::new(), Vec::new(), Vec::new());
        for order in &case.orders {
            match &order.kind {
                OrderKind::Ev(ev) => cars.push((order.clone(), Ev { price: price.clone(), ..ev.clone() })),
                OrderKind::Battery(_) => flex_sites.push(order.location.clone()),
                OrderKind::Fixed(_) | OrderKind::Buy(_) => homes.push(order.location.clone()),
                OrderKind::Sell(_) | OrderKind::Direct(_) => {}
            }
        }
        require(!cars.is_empty(), "the ev study needs a case with cars: orders of kind ev")?;
        let mut street = without_flex(case);
        street.orders.retain(|order| !matches!(order.kind, OrderKind::Ev(_) | OrderKind::Battery(_)));
        let mut fleet = Self { street, cars, homes, flex_sites };
        if fleet.flex_sites.is_empty() {
            let run = Run::new(fleet.case(Strategy::CheapestHour, fleet.len()))?;
            let weakest = crate::batteries::weakest_site(&run);
            fleet.flex_sites.push(weakest.unwrap_or_else(|| fleet.cars[0].0.location.clone()));
        }
        Ok(fleet)
    }

    /// How many cars the case has.
    pub(super) fn len(&self) -> usize {
        self.cars.len()
    }

    /// The most cars that fit in one case.
    pub(super) fn room(&self) -> usize {
        let entries = limits::ORDERS.min(limits::ORDER_INTERVALS / self.street.intervals as usize);
        entries.saturating_sub(self.street.orders.len() + self.flex_sites.len())
    }

    /// The street with `count` cars: the case's own, then copies of them at each home in turn.
    pub(super) fn case(&self, strategy: Strategy, count: usize) -> CaseSpec {
        let design = if strategy == Strategy::Central { Design::Nodal } else { Design::Flex };
        let mut spec = CaseSpec { design, ..self.street.clone() };
        for (at, (order, ev)) in self.cars.iter().cycle().take(count).enumerate() {
            let home = at.checked_sub(self.len()).and_then(|extra| self.homes.get(extra % self.homes.len().max(1)));
            let kind = match strategy {
                Strategy::AtOnce => OrderKind::Fixed(at_once(&spec, ev).into()),
                _ => OrderKind::Ev(ev.clone()),
            };
            let location = home.unwrap_or(&order.location).clone();
            spec.orders.push(Order { id: format!("{CAR}{at}"), location, kind, ..order.clone() });
        }
        if let Strategy::WithFlex(size) = strategy {
            spec.flex_offers = self.flex_sites.iter().enumerate().map(|(at, site)| battery(at, site, size)).collect();
        }
        spec
    }
}

/// Full power from arrival until the car is full or leaves.
fn at_once(spec: &CaseSpec, ev: &Ev) -> Vec<MilliWatts> {
    let mut left = ev.energy.0 as f64 * 60.0 / f64::from(spec.interval_minutes) / ev.efficiency.to_f64();
    let draw = |t: u32| {
        let power = if (ev.arrive..ev.depart).contains(&t) { ev.max.at(t as usize).0.min(left as i64) } else { 0 };
        left -= power as f64;
        MilliWatts(power)
    };
    (0..spec.intervals).map(draw).collect()
}

/// A lossless battery that starts and ends full, as in Piao et al. (2019), equations 17 to 20.
fn battery(at: usize, site: &Location, size: FlexSize) -> FlexOffer {
    let max = Series::constant(size.power);
    FlexOffer {
        id: format!("battery {at}"),
        location: site.clone(),
        direction: Direction::Up,
        max: max.clone(),
        energy: size.energy,
        price: FLEX_PRICE,
        rebound: Some(Rebound { max, efficiency: Ratio::ONE }),
        ..FlexOffer::default()
    }
}

/// Each car's order, with its power by interval.
pub(super) fn charging(run: &Run) -> impl Iterator<Item = (&Order, &[MilliWatts])> {
    let orders = run.case.orders.iter().zip(&run.outcome.dispatch);
    orders.filter(|(order, _)| order.id.starts_with(CAR)).map(|(order, dispatch)| (order, &dispatch.power[..]))
}

/// Whether no limit breaks and every car gets, to a watt-hour and a thousandth, all that its charger can give it.
pub(super) fn serves_all(run: &Run) -> bool {
    let energy = |power: &[MilliWatts]| power.iter().copied().sum::<MilliWatts>().over(run.case.interval_minutes);
    let full = |(order, power): (&Order, _)| match &order.kind {
        OrderKind::Ev(ev) => {
            let due = energy(&at_once(&run.case, ev));
            energy(power) >= due - MilliWattHours(1_000 + due.0 / 1_000)
        }
        _ => true,
    };
    run.outcome.violations.is_empty() && charging(run).all(full)
}
