//! Experiments that compare market designs on a community's own case. They clear with the code that the nodes run.
//!
//! Each study takes a case, its options and a function that hears of its progress, and returns a [`Report`].

pub mod batteries;
pub mod designs;
pub mod ev;
mod measure;
mod money;
pub mod p2p;
mod report;

use std::path::PathBuf;

use gridtally_model::{Case, CaseSpec, Invalid, Outcome, Status};

pub use report::{Report, Table};

/// Hears of each step as it begins: its number from 0, how many there are, and what it does.
pub type Progress<'a> = &'a mut dyn FnMut(usize, usize, &str);

/// Why a study has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The case or an option does not suit the study.
    #[error("{0}")]
    Unsuitable(String),
    /// A case that the study made from the given one is past a limit.
    #[error("the study's own variant of the case is not valid")]
    Invalid(#[from] Invalid),
    /// An auction that the study cannot do without gave up.
    #[error("the {0} auction found no answer")]
    GaveUp(gridtally_model::Design),
    /// A file of the report cannot be written.
    #[error("cannot write {}", path.display())]
    Write {
        /// Which.
        path: PathBuf,
        /// Why.
        source: std::io::Error,
    },
}

fn require(holds: bool, otherwise: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Unsuitable(otherwise.to_owned())) }
}

/// A case with its outcome.
struct Run {
    case: Case,
    outcome: Outcome,
}

impl Run {
    fn new(spec: CaseSpec) -> Result<Self, Error> {
        let case = Case::new(spec)?;
        let outcome = gridtally_market::clear(&case);
        if outcome.status == Status::GaveUp { Err(Error::GaveUp(case.design)) } else { Ok(Self { case, outcome }) }
    }

    /// The run, or None if the auction gave up: a search counts that as a miss and goes on.
    fn attempt(spec: CaseSpec) -> Result<Option<Self>, Error> {
        match Self::new(spec) {
            Err(Error::GaveUp(_)) => Ok(None),
            other => other.map(Some),
        }
    }

    fn hours(&self) -> f64 {
        f64::from(self.case.interval_minutes) / 60.0
    }
}

/// Counts a study's steps.
struct Steps<'a> {
    done: usize,
    total: usize,
    progress: Progress<'a>,
}

impl<'a> Steps<'a> {
    fn new(total: usize, progress: Progress<'a>) -> Self {
        Self { done: 0, total, progress }
    }

    fn begin(&mut self, what: &str) {
        (self.progress)(self.done, self.total, what);
        self.done += 1;
    }
}

/// The last value from `good` towards `bad` that passes, if those that pass all lie on one side.
fn bisect(
    mut good: usize,
    mut bad: usize,
    mut passes: impl FnMut(usize) -> Result<bool, Error>,
) -> Result<usize, Error> {
    while good.abs_diff(bad) > 1 {
        let middle = good.midpoint(bad);
        if passes(middle)? { good = middle } else { bad = middle }
    }
    Ok(good)
}

/// The case without Flex, which each study adds by its own rule.
fn without_flex(case: &Case) -> CaseSpec {
    CaseSpec { flex_offers: Vec::new(), flex_requests: Vec::new(), ..case.clone().into_spec() }
}
