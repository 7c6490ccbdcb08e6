//! The sled database, and its replacement by a compact copy.
//!
//! sled keeps much of the space that dead values took, and when it opens it reads all that it was given since it last
//! opened. So once it has swollen, what it holds is copied into a new folder: `state`, then `state.1`, and so on.
//! A copy gets its name only when it is whole, so the highest number is always the one to open.

use std::fs::{self, File};
use std::io;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tracing::warn;

const NAME: &str = "state";
const DRAFT: &str = "state.draft";
const CACHE_BYTES: u64 = 4 << 20;
/// sled's threads let go of its lock a moment after it is dropped.
const LOCK_PATIENCE: Duration = Duration::from_secs(10);
/// The space that it took when it was copied.
const SIZE_KEY: &[u8] = b"size";
/// It may grow by half and this much. So copying costs a fixed share of all writing, however much it holds.
const SLACK_BYTES: u64 = 8 << 20;
/// The free space, in sizes of the original, without which no copy is begun: sled copes badly with a full disk.
const ROOM_FOR_A_COPY: u64 = 4;

#[derive(Clone)]
pub(super) struct Database {
    db: sled::Db,
    dir: PathBuf,
    generation: u64,
}

impl Deref for Database {
    type Target = sled::Db;

    fn deref(&self) -> &sled::Db {
        &self.db
    }
}

fn folder(dir: &Path, generation: u64) -> PathBuf {
    if generation == 0 { dir.join(NAME) } else { dir.join(format!("{NAME}.{generation}")) }
}

fn generations(dir: &Path) -> io::Result<Vec<u64>> {
    let number = |name: &str| if name == NAME { Some(0) } else { name.strip_prefix("state.")?.parse().ok() };
    let entries = fs::read_dir(dir)?.collect::<io::Result<Vec<_>>>()?;
    let found = entries.iter().filter_map(|entry| number(entry.file_name().to_str()?));
    Ok(found.filter(|&generation| folder(dir, generation).exists()).collect())
}

/// Removes every database in `dir` but one.
fn remove_all_but(dir: &Path, kept: Option<u64>) -> io::Result<()> {
    let mut others = generations(dir)?.into_iter().filter(|generation| Some(*generation) != kept);
    others.try_for_each(|generation| super::unless_absent(fs::remove_dir_all(folder(dir, generation))))
}

fn open_sled(path: &Path) -> sled::Result<sled::Db> {
    let started = Instant::now();
    loop {
        match sled::Config::new().path(path).cache_capacity(CACHE_BYTES).flush_every_ms(None).open() {
            Err(error) if error.to_string().contains("acquire lock") && started.elapsed() < LOCK_PATIENCE => {
                std::thread::sleep(Duration::from_millis(10));
            }
            opened => return opened,
        }
    }
}

fn sync_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| sync_tree(&entry?.path()))?;
    }
    // sled may have removed a file of dead values since it was listed.
    super::unless_absent(File::open(path).and_then(|file| file.sync_all()))
}

impl Database {
    pub(super) fn exists(dir: &Path) -> io::Result<bool> {
        Ok(!generations(dir)?.is_empty())
    }

    pub(super) fn remove(dir: &Path) -> io::Result<()> {
        remove_all_but(dir, None)
    }

    /// Opens the newest in `dir`, or makes the first.
    pub(super) fn open(dir: &Path) -> sled::Result<Self> {
        let generation = generations(dir)?.into_iter().max().unwrap_or(0);
        // First, since a copy that was cut short may be what fills the disk.
        super::unless_absent(fs::remove_dir_all(dir.join(DRAFT)))?;
        Ok(Self { db: open_sled(&folder(dir, generation))?, dir: dir.into(), generation })
    }

    /// Removes what a copy or a crash has left beside this one. Nothing may be reading those.
    pub(super) fn remove_others(&self) -> io::Result<()> {
        remove_all_but(&self.dir, Some(self.generation))
    }

    /// A number under a key of its own, if there is one.
    pub(super) fn number(&self, key: &[u8]) -> sled::Result<Option<u64>> {
        Ok(self.get(key)?.map(|bytes| bytes.first_chunk().map_or(0, |number| u64::from_le_bytes(*number))))
    }

    /// The next generation, with the same entries, if this one has swollen and the disk has room. Nothing may be
    /// written meanwhile.
    pub(super) fn compacted(&self) -> sled::Result<Option<Self>> {
        // Measuring fails if sled removes a file meanwhile. The next checkpoint asks again.
        let (compact, size) = (self.number(SIZE_KEY)?.unwrap_or(0), self.size_on_disk().unwrap_or(0));
        let free = rustix::fs::statvfs(&self.dir).map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        if size.saturating_sub(compact) <= compact / 2 + SLACK_BYTES || free < ROOM_FOR_A_COPY * size {
            return Ok(None);
        }
        if let Err(error) = self.write_draft(size) {
            warn!("cannot compact the state database, which goes on as it is: {error}");
            let _ = fs::remove_dir_all(self.dir.join(DRAFT));
            // It is tried again once it has swollen further.
            return self.insert(SIZE_KEY, &size.to_le_bytes()).map(|_| None);
        }
        self.adopt_draft().map(Some)
    }

    fn write_draft(&self, swollen_bytes: u64) -> sled::Result<()> {
        let path = self.dir.join(DRAFT);
        super::unless_absent(fs::remove_dir_all(&path))?;
        // Dropping a database in which a write has failed can wait for ever.
        let draft = ManuallyDrop::new(open_sled(&path)?);
        for entry in self.iter() {
            let (key, value) = entry?;
            draft.insert(key, value)?;
        }
        draft.flush()?;
        draft.insert(SIZE_KEY, &draft.size_on_disk().unwrap_or(swollen_bytes).to_le_bytes())?;
        draft.flush()?;
        drop(ManuallyDrop::into_inner(draft));
        Ok(sync_tree(&path)?)
    }

    fn adopt_draft(&self) -> sled::Result<Self> {
        fs::rename(self.dir.join(DRAFT), folder(&self.dir, self.generation + 1))?;
        File::open(&self.dir)?.sync_all()?;
        Self::open(&self.dir)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(dir: &Path) -> Vec<String> {
        let mut names: Vec<_> =
            fs::read_dir(dir).unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Twenty megabytes, nearly all dead. The largest values get a file each.
    fn swollen(dir: &Path) -> Database {
        let db = Database::open(dir).unwrap();
        assert!(db.compacted().unwrap().is_none());
        (0..=255u8).for_each(|n| drop(db.insert([n], vec![n; 600 * usize::from(n)]).unwrap()));
        (0..=255u8).filter(|n| n % 50 != 0).for_each(|n| drop(db.remove([n]).unwrap()));
        db.flush().unwrap();
        db
    }

    #[test]
    fn a_copy_holds_the_same_and_gives_the_space_back() {
        let dir = tempfile::tempdir().unwrap();
        let old = swollen(dir.path());
        let new = old.compacted().unwrap().unwrap();
        assert!(new.iter().filter(|it| it.as_ref().unwrap().0 != SIZE_KEY).eq(old.iter()));
        assert!(new.compacted().unwrap().is_none() && 4 * new.size_on_disk().unwrap() < old.size_on_disk().unwrap());
        drop(old);
        new.remove_others().unwrap();
        assert_eq!(names(dir.path()), ["state.1"]);
    }

    #[test]
    fn a_copy_that_fails_costs_nothing_and_is_not_tried_again_at_once() {
        let dir = tempfile::tempdir().unwrap();
        let db = swollen(dir.path());
        fs::write(dir.path().join(DRAFT), "no folder can be made here").unwrap();
        assert!(db.compacted().unwrap().is_none());
        fs::remove_file(dir.path().join(DRAFT)).unwrap();
        assert!(db.compacted().unwrap().is_none());
        assert_eq!((names(dir.path()), db.get([50]).unwrap().unwrap().len()), (vec!["state".into()], 30_000));
    }

    #[test]
    fn a_crash_at_any_step_of_a_copy_leaves_a_whole_database() {
        let dir = tempfile::tempdir().unwrap();
        let mut db = Database::open(dir.path()).unwrap();
        // Past 9, so that names would sort otherwise than numbers.
        for round in 0..11u8 {
            db.insert(b"round", &[round]).and_then(|_| db.flush()).unwrap();
            open_sled(&dir.path().join(DRAFT)).unwrap().insert(b"half", b"copied").unwrap();
            drop(db);
            let old = Database::open(dir.path()).unwrap();
            old.remove_others().unwrap();
            assert_eq!(names(dir.path()).len(), 1);
            old.write_draft(0).and_then(|()| old.adopt_draft()).unwrap();
            assert_eq!(names(dir.path()).len(), 2);
            db = Database::open(dir.path()).unwrap();
            assert_eq!((db.get(b"round").unwrap().unwrap()[0], db.get(b"half").unwrap()), (round, None));
        }
        assert_eq!(db.generation, 11);
    }
}
