//! `ax:Committed`: a write's intent is stored before Fedora is called, and settled by what Fedora then says.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::Pipeline;
use super::copies::address;
use super::run::Run;
use crate::delivery::{Envelope, Verdict};
use crate::engines::Entry;
use crate::http::{Caller, Cause, Payload, Problem, Response, headers};
use crate::model::{ResourcePath, Time};

const SWEEP_INTERVAL: Duration = Duration::from_secs(15);
/// With no way to ask Fedora, a transaction that has had no write for this long is taken to have expired.
const LONGEST_IDLE: Duration = Duration::from_secs(24 * 3600);

impl Run<'_> {
    pub fn owes_notices(&self, path: &ResourcePath) -> bool {
        let Some(owed) = &self.owed else { return false };
        let is_heard =
            || self.snapshot.listeners.iter().any(|&position| self.snapshot.entries[position].extension.hears_commits);
        !owed.on_commit.is_empty()
            || (matches!(self.caller.method, Method::PUT | Method::DELETE)
                && path.transaction().is_some()
                && is_heard())
    }

    pub async fn forward_with_notices(&mut self, path: &ResourcePath) -> Result<Response, Problem> {
        let (queues, caller) = (&self.pipeline.queues, self.current_caller()?);
        let listeners = self.owed.as_mut().map(|owed| std::mem::take(&mut owed.on_commit)).unwrap_or_default();
        let entries: Vec<&Entry> = listeners.iter().map(|(entry, _)| *entry).collect();
        let intent = match (path.transaction(), &caller.method) {
            (Some(id), &Method::PUT) => queues.intend_commit(id).await?,
            (Some(id), _) => queues.intend_rollback(id),
            (None, _) => {
                let unknown = HeaderValue::from_static("unknown");
                let notices = listeners
                    .into_iter()
                    .map(|(entry, room)| (room, self.notice(entry, path, unknown.clone())))
                    .collect();
                let transaction =
                    caller.transaction.as_ref().and_then(|id| id.to_str().ok()).filter(|id| !id.is_empty());
                queues.intend_write(notices, transaction).await?
            }
        };
        let mut request = std::mem::take(&mut self.request).map(Payload::into_body);
        let answer = self.pipeline.router.binder.repository.forward(self.caller, Some(path), &mut request).await;
        let verdict = match &answer {
            Ok(response) if response.status().is_success() => {
                let (written, status) =
                    (self.created(response).unwrap_or_else(|| path.clone()), response.status().as_u16());
                Verdict::Done(entries.iter().map(|entry| self.notice(entry, &written, status.into())).collect())
            }
            Ok(response) => judge(response.status(), path.transaction().is_some()),
            Err(problem) if matches!(problem.cause(), Cause::Unreachable | Cause::Unavailable) => Verdict::NotDone,
            Err(_) => Verdict::Unknown,
        };
        intent.settle(verdict).await;
        answer
    }

    fn created(&self, response: &Response) -> Option<ResourcePath> {
        let location =
            headers::text(response.headers(), header::LOCATION).filter(|_| response.status() == StatusCode::CREATED)?;
        let path = location.split_once("://").map_or(Some(location), |(_, rest)| rest.get(rest.find('/')?..))?;
        // Fedora leaves a semicolon from a `Slug` raw, as the path rules let no request do.
        ResourcePath::parse(&path.strip_prefix(&self.pipeline.router.layout.repository)?.replace(';', "%3B")).ok()
    }

    fn notice(&self, entry: &Entry, resource: &ResourcePath, status: HeaderValue) -> Envelope {
        let (caller, mut fields): (_, HeaderMap) = (self.caller, self.context.0.clone());
        caller.stamp(&mut fields);
        caller.describe("listen", &mut fields);
        self.pipeline.router.subject(caller, resource).announce(&mut fields);
        fields.insert(headers::APIX_STATUS, status);
        let mut envelope = Envelope::new(&Method::POST, &fields);
        envelope.is_notice = true;
        address(envelope, entry, &fields)
    }
}

/// For an answer that is no success.
fn judge(status: StatusCode, ends_transaction: bool) -> Verdict {
    match status.as_u16() {
        404 | 410 if ends_transaction => Verdict::Closed,
        // A commit that fails may have written a part. 406 can come after the resource has been made.
        409 if ends_transaction => Verdict::Unknown,
        406 | 500.. => Verdict::Unknown,
        _ => Verdict::NotDone,
    }
}

impl Pipeline {
    /// Drops the notices of transactions that have ended without the gateway's hearing of it.
    pub async fn forget_closed_transactions(self: Arc<Self>) {
        let repository = &self.router.binder.repository;
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            for (id, last_write) in self.queues.open_transactions().await.unwrap_or_default() {
                let (idle, caller) = (
                    Time::now().since(last_write),
                    Caller::nobody(Method::GET, repository.fedora.lookup_origin.clone()),
                );
                if idle > LONGEST_IDLE || (idle > SWEEP_INTERVAL && repository.is_closed(&caller, &id).await) {
                    self.queues.forget_transaction(id).await;
                }
            }
        }
    }
}
