//! The running registry. A change fetches its imports first; then, under one lock, it is compiled,
//! committed and published. A change that fails at any step leaves no trace.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::ArcSwap;
use tokio::sync::watch;
use tokio::task::spawn_blocking;

use super::fetch::{self, Attempt, Fetcher};
use super::hook_cycles::{Network, Node};
use super::imports::Imports;
use super::{Catalog, Collection, Compiler, Document, DocumentId, Hooks, Limits, Snapshot, live_hooks};
use crate::config::Config;
use crate::engines::Engines;
use crate::model::{Findings, Severity, Source};
use crate::rdf::Syntax;
use crate::store::{self, Store, StoreError, StoredDocument};
use crate::upstream::Trust;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{}", .0.errors().map(|finding| format!("{finding:#}")).collect::<Vec<_>>().join("\n"))]
    Invalid(Findings),
    #[error("there is no such document")]
    NotFound,
    #[error("the document is not in the state that If-Match or If-None-Match asks for")]
    Stale,
    #[error("there are {0} hooks already, which is the most that there may be")]
    TooManyHooks(usize),
    #[error("the store failed: {0}")]
    Store(#[from] StoreError),
    #[error("compiling failed: {0}")]
    Crashed(#[from] tokio::task::JoinError),
}

/// Is given the document as it is now, if there is one, and says whether the change may go ahead.
pub(crate) type Precondition = Box<dyn Fn(Option<&Document>) -> bool + Send + Sync>;

pub(crate) struct Registry {
    snapshot: ArcSwap<Snapshot>,
    catalog: ArcSwap<Catalog>,
    pub(super) hooks: ArcSwap<Hooks>,
    writer: Mutex<Writer>,
    fetcher: Fetcher,
    changes: watch::Sender<()>,
}

pub(super) struct Writer {
    pub store: Store,
    pub compiler: Compiler,
}

/// Puts a stored document in place, or with `None` removes it.
struct Change {
    collection: Collection,
    name: String,
    document: Option<Arc<Document>>,
    precondition: Precondition,
}

impl Registry {
    /// Adds the stored documents to `catalog`, and compiles. It blocks in between, so nothing else may run yet.
    pub async fn open(
        config: &Config,
        engines: Engines,
        store: Store,
        trust: Arc<Trust>,
        mut catalog: Catalog,
    ) -> Result<Self, Refusal> {
        load(&store, &mut catalog)?;
        let registry = Self {
            snapshot: ArcSwap::default(),
            catalog: ArcSwap::default(),
            hooks: ArcSwap::from_pointee(live_hooks::load(&store)?),
            writer: Mutex::new(Writer { store, compiler: Compiler::new(config, engines) }),
            fetcher: Fetcher {
                trust,
                offline: config.offline,
                limits: Limits::new(config),
                max_imports: config.max_imports,
            },
            changes: watch::Sender::default(),
        };
        let attempts = registry.fetcher.complete(catalog.clone()).await;
        let imports = fetch::record(&attempts, &mut catalog);
        {
            let mut writer = registry.writer();
            let snapshot = writer.compiler.compile(&catalog).map_err(Refusal::Invalid)?;
            writer.store.commit(imports.into_iter().map(store::Change::Import))?;
            registry.publish(catalog, Some(snapshot));
        }
        Ok(registry)
    }

    pub(super) fn writer(&self) -> MutexGuard<'_, Writer> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    /// It is told of each new snapshot.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.catalog.load_full()
    }

    pub fn limits(&self) -> Limits {
        self.fetcher.limits
    }

    /// Returns once the document is durable and in force, and its setups have been tried; `true` if it replaced one.
    pub async fn put(self: &Arc<Self>, document: Arc<Document>, precondition: Precondition) -> Result<bool, Refusal> {
        let (collection, name) = (document.collection(), document.id.name().to_owned());
        let replaced = self.apply(Change { collection, name, document: Some(document.clone()), precondition }).await?;
        for setup in self.snapshot().setups_in(&document) {
            setup.until_answered().await;
        }
        Ok(replaced)
    }

    pub async fn delete(
        self: &Arc<Self>,
        collection: Collection,
        name: String,
        precondition: Precondition,
    ) -> Result<(), Refusal> {
        self.apply(Change { collection, name, document: None, precondition }).await.map(drop)
    }

    async fn apply(self: &Arc<Self>, change: Change) -> Result<bool, Refusal> {
        let (mut trial, _) = change.applied_to(&self.catalog())?;
        // Registering a document again is the way to retry its imports.
        if let Some(document) = &change.document {
            let unresolved = Imports::new(&trial, self.fetcher.max_imports).closure(document).unresolved;
            let retried: Vec<String> = unresolved.into_iter().map(|(iri, _)| iri.clone()).collect();
            trial.unfetchable.retain(|iri, _| !retried.contains(iri));
        }
        let attempts = self.fetcher.complete(trial).await;
        // A blocking task runs to its end even if the client hangs up, so a commit is always published.
        let registry = self.clone();
        spawn_blocking(move || registry.commit(&change, &attempts)).await?
    }

    fn commit(&self, change: &Change, attempts: &[Attempt]) -> Result<bool, Refusal> {
        let mut writer = self.writer();
        let (mut catalog, replaced) = change.applied_to(&self.catalog())?;
        let imports = fetch::record(attempts, &mut catalog);
        let says_the_same = (replaced.as_ref().zip(change.document.as_ref()))
            .is_some_and(|(old, new)| old.graph.fingerprint() == new.graph.fingerprint());
        let snapshot = match says_the_same && imports.is_empty() {
            true => None,
            false => Some(writer.compiler.compile(&catalog).map_err(Refusal::Invalid)?),
        };
        if let Some(snapshot) = &snapshot {
            let network = Network { own: &writer.compiler.own_address, hooks: &self.hooks(), snapshot };
            if let Some((entry, cycle)) =
                snapshot.entries.iter().find_map(|entry| Some((entry, network.cycle_through(Node::Extension(entry))?)))
            {
                return Err(Refusal::Invalid(entry.extension.source.report(Severity::Conflict, cycle).into()));
            }
        }
        writer.store.commit(imports.into_iter().map(store::Change::Import).chain([change.for_store()]))?;
        if let Some(document) = &change.document {
            snapshot.as_ref().unwrap_or(&self.snapshot()).setups_in(document).for_each(|setup| setup.ask_again());
        }
        self.publish(catalog, snapshot);
        Ok(replaced.is_some())
    }

    fn publish(&self, catalog: Catalog, snapshot: Option<Snapshot>) {
        self.catalog.store(Arc::new(catalog));
        let Some(snapshot) = snapshot else { return };
        let before = self.snapshot();
        let known: std::collections::HashSet<_> =
            before.warnings.0.iter().map(|warning| (&warning.source.document, &warning.message)).collect();
        for warning in
            snapshot.warnings.0.iter().filter(|warning| !known.contains(&(&warning.source.document, &warning.message)))
        {
            tracing::warn!("{warning}");
        }
        let version = before.version + 1;
        tracing::info!(version, extensions = snapshot.entries.len(), "registry in force");
        self.snapshot.store(Arc::new(Snapshot { version, ..snapshot }));
        self.changes.send_replace(());
    }
}

impl Change {
    /// The catalog after the change, and the document that the change displaces.
    fn applied_to(&self, catalog: &Catalog) -> Result<(Catalog, Option<Arc<Document>>), Refusal> {
        let current = catalog.find(self.collection, &self.name).cloned();
        match current.as_deref() {
            Some(Document { id: DocumentId::File(name), label, .. }) => {
                let message = format!("the name {name} belongs to a file; change or remove the file instead");
                return Err(Refusal::Invalid(Source::whole(label).report(Severity::Conflict, message).into()));
            }
            None if self.document.is_none() => return Err(Refusal::NotFound),
            current if !(self.precondition)(current) => return Err(Refusal::Stale),
            _ => {}
        }
        let mut catalog = catalog.clone();
        match &self.document {
            Some(document) => catalog.insert(document.clone()),
            None => catalog.remove(&DocumentId::Stored(self.collection, self.name.clone())),
        }
        Ok((catalog, current))
    }

    fn for_store(&self) -> store::Change<'_> {
        let (collection, name) = (self.collection.name(), &self.name);
        match &self.document {
            None => store::Change::Delete { collection, name },
            Some(document) => store::Change::Put(StoredDocument {
                collection: collection.to_owned(),
                name: name.clone(),
                media_type: document.graph.syntax.media_type().to_owned(),
                content: document.content.to_vec(),
            }),
        }
    }
}

fn load(store: &Store, catalog: &mut Catalog) -> Result<(), Refusal> {
    let documents =
        store.tables().documents()?.into_iter().map(|StoredDocument { collection, name, media_type, content }| {
            let unknown = || {
                Source::whole(&name)
                    .report(Severity::Invalid, format!("stored in the unknown collection {collection:?}"))
            };
            let id = DocumentId::Stored(Collection::named(&collection).ok_or_else(unknown)?, name.clone());
            Document::read(
                id.clone(),
                id.to_string(),
                content.into(),
                Syntax::from_media_type(&media_type),
                Limits::NONE,
            )
        });
    for document in documents.chain(store.tables().imports()?.iter().map(|import| fetch::read(import, Limits::NONE))) {
        catalog.insert(Arc::new(document.map_err(|finding| Refusal::Invalid(finding.into()))?));
    }
    Ok(())
}
