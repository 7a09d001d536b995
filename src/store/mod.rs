//! What must outlive the process, in one SQLite file. Every method blocks.

use std::path::Path;

use rusqlite::{Connection, params};

/// Step `n` takes a store from format `n` to format `n + 1`. A released step is never changed.
const MIGRATIONS: [&str; 1] = ["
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
"];

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("it has format {0}, but this version of apix reads formats up to {max}; upgrade apix", max = MIGRATIONS.len())]
    Newer(u32),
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

pub(crate) enum Change<'a> {
    Put(StoredDocument),
    Delete { collection: &'a str, name: &'a str },
    Import(&'a StoredImport),
}

pub(crate) struct Store(Connection);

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
        Ok(Self(connection))
    }

    pub fn documents(&self) -> Result<Vec<StoredDocument>, StoreError> {
        let mut query = self.0.prepare("SELECT collection, name, media_type, content FROM documents")?;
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
        let mut query = self.0.prepare("SELECT iri, base, media_type, content FROM imports")?;
        let rows = query.query_map([], |row| {
            Ok(StoredImport { iri: row.get(0)?, base: row.get(1)?, media_type: row.get(2)?, content: row.get(3)? })
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// Makes all of the changes durable, or none.
    pub fn commit<'a>(&mut self, changes: impl IntoIterator<Item = Change<'a>>) -> Result<(), StoreError> {
        let transaction = self.0.transaction()?;
        for change in changes {
            match change {
                Change::Put(StoredDocument { collection, name, media_type, content }) => transaction.execute(
                    "INSERT OR REPLACE INTO documents VALUES (?, ?, ?, ?)",
                    params![collection, name, media_type, content],
                ),
                Change::Delete { collection, name } => {
                    transaction.execute("DELETE FROM documents WHERE collection = ? AND name = ?", [collection, name])
                }
                Change::Import(StoredImport { iri, base, media_type, content }) => transaction
                    .execute("INSERT INTO imports VALUES (?, ?, ?, ?)", params![iri, base, media_type, content]),
            }?;
        }
        Ok(transaction.commit()?)
    }
}
