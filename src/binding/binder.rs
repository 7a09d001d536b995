//! Binds a request: picks the resource that counts, finds out about it, and runs the filters that matter.

use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode};

use super::bindings::Verdict;
use super::cache::{Cache, Cached, Earlier, Entry, Key, identity};
use super::{Bindings, Bound};
use crate::config::Config;
use crate::http::{Caller, Cause, Problem};
use crate::model::ResourcePath;
use crate::reasoner::Budget;
use crate::repository::{Lookup, Reliance, Repository, Validators, Writes, unsettled};

/// Each missing ancestor costs a lookup.
const MAX_MISSING_ANCESTORS: usize = 64;

pub(crate) struct Binding {
    pub bound: Bound,
    /// Fedora's 404 or 410, if there is no resource.
    pub missing: Option<StatusCode>,
}

/// The result of a lookup.
#[derive(Clone)]
struct Knowledge {
    state: State,
    reliance: Reliance,
}

#[derive(Clone)]
enum State {
    Present(Arc<Verdict>, Arc<Validators>),
    Missing(StatusCode),
}

impl Cached for Knowledge {
    fn reliance(&self) -> Reliance {
        self.reliance
    }

    fn size(&self) -> usize {
        match &self.state {
            State::Present(verdict, validators) => verdict.size() + validators.size(),
            State::Missing(_) => 0,
        }
    }
}

/// That a client may read a resource. A refusal is never remembered.
struct Permission;

impl Cached for Permission {
    fn reliance(&self) -> Reliance {
        Reliance { on_access_rules: true, on_other_resources: false }
    }

    fn size(&self) -> usize {
        0
    }
}

/// Shared by all workers.
pub(crate) struct Caches {
    bindings: Cache<Knowledge>,
    permissions: Cache<Permission>,
}

impl Caches {
    pub fn new(config: &Config, writes: &Arc<Writes>) -> Self {
        let (quarter, lifetime) = (config.cache_size.as_u64() / 4, config.cache_lifetime.0);
        Self {
            bindings: Cache::new(3 * quarter, lifetime, writes.clone()),
            permissions: Cache::new(quarter, lifetime, writes.clone()),
        }
    }
}

pub(crate) struct Binder {
    pub repository: Repository,
    pub caches: Arc<Caches>,
    pub time_limit: Duration,
}

/// A write is gated on the state as it is now, and a transaction has a state of its own.
fn may_use_cache(caller: &Caller) -> bool {
    caller.method.is_safe() && caller.transaction.is_none()
}

impl Binder {
    /// Succeeds if Fedora lets the client read the resource.
    pub async fn require_access(&self, caller: &Caller, path: &ResourcePath) -> Result<(), Problem> {
        let key = Key { path: path.clone(), asker: Some(identity(caller)), generation: 0 };
        if may_use_cache(caller) && self.caches.permissions.current(&key).is_some() {
            return Ok(());
        }
        Box::pin(async {
            let ask = async { self.repository.check_access(caller, path).await.map(|()| Permission) };
            if may_wait_for_others(caller) {
                self.caches.permissions.fill(&key, ask).await.map(drop)
            } else {
                ask.await.map(drop)
            }
        })
        .await
    }

    /// Succeeds if Fedora lets the client read the resource that its request binds on, or if there is none.
    pub async fn require_access_if_present(&self, caller: &Caller, path: &ResourcePath) -> Result<(), Problem> {
        let mut nearest = path.base();
        for _ in 0..=MAX_MISSING_ANCESTORS {
            match self.require_access(caller, &nearest).await {
                Err(problem) if matches!(problem.cause(), Cause::Refused(StatusCode::NOT_FOUND | StatusCode::GONE)) => {
                }
                settled => return settled,
            }
            let Some(parent) = nearest.parent().filter(|_| caller.method == Method::PUT) else { return Ok(()) };
            nearest = parent;
        }
        Err(too_deep())
    }

    /// For a request to the repository. A `PUT` that creates binds on the nearest ancestor that exists.
    pub async fn bind_request(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        path: &ResourcePath,
        needed: impl Fn(usize) -> bool,
    ) -> Result<Bound, Problem> {
        let mut ancestor = None;
        for _ in 0..=MAX_MISSING_ANCESTORS {
            let nearest = ancestor.as_ref().unwrap_or(path);
            let Binding { bound, missing } = self.bind(bindings, caller, nearest, &needed).await?;
            if missing.is_none() || caller.method != Method::PUT {
                return Ok(bound);
            }
            let Some(parent) = nearest.owner().and_then(|owner| owner.parent()) else { return Ok(bound) };
            ancestor = Some(parent);
        }
        Err(too_deep())
    }

    /// The result is complete for the `needed` extensions. An error means that the binding is unknown,
    /// and never that nothing binds.
    pub async fn bind(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        path: &ResourcePath,
        needed: impl Fn(usize) -> bool,
    ) -> Result<Binding, Problem> {
        let Some(path) = path.owner() else { return Ok(Binding { bound: bindings.without_resource(), missing: None }) };
        let knowledge = self.know(bindings, caller, path).await?;
        let verdict = match &knowledge.value.state {
            State::Present(verdict, _) => verdict,
            State::Missing(status) => {
                return Ok(Binding { bound: bindings.without_resource(), missing: Some(*status) });
            }
        };
        let chosen = verdict.filtered(needed);
        let bound = match verdict.already_known(&chosen) {
            Some(bound) => bound,
            None => {
                let (bindings, verdict) = (bindings.clone(), verdict.clone());
                self.reason(move |budget| {
                    bindings.run_filters(&verdict, &chosen, budget).map_err(|reason| unsettled(&reason))
                })
                .await?
            }
        };
        Ok(Binding { bound, missing: None })
    }

    /// The classes that the repository states for a resource. One that is missing has none.
    pub async fn types(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Vec<String>, Problem> {
        let Some(path) = path.owner() else { return Ok(Vec::new()) };
        Ok(match &self.know(bindings, caller, path).await?.value.state {
            State::Present(verdict, _) => verdict.types.to_vec(),
            State::Missing(_) => Vec::new(),
        })
    }

    async fn know(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        path: ResourcePath,
    ) -> Result<Arc<Entry<Knowledge>>, Problem> {
        let asker = self.repository.looks_up_as_client().then(|| identity(caller));
        let (cache, key) = (&self.caches.bindings, Key { path, asker, generation: bindings.generation });
        if let Some(entry) = may_use_cache(caller).then(|| cache.current(&key)).flatten() {
            return Ok(entry);
        }
        Box::pin(async {
            let ask = self.look_up(bindings, caller, &key);
            if may_wait_for_others(caller) { cache.fill(&key, ask).await } else { cache.bypass(ask).await }
        })
        .await
    }

    async fn look_up(&self, bindings: &Arc<Bindings>, caller: &Caller, key: &Key) -> Result<Knowledge, Problem> {
        let earlier = self.caches.bindings.earlier(key);
        let known = earlier.as_ref().and_then(|Earlier { entry, merely_old }| match &entry.value.state {
            State::Present(verdict, validators) => Some((verdict, &**validators, *merely_old && may_use_cache(caller))),
            State::Missing(_) => None,
        });
        let hint = known.map(|(_, validators, may_be_current)| (validators, may_be_current));
        let state = match (self.repository.describe(caller, &key.path, &bindings.reading, hint).await?, known) {
            (Lookup::Missing(status), _) => State::Missing(status),
            (Lookup::Unchanged(validators), Some((verdict, ..))) => {
                State::Present(verdict.clone(), Arc::new(validators))
            }
            (Lookup::Unchanged(_), None) => return Err(unsettled("the repository answered 304 to no condition")),
            (Lookup::Found(description, validators), _) => {
                let bindings = bindings.clone();
                let classify = move |budget: &mut Budget| {
                    let resource = description.parse(&bindings.reading)?;
                    bindings.classify(resource, budget).map_err(|exhausted| unsettled(&exhausted.to_string()))
                };
                State::Present(Arc::new(self.reason(classify).await?), Arc::new(validators))
            }
        };
        // Any write might create what is missing, since Fedora chooses the name for a `POST`.
        let on_other_resources = bindings.reading.wants_membership() || matches!(state, State::Missing(_));
        Ok(Knowledge { state, reliance: Reliance { on_other_resources, on_access_rules: key.asker.is_some() } })
    }

    async fn reason<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Budget) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let time_limit = self.time_limit;
        let reasoning = tokio::task::spawn_blocking(move || work(&mut Budget::new(time_limit)));
        reasoning.await.map_err(|error| Problem::internal("reasoning failed", &error))?
    }
}

/// A request that the gateway has seen before may be the very lookup that it would wait for.
fn may_wait_for_others(caller: &Caller) -> bool {
    may_use_cache(caller) && !caller.has_been_here
}

fn too_deep() -> Problem {
    Problem::new(Cause::PathTooDeep, format!("more than {MAX_MISSING_ANCESTORS} ancestors of this path do not exist"))
}
