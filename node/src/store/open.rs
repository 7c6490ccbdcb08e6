//! Opening the store: after a clean stop, a crash, or damage.

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::DirBuilderExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Arc, Mutex, RwLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use prost::Message;
use rustix::fs::{FlockOperation, flock};
use tokio::sync::watch;
use tracing::{info, warn};

use super::archive::ARCHIVE_FILE;
use super::database::Database;
use super::index::Table;
use super::log::{LEDGER, Log, PAGES, Preamble, RECORDS};
use super::pages::Pages;
use super::rows::Changes;
use super::{Append, Checkpoint, State, Store, is_full, unless_absent};
use crate::chain::{self, Flaw, Genesis, Step, read_blocks};
use crate::frame::{self, Frame, FrameError, Kind};
use crate::halt::{Brake, Halt};
use crate::home::write_through;

pub(crate) const BLOCKS_FILE: &str = "blocks.log";
const RECORDS_FILE: &str = "records.log";
/// Its presence asks the next start to rebuild.
const REBUILD_FILE: &str = "rebuild";
const PROGRESS_EVERY: Duration = Duration::from_secs(5);

/// What to do about a damaged block log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Salvage {
    /// Set the damage and all after it aside: peers or an export will supply those blocks again.
    CutOffDamage,
    /// Refuse to open: going on would forget transactions that were acknowledged.
    Never,
}

/// An error that rebuilding would not cure.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Final(String);

fn rebuilding_may_cure(error: &anyhow::Error) -> bool {
    !error.chain().any(|cause| {
        cause.is::<Final>()
            || cause.downcast_ref().is_some_and(|halt: &Halt| !halt.needs_rebuild())
            || cause.downcast_ref().is_some_and(is_full)
            || matches!(cause.downcast_ref(), Some(sled::Error::Io(error)) if is_full(error))
    })
}

pub(super) fn ask_for_rebuild(dir: &Path) {
    let _ = File::create(dir.join(REBUILD_FILE));
}

fn remove_derived(dir: &Path) -> io::Result<()> {
    Database::remove(dir)?;
    unless_absent(fs::remove_file(dir.join(RECORDS_FILE)))?;
    unless_absent(fs::remove_file(dir.join(REBUILD_FILE)))
}

fn lost_blocks(dir: &Path, what: &str) -> anyhow::Error {
    let file = dir.join(BLOCKS_FILE);
    anyhow!(Final(format!(
        "{} {what}, and there is no peer to fetch blocks from; restore an export with `gridtally ledger import`",
        file.display()
    )))
}

/// The block log, and where its first block begins.
fn open_blocks(dir: &Path, genesis: &Genesis) -> Result<(Log, u64)> {
    let mut start = Vec::new();
    frame::encode(Kind::Start, genesis.bytes(), &mut start);
    let log = Log::open(&dir.join(BLOCKS_FILE), LEDGER, &start)?;
    let found = log.read(Preamble::BYTES).and_then(|frame| Ok((frame.stored_bytes(), frame.into_payload()?)));
    if let Ok((_, bytes)) = &found {
        ensure!(bytes == genesis.bytes(), "{} holds another ledger than genesis.pb founds", dir.display());
    }
    match found {
        Ok((length, _)) if log.starts_with(&LEDGER.bytes()) => Ok((log, Preamble::BYTES + length)),
        _ => {
            warn!("the start of {BLOCKS_FILE} is damaged; writing it again from the genesis");
            log.write(0, &[LEDGER.bytes().as_slice(), &start].concat()).and_then(|()| log.sync())?;
            Ok((log, Preamble::BYTES + start.len() as u64))
        }
    }
}

impl Store {
    pub(crate) fn open(dir: &Path, genesis: &Genesis, salvage: Salvage) -> Result<Self> {
        let lock = DirBuilder::new().recursive(true).mode(0o700).create(dir).and_then(|()| File::open(dir));
        let lock = Arc::new(lock.with_context(|| format!("cannot open {}", dir.display()))?);
        if flock(&lock, FlockOperation::NonBlockingLockExclusive).is_err() {
            bail!("{} is in use: a node is running there already", dir.display());
        }
        // Files of a newer release are refused here, before anything is touched.
        for (name, preamble) in [(RECORDS_FILE, RECORDS), (ARCHIVE_FILE, PAGES)] {
            if dir.join(name).exists() {
                Log::open(&dir.join(name), preamble, &[])?;
            }
        }
        open_blocks(dir, genesis)?;

        // sled may panic on a damaged file.
        let resumed = catch_unwind(AssertUnwindSafe(|| Self::resume(dir, genesis, salvage, &lock)));
        match resumed.unwrap_or_else(|_| Err(anyhow!("the state database is damaged"))) {
            Err(error) if rebuilding_may_cure(&error) => warn!("rebuilding the state from the blocks: {error:#}"),
            opened => return opened,
        }
        remove_derived(dir).with_context(|| format!("cannot clear {} for a rebuild", dir.display()))?;
        Self::resume(dir, genesis, salvage, &lock)
    }

    /// Goes on from the last checkpoint, or from the genesis if there is none.
    fn resume(dir: &Path, genesis: &Genesis, salvage: Salvage, lock: &Arc<File>) -> Result<Self> {
        let (brake, (blocks, first_block)) = (Brake::default(), open_blocks(dir, genesis)?);
        let records = Log::open(&dir.join(RECORDS_FILE), RECORDS, &[])?;
        let pages = Pages::open(dir, brake.clone()).context("cannot open the state database")?;
        let saved = pages.get(&Changes::new(), &Table::Checkpoint.key(&[]));
        let saved = saved.map(|bytes| Checkpoint::decode(&*bytes)).transpose()?;
        brake.check()?;
        let mut founding = saved.is_none().then(|| chain::found(genesis)).transpose()?;
        let tip = founding.as_ref().map(|block| block.tip.clone()).or_else(|| saved.as_ref()?.tip());
        let tip = tip.context("its checkpoint is damaged")?;
        let ends = saved.map_or((first_block, Preamble::BYTES), |saved| (saved.blocks_end, saved.records_end));
        if blocks.length()? < ends.0 {
            let what = format!("ends before block {}, which it once held", tip.height);
            return Err(if salvage == Salvage::Never {
                lost_blocks(dir, &what)
            } else {
                anyhow!("{BLOCKS_FILE} {what}")
            });
        }
        ensure!(!dir.join(REBUILD_FILE).exists(), "the node found it in doubt when it last ran");
        ensure!(records.length()? >= ends.1 && records.starts_with(&RECORDS.bytes()), "{RECORDS_FILE} is damaged");
        records.cut(ends.1)?;

        let (blocks_end, records_end, shared_tip) = (ends.0, ends.1, Arc::new(tip.clone()));
        let (unsaved, _lock) = (Changes::new(), lock.clone());
        let state = State {
            pages,
            unsaved,
            unsaved_bytes: 0,
            unsaved_since: None,
            tip: shared_tip.clone(),
            blocks_end,
            records_end,
            _lock,
        };
        let store = Self {
            dir: dir.into(),
            interval_seconds: i64::from(genesis.message().interval_minutes) * 60,
            blocks,
            records,
            state: RwLock::new(Some(state)),
            saving: Mutex::default(),
            cache: Mutex::default(),
            tips: watch::Sender::new(shared_tip),
            brake,
        };
        match &mut founding {
            Some(founding) => store.commit(founding, Default::default(), Append::Already(0))?,
            None => store.advance(tip.clone(), std::iter::empty(), ends)?,
        }
        if tip.height > 0 {
            let last = store.block(tip.height)?.block.unwrap_or_default();
            ensure!(chain::block_hash(&last.header) == tip.hash, "the state belongs to other blocks");
        }
        if let Some(flaw) = store.replay(genesis, blocks_end)? {
            store.deal_with(flaw, tip.height > 0, salvage)?;
        }
        store.checkpoint()?;
        Ok(store)
    }

    fn blocks_at(&self, offset: u64) -> io::Result<BufReader<File>> {
        let mut file = File::open(self.dir.join(BLOCKS_FILE))?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(BufReader::new(file))
    }

    /// Applies the blocks after the checkpoint, up to the first that has a flaw.
    fn replay(&self, genesis: &Genesis, offset: u64) -> Result<Option<Flaw>> {
        let mut reported = Instant::now();
        read_blocks(self.blocks_at(offset)?, &genesis.id(), &self.tip(), |steps| {
            for step in steps {
                let sound = match step {
                    Step::Block(sound) => *sound,
                    Step::Flaw(flaw) => return Ok(Some(flaw)),
                    // An export was put in the log's place; the frame that ends it is cut like a torn one.
                    Step::End { .. } => return Ok(Some(FrameError::CutOff.into())),
                };
                let executed = self
                    .read(|state| chain::execute(state, &genesis.id(), state.tip(), sound.block, sound.transactions))?;
                let height = self.tip().height + 1;
                let mut executed = executed.with_context(|| format!("cannot replay block {height}"))?;
                self.commit(&mut executed, sound.certificate, Append::Already(sound.frame_bytes))?;
                self.checkpoint_if_due()?;
                if reported.elapsed() >= PROGRESS_EVERY {
                    reported = Instant::now();
                    info!(height, "replaying blocks");
                }
            }
            Ok(None)
        })
    }

    fn deal_with(&self, flaw: Flaw, resumed: bool, salvage: Salvage) -> Result<()> {
        let (end, height) = (self.read(|snapshot| snapshot.0.blocks_end)?, self.tip().height + 1);
        match &flaw {
            // The node died while it wrote this block, so it has told nobody of it.
            Flaw::Frame(FrameError::CutOff) => return Ok(self.blocks.cut(end)?),
            Flaw::Frame(FrameError::Io(error)) => bail!(Final(format!("cannot read {BLOCKS_FILE}: {error}"))),
            Flaw::Newer(error) => bail!(Final(format!("cannot read block {height}: {error}"))),
            // After a power cut, the end of a file that was growing may hold anything.
            Flaw::Frame(FrameError::Damaged(_)) if resumed && !self.holds_a_frame_after(end)? => {}
            _ if salvage == Salvage::Never => {
                return Err(lost_blocks(&self.dir, &format!("is damaged at block {height} ({flaw})")));
            }
            _ => {}
        }
        let aside = self.dir.join(format!("damaged-from-{height}.log"));
        write_through(&aside, 0o600, |file| Ok(io::copy(&mut self.blocks_at(end)?, file)?))?;
        warn!(height, "{BLOCKS_FILE} is damaged ({flaw}); the rest of it has been moved to {}", aside.display());
        Ok(self.blocks.cut(end)?)
    }

    fn holds_a_frame_after(&self, offset: u64) -> io::Result<bool> {
        let mut rest = Vec::new();
        self.blocks_at(offset)?.read_to_end(&mut rest)?;
        Ok((1..rest.len()).any(|start| matches!(Frame::read(&mut &rest[start..]), Ok(Some(_)))))
    }
}
