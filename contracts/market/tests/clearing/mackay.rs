//! Tables I to VIII of Mackay et al. (2018), "Optimal Power Flow for Unbalanced Bipolar DC Distribution Grids".
//!
//! Four misprints give way to what the paper's own Tables I and II imply: −97.69 A for −97.60 in Table III, 701.13 V
//! for 710.13 and 333.18 V for the second 332.50 in Table VI, and 360.50 V for 360.60 in Table VIII.

use gridtally_market::report;
use gridtally_model::{Line, NetworkKind, Order, Terminal};

use crate::build::*;

/// Half of the last digit that the paper prints, and as much again where it has rounded twice.
const PRINTED: f64 = 0.011;

/// A source with its power in kW, current in A, voltage in V and price.
type Source = (Order, [f64; 4]);

/// `volts` and `amps` are by conductor, then by bus or line.
fn reproduce(lines: Vec<Line>, sources: Vec<Source>, volts: [&[f64]; 3], amps: [&[f64]; 3]) {
    let network = network(NetworkKind::DcBipolar, 350.0, lines);
    let case = hours(1, network.clone(), None, sources.iter().map(|(order, _)| order.clone()).collect());
    let outcome = cleared(&case);
    let report = report(&case, &outcome).unwrap();
    for (elements, expected, scale) in [(&report.voltage_pu, volts, 350.0), (&report.current_a, amps, 1.0)] {
        for (conductor, expected) in expected.into_iter().enumerate() {
            let found: Vec<_> = elements.iter().flat_map(|element| &element[conductor]).collect();
            assert_eq!(found.len(), expected.len());
            found
                .into_iter()
                .zip(expected)
                .for_each(|(found, &expected)| assert_near(found * scale, expected, PRINTED));
        }
    }
    for (order, [power_kw, current_a, across_v, price]) in sources {
        let bus = &report.voltage_pu[network.as_ref().unwrap().bus_index(&order.location.bus).unwrap()];
        let (high, low) = match order.location.terminal {
            Terminal::PositiveNeutral => (0, 1),
            Terminal::NeutralNegative => (1, 2),
            _ => (0, 2),
        };
        let (found_v, found) = (350.0 * (bus[high][0] - bus[low][0]), dispatch(&case, &outcome, &order.id));
        assert_near(found.power[0].to_f64(), power_kw, PRINTED);
        assert_near(1000.0 * found.power[0].to_f64() / found_v, current_a, PRINTED);
        assert_near(found_v, across_v, PRINTED);
        assert_near(found.price[0].to_f64(), price, PRINTED);
    }
}

#[test]
fn case_1_congests_one_conductor_of_a_line() {
    reproduce(
        vec![line("A", "B", 0.05, Some(100.0)), line("B", "C", 0.1, Some(70.0)), line("C", "D", 0.05, Some(100.0))],
        vec![
            (sell("0", "A +n", 25.0, 5.0), [-25.00, -68.03, 367.50, 9.82]),
            (fixed("1", "B +n", &[10.0]), [10.00, 27.35, 365.58, 9.94]),
            (fixed("2", "C +n", &[15.0]), [15.00, 41.16, 364.45, 10.00]),
            (sell("3", "D +n", 20.0, 10.0), [-0.18, -0.48, 364.44, 10.00]),
            (sell("4", "A n-", 50.0, 5.0), [-35.90, -97.69, 367.50, 5.00]),
            (fixed("5", "B n-", &[10.0]), [10.00, 27.69, 361.13, 5.23]),
            (fixed("6", "C n-", &[25.0]), [25.00, 71.18, 351.20, 10.01]),
            (sell("7", "D n-", 20.0, 10.0), [-0.42, -1.18, 351.29, 10.00]),
        ],
        [&[367.50, 364.10, 360.03, 360.06], &[0.00, -1.48, -4.42, -4.38], &[-367.50, -362.62, -355.62, -355.67]],
        [&[68.03, 40.67, -0.48], &[29.66, 29.33, -0.70], &[-97.69, -70.00, 1.18]],
    );
}

/// The paper's −10.84 for source 3 is its current price, 3602.88, over 332.5 V. An independent solution with Ipopt
/// gives −10.854, as we do.
#[test]
fn case_2_has_a_pole_to_pole_source_and_negative_prices() {
    let no_neutral = Line { conductors: "+-".parse().unwrap(), ..line("B", "C", 0.05, Some(100.0)) };
    reproduce(
        vec![line("A", "B", 0.05, Some(100.0)), no_neutral],
        vec![
            (sell("0", "A +n", 5.0, 5.0), [-5.00, -13.62, 367.06, 9.86]),
            (buy("1", "B +n", 10.0, 3.0), [0.00, 0.00, 365.69, 10.00]),
            (buy("2", "B +n", 15.0, 10.0), [13.21, 36.13, 365.69, 10.00]),
            (sell("3", "A n-", 5.0, 5.0), [0.00, 0.00, 332.50, -10.85]),
            (buy("4", "B n-", 7.5, 3.0), [7.50, 22.51, 333.18, -10.94]),
            (sell("5", "C +-", 20.0, 0.0), [-15.78, -22.51, 701.13, 0.00]),
        ],
        [&[367.06, 366.37, 367.50], &[0.00, 0.68], &[-332.50, -332.50, -333.63]],
        [&[13.62, -22.51], &[-13.62], &[0.00, 22.51]],
    );
}

#[test]
fn case_3_congests_a_mesh() {
    reproduce(
        [("A", "B"), ("B", "C"), ("A", "C")].map(|(from, to)| line(from, to, 0.1, Some(70.0))).into(),
        vec![
            (sell("0", "A +n", 50.0, 0.0), [-36.40, -99.04, 367.50, 0.00]),
            (buy("1", "B +n", 40.0, 15.0), [40.00, 110.96, 360.50, 10.16]),
            (sell("2", "C +n", 50.0, 5.0), [-4.35, -11.91, 365.19, 5.00]),
            (sell("3", "A n-", 50.0, 0.0), [-38.59, -105.00, 367.50, 0.00]),
            (buy("4", "B n-", 40.0, 6.0), [37.85, 105.00, 360.50, 6.00]),
            (sell("5", "C n-", 50.0, 10.0), [0.00, 0.00, 363.40, 2.98]),
        ],
        [&[367.50, 360.50, 364.60], &[0.00, 0.00, -0.60], &[-367.50, -360.50, -364.00]],
        [&[70.00, -40.96, 29.04], &[0.00, 5.96, 5.96], &[-70.00, 35.00, -35.00]],
    );
}
