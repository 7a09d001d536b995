//! With `ax:inherit`, an extension also binds to what is below, or is linked to, a resource that it
//! binds to.

use std::collections::{HashSet, VecDeque};
use std::iter::successors;
use std::sync::Arc;

use futures_util::future::{join, join_all};
use http::StatusCode;
use sha2::{Digest, Sha256};

use super::bindings::Classification;
use super::cache::Entry;
use super::caches::{CachedLookup, State};
use super::inheritance_rule::InheritanceRule;
use super::lookups::Lookups;
use crate::fedora::{ExpectedKind, lookup_failed};
use crate::http::{Caller, Problem};
use crate::model::{ExtensionId, ExtensionSet, ResourcePath};

/// Each resource on the way costs a lookup.
const MAX_RESOURCES: usize = 1_000;
/// One request has this many lookups of such resources under way at a time.
const MAX_SIDE_BY_SIDE: usize = 8;

type Outcome = Result<Arc<Entry<CachedLookup>>, Problem>;

/// The resources that have been looked up before their turn. A failure waits here too, since it does
/// not count if a nearer resource turns out to be the source.
#[derive(Default)]
struct LookedAhead(foldhash::HashMap<ResourcePath, Outcome>);

impl LookedAhead {
    /// Returns the lookup of `path`. If Fedora must be asked, it is also asked about the first of the
    /// `upcoming` resources.
    async fn take(
        &mut self,
        lookups: &Lookups<'_>,
        caller: &Caller,
        path: &ResourcePath,
        upcoming: impl Iterator<Item = ResourcePath>,
    ) -> Outcome {
        if let Some(outcome) = self.0.remove(path) {
            return outcome;
        }
        if let Some(entry) = lookups.cached(caller, &lookups.key(caller, path.clone())) {
            return Ok(entry);
        }
        // A fresh look depends on all that it asks about, and a transaction takes requests in turn.
        let is_alone = lookups.fresh.is_some() || caller.transaction.is_some();
        let mut listed = HashSet::from([path.clone()]);
        let others: Vec<_> = upcoming
            .filter(|other| !self.0.contains_key(other) && listed.insert(other.clone()))
            .take(if is_alone { 0 } else { MAX_SIDE_BY_SIDE - 1 })
            .collect();
        let (own, outcomes) = Box::pin(join(
            look_up(lookups, caller, path.clone()),
            look_up_all(lookups, caller, &others),
        ))
        .await;
        self.0.extend(others.into_iter().zip(outcomes));
        own
    }
}

/// What others inherit from is nearly always a container.
async fn look_up(lookups: &Lookups<'_>, caller: &Caller, path: ResourcePath) -> Outcome {
    lookups
        .classified_expecting(caller, path, ExpectedKind::Container)
        .await
}

async fn look_up_all(
    lookups: &Lookups<'_>,
    caller: &Caller,
    paths: &[ResourcePath],
) -> Vec<Outcome> {
    let mut all = Vec::new();
    for path in paths {
        all.push(look_up(lookups, caller, path.clone()));
    }
    join_all(all).await
}

fn ancestors(path: &ResourcePath) -> impl Iterator<Item = ResourcePath> + use<> {
    successors(path.parent(), ResourcePath::parent)
}

/// Returns the resources that are waiting for their turn after `path`, and those above them all.
fn upcoming<'a>(
    rule: &InheritanceRule,
    path: &ResourcePath,
    pending: &'a VecDeque<(ResourcePath, usize)>,
) -> impl Iterator<Item = ResourcePath> + use<'a> {
    let climbs = rule.from_ancestors;
    let waiting = || pending.iter().map(|(path, _)| path.clone());
    let all = std::iter::once(path.clone()).chain(waiting());
    waiting().chain(
        all.filter(move |_| climbs)
            .flat_map(|path| ancestors(&path)),
    )
}

/// Looks up the nearest ancestors of a resource, if a `needed` extension is inherited from those.
/// This needs none of the resource's triples, so it can run while they are fetched. [`sources`] finds
/// the results in the request's memo, and meets any failure again.
pub(super) async fn look_up_ancestors(
    lookups: &Lookups<'_>,
    caller: &Caller,
    path: &ResourcePath,
    needed: impl Fn(ExtensionId) -> bool,
) {
    let rules = lookups.bindings.inheritance_rules.iter();
    let wanted: ExtensionSet = (rules.filter(|rule| rule.from_ancestors))
        .flat_map(InheritanceRule::ids)
        .filter(|&id| needed(id))
        .collect();
    if !wanted.is_empty() {
        let cache = &lookups.classifier.caches.bindings;
        let is_unknown = |path: &ResourcePath| {
            let known = cache.peek(&lookups.key(caller, path.clone()));
            known.is_none_or(|known| known.value.is_upper_bound && !known.value.rules_out(&wanted))
        };
        let nearest = ancestors(path).take(MAX_SIDE_BY_SIDE);
        let unknown: Vec<_> = nearest.filter(is_unknown).collect();
        look_up_all(lookups, caller, &unknown).await;
    }
}

/// Returns those of the rule's `wanted` extensions that the resource at `start` inherits, each with
/// its nearest source. The `classification` is that of the resource at `start`, if it exists.
pub(super) async fn sources(
    lookups: &Lookups<'_>,
    caller: &Caller,
    rule: &InheritanceRule,
    wanted: ExtensionSet,
    start: &ResourcePath,
    classification: Option<&Classification>,
) -> Result<Vec<(ExtensionId, ResourcePath)>, Problem> {
    let mut search = Search {
        lookups,
        caller,
        rule,
        uses_upper_bounds: true,
        may_have_false_link: false,
    };
    let found = search.run(wanted.clone(), start, classification).await;
    // A false link can lead to a source or a failure, but it hides nothing.
    if !search.may_have_false_link || found.as_ref().is_ok_and(Vec::is_empty) {
        return found;
    }
    search.uses_upper_bounds = false;
    search.run(wanted, start, classification).await
}

/// A search for sources that goes outwards from a resource, to the nearest ones first.
struct Search<'s, 'a> {
    lookups: &'s Lookups<'a>,
    caller: &'s Caller,
    rule: &'s InheritanceRule,
    /// What a client's read has shown of a resource may stand for its lookup.
    uses_upper_bounds: bool,
    may_have_false_link: bool,
}

impl Search<'_, '_> {
    async fn run(
        &mut self,
        mut wanted: ExtensionSet,
        start: &ResourcePath,
        classification: Option<&Classification>,
    ) -> Result<Vec<(ExtensionId, ResourcePath)>, Problem> {
        let Self {
            lookups,
            caller,
            rule,
            ..
        } = *self;
        let classifier = lookups.classifier;
        let mut found = Vec::new();
        let mut seen = HashSet::from([start.clone()]);
        let mut unseen_neighbours =
            |path: &ResourcePath, classification: Option<&Classification>| -> Vec<ResourcePath> {
                let parent = path.parent().filter(|_| rule.from_ancestors);
                let links = classification
                    .into_iter()
                    .flat_map(|classification| classification.links_of(rule));
                let linked = links.flat_map(|iri| classifier.repository.link_targets(caller, iri));
                parent
                    .into_iter()
                    .chain(linked)
                    .filter(|path| seen.insert(path.clone()))
                    .collect()
            };
        let mut pending: VecDeque<_> = unseen_neighbours(start, classification)
            .into_iter()
            .map(|path| (path, 1))
            .collect();
        let mut ahead = LookedAhead::default();
        for _ in 0..MAX_RESOURCES {
            let Some((path, depth)) = pending.pop_front() else {
                return Ok(found);
            };
            if depth > classifier.max_inherit_depth {
                let (name, limit) = (rule.first_name_in(&wanted), classifier.max_inherit_depth);
                return Err(lookup_failed(&format!(
                    "{name} inherits through more steps than `max-inherit-depth` ({limit})"
                )));
            }
            let upper_bound =
                (self.uses_upper_bounds).then(|| lookups.ruled_out(caller, &path, &wanted));
            let entry = match upper_bound.flatten() {
                Some(entry) => entry,
                None => {
                    ahead
                        .take(lookups, caller, &path, upcoming(rule, &path, &pending))
                        .await?
                }
            };
            let lookup = &entry.value;
            self.may_have_false_link |= lookup.may_have_false_link();
            let passed = passed_on(lookups, &wanted, &lookup.state).await?;
            found.extend(passed.iter().map(|id| (id, path.clone())));
            wanted = wanted.difference(&passed);
            if wanted.is_empty() {
                return Ok(found);
            }
            let neighbours = unseen_neighbours(
                &path,
                lookup
                    .classification()
                    .map(|classification| &**classification),
            );
            pending.extend(neighbours.into_iter().map(|path| (path, depth + 1)));
        }
        let name = rule.first_name_in(&wanted);
        Err(lookup_failed(&format!(
            "{name} inherits from more than {MAX_RESOURCES} resources"
        )))
    }
}

/// Hashes all that [`sources`] reads of one resource on its way.
pub(super) async fn inheritable(
    lookups: &Lookups<'_>,
    caller: &Caller,
    path: &ResourcePath,
    needed: impl Fn(ExtensionId) -> bool,
) -> Result<String, Problem> {
    let Lookups {
        classifier,
        bindings,
        ..
    } = lookups;
    let mut facts = Vec::new();
    for rule in &bindings.inheritance_rules {
        let wanted: ExtensionSet = rule.ids().filter(|&id| needed(id)).collect();
        if wanted.is_empty() {
            continue;
        }
        let lookup = &lookups.classified(caller, path.clone()).await?.value;
        let passed = passed_on(lookups, &wanted, &lookup.state).await?;
        let linked: Vec<ResourcePath> = (lookup.classification().into_iter())
            .flat_map(|classification| classification.links_of(rule))
            .flat_map(|iri| classifier.repository.link_targets(caller, iri))
            .collect();
        for (id, name) in &rule.extensions {
            if passed.contains(*id) {
                facts.push(name.clone());
            } else if wanted.contains(*id) {
                facts.extend(linked.iter().map(|target| format!("{name} {target}")));
            }
        }
    }
    if facts.is_empty() {
        return Ok(String::new());
    }
    facts.sort_unstable();
    facts.dedup();
    Ok(hex::encode(&Sha256::digest(facts.join("\n"))[..16]))
}

/// Returns those of the `wanted` extensions of which a resource is a source.
async fn passed_on(
    lookups: &Lookups<'_>,
    wanted: &ExtensionSet,
    state: &State,
) -> Result<ExtensionSet, Problem> {
    match state {
        // What a deleted resource was cannot be known any more, so it is taken to have bound.
        State::Missing(status) if *status == StatusCode::GONE => Ok(wanted.clone()),
        State::Missing(_) => Ok(ExtensionSet::default()),
        State::Present(classification, _) => {
            let is_needed = |id| wanted.contains(id);
            let filtering =
                (lookups.classifier).filter(lookups.bindings, classification, is_needed);
            let bound = filtering.await?;
            Ok(bound.iter().filter(|&id| wanted.contains(id)).collect())
        }
    }
}
