//! Bounds on the connections that callers can hold before any of them has proved who it is.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::{Stream, stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::transport::server::{Connected, TcpConnectInfo};

use crate::api::rates::{Slot, Slots};

/// One address other than loopback may hold this share of the connections.
const CONNECTION_SHARES: u32 = 4;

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
            let slot = by_address.take(&from.ip(), 1, share as usize);
            if let (Ok(permit), Some(slot)) = (all.clone().try_acquire_owned(), slot) {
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
