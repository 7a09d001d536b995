//! Groups extensions by the axioms that they see, and compiles one theory for each group.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use oxigraph::model::Term;

use super::Bindings;
use crate::model::{Extension, Finding, Severity};
use crate::rdf::vocab::{apix, ax, owl, rdfs, svc};
use crate::rdf::{Fingerprint, Graph, Statement, bundled};
use crate::reasoner::{Budget, Index, Schema, Theory, Wanted};

/// An extension, with the only documents whose axioms count for it: its own and what that imports.
pub(crate) struct Candidate {
    pub extension: Arc<Extension>,
    pub documents: Vec<Arc<Graph>>,
}

impl Candidate {
    pub(super) fn schema(&self) -> Schema<'_> {
        let statements =
            self.documents.iter().flat_map(|graph| &graph.statements).filter(|statement| can_matter(statement));
        Schema::new(statements.chain(&bundled::HIERARCHY.statements))
    }

    /// Extensions that agree in this can share a theory.
    fn axioms(&self) -> Vec<Fingerprint> {
        let with_axioms = self.documents.iter().filter(|graph| graph.statements.iter().any(can_matter));
        let mut fingerprints: Vec<_> = with_axioms.map(|graph| graph.fingerprint()).collect();
        fingerprints.sort_unstable();
        fingerprints
    }
}

/// What a document says about itself, its extensions and their services is no axiom about resources.
fn can_matter(statement: &Statement) -> bool {
    let term = statement.class().unwrap_or(statement.predicate.as_str());
    let is_bookkeeping = [apix::NS, svc::NS, ax::NS].iter().any(|namespace| term.starts_with(namespace));
    let is_about_document =
        crate::rdf::as_iri(&statement.subject).is_some_and(|subject| subject.starts_with("apix://"));
    !(is_bookkeeping
        || matches!(term, owl::IMPORTS | owl::ONTOLOGY)
        || (is_about_document && matches!(term, rdfs::LABEL | rdfs::COMMENT)))
}

/// The theories of the last compilation, so that a change compiles only what it touches.
#[derive(Default)]
pub(crate) struct TheoryCache(HashMap<(Vec<Fingerprint>, Wanted), Arc<Theory>>);

impl TheoryCache {
    pub fn compile(&mut self, candidates: &[Candidate], time_limit: Duration) -> Result<Bindings, Finding> {
        let mut bindings = Bindings::default();
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (position, candidate) in candidates.iter().enumerate() {
            if candidate.extension.binds_everything() {
                bindings.everywhere.push(position);
            } else {
                // A blank node means something only in its own copy of a document.
                let is_anonymous = candidate.extension.classes.iter().any(Term::is_blank_node);
                let copy = is_anonymous.then(|| candidate.extension.source.document.as_str());
                groups.entry((candidate.axioms(), copy)).or_default().push(position);
            }
        }

        let (mut used, mut theories) = (HashMap::new(), Vec::new());
        for ((axioms, _), members) in groups {
            let (classes, extensions) = by_class(candidates, &members);
            let key = (axioms, Wanted { classes, ..Wanted::default() });
            let theory = match self.0.get(&key) {
                Some(theory) => theory.clone(),
                None => Arc::new(compile_theory(&candidates[members[0]], &key.1, time_limit)?),
            };
            used.insert(key, theory.clone());
            theories.push(theory);
            bindings.extensions.push(extensions);
        }
        self.0 = used;
        bindings.index = Index::new(theories);
        Ok(bindings)
    }
}

/// The different classes of a group, and beside each the extensions that bind to it.
fn by_class(candidates: &[Candidate], members: &[usize]) -> (Vec<Term>, Vec<Vec<usize>>) {
    let (mut classes, mut extensions, mut positions) = (Vec::new(), Vec::new(), HashMap::new());
    for &member in members {
        for class in &candidates[member].extension.classes {
            let position = *positions.entry(class).or_insert_with(|| {
                classes.push(class.clone());
                extensions.push(Vec::new());
                classes.len() - 1
            });
            extensions[position].push(member);
        }
    }
    (classes, extensions)
}

pub(super) fn compile_theory(candidate: &Candidate, wanted: &Wanted, time_limit: Duration) -> Result<Theory, Finding> {
    // This happens once, and may take longer than a request's reasoning may.
    const ALLOWANCE: u32 = 10;
    Theory::compile(&candidate.schema(), wanted, &mut Budget::new(time_limit * ALLOWANCE)).map_err(|exhausted| {
        let Extension { name, source, .. } = &*candidate.extension;
        source.report(Severity::Invalid, format!("the axioms of {name} cannot be compiled: {exhausted}"))
    })
}
