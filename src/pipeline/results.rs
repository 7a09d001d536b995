//! The extensions that depend on a write's body: those for RDF alone, and those that bind on the result.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderValue, Method, header};

use super::answer::Answer;
use super::run::Run;
use crate::binding::{Before, Prospect, Write, check_state_token};
use crate::engines::{Entry, Message};
use crate::futures::aside;
use crate::http::{Body, Broken, Cause, Problem, ReadError, Response, headers};
use crate::model::{ResourcePath, Route};
use crate::repository::Model;
use crate::routing::carries_content;

/// What has been found out about a write. It is looked up and computed once for all entries.
#[derive(Default)]
pub(super) struct Findings {
    before: Option<Arc<Before>>,
    /// Of the request as it is now.
    model: Option<Model>,
    prospects: Option<Arc<[Prospect]>>,
    /// The state that a result was computed from.
    pub state_token: Option<HeaderValue>,
}

impl<'a> Run<'a> {
    fn written_path(&self) -> Option<&'a ResourcePath> {
        if let Ok(Route::Repository(path)) = self.route {
            Some(path).filter(|_| carries_content(&self.caller.method))
        } else {
            None
        }
    }

    fn findings(&mut self) -> &mut Findings {
        self.findings.get_or_insert_default()
    }

    /// For when an interceptor has changed the request.
    pub fn forget_result(&mut self, is_other_kind: bool) {
        if let Some(findings) = &mut self.findings {
            findings.prospects = None;
            findings.model = findings.model.filter(|_| !is_other_kind);
        }
    }

    /// Whether the entry is for RDF alone, and the request's body is a binary's.
    pub async fn is_spared(&mut self, entry: &Entry) -> Result<bool, Problem> {
        match self.written_path().filter(|_| entry.extension.policy.is_only_for_rdf) {
            Some(path) => Ok(aside(|| self.model(path)).await?.is_binary()),
            None => Ok(false),
        }
    }

    async fn model(&mut self, path: &ResourcePath) -> Result<Model, Problem> {
        let is_binary = match self.caller.method == Method::PUT && path.ending().is_empty() {
            true => self.before(path).await?.is_binary,
            false => None,
        };
        let model = Model::of_write(&self.caller.method, path, self.request.headers(), is_binary);
        // Fedora takes no `Link` for what it has made already, unless that might be replaced by something else.
        if self.caller.method != Method::PATCH && path.ending().is_empty() && is_binary != Some(false) {
            self.findings().model = Some(model);
        }
        Ok(model)
    }

    async fn before(&mut self, path: &ResourcePath) -> Result<Arc<Before>, Problem> {
        if let Some(before) = &self.findings().before {
            return Ok(before.clone());
        }
        let before = Arc::new(self.pipeline.router.binder.before(&*self.current_caller()?, path).await?);
        Ok(self.findings().before.insert(before).clone())
    }

    async fn prospects(&mut self, path: &ResourcePath) -> Result<Arc<[Prospect]>, Problem> {
        if let Some(prospects) = &self.findings().prospects {
            return Ok(prospects.clone());
        }
        let (before, model, binder) = (self.before(path).await?, self.model(path).await?, &self.pipeline.router.binder);
        let body = if model.is_binary() {
            Bytes::new()
        } else {
            self.rdf_body(binder.repository.fedora.max_description).await?
        };
        if let Some(token) = before.state_token.as_ref().filter(|_| !model.is_binary()) {
            check_state_token(self.request.headers(), token)?;
            self.findings().state_token = Some(token.clone());
        }
        let write = Write {
            caller: &*self.current_caller()?,
            path,
            headers: self.request.headers(),
            before: &before,
            model,
            body,
        };
        let prospects = binder.foresee(&self.snapshot.bindings, write).await?;
        Ok(self.findings().prospects.insert(prospects.into()).clone())
    }

    async fn rdf_body(&mut self, limit: u64) -> Result<Bytes, Problem> {
        let too_large = || {
            Problem::new(
                Cause::TooLarge,
                format!(
                    "the result of this write must be checked, but it exceeds `max-description-size` ({limit} bytes)"
                ),
            )
        };
        if self.request.body().size_hint().lower() > limit {
            return Err(too_large());
        }
        self.keep_request().await?.into_body().read_to_end(limit).await.map_err(|error| match error {
            ReadError::TooLarge => too_large(),
            ReadError::Broken(error) => Broken::problem(&*error),
        })
    }

    /// Whether a `PATCH` passes tells what the resource holds, so a client who may not write must not get that far.
    async fn refusal_to_patch(&mut self) -> Result<Option<Response>, Problem> {
        let repository = &self.pipeline.router.binder.repository;
        let knows_more = !repository.looks_up_as_client() || !self.snapshot.protectors.is_empty();
        let is_first = self.findings().prospects.is_none();
        match self.written_path().filter(|_| knows_more && is_first && self.caller.method == Method::PATCH) {
            Some(path) => repository.refusal_to_patch(&*self.current_caller()?, path).await,
            None => Ok(None),
        }
    }

    /// What an entry that binds on the result is shown: each possible result that it binds to.
    pub async fn results_for(&mut self, entry: &Entry) -> Result<Vec<Message<'static>>, Answer> {
        if let Some(refusal) = self.refusal_to_patch().await.map_err(|problem| Answer::problem(problem, self.caller))? {
            return Err(Answer::from("the repository", refusal));
        }
        let showing = async {
            let Some(path) = self.written_path() else { return Ok(Vec::new()) };
            let (prospects, caller, mut messages) = (self.prospects(path).await?, self.current_caller()?, Vec::new());
            for prospect in prospects.iter() {
                if self
                    .pipeline
                    .router
                    .binder
                    .binds_on(&self.snapshot.bindings, &caller, prospect, entry.position)
                    .await?
                {
                    messages.push(self.show(prospect, entry));
                }
            }
            Ok(messages)
        };
        let shown = showing.await;
        shown.map_err(|problem: Problem| Answer::problem(problem.in_extension(&entry.extension.name), self.caller))
    }

    fn show(&self, prospect: &Prospect, entry: &Entry) -> Message<'static> {
        let mut fields = self.request.headers().clone();
        headers::forget_body(&mut fields);
        fields.remove(header::EXPECT);
        fields.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/turtle"));
        fields.insert(header::CONTENT_LOCATION, headers::value(prospect.iri.clone()));
        let body = if entry.extension.sends_body { prospect.turtle.clone().into() } else { Body::default() };
        Message { headers: fields, body, status: None, error: None }
    }

    /// Holds Fedora to what the extensions were shown. `true`: the write relies on its state token.
    pub fn hold_fedora_to_findings(&mut self) -> bool {
        let Some(findings) = self.findings.take() else { return false };
        findings.model.iter().for_each(|model| model.insist(self.request.headers_mut()));
        findings.state_token.map(|token| self.request.headers_mut().insert(headers::X_IF_STATE_TOKEN, token)).is_some()
    }
}
