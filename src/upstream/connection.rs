//! One connection to an upstream, and one request on it.

use std::future::poll_fn;
use std::io;
use std::task::{Poll, ready};
use std::time::Duration;

use http::StatusCode;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use super::Trust;
use super::upload::Upload;
use crate::http::{Origin, Request, Response, Stamp};
use crate::http1::parse::{self, Head};
use crate::http1::{Fault, Reader, Socket, Writer};

const MAX_HEAD: usize = 512 * 1024;
const MAX_INTERIM_ANSWERS: usize = 100;

pub(super) struct Connection {
    pub reader: Reader,
    pub writer: Writer,
}

impl Connection {
    pub async fn open(origin: &Origin, trust: &Trust, time_limit: Duration) -> io::Result<Self> {
        let opening = async {
            let (name, port) = origin.name_and_port();
            let stream = TcpStream::connect((name, port)).await?;
            stream.set_nodelay(true)?;
            if !origin.is_secure() {
                return Ok(Socket::plain(stream));
            }
            let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
            let connector = tokio_rustls::TlsConnector::from(trust.client_config().await?);
            connector.connect(name, stream).await.map(Socket::secure)
        };
        let socket = timeout(time_limit, opening).await??;
        Ok(Self { reader: Reader::new(socket.clone()), writer: Writer::new(socket, time_limit) })
    }

    /// Waits for the head of the final answer. A body that streams is taken out of the request.
    pub async fn ask(
        mut self,
        request: &mut Request,
        stamps: &[Stamp<'_>],
        patience: Duration,
    ) -> Result<(Head<Response>, Reader, Upload), Fault> {
        self.writer.patience = patience;
        let (mut upload, mut deadline) = (Upload::start(self.writer, request, stamps).await?, None);
        for _ in 0..MAX_INTERIM_ANSWERS {
            let raw = poll_fn(|cx| {
                let sent = upload.poll_end(cx)?;
                if let Poll::Ready(head) = self.reader.poll_head(cx, MAX_HEAD) {
                    return Poll::Ready(head);
                }
                // An upstream that is still taking an upload is not silent.
                ready!(sent);
                let deadline = *deadline.get_or_insert_with(|| Instant::now() + patience);
                self.reader.alarm.poll(cx, deadline).map(|()| Err(Fault::Silent))
            });
            let head = parse::response(&raw.await?, request.method())?;
            match head.message.status() {
                StatusCode::CONTINUE => upload.go_ahead(),
                status if status.is_informational() && status != StatusCode::SWITCHING_PROTOCOLS => {}
                _ => return Ok((head, self.reader, upload)),
            }
        }
        Err(Fault::Invalid("too many interim answers"))
    }
}
