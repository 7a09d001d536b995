//! What one document says about services and their instances. Other documents may say the rest.

use oxigraph::model::Term;

use super::{Endpoint, Review, Source};
use crate::rdf::vocab::{ax, owl, short, svc};
use crate::rdf::{as_iri, as_text};

#[derive(Default)]
pub(crate) struct ServiceFacts {
    /// Those that are typed `svc:Service`.
    pub declared: Vec<Term>,
    /// Two names for one service.
    pub synonyms: Vec<(Term, Term)>,
    /// A service or a collection of instances, and a collection or an instance that belongs to it.
    pub parts: Vec<(Term, Term)>,
    pub endpoints: Vec<(Term, Endpoint, Source)>,
    /// Of extensions as well as of services.
    pub engines: Vec<(Term, String, Source)>,
}

impl ServiceFacts {
    pub fn read(review: &mut Review) -> Self {
        let mut facts = Self::default();
        for statement in &review.graph.statements {
            let pair = || (statement.subject.clone(), statement.object.clone());
            match statement.predicate.as_str() {
                name @ (svc::CANONICAL | svc::IS_SERVICE_INSTANCE_OF | svc::HAS_SERVICE_INSTANCE | ax::ENGINE)
                    if statement.object.is_literal() =>
                {
                    review.error(statement, format!("{} needs an IRI in angle brackets, not a string", short(name)));
                }
                svc::CANONICAL | owl::SAME_AS => facts.synonyms.push(pair()),
                svc::HAS_SERVICE_INSTANCE | svc::HAS_SERVICE_INSTANCE_REGISTRY => facts.parts.push(pair()),
                svc::IS_SERVICE_INSTANCE_OF => facts.parts.push((statement.object.clone(), statement.subject.clone())),
                svc::HAS_ENDPOINT => match Endpoint::parse(as_text(&statement.object).unwrap_or_default()) {
                    Ok(endpoint) => {
                        facts.endpoints.push((statement.subject.clone(), endpoint, review.source(statement)))
                    }
                    Err(reason) => review
                        .error(statement, format!("bad endpoint {}: {reason}", without_credentials(&statement.object))),
                },
                ax::ENGINE => {
                    let engine = as_iri(&statement.object).unwrap_or_default().to_owned();
                    facts.engines.push((statement.subject.clone(), engine, review.source(statement)));
                }
                _ if statement.class() == Some(svc::SERVICE) => facts.declared.push(statement.subject.clone()),
                _ => {}
            }
        }
        facts
    }
}

fn without_credentials(url: &Term) -> String {
    let url = url.to_string();
    url.rsplit_once('@').map_or_else(|| url.clone(), |(_, host)| format!("<...@{host}"))
}
