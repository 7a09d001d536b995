//! A request body that streams to an upstream: its progress, and its wait for `100 Continue`.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{StatusCode, header};
use http_body::{Body as HttpBody, Frame, SizeHint};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use crate::http::{Body, BoxError, Request};

/// RFC 9110, section 10.1.1: an upstream may ignore `Expect`, so the wait must end. curl waits as long.
const CONTINUE_WAIT: Duration = Duration::from_secs(1);

/// When the upstream last took some of the body. `None` while it is the body's source that we wait for.
#[derive(Clone)]
pub(super) struct Progress(Arc<Mutex<Option<Instant>>>);

impl Progress {
    /// Makes the request's body report to the result.
    pub fn track(request: &mut Request) -> Self {
        let progress = Self(Arc::new(Mutex::new(Some(Instant::now()))));
        let go_ahead = expects_continue(request).then(|| await_continue(request));
        let body = std::mem::take(request.body_mut());
        *request.body_mut() = Body::new(Upload { body, go_ahead, progress: progress.clone() });
        progress
    }

    pub fn silent_since(&self) -> Instant {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).unwrap_or_else(Instant::now)
    }
}

fn expects_continue(request: &Request) -> bool {
    request.headers().get(header::EXPECT).is_some_and(|expect| expect.as_bytes().eq_ignore_ascii_case(b"100-continue"))
}

type GoAhead = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

/// The client is told to continue when its body is first read. Holding that read back until the upstream
/// agrees lets the upstream refuse a large upload before it starts.
fn await_continue(request: &mut Request) -> GoAhead {
    let agreed = Arc::new(Notify::new());
    let signal = agreed.clone();
    hyper::ext::on_informational(request, move |interim| {
        if interim.status() == StatusCode::CONTINUE {
            signal.notify_one();
        }
    });
    Box::pin(async move { timeout(CONTINUE_WAIT, agreed.notified()).await.unwrap_or_default() })
}

struct Upload {
    body: Body,
    go_ahead: Option<GoAhead>,
    progress: Progress,
}

impl HttpBody for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Some(go_ahead) = &mut self.go_ahead {
            ready!(go_ahead.as_mut().poll(cx));
            self.go_ahead = None;
        }
        let frame = Pin::new(&mut self.body).poll_frame(cx);
        *self.progress.0.lock().unwrap_or_else(PoisonError::into_inner) = frame.is_ready().then(Instant::now);
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
