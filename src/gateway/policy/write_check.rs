//! Takes one write through its checks, first those of uploads and then those of results. The steps
//! are in the order that spends least on a client who may not write.

use std::borrow::Cow;

use futures_util::future::{OptionFuture, join};
use http::{HeaderValue, Method, StatusCode, header};

use super::result_checks::{check_selection, is_absence};
use super::write_access::{Questions, WriteAccess};
use super::write_target::{LockedState, WriteTarget};
use super::{CheckedWrite, ResultChecks, Undecided, WriteFacts, refuse_as_not_plain};
use crate::binding::{Detail, PredictedState, Prediction, PredictionError, StateBefore, Write};
use crate::config;
use crate::engine::Sent;
use crate::fedora::{Content, ExpectedKind, Repository, Subjects, WriteKind};
use crate::gateway::chain::Chain;
use crate::gateway::context::RequestContext;
use crate::gateway::request::CurrentRequest;
use crate::gateway::response::{CurrentResponse, Halt};
use crate::http::{BufferedBody, Caller, Problem, ProblemKind, headers};
use crate::metrics::CheckMethod;
use crate::model::{ExtensionSet, ResourcePath};

/// A body that declares no more than this is read before Fedora is asked whether its client may
/// write.
const SMALL_BODY: u64 = 2 << 20;

/// Runs the checks that the request has reached, if there are any.
pub(in crate::gateway) async fn check_write<'a>(
    chain: &mut Chain<'a>,
    request: &mut CurrentRequest<'a>,
) -> Result<CheckedWrite<'a>, Halt> {
    let cx = chain.cx;
    let checks = chain.take_checks();
    let first = cx.snapshot.get_all(&checks).next();
    let (Some(path), Some(first)) = (cx.written_path(), first) else {
        return Ok(CheckedWrite::default());
    };
    let mut check = WriteCheck {
        cx,
        repository: &cx.components.repository,
        path,
        caller: request.caller(),
        is_for_fedora: cx.route_hook(request.original_headers()).is_none()
            && !chain.has_responders(),
        access: WriteAccess::new(cx.components, request.caller(), path),
        must_ask_before_refusing: false,
        is_body_lost: false,
        new_subjects: None,
        checked: CheckedWrite::default(),
        chain,
        request,
    };
    let outcome = match Box::pin(check.run(checks.clone())).await {
        Ok(()) => Ok(check.checked),
        Err(Halt::Problem(problem)) if !check.is_body_lost => match ResultChecks::new(cx, checks) {
            Some(checks) => Box::pin(checks.excuse(problem, check.request))
                .await
                .map(|()| CheckedWrite::default()),
            None => Err(problem.into()),
        },
        Err(halt) => Err(halt),
    };
    outcome.map_err(|halt| halt.in_extension(first))
}

struct WriteCheck<'r, 'a> {
    cx: &'a RequestContext<'a>,
    repository: &'a Repository,
    path: &'a ResourcePath,
    caller: Cow<'a, Caller>,
    chain: &'r mut Chain<'a>,
    request: &'r mut CurrentRequest<'a>,
    /// Neither a route nor an `Origin` stage may respond in Fedora's place.
    is_for_fedora: bool,
    access: WriteAccess<'a>,
    /// Fedora has not been asked whether the client may write, but must be before a refusal.
    must_ask_before_refusing: bool,
    /// The body could not be read whole, so the write cannot go on.
    is_body_lost: bool,
    new_subjects: Option<NewSubjects>,
    checked: CheckedWrite<'a>,
}

/// The write stores triples under subjects that the resource has not used before.
struct NewSubjects {
    recorded: Subjects,
    used: Subjects,
}

/// The write as it is tested: what it finds at its path, and how Fedora will read it.
struct Situation {
    before: StateBefore,
    kind: WriteKind,
}

impl<'a> WriteCheck<'_, 'a> {
    async fn run(&mut self, checks: ExtensionSet) -> Result<(), Halt> {
        let verdict = self.check(checks).await;
        if self.must_ask_before_refusing
            && verdict.as_ref().is_err_and(|halt| !halt.is_by_repository())
        {
            self.access.require_write().await?;
        }
        verdict
    }

    async fn check(&mut self, checks: ExtensionSet) -> Result<(), Halt> {
        let cx = self.cx;
        let (method, subsets) = (&cx.caller.method, &cx.snapshot.subsets);
        let uploads = checks.clone().difference(&subsets.result_checks);
        let mut results = checks.difference(&uploads);

        // Whether a `PATCH` passes tells what the resource holds, so a client who may not write
        // must not get that far.
        let sees_more_than_client =
            !self.repository.looks_up_as_client() || !cx.snapshot.read_policies.is_empty();
        let mut questions = Questions {
            may_write: method == Method::PATCH && sees_more_than_client,
            may_read: false,
        };
        let is_small = matches!(self.request.body_size().exact(), Some(..=SMALL_BODY));
        if questions.may_write && !is_small {
            self.access.require_write().await?;
        }
        // A slow body must not keep the resource's lock from others, unless it comes from a writer.
        if !results.is_empty()
            && is_read_whole(
                method,
                &WriteKind::of(method, self.path, self.request.headers(), None),
            )
        {
            self.check_declared_length()?;
            if is_small {
                let body = self.buffer_rdf().await?;
                questions.may_read = method == Method::PATCH
                    && !self.repository.looks_up_as_client()
                    && seems_to_have_pattern(&body);
            } else {
                self.access.require_write().await?;
            }
            questions.may_write |= self.prefers_transaction(&results);
        }

        let before = self.state_before(questions, &results).await?;
        let kind = WriteKind::of(method, self.path, self.request.headers(), before.is_binary);
        let is_binary = kind.is_binary(self.request.headers());
        self.request.set_taken_for_binary(is_binary);
        self.set_precondition(&before)?;
        let situation = Situation { before, kind };
        if (situation.kind.may_be_binary || situation.before.is_kind_unknown())
            && !uploads.is_empty()
        {
            self.check_upload(uploads, &situation).await?;
        }
        if is_binary {
            results = results.difference(&subsets.only_for_rdf);
        }
        let prefers_transaction = self.prefers_transaction(&results);
        if let Some(checks) = ResultChecks::new(cx, results) {
            self.check_result(checks, &situation, prefers_transaction)
                .await?;
        }
        self.record_subjects().await
    }

    /// Returns whether even a plain write goes through a transaction.
    fn prefers_transaction(&self, checks: &ExtensionSet) -> bool {
        let is_wanted = self.cx.components.config.write_check == config::WriteCheck::Transaction
            || self.cx.snapshot.reads_server_managed(checks);
        is_wanted && self.is_for_fedora && !self.repository.looks_up_as_client()
    }

    /// Locks the resource and looks it up, with as few requests as the checks of results allow.
    async fn state_before(
        &mut self,
        questions: Questions,
        checks: &ExtensionSet,
    ) -> Result<StateBefore, Halt> {
        let (cx, method) = (self.cx, &self.cx.caller.method);
        let target = WriteTarget {
            cx,
            caller: &self.caller,
            path: self.path,
            needs_lock: self.is_for_fedora && method != Method::POST,
        };
        // A client who has been given the resource can learn nothing more of it from a check, and
        // Fedora will refuse the update itself if need be. So one request can do for three.
        let seen = if self.may_look_up_as_client(questions, checks) {
            target.look_up_as_client().await?
        } else {
            None
        };
        let LockedState { lock, before } = match seen {
            Some(state) => {
                self.access.note_read();
                self.must_ask_before_refusing = true;
                state
            }
            None => {
                let looking = target.look_up(self.detail_for(checks));
                self.access.ask_during(questions, looking).await??
            }
        };
        self.checked.lock = lock;
        Ok(before)
    }

    /// Returns whether the questions are only for the sake of what the gateway's account may read.
    fn may_look_up_as_client(&self, questions: Questions, checks: &ExtensionSet) -> bool {
        questions.may_write
            && !self.access.is_known_writer()
            && !self.caller.credentials.is_empty()
            && self.cx.caller.method == Method::PATCH
            && self.path.fcr_suffix().is_empty()
            && self.is_for_fedora
            && !self.cx.protects_reads()
            && !self.prefers_transaction(checks)
            // The write must be held to the state that its interceptors were chosen by.
            && !self.cx.binder.knows_state_before(&self.caller, self.path)
    }

    fn detail_for(&self, checks: &ExtensionSet) -> Detail {
        let method = &self.cx.caller.method;
        let expected = Write::expected_kind(method, self.path, self.request.headers());
        if method == Method::PUT
            && expected == ExpectedKind::Container
            && self.cx.snapshot.ignores_server_managed(checks)
        {
            Detail::ManagedClasses
        } else {
            Detail::Triples
        }
    }

    /// The client's own token, if it sent one, must agree with the state that is tested.
    fn set_precondition(&mut self, before: &StateBefore) -> Result<(), Problem> {
        if let Some(token) = before.state_token(self.path) {
            if self
                .request
                .headers()
                .get_all(headers::X_IF_STATE_TOKEN)
                .iter()
                .any(|given| given != token)
            {
                let detail = "X-If-State-Token is not the resource's state token";
                return Err(Problem::new(
                    ProblemKind::Refused(StatusCode::PRECONDITION_FAILED),
                    detail,
                ));
            }
            self.checked.precondition = Some(Box::new((headers::X_IF_STATE_TOKEN, token.clone())));
        } else if self.caller.method == Method::PUT && before.is_vacant() {
            self.checked.precondition = Some(Box::new((
                header::IF_NONE_MATCH,
                HeaderValue::from_static("*"),
            )));
        }
        Ok(())
    }

    fn check_declared_length(&self) -> Result<(), Problem> {
        let limit = self.repository.fedora.max_description;
        if self.request.body_size().lower() <= limit {
            return Ok(());
        }
        let detail = format!(
            "the result of this write must be checked, but it exceeds `max-description-size` ({limit} bytes)"
        );
        Err(Problem::new(ProblemKind::TooLarge, detail))
    }

    async fn buffer_rdf(&mut self) -> Result<BufferedBody, Problem> {
        self.check_declared_length()?;
        let limit = self.repository.fedora.max_description;
        let buffered = self.request.buffer_description(limit).await;
        self.is_body_lost = buffered.is_err();
        buffered
    }

    fn write<'w>(&'w self, situation: &'w Situation, body: BufferedBody) -> Write<'w> {
        Write {
            caller: &self.caller,
            path: self.path,
            headers: self.request.headers(),
            kind: &situation.kind,
            before: &situation.before,
            body,
            is_authorised: self.access.is_known_writer(),
        }
    }

    async fn check_upload(
        &mut self,
        checks: ExtensionSet,
        situation: &Situation,
    ) -> Result<(), Halt> {
        for id in self.bound_to_upload(checks, situation).await?.iter() {
            let check = &self.cx.snapshot[id];
            if !matches!(situation.kind.content, Content::External) {
                self.access.require_write().await?;
                let message = self.request.copy_for(check).await?;
                self.chain.run_check(check, message, self.request).await?;
            } else if !check.policy.allows_external_content {
                let detail = "external content cannot be checked, since its bytes do not pass through the gateway; upload \
                              them, or give the extension ax:allowExternalContent true";
                let problem =
                    Problem::new(ProblemKind::Unprocessable, detail).in_extension(&check.name);
                return Err(CurrentResponse::of_problem(problem, self.cx.caller).into());
            }
        }
        Ok(())
    }

    /// Where the headers leave the kind or the media type in doubt, every check applies.
    async fn bound_to_upload(
        &self,
        checks: ExtensionSet,
        situation: &Situation,
    ) -> Result<ExtensionSet, Problem> {
        let Content::Binary(media_type) = &situation.kind.content else {
            return Ok(checks);
        };
        // No body is read for this prediction, so it costs little even for a client who may not
        // write.
        let write = Write {
            is_authorised: true,
            ..self.write(situation, BufferedBody::default())
        };
        let results = match self
            .cx
            .components
            .predictor
            .predict_upload(
                &write,
                media_type,
                &check_selection(self.cx, checks.clone()),
            )
            .await
        {
            Ok(prediction) => prediction.states,
            Err(PredictionError::Failed(problem)) => return Err(problem),
            Err(PredictionError::NotPlain(_) | PredictionError::NeedsMemory) => return Ok(checks),
        };
        let mut bound = ExtensionSet::default();
        let due = (self.cx.binder)
            .that_may_bind(&self.caller, &results, &checks)
            .await;
        for check in due.iter() {
            for result in &results {
                if self.cx.binder.binds_on(&self.caller, result, check).await? {
                    bound.insert(check);
                    break;
                }
            }
        }
        Ok(bound)
    }

    /// Runs the checks on a prediction, or else leaves them undecided until Fedora has made the
    /// write in a transaction.
    async fn check_result(
        &mut self,
        checks: ResultChecks<'a>,
        situation: &Situation,
        prefers_transaction: bool,
    ) -> Result<(), Halt> {
        let cx = self.cx;
        let method = &cx.caller.method;
        let body = if is_read_whole(method, &situation.kind) {
            self.buffer_rdf().await?
        } else {
            BufferedBody::default()
        };
        // Each of these waits for another thread, so they run side by side.
        let exists = situation.before.description().is_some();
        let recorded = exists.then(|| self.repository.fedora.subjects.of(self.path));
        let predicting = self.predict(&checks, situation, body.clone());
        let (predicted, recorded) = join(predicting, OptionFuture::from(recorded)).await;
        let predicted = predicted?;
        let is_rdf = !matches!(
            situation.kind.content,
            Content::Binary(_) | Content::External
        );
        let has_unknown_subjects = predicted.is_err() && is_rdf;
        let mut matches = predicted
            .as_ref()
            .is_ok_and(|prediction| prediction.matches);
        let prediction = match (predicted, recorded) {
            (Ok(prediction), Some(recorded)) => {
                self.confirm(prediction, recorded.map_err(Problem::from)?, situation)
            }
            (Ok(prediction), None) => Ok(prediction.states),
            (Err(reason), _) => Err(reason),
        };

        let has_account = !self.repository.looks_up_as_client();
        match prediction {
            Ok(results) if !prefers_transaction => {
                cx.components.metrics.count_check(CheckMethod::Predicted);
                let checks = checks.of_write(self.facts(situation, matches));
                checks.run(&results, self.chain, self.request).await
            }
            Err(reason) if !has_account => {
                let help = "set `repository-auth`, so that the gateway can try such a write in a transaction";
                Err(refuse_as_not_plain(cx, reason, help).into())
            }
            Err(reason) if !self.is_for_fedora => {
                let help = "a route or an ax:Origin stage answers it, so only a plain write can be checked";
                Err(refuse_as_not_plain(cx, reason, help).into())
            }
            prediction => {
                self.access.require_write().await?;
                // Whether a pattern matched would show in the response.
                if prediction.is_err()
                    && method == Method::PATCH
                    && cx.components.predictor.screen_update(body).await?
                {
                    if !self.access.is_known_reader() {
                        self.request.require_access().await?;
                    }
                    matches = true;
                }
                self.checked.undecided = Some(Box::new(Undecided {
                    checks: checks.of_write(self.facts(situation, matches)),
                    prediction,
                    has_unknown_subjects,
                }));
                Ok(())
            }
        }
    }

    /// `matches` says whether the write is an update with a pattern.
    fn facts(&self, situation: &Situation, matches: bool) -> WriteFacts {
        WriteFacts {
            sent: match situation.kind.content {
                _ if matches => Sent::Unknown,
                Content::Rdf(_) => Sent::Description,
                _ => Sent::Changes,
            },
            earlier_reader: (!situation.before.is_vacant()).then(|| Caller::clone(&self.caller)),
            is_authorised: self.access.is_known_writer(),
            is_asked_later: self.must_ask_before_refusing,
            expected_kind: Write::expected_kind(
                &self.cx.caller.method,
                self.path,
                self.request.headers(),
            ),
        }
    }

    /// The inner error says why the write is not plain.
    async fn predict(
        &mut self,
        checks: &ResultChecks<'_>,
        situation: &Situation,
        body: BufferedBody,
    ) -> Result<Result<Prediction, Problem>, Halt> {
        let components = self.cx.components;
        let has_account = !self.repository.looks_up_as_client();
        let check_selection = checks.check_selection();
        loop {
            match components
                .predictor
                .predict(&self.write(situation, body.clone()), &check_selection)
                .await
            {
                Ok(prediction) => {
                    // Whether a pattern matched would show in the response.
                    if prediction.matches && has_account {
                        self.access.require_read().await?;
                    }
                    return Ok(Ok(prediction));
                }
                Err(PredictionError::NotPlain(reason)) => return Ok(Err(reason)),
                // Fedora may find another error before it looks for the resource.
                Err(PredictionError::Failed(problem)) if is_absence(&problem) && has_account => {
                    return Ok(Err(problem));
                }
                Err(PredictionError::Failed(problem)) => return Err(problem.into()),
                Err(PredictionError::NeedsMemory) if !self.access.is_known_writer() => {
                    self.access.require_write().await?
                }
                Err(PredictionError::NeedsMemory) => {
                    return Err(Problem::new(
                        ProblemKind::TooLarge,
                        "the result of this write exceeds `memory-budget`",
                    )
                    .into());
                }
            }
        }
    }

    /// Tests a prediction against the subjects that earlier writes have `recorded`, and notes those
    /// of this write. An error says why the prediction cannot be trusted.
    fn confirm(
        &mut self,
        prediction: Prediction,
        recorded: Subjects,
        situation: &Situation,
    ) -> Result<Vec<PredictedState>, Problem> {
        let method = &self.cx.caller.method;
        // Triples that came by another way have subjects that are not known, and that must not be
        // forgotten.
        let used = if prediction.adds_to_unrecorded(method, recorded) {
            prediction.subjects | Subjects::UNRECORDED
        } else {
            prediction.subjects
        };
        if !recorded.contains(used) {
            self.new_subjects = Some(NewSubjects { recorded, used });
        }
        let replaces_all = matches!(situation.kind.content, Content::Rdf(_))
            && self.caller.transaction_id().is_none();
        if replaces_all && !used.contains(recorded) {
            self.checked.subjects_if_stored = Some(used);
        }
        if prediction.holds_for(method, recorded, self.repository.looks_up_as_client()) {
            return Ok(prediction.states);
        }
        let detail = "this write must be checked, and is not plain: an earlier write may have stored the resource's triples \
                      under another subject, which Fedora shows as the same";
        Err(Problem::new(ProblemKind::Unprocessable, detail))
    }

    async fn record_subjects(&mut self) -> Result<(), Halt> {
        let Some(NewSubjects { recorded, used }) = self.new_subjects else {
            return Ok(());
        };
        self.access.require_write().await?;
        self.repository
            .fedora
            .subjects
            .add(self.path, used)
            .await
            .map_err(Problem::from)?;
        // In a cluster, a write through another gateway may rely on them by the time that Fedora
        // responds.
        if !self.repository.fedora.transactions.is_shared() {
            self.checked.subjects_if_refused = Some(recorded);
        }
        Ok(())
    }
}

/// Any other body streams.
fn is_read_whole(method: &Method, kind: &WriteKind) -> bool {
    method == Method::PATCH || matches!(kind.content, Content::Rdf(_))
}

/// Guesses whether an update has a `WHERE` that is not empty. The guess decides only when Fedora is
/// asked about read access; the parsed update decides whether the answer counts.
fn seems_to_have_pattern(update: &BufferedBody) -> bool {
    const OPENING: &[u8] = b"where{";
    let BufferedBody::Memory(bytes) = update else {
        return false;
    };
    let mut text = bytes.to_ascii_lowercase();
    text.retain(|byte| !byte.is_ascii_whitespace());
    memchr::memmem::find_iter(&text, OPENING).any(|at| text.get(at + OPENING.len()) != Some(&b'}'))
}
