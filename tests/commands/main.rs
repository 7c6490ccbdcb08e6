//! The real binary, used as people use it.

mod ceremony;
#[path = "../compatibility/mod.rs"]
mod compatibility;
mod dashboard;
mod demo;
mod files;
mod kills;
mod month;
mod node;
mod package;
mod python;
mod released;
mod roles;
mod usage;
mod wallet;

use serde_json::Value;

/// A Tuesday morning, before the day-ahead auction at noon.
const MORNING: &str = "--simulated-clock '2025-06-17 09:00'";

/// The sum of a field over a list of objects.
fn sum(rows: &Value, field: &str) -> f64 {
    rows.as_array().unwrap().iter().map(|row| row[field].as_f64().unwrap()).sum()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}
