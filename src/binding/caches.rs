//! What is remembered of Fedora's responses from one request to the next.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;

use super::bindings::Classification;
use super::cache::{Cache, Cached};
use crate::config::Config;
use crate::fedora::{CacheDependencies, EntityTags, Fedora, InvalidationLog};
use crate::http::Caller;
use crate::model::{Clock, ExtensionSet};

/// All workers share these caches.
pub(crate) struct Caches {
    pub(super) bindings: Cache<CachedLookup>,
    pub(super) permissions: Cache<Permission>,
}

impl Caches {
    pub fn new(config: &Config, fedora: &Fedora) -> Self {
        let (writes, clock) = (&fedora.invalidations, &fedora.clock);
        let quarter = config.cache_size.as_u64() / 4;
        let lifetime = config.cache_lifetime.0;
        Self {
            bindings: Cache::new(3 * quarter, lifetime, writes.clone(), clock.clone())
                .with_watermark(fedora.watermark.clone()),
            permissions: Cache::new(quarter, lifetime, writes.clone(), clock.clone())
                .with_watermark(fedora.watermark.clone()),
        }
    }

    /// Returns caches that keep nothing, and in which no two requests share a lookup.
    pub fn none(writes: &Arc<InvalidationLog>, clock: &Clock) -> Self {
        Self {
            bindings: Cache::new(0, Duration::ZERO, writes.clone(), clock.clone()),
            permissions: Cache::new(0, Duration::ZERO, writes.clone(), clock.clone()),
        }
    }

    /// Returns the name of each cache, with roughly how many bytes it holds.
    pub fn sizes(&self) -> [(&'static str, u64); 2] {
        [
            ("binding", self.bindings.size()),
            ("permission", self.permissions.size()),
        ]
    }
}

/// The result of looking a resource up and classifying it.
pub(super) struct CachedLookup {
    pub state: State,
    pub dependencies: CacheDependencies,
    /// It comes from a client's response, and may have more classes and links than a lookup would
    /// find. Only a read can use it.
    pub is_upper_bound: bool,
}

pub(super) enum State {
    Present(Arc<Classification>, EntityTags),
    /// Fedora responded with this status, which is 404 or 410.
    Missing(StatusCode),
}

impl CachedLookup {
    pub fn classification(&self) -> Option<&Arc<Classification>> {
        if let State::Present(classification, _) = &self.state {
            Some(classification)
        } else {
            None
        }
    }

    /// Returns whether the resource's classes fit none of the `wanted` extensions.
    pub fn rules_out(&self, wanted: &ExtensionSet) -> bool {
        (self.classification()).is_none_or(|it| !it.fitting().any(|id| wanted.contains(id)))
    }

    /// Returns whether this may have a link to inherit through that a lookup would not show.
    pub fn may_have_false_link(&self) -> bool {
        self.is_upper_bound && self.classification().is_some_and(|it| it.has_links())
    }

    /// Returns `None` if the resource is missing.
    pub fn is_binary(&self) -> Option<bool> {
        self.entity_tags().map(EntityTags::is_binary)
    }

    pub fn entity_tags(&self) -> Option<&EntityTags> {
        if let State::Present(_, entity_tags) = &self.state {
            Some(entity_tags)
        } else {
            None
        }
    }
}

impl Cached for CachedLookup {
    fn dependencies(&self) -> CacheDependencies {
        self.dependencies
    }

    fn size(&self) -> usize {
        match &self.state {
            State::Present(classification, entity_tags) => {
                classification.size() + entity_tags.size()
            }
            State::Missing(_) => 0,
        }
    }

    fn is_complete(&self) -> bool {
        !self.is_upper_bound
    }
}

/// Says whether a client may read a resource. A refusal is remembered only where it denies nothing
/// but an exemption, or a place in a filtered response.
pub(super) struct Permission(pub bool);

impl Cached for Permission {
    fn dependencies(&self) -> CacheDependencies {
        CacheDependencies {
            on_access_rules: true,
            on_other_resources: false,
        }
    }

    fn size(&self) -> usize {
        0
    }
}

/// A write is judged by the state as it is now, and a transaction has a state of its own, so
/// neither uses the caches.
pub(super) fn may_use_cache(caller: &Caller) -> bool {
    caller.method.is_safe() && caller.transaction.is_none()
}

/// A request that has passed the gateway before may be the very lookup that it would wait for.
pub(super) fn may_share_lookup(caller: &Caller) -> bool {
    may_use_cache(caller) && !caller.is_reentrant
}
