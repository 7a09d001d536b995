//! The admin listener's routes.

mod documents;
mod preconditions;
mod token;

use std::sync::Arc;

use http::{Method, StatusCode};
use serde_json::json;

pub(crate) use token::Token;

use crate::http::{Cause, Problem, Request, Response, json_answer};
use crate::registry::Registry;

pub(crate) struct Admin {
    pub registry: Arc<Registry>,
    pub token: Token,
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
                match path.strip_prefix("/registry/") {
                    Some(path) => documents::handle(&self.registry, path, request).await,
                    None => Err(no_such_route()),
                }
            }
        }
    }
}

fn no_such_route() -> Problem {
    Problem::new(Cause::NotFound, "the admin API has /registry/extensions, /registry/services and /registry/ontologies")
}
