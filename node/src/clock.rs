//! The machine's clock.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Milliseconds since 1970 UTC.
pub(crate) fn now_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis) + skew_ms()
}

pub(crate) fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// Containers share their host's clock, so fault tests skew a debug build's through its environment.
fn skew_ms() -> i64 {
    static SKEW_MS: std::sync::LazyLock<i64> = std::sync::LazyLock::new(|| {
        std::env::var("GRIDTALLY_TEST_CLOCK_SKEW_MS").ok().and_then(|text| text.parse().ok()).unwrap_or(0)
    });
    if cfg!(debug_assertions) { *SKEW_MS } else { 0 }
}
