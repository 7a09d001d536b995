//! Plans a request: what it is for, whether the client may have it, and which extensions take part.

mod exposed;
mod service_document;
mod uris;

use http::{HeaderMap, HeaderValue, Method, header};

use crate::binding::Binder;
use crate::engines::{Entry, Subject};
use crate::http::{Caller, Problem, Response, headers};
use crate::model::{Layout, ResourcePath, Route, check_slug};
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
            Route::Service(route) => Box::pin(self.plan_exposure(route, snapshot, caller)).await,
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
        fields.get_all(headers::SLUG).iter().map(HeaderValue::as_bytes).try_for_each(|slug| check_slug(slug, path))?;
        let in_scope = || {
            snapshot
                .interceptors
                .iter()
                .copied()
                .filter(|&position| snapshot.entries[position].extension.takes(&caller.method))
        };
        let mut entries: Vec<&Entry> = Vec::new();
        if in_scope().all(|position| snapshot.entries[position].extension.binds_everything()) {
            entries.extend(in_scope().map(|position| &snapshot.entries[position]));
        } else {
            let bound = Box::pin(self.binder.bind_request(&snapshot.bindings, caller, path)).await?;
            entries.extend(
                in_scope().filter(|&position| bound.contains(position)).map(|position| &snapshot.entries[position]),
            );
        }
        Ok(if entries.is_empty() { Plan::Forward } else { Plan::Intercept(entries, self.subject(caller, path)) })
    }
}
