//! Runs hyper on a connection, and ends the connection in the way that its last event calls for.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::ops::ControlFlow::{self, Break, Continue};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, timeout};

use super::idle::Idle;
use super::io::ClientIo;
use super::refusal;
use super::response::{self, Framing, ResponseBody};
use super::state::{Phase, StateHandle};
use crate::http::{Problem, RequestId, Socket, Timer, Tunnel, boxed};
use crate::server::connection_config::ConnectionConfig;
use crate::server::session::{ConnectionInfo, Handler, Session};
use crate::server::tunnel;

/// hyper buffers about this much in each direction, or as much as a head may need.
const BUFFER_SIZE: usize = 512 * 1024;
/// hyper's buffers take 16 KiB or more. So a session ends when it has been idle for this long, and the
/// next byte starts another.
const MAX_IDLE_SESSION: Duration = Duration::from_millis(20);
/// A client may go on sending for this long after its last response.
const LINGER: Duration = Duration::from_secs(5);
const LINGER_AT_SHUTDOWN: Duration = Duration::from_millis(100);

/// Why a session ends.
enum Stop {
    /// hyper will read no more requests.
    Finished(hyper::Result<()>),
    /// The client has gone, or is too slow.
    Interrupted(Ending),
    Idle {
        since: Instant,
    },
}

/// How a connection ends.
enum Ending {
    /// No request is under way, so the connection just closes.
    Close,
    /// The last response has been written, and the client is given time to read it.
    Linger,
    /// A head was not acceptable, and the client is told why.
    Refuse(Problem),
    /// The connection becomes a WebSocket. The bytes are those that the client has sent after its
    /// request.
    Upgrade(Box<Tunnel>, Bytes),
    /// A response cannot be completed, and the client must not take it for whole.
    Reset,
}

pub(in crate::server) async fn serve(info: &ConnectionInfo<impl Handler>, socket: &mut Socket) {
    let mut idle = Idle::new(Instant::now(), &[]);
    let ending = loop {
        if !idle.wait_for_input(socket, &info.config).await {
            break Ending::Close;
        }
        // The future is large, and an idle connection does without it.
        match boxed(|| serve_session(info, socket, idle)).await {
            Continue(again) => idle = again,
            Break(ending) => break ending,
        }
        socket.end_large_reads();
    };
    if Box::pin(end(ending, &info.config, socket)).await.is_err() {
        socket.reset_on_close();
    }
}

/// Serves requests until the connection ends or falls idle.
async fn serve_session(
    info: &ConnectionInfo<impl Handler>,
    socket: &mut Socket,
    idle: Idle,
) -> ControlFlow<Ending, Idle> {
    let (session, config) = (Session::new(info), &*info.config);
    let state = StateHandle::idle_since(idle.since);
    let io = ClientIo::new(socket, state.clone(), idle.unread);
    let service = service_fn(|request| {
        state.lock().on_request();
        boxed(|| respond(&session, request, &state))
    });
    let mut connection = builder(config).serve_connection(TokioIo::new(&io), service);
    let mut timer = Timer::default();
    let stop = tokio::select! {
        biased;
        result = &mut connection => Stop::Finished(result),
        stop = poll_fn(|cx| poll_client(cx, &mut timer, &state, &io, config)) => stop,
    };
    io.put_back(connection.into_parts().read_buf);
    match stop {
        Stop::Finished(Ok(())) => Break(orderly_ending(&state, &io)),
        Stop::Finished(Err(error)) => Break(ending_for(&error, &state, &io, config)),
        Stop::Interrupted(ending) => Break(ending),
        Stop::Idle { since } => Continue(Idle::new(since, &io.take_read_ahead())),
    }
}

/// Notices a client that has gone, and applies the time limit of the current phase. A request's body
/// has a timeout of its own.
fn poll_client(
    cx: &mut Context<'_>,
    timer: &mut Timer,
    state: &StateHandle,
    io: &ClientIo,
    config: &ConnectionConfig,
) -> Poll<Stop> {
    let phase = state.lock().phase;
    if matches!(phase, Phase::Handling | Phase::Responding) && io.poll_disconnect(cx).is_ready() {
        return Poll::Ready(Stop::Interrupted(Ending::Reset));
    }
    if let Some(since) = io.write_blocked_since() {
        ready!(timer.poll_until(cx, since + config.client_timeout));
        return Poll::Ready(Stop::Interrupted(Ending::Reset));
    }
    match phase {
        Phase::Idle { since } => {
            ready!(timer.poll_until(cx, since + MAX_IDLE_SESSION));
            Poll::Ready(Stop::Idle { since })
        }
        Phase::ReadingHead { since, .. } => {
            ready!(timer.poll_until(cx, since + config.head_timeout.min(config.client_timeout)));
            Poll::Ready(Stop::Interrupted(Ending::Refuse(refusal::head_timed_out())))
        }
        _ => Poll::Pending,
    }
}

fn builder(connection_config: &ConnectionConfig) -> Builder {
    let mut builder = Builder::new();
    builder
        .title_case_headers(true)
        .max_headers(refusal::MAX_HEADERS)
        .max_header_size(connection_config.max_head_size)
        .max_buf_size(connection_config.max_head_size.max(BUFFER_SIZE))
        // `ClientIo` tells a client that has only stopped sending from one that has gone.
        .half_close(true)
        // hyper's timeout would include the idle time before a head, for which there is a longer
        // limit.
        .header_read_timeout(None);
    builder
}

async fn respond(
    session: &Session<impl Handler>,
    request: http::Request<Incoming>,
    state: &StateHandle,
) -> Result<http::Response<ResponseBody>, Infallible> {
    let mut framing = Framing {
        method: request.method().clone(),
        version: request.version(),
        must_close: false,
    };
    let response = match refusal::check_transfer_encoding(request.headers()) {
        Ok(()) => {
            let state = state.clone();
            let request = session.receive(request, move || state.lock().has_whole_request = true);
            session.respond(request).await
        }
        Err(problem) => {
            framing.must_close = true;
            problem.into_response(session.peer.next_request_id())
        }
    };
    framing.must_close |= session.connection_config.shutdown.has_begun();
    Ok(response::prepare(response, &framing, state.clone()))
}

fn orderly_ending(state: &StateHandle, io: &ClientIo) -> Ending {
    let tunnel = state.lock().tunnel.take();
    match tunnel {
        Some(_) if io.has_unflushed_output() => Ending::Reset,
        Some(tunnel) => Ending::Upgrade(tunnel, io.take_read_ahead()),
        None => Ending::Linger,
    }
}

fn ending_for(
    error: &hyper::Error,
    state: &StateHandle,
    io: &ClientIo,
    connection_config: &ConnectionConfig,
) -> Ending {
    let phase = state.lock().phase;
    let lacks_first_line = match phase {
        Phase::Idle { .. } => false,
        Phase::ReadingHead { has_first_line, .. } => !has_first_line,
        Phase::Finished => return Ending::Linger,
        _ => return Ending::Reset,
    };
    if !error.is_parse() {
        Ending::Close
    } else if !error.is_parse_too_large() {
        Ending::Refuse(refusal::malformed(error))
    } else if lacks_first_line || io.is_uri_too_long() {
        Ending::Refuse(refusal::first_line_too_long(
            connection_config.max_head_size,
        ))
    } else {
        Ending::Refuse(refusal::head_too_large(connection_config.max_head_size))
    }
}

/// Returns an error if the connection is to be reset.
async fn end(ending: Ending, config: &ConnectionConfig, socket: &mut Socket) -> io::Result<()> {
    let write_timeout = config.client_timeout;
    let lingers = !matches!(ending, Ending::Close);
    match ending {
        Ending::Close | Ending::Linger => {}
        Ending::Refuse(problem) => {
            let bytes = refusal::encode(problem.into_response(RequestId::random())).await;
            timeout(write_timeout, socket.write_all(&bytes)).await??;
        }
        Ending::Upgrade(service, unread) => {
            tunnel::relay(socket, unread, *service, &config.shutdown).await?
        }
        Ending::Reset => return Err(io::ErrorKind::ConnectionAborted.into()),
    }
    let _ = timeout(write_timeout, socket.shutdown()).await;
    // Closing on a client that is still uploading resets the connection, and it may never see its
    // response.
    if lingers {
        let linger = if config.shutdown.has_begun() {
            LINGER_AT_SHUTDOWN
        } else {
            LINGER
        };
        let _ = timeout(linger, tokio::io::copy(socket, &mut tokio::io::sink())).await;
    }
    Ok(())
}
