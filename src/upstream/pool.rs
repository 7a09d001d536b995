//! Idle connections. Each worker has its own pool, so the locks are never contended.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use http_body::{Body as HttpBody, Frame, SizeHint};

use tokio::time::Instant;

use super::connection::Connection;
use super::instances::InFlight;
use crate::http::{Broken, Origin, Watched};

/// Shorter than Tomcat's 20 s and Jetty's 30 s, so that it is not the origin that closes just as we write.
const IDLE_TIME: Duration = Duration::from_secs(12);
const SWEEP_INTERVAL: Duration = Duration::from_secs(3);
const MAX_IDLE_PER_HOST: usize = 256;

#[derive(Default)]
pub(super) struct Pool(Mutex<HashMap<Origin, Arc<Idle>>>);

/// The connections to one host, the most recently used last.
#[derive(Default)]
pub(super) struct Idle(Mutex<Vec<(Connection, Instant)>>);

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
            connections.retain(|(connection, since)| !connection.sender.is_closed() && since.elapsed() < IDLE_TIME);
            !connections.is_empty() || Arc::strong_count(idle) > 1
        });
    }
}

impl Idle {
    pub fn take(&self) -> Option<Connection> {
        let mut connections = lock(&self.0);
        let ready = connections.iter().rposition(|(connection, _)| connection.sender.is_ready())?;
        Some(connections.remove(ready).0)
    }

    fn give_back(&self, connection: Connection) {
        let mut connections = lock(&self.0);
        if connections.len() == MAX_IDLE_PER_HOST {
            connections.remove(0);
        }
        connections.push((connection, Instant::now()));
    }
}

/// An answer's body. Its connection goes back to the pool if the body was read to the end, and is closed otherwise.
pub(super) struct PooledBody {
    pub body: Watched,
    pub connection: Option<Connection>,
    pub home: Arc<Idle>,
    pub _in_flight: Option<InFlight>,
}

impl Drop for PooledBody {
    fn drop(&mut self) {
        if let Some(connection) =
            self.connection.take().filter(|connection| self.body.is_end_stream() && !connection.sender.is_closed())
        {
            self.home.give_back(connection);
        }
    }
}

impl HttpBody for PooledBody {
    type Data = Bytes;
    type Error = Broken;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Broken>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
