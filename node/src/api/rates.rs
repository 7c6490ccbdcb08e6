//! Token buckets and stream counts, so that one caller cannot take the node from the others.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::lock;

/// How many seconds' worth a caller may use at once.
const BURST_SECONDS: f64 = 10.0;
/// Callers remembered. Beyond it newcomers wait, which only a flood of addresses can bring about.
const MAX_CALLERS: usize = 100_000;

/// For each caller, the moment at which its bucket is full again.
pub(crate) struct Rate<K> {
    per_second: f64,
    epoch: Instant,
    full_at: Mutex<HashMap<K, f64>>,
}

impl<K: Eq + Hash + Clone> Rate<K> {
    pub(crate) fn new(per_second: u32) -> Self {
        Self { per_second: per_second.into(), epoch: Instant::now(), full_at: Mutex::default() }
    }

    /// Spends `cost`, unless the bucket is empty. The last charge may overdraw it.
    pub(crate) fn take(&self, caller: &K, cost: f64) -> bool {
        self.spend(caller, cost, false)
    }

    /// Spends `cost` for work that is done already.
    pub(crate) fn charge(&self, caller: &K, cost: f64) {
        self.spend(caller, cost, true);
    }

    fn spend(&self, caller: &K, cost: f64, regardless: bool) -> bool {
        let now = self.epoch.elapsed().as_secs_f64();
        let mut all = lock(&self.full_at);
        if !all.contains_key(caller) && all.len() < MAX_CALLERS {
            all.insert(caller.clone(), now);
        }
        let Some(full_at) = all.get_mut(caller) else { return false };
        let allowed = *full_at - now < BURST_SECONDS;
        if allowed || regardless {
            *full_at = full_at.max(now) + cost / self.per_second;
        }
        allowed
    }

    pub(crate) fn forget_idle(&self) {
        let now = self.epoch.elapsed().as_secs_f64();
        lock(&self.full_at).retain(|_, full_at| *full_at > now);
    }
}

/// Counts what each caller holds: streams, connections or bytes.
#[derive(Clone)]
pub(crate) struct Slots<K>(Arc<Mutex<HashMap<K, usize>>>);

/// Gives its share back when dropped.
pub(crate) struct Slot<K: Eq + Hash> {
    slots: Slots<K>,
    caller: K,
    size: usize,
}

impl<K> Default for Slots<K> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Eq + Hash + Clone> Slots<K> {
    /// Takes `size` more, unless the caller holds `most` already. The last share may overdraw it.
    pub(crate) fn take(&self, caller: &K, size: usize, most: usize) -> Option<Slot<K>> {
        let mut all = lock(&self.0);
        let held = all.get(caller).copied().unwrap_or(0);
        (held < most).then(|| {
            all.insert(caller.clone(), held + size);
            Slot { slots: self.clone(), caller: caller.clone(), size }
        })
    }
}

impl<K: Eq + Hash> Drop for Slot<K> {
    fn drop(&mut self) {
        let mut all = lock(&self.slots.0);
        match all.get_mut(&self.caller) {
            Some(held) if *held > self.size => *held -= self.size,
            _ => drop(all.remove(&self.caller)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_come_back_and_leave_no_trace() {
        let slots = Slots::default();
        let held = [slots.take(&'a', 6, 10), slots.take(&'a', 6, 10), slots.take(&'b', 1, 10)];
        assert!(held.iter().all(Option::is_some) && slots.take(&'a', 1, 10).is_none());
        drop(held);
        assert!(lock(&slots.0).is_empty());
    }
}
