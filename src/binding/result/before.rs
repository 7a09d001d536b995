//! What a write finds at its path.

use std::sync::Arc;

use http::{HeaderValue, Method, StatusCode};

use crate::binding::lookups::{Detail, Lookups, StoredState};
use crate::fedora::{Description, Lookup, Repository};
use crate::http::{Caller, Origin, Problem, ProblemKind};
use crate::model::ResourcePath;

/// A `POST` makes something new, so it finds nothing.
pub(crate) struct StateBefore {
    /// The resource was looked up under this origin.
    pub(super) origin: Origin,
    pub(super) found: TargetState,
    /// This is `None` if there is no resource, or if its kind is not known.
    pub is_binary: Option<bool>,
}

pub(super) enum TargetState {
    Nothing,
    /// This is Fedora's 410, or its 404 for a write that cannot create anything.
    Missing(StatusCode),
    Described(Arc<Description>),
    /// The resource exists, but Fedora cannot give its triples. A write may be meant to mend that.
    Unreadable,
}

impl StateBefore {
    pub(in crate::binding) async fn look_up(
        lookups: &Lookups<'_>,
        caller: &Caller,
        path: &ResourcePath,
        detail: Detail,
    ) -> Result<Self, Problem> {
        let repository = &lookups.classifier.repository;
        if caller.method == Method::POST {
            return Ok(Self {
                origin: repository.origin_for_checks(caller),
                found: TargetState::Nothing,
                is_binary: None,
            });
        }
        let StoredState { origin, found } =
            match lookups.take_stored(caller, &path.base(), detail).await {
                Ok(state) => state,
                Err(problem)
                    if problem.kind() == ProblemKind::LookupFailed
                        && !repository.looks_up_as_client() =>
                {
                    let is_binary = repository
                        .is_binary(caller, &path.base())
                        .await
                        .unwrap_or(None);
                    return Ok(Self {
                        origin: repository.origin_for_checks(caller),
                        found: TargetState::Unreadable,
                        is_binary,
                    });
                }
                Err(problem) => return Err(problem),
            };
        let is_binary = found
            .as_ref()
            .ok()
            .map(|(_, entity_tags)| entity_tags.is_binary());
        let found = match found {
            Ok((description, _)) => TargetState::Described(description),
            Err(StatusCode::NOT_FOUND) if may_create(&caller.method, path) => TargetState::Nothing,
            Err(status) if may_create(&caller.method, path) => TargetState::Missing(status),
            // A client who may not read there must not learn that the resource is missing.
            Err(status) => match repository.check_access(caller, path).await {
                Err(problem) if !matches!(problem.status().as_u16(), 404 | 410) => {
                    return Err(problem);
                }
                _ => TargetState::Missing(status),
            },
        };
        Ok(Self {
            origin,
            found,
            is_binary,
        })
    }

    /// Looks a container up with the client's own credentials. Returns `None` if that finds none, for
    /// whatever reason.
    pub async fn as_client_reads_it(
        repository: &Repository,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Option<Self> {
        let origin = repository.origin_for_checks(caller);
        match repository
            .describe_stored_as_client(&origin, caller, path)
            .await
        {
            Ok(Some(Lookup::Found(description, _))) => Some(Self {
                origin,
                found: TargetState::Described(description),
                is_binary: Some(false),
            }),
            _ => None,
        }
    }

    /// Returns whether there is nothing at the path, not even a tombstone.
    pub fn is_vacant(&self) -> bool {
        matches!(self.found, TargetState::Nothing)
    }

    /// Returns whether something may be there whose kind is not known.
    pub fn is_kind_unknown(&self) -> bool {
        matches!(self.found, TargetState::Unreadable) && self.is_binary.is_none()
    }

    pub fn description(&self) -> Option<&Arc<Description>> {
        if let TargetState::Described(description) = &self.found {
            Some(description)
        } else {
            None
        }
    }

    /// Returns the state token of what is at `path`, which is the resource or its description.
    pub fn state_token(&self, path: &ResourcePath) -> Option<&HeaderValue> {
        let description = self.description()?;
        if self.is_binary == Some(true) && path.fcr_suffix().is_empty() {
            description.own_state_token.as_ref()
        } else {
            description.state_token.as_ref()
        }
    }
}

pub(super) fn may_create(method: &Method, path: &ResourcePath) -> bool {
    method == Method::PUT && path.fcr_suffix().is_empty()
}
