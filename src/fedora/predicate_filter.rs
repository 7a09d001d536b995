//! Works out which triples the extensions read, so that a lookup can leave out the costly ones that
//! none of them needs.

use foldhash::HashSet;
use http::HeaderValue;

use crate::rdf::vocab::{ax, ebucore, fedora, ldp, owl, premis, rdf};

/// The triples that a lookup must fetch and keep.
#[derive(Default)]
pub(crate) struct PredicateFilter {
    /// The predicates to keep, or `None` to keep all.
    predicates: Option<HashSet<Box<str>>>,
    containment: bool,
    membership: bool,
}

impl PredicateFilter {
    /// Selects the triples with these predicates, or all triples for `None`.
    pub fn new(predicates: Option<Vec<&str>>) -> Self {
        let Some(predicates) = predicates else {
            return Self {
                predicates: None,
                containment: true,
                membership: true,
            };
        };
        Self {
            containment: predicates.contains(&ldp::CONTAINS),
            // A container's owner chooses the predicate of its membership triples.
            membership: !predicates.iter().all(|predicate| is_managed(predicate)),
            predicates: Some(
                predicates
                    .iter()
                    .chain(&ALWAYS_READ)
                    .map(|predicate| Box::from(*predicate))
                    .collect(),
            ),
        }
    }

    /// Selects all of the resource's own triples, but not containment or membership.
    pub const fn own_triples() -> Self {
        Self::own_triples_and(false, false)
    }

    /// Selects those too, and the kinds of triples from other resources that are asked for.
    pub const fn own_triples_and(containment: bool, membership: bool) -> Self {
        Self {
            predicates: None,
            containment,
            membership,
        }
    }

    pub fn wants_containment(&self) -> bool {
        self.containment
    }

    /// Returns whether membership triples are read. If so, a write to any other resource can change
    /// a description.
    pub fn wants_membership(&self) -> bool {
        self.membership
    }

    pub fn wants_other_resources(&self) -> bool {
        self.containment || self.membership
    }

    pub fn includes_all(&self) -> bool {
        self.predicates.is_none()
    }

    pub(super) fn includes(&self, predicate: &str) -> bool {
        self.predicates
            .as_ref()
            .is_none_or(|predicates| predicates.contains(predicate))
    }

    /// Returns the `Prefer` header that omits what is not needed. `return=minimal` would be
    /// shorter, but Fedora 6 ignores it.
    pub fn prefer(&self) -> Option<HeaderValue> {
        Some(HeaderValue::from_static(
            match (self.containment, self.membership) {
                (false, false) => {
                    "return=representation; omit=\"http://www.w3.org/ns/ldp#PreferContainment http://www.w3.org/ns/ldp#PreferMembership\""
                }
                (false, true) => {
                    "return=representation; omit=\"http://www.w3.org/ns/ldp#PreferContainment\""
                }
                (true, false) => {
                    "return=representation; omit=\"http://www.w3.org/ns/ldp#PreferMembership\""
                }
                (true, true) => return None,
            },
        ))
    }
}

/// The reasoner reads the first two whatever the axioms are, and the others show a derivative.
const ALWAYS_READ: [&str; 4] = [
    rdf::TYPE,
    owl::SAME_AS,
    ax::DERIVATIVE_OF,
    ebucore::HAS_MIME_TYPE,
];

/// Returns whether only Fedora can give a resource this property.
pub(crate) fn is_set_by_fedora(predicate: &str) -> bool {
    predicate.starts_with(fedora::NS)
        || predicate.starts_with("http://mementoweb.org/ns#")
        || matches!(
            predicate,
            ldp::CONTAINS
                | premis::HAS_SIZE
                | premis::HAS_MESSAGE_DIGEST
                | premis::HAS_FIXITY
                | premis::HAS_EVENT_OUTCOME
        )
}

/// Returns whether no writer can state this property. Fedora uses some others in its own answers,
/// but stores them too.
pub(crate) fn is_reserved(predicate: &str, is_binary: bool) -> bool {
    match predicate {
        premis::HAS_EVENT_OUTCOME => false,
        premis::HAS_SIZE => is_binary,
        other => is_set_by_fedora(other),
    }
}

fn is_managed(predicate: &str) -> bool {
    is_set_by_fedora(predicate)
        || matches!(
            predicate,
            rdf::TYPE | ebucore::HAS_MIME_TYPE | ebucore::FILENAME
        )
}
