//! Fetches the imports that no registered document answers.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use reqwest::header::ACCEPT;
use tokio::task::spawn_blocking;

use super::imports::Imports;
use super::{Catalog, Document, DocumentId, Limits};
use crate::http::headers;
use crate::model::Finding;
use crate::rdf::Syntax;
use crate::store::StoredImport;
use crate::upstream::{Trust, side_client};

const ACCEPT_RDF: &str =
    "text/turtle, application/rdf+xml;q=0.9, application/n-triples;q=0.8, application/ld+json;q=0.7, */*;q=0.1";
const TIME_LIMIT: Duration = Duration::from_secs(20);
/// Ontologies are published behind chains of PURLs.
const MAX_REDIRECTS: usize = 8;

pub(super) struct Fetcher {
    pub trust: Arc<Trust>,
    pub offline: bool,
    pub limits: Limits,
    pub max_imports: usize,
}

/// The result of trying one IRI.
pub(super) type Attempt = (String, Result<(Arc<Document>, StoredImport), String>);

impl Fetcher {
    /// Fetches what the catalog lacks, and what that imports in its turn.
    pub async fn complete(&self, mut catalog: Catalog) -> Vec<Attempt> {
        let mut attempts = Vec::new();
        while let Some(iri) = Imports::new(&catalog, self.max_imports).next_to_fetch().map(str::to_owned) {
            let result = self.fetch(&iri).await;
            attempts.push((iri, result));
            record(&attempts[attempts.len() - 1..], &mut catalog);
        }
        attempts
    }

    async fn fetch(&self, iri: &str) -> Result<(Arc<Document>, StoredImport), String> {
        if self.offline {
            return Err("--offline is set".into());
        }
        let client = side_client(&self.trust, TIME_LIMIT).await.map_err(innermost)?;
        let client = client.redirect(reqwest::redirect::Policy::limited(MAX_REDIRECTS)).build().map_err(innermost)?;
        let mut answer = client.get(iri).header(ACCEPT, ACCEPT_RDF).send().await.map_err(innermost)?;
        let media_type = headers::media_type(answer.headers()).unwrap_or_default();
        if !answer.status().is_success() {
            return Err(format!("its server answered {}", answer.status()));
        } else if media_type.contains("html") {
            return Err("its server gave a web page, not RDF".into());
        }
        let mut content = Vec::new();
        // One chunk too many is read, for `Document` to refuse in its own words.
        while content.len() as u64 <= self.limits.size
            && let Some(chunk) = answer.chunk().await.map_err(innermost)?
        {
            content.extend_from_slice(&chunk);
        }
        let was_redirected = reqwest::Url::parse(iri)
            .is_ok_and(|asked| asked[..url::Position::AfterQuery] != answer.url()[..url::Position::AfterQuery]);
        let base = if was_redirected { answer.url().as_str() } else { iri }.to_owned();
        let (stored, limits) = (StoredImport { iri: iri.to_owned(), base, media_type, content }, self.limits);
        let reading = spawn_blocking(move || read(&stored, limits).map(|document| (Arc::new(document), stored)));
        reading.await.map_err(innermost)?.map_err(|finding| finding.to_string())
    }
}

pub(super) fn read(import: &StoredImport, limits: Limits) -> Result<Document, Finding> {
    let StoredImport { iri, base, media_type, content } = import;
    let (id, syntax) = (DocumentId::Fetched(iri.clone()), Syntax::from_media_type(media_type));
    Document::read_at(base, id, iri.clone(), content.clone().into(), syntax, limits)
}

/// Puts the attempts into a catalog, and returns the imports that are new to it.
pub(super) fn record<'a>(attempts: &'a [Attempt], catalog: &mut Catalog) -> Vec<&'a StoredImport> {
    let mut new = Vec::new();
    for (iri, result) in attempts {
        match result {
            Ok((document, _)) if catalog.get(&document.id).is_some() => {}
            Ok((document, stored)) => {
                catalog.insert(document.clone());
                new.push(stored);
            }
            Err(reason) => drop(catalog.unfetchable.insert(iri.clone(), reason.clone())),
        }
    }
    new
}

fn innermost(error: impl Error + 'static) -> String {
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    causes.last().map(ToString::to_string).unwrap_or_default()
}
