//! Serves one connection: TLS if there is any, then HTTP/1.1 or HTTP/2.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::listener::Closing;
use crate::config::Config;
use crate::futures::aside;
use crate::http::{Body, Networks, Peer, Problem, Request, RequestId, Response, trace};
use crate::http1::Socket;

pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(
        &self,
        request: &mut Request,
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

pub(super) struct Session<H> {
    handler: Arc<H>,
    pub peer: Peer,
    pub terms: Arc<Terms>,
}

pub(super) async fn serve(
    stream: TcpStream,
    _permit: OwnedSemaphorePermit,
    handler: Arc<impl Handler>,
    terms: Arc<Terms>,
) {
    let (Ok(remote), Ok(local), Ok(())) = (stream.peer_addr(), stream.local_addr(), stream.set_nodelay(true)) else {
        return;
    };
    let peer = Peer::new(remote, local, terms.tls.is_some(), &terms.proxies);
    let session = Session { handler, peer, terms: terms.clone() };
    match &terms.tls {
        Some(tls) => aside(|| session.secure(tls, stream)).await,
        None => session.http1(Socket::plain(stream)).await,
    }
}

impl<H: Handler> Session<H> {
    async fn secure(self, tls: &TlsAcceptor, stream: TcpStream) {
        let Ok(Ok(stream)) = timeout(self.terms.head_time, tls.accept(stream)).await else { return };
        match stream.get_ref().1.alpn_protocol() == Some(b"h2") {
            true => Arc::new(self).http2(Socket::secure(stream)).await,
            false => self.http1(Socket::secure(stream)).await,
        }
    }

    pub async fn answer(&self, request: &mut Request) -> Response {
        let id = self.peer.next_request_id();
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
        let response =
            self.handler.handle(request, &self.peer, id).await.unwrap_or_else(|problem| problem.into_response(id));
        // A body that nobody has taken must let go of the connection.
        *request.body_mut() = Body::default();
        if let Some(logged) = logged {
            // The query is left out, since it may hold a secret.
            let (method, uri, client, trace_id, start) = *logged;
            let (path, status, ms) = (uri.path(), response.status().as_u16(), start.elapsed().as_micros() as f64 / 1e3);
            tracing::info!(request_id = %id, %client, %method, path, status, ms, trace_id, "request");
        }
        response
    }
}
