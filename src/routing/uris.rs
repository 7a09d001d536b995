//! The URIs that the gateway mints.

use std::fmt::Write;

use http::HeaderValue;

use super::Router;
use crate::engines::{Scope, Subject};
use crate::http::{Caller, headers};
use crate::model::{Location, ResourcePath};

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
    pub(super) fn service_uri(&self, caller: &Caller, path: &ResourcePath, location: &Location) -> String {
        let (origin, services) = (&caller.origin, &self.layout.services);
        match location {
            Location::Resource(name) => format!("{origin}{services}{path}/{}", name.minted),
            Location::Repository(name) => format!("{origin}{services}//{}", name.minted),
            Location::External(iri) => iri.as_str().to_owned(),
        }
    }

    pub(super) fn subject(&self, caller: &Caller, path: &ResourcePath) -> Subject<'static> {
        Subject {
            scope: Scope::Resource(headers::value(format!("{path}{}", root_slash(path)))),
            internal_uri: headers::value(self.binder.repository.uri_of(path).to_string()),
            public_uri: headers::value(format!("{}{}{path}", caller.origin, self.layout.repository)),
            exposed_uri: None,
            rest: "",
        }
    }
}
