//! One run of a handler's steps.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::try_join_all;
use http::{HeaderMap, StatusCode, header};
use http_body::Body as _;
use serde_json::{Map, Value, json};

use super::HandlerEngine;
use super::evaluate::{Evaluator, as_text};
use super::messages::{self, Content};
use crate::engines::Exchange;
use crate::http::{Body, Broken, Cause, Payload, Problem, ReadError, Response, headers};
use crate::model::handler::{Action, Condition, Message, Template};

pub(super) const REQUEST: &str = "request";
/// A body up to this size is read at once, which frees its connection, and is parsed on the worker's own thread.
const SMALL: u64 = 64 * 1024;

pub(super) struct Run<'a> {
    pub engine: &'a HandlerEngine,
    pub exchange: Exchange<'a>,
    pub patience: Duration,
    /// What templates see. A body is here only once a template has needed to read into it.
    pub model: Value,
    /// The bodies that came over the network, by entry.
    pub bodies: HashMap<&'a str, Content>,
}

/// An expanded template.
pub(super) struct Draft {
    pub fields: Map<String, Value>,
    /// It takes the place of the field `body`.
    pub content: Option<Content>,
}

impl<'a> Run<'a> {
    pub fn new(engine: &'a HandlerEngine, exchange: Exchange<'a>, patience: Duration) -> Self {
        let model = json!({ "options": engine.handler.options, REQUEST: { "params": { "domain": engine.domain } } });
        Self { engine, exchange, patience, model, bodies: HashMap::new() }
    }

    pub fn evaluator(&self) -> Evaluator<'_> {
        Evaluator { model: &self.model, functions: &self.engine.functions }
    }

    pub async fn steps(&mut self, steps: &'a [Vec<Action>]) -> Result<Response, Problem> {
        for step in steps {
            self.send_requests(step).await?;
            for action in step {
                if let Some(reply) = self.conclude(action).await.map_err(|problem| in_entry(action, problem))? {
                    return Ok(reply);
                }
            }
        }
        let last = steps.last().and_then(|step| step.iter().find(|action| action.returns).or(step.first()));
        self.result_of(last.map_or("", |action| &action.name)).into_response()
    }

    /// The first failure that is not caught drops the other requests.
    pub async fn send_requests(&mut self, step: &'a [Action]) -> Result<(), Problem> {
        let mut requests = Vec::new();
        for (action, message) in step.iter().filter_map(|action| Some((action, action.request.as_ref()?))) {
            let request = async { self.draft(message).await.and_then(|draft| self.sub_request(message, draft)) };
            requests.push((action, request.await.map_err(|problem| in_entry(action, problem))?));
        }
        let this = &*self;
        let results = requests.into_iter().map(|(action, request)| async move {
            let result = this.receive(action, this.send(request).await).await;
            result.map(|result| (action, result)).map_err(|problem| in_entry(action, problem))
        });
        for (action, (result, content)) in try_join_all(results).await? {
            self.model[&action.name] = result;
            self.bodies.insert(&action.name, content);
        }
        Ok(())
    }

    async fn receive(&self, action: &Action, sent: Result<Response, Problem>) -> Result<(Value, Content), Problem> {
        let (response, failure) = match sent {
            Ok(response) => (response, None),
            Err(problem) => (problem.clone().into_unlogged_response(self.exchange.caller.id), Some(problem)),
        };
        let (head, mut body) = response.into_parts();
        if body.size_hint().exact().is_some_and(|length| length <= SMALL) {
            body = body.read_to_end(SMALL).await.map_err(|error| self.unreadable(&action.name, error))?.into();
        }
        let mut result = json!({ "status": head.status.as_u16(), "headers": messages::read_headers(&head.headers) });
        let mut content = Content::new(&head.headers, body);
        let has_failed = head.status.as_u16() >= 400;
        let catch = action.catch.as_ref().filter(|_| has_failed);
        if catch.is_some_and(Condition::reads_body) {
            result["body"] = self.read(&action.name, &mut content).await?;
        }
        if has_failed && !catch.is_some_and(|catch| catch.holds(&result)) {
            return Err(failure.unwrap_or_else(|| uncaught(head.status, &head.headers)));
        }
        Ok((result, content))
    }

    /// Expands the entry's `response` and `return`. A result is the handler's reply.
    async fn conclude(&mut self, action: &'a Action) -> Result<Option<Response>, Problem> {
        if let Some(condition) = &action.return_if {
            if condition.reads_body() {
                self.load(&action.name).await?;
            }
            if !condition.holds(&self.model[&action.name]) {
                return Ok(None);
            }
        }
        if let Some(response) = &action.response {
            let Draft { mut fields, content } = self.draft(response).await?;
            fields.entry("status").or_insert(200.into());
            let own = fields.get("headers").and_then(Value::as_object).into_iter().flatten();
            let lower: Value = own.map(|(name, value)| (name.to_ascii_lowercase(), value.clone())).collect();
            fields.insert("headers".into(), lower);
            self.model[&action.name] = fields.into();
            self.bodies.remove(action.name.as_str());
            self.bodies.extend(content.map(|content| (action.name.as_str(), content)));
        }
        let draft = match &action.answer {
            _ if !action.returns => return Ok(None),
            Some(answer) => self.draft_with(answer, true).await?,
            None => self.result_of(&action.name),
        };
        draft.into_response().map(Some)
    }

    fn result_of(&mut self, name: &str) -> Draft {
        let fields = self.model.get_mut(name).and_then(Value::as_object_mut).map(std::mem::take).unwrap_or_default();
        Draft { fields, content: self.bodies.remove(name) }
    }

    async fn draft(&mut self, message: &Message) -> Result<Draft, Problem> {
        self.draft_with(message, message.is_last_use).await
    }

    async fn draft_with(&mut self, message: &Message, is_last_use: bool) -> Result<Draft, Problem> {
        for name in &message.reads {
            self.load(name).await?;
        }
        let source = message.passes.as_deref().filter(|source| self.bodies.contains_key(source));
        let fields = match (self.expand(&message.fields)?, source) {
            (Some(Value::Object(mut fields)), Some(_)) => {
                fields.shift_remove("body");
                fields
            }
            (Some(Value::Object(fields)), None) => fields,
            _ => return Err(Problem::new(Cause::Internal, "its template must give a map of status, headers and body")),
        };
        let content = match source.and_then(|source| self.bodies.get_mut(source)) {
            Some(Content { payload, description }) => {
                let body = if is_last_use {
                    payload.take()
                } else {
                    let copy = payload.copy(self.exchange.dispatch.spool()).await;
                    copy.map_err(|problem| if source == Some(REQUEST) { problem } else { problem.of_upstream() })?
                };
                Some(Content { payload: Payload::Streaming(body), description: description.clone() })
            }
            None => None,
        };
        Ok(Draft { fields, content })
    }

    fn expand(&self, template: &Template) -> Result<Option<Value>, Problem> {
        self.evaluator().expand(template).map_err(template_failed)
    }

    /// Puts a body into the model, if it is not there yet.
    pub async fn load(&mut self, name: &str) -> Result<(), Problem> {
        if self.model[name].get("body").is_some() {
            return Ok(());
        }
        let Some((name, mut content)) = self.bodies.remove_entry(name) else { return Ok(()) };
        let value = self.read(name, &mut content).await?;
        if name != REQUEST || content.payload.size_hint().lower() > 0 {
            self.model[name]["body"] = value;
        }
        self.bodies.insert(name, content);
        Ok(())
    }

    async fn read(&self, name: &str, content: &mut Content) -> Result<Value, Problem> {
        let bytes = content.payload.take().read_to_end(self.engine.max_body).await;
        let bytes = bytes.map_err(|error| self.unreadable(name, error))?;
        content.payload = Payload::Streaming(bytes.clone().into());
        let value = if bytes.len() as u64 <= SMALL {
            messages::read_body(&bytes, &content.description)
        } else {
            let description = content.description.clone();
            let parsing = tokio::task::spawn_blocking(move || messages::read_body(&bytes, &description));
            parsing.await.map_err(|error| Problem::internal("a body could not be parsed", &error))?
        };
        value
            .map_err(|reason| Problem::new(self.blame(name, Cause::BadRequest), format!("the body of {name} {reason}")))
    }

    fn unreadable(&self, name: &str, error: ReadError) -> Problem {
        match error {
            ReadError::Broken(error) => Broken::problem(&*error),
            ReadError::TooLarge => {
                let detail = format!(
                    "the body of {name} is read into, but exceeds `max-handler-body` ({} bytes)",
                    self.engine.max_body
                );
                Problem::new(self.blame(name, Cause::TooLarge), detail)
            }
        }
    }

    /// On the way out, the body of `request` is an answer's.
    fn blame(&self, name: &str, of_client: Cause) -> Cause {
        if name == REQUEST && self.model[REQUEST].get("status").is_none() { of_client } else { Cause::UpstreamBroke }
    }
}

impl Draft {
    /// The fields `headers` and `body`.
    pub fn take_message(&mut self, prefers_form: bool) -> Result<(HeaderMap, Body), Problem> {
        let mut fields = match self.fields.get("headers") {
            None | Some(Value::Null) => HeaderMap::new(),
            Some(Value::Object(fields)) => messages::write_headers(fields).map_err(|name| {
                Problem::new(Cause::BadRequest, format!("the header {name:?} would not be one valid line"))
            })?,
            Some(_) => return Err(template_failed("headers must be a map".into())),
        };
        let body = match self.content.take() {
            Some(Content { payload, description }) => {
                for (name, value) in &description {
                    fields.entry(name).or_insert_with(|| value.clone());
                }
                payload.into_body()
            }
            None => messages::write_body(self.fields.remove("body").unwrap_or_default(), &mut fields, prefers_form),
        };
        Ok((fields, body))
    }

    fn into_response(mut self) -> Result<Response, Problem> {
        let status = self.fields.get("status").map_or(Some(200), |status| as_text(status).parse().ok());
        let status =
            (status.filter(|status| (200..600).contains(status)).and_then(|status| StatusCode::from_u16(status).ok()))
                .ok_or_else(|| template_failed("the status must be from 200 to 599".into()))?;
        let (fields, body) = self.take_message(false)?;
        let mut response =
            Response::new(if matches!(status.as_u16(), 204 | 205 | 304) { Body::default() } else { body });
        (*response.status_mut(), *response.headers_mut()) = (status, fields);
        Ok(response)
    }
}

pub(super) fn template_failed(reason: String) -> Problem {
    Problem::new(Cause::Internal, format!("a template failed: {reason}"))
}

fn in_entry(action: &Action, problem: Problem) -> Problem {
    problem.within(format_args!("entry {}", action.name))
}

/// The reply's body is left out: it was not written for this client.
fn uncaught(status: StatusCode, fields: &HeaderMap) -> Problem {
    let problem = Problem::new(Cause::Relayed(status), format!("its request was answered with {status}"));
    let is_for_client = |name| matches!(name, &header::WWW_AUTHENTICATE | &header::RETRY_AFTER);
    let cause = headers::text(fields, headers::X_REQUEST_ID).map(|id| format!("see the request {id}"));
    (fields.iter().filter(|(name, _)| is_for_client(*name)))
        .fold(problem.privately(cause.unwrap_or_default()), |problem, (name, value)| {
            problem.with_header(name.clone(), value.clone())
        })
}
