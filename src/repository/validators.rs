//! What lets the next lookup of a resource ask only whether it has changed.

use std::time::{Duration, Instant};

use http::{HeaderMap, HeaderValue, header};

/// Fedora's tag covers containment and membership by the second in which they last changed, so it can
/// miss another change in that same second. Once that second is surely over, it cannot.
const SETTLING_TIME: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Validators {
    pub(super) kind: Kind,
    /// The tag of the triples, and when it was first seen.
    tag: Option<(HeaderValue, Instant)>,
    is_settled: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Kind {
    Container,
    /// With the tag of its bytes. New bytes change its description's triples, but not its description's tag.
    Binary(Option<HeaderValue>),
}

/// A copy, since the original would keep the whole buffer that it was read into.
pub(super) fn entity_tag(fields: &HeaderMap) -> Option<HeaderValue> {
    HeaderValue::from_bytes(fields.get(header::ETAG)?.as_bytes()).ok()
}

impl Validators {
    /// `coarse`: the triples, which were asked for at `asked`, include containment or membership.
    pub(super) fn new(kind: Kind, answer: &HeaderMap, asked: Instant, coarse: bool, earlier: Option<&Self>) -> Self {
        let tag = entity_tag(answer).map(|tag| match earlier.and_then(|earlier| earlier.tag.as_ref()) {
            Some((same, first_seen)) if *same == tag => (tag, *first_seen),
            _ => (tag, Instant::now()),
        });
        let is_settled = !coarse || tag.as_ref().is_some_and(|(_, first_seen)| asked >= *first_seen + SETTLING_TIME);
        Self { kind, tag, is_settled }
    }

    pub fn is_binary(&self) -> bool {
        self.kind != Kind::Container
    }

    /// The value for `If-None-Match`, if a 304 would prove that a resource which is now of this `kind` is unchanged.
    pub(super) fn condition(&self, kind: &Kind) -> Option<&HeaderValue> {
        let is_sound = self.is_settled && self.kind == *kind && *kind != Kind::Binary(None);
        self.tag.as_ref().filter(|_| is_sound).map(|(tag, _)| tag)
    }

    /// Roughly, in bytes.
    pub fn size(&self) -> usize {
        let binary = if let Kind::Binary(Some(tag)) = &self.kind { tag.len() } else { 0 };
        size_of::<Self>() + binary + self.tag.as_ref().map_or(0, |(tag, _)| tag.len())
    }
}
