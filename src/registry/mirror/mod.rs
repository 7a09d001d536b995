//! Follows the registries in Fedora. Each document there stands or falls alone, and a bad one keeps its last good version.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::Method;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout};

use super::live::log_new;
use super::{Catalog, Collection, Document, DocumentId, Limits, Refusal, Registry, check_name};
use crate::config::Config;
use crate::http::{Caller, Problem};
use crate::model::{Finding, Findings, ResourcePath, Severity, Source};
use crate::rdf::Syntax;
use crate::rdf::vocab::owl;
use crate::repository::{Found, Repository};

/// How long a write to the registries, or the start, waits for them to be read.
const MAX_WAIT: Duration = Duration::from_secs(5);
/// How soon they are read after a failure, or after one reading that nobody waited for.
const PAUSE: Duration = Duration::from_secs(1);
/// A refused document is tried again this often, since an import may have come back.
const RETRY: Duration = Duration::from_secs(60);

/// Each document as it should be. `None`: it is gone.
type Changes = BTreeMap<DocumentId, Option<Arc<Document>>>;

pub(crate) struct Mirror {
    /// One for each of `Collection::ALL`.
    containers: Vec<ResourcePath>,
    /// The documents that they link to elsewhere.
    outliers: ArcSwap<Vec<ResourcePath>>,
    pub is_followed: bool,
    interval: Duration,
    readings: watch::Sender<Readings>,
}

/// How many have been asked for, and up to which of them one has been made.
#[derive(Default)]
struct Readings {
    asked: u64,
    made: u64,
    is_urgent: bool,
}

impl Mirror {
    pub fn new(config: &Config) -> Self {
        let container = |collection: Collection| {
            ResourcePath::parse(&format!("{}/{}", config.fedora_registry_path.0, collection.name())).ok()
        };
        Self {
            containers: Collection::ALL.into_iter().filter_map(container).collect(),
            outliers: ArcSwap::default(),
            is_followed: config.fedora_registry,
            interval: config.fedora_registry_interval.0,
            readings: watch::Sender::default(),
        }
    }

    /// Returns once a reading that began after this call is in force, unless that takes long.
    pub async fn refresh(&self) {
        self.readings.send_modify(|readings| (readings.asked, readings.is_urgent) = (readings.asked + 1, true));
        let asked = self.readings.borrow().asked;
        let _ = timeout(MAX_WAIT, self.readings.subscribe().wait_for(|readings| readings.made >= asked)).await;
    }

    /// For a write that Fedora has accepted.
    pub async fn notice_write(&self, caller: &Caller, path: &ResourcePath) {
        let reaches =
            |container: &ResourcePath| is_inside(path, container) || (is_inside(container, path) && !path.is_root());
        if caller.transaction.is_none() && self.containers.iter().chain(self.outliers.load().iter()).any(reaches) {
            self.refresh().await;
        } else if caller.method == Method::PUT && path.decoded().starts_with("/fcr:tx/") {
            self.readings.send_modify(|readings| readings.asked += 1);
        }
    }

    pub async fn follow(self: Arc<Self>, registry: Arc<Registry>, repository: Repository) {
        let (mut found, mut applied) = (Arc::new(Vec::new()), None);
        let mut readings = self.readings.subscribe();
        loop {
            let (mut asked, began) = (0, Instant::now());
            self.readings.send_modify(|readings| (asked, readings.is_urgent) = (readings.asked, false));
            let read = repository.read_registries(&self.containers, &found, registry.limits().size).await;
            let pause = if read.is_ok() { self.interval } else { PAUSE.min(self.interval) };
            match read {
                Ok(now) => {
                    let is_same = now
                        .iter()
                        .map(|new| (&new.uri, &new.content))
                        .eq(found.iter().map(|old| (&old.uri, &old.content)));
                    let is_recent = |(version, time): (u64, Instant)| {
                        version == registry.snapshot().version && time.elapsed() < RETRY
                    };
                    let outliers = now.iter().filter(|new| !is_inside(&new.path, &self.containers[new.container]));
                    self.outliers.store(Arc::new(outliers.map(|new| new.path.clone()).collect()));
                    found = Arc::new(now);
                    if !is_same || !applied.is_some_and(is_recent) {
                        let faults = self.apply(&registry, found.clone()).await;
                        applied = faults.is_ok().then(|| (registry.snapshot().version, began));
                        registry.note_fedora_faults(faults.unwrap_or_else(|refusal| whole(refusal.to_string()).into()));
                    }
                }
                Err(problem) => {
                    applied = None;
                    registry.note_fedora_faults(whole(problem.for_operator()).into());
                }
            }
            self.readings.send_modify(|readings| readings.made = asked);
            let _ =
                timeout(pause, async { readings.wait_for(|readings| readings.asked > asked).await.map(drop) }).await;
            tokio::select! {
                () = sleep_until(began + PAUSE.min(self.interval)) => {}
                _ = readings.wait_for(|readings| readings.is_urgent) => {}
            }
        }
    }

    /// Puts into force all that can be, and returns what is wrong with the rest.
    async fn apply(self: &Arc<Self>, registry: &Arc<Registry>, found: Arc<Vec<Found>>) -> Result<Findings, Refusal> {
        let (mirror, catalog, limits, is_absent) =
            (self.clone(), registry.catalog(), registry.limits(), found.is_empty());
        let (changes, mut faults) = spawn_blocking(move || mirror.changes(&found, &catalog, limits)).await?;
        faults.extend(&registry.apply_each(changes).await?);
        if is_absent {
            let absence = Source::whole("fedora").report(Severity::Warning, "Fedora has none of the three registries");
            faults.push(absence.with_help("if they are not below /apix, set `fedora-registry-path`"));
        }
        if registry.catalog().awaits_fedora {
            registry.edit(|catalog| Ok(std::mem::take(&mut catalog.awaits_fedora))).await?;
        }
        Ok(faults)
    }

    fn id_of(&self, found: &Found) -> DocumentId {
        let (collection, container) = (Collection::ALL[found.container], self.containers[found.container].decoded());
        let below = found.path.decoded().strip_prefix(container).and_then(|rest| rest.strip_prefix('/'));
        DocumentId::Fedora(collection, below.unwrap_or(found.path.decoded()).to_owned())
    }

    /// `None`: it has nothing to say, as a plain container has not.
    fn read(&self, found: &Found, limits: Limits) -> Result<Option<Document>, Finding> {
        let id = self.id_of(found);
        let content =
            found.content.as_ref().map_err(|reason| Source::whole(&id).report(Severity::Unreadable, reason))?;
        let reading =
            || Document::read_at(&found.uri, id.clone(), id.to_string(), content.bytes.clone(), content.syntax, limits);
        (!content.bytes.is_empty()).then(reading).transpose()
    }

    fn changes(&self, found: &[Found], catalog: &Catalog, limits: Limits) -> (Changes, Findings) {
        let mirrored = catalog.all().filter(|document| matches!(document.id, DocumentId::Fedora(..)));
        let (mut changes, mut faults): (Changes, _) =
            (mirrored.map(|document| (document.id.clone(), None)).collect(), Findings::default());
        for found in found {
            let id = self.id_of(found);
            let old = catalog.get(&id);
            let is_unchanged = |old: &Arc<Document>| {
                old.base == found.uri && found.content.as_ref().is_ok_and(|new| new.bytes == old.content)
            };
            if old.is_some_and(is_unchanged) {
                changes.remove(&id);
                continue;
            }
            match self.read(found, limits) {
                Ok(Some(document)) => drop(changes.insert(id, Some(Arc::new(document)))),
                Ok(None) if old.is_none_or(|old| old.extensions.all.is_empty()) => {}
                // What is below an unreadable container is unknown too.
                unusable => {
                    let inside = format!("{}/", id.name());
                    changes.retain(|other, new| new.is_some() || (*other != id && !other.name().starts_with(&inside)));
                    faults.push(unusable.err().unwrap_or_else(|| {
                        Source::whole(&id).report(Severity::Invalid, "the document has no triples")
                    }));
                }
            }
        }
        (changes, faults)
    }

    /// Copies Fedora's documents into the store. Returns the copies, and what is wrong with those that were left out.
    pub async fn import(
        self: &Arc<Self>,
        registry: &Arc<Registry>,
        repository: &Repository,
    ) -> Result<Result<(Vec<DocumentId>, Findings), Refusal>, Problem> {
        let (mirror, limits) = (self.clone(), registry.limits());
        let found = repository
            .read_registries(&self.containers, &[], limits.size)
            .await
            .map_err(|problem| problem.within("the registries in Fedora cannot be read"))?;
        Ok(async {
            let copies = spawn_blocking(move || {
                found
                    .iter()
                    .map(|found| mirror.read(found, limits)?.as_ref().map(copy_for_store).transpose())
                    .collect::<Vec<_>>()
            });
            let (mut changes, mut faults, catalog) = (Changes::new(), Findings::default(), registry.catalog());
            for copy in copies.await?.into_iter().filter_map(Result::transpose) {
                match copy {
                    // A stored document that says something else may be an operator's later work.
                    Ok(copy) if catalog.get(&copy.id).is_some_and(|stored| stored.tag != copy.tag) => {
                        faults.push(
                            Source::whole(&copy.id)
                                .report(Severity::Conflict, "another document of this name is stored; remove it first"),
                        );
                    }
                    Ok(copy) => drop(changes.insert(copy.id.clone(), Some(Arc::new(copy)))),
                    Err(fault) => faults.push(fault),
                }
            }
            let ids: Vec<DocumentId> = changes.keys().cloned().collect();
            faults.extend(&registry.apply_each(changes).await?);
            let catalog = registry.catalog();
            Ok((ids.into_iter().filter(|id| catalog.get(id).is_some()).collect(), faults))
        }
        .await)
    }
}

fn is_inside(inner: &ResourcePath, outer: &ResourcePath) -> bool {
    inner.decoded().strip_prefix(outer.decoded()).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

fn whole(reason: String) -> Finding {
    Source::whole("fedora").report(Severity::Unreadable, format!("the registries in Fedora cannot be read: {reason}"))
}

/// The copy keeps the original's base, since other documents refer to it by that.
fn copy_for_store(original: &Document) -> Result<Document, Finding> {
    let (collection, name) = (original.collection(), original.id.name());
    let name = name.strip_prefix('/').map_or_else(|| name.to_owned(), |path| path.replace('/', "-"));
    check_name(&name).map_err(|reason| Source::whole(&original.label).report(Severity::Invalid, reason))?;
    let mut text = format!("@base <{}> . {}\n", original.base, original.as_turtle()?);
    if collection == Collection::Ontologies {
        text += &format!("<{}> a <{}> .\n", original.base, owl::ONTOLOGY);
    }
    let id = DocumentId::Stored(collection, name);
    Document::read(id.clone(), id.to_string(), text.into(), Some(Syntax::Turtle), Limits::NONE)
}

impl Registry {
    fn note_fedora_faults(&self, faults: Findings) {
        log_new(&self.fedora_faults.load(), &faults);
        self.fedora_faults.store(Arc::new(faults));
    }

    async fn apply_all(self: &Arc<Self>, changes: Changes) -> Result<(), Refusal> {
        self.edit(move |catalog| {
            for (id, document) in &changes {
                match document {
                    Some(document) => catalog.update(document.clone()),
                    None => catalog.remove(id),
                }
            }
            Ok(())
        })
        .await
    }

    /// Makes those of the changes that leave the registry valid: together if they can be, and otherwise one by one.
    async fn apply_each(self: &Arc<Self>, mut changes: Changes) -> Result<Findings, Refusal> {
        let mut faults = Findings::default();
        while !changes.is_empty() {
            let Err(refusal) = self.apply_all(changes.clone()).await else { break };
            let Refusal::Invalid(findings) = refusal else { return Err(refusal) };
            let is_changed = |error: &&Finding| {
                changes.iter().any(|(id, new)| new.is_some() && error.source.document == id.to_string())
            };
            let own: Vec<Finding> = findings.errors().filter(is_changed).cloned().collect();
            if own.is_empty() {
                for change in std::mem::take(&mut changes) {
                    let source = Source::whole(&change.0);
                    match self.apply_all(Changes::from([change])).await {
                        Err(Refusal::Invalid(findings)) => faults.0.extend(
                            findings
                                .errors()
                                .map(|error| source.report(error.severity, format!("this change is refused: {error}"))),
                        ),
                        other => other?,
                    }
                }
            }
            changes.retain(|id, _| own.iter().all(|error| error.source.document != id.to_string()));
            faults.0.extend(own);
        }
        Ok(faults)
    }
}
