//! Reading records: all pages at once, with proofs, or live.

use std::future::Future;
use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream, StreamExt};
use gridtally_proto::v1 as pb;

use super::{ClientError, Session};
use crate::limits::MAX_PAGE_SIZE;
use crate::receipt;

const RETRY_PAUSE: Duration = Duration::from_millis(250);

impl Session {
    /// Every record that the filter picks and the account may see, oldest first.
    ///
    /// With a trusted genesis, each is proven. No proof can show that the node left none out.
    pub async fn records(&self, filter: pb::RecordFilter) -> Result<Vec<pb::Event>, ClientError> {
        self.pages(filter, false, usize::MAX).await
    }

    /// As [`Self::records`], but only the latest `count`, newest first.
    pub async fn latest_records(&self, filter: pb::RecordFilter, count: usize) -> Result<Vec<pb::Event>, ClientError> {
        self.pages(filter, true, count).await
    }

    async fn pages(
        &self,
        filter: pb::RecordFilter,
        newest_first: bool,
        count: usize,
    ) -> Result<Vec<pb::Event>, ClientError> {
        let mut request = pb::ListRecordsRequest { filter: Some(filter), newest_first, page_size: 0, after: None };
        let mut events = Vec::new();
        while events.len() < count {
            request.page_size = (count - events.len()).min(MAX_PAGE_SIZE) as u32;
            request.after = if let Some(genesis) = &self.client.trusted {
                let page = self.patiently(|| async { self.wallet().get_receipt(request.clone()).await }).await?;
                let proven = receipt::verify(genesis, &page.receipt.unwrap_or_default());
                let mut proven = proven.map_err(|error| ClientError::Untrusted(error.to_string()))?;
                if newest_first {
                    proven.reverse();
                }
                events.extend(proven);
                page.next
            } else {
                let page = self.patiently(|| async { self.query().list_records(request.clone()).await }).await?;
                events.extend(page.events);
                page.next
            };
            if request.after.is_none() {
                break;
            }
        }
        // A true record sent twice would count twice in a sum.
        let place = |event: &pb::Event| event.cursor.map(|cursor| (cursor.height, cursor.index));
        let in_order = events.is_sorted_by(|a, b| if newest_first { place(a) > place(b) } else { place(a) < place(b) });
        if in_order { Ok(events) } else { Err(ClientError::Untrusted("it repeats or reorders records".into())) }
    }

    /// One receipt for every record that the filter picks, for [`receipt::verify`] to check offline.
    pub async fn receipt(&self, filter: pb::RecordFilter) -> Result<pb::Receipt, ClientError> {
        let page_size = MAX_PAGE_SIZE as u32;
        let mut request = pb::ListRecordsRequest { filter: Some(filter), page_size, ..Default::default() };
        let mut whole = pb::Receipt::default();
        loop {
            let page = self.patiently(|| async { self.wallet().get_receipt(request.clone()).await }).await?;
            let mut part = page.receipt.unwrap_or_default();
            if part.blocks.is_empty() {
                part.validator_changes = whole.validator_changes;
            }
            whole.blocks.append(&mut part.blocks);
            whole = pb::Receipt { blocks: whole.blocks, ..part };
            request.after = page.next;
            if request.after.is_none() {
                return Ok(whole);
            }
        }
    }

    /// Records as they are committed: those after the cursor, or from the filter's lower bound, or from now on.
    ///
    /// The stream outlives tokens and restarts of the node. It ends after an error, or at the filter's upper bound.
    pub async fn events(
        &self,
        mut filter: pb::RecordFilter,
        after: Option<pb::Cursor>,
    ) -> Result<BoxStream<'static, Result<pb::Event, ClientError>>, ClientError> {
        if after.is_none() && filter.from_height == 0 && filter.from_ms == 0 {
            filter.from_height = self.client.status().await?.height + 1;
        }
        let request = pb::StreamEventsRequest { filter: Some(filter), after };
        let open = self.query().stream_events(request.clone()).await?.into_inner();
        let next = |state: Option<(Self, pb::StreamEventsRequest, tonic::Streaming<pb::Event>)>| async {
            let (session, mut request, mut open) = state?;
            loop {
                match open.message().await {
                    Ok(Some(event)) => {
                        request.after = event.cursor;
                        return Some((Ok(event), Some((session, request, open))));
                    }
                    Ok(None) => return None,
                    Err(_) => tokio::time::sleep(RETRY_PAUSE).await,
                }
                match session.patiently(|| async { session.query().stream_events(request.clone()).await }).await {
                    Ok(reopened) => open = reopened,
                    Err(error) => return Some((Err(error), None)),
                }
            }
        };
        Ok(stream::unfold(Some((self.clone(), request, open)), next).boxed())
    }

    /// Repeats a read while the node is busy or away.
    async fn patiently<T, F>(&self, call: impl Fn() -> F) -> Result<T, ClientError>
    where
        F: Future<Output = Result<tonic::Response<T>, tonic::Status>>,
    {
        let started = Instant::now();
        loop {
            match call().await.map_err(ClientError::from) {
                Ok(response) => return Ok(response.into_inner()),
                Err(error) if error.is_transient() && started.elapsed() < self.client.patience => {}
                Err(error) => return Err(error),
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }
}
