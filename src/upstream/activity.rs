//! Tells how long an upstream has kept the gateway waiting for a response, and how much it has sent
//! meanwhile.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

/// hyper reads interim responses without end, so the bytes before a final head are limited. There is
/// room for the largest head, and for the reads of a body that come with it.
const MAX_BEFORE_HEAD: usize = 2 << 20;

#[derive(Debug, thiserror::Error)]
#[error("too much has come before the head of a response")]
pub(super) struct TooMuchBeforeHead;

/// The socket and the request's body report their progress here, from the connection's task.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<State>>);

struct State {
    last_progress: Instant,
    is_waiting_for_body: bool,
    is_write_blocked: bool,
    /// This is `None` unless a request waits for its response's head.
    read_before_head: Option<usize>,
}

fn check(read_before_head: Option<usize>) -> Result<(), TooMuchBeforeHead> {
    match read_before_head {
        Some(bytes) if bytes > MAX_BEFORE_HEAD => Err(TooMuchBeforeHead),
        _ => Ok(()),
    }
}

impl Activity {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(State {
            last_progress: Instant::now(),
            is_waiting_for_body: false,
            is_write_blocked: false,
            read_before_head: None,
        })))
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin_request(&self) {
        let mut state = self.lock();
        state.last_progress = Instant::now();
        state.is_waiting_for_body = false;
        state.read_before_head = Some(0);
    }

    pub fn record_read(&self, bytes: usize) -> Result<(), TooMuchBeforeHead> {
        let mut state = self.lock();
        state.read_before_head = state.read_before_head.map(|earlier| earlier + bytes);
        check(state.read_before_head)
    }

    /// Call this when hyper has given the head, or an error in its place.
    pub fn end_head(&self) -> Result<(), TooMuchBeforeHead> {
        check(self.lock().read_before_head.take())
    }

    pub fn record_write(&self) {
        let mut state = self.lock();
        state.last_progress = Instant::now();
        state.is_write_blocked = false;
    }

    pub fn record_blocked_write(&self) {
        self.lock().is_write_blocked = true;
    }

    /// Returns whether the upstream has not taken the last bytes that were offered to it.
    pub fn is_write_blocked(&self) -> bool {
        self.lock().is_write_blocked
    }

    /// Time spent waiting for the request's body does not count against the upstream.
    pub fn set_waiting_for_body(&self, is_waiting_for_body: bool) {
        let mut state = self.lock();
        state.last_progress = Instant::now();
        state.is_waiting_for_body = is_waiting_for_body;
    }

    /// Returns when the upstream will have kept the gateway waiting for `timeout`, if nothing more is
    /// written.
    pub fn deadline(&self, timeout: Duration) -> Instant {
        let state = self.lock();
        if state.is_waiting_for_body {
            Instant::now() + timeout
        } else {
            state.last_progress + timeout
        }
    }
}
