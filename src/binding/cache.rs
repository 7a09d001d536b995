//! Caches the results of lookups, and lets concurrent misses share one lookup.
//!
//! An entry is never invalidated by removing it. It carries the write clock's value from the start
//! of its lookup, and is fresh only while no later write can have changed it. So the result of a
//! lookup that overlapped a write is stale at once, and there is no race between a write and a
//! refill.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dashmap::DashMap;
use quick_cache::Weighter;
use sha2::{Digest, Sha256};
use tokio::sync::OnceCell;

use crate::fedora::events::Watermark;
use crate::fedora::{CacheDependencies, Epoch, InvalidationLog};
use crate::http::{Caller, ClientId, Delegation, Problem};
use crate::model::{Clock, ResourcePath};

/// The bytes that an entry takes apart from its path and its value.
const OVERHEAD: usize = 224;
/// The anonymous user may read more than a client who reaches Fedora with no credentials.
const ANONYMOUS: [u8; 32] = [1; 32];

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub path: ResourcePath,
    /// A hash of the credentials that the lookup carried, if they were the client's.
    pub credentials_hash: Option<Identity>,
    pub generation: u64,
}

/// A client, as far as Fedora can tell it from others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Identity {
    hash: [u8; 32],
    /// Fedora's servlet container checks these credentials and gives their user its roles. No event
    /// tells of a change to either.
    pub is_verified_by_fedora: bool,
}

impl Identity {
    /// Replaces the hash with one that covers more of a request.
    pub fn with_hash(self, hash: [u8; 32]) -> Self {
        Self { hash, ..self }
    }
}

impl AsRef<[u8]> for Identity {
    fn as_ref(&self) -> &[u8] {
        &self.hash
    }
}

/// Identifies the client for use in a key.
pub(crate) fn identity(caller: &Caller) -> Identity {
    Identity {
        hash: hash_credentials(caller),
        is_verified_by_fedora: caller.delegation == Delegation::None
            && !caller.credentials.is_empty(),
    }
}

fn hash_credentials(caller: &Caller) -> [u8; 32] {
    // Of a delegated client, Fedora sees only the user and the roles.
    if caller.delegation != Delegation::None {
        return (caller.principal.as_ref()).map_or(ANONYMOUS, |principal| principal.digest);
    }
    if caller.credentials.is_empty() {
        return [0; 32];
    }
    let mut hash = Sha256::new();
    for (name, value) in &caller.credentials {
        // Neither a name nor a value can hold a line break.
        for part in [name.as_str().as_bytes(), b"\n", value.as_bytes(), b"\n"] {
            hash.update(part);
        }
    }
    hash.finalize().into()
}

pub(crate) trait Cached: Send + Sync + 'static {
    /// Returns what the value depends on, apart from its own resource.
    fn dependencies(&self) -> CacheDependencies;

    /// Estimates the memory that the value takes, in bytes.
    fn size(&self) -> usize;

    /// Returns whether the value says all that a lookup would. If not, it spares none.
    fn is_complete(&self) -> bool {
        true
    }
}

/// The time at which a lookup started, by the write clock and by the real one.
#[derive(Clone, Copy)]
pub(crate) struct StartTime {
    epoch: Epoch,
    time: Instant,
}

pub(crate) struct Entry<V> {
    pub value: V,
    started: StartTime,
}

/// An entry that is stale, but whose validators may make the next lookup cheaper.
pub(crate) struct StaleEntry<V> {
    pub entry: Arc<Entry<V>>,
    /// This is `true` if the entry has only expired, and `false` if a write through the gateway may
    /// have changed it.
    pub can_revalidate: bool,
}

/// What a lookup in progress is for, and the one client that may join it, unless all may.
type SharingKey = (Key, Option<ClientId>);

/// A lookup in progress, which concurrent requests share.
struct SharedLookup<V> {
    started: StartTime,
    outcome: OnceCell<Result<Arc<Entry<V>>, Problem>>,
}

#[derive(Clone)]
struct BySize;

impl<V: Cached> Weighter<Key, Arc<Entry<V>>> for BySize {
    fn weight(&self, key: &Key, entry: &Arc<Entry<V>>) -> u64 {
        (OVERHEAD + key.path.decoded().len() + entry.value.size()) as u64
    }
}

pub(crate) struct Cache<V> {
    entries: quick_cache::sync::Cache<Key, Arc<Entry<V>>, BySize, foldhash::fast::RandomState>,
    /// The lookups in progress. There is at most one for each request.
    in_progress: DashMap<SharingKey, Arc<SharedLookup<V>>>,
    lifetime: Duration,
    watermark: Option<Arc<Watermark>>,
    writes: Arc<InvalidationLog>,
    clock: Clock,
}

impl<V: Cached> Cache<V> {
    pub fn new(bytes: u64, lifetime: Duration, writes: Arc<InvalidationLog>, clock: Clock) -> Self {
        let expected = usize::try_from(bytes).unwrap_or(usize::MAX) / (2 * OVERHEAD);
        let entries = quick_cache::sync::Cache::with(
            expected.max(1),
            bytes,
            BySize,
            Default::default(),
            Default::default(),
        );
        Self {
            entries,
            in_progress: DashMap::new(),
            lifetime,
            watermark: None,
            writes,
            clock,
        }
    }

    /// Lets entries outlive the lifetime while Fedora's events are current.
    pub fn with_watermark(self, watermark: Option<Arc<Watermark>>) -> Self {
        Self { watermark, ..self }
    }

    pub fn size(&self) -> u64 {
        self.entries.weight()
    }

    fn is_untouched(&self, key: &Key, started: StartTime, dependencies: CacheDependencies) -> bool {
        !self
            .writes
            .may_have_changed(&key.path, dependencies, started.epoch)
    }

    fn is_fresh(&self, key: &Key, started: StartTime, dependencies: CacheDependencies) -> bool {
        self.clock.instant() - started.time < self.lifetime
            && self.is_untouched(key, started, dependencies)
    }

    /// Returns whether Fedora's events show that an entry still holds, though its lifetime is over.
    fn is_confirmed(&self, key: &Key, entry: &Entry<V>) -> bool {
        let Some(watermark) = &self.watermark else {
            return false;
        };
        // Access also rests on groups, and on the classes of the ancestor that has the ACL. Their
        // events name only themselves, and any resource may be one.
        let mut dependencies = entry.value.dependencies();
        dependencies.on_other_resources |= dependencies.on_access_rules;
        !(key.credentials_hash).is_some_and(|client| client.is_verified_by_fedora)
            && watermark.covers(entry.started.time)
            && self.is_untouched(key, entry.started, dependencies)
    }

    /// Returns whether an entry is fresh or confirmed, and counts a hit that is owed to events.
    fn hit(&self, key: &Key, entry: &Entry<V>) -> bool {
        if self.is_fresh(key, entry.started, entry.value.dependencies()) {
            return true;
        }
        let is_confirmed = self.is_confirmed(key, entry);
        if let Some(watermark) = self.watermark.as_ref().filter(|_| is_confirmed) {
            watermark.long_lived_hits.inc();
        }
        is_confirmed
    }

    /// Returns the entry for a key if it is fresh, or confirmed by events.
    pub fn current(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.entries.get(key).filter(|entry| self.hit(key, entry))
    }

    /// Does the same, but only for an entry that says all that a lookup would.
    pub fn complete(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.current_if(key, V::is_complete)
    }

    /// Does the same, but only for an entry that is of use.
    pub fn current_if(&self, key: &Key, is_of_use: impl Fn(&V) -> bool) -> Option<Arc<Entry<V>>> {
        (self.entries.get(key)).filter(|entry| is_of_use(&entry.value) && self.hit(key, entry))
    }

    /// Returns what [`Self::current`] would, without counting a hit.
    pub fn peek(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.entries.peek(key).filter(|entry| {
            self.is_fresh(key, entry.started, entry.value.dependencies())
                || self.is_confirmed(key, entry)
        })
    }

    /// Returns the entry for a key even if it is stale.
    pub fn stale(&self, key: &Key) -> Option<StaleEntry<V>> {
        let entry = self.entries.peek(key)?;
        Some(StaleEntry {
            can_revalidate: self.is_untouched(key, entry.started, entry.value.dependencies()),
            entry,
        })
    }

    /// Returns a fresh entry. It joins a lookup in progress if there is a usable one, and otherwise
    /// runs `lookup`. With `only_client`, the lookup is shared by that client's requests alone.
    pub async fn fill(
        &self,
        key: &Key,
        only_client: Option<ClientId>,
        lookup: impl Future<Output = Result<V, Problem>>,
    ) -> Result<Arc<Entry<V>>, Problem> {
        let sharing_key = (key.clone(), only_client);
        let guard = LookupGuard {
            cache: self,
            key: &sharing_key,
            shared: self.join(&sharing_key),
        };
        let SharedLookup { started, outcome } = &*guard.shared;
        // If the request that runs the lookup is dropped, one of the waiting requests takes over.
        let outcome = outcome.get_or_init(|| async {
            // An earlier lookup may have finished since the caller checked the cache.
            if let Some(entry) = self.complete(key) {
                return Ok(entry);
            }
            let entry = Arc::new(Entry {
                value: lookup.await?,
                started: *started,
            });
            self.entries.insert(key.clone(), entry.clone());
            Ok(entry)
        });
        outcome.await.clone()
    }

    /// Runs a lookup without sharing it, and caches its result.
    pub async fn refresh(
        &self,
        key: &Key,
        lookup: impl Future<Output = Result<V, Problem>>,
    ) -> Result<Arc<Entry<V>>, Problem> {
        let entry = self.bypass(lookup).await?;
        self.entries.insert(key.clone(), entry.clone());
        Ok(entry)
    }

    /// Runs a lookup without sharing or caching its result.
    pub async fn bypass(
        &self,
        lookup: impl Future<Output = Result<V, Problem>>,
    ) -> Result<Arc<Entry<V>>, Problem> {
        Ok(Arc::new(Entry {
            started: self.now(),
            value: lookup.await?,
        }))
    }

    /// Caches what other work has found out, which began at `started`.
    pub fn insert(&self, key: Key, value: V, started: StartTime) {
        self.entries.insert(key, Arc::new(Entry { value, started }));
    }

    pub fn now(&self) -> StartTime {
        StartTime {
            epoch: self.writes.now(),
            time: self.clock.instant(),
        }
    }

    /// Returns the lookup in progress for a key, or starts a new one if its result would be stale.
    fn join(&self, key: &SharingKey) -> Arc<SharedLookup<V>> {
        let new = || {
            Arc::new(SharedLookup {
                started: self.now(),
                outcome: OnceCell::new(),
            })
        };
        let mut shared = self.in_progress.entry(key.clone()).or_insert_with(new);
        // It is not yet known what the result will depend on, so assume that it depends on
        // everything.
        if shared.outcome.initialized()
            || !self.is_fresh(&key.0, shared.started, CacheDependencies::ALL)
        {
            *shared = new();
        }
        shared.clone()
    }
}

/// Unlists a shared lookup when it finishes, or when a request that waits for it is dropped.
struct LookupGuard<'a, V> {
    cache: &'a Cache<V>,
    key: &'a SharingKey,
    shared: Arc<SharedLookup<V>>,
}

impl<V> Drop for LookupGuard<'_, V> {
    fn drop(&mut self) {
        self.cache
            .in_progress
            .remove_if(self.key, |_, listed| Arc::ptr_eq(listed, &self.shared));
    }
}
