//! The lookups of one request. Listeners, interceptors and checks all ask here, so Fedora is asked
//! only once.

use std::sync::{Arc, OnceLock};

use super::cache::{Entry, Key, identity};
use super::caches::{CachedLookup, State, may_share_lookup, may_use_cache};
use super::fresh::FreshLookups;
use super::memo::Memo;
use super::{Bindings, Classifier};
use crate::fedora::{CacheDependencies, ExpectedKind, Found};
use crate::http::{Caller, Origin, Problem};
use crate::model::{ExtensionSet, ResourcePath};
use crate::rdf::rename_iris;
use crate::reasoner::Resource;

pub(super) struct Lookups<'a> {
    pub classifier: &'a Classifier,
    pub bindings: &'a Arc<Bindings>,
    /// A check will want this resource's own triples, so those are fetched in place of the usual
    /// lookup.
    checked: OnceLock<ResourcePath>,
    /// What that resource is likely to be.
    expected_kind: OnceLock<ExpectedKind>,
    classified: Memo<'a, Arc<Entry<CachedLookup>>>,
    stored: Memo<'a, StoredState>,
    probed: Memo<'a, Option<bool>>,
    /// With these, a classification comes from neither the cache nor the memo.
    pub fresh: Option<Box<FreshLookups<'a>>>,
    /// This resource has been read already, so a fresh lookup of it needs no request.
    pub known: Option<Box<(ResourcePath, StoredState)>>,
}

/// A resource as Fedora stores it, without the triples that come from other resources.
#[derive(Clone)]
pub(super) struct StoredState {
    /// The resource's IRIs are under this origin.
    pub origin: Origin,
    pub found: Found,
}

/// How much a check must know of the container that a write is for.
#[derive(Clone, Copy)]
pub(crate) enum Detail {
    Triples,
    /// A `PUT` replaces all else, apart from the properties that Fedora sets.
    ManagedClasses,
}

impl<'a> Lookups<'a> {
    pub fn new(classifier: &'a Classifier, bindings: &'a Arc<Bindings>) -> Self {
        let repository = &classifier.repository;
        Self {
            classifier,
            bindings,
            checked: OnceLock::new(),
            expected_kind: OnceLock::new(),
            classified: Memo::new(repository),
            stored: Memo::new(repository),
            probed: Memo::new(repository),
            fresh: None,
            known: None,
        }
    }

    /// Lets the lookups for listeners and interceptors serve the check of a write to this resource
    /// too, where that is sound.
    pub fn expect_check(&self, path: ResourcePath, kind: ExpectedKind) {
        self.expected_kind.get_or_init(|| kind);
        // In a cluster, news of the write that held the resource's lock may arrive after the lock
        // is free.
        let is_in_cluster = self.classifier.repository.fedora.transactions.is_shared();
        if !is_in_cluster && !self.bindings.intercepting_needs_other_resources {
            self.checked.get_or_init(|| path);
        }
    }

    pub fn key(&self, caller: &Caller, path: ResourcePath) -> Key {
        let repository = &self.classifier.repository;
        Key {
            path,
            credentials_hash: repository.looks_up_as_client().then(|| identity(caller)),
            generation: self.bindings.generation,
        }
    }

    /// Returns a resource's classification if the cache has it, and this request may use that.
    pub fn cached(&self, caller: &Caller, key: &Key) -> Option<Arc<Entry<CachedLookup>>> {
        if !self.may_use_cache(caller) {
            return None;
        }
        let entry = self.classifier.caches.bindings.complete(key);
        entry.inspect(|_| self.classifier.metrics.binding_cache.count(true))
    }

    /// Returns what a client's read has shown of a resource, if that is only an upper bound but rules
    /// out all of the `wanted` extensions.
    pub fn ruled_out(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        wanted: &ExtensionSet,
    ) -> Option<Arc<Entry<CachedLookup>>> {
        if !self.may_use_cache(caller) {
            return None;
        }
        let (cache, key) = (
            &self.classifier.caches.bindings,
            self.key(caller, path.clone()),
        );
        let entry = cache.current_if(&key, |known| {
            known.is_upper_bound && known.rules_out(wanted)
        });
        entry.inspect(|_| self.classifier.metrics.binding_cache.count(true))
    }

    fn may_use_cache(&self, caller: &Caller) -> bool {
        self.fresh.is_none() && may_use_cache(caller)
    }

    /// Returns a resource's classification if this request has looked it up already.
    pub fn remembered(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Option<Arc<Entry<CachedLookup>>> {
        self.classified.get(caller, path)
    }

    /// Returns a resource's classification, from the cache, from this request's memo or from
    /// Fedora.
    pub fn classified(
        &self,
        caller: &Caller,
        path: ResourcePath,
    ) -> impl Future<Output = Result<Arc<Entry<CachedLookup>>, Problem>> {
        self.classified_expecting(caller, path, ExpectedKind::Unknown)
    }

    /// Does the same with a guess at the kind of the resource.
    pub async fn classified_expecting(
        &self,
        caller: &Caller,
        path: ResourcePath,
        kind: ExpectedKind,
    ) -> Result<Arc<Entry<CachedLookup>>, Problem> {
        let Classifier {
            repository,
            caches,
            metrics,
            ..
        } = self.classifier;
        let key = self.key(caller, path);
        if let Some(fresh) = &self.fresh {
            let slot = fresh.slot(&key.path);
            let filling = slot.get_or_try_init(|| Box::pin(self.look_up_afresh(caller, &key)));
            return Box::pin(filling).await.cloned();
        }
        if let Some(entry) = self.cached(caller, &key) {
            return Ok(entry);
        }
        let fetch = async {
            metrics.binding_cache.count(false);
            let look_up = || self.classifier.look_up(self.bindings, caller, &key, kind);
            let entry = if self.checked.get() == Some(&key.path) {
                caches
                    .bindings
                    .bypass(self.classify_stored(caller, &key.path))
                    .await?
            } else if may_share_lookup(caller) {
                caches
                    .bindings
                    .fill(&key, repository.queued_client(caller), look_up())
                    .await?
            } else {
                caches.bindings.bypass(look_up()).await?
            };
            let dependencies = entry.value.dependencies;
            Ok((entry, dependencies))
        };
        Box::pin(self.classified.get_or_fetch(caller, &key.path, fetch)).await
    }

    async fn look_up_afresh(
        &self,
        caller: &Caller,
        key: &Key,
    ) -> Result<Arc<Entry<CachedLookup>>, Problem> {
        let cache = &self.classifier.caches.bindings;
        match self.known.as_deref().filter(|(path, _)| *path == key.path) {
            Some((_, state)) => cache.bypass(self.classify_state(state.clone())).await,
            None => {
                let lookup =
                    self.classifier
                        .look_up(self.bindings, caller, key, ExpectedKind::Unknown);
                cache.bypass(lookup).await
            }
        }
    }

    pub fn has_stored(&self, caller: &Caller, path: &ResourcePath) -> bool {
        self.stored.get(caller, path).is_some()
    }

    /// Returns the resource for a check, which is the last step that needs it. The memo lets go of
    /// its triples.
    pub async fn take_stored(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        detail: Detail,
    ) -> Result<StoredState, Problem> {
        let state = self.stored(caller, path, detail).await;
        self.stored.clear();
        state
    }

    /// Returns `None` if there is no such resource.
    pub async fn is_binary(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Option<bool>, Problem> {
        if let Some(entry) = self.classified.get(caller, path) {
            return Ok(entry.value.is_binary());
        }
        let probe = async {
            let is_binary = self.classifier.repository.is_binary(caller, path).await?;
            Ok((is_binary, self.dependencies(is_binary.is_none())))
        };
        self.probed.get_or_fetch(caller, path, probe).await
    }

    async fn stored(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        detail: Detail,
    ) -> Result<StoredState, Problem> {
        let fetch = async {
            let repository = &self.classifier.repository;
            let origin = repository.origin_for_checks(caller);
            let kind = self.expected_kind.get().unwrap_or(&ExpectedKind::Unknown);
            let lookup = match detail {
                Detail::Triples => {
                    repository
                        .describe_stored(&origin, caller, path, *kind)
                        .await
                }
                Detail::ManagedClasses => {
                    repository
                        .describe_stored_classes(&origin, caller, path)
                        .await
                }
            };
            let found = lookup?.into_found()?;
            let dependencies = self.dependencies(found.is_err());
            Ok((StoredState { origin, found }, dependencies))
        };
        self.stored.get_or_fetch(caller, path, fetch).await
    }

    async fn classify_stored(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<CachedLookup, Problem> {
        self.classify_state(self.stored(caller, path, Detail::Triples).await?)
            .await
    }

    async fn classify_state(&self, state: StoredState) -> Result<CachedLookup, Problem> {
        let StoredState { origin, found } = state;
        let dependencies = self.dependencies(found.is_err());
        let state = match found {
            Ok((description, entity_tags)) => {
                let usual = self.classifier.repository.fedora.lookup_origin.clone();
                let rebase = move |resource: &mut Resource| {
                    rebase(resource, &origin, &usual);
                    Ok(())
                };
                State::Present(
                    self.classifier
                        .classify(self.bindings, description, rebase)
                        .await?,
                    entity_tags,
                )
            }
            Err(status) => State::Missing(status),
        };
        Ok(CachedLookup {
            state,
            dependencies,
            is_upper_bound: false,
        })
    }

    /// Any write might create what is missing, since Fedora chooses the name for a `POST`.
    fn dependencies(&self, is_missing: bool) -> CacheDependencies {
        CacheDependencies {
            on_other_resources: is_missing,
            on_access_rules: self.classifier.repository.looks_up_as_client(),
        }
    }
}

/// Gives a resource the IRIs that a lookup under the origin `to` would have shown.
pub(super) fn rebase(resource: &mut Resource, from: &Origin, to: &Origin) {
    if from == to {
        return;
    }
    let moved = |iri: &str| Some(to.uri([from.path_in(iri)?]));
    for triple in &mut resource.triples {
        rename_iris(triple, moved);
    }
    if let Some(iri) = moved(resource.iri.as_str()) {
        resource.iri = oxigraph::model::NamedNode::new_unchecked(iri);
    }
}
