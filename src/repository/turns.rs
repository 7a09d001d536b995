//! Fedora tests `X-If-State-Token` before it locks the resource, so two writes at once can both pass. Those that rely on
//! the token take turns.

use std::sync::Arc;

use dashmap::DashMap;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::model::ResourcePath;

/// There are no more entries than requests under way.
#[derive(Default)]
pub(crate) struct Turns(DashMap<ResourcePath, Arc<Mutex<()>>>);

pub(crate) struct Turn<'a> {
    turns: &'a Turns,
    path: ResourcePath,
    held: Option<OwnedMutexGuard<()>>,
}

impl Turns {
    pub async fn take(&self, path: ResourcePath) -> Turn<'_> {
        let mut turn = Turn { turns: self, path, held: None };
        let lock = self.0.entry(turn.path.clone()).or_default().clone();
        turn.held = Some(lock.lock_owned().await);
        turn
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.held = None;
        self.turns.0.remove_if(&self.path, |_, lock| Arc::strong_count(lock) == 1);
    }
}
