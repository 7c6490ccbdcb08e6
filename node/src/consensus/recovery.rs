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

pub(crate) const LOG_FILE: &str = "consensus.wal";
/// A stopped engine's thread lets go of the log a moment later.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Recovery {
    /// The last height at which the log holds a vote.
    voted_at: Option<u64>,
    /// A damaged log, set aside. While it is there, the validator may have cast votes that it cannot recall.
    damaged: Option<PathBuf>,
    /// The last height at which it can have done so, once it knows how far the others are.
    doubtful_height: Option<u64>,
}

/// The height of the log's votes, if every entry is sound.
fn read(path: &Path, tip_height: u64) -> io::Result<Option<u64>> {
    let (mut log, codec, mut voted_at) = (Log::open(path)?, Undecided::default(), None);
    if !log.is_empty() {
        for bytes in log.iter()? {
            if let Input::Vote(vote) = decode_entry::<Ctx, _, _>(&codec, bytes?.as_slice())? {
                voted_at = Some(vote.height.0);
            }
        }
    }
    // The engine writes a new height into the log before it empties it, and may have been killed in between.
    if let Some(height) = voted_at.filter(|&height| height != log.sequence()) {
        // That happens only to votes on a decided block. The log's header has no checksum.
        if height > tip_height {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "its header names another height than its votes"));
        }
        log.reset(log.sequence())?;
    }
    Ok(voted_at)
}

impl Recovery {
    pub(super) async fn inspect(path: &Path, tip_height: u64) -> Result<Self> {
        let (aside, started) = (path.with_extension("damaged"), Instant::now());
        let voted_at = loop {
            match read(path, tip_height) {
                Err(error) if matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof) => {
                    warn!("the consensus log is damaged ({error}); this node will sit out the next block");
                    break fs::rename(path, &aside).map(|()| None);
                }
                Err(_) if started.elapsed() < LOCK_PATIENCE => tokio::time::sleep(Duration::from_millis(10)).await,
                other => break other,
            }
        };
        let voted_at = voted_at.with_context(|| format!("cannot open the consensus log {}", path.display()))?;
        Ok(Self { voted_at, damaged: aside.exists().then_some(aside), doubtful_height: None })
    }

    pub(super) fn was_deciding(&self, height: u64) -> bool {
        self.voted_at == Some(height)
    }

    /// Whether the validator has no memory of ever voting, as after its data was wiped.
    pub(super) fn is_blank(&self) -> bool {
        self.voted_at.is_none()
    }

    /// Why a vote at this height could contradict an earlier one, if it could.
    pub(super) fn objection(&self, height: u64) -> Option<&'static str> {
        if self.voted_at.is_some_and(|voted_at| voted_at > height) {
            Some(
                "it has lost blocks that it voted on, and waits for them from a peer or from `gridtally ledger import`",
            )
        } else if self.damaged.is_some() {
            Some(
                "its consensus log was damaged, so it waits for the others to decide one block; if they cannot \
                 without it, delete data/consensus.damaged and start it again",
            )
        } else {
            None
        }
    }

    /// Lets go of a damaged log once the doubtful height is decided. A lone validator's votes have reached nobody.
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
