//! Idle connections. Each worker has its own pool, so the locks are never contended.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use foldhash::HashMap;

use super::connection::Connection;
use super::instances::InFlight;
use super::upload::Upload;
use crate::http::{Origin, Sender};
use crate::http1::{Lender, Reader};

const SWEEP_INTERVAL: Duration = Duration::from_secs(3);
/// So 12 to 15 s: less than Tomcat's 20 s and Jetty's 30 s, so that it is not the origin that closes just as we write.
const MAX_SWEEPS: u8 = 4;
const MAX_IDLE_PER_HOST: usize = 256;

#[derive(Default)]
pub(super) struct Pool(Mutex<HashMap<Origin, Arc<Idle>>>);

/// The connections to one host, the most recently used last, each with the sweeps that it has been idle for.
#[derive(Default)]
pub(super) struct Idle(Mutex<Vec<(Connection, u8)>>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    /// Needs a runtime, on which it closes connections that go unused.
    pub fn start() -> Arc<Self> {
        let pool = Arc::new(Self::default());
        let weak = Arc::downgrade(&pool);
        tokio::spawn(async move {
            while weak.upgrade().map(|pool| pool.sweep()).is_some() {
                tokio::time::sleep(SWEEP_INTERVAL).await;
            }
        });
        pool
    }

    pub fn to(&self, host: &Origin) -> Arc<Idle> {
        let mut hosts = lock(&self.0);
        hosts.get(host).cloned().unwrap_or_else(|| hosts.entry(host.clone()).or_default().clone())
    }

    fn sweep(&self) {
        lock(&self.0).retain(|_, idle| {
            let mut connections = lock(&idle.0);
            connections.retain_mut(|(connection, sweeps)| {
                *sweeps += 1;
                *sweeps <= MAX_SWEEPS && connection.reader.is_quiet()
            });
            !connections.is_empty() || Arc::strong_count(idle) > 1
        });
    }
}

impl Idle {
    pub fn take(&self) -> Option<Connection> {
        let mut connections = lock(&self.0);
        while let Some((mut connection, _)) = connections.pop() {
            if connection.reader.is_quiet() {
                return Some(connection);
            }
        }
        None
    }

    fn give_back(&self, connection: Connection) {
        let mut connections = lock(&self.0);
        if connections.len() == MAX_IDLE_PER_HOST {
            connections.remove(0);
        }
        connections.push((connection, 0));
    }
}

/// The rest of a connection whose answer is being read. It goes back to the pool if the answer is read to its end.
pub(super) struct Lease {
    pub upload: Upload,
    pub is_accepted: bool,
    /// `None` if the connection is not to serve again.
    pub home: Option<Arc<Idle>>,
    pub _in_flight: Option<InFlight>,
}

impl Lender for Lease {
    const SENDER: Sender = Sender::Upstream;

    fn take_back(self, reader: Reader) {
        if let Some((writer, home)) = self.upload.into_writer(self.is_accepted).zip(self.home) {
            home.give_back(Connection { reader, writer });
        }
    }
}
