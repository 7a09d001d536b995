//! The two ways to list what is below a resource: a page of `fcr:search`, and the children of one
//! container.

use bytes::{Buf, BytesMut};
use http::{HeaderValue, Method, StatusCode, header};
use oxigraph::io::{RdfFormat, RdfParser};
use serde::Deserialize;

use super::Repository;
use super::listed::Listed;
use super::lookup::{ACCEPT_RDF, is_binary, is_missing, lookup_error};
use super::predicate_filter::PredicateFilter;
use super::sender::build_request;
use crate::http::{Body, BodyError, Caller, Problem, ProblemKind, Response, headers};
use crate::model::ResourcePath;
use crate::rdf::as_iri;
use crate::rdf::vocab::ldp;
use crate::supervisor::run_blocking;

#[cfg(feature = "fuzz")]
#[path = "../../tests/fuzz/properties/inner/listings.rs"]
pub(crate) mod fuzz;

/// A row of a search may take this many bytes on average.
const MAX_ROW: u64 = 4096;
const CHILDREN_AT_A_TIME: usize = 1_000;

pub(crate) struct SearchPage {
    /// A row is `None` if it is not below the resource that was asked about.
    pub rows: Vec<Option<Listed>>,
    /// This stands for the last row, whatever that is.
    pub last_id: Option<String>,
    /// This says whether the page has the row with which the caller's last page ended.
    pub has_previous_end: bool,
    pub is_last: bool,
}

#[derive(Deserialize)]
struct SearchAnswer {
    pagination: Pagination,
    items: Vec<SearchRow>,
}

#[derive(Deserialize)]
struct Pagination {
    #[serde(rename = "maxResults")]
    max_results: Option<usize>,
}

#[derive(Deserialize)]
struct SearchRow {
    fedora_id: String,
    mime_type: Option<String>,
}

fn unreadable(reason: impl std::fmt::Display) -> Problem {
    let detail = format!("the repository's listing cannot be read: {reason}");
    Problem::new(ProblemKind::LookupFailed, detail)
}

/// Returns whether a search can be narrowed to what is below this resource. Fedora hands the path to
/// its database as a pattern, in which other characters may have a meaning.
pub(crate) fn is_searchable(top: &ResourcePath) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._:".contains(&byte);
    top.decoded().bytes().all(is_plain)
}

impl Repository {
    /// Returns a page of the resources below `top`, in an order that stays the same between pages.
    pub async fn search_below(
        &self,
        top: &ResourcePath,
        offset: u64,
        limit: u64,
        previous_end: Option<String>,
    ) -> Result<SearchPage, Problem> {
        let root = self.fedora.root.clone();
        let target = format!(
            "{root}/fcr:search?condition=fedora_id%3D{top}/*&fields=fedora_id,mime_type\
             &order_by=fedora_id&order=asc&offset={offset}&max_results={limit}"
        );
        let response = (self.get_listing(&self.own_caller(), &target, "application/json")).await?;
        if response.status() != StatusCode::OK {
            return Err(unreadable(format_args!(
                "fcr:search answered {}",
                response.status()
            )));
        }
        let reading = response.into_body().read_to_end(limit * MAX_ROW);
        let (body, top) = (reading.await.map_err(unreadable)?, top.clone());
        let parsing = run_blocking(move || {
            let answer: SearchAnswer = serde_json::from_slice(&body).map_err(unreadable)?;
            drop(body);
            Ok(answer.into_page(&top, &root, limit as usize, previous_end))
        });
        parsing
            .await
            .unwrap_or_else(|| Err(unreadable("the gateway is stopping")))
    }

    /// Begins to list what a resource contains.
    pub async fn contents(&self, path: &ResourcePath) -> Result<Contents, Problem> {
        self.contents_as(&self.own_caller(), path).await
    }

    /// Returns all that a container contains. A name that Fedora spells like another gives both.
    pub async fn children(
        &self,
        caller: &Caller,
        container: &ResourcePath,
    ) -> Result<Vec<ResourcePath>, Problem> {
        let mut paths = Vec::new();
        let Contents::Container(mut children) = self.contents_as(caller, container).await? else {
            return self.require_root_as(caller).await.map(|()| paths);
        };
        loop {
            let batch = children.next_batch().await?;
            if batch.is_empty() {
                return Ok(paths);
            }
            paths.extend(
                (batch.iter()).flat_map(|child| super::iris::link_targets(&child.spelling)),
            );
        }
    }

    async fn contents_as(&self, caller: &Caller, path: &ResourcePath) -> Result<Contents, Problem> {
        let target = self.fedora.target(path);
        let response = self.get_listing(caller, &target, ACCEPT_RDF).await?;
        if is_missing(&response) {
            return Ok(Contents::Missing);
        } else if is_binary(response.headers()) || response.status() == StatusCode::NOT_ACCEPTABLE {
            return Ok(Contents::Binary);
        } else if response.status() != StatusCode::OK {
            let identity = self.sender().identity().await?;
            return Err(lookup_error(caller, &identity, &response));
        }
        let has_lines = match headers::media_type(response.headers()).as_deref() {
            Some("application/n-triples") => true,
            Some("text/turtle") => false,
            _ => return Err(unreadable("it is neither N-Triples nor Turtle")),
        };
        Ok(Contents::Container(Box::new(Children {
            body: Some(response.into_body()),
            unread: BytesMut::new(),
            has_lines,
            max_unread: self.fedora.max_description,
            parent: path.clone(),
            base: self.fedora.lookup_origin.uri([&target]),
            root: self.fedora.root.clone(),
        })))
    }

    /// Fails unless the repository shows the gateway its root. A servlet container answers 404 to
    /// everything while Fedora is not deployed, which must not be taken for a deletion.
    pub async fn require_root(&self) -> Result<(), Problem> {
        self.require_root_as(&self.own_caller()).await
    }

    /// Does the same with the caller's credentials, if the gateway has no account.
    pub async fn require_root_as(&self, caller: &Caller) -> Result<(), Problem> {
        match self.is_binary(caller, &ResourcePath::default()).await? {
            Some(_) => Ok(()),
            None => Err(super::lookup_failed("the repository has no root")),
        }
    }

    fn own_caller(&self) -> Caller {
        Caller::internal(Method::GET, self.fedora.lookup_origin.clone())
    }

    async fn get_listing(
        &self,
        caller: &Caller,
        target: &str,
        accept: &'static str,
    ) -> Result<Response, Problem> {
        let identity = self.sender().identity().await?;
        let mut request = build_request(caller, &identity, Method::GET, target)?;
        let prefer = PredicateFilter::new(Some(vec![ldp::CONTAINS])).prefer();
        let fields = request.headers_mut();
        fields.insert(header::ACCEPT, HeaderValue::from_static(accept));
        fields.extend(prefer.map(|prefer| (headers::PREFER, prefer)));
        self.sender()
            .send(caller, &self.fedora.lookup_origin, &mut request)
            .await
    }
}

impl SearchAnswer {
    fn into_page(
        self,
        top: &ResourcePath,
        root: &str,
        limit: usize,
        previous_end: Option<String>,
    ) -> SearchPage {
        // A database may take the pattern to match more, for instance in another case.
        let prefix = format!("{top}/");
        let is_below = |row: &SearchRow| {
            super::iris::split(&row.fedora_id, root)
                .is_some_and(|(_, path)| path.starts_with(&prefix))
        };
        let listed = |row: SearchRow| {
            Some(Listed {
                is_binary: Some(row.mime_type.as_ref().is_some_and(|name| !name.is_empty())),
                ..Listed::below(top, &row.fedora_id, root).filter(|_| is_below(&row))?
            })
        };
        let granted = self.pagination.max_results.unwrap_or(limit).clamp(1, limit);
        SearchPage {
            is_last: self.items.len() < granted,
            last_id: self.items.last().map(|row| row.fedora_id.clone()),
            has_previous_end: (self.items.iter())
                .any(|row| Some(&row.fedora_id) == previous_end.as_ref()),
            rows: self.items.into_iter().map(listed).collect(),
        }
    }
}

pub(crate) enum Contents {
    Missing,
    Binary,
    Container(Box<Children>),
}

/// The children of a container. N-Triples are read as they arrive, so their number does not matter.
pub(crate) struct Children {
    /// This is `None` once the body has ended.
    body: Option<Body>,
    unread: BytesMut,
    /// Turtle has no lines that stand alone, so it is read whole.
    has_lines: bool,
    max_unread: u64,
    parent: ResourcePath,
    base: String,
    root: String,
}

impl Children {
    /// Returns some more of the children, and none at their end.
    pub async fn next_batch(&mut self) -> Result<Vec<Listed>, Problem> {
        let mut iris = Vec::new();
        while let Some(body) = self
            .body
            .as_mut()
            .filter(|_| iris.len() < CHILDREN_AT_A_TIME)
        {
            match body
                .next_chunk()
                .await
                .map_err(|error| BodyError::problem(&*error))?
            {
                Some(chunk) => self.unread.extend_from_slice(&chunk),
                None => self.body = None,
            }
            if self.has_lines {
                iris.extend(self.read_lines());
            } else if self.body.is_none() {
                iris = self.read_turtle().await?;
            }
            if self.unread.len() as u64 > self.max_unread {
                return Err(unreadable("it exceeds `max-description-size`"));
            }
        }
        let listed = |iri: &String| Listed::below(&self.parent, iri, &self.root);
        Ok(iris.iter().filter_map(listed).collect())
    }

    /// Takes the whole lines from what has arrived, and returns the children in them.
    fn read_lines(&mut self) -> Vec<String> {
        let length = match self.body {
            Some(_) => memchr::memrchr(b'\n', &self.unread).map_or(0, |end| end + 1),
            None => self.unread.len(),
        };
        let is_containment =
            |line: &&[u8]| memchr::memmem::find(line, ldp::CONTAINS.as_bytes()).is_some();
        let lines = self.unread[..length].split(|&byte| byte == b'\n');
        let parser = || RdfParser::from_format(RdfFormat::NTriples);
        // A line that does not parse is some other triple, since Fedora escapes what it contains.
        let children = lines
            .filter(is_containment)
            .flat_map(|line| contained(parser(), line));
        let iris = children.flatten().collect();
        self.unread.advance(length);
        iris
    }

    async fn read_turtle(&mut self) -> Result<Vec<String>, Problem> {
        let parser = RdfParser::from_format(RdfFormat::Turtle).with_base_iri(&self.base);
        let (parser, text) = (parser.map_err(unreadable)?, self.unread.split());
        let parsing = run_blocking(move || contained(parser, &text));
        parsing
            .await
            .unwrap_or_else(|| Err(unreadable("the gateway is stopping")))
    }
}

fn contained(parser: RdfParser, text: &[u8]) -> Result<Vec<String>, Problem> {
    let mut iris = Vec::new();
    for quad in parser.lenient().for_slice(text) {
        let quad = quad.map_err(unreadable)?;
        if quad.predicate == ldp::CONTAINS {
            iris.extend(as_iri(&quad.object).map(str::to_owned));
        }
    }
    Ok(iris)
}
