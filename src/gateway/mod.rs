//! One public request, from its arrival to its response. `docs/pipeline.md` has the rules.

mod cached;
mod chain;
mod client_headers;
mod components;
mod context;
mod context_values;
mod deadline;
mod destination;
pub(crate) mod explain;
mod ingress;
mod invoke;
mod listeners;
mod nested_slug;
mod origin;
mod pipeline;
mod plan;
mod policy;
mod rate_limit;
mod reasons;
mod redacted_tags;
mod request;
mod response;
mod unattended;
mod uris;
pub(crate) mod visits;

pub(crate) use components::Components;
pub(crate) use ingress::{Authentication, ClientLimits, Ingress};
pub(crate) use listeners::ListenerTransport;
pub(crate) use pipeline::Pipeline;
pub(crate) use redacted_tags::RedactedTags;
pub(crate) use unattended::Unattended;
pub(crate) use uris::Uris;

use self::chain::Chain;
use self::context::RequestContext;
use self::listeners::Listeners;
use self::policy::ReadProtection;
use self::request::CurrentRequest;
use self::response::Halt;
use crate::http::{Problem, Request, Response};

/// Takes a request through all steps. Any step on the way in may halt it, and that response goes
/// out like any other. The only error is a panic in an engine, which no extension gets to see.
async fn run(cx: &RequestContext<'_>, request: &mut Request) -> Result<Response, Problem> {
    let mut request = CurrentRequest::new(cx, std::mem::take(request));
    let mut chain = Chain::new(cx);
    let mut listeners = Listeners::new(cx);
    let mut protection = ReadProtection::new(cx);

    let way_in = async {
        // Listeners get the request as it came, but the gateway level may supply the credentials
        // that finding them needs.
        let copied = listeners.copy_request(&mut request).await;
        let interceptors = plan::gateway_level(cx, &request);
        rate_limit::charge_interceptors(cx, &interceptors)?;
        let gateway_level = chain.run_request_stages(interceptors, &mut request).await;
        let copied = listeners.retry_if_denied(copied, &request, &chain).await;
        // The gateway level may turn a request away, but may not acknowledge one whose copies are
        // not stored.
        if !gateway_level.as_ref().is_err_and(Halt::is_refusal) {
            copied.map_err(|problem| chain.take_failure().unwrap_or(problem.into()))?;
        }
        gateway_level?;

        // A read may go to Fedora here already. Its response then waits for all steps below.
        let plan = plan::plan_to_run(cx, &request, &chain).await;
        protection.set_protected(plan.is_protected);
        rate_limit::charge_interceptors(cx, &plan.interceptors)?;
        chain.set_checks(plan.checks);
        chain
            .run_request_stages(plan.interceptors, &mut request)
            .await?;
        chain.require_no_failure()?;
        protection
            .require_sources(&plan.origin, &request, &chain)
            .await?;
        nested_slug::check(cx, &request).await?;
        policy::hold_to_appending(cx, &mut request).await?;
        policy::protect_hidden_triples(cx, &mut request).await?;
        // Checks come after everything that could change the write. Their result holds the
        // resource's lock.
        let checked = policy::check_write(&mut chain, &mut request).await?;
        if !checked.is_undecided() {
            listeners.copy_before_origin(&mut request, &chain).await?;
        }
        protection.restrict_request(&mut request, &chain);
        origin::respond(
            plan.origin,
            checked,
            &mut request,
            &mut chain,
            &mut listeners,
        )
        .await
    };
    let mut response = way_in.await.or_else(|halt| halt.into_response(cx.caller))?;

    protection.restrict_response(&mut response, &chain).await;
    let mut response = chain.run_response_stages(response, &request).await?;
    protection.complete_redaction(&mut response).await;
    let mut response = response.finish(cx, &request);
    protection.keep_from_shared_caches(&mut response);
    listeners.copy_response(&mut response, &chain).await;
    Ok(response)
}
