//! The state and the indexes: checksummed rows in sled, beneath the rows that changed since the last checkpoint.
//!
//! Rows reach sled in one atomic, flushed batch for each checkpoint. Blocks since then are replayed after a crash.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;

use gridtally_ledger::Fault;

use crate::halt::{Brake, Halt};

const CACHE_BYTES: u64 = 16 << 20;
/// The sum of all other rows' checksums, which shows a row that went missing or came back.
const TOTAL_KEY: &[u8] = b"#total";

/// Changed rows; `None` is a deletion.
pub(super) type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;
pub(super) type Row = (Vec<u8>, Vec<u8>);

#[derive(Clone)]
pub(super) struct Rows {
    db: sled::Db,
    brake: Brake,
}

fn checksum(key: &[u8], value: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    hasher.finalize()
}

fn stored_checksum(stored: &[u8]) -> u64 {
    stored.last_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes).into())
}

impl Rows {
    pub(super) fn open(path: &Path, brake: Brake) -> sled::Result<Self> {
        let db = sled::Config::new().path(path).cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?;
        Ok(Self { db, brake })
    }

    /// A failure halts the node, and [`super::Store::read`] then discards whatever was worked out from the gap.
    fn sound<T>(&self, result: sled::Result<T>) -> Option<T> {
        result.map_err(|error| self.fail(error)).ok()
    }

    pub(super) fn check(&self) -> Result<(), Fault> {
        self.brake.check().map_err(|halt| Fault::Store(halt.reason().into()))
    }

    fn fail(&self, error: sled::Error) -> Halt {
        match error {
            sled::Error::Io(error) if error.raw_os_error().is_some() => super::write_failed(&self.brake, &error),
            error => self.brake.damaged(format!("the state database failed: {error}")),
        }
    }

    fn unseal(&self, key: &[u8], stored: &[u8]) -> Option<Vec<u8>> {
        let value = &stored[..stored.len().saturating_sub(4)];
        if stored.len() < 4 || u64::from(checksum(key, value)) != stored_checksum(stored) {
            self.brake.damaged("a row of the state database fails its checksum");
            return None;
        }
        Some(value.to_vec())
    }

    pub(super) fn get(&self, changes: &Changes, key: &[u8]) -> Option<Vec<u8>> {
        match changes.get(key) {
            Some(changed) => changed.clone(),
            None => self.unseal(key, &self.sound(self.db.get(key))??),
        }
    }

    /// The rows from `start` up to but not including `end`, in either direction.
    pub(super) fn scan<'a>(
        &'a self,
        changes: &'a Changes,
        start: &[u8],
        end: &[u8],
        backwards: bool,
    ) -> impl Iterator<Item = Row> + use<'a> {
        let range = (Bound::Included(start), Bound::Excluded(end.max(start)));
        let (mut changed, mut stored) = (changes.range::<[u8], _>(range), self.db.range::<&[u8], _>(range));
        let mut changed =
            std::iter::from_fn(move || if backwards { changed.next_back() } else { changed.next() }).peekable();
        let mut stored = std::iter::from_fn(move || {
            let (key, value) = self.sound(if backwards { stored.next_back() } else { stored.next() }?)?;
            Some((key.to_vec(), self.unseal(&key, &value)?))
        })
        .peekable();
        std::iter::from_fn(move || {
            loop {
                let Some((changed_key, _)) = changed.peek() else { return stored.next() };
                let comes_first = |(key, _): &Row| if backwards { key > *changed_key } else { key < *changed_key };
                if let Some(row) = stored.next_if(comes_first) {
                    return Some(row);
                }
                let (key, value) = changed.next()?;
                stored.next_if(|(stored_key, _)| stored_key == key);
                if let Some(value) = value {
                    return Some((key.clone(), value.clone()));
                }
            }
        })
    }

    fn total(&self) -> u64 {
        self.get(&Changes::new(), TOTAL_KEY).and_then(|bytes| bytes.try_into().ok()).map_or(0, u64::from_le_bytes)
    }

    /// Writes all of the changes or none, durably.
    pub(super) fn save(&self, changes: &Changes) -> Result<(), Halt> {
        let seal = |key: &[u8], value: &[u8]| [value, &checksum(key, value).to_le_bytes()].concat();
        let mut batch = sled::Batch::default();
        let mut total = self.total();
        for (key, value) in changes {
            let old = self.db.get(key).map_err(|error| self.fail(error))?;
            total = total.wrapping_sub(old.as_deref().map_or(0, stored_checksum));
            match value {
                Some(value) => {
                    let sealed = seal(key, value);
                    total = total.wrapping_add(stored_checksum(&sealed));
                    batch.insert(key.as_slice(), sealed);
                }
                None if old.is_some() => batch.remove(key.as_slice()),
                None => {}
            }
        }
        batch.insert(TOTAL_KEY, seal(TOTAL_KEY, &total.to_le_bytes()));
        self.brake.check()?;
        self.db.apply_batch(batch).and_then(|()| self.db.flush()).map(drop).map_err(|error| self.fail(error))
    }

    /// Reads every row. No checkpoint may be saved meanwhile.
    pub(super) fn scrub(&self) {
        let mut total = 0u64;
        for row in &*self.db {
            let Some((key, stored)) = self.sound(row) else { return };
            if self.unseal(&key, &stored).is_none() || self.brake.stopping.is_cancelled() {
                return;
            }
            if key != TOTAL_KEY {
                total = total.wrapping_add(stored_checksum(&stored));
            }
        }
        if total != self.total() {
            self.brake.damaged("the state database has lost rows");
        }
    }
}
