//! The path of every public request, from its admission to its answer. `docs/pipeline.md` has the rules.

mod answer;
mod context;
mod inbound;
mod multipart;
mod origin;
mod outbound;
mod run;

use std::sync::Arc;

use http::header;

use self::run::Run;
use crate::http::{Admission, Payload, Peer, Problem, Request, RequestId, Response, Spool};
use crate::model::Route;
use crate::registry::Registry;
use crate::routing::Router;
use crate::upstream::Client;

/// One worker's pipeline.
pub(crate) struct Pipeline {
    pub admission: Admission,
    pub registry: Arc<Registry>,
    pub router: Router,
    pub client: Client,
    pub spool: Arc<Spool>,
}

impl Pipeline {
    /// An error here is one that no extension gets to see: the request was not admitted, or an engine panicked.
    pub async fn handle(&self, mut request: Request, peer: &Peer, id: RequestId) -> Result<Response, Problem> {
        let caller = self.admission.admit(&mut request, peer, id)?;
        self.router.layout.refuse_reserved(caller.target.path())?;
        let snapshot = self.registry.snapshot();
        let route = self.router.layout.classify(caller.target.path(), &snapshot.mounts);
        let mut run = Run::new(self, &snapshot, &caller, &route, request.map(Payload::Streaming));

        let answer = 'answer: {
            // The gateway level needs no lookup, so it can turn a request away before Fedora hears of it.
            if let Some(early) = run.inbound(run.gateway_level()).await? {
                break 'answer early;
            }
            let (resource_level, origin) = run.plan().await;
            if let Some(early) = run.inbound(resource_level).await? {
                break 'answer early;
            }
            match run.standing_failure() {
                Some(failure) => failure,
                None => run.ask_origin(origin).await?,
            }
        };
        let mut response = run.outbound(answer).await?;

        self.admission.release(response.headers_mut());
        // Last, so that no extension can drop it or double it.
        if let Ok(Route::Repository(path)) = &route {
            response.headers_mut().append(header::LINK, self.router.service_link(&caller, path));
        }
        Ok(response)
    }
}
