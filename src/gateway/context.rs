//! What stays the same for the whole of one request.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock, Weak};

use http::{HeaderMap, HeaderValue};

use super::Components;
use super::reasons::Reasons;
use super::unattended::WriteProgress;
use crate::binding::{Binder, Derivatives};
use crate::engine::{Host, TargetResource};
use crate::hooks::{Hooks, LiveHook};
use crate::http::{Caller, Problem, ProblemKind};
use crate::metrics::Timeline;
use crate::model::{Level, ResourcePath, Route, ScopeRequest, matched_path};
use crate::registry::{CompiledExtension, Snapshot};

/// This is the class of a request that has no route.
pub(super) const NO_CLASS: &str = "other";

pub(super) struct RequestContext<'a> {
    pub components: &'a Components,
    pub host: &'a dyn Host,
    pub snapshot: &'a Snapshot,
    pub hooks: &'a Hooks,
    /// This is what the client asked for, before any extension changed it.
    pub caller: &'a Caller,
    pub timeline: &'a Timeline,
    /// The binder remembers this request's lookups.
    pub binder: Binder<'a>,
    /// Reasons are recorded only for `explain`.
    pub reasons: Reasons,
    /// This is set once the request has reached its service. It is `None` if that has no cache.
    pub cache_status: OnceLock<Option<HeaderValue>>,
    /// A call that outlives the request needs to own the host and the components.
    owners: Option<(&'a Weak<dyn Host>, &'a Arc<Components>)>,
    /// A path that leads nowhere still meets the gateway level, so the error waits until the
    /// request is planned.
    route: Result<Route<'a>, Problem>,
    /// Hooks are matched on this raw path.
    hooked_path: Cow<'a, str>,
    progress: Option<&'a WriteProgress>,
    target: OnceLock<Option<TargetResource<'static>>>,
}

impl<'a> RequestContext<'a> {
    pub fn new(
        components: &'a Components,
        host: &'a dyn Host,
        snapshot: &'a Snapshot,
        hooks: &'a Hooks,
        caller: &'a Caller,
        timeline: &'a Timeline,
    ) -> Self {
        let prefixes = &components.uris.prefixes;
        let route = prefixes.classify(caller.target.path(), &snapshot.mounts);
        Self {
            components,
            host,
            snapshot,
            hooks,
            caller,
            timeline,
            binder: Binder::new(&components.classifier, &snapshot.bindings),
            reasons: Reasons::default(),
            hooked_path: prefixes.hooked_path(caller.target.path(), route.as_ref().ok()),
            route,
            cache_status: OnceLock::new(),
            owners: None,
            progress: None,
            target: OnceLock::new(),
        }
    }

    pub fn set_progress(&mut self, progress: Option<&'a WriteProgress>) {
        self.progress = progress;
    }

    pub fn set_owners(&mut self, host: &'a Weak<dyn Host>, components: &'a Arc<Components>) {
        self.owners = Some((host, components));
    }

    /// Returns `None` if the gateway is stopping.
    pub fn owners(&self) -> Option<(Arc<dyn Host>, Arc<Components>)> {
        let (host, components) = self.owners?;
        Some((host.upgrade()?, components.clone()))
    }

    pub fn recording_reasons(self) -> Self {
        Self {
            reasons: Reasons::recording(),
            ..self
        }
    }

    /// Makes the context of another request that is judged as a part of this one. That is an
    /// earlier write, or a read of a resource that the response shows.
    pub fn for_other<'b>(&'b self, caller: &'b Caller, path: &ResourcePath) -> RequestContext<'b> {
        let cx = RequestContext::new(
            self.components,
            self.host,
            self.snapshot,
            self.hooks,
            caller,
            self.timeline,
        );
        RequestContext {
            route: Ok(Route::Repository(path.clone())),
            binder: self.binder.for_other(),
            ..cx
        }
    }

    /// Returns `None` if the path leads nowhere, or if the path rules refuse it.
    pub fn route(&self) -> Option<&Route<'a>> {
        self.route.as_ref().ok()
    }

    pub fn require_route(&self) -> Result<&Route<'a>, Problem> {
        self.route.as_ref().map_err(Problem::clone)
    }

    /// Returns the class of the request, for the metrics and for `explain`.
    pub fn class(&self) -> &'static str {
        self.route().map_or(NO_CLASS, Route::class)
    }

    /// Returns the resource that the request is about, which for a service is the one that it is
    /// called on.
    pub fn resource(&self) -> Option<&ResourcePath> {
        self.route()?.resource()
    }

    /// Returns the resource that the request is for, if the request is to the repository itself.
    pub fn repository_path(&self) -> Option<&ResourcePath> {
        if let Some(Route::Repository(path)) = self.route() {
            Some(path)
        } else {
            None
        }
    }

    /// Returns the path of a `POST`, `PUT` or `PATCH` to the repository.
    pub fn written_path(&self) -> Option<&ResourcePath> {
        self.repository_path().filter(|_| self.carries_content())
    }

    /// Returns the path of a `POST` to the repository. Fedora reads the `Slug` of no other request.
    pub fn posted_path(&self) -> Option<&ResourcePath> {
        self.repository_path()
            .filter(|_| self.caller.method == http::Method::POST)
    }

    /// Returns whether `ax:appliesTo` is about the request's own body, and not about the resource.
    pub fn carries_content(&self) -> bool {
        matches!(
            self.caller.method,
            http::Method::POST | http::Method::PUT | http::Method::PATCH
        )
    }

    /// Returns what interceptors and listeners are told that the request is about.
    pub fn target(&self) -> Option<&TargetResource<'static>> {
        self.target
            .get_or_init(|| self.components.uris.target_of(self.caller, self.route()?))
            .as_ref()
    }

    /// Returns the decoded path that the patterns of this level are about.
    pub fn decoded_path(&self, level: Level) -> Cow<'_, str> {
        match level {
            Level::Gateway => self
                .components
                .uris
                .prefixes
                .normalize(self.caller.target.path()),
            Level::Resource => self.resource().map_or("", ResourcePath::decoded).into(),
        }
    }

    /// Returns the request as scopes look at it. The `headers` are those that the client sent.
    pub fn scope_request<'t>(
        &'t self,
        decoded_path: &'t str,
        headers: &'t HeaderMap,
    ) -> ScopeRequest<'t> {
        ScopeRequest {
            method: &self.caller.method,
            path: matched_path(decoded_path),
            query: self.caller.query(),
            headers,
        }
    }

    pub fn extensions(&self) -> &'a [CompiledExtension] {
        &self.snapshot.extensions
    }

    /// Returns the hooks on the request's path and its ancestors, each with the raw path below it.
    /// The longest comes first.
    pub fn hooks_on_path(&self) -> impl Iterator<Item = (&'a LiveHook, &str)> {
        let is_legal = self
            .route
            .as_ref()
            .err()
            .is_none_or(|problem| problem.kind() != ProblemKind::BadRequest);
        self.hooks
            .covering(&self.hooked_path)
            .filter(move |_| is_legal)
            .map(|(hook, rest)| (&**hook, rest))
    }

    pub fn hook_matches(&self, hook: &LiveHook, headers: &HeaderMap) -> bool {
        let path = self.decoded_path(Level::Gateway);
        hook.scope.matches(&ScopeRequest {
            path: &path,
            ..self.scope_request("", headers)
        })
    }

    /// Only the route with the longest path is tried. If the request does not fit that, there is no
    /// route.
    pub fn route_hook(&self, headers: &HeaderMap) -> Option<(&'a LiveHook, &str)> {
        self.hooks_on_path()
            .find(|(hook, _)| hook.id.listener.is_none())
            .filter(|(hook, _)| self.hook_matches(hook, headers))
    }

    /// Returns whether the ways to a resource's content other than a `GET` of it must be watched.
    pub fn filters_side_doors(&self) -> bool {
        self.protects_reads() && !self.components.config.open_side_doors
    }

    /// Returns whether the gateway may keep from a client anything that Fedora would give it.
    pub fn protects_reads(&self) -> bool {
        !self.snapshot.read_policies.is_empty() || self.derivatives().may_exist()
    }

    pub fn derivatives(&self) -> Derivatives<'a> {
        self.components.derivatives.with(&self.snapshot.store_at)
    }

    /// From now on, a write runs to its end even if its client goes.
    pub fn mark_write_sent(&self) {
        if let Some(progress) = self.progress {
            progress.mark_sent();
        }
    }
}
