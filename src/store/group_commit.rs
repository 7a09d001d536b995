//! Runs jobs on the store from threads of its own. The jobs that arrive during one sync share the
//! next.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::{io, iter};

use tokio::sync::{mpsc, oneshot};

use super::connection::{Store, Tables};
use super::error::{Result, StoreError};
use super::work::{Closures, Work};
use crate::model::Clock;
use crate::supervisor::{Supervisor, Task};

const MAX_GROUP: usize = 1024;

struct Job {
    work: Box<dyn Work>,
    /// If this is dropped, the store is at fault, and not the job.
    reply: oneshot::Sender<Result<()>>,
}

impl Job {
    fn fail(self, error: &StoreError) {
        drop(self.work);
        if error.is_permanent() {
            let _ = self.reply.send(Err(StoreError::Rejected));
        }
    }

    fn succeed(self) {
        self.work.on_commit();
        let _ = self.reply.send(Ok(()));
    }
}

#[derive(Clone)]
pub(crate) struct GroupCommit {
    pub clock: Clock,
    jobs: mpsc::Sender<Job>,
    // This must be dropped after `jobs`, because the threads end when that channel closes.
    _threads: Arc<Vec<JoinOnDrop>>,
}

struct JoinOnDrop(Option<JoinHandle<()>>);

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        // A job may own the last handle, and a thread cannot join itself.
        if let Some(handle) = self.0.take()
            && handle.thread().id() != thread::current().id()
        {
            let _ = handle.join();
        }
    }
}

impl GroupCommit {
    /// Starts one thread, which runs the jobs in order and commits them in groups.
    pub fn start(store: Store, supervisor: &Supervisor) -> io::Result<Self> {
        Self::with_threads(vec![store], MAX_GROUP, supervisor)
    }

    /// Starts a thread for each connection. Each job has its own transaction, and the jobs have no
    /// order.
    pub(super) fn pool(stores: Vec<Store>, supervisor: &Supervisor) -> io::Result<Self> {
        Self::with_threads(stores, 1, supervisor)
    }

    fn with_threads(
        stores: Vec<Store>,
        max_group: usize,
        supervisor: &Supervisor,
    ) -> io::Result<Self> {
        let clock = stores
            .first()
            .map(Store::clock)
            .cloned()
            .unwrap_or_default();
        let (jobs, receiver) = mpsc::channel(MAX_GROUP);
        let receiver = Arc::new(Mutex::new(receiver));
        let mut handles = Vec::new();
        for store in stores {
            let committer = Committer {
                store,
                jobs: receiver.clone(),
                max_group,
                task: supervisor.task("store"),
            };
            let mut task = supervisor.task("store");
            let run = move || while task.run_blocking(|| committer.run()).is_none() {};
            handles.push(
                thread::Builder::new()
                    .name("apix-store".into())
                    .spawn(run)?,
            );
        }
        let threads = handles
            .into_iter()
            .map(|handle| JoinOnDrop(Some(handle)))
            .collect();
        Ok(Self {
            clock,
            jobs,
            _threads: Arc::new(threads),
        })
    }

    /// Runs `work` atomically, and returns once it is durable.
    pub async fn submit(&self, work: Box<dyn Work>) -> Result<()> {
        let (reply, replied) = oneshot::channel();
        self.jobs
            .send(Job { work, reply })
            .await
            .map_err(|_| StoreError::NotCommitted)?;
        replied.await.unwrap_or(Err(StoreError::NotCommitted))
    }

    /// Runs `work` atomically. Once it is durable, `on_commit` runs, even if the caller has stopped
    /// waiting.
    pub async fn run<T: Send + 'static, U: Send + 'static>(
        &self,
        work: impl FnOnce(&Tables) -> Result<T> + Send + 'static,
        on_commit: impl FnOnce(T) -> U + Send + 'static,
    ) -> Result<U> {
        let (sender, output) = oneshot::channel();
        let on_commit = |result| drop(sender.send(on_commit(result)));
        self.submit(Box::new(Closures::new(work, on_commit)))
            .await?;
        output.await.map_err(|_| StoreError::NotCommitted)
    }

    /// Runs `work` atomically, and returns its result once it is durable.
    pub async fn execute<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Tables) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.run(work, |result| result).await
    }
}

/// The state of one of the store's threads.
struct Committer {
    store: Store,
    jobs: Arc<Mutex<mpsc::Receiver<Job>>>,
    max_group: usize,
    task: Task,
}

impl Committer {
    fn run(&self) {
        while let Some(group) = self.next_group() {
            for job in self.commit(group) {
                self.task.catch(|| job.succeed());
            }
        }
    }

    /// Returns `None` once the channel has closed.
    fn next_group(&self) -> Option<Vec<Job>> {
        let mut group = Vec::new();
        let mut jobs = self.jobs.lock().unwrap_or_else(PoisonError::into_inner);
        (jobs.blocking_recv_many(&mut group, self.max_group) > 0).then_some(group)
    }

    /// Commits the jobs that succeed, and returns them. A job that fails or panics is rolled back
    /// alone.
    fn commit(&self, mut group: Vec<Job>) -> Vec<Job> {
        // Any savepoint has SQLite journal each statement, so these groups first try with none.
        if group.len() == 1 || group.iter().all(|job| job.work.is_repeatable()) {
            match (self.store).transaction(|tables| self.execute_all(&mut group, tables)) {
                Ok(()) => return group,
                // One of the jobs is at fault, so nothing has been committed.
                Err(error) if error.is_permanent() && group.len() > 1 => {}
                Err(error) => {
                    log(&error);
                    group.into_iter().for_each(|job| job.fail(&error));
                    return Vec::new();
                }
            }
        }
        self.commit_many(group).inspect_err(log).unwrap_or_default()
    }

    fn commit_many(&self, group: Vec<Job>) -> Result<Vec<Job>> {
        self.store.transaction(|tables| {
            let mut succeeded = Vec::new();
            let mut jobs = group.into_iter().peekable();
            while let Some(first) = jobs.next() {
                let is_repeatable = first.work.is_repeatable();
                let more = || jobs.next_if(|job| is_repeatable && job.work.is_repeatable());
                let series = iter::once(first).chain(iter::from_fn(more));
                succeeded.extend(self.execute_series(series.collect(), tables)?);
            }
            Ok(succeeded)
        })
    }

    /// Runs the jobs under one savepoint, and if that fails each under its own. Returns those that
    /// have succeeded.
    fn execute_series(&self, mut series: Vec<Job>, tables: &Tables) -> Result<Vec<Job>> {
        if series.len() > 1 && (tables.savepoint(|| self.execute_all(&mut series, tables))?).is_ok()
        {
            return Ok(series);
        }
        let mut succeeded = Vec::new();
        for mut job in series {
            match tables.savepoint(|| self.execute(&mut job, tables))? {
                Ok(()) => succeeded.push(job),
                Err(error) => {
                    log(&error);
                    job.fail(&error);
                }
            }
        }
        Ok(succeeded)
    }

    fn execute_all(&self, jobs: &mut [Job], tables: &Tables) -> Result<()> {
        (jobs.iter_mut()).try_for_each(|job| self.execute(job, tables))
    }

    fn execute(&self, job: &mut Job, tables: &Tables) -> Result<()> {
        self.task
            .catch(|| job.work.run(tables))
            .unwrap_or(Err(StoreError::Rejected))
    }
}

fn log(error: &StoreError) {
    // The cluster's link has logged once that the database is unavailable.
    if !matches!(error, StoreError::Unavailable) {
        tracing::error!(%error, "the store failed");
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::{join_all, poll_immediate};

    use super::*;
    use crate::store::testing::TestStore;

    /// Adds the host of its name, and then does what that says. The flag makes it repeatable.
    struct AddHost(&'static str, bool);

    impl Work for AddHost {
        fn is_repeatable(&self) -> bool {
            self.1
        }

        fn run(&mut self, tables: &Tables) -> Result<()> {
            assert!(!tables.hosts()?.contains(&self.0.to_owned()));
            tables.add_host(self.0)?;
            match self.0 {
                "error" => Err(StoreError::Damaged),
                "late error" => tables.hosts().and(Err(StoreError::Damaged)),
                "constraint" => tables.run("INSERT INTO hosts VALUES (NULL)", &[]),
                "panic" => panic!("injected"),
                _ => Ok(()),
            }
        }

        fn on_commit(self: Box<Self>) {
            assert_ne!(self.0, "panic on commit");
        }
    }

    /// Runs the jobs in one group.
    async fn run_together(
        store: &GroupCommit,
        names: &[&'static str],
        is_repeatable: fn(&str) -> bool,
    ) -> Vec<Result<()>> {
        let (started, has_started) = oneshot::channel();
        let (release, released) = std::sync::mpsc::channel::<()>();
        let mut blocker = Box::pin(store.execute(move |_| {
            started.send(()).unwrap();
            released.recv().map_err(|_| StoreError::NotCommitted)
        }));
        poll_immediate(&mut blocker).await;
        has_started.await.unwrap();

        let submit = |&name| store.submit(Box::new(AddHost(name, is_repeatable(name))));
        let mut jobs = Box::pin(join_all(names.iter().map(submit)));
        assert!(poll_immediate(&mut jobs).await.is_none());
        release.send(()).unwrap();
        jobs.await
    }

    async fn hosts(store: &GroupCommit) -> Vec<String> {
        let mut hosts = store.execute(|tables| tables.hosts()).await.unwrap();
        hosts.sort();
        hosts
    }

    #[test]
    fn a_job_that_fails_or_panics_is_rolled_back_without_its_group() {
        assert_each_fails_alone(|_| false);
    }

    #[test]
    fn so_is_one_that_shares_a_savepoint() {
        assert_each_fails_alone(|name| name != "c");
    }

    #[test]
    fn so_is_one_in_a_group_that_has_no_savepoint() {
        assert_each_fails_alone(|_| true);
    }

    fn assert_each_fails_alone(is_repeatable: fn(&str) -> bool) {
        let test = TestStore::new();
        let supervisor = Supervisor::default();
        let store = GroupCommit::start(test.connect(), &supervisor).unwrap();
        test.runtime.block_on(async {
            let names = [
                "a",
                "constraint",
                "error",
                "b",
                "panic",
                "late error",
                "c",
                "constraint",
            ];
            for (name, result) in names
                .iter()
                .zip(run_together(&store, &names, is_repeatable).await)
            {
                match *name {
                    "a" | "b" | "c" => result.unwrap(),
                    _ => assert!(
                        matches!(result, Err(StoreError::Rejected)),
                        "{name}: {result:?}"
                    ),
                }
            }
            let results = run_together(&store, &["d", "e", "f"], |name| name != "f").await;
            assert!(results.iter().all(Result::is_ok));
            assert_eq!(hosts(&store).await, ["a", "b", "c", "d", "e", "f"]);
        });
        assert_eq!(supervisor.restarts(), [("store", 1)]);
    }

    #[test]
    fn the_thread_survives_a_job_that_is_alone_and_a_panic_after_the_commit() {
        let test = TestStore::new();
        let supervisor = Supervisor::default();
        let store = GroupCommit::start(test.connect(), &supervisor).unwrap();
        test.runtime.block_on(async {
            for name in ["panic", "constraint", "late error"] {
                assert!(
                    matches!(
                        run_together(&store, &[name], |_| false).await[..],
                        [Err(StoreError::Rejected)]
                    ),
                    "{name}"
                );
            }
            assert!(matches!(
                run_together(&store, &["panic on commit", "z"], |_| true).await[..],
                [Err(_), Ok(())]
            ));
            assert_eq!(hosts(&store).await, ["panic on commit", "z"]);
        });
        assert_eq!(supervisor.restarts(), [("store", 2)]);
    }
}
