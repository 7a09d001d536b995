//! Computes what a write would leave. Fedora's releases differ, so there may be several answers, and each must pass.

use std::collections::HashSet;
use std::time::Instant;

use bytes::Bytes;
use oxigraph::io::RdfParser;
use oxigraph::model::{Literal, NamedNode, NamedOrBlankNode, Triple};

use super::names::{Names, rename};
use super::{Unfit, dialect, update};
use crate::rdf::vocab::{ebucore, fedora, ldp, premis, rdf};
use crate::rdf::{Expansion, Syntax, as_iri, precheck};
use crate::reasoner::Resource;
use crate::repository::{Model, with_plain_media_types};

pub(super) enum Content {
    /// With its media type.
    Bytes(String),
    Rdf(Syntax, Bytes),
    Update(Bytes),
}

pub(super) struct Forecast {
    pub names: Names,
    pub existing: Option<Resource>,
    pub model: Model,
    pub content: Content,
    pub max_nesting: usize,
}

fn is_managed(triple: &Triple) -> bool {
    match (triple.predicate.as_str(), as_iri(&triple.object)) {
        (rdf::TYPE, Some(class)) => class.starts_with(ldp::NS) || class.starts_with(fedora::NS),
        (predicate, _) => {
            predicate.starts_with(fedora::NS)
                || matches!(predicate, ldp::CONTAINS | premis::HAS_SIZE | premis::HAS_MESSAGE_DIGEST)
        }
    }
}

/// A binary has these in its headers. A write may replace one, but not remove it.
fn is_of_file(triple: &Triple) -> bool {
    matches!(triple.predicate.as_str(), ebucore::HAS_MIME_TYPE | ebucore::FILENAME)
}

fn text(bytes: &[u8]) -> Result<&str, Unfit> {
    str::from_utf8(bytes)
        .map(|text| text.trim_start_matches('\u{feff}'))
        .map_err(|_| Unfit::Malformed("it is not UTF-8".into()))
}

impl Forecast {
    pub fn results(&self, deadline: Instant) -> Result<Vec<Resource>, Unfit> {
        let stated = self.existing.iter().flat_map(|existing| &existing.triples);
        let stated = stated.map(|triple| rename(triple.clone(), |node| self.names.of_looked_up(node)));
        let is_binary = self.names.is_description || self.model.is_binary();
        let (mut managed, own): (Vec<_>, Vec<_>) =
            stated.partition(|triple| is_managed(triple) || (is_binary && is_of_file(triple)));
        if self.existing.is_none() {
            let kinds =
                if is_binary { &[fedora::BINARY][..] } else { &[ldp::CONTAINER, ldp::RDF_SOURCE, fedora::CONTAINER] };
            let classes = [self.model.0, ldp::RESOURCE, fedora::RESOURCE].into_iter().chain(kinds.iter().copied());
            managed.extend(classes.map(|class| self.about(rdf::TYPE, NamedNode::new_unchecked(class))));
        }
        let known: HashSet<&NamedOrBlankNode> = own.iter().map(|triple| &triple.subject).collect();
        let mut results: Vec<(HashSet<Triple>, Resource)> = Vec::new();
        for loses_fragments in [false, true].into_iter().filter(|loses| !loses || self.names.is_description) {
            for triples in
                self.own_triples(&Names { loses_fragments, ..self.names.clone() }, &own, &managed, deadline)?
            {
                let new: HashSet<&NamedOrBlankNode> =
                    triples.iter().map(|triple| &triple.subject).filter(|subject| !known.contains(subject)).collect();
                for subject in new {
                    if let NamedOrBlankNode::NamedNode(node) = subject {
                        self.names.refuse_alias(node).map_err(Unfit::Unknowable)?;
                    }
                }
                // Each reading has blank nodes of its own, which must not make it seem new.
                let named = triples
                    .iter()
                    .filter(|triple| !triple.subject.is_blank_node() && !triple.object.is_blank_node())
                    .cloned()
                    .collect();
                if !results.iter().any(|(other, result)| {
                    *other == named && result.triples.len() == self.finish(triples.clone(), &managed).triples.len()
                }) {
                    results.push((named, self.finish(triples, &managed)));
                }
            }
        }
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }

    fn about(&self, predicate: &str, object: impl Into<oxigraph::model::Term>) -> Triple {
        Triple::new(self.names.subject(), NamedNode::new_unchecked(predicate), object)
    }

    fn own_triples(
        &self,
        names: &Names,
        own: &[Triple],
        managed: &[Triple],
        deadline: Instant,
    ) -> Result<Vec<Vec<Triple>>, Unfit> {
        let operations = match &self.content {
            Content::Bytes(media_type) => {
                return Ok(vec![
                    [own, &[self.about(ebucore::HAS_MIME_TYPE, Literal::from(media_type.as_str()))]].concat(),
                ]);
            }
            Content::Rdf(syntax, body) => return Ok(vec![self.parse(names, *syntax, text(body)?, deadline)?]),
            Content::Update(body) => update::parse(text(body)?, &names.base())?,
        };
        // Which of its own triples Fedora lets a pattern match depends on the release, and on the kind of resource.
        let types: Vec<Triple> =
            managed.iter().filter(|triple| triple.predicate.as_str() == rdf::TYPE).cloned().collect();
        let ways = [true, false].into_iter().flat_map(|deeply| [managed, &types, &[]].map(|seen| (deeply, seen)));
        let apply = |(deeply, seen)| {
            let mut triples = own.to_vec();
            operations.iter().try_for_each(|operation| {
                operation.clone().internalised(names, deeply)?.apply(&mut triples, seen, deadline)
            })?;
            Ok(triples)
        };
        ways.take(if operations.iter().any(update::Operation::reads) { usize::MAX } else { 1 }).map(apply).collect()
    }

    fn parse(&self, names: &Names, syntax: Syntax, text: &str, deadline: Instant) -> Result<Vec<Triple>, Unfit> {
        if text.trim().is_empty() {
            return Ok(Vec::new());
        }
        let (excessive, mut expansion) = (|reason| Unfit::Malformed(format!("it is {reason}")), Expansion::of(text));
        precheck::check(text, syntax, self.max_nesting).map_err(|(_, reason)| excessive(reason))?;
        let malformed = |error: &dyn std::fmt::Display| {
            Unfit::Malformed(format!("it is not valid {}: {:.300}", syntax.name(), error.to_string()))
        };
        let parser = RdfParser::from_format(syntax.format()).without_named_graphs().with_base_iri(names.base());
        let read = |quad: Result<_, oxigraph::io::RdfSyntaxError>| match quad {
            _ if Instant::now() > deadline => {
                Err(Unfit::Unknowable("reading it took longer than `reasoning-timeout` allows".into()))
            }
            Ok(quad) => expansion.count(&quad).map(|()| Triple::from(quad)).map_err(excessive),
            Err(error) => Err(malformed(&error)),
        };
        let triples: Vec<Triple> =
            parser.map_err(|error| malformed(&error))?.for_slice(text).map(read).collect::<Result<_, _>>()?;
        dialect::check_triples(&triples)?;
        if syntax == Syntax::JsonLd {
            dialect::check_json_ld(text, &names.base(), &triples)?;
        }
        Ok(triples.into_iter().map(|triple| rename(triple, |node| names.of_written(node))).collect())
    }

    /// Adds what is Fedora's, and spells it all as a lookup would.
    fn finish(&self, mut triples: Vec<Triple>, managed: &[Triple]) -> Resource {
        triples.retain(|triple| !is_managed(triple) || triple.subject != self.names.subject().into());
        let is_replaced = |old: &Triple| {
            is_of_file(old)
                && triples.iter().any(|new| (&new.subject, &new.predicate) == (&old.subject, &old.predicate))
        };
        let kept: Vec<Triple> = managed.iter().filter(|triple| !is_replaced(triple)).cloned().collect();
        let all: indexmap::IndexSet<Triple> =
            kept.into_iter().chain(triples).map(|triple| rename(triple, |node| self.names.external(node))).collect();
        with_plain_media_types(Resource {
            iri: self.names.external(self.names.subject()),
            triples: all.into_iter().collect(),
        })
    }
}
