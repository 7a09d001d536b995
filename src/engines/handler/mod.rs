//! The engine for `ax:handler`: it runs steps of sub-requests, and makes a reply from their results.

mod buckets;
mod evaluate;
mod functions;
mod input;
mod messages;
mod run;
mod send;
mod setup;
mod target;
mod value;

use std::sync::Arc;

pub(crate) use buckets::{Buckets, Exported, Page};
#[cfg(feature = "fuzz")]
pub(crate) use evaluate::Evaluator;
pub(crate) use functions::Functions;
pub(crate) use setup::Setup;
pub(crate) use target::{Link, Place};
pub use value::Value;

use self::run::Run;
use super::intercepting_proxy::read_reply;
use super::{Call, Engine, EngineFuture, Outcome};
use crate::http::{Cause, Problem, Response};
use crate::model::Stage;
use crate::model::handler::Handler;

/// One handler, linked to the gateway and the registry that it runs in.
pub(crate) struct HandlerEngine {
    pub handler: Arc<Handler>,
    /// One for each of the handler's addresses.
    pub links: Vec<Link>,
    pub functions: Arc<Functions>,
    pub domain: String,
    /// The most that is read into of one body.
    pub max_body: u64,
    pub setup: Option<Arc<Setup>>,
}

impl Engine for HandlerEngine {
    fn call<'a>(&'a self, mut call: Call<'a>) -> EngineFuture<'a> {
        Box::pin(async move {
            if let Some(setup) = &self.setup
                && !setup.has_succeeded().await
            {
                return Outcome::Fail(
                    Problem::new(Cause::Unavailable, "its setup has not succeeded yet; the log says why").into(),
                );
            }
            let reply = match self.reply(&mut call).await {
                Ok(reply) => reply,
                Err(problem) if problem.status().is_server_error() => return Outcome::Fail(problem.into()),
                Err(problem) => problem.in_extension(call.extension()).into_response(call.exchange.caller.id),
            };
            match call.stage() {
                Stage::Exposed => Outcome::Answer(reply),
                _ => read_reply(&call, reply).await.unwrap_or_else(Outcome::Fail),
            }
        })
    }
}

impl HandlerEngine {
    async fn reply(&self, call: &mut Call<'_>) -> Result<Response, Problem> {
        let (operation, parameters) = self.handler.route(call.method(), call.rest())?;
        let operation = &self.handler.operations[operation];
        let mut run = Run::new(self, call.exchange, call.entry.extension.timeout);
        run.take_input(call, parameters);
        run.validate(&operation.parameters).await?;
        run.steps(&operation.steps).await
    }
}
