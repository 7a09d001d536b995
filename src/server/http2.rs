//! Serves HTTP/2 on one connection, and closes it if the client keeps it waiting.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::time::Instant;

use super::session::{Handler, Session};
use crate::http::{Body, BoxError, Socket, Timer};

const MAX_STREAMS: u32 = 128;

pub(super) async fn serve(session: Arc<Session<impl Handler>>, mut socket: Socket) {
    if run(session, &mut socket).await == Ending::Reset {
        socket.reset_on_close();
    }
}

#[derive(PartialEq, Eq)]
enum Ending {
    Close,
    /// The client has stopped reading a response, and what is left of that is thrown away.
    Reset,
}

async fn run(session: Arc<Session<impl Handler>>, socket: &mut Socket) -> Ending {
    let activity = Arc::<Activity>::default();
    let service = service_fn(|request| {
        let session = session.clone();
        let in_flight = InFlight::begin(&activity);
        async move {
            let response = session.respond(session.receive(request, || ())).await;
            Ok::<_, Infallible>(response.map(|body| ResponseBody { body, in_flight }))
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.max_concurrent_streams(MAX_STREAMS);
    builder.max_header_list_size(
        session
            .connection_config
            .max_head_size
            .try_into()
            .unwrap_or(u32::MAX),
    );
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));

    let timeout = session.connection_config.client_timeout;
    let mut timer = Timer::default();
    let mut deadline = Instant::now() + timeout;
    let mut last_progress = 0;
    let mut timed_out = poll_fn(|cx| {
        let progress = activity.progress.load(Relaxed);
        if progress != last_progress || activity.is_client_waiting() {
            last_progress = progress;
            deadline = Instant::now() + timeout;
        }
        timer.poll_until(cx, deadline)
    });
    let shutdown = session.connection_config.shutdown.wait_in_child();
    let mut shutdown = pin!(shutdown);
    let mut is_closing = false;
    loop {
        tokio::select! {
            biased;
            _ = &mut connection => return Ending::Close,
            () = &mut shutdown, if !is_closing => connection.as_mut().graceful_shutdown(),
            () = &mut timed_out => break,
        }
        is_closing = true;
    }
    if activity.unread.load(Relaxed) > 0 {
        Ending::Reset
    } else {
        Ending::Close
    }
}

#[derive(Default)]
struct Activity {
    /// Counts the requests whose responses have not been handed to hyper whole.
    requests: AtomicUsize,
    /// Counts the responses that have given hyper a chunk, and have not been asked for the next.
    unread: AtomicUsize,
    /// This changes whenever the client's timeout should start again.
    progress: AtomicUsize,
}

impl Activity {
    fn is_client_waiting(&self) -> bool {
        self.requests.load(Relaxed) > 0 && self.unread.load(Relaxed) == 0
    }
}

/// Counts as one request in a connection's activity until it is dropped.
struct InFlight {
    activity: Arc<Activity>,
    is_unread: bool,
}

impl InFlight {
    fn begin(activity: &Arc<Activity>) -> Self {
        activity.requests.fetch_add(1, Relaxed);
        activity.progress.fetch_add(1, Relaxed);
        Self {
            activity: activity.clone(),
            is_unread: false,
        }
    }

    fn set_unread(&mut self, is_unread: bool) {
        self.activity.unread.fetch_add(is_unread.into(), Relaxed);
        self.activity
            .unread
            .fetch_sub(self.is_unread.into(), Relaxed);
        self.activity.progress.fetch_add(1, Relaxed);
        self.is_unread = is_unread;
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.set_unread(false);
        self.activity.requests.fetch_sub(1, Relaxed);
    }
}

/// A response's body, which keeps its request in flight for as long as it lives.
struct ResponseBody {
    body: Body,
    in_flight: InFlight,
}

impl HttpBody for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = Pin::new(&mut self.body).poll_frame(cx);
        self.in_flight.set_unread(frame.is_ready());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
