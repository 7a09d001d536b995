//! The way out, from tail to head: `Response` stages while the answer is 2xx, `ResponseError` stages from 400 up.

use http::StatusCode;

use super::answer::Answer;
use super::run::Run;
use crate::engines::{Entry, Failure, Message, Outcome};
use crate::futures::aside;
use crate::http::{Body, Problem, Response, headers};
use crate::model::{Duty, OnFailure, Stage};

impl Run<'_> {
    pub async fn outbound(&mut self, mut answer: Answer) -> Result<Response, Problem> {
        // An extension that accepts a write may have changed the resource behind the gateway's back.
        if let Some(path) = self.resource().filter(|_| !self.caller.method.is_safe() && answer.is_extensions_success())
        {
            self.pipeline.router.binder.repository.writes().touch(path);
        }
        if self.is_protected {
            self.refuse_escape(&mut answer);
        }
        while let Some(entry) = self.passed.pop() {
            if let Some(stage) = stage_for(answer.response.status()).filter(|&stage| entry.runs_at(stage)) {
                aside(|| self.leave(entry, stage, &mut answer)).await?;
            }
        }
        if self.is_head_run_as_get {
            answer.state_length();
        }
        Ok(answer.finish(&self.caller.method))
    }

    async fn leave(&mut self, entry: &Entry, stage: Stage, answer: &mut Answer) -> Result<(), Problem> {
        let error = (stage == Stage::ResponseError).then(|| answer.error());
        let is_secret = stage == Stage::Response && self.redactor().is_some();
        let response = &mut answer.response;
        let copy = if entry.extension.sends_body {
            response.body_mut().copy(&self.pipeline.spool).await
        } else {
            Ok(Body::default())
        };
        let body = match copy {
            Ok(body) => body,
            Err(problem) => {
                *answer = Answer::problem(problem.of_upstream(), self.caller);
                return Ok(());
            }
        };
        // An answer cannot speak for the gateway to a service.
        headers::remove_where(response.headers_mut(), headers::is_apix);
        let message = Message {
            headers: response.headers().clone(),
            body,
            status: Some(response.status()),
            error: error.as_deref(),
        };

        match self.intercept(entry, stage, message).await? {
            Outcome::Continue(changes) => answer.change(entry, changes),
            Outcome::Answer(response) => *answer = Answer::of(entry, response),
            Outcome::Fail(failure) => match entry.extension.on_failure(stage) {
                OnFailure::Skip => self.skip(entry, failure),
                // Its reply might quote the original.
                OnFailure::Reject if is_secret || entry.extension.policy.is(Duty::Redactor) => {
                    *answer = Answer::failure(entry, Failure { reply: None, ..failure }, self.caller);
                    return Ok(());
                }
                OnFailure::Reject => *answer = Answer::failure(entry, failure, self.caller),
            },
        }
        if is_secret && !answer.response.status().is_success() {
            Self::withhold_body(answer);
        }
        Ok(())
    }
}

fn stage_for(status: StatusCode) -> Option<Stage> {
    match status.as_u16() {
        200..300 => Some(Stage::Response),
        400.. => Some(Stage::ResponseError),
        _ => None,
    }
}
