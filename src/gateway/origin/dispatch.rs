//! Decides who responds to a request that no interceptor has ended.

use std::pin::pin;

use super::write::FedoraWrite;
use super::{responders, routes};
use crate::engine::{Failure, Outcome, RecordingHost, TargetResource};
use crate::fedora::EarlyResponse;
use crate::gateway::cached::{self, CacheStatus};
use crate::gateway::chain::Chain;
use crate::gateway::listeners::Listeners;
use crate::gateway::plan::PlannedOrigin;
use crate::gateway::policy::CheckedWrite;
use crate::gateway::rate_limit;
use crate::gateway::request::CurrentRequest;
use crate::gateway::response::{Author, CurrentResponse, Halt};
use crate::http::boxed;
use crate::metrics::Step;
use crate::model::Stage;
use crate::registry::CompiledExtension;

pub(in crate::gateway) async fn respond<'a>(
    origin: PlannedOrigin<'a>,
    checked: CheckedWrite<'a>,
    request: &mut CurrentRequest<'a>,
    chain: &mut Chain<'a>,
    listeners: &mut Listeners<'a>,
) -> Result<CurrentResponse, Halt> {
    let cx = chain.cx;
    let can_be_overridden = origin.can_be_overridden();
    if can_be_overridden
        && chain.has_responders()
        && let Some(response) = Box::pin(responders::respond(chain, request)).await?
    {
        return Ok(response);
    }
    chain.keep_response_readable(request);
    let result = match (
        cx.route_hook(request.original_headers())
            .filter(|_| can_be_overridden),
        origin,
    ) {
        (Some((hook, rest)), _) => boxed(|| routes::forward(cx, hook, rest, request))
            .await
            .map_err(Halt::from)
            .map(|response| {
                if hook.translate(response.status()) != response.status() {
                    listeners.note_upstream_status(response.status());
                }
                routes::translate(hook, response)
            }),
        (None, PlannedOrigin::Fedora(early)) => {
            match cx.resource().filter(|_| !cx.caller.method.is_safe()) {
                Some(path) => {
                    boxed(|| FedoraWrite::new(path, request, chain, listeners).send(checked)).await
                }
                None => read_from_fedora(chain, request, early).await,
            }
        }
        (None, PlannedOrigin::Service(service, target)) => {
            call_service(service, &target, chain, request).await
        }
        (None, PlannedOrigin::ServiceDocument(response) | PlannedOrigin::Constraints(response)) => {
            Ok(CurrentResponse::new(Author::Gateway, *response))
        }
        (None, PlannedOrigin::Denial(response)) => Err(Halt::by_repository(*response)),
        (None, PlannedOrigin::Error(problem)) => {
            Box::pin(cached::forget_if_missing(cx, request, &problem)).await;
            Err(problem.into())
        }
    };
    if !can_be_overridden || cx.hooks.is_empty() {
        return result;
    }
    // A listing of routes may take the place of a 404, whoever gave that.
    let response = result.or_else(|halt| halt.into_response(cx.caller).map_err(Halt::Panic))?;
    Ok(boxed(|| routes::add_to_listing(cx, response)).await?)
}

async fn read_from_fedora(
    chain: &Chain<'_>,
    request: &mut CurrentRequest<'_>,
    early: Option<Box<EarlyResponse>>,
) -> Result<CurrentResponse, Halt> {
    let cx = chain.cx;
    let caller = request.caller();
    let mut request = request.take();
    let writes = cx.components.repository.invalidations();
    if let Some(outcome) = early.and_then(|early| early.release(&request, writes)) {
        cx.components.metrics.early_reads_used.inc();
        return Ok(CurrentResponse::new(Author::Repository, outcome?));
    }
    let forwarding = pin!((cx.components.repository).forward(&caller, None, &mut request));
    Ok(CurrentResponse::new(
        Author::Repository,
        cx.timeline
            .time(Step::Named("repository"), forwarding)
            .await?,
    ))
}

async fn call_service<'a>(
    service: &CompiledExtension,
    target: &TargetResource<'_>,
    chain: &mut Chain<'a>,
    request: &mut CurrentRequest<'a>,
) -> Result<CurrentResponse, Halt> {
    let cx = chain.cx;
    let from_cache = if service.is_cached {
        boxed(|| cached::respond(service, target, chain, request)).await?
    } else {
        CacheStatus::Off.record(cx);
        None
    };
    let outcome = match from_cache {
        Some(outcome) => chain.accept_uncounted(outcome),
        None => {
            rate_limit::charge(cx, service)?;
            let reads = cached::record_nested_call(service, target, chain, request).await;
            let recording = reads
                .as_ref()
                .map(|reads| RecordingHost::new(cx.host, reads));
            let host = recording.as_ref().map_or(cx.host, |host| host);
            let message = request.take_message();
            let calling = chain.call_with(
                host,
                service,
                Stage::Exposed,
                Some(target),
                message,
                request,
            );
            let outcome = calling.await.map_err(Halt::Panic)?;
            chain.accept(service, outcome)
        }
    };
    let failure = match outcome {
        Outcome::Answer(response) => return Ok(CurrentResponse::of_extension(service, response)),
        Outcome::Continue(_) => Failure::new("its engine gave no answer"),
        Outcome::Fail(failure) => failure,
    };
    Err(CurrentResponse::of_failure(service, failure, cx.caller).into())
}
