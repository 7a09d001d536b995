//! A connection between requests, which holds as little memory as it can.

use std::future::poll_fn;

use bytes::Bytes;
use tokio::time::{Instant, sleep_until};

use crate::http::Socket;
use crate::server::connection_config::ConnectionConfig;

pub(super) struct Idle {
    pub since: Instant,
    /// The start of the next request, if that came with the last one.
    pub unread: Bytes,
}

impl Idle {
    /// Blank lines are dropped, because they start no request, and hyper would give them back again
    /// without end.
    pub fn new(since: Instant, unread: &[u8]) -> Self {
        let is_blank = |byte: &&u8| matches!(byte, b'\r' | b'\n');
        let blank = unread.iter().take_while(is_blank).count();
        Self {
            since,
            unread: Bytes::copy_from_slice(&unread[blank..]),
        }
    }

    /// Waits until the client sends something. Returns `false` if the connection is to close instead.
    pub async fn wait_for_input(&self, socket: &mut Socket, config: &ConnectionConfig) -> bool {
        if !self.unread.is_empty() {
            return true;
        }
        tokio::select! {
            biased;
            () = sleep_until(self.since + config.client_timeout) => false,
            readable = poll_fn(|cx| socket.poll_readable(cx)) => readable.is_ok(),
            () = config.shutdown.wait() => false,
        }
    }
}
