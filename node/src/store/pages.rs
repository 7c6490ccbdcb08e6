//! Sorted rows in sled, packed into compressed pages.
//!
//! sled spends kilobytes of memory on each entry of a batch, and several times a small row's size on disk, so it is
//! given few entries. Each page names where the next begins, so a page that goes missing cannot pass for absent rows.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use prost::Message;

use super::rows::Changes;
use crate::frame::{self, Frame, Kind};
use crate::halt::{Brake, Halt};
use crate::lock;

/// A page that has grown to twice this size is cut into pages of this size.
const PAGE_BYTES: usize = 8 << 10;
const SLED_CACHE_BYTES: u64 = 4 << 20;
const PAGE_CACHE_BYTES: usize = 16 << 20;
/// A page's key in sled is this byte and its first key.
const PAGE_PREFIX: &[u8] = b"p";
/// The sum of all pages' checksums, which shows a page that went back to an earlier state.
const TOTAL_KEY: &[u8] = b"total";

/// All rows from `first` up to `end`.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Page {
    #[prost(bytes = "bytes", tag = "1")]
    pub(super) first: Bytes,
    /// The next page's `first`; absent on the last page.
    #[prost(bytes = "bytes", optional, tag = "2")]
    pub(super) end: Option<Bytes>,
    #[prost(message, repeated, tag = "3")]
    pub(super) rows: Vec<PageRow>,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct PageRow {
    #[prost(bytes = "bytes", tag = "1")]
    pub(super) key: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub(super) value: Bytes,
}

impl Page {
    /// Whether it holds the last place up to a bound.
    fn reaches(&self, bound: Bound<&[u8]>) -> bool {
        match (bound, &self.end) {
            (Bound::Included(key), Some(end)) => key < &end[..],
            (Bound::Excluded(key), Some(end)) => key <= &end[..],
            (_, end) => end.is_none(),
        }
    }

    fn with(&self, changes: &Changes) -> Vec<PageRow> {
        let mut rows: BTreeMap<_, _> = self.rows.iter().map(|row| (row.key.clone(), row.value.clone())).collect();
        let end = self.end.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        for (key, value) in changes.range::<[u8], _>((Bound::Included(&self.first[..]), end)) {
            match value {
                Some(value) => rows.insert(key.clone().into(), value.clone().into()),
                None => rows.remove(key.as_slice()),
            };
        }
        rows.into_iter().map(|(key, value)| PageRow { key, value }).collect()
    }

    fn split(self) -> Vec<Self> {
        let size = |row: &PageRow| row.key.len() + row.value.len();
        if self.rows.iter().map(size).sum::<usize>() < 2 * PAGE_BYTES {
            return vec![self];
        }
        let (mut pages, mut page, mut bytes) = (Vec::new(), Self { first: self.first, ..Self::default() }, 0);
        for row in self.rows {
            if bytes > 0 && bytes + size(&row) > PAGE_BYTES {
                page.end = Some(row.key.clone());
                pages.push(std::mem::replace(&mut page, Self { first: row.key.clone(), ..Self::default() }));
                bytes = 0;
            }
            bytes += size(&row);
            page.rows.push(row);
        }
        pages.push(Self { end: self.end, ..page });
        pages
    }
}

#[derive(Default)]
struct Cache {
    pages: BTreeMap<Vec<u8>, Arc<Page>>,
    bytes: usize,
}

/// Each failure halts the node.
#[derive(Clone)]
pub(super) struct Pages {
    db: sled::Db,
    cache: Arc<Mutex<Cache>>,
    pub(super) brake: Brake,
}

fn sled_key(first: &[u8]) -> Vec<u8> {
    [PAGE_PREFIX, first].concat()
}

fn checksum(stored: &[u8]) -> u64 {
    crc32fast::hash(stored).into()
}

impl Pages {
    pub(super) fn open(path: &Path, brake: Brake) -> sled::Result<Self> {
        let db = sled::Config::new().path(path).cache_capacity(SLED_CACHE_BYTES).flush_every_ms(None).open()?;
        Ok(Self { db, cache: Arc::default(), brake })
    }

    fn sound<T>(&self, result: sled::Result<T>) -> Result<T, Halt> {
        result.map_err(|error| match error {
            sled::Error::Io(error) if error.kind() == std::io::ErrorKind::StorageFull => {
                super::write_failed(&self.brake, &error)
            }
            error => self.brake.damaged(format!("the state database failed: {error}")),
        })
    }

    fn total(&self) -> Result<Option<u64>, Halt> {
        let total = self.sound(self.db.get(TOTAL_KEY))?;
        Ok(total.map(|bytes| bytes.first_chunk().map_or(0, |total| u64::from_le_bytes(*total))))
    }

    /// The page that holds the last place up to a bound.
    pub(super) fn reaching(&self, bound: Bound<&[u8]>) -> Result<Arc<Page>, Halt> {
        let cached = lock(&self.cache)
            .pages
            .range::<[u8], _>((Bound::Unbounded, bound))
            .next_back()
            .map(|(_, page)| page.clone());
        if let Some(page) = cached.filter(|page| page.reaches(bound)) {
            return Ok(page);
        }
        let page = match self.sound(self.db.range((Bound::Unbounded, bound.map(sled_key))).next_back().transpose())? {
            Some((_, stored)) => {
                Frame::read(&mut &*stored).ok().flatten().and_then(|frame| frame.decode(Kind::Page).ok())
            }
            None => self.total()?.is_none().then(Page::default),
        };
        let page = page.filter(|page: &Page| page.reaches(bound)).map(Arc::new);
        let page = page.ok_or_else(|| self.brake.damaged("a page of the state database is damaged or missing"))?;

        let mut cache = lock(&self.cache);
        if cache.bytes > PAGE_CACHE_BYTES {
            *cache = Cache::default();
        }
        cache.bytes += page.encoded_len() + page.rows.len() * size_of::<PageRow>();
        cache.pages.insert(page.first.to_vec(), page.clone());
        Ok(page)
    }

    /// Writes all of the changes or none. Cached pages stay as they were until [`Self::forget`].
    ///
    /// sled's flush is no `fsync`, so a power cut may undo it; the state is then rebuilt from the log of blocks.
    pub(super) fn save(&self, changes: &Changes) -> Result<(), Halt> {
        let (mut batch, mut total) = (sled::Batch::default(), self.total()?.unwrap_or(0));
        let mut next = changes.keys().next().cloned().map(Bytes::from);
        while let Some(key) = next {
            let first = self.reaching(Bound::Included(&key))?.first.clone();
            let mut page = Page { end: Some(first.clone()), first, rows: Vec::new() };
            // An emptied page takes in the next, so that no scan has to cross all that has ever been deleted.
            while let (true, Some(start)) = (page.rows.is_empty(), page.end.clone()) {
                let old = self.reaching(Bound::Included(&start))?;
                total = total.wrapping_sub(self.sound(self.db.get(sled_key(&start)))?.as_deref().map_or(0, checksum));
                batch.remove(sled_key(&start));
                (page.rows, page.end) = (old.with(changes), old.end.clone());
            }
            let later = |end: &Bytes| changes.range::<[u8], _>((Bound::Included(&end[..]), Bound::Unbounded)).next();
            next = page.end.as_ref().and_then(later).map(|(key, _)| key.clone().into());
            for page in page.split() {
                let mut stored = Vec::new();
                frame::encode(Kind::Page, &page.encode_to_vec(), &mut stored);
                total = total.wrapping_add(checksum(&stored));
                batch.insert(sled_key(&page.first), stored);
            }
        }
        batch.insert(TOTAL_KEY, &total.to_le_bytes());
        self.sound(self.db.apply_batch(batch).and_then(|()| self.db.flush())).map(drop)
    }

    pub(super) fn forget(&self) {
        *lock(&self.cache) = Cache::default();
    }

    /// Reads every page. Nothing may be saved meanwhile.
    pub(super) fn scrub(&self) -> Result<(), Halt> {
        let mut total = 0u64;
        for entry in self.db.scan_prefix(PAGE_PREFIX) {
            total = total.wrapping_add(checksum(&self.sound(entry)?.1));
            if self.brake.stopping.is_cancelled() {
                return Ok(());
            }
        }
        if total != self.total()?.unwrap_or(0) {
            return Err(self.brake.damaged("the state database fails its checksum"));
        }
        Ok(())
    }
}
