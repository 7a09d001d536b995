//! Why an extension binds to a resource, or does not.

use std::time::Duration;

use super::Candidate;
use super::compile::compile_theory;
use crate::model::{Finding, Severity};
use crate::reasoner::{Budget, Explainer, Resource, Wanted};

/// Indented lines: a proof or what is missing, and then any contradictions.
/// `prefixes` are those of the resource's own file.
pub(crate) fn explain(
    candidate: &Candidate,
    resource: &Resource,
    prefixes: &[(String, String)],
    time_limit: Duration,
) -> Result<Vec<String>, Finding> {
    let extension = &candidate.extension;
    let wanted = Wanted { classes: extension.classes.clone(), everything: true, ..Wanted::default() };
    let (theory, schema) = (compile_theory(candidate, &wanted, time_limit)?, candidate.schema());
    let prefixes: Vec<_> =
        candidate.documents.iter().flat_map(|graph| &graph.prefixes).chain(prefixes).cloned().collect();
    let explainer = Explainer::new(&theory, &schema, &prefixes, resource, &mut Budget::new(time_limit))
        .map_err(|exhausted| extension.source.report(Severity::Invalid, exhausted.to_string()))?;

    let proof = extension.classes.iter().find_map(|class| explainer.proof(class));
    let mut lines =
        proof.unwrap_or_else(|| extension.classes.iter().flat_map(|class| explainer.missing(class)).collect());
    if extension.classes.is_empty() {
        lines.push("it has no apix:bindsTo".to_owned());
    }
    lines.extend(explainer.clashes());
    Ok(lines)
}
