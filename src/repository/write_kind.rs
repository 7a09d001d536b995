//! What Fedora will make of a write's body: a binary's bytes, or RDF.

use http::{HeaderMap, HeaderValue, Method, header};

use crate::http::{headers, link};
use crate::model::ResourcePath;
use crate::rdf::vocab::ldp;

const EXTERNAL_CONTENT: &str = "http://fedora.info/definitions/fcrepo#ExternalContent";
const MODELS: [&str; 4] = [ldp::NON_RDF_SOURCE, ldp::BASIC_CONTAINER, ldp::DIRECT_CONTAINER, ldp::INDIRECT_CONTAINER];
/// Fedora hands whatever its parser library has a name for to that library, beyond the six types that it documents.
const RDF_TYPES: &str = "text/turtle application/turtle application/x-turtle application/ld+json application/rdf+xml \
    application/n-triples text/n3 text/rdf+n3 application/n3 application/trig text/trig application/n-quads text/n-quads \
    application/rdf+json application/trix application/trix+xml application/rdf+thrift application/sparql-update";

/// The LDP interaction model of what a write leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Model(pub &'static str);

impl Model {
    /// `is_binary` says what is at the path now, if anything is.
    pub fn of_write(method: &Method, path: &ResourcePath, fields: &HeaderMap, is_binary: Option<bool>) -> Self {
        let stated = link::targets(fields, "type").find_map(|class| MODELS.into_iter().find(|model| *model == class));
        let is_other_type =
            || headers::media_type(fields).is_some_and(|given| RDF_TYPES.split(' ').all(|known| known != given));
        let is_binary = match is_binary.filter(|_| method == Method::PUT) {
            _ if method == Method::PATCH || !path.ending().is_empty() => false,
            Some(is_binary) => is_binary,
            None if link::targets(fields, EXTERNAL_CONTENT).next().is_some() => true,
            None => stated.map_or_else(is_other_type, |model| model == ldp::NON_RDF_SOURCE),
        };
        Self(if is_binary {
            ldp::NON_RDF_SOURCE
        } else {
            stated.filter(|model| *model != ldp::NON_RDF_SOURCE).unwrap_or(ldp::BASIC_CONTAINER)
        })
    }

    pub fn is_binary(self) -> bool {
        self.0 == ldp::NON_RDF_SOURCE
    }

    /// Leaves Fedora no other reading of the headers. It takes the first model that it is given.
    pub fn insist(self, fields: &mut HeaderMap) {
        let own = headers::value(format!("<{}>; rel=\"type\"", self.0));
        let others: Vec<HeaderValue> =
            fields.get_all(header::LINK).iter().filter(|link| **link != own).cloned().collect();
        if self.is_binary() || !others.is_empty() {
            headers::replace(fields, header::LINK, std::iter::once(own).chain(others));
        }
    }
}
