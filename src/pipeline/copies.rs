//! What a listener's copy says.

use http::{HeaderMap, HeaderName, Method, header};

use super::listeners::Listener;
use super::run::Run;
use crate::delivery::{Copy, Envelope, Reservation};
use crate::engines::Entry;
use crate::http::{Response, headers};
use crate::model::{Hook, Time};

const QUEUE_PREFIX: &str = "x-queue";
const RETRY_PREFIX: &str = "x-queue-retry-";
const QUEUE_EXPIRE_AFTER: HeaderName = HeaderName::from_static("x-queue-expire-after");

/// Fills in where a copy or a notice for a listener in Turtle goes. `fields` are its headers.
pub(super) fn address(mut envelope: Envelope, entry: &Entry, fields: &HeaderMap) -> Envelope {
    let resource = headers::text(fields, headers::APIX_LDP_RESOURCE_PATH).unwrap_or_default();
    envelope.rest = entry.extension.endpoint_path.as_ref().map(|path| path.expand(resource, "")).unwrap_or_default();
    envelope.destination = entry.instances.endpoints().next().map(|endpoint| endpoint.url.clone());
    envelope
}

impl Run<'_> {
    /// A copy of the request as it is now, or of the `answer`.
    pub fn copy(&self, listener: Listener, reservation: Reservation, answer: Option<&Response>) -> Copy {
        let original = answer.map_or(self.request.headers(), Response::headers);
        let mut fields = original.clone();
        // Credentials do not belong on a disk, and a client has no say over the queue.
        self.pipeline.admission.release(&mut fields);
        headers::remove_where(&mut fields, |name| {
            matches!(
                *name,
                header::COOKIE | header::SET_COOKIE | header::EXPECT | header::HOST | header::CONTENT_LENGTH
            ) || name.as_str().starts_with(QUEUE_PREFIX)
        });
        if !listener.wants_body() {
            headers::forget_body(&mut fields);
        }
        self.caller.stamp(&mut fields);
        let (envelope, expires, window) = match listener {
            Listener::Extension(entry) => (self.for_extension(entry, fields, answer), Time::NEVER, None),
            Listener::Hook(hook, rest) => {
                let (envelope, expires) = self.for_hook(hook, rest, fields, original);
                (envelope, expires, hook.listener.window)
            }
        };
        Copy { reservation, envelope, has_body: listener.wants_body(), expires, window }
    }

    /// Like a call to an interceptor at the same stage.
    fn for_extension(&self, entry: &Entry, mut fields: HeaderMap, answer: Option<&Response>) -> Envelope {
        let caller = self.caller;
        caller.describe("listen", &mut fields);
        caller.join_transaction(&mut fields);
        self.subject().into_iter().for_each(|subject| subject.announce(&mut fields));
        fields.extend(self.context.0.clone());
        fields.extend(answer.map(|answer| (headers::APIX_STATUS, answer.status().as_u16().into())));

        let mut envelope = Envelope::new(if answer.is_some() { &Method::POST } else { &caller.method }, &fields);
        envelope.query = caller.target.query().filter(|_| answer.is_none()).map(str::to_owned);
        address(envelope, entry, &fields)
    }

    fn for_hook(&self, hook: &Hook, rest: &str, mut fields: HeaderMap, original: &HeaderMap) -> (Envelope, Time) {
        let path = self.caller.target.path();
        fields.insert(HeaderName::from_static("resource_path"), headers::value(path.to_owned()));
        if let Some(header) = hook.rules.apply(&mut fields, original) {
            tracing::warn!(request_id = %self.caller.id, hook = %hook.id, header, "a header rule names a header that the request lacks");
        }
        let lifetime = |name: &HeaderName| Time::after(fields.get(name)?.to_str().ok()?);

        let expires = (lifetime(&QUEUE_EXPIRE_AFTER))
            .or_else(|| Time::after(&hook.listener.queue_lifetime?.to_string()))
            .or_else(|| Time::after(hook.rules.value_for(&headers::X_EXPIRE_AFTER)?));
        let discard_on = (fields.iter().filter(|(_, value)| *value == "0"))
            .filter_map(|(name, _)| name.as_str().strip_prefix(RETRY_PREFIX).map(str::to_owned))
            .collect();
        headers::remove_where(&mut fields, |name| name.as_str().starts_with(QUEUE_PREFIX));

        let mut envelope = Envelope::new(&self.caller.method, &fields);
        envelope.rest = if hook.full_url { path } else { rest }.to_owned();
        envelope.query = self.caller.target.query().map(str::to_owned);
        envelope.destination = Some(hook.destination.text.clone());
        envelope.discard_on = discard_on;
        (envelope, expires.unwrap_or(Time::NEVER))
    }
}
