//! Exports: the whole ledger in one portable file, for audits, backups and new nodes.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use gridtally_proto::v1 as pb;
use prost::Message;

use crate::chain::{self, Hash, Sound, Step, read_blocks};
use crate::frame::{self, Frame, FrameError, Kind};
use crate::home::write_through;
use crate::store::{Append, BLOCKS_FILE, LEDGER, Salvage, Store};
use crate::{Genesis, Home};

/// Where a ledger ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The ledger's id.
    pub ledger_id: [u8; 32],
    /// The last block's height.
    pub height: u64,
    /// That block's hash.
    pub block_hash: [u8; 32],
}

/// Reads the first frame of an export or a block log.
pub(crate) fn read_genesis(input: &mut impl Read) -> Result<Genesis> {
    let frame =
        Frame::read(input).and_then(|frame| frame.filter(|frame| frame.kind == Kind::Start).ok_or(FrameError::CutOff));
    Genesis::from_bytes(frame.and_then(Frame::into_payload).context("its genesis is damaged")?)
}

/// Checks an export's last frame against the blocks before it.
pub(crate) fn check_end(end: &pb::ExportEnd, trailing_bytes: bool, height: u64, hash: &Hash) -> Result<()> {
    ensure!(end.height <= height, "it is missing; the export should reach block {}", end.height);
    ensure!(end.height == height && end.block_hash == hash, "the export's last frame names another block");
    ensure!(!trailing_bytes, "bytes follow the end of the export");
    Ok(())
}

/// Writes a node's ledger to `out`, whole or not at all. The node may be running or stopped.
///
/// The file holds every member's data, so only its owner may read it.
pub fn export(home: &Home, out: &Path) -> Result<Summary> {
    let genesis = home.genesis()?;
    let inside = out.parent().and_then(|dir| dir.canonicalize().ok()).zip(home.data_path().canonicalize().ok());
    ensure!(
        inside.is_none_or(|(dir, data)| !dir.starts_with(data)),
        "an export cannot go into the node's data directory"
    );
    let log = home.data_path().join(BLOCKS_FILE);
    if !log.exists() {
        let dir = home.path().display();
        ensure!(home.config().is_ok(), "{dir} holds no node, and only a node's directory has the ledger");
        ensure!(!out.exists(), "the node in {dir} has no blocks yet, so {} is left as it is", out.display());
    }
    if out.exists() {
        let is_export = File::open(out)
            .is_ok_and(|mut file| file.metadata().is_ok_and(|m| m.len() == 0) || LEDGER.check(&mut file).is_ok());
        ensure!(is_export, "{} exists and is no export; choose another name", out.display());
    }
    write_through(out, 0o600, |file| {
        let mut output = BufWriter::new(file);
        let mut frames = LEDGER.bytes();
        frame::encode(Kind::Start, genesis.bytes(), &mut frames);
        output.write_all(&frames)?;

        let mut summary = Summary { ledger_id: genesis.id(), height: 0, block_hash: genesis.id() };
        if log.exists() {
            copy_blocks(&log, &mut output, &mut summary).with_context(|| format!("cannot export {}", log.display()))?;
        }
        let end = pb::ExportEnd { height: summary.height, block_hash: summary.block_hash.into() };
        frames.clear();
        frame::encode(Kind::End, &end.encode_to_vec(), &mut frames);
        output.write_all(&frames).and_then(|()| output.flush())?;
        Ok(summary)
    })
}

fn copy_blocks(log: &Path, output: &mut impl Write, summary: &mut Summary) -> Result<()> {
    let file = File::open(log)?;
    let length = file.metadata()?.len();
    let mut input = BufReader::new(file.take(length));
    LEDGER.check(&mut input)?;
    ensure!(read_genesis(&mut input)?.id() == summary.ledger_id, "it holds another ledger than genesis.pb founds");
    let mut last = None;
    loop {
        match Frame::read(&mut input) {
            Ok(Some(frame)) if frame.kind == Kind::Block => {
                frame.write(output)?;
                summary.height += 1;
                last = Some(frame);
            }
            // A running node may be in the middle of a block, and a killed one may have been.
            Ok(_) | Err(FrameError::CutOff) => break,
            Err(error) => bail!("block {} is damaged ({error}); start the node to repair it", summary.height + 1),
        }
    }
    if let Some(frame) = last {
        summary.block_hash =
            chain::block_hash(&frame.decode::<pb::CertifiedBlock>(Kind::Block)?.block.unwrap_or_default().header);
    }
    Ok(())
}

/// Brings a stopped node up to an export, checking each block as if it came from a peer.
///
/// A node without a genesis takes the export's. Blocks that the node already holds must be the same; a damaged part
/// of its block log is set aside. `progress` is told how many bytes of the export have been taken.
pub fn import(home: &Home, export: &Path, mut progress: impl FnMut(u64)) -> Result<Summary> {
    let unreadable = || format!("cannot import {}", export.display());
    let mut input = BufReader::new(File::open(export).with_context(unreadable)?);
    let genesis = LEDGER.check(&mut input).and_then(|()| read_genesis(&mut input)).with_context(unreadable)?;
    home.config()?;
    home.write_genesis(&genesis)?;
    let store = Store::open(&home.data_path(), &genesis, Salvage::CutOffDamage)?;

    let (mut height, mut hash, mut bytes) = (0, genesis.id(), 0);
    let imported = read_blocks(input, &genesis.id(), genesis.tip(), |steps| {
        for step in steps {
            match step {
                Step::Block(sound) => {
                    let (next_hash, frame_bytes) = (sound.block.hash, sound.frame_bytes);
                    take(&store, &genesis.id(), *sound)?;
                    (height, hash, bytes) = (height + 1, next_hash, bytes + frame_bytes);
                    progress(bytes);
                }
                Step::End { end, trailing_bytes } => return check_end(&end, trailing_bytes, height, &hash),
                Step::Flaw(flaw) => return Err(flaw.into()),
            }
        }
        Err(FrameError::CutOff.into())
    });
    let saved = store.checkpoint();
    store.close();
    let tip = store.tip();
    imported.with_context(|| {
        format!("block {} of {} (the node now holds {} blocks)", height + 1, export.display(), tip.height)
    })?;
    saved?;
    // A lone validator would wait for ever for blocks that it voted on and the export lacks. Importing gives them up.
    if tip.validators.ids() == [home.id()?] {
        let _ = std::fs::remove_file(home.data_path().join(crate::consensus::LOG_FILE));
    }
    Ok(Summary { ledger_id: genesis.id(), height: tip.height, block_hash: tip.hash })
}

fn take(store: &Store, ledger_id: &Hash, sound: Sound) -> Result<()> {
    let height = sound.block.header.height;
    if height <= store.tip().height {
        ensure!(store.header(height)?.header == sound.block.raw.header, "the node holds another block at this height");
        return Ok(());
    }
    let mut executed =
        store.read(|state| chain::execute(state, ledger_id, state.tip(), sound.block, sound.transactions))??;
    store.commit(&mut executed, sound.certificate, Append::Lazily)?;
    Ok(store.checkpoint_if_due()?)
}
