//! The dashboard, in a browser.

use std::process::Command;

use gridtally_tests::{Ran, binary, repository};

#[test]
#[ignore = "needs Chromium, and Python with playwright"]
fn every_page_works_in_chromium() {
    let script = repository("tests/dashboard/browser.py");
    Ran::of(Command::new("python3").arg(script).arg(binary())).ok();
}
