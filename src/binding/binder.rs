//! Binds one request. It picks the resource that counts, and finds the extensions that apply to
//! that.

use std::sync::Arc;

use http::{Method, StatusCode};

use super::bindings::Classification;
use super::caches::{CachedLookup, State};
use super::derivative_mark::DerivativeMark;
use super::fresh::{FreshLookups, SharedLookups};
use super::lookups::{Detail, Lookups, StoredState};
use super::result::{PredictedState, StateBefore};
use super::{Bindings, Bound, Classifier, inherit};
use crate::fedora::{ExpectedKind, Found};
use crate::http::{Caller, Origin, Problem, ProblemKind};
use crate::model::{ExtensionId, ExtensionSet, ResourcePath};

/// Each missing ancestor costs a lookup.
pub(super) const MAX_MISSING_ANCESTORS: usize = 64;

pub(crate) struct Binding {
    pub bound: Bound,
    /// This is Fedora's 404 or 410, if there is no resource.
    pub missing: Option<StatusCode>,
    pub is_binary: bool,
}

/// Each request has its own binder, which remembers that request's lookups.
///
/// A result is complete only for the extensions that are `needed`. An error means that the binding
/// is unknown, and never that nothing binds.
pub(crate) struct Binder<'a> {
    pub(super) lookups: Lookups<'a>,
}

impl<'a> Binder<'a> {
    pub fn new(classifier: &'a Classifier, bindings: &'a Arc<Bindings>) -> Self {
        Self {
            lookups: Lookups::new(classifier, bindings),
        }
    }

    /// Makes the binder for a look at a changed resource, which uses no cache.
    pub fn fresh(mut self, shared: &'a SharedLookups, path: &ResourcePath) -> Self {
        self.lookups.fresh = Some(Box::new(FreshLookups::new(shared, path.clone())));
        self
    }

    /// Makes the binder for another request that is judged as a part of this one. If this binder is
    /// fresh, both see the same state of each resource.
    pub fn for_other(&self) -> Binder<'_> {
        let mut other = Binder::new(self.lookups.classifier, self.lookups.bindings);
        other.lookups.fresh =
            (self.lookups.fresh.as_ref()).map(|fresh| Box::new(fresh.for_other()));
        other
    }

    /// Gives a fresh binder what has been read of its resource under `origin`, which must be all that
    /// [`Bindings::predicate_filter`] selects.
    pub fn knowing(mut self, path: &ResourcePath, origin: Origin, found: Found) -> Self {
        self.lookups.known = Some(Box::new((path.clone(), StoredState { origin, found })));
        self
    }

    /// Returns the other resources that a fresh binder has asked about so far.
    pub fn sources(&self) -> Vec<ResourcePath> {
        (self.lookups.fresh.as_ref()).map_or(Vec::new(), |fresh| fresh.others())
    }

    /// Returns a text that changes whenever what others can inherit from a resource does, of the
    /// `needed` extensions. It is empty if that is nothing.
    pub async fn inheritable(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        needed: impl Fn(ExtensionId) -> bool,
    ) -> Result<String, Problem> {
        inherit::inheritable(&self.lookups, caller, path, needed).await
    }

    /// Says that [`Self::state_before`] will be called for this path, so that one lookup can serve
    /// all purposes.
    pub fn expect_check(&self, path: &ResourcePath, kind: ExpectedKind) {
        self.lookups.expect_check(path.base(), kind);
    }

    /// Binds a request to the repository. A `PUT` that creates a resource binds on the nearest
    /// ancestor that exists.
    pub async fn bind_request(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        needed: impl Fn(ExtensionId) -> bool,
    ) -> Result<Binding, Problem> {
        let mut nearest = path.clone();
        for _ in 0..=MAX_MISSING_ANCESTORS {
            let binding = self.bind(caller, &nearest, &needed).await?;
            if binding.missing.is_none() || caller.method != Method::PUT {
                return Ok(binding);
            }
            let Some(parent) = nearest.owner().and_then(|owner| owner.parent()) else {
                return Ok(binding);
            };
            nearest = parent;
        }
        Err(too_deep())
    }

    /// Binds on the resource that a path belongs to.
    pub async fn bind(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        needed: impl Fn(ExtensionId) -> bool,
    ) -> Result<Binding, Problem> {
        let Some(owner) = path.owner() else {
            return Ok(self.without_resource());
        };
        let entry = self.lookups.classified(caller, owner).await?;
        self.bind_on(caller, path, &entry.value, needed).await
    }

    /// Does the same with the resource's lookup at hand.
    pub(super) async fn bind_on(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        lookup: &CachedLookup,
        needed: impl Fn(ExtensionId) -> bool,
    ) -> Result<Binding, Problem> {
        Ok(Binding {
            bound: self
                .resolve(caller, path, lookup.classification(), needed)
                .await?,
            missing: if let State::Missing(status) = lookup.state {
                Some(status)
            } else {
                None
            },
            is_binary: lookup.is_binary() == Some(true),
        })
    }

    /// Returns what binds where there is no resource to look at.
    pub fn without_resource(&self) -> Binding {
        Binding {
            bound: self.lookups.bindings.without_resource(),
            missing: None,
            is_binary: false,
        }
    }

    /// Returns whether an extension binds to what a write would leave.
    pub async fn binds_on(
        &self,
        caller: &Caller,
        result: &PredictedState,
        extension: ExtensionId,
    ) -> Result<bool, Problem> {
        let bound = self
            .resolve(
                caller,
                &result.path,
                Some(&result.classification),
                |other| other == extension,
            )
            .await?;
        Ok(bound.contains(extension))
    }

    /// Leaves out the `checks` that are sure to bind to none of the results. What cannot be found out
    /// leaves them all in, so that each meets the failure by itself.
    pub async fn that_may_bind(
        &self,
        caller: &Caller,
        results: &[PredictedState],
        checks: &ExtensionSet,
    ) -> ExtensionSet {
        let mut bound = ExtensionSet::default();
        for result in results {
            let classification = Some(&result.classification);
            match self
                .resolve(caller, &result.path, classification, |id| {
                    checks.contains(id)
                })
                .await
            {
                Ok(more) => bound = bound.union(&more.iter().collect()),
                Err(_) => return checks.clone(),
            }
        }
        bound.intersection(checks)
    }

    /// Returns the classes that the repository states for a resource. A missing resource has none.
    pub async fn types(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Vec<String>, Problem> {
        let Some(owner) = path.owner() else {
            return Ok(Vec::new());
        };
        let entry = self.lookups.classified(caller, owner).await?;
        Ok(entry
            .value
            .classification()
            .map(|classification| classification.types.to_vec())
            .unwrap_or_default())
    }

    pub(super) async fn derivative_mark(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<DerivativeMark, Problem> {
        let entry = self.lookups.classified(caller, path.clone()).await?;
        let classification = entry.value.classification();
        Ok(classification.map_or_else(DerivativeMark::default, |known| known.mark.clone()))
    }

    /// Returns `None` if there is no such resource.
    pub async fn is_binary(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Option<bool>, Problem> {
        self.lookups.is_binary(caller, path).await
    }

    /// Returns whether an earlier lookup of this request has found what the write will find.
    pub fn knows_state_before(&self, caller: &Caller, path: &ResourcePath) -> bool {
        self.lookups.has_stored(caller, &path.base())
    }

    /// Returns what a write finds at its path.
    pub async fn state_before(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        detail: Detail,
    ) -> Result<StateBefore, Problem> {
        StateBefore::look_up(&self.lookups, caller, path, detail).await
    }

    /// Returns the resource from which this one inherits an extension, if it does.
    pub async fn source_of(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        extension: ExtensionId,
    ) -> Result<Option<ResourcePath>, Problem> {
        let Some(rule) = self
            .lookups
            .bindings
            .inheritance_rules
            .iter()
            .find(|rule| rule.ids().any(|id| id == extension))
        else {
            return Ok(None);
        };
        let entry = self.lookups.classified(caller, path.clone()).await?;
        let wanted = [extension].into_iter().collect();
        let classification = entry.value.classification().map(Arc::as_ref);
        let sources = inherit::sources(&self.lookups, caller, rule, wanted, path, classification);
        Ok(sources.await?.pop().map(|(_, source)| source))
    }

    /// Returns what binds by a resource's own classification, if it has one, and what binds by
    /// inheritance.
    async fn resolve(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        classification: Option<&Arc<Classification>>,
        needed: impl Fn(ExtensionId) -> bool,
    ) -> Result<Bound, Problem> {
        let Lookups {
            classifier,
            bindings,
            ..
        } = self.lookups;
        let own = match classification {
            Some(classification) => classifier.filter(bindings, classification, &needed).await?,
            None => bindings.without_resource(),
        };
        let mut inherited = Vec::new();
        for rule in &bindings.inheritance_rules {
            let wanted: ExtensionSet = rule
                .ids()
                .filter(|&id| needed(id) && !own.contains(id))
                .collect();
            if wanted.is_empty() {
                continue;
            }
            let (start, classification) = (path.base(), classification.map(Arc::as_ref));
            let sources =
                inherit::sources(&self.lookups, caller, rule, wanted, &start, classification);
            inherited.extend(Box::pin(sources).await?.into_iter().map(|(id, _)| id));
        }
        Ok(if inherited.is_empty() {
            own
        } else {
            own.with(inherited)
        })
    }
}

pub(super) fn too_deep() -> Problem {
    Problem::new(
        ProblemKind::UriTooLong,
        format!("more than {MAX_MISSING_ANCESTORS} ancestors of this path do not exist"),
    )
}
