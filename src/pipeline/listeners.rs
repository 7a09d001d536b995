//! The three points at which listeners get their copies: as the request came, before the origin, and with the answer.

use super::answer::Answer;
use super::run::Run;
use super::tee;
use crate::delivery::{Copy, Reservation};
use crate::engines::Entry;
use crate::http::{Cause, Kept, Problem, Response};
use crate::model::{Route, Stage};
use crate::registry::LiveHook;

#[derive(Clone, Copy)]
pub(super) enum Listener<'a> {
    /// With the raw path below the hooked one.
    Hook(&'a LiveHook, &'a str),
    Extension(&'a Entry),
}

impl<'a> Listener<'a> {
    fn queue(self) -> &'a str {
        match self {
            Self::Hook(hook, _) => &hook.name,
            Self::Extension(entry) => &entry.extension.name,
        }
    }

    pub fn wants_body(self) -> bool {
        match self {
            Self::Hook(hook, _) => hook.listener.keeps_body,
            Self::Extension(entry) => entry.extension.sends_body,
        }
    }
}

/// The copies that a request still owes. Their room is reserved.
#[derive(Default)]
pub(super) struct Owed<'a> {
    before_origin: Vec<(Listener<'a>, Reservation)>,
    with_answer: Vec<(Listener<'a>, Reservation)>,
    /// Copies of the request as it came, with its body, for hooks of the type `after`.
    on_success: (Vec<Copy>, Kept),
}

impl<'a> Run<'a> {
    /// Queues the copies of the request as it came, and reserves room for all later ones. So a write that
    /// some queue cannot take is refused before anything has heard of it.
    pub async fn tell_listeners_of_request(&mut self) -> Result<(), Problem> {
        if self.hooks.is_empty() && self.snapshot.listeners.is_empty() {
            return Ok(());
        }
        Box::pin(self.enlist()).await
    }

    async fn enlist(&mut self) -> Result<(), Problem> {
        let listeners = self.find_listeners().await?;
        let wants_request = |listener: Listener, stage| listener.wants_body() && stage != Stage::Response;
        // Only a body that has been read has a size to reserve.
        if self.request.body().size_hint().exact().is_none()
            && listeners.iter().any(|&(listener, stage)| wants_request(listener, stage))
        {
            self.keep_request().await?;
        }
        let (is_write, length) = (!self.caller.method.is_safe(), self.request.body().size_hint().lower());
        let (mut owed, mut now, mut after) = (Owed::default(), Vec::new(), Vec::new());
        for (listener, stage) in listeners {
            let size = if wants_request(listener, stage) { length } else { 0 };
            let Some(reservation) = self.pipeline.queues.reserve(listener.queue(), is_write, size).await? else {
                continue;
            };
            match (stage, listener) {
                (Stage::Origin, _) => &mut owed.before_origin,
                (Stage::Response, _) => &mut owed.with_answer,
                (_, Listener::Hook(hook, _)) if hook.listener.is_after => &mut after,
                _ => &mut now,
            }
            .push((listener, reservation));
        }
        let now = self.copies_of_request(now).await?;
        owed.on_success = self.copies_of_request(after).await?;
        self.enqueue(now).await?;
        self.owed = Some(Box::new(owed));
        Ok(())
    }

    async fn find_listeners(&self) -> Result<Vec<(Listener<'a>, Stage)>, Problem> {
        let mut entries = self.in_gateway_scope(&self.snapshot.listeners);
        if let Ok(Route::Repository(path)) = self.route {
            let (router, candidates) = (&self.pipeline.router, &self.snapshot.listeners);
            entries.extend(
                router.on_resource(candidates, path, self.snapshot, self.caller, self.request.headers()).await?,
            );
        }
        let extensions = entries
            .into_iter()
            .flat_map(|entry| entry.extension.stages.iter().map(move |&stage| (Listener::Extension(entry), stage)));
        let hooks = self.hooks_covering().filter(|(hook, _)| hook.id.listener.is_some() && self.is_admitted_by(hook));
        Ok(hooks.map(|(hook, rest)| (Listener::Hook(hook, rest), Stage::Request)).chain(extensions).collect())
    }

    pub async fn tell_listeners_before_origin(&mut self) -> Result<(), Problem> {
        let Some(owed) = &mut self.owed else { return Ok(()) };
        let listeners = std::mem::take(&mut owed.before_origin);
        Box::pin(async {
            let copies = self.copies_of_request(listeners).await?;
            self.enqueue(copies).await
        })
        .await
    }

    /// A write is not acknowledged unless its copies are stored.
    pub async fn tell_listeners_of_answer(&mut self, response: Response) -> Response {
        let Some(owed) = self.owed.take() else { return response };
        Box::pin(async {
            let Owed { with_answer, on_success, .. } = *owed;
            let succeeded = self.untranslated.unwrap_or(response.status()).is_success();
            let copies = with_answer
                .into_iter()
                .map(|(listener, reservation)| self.copy(listener, reservation, Some(&response)))
                .collect();
            let told = async {
                if succeeded {
                    self.enqueue(on_success).await?;
                }
                tee::copy_answer(self.pipeline, self.caller, copies, response).await
            };
            told.await.unwrap_or_else(|problem| {
                let detail = format!("the request may have been carried out, but {}", problem.detail());
                Answer::problem(Problem::new(Cause::Unavailable, detail), self.caller).finish(&self.caller.method)
            })
        })
        .await
    }

    async fn copies_of_request(
        &mut self,
        listeners: Vec<(Listener<'a>, Reservation)>,
    ) -> Result<(Vec<Copy>, Kept), Problem> {
        let body = if listeners.iter().any(|(listener, _)| listener.wants_body()) {
            self.keep_request().await?
        } else {
            Kept::default()
        };
        Ok((
            listeners.into_iter().map(|(listener, reservation)| self.copy(listener, reservation, None)).collect(),
            body,
        ))
    }

    async fn enqueue(&self, (copies, body): (Vec<Copy>, Kept)) -> Result<(), Problem> {
        if copies.is_empty() { Ok(()) } else { self.pipeline.queues.enqueue(copies, body).await }
    }
}
