//! RDF that parsers read in different ways. Fedora's is not ours, so such a body has no certain result.

use std::collections::HashSet;

use oxigraph::model::{NamedNode, NamedOrBlankNode, Term, Triple};
use oxjsonld::{JsonLdParser, JsonLdProcessingMode};
use serde_json::Value;

use super::Unfit;

const NEW_IN_JSON_LD_1_1: [&str; 10] = [
    "@direction",
    "@import",
    "@included",
    "@json",
    "@nest",
    "@none",
    "@prefix",
    "@propagate",
    "@protected",
    "@version",
];

fn iris(Triple { subject, predicate, object }: &Triple) -> impl Iterator<Item = &str> {
    let subject = if let NamedOrBlankNode::NamedNode(node) = subject { Some(node.as_str()) } else { None };
    let object = match object {
        Term::NamedNode(node) => Some(node.as_str()),
        Term::Literal(literal) => Some(literal.datatype().as_str()),
        Term::BlankNode(_) => None,
    };
    [subject, Some(predicate.as_str()), object].into_iter().flatten()
}

/// Jena resolves even an absolute IRI: it removes dot segments, and takes `http:name` for a relative one.
pub(super) fn check_iri(iri: &str) -> Result<(), Unfit> {
    let (scheme, rest) = iri.split(['?', '#']).next().and_then(|start| start.split_once(':')).unwrap_or_default();
    let lacks_host = ["http", "https"].iter().any(|web| scheme.eq_ignore_ascii_case(web)) && !rest.starts_with("//");
    if lacks_host || rest.split('/').any(|segment| matches!(segment, "." | "..")) {
        return Err(Unfit::Unknowable(format!(
            "{:.200} has a dot segment or no host",
            NamedNode::new_unchecked(iri).to_string()
        )));
    }
    Ok(())
}

pub(super) fn check_triples(triples: &[Triple]) -> Result<(), Unfit> {
    triples.iter().flat_map(iris).try_for_each(check_iri)
}

/// Fedora 6.1 reads JSON-LD 1.0, in which any term is a prefix. `triples` are what 1.1 made of the text.
pub(super) fn check_json_ld(text: &str, base: &str, triples: &[Triple]) -> Result<(), Unfit> {
    let parser = JsonLdParser::new().with_processing_mode(JsonLdProcessingMode::JsonLd1_0).with_base_iri(base);
    let older =
        parser.ok().and_then(|parser| parser.for_slice(text).try_fold(0, |count, quad| quad.map(|_| count + 1)).ok());
    let (json, mut keys, mut is_newer) =
        (serde_json::from_str(text).unwrap_or(Value::from("@version")), HashSet::new(), false);
    let mut pending = vec![&json];
    while let Some(value) = pending.pop() {
        match value {
            Value::String(text) => is_newer |= NEW_IN_JSON_LD_1_1.contains(&text.as_str()),
            Value::Array(items) => pending.extend(items),
            Value::Object(fields) => {
                keys.extend(fields.keys().map(String::as_str));
                pending.extend(fields.values());
            }
            _ => {}
        }
    }
    let is_unexpanded =
        |iri: &str| iri.split_once(':').is_some_and(|(prefix, rest)| keys.contains(prefix) && !rest.starts_with("//"));
    is_newer |= NEW_IN_JSON_LD_1_1.iter().any(|keyword| keys.contains(keyword))
        || triples.iter().flat_map(iris).any(is_unexpanded);
    if is_newer || older != Some(triples.len()) {
        return Err(Unfit::Unknowable("JSON-LD 1.0 and 1.1 read it differently; use only what 1.0 has".into()));
    }
    Ok(())
}
