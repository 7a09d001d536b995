//! Remembers what the repository said, and lets concurrent misses share one question.
//!
//! Nothing is ever invalidated by removing it. Each answer is stamped with the moment at which it was asked
//! for, and counts only while no write since then can have changed it. So an answer that was under way during
//! a write is dead on arrival, and there is no race between a write and a refill.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dashmap::DashMap;
use quick_cache::Weighter;
use sha2::{Digest, Sha256};
use tokio::sync::OnceCell;

use crate::http::{Caller, Problem};
use crate::model::ResourcePath;
use crate::repository::{Moment, Reliance, Writes};

/// What an entry costs beyond its path and its value.
const OVERHEAD: usize = 224;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub path: ResourcePath,
    /// A hash of the credentials that the question was asked with, if they were the client's.
    pub asker: Option<[u8; 32]>,
    pub generation: u64,
}

pub(super) fn identity(caller: &Caller) -> [u8; 32] {
    if caller.credentials.is_empty() {
        return [0; 32];
    }
    let mut hash = Sha256::new();
    for (name, value) in &caller.credentials {
        // Neither a name nor a value can hold a line break.
        [name.as_str().as_bytes(), b"\n", value.as_bytes(), b"\n"].into_iter().for_each(|part| hash.update(part));
    }
    hash.finalize().into()
}

pub(super) trait Cached: Send + Sync + 'static {
    /// Which writes, beyond those to its own resource, can change it.
    fn reliance(&self) -> Reliance;

    /// Roughly, in bytes.
    fn size(&self) -> usize;
}

#[derive(Clone, Copy)]
struct Stamp {
    moment: Moment,
    time: Instant,
}

pub(super) struct Entry<V> {
    pub value: V,
    stamp: Stamp,
}

/// An entry that no longer counts, but may make the next question cheaper.
pub(super) struct Earlier<V> {
    pub entry: Arc<Entry<V>>,
    /// `false`: a write through the gateway may have changed it.
    pub merely_old: bool,
}

struct Flight<V> {
    stamp: Stamp,
    outcome: OnceCell<Result<Arc<Entry<V>>, Problem>>,
}

#[derive(Clone)]
struct BySize;

impl<V: Cached> Weighter<Key, Arc<Entry<V>>> for BySize {
    fn weight(&self, key: &Key, entry: &Arc<Entry<V>>) -> u64 {
        (OVERHEAD + key.path.decoded().len() + entry.value.size()) as u64
    }
}

pub(super) struct Cache<V> {
    entries: quick_cache::sync::Cache<Key, Arc<Entry<V>>, BySize, foldhash::fast::RandomState>,
    /// There are no more of these than requests under way.
    flights: DashMap<Key, Arc<Flight<V>>>,
    lifetime: Duration,
    writes: Arc<Writes>,
}

impl<V: Cached> Cache<V> {
    pub fn new(bytes: u64, lifetime: Duration, writes: Arc<Writes>) -> Self {
        let expected = usize::try_from(bytes).unwrap_or(usize::MAX) / (2 * OVERHEAD);
        let entries =
            quick_cache::sync::Cache::with(expected.max(1), bytes, BySize, Default::default(), Default::default());
        Self { entries, flights: DashMap::new(), lifetime, writes }
    }

    pub fn size(&self) -> u64 {
        self.entries.weight()
    }

    fn is_untouched(&self, key: &Key, stamp: Stamp, reliance: Reliance) -> bool {
        !self.writes.may_have_changed(&key.path, reliance, stamp.moment)
    }

    fn counts(&self, key: &Key, stamp: Stamp, reliance: Reliance) -> bool {
        stamp.time.elapsed() < self.lifetime && self.is_untouched(key, stamp, reliance)
    }

    pub fn current(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.entries.get(key).filter(|entry| self.counts(key, entry.stamp, entry.value.reliance()))
    }

    pub fn earlier(&self, key: &Key) -> Option<Earlier<V>> {
        let entry = self.entries.peek(key)?;
        Some(Earlier { merely_old: self.is_untouched(key, entry.stamp, entry.value.reliance()), entry })
    }

    /// Waits for an answer that counts: one that is under way, or else `ask`'s.
    pub async fn fill(
        &self,
        key: &Key,
        ask: impl Future<Output = Result<V, Problem>>,
    ) -> Result<Arc<Entry<V>>, Problem> {
        let ticket = Ticket { cache: self, key, flight: self.board(key) };
        let Flight { stamp, outcome } = &*ticket.flight;
        // If the request that asks is dropped, one of those that wait takes over.
        let outcome = outcome.get_or_init(|| async {
            // The flight before this one may have landed since the caller looked.
            if let Some(entry) = self.current(key) {
                return Ok(entry);
            }
            let entry = Arc::new(Entry { value: ask.await?, stamp: *stamp });
            self.entries.insert(key.clone(), entry.clone());
            Ok(entry)
        });
        outcome.await.clone()
    }

    /// An answer that is neither shared nor kept.
    pub async fn bypass(&self, ask: impl Future<Output = Result<V, Problem>>) -> Result<Arc<Entry<V>>, Problem> {
        Ok(Arc::new(Entry { stamp: self.stamp(), value: ask.await? }))
    }

    fn stamp(&self) -> Stamp {
        Stamp { moment: self.writes.now(), time: Instant::now() }
    }

    fn board(&self, key: &Key) -> Arc<Flight<V>> {
        let new = || Arc::new(Flight { stamp: self.stamp(), outcome: OnceCell::new() });
        let mut flight = self.flights.entry(key.clone()).or_insert_with(new);
        // What its answer will rely on is not known yet, so assume the most.
        if flight.outcome.initialized() || !self.counts(key, flight.stamp, Reliance::ALL) {
            *flight = new();
        }
        flight.clone()
    }
}

/// Takes a flight off the list when it has landed, or when one who waited for it gives up.
struct Ticket<'a, V> {
    cache: &'a Cache<V>,
    key: &'a Key,
    flight: Arc<Flight<V>>,
}

impl<V> Drop for Ticket<'_, V> {
    fn drop(&mut self) {
        self.cache.flights.remove_if(self.key, |_, listed| Arc::ptr_eq(listed, &self.flight));
    }
}
