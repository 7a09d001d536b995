//! The engine, which is a check or an exposed report.

use std::sync::Arc;

use oxigraph::model::Triple;

use super::answer::{Answer, Preferences};
use super::check::Check;
use super::validator::Validator;
use crate::engine::{
    Call, Engine, EngineConfig, EngineFuture, Failure, Needs, Outcome, Provision, Provisioned,
};
use crate::http::{Problem, ProblemKind};
use crate::model::{ResourcePath, Stage};

pub(super) struct ShapesEngine {
    pub validator: Validator,
    pub allows_existing: bool,
}

impl EngineConfig for ShapesEngine {
    fn needs(&self) -> Needs {
        Needs {
            server_managed: self.validator.reads_server_managed(),
            ignores_server_managed: self.validator.ignores_server_managed(),
            stored_state: true,
            ..Needs::default()
        }
    }

    fn constraints(&self) -> Option<Arc<[Triple]>> {
        Some(self.validator.shapes.triples.clone())
    }

    fn provision(self: Arc<Self>, _: &mut Provision<'_>) -> Provisioned {
        Provisioned::alone(self)
    }
}

impl Engine for ShapesEngine {
    fn call<'a>(&'a self, mut call: Call<'a>) -> EngineFuture<'a> {
        Box::pin(async move {
            let outcome = match call.take_result() {
                Some(result) => {
                    let check = Check {
                        session: self.validator.session(&call),
                        preferences: Preferences::of_refusal(&call, result.write.is_none()),
                        allows_existing: self.allows_existing,
                    };
                    check.run(*result).await
                }
                None if call.stage() == Stage::Exposed => self.report(&call).await,
                None => Err(Problem::new(
                    ProblemKind::BadGateway,
                    "it needs ax:bindsOn ax:Result to use shapes",
                )),
            };
            outcome.unwrap_or_else(|problem| Outcome::Fail(problem.into()))
        })
    }
}

impl ShapesEngine {
    async fn report(&self, call: &Call<'_>) -> Result<Outcome, Problem> {
        call.require_plain_read()?;
        let path = ResourcePath::parse(call.resource_path().unwrap_or("/"))?;
        let session = self.validator.session(call);
        let input = session.read_stored(&path).await?;
        let preferences = Preferences::of_report(call);
        let spelling = session.spelling.clone();
        let reporting = session.validate(input, move |shapes, results| {
            Answer::new(shapes, results, &spelling, &preferences).report()
        });
        Ok(Outcome::Answer(reporting.await??))
    }
}

/// Stands in for shapes that the registry lacks, so that no write passes unchecked.
pub(super) struct Unfetched(pub String);

impl EngineConfig for Unfetched {
    fn provision(self: Arc<Self>, _: &mut Provision<'_>) -> Provisioned {
        Provisioned::alone(self)
    }
}

impl Engine for Unfetched {
    fn call<'a>(&'a self, _: Call<'a>) -> EngineFuture<'a> {
        let problem = Problem::new(
            ProblemKind::Unavailable,
            "its shapes are not in the registry",
        );
        let failure = Failure::from(problem.with_log_detail(&self.0));
        Box::pin(std::future::ready(Outcome::Fail(failure)))
    }
}
