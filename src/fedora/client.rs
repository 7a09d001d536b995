//! The operations that the rest of the gateway performs on Fedora.

use futures_util::future::join_all;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::description::Description;
use super::entity_tags::EntityTags;
use super::invalidation::InvalidationLog;
use super::lookup::{
    ACCEPT_RDF, ExpectedKind, Lookup, LookupRequest, description_syntax, exists, is_binary,
    is_missing, lookup_error,
};
use super::predicate_filter::PredicateFilter;
use super::registries::{self, RegistryResource};
use super::sender::{LookupIdentity, Sender, build_request};
use super::shared::Fedora;
use super::transactions::requests;
use super::write_kind::SPARQL_UPDATE;
use super::written::written_path;
use super::{hosts, iris};
use crate::http::{
    Caller, ClientId, Origin, Problem, ProblemKind, Request, Response, headers, link,
};
use crate::model::{ResourcePath, encode};
use crate::upstream::{Client, Destination};

const MAX_CONCURRENT_ROLLBACKS: usize = 16;

/// Returns the path of the description of a binary, or of one of its mementos.
fn description_of(path: &ResourcePath) -> Result<ResourcePath, Problem> {
    let (binary, ending) = (path.base(), path.fcr_suffix());
    ResourcePath::parse(&format!("{binary}/fcr:metadata/{ending}"))
}

/// One worker's client for Fedora.
pub(crate) struct Repository {
    pub fedora: Fedora,
    client: Client,
}

impl Repository {
    pub fn new(fedora: Fedora, client: Client) -> Self {
        Self { fedora, client }
    }

    pub(super) fn sender(&self) -> Sender<'_> {
        Sender {
            fedora: &self.fedora,
            client: &self.client,
        }
    }

    /// Returns the URI of a resource at Fedora itself, behind the gateway.
    pub fn uri_of(&self, path: &ResourcePath) -> String {
        self.fedora
            .address
            .uri([&self.fedora.root, &path.encoded()])
    }

    /// Returns the resources that a link may refer to, under any of the repository's hosts.
    pub fn link_targets(&self, caller: &Caller, iri: &str) -> Vec<ResourcePath> {
        let is_ours = |host: &str| {
            self.fedora.hosts.contain(host)
                || hosts::normalise(host) == hosts::normalise(caller.origin.authority())
        };
        match iris::split(iri, &self.fedora.root) {
            Some((host, path)) if is_ours(host) => iris::link_targets(path),
            _ => Vec::new(),
        }
    }

    /// Reads the RDF of a resource, or of its description if it is a binary, spelled as this client
    /// would get it. Returns the path that was read too, or `None` if there is no such resource.
    pub async fn read_rdf(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        headers: HeaderMap,
    ) -> Result<Option<(ResourcePath, Response)>, Problem> {
        let path = if path.is_content() && self.is_binary(caller, path).await? == Some(true) {
            description_of(path)?
        } else {
            path.clone()
        };
        let response = self
            .read(caller, &self.fedora.target(&path), headers)
            .await?;
        Ok(response.map(|response| (path, response)))
    }

    /// Keeps the RDF in the response to a client's `GET` of `target`, which is the resource at
    /// `path` or its description.
    pub async fn description_in(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        target: &str,
        response: Response,
    ) -> Result<Description, Problem> {
        let fedora = &self.fedora;
        let syntax = description_syntax(response.headers()).ok_or_else(|| {
            let detail = "a resource's description is neither N-Triples nor Turtle";
            Problem::new(ProblemKind::BadGateway, detail)
        })?;
        let content = (fedora.spool)
            .buffer_description(response.into_body(), fedora.max_description)
            .await
            .map_err(Problem::of_upstream)?;
        // The headers may name classes that a redactor has taken out of the triples.
        let links = HeaderMap::new();
        Ok(Description::new(
            fedora,
            &caller.origin,
            path,
            target,
            &links,
            syntax,
            content,
        ))
    }

    /// Sends a `GET` of the gateway's own. Returns `None` if there is nothing at the target.
    pub async fn read(
        &self,
        caller: &Caller,
        target: &str,
        headers: HeaderMap,
    ) -> Result<Option<Response>, Problem> {
        let identity = self.sender().identity().await?;
        let mut request = build_request(caller, &identity, Method::GET, target)?;
        request.headers_mut().extend(headers);
        match self
            .sender()
            .send(caller, &caller.origin, &mut request)
            .await?
        {
            response if response.status() == StatusCode::OK => Ok(Some(response)),
            response if is_missing(&response) => Ok(None),
            response => Err(lookup_error(caller, &identity, &response)),
        }
    }

    pub fn invalidations(&self) -> &InvalidationLog {
        &self.fedora.invalidations
    }

    /// Forwards a client's request, and records it if it is a write. `path` is `None` for a static
    /// file.
    pub async fn forward(
        &self,
        caller: &Caller,
        path: Option<&ResourcePath>,
        request: &mut Request,
    ) -> Result<Response, Problem> {
        let write = path
            .filter(|_| !caller.method.is_safe())
            .map(|path| self.fedora.invalidations.begin(&caller.method, path));
        let client_host = write
            .as_ref()
            .and_then(|_| request.headers().get(header::HOST).cloned());
        // A write in a transaction has no event until the commit.
        let causes_event = write.is_some()
            && path.is_some_and(ResourcePath::is_about_resource)
            && !request.headers().contains_key(headers::ATOMIC_ID);
        let expecting = (self.fedora.watermark.as_ref().filter(|_| causes_event))
            .map(|watermark| (watermark, self.fedora.clock.instant()));
        // Fedora builds its URIs from the request, so it is given the public origin.
        let response = self.sender().send(caller, &caller.origin, request).await?;
        if let Some((watermark, began)) = expecting.filter(|_| response.status().is_success()) {
            watermark.expect_event(began);
        }
        if let Some(write) = write {
            write.ended(response.status());
            if response.status().is_success()
                && let Some(host) = client_host.as_ref().and_then(|host| host.to_str().ok())
            {
                self.fedora.hosts.learn(host).await;
            }
        }
        Ok(response)
    }

    /// Sends a request that an engine has addressed to Fedora itself.
    pub async fn send_for_engine(
        &self,
        to: Destination<'_>,
        caller: &Caller,
        request: &mut Request,
    ) -> Result<Response, Problem> {
        self.sender().send_in_turn(to, caller, request).await
    }

    /// Returns the client in whose queue a lookup would wait, or `None` if nobody is waiting for
    /// Fedora. Another client that shared such a lookup would wait behind all of that queue.
    pub fn queued_client(&self, caller: &Caller) -> Option<ClientId> {
        let limit = self.fedora.limit.as_ref()?;
        (limit.queue.has_waiters()).then(|| caller.requester.client.clone())
    }

    /// Returns whether lookups carry the client's credentials. If so, a successful one also shows
    /// that the client may read the resource.
    pub fn looks_up_as_client(&self) -> bool {
        !self.fedora.credentials.exist()
    }

    /// Succeeds if Fedora lets the client read the resource.
    pub async fn check_access(&self, caller: &Caller, path: &ResourcePath) -> Result<(), Problem> {
        let probe = self
            .sender()
            .probe(
                caller,
                &LookupIdentity::Client,
                &self.fedora.lookup_origin,
                path,
            )
            .await?;
        if exists(&probe) {
            Ok(())
        } else {
            Err(lookup_error(caller, &LookupIdentity::Client, &probe))
        }
    }

    /// Returns Fedora's refusal if this client may not write to the resource or below it.
    ///
    /// It sends an empty update. Fedora always rejects that, but only after it has authorised the
    /// client.
    pub async fn write_denial(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Option<Response>, Problem> {
        self.denial_of_patch(caller, path, SPARQL_UPDATE).await
    }

    /// Does the same for `acl:Write` alone. Fedora takes `acl:Append` in its place only for SPARQL.
    pub async fn overwrite_denial(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Option<Response>, Problem> {
        self.denial_of_patch(caller, path, "text/plain").await
    }

    async fn denial_of_patch(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        media_type: &'static str,
    ) -> Result<Option<Response>, Problem> {
        let mut request = build_request(
            caller,
            &LookupIdentity::Client,
            Method::PATCH,
            &self.fedora.target(path),
        )?;
        request
            .headers_mut()
            .insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
        let response = self
            .sender()
            .send(caller, &caller.origin, &mut request)
            .await?;
        Ok(Some(response)
            .filter(|response| matches!(response.status().as_u16(), 300..=399 | 401 | 403)))
    }

    /// Asks Fedora for the status of a transaction, with the client's credentials.
    pub async fn transaction_status(&self, caller: &Caller, id: &str) -> Result<Response, Problem> {
        let mut request = build_request(
            caller,
            &LookupIdentity::Client,
            Method::GET,
            &format!("{}/fcr:tx/{}", self.fedora.root, encode(id)),
        )?;
        self.sender()
            .send(caller, &caller.origin, &mut request)
            .await
    }

    /// Returns whether the resource is a binary, or `None` if it does not exist.
    pub async fn is_binary(
        &self,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Option<bool>, Problem> {
        let probe = self.probe(caller, path).await?;
        Ok(exists(&probe).then(|| is_binary(probe.headers())))
    }

    /// Returns Fedora's response to a `HEAD`, which shows that the resource exists or is missing.
    pub async fn probe(&self, caller: &Caller, path: &ResourcePath) -> Result<Response, Problem> {
        let identity = self.sender().identity().await?;
        match self
            .sender()
            .probe(caller, &identity, &self.fedora.lookup_origin, path)
            .await?
        {
            probe if exists(&probe) || is_missing(&probe) => Ok(probe),
            probe => Err(lookup_error(caller, &identity, &probe)),
        }
    }

    /// Returns all triples of a resource, or of its description if it is a binary, spelled the same
    /// for every client. Returns `None` if there is no such resource.
    pub async fn triples(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        is_binary: bool,
    ) -> Result<Option<Response>, Problem> {
        let target = if is_binary {
            self.fedora.target(&description_of(path)?)
        } else {
            self.fedora.target(path)
        };
        let reader = Caller {
            origin: self.fedora.lookup_origin.clone(),
            ..caller.clone()
        };
        let headers =
            HeaderMap::from_iter([(header::ACCEPT, HeaderValue::from_static(ACCEPT_RDF))]);
        self.read(&reader, &target, headers).await
    }

    /// Returns the origin under which a write check looks resources up.
    ///
    /// Without a public URL, this is a random host. Fedora stores an IRI unchanged if its host is
    /// not that of the request. So if a client knew the lookup's host, it could store triples that
    /// only the check takes to be about the resource.
    pub fn origin_for_checks(&self, caller: &Caller) -> Origin {
        if self.fedora.has_public_url {
            self.fedora.lookup_origin.clone()
        } else {
            Origin::random(caller.origin.is_secure())
        }
    }

    /// Returns the scheme of the URIs that Fedora makes for this client, or `None` if that cannot
    /// be found out.
    pub async fn scheme_for(&self, caller: &Caller) -> Option<&'static str> {
        let forwarded = caller.origin.scheme();
        let own = self.fedora.address.scheme();
        if forwarded != own && self.fedora.honours_forwarded_proto.get().is_none() {
            let identity = self.sender().identity().await.ok()?;
            let probe = self
                .sender()
                .probe(caller, &identity, &caller.origin, &ResourcePath::default())
                .await
                .ok()?;
            if !exists(&probe) {
                return None;
            }
            let root = link::targets(probe.headers(), "original").next();
            self.fedora
                .honours_forwarded_proto
                .get_or_init(|| root.is_none_or(|root| root.starts_with(&format!("{forwarded}:"))));
        }
        Some(
            if self.fedora.honours_forwarded_proto.get() == Some(&false) {
                own
            } else {
                forwarded
            },
        )
    }

    /// Fetches the triples of a resource, or of its description if it is a binary.
    ///
    /// `earlier` holds the validators of the last lookup, and whether its result may be reused if
    /// Fedora answers 304.
    pub async fn describe(
        &self,
        caller: &Caller,
        path: &ResourcePath,
        predicate_filter: &PredicateFilter,
        earlier: Option<(&EntityTags, bool)>,
    ) -> Result<Lookup, Problem> {
        self.describe_expecting(
            ExpectedKind::Unknown,
            caller,
            path,
            predicate_filter,
            earlier,
        )
        .await
    }

    /// Does the same with one request if the resource is of the expected kind. The result then has no
    /// validators of a binary's bytes.
    pub async fn describe_expecting(
        &self,
        kind: ExpectedKind,
        caller: &Caller,
        path: &ResourcePath,
        predicate_filter: &PredicateFilter,
        earlier: Option<(&EntityTags, bool)>,
    ) -> Result<Lookup, Problem> {
        let identity = self.sender().identity().await?;
        let lookup = LookupRequest {
            sender: self.sender(),
            origin: &self.fedora.lookup_origin,
            caller,
            identity,
            path,
            predicate_filter,
            earlier,
            started: self.fedora.clock.instant(),
        };
        match kind {
            ExpectedKind::Unknown => lookup.run().await,
            _ => Box::pin(lookup.run_without_probe(kind == ExpectedKind::Binary)).await,
        }
    }

    /// Fetches a resource as it is stored, without the triples that come from other resources, and
    /// has Fedora spell its IRIs under `origin`.
    pub async fn describe_stored(
        &self,
        origin: &Origin,
        caller: &Caller,
        path: &ResourcePath,
        kind: ExpectedKind,
    ) -> Result<Lookup, Problem> {
        let identity = self.sender().identity().await?;
        let lookup = self.stored_lookup(identity, origin, caller, path);
        lookup.run_expecting(kind).await
    }

    /// Does the same, but may leave out all of a container apart from the classes that Fedora manages.
    pub async fn describe_stored_classes(
        &self,
        origin: &Origin,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Lookup, Problem> {
        let identity = self.sender().identity().await?;
        let lookup = self.stored_lookup(identity, origin, caller, path);
        lookup.run_for_classes().await
    }

    /// Fetches a container as it is stored, with the client's credentials. Returns `None` for a binary.
    pub async fn describe_stored_as_client(
        &self,
        origin: &Origin,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Option<Lookup>, Problem> {
        let lookup = self.stored_lookup(LookupIdentity::Client, origin, caller, path);
        lookup.try_as_container().await
    }

    fn stored_lookup<'a>(
        &'a self,
        identity: LookupIdentity,
        origin: &'a Origin,
        caller: &'a Caller,
        path: &'a ResourcePath,
    ) -> LookupRequest<'a> {
        static OWN_TRIPLES: PredicateFilter = PredicateFilter::own_triples();
        LookupRequest {
            sender: self.sender(),
            origin,
            caller,
            identity,
            path,
            predicate_filter: &OWN_TRIPLES,
            earlier: None,
            started: self.fedora.clock.instant(),
        }
    }

    /// Fetches a resource's triples with as few requests as it can, spelled as this client would get
    /// them. With `as_client`, it has the client's credentials even if the gateway has an account.
    pub async fn describe_directly(
        &self,
        caller: &Caller,
        as_client: bool,
        path: &ResourcePath,
        is_likely_binary: Option<bool>,
        predicate_filter: &PredicateFilter,
    ) -> Result<Lookup, Problem> {
        let identity = if as_client {
            LookupIdentity::Client
        } else {
            self.sender().identity().await?
        };
        let lookup = LookupRequest {
            sender: self.sender(),
            origin: &caller.origin,
            caller,
            identity,
            path,
            predicate_filter,
            earlier: None,
            started: self.fedora.clock.instant(),
        };
        lookup
            .run_without_probe(is_likely_binary == Some(true))
            .await
    }

    /// Returns whether Fedora says that a transaction has ended. Asking does not prolong the
    /// transaction.
    pub async fn is_closed(&self, caller: &Caller, transaction: &str) -> bool {
        self.is_absent(
            caller,
            &format!("{}/fcr:tx/{}", self.fedora.root, encode(transaction)),
        )
        .await
    }

    /// Returns whether the resource has no ACL of its own. It then inherits its ancestors' rules,
    /// which by default let every user read.
    pub async fn lacks_acl(&self, caller: &Caller, path: &ResourcePath) -> bool {
        self.is_absent(caller, &format!("{}{path}/fcr:acl", self.fedora.root))
            .await
    }

    async fn is_absent(&self, caller: &Caller, target: &str) -> bool {
        let sending = async {
            let mut request = build_request(
                caller,
                &self.sender().identity().await?,
                Method::GET,
                target,
            )?;
            self.sender()
                .send(caller, &self.fedora.lookup_origin, &mut request)
                .await
        };
        sending.await.is_ok_and(|response| is_missing(&response))
    }

    /// Reads everything in and below the `containers`, and the services and instances that they
    /// link to elsewhere in the repository. A binary that has not changed since `earlier` is not
    /// downloaded again.
    ///
    /// After an error, nothing is known about the registries. They must not be taken to be empty.
    pub async fn read_registries(
        &self,
        containers: &[ResourcePath],
        earlier: &[RegistryResource],
        max_size: u64,
    ) -> Result<Vec<RegistryResource>, Problem> {
        registries::read_all(self.sender(), containers, earlier, max_size).await
    }

    /// Returns the resource that a write created or changed, or `None` if the response to a `POST`
    /// does not tell.
    pub fn written_path(
        &self,
        method: &Method,
        path: &ResourcePath,
        slug: Option<&HeaderValue>,
        headers: &HeaderMap,
    ) -> Option<ResourcePath> {
        written_path(&self.fedora.root, method, path, slug, headers)
    }

    /// Rolls back the gateway's own transactions that no request is using. An open transaction
    /// keeps its resources locked, on some releases for most of an hour.
    pub async fn roll_back_abandoned_transactions(&self) {
        let caller = Caller::internal(Method::DELETE, self.fedora.lookup_origin.clone());
        for ids in self
            .fedora
            .transactions
            .abandoned()
            .await
            .unwrap_or_default()
            .chunks(MAX_CONCURRENT_ROLLBACKS)
        {
            join_all(
                ids.iter()
                    .map(|id| requests::roll_back(self.sender(), &caller, id)),
            )
            .await;
        }
    }

    /// Forgets the idle transactions that Fedora says have ended. Age alone is not enough, because
    /// a transaction that was forgotten while open could be committed unchecked.
    pub async fn forget_closed_client_transactions(&self) {
        let caller = Caller::internal(Method::GET, self.fedora.lookup_origin.clone());
        for id in self
            .fedora
            .transactions
            .take_idle()
            .await
            .unwrap_or_default()
        {
            if self.is_closed(&caller, &id).await {
                self.fedora.transactions.forget(&id).await;
            }
        }
    }
}
