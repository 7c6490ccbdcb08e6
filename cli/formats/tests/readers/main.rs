//! The readers of price, meter and network files, tried through the crate's public functions.

mod fuzz;
mod meters;
mod networks;
mod prices;
mod public;

use std::path::{Path, PathBuf};

use gridtally_formats::Text;

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name)
}

fn sample(name: &str) -> Text {
    Text::read(path("samples").join(name)).unwrap()
}

fn text(content: &str) -> Text {
    Text::new("file", content)
}

/// Options with some fields set.
fn with<T: Default>(change: impl FnOnce(&mut T)) -> T {
    let mut options = T::default();
    change(&mut options);
    options
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, gridtally_formats::Error>, line: Option<usize>, words: &str) {
    let Err(error) = outcome else { panic!("accepted, but expected `{words}`") };
    assert!(error.message().contains(words) && error.line() == line, "{error}");
}
