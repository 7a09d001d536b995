//! One HTTP/1.1 connection to an upstream. hyper drives it in a task on the runtime that opened it.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body::Body as _;
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

use super::activity::Activity;
use super::io::UpstreamIo;
use super::message;
use super::tls::TlsRoots;
use super::upload::{Upload, wait_for_continue};
use crate::http::{Fault, Origin, Request, Socket, Timer, Tunnel, headers};

const MAX_HEAD_SIZE: usize = 512 * 1024;
/// Fedora sends a `Link` line for each type of a resource.
const MAX_HEADERS: usize = 1_000;
/// A body up to this size that is in memory goes out without waiting for `100 Continue`.
const SMALL_BODY: u64 = 8 * 1024;

/// Why a request got no usable response.
#[derive(Debug, thiserror::Error)]
pub(super) enum ExchangeError {
    #[error("the connection was closed before the request went out")]
    NotSent,
    #[error("the time ran out")]
    TimedOut(Fault),
    #[error(transparent)]
    RequestBody(hyper::Error),
    #[error(transparent)]
    Http(#[from] hyper::Error),
    #[error("{1}")]
    Invalid(Fault, &'static str),
}

impl ExchangeError {
    pub fn fault(&self) -> Fault {
        match self {
            Self::NotSent => Fault::Terminated,
            Self::TimedOut(fault) | Self::Invalid(fault, _) => *fault,
            Self::RequestBody(error) | Self::Http(error) => Fault::of_head(error),
        }
    }
}

/// Why no connection was made.
pub(super) struct ConnectError {
    pub fault: Fault,
    pub cause: io::Error,
}

impl From<io::Error> for ConnectError {
    fn from(cause: io::Error) -> Self {
        Self {
            fault: Fault::of_connecting(&cause),
            cause,
        }
    }
}

/// Dropping it closes the connection at once.
pub(super) struct Connection {
    sender: SendRequest<Upload>,
    activity: Activity,
    /// One timer serves all requests, since setting a new one for each is dear.
    timer: Timer,
    _task: AbortOnDropHandle<hyper::Result<()>>,
}

impl Connection {
    pub async fn open(
        origin: &Origin,
        tls_roots: &TlsRoots,
        timeout: Duration,
    ) -> Result<Self, ConnectError> {
        let socket = open_socket(origin, tls_roots, timeout).await?;
        let activity = Activity::new();
        let (sender, driver) = Builder::new()
            .title_case_headers(true)
            .max_headers(MAX_HEADERS)
            .max_header_size(MAX_HEAD_SIZE)
            .max_buf_size(MAX_HEAD_SIZE)
            .handshake(TokioIo::new(UpstreamIo::new(socket, activity.clone())))
            .await
            .map_err(io::Error::other)?;
        Ok(Self {
            sender,
            activity,
            timer: Timer::default(),
            _task: AbortOnDropHandle::new(tokio::spawn(driver.with_upgrades())),
        })
    }

    /// Returns whether the connection is open, and has finished its last request and response.
    pub fn is_ready(&self) -> bool {
        self.sender.is_ready()
    }

    /// Waits until the connection is ready or closed, or until the upstream has taken nothing for
    /// `timeout`.
    pub async fn finish_upload(&mut self, timeout: Duration) {
        tokio::select! {
            _ = self.sender.ready() => {}
            () = stalled(&self.activity, &mut self.timer, timeout) => {}
        }
    }

    /// Sends a request, and waits for the head of the final response. A body that streams is taken
    /// out of the request, unless the error is `NotSent`.
    pub async fn send(
        &mut self,
        request: &mut Request,
        timeout: Duration,
    ) -> Result<http::Response<Incoming>, ExchangeError> {
        let outgoing = self.prepare(request);
        self.activity.begin_request();
        let result = tokio::select! {
            biased;
            result = self.sender.try_send_request(outgoing) => result,
            () = stalled(&self.activity, &mut self.timer, timeout) => return Err(self.timed_out()),
        };
        if self.activity.end_head().is_err() {
            return Err(ExchangeError::Invalid(
                Fault::HttpProtocol,
                "too many interim responses",
            ));
        }
        let mut response = result.map_err(|mut error| {
            if let Some(unsent) = error.take_message() {
                *request.body_mut() = unsent.into_body().into_body();
                return ExchangeError::NotSent;
            }
            let error = error.into_error();
            if error.is_user() {
                ExchangeError::RequestBody(error)
            } else {
                ExchangeError::Http(error)
            }
        })?;
        if message::has_unknown_coding(&response) {
            return Err(ExchangeError::Invalid(
                Fault::TransferCoding,
                "its Transfer-Encoding is not just chunked",
            ));
        }
        message::remove_connection_details(&mut response);
        Ok(response)
    }

    fn timed_out(&self) -> ExchangeError {
        ExchangeError::TimedOut(if self.activity.is_write_blocked() {
            Fault::WriteTimeout
        } else {
            Fault::ResponseTimeout
        })
    }

    fn prepare(&self, request: &mut Request) -> http::Request<Upload> {
        let head = message::request_head(request);
        let body = request
            .body()
            .try_clone()
            .unwrap_or_else(|| std::mem::take(request.body_mut()));
        let is_small = body.is_buffered() && body.size_hint().lower() <= SMALL_BODY;
        let mut outgoing =
            http::Request::from_parts(head, Upload::new(body, self.activity.clone()));
        if !is_small && headers::expects_continue(outgoing.headers()) {
            wait_for_continue(&mut outgoing);
        }
        outgoing
    }

    /// Takes the socket back from hyper after a 101 response.
    pub async fn into_tunnel(
        self,
        response: &mut http::Response<Incoming>,
        timeout: Duration,
    ) -> Result<Tunnel, ExchangeError> {
        let upgrade = tokio::time::timeout(timeout, hyper::upgrade::on(response));
        let upgraded = upgrade
            .await
            .map_err(|_| ExchangeError::TimedOut(Fault::UpgradeFailed))??;
        let parts = upgraded.downcast::<TokioIo<UpstreamIo>>();
        let parts = parts.map_err(|_| {
            ExchangeError::Invalid(
                Fault::UpgradeFailed,
                "the upgraded connection has an unknown type",
            )
        })?;
        Ok(Tunnel {
            socket: Arc::new(parts.io.into_inner().into_socket().into()),
            unread: parts.read_buf,
            idle_timeout: timeout,
        })
    }
}

/// Returns when nothing has been written for `timeout`, because the request is complete or the
/// upstream takes no more.
fn stalled(activity: &Activity, timer: &mut Timer, timeout: Duration) -> impl Future<Output = ()> {
    poll_fn(move |cx| timer.poll_until(cx, activity.deadline(timeout)))
}

/// Connects to an origin, with TLS if it is secure.
pub(super) async fn open_socket(
    origin: &Origin,
    tls_roots: &TlsRoots,
    timeout: Duration,
) -> Result<Socket, ConnectError> {
    let deadline = Instant::now() + timeout;
    let addresses = resolve(origin, deadline).await?;
    let connecting = timeout_at(deadline, connect(origin, &addresses, tls_roots));
    Ok(connecting.await.map_err(io::Error::from)??)
}

/// This is a step of its own, because the resolver's errors have no kind to tell them by.
async fn resolve(origin: &Origin, deadline: Instant) -> Result<Vec<SocketAddr>, ConnectError> {
    let (fault, cause) = match timeout_at(deadline, lookup_host(origin.name_and_port())).await {
        Ok(Ok(addresses)) => return Ok(addresses.collect()),
        Ok(Err(cause)) => (Fault::DnsError, cause),
        Err(elapsed) => (Fault::DnsTimeout, elapsed.into()),
    };
    Err(ConnectError { fault, cause })
}

async fn connect(
    origin: &Origin,
    addresses: &[SocketAddr],
    tls_roots: &TlsRoots,
) -> io::Result<Socket> {
    let (name, _) = origin.name_and_port();
    let stream = TcpStream::connect(addresses).await?;
    stream.set_nodelay(true)?;
    if !origin.is_secure() {
        return Ok(Socket::plain(stream));
    }
    let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
    let connector = tokio_rustls::TlsConnector::from(tls_roots.client_config().await?);
    connector.connect(name, stream).await.map(Socket::tls)
}
