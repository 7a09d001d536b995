//! The URIs that the gateway mints.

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
        let parts = [&self.layout.discovery, &*path.encoded(), root_slash(path), ">; rel=\"service\""];
        let link = caller.origin.uri_after("<", parts);
        // Widely used clients split the header at every comma.
        headers::value(if memchr::memchr(b',', link.as_bytes()).is_some() { link.replace(',', "%2C") } else { link })
    }

    pub(super) fn document_uri(&self, caller: &Caller, path: &ResourcePath) -> String {
        caller.origin.uri([&self.layout.discovery, &path.encoded(), root_slash(path)])
    }

    pub(super) fn resource_uri(&self, caller: &Caller, path: &ResourcePath) -> String {
        caller.origin.uri([&self.layout.repository, &path.encoded(), root_slash(path)])
    }

    pub fn service_uri(&self, caller: &Caller, path: &ResourcePath, location: &Location) -> String {
        self.mint(caller, path, location, |_| "")
    }

    /// The same with a final slash.
    pub(super) fn exposed_uri(&self, caller: &Caller, path: &ResourcePath, location: &Location) -> String {
        self.mint(caller, path, location, |name| if name.ends_with('/') { "" } else { "/" })
    }

    /// A service of the whole repository gets two slashes, which no later extension can make ambiguous.
    fn mint(&self, caller: &Caller, path: &ResourcePath, location: &Location, after: fn(&str) -> &str) -> String {
        let (place, name) = match location {
            Location::Resource(name) => (path.encoded(), &name.minted),
            Location::Repository(name) => ("/".into(), &name.minted),
            Location::External(iri) => return [iri.as_str(), after(iri.as_str())].concat(),
        };
        caller.origin.uri([&self.layout.services, &place, "/", name, after(name)])
    }

    /// What to tell interceptors that a request is about.
    pub fn subject_of(&self, caller: &Caller, route: &Route) -> Option<Subject<'static>> {
        let subject = self.subject(caller, route.resource()?);
        let is_for_repository = matches!(route, Route::Service(service) if service.on_resource.is_empty());
        Some(if is_for_repository { Subject { reach: Reach::Repository, ..subject } } else { subject })
    }

    pub fn subject(&self, caller: &Caller, path: &ResourcePath) -> Subject<'static> {
        let (encoded, fedora) = (path.encoded(), &self.binder.repository.fedora);
        Subject {
            reach: Reach::Resource([&encoded, root_slash(path)].concat()),
            internal_uri: fedora.address.uri([&fedora.root, &encoded]),
            public_uri: caller.origin.uri([&self.layout.repository, &encoded]),
            exposed_uri: None,
            rest: "",
        }
    }
}
