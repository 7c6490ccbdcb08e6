//! The network's equations and their derivatives, as the auctions' solver needs them.
//!
//! This module is shared with `gridtally-market` alone. It changes with the clearing version and is no part of the
//! crate's stable interface.
//!
//! Voltages are per unit, each in a frame where its nominal value is 1, and currents are scaled so that voltage times
//! current is kW. The equations are Kirchhoff's current law at each conductor of each bus. Their multipliers are the
//! prices of current of Mackay et al. (2018), and the residual of each voltage is the gradient of the Lagrangian.

mod build;
mod circuit;
mod equations;
mod expand;
mod flow;
mod lanes;
mod limits;
mod matrix;
mod numbering;
mod sparse;

pub use circuit::{Anchor, Circuit, Device, Wiring};
pub use equations::State;
pub use expand::Snapshot;
pub use flow::PowerFlow;
pub use lanes::{LANES, Lanes};
pub use limits::Row;
pub use matrix::{Matrix, Pair};
pub use sparse::{Fill, elimination_order};
