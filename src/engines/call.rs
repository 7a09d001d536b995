//! One call to an engine.

use std::borrow::Cow;
use std::str::FromStr;

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};

use super::{Entry, Exchange, Failure, Reach};
use crate::http::headers::CONTEXT_PREFIX;
use crate::http::{Body, Broken, Cause, Problem, ReadError, Request, Response};
use crate::model::{Stage, query_value};

/// What an engine is shown: the request, or on the way out the answer.
pub(crate) struct Message<'a> {
    pub headers: HeaderMap,
    pub body: Body,
    pub status: Option<StatusCode>,
    pub error: Option<&'a str>,
}

/// One stage of one request, as an [`Engine`](crate::Engine) sees it.
///
/// The headers and the body are the request's, or on the way out the answer's, as earlier extensions have
/// left them. An interceptor gets copies, so reading them changes nothing.
pub struct Call<'a> {
    pub(crate) exchange: Exchange<'a>,
    pub(crate) entry: &'a Entry,
    pub(crate) stage: Stage,
    pub(crate) message: Message<'a>,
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

    /// The first value of a key in the query, decoded and parsed.
    pub fn query_parameter<T: FromStr>(&self, key: &str) -> Option<Result<T, T::Err>> {
        query_value(self.query()?, key).map(|value| value.parse())
    }

    /// What `:name` or `*name` in the extension's `ax:path` stands for, decoded and parsed.
    pub fn path_parameter<T: FromStr>(&self, name: &str) -> Option<Result<T, T::Err>> {
        let (path, query) = (self.exchange.matched_path, self.query().unwrap_or_default());
        self.entry.extension.scope.parameter(name, path, query).map(|value| value.parse())
    }

    /// A value that an earlier extension of this request has set, parsed.
    pub fn context<T: FromStr>(&self, key: &str) -> Option<Result<T, T::Err>> {
        let value = self.exchange.context.get([CONTEXT_PREFIX, key].concat())?;
        Some(String::from_utf8_lossy(value.as_bytes()).parse())
    }

    /// The client's path, as it was sent.
    pub fn path(&self) -> &'a str {
        self.exchange.caller.target.path()
    }

    /// The URI at the repository of the resource that the request is about, if it is about one.
    /// For a service of the whole repository, the root's.
    pub fn resource(&self) -> Option<&'a str> {
        Some(&self.exchange.subject?.internal_uri)
    }

    /// That resource's path from the repository's root, percent-encoded. The root is `/`.
    pub fn resource_path(&self) -> Option<&'a str> {
        match &self.exchange.subject?.reach {
            Reach::Resource(path) => Some(path),
            Reach::Repository => Some("/"),
        }
    }

    /// The raw path after an exposed service's name: empty, or with a first slash.
    pub fn rest(&self) -> &'a str {
        self.exchange.subject.map_or("", |subject| subject.rest)
    }

    /// The status of the answer, or of the failure, so far. `None` while there is neither.
    pub fn status(&self) -> Option<StatusCode> {
        self.message.status
    }

    /// At the two error stages, what went wrong.
    pub fn error(&self) -> Option<&'a str> {
        self.message.error
    }

    /// The headers of the request or the answer.
    pub fn headers(&self) -> &HeaderMap {
        &self.message.headers
    }

    /// The body of the request or the answer. It is empty under `ax:sendBody false`, and when taken again.
    pub fn take_body(&mut self) -> Body {
        std::mem::take(&mut self.message.body)
    }

    /// Takes the body and reads it into memory. One of more than `limit` bytes is a failure.
    pub async fn read_body(&mut self, limit: usize) -> Result<Bytes, Failure> {
        self.take_body().read_to_end(limit as u64).await.map_err(|error| match error {
            ReadError::TooLarge if self.stage.is_on_the_way_out() => {
                Failure::new(format!("it reads answers of {limit} bytes at most"))
            }
            ReadError::TooLarge => {
                Problem::new(Cause::TooLarge, format!("it reads bodies of {limit} bytes at most")).into()
            }
            ReadError::Broken(error) => Broken::problem(&*error).into(),
        })
    }

    /// Sends a request to an instance of the service that the extension consumes.
    ///
    /// `rest` is empty or starts with a slash, and is appended to the instance's endpoint; so is the query of
    /// the request's URI, whose other parts are ignored. The headers that name the resource are added, and
    /// `Host` if the request has none.
    pub async fn send(&self, rest: &str, mut request: http::Request<Body>) -> Result<http::Response<Body>, Failure> {
        self.send_in_place(rest, &mut request).await
    }

    pub(super) async fn send_in_place(&self, rest: &str, request: &mut Request) -> Result<Response, Failure> {
        Ok(self.exchange.send(&self.entry.instances, self.entry.extension.timeout, rest, request).await?)
    }

    /// What a generic proxy appends to the endpoint.
    pub(super) fn path_at_endpoint(&self) -> Cow<'a, str> {
        let rest = if self.stage == Stage::Exposed { self.rest() } else { "" };
        match &self.entry.extension.endpoint_path {
            Some(template) => template.expand(self.resource_path().unwrap_or_default(), rest).into(),
            None => rest.into(),
        }
    }

    /// Moves the headers and the body into a request like the client's.
    pub(super) fn take_request(&mut self) -> Request {
        let mut request = Request::new(self.take_body());
        *request.method_mut() = self.method().clone();
        *request.uri_mut() = self.exchange.caller.target.clone().into();
        *request.headers_mut() = std::mem::take(&mut self.message.headers);
        request
    }
}
