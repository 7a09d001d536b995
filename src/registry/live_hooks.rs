//! Changes to the hooks. They take the same lock as changes to documents, so that neither can slip half a cycle
//! past the other.

use std::sync::Arc;

use tokio::task::spawn_blocking;

use super::hook_cycles::{Network, Node};
use super::{Hooks, Refusal, Registry};
use crate::model::{Hook, HookId, Severity, Source, Time};
use crate::store::{Store, StoredHook};

const MAX_HOOKS: usize = 100_000;

impl Registry {
    pub fn hooks(&self) -> Arc<Hooks> {
        self.hooks.load_full()
    }

    /// Returns once all of them are durable and in force.
    pub async fn put_hooks(self: &Arc<Self>, new: Vec<Hook>) -> Result<(), Refusal> {
        let registry = self.clone();
        spawn_blocking(move || {
            let writer = registry.writer();
            let (mut hooks, snapshot) = (Hooks::clone(&registry.hooks()), registry.snapshot());
            let is_more = new.iter().any(|hook| hooks.get(&hook.id).is_none());
            let new: Vec<_> = new.into_iter().map(|hook| hooks.insert(hook)).collect();
            if is_more && hooks.live().count() > MAX_HOOKS {
                return Err(Refusal::TooManyHooks(MAX_HOOKS));
            }
            let network = Network { own: &writer.compiler.own_address, hooks: &hooks, snapshot: &snapshot };
            if let Some((hook, cycle)) =
                new.iter().find_map(|hook| Some((hook, network.cycle_through(Node::Hook(hook))?)))
            {
                return Err(Source::whole(&hook.name).report(Severity::Conflict, cycle).into());
            }
            let stored = new.iter().map(|hook| StoredHook {
                name: hook.name.clone(),
                expires: hook.expires.0,
                json: hook.json.clone(),
            });
            writer.store.transaction(|tables| stored.into_iter().try_for_each(|hook| tables.put_hook(&hook)))?;
            registry.hooks.store(Arc::new(hooks));
            Ok(())
        })
        .await?
    }

    pub async fn delete_hook(self: &Arc<Self>, id: HookId) -> Result<(), Refusal> {
        self.remove_hooks(move |_| vec![id]).await.map(drop)
    }

    /// They have stopped matching already; this frees their memory and their rows.
    pub async fn sweep_hooks(self: &Arc<Self>) -> Result<Vec<HookId>, Refusal> {
        self.remove_hooks(Hooks::expired).await
    }

    async fn remove_hooks(
        self: &Arc<Self>,
        choose: impl FnOnce(&Hooks) -> Vec<HookId> + Send + 'static,
    ) -> Result<Vec<HookId>, Refusal> {
        let registry = self.clone();
        spawn_blocking(move || {
            let writer = registry.writer();
            let doomed = choose(&registry.hooks());
            if !doomed.is_empty() {
                let mut hooks = Hooks::clone(&registry.hooks());
                doomed.iter().for_each(|id| hooks.remove(id));
                writer
                    .store
                    .transaction(|tables| doomed.iter().try_for_each(|id| tables.remove_hook(&id.to_string())))?;
                registry.hooks.store(Arc::new(hooks));
            }
            Ok(doomed)
        })
        .await?
    }
}

pub(super) fn load(store: &Store) -> Result<Hooks, Refusal> {
    let mut hooks = Hooks::default();
    for StoredHook { name, expires, json } in store.tables().hooks()? {
        let id = HookId::parse(&name).map_err(|problem| problem.detail().to_owned());
        let hook = id.and_then(|id| Hook::parse(id, json, Time(expires)));
        hooks.insert(
            hook.map_err(|reason| Refusal::Invalid(Source::whole(&name).report(Severity::Invalid, reason).into()))?,
        );
    }
    Ok(hooks)
}
