//! Accepts connections, up to a limit, until the gateway closes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::connection;
use super::connection_config::ConnectionConfig;
use super::connection_limit::{ConnectionLimit, ConnectionPermit};
use super::session::Handler;

/// Clients beyond `max-connections` wait in the listener's backlog.
pub(crate) struct Acceptor {
    listener: TcpListener,
    permits: Arc<Semaphore>,
    address_limit: ConnectionLimit,
    connection_config: ConnectionConfig,
}

impl Acceptor {
    pub fn new(
        listener: std::net::TcpListener,
        connection_config: ConnectionConfig,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener: TcpListener::from_std(listener)?,
            permits: Arc::new(Semaphore::new(connection_config.max_connections)),
            address_limit: ConnectionLimit::default(),
            connection_config,
        })
    }

    pub(super) fn with_address_limit(self, address_limit: ConnectionLimit) -> Self {
        Self {
            address_limit,
            ..self
        }
    }

    /// Returns the next connection, which counts against the limit while its permit lives, or
    /// `None` at shutdown.
    pub(super) async fn next(&self) -> Option<(TcpStream, ConnectionPermit)> {
        tokio::select! {
            biased;
            () = self.connection_config.shutdown.wait() => None,
            accepted = self.accept() => accepted,
        }
    }

    async fn accept(&self) -> Option<(TcpStream, ConnectionPermit)> {
        let permit = self.permits.clone().acquire_owned().await.ok()?;
        let mut has_failed = false;
        loop {
            match self.listener.accept().await {
                Ok((stream, remote)) => {
                    // A connection that is refused is closed unread, since to answer it would keep
                    // it open.
                    if let Ok(guard) = self.address_limit.admit(remote.ip()) {
                        let permit = ConnectionPermit {
                            _of_listener: permit,
                            _of_address: guard,
                        };
                        return Some((stream, permit));
                    }
                }
                Err(error) if !has_failed => {
                    has_failed = true;
                    tracing::warn!(%error, "cannot accept a connection");
                }
                // Usually there are no file descriptors left, and trying again at once would spin.
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }

    /// Closes the port, and returns when the last connection has ended.
    pub(super) async fn finish(self) {
        let Self {
            listener,
            permits,
            connection_config,
            ..
        } = self;
        drop(listener);
        while permits.available_permits() < connection_config.max_connections {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Serves every connection on the current runtime.
    pub async fn serve_here(self, handler: impl Handler) {
        let handler = Arc::new(handler);
        let connection_config = Arc::new(self.connection_config.clone());
        while let Some((stream, permit)) = self.next().await {
            connection::spawn(stream, permit, handler.clone(), connection_config.clone());
        }
    }
}
