//! The ledger's side of an auction: it opens one as a case, and posts the outcome that the next block brings.

mod case;
mod close;
mod fills;
mod open;
mod rest;
mod summary;

use std::ops::Range;

use gridtally_model::Invalid;
pub(crate) use rest::remainder;

use crate::Fault;

/// The shortest run that covers both. An empty run adds nothing.
pub(crate) fn hull(known: Option<Range<i64>>, run: Range<i64>) -> Option<Range<i64>> {
    match known {
        Some(known) if !run.is_empty() => Some(known.start.min(run.start)..known.end.max(run.end)),
        _ => known.or((!run.is_empty()).then_some(run)),
    }
}

fn overlap(a: &Range<i64>, b: &Range<i64>) -> Range<i64> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// Every entry was checked on its way in, so one that cannot be read back has been damaged.
fn damaged(invalid: Invalid) -> Fault {
    Fault::Store(format!("an entry of the book: {invalid}"))
}
