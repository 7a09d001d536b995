//! The three points at which listeners get their copies: as the request came, before the origin,
//! and with the response.

use std::sync::Arc;

use http::{HeaderMap, StatusCode};

use super::notices::Notices;
use super::recipients::{Listener, Recipients};
use super::{messages, tee};
use crate::delivery::{Batch, QueuedMessage, Queues, Reservation};
use crate::gateway::chain::Chain;
use crate::gateway::context::RequestContext;
use crate::gateway::plan;
use crate::gateway::request::CurrentRequest;
use crate::http::{BufferedBody, Caller, Problem, ProblemKind, Response, boxed};
use crate::metrics::Step;
use crate::model::{ResourcePath, Stage};
use crate::registry::CompiledExtension;

/// The messages that one request has yet to queue. Room for all of them is reserved at its start,
/// so a write that some queue cannot take is refused before anything has heard of it.
pub(in crate::gateway) struct Listeners<'a> {
    cx: &'a RequestContext<'a>,
    before_origin: Vec<(Listener<'a>, Reservation)>,
    with_response: Vec<(Listener<'a>, Reservation)>,
    /// Hooks of the type `after` get these copies of the request as it came, if it succeeds.
    on_success: Batch,
    on_commit: Vec<(&'a CompiledExtension, Reservation)>,
    /// The request is kept as it came while it is not known which listeners want it.
    original: Option<Box<CurrentRequest<'a>>>,
    /// A route's destination responded with this status, which the route has translated into
    /// another.
    upstream_status: Option<StatusCode>,
}

/// Copies of a request that have been made, but are not stored yet.
pub(in crate::gateway) struct PreparedCopies<'a> {
    queues: &'a Arc<Queues>,
    copies: Vec<QueuedMessage>,
    body: BufferedBody,
}

impl PreparedCopies<'_> {
    pub async fn enqueue(self) -> Result<(), Problem> {
        if self.copies.is_empty() {
            Ok(())
        } else {
            boxed(|| self.queues.enqueue(self.copies, self.body)).await
        }
    }
}

impl<'a> Listeners<'a> {
    pub fn new(cx: &'a RequestContext<'a>) -> Self {
        Self {
            cx,
            before_origin: Vec::new(),
            with_response: Vec::new(),
            on_success: Batch::default(),
            on_commit: Vec::new(),
            original: None,
            upstream_status: None,
        }
    }

    /// Queues the copies of the request as it came, and reserves room for all later messages.
    pub async fn copy_request(&mut self, request: &mut CurrentRequest<'a>) -> Result<(), Problem> {
        let cx = self.cx;
        if cx.hooks.is_empty() && cx.snapshot.listeners.is_empty() {
            return Ok(());
        }
        let copying = boxed(|| async {
            let copied = self
                .find_and_copy(request, cx.caller, &HeaderMap::new())
                .await;
            let is_denied = copied
                .as_ref()
                .is_err_and(|problem| matches!(problem.status().as_u16(), 401 | 403));
            if is_denied && !plan::gateway_level(cx, request).is_empty() {
                self.keep_original(request).await?;
            }
            copied
        });
        cx.timeline.time(Step::Named("listeners"), copying).await
    }

    /// A lookup that was denied to the client may be granted to the credentials that the gateway
    /// level has set since.
    pub async fn retry_if_denied(
        &mut self,
        copied: Result<(), Problem>,
        request: &CurrentRequest<'a>,
        chain: &Chain<'_>,
    ) -> Result<(), Problem> {
        let Some(mut original) = self.original.take().filter(|_| request.is_changed()) else {
            return copied;
        };
        Box::pin(self.find_and_copy(&mut original, &request.caller(), chain.context_headers()))
            .await
    }

    pub async fn copy_before_origin(
        &mut self,
        request: &mut CurrentRequest<'a>,
        chain: &Chain<'_>,
    ) -> Result<(), Problem> {
        self.prepare_copies_before_origin(request, chain)
            .await?
            .enqueue()
            .await
    }

    pub async fn prepare_copies_before_origin(
        &mut self,
        request: &mut CurrentRequest<'a>,
        chain: &Chain<'_>,
    ) -> Result<PreparedCopies<'a>, Problem> {
        let listeners = std::mem::take(&mut self.before_origin);
        self.prepare(listeners, request, chain.context_headers())
            .await
    }

    /// Stores the intent to write, if any listener hears of commits. Call it just before Fedora
    /// gets the write.
    pub async fn intend_notices(
        &mut self,
        path: &'a ResourcePath,
        request: &CurrentRequest<'a>,
        chain: &Chain<'_>,
    ) -> Result<Option<Notices<'a>>, Problem> {
        Notices::intend(
            self.cx,
            path,
            std::mem::take(&mut self.on_commit),
            &request.caller(),
            chain.context_headers(),
        )
        .await
    }

    pub fn note_upstream_status(&mut self, status: StatusCode) {
        self.upstream_status = Some(status);
    }

    /// A write is not acknowledged unless its copies are stored.
    pub async fn copy_response(&mut self, response: &mut Response, chain: &Chain<'_>) {
        if self.with_response.is_empty() && self.on_success.is_empty() {
            return;
        }
        let stored = boxed(|| self.store_last_copies(std::mem::take(response), chain)).await;
        *response = stored.unwrap_or_else(|problem| {
            let detail = format!(
                "the request may have been carried out, but {}",
                problem.detail()
            );
            Problem::new(ProblemKind::Unavailable, detail).into_response(self.cx.caller.id)
        });
    }

    async fn store_last_copies(
        &mut self,
        response: Response,
        chain: &Chain<'_>,
    ) -> Result<Response, Problem> {
        let cx = self.cx;
        let copy = |(listener, reservation)| {
            messages::copy(
                cx,
                listener,
                reservation,
                response.headers(),
                Some(response.status()),
                chain.context_headers(),
            )
        };
        let copies = self.with_response.drain(..).map(copy).collect();
        let on_success = std::mem::take(&mut self.on_success);
        if (self.upstream_status.unwrap_or(response.status())).is_success() {
            cx.components.queues.store(on_success).await?;
        }
        tee::copy_response(cx.components, cx.caller, copies, response).await
    }

    async fn keep_original(&mut self, request: &mut CurrentRequest<'a>) -> Result<(), Problem> {
        let snapshot = self.cx.snapshot;
        let may_want_body = snapshot
            .get_all(&snapshot.listeners)
            .any(|listener| listener.sends_body)
            || self
                .cx
                .hooks_on_path()
                .any(|(hook, _)| hook.id.listener.is_some());
        let body = if may_want_body {
            request.buffer_body().await?
        } else {
            BufferedBody::default()
        };
        self.original = Some(Box::new(request.with_body(body)));
        Ok(())
    }

    async fn find_and_copy(
        &mut self,
        request: &mut CurrentRequest<'a>,
        caller: &Caller,
        context: &HeaderMap,
    ) -> Result<(), Problem> {
        let Recipients { copies, notices } = Recipients::find(self.cx, request, caller).await?;
        let queues = &self.cx.components.queues;
        let is_write = !caller.method.is_safe();
        let wants_request_body = |&(listener, stage): &(Listener, Stage)| {
            listener.wants_body() && stage != Stage::Response
        };
        if copies.iter().any(wants_request_body) {
            // A declared length can get a write refused early, but only a body that has arrived
            // holds room.
            let declared_length = request.body_size().lower();
            for (listener, _) in copies
                .iter()
                .filter(|copy| is_write && wants_request_body(copy))
            {
                queues
                    .reserve(listener.queue(), true, declared_length)
                    .await?;
            }
            request.buffer_body().await?;
        }

        // After an error, none of the later messages is due, so nothing is kept until all has gone
        // well.
        let mut later = Self::new(self.cx);
        let mut at_once = Vec::new();
        let mut on_success = Vec::new();
        for (listener, stage) in copies {
            let size = if wants_request_body(&(listener, stage)) {
                request.body_size().lower()
            } else {
                0
            };
            let Some(reservation) = queues.reserve(listener.queue(), is_write, size).await? else {
                continue;
            };
            let list = match (stage, listener) {
                (Stage::Origin, _) => &mut later.before_origin,
                (Stage::Response, _) => &mut later.with_response,
                (_, Listener::Hook(hook, _)) if hook.listener.is_after => &mut on_success,
                _ => &mut at_once,
            };
            list.push((listener, reservation));
        }
        for listener in notices {
            // A full queue whose deliveries write would otherwise wait for itself for ever.
            let reserved = if listener.role.hears_changes() && caller.is_delivery() {
                queues.reserve_beyond_limit(&listener.name).await
            } else {
                queues.reserve(&listener.name, true, 0).await
            };
            if let Some(reservation) = reserved? {
                later.on_commit.push((listener, reservation));
            }
        }
        let at_once = self.prepare(at_once, request, context).await?;
        let on_success = self.prepare(on_success, request, context).await?;
        later.on_success = queues.prepare(on_success.copies, on_success.body).await?;
        at_once.enqueue().await?;
        *self = later;
        Ok(())
    }

    async fn prepare(
        &self,
        listeners: Vec<(Listener<'a>, Reservation)>,
        request: &mut CurrentRequest<'a>,
        context: &HeaderMap,
    ) -> Result<PreparedCopies<'a>, Problem> {
        let wants_body = listeners.iter().any(|(listener, _)| listener.wants_body());
        let body = if wants_body {
            request.buffer_body().await?
        } else {
            BufferedBody::default()
        };
        let copy = |(listener, reservation)| {
            messages::copy(
                self.cx,
                listener,
                reservation,
                request.headers(),
                None,
                context,
            )
        };
        Ok(PreparedCopies {
            queues: &self.cx.components.queues,
            copies: listeners.into_iter().map(copy).collect(),
            body,
        })
    }
}
