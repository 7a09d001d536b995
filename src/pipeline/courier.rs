//! Sends what hooks, listeners and handlers send: over the network, or back through this very pipeline.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::{StatusCode, Uri, header};

use super::Pipeline;
use crate::delivery::{Courier, Envelope};
use crate::engines::{Buckets, Dispatch, Entry};
use crate::http::{Body, Cause, Peer, Problem, Request, Response, Spool, headers};
use crate::model::{HookDestination, HookId};
use crate::upstream::{self, Destination};

/// For a listener that is gone.
const USUAL_PATIENCE: Duration = Duration::from_secs(120);
/// A short reply is read, so that its connection can be used again.
const MAX_READ_REPLY: u64 = 64 * 1024;

type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T, Problem>> + Send + 'a>>;

/// One request's way to a destination.
pub(super) struct Errand<'a> {
    pub to: &'a HookDestination,
    pub rest: &'a str,
    pub query: Option<&'a str>,
    pub role: &'static str,
    pub patience: Duration,
}

impl Pipeline {
    /// The request has its forwarding headers already. A local destination meets the interceptors, listeners and
    /// routes of its own path, and `Via` ends a loop.
    pub(super) fn send<'a>(&'a self, errand: Errand<'a>, mut request: Request) -> Boxed<'a, Response> {
        Box::pin(async move {
            let Errand { to, rest, query, role, patience } = errand;
            *request.uri_mut() = to
                .target(rest, query)
                .map_err(|_| Problem::new(Cause::PathTooDeep, format!("the path is too long for {role}")))?;
            let fields = request.headers_mut();
            let host = to.origin().map(|origin| origin.host()).or(fields.get(headers::X_FORWARDED_HOST)).cloned();
            fields.extend(host.filter(|_| !fields.contains_key(header::HOST)).map(|host| (header::HOST, host)));
            match to.origin() {
                Some(origin) => {
                    self.client.send(Destination { origin, role, patience, stamps: &[] }, &mut request).await
                }
                None => Ok(self.reenter(request).await),
            }
        })
    }
}

impl Dispatch for Pipeline {
    fn reenter(&self, mut request: Request) -> Pin<Box<dyn Future<Output = Response> + Send + '_>> {
        Box::pin(async move {
            let peer = Peer::behind(request.headers());
            let id = peer.next_request_id();
            if self.router.layout.is_reserved(request.uri().path()) {
                return Problem::new(Cause::Unsupported, "this path is reserved for the gateway itself")
                    .into_response(id);
            }
            self.handle(&mut request, &peer, id).await.unwrap_or_else(|problem| problem.into_response(id))
        })
    }

    fn spool(&self) -> &Arc<Spool> {
        &self.spool
    }

    fn buckets(&self) -> &Buckets {
        &self.buckets
    }
}

fn damaged() -> Problem {
    Problem::new(Cause::BadRequest, "the stored copy is damaged")
}

impl Courier for Pipeline {
    /// A copy goes to where its listener is now; if that is gone, to where it was.
    fn deliver<'a>(&'a self, queue: &'a str, envelope: &'a Envelope, body: Body) -> Boxed<'a, StatusCode> {
        Box::pin(async move {
            let (hooks, snapshot) = (self.registry.hooks(), self.registry.snapshot());
            let hook =
                queue.starts_with('/').then(|| HookId::parse(queue).ok()).flatten().and_then(|id| hooks.get(&id));
            let entry = snapshot
                .listeners
                .iter()
                .map(|&position| &snapshot.entries[position])
                .find(|entry| entry.extension.name == queue);
            let mut request = Request::new(body);
            *request.method_mut() = envelope.method.parse().map_err(|_| damaged())?;
            *request.headers_mut() = envelope.headers();
            request.headers_mut().insert(headers::APIX_DELIVERY_ID, headers::value(envelope.id.clone()));
            let (rest, query, role) = (envelope.rest.as_str(), envelope.query.as_deref(), "the listener");

            let reply = if let Some(Entry { extension, instances, .. }) = entry {
                *request.uri_mut() =
                    query.map_or(Ok(Uri::default()), |query| format!("/?{query}").parse()).map_err(|_| damaged())?;
                let errand = upstream::Errand {
                    rest,
                    role,
                    patience: extension.timeout,
                    credentials: Some(&self.service_auth),
                    stamps: &[],
                };
                instances.send(&self.client, errand, &mut request).await?
            } else {
                let earlier = || HookDestination::parse(envelope.destination.as_deref()?).ok();
                let to = hook.map(|hook| hook.destination.clone()).or_else(earlier);
                let to = to.ok_or_else(|| Problem::new(Cause::Unavailable, "the listener has no instance"))?;
                to.origin()
                    .into_iter()
                    .for_each(|origin| self.service_auth.add(origin, to.path(), request.headers_mut()));
                let patience = hook.map_or(USUAL_PATIENCE, |hook| hook.timeout);
                self.send(Errand { to: &to, rest, query, role, patience }, request).await?
            };
            let (reply, body) = reply.into_parts();
            let _ = tokio::time::timeout(Duration::from_secs(1), body.read_to_end(MAX_READ_REPLY)).await;
            Ok(hook.map_or(reply.status, |hook| hook.translate(reply.status)))
        })
    }
}
