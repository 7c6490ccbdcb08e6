//! A made-up neighbourhood, from a seed: a cable feeder with three streets, and a June day from noon to noon.
//!
//! Its sizes are those of a European suburb. With 25 cars, the cheap hours of the night fill both the substation and
//! the old, thin cable of the third street.

use std::f64::consts::PI;

use anyhow::Result;
use gridtally_model::{
    Battery, Bid, Case, CaseSpec, Coordinates, Ev, Line, Location, MilliAmps, MilliVolts, NanoOhms, Network,
    NetworkKind, NetworkSpec, Order, OrderKind, Ratio, Series, Supply,
};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// 2025-06-17 12:00 in Amsterdam.
pub(crate) const START: i64 = 1_750_154_400;
const SUBSTATION: &str = "substation";

/// A wholesale price for each hour from midnight, in the shape of a sunny weekday.
const WHOLESALE: [f64; 24] = [
    0.092, 0.081, 0.072, 0.066, 0.070, 0.084, 0.108, 0.126, 0.112, 0.078, 0.046, 0.024, 0.012, 0.006, 0.011, 0.028,
    0.061, 0.098, 0.138, 0.176, 0.204, 0.171, 0.132, 0.107,
];

/// Ohms for each kilometre of one conductor, and the amperes that its fuses allow.
#[derive(Clone, Copy)]
struct Cable(f64, f64, i64);

const MAIN: Cable = Cable(0.206, 0.080, 240);
const OLD_MAIN: Cable = Cable(0.727, 0.085, 40);
const SERVICE: Cable = Cable(1.150, 0.090, 50);

/// How much of everything there is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neighbourhood {
    pub homes: usize,
    pub roofs: usize,
    /// Beyond one for each home, homes get a second.
    pub cars: usize,
    pub batteries: usize,
    /// It divides an hour.
    pub interval_minutes: u32,
    pub seed: u64,
}

impl Default for Neighbourhood {
    fn default() -> Self {
        Self { homes: 55, roofs: 25, cars: 25, batteries: 2, interval_minutes: 15, seed: 1 }
    }
}

/// Millionths, rounded to thousandths so that the case is short when written.
fn quantity<T: From<i64>>(value: f64) -> T {
    T::from((value * 1e3).round() as i64 * 1_000)
}

fn constant<T: From<i64> + Copy + PartialEq>(value: f64) -> Series<T> {
    Series::constant(quantity(value))
}

fn share(value: f64) -> Ratio {
    Ratio((value * 1e3).round() as i64 * 1_000_000)
}

/// 1 at `centre`, and falling off over `width` hours, around the clock.
fn bump(hour: f64, centre: f64, width: f64) -> f64 {
    let apart = (hour - centre + 12.0).rem_euclid(24.0) - 12.0;
    (-(apart / width).powi(2) / 2.0).exp()
}

fn home_bus(home: usize) -> String {
    format!("home-{}", home + 1)
}

impl Neighbourhood {
    /// The day as one auction. Each kind of thing draws from a stream of its own, so more cars change no home.
    pub(crate) fn case(&self) -> Result<Case> {
        let mut orders = self.each("home", self.homes, 1, |random| self.household(random));
        let clouds = self.clouds(&mut self.random(2));
        orders.extend(self.each("pv", self.roofs, 3, |random| self.roof(random, &clouds)));
        orders.extend(self.each("ev", self.cars, 4, |random| self.car(random)));
        orders.extend(self.each("battery", self.batteries, 5, battery));
        let wholesale = |hour: f64| {
            let (before, after) = (WHOLESALE[hour as usize % 24], WHOLESALE[(hour as usize + 1) % 24]);
            before + (after - before) * (hour.fract() * 4.0).floor() / 4.0
        };
        let supply = Supply {
            bus: SUBSTATION.into(),
            import_price: self.hours().map(|hour| quantity(wholesale(hour) + 0.09)).collect(),
            export_price: self.hours().map(|hour| quantity(wholesale(hour) - 0.005)).collect(),
            import_limit: Some(constant(160.0)),
            export_limit: Some(constant(160.0)),
            voltage: Some(share(1.02)),
        };
        let Self { homes, roofs, cars, batteries, .. } = self;
        Ok(Case::new(CaseSpec {
            title: format!(
                "A neighbourhood of {homes} homes, {roofs} solar roofs, {cars} cars and {batteries} batteries"
            ),
            start: Some(START),
            interval_minutes: self.interval_minutes,
            intervals: 1_440 / self.interval_minutes,
            network: Some(self.feeder(&mut self.random(0))?),
            supply: Some(supply),
            orders,
            ..CaseSpec::default()
        })?)
    }

    fn random(&self, stream: u64) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(stream);
        random
    }

    /// The time of day in the middle of each interval.
    fn hours(&self) -> impl Iterator<Item = f64> + use<> {
        let length = f64::from(self.interval_minutes) / 60.0;
        (0..1_440 / self.interval_minutes).map(move |interval| (12.0 + (f64::from(interval) + 0.5) * length) % 24.0)
    }

    /// `count` orders, at homes drawn without putting back.
    fn each(&self, name: &str, count: usize, stream: u64, kind: impl Fn(&mut ChaCha8Rng) -> OrderKind) -> Vec<Order> {
        let (mut random, mut homes) = (self.random(stream), (0..self.homes).collect::<Vec<_>>());
        if name != "home" {
            homes.shuffle(&mut random);
        }
        let order = |(home, number)| Order {
            id: format!("{name}{number}"),
            location: Location { bus: home_bus(home), ..Location::default() },
            kind: kind(&mut random),
            ..Order::default()
        };
        homes.into_iter().cycle().zip(1..=count).map(order).collect()
    }

    /// Three bending streets of joints, each joint with a home on either side.
    fn feeder(&self, random: &mut ChaCha8Rng) -> Result<Network> {
        let mut places = vec![(SUBSTATION.to_owned(), 0.0, 0.0)];
        let mut lines = Vec::new();
        let mut lay = |from: usize, bus: String, heading: f64, metres: f64, Cable(r, x, amperes): Cable| {
            let (from, east, north) = places[from].clone();
            let ohms = |per_km: f64| NanoOhms((per_km * metres * 1e3).round() as i64 * 1_000);
            let current_limit = Some(MilliAmps(1_000 * amperes));
            lines.push(Line { from, to: bus.clone(), r: ohms(r), x: ohms(x), current_limit, ..Line::default() });
            places.push((bus, east + metres * heading.cos(), north + metres * heading.sin()));
            places.len() - 1
        };
        let streets = [("north", 0.42, 0.03, MAIN), ("west", 1.02, -0.035, MAIN), ("mill", -0.12, 0.025, OLD_MAIN)];
        for (street, (name, heading, bend, cable)) in streets.into_iter().enumerate() {
            let homes: Vec<_> = (street * self.homes / 3..(street + 1) * self.homes / 3).collect();
            let (mut joint, mut heading) = (0, heading * PI);
            for (number, neighbours) in homes.chunks(2).enumerate() {
                let metres = random.gen_range(22.0..34.0) + if number == 0 { 30.0 } else { 0.0 };
                joint = lay(joint, format!("{name}-{}", number + 1), heading, metres, cable);
                for (&home, side) in neighbours.iter().zip([0.5, -0.5]) {
                    lay(joint, home_bus(home), heading + side * PI, random.gen_range(12.0..22.0), SERVICE);
                }
                heading += bend * PI;
            }
        }
        let place = |(bus, east, north)| Coordinates { bus, x: quantity(east), y: quantity(north) };
        Ok(Network::new(NetworkSpec {
            kind: NetworkKind::Ac,
            nominal: MilliVolts(400_000),
            min_voltage: share(0.95),
            max_voltage: share(1.05),
            lines,
            coordinates: places.into_iter().map(place).collect(),
            ..NetworkSpec::default()
        })?)
    }

    /// A base load, a morning, an evening, and a few appliances.
    fn household(&self, random: &mut ChaCha8Rng) -> OrderKind {
        let (base, size, at_home) =
            (random.gen_range(0.09..0.2), random.gen_range(0.6..1.5), random.gen_range(0.05..0.4));
        let (morning, evening) = (random.gen_range(6.5..8.5), random.gen_range(18.0..20.5));
        let appliances: Vec<(f64, f64)> =
            (0..3).map(|_| (random.gen_range(8.0..22.0), random.gen_range(0.6..2.0))).collect();
        let kw = |hour| {
            let routine =
                0.35 * bump(hour, morning, 0.8) + at_home * bump(hour, 13.0, 3.0) + 0.6 * bump(hour, evening, 1.8);
            base + size * routine + appliances.iter().map(|&(at, kw)| kw * bump(hour, at, 0.25)).sum::<f64>()
        };
        OrderKind::Fixed(self.hours().map(|hour| quantity(kw(hour))).collect())
    }

    /// The share of the sun that gets through, by interval.
    fn clouds(&self, random: &mut ChaCha8Rng) -> Vec<f64> {
        let clouds: Vec<(f64, f64)> =
            (0..5).map(|_| (random.gen_range(7.0..19.0), random.gen_range(0.15..0.5))).collect();
        self.hours().map(|hour| clouds.iter().map(|&(at, depth)| 1.0 - depth * bump(hour, at, 0.3)).product()).collect()
    }

    fn roof(&self, random: &mut ChaCha8Rng, clouds: &[f64]) -> OrderKind {
        let (peak_kw, noon) = (random.gen_range(2.4..5.2), random.gen_range(12.7..14.7));
        let sun = |hour: f64| ((hour - noon) / 15.0 * PI).clamp(-PI / 2.0, PI / 2.0).cos().powi(2);
        let max = self.hours().zip(clouds).map(|(hour, clear)| quantity(peak_kw * sun(hour) * clear)).collect();
        OrderKind::Sell(Bid { max, ..Bid::default() })
    }

    /// Most cars come home in the evening and leave in the morning; one in six stays in the afternoon.
    fn car(&self, random: &mut ChaCha8Rng) -> OrderKind {
        let interval = |hours_after_noon: f64| (hours_after_noon * 60.0) as u32 / self.interval_minutes;
        let arrive = if random.gen_ratio(1, 6) { random.gen_range(0.5..3.0) } else { random.gen_range(4.5..9.5) };
        OrderKind::Ev(Ev {
            max: constant(if random.gen_ratio(2, 3) { 11.0 } else { 7.4 }),
            arrive: interval(arrive),
            depart: interval(random.gen_range(18.5..20.5)),
            energy: quantity(f64::from(random.gen_range(7..25))),
            efficiency: share(0.92),
            price: constant(f64::from(random.gen_range(28..46)) / 100.0),
        })
    }
}

fn battery(_: &mut ChaCha8Rng) -> OrderKind {
    OrderKind::Battery(Battery {
        capacity: quantity(27.0),
        max_charge: quantity(10.0),
        max_discharge: quantity(10.0),
        soc_start: share(0.5),
        soc_min: share(0.1),
        soc_end: share(0.5),
        charge_efficiency: share(0.95),
        discharge_efficiency: share(0.95),
        wear_price: quantity(0.03),
        ..Battery::default()
    })
}

#[cfg(test)]
mod tests {
    use gridtally_model::{LimitKind, Status};

    use super::*;

    #[test]
    fn the_substation_and_a_cable_both_bind_and_nothing_breaks() {
        let case = Neighbourhood::default().case().unwrap();
        assert_eq!((case.orders.len(), &case), (55 + 25 + 25 + 2, &Neighbourhood::default().case().unwrap()));
        let outcome = gridtally_market::clear(&case);
        assert_eq!(outcome.status, Status::Cleared);
        for kind in [LimitKind::Import, LimitKind::LineCurrent] {
            assert!(outcome.binding.iter().any(|binding| binding.limit.kind == kind), "{kind:?}");
        }
    }
}
