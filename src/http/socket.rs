//! A TCP connection, with or without TLS.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncBufRead, AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio_rustls::TlsStream;

// hyper doubles its buffer whenever a read fills it, so each limit is short of a buffer's size.
const SMALL_READ: usize = 16 * 1024 - 1;
const LARGE_READ: usize = 480 * 1024;

/// Only this many connections may make large reads, so that a crowd of stalled ones cannot hold
/// much memory.
static LARGE_READERS: Semaphore = Semaphore::const_new(64);

pub(crate) struct Socket {
    stream: Stream,
    /// The permit is kept for as long as hyper keeps its buffer.
    large_reads: Option<SemaphorePermit<'static>>,
}

enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Stream {
    fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(stream) => stream,
            Self::Tls(stream) => stream.get_ref().0,
        }
    }

    fn reader(&mut self) -> &mut (dyn AsyncRead + Unpin) {
        match self {
            Self::Plain(stream) => stream,
            Self::Tls(stream) => stream,
        }
    }

    fn writer(&mut self) -> Pin<&mut (dyn AsyncWrite + Unpin)> {
        match self {
            Self::Plain(stream) => Pin::new(stream),
            Self::Tls(stream) => Pin::new(stream),
        }
    }
}

impl Socket {
    pub fn plain(stream: TcpStream) -> Self {
        Self::new(Stream::Plain(stream))
    }

    pub fn tls(stream: impl Into<TlsStream<TcpStream>>) -> Self {
        Self::new(Stream::Tls(Box::new(stream.into())))
    }

    fn new(stream: Stream) -> Self {
        Self {
            stream,
            large_reads: None,
        }
    }

    /// Returns `Ready` when a read may not have to wait.
    pub fn poll_readable(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match &mut self.stream {
            Stream::Plain(stream) => stream.poll_read_ready(cx),
            Stream::Tls(stream) => Pin::new(stream).poll_fill_buf(cx).map_ok(drop),
        }
    }

    /// Lets another connection make large reads. Call it when hyper has given up its buffer.
    pub fn end_large_reads(&mut self) {
        self.large_reads = None;
    }

    /// Returns whether the peer has reset the connection.
    pub fn is_reset(&self) -> bool {
        !matches!(self.stream.tcp().take_error(), Ok(None))
    }

    /// Makes the connection end with a reset. To an HTTP/1.0 client, an orderly close makes a
    /// broken body look whole.
    pub fn reset_on_close(&self) {
        let _ = self.stream.tcp().set_zero_linger();
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let limit = if self.large_reads.is_some() {
            LARGE_READ
        } else {
            SMALL_READ
        };
        let filled_before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream.reader().take(limit as u64)).poll_read(cx, buffer))?;
        if self.large_reads.is_none() && buffer.filled().len() - filled_before == limit {
            self.large_reads = LARGE_READERS.try_acquire().ok();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream.writer().poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match slices {
            // The kernel has a shorter way for `send` than for `writev`.
            [bytes] => self.poll_write(cx, bytes),
            _ => self.stream.writer().poll_write_vectored(cx, slices),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.writer().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream.writer().poll_shutdown(cx)
    }
}
