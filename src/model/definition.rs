//! Reads extensions from their document, and says what is wrong with them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use http::Method;

use super::endpoint_path::EndpointPath;
use super::extension::{Exposure, Neighbour, Position};
use super::handler::{Fault, Handler};
use super::header_filter::HeaderFilter;
use super::pattern::PathPattern;
use super::properties::Properties;
use super::{Declared, Extension, Filter, Level, Location, OnFailure, Review, Scope, Severity, Stage};
use crate::rdf::vocab::{apix, ax, rdf, rdfs, short};
use crate::rdf::{Statement, as_iri, as_text};
use crate::text;

const USUAL_METHODS: [&str; 9] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "MOVE", "COPY"];

/// A listener has only the first four, and an interceptor all but the first.
const STAGES: [(&str, Option<Stage>); 6] = [
    (ax::COMMITTED, None),
    (ax::REQUEST, Some(Stage::Request)),
    (ax::RESPONSE, Some(Stage::Response)),
    (ax::ORIGIN, Some(Stage::Origin)),
    (ax::REQUEST_ERROR, Some(Stage::RequestError)),
    (ax::RESPONSE_ERROR, Some(Stage::ResponseError)),
];
const ON_FAILURE: [(&str, OnFailure); 2] = [(ax::REJECT, OnFailure::Reject), (ax::SKIP, OnFailure::Skip)];
pub(super) const MAX_TIMEOUT: f64 = 31_536_000.0;

impl Extension {
    /// Reads the subjects of a document that have one of `extension_classes` as their type.
    pub fn read_all(review: &mut Review, document_name: &str, extension_classes: &HashSet<&str>) -> Vec<Self> {
        let graph = review.graph;
        let mut subjects = HashSet::new();
        let declarations = (graph.statements.iter())
            .filter(|statement| statement.class().is_some_and(|class| extension_classes.contains(class)))
            .filter(|statement| subjects.insert(&statement.subject));
        let extensions = declarations
            .map(|declaration| {
                Properties { review, subject: &declaration.subject }.extension(declaration, document_name)
            })
            .collect();

        for statement in graph.statements.iter().filter(|statement| describes_extension(statement)) {
            if subjects.insert(&statement.subject) {
                report_untyped(review, statement);
            }
        }
        for axiom in graph
            .with(rdfs::SUB_CLASS_OF)
            .filter(|axiom| matches!(as_iri(&axiom.object), Some(ax::GUARD | ax::REDACTOR)))
        {
            review
                .error(axiom, "a subclass would not make a guard or a redactor; give each extension that type itself");
        }
        extensions
    }
}

fn describes_extension(statement: &Statement) -> bool {
    let predicate = statement.predicate.as_str();
    matches!(predicate, apix::BINDS_TO | apix::EXPOSES_SERVICE | apix::CONSUMES_SERVICE | apix::IS_FILTERED_BY)
        || (predicate.starts_with(ax::NS) && !super::services::TERMS.contains(&predicate))
}

fn report_untyped(review: &mut Review, statement: &Statement) {
    let about = || review.graph.about(&statement.subject);
    let intercepts = about().any(|other| other.is(apix::CONSUMES_SERVICE) || other.is(ax::HANDLER))
        && !about().any(|other| other.is(apix::EXPOSES_SERVICE));
    match about().filter_map(Statement::class).find(|class| intercepts && !class.starts_with(apix::NS)) {
        // Otherwise, removing the document that defines the class would switch a validator off.
        Some(class) => {
            let message = format!(
                "this would guard nothing, because no document makes {} a subclass of apix:Extension",
                short(class)
            );
            review.error(statement, message);
        }
        None => {
            let term = short(statement.predicate.as_str());
            review.warn(statement, format!("{term} has no effect here, because its subject is not `a apix:Extension`"));
        }
    }
}

impl<'a> Properties<'_, 'a> {
    /// `declaration` is the statement that gives the extension its type.
    fn extension(mut self, declaration: &Statement, document_name: &str) -> Extension {
        let fragment =
            as_iri(self.subject).and_then(|iri| iri.split_once('#')).filter(|(_, fragment)| !fragment.is_empty());
        let exposure = self.exposure();
        let consumes = self.single(&[apix::CONSUMES_SERVICE]).and_then(|consumes| self.node(consumes));
        let level = self.single(&[ax::LEVEL]).and_then(|level| self.one_of(level, &[(ax::GATEWAY, Level::Gateway)]));
        let timeout =
            self.number(ax::TIMEOUT, |&seconds| seconds > 0.0 && seconds <= MAX_TIMEOUT, "a number of seconds above 0");
        let is_listener = self.all(&[rdf::TYPE]).iter().any(|statement| statement.class() == Some(ax::LISTENER));
        let scope = self.scope();
        let (stages, hears_commits) = self.stages(is_listener);
        let mut extension = Extension {
            name: fragment
                .map_or_else(|| document_name.to_owned(), |(_, fragment)| format!("{document_name}#{fragment}")),
            label: self.text(rdfs::LABEL),
            comment: self.text(rdfs::COMMENT),
            source: self.review.source(declaration),
            classes: self.all(&[apix::BINDS_TO]).into_iter().filter_map(|binds| self.node(binds)).collect(),
            filters: self.filters(),
            handler: self.handler(&scope),
            scope,
            consumes: consumes.or_else(|| Some(exposure.as_ref()?.service.clone())),
            engine: self.single(&[ax::ENGINE]).and_then(|engine| as_iri(&engine.object)).map(str::to_owned),
            endpoint_path: self.single(&[ax::ENDPOINT_PATH]).and_then(|path| self.parsed(path, EndpointPath::parse)),
            level: level.unwrap_or(Level::Resource),
            position: self.position(),
            is_listener,
            stages,
            hears_commits,
            policy: self.policy(),
            on_failure: self.single(&[ax::ON_FAILURE]).and_then(|rule| self.one_of(rule, &ON_FAILURE)),
            sends_body: self.flag(ax::SEND_BODY).unwrap_or(true),
            is_public: self.flag(ax::PUBLIC).unwrap_or(false),
            timeout: Duration::from_secs_f64(timeout.unwrap_or(if exposure.is_some() { 300.0 } else { 30.0 })),
            exposure,
        };
        self.apply_duty(&mut extension, declaration);
        if !self.review.findings.has_errors() {
            self.check_purpose(&extension, declaration);
        }
        extension
    }

    fn exposure(&mut self) -> Option<Exposure> {
        let at = self.single(&[apix::EXPOSES_SERVICE_AT, apix::EXPOSES_SERVICE_AT_URI]);
        let (exposes, at) = match (self.single(&[apix::EXPOSES_SERVICE]), at) {
            (Some(exposes), Some(at)) => (exposes, at),
            (None, None) => return None,
            (None, Some(at)) => {
                self.review.error(at, format!("{} needs apix:exposesService beside it", short(at.predicate.as_str())));
                return None;
            }
            (Some(exposes), None) => {
                self.review.error(
                    exposes,
                    "apix:exposesService needs apix:exposesServiceAt beside it, such as \"svc:thumbnail\"",
                );
                return None;
            }
        };
        let (service, location) = (self.node(exposes), self.location(at));
        Some(Exposure { service: service?, location: location? })
    }

    fn location(&mut self, at: &Statement) -> Option<Location> {
        let location = match as_text(&at.object) {
            Some(value) if !value.starts_with("apix://") => Location::parse(value.trim()),
            _ => Err("write a path as a string, such as \"svc:thumbnail\"".to_owned()),
        };
        if location.as_ref().is_ok_and(Location::is_reserved) {
            self.review.warn(
                at,
                format!("{} is a path that the gateway reserves, so no request will reach this service", at.object),
            );
        }
        location
            .map_err(|reason| self.review.error(at, format!("a service cannot be exposed at {}: {reason}", at.object)))
            .ok()
    }

    fn filters(&mut self) -> Vec<Filter> {
        let (graph, mut filters) = (self.review.graph, Vec::new());
        for link in self.all(&[apix::IS_FILTERED_BY]) {
            let queries: Vec<_> =
                graph.about(&link.object).filter(|statement| statement.is(apix::SPARQL_QUERY)).collect();
            if queries.is_empty() {
                self.review.error(link, "apix:isFilteredBy needs a query: [ apix:sparqlQuery \"ASK { ... }\" ]");
            }
            for query in queries {
                match Filter::parse(as_text(&query.object).unwrap_or_default()) {
                    Ok(filter) => filters.push(filter),
                    Err(reason) => self.review.error(query, format!("bad filter: {reason}")),
                }
            }
        }
        filters
    }

    fn handler(&mut self, scope: &Scope) -> Option<Declared> {
        let statement = self.single(&[ax::HANDLER])?;
        let (text, graph) = (self.string(statement)?, self.review.graph);
        let mut report = |severity, start: &str, Fault { at, message }| {
            let source = self.review.source_in_literal(statement, at.offset_in(text));
            self.review.findings.push(source.report(severity, format!("{start}{message}")));
        };
        let parsed = Handler::parse(text, &scope.parameter_names().collect::<Vec<_>>());
        let (handler, warnings) = parsed.map_err(|fault| report(Severity::Invalid, "bad handler: ", fault)).ok()?;
        warnings.into_iter().take(10).for_each(|warning| report(Severity::Warning, "", warning));
        let statement = graph.statements.iter().position(|other| std::ptr::eq(other, statement))?;
        Some(Declared { handler: Arc::new(handler), graph: graph.clone(), statement })
    }

    /// Also whether `ax:Committed` is among them.
    fn stages(&mut self, is_listener: bool) -> (Vec<Stage>, bool) {
        let (choices, usual) = if is_listener { (&STAGES[..4], &STAGES[1..2]) } else { (&STAGES[1..], &STAGES[1..3]) };
        let mut stages: Vec<_> =
            self.all(&[ax::STAGE]).into_iter().filter_map(|stage| self.one_of(stage, choices)).collect();
        if stages.is_empty() {
            stages.extend(usual.iter().map(|(_, stage)| *stage));
        }
        (stages.iter().flatten().copied().collect(), stages.contains(&None))
    }

    fn position(&mut self) -> Position {
        let neighbours = self.all(&[ax::AFTER, ax::BEFORE]).into_iter().filter_map(|statement| {
            let name = self.string(statement)?.to_owned();
            Some(Neighbour { name, comes_first: statement.is(ax::AFTER), source: self.review.source(statement) })
        });
        Position {
            neighbours: neighbours.collect(),
            order: self.number(ax::ORDER, |_| true, "a whole number").unwrap_or(0),
        }
    }

    fn scope(&mut self) -> Scope {
        Scope {
            methods: self.all(&[ax::METHOD]).into_iter().filter_map(|method| self.method(method)).collect(),
            paths: self.all(&[ax::PATH]).into_iter().filter_map(|path| self.parsed(path, PathPattern::parse)).collect(),
            header: self.single(&[ax::HEADER_FILTER]).and_then(|filter| self.parsed(filter, HeaderFilter::parse)),
            ..Scope::default()
        }
    }

    fn method(&mut self, statement: &Statement) -> Option<Method> {
        let name = as_text(&statement.object).filter(|_| statement.object.is_literal());
        let is_name = |name: &&str| name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'-');
        let method =
            name.map(str::trim).filter(is_name).and_then(|name| name.to_ascii_uppercase().parse::<Method>().ok());
        if let Some(unusual) = method.as_ref().map(Method::as_str).filter(|name| !USUAL_METHODS.contains(name)) {
            let nearest = text::nearest(unusual, USUAL_METHODS).unwrap_or_default();
            self.review.warn(statement, format!("Fedora has no method {unusual}; the nearest is {nearest}"));
        }
        self.expect(statement, method, "one method in each string, as in \"POST\", \"PUT\"")
    }
}
