//! Reads blocks from a file, and checks on all cores whatever needs no state, a little ahead of their execution.

use std::io::Read;
use std::sync::{Arc, mpsc};

use gridtally_ledger::Checked;
use gridtally_proto::v1 as pb;
use rayon::prelude::*;

use super::{BadBlock, Hash, OpenBlock, Tip, Validators, check_all};
use crate::frame::{Frame, FrameError, Kind};

/// How much is checked at once. It bounds memory, and is enough to keep the cores busy with small blocks.
const BATCH_BYTES: u64 = 512 << 10;
const BATCH_BLOCKS: usize = 256;
/// Some blocks are slow to check and others to execute, so one side may run this far ahead of the other.
const BATCHES_AHEAD: usize = 4;

/// A block that follows the one before, with a good certificate and good signatures.
pub(crate) struct Sound {
    pub(crate) block: OpenBlock,
    pub(crate) certificate: pb::Certificate,
    pub(crate) transactions: Vec<Arc<Checked>>,
    pub(crate) frame_bytes: u64,
}

/// Why the next block cannot be had.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Flaw {
    #[error(transparent)]
    Frame(#[from] FrameError),
    #[error(transparent)]
    Block(#[from] BadBlock),
    #[error(transparent)]
    Newer(anyhow::Error),
}

/// What comes next. Anything but a block is the last step; a file that just ends has none.
pub(crate) enum Step {
    Block(Box<Sound>),
    End { end: pb::ExportEnd, trailing_bytes: bool },
    Flaw(Flaw),
}

struct Unchecked {
    block: OpenBlock,
    certificate: pb::Certificate,
    validators: Validators,
    frame_bytes: u64,
}

/// Gives `consume` the blocks that follow `tip` in `input`.
pub(crate) fn read_blocks<T>(
    input: impl Read + Send,
    ledger_id: &Hash,
    tip: &Tip,
    consume: impl FnOnce(&mut dyn Iterator<Item = Step>) -> T,
) -> T {
    let mut reader = Reader { input, height: tip.height, hash: tip.hash, validators: tip.validators.clone() };
    let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            // On the common threads, each parallel step of a block's execution would wait for a whole batch.
            let checkers = rayon::ThreadPoolBuilder::new().build().expect("threads can be started");
            loop {
                let (batch, last) = reader.batch();
                let mut steps: Vec<Step> =
                    checkers.install(|| batch.into_par_iter().map(|block| block.check(ledger_id)).collect());
                let ended = last.is_some();
                steps.extend(last.flatten());
                if sender.send(steps).is_err() || ended {
                    return;
                }
            }
        });
        consume(&mut batches.into_iter().flatten())
    })
}

struct Reader<R> {
    input: R,
    height: u64,
    hash: Hash,
    validators: Validators,
}

impl<R: Read> Reader<R> {
    /// Some blocks; and if nothing follows them, the last step.
    fn batch(&mut self) -> (Vec<Unchecked>, Option<Option<Step>>) {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES && batch.len() < BATCH_BLOCKS {
            let next = match Frame::read(&mut self.input) {
                Ok(None) => return (batch, Some(None)),
                Ok(Some(frame)) if frame.kind == Kind::End => return (batch, Some(Some(self.end(frame)))),
                Ok(Some(frame)) => self.link(frame),
                Err(error) => Err(error.into()),
            };
            match next {
                Ok(block) => {
                    bytes += block.block.raw.body.len() as u64;
                    batch.push(block);
                }
                Err(flaw) => return (batch, Some(Some(Step::Flaw(flaw)))),
            }
        }
        (batch, None)
    }

    fn end(&mut self, frame: Frame) -> Step {
        match frame.decode(Kind::End) {
            Ok(end) => Step::End { end, trailing_bytes: self.input.read_exact(&mut [0]).is_ok() },
            Err(error) => Step::Flaw(error.into()),
        }
    }

    fn link(&mut self, frame: Frame) -> Result<Unchecked, Flaw> {
        let frame_bytes = frame.stored_bytes();
        let pb::CertifiedBlock { block, certificate } = frame.decode(Kind::Block)?;
        let block = OpenBlock::new(block.unwrap_or_default())?;
        block.check_follows(self.height, &self.hash)?;
        let validators = self.validators.clone();
        if !block.header.next_validators.is_empty() {
            self.validators = Validators::new(&block.header.next_validators)?;
        }
        (self.height, self.hash) = (block.header.height, block.hash);
        Ok(Unchecked { block, certificate: certificate.unwrap_or_default(), validators, frame_bytes })
    }
}

impl Unchecked {
    fn check(self, ledger_id: &Hash) -> Step {
        let Self { mut block, certificate, validators, frame_bytes } = self;
        let mut check = || -> Result<_, Flaw> {
            validators.check_certificate(ledger_id, block.header.height, &block.hash, &certificate)?;
            block.ensure_known_version().map_err(Flaw::Newer)?;
            Ok(check_all(ledger_id, &mut block, |_| None)?)
        };
        match check() {
            Ok(transactions) => Step::Block(Box::new(Sound { block, certificate, transactions, frame_bytes })),
            Err(flaw) => Step::Flaw(flaw),
        }
    }
}
