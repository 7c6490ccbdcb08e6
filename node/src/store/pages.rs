//! The pages in sled, compressed and checksummed.
//!
//! sled spends kilobytes of memory on each entry of a batch, and several times a small row's size on disk, so it is
//! given whole pages, and keeps only those in use. For the others it holds an address in the archive.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use prost::Message;

use super::archive::{ARCHIVE_FILE, Address, Archive};
use super::database::Database;
use super::page::{Page, PageRow};
use super::rows::Changes;
use crate::frame::{self, Frame, Kind};
use crate::halt::{Brake, Halt};
use crate::lock;

const PAGE_CACHE_BYTES: usize = 16 << 20;
/// A page that changes after this long leaves a dead copy in the archive. Most late readings come sooner.
const RESTING_DAYS: u32 = 7;
/// How much goes to the archive in one batch.
const ARCHIVED_BYTES: u64 = 1 << 20;
/// A page's key in sled is this byte and its first key.
const PAGE_PREFIX: &[u8] = b"p";
/// Lists the pages that are not archived, by their day and then their first key.
const RECENT_PREFIX: &[u8] = b"r";
/// The sum of all pages' checksums, which shows a page that went back to an earlier state.
const TOTAL_KEY: &[u8] = b"total";

#[derive(Default)]
struct Cache {
    pages: BTreeMap<Vec<u8>, Arc<Page>>,
    bytes: usize,
}

/// Each failure halts the node.
#[derive(Clone)]
pub(super) struct Pages {
    db: Database,
    archive: Arc<Archive>,
    cache: Arc<Mutex<Cache>>,
    pub(super) brake: Brake,
}

/// Changes to the pages, and the total that they leave.
struct Batch {
    entries: sled::Batch,
    total: u64,
}

impl Batch {
    fn insert(&mut self, first: &[u8], stored: Vec<u8>) {
        self.total = self.total.wrapping_add(checksum(&stored));
        self.entries.insert(page_key(first), stored);
    }

    fn remove(&mut self, first: &[u8], stored: &[u8]) {
        self.total = self.total.wrapping_sub(checksum(stored));
        self.entries.remove(page_key(first));
    }
}

fn page_key(first: &[u8]) -> Vec<u8> {
    [PAGE_PREFIX, first].concat()
}

fn recent_key(day: u32, first: &[u8]) -> Vec<u8> {
    [RECENT_PREFIX, &day.to_be_bytes(), first].concat()
}

fn checksum(stored: &[u8]) -> u64 {
    crc32fast::hash(stored).into()
}

impl Pages {
    pub(super) fn open(dir: &Path, brake: Brake) -> anyhow::Result<Self> {
        // Without its addresses, an archive is dead weight.
        if !Database::exists(dir)? {
            super::unless_absent(std::fs::remove_file(dir.join(ARCHIVE_FILE)))?;
        }
        let archive = Arc::new(Archive::open(&dir.join(ARCHIVE_FILE))?);
        let db = Database::open(dir)?;
        db.remove_others()?;
        // A store that was written without the list: its pages are all in sled, and of day 0.
        if db.scan_prefix(RECENT_PREFIX).next().is_none() {
            for entry in db.scan_prefix(PAGE_PREFIX) {
                let (key, stored) = entry?;
                if Address::of(&stored).is_none() {
                    db.insert(recent_key(0, &key[PAGE_PREFIX.len()..]), &[])?;
                }
            }
        }
        Ok(Self { db, archive, cache: Arc::default(), brake })
    }

    fn sound<T>(&self, result: sled::Result<T>) -> Result<T, Halt> {
        result.map_err(|error| match error {
            sled::Error::Io(error) if super::is_full(&error) => super::write_failed(&self.brake, &error),
            error => self.brake.damaged(format!("the state database failed: {error}")),
        })
    }

    fn lost_page(&self) -> Halt {
        self.brake.damaged("a page of the state database is damaged or missing")
    }

    fn total(&self) -> Result<Option<u64>, Halt> {
        self.sound(self.db.number(TOTAL_KEY))
    }

    /// The page behind a value in sled, wherever it is.
    fn frame(&self, mut stored: &[u8]) -> Result<Frame, Halt> {
        let frame = match Address::of(stored) {
            Some(address) => self.archive.read(address),
            None => Frame::read(&mut stored).ok().flatten(),
        };
        frame.ok_or_else(|| self.lost_page())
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
        let page = match self.sound(self.db.range((Bound::Unbounded, bound.map(page_key))).next_back().transpose())? {
            Some((_, stored)) => self.frame(&stored)?.decode(Kind::Page).ok(),
            None => self.total()?.is_none().then(Page::default),
        };
        let page = page.filter(|page: &Page| page.reaches(bound)).map(Arc::new).ok_or_else(|| self.lost_page())?;

        let mut cache = lock(&self.cache);
        if cache.bytes > PAGE_CACHE_BYTES {
            *cache = Cache::default();
        }
        cache.bytes += page.encoded_len() + page.rows.len() * size_of::<PageRow>();
        cache.pages.insert(page.first.to_vec(), page.clone());
        Ok(page)
    }

    fn batch(&self) -> Result<Batch, Halt> {
        Ok(Batch { entries: sled::Batch::default(), total: self.total()?.unwrap_or(0) })
    }

    /// sled's flush is no `fsync`, so a power cut may undo it; the state is then rebuilt from the log of blocks.
    fn apply(&self, mut batch: Batch) -> Result<(), Halt> {
        batch.entries.insert(TOTAL_KEY, &batch.total.to_le_bytes());
        self.sound(self.db.apply_batch(batch.entries).and_then(|()| self.db.flush())).map(drop)
    }

    /// Writes all of the changes or none. Cached pages stay as they were until [`Self::forget`].
    pub(super) fn save(&self, changes: &Changes, today: u32) -> Result<(), Halt> {
        let mut batch = self.batch()?;
        let mut next = changes.keys().next().cloned().map(Bytes::from);
        while let Some(key) = next {
            let first = self.reaching(Bound::Included(&key))?.first.clone();
            let mut page = Page { end: Some(first.clone()), first, ..Page::default() };
            // An emptied page takes in the next, so that no scan has to cross all that has ever been deleted.
            while let (true, Some(start)) = (page.rows.is_empty(), page.end.clone()) {
                let old = self.reaching(Bound::Included(&start))?;
                batch.remove(&start, &self.sound(self.db.get(page_key(&start)))?.unwrap_or_default());
                batch.entries.remove(recent_key(old.day, &start));
                (page.rows, page.end) = (old.with(changes), old.end.clone());
            }
            let later = |end: &Bytes| changes.range::<[u8], _>((Bound::Included(&end[..]), Bound::Unbounded)).next();
            next = page.end.as_ref().and_then(later).map(|(key, _)| key.clone().into());
            for page in page.split().into_iter().map(|page| Page { day: today, ..page }) {
                let mut stored = Vec::new();
                frame::encode(Kind::Page, &page.encode_to_vec(), &mut stored);
                batch.insert(&page.first, stored);
                batch.entries.insert(recent_key(today, &page.first), &[]);
            }
        }
        self.apply(batch)
    }

    /// Moves the pages that have rested long enough to the archive. No row changes, so readers notice nothing.
    pub(super) fn archive_resting(&self, today: u32) -> Result<(), Halt> {
        let resting = recent_key(0, &[])..recent_key(today.saturating_sub(RESTING_DAYS), &[]);
        loop {
            let (mut batch, mut firsts, mut frames, mut bytes) = (self.batch()?, Vec::new(), Vec::new(), 0);
            for key in self.db.range(resting.clone()).keys() {
                let key = self.sound(key)?;
                let first = key.get(resting.start.len()..).unwrap_or_default().to_vec();
                let stored = self.sound(self.db.get(page_key(&first)))?.ok_or_else(|| self.lost_page())?;
                let frame = self.frame(&stored)?;
                batch.entries.remove(key);
                batch.remove(&first, &stored);
                bytes += frame.stored_bytes();
                firsts.push(first);
                frames.push(frame);
                if bytes >= ARCHIVED_BYTES {
                    break;
                }
            }
            if frames.is_empty() {
                return Ok(());
            }
            let addresses = self.archive.append(&frames).map_err(|error| super::write_failed(&self.brake, &error))?;
            firsts.iter().zip(addresses).for_each(|(first, address)| batch.insert(first, address.bytes()));
            self.apply(batch)?;
        }
    }

    pub(super) fn forget(&self) {
        *lock(&self.cache) = Cache::default();
    }

    /// The same pages in a compact database, if this one has swollen. Nothing may be saved meanwhile.
    pub(super) fn compacted(&self) -> Result<Option<Self>, Halt> {
        Ok(self.sound(self.db.compacted())?.map(|db| Self { db, ..self.clone() }))
    }

    /// Removes the database that these were copied from.
    pub(super) fn remove_original(&self) -> std::io::Result<()> {
        self.db.remove_others()
    }

    /// Reads all that sled holds, while nothing may be saved. Returns the reading of the archive, which can wait.
    pub(super) fn scrub(&self) -> Result<impl FnOnce() -> Result<(), Halt> + use<>, Halt> {
        let (mut total, mut addresses) = (0u64, Vec::new());
        let (archive, brake) = (self.archive.clone(), self.brake.clone());
        for stored in self.db.scan_prefix(PAGE_PREFIX).values().take_while(|_| !brake.stopping.is_cancelled()) {
            let stored = self.sound(stored)?;
            total = total.wrapping_add(checksum(&stored));
            addresses.extend(Address::of(&stored));
        }
        if !brake.stopping.is_cancelled() && total != self.total()?.unwrap_or(0) {
            return Err(brake.damaged("the state database fails its checksum"));
        }
        Ok(move || {
            addresses.sort_unstable();
            let mut addresses = addresses.into_iter().take_while(|_| !brake.stopping.is_cancelled());
            match addresses.all(|address| archive.read(address).is_some()) {
                true => Ok(()),
                false => Err(brake.damaged(format!("{ARCHIVE_FILE} is damaged"))),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Pages {
        /// Saves forty rows of the day's own that fill ten pages, and one row that changes daily.
        fn live(&self, day: u32) {
            let own = (0..40).map(|n| (row_key(day, n), Some(vec![day as u8; 2_000])));
            self.save(&own.chain([(vec![0], Some(vec![day as u8]))]).collect(), day).unwrap();
            self.archive_resting(day).unwrap();
            self.forget();
        }

        fn held_by_sled(&self) -> usize {
            self.db.scan_prefix(PAGE_PREFIX).filter(|entry| Address::of(&entry.as_ref().unwrap().1).is_none()).count()
        }
    }

    fn row_key(day: u32, n: u8) -> Vec<u8> {
        [&[1], &day.to_be_bytes()[..], &[n]].concat()
    }

    #[test]
    fn sled_holds_a_week_of_pages_however_long_the_history() {
        let dir = tempfile::tempdir().unwrap();
        let pages = Pages::open(dir.path(), Brake::default()).unwrap();
        (0..20).for_each(|day| pages.live(day));
        let held = pages.held_by_sled();
        (20..60).for_each(|day| pages.live(day));
        assert_eq!((pages.held_by_sled(), pages.db.scan_prefix(RECENT_PREFIX).count()), (held, held));
        assert!(pages.db.scan_prefix(PAGE_PREFIX).count() > 5 * held);
        assert!((0..60).all(|day| pages.get(&Changes::new(), &row_key(day, 7)) == Some(vec![day as u8; 2_000])));
    }

    #[test]
    fn pages_from_before_the_archive_go_there_too() {
        let dir = tempfile::tempdir().unwrap();
        let pages = Pages::open(dir.path(), Brake::default()).unwrap();
        pages.live(0);
        pages.db.scan_prefix(RECENT_PREFIX).keys().for_each(|key| drop(pages.db.remove(key.unwrap()).unwrap()));
        drop(pages);
        let pages = Pages::open(dir.path(), Brake::default()).unwrap();
        pages.archive_resting(20_000).unwrap();
        assert_eq!((pages.held_by_sled(), pages.get(&Changes::new(), &row_key(0, 7))), (0, Some(vec![0; 2_000])));
    }

    #[test]
    fn a_page_of_another_archive_is_damage() {
        let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let [pages, other] = [0, 1].map(|n| Pages::open(dirs[n].path(), Brake::default()).unwrap());
        for (pages, balance) in [(&pages, b"ours"), (&other, b"else")] {
            pages.save(&[(vec![0], Some(balance.to_vec()))].into(), 0).unwrap();
            pages.archive_resting(RESTING_DAYS + 1).unwrap();
            pages.forget();
        }
        pages.scrub().unwrap()().unwrap();
        std::fs::copy(dirs[1].path().join(ARCHIVE_FILE), dirs[0].path().join(ARCHIVE_FILE)).unwrap();
        assert_eq!(pages.get(&Changes::new(), &[0]), None);
        assert!(pages.brake.check().unwrap_err().needs_rebuild());
    }
}
