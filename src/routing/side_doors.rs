//! The ways to a resource's content other than a `GET` of it, which guards and redactors must cover too.

use http::{HeaderMap, StatusCode};

use super::{Origin, Router, Selection, target};
use crate::http::{Caller, Cause, Problem};
use crate::model::{Duty, ResourcePath};
use crate::registry::Snapshot;
use crate::repository::Lookup;

fn forbid(detail: impl Into<String>) -> Problem {
    Problem::new(Cause::Refused(StatusCode::FORBIDDEN), detail)
}

impl Router {
    pub fn shuts_side_doors(&self, snapshot: &Snapshot) -> bool {
        !snapshot.protectors.is_empty() && !self.opens_side_doors
    }

    /// A search shows any resource's properties, and a deleted resource has nothing left to bind on.
    pub(super) async fn refuse_side_door(
        &self,
        path: &ResourcePath,
        snapshot: &Snapshot,
        caller: &Caller,
    ) -> Result<(), Problem> {
        if path.ending().starts_with("fcr:search") {
            return Err(forbid(
                "search would show what guards and redactors hide, so it is closed; see `open-side-doors`",
            ));
        } else if path.ending().contains("fcr:versions")
            && self.binder.bind(&snapshot.bindings, caller, path, |_| false).await?.missing == Some(StatusCode::GONE)
        {
            return Err(Lookup::absence(StatusCode::GONE));
        }
        Ok(())
    }

    /// Before a resource's service or service document: the guards of a `GET` of the resource.
    pub(super) async fn guards_of<'a>(
        &self,
        path: &ResourcePath,
        origin: &Origin<'_>,
        snapshot: &'a Snapshot,
        caller: &Caller,
        fields: &HeaderMap,
    ) -> Result<Selection<'a>, Problem> {
        let reader = self.as_reader(caller, path);
        let extension = |position: usize| &snapshot.entries[position].extension;
        let target = target(&reader, path, fields);
        let in_scope = |position| {
            snapshot.protectors.binary_search(&position).is_ok() && extension(position).scope.admits(&target)
        };
        // A service can read a binary's description, so `ax:appliesTo` spares nothing here.
        let bound = match snapshot
            .protectors
            .iter()
            .any(|&position| in_scope(position) && !extension(position).binds_everything())
        {
            true => self.binder.bind(&snapshot.bindings, caller, path, in_scope).await?.bound,
            false => snapshot.bindings.without_resource(),
        };
        let mut selection = Selection::default();
        for entry in bound.iter().filter(|&position| in_scope(position)).map(|position| &snapshot.entries[position]) {
            selection.is_protected = true;
            match (entry.extension.policy.duty, origin) {
                _ if self.is_exempt(caller, &entry.extension.policy).await? => {}
                (Some(Duty::Guard), _) => selection.entries.push(entry),
                (_, Origin::Service(..)) => {
                    return Err(forbid("the resource is redacted, and a service would see all of it")
                        .in_extension(&entry.extension.name));
                }
                _ => {}
            }
        }
        Ok(selection)
    }

    /// The caller, as if it had asked for the resource itself.
    pub fn as_reader(&self, caller: &Caller, path: &ResourcePath) -> Caller {
        let target = format!("{}{path}{}", self.layout.repository, if path.is_root() { "/" } else { "" });
        caller.reading(target.parse().unwrap_or_else(|_| caller.target.clone()))
    }
}
