//! The signal that a listener is shutting down.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio_util::sync::{CancellationToken, WaitForCancellationFuture};

/// Tells a listener and its connections to finish the requests that they have, and to take no more.
#[derive(Default)]
pub(crate) struct Shutdown {
    token: CancellationToken,
    /// Every response asks for this, and asking the token would take a lock that all workers share.
    has_begun: AtomicBool,
}

impl Shutdown {
    pub fn begin(&self) {
        self.has_begun.store(true, Relaxed);
        self.token.cancel();
    }

    pub fn has_begun(&self) -> bool {
        self.has_begun.load(Relaxed)
    }

    /// Each poll takes the shared lock.
    pub fn wait(&self) -> WaitForCancellationFuture<'_> {
        self.token.cancelled()
    }

    /// Does the same with a lock of its own, for a task that is polled often.
    pub async fn wait_in_child(&self) {
        self.token.child_token().cancelled().await;
    }
}
