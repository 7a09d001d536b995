//! Chooses the extension that serves a call to an exposed service, and checks the client's access.

use http::Method;

use super::Router;
use crate::binding::{Binding, Bound};
use crate::engines::{Entry, Reach, Subject};
use crate::http::{Caller, Cause, Problem};
use crate::model::{Location, ResourcePath, ServiceRoute, Target};
use crate::registry::Snapshot;
use crate::repository::Lookup;

/// Asks about one resource, and remembers once the client's access to it is known.
pub(super) struct Inquiry<'a> {
    router: &'a Router,
    snapshot: &'a Snapshot,
    caller: &'a Caller,
    path: &'a ResourcePath,
    may_read: bool,
}

impl<'a> Inquiry<'a> {
    pub fn new(router: &'a Router, snapshot: &'a Snapshot, caller: &'a Caller, path: &'a ResourcePath) -> Self {
        Self { router, snapshot, caller, path, may_read: false }
    }

    pub async fn require_access(&mut self) -> Result<(), Problem> {
        if !self.may_read {
            self.router.binder.require_access(self.caller, self.path).await?;
            self.may_read = true;
        }
        Ok(())
    }

    /// With `private`, a client who may not read the resource learns nothing of it, not even that it is missing.
    pub async fn bound(&mut self, private: bool, needed: impl Fn(usize) -> bool) -> Result<Bound, Problem> {
        let binder = &self.router.binder;
        let lookup_shows_access = binder.repository.looks_up_as_client() && self.path.ending().is_empty();
        if private && !lookup_shows_access {
            self.require_access().await?;
        }
        let Binding { bound, missing, .. } =
            binder.bind(&self.snapshot.bindings, self.caller, self.path, needed).await?;
        self.may_read |= lookup_shows_access && missing.is_none();
        missing.map_or(Ok(bound), |status| Err(Lookup::absence(status)))
    }
}

impl Router {
    pub(super) async fn choose_service<'a>(
        &self,
        route: &ServiceRoute<'a>,
        snapshot: &'a Snapshot,
        caller: &Caller,
        target: &Target<'_>,
    ) -> Result<(&'a Entry, Subject<'a>), Problem> {
        let mut inquiry = Inquiry::new(self, snapshot, caller, &route.resource);
        let extension = |position: usize| &snapshot.entries[position].extension;
        let candidates = || route.on_resource.iter().chain(route.on_repository).copied();
        if !candidates().any(|position| extension(position).scope.admits_method(&caller.method)) {
            let allowed: Vec<&str> =
                candidates().flat_map(|position| &extension(position).scope.methods).map(Method::as_str).collect();
            return Err(Problem::method_not_allowed(&allowed.join(", ")));
        }
        let all_private = candidates().all(|position| !extension(position).is_public);

        let mut bound: Option<Bound> = None;
        for position in candidates().filter(|&position| extension(position).scope.admits(target)) {
            let is_certain = !route.on_resource.contains(&position) || extension(position).binds_everything();
            if !is_certain && bound.is_none() {
                bound = Some(inquiry.bound(all_private, |other| route.on_resource.contains(&other)).await?);
            }
            let binds = is_certain || bound.as_ref().is_some_and(|bound| bound.contains(position));
            if binds && !self.is_exempt(caller, &extension(position).policy).await? {
                if !extension(position).is_public {
                    inquiry.require_access().await?;
                }
                return Ok(self.exposure(&snapshot.entries[position], route, caller));
            }
        }
        let names: Vec<&str> = candidates().map(|position| extension(position).name.as_str()).collect();
        Err(Problem::new(
            Cause::NotFound,
            format!(
                "this resource has no such service: {} does not bind to it, or not for this request; `apix explain` says why",
                names.join(" or ")
            ),
        ))
    }

    fn exposure<'a>(&self, entry: &'a Entry, route: &ServiceRoute<'a>, caller: &Caller) -> (&'a Entry, Subject<'a>) {
        let location = entry.extension.exposure.as_ref().map(|exposure| &exposure.location);
        let mut subject = Subject { rest: route.rest, ..self.subject(caller, &route.resource) };
        subject.exposed_uri = location.map(|location| self.exposed_uri(caller, &route.resource, location));
        if matches!(location, Some(Location::Repository(_))) {
            subject.reach = Reach::Repository;
        }
        (entry, subject)
    }
}
