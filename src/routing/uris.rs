//! The URIs that the gateway mints.

use std::fmt::Write;

use http::HeaderValue;

use super::Router;
use crate::engines::{Reach, Subject};
use crate::http::{Caller, headers};
use crate::model::{Location, ResourcePath, Route};

/// The root is the one resource whose URI ends in a slash.
fn root_slash(path: &ResourcePath) -> &'static str {
    if path.is_root() { "/" } else { "" }
}

impl Router {
    /// The `Link` from a resource to its service document.
    pub fn service_link(&self, caller: &Caller, path: &ResourcePath) -> HeaderValue {
        let mut link = String::with_capacity(128);
        let _ = write!(link, "<{}{}{path}{}>; rel=\"service\"", caller.origin, self.layout.discovery, root_slash(path));
        // Widely used clients split the header at every comma.
        headers::value(if link.contains(',') { link.replace(',', "%2C") } else { link })
    }

    pub(super) fn document_uri(&self, caller: &Caller, path: &ResourcePath) -> String {
        format!("{}{}{path}{}", caller.origin, self.layout.discovery, root_slash(path))
    }

    pub(super) fn resource_uri(&self, caller: &Caller, path: &ResourcePath) -> String {
        format!("{}{}{path}{}", caller.origin, self.layout.repository, root_slash(path))
    }

    /// A service of the whole repository gets two slashes, which no later extension can make ambiguous.
    pub fn service_uri(&self, caller: &Caller, path: &ResourcePath, location: &Location) -> String {
        let (origin, services) = (&caller.origin, &self.layout.services);
        match location {
            Location::Resource(name) => format!("{origin}{services}{path}/{}", name.minted),
            Location::Repository(name) => format!("{origin}{services}//{}", name.minted),
            Location::External(iri) => iri.as_str().to_owned(),
        }
    }

    /// What to tell interceptors that a request is about.
    pub fn subject_of(&self, caller: &Caller, route: &Route) -> Option<Subject<'static>> {
        let subject = self.subject(caller, route.resource()?);
        let is_for_repository = matches!(route, Route::Service(service) if service.on_resource.is_empty());
        Some(if is_for_repository { Subject { reach: Reach::Repository, ..subject } } else { subject })
    }

    pub fn subject(&self, caller: &Caller, path: &ResourcePath) -> Subject<'static> {
        Subject {
            reach: Reach::Resource(headers::value(format!("{path}{}", root_slash(path)))),
            internal_uri: headers::value(self.binder.repository.uri_of(path).to_string()),
            public_uri: headers::value(format!("{}{}{path}", caller.origin, self.layout.repository)),
            exposed_uri: None,
            rest: "",
        }
    }
}
