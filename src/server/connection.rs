//! Serves one connection: TLS if there is any, then HTTP/1.1 or HTTP/2.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant};

use http::StatusCode;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::activity::{Activity, Observed, Outgoing, Phase, Watchdog};
use super::listener::Closing;
use super::tunnel;
use crate::config::Config;
use crate::http::{
    Body, Cause, Networks, Peer, Problem, Request, RequestId, Response, Sender, Tunnel, Watched, headers, trace,
};

/// How long a client may go on sending after its last answer.
const LINGER: Duration = Duration::from_secs(5);
const MAX_HEADERS: usize = 256;
const MAX_STREAMS: u32 = 128;

pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(
        &self,
        request: Request,
        peer: &Peer,
        id: RequestId,
    ) -> impl Future<Output = Result<Response, Problem>> + Send;
}

#[derive(Clone)]
pub(crate) struct Terms {
    pub patience: Duration,
    pub head_time: Duration,
    pub max_head: usize,
    pub max_connections: usize,
    pub access_log: bool,
    pub proxies: Networks,
    pub tls: Option<TlsAcceptor>,
    pub closing: Arc<Closing>,
}

impl Terms {
    /// With no TLS and no access log.
    pub fn new(config: &Config) -> Self {
        Self {
            patience: config.client_timeout.0,
            head_time: config.head_timeout.0,
            max_head: usize::try_from(config.max_request_head.as_u64()).unwrap_or(usize::MAX),
            max_connections: config.max_connections.get().min(Semaphore::MAX_PERMITS),
            access_log: false,
            proxies: config.trusted_proxy.clone(),
            tls: None,
            closing: Arc::default(),
        }
    }
}

struct Session<H> {
    handler: Arc<H>,
    peer: Peer,
    terms: Arc<Terms>,
    activity: Arc<Activity>,
    /// What the connection becomes once its last answer is out.
    tunnel: Mutex<Option<Tunnel>>,
}

pub(super) async fn serve(
    mut stream: TcpStream,
    _permit: OwnedSemaphorePermit,
    handler: Arc<impl Handler>,
    terms: Arc<Terms>,
) {
    let (Ok(remote), Ok(local), Ok(())) = (stream.peer_addr(), stream.local_addr(), stream.set_nodelay(true)) else {
        return;
    };
    let peer = Peer::new(remote, local, terms.tls.is_some(), &terms.proxies);
    let session = Session { handler, peer, terms: terms.clone(), activity: Arc::default(), tunnel: Mutex::default() };
    let is_orderly = match &terms.tls {
        Some(tls) => Box::pin(session.secure(tls, &mut stream)).await,
        None => session.http1(&mut stream).await,
    };
    // To an HTTP/1.0 client, an orderly close would make a broken body look whole.
    if !is_orderly {
        let _ = stream.set_zero_linger();
    }
}

impl<H: Handler> Session<H> {
    /// These three say whether the connection may be closed in the usual way.
    async fn secure(self, tls: &TlsAcceptor, stream: &mut TcpStream) -> bool {
        match timeout(self.terms.head_time, tls.accept(stream)).await {
            Ok(Ok(stream)) if stream.get_ref().1.alpn_protocol() == Some(b"h2") => Arc::new(self).http2(stream).await,
            Ok(Ok(mut stream)) => self.http1(&mut stream).await,
            _ => true,
        }
    }

    async fn http1(&self, stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) -> bool {
        let mut builder = http1::Builder::new();
        builder
            .header_read_timeout(None)
            .max_header_size(self.terms.max_head)
            .max_headers(MAX_HEADERS)
            .title_case_headers(true);
        let service = service_fn(|request| self.answer(request));
        let mut connection = builder.serve_connection(TokioIo::new(Observed(stream, &self.activity)), service);
        let ended = self.drive(Pin::new(&mut connection), http1::Connection::graceful_shutdown).await;
        let sent_early = connection.into_parts().read_buf;
        let tunnel = self.tunnel.lock().unwrap_or_else(PoisonError::into_inner).take();
        let refusal = match (ended, tunnel) {
            (Ok(Ok(())), Some(tunnel)) => {
                return Box::pin(tunnel::relay(stream, sent_early, tunnel, &self.terms.closing)).await;
            }
            (Err(Phase::WaitingForReader), _) => return false,
            (Ok(Err(error)), _) if error.is_user() => return false,
            (Err(Phase::ReadingHead), _) => {
                Some((Cause::ClientSilent, "the request's head took longer than `head-timeout`".into()))
            }
            (Err(_), _) => return true,
            (Ok(Err(error)), _) if error.is_parse_too_large() => {
                let limit = self.terms.max_head;
                Some((
                    Cause::HeadTooLarge,
                    format!("the request's head exceeds `max-request-head` ({limit} bytes), or {MAX_HEADERS} headers"),
                ))
            }
            (Ok(Err(error)), _) if error.is_parse() => {
                Some((Cause::BadRequest, format!("the request is not valid HTTP/1.1: {error}")))
            }
            _ => None,
        };
        let refusal =
            refusal.map(|(cause, detail)| Problem::new(cause, detail).into_response(self.peer.next_request_id()));
        let _ = timeout(LINGER, Box::pin(close(stream, refusal, self.terms.closing.has_begun()))).await;
        true
    }

    async fn http2(self: Arc<Self>, stream: impl AsyncRead + AsyncWrite + Unpin) -> bool {
        let service = service_fn(|request| {
            let session = self.clone();
            async move { session.answer(request).await }
        });
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .max_concurrent_streams(MAX_STREAMS)
            .max_header_list_size(self.terms.max_head.try_into().unwrap_or(u32::MAX));
        let connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        !matches!(self.drive(connection, http2::Connection::graceful_shutdown).await, Err(Phase::WaitingForReader))
    }

    /// Runs the connection to its end, or until the client has kept it in some phase for too long.
    async fn drive<C: Future>(&self, mut connection: Pin<&mut C>, finish: fn(Pin<&mut C>)) -> Result<C::Output, Phase> {
        let (mut watchdog, closing) = (Watchdog::new(self.terms.patience, self.terms.head_time), &self.terms.closing);
        let (mut signal, mut is_listening, mut is_finishing) = (pin!(closing.wait()), false, false);
        poll_fn(|cx| {
            // To poll the signal takes a lock that all connections share, and once is enough to be woken by it.
            if !std::mem::replace(&mut is_listening, true) {
                let _ = signal.as_mut().poll(cx);
            }
            let mut ended = connection.as_mut().poll(cx);
            if ended.is_pending() && closing.has_begun() && !std::mem::replace(&mut is_finishing, true) {
                finish(connection.as_mut());
                ended = connection.as_mut().poll(cx);
            }
            match ended {
                Poll::Ready(output) => Poll::Ready(Ok(output)),
                Poll::Pending => watchdog.poll(&self.activity, cx).map(Err),
            }
        })
        .await
    }

    async fn answer(&self, request: http::Request<Incoming>) -> Result<http::Response<Outgoing>, Infallible> {
        let (id, underway) = (self.peer.next_request_id(), self.activity.begin());
        let logged = self.terms.access_log.then(|| {
            let (client, trace) =
                (self.peer.client(request.headers()), trace::read(request.headers()).map(|(id, _)| id.to_owned()));
            Box::new((
                request.method().clone(),
                request.uri().clone(),
                client.unwrap_or(self.peer.remote()),
                trace,
                Instant::now(),
            ))
        });
        let request = request.map(|body| Body::new(Watched::new(body, Sender::Client, self.terms.patience)));
        let mut response =
            self.handler.handle(request, &self.peer, id).await.unwrap_or_else(|problem| problem.into_response(id));
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            headers::add_upgrade(response.headers_mut());
            *self.tunnel.lock().unwrap_or_else(PoisonError::into_inner) = response.extensions_mut().remove();
        }
        if let Some(logged) = logged {
            // The query is left out, since it may hold a secret.
            let (method, uri, client, trace_id, start) = *logged;
            let (path, status, ms) = (uri.path(), response.status().as_u16(), start.elapsed().as_micros() as f64 / 1e3);
            tracing::info!(request_id = %id, %client, %method, path, status, ms, trace_id, "request");
        }
        Ok(response.map(|body| Outgoing(body, underway)))
    }
}

/// Closing on a client that is still uploading resets the connection, and it may never see its answer.
async fn close(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    refusal: Option<Response>,
    is_hurried: bool,
) -> io::Result<()> {
    if let Some((head, body)) = refusal.map(Response::into_parts) {
        let body = body.read_to_end(u64::MAX).await.map_err(io::Error::other)?;
        let mut text = format!("HTTP/1.1 {}\r\nConnection: close\r\nContent-Length: {}\r\n", head.status, body.len());
        text.extend(
            head.headers.iter().map(|(name, value)| format!("{name}: {}\r\n", value.to_str().unwrap_or_default())),
        );
        stream.write_all(&[text.as_bytes(), b"\r\n", &body].concat()).await?;
    }
    stream.shutdown().await?;
    let wait = if is_hurried { Duration::from_millis(100) } else { LINGER };
    timeout(wait, tokio::io::copy(stream, &mut tokio::io::sink())).await?.map(drop)
}
