//! One call to an engine.

use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::{Entry, Failure, Scope, Subject};
use crate::http::{Body, Caller, Cause, Problem, Request};
use crate::model::Stage;
use crate::rdf::as_iri;
use crate::rdf::vocab::short;
use crate::upstream::{Client, Destination};

/// What stays the same for every call that one request leads to.
#[derive(Clone, Copy)]
pub(crate) struct Exchange<'a> {
    pub caller: &'a Caller,
    pub subject: &'a Subject<'a>,
    pub client: &'a Client,
}

/// One stage of one request, as an [`Engine`](crate::Engine) sees it.
///
/// The headers and the body are the request's, or at [`Stage::Response`] the answer's, as earlier extensions
/// have left them. An interceptor gets copies, so reading them changes nothing.
pub struct Call<'a> {
    pub(crate) exchange: Exchange<'a>,
    pub(crate) entry: &'a Entry,
    pub(crate) stage: Stage,
    pub(crate) status: Option<StatusCode>,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Body,
    /// The `Apix-Context-*` headers that earlier services have set.
    pub(crate) context: &'a HeaderMap,
}

impl<'a> Call<'a> {
    /// Why the engine is called.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The extension's name.
    pub fn extension(&self) -> &'a str {
        &self.entry.extension.name
    }

    /// The client's method.
    pub fn method(&self) -> &'a Method {
        &self.exchange.caller.method
    }

    /// The client's query, as it was sent.
    pub fn query(&self) -> Option<&'a str> {
        self.exchange.caller.target.query()
    }

    /// The resource's URI at the repository. For a service of the whole repository, the root's.
    pub fn resource(&self) -> &'a str {
        self.exchange.subject.internal_uri.to_str().unwrap_or_default()
    }

    /// The resource's path from the repository's root, percent-encoded. The root is `/`.
    pub fn resource_path(&self) -> &'a str {
        match &self.exchange.subject.scope {
            Scope::Resource(path) => path.to_str().unwrap_or_default(),
            Scope::Repository => "/",
        }
    }

    /// The raw path after an exposed service's name: empty, or with a first slash.
    pub fn rest(&self) -> &'a str {
        self.exchange.subject.rest
    }

    /// The status of the answer so far. `None` while there is no answer.
    pub fn status(&self) -> Option<StatusCode> {
        self.status
    }

    /// The headers of the request or the answer.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// The body of the request or the answer. A second call gives an empty one.
    pub fn take_body(&mut self) -> Body {
        std::mem::take(&mut self.body)
    }

    /// Sends a request to an instance of the service that the extension consumes.
    ///
    /// `rest` is empty or starts with a slash, and is appended to the instance's endpoint; so is the query of
    /// the request's URI, whose other parts are ignored. The headers that name the resource are added, and
    /// `Host` if the request has none.
    pub async fn send(&self, rest: &str, mut request: http::Request<Body>) -> Result<http::Response<Body>, Failure> {
        let Exchange { caller, subject, client } = self.exchange;
        let extension = &self.entry.extension;
        let (endpoint, in_flight) = self.entry.instances.choose().ok_or_else(|| {
            let service = extension.consumes.as_ref().and_then(as_iri).map(short).unwrap_or_default();
            Problem::new(Cause::Unavailable, format!("its service {service} has no instance"))
        })?;
        *request.uri_mut() = (endpoint.target(rest, request.uri().query()))
            .map_err(|_| Problem::new(Cause::PathTooDeep, "the path and query do not fit its service's endpoint"))?;

        let fields = request.headers_mut();
        fields.entry(header::HOST).or_insert_with(|| endpoint.origin.host().clone());
        caller.stamp(&caller.origin, fields);
        caller.join_transaction(fields);
        subject.announce(fields);
        fields.extend(self.context.iter().map(|(name, value)| (name.clone(), HeaderValue::clone(value))));

        let to = Destination {
            origin: &endpoint.origin,
            role: "its service",
            patience: extension.timeout,
            in_flight: Some(in_flight),
        };
        Ok(client.send(to, request).await?)
    }

    /// Moves the headers and the body into a request like the client's.
    pub(super) fn take_request(&mut self) -> Request {
        let mut request = Request::new(self.take_body());
        *request.method_mut() = self.method().clone();
        *request.uri_mut() = self.exchange.caller.target.clone().into();
        *request.headers_mut() = std::mem::take(&mut self.headers);
        request
    }
}
