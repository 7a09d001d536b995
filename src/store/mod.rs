//! What must outlive the process, in one SQLite file. Every method of `Store` blocks.

mod copies;
mod group_commit;

use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, params};

pub(crate) use copies::{Copies, StoredCopy};
pub(crate) use group_commit::GroupCommit;

/// Step `n` takes a store from format `n` to format `n + 1`. A released step is never changed.
const MIGRATIONS: [&str; 2] = [
    "
    CREATE TABLE documents (
        collection TEXT NOT NULL,
        name       TEXT NOT NULL,
        media_type TEXT NOT NULL,
        content    BLOB NOT NULL,
        PRIMARY KEY (collection, name)
    ) STRICT;
    CREATE TABLE imports (
        iri        TEXT NOT NULL PRIMARY KEY,
        base       TEXT NOT NULL,
        media_type TEXT NOT NULL,
        content    BLOB NOT NULL
    ) STRICT;
",
    "
    CREATE TABLE hooks (
        name    TEXT NOT NULL PRIMARY KEY,
        expires INTEGER NOT NULL,
        json    TEXT NOT NULL
    ) STRICT;
    CREATE TABLE copies (
        id       INTEGER PRIMARY KEY AUTOINCREMENT,
        queue    TEXT NOT NULL,
        is_dead  INTEGER NOT NULL,
        is_write INTEGER NOT NULL,
        created  INTEGER NOT NULL,
        due      INTEGER NOT NULL,
        expires  INTEGER NOT NULL,
        size     INTEGER NOT NULL,
        file     TEXT,
        refusal  TEXT,
        head     TEXT NOT NULL,
        body     BLOB NOT NULL
    ) STRICT;
    CREATE INDEX copies_in_order ON copies (queue, is_dead, id);
    CREATE INDEX copies_by_file ON copies (file) WHERE file IS NOT NULL;
",
];

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("it has format {0}, but this version of apix reads formats up to {max}; upgrade apix", max = MIGRATIONS.len())]
    Newer(u32),
    #[error("the change was not committed; the log has the cause")]
    NotCommitted,
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
}

/// A registry document, byte for byte as it was registered.
pub(crate) struct StoredDocument {
    pub collection: String,
    pub name: String,
    pub media_type: String,
    pub content: Vec<u8>,
}

/// An ontology that was fetched for `owl:imports`.
#[derive(Clone)]
pub(crate) struct StoredImport {
    pub iri: String,
    /// Where redirects led.
    pub base: String,
    pub media_type: String,
    pub content: Vec<u8>,
}

pub(crate) struct StoredHook {
    /// The path at which it was registered.
    pub name: String,
    /// In milliseconds since 1970.
    pub expires: i64,
    pub json: String,
}

pub(crate) enum Change<'a> {
    Put(StoredDocument),
    Delete { collection: &'a str, name: &'a str },
    Import(&'a StoredImport),
    PutHook(StoredHook),
    DeleteHook(String),
}

pub(crate) struct Store {
    connection: Connection,
    /// Held to write. SQLite's own lock is polled, so busy queues could keep the registry out for ever.
    turn: Arc<tokio::sync::Mutex<()>>,
}

/// The lock is fair. The one write that is made on a runtime, at start, finds it free.
fn take_turn(turn: &tokio::sync::Mutex<()>) -> tokio::sync::MutexGuard<'_, ()> {
    turn.try_lock().unwrap_or_else(|_| turn.blocking_lock())
}

impl Store {
    pub fn open(file: &Path) -> Result<Self, StoreError> {
        let mut connection = Connection::open(file)?;
        let format: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        let steps = MIGRATIONS.get(format as usize..).ok_or(StoreError::Newer(format))?;
        // With these two, a commit has reached the disk when it returns.
        connection.pragma_update(None, "journal_mode", "WAL")?;
        connection.pragma_update(None, "synchronous", "FULL")?;
        if !steps.is_empty() {
            let transaction = connection.transaction()?;
            steps.iter().try_for_each(|step| transaction.execute_batch(step))?;
            transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32)?;
            transaction.commit()?;
        }
        Ok(Self { connection, turn: Arc::default() })
    }

    /// Another connection to the same store, for another thread.
    pub fn open_again(&self, file: &Path) -> Result<Self, StoreError> {
        Ok(Self { turn: self.turn.clone(), ..Self::open(file)? })
    }

    pub fn documents(&self) -> Result<Vec<StoredDocument>, StoreError> {
        let mut query = self.connection.prepare("SELECT collection, name, media_type, content FROM documents")?;
        let rows = query.query_map([], |row| {
            Ok(StoredDocument {
                collection: row.get(0)?,
                name: row.get(1)?,
                media_type: row.get(2)?,
                content: row.get(3)?,
            })
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    pub fn imports(&self) -> Result<Vec<StoredImport>, StoreError> {
        let mut query = self.connection.prepare("SELECT iri, base, media_type, content FROM imports")?;
        let rows = query.query_map([], |row| {
            Ok(StoredImport { iri: row.get(0)?, base: row.get(1)?, media_type: row.get(2)?, content: row.get(3)? })
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    pub fn hooks(&self) -> Result<Vec<StoredHook>, StoreError> {
        let mut query = self.connection.prepare("SELECT name, expires, json FROM hooks")?;
        let rows =
            query.query_map([], |row| Ok(StoredHook { name: row.get(0)?, expires: row.get(1)?, json: row.get(2)? }))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    pub fn copies(&self) -> Copies<'_> {
        Copies(&self.connection)
    }

    /// Makes all of the changes durable, or none.
    pub fn commit<'a>(&mut self, changes: impl IntoIterator<Item = Change<'a>>) -> Result<(), StoreError> {
        let _turn = take_turn(&self.turn);
        let transaction = self.connection.transaction()?;
        for change in changes {
            match change {
                Change::Put(StoredDocument { collection, name, media_type, content }) => transaction.execute(
                    "INSERT OR REPLACE INTO documents VALUES (?, ?, ?, ?)",
                    params![collection, name, media_type, content],
                ),
                Change::Delete { collection, name } => {
                    transaction.execute("DELETE FROM documents WHERE collection = ? AND name = ?", [collection, name])
                }
                Change::PutHook(StoredHook { name, expires, json }) => {
                    transaction.execute("INSERT OR REPLACE INTO hooks VALUES (?, ?, ?)", params![name, expires, json])
                }
                Change::DeleteHook(name) => transaction.execute("DELETE FROM hooks WHERE name = ?", [name]),
                Change::Import(StoredImport { iri, base, media_type, content }) => transaction
                    .execute("INSERT INTO imports VALUES (?, ?, ?, ?)", params![iri, base, media_type, content]),
            }?;
        }
        Ok(transaction.commit()?)
    }
}
