//! The registry's version, and the names that each version has changed, so that a gateway reads only those.

use std::collections::HashSet;

use super::link::NOTIFY;
use crate::store::sql::{Result, Row, parameters};
use crate::store::{StoreError, Tables};

const REGISTRY: &str = "registry";
/// A gateway that is further behind reads everything.
const KEPT_VERSIONS: i64 = 10_000;

impl Tables<'_> {
    /// Keeps other gateways' changes out until the transaction ends. Returns the version.
    pub fn hold_registry(&self) -> Result<i64> {
        let query = "SELECT value FROM counters WHERE name = ?1 FOR UPDATE";
        self.one(query, parameters![REGISTRY], Row::number)?.ok_or(StoreError::Damaged)
    }

    /// Returns the version, which is what the rest of the transaction sees. It must be the transaction's first step.
    pub fn view_registry(&self) -> Result<i64> {
        // A statement that is prepared inside the transaction would fix its view too early.
        self.0.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", &[])?;
        self.counter(REGISTRY)
    }

    /// `None` if the journal does not reach from `since` to `version`.
    pub fn names_changed(&self, since: i64, version: i64) -> Result<Option<HashSet<String>>> {
        let names = || {
            self.all("SELECT name FROM journal WHERE version > ?1", parameters![since], Row::text)
                .map(HashSet::from_iter)
        };
        (since >= 0 && (version - KEPT_VERSIONS..=version).contains(&since)).then(names).transpose()
    }

    /// Returns the new version.
    pub fn add_version(&self, names: &[String]) -> Result<i64> {
        let version = self.count_up(REGISTRY)?;
        names
            .iter()
            .try_for_each(|name| self.run("INSERT INTO journal VALUES (?1, ?2)", parameters![version, name]))?;
        self.run("DELETE FROM journal WHERE version <= ?1", parameters![version - KEPT_VERSIONS])?;
        self.run(NOTIFY, parameters![""]).map(|()| version)
    }
}
