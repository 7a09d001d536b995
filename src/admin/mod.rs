//! The admin listener's routes.

mod documents;
mod hooks;
mod preconditions;
mod queues;
mod token;

use std::sync::Arc;

use http::{Method, StatusCode};
use serde_json::json;

pub(crate) use token::Token;

use crate::delivery::Queues;
use crate::http::{Cause, Problem, Request, Response, json_answer};
use crate::model::HookId;
use crate::registry::Registry;

pub(crate) struct Admin {
    pub registry: Arc<Registry>,
    pub token: Token,
    pub queues: Arc<Queues>,
    pub max_hook_size: u64,
    pub logs_hook_payloads: bool,
}

impl Admin {
    pub async fn handle(&self, request: Request) -> Result<Response, Problem> {
        let uri = request.uri().clone();
        match uri.path() {
            "/healthz" | "/readyz" if !matches!(*request.method(), Method::GET | Method::HEAD) => {
                Err(Problem::method_not_allowed("GET, HEAD"))
            }
            "/healthz" => Ok(json_answer(StatusCode::OK, &json!({ "status": "alive" }))),
            // Nothing is answered before the registry is in force, and Fedora need not be up.
            "/readyz" => Ok(json_answer(
                StatusCode::OK,
                &json!({ "status": "ready", "registry_version": self.registry.snapshot().version }),
            )),
            path => {
                self.token.check(request.headers())?;
                if let Some(path) = path.strip_prefix("/registry/") {
                    documents::handle(&self.registry, path, request).await
                } else if let Some(kind) = path.strip_prefix("/hooks/v1/registrations/") {
                    self.search_hooks(kind, &request)
                } else if let Some(path) = path
                    .strip_prefix("/queues")
                    .filter(|rest| (rest.is_empty() || rest.starts_with('/')) && !rest.contains("/_hooks/"))
                {
                    self.handle_queues(request.method(), path).await
                } else if HookId::is_registration(path) {
                    self.handle_hook(request).await
                } else {
                    Err(no_such_route())
                }
            }
        }
    }
}

fn no_such_route() -> Problem {
    Problem::new(
        Cause::NotFound,
        "the admin API has /registry/{extensions,services,ontologies}, /hooks/v1/registrations/{listeners,routes} and /queues",
    )
}
