//! Tracks how far a connection is in its current request, which hyper does not tell.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::time::Instant;

use super::version::FirstVersion;
use crate::http::Tunnel;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// No byte of the next request has arrived.
    Idle { since: Instant },
    /// A part of a request's head has arrived.
    ReadingHead {
        since: Instant,
        has_first_line: bool,
    },
    /// The handler is working on a response.
    Handling,
    /// hyper is taking the response's body.
    Responding,
    /// hyper has the whole response, and may not have written all of it.
    Flushing,
    /// The last response has been written. An upstream that answered early may still be taking the
    /// request's body.
    Finished,
}

pub(super) struct State {
    pub phase: Phase,
    /// This says whether the current request's body has been read to its end.
    pub has_whole_request: bool,
    /// This says whether the connection closes after the current response.
    pub is_last_response: bool,
    /// The last response was a 101, and the connection is to be joined to this upstream.
    pub tunnel: Option<Box<Tunnel>>,
    pub first_version: FirstVersion,
}

impl State {
    pub fn is_between_requests(&self) -> bool {
        matches!(self.phase, Phase::Idle { .. } | Phase::ReadingHead { .. })
    }

    pub fn on_read(&mut self, mut bytes: &[u8]) {
        if let Phase::Idle { .. } = self.phase {
            // Blank lines before a request are ignored (RFC 9112, section 2.2).
            let Some(start) = bytes.iter().position(|byte| !matches!(byte, b'\r' | b'\n')) else {
                return;
            };
            bytes = &bytes[start..];
            self.phase = Phase::ReadingHead {
                since: Instant::now(),
                has_first_line: false,
            };
        }
        if let Phase::ReadingHead { has_first_line, .. } = &mut self.phase {
            *has_first_line = *has_first_line || bytes.contains(&b'\n');
        }
    }

    pub fn on_request(&mut self) {
        self.phase = Phase::Handling;
        self.has_whole_request = false;
    }

    pub fn on_response_end(&mut self) {
        if self.phase == Phase::Responding {
            self.phase = Phase::Flushing;
        }
    }

    /// hyper flushes the socket only when its own buffer is empty.
    pub fn on_flush(&mut self) {
        if self.phase == Phase::Flushing {
            self.phase = if self.is_last_response {
                Phase::Finished
            } else {
                Phase::Idle {
                    since: Instant::now(),
                }
            };
        }
    }
}

#[derive(Clone)]
pub(super) struct StateHandle(Arc<Mutex<State>>);

impl StateHandle {
    pub fn idle_since(since: Instant) -> Self {
        Self(Arc::new(Mutex::new(State {
            phase: Phase::Idle { since },
            has_whole_request: false,
            is_last_response: false,
            tunnel: None,
            first_version: FirstVersion::Awaited(0),
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
