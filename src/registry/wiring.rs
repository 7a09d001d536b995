//! Gives each extension its engine and its instances, following delegations.

use std::collections::HashMap;
use std::sync::Arc;

use oxigraph::model::Term;

use super::handlers::Linker;
use super::services::{ServiceId, Services};
use super::topology::refuse_cycle;
use crate::engines::{Engine, Engines, Entry};
use crate::model::{Extension, Finding, Findings, Location, Severity};
use crate::rdf::as_iri;
use crate::rdf::vocab::{ax, short};
use crate::upstream::{Instances, LiveState};

pub(super) struct Wiring<'a> {
    extensions: &'a [&'a Arc<Extension>],
    services: &'a Services<'a>,
    live: &'a LiveState,
    /// The first extension that exposes each service.
    exposers: HashMap<ServiceId<'a>, usize>,
    instances: HashMap<(Option<Term>, Option<&'a str>), Arc<Instances>>,
}

impl<'a> Wiring<'a> {
    pub fn new(extensions: &'a [&'a Arc<Extension>], services: &'a Services<'a>, live: &'a LiveState) -> Self {
        let exposed = extensions
            .iter()
            .enumerate()
            .rev()
            .filter_map(|(position, extension)| Some((exposed(extension, services)?, position)));
        Self { extensions, services, live, exposers: exposed.collect(), instances: HashMap::new() }
    }

    pub fn entries(
        &mut self,
        engines: &Engines,
        linker: &mut Linker,
        findings: &mut Findings,
    ) -> Result<Vec<Entry>, Finding> {
        let (extensions, services) = (self.extensions, self.services);
        let delegates: Vec<Vec<usize>> =
            extensions.iter().map(|extension| self.delegate(extension).into_iter().collect()).collect();
        refuse_cycle(&delegates, |position| extensions[position], "delegations")?;
        let had_errors = findings.has_errors();
        let handlers: Vec<_> = (extensions.iter())
            .map(|extension| {
                extension.handler.as_ref().map(|declared| linker.link(extension, declared, self, findings))
            })
            .collect();

        let mut entries = Vec::new();
        for (position, &extension) in extensions.iter().enumerate() {
            let invalid = |reason| extension.source.report(Severity::Invalid, reason);
            let chain = std::iter::successors(Some(position), |&position| delegates[position].first().copied());
            let server = chain.last().unwrap_or(position);
            // A delegate's generic proxy is the one for its own modality, which may not be this extension's.
            let named =
                named_engine(extensions[server], services).filter(|engine| server == position || !is_generic(engine));
            let handler = handlers[server].clone();
            let is_generic = handler.is_none() && named.is_none_or(is_generic);
            if extension.is_listener && !is_generic {
                return Err(invalid(format!(
                    "{} is a listener, and copies are delivered by no ax:engine or ax:handler",
                    extension.name
                )));
            }
            let engine: Arc<dyn Engine> = match &handler {
                Some(handler) => handler.clone(),
                None => engines.choose(extension, named).map_err(invalid)?,
            };
            let instances =
                self.instances_for(extensions[server].consumes.as_ref(), services.loaded_as(extensions[server]));
            let engine_name = match (named, &extension.exposure) {
                _ if handler.is_some() => short(ax::HANDLER),
                _ if extension.is_listener => "a queue".to_owned(),
                (Some(named), _) => short(named),
                (None, Some(_)) => short(ax::ENDPOINT_PROXY),
                (None, None) => short(ax::INTERCEPTING_PROXY),
            };
            let (extension, tally) = (extension.clone(), self.live.tally_of(&extension.name));
            let entry = Entry { position, extension, engine, handler, is_generic, engine_name, instances, tally };
            // After an error, the instance may be missing only because it was refused.
            if entry.is_generic && !had_errors {
                findings.0.extend(lacks_instance(&entry));
            }
            entries.push(entry);
        }
        Ok(entries)
    }

    pub fn instances(&mut self, name: &Term) -> Arc<Instances> {
        self.instances_for(Some(name), None)
    }

    /// All who call one service share these, so that they take turns together.
    fn instances_for(&mut self, name: Option<&Term>, loaded_as: Option<&'a str>) -> Arc<Instances> {
        let id = name.map(|name| self.services.id(name));
        let make = || {
            let label = name.and_then(as_iri).map_or_else(|| "<service>".to_owned(), short);
            let endpoints = id.into_iter().flat_map(|id| self.services.endpoints(id, loaded_as));
            let capacity = id.and_then(|id| self.services.capacity(id));
            Arc::new(self.live.instances((label, id.map(ToString::to_string).unwrap_or_default()), endpoints, capacity))
        };
        self.instances.entry((id.cloned(), loaded_as)).or_insert_with(make).clone()
    }

    /// Sorted by name.
    pub fn into_services(self) -> Vec<Arc<Instances>> {
        let mut all: Vec<_> =
            self.instances.into_iter().filter(|((id, _), _)| id.is_some()).map(|(_, instances)| instances).collect();
        all.sort_by(|a, b| a.service.cmp(&b.service));
        all
    }

    pub fn is_service(&self, name: &Term) -> bool {
        self.services.is_known(name)
            || self.extensions.iter().any(|extension| extension.consumes.as_ref() == Some(name))
    }

    /// The extension that serves a service which has no instance of its own.
    pub fn exposer_without_instances(&self, name: &Term) -> Option<&'a Extension> {
        let service = self.services.id(name);
        let exposer = self.extensions[*self.exposers.get(service)?];
        let has_other_means =
            exposer.handler.is_some() || exposer.engine.is_some() || consumed(exposer, self.services) != Some(service);
        (!self.services.has_instance(service) && has_other_means).then_some(exposer)
    }

    /// The extension that serves this one, if what it consumes has no instance but is exposed by another.
    fn delegate(&self, extension: &'a Extension) -> Option<usize> {
        let services = self.services;
        let service = consumed(extension, services).filter(|&service| Some(service) != exposed(extension, services))?;
        let has_own_means = extension.engine.is_some() || extension.handler.is_some();
        let is_unserved = !services.has_instance(service) && services.engine(service).is_none() && !has_own_means;
        self.exposers.get(service).copied().filter(|_| is_unserved)
    }
}

fn exposed<'a>(extension: &'a Extension, services: &Services<'a>) -> Option<ServiceId<'a>> {
    extension.exposure.as_ref().map(|exposure| services.id(&exposure.service))
}

fn is_generic(engine: &str) -> bool {
    matches!(engine, ax::ENDPOINT_PROXY | ax::INTERCEPTING_PROXY)
}

fn consumed<'a>(extension: &'a Extension, services: &Services<'a>) -> Option<ServiceId<'a>> {
    extension.consumes.as_ref().map(|service| services.id(service))
}

fn named_engine<'a>(extension: &'a Extension, services: &Services<'a>) -> Option<&'a str> {
    extension.engine.as_deref().or_else(|| services.engine(consumed(extension, services)?))
}

fn lacks_instance(entry: &Entry) -> Option<Finding> {
    let Extension { name, source, exposure, consumes, .. } = &*entry.extension;
    let is_external = exposure.as_ref().is_some_and(|exposure| matches!(exposure.location, Location::External(_)));
    consumes.as_ref().filter(|_| !is_external && entry.instances.endpoints().next().is_none())?;
    let service = &entry.instances.service;
    let help = format!("add: [] svc:isServiceInstanceOf {service} ; svc:hasEndpoint <http://...> .");
    Some(source.report(Severity::Warning, format!("the service of {name} has no instance yet")).with_help(help))
}
