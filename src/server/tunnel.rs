//! Relays a WebSocket between a client and a service, without looking into its frames.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf, split};

use super::shutdown::Shutdown;
use crate::http::{Socket, Tunnel};

const BUFFER_SIZE: usize = 8 * 1024;

/// `unread` is what the client has sent already, after its request.
pub(super) async fn relay(
    client: &mut Socket,
    unread: Bytes,
    service: Tunnel,
    shutdown: &Shutdown,
) -> io::Result<()> {
    let is_active = AtomicBool::new(true);
    let idle = async {
        while is_active.swap(false, Relaxed) {
            tokio::time::sleep(service.idle_timeout).await;
        }
    };
    let mut service_socket = service.socket.lock().await;
    let (from_service, to_service) = split(&mut *service_socket);
    let (from_client, to_client) = split(client);
    let both_ways = async {
        tokio::try_join!(
            copy(&unread, from_client, to_service, &is_active),
            copy(&service.unread, from_service, to_client, &is_active),
        )
    };
    tokio::select! {
        result = both_ways => result.map(drop),
        () = idle => Ok(()),
        () = shutdown.wait_in_child() => Ok(()),
    }
}

async fn copy(
    unread: &[u8],
    mut from: ReadHalf<&mut Socket>,
    mut to: WriteHalf<&mut Socket>,
    is_active: &AtomicBool,
) -> io::Result<()> {
    let mut buffer = Vec::with_capacity(BUFFER_SIZE);
    to.write_all(unread).await?;
    to.flush().await?;
    while from.read_buf(&mut buffer).await? > 0 {
        is_active.store(true, Relaxed);
        to.write_all(&buffer).await?;
        to.flush().await?;
        buffer.clear();
    }
    let _ = to.shutdown().await;
    Ok(())
}
