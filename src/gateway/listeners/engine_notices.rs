//! Queues an engine's notice for the listeners at its stage.

use http::{HeaderMap, HeaderValue, Method, header};

use super::messages::envelope_for;
use crate::binding::Binder;
use crate::delivery::QueuedMessage;
use crate::engine::Notice;
use crate::gateway::Components;
use crate::http::{BufferedBody, Caller, Problem};
use crate::model::{Time, matched_path};

pub(in crate::gateway) async fn notify(
    components: &Components,
    caller: &Caller,
    Notice { kind, path, body }: Notice<'_>,
) -> Result<(), Problem> {
    let snapshot = components.registry.snapshot();
    let is_candidate = |id| {
        let listener = &snapshot[id];
        listener.role.hears_notices() == Some(kind)
            && listener.scope.matches_path(matched_path(path.decoded()))
    };
    if !snapshot.subsets.notice_listeners.iter().any(is_candidate) {
        return Ok(());
    }
    let binder = Binder::new(&components.classifier, &snapshot.bindings);
    let bound = binder.bind(caller, path, is_candidate).await?.bound;

    let caller = Caller {
        method: Method::POST,
        delivery_id: None,
        ..caller.clone()
    };
    let mut headers = HeaderMap::new();
    caller.add_forwarding_headers(&mut headers);
    caller.add_call_headers("listen", &mut headers);
    components
        .uris
        .target(&caller, path)
        .add_headers(&mut headers);
    headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/json"),
    );

    let body = BufferedBody::Memory(format!("{body}\n").into());
    let (queues, mut messages) = (&components.queues, Vec::new());
    for id in snapshot.subsets.notice_listeners.iter() {
        if !is_candidate(id) || !bound.contains(id) {
            continue;
        }
        let listener = &snapshot[id];
        let mut envelope = envelope_for(listener, &Method::POST, headers.clone());
        envelope.is_notice = true;
        let reserved = queues.reserve(&listener.name, true, body.length()).await?;
        messages.extend(reserved.map(|reservation| QueuedMessage {
            reservation,
            envelope,
            has_body: listener.sends_body,
            expires: Time::NEVER,
            window: None,
        }));
    }
    queues.enqueue(messages, body).await
}
