//! Fetches the triples of a resource, and interprets Fedora's responses to the gateway's own
//! requests.

use std::sync::Arc;
use std::time::Instant;

use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::description::{Description, resolve_path};
use super::entity_tags::{EntityTags, Kind, entity_tag};
use super::errors::{lookup_failed, with_hint};
use super::predicate_filter::PredicateFilter;
use super::sender::{LookupIdentity, Sender, build_request};
use super::shared::Fedora;
use crate::http::{BufferedBody, Caller, Origin, Problem, ProblemKind, Response, headers, link};
use crate::model::ResourcePath;
use crate::rdf::Syntax;
use crate::rdf::vocab::{fedora, ldp};

/// Of the syntaxes that Fedora serves, only N-Triples is streamed.
pub(crate) const ACCEPT_RDF: &str = "application/n-triples, text/turtle;q=0.9";

const MAX_REFUSAL: u64 = 64 * 1024;

/// The result of asking Fedora for a resource's triples.
pub(crate) enum Lookup {
    Found(Arc<Description>, EntityTags),
    /// Fedora answered 304, so the result of the earlier lookup still holds.
    Unchanged(EntityTags),
    /// Fedora answered 404 or 410.
    Missing(StatusCode),
}

/// A resource as it is now. The error is Fedora's 404 or 410.
pub(crate) type Found = Result<(Arc<Description>, EntityTags), StatusCode>;

impl Lookup {
    /// Returns the result of a lookup that had no condition.
    pub fn into_found(self) -> Result<Found, Problem> {
        match self {
            Self::Found(description, entity_tags) => Ok(Ok((description, entity_tags))),
            Self::Missing(status) => Ok(Err(status)),
            Self::Unchanged(_) => Err(lookup_failed("the repository answered 304 to no condition")),
        }
    }

    /// Builds the error for a client that asked about a missing resource.
    pub fn missing_error(status: StatusCode) -> Problem {
        let detail = if status == StatusCode::GONE {
            "this resource has been deleted"
        } else {
            "the repository has no such resource; if it should have, check the path in --repository"
        };
        Problem::new(ProblemKind::Refused(status), detail)
    }
}

/// What a resource is likely to be. A wrong guess costs a request, and changes no result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExpectedKind {
    Container,
    Binary,
    Unknown,
}

/// One lookup of a resource's triples. It takes up to three requests to Fedora.
pub(super) struct LookupRequest<'a> {
    pub sender: Sender<'a>,
    pub origin: &'a Origin,
    pub caller: &'a Caller,
    pub identity: LookupIdentity,
    pub path: &'a ResourcePath,
    pub predicate_filter: &'a PredicateFilter,
    pub earlier: Option<(&'a EntityTags, bool)>,
    pub started: Instant,
}

impl LookupRequest<'_> {
    pub async fn run(&self) -> Result<Lookup, Problem> {
        // A resource that was a container almost surely still is one, so try without the `HEAD`.
        if (self.earlier).is_some_and(|(entity_tags, _)| entity_tags.kind == Kind::Container)
            && let Some(lookup) = self.try_as_container().await?
        {
            return Ok(lookup);
        }
        self.run_after(self.probe().await?).await
    }

    /// Does without the `GET` if the `HEAD` shows a container and all that Fedora says of its kind.
    /// The description then has only the classes that Fedora manages.
    pub async fn run_for_classes(&self) -> Result<Lookup, Problem> {
        let probe = self.probe().await?;
        let links = probe.headers();
        // Some releases name only the classes of LDP in `Link`.
        let is_complete = link::targets(links, "type").any(|class| class == fedora::RESOURCE)
            && link::targets(links, "original").next().is_some();
        if probe.status() != StatusCode::OK || is_binary(links) || !is_complete {
            return self.run_after(probe).await;
        }
        let fedora = self.sender.fedora;
        let mut description = Description::new(
            fedora,
            self.origin,
            self.path,
            &fedora.target(self.path),
            links,
            Syntax::NTriples,
            BufferedBody::default(),
        );
        description.state_token = description.own_state_token.clone();
        let asked = self.started..fedora.clock.instant();
        let entity_tags = EntityTags::new(Kind::Container, links, asked, false, None);
        Ok(Lookup::Found(Arc::new(description), entity_tags))
    }

    async fn probe(&self) -> Result<Response, Problem> {
        (self
            .sender
            .probe(self.caller, &self.identity, self.origin, self.path))
        .await
    }

    async fn run_after(&self, probe: Response) -> Result<Lookup, Problem> {
        let Self { caller, path, .. } = *self;
        let fedora = self.sender.fedora;
        if is_missing(&probe) {
            return Ok(Lookup::Missing(probe.status()));
        } else if !exists(&probe) {
            return Err(lookup_error(caller, &self.identity, &probe));
        }
        let (target, kind) = if is_binary(probe.headers()) {
            (
                description_target(fedora, path, probe.headers())?,
                Kind::Binary(entity_tag(probe.headers())),
            )
        } else {
            (fedora.target(path), Kind::Container)
        };
        let response = self.fetch(&target, &kind).await?;
        if is_missing(&response) {
            // Either the resource was deleted after the `HEAD`, or something is wrong.
            let probe = self.probe().await?;
            return (is_missing(&probe).then(|| Lookup::Missing(probe.status()))).ok_or_else(
                || lookup_failed("the repository has the resource, but not its description"),
            );
        }
        self.read(response, &target, kind, probe.headers()).await
    }

    /// Gives the same result as [`Self::run`], with one request if a container is expected and found.
    pub async fn run_expecting(&self, kind: ExpectedKind) -> Result<Lookup, Problem> {
        if kind == ExpectedKind::Container
            && let Some(lookup) = self.try_as_container().await?
        {
            return Ok(lookup);
        }
        self.run().await
    }

    /// Does without the `HEAD`, and so takes one request for a container and two for a binary, unless
    /// that is expected. The result has no validators of a binary's bytes.
    pub async fn run_without_probe(&self, expects_binary: bool) -> Result<Lookup, Problem> {
        if !expects_binary && let Some(lookup) = self.try_as_container().await? {
            return Ok(lookup);
        }
        let target = self.sender.fedora.target(self.path) + "/fcr:metadata";
        let response = self.fetch(&target, &Kind::Binary(None)).await?;
        let is_surprise = expects_binary
            && response.status().is_success()
            && link::targets(response.headers(), "describes")
                .next()
                .is_none();
        // Unless an administrator asks, some releases answer 500 for the description of what is no
        // binary, if its path has an escape.
        let has_failed = response.status() == StatusCode::INTERNAL_SERVER_ERROR;
        let is_elsewhere = response.status().is_redirection();
        if is_missing(&response) || is_surprise || has_failed || is_elsewhere {
            return self.run().await;
        }
        let links = links_of_binary(response.headers());
        self.read(response, &target, Kind::Binary(None), &links)
            .await
    }

    /// Returns `None` if the resource turns out to be a binary.
    pub async fn try_as_container(&self) -> Result<Option<Lookup>, Problem> {
        let target = self.sender.fedora.target(self.path);
        let response = self.fetch(&target, &Kind::Container).await?;
        // This comes first, since a binary whose bytes are lost still has its description.
        if matches!(response.status().as_u16(), 307 | 406) || is_binary(response.headers()) {
            discard(response).await;
            return Ok(None);
        }
        if is_missing(&response) {
            let status = response.status();
            discard(response).await;
            return Ok(Some(Lookup::Missing(status)));
        }
        let links = response.headers().clone();
        let reading = self.read(response, &target, Kind::Container, &links);
        reading.await.map(Some)
    }

    /// Returns the value for `If-None-Match`, if the lookup can be conditional.
    fn condition(&self, kind: &Kind) -> Option<&HeaderValue> {
        self.earlier
            .filter(|(_, may_be_current)| *may_be_current)?
            .0
            .condition(kind)
    }

    async fn fetch(&self, target: &str, kind: &Kind) -> Result<Response, Problem> {
        let mut request = build_request(self.caller, &self.identity, Method::GET, target)?;
        let headers = request.headers_mut();
        headers.insert(header::ACCEPT, HeaderValue::from_static(ACCEPT_RDF));
        if let Some(prefer) = self.predicate_filter.prefer() {
            headers.insert(headers::PREFER, prefer);
        }
        if let Some(tag) = self.condition(kind) {
            headers.insert(header::IF_NONE_MATCH, tag.clone());
        }
        self.sender
            .send(self.caller, self.origin, &mut request)
            .await
    }

    /// Reads the response to the `GET`. `links` holds the headers of the resource itself, which for
    /// a binary come from the `HEAD`.
    async fn read(
        &self,
        response: Response,
        target: &str,
        kind: Kind,
        links: &HeaderMap,
    ) -> Result<Lookup, Problem> {
        let fedora = self.sender.fedora;
        let earlier = self.earlier.map(|(entity_tags, _)| entity_tags);
        match (response.status(), earlier) {
            (StatusCode::OK, _) => {}
            (StatusCode::NOT_MODIFIED, Some(earlier)) if self.condition(&kind).is_some() => {
                return Ok(Lookup::Unchanged(earlier.clone()));
            }
            _ => return Err(lookup_error(self.caller, &self.identity, &response)),
        }
        let entity_tags = EntityTags::new(
            kind,
            response.headers(),
            self.started..fedora.clock.instant(),
            self.predicate_filter.wants_other_resources(),
            earlier,
        );
        let syntax = description_syntax(response.headers()).ok_or_else(|| {
            lookup_failed("the repository's description is neither N-Triples nor Turtle")
        })?;
        let state_token = response.headers().get(headers::X_STATE_TOKEN).cloned();
        let content = fedora
            .spool
            .buffer_description(response.into_body(), fedora.max_description)
            .await;
        let content = content.map_err(|problem| match problem.kind() {
            ProblemKind::TooLarge => {
                lookup_failed("the resource's description exceeds `max-description-size`")
            }
            _ => with_hint(problem),
        })?;
        let mut description = Description::new(
            fedora,
            self.origin,
            self.path,
            target,
            links,
            syntax,
            content,
        );
        description.state_token = state_token;
        Ok(Lookup::Found(Arc::new(description), entity_tags))
    }
}

/// Returns the syntax of a response, if it is one of those that [`ACCEPT_RDF`] asks for.
pub(super) fn description_syntax(response: &HeaderMap) -> Option<Syntax> {
    Syntax::from_media_type(&headers::media_type(response)?)
        .filter(|syntax| matches!(syntax, Syntax::NTriples | Syntax::Turtle))
}

/// A refusal is read to its end, so that its connection can be used again. A binary's bytes are not.
async fn discard(response: Response) {
    if !response.status().is_success() {
        let _ = response.into_body().read_to_end(MAX_REFUSAL).await;
    }
}

/// Returns the links that a binary has, given the headers of its description.
pub(super) fn links_of_binary(description: &HeaderMap) -> HeaderMap {
    let types = [ldp::RESOURCE, ldp::NON_RDF_SOURCE].map(|class| (class, "type"));
    let original = link::targets(description, "describes").map(|binary| (binary, "original"));
    let links = types.into_iter().chain(original);
    links
        .map(|(target, relation)| format!("<{target}>; rel=\"{relation}\""))
        .map(|link| (header::LINK, headers::value(link)))
        .collect()
}

/// Returns the request target of a binary's description. It uses only the path of the `describedby`
/// link, so that credentials go nowhere but to the repository.
fn description_target(
    fedora: &Fedora,
    path: &ResourcePath,
    probe: &HeaderMap,
) -> Result<String, Problem> {
    let own = fedora.target(path);
    match link::targets(probe, "describedby").next() {
        // Fedora's spelling of an unusual id does not always lead back to the resource, so ours is
        // used for `fcr:metadata`.
        Some(link) if !link.ends_with("/fcr:metadata") => (resolve_path(&own, link))
            .filter(|target| {
                target
                    .strip_prefix(&fedora.root)
                    .is_some_and(|path| path.starts_with('/') && ResourcePath::parse(path).is_ok())
            })
            .ok_or_else(|| lookup_failed("the binary's description lies outside the repository")),
        _ => Ok(own + "/fcr:metadata"),
    }
}

/// Tells a binary from a container by its `Link` headers. The media type does not help, because RDF
/// can be stored as a binary. A writer can add any type to the links, but cannot add `describedby`.
pub(crate) fn is_binary(headers: &HeaderMap) -> bool {
    let has_type = |class| link::targets(headers, "type").any(|target| target == class);
    let is_container = has_type(ldp::RDF_SOURCE) || has_type(ldp::CONTAINER);
    match link::targets(headers, "describedby").next() {
        Some(_) => has_type(ldp::NON_RDF_SOURCE) || !is_container,
        None => has_type(ldp::NON_RDF_SOURCE) && !is_container,
    }
}

pub(super) fn is_missing(response: &Response) -> bool {
    matches!(response.status(), StatusCode::NOT_FOUND | StatusCode::GONE)
}

/// Returns whether the response to a `HEAD` shows that the resource exists. External content
/// answers 307 with its usual links, while a redirect without them may lead to a login page.
pub(super) fn exists(probe: &Response) -> bool {
    let is_binary =
        || link::targets(probe.headers(), "type").any(|class| class == ldp::NON_RDF_SOURCE);
    probe.status().is_success() || (probe.status() == StatusCode::TEMPORARY_REDIRECT && is_binary())
}

/// Turns an unexpected response to a lookup into the error that the client gets.
pub(super) fn lookup_error(
    caller: &Caller,
    identity: &LookupIdentity,
    response: &Response,
) -> Problem {
    let status = response.status();
    let relay = |detail| Problem::new(ProblemKind::Refused(status), detail);
    match (status, identity) {
        (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, LookupIdentity::Gateway(_)) => lookup_failed(&format!(
            "the repository answered {status} to the gateway's own credentials; APIX_REPOSITORY_AUTH must be a whole header value, such as `Basic ` and the base64 of user:password"
        )),
        (StatusCode::UNAUTHORIZED, _) => (response.headers().get_all(header::WWW_AUTHENTICATE).iter()).fold(
            relay(
                "the repository asks for credentials to read this resource; send a user and a password that it knows",
            ),
            |problem, challenge| problem.with_header(header::WWW_AUTHENTICATE, challenge.clone()),
        ),
        (StatusCode::FORBIDDEN, _) => relay("the repository does not let you read this resource"),
        (StatusCode::NOT_FOUND | StatusCode::GONE, _) => Lookup::missing_error(status),
        // Fedora would reject the request itself in the same way.
        (StatusCode::BAD_REQUEST, _) => relay("the repository does not accept this path"),
        (StatusCode::URI_TOO_LONG | StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, _) => {
            relay("the path or the credentials are too long for the repository")
        }
        (StatusCode::CONFLICT, _) if caller.transaction.is_some() => {
            relay("the repository does not accept this Atomic-ID")
        }
        (StatusCode::LOOP_DETECTED, _) => Problem::new(ProblemKind::Loop, "`repository` leads back into the gateway"),
        _ => lookup_failed(&format!("the repository answered {status} to a lookup")),
    }
}
