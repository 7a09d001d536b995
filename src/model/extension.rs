//! An extension, as its document defines it.

use std::time::Duration;

use http::Method;
use oxigraph::model::Term;

use super::{Filter, Location, Source};
use crate::rdf::as_iri;
use crate::rdf::vocab::owl;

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
    /// These must all hold too.
    pub filters: Vec<Filter>,
    /// Without one, the extension intercepts.
    pub exposure: Option<Exposure>,
    /// The stated service, else the exposed one.
    pub consumes: Option<Term>,
    pub engine: Option<String>,
    pub stages: Vec<Stage>,
    /// Empty: all of them.
    pub(super) methods: Vec<Method>,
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
    pub fn intercepts(&self) -> bool {
        self.exposure.is_none() && (self.consumes.is_some() || self.engine.is_some())
    }

    /// Then it binds with no lookup, even where nothing exists.
    pub fn binds_everything(&self) -> bool {
        self.filters.is_empty() && self.takes_any_class()
    }

    pub fn takes_any_class(&self) -> bool {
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
