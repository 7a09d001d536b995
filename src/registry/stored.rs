//! A catalog in the store. Files are never there.

use std::sync::Arc;

use super::catalog::Difference;
use super::{Catalog, Collection, Document, DocumentId, Limits, Refusal};
use crate::model::Time;
use crate::rdf::Syntax;
use crate::store::{Shelf, StoreError, StoredDocument, StoredLease, Tables};

fn place(id: &DocumentId) -> Option<(Shelf, &'static str, &str)> {
    match id {
        DocumentId::File(_) => None,
        DocumentId::Stored(collection, name) => Some((Shelf::Registered, collection.name(), name)),
        DocumentId::Fedora(collection, name) => Some((Shelf::Mirrored, collection.name(), name)),
        DocumentId::Fetched(iri) => Some((Shelf::Imported, "", iri)),
    }
}

fn id_at(shelf: Shelf, collection: &str, name: String) -> Result<DocumentId, StoreError> {
    let collection = || Collection::named(collection).ok_or(StoreError::Damaged);
    Ok(match shelf {
        Shelf::Registered => DocumentId::Stored(collection()?, name),
        Shelf::Mirrored => DocumentId::Fedora(collection()?, name),
        Shelf::Imported => DocumentId::Fetched(name),
    })
}

pub(super) fn load(tables: &Tables, with_mirror: bool, catalog: &mut Catalog) -> Result<(), Refusal> {
    for shelf in [Shelf::Registered, Shelf::Imported].into_iter().chain(with_mirror.then_some(Shelf::Mirrored)) {
        for StoredDocument { collection, name, base, media_type, content } in tables.documents(shelf)? {
            let id = id_at(shelf, &collection, name)?;
            let base = if base.is_empty() { id.base() } else { base };
            let syntax = Syntax::from_media_type(&media_type);
            catalog.insert(Arc::new(Document::read_at(
                &base,
                id.clone(),
                id.to_string(),
                content.into(),
                syntax,
                Limits::NONE,
            )?));
        }
    }
    for StoredLease { collection, name, endpoint, expires } in tables.leases()? {
        catalog.leases.insert((id_at(Shelf::Registered, &collection, name)?, endpoint), Time(expires));
    }
    catalog.awaits_fedora = with_mirror && !tables.has_mirror()?;
    Ok(())
}

/// The store holds `earlier`.
pub(super) fn save(tables: &Tables, earlier: &Catalog, catalog: &Catalog) -> Result<(), StoreError> {
    for Difference { id, new, .. } in catalog.differences(earlier) {
        let Some((shelf, collection, name)) = place(id) else { continue };
        tables.remove_document(shelf, collection, name)?;
        if let Some(document) = new {
            let (collection, name, base) = (collection.to_owned(), name.to_owned(), document.base.clone());
            let (media_type, content) = (document.graph.syntax.media_type().to_owned(), document.content.to_vec());
            tables.add_document(shelf, &StoredDocument { collection, name, base, media_type, content })?;
        }
    }
    let changed = catalog.leases.iter().filter(|(key, expires)| earlier.leases.get(key) != Some(expires));
    for (key @ (id, endpoint), _) in
        changed.chain(earlier.leases.iter().filter(|(key, _)| !catalog.leases.contains_key(key)))
    {
        if let Some((_, collection, name)) = place(id) {
            tables.set_lease(collection, name, endpoint, catalog.leases.get(key).map(|expires| expires.0))?;
        }
    }
    if earlier.awaits_fedora && !catalog.awaits_fedora { tables.note_mirror() } else { Ok(()) }
}
