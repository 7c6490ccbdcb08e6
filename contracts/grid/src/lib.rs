//! Network reduction, the exact power flow, limits and sensitivities, for DC, bipolar DC, balanced AC and three-phase
//! AC networks, radial or meshed.
//!
//! Results are the same on every machine: floats meet only `+ − × ÷ √`, in a fixed order.
//!
//! ```
//! use gridtally_grid::{Grid, Power};
//! use gridtally_model::{Line, Location, Network, NetworkSpec};
//!
//! let line = Line { from: "a".into(), to: "b".into(), r: "1".parse()?, ..Line::default() };
//! let (nominal, min_voltage, max_voltage) = ("100".parse()?, "0.95".parse()?, "1.05".parse()?);
//! let spec = NetworkSpec { nominal, min_voltage, max_voltage, lines: vec![line], ..NetworkSpec::default() };
//! let home = Location { bus: "b".into(), ..Location::default() };
//! let grid = Grid::new(Some(&Network::new(spec)?), None, &[home])?;
//!
//! // 10 A through 1 Ω leaves 90 V of 100.
//! let flow = grid.flow(0, &[Power { kw: 0.9, kvar: 0.0 }])?;
//! assert!((flow.losses_kw() - 0.1).abs() < 1e-9);
//! assert_eq!(flow.violations()[0].excess_micro, 50_000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod flow;
#[doc(hidden)]
pub mod newton;
mod topology;

pub use flow::{Collapse, Flow, Grid, Margin, Power, Readings};
pub use topology::{Branch, Topology};
