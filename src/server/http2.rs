//! Serves HTTP/2 on one connection, by hyper, and watches that the client does not keep it waiting.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use hyper::body::Incoming;
use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::time::Instant;

use super::connection::{Handler, Session};
use crate::http::{Body, BoxError, Broken, Sender};
use crate::http1::{Alarm, Socket};

const MAX_STREAMS: u32 = 128;

impl<H: Handler> Session<H> {
    pub(super) async fn http2(self: Arc<Self>, socket: Socket) {
        let (activity, terms) = (Arc::<Activity>::default(), &self.terms);
        let service = service_fn(|request: http::Request<Incoming>| {
            let (session, underway) = (self.clone(), Underway::begin(&activity));
            let mut request = request.map(|body| Body::new(Watched::new(body, terms.patience)));
            async move { Ok::<_, Infallible>(session.answer(&mut request).await.map(|body| Outgoing(body, underway))) }
        });
        let mut builder = Builder::new(TokioExecutor::new());
        builder.max_concurrent_streams(MAX_STREAMS).max_header_list_size(terms.max_head.try_into().unwrap_or(u32::MAX));
        let mut connection = pin!(builder.serve_connection(TokioIo::new(socket.clone()), service));
        let (mut alarm, mut seen, mut deadline) = (Alarm::default(), 0, Instant::now() + terms.patience);
        let mut is_finishing = false;
        loop {
            let overdue = poll_fn(|cx| {
                let progress = activity.progress.load(Relaxed);
                if std::mem::replace(&mut seen, progress) != progress || activity.is_working() {
                    deadline = Instant::now() + terms.patience;
                }
                alarm.poll(cx, deadline)
            });
            tokio::select! {
                biased;
                _ = &mut connection => return,
                () = terms.closing.wait(), if !is_finishing => connection.as_mut().graceful_shutdown(),
                () = overdue => break,
            }
            is_finishing = true;
        }
        if activity.unread.load(Relaxed) > 0 {
            socket.reset_on_close();
        }
    }
}

#[derive(Default)]
struct Activity {
    /// Requests whose answers have not been handed over whole.
    requests: AtomicUsize,
    /// Answers that have given a chunk, and have not been asked for the next.
    unread: AtomicUsize,
    /// It moves whenever the client has earned more time.
    progress: AtomicUsize,
}

impl Activity {
    /// Whether it is the client that waits.
    fn is_working(&self) -> bool {
        self.requests.load(Relaxed) > 0 && self.unread.load(Relaxed) == 0
    }
}

struct Underway {
    activity: Arc<Activity>,
    is_unread: bool,
}

impl Underway {
    fn begin(activity: &Arc<Activity>) -> Self {
        activity.requests.fetch_add(1, Relaxed);
        activity.progress.fetch_add(1, Relaxed);
        Self { activity: activity.clone(), is_unread: false }
    }

    fn set_unread(&mut self, is_unread: bool) {
        self.activity.unread.fetch_add(is_unread.into(), Relaxed);
        self.activity.unread.fetch_sub(std::mem::replace(&mut self.is_unread, is_unread).into(), Relaxed);
        self.activity.progress.fetch_add(1, Relaxed);
    }
}

impl Drop for Underway {
    fn drop(&mut self) {
        self.set_unread(false);
        self.activity.requests.fetch_sub(1, Relaxed);
    }
}

/// An answer's body. Its request is under way for as long as it lives.
struct Outgoing(Body, Underway);

impl HttpBody for Outgoing {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = Pin::new(&mut self.0).poll_frame(cx);
        self.1.set_unread(frame.is_ready());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}

/// A request's body, which fails when the client falls silent.
struct Watched {
    body: Incoming,
    patience: Duration,
    alarm: Alarm,
    deadline: Option<Instant>,
}

impl Watched {
    fn new(body: Incoming, patience: Duration) -> Self {
        Self { body, patience, alarm: Alarm::default(), deadline: None }
    }
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = Broken;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Broken>>> {
        let (this, broken) = (self.get_mut(), |silent| Broken { sender: Sender::Client, silent });
        if let Poll::Ready(frame) = Pin::new(&mut this.body).poll_frame(cx) {
            this.deadline = None;
            // Trailers end the body. They are not passed on, because no header rule has seen them.
            let frame = frame.filter(|frame| !frame.as_ref().is_ok_and(Frame::is_trailers));
            return Poll::Ready(frame.map(|frame| frame.map_err(|_| broken(false))));
        }
        ready!(this.alarm.poll(cx, *this.deadline.get_or_insert_with(|| Instant::now() + this.patience)));
        Poll::Ready(Some(Err(broken(true))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
