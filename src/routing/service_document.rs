//! The service document: the services that are offered on one resource.

use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use oxigraph::model::{NamedNode, Term, Triple};

use super::Router;
use super::exposed::Inquiry;
use crate::http::{Caller, Problem, Response, answer, headers, page};
use crate::model::{Exposure, Extension, LOADER, Location, ResourcePath, encode, matched_path};
use crate::rdf::vocab::{ore, rdf, svc};
use crate::rdf::{Syntax, iri};
use crate::registry::Snapshot;

#[derive(askama::Template)]
#[template(path = "routing/service_document.html")]
struct Page<'a> {
    path: &'a str,
    resource: String,
    offers: Vec<Offer<'a>>,
}

struct Offer<'a> {
    label: &'a str,
    comment: Option<&'a str>,
    uri: String,
    is_link: bool,
}

impl Router {
    pub(super) async fn service_document(
        &self,
        path: &ResourcePath,
        snapshot: &Snapshot,
        caller: &Caller,
        fields: &HeaderMap,
    ) -> Result<Response, Problem> {
        let mut inquiry = Inquiry::new(self, snapshot, caller, path);
        let mut exposing =
            snapshot.entries.iter().map(|entry| &entry.extension).filter(|extension| extension.exposure.is_some());
        let bound = if exposing.all(|extension| extension.binds_everything()) {
            inquiry.require_access().await?;
            snapshot.bindings.without_resource()
        } else {
            inquiry.bound(true, |position| snapshot.entries[position].extension.exposure.is_some()).await?
        };
        let mut offered = Vec::new();
        for extension in bound.iter().map(|position| &*snapshot.entries[position].extension) {
            let is_here = extension.exposure.is_some() && extension.scope.admits_path(matched_path(path.decoded()));
            if is_here && !self.is_exempt(caller, &extension.policy).await? {
                offered.push(extension);
            }
        }
        let offers = [Syntax::Turtle.offers(), vec!["text/html"]].concat();
        let mut response = match Syntax::from_media_type(headers::negotiate(fields, &offers)) {
            Some(syntax) => {
                let content = syntax.write(&self.describe(path, caller, offered.into_iter()));
                let content =
                    content.map_err(|error| Problem::internal("the service document could not be written", &error))?;
                answer(StatusCode::OK, syntax.media_type(), content)
            }
            None => page(
                StatusCode::OK,
                &self.page(path, caller, &offered),
                "default-src 'none'; style-src 'unsafe-inline'",
            )?,
        };
        response.headers_mut().insert(header::VARY, HeaderValue::from_static("Accept"));
        // Who may see it is Fedora's decision, which a shared cache would not ask for.
        response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("private"));
        Ok(response)
    }

    fn page<'a>(&self, path: &'a ResourcePath, caller: &Caller, offered: &[&'a Extension]) -> Page<'a> {
        let offer = |extension: &&'a Extension| {
            let uri = self.service_uri(
                caller,
                path,
                Some(&extension.exposure.as_ref()?.location).filter(|location| !location.is_reserved())?,
            );
            let is_link = extension.scope.admits_method(&Method::GET)
                && (uri.starts_with("http://") || uri.starts_with("https://"));
            Some(Offer {
                label: extension.label.as_ref().unwrap_or(&extension.name),
                comment: extension.comment.as_deref(),
                uri,
                is_link,
            })
        };
        Page {
            path: matched_path(path.decoded()),
            resource: self.resource_uri(caller, path),
            offers: offered.iter().filter_map(offer).collect(),
        }
    }

    fn describe<'a>(
        &self,
        path: &ResourcePath,
        caller: &Caller,
        bound: impl Iterator<Item = &'a Extension>,
    ) -> Vec<Triple> {
        let document = self.document_uri(caller, path);
        let (resource, services) = (iri(self.resource_uri(caller, path)), format!("{document}#services"));
        let triple = |subject: &str, predicate: &str, object: Term| {
            Triple::new(NamedNode::new_unchecked(subject), NamedNode::new_unchecked(predicate), object)
        };
        let mut triples = vec![
            triple(&document, rdf::TYPE, iri(svc::SERVICE_DOCUMENT)),
            triple(&document, svc::IS_SERVICE_DOCUMENT_FOR, resource.clone()),
            triple(&document, ore::DESCRIBES, iri(&services)),
        ];
        let mut instances = Vec::new();
        let exposed = bound.filter_map(|extension| Some((extension.name.as_str(), extension.exposure.as_ref()?)));
        let loader = path.is_root().then(Exposure::of_loader);
        let reachable = exposed.filter(|(_, exposure)| !exposure.location.is_reserved());
        for (name, exposure) in reachable.chain(loader.as_ref().map(|loader| (LOADER, loader))) {
            let instance = format!("{document}#service-{}", encode(name));
            triples.push(triple(&services, ore::AGGREGATES, iri(&instance)));
            instances.extend([
                triple(&instance, rdf::TYPE, iri(svc::SERVICE_INSTANCE)),
                triple(&instance, svc::IS_SERVICE_INSTANCE_OF, exposure.service.clone()),
                triple(&instance, svc::HAS_ENDPOINT, iri(self.service_uri(caller, path, &exposure.location))),
                triple(&instance, svc::SERVICE_INSTANCE_EXPOSED_BY, resource.clone()),
            ]);
            if matches!(exposure.location, Location::Resource(_)) {
                instances.push(triple(&instance, svc::IS_FUNCTION_OF, resource.clone()));
            }
        }
        triples.extend(instances);
        triples
    }
}
