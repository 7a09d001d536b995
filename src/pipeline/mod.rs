//! The path of every public request, from its admission to its answer.

mod chain;
mod context;

use std::sync::Arc;

use http::header;

use self::chain::Chain;
use crate::engines::{Exchange, Subject};
use crate::http::{Admission, Caller, Peer, Problem, Request, RequestId, Response, Spool};
use crate::model::{ResourcePath, Route};
use crate::registry::Registry;
use crate::routing::{Plan, Router};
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
    pub async fn handle(&self, mut request: Request, peer: &Peer, id: RequestId) -> Result<Response, Problem> {
        let caller = self.admission.admit(&mut request, peer, id)?;
        let snapshot = self.registry.snapshot();
        let route = self.router.layout.classify(caller.target.path(), &snapshot.mounts)?;

        let plan = self.router.plan(&route, &snapshot, &caller, request.headers()).await?;
        let is_extended = !matches!(plan, Plan::Forward);
        let mut response = self.run(plan, route.resource(), &caller, request).await?;
        if let Some(path) =
            route.resource().filter(|_| is_extended && !caller.method.is_safe() && response.status().as_u16() < 400)
        {
            self.router.binder.repository.writes().touch(path);
        }

        self.admission.release(response.headers_mut());
        // Last, so that no extension can drop it or double it.
        if let Route::Repository(path) = &route {
            response.headers_mut().append(header::LINK, self.router.service_link(&caller, path));
        }
        Ok(response)
    }

    async fn run(
        &self,
        plan: Plan<'_>,
        path: Option<&ResourcePath>,
        caller: &Caller,
        request: Request,
    ) -> Result<Response, Problem> {
        let repository = &self.router.binder.repository;
        match plan {
            Plan::Forward => repository.forward(caller, path, request).await,
            Plan::Intercept(entries, subject) => {
                Box::pin(self.chain(caller, &subject).intercept(&entries, request, repository, path)).await
            }
            Plan::Expose(entry, subject) => self.chain(caller, &subject).expose(entry, request).await,
            Plan::Answer(response) => Ok(response),
        }
    }

    fn chain<'a>(&'a self, caller: &'a Caller, subject: &'a Subject) -> Chain<'a> {
        Chain::new(Exchange { caller, subject, client: &self.client }, &self.spool)
    }
}
