//! Transactions that wait for a block: one queue for each account, bounded, and served in turn.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gridtally_ledger::Checked;
use gridtally_proto::v1 as pb;
use tokio::sync::{Notify, oneshot};

use crate::limits::{MAX_BLOCK_TRANSACTION_BYTES, MAX_WAITING_PER_ACCOUNT};
use crate::{answer, lock};

/// Roughly what a waiting transaction costs in memory beside its own bytes, decoded and indexed.
const OVERHEAD_BYTES: usize = 1024;
/// Only a network, which none but the DSO may send, can swell by more.
const MAX_SWELLING_BYTES: usize = 4 << 20;

pub(crate) struct Mempool {
    pool: Mutex<Pool>,
    capacity_bytes: usize,
    /// Wakes consensus.
    pub(crate) filled: Notify,
}

#[derive(Default)]
struct Pool {
    queues: BTreeMap<String, Queue>,
    /// Spares a second check of each transaction when a block arrives.
    by_signature: HashMap<Vec<u8>, Arc<Checked>>,
    bytes: usize,
    arrivals: u64,
}

#[derive(Default)]
struct Queue {
    /// The nonce that the ledger wants next.
    nonce: u64,
    waiting: BTreeMap<u64, Entry>,
    bytes: usize,
}

struct Entry {
    transaction: Arc<Checked>,
    arrival: u64,
    since: Instant,
    origin: Origin,
    listeners: Vec<oneshot::Sender<pb::Answer>>,
}

/// Where a transaction came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A wallet, which hears at once if its nonce skips one. This node must get it to the validators.
    Wallet,
    /// A follower, which may have no link to the other validators.
    Follower,
    /// A validator, which may be a block ahead.
    Validator,
}

/// Why a transaction was not taken.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Declined {
    NonceSkipped { expected: u64 },
    NonceTaken,
    AccountFull,
    PoolFull,
}

/// What a transaction is taken to cost in memory. Decoding swells a list of numbers up to eightfold, and a list of
/// empty messages far more.
fn weight(transaction: &Checked) -> usize {
    use pb::action::Kind::{PublishPrices, SetForecast, SubmitReadings};
    let swelling =
        if matches!(transaction.action(), SubmitReadings(_) | PublishPrices(_) | SetForecast(_)) { 8 } else { 64 };
    let bytes = transaction.signed().body.len();
    OVERHEAD_BYTES + bytes + (swelling * bytes.saturating_sub(OVERHEAD_BYTES)).min(MAX_SWELLING_BYTES)
}

impl Queue {
    /// The transactions that a block can take now.
    fn ready(&self) -> impl Iterator<Item = &Entry> {
        self.waiting.range(self.nonce..).zip(self.nonce..).map_while(|((held, entry), n)| (*held == n).then_some(entry))
    }
}

impl Pool {
    fn remove(&mut self, account: &str, nonce: u64) -> Option<Entry> {
        let queue = self.queues.get_mut(account)?;
        let entry = queue.waiting.remove(&nonce)?;
        let bytes = weight(&entry.transaction);
        queue.bytes -= bytes;
        self.bytes -= bytes;
        if queue.waiting.is_empty() {
            self.queues.remove(account);
        }
        self.by_signature.remove(&entry.transaction.signed().signature);
        Some(entry)
    }
}

impl Entry {
    fn answer(self, answer: impl Fn() -> pb::Answer) {
        self.listeners.into_iter().for_each(|listener| drop(listener.send(answer())));
    }
}

impl Mempool {
    pub(crate) fn new(capacity_bytes: usize) -> Self {
        Self { pool: Mutex::default(), capacity_bytes, filled: Notify::new() }
    }

    /// Adds a transaction whose nonce is not below `ledger_nonce`, or listens to it if it is here already.
    /// The caller holds the store's state still, so that no commit slips between its look and this.
    pub(crate) fn insert(
        &self,
        transaction: &Arc<Checked>,
        ledger_nonce: u64,
        origin: Origin,
        listener: Option<oneshot::Sender<pb::Answer>>,
    ) -> Result<(), Declined> {
        let pool = &mut *lock(&self.pool);
        let (nonce, bytes) = (transaction.nonce(), weight(transaction));
        let mut fresh = Queue::default();
        let queue = pool.queues.get_mut(transaction.account()).unwrap_or(&mut fresh);
        queue.nonce = queue.nonce.max(ledger_nonce);
        if let Some(entry) = queue.waiting.get_mut(&nonce) {
            if entry.transaction.id() != transaction.id() {
                return Err(Declined::NonceTaken);
            }
            entry.listeners.retain(|listener| !listener.is_closed());
            entry.listeners.extend(listener);
            entry.origin = if origin == Origin::Validator { entry.origin } else { origin };
            return Ok(());
        }
        if origin == Origin::Wallet && nonce > queue.nonce && !queue.waiting.contains_key(&(nonce - 1)) {
            return Err(Declined::NonceSkipped { expected: queue.nonce + queue.ready().count() as u64 });
        }
        // The last quarter is kept for each account's next transaction, so that the busy cannot shut out the rest.
        let is_next = nonce == queue.nonce;
        if !is_next && (queue.waiting.len() >= MAX_WAITING_PER_ACCOUNT || queue.bytes + bytes > self.capacity_bytes / 4)
        {
            return Err(Declined::AccountFull);
        }
        if pool.bytes + bytes > if is_next { self.capacity_bytes } else { self.capacity_bytes / 4 * 3 } {
            return Err(Declined::PoolFull);
        }
        pool.arrivals += 1;
        pool.bytes += bytes;
        queue.bytes += bytes;
        let (arrival, listeners) = (pool.arrivals, listener.into_iter().collect());
        queue.waiting.insert(
            nonce,
            Entry { transaction: transaction.clone(), arrival, since: Instant::now(), origin, listeners },
        );
        if !fresh.waiting.is_empty() {
            pool.queues.insert(transaction.account().into(), fresh);
        }
        pool.by_signature.insert(transaction.signed().signature.clone(), transaction.clone());
        Ok(())
    }

    /// The very same bytes, if they have passed their check here before.
    pub(crate) fn checked(&self, signed: &pb::SignedTransaction) -> Option<Arc<Checked>> {
        lock(&self.pool).by_signature.get(&signed.signature).filter(|known| known.signed() == signed).cloned()
    }

    pub(crate) fn waiting(&self, account: &str, nonce: u64) -> Option<Arc<Checked>> {
        Some(lock(&self.pool).queues.get(account)?.waiting.get(&nonce)?.transaction.clone())
    }

    pub(crate) fn next_nonce(&self, account: &str, ledger_nonce: u64) -> u64 {
        let pool = lock(&self.pool);
        let held = |nonce: &u64| pool.queues.get(account).is_some_and(|queue| queue.waiting.contains_key(nonce));
        ledger_nonce + (ledger_nonce..).take_while(held).count() as u64
    }

    pub(crate) fn len(&self) -> usize {
        lock(&self.pool).by_signature.len()
    }

    pub(crate) fn has_ready(&self) -> bool {
        lock(&self.pool).queues.values().any(|queue| queue.waiting.contains_key(&queue.nonce))
    }

    /// A block's worth. Accounts take turns for the room; those chosen keep their order of arrival.
    pub(crate) fn select(&self, most: usize) -> Vec<Arc<Checked>> {
        let pool = lock(&self.pool);
        let mut ready = Vec::new();
        for queue in pool.queues.values() {
            // A forwarded transaction can arrive before its predecessor, but must not run before it.
            let mut arrival = 0;
            for (turn, entry) in queue.ready().enumerate() {
                arrival = entry.arrival.max(arrival);
                ready.push((turn, arrival, &entry.transaction));
            }
        }
        ready.sort_unstable_by_key(|(turn, arrival, _)| (*turn, *arrival));
        let mut bytes = 0;
        let fitting = ready.iter().take(most).take_while(|(_, _, transaction)| {
            bytes += transaction.signed().body.len();
            bytes <= MAX_BLOCK_TRANSACTION_BYTES
        });
        let count = fitting.count();
        ready.truncate(count);
        ready.sort_unstable_by_key(|(turn, arrival, _)| (*arrival, *turn));
        ready.into_iter().map(|(_, _, transaction)| transaction.clone()).collect()
    }

    /// Tells those who wait what a block, now on disk, has done.
    pub(crate) fn committed(&self, transactions: &[(Arc<Checked>, pb::Answer)]) {
        let mut pool = lock(&self.pool);
        for (transaction, verdict) in transactions {
            let Some(queue) = pool.queues.get_mut(transaction.account()) else { continue };
            queue.nonce = queue.nonce.max(transaction.nonce() + 1);
            let Some(entry) = pool.remove(transaction.account(), transaction.nonce()) else { continue };
            let held = entry.transaction.clone();
            entry.answer(|| if held.id() == transaction.id() { verdict.clone() } else { answer::nonce_spent(&held) });
        }
    }

    /// Drops a transaction that no block can hold, and those behind it.
    pub(crate) fn evict(&self, transaction: &Checked, why: &pb::Answer) {
        let mut pool = lock(&self.pool);
        let (account, first) = (transaction.account(), transaction.nonce());
        let Some(queue) = pool.queues.get(account) else { return };
        let nonces: Vec<u64> = queue.waiting.range(first..).map(|(nonce, _)| *nonce).collect();
        for entry in nonces.into_iter().filter_map(|nonce| pool.remove(account, nonce)) {
            let held = entry.transaction.clone();
            entry.answer(
                || if held.id() == transaction.id() { why.clone() } else { answer::nonce_skipped(&held, first) },
            );
        }
    }

    /// Each account's first transaction, with its age, if that is over `age`.
    pub(crate) fn stuck(&self, age: Duration) -> Vec<(Arc<Checked>, Duration)> {
        let pool = lock(&self.pool);
        let firsts = pool.queues.values().filter_map(|queue| queue.waiting.values().next());
        firsts.map(|entry| (entry.transaction.clone(), entry.since.elapsed())).filter(|(_, held)| *held > age).collect()
    }

    /// What this node must get to the validators.
    pub(crate) fn entrusted(&self) -> Vec<Arc<Checked>> {
        let pool = lock(&self.pool);
        let entries = pool.queues.values().flat_map(|queue| queue.waiting.values());
        entries.filter(|entry| entry.origin != Origin::Validator).map(|entry| entry.transaction.clone()).collect()
    }
}
