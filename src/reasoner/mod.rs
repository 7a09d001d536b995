//! OWL 2 RL, with no I/O. Rules bear the names that they have in section 4.3 of
//! <https://www.w3.org/TR/owl2-profiles/>.
//!
//! When the registry changes, the axioms of a [`Schema`] are translated into rules about plain data,
//! and the rules that can reach a wanted class become a [`Theory`]. For each resource, an [`Index`]
//! picks the theories that its terms could matter to, and runs those.

mod budget;
mod evaluate;
mod facts;
mod index;
mod literals;
mod missing;
mod notation;
pub(crate) mod profile;
mod proof;
mod prune;
mod rule;
mod schema;
mod terms;
#[cfg(test)]
mod tests;
mod theory;
mod translate;
mod triggers;

pub(crate) use budget::{Budget, Exhausted};
pub(crate) use index::Index;
pub(crate) use proof::Explainer;
pub(crate) use prune::Wanted;
pub(crate) use schema::Schema;
pub(crate) use theory::Theory;

use oxigraph::model::{NamedNode, Triple};

/// A resource, and what the repository says in its description.
pub(crate) struct Resource {
    pub iri: NamedNode,
    pub triples: Vec<Triple>,
}
