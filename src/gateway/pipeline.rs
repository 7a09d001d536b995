//! The entrance to the gateway, for clients' requests and for the gateway's own.

use std::pin::pin;
use std::sync::{Arc, Weak};

use futures_util::future::BoxFuture;
use tracing::Instrument;

use super::context::{NO_CLASS, RequestContext};
use super::ingress::Admission;
use super::unattended::WriteProgress;
use super::{Components, cached, listeners, nested_slug};
use crate::config::Config;
use crate::engine::{Host, Notice};
use crate::fedora::Repository;
use crate::fedora::events::LoopGuard;
use crate::http::{
    Caller, CpuPool, Peer, Problem, ProblemKind, Request, RequestId, Response, Spool, boxed,
};
use crate::limits::after_pause;
use crate::metrics::Timeline;
use crate::store::GroupCommit;
use crate::upstream::Client;

/// Each thread that serves requests has one pipeline.
pub(crate) struct Pipeline {
    pub components: Arc<Components>,
    /// A write that outlives its client needs to own the pipeline.
    this: Weak<Self>,
    /// So does a call whose result is to be stored.
    host: Weak<dyn Host>,
}

impl Pipeline {
    pub fn new(components: Components) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| Self {
            components: Arc::new(components),
            this: this.clone(),
            host: this.clone(),
        })
    }

    /// An error here is one that no extension gets to see: the request was not let in, or an engine
    /// panicked. The request is taken from its place, since each move into a future copies it twice.
    pub async fn handle(
        &self,
        request: &mut Request,
        peer: &Peer,
        id: RequestId,
    ) -> Result<Response, Problem> {
        let timeline = Timeline::new(request, id);
        let (mut caller, admission) = match self.let_in(request, peer, id).await {
            Ok(admitted) => admitted,
            Err(problem) => return self.record(timeline, NO_CLASS, Err(problem)),
        };
        if caller.method.is_safe() {
            let response = self.route(request, &caller, timeline, None).await?;
            return Ok(admission.hold_during(response));
        }
        let pipeline = self
            .this
            .upgrade()
            .ok_or_else(|| Problem::new(ProblemKind::Unavailable, "the gateway is stopping"))?;
        let mut request = std::mem::take(request);
        let write = |progress: WriteProgress| async move {
            let components = &pipeline.components;
            let snapshot = components.registry.snapshot();
            boxed(|| nested_slug::readdress(components, &snapshot, &mut caller, &mut request))
                .await;
            drop(snapshot);
            let routing = pipeline.route(&mut request, &caller, timeline, Some(&progress));
            Ok(admission.hold_during(routing.await?))
        };
        self.components.unattended.see_through(write)?.await
    }

    async fn let_in(
        &self,
        request: &mut Request,
        peer: &Peer,
        id: RequestId,
    ) -> Result<(Caller, Admission), Problem> {
        let address = peer.client_address(request.headers());
        let ingress = &self.components.ingress;
        let mut caller = ingress.sanitize_request(request, peer, id);
        if let Ok(sanitized) = &mut caller {
            let identifying = (ingress.authentication).identify(request, sanitized, peer.is_own());
            if let Err(problem) = identifying.await {
                caller = Err(problem);
            }
        }
        // The request that has caused a sub-request has been counted already.
        if peer.is_own() {
            return Ok((caller?, Admission::default()));
        }
        match (self.components.client_limits).admit(address, caller.as_mut().ok()) {
            Ok(admission) => Ok((caller?, admission)),
            Err(refusal) => Err(after_pause(refusal).await),
        }
    }

    async fn route(
        &self,
        request: &mut Request,
        caller: &Caller,
        timeline: Timeline,
        progress: Option<&WriteProgress>,
    ) -> Result<Response, Problem> {
        let snapshot = self.components.registry.snapshot();
        if let Some(reason) = snapshot.incompleteness() {
            return self.record(
                timeline,
                NO_CLASS,
                Err(Problem::new(ProblemKind::Unavailable, reason)),
            );
        }
        let hooks = self.components.registry.hooks();
        let (class, response) = {
            let mut cx =
                RequestContext::new(&self.components, self, &snapshot, &hooks, caller, &timeline);
            cx.set_owners(&self.host, &self.components);
            cx.set_progress(progress);
            let response = (pin!(super::run(&cx, request)).instrument(timeline.span())).await;
            (cx.class(), cached::add_status(&cx, response))
        };
        self.record(timeline, class, response)
    }

    fn record(
        &self,
        timeline: Timeline,
        class: &str,
        response: Result<Response, Problem>,
    ) -> Result<Response, Problem> {
        let record = timeline.finish(
            response
                .as_ref()
                .map_or_else(Problem::status, Response::status),
        );
        self.components
            .metrics
            .count_request(class, record.status, record.total);
        self.components.request_log.push(record);
        response
    }
}

impl Host for Pipeline {
    fn subrequest(&self, mut request: Request) -> BoxFuture<'_, Response> {
        Box::pin(async move {
            let peer = Peer::internal(request.headers());
            let id = peer.next_request_id();
            let response = if self
                .components
                .uris
                .prefixes
                .is_reserved(request.uri().path())
            {
                Err(Problem::new(
                    ProblemKind::Unsupported,
                    "this path is reserved for the gateway itself",
                ))
            } else {
                self.handle(&mut request, &peer, id).await
            };
            response.unwrap_or_else(|problem| problem.into_response(id))
        })
    }

    fn notify<'a>(
        &'a self,
        caller: &'a Caller,
        notice: Notice<'a>,
    ) -> BoxFuture<'a, Result<(), Problem>> {
        Box::pin(listeners::notify(&self.components, caller, notice))
    }

    fn config(&self) -> &Config {
        &self.components.config
    }

    fn repository(&self) -> &Repository {
        &self.components.repository
    }

    fn client(&self) -> &Client {
        &self.components.client
    }

    fn spool(&self) -> &Arc<Spool> {
        &self.components.spool
    }

    fn store(&self) -> &GroupCommit {
        &self.components.store
    }

    fn loop_guard(&self) -> Option<&LoopGuard> {
        Some(&self.components.repository.fedora.loop_guard)
    }

    fn cpu_pool(&self) -> &CpuPool {
        &self.components.cpu_pool
    }
}
