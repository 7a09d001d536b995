//! An upstream's socket as hyper sees it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::activity::Activity;
use crate::http::Socket;

/// Reports reads and writes to the connection's activity, and keeps hyper from losing a response that comes
/// early.
pub(super) struct UpstreamIo {
    socket: Socket,
    activity: Activity,
    has_written: bool,
    has_write_failed: bool,
}

impl UpstreamIo {
    pub fn new(socket: Socket, activity: Activity) -> Self {
        Self {
            socket,
            activity,
            has_written: false,
            has_write_failed: false,
        }
    }

    pub fn into_socket(self) -> Socket {
        self.socket
    }

    /// An upstream may respond and close without reading an upload. hyper would give up at the
    /// write that then fails, so that write never completes, and the reading side finds either the
    /// response or the end of the connection.
    fn write_with<T>(
        &mut self,
        write: impl FnOnce(Pin<&mut Socket>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if self.has_write_failed {
            return Poll::Pending;
        }
        let result = ready!(write(Pin::new(&mut self.socket)));
        self.has_write_failed = result.is_err();
        if self.has_write_failed {
            Poll::Pending
        } else {
            Poll::Ready(result)
        }
    }
}

impl AsyncRead for UpstreamIo {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // An overloaded server may respond as soon as it accepts, and hyper refuses a response that
        // precedes its request.
        if !self.has_written {
            return Poll::Pending;
        }
        let filled_before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
        let length = buffer.filled().len() - filled_before;
        Poll::Ready(self.activity.record_read(length).map_err(io::Error::other))
    }
}

impl AsyncWrite for UpstreamIo {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if !self.has_written {
            self.has_written = true;
            // The read that was held back can now go ahead.
            cx.waker().wake_by_ref();
        }
        let result = self.write_with(|socket| socket.poll_write_vectored(cx, slices));
        if result.is_ready() {
            self.activity.record_write();
        } else {
            self.activity.record_blocked_write();
        }
        result
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.write_with(|socket| socket.poll_flush(cx))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
