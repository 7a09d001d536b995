//! Decides whether a read may go to Fedora while the gateway finds out what binds to it.
//!
//! The response waits in the plan. It takes the place of Fedora's only after every step on the way
//! in has run, so it meets the same policies as any other.

use crate::binding::{Binding, Bound, ReadBinder};
use crate::fedora::{EarlyRead, EarlyResponse, Expected};
use crate::gateway::context::RequestContext;
use crate::gateway::request::CurrentRequest;
use crate::http::{Caller, Problem, boxed};
use crate::model::{ExtensionId, PolicyKind, ResourcePath, Stage};
use crate::registry::CompiledExtension;

/// Binds a request to the repository, and returns Fedora's response too if it has been sent.
pub(super) async fn bind(
    cx: &RequestContext<'_>,
    request: &CurrentRequest<'_>,
    caller: &Caller,
    path: &ResourcePath,
    needed: impl Fn(ExtensionId) -> bool,
) -> Result<(Binding, Option<Box<EarlyResponse>>), Problem> {
    let binder = ReadBinder {
        binder: &cx.binder,
        caller,
        path,
        needed: &needed,
    };
    if let Some(binding) = binder.bind_if_known().await? {
        return Ok((binding, None));
    }
    let read = EarlyRead {
        repository: &cx.components.repository,
        caller,
        path,
        request: request.copy_head(),
    };
    let must_wait = |likely: &Bound, expected| {
        let mut likely = likely.iter().filter(|&id| needed(id));
        likely.any(|id| is_worth_waiting_for(&cx.snapshot[id], expected))
    };
    let binding = boxed(|| binder.bind_while_reading(read, must_wait, cx.timeline));
    let (binding, response) = binding.await?;
    Ok((binding, response.map(Box::new)))
}

pub(super) fn is_possible(
    cx: &RequestContext<'_>,
    request: &CurrentRequest<'_>,
    caller: &Caller,
    path: &ResourcePath,
) -> bool {
    cx.components.config.early_reads
        && EarlyRead::is_possible(caller, path, request.headers())
        && request.body_size().exact() == Some(0)
        && cx.route_hook(request.original_headers()).is_none()
}

/// Returns whether the interceptor expects to run before Fedora reads the resource. It may be there
/// to prepare it. A guard only decides.
pub(super) fn must_precede_read(extension: &CompiledExtension) -> bool {
    extension.runs_at(Stage::Origin)
        || (extension.runs_at(Stage::Request) && !extension.policy.is(PolicyKind::Guard))
}

/// Returns whether an interceptor that is likely to bind may refuse, answer or change the read. An
/// early one would then be wasted.
fn is_worth_waiting_for(extension: &CompiledExtension, expected: Expected) -> bool {
    // For a redactor, Fedora is asked for the whole description in place of a page or a part.
    let changes_request =
        extension.policy.is(PolicyKind::Redactor) && expected == Expected::Container;
    changes_request || extension.runs_at(Stage::Request) || extension.runs_at(Stage::Origin)
}
