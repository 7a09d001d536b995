//! The id of one request.

use std::fmt;

/// Ties an error that a client saw to its lines in the log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RequestId(pub(super) u64);

impl RequestId {
    pub fn random() -> Self {
        Self(getrandom::u64().unwrap_or_default())
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
