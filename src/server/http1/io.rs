//! The client's socket as hyper sees it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use super::state::{Phase, StateHandle};
use crate::http::{Socket, Timer};

/// Every response starts with these bytes, so they can be sent before the response is known.
const RESPONSE_PREFIX: &[u8] = b"HTTP/1.";
const RESET_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// After a read of this many bytes, more of the same body is very likely to be waiting.
const LONG_READ: usize = 8 * 1024;

/// hyper reads and writes through one reference, and the session watches the client through another.
pub(super) struct ClientIo<'a>(Mutex<Inner<'a>>);

struct Inner<'a> {
    socket: &'a mut Socket,
    state: StateHandle,
    /// These bytes have been taken from the socket, and hyper gets them with its next read.
    read_ahead: Bytes,
    was_last_read_long: bool,
    /// This is set once the client has closed its sending side.
    next_reset_check: Option<Instant>,
    reset_timer: Timer,
    /// This many bytes of hyper's next write have been sent already.
    written_ahead: usize,
    has_unflushed_output: bool,
    write_blocked_since: Option<Instant>,
    is_uri_too_long: bool,
}

impl<'a> ClientIo<'a> {
    pub fn new(socket: &'a mut Socket, state: StateHandle, read_ahead: Bytes) -> Self {
        Self(Mutex::new(Inner {
            socket,
            state,
            read_ahead,
            was_last_read_long: false,
            next_reset_check: None,
            reset_timer: Timer::default(),
            written_ahead: 0,
            has_unflushed_output: false,
            write_blocked_since: None,
            is_uri_too_long: false,
        }))
    }

    fn lock(&self) -> MutexGuard<'_, Inner<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write_blocked_since(&self) -> Option<Instant> {
        self.lock().write_blocked_since
    }

    pub fn has_unflushed_output(&self) -> bool {
        self.lock().has_unflushed_output
    }

    /// Returns whether hyper has refused a head with 414. Its error does not tell that from 431.
    pub fn is_uri_too_long(&self) -> bool {
        self.lock().is_uri_too_long
    }

    /// Returns the bytes that have been read from the socket, but not by hyper.
    pub fn take_read_ahead(&self) -> Bytes {
        std::mem::take(&mut self.lock().read_ahead)
    }

    /// Takes back the bytes that hyper has read and not used.
    pub fn put_back(&self, unused: Bytes) {
        if !unused.is_empty() {
            let mut inner = self.lock();
            inner.read_ahead = [&unused[..], &inner.read_ahead].concat().into();
        }
    }

    /// Returns `Ready` when the client is known to have gone.
    ///
    /// The end of the input does not show that, because a client may close its sending side and
    /// wait for its response. A client that has gone answers any byte with a reset, so the start of
    /// the response is sent to find out.
    pub fn poll_disconnect(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut inner = self.lock();
        if ready!(inner.poll_end_of_input(cx)).is_err() || inner.write_response_prefix(cx).is_err()
        {
            return Poll::Ready(());
        }
        inner.poll_reset(cx)
    }
}

impl Inner<'_> {
    fn poll_end_of_input(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.next_reset_check.is_some() {
            return Poll::Ready(Ok(()));
        }
        // The end could not be seen behind the rest of an upload, and a read of one byte between
        // the long ones slows TCP down.
        if self.was_last_read_long && !self.state.lock().has_whole_request {
            return Poll::Pending;
        }
        if self.read_ahead.is_empty() {
            let mut byte = [0];
            let mut buffer = ReadBuf::new(&mut byte);
            ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
            self.read_ahead = Bytes::copy_from_slice(buffer.filled());
        }
        if self.read_ahead.is_empty() {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    }

    fn write_response_prefix(&mut self, cx: &mut Context<'_>) -> io::Result<()> {
        let is_before_response =
            self.state.lock().phase == Phase::Handling && !self.has_unflushed_output;
        if is_before_response
            && self.written_ahead == 0
            && let Poll::Ready(length) =
                Pin::new(&mut self.socket).poll_write(cx, RESPONSE_PREFIX)?
        {
            self.written_ahead = length;
        }
        Ok(())
    }

    /// After the end of the input, a read no longer reports a reset, so the socket is asked at
    /// intervals.
    fn poll_reset(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let next_check = self
            .next_reset_check
            .get_or_insert_with(|| Instant::now() + RESET_CHECK_INTERVAL);
        loop {
            ready!(self.reset_timer.poll_until(cx, *next_check));
            if self.socket.is_reset() {
                return Poll::Ready(());
            }
            *next_check = Instant::now() + RESET_CHECK_INTERVAL;
        }
    }

    fn note_write<T>(&mut self, result: Poll<T>) -> Poll<T> {
        if result.is_ready() {
            self.write_blocked_since = None;
        } else {
            self.write_blocked_since.get_or_insert_with(Instant::now);
        }
        result
    }
}

impl AsyncRead for &ClientIo<'_> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut inner = self.lock();
        let start = buffer.filled().len();
        if !inner.read_ahead.is_empty() {
            let length = inner.read_ahead.len().min(buffer.remaining());
            buffer.put_slice(&inner.read_ahead.split_to(length));
        }
        // The socket is read too, or an upload would move only by the byte that was read ahead.
        let must_wait = buffer.remaining() > 0
            && Pin::new(&mut inner.socket)
                .poll_read(cx, buffer)?
                .is_pending();
        let bytes = &mut buffer.filled_mut()[start..];
        inner.was_last_read_long = bytes.len() >= LONG_READ;
        if must_wait && bytes.is_empty() {
            return Poll::Pending;
        }
        let mut state = inner.state.lock();
        state.first_version.lower(bytes);
        state.on_read(bytes);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for &ClientIo<'_> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let mut inner = self.lock();
        let length = slices.iter().map(|slice| slice.len()).sum();
        // Between requests, hyper writes only its bare refusal of a head. The gateway sends its own
        // in place of that.
        if inner.state.lock().is_between_requests() {
            inner.is_uri_too_long =
                slices.first().and_then(|head| head.get(8..13)) == Some(b" 414 ");
            return Poll::Ready(Ok(length));
        }
        inner.has_unflushed_output = true;
        if inner.written_ahead > 0 {
            let skipped = inner.written_ahead.min(length);
            inner.written_ahead -= skipped;
            return Poll::Ready(Ok(skipped));
        }
        let result = Pin::new(&mut inner.socket).poll_write_vectored(cx, slices);
        inner.note_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut inner = self.lock();
        let result = Pin::new(&mut inner.socket).poll_flush(cx);
        ready!(inner.note_write(result))?;
        inner.has_unflushed_output = false;
        inner.state.lock().on_flush();
        Poll::Ready(Ok(()))
    }

    /// The socket stays open, because a refusal or a tunnel may follow when hyper has finished.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
