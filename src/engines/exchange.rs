//! The request that a call is part of, and the ways out of it: to a service, or back into the gateway.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderValue};

use super::{Buckets, Subject};
use crate::http::{Caller, Problem, Request, Response, Spool};
use crate::upstream::{Client, Errand, Instances};

/// The caller's and the subject's.
const MOST_STAMPS: usize = 9;

/// What engines need of the pipeline, which is above them.
pub(crate) trait Dispatch: Send + Sync {
    /// Takes a request through the gateway's own routing. It has its forwarding headers already.
    fn reenter(&self, request: Request) -> Pin<Box<dyn Future<Output = Response> + Send + '_>>;

    fn spool(&self) -> &Arc<Spool>;

    fn buckets(&self) -> &Buckets;
}

#[derive(Clone, Copy)]
pub(crate) struct Exchange<'a> {
    pub caller: &'a Caller,
    /// `None` outside the repository and its services.
    pub subject: Option<&'a Subject<'a>>,
    /// The resource's classes, if the engine has asked for them.
    pub types: &'a [String],
    /// What the extension's `ax:path` was matched against.
    pub matched_path: &'a str,
    /// The `Apix-Context-*` headers that earlier services have set.
    pub context: &'a HeaderMap,
    pub client: &'a Client,
    pub dispatch: &'a dyn Dispatch,
}

impl Exchange<'_> {
    /// See [`Call::send`](super::Call::send).
    pub async fn send(
        &self,
        instances: &Instances,
        patience: Duration,
        rest: &str,
        request: &mut Request,
    ) -> Result<Response, Problem> {
        let Self { caller, subject, client, context, .. } = *self;
        let fields = request.headers_mut();
        let mut stamps = Vec::with_capacity(MOST_STAMPS);
        stamps.extend(caller.stamps(&caller.origin, fields));
        subject.into_iter().for_each(|subject| stamps.extend(subject.stamps()));
        caller.join_transaction(fields);
        if !context.is_empty() {
            fields.extend(context.iter().map(|(name, value)| (name.clone(), HeaderValue::clone(value))));
        }

        let errand = Errand { rest, role: "its service", patience, credentials: None, stamps: &stamps };
        instances.send(client, errand, request).await
    }
}
