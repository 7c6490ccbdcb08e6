//! What programs written against the last release rely on. Adding to it passes; changing or removing fails.
//!
//! At a release, record what it promises, and read the diff:
//!
//! ```sh
//! UPDATE_BASELINES=1 cargo test --workspace --test commands compatibility
//! ```

mod json;
mod proto;

use gridtally_tests::repository;

fn baseline(name: &str) -> String {
    std::fs::read_to_string(repository("tests/compatibility").join(name)).unwrap()
}

/// Writes a baseline if that is asked for, and says whether it was.
fn update(name: &str, text: &str) -> bool {
    let asked = std::env::var_os("UPDATE_BASELINES").is_some_and(|value| value == "1");
    if asked {
        std::fs::write(repository("tests/compatibility").join(name), text).unwrap();
    }
    asked
}
