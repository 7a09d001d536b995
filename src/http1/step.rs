//! Lets a worker's requests move in step.
//!
//! A system call pushes the gateway's code out of the processor's caches, and the other way round. So a request steps
//! back after each read and before each write: the requests that are ready then all read, all work, and all write.

use std::future::poll_fn;
use std::task::Poll;

/// Goes to the end of the worker's queue. Unlike tokio's `yield_now`, it does not wait for a poll of the sockets.
pub(crate) fn keep_in_step() -> impl Future<Output = ()> {
    let mut has_waited = false;
    poll_fn(move |cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}
