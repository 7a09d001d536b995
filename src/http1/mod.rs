//! HTTP/1.1 on the wire (RFC 9112), for the listeners and for upstreams.
//!
//! `httparse` reads the heads. A request stays in its client's task from the first byte to the last, with no channel
//! between the two connections, which is what makes it cheap. Every message is framed anew: no `Content-Length` or
//! `Transfer-Encoding` is passed on as it came.

mod alarm;
mod decoder;
mod incoming;
pub(crate) mod parse;
pub(crate) mod print;
mod reader;
mod socket;
mod writer;

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(crate) use alarm::Alarm;
#[cfg(feature = "fuzz")]
pub(crate) use decoder::Decoder;
pub(crate) use incoming::{Incoming, Lender};
pub(crate) use reader::Reader;
pub(crate) use socket::Socket;
pub(crate) use writer::Writer;

use crate::http::BoxError;

/// How the end of a body is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

/// Why a message could not be read or written.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the connection was closed")]
    Closed,
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the time ran out")]
    Silent,
    #[error("{0}")]
    Invalid(&'static str),
    #[error(transparent)]
    Syntax(#[from] httparse::Error),
    #[error("the first line is too long")]
    LineTooLong,
    #[error("the head is too large")]
    HeadTooLarge,
    /// The body that was to be written failed.
    #[error(transparent)]
    Source(BoxError),
}

/// Among the extensions of a 101 answer, which is why it can be cloned.
#[derive(Clone)]
pub(crate) struct Tunnel {
    pub upstream: Arc<Mutex<Option<(Reader, Writer)>>>,
    /// How long both sides may be silent.
    pub patience: Duration,
}
