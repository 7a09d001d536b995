//! The system's limits on a serving process. They are the binary's business: a library must leave them to its host.

use std::io;

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

/// For a system that sets no hard limit, yet refuses an unlimited soft one. It is macOS's `OPEN_MAX`.
const USUAL_MOST_FILES: u64 = 10_240;

/// Needs a runtime.
pub(super) fn prepare() -> io::Result<()> {
    allow_most_open_files();
    // Once the signal has had a handler, a write beyond `ulimit -f` fails like one to a full disk, and does not kill.
    signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).map(drop)
}

/// The usual soft limit of 1,024 would be reached with some 500 clients.
fn allow_most_open_files() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.unwrap_or(USUAL_MOST_FILES);
    if current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum })
    {
        tracing::warn!(%error, limit = current, "the limit of open files could not be raised");
    }
}
