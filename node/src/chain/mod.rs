//! What makes a block the next one: its format, its link to the tip, its certificate and its execution.
//!
//! Voting, catching up, rebuilding and auditing all judge blocks by this code.

mod execute;
mod genesis;
mod stream;
mod votes;

use gridtally_ledger::limits::VOTERS;
use gridtally_proto::v1 as pb;
use prost::Message;
use sha2::{Digest, Sha256};

pub(crate) use self::execute::{Draft, Executed, agenda, build, check_all, execute, found, solve};
pub use self::genesis::Genesis;
pub(crate) use self::stream::{Flaw, Sound, Step, read_blocks};
pub(crate) use self::votes::{Validators, vote_preimage};
use crate::census::{self, census};
use crate::limits::{MAX_BLOCK_BYTES, MAX_BLOCK_TRANSACTIONS};

pub(crate) use gridtally_ledger::Hash;

const BLOCK_VERSION: u32 = 1;
/// Room for the names and keys of the most validators.
const MAX_HEADER_BYTES: usize = 64 << 10;

/// Why a block cannot be the next one, as a clause about the block.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadBlock(String);

impl BadBlock {
    pub(crate) fn new(why: impl Into<String>) -> Self {
        Self(why.into())
    }
}

impl From<BadBlock> for gridtally_ledger::Fault {
    fn from(why: BadBlock) -> Self {
        Self::Invalid(why.0)
    }
}

pub(crate) fn block_hash(header: &[u8]) -> Hash {
    Sha256::new().chain_update(b"gridtally/v1/header\0").chain_update(header).finalize().into()
}

fn body_hash(body: &[u8]) -> Hash {
    Sha256::new().chain_update(b"gridtally/v1/body\0").chain_update(body).finalize().into()
}

/// The last block, and what the next one is judged by.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tip {
    pub(crate) height: u64,
    /// The ledger's id, before the first block.
    pub(crate) hash: Hash,
    pub(crate) time_ms: i64,
    pub(crate) state_hash: Hash,
    /// Those who decide the next block.
    pub(crate) validators: Validators,
    pub(crate) agenda: Agenda,
}

/// What the state says of the next block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Agenda {
    pub(crate) auction_pending: bool,
    /// When a block is due without any transaction.
    pub(crate) next_work_ms: i64,
    /// On a simulated clock, the next block's time.
    pub(crate) simulated_ms: Option<i64>,
}

impl Tip {
    pub(crate) fn next_time_ms(&self, now_ms: i64) -> i64 {
        self.agenda.simulated_ms.unwrap_or(now_ms).max(self.time_ms)
    }

    pub(crate) fn is_work_due(&self, now_ms: i64) -> bool {
        self.agenda.next_work_ms <= self.next_time_ms(now_ms)
    }

    /// Checks that a block follows this tip, and that a quorum decided it.
    pub(crate) fn check_certified(
        &self,
        ledger_id: &Hash,
        block: &OpenBlock,
        certificate: &pb::Certificate,
    ) -> Result<(), BadBlock> {
        block.check_follows(self.height, &self.hash)?;
        self.validators.check_certificate(ledger_id, block.header.height, &block.hash, certificate)
    }
}

/// A decoded block whose body is the one that its header names.
pub(crate) struct OpenBlock {
    pub(crate) raw: pb::Block,
    pub(crate) hash: Hash,
    pub(crate) header: pb::BlockHeader,
    pub(crate) body: pb::BlockBody,
}

impl OpenBlock {
    pub(crate) fn new(raw: pb::Block) -> Result<Self, BadBlock> {
        if raw.header.len() > MAX_HEADER_BYTES || raw.body.len() > MAX_BLOCK_BYTES {
            return Err(BadBlock::new("it is larger than a block may be"));
        }
        let lists = census::<census::Body>(&raw.body);
        if lists.transactions.len() > MAX_BLOCK_TRANSACTIONS {
            return Err(BadBlock::new("it holds more transactions than a block may"));
        } else if lists.evidence.len() > VOTERS {
            return Err(BadBlock::new("it holds more evidence than there are validators"));
        }
        let header =
            pb::BlockHeader::decode(&*raw.header).map_err(|_| BadBlock::new("its header cannot be decoded"))?;
        if header.body_hash != body_hash(&raw.body) {
            return Err(BadBlock::new("its body is not the one that its header names"));
        }
        let body = pb::BlockBody::decode(&*raw.body).map_err(|_| BadBlock::new("its body cannot be decoded"))?;
        // Decoding skips what it does not know, and every node would keep that for ever.
        if header.version <= BLOCK_VERSION && body.encoded_len() != raw.body.len() {
            return Err(BadBlock::new("its body is padded"));
        }
        Ok(Self { hash: block_hash(&raw.header), raw, header, body })
    }

    pub(crate) fn ensure_known_version(&self) -> anyhow::Result<()> {
        crate::ensure_known_version(self.header.version, BLOCK_VERSION)
    }

    fn check_follows(&self, height: u64, hash: &Hash) -> Result<(), BadBlock> {
        if self.header.height != height + 1 {
            return Err(BadBlock::new(format!("it is missing; block {} stands in its place", self.header.height)));
        }
        if self.header.previous_hash != hash {
            return Err(BadBlock::new("it does not name the hash of the block before"));
        }
        Ok(())
    }
}
