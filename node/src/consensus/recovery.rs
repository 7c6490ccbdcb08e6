//! What the write-ahead log says, when the node starts, about votes that it may have cast already.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, Result};
use malachitebft_app_channel::app::consensus::Input;
use malachitebft_app_channel::app::wal::Log;
use malachitebft_engine::wal::decode_entry;
use tracing::warn;

use super::types::Ctx;
use super::wire::Undecided;

/// A stopped engine's thread lets go of the log a moment later.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

pub(super) const ADVICE: &str = "its consensus log was damaged, so it waits for the others to decide one block; \
    if they cannot without it, delete data/consensus.damaged and start it again";

pub(super) struct Recovery {
    /// The height that the log was in the middle of.
    interrupted: Option<u64>,
    /// A damaged log, set aside. While it is there, the validator may have cast votes that it cannot recall.
    damaged: Option<PathBuf>,
    /// The last height at which it can have voted, once it knows how far the others are.
    doubtful_height: Option<u64>,
}

/// The height of the log's entries, if it has any beyond `tip_height` and they are all sound.
fn read(path: &Path, tip_height: u64) -> io::Result<Option<u64>> {
    let mut log = Log::open(path)?;
    if log.is_empty() || log.sequence() <= tip_height {
        return Ok(None);
    }
    let (height, codec) = (log.sequence(), Undecided::default());
    let entries = log.iter()?.map(|bytes| decode_entry::<Ctx, _, _>(&codec, bytes?.as_slice()));
    let is_stale = |entry: &Input<Ctx>| matches!(entry, Input::Vote(vote) if vote.height.0 != height);
    // The engine writes a new height into the log before it empties it, and may have been killed in between.
    if entries.collect::<io::Result<Vec<_>>>()?.iter().any(is_stale) {
        return log.reset(height).map(|()| None);
    }
    Ok(Some(height))
}

impl Recovery {
    pub(super) async fn inspect(path: &Path, tip_height: u64) -> Result<Self> {
        let (aside, started) = (path.with_extension("damaged"), Instant::now());
        let interrupted = loop {
            match read(path, tip_height) {
                Err(error) if matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof) => {
                    warn!("the consensus log is damaged ({error}); this node will sit out the next block");
                    break fs::rename(path, &aside).map(|()| None);
                }
                Err(_) if started.elapsed() < LOCK_PATIENCE => tokio::time::sleep(Duration::from_millis(10)).await,
                other => break other,
            }
        };
        let interrupted = interrupted.with_context(|| format!("cannot open the consensus log {}", path.display()))?;
        Ok(Self { interrupted, damaged: aside.exists().then_some(aside), doubtful_height: None })
    }

    pub(super) fn was_deciding(&self, height: u64) -> bool {
        self.interrupted == Some(height)
    }

    pub(super) fn abstains(&self) -> bool {
        self.damaged.is_some()
    }

    /// Ends the abstention once the doubtful height is decided. A lone validator's votes have reached nobody.
    pub(super) fn observe(&mut self, tip_height: u64, up_to_date: bool, alone: bool) {
        if up_to_date {
            self.doubtful_height.get_or_insert(tip_height + 1);
        }
        let passed = alone || self.doubtful_height.is_some_and(|height| tip_height >= height);
        if let Some(path) = self.damaged.take_if(|_| passed) {
            let _ = fs::remove_file(path);
        }
    }
}
