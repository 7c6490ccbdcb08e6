//! Seeded random cases that lean towards trouble. The same seed gives the same case on every machine.

use gridtally_model::*;

/// SplitMix64, written out so that no dependency can move the golden hashes.
pub(crate) struct Dice(pub(crate) u64);

impl Dice {
    pub(crate) fn below(&mut self, end: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % end as u64) as usize
    }

    fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.below(1001) as f64 / 1000.0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Prices {
    Ordinary,
    Tied,
    Zero,
    Negative,
    Extreme,
}

/// The size and shape of a case.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) kind: Option<NetworkKind>,
    pub(crate) buses: usize,
    pub(crate) orders: usize,
    pub(crate) intervals: u32,
    /// No absurd lines, sizes or prices, and always a supply.
    pub(crate) tame: bool,
}

pub(crate) const KINDS: [Option<NetworkKind>; 5] =
    [None, Some(NetworkKind::Dc), Some(NetworkKind::DcBipolar), Some(NetworkKind::Ac), Some(NetworkKind::AcThreePhase)];

struct Maker {
    dice: Dice,
    shape: Shape,
    prices: Prices,
    size_kw: f64,
    volts: f64,
    network: Option<Network>,
}

pub(crate) fn case(seed: u64) -> Case {
    let mut dice = Dice(!seed);
    let (buses, orders) = (2 + dice.below(11), dice.pick(&[0, 1, 2, 3, 4, 6, 8, 12, 20]));
    let intervals = dice.pick(&[1, 1, 2, 3, 4, 5, 8, 13, 24]);
    shaped(seed, Shape { kind: dice.pick(&KINDS), buses, orders, intervals, tame: dice.percent(25) })
}

pub(crate) fn shaped(seed: u64, shape: Shape) -> Case {
    use Prices::*;
    let mut dice = Dice(seed);
    let prices = if shape.tame { Ordinary } else { dice.pick(&[Ordinary, Ordinary, Tied, Zero, Negative, Extreme]) };
    let sizes = [(5.0, 400.0), (5.0, 400.0), (5.0, 230.0), (0.05, 48.0), (800.0, 12_000.0)];
    let (size_kw, volts) = if shape.tame { sizes[0] } else { dice.pick(&sizes) };
    let mut maker = Maker { dice, shape, prices, size_kw, volts, network: None };
    maker.network = shape.kind.map(|kind| maker.network(kind));
    let supply = (shape.tame || maker.dice.percent(70)).then(|| maker.supply());
    let mut orders: Vec<Order> = Vec::new();
    for at in 0..shape.orders {
        let twin = orders.last().filter(|_| maker.dice.percent(10)).cloned();
        orders.push(Order { id: format!("order{at:03}"), ..twin.unwrap_or_else(|| maker.order()) });
    }
    let interval_minutes = maker.dice.pick(&[1, 15, 15, 30, 60]);
    let (intervals, network) = (shape.intervals, maker.network);
    Case::new(CaseSpec { interval_minutes, intervals, network, supply, orders, ..CaseSpec::default() }).unwrap()
}

impl Maker {
    fn wild(&mut self, chance: usize) -> bool {
        !self.shape.tame && self.dice.percent(chance)
    }

    fn series<T>(&mut self, mut value: impl FnMut(&mut Self) -> T) -> Series<T> {
        let count = if self.dice.percent(40) { 1 } else { self.shape.intervals };
        (0..count).map(|_| value(self)).collect()
    }

    fn power(&mut self, low: f64, high: f64) -> MilliWatts {
        let share = if self.wild(8) { 0f64.clamp(low, high) } else { self.dice.between(low, high) };
        MilliWatts::from_f64(share * self.size_kw).unwrap()
    }

    fn price(&mut self) -> Price {
        let price = match self.prices {
            Prices::Ordinary => self.dice.between(0.01, 0.5),
            Prices::Tied => self.dice.pick(&[0.1, 0.2, 0.2]),
            Prices::Zero => self.dice.pick(&[0.0, 0.0, 0.0, 0.1]),
            Prices::Negative => self.dice.between(-0.3, 0.3),
            Prices::Extreme => self.dice.between(0.1, 1.0) * self.dice.pick(&[1e-5, 0.1, 0.1, 100.0, 1e5, -1e3]),
        };
        Price::from_f64(price).unwrap()
    }

    fn amps(&mut self, low: f64, high: f64) -> MilliAmps {
        MilliAmps::from_f64(self.dice.between(low, high) * self.size_kw * 1000.0 / self.volts).unwrap()
    }

    fn ratio(&mut self, low: f64, high: f64) -> Ratio {
        Ratio::from_f64(self.dice.between(low, high)).unwrap()
    }

    fn network(&mut self, kind: NetworkKind) -> Network {
        let (buses, bipolar) = (self.shape.buses, kind == NetworkKind::DcBipolar);
        let mut ends: Vec<_> = (1..buses).map(|bus| (bus - 1 - self.dice.below(bus.min(4)), bus)).collect();
        for _ in 0..self.dice.pick(&[0, 0, 1, 3]) {
            ends.push((self.dice.below(buses), self.dice.below(buses)));
        }
        ends.retain(|(from, to)| from != to);
        let limited = self.dice.pick(&[0, 0, 30, 100]);
        let lines = ends.into_iter().map(|ends| self.line(kind, ends, limited)).collect();
        let band = if self.wild(15) { 0.005 } else { self.dice.pick(&[0.05, 0.1]) };
        let shunt = |maker: &mut Self| Shunt {
            bus: maker.dice.below(buses).to_string(),
            power: maker.power(0.0, 0.02),
            reactive: MilliVars(maker.power(-0.3, 0.1).0),
        };
        Network::new(NetworkSpec {
            kind,
            nominal: MilliVolts::from_f64(self.volts).unwrap(),
            min_voltage: Ratio::from_f64(1.0 - band).unwrap(),
            max_voltage: Ratio::from_f64(1.0 + band).unwrap(),
            grounded_bus: bipolar.then(|| if self.dice.percent(70) { 0 } else { self.dice.below(buses) }.to_string()),
            neutral_max_voltage: if bipolar { self.ratio(0.01, 0.1) } else { Ratio::ZERO },
            shunts: (kind == NetworkKind::Ac && self.dice.percent(30)).then(|| shunt(self)).into_iter().collect(),
            lines,
            ..NetworkSpec::default()
        })
        .unwrap()
    }

    fn line(&mut self, kind: NetworkKind, (from, to): (usize, usize), limited: usize) -> Line {
        let length = if self.wild(12) { self.dice.pick(&[0.0, 1e-6, 1e-3, 10.0, 100.0]) } else { 1.0 };
        let crowd = (self.shape.orders as f64 / 10.0).max(1.0);
        let ohms = length * self.dice.between(0.0005, 0.005) / crowd * self.volts * self.volts / self.size_kw / 1000.0;
        let times = |factor: f64| NanoOhms::from_f64(ohms * factor).unwrap();
        let reactance = if kind.is_ac() { self.dice.pick(&[0.0, 0.3, 1.0, 3.0]) } else { 0.0 };
        let zero_sequence = if kind == NetworkKind::AcThreePhase { self.dice.between(1.0, 4.0) } else { 0.0 };
        let least = if self.wild(30) { 0.01 } else { crowd };
        let two_wires = kind == NetworkKind::DcBipolar && self.wild(15);
        Line {
            from: from.to_string(),
            to: to.to_string(),
            r: times(if reactance > 0.0 && self.wild(5) { 0.0 } else { 1.0 }),
            x: times(reactance),
            r0: times(zero_sequence),
            x0: times(zero_sequence * reactance),
            current_limit: self.dice.percent(limited).then(|| self.amps(least, 4.0 * least)),
            power_limit: (kind == NetworkKind::Ac && self.dice.percent(limited / 3))
                .then(|| self.power(least, 4.0 * least).max(MilliWatts(1_000))),
            conductors: if two_wires {
                self.dice.pick(&["+-", "+-", "+n"]).parse().unwrap()
            } else {
                Conductors::default()
            },
        }
    }

    fn supply(&mut self) -> Supply {
        let (import_price, spread) = (self.series(Self::price), self.dice.pick(&[0, 20_000, 100_000]));
        let least = if self.shape.tame { 0.3 * self.shape.orders as f64 } else { 0.0 };
        let limit = |maker: &mut Self| maker.dice.percent(40).then(|| maker.series(|it| it.power(least, least + 3.0)));
        Supply {
            bus: "0".into(),
            export_price: import_price.values().iter().map(|&price| price - Price(spread)).collect(),
            import_price,
            import_limit: limit(self),
            export_limit: limit(self),
            voltage: self.dice.percent(65).then(|| Ratio::from_f64(self.dice.pick(&[1.0, 1.0, 1.005, 0.995])).unwrap()),
        }
    }

    fn location(&mut self) -> Location {
        let Some(network) = self.network.clone() else { return Location::default() };
        let bus = self.dice.below(self.shape.buses).to_string();
        let each = Terminal::EACH.map(|terminal| Location { bus: bus.clone(), terminal });
        let valid: Vec<_> = each.into_iter().filter(|location| network.check_location(location).is_ok()).collect();
        valid[self.dice.below(valid.len())].clone()
    }

    fn order(&mut self) -> Order {
        let kind = match self.dice.below(20) {
            0..4 => {
                let most = if self.wild(10) { 30.0 } else { 0.6 };
                OrderKind::Fixed(self.series(|it| it.power(-0.3 * most, most)))
            }
            4..8 => OrderKind::Buy(self.bid()),
            8..13 => OrderKind::Sell(self.bid()),
            13..16 => OrderKind::Ev(self.car()),
            16..19 => OrderKind::Battery(self.battery()),
            _ => OrderKind::Direct(DirectTrade {
                seller: self.location(),
                max: self.series(|it| it.power(0.0, 2.0)),
                price: self.series(Self::price),
                max_charge: self.price().abs(),
            }),
        };
        let reactive = match self.dice.below(10) {
            _ if matches!(kind, OrderKind::Direct(_)) => Reactive::Zero,
            0..3 => Reactive::PowerFactor(self.ratio(0.8, 1.0)),
            3..5 => {
                let [min, max] =
                    [(-1.0, 0.0), (0.0, 1.0)].map(|(low, high)| self.series(|it| MilliVars(it.power(low, high).0)));
                Reactive::Range { min, max }
            }
            _ => Reactive::Zero,
        };
        let current_limit = self.dice.percent(8).then(|| self.amps(0.3, 1.5));
        let background = matches!(kind, OrderKind::Fixed(_)) && self.dice.percent(20);
        Order { location: self.location(), kind, reactive, current_limit, background, ..Order::default() }
    }

    fn bid(&mut self) -> Bid {
        let most = if self.wild(4) { 1000.0 } else { 3.0 };
        let max = self.series(|it| it.power(0.0, most));
        let firm = if self.dice.percent(20) { self.ratio(0.0, 0.5 / most) } else { Ratio::ZERO };
        let slope = if self.dice.percent(30) { self.price().abs().to_f64().min(1e3) / self.size_kw / 3.0 } else { 0.0 };
        let min = max.values().iter().map(|max| max.times(firm)).collect();
        Bid { min, max, price: self.series(Self::price), slope: PriceSlope::from_f64(slope).unwrap() }
    }

    fn car(&mut self) -> Ev {
        let depart = 1 + self.dice.below(self.shape.intervals as usize) as u32;
        Ev {
            max: Series::constant(self.power(0.5, 2.0)),
            arrive: self.dice.below(depart as usize + 1) as u32,
            depart,
            energy: MilliWattHours(self.power(0.0, 3.0).0 / self.dice.pick(&[1, 4, 30])),
            efficiency: self.ratio(0.85, 1.0),
            price: Series::constant(self.price()),
        }
    }

    fn battery(&mut self) -> Battery {
        let (soc_min, soc_max) = (self.ratio(0.0, 0.3), self.ratio(0.7, 1.0));
        let soc_start = if self.wild(15) { self.ratio(0.0, 1.0) } else { self.ratio(0.3, 0.7) };
        let efficiency = if self.dice.percent(25) { Ratio::ONE } else { self.ratio(0.8, 0.99) };
        Battery {
            capacity: MilliWattHours(self.power(0.2, 3.0).0),
            max_charge: self.power(0.0, 1.5),
            max_discharge: self.power(0.0, 1.5),
            soc_start,
            soc_min,
            soc_max,
            soc_end: if self.wild(20) { soc_max } else { soc_start.min(soc_max) },
            charge_efficiency: efficiency,
            discharge_efficiency: efficiency,
            self_discharge_per_hour: if self.dice.percent(40) { self.ratio(0.0, 0.002) } else { Ratio::ZERO },
            wear_price: if self.dice.percent(50) { Price(self.price().abs().0 / 10) } else { Price::ZERO },
            window: self
                .dice
                .percent(15)
                .then(|| (self.dice.below(self.shape.intervals as usize) as u32, self.shape.intervals)),
        }
    }
}
