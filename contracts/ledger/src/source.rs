//! Where the state comes from, and the changes that a block lays over it.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::Fault;

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// What a block changes, by key. `None` deletes.
pub type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// The state after some block, as ordered bytes.
pub trait Source: Sync {
    /// The value under `key`.
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault>;

    /// The rows with `from ≤ key < to`, by ascending key. `from` is never above `to`.
    fn scan(&self, from: &[u8], to: &[u8]) -> Result<Vec<Row>, Fault>;
}

/// A state held in memory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemorySource(BTreeMap<Vec<u8>, Vec<u8>>);

impl MemorySource {
    /// Applies a block's writes.
    pub fn apply(&mut self, writes: Writes) {
        for (key, value) in writes {
            match value {
                Some(value) => self.0.insert(key, value),
                None => self.0.remove(&key),
            };
        }
    }
}

fn between<'a>(from: &'a [u8], to: &'a [u8]) -> (Bound<&'a [u8]>, Bound<&'a [u8]>) {
    (Bound::Included(from), Bound::Excluded(to))
}

impl Source for MemorySource {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        Ok(self.0.get(key).cloned())
    }

    fn scan(&self, from: &[u8], to: &[u8]) -> Result<Vec<Row>, Fault> {
        Ok(self.0.range::<[u8], _>(between(from, to)).map(|(key, value)| (key.clone(), value.clone())).collect())
    }
}

/// Writes over a source, which can be taken back to any earlier mark.
pub(crate) struct Overlay<'a> {
    base: &'a dyn Source,
    writes: Writes,
    undo: Vec<Undo>,
}

/// A written key, and what `writes` held for it before.
type Undo = (Vec<u8>, Option<Option<Vec<u8>>>);

impl<'a> Overlay<'a> {
    pub(crate) fn new(base: &'a dyn Source) -> Self {
        Self { base, writes: Writes::new(), undo: Vec::new() }
    }

    /// Reads a value without copying it, if this block wrote it.
    pub(crate) fn read<T>(&self, key: &[u8], parse: impl FnOnce(&[u8]) -> T) -> Result<Option<T>, Fault> {
        Ok(match self.writes.get(key) {
            Some(written) => written.as_deref().map(parse),
            None => self.base.get(key)?.as_deref().map(parse),
        })
    }

    pub(crate) fn scan(&self, from: &[u8], to: &[u8]) -> Result<Vec<Row>, Fault> {
        let mut rows = MemorySource(self.base.scan(from, to)?.into_iter().collect());
        rows.apply(self.writes.range::<[u8], _>(between(from, to)).map(|(k, v)| (k.clone(), v.clone())).collect());
        Ok(rows.0.into_iter().collect())
    }

    pub(crate) fn write(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        let before = self.writes.insert(key.clone(), value);
        self.undo.push((key, before));
    }

    pub(crate) fn mark(&self) -> usize {
        self.undo.len()
    }

    pub(crate) fn roll_back(&mut self, mark: usize) {
        for (key, before) in self.undo.drain(mark..).rev() {
            match before {
                Some(value) => self.writes.insert(key, value),
                None => self.writes.remove(&key),
            };
        }
    }

    /// Makes the writes so far final, which voids every mark.
    pub(crate) fn forget_marks(&mut self) {
        self.undo.clear();
    }

    pub(crate) fn into_writes(self) -> Writes {
        self.writes
    }
}
