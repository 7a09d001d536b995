//! Accepts connections, and serves HTTP/1.1 on one.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::config::Config;
use crate::http::{Body, Peer, Problem, Request, RequestId, Response, Sender, Watched};

/// How long a client may go on sending after its last answer.
const LINGER: Duration = Duration::from_secs(5);
const MAX_HEADERS: usize = 256;

pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(
        &self,
        request: Request,
        peer: &Peer,
        id: RequestId,
    ) -> impl Future<Output = Result<Response, Problem>> + Send;
}

#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub patience: Duration,
    pub max_head: usize,
    pub max_connections: usize,
    pub access_log: bool,
}

impl Terms {
    pub fn new(config: &Config) -> Self {
        Self {
            patience: config.client_timeout.0,
            max_head: usize::try_from(config.max_request_head.as_u64()).unwrap_or(usize::MAX),
            max_connections: config.max_connections.get().min(Semaphore::MAX_PERMITS),
            access_log: config.access_log,
        }
    }
}

/// Clients beyond the limit wait in the listener's backlog.
pub(crate) struct Acceptor {
    listener: TcpListener,
    room: Arc<Semaphore>,
}

impl Acceptor {
    pub fn new(listener: std::net::TcpListener, terms: Terms) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        Ok(Self { listener: TcpListener::from_std(listener)?, room: Arc::new(Semaphore::new(terms.max_connections)) })
    }

    /// The connection counts against the limit for as long as the permit lives.
    pub(super) async fn next(&self) -> Option<(TcpStream, OwnedSemaphorePermit)> {
        let permit = self.room.clone().acquire_owned().await.ok()?;
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => return Some((stream, permit)),
                Err(error) => {
                    // Usually there are no file descriptors left, and trying again at once would spin.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    /// Serves every connection on the current runtime.
    pub async fn serve_here(self, handler: impl Handler, terms: Terms) {
        let handler = Arc::new(handler);
        while let Some((stream, permit)) = self.next().await {
            tokio::spawn(serve(stream, permit, handler.clone(), terms));
        }
    }
}

pub(super) async fn serve(
    mut stream: TcpStream,
    _permit: OwnedSemaphorePermit,
    handler: Arc<impl Handler>,
    terms: Terms,
) {
    let (Ok(remote), Ok(local), Ok(())) = (stream.peer_addr(), stream.local_addr(), stream.set_nodelay(true)) else {
        return;
    };
    let peer = Peer::new(remote, local);
    let service = service_fn(|request| answer(&*handler, &peer, request, terms));
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(terms.patience)
        .max_header_size(terms.max_head)
        .max_headers(MAX_HEADERS)
        .title_case_headers(true);
    match builder.serve_connection(TokioIo::new(&mut stream), service).await {
        // To an HTTP/1.0 client, an orderly close would make a broken body look whole.
        Err(error) if error.is_user() => drop(stream.set_zero_linger()),
        Err(error) if error.is_timeout() => {}
        _ => drop(tokio::time::timeout(LINGER, drain(&mut stream)).await),
    }
}

/// Closing on a client that is still uploading resets the connection, and it may never see its answer.
async fn drain(stream: &mut TcpStream) -> io::Result<u64> {
    stream.shutdown().await?;
    tokio::io::copy(stream, &mut tokio::io::sink()).await
}

async fn answer(
    handler: &impl Handler,
    peer: &Peer,
    request: http::Request<Incoming>,
    terms: Terms,
) -> Result<Response, Infallible> {
    let id = peer.next_request_id();
    let logged = terms.access_log.then(|| (request.method().clone(), request.uri().clone(), Instant::now()));
    let request = request.map(|body| Body::new(Watched::new(body, Sender::Client, terms.patience)));
    let response = handler.handle(request, peer, id).await.unwrap_or_else(|problem| problem.into_response(id));
    if let Some((method, uri, start)) = logged {
        // The query is left out, since it may hold a secret.
        let (path, status, ms) = (uri.path(), response.status().as_u16(), start.elapsed().as_micros() as f64 / 1e3);
        tracing::info!(request_id = %id, client = peer.address(), %method, path, status, ms, "request");
    }
    Ok(response)
}
