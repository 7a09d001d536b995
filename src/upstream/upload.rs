//! A request's body on its way to an upstream.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::StatusCode;
use http_body::{Body as HttpBody, Frame, SizeHint};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::activity::Activity;
use crate::http::{Body, BoxError};

/// An upstream may ignore `Expect` (RFC 9110, section 10.1.1), so the wait must end. curl waits as
/// long.
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Upload {
    body: Body,
    activity: Activity,
    /// The body is not read until this has completed.
    permission: Option<BoxFuture<'static, ()>>,
}

impl Upload {
    pub fn new(body: Body, activity: Activity) -> Self {
        Self {
            body,
            activity,
            permission: None,
        }
    }

    pub fn into_body(self) -> Body {
        self.body
    }

    fn poll_body(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Some(permission) = &mut self.permission {
            ready!(permission.as_mut().poll(cx));
            self.permission = None;
        }
        Pin::new(&mut self.body).poll_frame(cx)
    }
}

impl HttpBody for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = self.poll_body(cx);
        self.activity.set_waiting_for_body(frame.is_pending());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Holds the body back until the upstream says `100 Continue`. The client is told to continue when its
/// body is first read, so this lets the upstream refuse a large upload before it starts.
pub(super) fn wait_for_continue(request: &mut http::Request<Upload>) {
    let continued = Arc::new(Notify::new());
    let signal = continued.clone();
    hyper::ext::on_informational(request, move |response| {
        if response.status() == StatusCode::CONTINUE {
            signal.notify_one();
        }
    });
    request.body_mut().permission = Some(Box::pin(async move {
        let _ = timeout(CONTINUE_TIMEOUT, continued.notified()).await;
    }));
}
