//! A body that is still arriving. It borrows its connection's reader, and gives it back at its end.

use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use tokio::time::Instant;

use super::decoder::Decoder;
use super::{Fault, Framing, Reader};
use crate::http::{Broken, Sender};

/// It is dropped without getting its reader back if the body broke, or was not read to its end.
pub(crate) trait Lender: Send + Sync + Unpin + 'static {
    const SENDER: Sender;

    /// Somebody wants more than has arrived.
    fn is_awaited(&mut self) {}

    fn take_back(self, reader: Reader);
}

pub(crate) struct Incoming<L: Lender> {
    loan: Option<(Reader, L)>,
    decoder: Decoder,
    /// How long the sender may be silent.
    patience: Duration,
    deadline: Option<Instant>,
}

impl<L: Lender> Incoming<L> {
    pub fn new(reader: Reader, framing: Framing, patience: Duration, lender: L) -> Self {
        Self { loan: Some((reader, lender)), decoder: Decoder::new(framing), patience, deadline: None }
    }

    /// The chunk is empty only at the end.
    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Result<Bytes, Fault>> {
        let Some((reader, lender)) = &mut self.loan else { return Poll::Ready(Err(Fault::Closed)) };
        loop {
            let chunk = self.decoder.take(&mut reader.unread)?;
            if !chunk.is_empty() || self.decoder == Decoder::DONE {
                return Poll::Ready(Ok(chunk));
            }
            match reader.poll_fill_body(cx) {
                Poll::Ready(Err(Fault::Closed)) if self.decoder == Decoder::UntilClose => self.decoder = Decoder::DONE,
                Poll::Ready(filled) => filled?,
                Poll::Pending => {
                    lender.is_awaited();
                    let deadline = *self.deadline.get_or_insert_with(|| Instant::now() + self.patience);
                    return reader.alarm.poll(cx, deadline).map(|()| Err(Fault::Silent));
                }
            }
            self.deadline = None;
        }
    }

    fn give_back_if_done(&mut self) {
        if let Some((mut reader, lender)) = self.loan.take_if(|_| self.decoder == Decoder::DONE) {
            reader.end_message();
            lender.take_back(reader);
        }
    }
}

impl<L: Lender> HttpBody for Incoming<L> {
    type Data = Bytes;
    type Error = Broken;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Broken>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        Poll::Ready(match ready!(self.poll_chunk(cx)) {
            Ok(chunk) => {
                self.give_back_if_done();
                (!chunk.is_empty()).then(|| Ok(Frame::data(chunk)))
            }
            Err(fault) => {
                self.loan = None;
                Some(Err(Broken { sender: L::SENDER, silent: matches!(fault, Fault::Silent) }))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        self.decoder == Decoder::DONE
    }

    fn size_hint(&self) -> SizeHint {
        if let Decoder::Rest(left) = self.decoder { SizeHint::with_exact(left) } else { SizeHint::new() }
    }
}

impl<L: Lender> Drop for Incoming<L> {
    /// If the rest has arrived already, the connection can serve again.
    fn drop(&mut self) {
        if let Some((reader, _)) = &mut self.loan {
            let _ = reader.poll_fill(&mut Context::from_waker(Waker::noop()));
            let _ = self.decoder.take(&mut reader.unread);
            self.give_back_if_done();
        }
    }
}
