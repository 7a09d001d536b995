//! The rows of the registry: documents, fetched imports and hooks.

use super::Tables;
use super::sql::{Result, parameters};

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

impl Tables<'_> {
    pub fn documents(&self) -> Result<Vec<StoredDocument>> {
        self.all("SELECT collection, name, media_type, content FROM documents", &[], |row| {
            Ok(StoredDocument {
                collection: row.text()?,
                name: row.text()?,
                media_type: row.text()?,
                content: row.bytes()?,
            })
        })
    }

    pub fn imports(&self) -> Result<Vec<StoredImport>> {
        self.all("SELECT iri, base, media_type, content FROM imports", &[], |row| {
            Ok(StoredImport { iri: row.text()?, base: row.text()?, media_type: row.text()?, content: row.bytes()? })
        })
    }

    pub fn hooks(&self) -> Result<Vec<StoredHook>> {
        self.all("SELECT name, expires, json FROM hooks", &[], |row| {
            Ok(StoredHook { name: row.text()?, expires: row.number()?, json: row.text()? })
        })
    }

    pub fn apply(&self, change: &Change) -> Result<()> {
        match change {
            Change::Put(StoredDocument { collection, name, media_type, content }) => self.run(
                "INSERT INTO documents (collection, name, media_type, content) VALUES (?1, ?2, ?3, ?4)
                 ON CONFLICT (collection, name) DO UPDATE SET media_type = ?3, content = ?4",
                parameters![collection, name, media_type, content],
            ),
            Change::Delete { collection, name } => {
                self.run("DELETE FROM documents WHERE collection = ?1 AND name = ?2", parameters![collection, name])
            }
            Change::PutHook(StoredHook { name, expires, json }) => self.run(
                "INSERT INTO hooks (name, expires, json) VALUES (?1, ?2, ?3)
                 ON CONFLICT (name) DO UPDATE SET expires = ?2, json = ?3",
                parameters![name, expires, json],
            ),
            Change::DeleteHook(name) => self.run("DELETE FROM hooks WHERE name = ?1", parameters![name]),
            Change::Import(StoredImport { iri, base, media_type, content }) => self.run(
                "INSERT INTO imports (iri, base, media_type, content) VALUES (?1, ?2, ?3, ?4)
                 ON CONFLICT (iri) DO UPDATE SET base = ?2, media_type = ?3, content = ?4",
                parameters![iri, base, media_type, content],
            ),
        }
    }
}
