//! Links each handler to the gateway: its functions, its setup, and where each of its addresses leads.

use std::collections::HashMap;
use std::sync::Arc;

use oxigraph::model::Term;

use super::wiring::Wiring;
use crate::config::Config;
use crate::engines::{Functions, HandlerEngine, Link, Place, Setup};
use crate::model::handler::Address;
use crate::model::{Declared, Endpoint, Extension, Findings, Location, Severity};
use crate::rdf::iri;

pub(super) struct Linker {
    functions: Arc<Functions>,
    domain: String,
    max_body: u64,
    services_path: String,
    /// By an extension's name and its handler's text.
    setups: HashMap<(String, String), Arc<Setup>>,
}

impl Linker {
    pub fn new(config: &Config, functions: Arc<Functions>) -> Self {
        let public = config.public_origin();
        Self {
            functions,
            domain: public.as_ref().map_or("localhost", |origin| origin.name()).to_owned(),
            max_body: config.max_handler_body.as_u64(),
            services_path: config.services_path.0.clone(),
            setups: HashMap::new(),
        }
    }

    /// Forgets the setups that no snapshot refers to.
    pub fn forget_unused(&mut self) {
        self.setups.retain(|_, setup| Arc::strong_count(setup) > 1 && !setup.is_abandoned());
    }

    pub fn link(
        &mut self,
        extension: &Extension,
        declared: &Declared,
        wiring: &mut Wiring,
        findings: &mut Findings,
    ) -> Arc<HandlerEngine> {
        let handler = declared.handler.clone();
        let mut report =
            |severity, at, message| findings.push(declared.source(extension, at).report(severity, message));
        if let Some((at, reason)) =
            handler.calls.iter().find_map(|(name, count, at)| Some((at, self.functions.check(name, *count).err()?)))
        {
            report(Severity::Invalid, *at, format!("bad handler: {reason}"));
        }
        let mut links = Vec::new();
        for (address, at) in &handler.addresses {
            let link = self.resolve(address, wiring);
            if let Place::Service(instances) = &link.place
                && instances.endpoints().next().is_none()
            {
                report(Severity::Warning, *at, format!("the service {} has no instance yet", instances.service));
            }
            links.push(link);
        }
        let key = || (extension.name.clone(), handler.text.clone());
        let setup = (!handler.setup.is_empty()).then(|| self.setups.entry(key()).or_default().clone());
        let (functions, domain) = (self.functions.clone(), self.domain.clone());
        Arc::new(HandlerEngine { handler, links, functions, domain, max_body: self.max_body, setup })
    }

    fn resolve(&self, address: &Address, wiring: &mut Wiring) -> Link {
        let link = |place, start: &str| Link { place, start: start.to_owned() };
        let Some(written) = address.written(&self.domain) else { return link(Place::Unknown, "") };
        if let Some(rest) = Address::below_buckets(&written, &self.domain) {
            return link(Place::Buckets, rest);
        } else if written.is_empty() || written.starts_with('/') {
            return link(Place::Gateway, &written);
        }
        // The longest IRI that the address starts with.
        let ends = written.match_indices(['/', '?']).flat_map(|(end, _)| [end, end + 1]).chain([written.len()]);
        if let Some((end, place)) = ends.rev().find_map(|end| Some((end, self.service(&iri(&written[..end]), wiring)?)))
        {
            return link(place, &written[end - usize::from(written[..end].ends_with('/'))..]);
        }
        match Endpoint::parse(&written.replace(' ', "%20")) {
            Ok(url) if !written.contains('#') => {
                let after_scheme = written.split_once("://").map_or("", |(_, rest)| rest);
                link(
                    Place::Server(url.origin),
                    &after_scheme[after_scheme.find(['/', '?']).unwrap_or(after_scheme.len())..],
                )
            }
            // It can only be the name of a service that has not been registered yet.
            _ => {
                let name_start = written.find('#').unwrap_or(0);
                let end = written[name_start..].find(['/', '?']).map_or(written.len(), |end| name_start + end);
                link(Place::Service(wiring.instances(&iri(&written[..end]))), &written[end..])
            }
        }
    }

    /// A service with no instance, but which some extension exposes, is reached through the gateway.
    fn service(&self, name: &Term, wiring: &mut Wiring) -> Option<Place> {
        let location =
            wiring.exposer_without_instances(name).and_then(|exposer| Some(&exposer.exposure.as_ref()?.location));
        match location {
            Some(Location::Resource(name)) => {
                Some(Place::OnResource(self.services_path.clone(), format!("/{}", name.minted.trim_end_matches('/'))))
            }
            Some(Location::Repository(name)) => {
                Some(Place::Mounted(format!("{}//{}", self.services_path, name.minted.trim_end_matches('/'))))
            }
            _ => wiring.is_service(name).then(|| Place::Service(wiring.instances(name))),
        }
    }
}
