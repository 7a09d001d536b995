//! A thread that does all work on the queues and buckets, and lets the work that piled up during one sync share the next.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use tokio::sync::{mpsc, oneshot};

use super::{Store, StoreError, Tables};

const MAX_GROUP: usize = 1024;

/// Runs inside the transaction, and returns what must be done once that is durable.
type Job = Box<dyn FnOnce(&Tables) -> Result<Box<dyn FnOnce()>, StoreError> + Send>;

#[derive(Clone)]
pub(crate) struct GroupCommit {
    jobs: mpsc::Sender<Job>,
    // After `jobs`, whose end is what ends the thread.
    _thread: Arc<Joined>,
}

struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().filter(|thread| thread.thread().id() != thread::current().id()).map(JoinHandle::join);
    }
}

impl GroupCommit {
    pub fn start(store: Store) -> io::Result<Self> {
        let (jobs, mut given) = mpsc::channel::<Job>(MAX_GROUP);
        let thread = thread::Builder::new().name("apix-store".into()).spawn(move || {
            let mut group = Vec::new();
            while given.blocking_recv_many(&mut group, MAX_GROUP) > 0 {
                if let Err(error) = commit(&store, group.drain(..)) {
                    tracing::error!(%error, "the store could not be written");
                }
            }
        })?;
        Ok(Self { jobs, _thread: Arc::new(Joined(Some(thread))) })
    }

    /// `then` runs only once the work is durable, and does so even if nobody waits for it any more.
    pub async fn run<T: 'static, U: Send + 'static>(
        &self,
        work: impl FnOnce(&Tables) -> Result<T, StoreError> + Send + 'static,
        then: impl FnOnce(T) -> U + Send + 'static,
    ) -> Result<U, StoreError> {
        let (reply, replied) = oneshot::channel();
        let job: Job = Box::new(|tables| {
            let result = work(tables)?;
            Ok(Box::new(|| drop(reply.send(then(result)))))
        });
        self.jobs.send(job).await.map_err(|_| StoreError::NotCommitted)?;
        replied.await.map_err(|_| StoreError::NotCommitted)
    }

    /// For work with nothing to follow it.
    pub async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Tables) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.run(work, |result| result).await
    }
}

/// If one job fails, the whole group is rolled back and dropped.
fn commit(store: &Store, group: impl Iterator<Item = Job>) -> Result<(), StoreError> {
    let follow_ups: Vec<_> = store.transaction(|tables| group.map(|job| job(tables)).collect())?;
    follow_ups.into_iter().for_each(|follow_up| follow_up());
    Ok(())
}
