//! All that is specific to Fedora: forwarding to it, asking it about a resource, and asking who may read one.

mod credentials;
mod description;
mod lookup;
mod ntriples;
mod reading;
mod registries;
mod side_doors;
mod turns;
mod validators;
mod write_kind;
mod writes;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use credentials::Credentials;
pub(crate) use description::{Description, with_plain_media_types};
pub(crate) use lookup::{Lookup, unsettled};
pub(crate) use reading::Reading;
pub(crate) use registries::Found;
pub(crate) use side_doors::{remove_embedding, remove_return};
pub(crate) use turns::Turns;
pub(crate) use validators::Validators;
pub(crate) use write_kind::Model;
pub(crate) use writes::{Moment, Reliance, Writes};

use crate::http::{Caller, Cause, Origin, Problem, Request, Response, Stamp};
use crate::model::ResourcePath;
use crate::upstream::{Client, Destination};

/// Where Fedora is, and how to talk to it.
#[derive(Clone)]
pub(crate) struct Fedora {
    pub address: Origin,
    /// The path of the root resource, with no final slash.
    pub root: String,
    /// The one base of every lookup, whatever the client sent.
    pub lookup_origin: Origin,
    pub credentials: Credentials,
    pub patience: Duration,
    pub max_description: u64,
    pub writes: Arc<Writes>,
    pub turns: Arc<Turns>,
}

/// One worker's access to Fedora.
pub(crate) struct Repository {
    pub fedora: Fedora,
    client: Client,
}

impl Repository {
    pub fn new(fedora: Fedora, client: Client) -> Self {
        Self { fedora, client }
    }

    /// A resource's URI at Fedora itself, behind the gateway.
    pub fn uri_of(&self, path: &ResourcePath) -> String {
        self.fedora.address.uri([&self.fedora.root, &path.encoded()])
    }

    /// The resource that an IRI in a lookup's answer names, if it is in the repository. Fedora's container may not have
    /// been told the scheme.
    pub fn path_of(&self, iri: &str) -> Option<ResourcePath> {
        let Fedora { lookup_origin, address, root, .. } = &self.fedora;
        let (_, place) = iri.split(['#', '?']).next()?.split_once("://")?;
        let path = [lookup_origin, address]
            .into_iter()
            .find_map(|origin| place.strip_prefix(origin.authority())?.strip_prefix(root))?;
        ResourcePath::parse(path).ok().filter(|_| path.is_empty() || path.starts_with('/'))
    }

    pub fn writes(&self) -> &Writes {
        &self.fedora.writes
    }

    /// Passes on a client's request, for the resource at `path` or else for a static file.
    pub async fn forward(
        &self,
        caller: &Caller,
        path: Option<&ResourcePath>,
        request: &mut Request,
    ) -> Result<Response, Problem> {
        let write =
            path.filter(|_| !caller.method.is_safe()).map(|path| self.fedora.writes.begin(&caller.method, path));
        // Fedora builds its URIs from the request, so it is given the public origin.
        let answer = self.send(caller, &caller.origin, request).await?;
        if let Some(write) = write {
            write.ended(answer.status());
        }
        Ok(answer)
    }

    async fn send(&self, caller: &Caller, origin: &Origin, request: &mut Request) -> Result<Response, Problem> {
        let [scheme, host, port, client, via] = caller.stamps(origin, request.headers_mut());
        let stamps = &[Stamp::new("Host", origin.host()), scheme, host, port, client, via];
        let Fedora { address, patience, .. } = &self.fedora;
        let to = Destination { origin: address, role: "the repository", patience: *patience, stamps };
        self.client.send(to, request).await.map_err(with_advice)
    }
}

/// Names the setting that concerns a failure of the repository.
fn with_advice(problem: Problem) -> Problem {
    match problem.cause() {
        Cause::Unreachable => problem.advising("see that it is running, and that --repository is its URL"),
        Cause::UpstreamSilent => problem.advising("the limit is `repository-timeout`"),
        _ => problem,
    }
}
