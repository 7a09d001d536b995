//! Joining the gateways that share a PostgreSQL, and acting on their news.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::sync::broadcast::error::RecvError;

use super::StartError;
use super::assemble::Blueprint;
use super::thread::RuntimeThread;
use crate::config::{Config, StoreUrl};
use crate::http::BoxError;
use crate::store::{Cluster, Database, Event, Store, StoreError};
use crate::upstream::Trust;

/// Dropping it leaves the cluster.
pub(super) struct Membership {
    pub cluster: Arc<Cluster>,
    database: Arc<Database>,
    _thread: RuntimeThread,
}

impl Membership {
    /// Blocks.
    pub fn new(url: &StoreUrl, config: &Config, trust: &Trust) -> Result<Self, StartError> {
        if config.admin_token.is_none() {
            tracing::warn!(
                "this gateway has an admin token of its own; give all of a cluster the same APIX_ADMIN_TOKEN"
            );
        }
        let join = || {
            let (thread, runtime) = RuntimeThread::start("apix-database", async || Handle::current())?;
            let tls = url.uses_tls().then(|| trust.blocking_client_config()).transpose()?;
            let database = Database::open((*url.0).clone(), tls, runtime)?;
            Ok(Self { cluster: Cluster::join(database.clone(), label(config))?, database, _thread: thread })
        };
        join().map_err(|error: BoxError| {
            let advice = error.downcast_ref().and_then(StoreError::advice).map(|advice| format!("; {advice}"));
            StartError::new(format!("cannot use the PostgreSQL of --store: {error}{}", advice.unwrap_or_default()))
        })
    }

    /// One connection for the registry, and one for the queues.
    pub fn store(&self) -> (Store, Store) {
        (Store::shared(&self.database), Store::shared(&self.database))
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.cluster.leave();
    }
}

fn label(config: &Config) -> String {
    #[cfg(unix)]
    if config.listen.ip().is_unspecified() {
        return format!("{}:{}", rustix::system::uname().nodename().to_string_lossy(), config.listen.port());
    }
    config.listen.to_string()
}

/// Call it before any request is served. A compilation delays no other news.
pub(super) fn follow(cluster: &Cluster, Blueprint { registry, queues, fedora, .. }: Blueprint) {
    let (mut events, is_outdated) = (cluster.listen(), Arc::new(Notify::new()));
    let outdated = is_outdated.clone();
    tokio::spawn(async move {
        loop {
            // A failure shows in readiness or as the store's absence, and the next heartbeat asks again.
            let _ = registry.catch_up().await;
            outdated.notified().await;
        }
    });
    tokio::spawn(async move {
        loop {
            match events.recv().await {
                Ok(Event::Registry) => is_outdated.notify_one(),
                Ok(Event::Queue(name)) => queues.hear_of(&name),
                Ok(Event::Write(method, path)) => fedora.writes.hear_of(&method, &path),
                Ok(Event::Gap) | Err(RecvError::Lagged(_)) => {
                    fedora.writes.doubt_everything();
                    is_outdated.notify_one();
                }
                Err(RecvError::Closed) => return,
            }
        }
    });
}
