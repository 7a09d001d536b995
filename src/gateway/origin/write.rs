//! Sends a write to Fedora: as it is, inside a transaction of the gateway's, or to be checked when
//! its client commits.

use std::pin::pin;

use http::{HeaderValue, Method, header};

use super::commit;
use crate::delivery::WriteOutcome;
use crate::fedora::transactions::{
    DeferredOutcome, DeferredWrite, OwnTransaction, id_from_location,
};
use crate::fedora::{Repository, Subjects, lookup_failed};
use crate::gateway::chain::Chain;
use crate::gateway::context::RequestContext;
use crate::gateway::listeners::{Listeners, outcome_of_failed_write};
use crate::gateway::policy::{CheckedWrite, ResultChecks, Undecided, refuse_as_not_plain};
use crate::gateway::request::CurrentRequest;
use crate::gateway::response::{Author, CurrentResponse, Halt};
use crate::http::{Problem, ProblemKind, Request, Response, boxed, headers};
use crate::metrics::{CheckMethod, Step};
use crate::model::ResourcePath;

pub(super) struct FedoraWrite<'r, 'a> {
    cx: &'a RequestContext<'a>,
    repository: &'a Repository,
    path: &'a ResourcePath,
    slug: Option<HeaderValue>,
    request: &'r mut CurrentRequest<'a>,
    chain: &'r mut Chain<'a>,
    listeners: &'r mut Listeners<'a>,
}

impl<'r, 'a> FedoraWrite<'r, 'a> {
    pub fn new(
        path: &'a ResourcePath,
        request: &'r mut CurrentRequest<'a>,
        chain: &'r mut Chain<'a>,
        listeners: &'r mut Listeners<'a>,
    ) -> Self {
        let cx = chain.cx;
        let slug = request.headers().get(headers::SLUG).cloned();
        Self {
            cx,
            repository: &cx.components.repository,
            path,
            slug,
            request,
            chain,
            listeners,
        }
    }

    pub async fn send(mut self, mut checked: CheckedWrite<'a>) -> Result<CurrentResponse, Halt> {
        self.cx.mark_write_sent();
        self.request.set_interaction_model();
        checked.add_preconditions(self.request.headers_mut());
        let transaction = self.request.caller().transaction_id().map(str::to_owned);
        let response = match checked.take_undecided() {
            Some(undecided) => {
                let first_check = undecided.checks.first();
                boxed(|| self.send_undecided(undecided))
                    .await
                    .map_err(|halt| halt.in_extension(first_check))?
            }
            None => self.send_decided().await?,
        };

        let remaining_subjects = match response.status().as_u16() {
            200..300 if self.removes_checked_resource() => Some(Subjects::NONE),
            _ => checked.subjects_after(response.status()),
        };
        if let Some(subjects) = remaining_subjects {
            self.repository
                .fedora
                .subjects
                .keep_only(self.path, subjects)
                .await;
        }
        // This releases the resource's lock, which had to last until Fedora had responded.
        drop(checked);
        if response.status().is_success() {
            self.update_results(transaction.as_deref()).await;
        }
        if let Some(mirror) = self
            .cx
            .components
            .mirror
            .as_ref()
            .filter(|_| response.status().is_success())
        {
            mirror.notice_write(self.cx.caller, self.path).await;
        }
        Ok(CurrentResponse::new(Author::Repository, response))
    }

    async fn update_results(&self, transaction: Option<&str>) {
        let results = &self.cx.components.results;
        if self.cx.components.has_results(self.cx.snapshot) {
            let method = &self.cx.caller.method;
            Box::pin(results.follow_write(method, self.path, transaction)).await;
        }
    }

    /// A `DELETE` in a transaction may yet be rolled back.
    fn removes_checked_resource(&self) -> bool {
        self.cx.snapshot.has_result_checks
            && self.cx.caller.method == Method::DELETE
            && self.path.fcr_suffix().is_empty()
            && self.request.caller().transaction_id().is_none()
    }

    /// Sends a write that needs no further check of its own. A client's commit may still have
    /// earlier writes to check.
    async fn send_decided(&mut self) -> Result<Response, Halt> {
        let is_checked = self.cx.caller.method == Method::PUT && self.cx.snapshot.has_result_checks;
        let Some(id) = self.path.committed_transaction().filter(|_| is_checked) else {
            return Ok(self.forward().await?);
        };
        let Some(commit) = self.repository.fedora.transactions.begin_commit(id).await? else {
            return Ok(self.forward().await?);
        };
        let response = match boxed(|| commit::check(self.cx, self.request, &commit, id)).await {
            Ok(()) => self.forward().await.map_err(Halt::from),
            Err(halt) => Err(halt),
        };
        commit.release().await;
        response
    }

    async fn send_undecided(&mut self, undecided: Undecided<'a>) -> Result<Response, Halt> {
        let Undecided {
            checks,
            prediction,
            has_unknown_subjects,
        } = undecided;
        let caller = self.request.caller();
        let help = match caller.transaction_id() {
            None => match OwnTransaction::open(self.repository, &caller, self.request.headers())
                .await?
            {
                Some(transaction) => {
                    drop(prediction);
                    return self
                        .send_in(transaction, &checks, has_unknown_subjects)
                        .await;
                }
                None => {
                    "the repository has no transactions to try it in, so write it in a plain form, or use Fedora 6 or newer"
                }
            },
            Some(id) => {
                match self
                    .repository
                    .fedora
                    .transactions
                    .defer(id, &caller.method, self.path, &checks.names())
                    .await?
                {
                    Some(deferred) => {
                        return Ok(self.send_deferred(deferred, has_unknown_subjects).await?);
                    }
                    None => {
                        "open its transaction through the gateway, so that it can be checked at the commit"
                    }
                }
            }
        };
        // There is no transaction for the write, so the prediction must do.
        match prediction {
            Ok(results) => {
                self.cx
                    .components
                    .metrics
                    .count_check(CheckMethod::Predicted);
                checks.run(&results, self.chain, self.request).await?;
            }
            Err(problem) => {
                checks
                    .excuse(refuse_as_not_plain(self.cx, problem, help), self.request)
                    .await?
            }
        }
        self.listeners
            .copy_before_origin(self.request, self.chain)
            .await?;
        self.send_decided().await
    }

    /// Passes the write on as it is, and tells the listeners that hear of commits how it ended.
    async fn forward(&mut self) -> Result<Response, Problem> {
        let notices = self
            .listeners
            .intend_notices(self.path, self.request, self.chain)
            .await?;
        let request = self.request.take();
        let result = self.exchange("repository", request).await;
        if let Some(notices) = notices {
            match &result {
                Ok(response) if response.status().is_success() => {
                    notices.confirm(self.slug.as_ref(), response).await
                }
                Err(problem) if self.was_cut_off_by_non_writer(problem).await => {
                    notices.settle(WriteOutcome::NotDone).await
                }
                failed => {
                    notices
                        .settle(outcome_of_failed_write(
                            failed,
                            self.path.transaction().is_some(),
                        ))
                        .await
                }
            }
        }
        let response = result?;
        if self.cx.snapshot.has_result_checks && response.status().is_success() {
            self.follow_client_transaction(&response).await;
        }
        Ok(response)
    }

    /// Anybody can leave a write's outcome unknown, by breaking off its body. That must not let a
    /// client who may not write fill the listeners' queues.
    async fn was_cut_off_by_non_writer(&self, problem: &Problem) -> bool {
        let is_cut_off = matches!(
            problem.kind(),
            ProblemKind::BadRequest | ProblemKind::RequestTimeout
        );
        if !is_cut_off || self.path.committed_transaction().is_some() {
            return false;
        }
        let caller = self.request.caller();
        let denial = self.repository.write_denial(&caller, self.path).await;
        matches!(denial, Ok(Some(_)))
    }

    async fn exchange(
        &self,
        step: &'static str,
        mut request: Request,
    ) -> Result<Response, Problem> {
        let caller = self.request.caller();
        let forwarding = pin!((self.repository).forward(&caller, Some(self.path), &mut request));
        self.cx.timeline.time(Step::Named(step), forwarding).await
    }

    /// Records that a client has opened or ended a transaction.
    async fn follow_client_transaction(&self, response: &Response) {
        let transactions = &self.repository.fedora.transactions;
        let opened = headers::text(response.headers(), header::LOCATION).and_then(id_from_location);
        match (&self.cx.caller.method, self.path.transaction(), opened) {
            (&Method::POST, _, Some(id))
                if self.path.decoded() == "/fcr:tx" && !self.repository.looks_up_as_client() =>
            {
                transactions.record_opened(id).await;
            }
            (&Method::PUT | &Method::DELETE, Some(id), _) => transactions.forget(id).await,
            _ => {}
        }
    }

    /// Makes the write in the gateway's own transaction, and commits that only if the checks pass.
    async fn send_in(
        &mut self,
        transaction: OwnTransaction<'_>,
        checks: &ResultChecks<'a>,
        has_unknown_subjects: bool,
    ) -> Result<Response, Halt> {
        self.cx
            .components
            .metrics
            .count_check(CheckMethod::Transaction);
        let trial = async {
            let response = self
                .try_in(&transaction, checks, has_unknown_subjects)
                .await?;
            Ok::<_, Halt>((
                self.listeners
                    .intend_notices(self.path, self.request, self.chain)
                    .await?,
                response,
            ))
        };
        let (notices, response) = match transaction.keep_open_during(trial).await {
            Ok(passed) => passed,
            Err(halt) => {
                transaction.roll_back().await;
                return Err(halt);
            }
        };
        // The caches learn of the write when this is dropped.
        let invalidation = self
            .repository
            .fedora
            .invalidations
            .begin(&self.cx.caller.method, self.path);
        let committed = self
            .cx
            .timeline
            .time(Step::Named("commit"), transaction.commit())
            .await;
        drop(invalidation);
        if let Some(notices) = notices {
            match &committed {
                Ok(()) => notices.confirm(self.slug.as_ref(), &response).await,
                Err(failed) if failed.may_be_stored => {
                    notices.settle(WriteOutcome::Unsettled).await
                }
                Err(_) => notices.settle(WriteOutcome::NotDone).await,
            }
        }
        committed.map_err(|failed| failed.problem)?;
        Ok(response)
    }

    /// Returns Fedora's response to a write that it has taken, and that has passed its checks.
    async fn try_in(
        &mut self,
        transaction: &OwnTransaction<'_>,
        checks: &ResultChecks<'a>,
        has_unknown_subjects: bool,
    ) -> Result<Response, Halt> {
        let copies = self
            .listeners
            .prepare_copies_before_origin(self.request, self.chain)
            .await?;
        // The checks are shown the headers that stay behind, so no service is sent the
        // transaction's id.
        self.request.keep_headers();
        let mut request = self.request.take();
        request
            .headers_mut()
            .insert(headers::ATOMIC_ID, transaction.atomic_id());
        let response = transaction
            .conceal(self.exchange("write in a transaction", request).await?)
            .await?;
        if !response.status().is_success() {
            return Err(Halt::by_repository(response));
        }

        let written = self
            .written(&response)
            .ok_or_else(|| lookup_failed("the repository did not say which resource it made"))?;
        let state_token = response
            .headers()
            .get(headers::X_STATE_TOKEN)
            .filter(|_| written.fcr_suffix().is_empty());
        let reader = self
            .request
            .caller()
            .in_transaction(transaction.atomic_id());
        let results = checks.read_back(&reader, &written, state_token).await?;
        let results = results.ok_or_else(|| {
            lookup_failed("the repository does not show the resource that it has just written")
        })?;
        checks.run(&results, self.chain, self.request).await?;
        if has_unknown_subjects {
            self.repository
                .fedora
                .subjects
                .add(&written, Subjects::UNKNOWN)
                .await
                .map_err(Problem::from)?;
        }
        copies.enqueue().await?;
        Ok(response)
    }

    /// Makes the write in the client's transaction, and records what must be checked before that is
    /// committed.
    async fn send_deferred(
        &mut self,
        deferred: DeferredWrite<'_>,
        has_unknown_subjects: bool,
    ) -> Result<Response, Problem> {
        self.cx
            .components
            .metrics
            .count_check(CheckMethod::AtCommit);
        let result = match self
            .listeners
            .copy_before_origin(self.request, self.chain)
            .await
        {
            Ok(()) => self.forward().await,
            Err(problem) => Err(problem),
        };
        let outcome = match &result {
            // Fedora can respond with 406 or 500 after it has made the write. Other errors of that
            // kind come from a proxy.
            Ok(response) if matches!(response.status().as_u16(), 200..300 | 406 | 500) => self
                .written(response)
                .map_or(DeferredOutcome::Unknown, |written| {
                    DeferredOutcome::Written(written.base())
                }),
            Ok(response) if !response.status().is_server_error() => DeferredOutcome::Refused,
            Err(problem)
                if matches!(
                    problem.kind(),
                    ProblemKind::Unreachable | ProblemKind::Unavailable
                ) =>
            {
                DeferredOutcome::Refused
            }
            _ => DeferredOutcome::Unknown,
        };
        if has_unknown_subjects && let DeferredOutcome::Written(written) = &outcome {
            self.repository
                .fedora
                .subjects
                .add(written, Subjects::UNKNOWN)
                .await?;
        }
        deferred.end(outcome).await?;
        result
    }

    /// Returns the resource that Fedora says it has written.
    fn written(&self, response: &Response) -> Option<ResourcePath> {
        self.repository.written_path(
            &self.cx.caller.method,
            self.path,
            self.slug.as_ref(),
            response.headers(),
        )
    }
}
