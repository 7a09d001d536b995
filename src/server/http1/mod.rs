//! Serves HTTP/1.1 on one connection. hyper reads and frames the messages. This module adds the
//! timeouts, notices a client that has gone, and closes the connection without losing the last
//! response.

mod idle;
mod io;
mod refusal;
mod response;
mod serve;
mod state;
mod version;

pub(super) use serve::serve;
