//! Passes the requests of one connection to a handler, whichever version of HTTP carries them.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use http::{Method, StatusCode, Uri, header};
use hyper::body::Incoming;

use super::connection_config::ConnectionConfig;
use super::connection_limit::ConnectionPermit;
use super::error_page;
use crate::http::{
    Body, IncomingBody, LoggedUser, Peer, Problem, Request, RequestId, Response, Side, headers,
    trace,
};

/// Answers the requests of a listener.
pub(crate) trait Handler: Send + Sync + 'static {
    /// If so, a page about an error leads back to the console.
    const HAS_CONSOLE: bool = false;

    fn handle(
        &self,
        request: Request,
        peer: &Peer,
        id: RequestId,
    ) -> impl Future<Output = Result<Response, Problem>> + Send;
}

/// What lasts as long as a connection. It is small, since a gateway may have many that are idle.
pub(super) struct ConnectionInfo<H> {
    pub handler: Arc<H>,
    pub config: Arc<ConnectionConfig>,
    pub remote: IpAddr,
    pub local: SocketAddr,
    pub _permit: ConnectionPermit,
}

/// The state that the requests of one connection share. An idle HTTP/1.1 connection has none.
pub(super) struct Session<H> {
    handler: Arc<H>,
    pub peer: Peer,
    pub connection_config: Arc<ConnectionConfig>,
}

impl<H: Handler> Session<H> {
    pub fn new(info: &ConnectionInfo<H>) -> Self {
        let config = &info.config;
        let is_secure = config.tls.is_some();
        Self {
            handler: info.handler.clone(),
            peer: Peer::new(info.remote, info.local, is_secure, &config.trusted_proxies),
            connection_config: config.clone(),
        }
    }

    /// Gives hyper's request the gateway's body type. `on_body_end` is called when the whole body
    /// has been read.
    pub fn receive(
        &self,
        request: http::Request<Incoming>,
        on_body_end: impl FnOnce() + Send + Sync + Unpin + 'static,
    ) -> Request {
        let (mut head, incoming) = request.into_parts();
        head.extensions.clear();
        let body = IncomingBody::new(
            incoming,
            Side::Client,
            self.connection_config.client_timeout,
            on_body_end,
        );
        // hyper sends `100 Continue` at the first read, so such a body is left alone until somebody
        // needs it.
        let body = if headers::expects_continue(&head.headers) {
            Body::new(body)
        } else {
            body.prefetch()
        };
        Request::from_parts(head, body)
    }

    pub async fn respond(&self, mut request: Request) -> Response {
        let id = self.peer.next_request_id();
        let log_entry = self
            .connection_config
            .access_log
            .then(|| Box::new(AccessLogEntry::new(&mut request, &self.peer)));
        let accept = request.headers().get(header::ACCEPT).cloned();
        let result = self.handler.handle(request, &self.peer, id).await;
        let mut response = result.unwrap_or_else(|problem| problem.into_response(id));
        if let Some(accept) = accept {
            error_page::negotiate(&mut response, accept, H::HAS_CONSOLE);
        }
        if let Some(entry) = log_entry {
            entry.write(id, response.status());
        }
        response
    }
}

/// What the access log says of a request. It is noted before the handler can change the request.
struct AccessLogEntry {
    method: Method,
    uri: Uri,
    client: IpAddr,
    user: LoggedUser,
    trace_id: Option<String>,
    start: Instant,
}

impl AccessLogEntry {
    fn new(request: &mut Request, peer: &Peer) -> Self {
        let user = LoggedUser::default();
        request.extensions_mut().insert(user.clone());
        Self {
            user,
            method: request.method().clone(),
            uri: request.uri().clone(),
            client: peer.client(request.headers()).unwrap_or(peer.remote()),
            trace_id: trace::read(request.headers()).map(|(id, _)| id.to_owned()),
            start: Instant::now(),
        }
    }

    fn write(self, id: RequestId, status: StatusCode) {
        let Self {
            method,
            uri,
            client,
            user,
            trace_id,
            start,
        } = self;
        // The query is left out, since it may hold a secret.
        let path = uri.path();
        let user = user.0.get().map(|principal| principal.user.as_str());
        let ms = start.elapsed().as_micros() as f64 / 1e3;
        tracing::info!(request_id = %id, %client, user, %method, path, status = status.as_u16(), ms, trace_id, "request");
    }
}
