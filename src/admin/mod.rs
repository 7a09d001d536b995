//! The admin listener's routes.

mod buckets;
mod documents;
mod hooks;
mod input;
mod loader;
mod preconditions;
mod queues;
mod token;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::{Method, StatusCode};
use serde_json::json;

pub(crate) use token::Token;

use self::input::{lifetime, read_whole, refuse_other_origins};
use crate::config::Config;
use crate::delivery::Queues;
use crate::engines::{Buckets, Entry};
use crate::http::{Cause, Peer, Problem, Request, Response, json_answer};
use crate::model::HookId;
use crate::registry::{Mirror, Registry};
use crate::repository::Repository;

pub(crate) struct Admin {
    pub registry: Arc<Registry>,
    pub token: Token,
    pub queues: Arc<Queues>,
    pub buckets: Buckets,
    pub has_been_ready: AtomicBool,
    pub config: Config,
    pub mirror: Arc<Mirror>,
    /// It belongs to the admin listener's thread.
    pub repository: Repository,
}

impl Admin {
    pub async fn handle(&self, request: Request, peer: &Peer) -> Result<Response, Problem> {
        let uri = request.uri().clone();
        match uri.path() {
            "/healthz" | "/readyz" if !matches!(*request.method(), Method::GET | Method::HEAD) => {
                Err(Problem::method_not_allowed("GET, HEAD"))
            }
            "/healthz" => Ok(json_answer(StatusCode::OK, &json!({ "status": "alive" }))),
            "/readyz" => Ok(self.readiness()),
            "/load" | "/load/" => self.handle_loader(request, peer, "", "").await,
            path if path.starts_with("/registry/") && self.token.check(request.headers()).is_err() => {
                self.handle_loader(request, peer, path, "").await
            }
            path => {
                self.token.check(request.headers())?;
                refuse_other_origins(&request)?;
                if path == "/import/fedora" {
                    self.import_from_fedora(request.method()).await
                } else if let Some(path) = path.strip_prefix("/registry/") {
                    documents::handle(&self.registry, path, request).await
                } else if let Some(kind) = path.strip_prefix("/hooks/v1/registrations/") {
                    self.search_hooks(kind, &request)
                } else if let Some(path) = below(path, "/queues") {
                    self.handle_queues(request.method(), path).await
                } else if let Some(path) = below(path, "/buckets") {
                    self.handle_buckets(path, request).await
                } else if HookId::is_registration(path) {
                    self.handle_hook(request).await
                } else {
                    Err(no_such_route())
                }
            }
        }
    }

    async fn import_from_fedora(&self, method: &Method) -> Result<Response, Problem> {
        if method != Method::POST {
            return Err(Problem::method_not_allowed("POST"));
        }
        let (copied, faults) = self.mirror.import(&self.registry, &self.repository).await??;
        let copied: Vec<String> = copied.iter().map(ToString::to_string).collect();
        Ok(json_answer(StatusCode::OK, &json!({ "copied": copied, "errors": faults.0 })))
    }

    /// Fedora need not be up.
    fn readiness(&self) -> Response {
        let snapshot = self.registry.snapshot();
        let is_set_up = || snapshot.entries.iter().filter_map(Entry::setup).all(|setup| setup.has_been_tried());
        // A later registration must not take the gateway out of its load balancer.
        let (status, state) = if snapshot.awaits_fedora {
            (StatusCode::SERVICE_UNAVAILABLE, "waiting for the registries in Fedora")
        } else if self.has_been_ready.load(Relaxed) || is_set_up() {
            self.has_been_ready.store(true, Relaxed);
            (StatusCode::OK, "ready")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "setting up")
        };
        json_answer(status, &json!({ "status": state, "registry_version": snapshot.version }))
    }
}

/// What follows `route` in a path that does not register a hook.
fn below<'a>(path: &'a str, route: &str) -> Option<&'a str> {
    path.strip_prefix(route).filter(|rest| (rest.is_empty() || rest.starts_with('/')) && !rest.contains("/_hooks/"))
}

fn no_such_route() -> Problem {
    Problem::new(
        Cause::NotFound,
        "the admin API has /registry/{extensions,services,ontologies}, /hooks/v1/registrations/{listeners,routes}, /queues and /buckets",
    )
}
