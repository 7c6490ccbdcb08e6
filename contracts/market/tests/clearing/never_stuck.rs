//! Random cases never panic or hang, always pass the checker, and hardly ever give up.
//!
//! `GRIDTALLY_CASES=10000` runs more than the usual 1,000.

use gridtally_market::{check, clear, report};
use gridtally_model::Status;

#[test]
fn random_cases_clear_and_pass_the_checker() {
    let count = std::env::var("GRIDTALLY_CASES").map_or(1_000, |count| count.parse().unwrap());
    let (mut violated, mut gave_up) = (0, Vec::new());
    for seed in 0..count {
        let case = crate::random::case(seed);
        let outcome = clear(&case);
        check(&case, &outcome).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        match outcome.status {
            Status::GaveUp => gave_up.push(seed),
            status => {
                report(&case, &outcome).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
                violated += u64::from(status == Status::Violated);
            }
        }
    }
    println!("{count} cases: {violated} broke a limit, and these gave up: {gave_up:?}");
    assert!((gave_up.len() as u64) * 1_000 < count, "these gave up: {gave_up:?}");
}
