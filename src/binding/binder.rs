//! Binds a request: picks the resource that counts, looks it up, and reasons about it.

use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode};

use super::{Bindings, Bound};
use crate::http::{Caller, Cause, Problem};
use crate::model::ResourcePath;
use crate::reasoner::Budget;
use crate::repository::{Lookup, Repository};

/// Each missing ancestor costs a lookup.
const MAX_MISSING_ANCESTORS: usize = 64;

pub(crate) struct Binding {
    pub bound: Bound,
    /// Fedora's 404 or 410, if there is no resource.
    pub missing: Option<StatusCode>,
}

pub(crate) struct Binder {
    pub repository: Repository,
    pub time_limit: Duration,
}

impl Binder {
    /// For a request to the repository. A `PUT` that creates binds on the nearest ancestor that exists.
    pub async fn bind_request(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Bound, Problem> {
        let mut nearest = path.clone();
        for _ in 0..=MAX_MISSING_ANCESTORS {
            let Binding { bound, missing } = self.bind(bindings, caller, &nearest).await?;
            if missing.is_none() || caller.method != Method::PUT {
                return Ok(bound);
            }
            let Some(parent) = nearest.owner().and_then(|owner| owner.parent()) else { return Ok(bound) };
            nearest = parent;
        }
        Err(Problem::new(
            Cause::PathTooDeep,
            format!("more than {MAX_MISSING_ANCESTORS} ancestors of this path do not exist"),
        ))
    }

    /// An error means that the binding is unknown. It never means that nothing binds.
    pub async fn bind(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        path: &ResourcePath,
    ) -> Result<Binding, Problem> {
        let Some(owner) = path.owner() else {
            return Ok(Binding { bound: bindings.without_resource(), missing: None });
        };
        let description = match self.repository.describe(caller, &owner).await? {
            Lookup::Found(description) => description,
            Lookup::Missing(status) => {
                return Ok(Binding { bound: bindings.without_resource(), missing: Some(status) });
            }
        };
        let (bindings, time_limit) = (bindings.clone(), self.time_limit);
        let reasoning = tokio::task::spawn_blocking(move || {
            let resource = description.parse()?;
            (bindings.evaluate(&resource, &mut Budget::new(time_limit))).map_err(|exhausted| {
                Problem::new(Cause::UpstreamBroke, format!("cannot tell which extensions apply: {exhausted}"))
            })
        });
        let bound = reasoning.await.map_err(|error| Problem::internal("reasoning failed", &error))??;
        Ok(Binding { bound, missing: None })
    }
}
