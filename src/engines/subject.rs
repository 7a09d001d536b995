//! What a call is about, in the words of the headers that tell a service so.

use http::HeaderMap;

use crate::http::Stamp;

pub(crate) enum Reach {
    /// With the resource's path from the root, which is `/`.
    Resource(String),
    Repository,
}

/// Its paths and URIs are percent-encoded.
pub(crate) struct Subject<'a> {
    pub reach: Reach,
    /// The resource, or the root, at Fedora.
    pub internal_uri: String,
    /// The same through the gateway.
    pub public_uri: String,
    /// For an exposed service: its URI, with a final slash.
    pub exposed_uri: Option<String>,
    /// For an exposed service: the raw path after its name.
    pub rest: &'a str,
}

impl Subject<'_> {
    pub fn stamps(&self) -> impl Iterator<Item = Stamp<'_>> {
        let (path, internal, public) = match &self.reach {
            Reach::Resource(path) => (Some(path), "Apix-Ldp-Resource", "Apix-Resource"),
            Reach::Repository => (None, "Apix-Ldp-Root", "Apix-Root"),
        };
        let stamps = [
            path.map(|path| Stamp::text("Apix-Ldp-Resource-Path", path)),
            Some(Stamp::text(internal, &self.internal_uri)),
            Some(Stamp::text(public, &self.public_uri)),
            self.exposed_uri.as_ref().map(|uri| Stamp::text("Apix-Exposed-Uri", uri)),
        ];
        stamps.into_iter().flatten()
    }

    pub fn announce(&self, fields: &mut HeaderMap) {
        self.stamps().for_each(|stamp| stamp.put_into(fields));
    }
}
