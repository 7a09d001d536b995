//! A thread with a runtime of its own. Nothing on it is shared with another's scheduler.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::rdf::sparql;

/// Each runtime has up to this many threads for the spool's disk and for reasoning.
const BLOCKING_THREADS: usize = 32;
/// Tokio gives work to its idle threads in turn. With its default of ten seconds, a trickle of work
/// would keep all that the largest burst has started, and the allocator holds about 1 MiB for each.
const BLOCKING_THREAD_KEEP_ALIVE: Duration = Duration::from_millis(100);

/// Dropping it ends the thread's tasks, and waits for that.
pub(crate) struct RuntimeThread {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl RuntimeThread {
    /// Runs `setup` on the new thread and waits for its result. The tasks that it spawned keep
    /// running.
    pub fn start<T: Send + 'static>(
        name: &str,
        setup: impl AsyncFnOnce() -> T + Send + 'static,
    ) -> io::Result<(Self, T)> {
        let (stop, stopped) = oneshot::channel::<()>();
        let (result_sender, result_receiver) = mpsc::sync_channel(1);
        let thread = thread::Builder::new()
            .name(name.to_owned())
            .stack_size(sparql::STACK_SIZE)
            .spawn(move || {
                let mut builder = tokio::runtime::Builder::new_current_thread();
                match builder
                    .enable_all()
                    .max_blocking_threads(BLOCKING_THREADS)
                    .thread_keep_alive(BLOCKING_THREAD_KEEP_ALIVE)
                    .thread_stack_size(sparql::STACK_SIZE)
                    .build()
                {
                    Ok(runtime) => runtime.block_on(async {
                        if result_sender.send(Ok(setup().await)).is_ok() {
                            let _ = stopped.await;
                        }
                    }),
                    Err(error) => drop(result_sender.send(Err(error))),
                }
            })?;
        let running = Self {
            stop: Some(stop),
            thread: Some(thread),
        };
        Ok((running, result_receiver.recv().map_err(io::Error::other)??))
    }
}

impl Drop for RuntimeThread {
    fn drop(&mut self) {
        self.stop.take();
        if self
            .thread
            .take()
            .is_some_and(|thread| thread.join().is_err())
        {
            tracing::error!("a thread of the gateway panicked");
        }
    }
}
