//! `apix serve`.

use super::flags::ServerFlags;
use super::{Result, block_on, logging};
use crate::config::Settings;
use crate::server::Gateway;

pub(super) fn run(flags: &ServerFlags) -> Result {
    let config = flags.load(Settings::builder())?;
    let _log = logging::start(&config);
    let _gateway = Gateway::builder(Settings(config)).start()?;
    until_stopped(|| Ok(()))
}

/// Waits for Ctrl-C or SIGTERM. `announce` runs once they are being listened for.
pub(super) fn until_stopped(announce: impl FnOnce() -> Result) -> Result {
    block_on(async {
        #[cfg(unix)]
        {
            use tokio::signal::unix::{SignalKind, signal};
            let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
            announce()?;
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        }
        #[cfg(not(unix))]
        {
            announce()?;
            tokio::signal::ctrl_c().await?;
        }
        tracing::info!("stopping");
        Ok(())
    })
}
