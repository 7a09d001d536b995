//! What a call is about, in the words of the headers that tell a service so.

use http::{HeaderMap, HeaderValue};

use crate::http::headers;

pub(crate) enum Reach {
    /// With the resource's path from the root, which is `/`.
    Resource(HeaderValue),
    Repository,
}

pub(crate) struct Subject<'a> {
    pub reach: Reach,
    /// The resource, or the root, at Fedora.
    pub internal_uri: HeaderValue,
    /// The same through the gateway.
    pub public_uri: HeaderValue,
    /// For an exposed service: its URI, with a final slash.
    pub exposed_uri: Option<HeaderValue>,
    /// For an exposed service: the raw path after its name.
    pub rest: &'a str,
}

impl Subject<'_> {
    pub fn announce(&self, fields: &mut HeaderMap) {
        let (internal, public) = match &self.reach {
            Reach::Resource(path) => {
                fields.insert(headers::APIX_LDP_RESOURCE_PATH, path.clone());
                (headers::APIX_LDP_RESOURCE, headers::APIX_RESOURCE)
            }
            Reach::Repository => (headers::APIX_LDP_ROOT, headers::APIX_ROOT),
        };
        fields.insert(internal, self.internal_uri.clone());
        fields.insert(public, self.public_uri.clone());
        if let Some(exposed_uri) = &self.exposed_uri {
            fields.insert(headers::APIX_EXPOSED_URI, exposed_uri.clone());
        }
    }
}
