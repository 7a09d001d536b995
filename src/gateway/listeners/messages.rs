//! What the messages for listeners say.

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};

use super::recipients::Listener;
use crate::delivery::{Change, Envelope, Look, QueuedMessage, Reach, Reservation};
use crate::gateway::Components;
use crate::gateway::context::RequestContext;
use crate::http::{Caller, Request, headers};
use crate::model::{Hook, ResourcePath, Time};
use crate::rdf::Syntax;
use crate::registry::CompiledExtension;

const QUEUE_PREFIX: &str = "x-queue";
const RETRY_PREFIX: &str = "x-queue-retry-";
const QUEUE_EXPIRE_AFTER: HeaderName = HeaderName::from_static("x-queue-expire-after");
const RESOURCE_PATH: HeaderName = HeaderName::from_static("resource_path");

/// Makes a copy of the request that has these headers, or of the response if a `status` is given.
pub(super) fn copy(
    cx: &RequestContext<'_>,
    listener: Listener<'_>,
    reservation: Reservation,
    original: &HeaderMap,
    status: Option<StatusCode>,
    context: &HeaderMap,
) -> QueuedMessage {
    let mut headers = original.clone();
    // Credentials do not belong on a disk, and a client has no say over the queue.
    cx.components.ingress.sanitize_response(&mut headers);
    headers::remove_where(&mut headers, |name| {
        matches!(
            *name,
            header::COOKIE
                | header::SET_COOKIE
                | header::EXPECT
                | header::HOST
                | header::CONTENT_LENGTH
        ) || name.as_str().starts_with(QUEUE_PREFIX)
    });
    let has_body = listener.wants_body();
    if !has_body {
        headers::remove_content_headers(&mut headers);
    }
    cx.caller.add_forwarding_headers(&mut headers);
    match listener {
        Listener::Extension(extension) => {
            headers.extend(context.clone());
            let envelope = for_extension(cx, extension, headers, status);
            QueuedMessage {
                reservation,
                envelope,
                has_body,
                expires: Time::NEVER,
                window: None,
            }
        }
        Listener::Hook(hook, rest) => {
            let (envelope, expires) = for_hook(cx, hook, rest, headers, original);
            QueuedMessage {
                reservation,
                envelope,
                has_body,
                expires,
                window: hook.listener.window,
            }
        }
    }
}

/// Makes the notice of a write to this resource. The `status` is Fedora's, or `unknown`.
pub(super) fn notice(
    cx: &RequestContext<'_>,
    listener: &CompiledExtension,
    resource: &ResourcePath,
    status: HeaderValue,
    context: &HeaderMap,
) -> Envelope {
    if listener.role.hears_changes() {
        return change(cx, resource);
    }
    let mut headers = context.clone();
    cx.caller.add_forwarding_headers(&mut headers);
    cx.caller.add_call_headers("listen", &mut headers);
    cx.components
        .uris
        .target(cx.caller, resource)
        .add_headers(&mut headers);
    headers.insert(headers::APIX_STATUS, status);
    let mut envelope = envelope_for(listener, &Method::POST, headers);
    envelope.is_notice = true;
    envelope
}

/// The `resource` is the request's own target, unless Fedora has named one that a `POST` made.
fn change(cx: &RequestContext<'_>, resource: &ResourcePath) -> Envelope {
    let (method, passes) = (&cx.caller.method, cx.caller.passes());
    let names_no_child = method == Method::POST && cx.repository_path() == Some(resource);
    Envelope::of_change(if names_no_child && resource.fcr_suffix().is_empty() {
        Change::new(resource, Reach::Children, passes)
    } else {
        Change::of_write(method, resource, passes)
    })
}

/// Makes the request that tells a listener to changes what a look has found.
pub(super) fn of_look(
    components: &Components,
    caller: &Caller,
    path: &ResourcePath,
    look: Look,
) -> Request {
    let mut request = Request::default();
    *request.method_mut() = Method::POST;
    let headers = request.headers_mut();
    caller.add_forwarding_headers(headers);
    headers.insert(headers::APIX_MODALITY, HeaderValue::from_static("listen"));
    components.uris.target(caller, path).add_headers(headers);
    let change = if look.is_present { "present" } else { "absent" };
    headers.insert(headers::APIX_CHANGE, HeaderValue::from_static(change));
    if let Some(description) = look.description {
        let media_type = HeaderValue::from_static(Syntax::NTriples.media_type());
        headers.insert(header::CONTENT_TYPE, media_type);
        *request.body_mut() = description.into_body();
    }
    request
}

/// The copy is like a call to an interceptor at the same stage.
fn for_extension(
    cx: &RequestContext<'_>,
    listener: &CompiledExtension,
    mut headers: HeaderMap,
    status: Option<StatusCode>,
) -> Envelope {
    cx.caller.add_call_headers("listen", &mut headers);
    cx.caller.join_transaction(&mut headers);
    if let Some(target) = cx.target() {
        target.add_headers(&mut headers);
    }
    if let Some(status) = status {
        headers.insert(headers::APIX_STATUS, status.as_u16().into());
        return envelope_for(listener, &Method::POST, headers);
    }
    let mut envelope = envelope_for(listener, &cx.caller.method, headers);
    envelope.query = cx.caller.target.query().map(str::to_owned);
    envelope
}

/// If the listener's engine only passes messages on, the envelope says where to, so that they can
/// outlive the listener.
pub(super) fn envelope_for(
    listener: &CompiledExtension,
    method: &Method,
    headers: HeaderMap,
) -> Envelope {
    if !listener.dependencies.needs_instance {
        return Envelope::new(method, headers);
    }
    let resource = headers::text(&headers, headers::APIX_LDP_RESOURCE_PATH).unwrap_or_default();
    let rest = (listener.endpoint_path.as_ref()).map(|path| path.expand(resource, ""));
    let mut envelope = Envelope::new(method, headers);
    envelope.rest = rest.unwrap_or_default();
    envelope.destination =
        (listener.service.endpoints().next()).map(|endpoint| endpoint.url.clone());
    envelope
}

/// Returns the envelope, and the time at which the copy expires.
fn for_hook(
    cx: &RequestContext<'_>,
    hook: &Hook,
    rest: &str,
    mut headers: HeaderMap,
    original: &HeaderMap,
) -> (Envelope, Time) {
    let caller = cx.caller;
    headers.insert(
        RESOURCE_PATH,
        headers::value(caller.target.path().to_owned()),
    );
    if let Some(header) = hook.rules.apply(&mut headers, original) {
        tracing::warn!(request_id = %caller.id, hook = %hook.id, header, "a header rule names a header that the request lacks");
    }
    let now = cx.components.clock.now();
    let expires = headers::text(&headers, QUEUE_EXPIRE_AFTER)
        .and_then(|seconds| now.plus_lifetime(seconds))
        .or_else(|| now.plus_lifetime(&hook.listener.queue_lifetime?.to_string()))
        .or_else(|| now.plus_lifetime(hook.rules.value_for(&headers::X_EXPIRE_AFTER)?));
    let without_retry = headers.iter().filter(|(_, value)| *value == "0");
    let discard_on = without_retry
        .filter_map(|(name, _)| name.as_str().strip_prefix(RETRY_PREFIX).map(str::to_owned))
        .collect();
    headers::remove_where(&mut headers, |name| name.as_str().starts_with(QUEUE_PREFIX));

    let mut envelope = Envelope::new(&caller.method, headers);
    envelope.rest = if hook.full_url {
        caller.target.path()
    } else {
        rest
    }
    .to_owned();
    envelope.query = caller.target.query().map(str::to_owned);
    envelope.destination = Some(hook.destination.text.clone());
    envelope.discard_on = discard_on;
    (envelope, expires.unwrap_or(Time::NEVER))
}
