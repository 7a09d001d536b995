//! One connection to an upstream.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::Trust;
use crate::http::{Body, Origin};

/// Fedora sends a `Link` line for each type of a resource.
const MAX_HEADERS: usize = 1_000;

/// Dropping it closes the socket, even in the middle of an upload that nobody reads.
pub(super) struct Connection {
    pub sender: SendRequest<Body>,
    driver: Option<AbortHandle>,
}

impl Connection {
    pub async fn open(origin: &Origin, trust: &Trust, time_limit: Duration) -> io::Result<Self> {
        let opening = async {
            let (name, port) = origin.name_and_port();
            let stream = TcpStream::connect((name, port)).await?;
            stream.set_nodelay(true)?;
            if !origin.is_secure() {
                return Self::over(Socket(stream)).await;
            }
            let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
            let connector = tokio_rustls::TlsConnector::from(trust.client_config().await?);
            Self::over(connector.connect(name, Socket(stream)).await?).await
        };
        timeout(time_limit, opening).await?
    }

    async fn over(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> io::Result<Self> {
        let handshake =
            Builder::new().title_case_headers(true).max_headers(MAX_HEADERS).handshake(TokioIo::new(stream));
        let (sender, driver) = handshake.await.map_err(io::Error::other)?;
        // The driver's errors reach the request that they concern.
        Ok(Self { sender, driver: Some(tokio::spawn(driver.with_upgrades()).abort_handle()) })
    }

    /// After a 101, when the socket goes to whoever awaits the upgrade.
    pub fn hand_over(&mut self) {
        self.driver = None;
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.iter().for_each(AbortHandle::abort);
    }
}

/// An upstream may answer and close without reading an upload. The write that then fails must not hide
/// the answer, so it is left to the reading side to find either the answer or the end.
struct Socket(TcpStream);

fn unless_closed(written: Poll<io::Result<usize>>, length: impl FnOnce() -> usize) -> Poll<io::Result<usize>> {
    match written {
        Poll::Ready(Err(error)) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {
            Poll::Ready(Ok(length()))
        }
        other => other,
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        unless_closed(Pin::new(&mut self.0).poll_write(cx, bytes), || bytes.len())
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        unless_closed(Pin::new(&mut self.0).poll_write_vectored(cx, slices), || {
            slices.iter().map(|slice| slice.len()).sum()
        })
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
