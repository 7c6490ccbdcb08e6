//! The studies on a street small enough to work out by hand, and the designs on the papers' networks.

mod papers;
mod street;

use gridtally_formats::{Text, case};
use gridtally_model::Case;
use serde_json::Value;

fn case_of(json: &Value) -> Case {
    case::read(&Text::new("test", &json.to_string())).unwrap()
}

fn quiet(_: usize, _: usize, _: &str) {}

/// One column of a report's table.
fn column(report: &gridtally_studies::Report, table: &str, key: &str) -> Vec<f64> {
    let rows = report.to_json()["tables"][table].as_array().unwrap().clone();
    rows.iter().map(|row| row[key].as_f64().unwrap_or(f64::NAN)).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "found {found:?}, expected {expected:?}");
}
