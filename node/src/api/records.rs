//! History: pages of records, their proofs, and the live stream.

use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use gridtally_ledger::merkle;
use gridtally_proto::v1::{self as pb, RecordKind};

use super::access::GRID;
use super::{Api, ApiError, Caller, Reader, page_size};
use crate::halt::Halt;
use crate::limits::{MAX_PAGE_BYTES, MAX_PAGE_SIZE};
use crate::store::{Audience, BlockRecords};
use crate::{clock, receipt};

/// A page ends after looking at so many records, however few it has found.
const MAX_SCANNED: usize = 200_000;
/// Records that one stream holds in memory.
const STREAM_PAGE_SIZE: u32 = 256;

fn kinds(filter: &pb::RecordFilter) -> Result<Vec<RecordKind>, ApiError> {
    let all = (1..=i32::from(u8::MAX)).filter_map(|number| RecordKind::try_from(number).ok());
    let kinds: Vec<_> = all.filter(|kind| filter.kinds.is_empty() || filter.kinds.contains(&(*kind).into())).collect();
    match filter.kinds.iter().find(|number| !kinds.iter().any(|kind| *kind as i32 == **number)) {
        Some(unknown) => Err(ApiError::Invalid(format!("{unknown} is no kind of record"))),
        None => Ok(kinds),
    }
}

/// The index rows that list every block in which the reader may find something.
fn sources<'a>(reader: &'a Reader, account: &'a str, kinds: &[RecordKind]) -> Vec<(Audience<'a>, u8)> {
    let audiences = |kind| match account {
        "" if reader.looks_into(kind) => vec![Audience::All],
        "" => vec![Audience::Account(&reader.account.id), Audience::Public],
        _ => vec![Audience::Account(account)],
    };
    kinds.iter().flat_map(|&kind| audiences(kind).into_iter().map(move |audience| (audience, kind as u8))).collect()
}

impl Api {
    /// Hands one page to `take`, block by block, and returns where the next begins.
    fn walk(
        &self,
        reader: &Reader,
        request: pb::ListRecordsRequest,
        mut take: impl FnMut(&BlockRecords, Vec<u32>) -> Result<(), Halt>,
    ) -> Result<Option<pb::Cursor>, ApiError> {
        let pb::ListRecordsRequest { filter, newest_first: backwards, page_size: asked, after } = request;
        let (filter, store) = (filter.unwrap_or_default(), &self.shared.store);
        reader.subject(&filter.account, GRID)?;
        let kinds = kinds(&filter)?;
        let sources = sources(reader, &filter.account, &kinds);

        let (mut low, mut end) = self.heights(&filter)?;
        match after {
            Some(after) if backwards => end = end.min(after.height.saturating_add(1)),
            Some(after) => low = low.max(after.height.saturating_add((after.index == u32::MAX).into())),
            None => {}
        }
        let seek = |&(audience, kind): &(Audience, u8), from: Option<u64>| {
            let Some(from) = from.filter(|from| (low..end).contains(from)) else { return Ok(None) };
            store.read(|index| {
                index.next_height(audience, kind, from, backwards).filter(|found| (low..end).contains(found))
            })
        };
        let first = if backwards { end.checked_sub(1) } else { Some(low) };
        let mut ahead = sources.iter().map(|source| seek(source, first)).collect::<Result<Vec<_>, Halt>>()?;

        let (mut room, mut bytes, mut scanned) = (page_size(asked, MAX_PAGE_SIZE), 0, 0);
        while let Some(&height) = if backwards { ahead.iter().flatten().max() } else { ahead.iter().flatten().min() } {
            let block = store.records(height)?;
            let count = block.leaves.len() as u32;
            let mut places = match after.filter(|after| after.height == height) {
                Some(after) if backwards => 0..after.index.min(count),
                Some(after) => after.index.saturating_add(1)..count,
                None => 0..count,
            };
            let (mut found, mut full_at) = (Vec::new(), None);
            while let (None, Some(index)) = (full_at, if backwards { places.next_back() } else { places.next() }) {
                let leaf = &block.leaves[index as usize];
                let label = leaf.label();
                let named = filter.account.is_empty() || label.accounts.contains(&filter.account.as_str());
                if named && kinds.iter().any(|kind| *kind as u8 == label.kind) && reader.sees(&label, leaf) {
                    found.push(index);
                    (room, bytes) = (room - 1, bytes + leaf.record.len());
                }
                scanned += 1;
                full_at = (room == 0 || bytes >= MAX_PAGE_BYTES || scanned >= MAX_SCANNED).then_some(index);
            }
            if !found.is_empty() {
                take(&block, found)?;
            }
            if let Some(index) = full_at {
                return Ok(Some(pb::Cursor { height, index }));
            }
            for (source, next) in sources.iter().zip(&mut ahead).filter(|(_, next)| **next == Some(height)) {
                *next = seek(source, if backwards { height.checked_sub(1) } else { Some(height + 1) })?;
            }
        }
        Ok(None)
    }

    /// The first height within a filter's bounds, and one past the last that exists.
    fn heights(&self, filter: &pb::RecordFilter) -> Result<(u64, u64), Halt> {
        self.shared.store.read(|index| {
            let at = |time_ms| (time_ms != 0).then(|| index.first_height_at(time_ms));
            let end = at(filter.before_ms).unwrap_or(index.tip().height + 1);
            let end = if filter.to_height == 0 { end } else { end.min(filter.to_height.saturating_add(1)) };
            (filter.from_height.max(at(filter.from_ms).unwrap_or(0)), end)
        })
    }

    pub(crate) fn records(
        &self,
        reader: &Reader,
        request: pb::ListRecordsRequest,
    ) -> Result<pb::ListRecordsResponse, ApiError> {
        let mut events = Vec::new();
        let next = self.walk(reader, request, |block, found| {
            events.extend(found.into_iter().map(|index| block.event(index)));
            Ok(())
        })?;
        Ok(pb::ListRecordsResponse { events, next })
    }

    pub(crate) fn receipt(
        &self,
        reader: &Reader,
        request: pb::ListRecordsRequest,
    ) -> Result<pb::GetReceiptResponse, ApiError> {
        let (store, backwards) = (&self.shared.store, request.newest_first);
        let (mut blocks, mut last_height) = (Vec::new(), 0);
        let next = self.walk(reader, request, |block, mut found| {
            let tree = merkle::Tree::new(block.leaves.iter().map(|leaf| leaf.hash()).collect());
            let prove = |index: u32| {
                let (leaf, path) = (&block.leaves[index as usize], tree.proof(index as usize));
                let path = path.into_iter().map(Vec::from).collect();
                pb::ProvenRecord { index, salt: leaf.salt.to_vec(), record: leaf.record.to_vec(), path }
            };
            found.sort_unstable();
            let header = (block.height > 0).then(|| store.header(block.height)).transpose()?;
            blocks.push(pb::ProvenBlock { header, records: found.into_iter().map(prove).collect() });
            last_height = block.height.max(last_height);
            Ok(())
        })?;
        if backwards {
            blocks.reverse();
        }
        let changes = store.read(|index| index.validator_changes_before(last_height))?;
        let validator_changes = changes.into_iter().map(|height| store.header(height)).collect::<Result<_, _>>()?;
        let ledger_id = self.shared.ledger_id.into();
        let receipt = pb::Receipt { version: receipt::VERSION, ledger_id, validator_changes, blocks };
        Ok(pb::GetReceiptResponse { receipt: Some(receipt), next })
    }

    /// A stream reads from the store at its caller's pace, so a slow caller costs no memory and misses nothing.
    pub(crate) async fn events(
        &self,
        caller: Caller,
        request: pb::StreamEventsRequest,
    ) -> Result<BoxStream<'static, Result<pb::Event, ApiError>>, ApiError> {
        let mut filter = request.filter.unwrap_or_default();
        if request.after.is_none() && filter.from_height == 0 && filter.from_ms == 0 {
            filter.from_height = self.shared.store.tip().height + 1;
        }
        let asked = filter.clone();
        let reader = self.read(caller.clone(), move |_, reader| {
            reader.subject(&asked.account, GRID)?;
            kinds(&asked).map(|_| reader.clone())
        });
        let reader = reader.await?;
        let slot = self.stream_slot(&reader.account.id)?;

        let feed = Feed {
            api: self.clone(),
            caller,
            expires_ms: reader.expires_ms,
            filter,
            after: request.after,
            read_to: None,
        };
        let pages = stream::try_unfold((feed, slot), |(mut feed, slot)| async move {
            let events = feed.next_page().await?;
            Ok::<_, ApiError>(events.map(|events| (stream::iter(events).map(Ok), (feed, slot))))
        });
        Ok(pages.try_flatten().boxed())
    }
}

struct Feed {
    api: Api,
    caller: Caller,
    expires_ms: i64,
    filter: pb::RecordFilter,
    after: Option<pb::Cursor>,
    /// The height and time of the tip, once everything up to it has been sent.
    read_to: Option<(u64, i64)>,
}

impl Feed {
    async fn next_page(&mut self) -> Result<Option<Vec<pb::Event>>, ApiError> {
        let shared = &self.api.shared;
        if let Some((height, time_ms)) = self.read_to {
            if (1..=height).contains(&self.filter.to_height) || (1..=time_ms).contains(&self.filter.before_ms) {
                return Ok(None);
            }
            let left = std::time::Duration::from_millis((self.expires_ms - clock::now_ms()).max(0) as u64 + 1);
            let mut tips = shared.store.watch();
            tokio::select! {
                _ = tips.wait_for(|tip| tip.height > height) => {}
                () = tokio::time::sleep(left) => {}
                () = shared.brake.stopping.cancelled() => return Err(shared.brake.check().err().unwrap_or_else(Halt::stopped).into()),
            }
        }
        let (tip, caller) = (shared.store.tip(), self.caller.clone());
        let (filter, after) = (Some(self.filter.clone()), self.after);
        let request = pb::ListRecordsRequest { filter, newest_first: false, page_size: STREAM_PAGE_SIZE, after };
        // Signing in again ends the stream of a key that has been replaced, or a token that has expired.
        let page = self
            .api
            .blocking(&self.api.quotas.readers, move |api| api.records(&api.sign_in(&caller)?, request))
            .await?;

        let place = |cursor: &pb::Cursor| (cursor.height, cursor.index);
        let reached = page.next.unwrap_or(pb::Cursor { height: tip.height, index: u32::MAX });
        let sent = page.events.last().and_then(|event| event.cursor);
        self.after = [self.after, sent, Some(reached)].into_iter().flatten().max_by_key(place);
        self.read_to = page.next.is_none().then_some((tip.height, tip.time_ms));
        Ok(Some(page.events))
    }
}
