//! A body from the network, which fails when its sender falls silent and says whose fault that was.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Instant, Sleep};

use super::{Cause, Problem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sender {
    Client,
    Upstream,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("the body {}", if *.silent { "stalled" } else { "was cut short" })]
pub(crate) struct Broken {
    sender: Sender,
    silent: bool,
}

impl Broken {
    /// Looks for a broken body among the causes of an error.
    pub fn behind(error: &(dyn Error + 'static)) -> Option<Self> {
        std::iter::successors(Some(error), |&error| error.source()).find_map(|error| error.downcast_ref().copied())
    }

    /// The answer to give when reading a body has failed.
    pub fn problem(error: &(dyn Error + 'static)) -> Problem {
        let Some(Self { sender, silent }) = Self::behind(error) else {
            return Problem::new(Cause::UpstreamBroke, "a body could not be read").because(error);
        };
        match (sender, silent) {
            (Sender::Client, true) => {
                Problem::new(Cause::ClientSilent, "the request's body stalled for longer than `client-timeout`")
            }
            (Sender::Client, false) => Problem::new(Cause::BadRequest, "the request's body was cut short or malformed"),
            (Sender::Upstream, true) => Problem::new(Cause::UpstreamSilent, "an upstream's answer stalled"),
            (Sender::Upstream, false) => Problem::new(Cause::UpstreamBroke, "an upstream's answer was cut short"),
        }
    }
}

pub(crate) struct Watched {
    body: Incoming,
    sender: Sender,
    patience: Duration,
    /// Made at the first wait, so that a body which arrives with its head needs no timer.
    timer: Option<Pin<Box<Sleep>>>,
    waiting: bool,
    finished: bool,
}

impl Watched {
    pub fn new(body: Incoming, sender: Sender, patience: Duration) -> Self {
        Self { body, sender, patience, timer: None, waiting: false, finished: false }
    }
}

impl Body for Watched {
    type Data = Bytes;
    type Error = Broken;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Broken>>> {
        let this = self.get_mut();
        let sender = this.sender;
        if let Poll::Ready(frame) = Pin::new(&mut this.body).poll_frame(cx) {
            this.waiting = false;
            // Trailers end the body. They are not passed on, because no header rule has seen them.
            let frame = frame.filter(|frame| !frame.as_ref().is_ok_and(Frame::is_trailers));
            this.finished = frame.is_none();
            return Poll::Ready(frame.map(|frame| frame.map_err(|_| Broken { sender, silent: false })));
        }
        let timer = this.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(this.patience)));
        if !std::mem::replace(&mut this.waiting, true) {
            timer.as_mut().reset(Instant::now() + this.patience);
        }
        ready!(timer.as_mut().poll(cx));
        Poll::Ready(Some(Err(Broken { sender, silent: true })))
    }

    fn is_end_stream(&self) -> bool {
        self.finished || self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
