//! An extension, as its document defines it.

use std::collections::HashSet;
use std::time::Duration;

use http::Method;
use oxigraph::model::Term;

use super::{Location, Review, Source};
use crate::rdf::vocab::{apix, ax, owl, short};
use crate::rdf::{Statement, as_iri, as_text};

/// The point in a request at which an [`Engine`](crate::Engine) is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// A client has called a service that the extension exposes.
    Exposed,
    /// A request is on its way to the repository.
    Request,
    /// A 2xx answer is on its way to the client.
    Response,
}

#[derive(Debug)]
pub(crate) struct Extension {
    pub name: String,

    pub source: Source,
    /// It binds to the members of any of these.
    pub classes: Vec<Term>,
    /// Without one, the extension intercepts.
    pub exposure: Option<Exposure>,
    /// The stated service, else the exposed one.
    pub consumes: Option<Term>,
    pub engine: Option<String>,
    pub stages: Vec<Stage>,
    /// Empty: all of them.
    methods: Vec<Method>,
    /// How long the service may be silent.
    pub timeout: Duration,
}

#[derive(Debug)]
pub(crate) struct Exposure {
    pub service: Term,
    pub location: Location,
    pub public: bool,
}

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
                let term = short(statement.predicate.as_str());
                review.warn(
                    statement,
                    format!("{term} has no effect here, because its subject is not `a apix:Extension`"),
                );
            }
        }
        extensions
    }

    pub fn intercepts(&self) -> bool {
        self.exposure.is_none() && (self.consumes.is_some() || self.engine.is_some())
    }

    pub fn binds_everything(&self) -> bool {
        self.classes.iter().any(|class| as_iri(class) == Some(owl::THING))
    }

    pub fn takes(&self, method: &Method) -> bool {
        self.methods.is_empty()
            || self.methods.contains(method)
            || (method == Method::HEAD && self.methods.contains(&Method::GET))
    }

    /// The methods that it is limited to.
    pub fn methods(&self) -> impl Iterator<Item = &str> {
        self.methods.iter().map(Method::as_str)
    }

    pub fn is_public(&self) -> bool {
        self.exposure.as_ref().is_some_and(|exposure| exposure.public)
    }
}

fn describes_extension(statement: &Statement) -> bool {
    let predicate = statement.predicate.as_str();
    predicate == apix::BINDS_TO
        || predicate == apix::EXPOSES_SERVICE
        || predicate == apix::CONSUMES_SERVICE
        || (predicate.starts_with(ax::NS) && predicate != ax::ENGINE)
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
        location
            .map_err(|reason| self.review.error(at, format!("a service cannot be exposed at {}: {reason}", at.object)))
            .ok()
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
        let method = name.and_then(|name| name.trim().to_ascii_uppercase().parse().ok());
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
