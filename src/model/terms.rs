//! Catches slips in the gateway's vocabularies, which would otherwise be triples that nothing reads.

use std::collections::HashSet;

use super::Review;
use crate::rdf::bundled::VOCABULARY;
use crate::rdf::vocab::{apix, ax, short, svc};
use crate::rdf::{as_iri, iri};
use crate::text;

/// Early drafts of API-X used these.
const DRAFT_NAMESPACES: [&str; 2] = ["urn:apix#", "http://example.org/apix#"];

/// Terms whose meaning is settled, but which this version does not act on. Ignoring one would run an
/// extension where, or in a way that, its author did not intend.
const RESERVED: [&str; 26] = [
    "apix:isFilteredBy",
    "apix:sparqlQuery",
    "ax:Ancestors",
    "ax:Committed",
    "ax:Gateway",
    "ax:Guard",
    "ax:Listener",
    "ax:Origin",
    "ax:Redactor",
    "ax:RequestError",
    "ax:ResponseError",
    "ax:after",
    "ax:appliesTo",
    "ax:before",
    "ax:bindsOn",
    "ax:endpointPath",
    "ax:handler",
    "ax:headerFilter",
    "ax:inherit",
    "ax:level",
    "ax:onFailure",
    "ax:order",
    "ax:path",
    "ax:sendBody",
    "ax:timeout",
    "ax:unlessCanRead",
];

pub(crate) fn check(review: &mut Review) {
    let mut seen = HashSet::new();
    for statement in &review.graph.statements {
        let used = [Some(statement.predicate.as_str()), as_iri(&statement.object)];
        for term in used.into_iter().flatten().filter(|&term| seen.insert(term)) {
            match fault(term) {
                Some(Fault::Error(message)) => review.error(statement, message),
                Some(Fault::Warning(message)) => review.warn(statement, message),
                None => {}
            }
        }
    }
}

enum Fault {
    Error(String),
    Warning(String),
}

fn fault(term: &str) -> Option<Fault> {
    let local_in = |namespace: &str| term.strip_prefix(namespace).filter(|local| !local.is_empty());
    if DRAFT_NAMESPACES.into_iter().find_map(local_in).is_some() {
        return Some(Fault::Error(format!("<{term}> is in a draft namespace; the right one is <{}>", apix::NS)));
    }
    let local = [apix::NS, svc::NS, ax::NS].into_iter().find_map(local_in)?;
    if VOCABULARY.about(&iri(term)).next().is_some() {
        return None;
    }
    let name = short(term);
    if RESERVED.contains(&name.as_str()) {
        return Some(Fault::Error(format!("{name} is not supported by this version")));
    }
    let known: Vec<String> =
        VOCABULARY.statements.iter().filter_map(|known| as_iri(&known.subject)).map(short).collect();
    let known = || known.iter().map(String::as_str).chain(RESERVED);
    // The right name under the wrong prefix is the nearest of all.
    let nearest = (known().find(|known| known.split_once(':').is_some_and(|(_, other)| other == local)))
        .or_else(|| text::nearest(&name, known()))?;
    let message = format!("{name} is not a known term; the nearest is {nearest}");
    Some(if term.starts_with(ax::NS) { Fault::Error(message) } else { Fault::Warning(message) })
}
