//! Gathers what a validation needs, and runs it off the worker's thread within the gateway's
//! limits.

use std::collections::HashSet;
use std::sync::Arc;

use oxigraph::model::{NamedNode, Triple};

use super::input::{Input, Links};
use super::spelling::Spelling;
use crate::engine::{Call, Follow, GraphError, GraphReader, Host, ResourceGraph};
use crate::fedora::{PredicateFilter, is_set_by_fedora};
use crate::http::{BufferedBody, Problem, ProblemKind, headers};
use crate::model::ResourcePath;
use crate::shacl::{self, Budget, Shapes, ValidationResult};

const MAX_RESULTS: usize = 100_000;

pub(super) struct Validator {
    pub shapes: Arc<Shapes>,
    /// The shapes mention these properties, which only Fedora can set.
    server_managed: Arc<HashSet<String>>,
    follow: Follow,
}

impl Validator {
    pub fn new(shapes: Shapes, follow: Follow) -> Self {
        let server_managed = shapes.mentioned().filter(|iri| is_set_by_fedora(iri));
        Self {
            server_managed: Arc::new(server_managed.map(str::to_owned).collect()),
            shapes: Arc::new(shapes),
            follow,
        }
    }

    pub fn reads_server_managed(&self) -> bool {
        !self.server_managed.is_empty()
    }

    pub fn ignores_server_managed(&self) -> bool {
        !self.reads_server_managed() && !self.follow.properties().any(is_set_by_fedora)
    }

    pub fn session<'a>(&'a self, call: &Call<'a>) -> Session<'a> {
        let mut reader = GraphReader::of(call);
        // The result of a write has no containment or membership triples, so nothing else has.
        headers::replace(
            &mut reader.headers,
            headers::PREFER,
            PredicateFilter::own_triples().prefer(),
        );
        Session {
            validator: self,
            host: call.environment().host,
            spelling: Spelling::new(call.environment()),
            reader,
        }
    }
}

/// A validator at work for one call.
pub(super) struct Session<'a> {
    validator: &'a Validator,
    host: &'a dyn Host,
    reader: GraphReader<'a>,
    pub spelling: Spelling,
}

impl Session<'_> {
    /// Reads a resource as the caller may see it, without its links.
    pub async fn read(&self, path: &ResourcePath) -> Result<Input, GraphError> {
        let mut graph = self.reader.read(path).await?;
        let iri = graph.iri.as_str();
        let resource = self
            .spelling
            .for_checks(iri)
            .unwrap_or_else(|| iri.to_owned());
        Ok(Input {
            parsed: self.take_triples(&mut graph).await?,
            ..Input::of_turtle(resource, BufferedBody::default())
        })
    }

    pub async fn read_stored(&self, path: &ResourcePath) -> Result<Arc<Input>, Problem> {
        self.with_links(self.read(path).await?).await
    }

    /// Adds the resources that `ax:follow` leads to.
    pub async fn with_links(&self, input: Input) -> Result<Arc<Input>, Problem> {
        let follow = self.validator.follow.clone();
        if follow.is_empty() {
            return Ok(Arc::new(input));
        }
        // Only the links are held while the gateway waits for what they lead to.
        let (input, links) = self
            .compute(input.memory_needed(), move || {
                let mut links = Vec::new();
                input.each_own(|triple| {
                    if follow.follows(&triple.predicate) {
                        links.push(triple);
                    }
                })?;
                Ok((input, links))
            })
            .await?;
        let own = ResourceGraph::new(NamedNode::new_unchecked(&input.resource), links.clone());
        let mut graph = self.validator.follow.extend(&self.reader, own).await?;
        let mut renamed = self.take_triples(&mut graph).await?;
        let triples = renamed.split_off(links.len().min(renamed.len()));
        let targets = links
            .into_iter()
            .zip(renamed)
            .map(|(link, renamed)| (link.object, renamed.object));
        let links = Links {
            targets: targets.collect(),
            triples,
            spelling: self.spelling.clone(),
        };
        Ok(Arc::new(Input {
            links: Some(links),
            ..input
        }))
    }

    async fn take_triples(&self, graph: &mut ResourceGraph) -> Result<Vec<Triple>, Problem> {
        let (triples, spelling) = (std::mem::take(&mut graph.triples), self.spelling.clone());
        let respelling = move || {
            triples
                .into_iter()
                .map(|one| spelling.triple_for_checks(one))
                .collect()
        };
        self.host.cpu_pool().run(respelling).await
    }

    /// Returns what `read` makes of the results.
    pub async fn validate<T: Send + 'static>(
        &self,
        input: Arc<Input>,
        read: impl FnOnce(&Shapes, Vec<ValidationResult<'_>>) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let shapes = self.validator.shapes.clone();
        let server_managed = self.validator.server_managed.clone();
        let time_limit = self.host.config().reasoning_timeout.0;
        self.compute(input.memory_needed(), move || {
            let data = input.index(&shapes, &server_managed)?;
            let results =
                shacl::validate(&shapes, &data, &mut Budget::new(time_limit, MAX_RESULTS))
                    .map_err(|exhausted| {
                        Problem::new(ProblemKind::Unprocessable, exhausted.to_string())
                    })?;
            Ok(read(&shapes, results))
        })
        .await
    }

    /// Runs `work` with this much of `memory-budget`. The caller must hold no other part of it.
    pub async fn compute<T: Send + 'static>(
        &self,
        bytes: u64,
        work: impl FnOnce() -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let memory = self.host.spool().memory.reserve(bytes).await?;
        let working = move || {
            let _memory = memory;
            work()
        };
        self.host.cpu_pool().run(working).await?
    }
}
