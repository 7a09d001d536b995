//! Stores what must outlive the process. Every method of `Store` and of `Tables` blocks.

mod admin_tokens;
mod bound;
mod buckets;
mod cluster;
mod connection;
mod copies;
mod derivatives;
mod documents;
mod error;
mod fixity;
mod group_commit;
mod history;
mod hosts;
mod intents;
mod job_items;
mod jobs;
mod postgres;
mod refusals;
mod seen;
mod sql;
mod sqlite;
mod subjects;
#[cfg(test)]
pub(crate) mod testing;
mod transactions;
mod work;

pub(crate) use admin_tokens::StoredToken;
pub(crate) use buckets::{StoredBucket, StoredValue};
pub(crate) use cluster::{Cluster, ClusterLock, Event, Lease, Node, QueueOwner, Version};
pub(crate) use connection::{Store, Tables};
pub(crate) use copies::{QueueCount, StoredCopy};
pub(crate) use derivatives::{DerivativeVersion, StoredDerivative};
pub(crate) use documents::{DocumentTable, StoredDocument, StoredHook, StoredLease};
pub(crate) use error::StoreError;
pub(crate) use fixity::{FixityCheck, FixityFile};
pub(crate) use group_commit::GroupCommit;
pub(crate) use history::{HistoryAction, HistoryEntry};
pub(crate) use intents::StoredIntent;
pub(crate) use job_items::{JobItem, JobStep};
pub(crate) use postgres::Database;
pub(crate) use refusals::{MAX_REFUSALS, UnenforcedRefusal};
pub(crate) use sqlite::{Compactor, SqliteFile};
pub(crate) use transactions::{Claim, Holder, StoredWrite};
pub(crate) use work::Work;

/// PostgreSQL cannot index the name of a hook or a queue that is much longer than this.
pub(crate) const MAX_SHARED_NAME: usize = 2_000;
pub(crate) use seen::Seen;
