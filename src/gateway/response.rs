//! The response so far, and the one way in which a step ends a request early.

use std::sync::Arc;

use http::{HeaderMap, Method, StatusCode, header};
use http_body::Body as _;

use super::context::RequestContext;
use super::request::CurrentRequest;
use crate::cache::{TagIdentifiesBody, Unintercepted};
use crate::engine::{Changes, Failure};
use crate::fedora::is_binary;
use crate::http::{
    Body, Caller, Problem, ProblemKind, ReplayableBody, Response, Spool, headers, link,
};
use crate::model::Extension;
use crate::registry::CompiledExtension;

/// Why a request goes no further in.
pub(super) enum Halt {
    /// The gateway refuses the request, or cannot go on.
    Problem(Problem),
    /// An extension or Fedora has responded.
    Response(Box<CurrentResponse>),
    /// An engine has panicked. That is a fault of the program, so no extension may skip it, resume
    /// it or see it.
    Panic(Problem),
}

impl From<Problem> for Halt {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

impl From<CurrentResponse> for Halt {
    fn from(response: CurrentResponse) -> Self {
        Self::Response(Box::new(response))
    }
}

impl Halt {
    /// Relays Fedora's own refusal.
    pub fn by_repository(response: Response) -> Self {
        CurrentResponse::new(Author::Repository, response).into()
    }

    pub fn is_by_repository(&self) -> bool {
        matches!(self, Self::Response(response) if matches!(response.author, Author::Repository))
    }

    /// Returns whether the client will be told of anything but a success.
    pub fn is_refusal(&self) -> bool {
        !matches!(self, Self::Response(response) if response.status().is_success())
    }

    /// Names the extension on whose behalf the gateway refuses.
    pub fn in_extension(self, extension: &Extension) -> Self {
        match self {
            Self::Problem(problem) => Self::Problem(problem.in_extension(&extension.name)),
            other => other,
        }
    }

    /// Returns the response that goes out through the extensions. The error is a panic, which does
    /// not.
    pub fn into_response(self, caller: &Caller) -> Result<CurrentResponse, Problem> {
        match self {
            Self::Problem(problem) => Ok(CurrentResponse::of_problem(problem, caller)),
            Self::Response(response) => Ok(*response),
            Self::Panic(problem) => Err(problem),
        }
    }
}

pub(super) struct CurrentResponse {
    inner: http::Response<ReplayableBody>,
    author: Author,
    /// An extension has replaced the author's body.
    is_body_replaced: bool,
    /// The author has made its body from what the client may read.
    is_redacted: bool,
    readable_classes: Vec<String>,
}

pub(super) enum Author {
    Repository,
    Gateway,
    Extension(Arc<Extension>),
    Route,
    /// Something went wrong, as this text says.
    Error(String),
}

impl CurrentResponse {
    pub fn new(author: Author, response: Response) -> Self {
        Self {
            inner: response.map(ReplayableBody::Streaming),
            author,
            is_body_replaced: false,
            is_redacted: false,
            readable_classes: Vec::new(),
        }
    }

    pub fn of_extension(extension: &CompiledExtension, response: Response) -> Self {
        Self::new(Author::Extension(extension.definition.clone()), response)
    }

    pub fn of_problem(problem: Problem, caller: &Caller) -> Self {
        Self::new(
            Author::Error(problem.detail().to_owned()),
            problem.into_response(caller.id),
        )
    }

    /// Returns the failed service's own response if it gave one, and otherwise the gateway's error.
    pub fn of_failure(extension: &Extension, failure: Failure, caller: &Caller) -> Self {
        let problem = failure.problem.in_extension(&extension.name);
        let Some(response) = failure.response else {
            return Self::of_problem(problem, caller);
        };
        problem.log(caller.id);
        Self::new(Author::Error(problem.detail().to_owned()), *response)
    }

    pub fn status(&self) -> StatusCode {
        self.inner.status()
    }

    pub fn headers(&self) -> &HeaderMap {
        self.inner.headers()
    }

    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        self.inner.headers_mut()
    }

    pub fn author(&self) -> &Author {
        &self.author
    }

    /// Returns the text for `Apix-Error`.
    pub fn error(&self) -> String {
        let status = self.status();
        match &self.author {
            Author::Repository => format!("the repository answered {status}"),
            Author::Gateway => format!("the gateway answered {status}"),
            Author::Extension(extension) => {
                format!("extension {} answered {status}", extension.name)
            }
            Author::Route => format!("the route's destination answered {status}"),
            Author::Error(detail) => detail.clone(),
        }
    }

    /// Returns whether the body is still the one that Fedora sent.
    pub fn has_original_body(&self) -> bool {
        matches!(self.author, Author::Repository) && !self.is_body_replaced
    }

    /// Notes that the author has read only through the gateway, and so through the redactors.
    pub fn mark_redacted(&mut self) {
        self.is_redacted = true;
    }

    /// Returns whether the body is still one that needs no redactor.
    pub fn is_redacted(&self) -> bool {
        self.is_redacted && !self.is_body_replaced
    }

    /// Returns the classes that a view has added to `Link`. It has seen nothing that is hidden.
    pub fn readable_classes(&self) -> &[String] {
        &self.readable_classes
    }

    pub fn mark_unintercepted(&mut self) {
        if self.has_original_body() {
            self.inner.extensions_mut().insert(Unintercepted);
        }
    }

    pub fn has_empty_body(&self) -> bool {
        self.inner.body().size_hint().exact() == Some(0)
    }

    /// Puts another body in the place of this one, and drops the headers that described this one.
    pub fn replace_body(&mut self, body: Body) {
        headers::remove_content_headers(self.headers_mut());
        *self.inner.body_mut() = ReplayableBody::Streaming(body);
        self.is_body_replaced = true;
    }

    /// Reads the whole body into the spool, and returns a copy of it.
    pub async fn copy_body(&mut self, spool: &Arc<Spool>) -> Result<Body, Problem> {
        self.inner
            .body_mut()
            .copy(spool)
            .await
            .map_err(Problem::of_upstream)
    }

    pub fn remove_body(&mut self) {
        *self.inner.body_mut() = ReplayableBody::default();
    }

    pub fn set_status(&mut self, status: StatusCode) {
        *self.inner.status_mut() = status;
        self.inner
            .extensions_mut()
            .remove::<hyper::ext::ReasonPhrase>();
        if matches!(status, StatusCode::NO_CONTENT | StatusCode::RESET_CONTENT) {
            self.headers_mut().remove(header::CONTENT_LENGTH);
            self.remove_body();
        }
    }

    pub fn change(&mut self, extension: &CompiledExtension, changes: Changes) {
        let Changes {
            headers,
            body,
            status,
            ..
        } = changes;
        if extension.reads_only_through_gateway && !extension.sends_body {
            let classes = link::targets(&headers, "type").map(str::to_owned);
            self.readable_classes.extend(classes);
        }
        headers::merge(self.headers_mut(), &headers, body.is_some());
        let needs_other_status = body.is_some() && matches!(self.status().as_u16(), 204..=206);
        if let Some(body) = body {
            *self.inner.body_mut() = ReplayableBody::Streaming(body);
            self.is_body_replaced = true;
        }
        if let Some(status) = status.or(needs_other_status.then_some(StatusCode::OK)) {
            self.set_status(status);
            self.author = Author::Extension(extension.definition.clone());
        }
    }

    pub fn into_inner(self) -> Response {
        self.inner.map(ReplayableBody::into_body)
    }

    /// Makes a refusal tell the client how to sign in, if that could help. An extension's own words
    /// stay, since they may say why it refuses.
    fn ask_for_credentials(&mut self, cx: &RequestContext<'_>, caller: &Caller) {
        if caller.delegation.status_for(self.status()) != self.status() {
            let reason = match &self.author {
                Author::Error(detail) if !self.is_body_replaced => Some(detail.as_str()),
                _ if self.has_original_body() => {
                    Some("the repository does not let the public read this")
                }
                _ => None,
            };
            match reason {
                Some(reason) => {
                    let problem = Problem::new(ProblemKind::Unauthorized, reason);
                    *self = Self::of_problem(problem, caller);
                }
                None => self.set_status(StatusCode::UNAUTHORIZED),
            }
        }
        if self.status() == StatusCode::UNAUTHORIZED {
            let authentication = &cx.components.ingress.authentication;
            authentication.add_challenges(caller, self.headers_mut());
        }
    }

    /// Makes the response fit for the client. This comes after all stages, so that none of them can
    /// undo it.
    pub fn finish(mut self, cx: &RequestContext<'_>, request: &CurrentRequest<'_>) -> Response {
        if matches!(
            self.status(),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN
        ) {
            self.ask_for_credentials(cx, &request.caller());
        }
        let is_reentrant = cx.caller.is_reentrant;
        let is_binary = is_reentrant && self.has_original_body() && is_binary(self.headers());
        let is_body_replaced = self.is_body_replaced;
        let mut response = self.into_inner();
        if is_binary {
            response.extensions_mut().insert(TagIdentifiesBody);
        } else if is_body_replaced {
            response.extensions_mut().remove::<TagIdentifiesBody>();
        }
        if let Some(length) = response.body().size_hint().exact() {
            // Without a body, `Content-Length` speaks of the one that a `GET` would have had.
            let has_no_body =
                cx.caller.method == Method::HEAD || response.status() == StatusCode::NOT_MODIFIED;
            let stated = response.headers().get(header::CONTENT_LENGTH);
            let is_wrong = !has_no_body
                && stated.is_some_and(|stated| stated != itoa::Buffer::new().format(length));
            let is_whole = response.status() != StatusCode::NOT_MODIFIED;
            if is_wrong || (request.is_head_run_as_get() && is_whole) {
                response
                    .headers_mut()
                    .insert(header::CONTENT_LENGTH, length.into());
            }
        }
        cx.components
            .ingress
            .sanitize_response(response.headers_mut());
        if let Some(path) = cx.repository_path() {
            // Some clients read only the last `Link`, which must stay the one that Fedora put last.
            let link = cx.components.uris.service_link(cx.caller, path);
            headers::prepend(response.headers_mut(), header::LINK, link);
        }
        response
    }
}
