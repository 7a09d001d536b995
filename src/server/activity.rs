//! What a client's connection is doing, and so how long it may go on doing it.
//!
//! One timer serves the connection's whole life. It is moved only when it fires or must fire sooner, so a request that
//! arrives whole and is answered at once never touches it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};

use crate::http::{Body, BoxError};

/// Only one thread uses it, so its counters need no atomic arithmetic.
#[derive(Default)]
pub(super) struct Activity {
    /// Requests whose answers have not been handed over whole.
    requests: AtomicUsize,
    /// Answers that have given a chunk, and have not been asked for the next.
    unread: AtomicUsize,
    /// It moves whenever the client has earned more time.
    progress: AtomicUsize,
    has_part_of_head: AtomicBool,
    is_write_blocked: AtomicBool,
    has_unsent_answer: AtomicBool,
}

fn add(counter: &AtomicUsize, more: isize) {
    counter.store(counter.load(Relaxed).wrapping_add_signed(more), Relaxed);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Idle,
    ReadingHead,
    Working,
    WaitingForReader,
}

impl Activity {
    fn phase(&self) -> Phase {
        if self.is_write_blocked.load(Relaxed) || self.unread.load(Relaxed) > 0 {
            Phase::WaitingForReader
        } else if self.requests.load(Relaxed) > 0 {
            Phase::Working
        } else if self.has_part_of_head.load(Relaxed) {
            Phase::ReadingHead
        } else {
            Phase::Idle
        }
    }

    pub fn begin(self: &Arc<Self>) -> Underway {
        add(&self.requests, 1);
        add(&self.progress, 1);
        self.has_part_of_head.store(false, Relaxed);
        self.has_unsent_answer.store(true, Relaxed);
        Underway { activity: self.clone(), is_unread: false }
    }

    fn is_between_requests(&self) -> bool {
        self.requests.load(Relaxed) == 0 && !self.has_unsent_answer.load(Relaxed)
    }
}

pub(super) struct Underway {
    activity: Arc<Activity>,
    is_unread: bool,
}

impl Underway {
    fn set_unread(&mut self, is_unread: bool) {
        add(
            &self.activity.unread,
            isize::from(is_unread) - isize::from(std::mem::replace(&mut self.is_unread, is_unread)),
        );
        add(&self.activity.progress, 1);
    }
}

impl Drop for Underway {
    fn drop(&mut self) {
        self.set_unread(false);
        add(&self.activity.requests, -1);
    }
}

/// An answer's body. Its request is under way for as long as it lives.
pub(super) struct Outgoing(pub Body, pub Underway);

impl HttpBody for Outgoing {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = Pin::new(&mut self.0).poll_frame(cx);
        self.1.set_unread(frame.is_ready());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

/// An HTTP/1.1 client's socket.
pub(super) struct Observed<'a, S>(pub &'a mut S, pub &'a Activity);

impl<S> Observed<'_, S> {
    fn note<T>(&self, written: Poll<T>) -> Poll<T> {
        self.1.is_write_blocked.store(written.is_pending(), Relaxed);
        add(&self.1.progress, isize::from(written.is_ready()));
        written
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Observed<'_, S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut *self.0).poll_read(cx, buffer);
        if read.is_ready() && self.1.requests.load(Relaxed) == 0 {
            self.1.has_part_of_head.store(true, Relaxed);
        }
        read
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Observed<'_, S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // It is hyper's own answer to a bad head, which does not say what was wrong. Ours follows.
        if self.1.is_between_requests() {
            return Poll::Ready(Ok(slices.iter().map(|slice| slice.len()).sum()));
        }
        let written = Pin::new(&mut *self.0).poll_write_vectored(cx, slices);
        self.note(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut *self.0).poll_flush(cx);
        self.1.is_write_blocked.store(flushed.is_pending(), Relaxed);
        if flushed.is_ready() && self.1.requests.load(Relaxed) == 0 {
            self.1.has_unsent_answer.store(false, Relaxed);
        }
        flushed
    }

    /// The connection is closed by its owner, who may have more to say first.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

pub(super) struct Watchdog {
    patience: Duration,
    head_time: Duration,
    seen: (Phase, usize),
    deadline: Instant,
    timer: Pin<Box<Sleep>>,
    is_registered: bool,
}

impl Watchdog {
    pub fn new(patience: Duration, head_time: Duration) -> Self {
        let deadline = Instant::now() + patience;
        let timer = Box::pin(tokio::time::sleep_until(deadline));
        Self {
            patience,
            head_time: head_time.min(patience),
            seen: (Phase::Idle, 0),
            deadline,
            timer,
            is_registered: false,
        }
    }

    /// Call it from one task, each time that the connection has been polled. It gives the phase that has lasted too long.
    pub fn poll(&mut self, activity: &Activity, cx: &mut Context<'_>) -> Poll<Phase> {
        let now @ (phase, _) = (activity.phase(), activity.progress.load(Relaxed));
        if phase == Phase::Working {
            self.seen = now;
            return Poll::Pending;
        } else if std::mem::replace(&mut self.seen, now) != now {
            self.deadline = Instant::now() + if phase == Phase::ReadingHead { self.head_time } else { self.patience };
        }
        if self.deadline < self.timer.deadline() || (self.timer.is_elapsed() && self.deadline > self.timer.deadline()) {
            self.timer.as_mut().reset(self.deadline);
            self.is_registered = false;
        }
        if self.is_registered && !self.timer.is_elapsed() {
            return Poll::Pending;
        }
        self.is_registered = true;
        self.timer.as_mut().poll(cx).map(|()| phase)
    }
}
