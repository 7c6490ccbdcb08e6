//! Work that may be shared between threads, with the same result either way.

use rayon::prelude::*;

/// Whether a job is large enough to repay handing it to other threads.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Threads(bool);

impl Threads {
    /// For a job over this many unknowns.
    pub(crate) fn for_work(unknowns: usize) -> Self {
        Self(unknowns >= 10_000 && rayon::current_num_threads() > 1)
    }

    /// The results keep the order of the items.
    pub(crate) fn map<T: Send, R: Send>(self, items: &mut [T], job: impl Fn(&mut T) -> R + Sync + Send) -> Vec<R> {
        if self.0 { items.par_iter_mut().map(job).collect() } else { items.iter_mut().map(job).collect() }
    }

    /// Runs `job` on the pool, so that each [`Self::map`] within it starts without waking a thread.
    pub(crate) fn enter<R: Send>(self, job: impl FnOnce() -> R + Send) -> R {
        if self.0 { rayon::scope(|_| job()) } else { job() }
    }
}
