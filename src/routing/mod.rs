//! Plans a request: what it is for, whether the client may have it, and which extensions take part.

mod exposed;
mod service_document;
mod uris;

use http::{HeaderMap, Method, header};

use crate::binding::Binder;
use crate::engines::{Entry, Subject};
use crate::http::{Caller, Problem, Response, headers};
use crate::model::{Layout, ResourcePath, Route, check_slugs};
use crate::registry::Snapshot;

pub(crate) struct Router {
    pub layout: Layout,
    pub binder: Binder,
}

pub(crate) enum Plan<'a> {
    /// Straight to Fedora.
    Forward,
    /// Through these interceptors, in this order, to Fedora.
    Intercept(Vec<&'a Entry>, Subject<'a>),
    /// To an exposed service.
    Expose(&'a Entry, Subject<'a>),
    /// The gateway has the answer itself.
    Answer(Response),
}

impl Router {
    pub async fn plan<'a>(
        &self,
        route: &Route<'a>,
        snapshot: &'a Snapshot,
        caller: &Caller,
        fields: &HeaderMap,
    ) -> Result<Plan<'a>, Problem> {
        match route {
            Route::Repository(path) => self.plan_interception(path, snapshot, caller, fields).await,
            Route::Service(route) => self.plan_exposure(route, snapshot, caller).await,
            Route::Static | Route::Discovery(_) if !matches!(caller.method, Method::GET | Method::HEAD) => {
                Err(Problem::method_not_allowed("GET, HEAD"))
            }
            Route::Static => Ok(Plan::Forward),
            Route::Discovery(path) => {
                let accept = headers::list(fields, &header::ACCEPT).collect::<Vec<_>>().join(",");
                Box::pin(self.service_document(path, snapshot, caller, &accept)).await.map(Plan::Answer)
            }
        }
    }

    async fn plan_interception<'a>(
        &self,
        path: &ResourcePath,
        snapshot: &'a Snapshot,
        caller: &Caller,
        fields: &HeaderMap,
    ) -> Result<Plan<'a>, Problem> {
        check_slugs(fields, path)?;
        let extension = |position: usize| &snapshot.entries[position].extension;
        let in_scope = |position| extension(position).intercepts() && extension(position).takes(&caller.method);
        let bound = if snapshot
            .interceptors
            .iter()
            .any(|&position| in_scope(position) && !extension(position).binds_everything())
        {
            self.binder.bind_request(&snapshot.bindings, caller, path, in_scope).await?
        } else {
            snapshot.bindings.without_resource()
        };
        let entries: Vec<&Entry> =
            bound.iter().filter(|&position| in_scope(position)).map(|position| &snapshot.entries[position]).collect();
        Ok(if entries.is_empty() { Plan::Forward } else { Plan::Intercept(entries, self.subject(caller, path)) })
    }
}
