//! The harness of the whole-system tests: the real binary, in a temporary directory, on free loopback ports.
//!
//! Cargo builds a binary only for its own package's tests, so the tests that use this are listed in `cli/Cargo.toml`.
//!
//! ```no_run
//! let community = gridtally_tests::Community::init("--members 2");
//! let _node = community.start();
//! community.run("wallet buy 2kW --for 1h --price 0.30").ok();
//! community.run("wallet buy 99kW --for 1h --price 0.30").refused("connection_limit");
//! ```

mod community;
mod process;

use std::path::{Path, PathBuf};

pub use self::community::Community;
pub use self::process::{Process, Ran, binary, command};

/// A file of the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// A file of the shared material, which only tests marked `#[ignore]` may need.
pub fn shared(path: &str) -> PathBuf {
    repository("../shared").join(path)
}
