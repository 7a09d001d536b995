//! A WebSocket between a client and a service. Its frames are not looked into.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, split};

use super::listener::Closing;
use crate::http::Tunnel;

/// `sent_early` is what the client sent after its request. `false`: the connection broke.
pub(super) async fn relay(
    client: impl AsyncRead + AsyncWrite,
    sent_early: Bytes,
    Tunnel(upgrade, patience): Tunnel,
    closing: &Closing,
) -> bool {
    let Ok(service) = upgrade.await else { return false };
    let ((from_client, to_client), (from_service, to_service)) = (split(client), split(TokioIo::new(service)));
    let has_moved = AtomicBool::new(true);
    let silence = async {
        while has_moved.swap(false, Relaxed) {
            tokio::time::sleep(patience).await;
        }
    };
    let both_ways = async {
        tokio::try_join!(
            pass(sent_early.chain(from_client), to_service, &has_moved),
            pass(from_service, to_client, &has_moved)
        )
    };
    tokio::select! {
        ended = both_ways => ended.is_ok(),
        () = silence => true,
        () = closing.wait() => true,
    }
}

async fn pass(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    has_moved: &AtomicBool,
) -> io::Result<()> {
    let mut buffer = vec![0; 16 * 1024];
    while let length @ 1.. = from.read(&mut buffer).await? {
        has_moved.store(true, Relaxed);
        to.write_all(&buffer[..length]).await?;
        to.flush().await?;
    }
    to.shutdown().await
}
