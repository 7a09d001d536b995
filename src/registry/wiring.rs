//! Gives each extension its engine and its instances, following delegations.

use std::collections::HashMap;
use std::sync::Arc;

use super::services::{ServiceId, Services};
use super::topology::refuse_cycle;
use crate::engines::{Engines, Entry};
use crate::model::{Extension, Finding, Findings, Location, Severity};
use crate::rdf::as_iri;
use crate::rdf::vocab::{ax, short};
use crate::upstream::LiveState;

pub(super) fn wire<'a>(
    extensions: &[&'a Arc<Extension>],
    services: &Services<'a>,
    engines: &Engines,
    live: &LiveState,
    findings: &mut Findings,
) -> Result<Vec<Entry>, Finding> {
    let delegates = delegates(extensions, services);
    refuse_cycle(&delegates, |position| extensions[position], "delegations")?;
    let had_errors = findings.has_errors();
    let (mut entries, mut instances) = (Vec::new(), HashMap::new());
    for (position, &extension) in extensions.iter().enumerate() {
        let chain = std::iter::successors(Some(position), |&position| delegates[position].first().copied());
        let server = chain.last().unwrap_or(position);
        let service = consumed(extensions[server], services);
        let instances = (instances.entry(service)).or_insert_with(|| {
            Arc::new(live.instances(service.into_iter().flat_map(|service| services.endpoints(service))))
        });
        // A delegate's generic proxy is the one for its own modality, which may not be this extension's.
        let named =
            named_engine(extensions[server], services).filter(|engine| server == position || !is_generic(engine));
        let engine =
            engines.choose(extension, named).map_err(|reason| extension.source.report(Severity::Invalid, reason))?;
        if extension.is_listener && !named.is_none_or(is_generic) {
            return Err(extension.source.report(
                Severity::Invalid,
                format!("{} is a listener, and copies are delivered by no ax:engine", extension.name),
            ));
        }
        let entry = Entry {
            extension: extension.clone(),
            engine,
            is_generic: named.is_none_or(is_generic),
            instances: instances.clone(),
        };
        // After an error, the instance may be missing only because it was refused.
        if entry.is_generic && !had_errors {
            findings.0.extend(lacks_instance(&entry));
        }
        entries.push(entry);
    }
    Ok(entries)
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

/// For each extension, the one that serves it, if what it consumes has no instance but is exposed by another.
fn delegates<'a>(extensions: &[&'a Arc<Extension>], services: &Services<'a>) -> Vec<Vec<usize>> {
    let exposed = |extension: &'a Extension| extension.exposure.as_ref().map(|exposure| services.id(&exposure.service));
    let mut exposers = HashMap::new();
    for (position, extension) in extensions.iter().enumerate() {
        exposers.entry(exposed(extension)).or_insert(position);
    }
    let delegate = |extension: &'a Extension| {
        let service = consumed(extension, services).filter(|&service| Some(service) != exposed(extension))?;
        let is_unserved =
            services.endpoints(service).is_empty() && services.engine(service).is_none() && extension.engine.is_none();
        exposers.get(&Some(service)).copied().filter(|_| is_unserved)
    };
    extensions.iter().map(|extension| delegate(extension).into_iter().collect()).collect()
}

fn lacks_instance(entry: &Entry) -> Option<Finding> {
    let Extension { name, source, exposure, consumes, .. } = &*entry.extension;
    let is_external = exposure.as_ref().is_some_and(|exposure| matches!(exposure.location, Location::External(_)));
    let service = consumes.as_ref().filter(|_| !is_external && entry.instances.endpoints().next().is_none())?;
    let service = as_iri(service).map_or_else(|| "<service>".to_owned(), short);
    let help = format!("add: [] svc:isServiceInstanceOf {service} ; svc:hasEndpoint <http://...> .");
    Some(source.report(Severity::Warning, format!("the service of {name} has no instance yet")).with_help(help))
}
