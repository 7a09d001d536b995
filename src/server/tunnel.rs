//! A WebSocket between a client and a service. Its frames are not looked into.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::listener::Closing;
use crate::http1::{Fault, Reader, Tunnel, Writer};

pub(super) async fn relay(
    from_client: Reader,
    to_client: &mut Writer,
    tunnel: Tunnel,
    closing: &Closing,
) -> Result<(), Fault> {
    let upstream = tunnel.upstream.lock().ok().and_then(|mut upstream| upstream.take());
    let (from_service, mut to_service) = upstream.ok_or(Fault::Closed)?;
    let has_moved = AtomicBool::new(true);
    let silence = async {
        while has_moved.swap(false, Relaxed) {
            tokio::time::sleep(tunnel.patience).await;
        }
    };
    let both_ways = async {
        tokio::try_join!(pass(from_client, &mut to_service, &has_moved), pass(from_service, to_client, &has_moved))
    };
    tokio::select! {
        ended = both_ways => ended.map(drop),
        () = silence => Ok(()),
        () = closing.wait() => Ok(()),
    }
}

async fn pass(mut from: Reader, to: &mut Writer, has_moved: &AtomicBool) -> Result<(), Fault> {
    loop {
        to.write(&from.take_unread()).await?;
        match poll_fn(|cx| from.poll_fill(cx)).await {
            Err(Fault::Closed) => break,
            filled => filled?,
        }
        has_moved.store(true, Relaxed);
    }
    to.finish().await;
    Ok(())
}
