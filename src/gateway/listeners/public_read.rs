//! Finds out what the public gets through the gateway, when it asks for a resource's RDF.

use std::sync::Arc;

use http::{HeaderValue, StatusCode, header};

use crate::config::Config;
use crate::fedora::{ACCEPT_RDF, Description, PredicateFilter};
use crate::gateway::context::RequestContext;
use crate::gateway::plan;
use crate::http::{Caller, Problem, ProblemKind, Request, Response, headers};
use crate::model::{PolicyKind, ResourcePath};
use crate::rdf::Syntax;

const MAX_ERROR: u64 = 64 * 1024;

/// Returns Fedora's 401 or 403, if that is the problem.
pub(super) fn refusal_in(problem: &Problem) -> Option<StatusCode> {
    match problem.kind() {
        ProblemKind::Refused(status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)) => {
            Some(status)
        }
        _ => None,
    }
}

/// A 401 says nothing of what the public may read, so it must not empty an index.
pub(super) fn unauthorized(config: &Config) -> Problem {
    let detail = if config.public_auth.is_some() {
        "the repository answers 401 to the account in `public-auth`, which must be a whole \
         Authorization value"
    } else {
        "the repository answers 401 to the public; set `public-auth` to the account that the \
         public reads with, or set `anonymous-user`, or give the index ax:audience ax:Staff"
    };
    Problem::new(ProblemKind::Unavailable, detail)
}

/// Returns the description as the public of `cx` gets it, or `None` if that is refused. `refusal` is
/// how Fedora itself has answered the public, if not with the description.
///
/// The request is made only if something in the gateway could change the answer.
pub(super) async fn read(
    cx: &RequestContext<'_>,
    filter: &PredicateFilter,
    description: Arc<Description>,
    refusal: Option<StatusCode>,
) -> Result<Option<Arc<Description>>, Problem> {
    let mut request = request(cx.caller, filter);
    let headers = request.headers();
    // Only the gateway level can give a request other credentials before it is planned.
    let is_wrapped = !plan::at_gateway_level(cx, &cx.snapshot.gateway_level, headers).is_empty();
    let status = match refusal {
        Some(status) if !is_wrapped => status,
        None if !is_intercepted(cx, &request).await? && !is_wrapped => {
            return Ok(Some(description));
        }
        _ => {
            let response = Box::pin(crate::gateway::run(cx, &mut request)).await?;
            match response.status().as_u16() {
                200..300 => return rewritten(cx, &description, response).await.map(Some),
                408 | 429 | 500.. => return Err(failure(response).await),
                _ => response.status(),
            }
        }
    };
    if status == StatusCode::UNAUTHORIZED && refusal == Some(status) {
        return Err(unauthorized(&cx.components.config));
    }
    Ok(None)
}

/// Returns whether a redactor applies to the public of `cx`.
pub(super) async fn is_redacted(
    cx: &RequestContext<'_>,
    filter: &PredicateFilter,
    path: &ResourcePath,
) -> Result<bool, Problem> {
    let request = request(cx.caller, filter);
    let policies = plan::read_policies(cx, cx.caller, path, request.headers()).await?;
    let mut policies = policies.extensions.iter();
    Ok(policies.any(|extension| extension.policy.is(PolicyKind::Redactor)))
}

fn request(caller: &Caller, filter: &PredicateFilter) -> Request {
    let mut request = Request::default();
    *request.uri_mut() = caller.target.clone().into();
    let headers = request.headers_mut();
    headers.insert(header::HOST, caller.origin.host().clone());
    headers.insert(header::ACCEPT, HeaderValue::from_static(ACCEPT_RDF));
    headers::replace(headers, headers::PREFER, filter.prefer());
    caller.copy_credentials(headers);
    request
}

async fn is_intercepted(cx: &RequestContext<'_>, request: &Request) -> Result<bool, Problem> {
    let headers = request.headers();
    let Some(path) = cx
        .repository_path()
        .filter(|_| cx.route_hook(headers).is_none())
    else {
        return Ok(true);
    };
    if cx.derivatives().may_be_at(path) {
        // The binder notes what it is asked about, and a change to any of that brings another look.
        let lineage = cx
            .derivatives()
            .lineage(&cx.binder, cx.caller, path)
            .await?;
        for source in &lineage.sources {
            cx.binder.bind(cx.caller, source, |_| false).await?;
            plan::read_policies(cx, cx.caller, source, headers).await?;
        }
        return Ok(true);
    }
    let selecting = plan::on_resource(cx, &cx.snapshot.resource_level, cx.caller, path, headers);
    Ok(!selecting.await?.extensions.is_empty())
}

async fn rewritten(
    cx: &RequestContext<'_>,
    original: &Description,
    response: Response,
) -> Result<Arc<Description>, Problem> {
    let media_type = headers::media_type(response.headers());
    let syntax = (media_type.as_deref().and_then(Syntax::from_media_type)).ok_or_else(|| {
        let detail = "the public asks for RDF, and an extension answers with something else";
        Problem::new(ProblemKind::BadGateway, detail)
    })?;
    let limit = cx.components.repository.fedora.max_description;
    let buffering = (cx.components.spool).buffer_description(response.into_body(), limit);
    let content = buffering.await.map_err(Problem::of_upstream)?;
    Ok(Arc::new(original.with_content(syntax, content)))
}

/// A guard or a redactor that fails has decided nothing.
async fn failure(response: Response) -> Problem {
    let detail = format!("the gateway answers {} to the public", response.status());
    let body = response.into_body().read_to_end(MAX_ERROR).await;
    let json: serde_json::Value =
        serde_json::from_slice(&body.unwrap_or_default()).unwrap_or_default();
    let problem = Problem::new(ProblemKind::BadGateway, detail);
    match json["detail"].as_str() {
        Some(cause) => problem.with_log_detail(cause),
        None => problem,
    }
}
