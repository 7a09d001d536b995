//! What the checks of a write ask of whoever sends it.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::ResultChecks;
use crate::binding::PredictedState;
use crate::fedora::{ResourceLock, Subjects};
use crate::http::Problem;

/// The default is that of a request which no check applies to. Every request moves one, so the large
/// parts are boxed.
#[derive(Default)]
pub(in crate::gateway) struct CheckedWrite<'a> {
    /// This keeps other checked writes from the resource until it is dropped.
    pub(super) lock: Option<Box<ResourceLock<'a>>>,
    /// This header holds Fedora to the state that the checks were shown.
    pub(super) precondition: Option<Box<(HeaderName, HeaderValue)>>,
    /// Once this `PUT` has succeeded, the resource has only these subjects, though it had others
    /// before.
    pub(super) subjects_if_stored: Option<Subjects>,
    /// If Fedora refuses this write, the resource still has only these subjects, though others were
    /// recorded for it.
    pub(super) subjects_if_refused: Option<Subjects>,
    pub(super) undecided: Option<Box<Undecided<'a>>>,
}

/// The checks of results that wait to see what Fedora makes of the write.
pub(in crate::gateway) struct Undecided<'a> {
    pub checks: ResultChecks<'a>,
    /// This is used if Fedora has no transaction for the write. An error says why the write is not
    /// plain.
    pub prediction: Result<Vec<PredictedState>, Problem>,
    /// The write is RDF that is not plain, so nobody knows which subjects it stores its triples
    /// under.
    pub has_unknown_subjects: bool,
}

impl<'a> CheckedWrite<'a> {
    /// Listeners hear of no write that a check refuses, so they must wait while this holds.
    pub fn is_undecided(&self) -> bool {
        self.undecided.is_some()
    }

    pub fn take_undecided(&mut self) -> Option<Undecided<'a>> {
        self.undecided.take().map(|undecided| *undecided)
    }

    /// A precondition is added only where the client sent none, so it cannot make a write succeed
    /// that Fedora would refuse.
    pub fn add_preconditions(&self, headers: &mut HeaderMap) {
        if let Some((name, value)) = self.precondition.as_deref() {
            headers.entry(name).or_insert_with(|| value.clone());
        }
    }

    /// Returns the subjects that the resource has after this response from Fedora, if they are
    /// fewer than those recorded.
    pub fn subjects_after(&self, status: StatusCode) -> Option<Subjects> {
        match status.as_u16() {
            200..300 => self.subjects_if_stored,
            // Fedora can respond with 406 after it has made the write.
            400..=405 | 407..=499 => self.subjects_if_refused,
            _ => None,
        }
    }
}
