//! Plans a request: what it is for, whether the client may have it, and which extensions take part.

mod exposed;
mod service_document;
mod uris;

use http::{HeaderMap, Method, header};

use crate::binding::Binder;
use crate::engines::{Entry, Subject};
use crate::http::{Caller, Problem, Response, headers};
use crate::model::{Layout, Level, ResourcePath, Route, Target, check_slugs, matched_path};
use crate::registry::Snapshot;

pub(crate) struct Router {
    pub layout: Layout,
    pub binder: Binder,
}

pub(crate) struct Plan<'a> {
    /// The resource-level interceptors, in order.
    pub entries: Vec<&'a Entry>,
    pub origin: Origin<'a>,
}

/// Who answers, unless an extension does so first.
pub(crate) enum Origin<'a> {
    Fedora,
    Service(&'a Entry, Subject<'a>),
    Gateway(Response),
}

impl Router {
    /// `fields` are the headers that the client sent.
    pub async fn plan<'a>(
        &self,
        route: &Route<'a>,
        snapshot: &'a Snapshot,
        caller: &Caller,
        fields: &HeaderMap,
    ) -> Result<Plan<'a>, Problem> {
        let origin = match route {
            Route::Repository(path) => {
                check_slugs(fields, path)?;
                let entries = self.on_resource(&snapshot.resource_level, path, snapshot, caller, fields).await?;
                return Ok(Plan { entries, origin: Origin::Fedora });
            }
            Route::Service(route) => {
                self.choose_service(route, snapshot, caller, &target(caller, &route.resource, fields)).await?
            }
            Route::Static | Route::Discovery(_) if !matches!(caller.method, Method::GET | Method::HEAD) => {
                return Err(Problem::method_not_allowed("GET, HEAD"));
            }
            Route::Static => Origin::Fedora,
            Route::Discovery(path) => {
                let accept = headers::list(fields, &header::ACCEPT).collect::<Vec<_>>().join(",");
                Origin::Gateway(Box::pin(self.service_document(path, snapshot, caller, &accept)).await?)
            }
        };
        Ok(Plan { entries: Vec::new(), origin })
    }

    /// Those of the `candidates` that are at the resource level and apply to a request. Scopes come first, so that
    /// there is no lookup unless some extension's part depends on it.
    pub async fn on_resource<'a>(
        &self,
        candidates: &[usize],
        path: &ResourcePath,
        snapshot: &'a Snapshot,
        caller: &Caller,
        fields: &HeaderMap,
    ) -> Result<Vec<&'a Entry>, Problem> {
        let (extension, target) =
            (|position: usize| &snapshot.entries[position].extension, target(caller, path, fields));
        let in_scope = |position| {
            candidates.binary_search(&position).is_ok()
                && extension(position).level == Level::Resource
                && extension(position).scope.admits(&target)
        };
        let bound = if candidates.iter().any(|&position| !extension(position).binds_everything() && in_scope(position))
        {
            self.binder.bind_request(&snapshot.bindings, caller, path, in_scope).await?
        } else {
            snapshot.bindings.without_resource()
        };
        Ok(bound.iter().filter(|&position| in_scope(position)).map(|position| &snapshot.entries[position]).collect())
    }
}

fn target<'a>(caller: &'a Caller, path: &'a ResourcePath, headers: &'a HeaderMap) -> Target<'a> {
    Target { method: &caller.method, path: matched_path(path.decoded()), query: caller.query(), headers }
}
