//! The set of documents that a snapshot is compiled from.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Collection, Document, DocumentId};

/// Cheap to copy, so that a change is tried on a copy.
#[derive(Clone, Default)]
pub(crate) struct Catalog {
    documents: BTreeMap<DocumentId, Arc<Document>>,
    /// Why the last attempt to fetch each of these imports failed.
    pub(super) unfetchable: BTreeMap<String, String>,
}

impl Catalog {
    pub fn insert(&mut self, document: Arc<Document>) {
        self.documents.insert(document.id.clone(), document);
    }

    pub(super) fn remove(&mut self, id: &DocumentId) {
        self.documents.remove(id);
    }

    pub fn get(&self, id: &DocumentId) -> Option<&Arc<Document>> {
        self.documents.get(id)
    }

    /// The document that the admin API shows at this place: a stored one, else a file.
    pub fn find(&self, collection: Collection, name: &str) -> Option<&Arc<Document>> {
        let file = || self.get(&DocumentId::File(name.to_owned())).filter(|file| file.fits == collection);
        self.get(&DocumentId::Stored(collection, name.to_owned())).or_else(file)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Arc<Document>> {
        self.documents.values()
    }

    /// Files first, then stored documents. Fetched imports are left out.
    pub fn registered(&self) -> impl Iterator<Item = &Arc<Document>> {
        self.all().filter(|document| !matches!(document.id, DocumentId::Fetched(_)))
    }
}
