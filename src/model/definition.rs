//! Reads extensions from their document, and says what is wrong with them.

use std::collections::HashSet;
use std::time::Duration;

use http::Method;
use oxigraph::model::Term;

use super::extension::Exposure;
use super::{Extension, Filter, Location, Review, Stage};
use crate::rdf::vocab::{apix, ax, short};
use crate::rdf::{Statement, as_iri, as_text};
use crate::text;

const USUAL_METHODS: [&str; 9] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "MOVE", "COPY"];

impl Extension {
    /// Reads the subjects of a document that have one of `extension_classes` as their type.
    pub fn read_all(review: &mut Review, document_name: &str, extension_classes: &HashSet<&str>) -> Vec<Self> {
        let graph = review.graph;
        let mut subjects = HashSet::new();
        let declarations = (graph.statements.iter())
            .filter(|statement| statement.class().is_some_and(|class| extension_classes.contains(class)))
            .filter(|statement| subjects.insert(&statement.subject));
        let extensions =
            declarations.map(|declaration| Reader { review, declaration }.extension(document_name)).collect();

        for statement in graph.statements.iter().filter(|statement| describes_extension(statement)) {
            if subjects.insert(&statement.subject) {
                report_untyped(review, statement);
            }
        }
        extensions
    }
}

fn describes_extension(statement: &Statement) -> bool {
    let predicate = statement.predicate.as_str();
    matches!(predicate, apix::BINDS_TO | apix::EXPOSES_SERVICE | apix::CONSUMES_SERVICE | apix::IS_FILTERED_BY)
        || (predicate.starts_with(ax::NS) && predicate != ax::ENGINE)
}

fn report_untyped(review: &mut Review, statement: &Statement) {
    let about = || review.graph.about(&statement.subject);
    let intercepts =
        about().any(|other| other.is(apix::CONSUMES_SERVICE)) && !about().any(|other| other.is(apix::EXPOSES_SERVICE));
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

struct Reader<'r, 'a> {
    review: &'r mut Review<'a>,
    /// The statement that gives the extension its type.
    declaration: &'a Statement,
}

impl<'a> Reader<'_, 'a> {
    fn extension(mut self, document_name: &str) -> Extension {
        let subject = &self.declaration.subject;
        let fragment = as_iri(subject).and_then(|iri| iri.split_once('#')).filter(|(_, fragment)| !fragment.is_empty());
        let exposure = self.exposure();
        let extension = Extension {
            name: fragment
                .map_or_else(|| document_name.to_owned(), |(_, fragment)| format!("{document_name}#{fragment}")),

            source: self.review.source(self.declaration),
            classes: self.all(&[apix::BINDS_TO]).into_iter().filter_map(|binds| self.node(binds)).collect(),
            filters: self.filters(),
            consumes: self.service(apix::CONSUMES_SERVICE).or_else(|| Some(exposure.as_ref()?.service.clone())),
            engine: self.single(&[ax::ENGINE]).and_then(|engine| as_iri(&engine.object)).map(str::to_owned),
            stages: self.stages(),
            methods: self.all(&[ax::METHOD]).into_iter().filter_map(|method| self.method(method)).collect(),
            timeout: Duration::from_secs(if exposure.is_some() { 300 } else { 30 }),
            exposure,
        };
        if !self.review.findings.has_errors() {
            self.check_purpose(&extension);
        }
        extension
    }

    fn check_purpose(&mut self, extension: &Extension) {
        let (name, at) = (&extension.name, self.declaration);
        let on_repository = matches!(extension.exposure, Some(Exposure { location: Location::Repository(_), .. }));
        if extension.exposure.is_none() && !extension.intercepts() {
            self.review.warn(at, format!("{name} neither exposes nor consumes a service, so it does nothing"));
        } else if extension.classes.is_empty() && on_repository {
            self.review.warn(at, format!("{name} has no apix:bindsTo, so no service document lists it"));
        } else if extension.classes.is_empty() {
            self.review.error(at, format!("{name} has no apix:bindsTo; to bind to every resource, name owl:Thing"));
        } else if extension.intercepts() && self.all(&[ax::STAGE, ax::METHOD]).is_empty() {
            let advice = "to narrow that, set ax:stage and ax:method";
            self.review
                .warn(at, format!("{name} is sent every request and every answer, downloads included; {advice}"));
        }
    }

    fn exposure(&mut self) -> Option<Exposure> {
        let public = self.single(&[ax::PUBLIC]);
        let at = self.single(&[apix::EXPOSES_SERVICE_AT, apix::EXPOSES_SERVICE_AT_URI]);
        let Some(exposes) = self.single(&[apix::EXPOSES_SERVICE]) else {
            for statement in at.into_iter().chain(public) {
                self.review.error(
                    statement,
                    format!("{} needs apix:exposesService beside it", short(statement.predicate.as_str())),
                );
            }
            return None;
        };
        let Some(at) = at else {
            self.review
                .error(exposes, "apix:exposesService needs apix:exposesServiceAt beside it, such as \"svc:thumbnail\"");
            return None;
        };
        for stage in self.all(&[ax::STAGE]) {
            self.review.error(stage, "ax:stage is for interceptors; an extension that exposes a service has none");
        }
        let (service, location) = (self.node(exposes), self.location(at));
        Some(Exposure {
            public: public.and_then(|public| self.flag(public)).unwrap_or(false),
            service: service?,
            location: location?,
        })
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

    fn stages(&mut self) -> Vec<Stage> {
        let stage = |statement: &Statement| match as_iri(&statement.object) {
            Some(ax::REQUEST) => Some(Stage::Request),
            Some(ax::RESPONSE) => Some(Stage::Response),
            _ => None,
        };
        let stages: Vec<Stage> = (self.all(&[ax::STAGE]).into_iter())
            .filter_map(|statement| self.expect(statement, stage(statement), "ax:Request or ax:Response"))
            .collect();
        if stages.is_empty() { vec![Stage::Request, Stage::Response] } else { stages }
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

    fn flag(&mut self, statement: &Statement) -> Option<bool> {
        let flag = match as_text(&statement.object) {
            Some("true" | "1") => Some(true),
            Some("false" | "0") => Some(false),
            _ => None,
        };
        self.expect(statement, flag, "true or false")
    }

    fn service(&mut self, predicate: &str) -> Option<Term> {
        self.single(&[predicate]).and_then(|statement| self.node(statement))
    }

    fn node(&mut self, statement: &Statement) -> Option<Term> {
        let node = (!statement.object.is_literal()).then(|| statement.object.clone());
        self.expect(statement, node, "an IRI in angle brackets")
    }

    fn expect<T>(&mut self, statement: &Statement, value: Option<T>, expected: &str) -> Option<T> {
        if value.is_none() {
            let found = match &statement.object {
                Term::NamedNode(node) => short(node.as_str()),
                Term::BlankNode(_) => "a blank node".to_owned(),
                Term::Literal(literal) => format!("the literal {:?}", literal.value()),
            };
            self.review
                .error(statement, format!("{} needs {expected}, not {found}", short(statement.predicate.as_str())));
        }
        value
    }

    fn all(&self, predicates: &[&str]) -> Vec<&'a Statement> {
        let statements = self.review.graph.about(&self.declaration.subject);
        statements.filter(|statement| predicates.contains(&statement.predicate.as_str())).collect()
    }

    fn single(&mut self, predicates: &[&str]) -> Option<&'a Statement> {
        let all = self.all(predicates);
        let first = *all.first()?;
        if let Some(other) = all.iter().find(|other| other.object != first.object) {
            self.review.error(other, format!("an extension takes only one {}", short(other.predicate.as_str())));
        }
        Some(first)
    }
}
