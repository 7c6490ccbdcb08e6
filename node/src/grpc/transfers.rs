//! Bounds on the memory that large requests hold until they are answered, and large answers until they are read.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::middleware::{self, Next};
use axum::response::Response;
use bytes::Bytes;
use futures::StreamExt;
use http_body_util::{BodyStream, StreamBody};
use hyper::body::Frame;
use tonic::Status;
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};

use crate::api::rates::{Slot, Slots};
use crate::census::{FirstList, census};
use crate::limits::{MAX_QUERY_BYTES, MAX_SUBMIT_BYTES, MAX_SUBMIT_TRANSACTIONS};

/// Of all requests over [`MAX_QUERY_BYTES`] together, and likewise of all answers.
const BUDGET_BYTES: usize = 8 * MAX_SUBMIT_BYTES;
/// One address other than loopback may use this share of a budget.
const SHARES: usize = 4;
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(60);
/// What gRPC puts before a message: a flag and its length.
const FRAMING_BYTES: usize = 5;

/// The bytes that each address holds; under `None`, those of all together.
#[derive(Clone, Default)]
struct Budget(Slots<Option<IpAddr>>);

/// Counts against a budget until it is dropped.
type Share = [Slot<Option<IpAddr>>; 2];

impl Budget {
    /// The last bytes may overdraw it, so that one answer can be larger than a share.
    fn take(&self, address: Option<IpAddr>, bytes: usize) -> Option<Share> {
        let address = address.unwrap_or(Ipv4Addr::LOCALHOST.into());
        let most = if address.is_loopback() { BUDGET_BYTES } else { BUDGET_BYTES / SHARES };
        Some([self.0.take(&Some(address), bytes, most)?, self.0.take(&None, bytes, BUDGET_BYTES)?])
    }
}

/// Part of an answer, which holds its share until the caller has read it.
struct Unread {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for Unread {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(super) fn bound(router: axum::Router) -> axum::Router {
    let budgets = (Budget::default(), Budget::default());
    router.layer(middleware::from_fn(move |request: Request, next: Next| {
        let (uploads, downloads) = budgets.clone();
        async move {
            let extensions = request.extensions();
            let under_tls = || extensions.get::<TlsConnectInfo<TcpConnectInfo>>().map(TlsConnectInfo::get_ref);
            let connection = extensions.get::<TcpConnectInfo>().or_else(under_tls);
            let address = connection.and_then(TcpConnectInfo::remote_addr).map(|address| address.ip());
            serve(request, next, &uploads, address).await.map(|body| hold_until_read(body, downloads, address))
        }
    }))
}

async fn serve(request: Request, next: Next, budget: &Budget, address: Option<IpAddr>) -> Response {
    if !request.uri().path().starts_with("/gridtally.v1.WalletService/") {
        return next.run(request).await;
    }
    let most = if request.uri().path().ends_with("/Submit") { MAX_SUBMIT_BYTES } else { MAX_QUERY_BYTES };
    let holds_too_many = |request: &[u8]| {
        census::<FirstList>(request.get(FRAMING_BYTES..).unwrap_or_default()).entries.len() > MAX_SUBMIT_TRANSACTIONS
    };
    let (head, body) = request.into_parts();
    match tokio::time::timeout(UPLOAD_TIMEOUT, receive(body, most, budget, address)).await {
        Ok(Ok((bytes, _))) if most == MAX_SUBMIT_BYTES && holds_too_many(&bytes) => {
            let why = format!("submit at most {MAX_SUBMIT_TRANSACTIONS} transactions in one call");
            Status::invalid_argument(why).into_http()
        }
        Ok(Ok((bytes, _held))) => next.run(Request::from_parts(head, bytes.into())).await,
        Ok(Err(status)) => status.into_http(),
        Err(_) => Status::deadline_exceeded("the request took over a minute to arrive").into_http(),
    }
}

async fn receive(
    body: Body,
    most: usize,
    budget: &Budget,
    address: Option<IpAddr>,
) -> Result<(Vec<u8>, Vec<Share>), Status> {
    let (mut chunks, mut bytes, mut held) = (body.into_data_stream(), Vec::new(), Vec::new());
    let mut charged = MAX_QUERY_BYTES;
    while let Some(chunk) = chunks.next().await {
        bytes.extend_from_slice(&chunk.map_err(|_| Status::cancelled("the request broke off"))?);
        let stated =
            bytes.get(1..FRAMING_BYTES).and_then(|length| length.try_into().ok()).map_or(0, u32::from_be_bytes);
        if (stated as usize).max(bytes.len().saturating_sub(FRAMING_BYTES)) > most {
            return Err(Status::out_of_range(format!("this request may have at most {most} bytes")));
        }
        while charged < bytes.len() {
            let share = budget.take(address, MAX_QUERY_BYTES);
            held.push(share.ok_or_else(|| Status::resource_exhausted("the node is receiving too much; try again"))?);
            charged += MAX_QUERY_BYTES;
        }
    }
    Ok((bytes, held))
}

/// Past the budget, the answer ends with `RESOURCE_EXHAUSTED` in place of its next large part.
fn hold_until_read(body: Body, budget: Budget, address: Option<IpAddr>) -> Body {
    // A refusal is all in the headers, and must stay without a body.
    if hyper::body::Body::is_end_stream(&body) {
        return body;
    }
    let hold = move |frame: Frame<Bytes>| match frame.into_data() {
        Ok(data) if data.len() <= MAX_QUERY_BYTES => Frame::data(data),
        Ok(bytes) => match budget.take(address, bytes.len()) {
            Some(_share) => Frame::data(Bytes::from_owner(Unread { bytes, _share })),
            None => {
                let mut trailers = hyper::HeaderMap::new();
                let _ = Status::resource_exhausted("too many answers are unread; try again").add_header(&mut trailers);
                Frame::trailers(trailers)
            }
        },
        Err(trailers) => trailers,
    };
    Body::new(StreamBody::new(BodyStream::new(body).map(move |frame| frame.map(&hold))))
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    fn address(last: u8) -> Option<IpAddr> {
        Some([192, 0, 2, last].into())
    }

    #[tokio::test]
    async fn one_address_cannot_take_the_room_for_uploads() {
        let budget = Budget::default();
        let upload = |last| receive(vec![0; MAX_SUBMIT_BYTES].into(), MAX_SUBMIT_BYTES, &budget, address(last));
        let held = [upload(1).await.unwrap(), upload(1).await.unwrap()];
        assert_eq!(upload(1).await.err().map(|status| status.code()), Some(tonic::Code::ResourceExhausted));
        assert!(upload(2).await.is_ok());
        drop(held);
        assert!(upload(1).await.is_ok());
    }

    #[tokio::test]
    async fn unread_answers_hold_up_only_their_own_address() {
        let budget = Budget::default();
        let answer = async |last| {
            let mut body = hold_until_read(vec![0; BUDGET_BYTES / SHARES].into(), budget.clone(), address(last));
            body.frame().await.unwrap().unwrap()
        };
        let unread = answer(1).await;
        assert_eq!(answer(1).await.into_trailers().unwrap()["grpc-status"], "8");
        assert!(unread.is_data() && answer(2).await.is_data());
        drop(unread);
        assert!(answer(1).await.is_data());
    }
}
