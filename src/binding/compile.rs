//! Groups extensions by the axioms that they see, and compiles one theory for each group.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use oxigraph::model::Term;

use super::filters::Filters;
use super::inheritance_rule::InheritanceRule;
use super::{Bindings, Bound, ExtensionOntology};
use crate::diagnostics::Diagnostic;
use crate::fedora::{PredicateFilter, is_set_by_fedora};
use crate::model::{Extension, ExtensionId, PolicyKind};
use crate::rdf::{Fingerprint, Goals, Graph};
use crate::reasoner::{Index, Theory};

type Theories = HashMap<(Vec<Fingerprint>, Goals), Arc<Theory>>;

/// Keeps the theories of the last compilation, so that a change compiles only what it touches.
#[derive(Clone, Default)]
pub(crate) struct TheoryCache {
    theories: Theories,
    generation: u64,
    last: Option<(Vec<ExtensionOntology>, Arc<Bindings>)>,
}

impl TheoryCache {
    /// When only services have changed, this returns the same bindings as before, and so what is
    /// cached stays valid.
    pub fn compile(
        &mut self,
        candidates: &[ExtensionOntology],
        keeps_types: bool,
        time_limit: Duration,
    ) -> Result<Arc<Bindings>, Diagnostic> {
        if let Some((earlier, bindings)) = &self.last
            && bindings.keeps_types == keeps_types
            && earlier.len() == candidates.len()
            && earlier
                .iter()
                .zip(candidates)
                .all(|(earlier, candidate)| earlier.is_same_as(candidate))
        {
            return Ok(bindings.clone());
        }
        let mut compilation = Compilation {
            candidates,
            earlier: &self.theories,
            used: Theories::new(),
            fingerprints: HashMap::new(),
            time_limit,
        };
        let bindings = Arc::new(Bindings {
            generation: self.generation + 1,
            keeps_types,
            ..compilation.bindings()?
        });
        self.theories = compilation.used;
        self.generation += 1;
        self.last = Some((candidates.to_vec(), bindings.clone()));
        Ok(bindings)
    }
}

struct Compilation<'a> {
    candidates: &'a [ExtensionOntology],
    earlier: &'a Theories,
    used: Theories,
    /// The extensions of one document see the same axioms, which take a while to find in a large one.
    fingerprints: HashMap<*const Graph, Vec<Fingerprint>>,
    time_limit: Duration,
}

impl<'a> Compilation<'a> {
    fn bindings(&mut self) -> Result<Bindings, Diagnostic> {
        let mut bindings = Bindings::default();
        // These are the theories by which listeners and interceptors bind on a resource as it is
        // now.
        let mut intercepting = Vec::new();

        let mut class_theories = Vec::new();
        for group in self.groups() {
            let (classes, extensions) = by_class(&group);
            let theory = self.theory(
                group[0].1,
                Goals {
                    classes,
                    ..Goals::default()
                },
            )?;
            if group
                .iter()
                .any(|(_, candidate)| binds_on_existing(&candidate.extension))
            {
                intercepting.push(theory.clone());
            }
            class_theories.push(theory);
            bindings.extensions.push(extensions);
        }
        bindings.index = Index::new(class_theories);

        let mut unconditional = Vec::new();
        let mut rules = indexmap::IndexMap::new();
        for (id, candidate) in self.with_ids() {
            let extension = &candidate.extension;
            let mut own_theories = Vec::new();
            if extension.takes_any_class() {
                bindings.any_class.push(id);
            }
            if extension.binds_everything() {
                unconditional.push(id);
            }
            if !extension.filters.is_empty() {
                let theory = self.theory(candidate, candidate.goals_of_filters())?;
                own_theories.push(theory.clone());
                bindings.filters.insert(
                    id,
                    Filters {
                        extension: extension.clone(),
                        theory,
                    },
                );
            }
            if extension.policy.inherits() {
                let theory = self.inheritance_theory(candidate)?;
                own_theories.extend(theory.clone());
                let from_ancestors = extension.policy.inherits_from_ancestors;
                let properties = &extension.policy.inherits_by;
                let key = (from_ancestors, properties, theory.as_ref().map(Arc::as_ptr));
                let rule = rules.entry(key).or_insert_with(|| InheritanceRule {
                    id,
                    extensions: Vec::new(),
                    from_ancestors,
                    properties: properties.clone(),
                    theory,
                });
                rule.extensions.push((id, extension.name.clone()));
            }
            if extension.policy.is(PolicyKind::ResultCheck)
                && self.reads_server_managed(candidate)?
            {
                bindings.server_managed_readers.insert(id);
            }
            if binds_on_existing(extension) {
                intercepting.append(&mut own_theories);
            }
        }
        bindings.inheritance_rules = rules.into_values().collect();
        bindings.unconditional = Bound(unconditional.into());
        bindings.predicate_filter = predicate_filter_for(self.used.values());
        let iris = self.used.values().flat_map(|theory| theory.iris());
        bindings.hosts_in_axioms = iris
            .filter_map(|iri| Some(iri.split_once("://")?.1.split('/').next()?.into()))
            .collect();
        bindings.intercepting_needs_other_resources =
            predicate_filter_for(&intercepting).wants_other_resources();
        Ok(bindings)
    }

    fn with_ids(&self) -> impl Iterator<Item = (ExtensionId, &'a ExtensionOntology)> + use<'a> {
        self.candidates
            .iter()
            .enumerate()
            .map(|(index, candidate)| (ExtensionId::new(index), candidate))
    }

    /// Groups the extensions that bind by class and that see the same axioms.
    fn groups(
        &mut self,
    ) -> impl Iterator<Item = Vec<(ExtensionId, &'a ExtensionOntology)>> + use<'a> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (id, candidate) in self
            .with_ids()
            .filter(|(_, candidate)| !candidate.extension.takes_any_class())
        {
            let Extension {
                classes, source, ..
            } = &*candidate.extension;
            // A blank node means something only in its own copy of a document.
            let document = classes
                .iter()
                .any(Term::is_blank_node)
                .then_some(&source.document);
            groups
                .entry((self.fingerprints(candidate), document))
                .or_default()
                .push((id, candidate));
        }
        groups.into_values()
    }

    fn fingerprints(&mut self, candidate: &ExtensionOntology) -> Vec<Fingerprint> {
        let known = self.fingerprints.entry(Arc::as_ptr(&candidate.graph));
        known.or_insert_with(|| candidate.fingerprints()).clone()
    }

    fn theory(
        &mut self,
        candidate: &ExtensionOntology,
        wanted: Goals,
    ) -> Result<Arc<Theory>, Diagnostic> {
        let key = (self.fingerprints(candidate), wanted);
        let theory = match self.used.get(&key).or(self.earlier.get(&key)) {
            Some(theory) => theory.clone(),
            None => Arc::new(candidate.compile_theory(&key.1, self.time_limit)?),
        };
        self.used.insert(key, theory.clone());
        Ok(theory)
    }

    fn inheritance_theory(
        &mut self,
        candidate: &ExtensionOntology,
    ) -> Result<Option<Arc<Theory>>, Diagnostic> {
        let properties = candidate.extension.policy.inherits_by.clone();
        if properties.is_empty() {
            return Ok(None);
        }
        self.theory(
            candidate,
            Goals {
                properties,
                ..Goals::default()
            },
        )
        .map(Some)
    }

    /// Returns whether a check reads a property whose next value only Fedora knows.
    fn reads_server_managed(&mut self, candidate: &ExtensionOntology) -> Result<bool, Diagnostic> {
        let mut wanted = Goals {
            everything: false,
            ..candidate.goals_of_filters()
        };
        let links = &candidate.extension.policy.inherits_by;
        wanted.properties.extend(links.iter().cloned());
        if !candidate.extension.takes_any_class() {
            wanted
                .classes
                .extend(candidate.extension.classes.iter().cloned());
        }
        Ok(self
            .theory(candidate, wanted)?
            .predicates()
            .into_iter()
            .flatten()
            .any(is_set_by_fedora))
    }
}

/// Guards and redactors are left out, because they take no part in a write.
fn binds_on_existing(extension: &Extension) -> bool {
    extension.role.sees_other_requests()
        && !extension.policy.is_check()
        && !extension.policy.protects_reads()
}

fn predicate_filter_for<'a>(
    theories: impl IntoIterator<Item = &'a Arc<Theory>>,
) -> PredicateFilter {
    let predicates: Option<Vec<_>> = theories
        .into_iter()
        .map(|theory| theory.predicates())
        .collect();
    PredicateFilter::new(predicates.map(|all| all.into_iter().flatten().collect()))
}

/// Returns the different classes of a group, and for each of them the extensions that bind to it.
fn by_class(group: &[(ExtensionId, &ExtensionOntology)]) -> (Vec<Term>, Vec<Vec<ExtensionId>>) {
    let mut extensions: indexmap::IndexMap<&Term, Vec<ExtensionId>> = indexmap::IndexMap::new();
    for (id, candidate) in group {
        for class in &candidate.extension.classes {
            extensions.entry(class).or_default().push(*id);
        }
    }
    extensions
        .into_iter()
        .map(|(class, ids)| (class.clone(), ids))
        .unzip()
}
