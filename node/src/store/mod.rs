//! The ledger on disk.
//!
//! `blocks.log` is the truth: a block is appended and synced before anyone hears of it. The rest can be rebuilt from
//! it: `records.log`, and in sled and `pages.log` the state and the indexes. Whatever is read back is checked, and
//! damage halts the node. There is one writer, the consensus thread.

mod archive;
mod database;
mod history;
mod index;
mod log;
mod open;
mod page;
mod pages;
mod records;
mod rows;

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use gridtally_ledger::{Fault, Row, Source, View};
use gridtally_proto::v1 as pb;
use prost::Message;
use sha2::{Digest, Sha256};
use tokio::sync::watch;

pub(crate) use self::index::Audience;
use self::index::{Place, Table};
pub(crate) use self::log::LEDGER;
use self::log::Log;
pub(crate) use self::open::{BLOCKS_FILE, Salvage};
use self::pages::Pages;
pub(crate) use self::records::{BlockRecords, Label, Leaf};
use self::records::{Cache, StoredRecords};
use self::rows::Changes;
use crate::chain::{self, Executed, Tip, Validators};
use crate::frame::{self, Kind};
use crate::halt::{Brake, Halt};
use crate::lock;

/// A checkpoint is due once the oldest unsaved block is this old, or the unsaved rows this large.
/// Together they bound both the memory for those rows and the replay after a crash.
const CHECKPOINT_AGE: Duration = Duration::from_secs(2);
const CHECKPOINT_BYTES: usize = 4 << 20;
const DAY_MS: i64 = 86_400_000;

pub(crate) struct Store {
    dir: PathBuf,
    interval_seconds: i64,
    blocks: Log,
    records: Log,
    /// `None` once closed.
    state: RwLock<Option<State>>,
    /// Held while sled is written, or read through.
    saving: Mutex<()>,
    cache: Mutex<Cache>,
    tips: watch::Sender<Arc<Tip>>,
    pub(crate) brake: Brake,
}

struct State {
    pages: Pages,
    unsaved: Changes,
    unsaved_bytes: usize,
    unsaved_since: Option<Instant>,
    tip: Arc<Tip>,
    blocks_end: u64,
    records_end: u64,
    /// Keeps other processes out of the directory. It is dropped last.
    _lock: Arc<File>,
}

/// The row that says which block the other rows belong to.
#[derive(Clone, PartialEq, Message)]
struct Checkpoint {
    #[prost(uint64, tag = "1")]
    height: u64,
    #[prost(bytes, tag = "2")]
    hash: Vec<u8>,
    #[prost(int64, tag = "3")]
    time_ms: i64,
    #[prost(bytes, tag = "4")]
    state_hash: Vec<u8>,
    #[prost(message, repeated, tag = "5")]
    validators: Vec<pb::Validator>,
    #[prost(uint64, tag = "6")]
    blocks_end: u64,
    #[prost(uint64, tag = "7")]
    records_end: u64,
}

impl Checkpoint {
    fn new(tip: &Tip, blocks_end: u64, records_end: u64) -> Self {
        Self {
            height: tip.height,
            hash: tip.hash.into(),
            time_ms: tip.time_ms,
            state_hash: tip.state_hash.into(),
            validators: tip.validators.listed().into(),
            blocks_end,
            records_end,
        }
    }

    /// The tip, but for its agenda.
    fn tip(&self) -> Option<Tip> {
        Some(Tip {
            height: self.height,
            hash: self.hash.as_slice().try_into().ok()?,
            time_ms: self.time_ms,
            state_hash: self.state_hash.as_slice().try_into().ok()?,
            validators: Validators::new(&self.validators).ok()?,
            agenda: chain::Agenda::default(),
        })
    }
}

/// The store as of one block. Commits wait while it is held.
pub(crate) struct Snapshot<'a>(&'a State);

impl Snapshot<'_> {
    pub(crate) fn tip(&self) -> &Tip {
        &self.0.tip
    }

    fn unless_halted<T>(&self, read: T) -> Result<T, Fault> {
        self.0.pages.brake.check().map(|()| read).map_err(|halt| Fault::Store(halt.reason().into()))
    }

    fn row(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.pages.get(&self.0.unsaved, key)
    }

    fn rows(&self, start: &[u8], end: &[u8], backwards: bool) -> impl Iterator<Item = Row> + use<'_> {
        self.0.pages.scan(&self.0.unsaved, start, end, backwards)
    }
}

impl Source for Snapshot<'_> {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        let row = self.row(&Table::State.key(key));
        self.unless_halted(row)
    }

    fn scan(&self, from: &[u8], to: &[u8]) -> Result<Vec<Row>, Fault> {
        let rows = self.rows(&Table::State.key(from), &Table::State.key(to), false);
        let rows = rows.map(|(key, value)| (key[1..].to_vec(), value)).collect();
        self.unless_halted(rows)
    }
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

fn write_failed(brake: &Brake, error: &io::Error) -> Halt {
    if is_full(error) {
        brake.halt("the disk is full; free some space and start the node again")
    } else {
        brake.halt(format!("the disk failed: {error}"))
    }
}

fn unless_absent(done: io::Result<()>) -> io::Result<()> {
    done.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// How a block reaches the block log.
pub(crate) enum Append {
    /// On disk before anyone hears of it.
    Durably,
    /// Decided long ago, and more follow at once.
    Lazily,
    /// It is being replayed from there, and takes so many bytes. The genesis takes none.
    Already(u64),
}

impl Store {
    pub(crate) fn tip(&self) -> Arc<Tip> {
        self.tips.borrow().clone()
    }

    pub(crate) fn watch(&self) -> watch::Receiver<Arc<Tip>> {
        self.tips.subscribe()
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        self.blocks.length().unwrap_or(0) + self.records.length().unwrap_or(0)
    }

    /// Runs a query. If the store proves damaged meanwhile, the result is thrown away.
    pub(crate) fn read<T>(&self, query: impl FnOnce(&Snapshot) -> T) -> Result<T, Halt> {
        let state = self.state.read().unwrap_or_else(PoisonError::into_inner);
        self.brake.check()?;
        let result = query(&Snapshot(state.as_ref().ok_or_else(Halt::stopped)?));
        self.brake.check().map(|()| result)
    }

    /// Asks the ledger about its state.
    pub(crate) fn view<T>(&self, query: impl FnOnce(&View) -> Result<T, Fault>) -> Result<T, Halt> {
        self.read(|snapshot| query(&View::new(snapshot)?))?.map_err(|fault| self.brake.damaged(fault.to_string()))
    }

    fn write(&self, change: impl FnOnce(&mut State)) -> Result<(), Halt> {
        let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
        change(state.as_mut().ok_or_else(Halt::stopped)?);
        self.brake.check()
    }

    fn disk<T>(&self, result: io::Result<T>) -> Result<T, Halt> {
        result.map_err(|error| write_failed(&self.brake, &error))
    }

    /// Makes an executed block the tip. It is left without its bytes, writes and records.
    pub(crate) fn commit(
        &self,
        block: &mut Executed,
        certificate: pb::Certificate,
        append: Append,
    ) -> Result<(), Halt> {
        let (blocks_end, records_end) = self.read(|snapshot| (snapshot.0.blocks_end, snapshot.0.records_end))?;
        let header = pb::CertifiedHeader { header: block.block.header.clone(), certificate: Some(certificate.clone()) };
        let certified =
            pb::CertifiedBlock { block: Some(std::mem::take(&mut block.block)), certificate: Some(certificate) };
        let mut place = Place { block: blocks_end, time_ms: block.tip.time_ms, ..Place::default() };
        let block_bytes = self.append_block(blocks_end, &certified, append)?;

        let (height, mut changes) = (block.tip.height, Changes::new());
        let mut frames = Vec::new();
        let mut add = |payload: &[u8]| {
            let offset = records_end + frames.len() as u64;
            frame::encode(Kind::Records, payload, &mut frames);
            offset
        };
        let stored = StoredRecords { leaves: std::mem::take(&mut block.leaves) }.encode_to_vec();
        (place.header, place.records) = (add(&header.encode_to_vec()), add(&stored));
        // The cache gets them as they would be read back: in one buffer, not in thousands.
        let stored = StoredRecords::decode(Bytes::from(stored)).expect("it has just been encoded");
        if let Some((auction, case)) = &block.auction {
            let mut case = pb::Case::from(case);
            let network = case.network.take().map(|network| network.encode_to_vec());
            let network_hash = network.as_ref().map_or_else(Vec::new, |network| Sha256::digest(network).to_vec());
            let key = Table::Network.key(&network_hash);
            if network.is_some() && self.read(|snapshot| snapshot.row(&key).is_none())? {
                changes.insert(key, network);
            }
            place.case =
                add(&history::StoredCase { auction: Some(auction.clone()), case: Some(case), network_hash }
                    .encode_to_vec());
        }
        self.disk(self.records.write(records_end, &frames))?;

        self.read(|snapshot| {
            snapshot.index(height, &stored.leaves, self.interval_seconds, &mut changes);
            if snapshot.tip().validators != block.tip.validators {
                changes.insert(Table::Validators.at(height), Some(Vec::new()));
            }
        })?;
        changes.insert(Table::Place.at(height), Some(place.encode_to_vec()));
        lock(&self.cache).put(Arc::new(BlockRecords::new(height, place.time_ms, stored.leaves)));
        let writes = std::mem::take(&mut block.writes).into_iter().map(|(key, value)| (Table::State.key(&key), value));
        let ends = (blocks_end + block_bytes, records_end + frames.len() as u64);
        self.advance(block.tip.clone(), changes.into_iter().chain(writes), ends)
    }

    fn append_block(&self, offset: u64, block: &pb::CertifiedBlock, append: Append) -> Result<u64, Halt> {
        if let Append::Already(bytes) = append {
            return Ok(bytes);
        }
        let mut bytes = Vec::new();
        frame::encode(Kind::Block, &block.encode_to_vec(), &mut bytes);
        self.disk(self.blocks.write(offset, &bytes))?;
        if matches!(append, Append::Durably) {
            self.disk(self.blocks.sync())?;
        }
        Ok(bytes.len() as u64)
    }

    /// Shows readers a new tip and its rows, all at once.
    fn advance(
        &self,
        mut tip: Tip,
        changes: impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
        (blocks_end, records_end): (u64, u64),
    ) -> Result<(), Halt> {
        let size = |value: &Option<Vec<u8>>| value.as_ref().map_or(0, Vec::len);
        let checkpoint = Checkpoint::new(&tip, blocks_end, records_end).encode_to_vec();
        self.write(|state| {
            for (key, value) in changes.chain([(Table::Checkpoint.key(&[]), Some(checkpoint))]) {
                let row_bytes = 64 + key.len();
                state.unsaved_bytes += row_bytes + size(&value);
                state.unsaved_bytes -= state.unsaved.insert(key, value).map_or(0, |old| row_bytes + size(&old));
            }
            state.unsaved_since.get_or_insert_with(Instant::now);
            (state.blocks_end, state.records_end) = (blocks_end, records_end);
            match chain::agenda(&Snapshot(state)) {
                Ok(agenda) => tip.agenda = agenda,
                Err(fault) => drop(self.brake.damaged(fault.to_string())),
            }
            state.tip = Arc::new(tip);
            self.tips.send_replace(state.tip.clone());
        })
    }

    /// Changes a row of the state behind the ledger's back, as faulty memory might.
    #[cfg(test)]
    pub(crate) fn falsify(&self, key: &[u8], value: Vec<u8>) {
        self.write(|state| drop(state.unsaved.insert(Table::State.key(key), Some(value)))).unwrap();
    }

    pub(crate) fn checkpoint_if_due(&self) -> Result<(), Halt> {
        let is_old = |since: Instant| since.elapsed() >= CHECKPOINT_AGE;
        let (old, large) = self.read(|Snapshot(state)| {
            (state.unsaved_since.is_some_and(is_old), state.unsaved_bytes >= CHECKPOINT_BYTES)
        })?;
        let scrubbing = self.saving.try_lock().is_err();
        if large || (old && !scrubbing) { self.checkpoint() } else { Ok(()) }
    }

    /// Saves the unsaved rows in one atomic, flushed batch. The logs are synced first, so sled is never ahead of them.
    pub(crate) fn checkpoint(&self) -> Result<(), Halt> {
        let _saving = lock(&self.saving);
        if self.read(|snapshot| snapshot.0.unsaved.is_empty())? {
            return Ok(());
        }
        self.disk(self.blocks.sync().and_then(|()| self.records.sync()))?;
        // Readers go on meanwhile: the unsaved rows hide the very rows that change.
        self.read(|Snapshot(state)| {
            let today = u32::try_from(state.tip.time_ms / DAY_MS).unwrap_or(0);
            state.pages.save(&state.unsaved, today).and_then(|()| state.pages.archive_resting(today))
        })??;
        self.write(|state| {
            state.pages.forget();
            (state.unsaved, state.unsaved_bytes, state.unsaved_since) = (Changes::new(), 0, None);
        })?;
        if let Some(compact) = self.read(|Snapshot(state)| state.pages.compacted())?? {
            self.write(|state| state.pages = compact.clone())?;
            self.disk(compact.remove_original())?;
        }
        Ok(())
    }

    /// Frees the directory, and leaves word if the next start must rebuild.
    pub(crate) fn close(&self) {
        if self.brake.check().is_err_and(|halt| halt.needs_rebuild()) {
            open::ask_for_rebuild(&self.dir);
        }
        self.state.write().unwrap_or_else(PoisonError::into_inner).take();
    }
}
