//! The nodal auction and its checker, from outside.

mod build;
mod checker;
mod convex;
mod every_design;
mod fairness;
mod golden;
mod mackay;
mod never_stuck;
mod prices;
mod random;
mod scarcity;
