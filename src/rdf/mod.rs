//! RDF: syntaxes, parsing that remembers places, and the vocabularies that are built in.

pub(crate) mod algebra;
pub(crate) mod bundled;
mod expansion;
mod fingerprint;
mod graph;
mod literal;
mod parse;
pub(crate) mod precheck;
pub(crate) mod sparql;
mod syntax;
pub(crate) mod vocab;

pub(crate) use expansion::Expansion;
pub(crate) use fingerprint::Fingerprint;
pub(crate) use graph::{Graph, Statement};
pub(crate) use parse::SyntaxError;
pub(crate) use syntax::Syntax;

use oxigraph::model::{NamedNode, Term};

/// The triples that somebody asks about: memberships of these classes, and values of these properties.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Wanted {
    pub classes: Vec<Term>,
    pub properties: Vec<Term>,
    /// Every triple, whatever the two lists say.
    pub everything: bool,
}

/// A term from an IRI that is known to be valid.
pub(crate) fn iri(iri: impl Into<String>) -> Term {
    NamedNode::new_unchecked(iri).into()
}

pub(crate) fn as_iri(term: &Term) -> Option<&str> {
    match term {
        Term::NamedNode(node) => Some(node.as_str()),
        _ => None,
    }
}

/// The text of an IRI or of a literal: people write addresses both ways.
pub(crate) fn as_text(term: &Term) -> Option<&str> {
    match term {
        Term::Literal(literal) => Some(literal.value()),
        other => as_iri(other),
    }
}
