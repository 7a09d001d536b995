//! What a job does on the store.

use super::connection::Tables;
use super::error::{Result, StoreError};

pub(crate) trait Work: Send + 'static {
    /// Returns whether `run` may be called again, after what it did has been rolled back. Such jobs
    /// share a savepoint, which costs about as much as a row does.
    fn is_repeatable(&self) -> bool;

    /// Runs inside the transaction.
    fn run(&mut self, tables: &Tables) -> Result<()>;

    /// Runs once the transaction is durable, even if the caller has stopped waiting.
    fn on_commit(self: Box<Self>);
}

/// Work that is given as two closures, of which the second takes the result of the first.
pub(super) struct Closures<R, T, C> {
    run: Option<R>,
    result: Option<T>,
    on_commit: C,
}

impl<R, T, C> Closures<R, T, C> {
    pub fn new(run: R, on_commit: C) -> Self {
        Self {
            run: Some(run),
            result: None,
            on_commit,
        }
    }
}

impl<R, T, C> Work for Closures<R, T, C>
where
    R: FnOnce(&Tables) -> Result<T> + Send + 'static,
    T: Send + 'static,
    C: FnOnce(T) + Send + 'static,
{
    fn is_repeatable(&self) -> bool {
        false
    }

    fn run(&mut self, tables: &Tables) -> Result<()> {
        let run = self.run.take().ok_or(StoreError::NotCommitted)?;
        self.result = Some(run(tables)?);
        Ok(())
    }

    fn on_commit(self: Box<Self>) {
        if let Some(result) = self.result {
            (self.on_commit)(result);
        }
    }
}
