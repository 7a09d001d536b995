//! A thread that does all work on the queues and buckets, and lets the work that piled up during one sync share the next.

use std::io;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tokio::sync::{mpsc, oneshot};

use super::{Store, StoreError, Tables};

const MAX_GROUP: usize = 1024;

/// Runs inside the transaction, and returns what must be done once that is durable.
type Job = Box<dyn FnOnce(&Tables) -> Result<Box<dyn FnOnce()>, StoreError> + Send>;

#[derive(Clone)]
pub(crate) struct GroupCommit {
    jobs: mpsc::Sender<Job>,
    // After `jobs`, whose end is what ends them.
    _threads: Arc<Vec<Joined>>,
}

struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().filter(|thread| thread.thread().id() != thread::current().id()).map(JoinHandle::join);
    }
}

impl GroupCommit {
    pub fn start(store: Store) -> io::Result<Self> {
        Self::with_threads(vec![store], MAX_GROUP)
    }

    /// A thread for each connection. No work shares a transaction, and there is no order among it.
    pub(super) fn pool(stores: Vec<Store>) -> io::Result<Self> {
        Self::with_threads(stores, 1)
    }

    fn with_threads(stores: Vec<Store>, max_group: usize) -> io::Result<Self> {
        let (jobs, given) = mpsc::channel::<Job>(MAX_GROUP);
        let (given, mut threads) = (Arc::new(Mutex::new(given)), Vec::new());
        for store in stores {
            let (given, mut group) = (given.clone(), Vec::new());
            threads.push(thread::Builder::new().name("apix-store".into()).spawn(move || {
                while given.lock().is_ok_and(|mut given| given.blocking_recv_many(&mut group, max_group) > 0) {
                    match commit(&store, group.drain(..)) {
                        // That has been logged once.
                        Ok(()) | Err(StoreError::Away) => {}
                        Err(error) => tracing::error!(%error, "the store failed"),
                    }
                }
            })?);
        }
        Ok(Self { jobs, _threads: Arc::new(threads.into_iter().map(|thread| Joined(Some(thread))).collect()) })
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
