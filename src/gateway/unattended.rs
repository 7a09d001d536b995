//! Sees a write to its end once it has gone out, whether or not its client waits. Its lock, its
//! notices and its copies must follow what the origin responds.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, ready};

use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio_util::task::TaskTracker;

use crate::http::{Problem, ProblemKind, Response, boxed};

/// The writes whose clients have gone.
pub(crate) struct Unattended {
    tasks: TaskTracker,
    /// These writes no longer count as connections, so they have a bound of their own.
    limit: usize,
}

/// Lets a write say that it has gone out, after which it must not be dropped.
#[derive(Clone, Default)]
pub(super) struct WriteProgress(Arc<AtomicBool>);

impl WriteProgress {
    pub fn mark_sent(&self) {
        self.0.store(true, SeqCst);
    }
}

impl Unattended {
    pub fn new(limit: usize) -> Self {
        Self {
            tasks: TaskTracker::new(),
            limit,
        }
    }

    pub fn count(&self) -> usize {
        self.tasks.len()
    }

    /// Waits until no such write is left.
    pub async fn ended(&self) {
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Returns a future for the write. If that is dropped after the write has gone out, a task of
    /// its own finishes it.
    pub(super) fn see_through<F>(
        &self,
        write: impl FnOnce(WriteProgress) -> F,
    ) -> Result<Write<'_>, Problem>
    where
        F: Future<Output = Result<Response, Problem>> + Send + 'static,
    {
        if self.count() >= self.limit {
            return Err(Problem::new(
                ProblemKind::Unavailable,
                "`max-connections` writes are under way whose clients have gone",
            ));
        }
        let progress = WriteProgress::default();
        Ok(Write {
            future: Some(boxed(|| write(progress.clone()))),
            progress,
            tasks: &self.tasks,
        })
    }
}

pub(super) struct Write<'a> {
    future: Option<BoxFuture<'static, Result<Response, Problem>>>,
    progress: WriteProgress,
    tasks: &'a TaskTracker,
}

impl Future for Write<'_> {
    type Output = Result<Response, Problem>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(future) = &mut self.future else {
            return Poll::Pending;
        };
        let response = ready!(future.as_mut().poll(cx));
        self.future = None;
        Poll::Ready(response)
    }
}

impl Drop for Write<'_> {
    fn drop(&mut self) {
        if self.progress.0.load(SeqCst)
            && !std::thread::panicking()
            && let Some(future) = self.future.take()
            && let Ok(runtime) = Handle::try_current()
        {
            self.tasks.spawn_on(future, &runtime);
        }
    }
}
