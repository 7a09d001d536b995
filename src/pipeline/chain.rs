//! Runs the extensions of one request.

use http::{HeaderMap, Method, StatusCode, header};
use http_body::Body as _;

use super::context::Context;
use crate::engines::{Call, Changes, Entry, Exchange, Failure, Outcome};
use crate::http::{Body, Payload, Problem, Request, Response, Spool, headers};
use crate::model::{ResourcePath, Stage, check_slugs};
use crate::repository::Repository;

pub(super) struct Chain<'a> {
    exchange: Exchange<'a>,
    spool: &'a Spool,
    context: Context,
}

impl<'a> Chain<'a> {
    pub fn new(exchange: Exchange<'a>, spool: &'a Spool) -> Self {
        Self { exchange, spool, context: Context::default() }
    }

    pub async fn expose(mut self, entry: &Entry, request: Request) -> Result<Response, Problem> {
        let (head, body) = request.into_parts();
        match self.call(entry, Stage::Exposed, None, head.headers, body).await {
            Outcome::Answer(answer) => Ok(answer),
            Outcome::Continue(_) => self.reject(entry, Failure::new("its engine gave no answer")),
            Outcome::Fail(failure) => self.reject(entry, failure),
        }
    }

    pub async fn intercept(
        mut self,
        entries: &[&Entry],
        request: Request,
        repository: &Repository,
        path: Option<&ResourcePath>,
    ) -> Result<Response, Problem> {
        let mut request = request.map(Payload::Streaming);
        for (position, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.runs_at(Stage::Request)) {
            // The body is read here, so the expectation is met here.
            request.headers_mut().remove(header::EXPECT);
            let body = request.body_mut().copy(self.spool).await?;
            match self.call(entry, Stage::Request, None, request.headers().clone(), body).await {
                Outcome::Continue(changes) => {
                    if let Some(Err(problem)) = path.map(|path| check_slugs(&changes.headers, path)) {
                        return self.reject(
                            entry,
                            Failure::new(format!("its service gave a bad header: {}", problem.detail())),
                        );
                    }
                    headers::merge(request.headers_mut(), &changes.headers, changes.body.is_some());
                    changes.body.into_iter().for_each(|body| *request.body_mut() = Payload::Streaming(body));
                }
                Outcome::Answer(answer) => return self.unwind(&entries[..position], answer).await,
                Outcome::Fail(failure) => return self.reject(entry, failure),
            }
        }
        // A stage that is shown the answer must be shown all of it, and be able to read it.
        if entries.iter().any(|entry| entry.runs_at(Stage::Response)) {
            headers::remove_where(request.headers_mut(), |name| {
                matches!(*name, header::RANGE | header::IF_RANGE | header::ACCEPT_ENCODING)
            });
        }
        let answer = repository.forward(self.exchange.caller, path, request.map(Payload::into_body)).await?;
        self.unwind(entries, answer).await
    }

    /// Takes an answer back, from tail to head, through the entries that the request passed.
    async fn unwind(&mut self, passed: &[&Entry], answer: Response) -> Result<Response, Problem> {
        let mut answer = answer.map(Payload::Streaming);
        for entry in passed.iter().rev().filter(|entry| entry.runs_at(Stage::Response)) {
            if !answer.status().is_success() {
                break;
            }
            // An answer cannot speak for the gateway to a service.
            headers::remove_where(answer.headers_mut(), headers::is_apix);
            let body = answer.body_mut().copy(self.spool).await?;
            match self.call(entry, Stage::Response, Some(answer.status()), answer.headers().clone(), body).await {
                Outcome::Continue(changes) => change_answer(&mut answer, changes),
                Outcome::Answer(other) => answer = other.map(Payload::Streaming),
                Outcome::Fail(failure) => {
                    failure.problem.in_extension(&entry.extension.name).log_as_skipped(self.exchange.caller.id)
                }
            }
        }
        let mut answer = answer.map(Payload::into_body);
        self.correct_length(&mut answer);
        Ok(answer)
    }

    async fn call(
        &mut self,
        entry: &Entry,
        stage: Stage,
        status: Option<StatusCode>,
        headers: HeaderMap,
        body: Body,
    ) -> Outcome {
        let call = Call { exchange: self.exchange, entry, stage, status, headers, body, context: &self.context.0 };
        let mut outcome = entry.engine.call(call).await;
        let absorbed = match &mut outcome {
            Outcome::Continue(changes) => self.context.absorb(&changes.headers),
            Outcome::Answer(answer) => {
                headers::remove_hop_by_hop(answer.headers_mut());
                self.correct_length(answer);
                self.context.absorb(answer.headers())
            }
            Outcome::Fail(_) => Ok(()),
        };
        absorbed.map_or_else(Outcome::Fail, |()| outcome)
    }

    /// The failed service's reply, or else the gateway's error, becomes the answer.
    fn reject(&self, entry: &Entry, failure: Failure) -> Result<Response, Problem> {
        let problem = failure.problem.in_extension(&entry.extension.name);
        let Some(reply) = failure.reply else { return Err(problem) };
        problem.log(self.exchange.caller.id);
        Ok(*reply)
    }

    /// Makes `Content-Length` true of the body, except where it speaks of a body that is not sent.
    fn correct_length(&self, answer: &mut Response) {
        let is_bodiless = self.exchange.caller.method == Method::HEAD || answer.status() == StatusCode::NOT_MODIFIED;
        if let Some(length) = answer.body().size_hint().exact().filter(|_| !is_bodiless)
            && let Some(stated) = answer.headers_mut().get_mut(header::CONTENT_LENGTH)
        {
            *stated = length.into();
        }
    }
}

fn change_answer(answer: &mut http::Response<Payload>, Changes { headers: fields, body, status }: Changes) {
    headers::merge(answer.headers_mut(), &fields, body.is_some());
    let has_no_room = body.is_some() && matches!(answer.status(), StatusCode::NO_CONTENT | StatusCode::RESET_CONTENT);
    if let Some(status) = status.or(has_no_room.then_some(StatusCode::OK)) {
        *answer.status_mut() = status;
        answer.extensions_mut().remove::<hyper::ext::ReasonPhrase>();
    }
    if let Some(body) = body {
        *answer.body_mut() = Payload::Streaming(body);
    }
    if answer.status() == StatusCode::NO_CONTENT {
        answer.headers_mut().remove(header::CONTENT_LENGTH);
        *answer.body_mut() = Payload::Streaming(Body::default());
    }
}
