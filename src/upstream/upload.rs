//! A request on its way to an upstream. A large one goes out from a task of its own, since the answer may come first.

use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use http_body::Body as _;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::http::{Body, Request, Stamp, headers};
use crate::http1::{Fault, Framing, Writer, print};

/// RFC 9110, section 10.1.1: an upstream may ignore `Expect`, so the wait must end. curl waits as long.
const CONTINUE_WAIT: Duration = Duration::from_secs(1);
/// This much fits a socket's buffer, whether or not the upstream reads.
const SMALL: u64 = 8 * 1024;

pub(super) enum Upload {
    /// With no writer if the upstream closed before the end.
    Ended(Option<Writer>),
    Running(Task),
}

/// Dropping it ends the upload.
pub(super) struct Task {
    handle: Option<JoinHandle<Result<Writer, Fault>>>,
    go_ahead: Option<oneshot::Sender<()>>,
}

impl Drop for Task {
    fn drop(&mut self) {
        self.handle.iter().for_each(JoinHandle::abort);
    }
}

impl Upload {
    pub async fn start(mut writer: Writer, request: &mut Request, stamps: &[Stamp<'_>]) -> Result<Self, Fault> {
        let (head, framing) = print::request(request, stamps);
        let body = match request.body().try_clone() {
            Some(body) if body.size_hint().lower() <= SMALL => {
                return Self::ended(writer.send(head, body, framing).await.map(|()| writer));
            }
            Some(body) => body,
            None => std::mem::take(request.body_mut()),
        };
        let (go_ahead, agreed) = headers::expects_continue(request.headers()).then(oneshot::channel).unzip();
        Ok(Self::Running(Task { handle: Some(tokio::spawn(stream(writer, head, (body, framing), agreed))), go_ahead }))
    }

    /// An upstream may answer and close without reading an upload. The write that then fails must not hide
    /// the answer, so it is left to the reading side to find either the answer or the end.
    fn ended(sent: Result<Writer, Fault>) -> Result<Self, Fault> {
        match sent {
            Err(Fault::Io(_) | Fault::Closed) => Ok(Self::Ended(None)),
            sent => Ok(Self::Ended(Some(sent?))),
        }
    }

    pub fn poll_end(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Fault>> {
        if let Self::Running(Task { handle: Some(handle), .. }) = self {
            let sent = ready!(Pin::new(handle).poll(cx)).unwrap_or_else(|error| Err(Fault::Source(error.into())));
            *self = Self::Ended(None);
            *self = Self::ended(sent)?;
        }
        Poll::Ready(Ok(()))
    }

    /// The upstream has said `100 Continue`.
    pub fn go_ahead(&mut self) {
        if let Self::Running(Task { go_ahead, .. }) = self {
            go_ahead.take();
        }
    }

    /// For when the answer has ended. An upstream that has accepted the request early still gets the rest of it.
    pub fn into_writer(mut self, is_accepted: bool) -> Option<Writer> {
        let _ = self.poll_end(&mut Context::from_waker(Waker::noop()));
        match self {
            Self::Ended(writer) => writer,
            Self::Running(mut task) => {
                task.handle.take_if(|_| is_accepted);
                None
            }
        }
    }
}

async fn stream(
    mut writer: Writer,
    mut head: Vec<u8>,
    (body, framing): (Body, Framing),
    agreed: Option<oneshot::Receiver<()>>,
) -> Result<Writer, Fault> {
    // The client is told to continue when its body is first read. Holding that read back until the upstream
    // agrees lets the upstream refuse a large upload before it starts.
    if let Some(agreed) = agreed {
        writer.write(&std::mem::take(&mut head)).await?;
        let _ = timeout(CONTINUE_WAIT, agreed).await;
    }
    let sent = writer.send(head, body, framing).await;
    if matches!(sent, Err(Fault::Source(_))) {
        writer.finish().await;
    }
    sent.map(|()| writer)
}
