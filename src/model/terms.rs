//! Catches slips in the gateway's vocabularies, which would otherwise be triples that nothing reads.

use std::collections::HashSet;

use super::Review;
use crate::rdf::bundled::VOCABULARY;
use crate::rdf::vocab::{apix, ax, short, svc};
use crate::rdf::{as_iri, iri};
use crate::text;

/// Two that early drafts of API-X used and two easy slips, each with the right one.
const WRONG_NAMESPACES: [(&str, &str); 4] = [
    ("urn:apix#", apix::NS),
    ("http://example.org/apix#", apix::NS),
    ("https://fedora.info/definitions/v4/api-extension#", apix::NS),
    ("https://fedora.info/definitions/v4/service#", svc::NS),
];

/// Terms that bear on binding. One that differs from these by a letter or its case is taken for a slip.
const OFTEN_MISSPELT: &str = "ldp:BasicContainer ldp:Container ldp:DirectContainer ldp:IndirectContainer ldp:NonRDFSource \
    ldp:RDFSource ldp:Resource fedora:Binary fedora:Container fedora:RepositoryRoot fedora:Resource ebucore:hasMimeType \
    owl:Thing owl:allValuesFrom owl:equivalentClass owl:equivalentProperty owl:hasValue owl:imports owl:intersectionOf \
    owl:inverseOf owl:maxCardinality owl:minCardinality owl:onProperty owl:oneOf owl:propertyChainAxiom owl:sameAs \
    owl:someValuesFrom owl:unionOf rdfs:domain rdfs:range rdfs:subClassOf rdfs:subPropertyOf";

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
    if let Some((_, right)) = WRONG_NAMESPACES.into_iter().find(|(wrong, _)| local_in(wrong).is_some()) {
        return Some(Fault::Error(format!("<{term}> is in the wrong namespace; the right one is <{right}>")));
    }
    // JSON-LD takes a name with an undeclared prefix for an IRI.
    if let Some((prefix @ ("apix" | "ax"), _)) = term.split_once(':').filter(|(_, rest)| !rest.starts_with("//")) {
        return Some(Fault::Error(format!("the prefix {prefix}: of {term} is not declared")));
    }
    let Some(local) = [apix::NS, svc::NS, ax::NS].into_iter().find_map(local_in) else { return misspelt(term) };
    if VOCABULARY.about(&iri(term)).next().is_some() {
        return None;
    }
    let name = short(term);

    let known: Vec<String> =
        VOCABULARY.statements.iter().filter_map(|known| as_iri(&known.subject)).map(short).collect();
    let known = || known.iter().map(String::as_str);
    // The right name under the wrong prefix is the nearest of all.
    let nearest = (known().find(|known| known.split_once(':').is_some_and(|(_, other)| other == local)))
        .or_else(|| text::nearest(&name, known()))?;
    let message = format!("{name} is not a known term; the nearest is {nearest}");
    Some(if term.starts_with(ax::NS) { Fault::Error(message) } else { Fault::Warning(message) })
}

fn misspelt(term: &str) -> Option<Fault> {
    let name = Some(short(term)).filter(|name| !name.starts_with('<'))?;
    let is_close = |known: &&str| {
        known.len().abs_diff(name.len()) <= 1
            && strsim::damerau_levenshtein(&known.to_lowercase(), &name.to_lowercase()) <= 1
    };
    let nearest = OFTEN_MISSPELT.split(' ').find(is_close).filter(|&known| known != name)?;
    Some(Fault::Warning(format!("{name} is not a known term; the nearest is {nearest}")))
}
