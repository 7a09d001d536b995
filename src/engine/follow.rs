//! `ax:follow`, which adds to a resource's graph the repository resources that it links to.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::{StreamExt, TryStreamExt, stream};
use indexmap::IndexMap;
use oxigraph::model::{NamedNode, Triple};

use super::graph::{self, Content, Part};
use super::{Environment, GraphError, GraphReader, ResourceGraph};
use crate::fedora::{Description, PredicateFilter};
use crate::http::{Problem, ProblemKind};
use crate::model::{Properties, ResourcePath};
use crate::rdf::vocab::{ax, short};
use crate::rdf::{as_iri, without_fragment};
use crate::reasoner::Resource;

const DEFAULT_LIMIT: usize = 2_000;
const MAX_LIMIT: usize = 20_000;
/// One call has this many requests under way at most.
const CONCURRENT_READS: usize = 16;

/// The links that an extension follows. With none, a graph is that of one resource.
#[derive(Clone)]
pub(crate) struct Follow {
    properties: Arc<[NamedNode]>,
    depth: usize,
    limit: usize,
}

struct Link {
    /// This is the property's place in [`Follow::properties`].
    property: usize,
    iri: String,
}

impl Follow {
    pub fn properties(&self) -> impl Iterator<Item = &str> {
        self.properties.iter().map(NamedNode::as_str)
    }

    /// Reads `ax:follow`, `ax:followDepth` and `ax:followLimit`, and reports what is wrong there.
    pub fn from_definition(properties: &mut Properties) -> Self {
        let mut followed = Vec::new();
        for statement in properties.all(&[ax::FOLLOW]) {
            let property = as_iri(&statement.object).map(NamedNode::new_unchecked);
            followed.extend(properties.expect(
                statement,
                property,
                "a property, such as pcdm:hasMember",
            ));
        }
        if properties.first(ax::FOLLOW).is_none() {
            for statement in properties.all(&[ax::FOLLOW_DEPTH, ax::FOLLOW_LIMIT]) {
                let term = short(statement.predicate.as_str());
                let message = format!("{term} has no effect without ax:follow");
                properties.reporter.warn(statement, message);
            }
        }
        let mut number = |term| {
            let expected = format!("a whole number from 1 to {MAX_LIMIT}");
            properties.number(term, |number| (1..=MAX_LIMIT).contains(number), &expected)
        };
        Self {
            depth: number(ax::FOLLOW_DEPTH).unwrap_or(followed.len()),
            limit: number(ax::FOLLOW_LIMIT).unwrap_or(DEFAULT_LIMIT),
            properties: followed.into(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.properties.is_empty()
    }

    pub fn follows(&self, property: &NamedNode) -> bool {
        self.properties.contains(property)
    }

    /// Reads a resource together with those that it links to. A linked resource that the caller may
    /// not read, or that is gone, is absent.
    pub async fn read(
        &self,
        reader: &GraphReader<'_>,
        path: &ResourcePath,
    ) -> Result<ResourceGraph, GraphError> {
        if self.properties.is_empty() {
            return reader.read(path).await;
        }
        let own = Content::Fetched(reader.fetch(path, false).await?.description);
        Ok(Walk::new(self, reader, Some(path.base())).run(own).await?)
    }

    /// Does the same for triples that the engine has already, such as the result of a write. Their
    /// own resource is not read, even if a link leads back to it. They stay first, in their order.
    pub async fn extend(
        &self,
        reader: &GraphReader<'_>,
        graph: ResourceGraph,
    ) -> Result<ResourceGraph, Problem> {
        let path = resource_at(reader.environment, graph.iri.as_str());
        let own = Content::Parsed(graph.into_resource());
        Walk::new(self, reader, path).run(own).await
    }

    fn links_in(&self, triples: &[Triple]) -> Vec<Link> {
        let link = |triple: &Triple| {
            Some(Link {
                property: (self.properties.iter()).position(|one| *one == triple.predicate)?,
                iri: without_fragment(as_iri(&triple.object)?).to_owned(),
            })
        };
        triples.iter().filter_map(link).collect()
    }

    /// Only the links are parsed here. Whoever holds memory must not wait for more, so the whole
    /// graph is parsed once all of its parts have come.
    async fn links_of(
        &self,
        environment: Environment<'_>,
        descriptions: Vec<Description>,
    ) -> Result<Vec<Link>, Problem> {
        let largest = descriptions.iter().map(Description::memory_needed).max();
        let memory = environment
            .host
            .spool()
            .memory
            .reserve(largest.unwrap_or(0))
            .await?;
        let follow = self.clone();
        let parsing = move || {
            let _memory = memory;
            let properties = follow.properties.iter().map(NamedNode::as_str);
            let filter = PredicateFilter::new(Some(properties.collect()));
            let mut links = Vec::new();
            for description in &descriptions {
                links.extend(follow.links_in(&graph::parse(description, &filter)?.triples));
            }
            Ok(links)
        };
        environment.host.cpu_pool().run(parsing).await?
    }
}

/// Returns the resource that an IRI names. A memento, an ACL or a query is none.
fn resource_at(environment: Environment<'_>, iri: &str) -> Option<ResourcePath> {
    let iri = iri.strip_suffix("/fcr:metadata").unwrap_or(iri);
    if iri.contains("/fcr:") || iri.contains('?') {
        return None;
    }
    let repository = environment.host.repository();
    repository
        .link_targets(environment.caller, iri)
        .into_iter()
        .next()
}

/// One call's way along the links, a step at a time. The resources of a step are read side by side.
struct Walk<'a> {
    follow: &'a Follow,
    reader: &'a GraphReader<'a>,
    start: Option<ResourcePath>,
    /// This has every resource that a link has led to, in the order of the links.
    reached: IndexMap<ResourcePath, Reached>,
    /// For each property, this says whether it last led to a binary. The next link probably does
    /// the same, and to guess right saves a request.
    leads_to_binary: Vec<AtomicBool>,
    bytes: u64,
}

#[derive(Default)]
struct Reached {
    spellings: HashSet<String>,
    description: Option<Description>,
}

impl<'a> Walk<'a> {
    fn new(follow: &'a Follow, reader: &'a GraphReader<'a>, start: Option<ResourcePath>) -> Self {
        Self {
            follow,
            reader,
            start,
            reached: IndexMap::new(),
            leads_to_binary: follow.properties.iter().map(|_| false.into()).collect(),
            bytes: 0,
        }
    }

    async fn run(mut self, own: Content) -> Result<ResourceGraph, Problem> {
        let (follow, environment) = (self.follow, self.reader.environment);
        let mut links = match &own {
            Content::Parsed(Resource { triples, .. }) => follow.links_in(triples),
            Content::Fetched(one) => follow.links_of(environment, vec![one.clone()]).await?,
        };
        for step in 1..=follow.depth {
            let new = self.note(links)?;
            let descriptions = self.fetch(new).await?;
            if step == follow.depth || descriptions.is_empty() {
                break;
            }
            links = follow.links_of(environment, descriptions).await?;
        }

        let mut own = Part::new(own);
        let mut linked = Vec::new();
        for (path, reached) in self.reached {
            let spellings = reached.spellings.into_iter().collect();
            if let Some(description) = reached.description {
                let content = Content::Fetched(description);
                linked.push(Part { content, spellings });
            } else if Some(path) == self.start {
                own.spellings = spellings;
            }
        }
        ResourceGraph::of_parts(environment.host, own, linked).await
    }

    /// Returns the resources that no link has led to before, each with the link's property.
    fn note(&mut self, links: Vec<Link>) -> Result<Vec<(ResourcePath, usize)>, Problem> {
        let mut new = Vec::new();
        for Link { property, iri } in links {
            let Some(path) = resource_at(self.reader.environment, &iri) else {
                continue;
            };
            if !self.reached.contains_key(&path) && Some(&path) != self.start.as_ref() {
                new.push((path.clone(), property));
            }
            self.reached.entry(path).or_default().spellings.insert(iri);
            let has_start = (self.start.as_ref()).is_some_and(|own| self.reached.contains_key(own));
            if self.reached.len() - usize::from(has_start) > self.follow.limit {
                let limit = self.follow.limit;
                let detail = format!(
                    "ax:follow leads to more than {limit} resources; raise ax:followLimit, or lower ax:followDepth"
                );
                return Err(Problem::new(ProblemKind::BadGateway, detail));
            }
        }
        Ok(new)
    }

    async fn fetch(
        &mut self,
        new: Vec<(ResourcePath, usize)>,
    ) -> Result<Vec<Description>, Problem> {
        let (reader, guesses) = (self.reader, &self.leads_to_binary);
        let max_bytes = reader
            .environment
            .host
            .config()
            .max_description_size
            .as_u64();
        let in_order: Vec<ResourcePath> = new.iter().map(|(path, _)| path.clone()).collect();
        let mut reads = stream::iter(new)
            .map(|(path, property)| async move {
                let description = fetch_linked(reader, &path, &guesses[property]).await?;
                Ok::<_, Problem>((path, description))
            })
            .buffer_unordered(CONCURRENT_READS)
            .boxed();
        while let Some((path, description)) = reads.try_next().await? {
            self.bytes += description.as_ref().map_or(0, |one| one.content.length());
            if self.bytes > max_bytes {
                let detail =
                    "the resources that ax:follow leads to exceed `max-description-size` together";
                return Err(Problem::new(ProblemKind::BadGateway, detail));
            }
            self.reached.entry(path).or_default().description = description;
        }
        // The order of the links decides, so that a graph does not depend on which read ends first.
        let description = |path| self.reached.get(path)?.description.clone();
        Ok(in_order.iter().filter_map(description).collect())
    }
}

async fn fetch_linked(
    reader: &GraphReader<'_>,
    path: &ResourcePath,
    expects_binary: &AtomicBool,
) -> Result<Option<Description>, Problem> {
    match reader.fetch(path, expects_binary.load(Relaxed)).await {
        Ok(fetched) => {
            expects_binary.store(fetched.is_binary, Relaxed);
            Ok(Some(fetched.description))
        }
        Err(GraphError::Forbidden(_) | GraphError::Gone(_)) => Ok(None),
        Err(GraphError::Failed(problem)) => Err(problem.context("following a link")),
    }
}
