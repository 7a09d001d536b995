//! Runs each handler's setup when it comes into force, and again until it succeeds.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::{HeaderMap, Method};
use tokio::task::AbortHandle;

use super::Pipeline;
use crate::engines::{Entry, Exchange, Setup};
use crate::http::{Caller, Cause, Origin, Problem};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

impl Pipeline {
    /// `origin` is the gateway's own, since there is no client to take it from.
    pub async fn run_setups(self: Arc<Self>, origin: Origin) {
        let mut changes = self.registry.changes();
        // By the address of the setup, which its task keeps alive.
        let mut tasks: HashMap<usize, AbortHandle> = HashMap::new();
        loop {
            let mut earlier = std::mem::take(&mut tasks);
            for setup in self.registry.snapshot().entries.iter().filter_map(Entry::setup) {
                let (key, start) = (Arc::as_ptr(setup).addr(), || self.clone().attend(setup.clone(), origin.clone()));
                tasks
                    .entry(key)
                    .or_insert_with(|| earlier.remove(&key).unwrap_or_else(|| tokio::spawn(start()).abort_handle()));
            }
            earlier.values().for_each(AbortHandle::abort);
            if changes.changed().await.is_err() {
                return;
            }
        }
    }

    async fn attend(self: Arc<Self>, setup: Arc<Setup>, origin: Origin) {
        let _abandoned = setup.abandon_when_dropped();
        let mut pause = FIRST_PAUSE;
        loop {
            // The services that it calls may have changed since the last attempt.
            let snapshot = self.registry.snapshot();
            let Some(entry) =
                snapshot.entries.iter().find(|entry| entry.setup().is_some_and(|own| Arc::ptr_eq(own, &setup)))
            else {
                return;
            };
            let (extension, before) = (&entry.extension.name, setup.failure());
            let attempt = AssertUnwindSafe(self.set_up(entry, &origin)).catch_unwind();
            setup
                .attempt(
                    attempt.map(|result| {
                        result.unwrap_or_else(|_| Err(Problem::new(Cause::Internal, "a function panicked")))
                    }),
                )
                .await;
            match setup.failure() {
                after if after == before => {}
                Some(reason) => tracing::warn!(extension, reason, "setup failed, and will be tried again"),
                None => tracing::info!(extension, "setup succeeded"),
            }
            drop(snapshot);
            if setup.failure().is_some() {
                let _ = tokio::time::timeout(pause, setup.until_asked()).await;
                pause = (2 * pause).min(LONGEST_PAUSE);
            } else {
                setup.until_asked().await;
                pause = FIRST_PAUSE;
            }
        }
    }

    async fn set_up(&self, entry: &Entry, origin: &Origin) -> Result<(), Problem> {
        let Some(engine) = &entry.handler else { return Ok(()) };
        let (caller, nothing) = (Caller::nobody(Method::PUT, origin.clone()), HeaderMap::new());
        let exchange = Exchange {
            caller: &caller,
            subject: None,
            types: &[],
            matched_path: "/",
            context: &nothing,
            client: &self.client,
            dispatch: self,
        };
        engine.set_up(exchange, entry.extension.timeout).await
    }
}
