//! Reading past blocks, headers, records and auctions out of the logs.

use std::sync::Arc;

use gridtally_proto::v1 as pb;
use prost::Message;

use super::Store;
use super::index::{Place, Table};
use super::log::{Log, Preamble};
use super::records::{BlockRecords, StoredRecords};
use crate::frame::{FrameError, Kind};
use crate::halt::Halt;
use crate::limits::MAX_FETCHED_BLOCKS;
use crate::lock;

/// How much a peer gets in one answer, unless a single block is larger.
const FETCH_BYTES: usize = 2 << 20;

/// An auction's case. Its network is kept once, under its hash.
#[derive(Clone, PartialEq, Message)]
pub(super) struct StoredCase {
    #[prost(message, optional, tag = "1")]
    pub(super) auction: Option<pb::Auction>,
    #[prost(message, optional, tag = "2")]
    pub(super) case: Option<pb::Case>,
    #[prost(bytes, tag = "3")]
    pub(super) network_hash: Vec<u8>,
}

impl Store {
    /// For a height that the caller knows to exist.
    fn place(&self, height: u64) -> Result<Place, Halt> {
        let place = self.read(|snapshot| snapshot.place(height))?;
        place.ok_or_else(|| self.brake.damaged(format!("the index has lost block {height}")))
    }

    fn damage(&self, kind: Kind, offset: u64, error: &FrameError) -> Halt {
        let file = if kind == Kind::Records { "records.log" } else { "blocks.log" };
        self.brake.damaged(format!("{file} is damaged at byte {offset}: {error}"))
    }

    fn load<M: Message + Default>(&self, kind: Kind, offset: u64) -> Result<M, Halt> {
        let log = if kind == Kind::Records { &self.records } else { &self.blocks };
        let payload = log.read(offset).and_then(|frame| frame.decode(kind));
        payload.map_err(|error| self.damage(kind, offset, &error))
    }

    pub(crate) fn block(&self, height: u64) -> Result<pb::CertifiedBlock, Halt> {
        self.load(Kind::Block, self.place(height)?.block)
    }

    pub(crate) fn header(&self, height: u64) -> Result<pb::CertifiedHeader, Halt> {
        self.load(Kind::Records, self.place(height)?.header)
    }

    /// The next few blocks for a peer that is behind.
    pub(crate) fn blocks_from(&self, first: u64) -> Result<Vec<pb::CertifiedBlock>, Halt> {
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        for height in first.max(1)..=self.tip().height.min(first.saturating_add(MAX_FETCHED_BLOCKS as u64 - 1)) {
            let block = self.block(height)?;
            bytes += block.encoded_len();
            blocks.push(block);
            if bytes >= FETCH_BYTES {
                break;
            }
        }
        Ok(blocks)
    }

    pub(crate) fn records(&self, height: u64) -> Result<Arc<BlockRecords>, Halt> {
        if let Some(cached) = lock(&self.cache).get(height) {
            return Ok(cached);
        }
        let place = self.place(height)?;
        let stored: StoredRecords = self.load(Kind::Records, place.records)?;
        let records = Arc::new(BlockRecords::new(height, place.time_ms, stored.leaves));
        lock(&self.cache).put(records.clone());
        Ok(records)
    }

    /// The auction that the block at this height answers.
    pub(crate) fn auction(&self, height: u64) -> Result<pb::GetAuctionResponse, Halt> {
        let StoredCase { auction, mut case, network_hash } = self.load(Kind::Records, self.place(height)?.case)?;
        let network = self.read(|snapshot| snapshot.row(&Table::Network.key(&network_hash)))?;
        case.get_or_insert_default().network = network.and_then(|bytes| pb::Network::decode(&*bytes).ok());
        let body = pb::BlockBody::decode(&*self.block(height)?.block.unwrap_or_default().body).unwrap_or_default();
        Ok(pb::GetAuctionResponse { auction, height, case, outcome: pb::Outcome::decode(body.outcome()).ok() })
    }

    /// The answer that the ledger gave to an account's transaction, if it holds one with this nonce.
    pub(crate) fn answer(&self, account: &str, nonce: u64) -> Result<Option<pb::Answer>, Halt> {
        let heights = self.read(|snapshot| snapshot.heights_near_nonce(account, nonce))?;
        let mut heights = heights.as_slice();
        while let Some(&height) = heights.get(heights.len() / 2) {
            let records = self.records(height)?;
            let verdicts = records.verdicts_of(account);
            let first = verdicts.first().map_or(0, |index| records.leaves[*index as usize].nonce);
            match nonce.checked_sub(first).map(|nth| verdicts.get(nth as usize)) {
                Some(Some(index)) => {
                    return Ok(Some(crate::answer::of_verdict(height, &records.leaves[*index as usize])));
                }
                Some(None) => heights = &heights[heights.len() / 2 + 1..],
                None => heights = &heights[..heights.len() / 2],
            }
        }
        Ok(None)
    }

    /// Reads through everything once, so that damage is found and repaired before anyone needs what it hit.
    pub(crate) fn scrub(&self) {
        let saving = lock(&self.saving);
        let Ok((pages, blocks_end, records_end)) = self.read(|s| (s.0.pages.clone(), s.0.blocks_end, s.0.records_end))
        else {
            return;
        };
        let scrub_archive = pages.scrub();
        drop((pages, saving));
        let _ = scrub_archive.and_then(|scrub| scrub());
        self.scrub_log(&self.blocks, Kind::Block, blocks_end);
        self.scrub_log(&self.records, Kind::Records, records_end);
    }

    fn scrub_log(&self, log: &Log, kind: Kind, end: u64) {
        let mut offset = Preamble::BYTES;
        while offset < end && !self.brake.stopping.is_cancelled() {
            match log.read(offset) {
                Ok(frame) => offset += frame.stored_bytes(),
                Err(error) => drop(self.damage(kind, offset, &error)),
            }
        }
    }
}
