//! A ledger's founding document.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use gridtally_proto::v1 as pb;
use prost::Message;

use super::{Agenda, Hash, Tip, Validators};

/// A genesis that has passed the ledger's checks, with the exact bytes that its id hashes. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Genesis(Arc<Founded>);

#[derive(Debug)]
struct Founded {
    bytes: Vec<u8>,
    message: pb::Genesis,
    tip: Tip,
    records: (Hash, u32),
}

impl Genesis {
    /// Checks a new genesis and fixes its bytes.
    pub fn new(message: &pb::Genesis) -> Result<Self> {
        Self::from_bytes(message.encode_to_vec())
    }

    /// Checks an encoded genesis.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let applied = gridtally_ledger::found(&bytes)?;
        let message = pb::Genesis::decode(bytes.as_slice())?;
        let tip = Tip {
            height: 0,
            hash: gridtally_ledger::ledger_id(&bytes),
            time_ms: message.time_ms,
            state_hash: applied.state_hash,
            validators: Validators::new(&applied.next_validators.unwrap_or_default().validators)?,
            agenda: Agenda::default(),
        };
        Ok(Self(Arc::new(Founded {
            bytes,
            message,
            tip,
            records: (applied.records_root, applied.records.len() as u32),
        })))
    }

    /// Reads and checks a `genesis.pb`.
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let mut bytes = Vec::new();
            File::open(path)?.take(gridtally_ledger::limits::GENESIS_BYTES as u64 + 1).read_to_end(&mut bytes)?;
            Self::from_bytes(bytes)
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// The ledger's id, also called the genesis hash.
    pub fn id(&self) -> [u8; 32] {
        self.0.tip.hash
    }

    /// The exact bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// What it says.
    pub fn message(&self) -> &pb::Genesis {
        &self.0.message
    }

    /// What the first block follows.
    pub(crate) fn tip(&self) -> &Tip {
        &self.0.tip
    }

    /// What a header of height 0 would say of its records.
    pub(crate) fn header(&self) -> pb::BlockHeader {
        let (root, record_count) = self.0.records;
        pb::BlockHeader { time_ms: self.0.tip.time_ms, records_root: root.into(), record_count, ..Default::default() }
    }
}
