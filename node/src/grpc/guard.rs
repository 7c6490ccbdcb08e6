//! Bounds on what callers can make the node hold before any of them has proved who it is.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::middleware::{self, Next};
use futures::{Stream, StreamExt, stream};
use prost::Message;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;
use tonic::transport::server::{Connected, TcpConnectInfo};

use crate::api::rates::{Slot, Slots};
use crate::limits::{MAX_QUERY_BYTES, MAX_SUBMIT_BYTES, MAX_SUBMIT_TRANSACTIONS};

/// All requests over [`MAX_QUERY_BYTES`] that are being received or worked on, together.
const UPLOAD_BUDGET_BYTES: usize = 8 * MAX_SUBMIT_BYTES;
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(60);
/// One address other than loopback may hold this share of the connections.
const CONNECTION_SHARES: u32 = 4;

/// What gRPC puts before a message: a flag and its length.
const FRAMING_BYTES: usize = 5;

/// Makes large requests to the wallet service draw on one budget until they are answered.
pub(super) fn bound_uploads(router: axum::Router) -> axum::Router {
    let budget = Arc::new(Semaphore::new(UPLOAD_BUDGET_BYTES));
    router.layer(middleware::from_fn(move |request: Request, next: Next| {
        let budget = budget.clone();
        async move {
            if !request.uri().path().starts_with("/gridtally.v1.WalletService/") {
                return next.run(request).await;
            }
            let most = if request.uri().path().ends_with("/Submit") { MAX_SUBMIT_BYTES } else { MAX_QUERY_BYTES };
            let (head, body) = request.into_parts();
            match tokio::time::timeout(UPLOAD_TIMEOUT, receive(body, most, &budget)).await {
                Ok(Ok((bytes, _))) if most == MAX_SUBMIT_BYTES && holds_too_many(&bytes) => {
                    let why = format!("submit at most {MAX_SUBMIT_TRANSACTIONS} transactions in one call");
                    Status::invalid_argument(why).into_http()
                }
                Ok(Ok((bytes, _held))) => next.run(Request::from_parts(head, bytes.into())).await,
                Ok(Err(status)) => status.into_http(),
                Err(_) => Status::deadline_exceeded("the request took over a minute to arrive").into_http(),
            }
        }
    }))
}

/// Counts without decoding, since millions of empty transactions fit in one request.
fn holds_too_many(request: &[u8]) -> bool {
    #[derive(Message)]
    struct Counted {
        #[prost(message, repeated, tag = "1")]
        transactions: Vec<()>,
    }
    let mut counted = Counted::default();
    // What it counted before any malformed part still counts.
    let _ = counted.merge(request.get(FRAMING_BYTES..).unwrap_or_default());
    counted.transactions.len() > MAX_SUBMIT_TRANSACTIONS
}

async fn receive(
    body: Body,
    most: usize,
    budget: &Arc<Semaphore>,
) -> Result<(Vec<u8>, Option<OwnedSemaphorePermit>), Status> {
    let (mut chunks, mut bytes, mut held) = (body.into_data_stream(), Vec::new(), None::<OwnedSemaphorePermit>);
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| Status::cancelled("the request broke off"))?;
        bytes.extend_from_slice(&chunk);
        let stated =
            bytes.get(1..FRAMING_BYTES).and_then(|length| length.try_into().ok()).map_or(0, u32::from_be_bytes);
        if (stated as usize).max(bytes.len().saturating_sub(FRAMING_BYTES)) > most {
            return Err(Status::out_of_range(format!("this request may have at most {most} bytes")));
        }
        if bytes.len() > MAX_QUERY_BYTES {
            let permit = budget.clone().try_acquire_many_owned(chunk.len() as u32);
            let permit = permit.map_err(|_| Status::resource_exhausted("the node is receiving too much; try again"))?;
            match &mut held {
                Some(held) => held.merge(permit),
                None => held = Some(permit),
            }
        }
    }
    Ok((bytes, held))
}

/// Connections, of which those past the limit are closed at once.
pub(crate) fn accept(listener: TcpListener, most: u32) -> impl Stream<Item = io::Result<Connection>> {
    let state = (listener, Arc::new(Semaphore::new(most as usize)), Slots::default());
    stream::unfold(state, move |(listener, all, by_address)| async move {
        loop {
            let Ok((socket, from)) = listener.accept().await else {
                // Out of file descriptors, most likely.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let share = if from.ip().is_loopback() { most } else { most.div_ceil(CONNECTION_SHARES) };
            if let (Ok(permit), Some(slot)) = (all.clone().try_acquire_owned(), by_address.take(&from.ip(), share)) {
                let _ = socket.set_nodelay(true);
                return Some((Ok(Connection { socket, _held: (permit, slot) }), (listener, all, by_address)));
            }
        }
    })
}

pub(crate) struct Connection {
    socket: TcpStream,
    _held: (OwnedSemaphorePermit, Slot<IpAddr>),
}

impl Connected for Connection {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.socket.connect_info()
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
