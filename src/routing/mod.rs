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
        let target = |path| Target {
            method: &caller.method,
            path: matched_path(ResourcePath::decoded(path)),
            query: caller.query(),
            headers: fields,
        };
        let origin = match route {
            Route::Repository(path) => {
                check_slugs(fields, path)?;
                let entries = self.interceptors(path, snapshot, caller, &target(path)).await?;
                return Ok(Plan { entries, origin: Origin::Fedora });
            }
            Route::Service(route) => self.choose_service(route, snapshot, caller, &target(&route.resource)).await?,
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

    /// Scopes come first, so that there is no lookup unless some extension's part depends on it.
    async fn interceptors<'a>(
        &self,
        path: &ResourcePath,
        snapshot: &'a Snapshot,
        caller: &Caller,
        target: &Target<'_>,
    ) -> Result<Vec<&'a Entry>, Problem> {
        let extension = |position: usize| &snapshot.entries[position].extension;
        let in_scope = |position| {
            let extension = extension(position);
            extension.intercepts() && extension.level == Level::Resource && extension.scope.admits(target)
        };
        let bound = if snapshot
            .resource_level
            .iter()
            .any(|&position| !extension(position).binds_everything() && in_scope(position))
        {
            self.binder.bind_request(&snapshot.bindings, caller, path, in_scope).await?
        } else {
            snapshot.bindings.without_resource()
        };
        Ok(bound.iter().filter(|&position| in_scope(position)).map(|position| &snapshot.entries[position]).collect())
    }
}
