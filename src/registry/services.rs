//! Joins what all documents say about services: which names are one service, and what belongs to each.

use std::collections::{HashMap, HashSet};

use oxigraph::model::Term;

use super::Catalog;
use crate::model::{Endpoint, Findings, Severity};

/// Stands for all the names of one service.
pub(super) type ServiceId<'a> = &'a Term;

#[derive(Default)]
pub(super) struct Services<'a> {
    ids: HashMap<&'a Term, ServiceId<'a>>,
    declared: HashSet<&'a Term>,
    parts: HashMap<ServiceId<'a>, Vec<ServiceId<'a>>>,
    endpoints: HashMap<ServiceId<'a>, Vec<&'a Endpoint>>,
    engines: HashMap<ServiceId<'a>, &'a str>,
}

impl<'a> Services<'a> {
    pub fn collect(catalog: &'a Catalog, findings: &mut Findings) -> Self {
        let facts = || catalog.registered().map(|document| &document.services);
        let mut services = Self { ids: identify(facts().flat_map(|facts| &facts.synonyms)), ..Self::default() };
        services.declared = facts().flat_map(|facts| &facts.declared).map(|name| services.id(name)).collect();
        let mut belonging = HashSet::new();
        for (whole, part) in facts().flat_map(|facts| &facts.parts) {
            let (whole, part) = (services.id(whole), services.id(part));
            services.parts.entry(whole).or_default().push(part);
            belonging.insert(part);
        }
        for (instance, endpoint, source) in facts().flat_map(|facts| &facts.endpoints) {
            let instance = services.id(instance);
            if belonging.contains(instance) {
                services.endpoints.entry(instance).or_default().push(endpoint);
            } else {
                let help = "write: [] svc:isServiceInstanceOf <service> ; svc:hasEndpoint <url> .";
                findings.push(source.report(Severity::Warning, "this endpoint belongs to no service").with_help(help));
            }
        }
        for (service, engine, source) in facts().flat_map(|facts| &facts.engines) {
            if let Some(other) = services.engines.insert(services.id(service), engine).filter(|other| other != engine) {
                findings.push(
                    source.report(Severity::Invalid, format!("{service} has another ax:engine already, <{other}>")),
                );
            }
        }
        services
    }

    pub fn is_known(&self, name: &Term) -> bool {
        self.declared.contains(self.id(name)) || self.parts.contains_key(self.id(name))
    }

    pub fn id<'n>(&self, name: &'n Term) -> ServiceId<'n>
    where
        'a: 'n,
    {
        self.ids.get(name).copied().unwrap_or(name)
    }

    pub fn engine(&self, service: ServiceId) -> Option<&'a str> {
        self.engines.get(service).copied()
    }

    /// Those of the service's instances, whether it has them directly or through a collection.
    pub fn endpoints(&self, service: ServiceId) -> Vec<&'a Endpoint> {
        let parts = |whole: ServiceId| self.parts.get(whole).into_iter().flatten().copied();
        let instances = parts(service).flat_map(|part| std::iter::once(part).chain(parts(part)));
        let mut seen = HashSet::new();
        let endpoints = instances.flat_map(|instance| self.endpoints.get(instance).into_iter().flatten().copied());
        endpoints.filter(|endpoint| seen.insert(&endpoint.url)).collect()
    }
}

/// Gives every name in a connected group the same id.
fn identify<'a>(synonyms: impl Iterator<Item = &'a (Term, Term)>) -> HashMap<&'a Term, ServiceId<'a>> {
    let mut neighbours: HashMap<&Term, Vec<&Term>> = HashMap::new();
    for (one, other) in synonyms {
        neighbours.entry(one).or_default().push(other);
        neighbours.entry(other).or_default().push(one);
    }
    let mut ids = HashMap::new();
    for &start in neighbours.keys() {
        let mut pending = vec![start];
        while let Some(name) = pending.pop() {
            if !ids.contains_key(name) {
                ids.insert(name, start);
                pending.extend(&neighbours[name]);
            }
        }
    }
    ids
}
