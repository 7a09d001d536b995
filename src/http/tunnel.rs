//! The upstream's end of a WebSocket.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Mutex;

use super::socket::Socket;

/// A connection that has switched protocols. It travels to the server in the extensions of the 101
/// response.
#[derive(Clone)]
pub(crate) struct Tunnel {
    /// It is shared only because an extension must be `Clone`.
    pub socket: Arc<Mutex<Socket>>,
    /// These bytes arrived together with the response's head.
    pub unread: Bytes,
    /// The tunnel closes when both sides have been silent for this long.
    pub idle_timeout: Duration,
}
