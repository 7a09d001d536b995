//! Locks the resource that a checked write is for, and looks it up.

use crate::binding::{Detail, StateBefore};
use crate::fedora::ResourceLock;
use crate::gateway::context::RequestContext;
use crate::http::{Caller, Problem, ProblemKind};
use crate::metrics::Step;
use crate::model::ResourcePath;

const STEP: Step = Step::Named("state before");

pub(super) struct WriteTarget<'r, 'a> {
    pub cx: &'a RequestContext<'a>,
    pub caller: &'r Caller,
    pub path: &'a ResourcePath,
    /// A `POST` makes something new, and a write that Fedora does not get changes nothing there.
    pub needs_lock: bool,
}

/// A resource's state, with the lock that keeps other checked writes from changing it.
pub(super) struct LockedState<'a> {
    pub lock: Option<Box<ResourceLock<'a>>>,
    pub before: StateBefore,
}

impl<'a> WriteTarget<'_, 'a> {
    pub async fn look_up(&self, detail: Detail) -> Result<LockedState<'a>, Problem> {
        let lock = self.lock().await?;
        let looking = self.cx.binder.state_before(self.caller, self.path, detail);
        let before = self.cx.timeline.time(STEP, Box::pin(looking)).await?;
        Ok(LockedState { lock, before })
    }

    /// Returns `None` unless the resource is a container that the client itself may read.
    pub async fn look_up_as_client(&self) -> Result<Option<LockedState<'a>>, Problem> {
        let lock = self.lock().await?;
        let repository = &self.cx.components.repository;
        let looking = StateBefore::as_client_reads_it(repository, self.caller, self.path);
        let before = self.cx.timeline.time(STEP, Box::pin(looking)).await;
        Ok(before.map(|before| LockedState { lock, before }))
    }

    async fn lock(&self) -> Result<Option<Box<ResourceLock<'a>>>, Problem> {
        if !self.needs_lock {
            return Ok(None);
        }
        let fedora = &self.cx.components.repository.fedora;
        let detail = "another write to this resource has taken longer than `repository-timeout`";
        let lock = tokio::time::timeout(fedora.timeout, fedora.locks.lock(self.path.base()))
            .await
            .map_err(|_| Problem::new(ProblemKind::Unavailable, detail))??;
        Ok(Some(Box::new(lock)))
    }
}
