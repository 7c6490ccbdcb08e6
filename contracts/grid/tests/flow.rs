//! The power flow against a sweep written from the textbook, and its sensitivities against differences.

use gridtally_grid::{Grid, Power};
use gridtally_model::*;
use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const KINDS: [NetworkKind; 4] = [NetworkKind::Dc, NetworkKind::DcBipolar, NetworkKind::Ac, NetworkKind::AcThreePhase];

/// A 400 V feeder from bus 0, whose line `k` feeds bus `k + 1`.
#[derive(Clone, Debug)]
struct Feeder {
    network: Network,
    locations: Vec<Location>,
    power: Vec<Power>,
}

fn feeders() -> impl Strategy<Value = Feeder> {
    let lines = prop::collection::vec((0..3usize, 0..60i64, 1..60i64), 2..14);
    let loads = prop::collection::vec((0..14usize, 0..12usize, -3.0..4.0, -1.0..1.0), 1..6);
    (prop::sample::select(&KINDS), lines, loads).prop_map(|(kind, lines, loads)| {
        let line = |(k, &(back, r, x)): (usize, &(usize, i64, i64))| Line {
            from: k.saturating_sub(back).to_string(),
            to: (k + 1).to_string(),
            r: NanoOhms(1_000_000 * if kind.is_ac() { r } else { r + 1 }),
            x: NanoOhms(1_000_000 * x),
            r0: NanoOhms(3_000_000 * r),
            x0: NanoOhms(2_000_000 * x),
            current_limit: (k % 3 == 0).then_some(MilliAmps(20_000)),
            power_limit: (kind.is_ac() && k == 1).then_some(MilliWatts(9_000_000)),
            ..Line::default()
        };
        let spec = NetworkSpec {
            kind,
            nominal: MilliVolts(400_000),
            min_voltage: Ratio(950_000_000),
            max_voltage: Ratio(1_050_000_000),
            grounded_bus: (kind == NetworkKind::DcBipolar).then(|| "0".into()),
            lines: lines.iter().enumerate().map(line).collect(),
            ..NetworkSpec::default()
        };
        let network = Network::new(spec).unwrap();
        let location = |&(bus, choice, ..): &(usize, usize, f64, f64)| {
            let each = Terminal::EACH.map(|terminal| Location { bus: (bus % (lines.len() + 1)).to_string(), terminal });
            each.into_iter().filter(|it| network.check_location(it).is_ok()).cycle().nth(choice).unwrap()
        };
        let power = loads.iter().map(|&(_, _, kw, kvar)| Power { kw, kvar: if kind.is_ac() { kvar } else { 0.0 } });
        Feeder { locations: loads.iter().map(location).collect(), power: power.collect(), network }
    })
}

type Conductors = [Complex64; 3];

impl Feeder {
    fn grid(&self) -> Grid {
        let limit = Some(Series::constant(MilliWatts::ONE));
        let supply = Supply { bus: "0".into(), voltage: Some(Ratio::ONE), export_limit: limit, ..Supply::default() };
        Grid::new(Some(&self.network), Some(&supply), &self.locations).unwrap()
    }

    /// Backward and forward sweeps in volts and amperes, by bus number. Balanced AC is solved as its three phases.
    fn sweep(&self) -> (Vec<Conductors>, Vec<Conductors>) {
        let (kind, lines) = (self.network.kind, &self.network.lines);
        let phase =
            |turns: f64| Complex64::new((turns * std::f64::consts::TAU).cos(), (turns * std::f64::consts::TAU).sin());
        let source = if kind.is_ac() {
            [0.0, -1.0, 1.0].map(|k| phase(k / 3.0) * 400.0 / 3f64.sqrt())
        } else {
            [400.0, 0.0, -400.0].map(Complex64::from)
        };
        let (mut volts, mut amps) = (vec![source; lines.len() + 1], Vec::new());
        for _ in 0..60 {
            amps = vec![[Complex64::ZERO; 3]; volts.len()];
            for (location, power) in self.locations.iter().zip(&self.power) {
                let bus: usize = location.bus.parse().unwrap();
                let ports: &[(usize, Option<usize>)] = match location.terminal {
                    Terminal::All if kind.is_ac() => &[(0, None), (1, None), (2, None)],
                    Terminal::All | Terminal::A => &[(0, None)],
                    Terminal::B => &[(1, None)],
                    Terminal::C => &[(2, None)],
                    Terminal::PositiveNeutral => &[(0, Some(1))],
                    Terminal::NeutralNegative => &[(1, Some(2))],
                    Terminal::PoleToPole => &[(0, Some(2))],
                };
                for &(high, low) in ports {
                    let across = volts[bus][high] - low.map_or(Complex64::ZERO, |low| volts[bus][low]);
                    let current = (Complex64::new(power.kw, power.kvar) * 1000.0 / ports.len() as f64 / across).conj();
                    amps[bus][high] += current;
                    low.into_iter().for_each(|low| amps[bus][low] -= current);
                }
            }
            let parent = |k: usize| lines[k].from.parse::<usize>().unwrap();
            for k in (0..lines.len()).rev() {
                amps[parent(k)] = std::array::from_fn(|c| amps[parent(k)][c] + amps[k + 1][c]);
            }
            for (k, line) in lines.iter().enumerate() {
                let own = Complex64::new(line.r.to_f64(), if kind.is_ac() { line.x.to_f64() } else { 0.0 });
                let zero = if kind == NetworkKind::AcThreePhase {
                    Complex64::new(line.r0.to_f64(), line.x0.to_f64())
                } else {
                    own
                };
                let shared = (zero - own) / 3.0 * amps[k + 1].iter().sum::<Complex64>();
                volts[k + 1] = std::array::from_fn(|c| volts[parent(k)][c] - own * amps[k + 1][c] - shared);
            }
        }
        (volts, amps)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_bus_and_line_matches_a_sweep(feeder in feeders()) {
        let (grid, (volts, amps), alternating) = (feeder.grid(), feeder.sweep(), feeder.network.kind.is_ac());
        let flow = grid.flow(0, &feeder.power).unwrap();
        let (readings, base_v) = (flow.readings(), volts[0][0].re);
        let shown = |value: Complex64| if alternating { value.norm_sqr().sqrt() } else { value.re };
        for (k, line) in feeder.network.lines.iter().enumerate() {
            let bus = feeder.network.bus_index(&line.to).unwrap();
            prop_assert!(readings.voltage_pu[bus][0].is_some());
            for (c, pu) in readings.voltage_pu[bus].into_iter().enumerate().filter_map(|(c, pu)| Some((c, pu?))) {
                prop_assert!((pu * base_v - shown(volts[k + 1][c])).abs() < 1e-7);
                prop_assert!((readings.current_a[k][c].unwrap() - shown(amps[k + 1][c])).abs() < 1e-7);
            }
        }
        let supplied_w: f64 = (0..3).map(|c| (volts[0][c] * amps[0][c].conj()).re).sum();
        prop_assert!((flow.supply_kw() - supplied_w / 1000.0).abs() < 1e-8);
    }

    #[test]
    fn sensitivities_are_differences(feeder in feeders()) {
        const STEP: f64 = 1e-5;
        let grid = feeder.grid();
        let flow = grid.flow(0, &feeder.power).unwrap();
        for (kw, kvar) in [(STEP, 0.0), (0.0, STEP)] {
            let [less, more] = [-1.0, 1.0].map(|sign| {
                let mut power = feeder.power.clone();
                power[0] = Power { kw: power[0].kw + sign * kw, kvar: power[0].kvar + sign * kvar };
                grid.flow(0, &power).unwrap().margins()
            });
            for ((margin, less), more) in flow.margins().iter().zip(less).zip(more) {
                // The size of an alternating current has no slope at zero.
                let of_line = matches!(margin.limit.kind, LimitKind::LineCurrent | LimitKind::LinePowerFrom | LimitKind::LinePowerTo);
                if of_line && margin.excess < if margin.limit.kind == LimitKind::LineCurrent { -19.9 } else { -8.9 } {
                    continue;
                }
                let slope = flow.sensitivity(margin)[0];
                let error = (slope.kw * kw + slope.kvar * kvar - (more.excess - less.excess) / 2.0) / STEP;
                prop_assert!(error.abs() * margin.kw_per_unit < 1e-4, "{margin:?}: {error}");
            }
        }
    }
}

#[test]
fn a_mesh_shares_current_by_conductance_and_too_much_power_collapses() {
    let line = |from: &str, to: &str, ohms: &str| Line {
        from: from.into(),
        to: to.into(),
        r: ohms.parse().unwrap(),
        ..Line::default()
    };
    let lines = vec![line("a", "b", "3"), line("c", "a", "0.5"), line("c", "b", "1"), line("b", "d", "0")];
    let spec = NetworkSpec {
        nominal: MilliVolts(100_000),
        min_voltage: Ratio::ONE,
        max_voltage: Ratio::ONE,
        lines,
        ..NetworkSpec::default()
    };
    let grid =
        Grid::new(Some(&Network::new(spec).unwrap()), None, &[Location { bus: "d".into(), ..Location::default() }])
            .unwrap();
    // The two routes make 1 Ω, so 0.9 kW is 10 A at 90 V, and 2.5 kW is the most.
    let currents = grid.flow(0, &[Power { kw: 0.9, kvar: 0.0 }]).unwrap().readings().current_a;
    for (current, expected) in currents.iter().zip([10.0 / 3.0, -20.0 / 3.0, 20.0 / 3.0, 10.0]) {
        assert!((current[0].unwrap() - expected).abs() < 1e-4, "{currents:?}");
    }
    assert!(grid.flow(0, &[Power { kw: 2.49, kvar: 0.0 }]).is_ok());
    assert!(grid.flow(0, &[Power { kw: 2.51, kvar: 0.0 }]).is_err());
}
