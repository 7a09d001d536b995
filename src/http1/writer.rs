//! The writing side of a connection.

use std::future::poll_fn;
use std::io::{IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::{Alarm, Fault, Framing, Socket};
use crate::http::Body;

/// Up to this many bytes are copied together, to go out in one call.
pub(super) const GATHERED: usize = 16 * 1024;

pub(crate) struct Writer {
    pub socket: Socket,
    /// How long the peer may take nothing.
    pub patience: Duration,
    alarm: Alarm,
}

impl Writer {
    pub fn new(socket: Socket, patience: Duration) -> Self {
        Self { socket, patience, alarm: Alarm::default() }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.write_all(&mut [IoSlice::new(bytes)]).await
    }

    /// Writes what is `gathered`, which is usually a head, and then the body.
    pub async fn send(&mut self, mut gathered: Vec<u8>, mut body: Body, mut framing: Framing) -> Result<(), Fault> {
        let after_chunk: &[u8] = if framing == Framing::Chunked { b"\r\n" } else { b"" };
        while framing != Framing::Length(0) {
            let next = match body.next_chunk().now_or_never() {
                Some(next) => next,
                None => {
                    self.write(&std::mem::take(&mut gathered)).await?;
                    body.next_chunk().await
                }
            };
            let chunk =
                match next.and_then(|next| Ok(frame(next.as_deref(), &mut framing, &mut gathered).map(|()| next)?)) {
                    Ok(Some(chunk)) => chunk,
                    Ok(None) => break,
                    Err(error) => {
                        let _ = self.write(&gathered).await;
                        return Err(Fault::Source(error));
                    }
                };
            if gathered.len() + chunk.len() <= GATHERED {
                gathered.extend_from_slice(&chunk);
                gathered.extend_from_slice(after_chunk);
            } else {
                self.write_all(&mut [&gathered[..], &chunk, after_chunk].map(IoSlice::new)).await?;
                gathered.clear();
            }
        }
        drop(body);
        self.write(&gathered).await
    }

    /// Tells the peer that nothing more will come.
    pub async fn finish(&mut self) {
        let _ = timeout(self.patience, self.socket.shutdown()).await;
    }

    fn write_all(&mut self, mut slices: &mut [IoSlice<'_>]) -> impl Future<Output = Result<(), Fault>> {
        IoSlice::advance_slices(&mut slices, 0);
        let mut deadline = None;
        poll_fn(move |cx| {
            loop {
                let Poll::Ready(written) = self.poll_some(cx, slices)? else {
                    let deadline = *deadline.get_or_insert_with(|| Instant::now() + self.patience);
                    return self.alarm.poll(cx, deadline).map(|()| Err(Fault::Silent));
                };
                if slices.is_empty() {
                    return Poll::Ready(Ok(()));
                }
                IoSlice::advance_slices(&mut slices, written);
                deadline = None;
            }
        })
    }

    /// With nothing to write, it flushes.
    fn poll_some(&mut self, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<Result<usize, Fault>> {
        let socket = Pin::new(&mut self.socket);
        let written = ready!(match slices {
            [] => return socket.poll_flush(cx).map(|flushed| Ok(flushed.map(|()| 0)?)),
            [only] => socket.poll_write(cx, only),
            _ => socket.poll_write_vectored(cx, slices),
        })?;
        Poll::Ready(if written == 0 { Err(Fault::Closed) } else { Ok(written) })
    }
}

/// Accounts for the next chunk, or for the end, and adds what must go before it.
fn frame(next: Option<&[u8]>, framing: &mut Framing, gathered: &mut Vec<u8>) -> Result<(), &'static str> {
    match (next, framing) {
        (Some(chunk), Framing::Length(left)) => {
            *left = left.checked_sub(chunk.len() as u64).ok_or("a body is longer than it says")?;
        }
        (None, Framing::Length(_)) => return Err("a body is shorter than it says"),
        (Some(chunk), Framing::Chunked) => drop(write!(gathered, "{:X}\r\n", chunk.len())),
        (None, Framing::Chunked) => gathered.extend_from_slice(b"0\r\n\r\n"),
        (_, Framing::UntilClose) => {}
    }
    Ok(())
}
