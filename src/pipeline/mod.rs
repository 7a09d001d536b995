//! The path of every public request, from its admission to its answer. `docs/pipeline.md` has the rules.

mod answer;
mod context;
mod copies;
mod courier;
pub(crate) mod explain;
mod inbound;
mod listeners;
mod multipart;
mod notices;
mod origin;
mod outbound;
mod policies;
mod results;
mod routes;
mod run;
mod setups;
mod tee;

use std::sync::Arc;

use http::header;

use self::answer::Answer;
use self::run::Run;
use crate::config::ServiceAuth;
use crate::delivery::Queues;
use crate::engines::Buckets;
use crate::futures::aside;
use crate::http::{Admission, Cause, Payload, Peer, Problem, Request, RequestId, Response, Spool};
use crate::model::Route;
use crate::monitor::{Tally, Timeline};
use crate::registry::{Mirror, Registry};
use crate::routing::Router;
use crate::upstream::Client;

/// One worker's pipeline.
pub(crate) struct Pipeline {
    pub admission: Admission,
    pub registry: Arc<Registry>,
    pub router: Router,
    pub client: Client,
    pub spool: Arc<Spool>,
    pub queues: Arc<Queues>,
    pub buckets: Buckets,
    pub tally: Arc<Tally>,
    pub service_auth: ServiceAuth,
    /// If the registries in Fedora are followed.
    pub mirror: Option<Arc<Mirror>>,
}

impl Pipeline {
    /// An error here is one that no extension gets to see: the request was not admitted, or an engine panicked.
    ///
    /// The request is emptied. It is lent, here and on the way to an upstream, since a future holds each argument twice.
    pub async fn handle(&self, request: &mut Request, peer: &Peer, id: RequestId) -> Result<Response, Problem> {
        let mut timeline = self.tally.start(request, id);
        let answer = self.run(request, peer, &mut timeline).await;
        self.tally.note(timeline, answer.as_ref().map_or_else(Problem::status, Response::status));
        answer
    }

    async fn run(&self, request: &mut Request, peer: &Peer, timeline: &mut Timeline) -> Result<Response, Problem> {
        let caller = self.admission.admit(request, peer, timeline.record.id)?;
        let (snapshot, hooks) = (self.registry.snapshot(), self.registry.hooks());
        if snapshot.awaits_fedora {
            return Err(Problem::new(
                Cause::Unavailable,
                "the gateway has not been able to read its registries in Fedora yet",
            ));
        }
        let route = self.router.layout.classify(caller.target.path(), &snapshot.mounts);
        let hooked_path = self.router.layout.without_doubled_slash(caller.target.path());
        let mut run = Run::new(
            self,
            (&snapshot, &hooks, &hooked_path),
            &caller,
            &route,
            std::mem::take(request).map(Payload::Streaming),
            timeline,
        );

        let answer = 'answer: {
            let mut told = run.tell_listeners_of_request().await;
            let early = run.inbound(run.gateway_level()).await?;
            if let Err(problem) = told {
                told = aside(|| run.retry_telling_listeners(problem)).await;
            }
            // The gateway level may turn a request away, but not acknowledge one whose copies are not stored.
            if let Some(early) = early
                && (told.is_ok() || !early.response.status().is_success())
            {
                break 'answer early;
            }
            let (resource_level, origin) = match told {
                Ok(()) => run.plan().await,
                Err(problem) => {
                    break 'answer run.standing_failure().unwrap_or_else(|| Answer::problem(problem, &caller));
                }
            };
            if let Some(early) = run.inbound(resource_level).await? {
                break 'answer early;
            }
            if let Some(failure) = run.standing_failure() {
                break 'answer failure;
            }
            match run.tell_listeners_before_origin().await {
                Ok(()) => run.ask_origin(origin).await?,
                Err(problem) => Answer::problem(problem, &caller),
            }
        };
        let mut response = run.outbound(answer).await?;

        self.admission.release(response.headers_mut());
        run.keep_from_shared_caches(&mut response);
        // After the stages, so that none can drop it or double it.
        if let Ok(Route::Repository(path)) = &route {
            response.headers_mut().append(header::LINK, self.router.service_link(&caller, path));
        }
        Ok(run.tell_listeners_of_answer(response).await)
    }
}
