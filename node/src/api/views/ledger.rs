//! Transactions and auctions as lists show them, the search for a hash, and the wait for news.

use std::collections::HashMap;
use std::time::Duration;

use gridtally_proto::v1::{self as pb, RecordKind, record};
use prost::Message;
use serde::Serialize;

use super::only;
use crate::api::{Api, ApiError, Caller, Reader};

/// Hashes have no index, so one call looks through this many blocks and says where to go on.
const SEARCHED_BLOCKS: u32 = 500;
const HASH_DIGITS: std::ops::RangeInclusive<usize> = 6..=64;
/// Short enough for proxies to keep the request open, and for peers' health to be fresh.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Default, Serialize)]
pub(crate) struct Found {
    /// Heights, by the block's hash.
    blocks: Vec<(String, u64)>,
    /// Each id with its height, and its verdict's place in that block.
    transactions: Vec<(String, u64, u32)>,
    /// The height to go on from; 0 once the first block has been searched.
    next_height: u64,
}

fn verdict_of(event: &pb::Event) -> Option<&pb::Verdict> {
    match event.record.as_ref()?.kind.as_ref()? {
        record::Kind::Verdict(verdict) => Some(verdict),
        _ => None,
    }
}

impl Api {
    /// The transaction behind each event that is a verdict. Only its signer and auditors get to see a verdict.
    pub(crate) fn transactions_behind(&self, events: &[pb::Event]) -> Result<Vec<Option<pb::Transaction>>, ApiError> {
        let mut found = Vec::with_capacity(events.len());
        let height = |event: &pb::Event| event.cursor.map_or(0, |cursor| cursor.height);
        for events in events.chunk_by(|a, b| height(a) == height(b)) {
            let mut bodies = HashMap::new();
            if events.iter().any(|event| verdict_of(event).is_some()) {
                let block = self.shared.store.block(height(&events[0]))?.block.unwrap_or_default();
                let signed = pb::BlockBody::decode(&*block.body).unwrap_or_default().transactions;
                let id = |body: &[u8]| gridtally_ledger::transaction_id(&self.shared.ledger_id, body).to_vec();
                bodies.extend(signed.into_iter().map(|signed| (id(&signed.body), signed.body)));
            }
            let behind = |event| pb::Transaction::decode(&**bodies.get(&verdict_of(event)?.transaction_id)?).ok();
            found.extend(events.iter().map(behind));
        }
        Ok(found)
    }

    /// An auction's public result.
    pub(crate) fn auction_result(&self, reader: &Reader, number: u64) -> Result<Option<pb::Event>, ApiError> {
        let height = self.auction_height(number)?;
        let block = pb::RecordFilter { from_height: height, to_height: height, ..Default::default() };
        self.one_record(reader, only(&[RecordKind::AuctionCleared], block), false)
    }

    /// The blocks, and the transactions that the reader may see, whose hash starts with these digits.
    pub(crate) fn find(&self, reader: &Reader, digits: &str, from_height: u64) -> Result<Found, ApiError> {
        if !HASH_DIGITS.contains(&digits.len()) || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(ApiError::Invalid("a hash to look for has 6 to 64 hexadecimal digits".into()));
        }
        let digits = digits.to_ascii_lowercase();
        let matching = |hash: &[u8], height| Some((hex::encode(hash), height)).filter(|it| it.0.starts_with(&digits));
        let page =
            self.blocks(reader, pb::ListBlocksRequest { from_height, newest_first: true, page_size: SEARCHED_BLOCKS })?;
        let height = |block: &pb::BlockSummary| block.header.as_ref().map_or(0, |header| header.height);
        let mut found = Found { next_height: page.next_height, ..Found::default() };
        found.blocks.extend(page.blocks.iter().filter_map(|block| matching(&block.hash, height(block))));
        if let (Some(newest), Some(oldest)) = (page.blocks.first(), page.blocks.last()) {
            let blocks =
                pb::RecordFilter { from_height: height(oldest), to_height: height(newest), ..Default::default() };
            self.each_record(reader, only(&[RecordKind::Verdict], blocks), |event| {
                let Some((verdict, cursor)) = verdict_of(&event).zip(event.cursor) else { return };
                let hit = matching(&verdict.transaction_id, cursor.height);
                found.transactions.extend(hit.map(|(id, height)| (id, height, cursor.index)));
            })?;
        }
        Ok(found)
    }

    /// Waits a while for a block above `height`. Meanwhile it counts as one of the account's streams.
    pub(crate) async fn wait_for_block(&self, caller: Caller, height: u64) -> Result<(), ApiError> {
        let account = self.read(caller, |_, reader| Ok(reader.account.id.clone())).await?;
        let (_slot, mut tips) = (self.stream_slot(&account)?, self.shared.store.watch());
        let _ = tokio::time::timeout(LONGEST_WAIT, tips.wait_for(|tip| tip.height > height)).await;
        Ok(())
    }
}
