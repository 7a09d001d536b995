//! Serves one connection: TLS if there is any, then HTTP/1.1 or HTTP/2.

use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::connection_config::ConnectionConfig;
use super::connection_limit::ConnectionPermit;
use super::session::{ConnectionInfo, Handler, Session};
use super::{http1, http2};
use crate::http::Socket;

/// Serves the connection in a task on the current runtime.
pub(super) fn spawn(
    stream: TcpStream,
    permit: ConnectionPermit,
    handler: Arc<impl Handler>,
    config: Arc<ConnectionConfig>,
) {
    let (Ok(remote), Ok(local), Ok(())) = (
        stream.peer_addr(),
        stream.local_addr(),
        stream.set_nodelay(true),
    ) else {
        return;
    };
    let info = ConnectionInfo {
        handler,
        config,
        remote: remote.ip(),
        local,
        _permit: permit,
    };
    // The handshake's future is large, so connections without TLS have another kind of task.
    match info.config.tls.clone() {
        Some(tls) => tokio::spawn(async move { serve_tls(&info, tls, stream).await }),
        None => {
            let mut socket = Socket::plain(stream);
            tokio::spawn(async move { http1::serve(&info, &mut socket).await })
        }
    };
}

async fn serve_tls(info: &ConnectionInfo<impl Handler>, tls: TlsAcceptor, stream: TcpStream) {
    let Ok(Ok(stream)) = timeout(info.config.head_timeout, tls.accept(stream)).await else {
        return;
    };
    if stream.get_ref().1.alpn_protocol() == Some(b"h2") {
        http2::serve(Arc::new(Session::new(info)), Socket::tls(stream)).await;
    } else {
        http1::serve(info, &mut Socket::tls(stream)).await;
    }
}
