//! Keeps a body that must be read more than once: in memory while it is small, then on disk.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as HttpBody, Frame, SizeHint};
use tokio::task::{JoinHandle, spawn_blocking};

use super::{Body, Broken, Cause, Problem};

const READ_SIZE: u64 = 256 * 1024;

pub(crate) struct SpoolLimits {
    pub memory: u64,
    pub body: u64,
    pub total: u64,
}

pub(crate) struct Spool {
    folder: PathBuf,
    limits: SpoolLimits,
    used: Arc<AtomicU64>,
}

/// A body on its way through the pipeline. It streams until somebody needs a copy.
pub(crate) enum Payload {
    Streaming(Body),
    Kept(Kept),
}

impl Default for Payload {
    fn default() -> Self {
        Self::Streaming(Body::default())
    }
}

impl Payload {
    pub async fn copy(&mut self, spool: &Spool) -> Result<Body, Problem> {
        let kept = match self {
            Self::Streaming(body) if body.is_end_stream() => return Ok(Body::default()),
            Self::Streaming(body) => spool.keep(std::mem::take(body)).await?,
            Self::Kept(kept) => kept.clone(),
        };
        *self = Self::Kept(kept.clone());
        Ok(kept.into_body())
    }

    /// Leaves an empty body in its place.
    pub fn take(&mut self) -> Body {
        std::mem::take(self).into_body()
    }

    pub fn into_body(self) -> Body {
        match self {
            Self::Streaming(body) => body,
            Self::Kept(kept) => kept.into_body(),
        }
    }
}

impl Spool {
    pub fn new(folder: PathBuf, limits: SpoolLimits) -> Self {
        Self { folder, limits, used: Arc::default() }
    }

    async fn keep(&self, mut body: Body) -> Result<Kept, Problem> {
        self.check_length(body.size_hint().lower())?;
        let mut share = Share { length: 0, used: self.used.clone() };
        let (mut buffer, mut file) = (Vec::new(), None);
        while let Some(chunk) = body.next_chunk().await.map_err(|error| Broken::problem(&*error))? {
            self.reserve(&mut share, chunk.len() as u64)?;
            buffer.extend_from_slice(&chunk);
            if buffer.len() as u64 > self.limits.memory {
                file = Some(self.append(file, std::mem::take(&mut buffer)).await?);
            }
        }
        if file.is_none() {
            return Ok(Kept::Memory(Bytes::from_owner(InMemory { bytes: buffer, _share: share })));
        }
        let file = Mutex::new(self.append(file, buffer).await?);
        Ok(Kept::Disk(Arc::new(OnDisk { file, share })))
    }

    fn check_length(&self, length: u64) -> Result<(), Problem> {
        if length <= self.limits.body {
            return Ok(());
        }
        let limit = self.limits.body;
        let detail =
            format!("the body must be kept while it is inspected, but exceeds `max-spooled-body` ({limit} bytes)");
        Err(Problem::new(Cause::TooLarge, detail))
    }

    fn reserve(&self, share: &mut Share, more: u64) -> Result<(), Problem> {
        self.check_length(share.length + more)?;
        share.length += more;
        if self.used.fetch_add(more, Ordering::Relaxed) + more > self.limits.total {
            return Err(Problem::new(Cause::Unavailable, "the bodies being inspected exceed `max-spool-total`"));
        }
        Ok(())
    }

    /// The file has no name, so not even a crash leaves it behind.
    async fn append(&self, file: Option<File>, bytes: Vec<u8>) -> Result<File, Problem> {
        let folder = self.folder.clone();
        let write = spawn_blocking(move || {
            let mut file = file.map_or_else(|| tempfile::tempfile_in(folder), Ok)?;
            file.write_all(&bytes).map(|()| file)
        });
        (write.await.unwrap_or_else(|error| Err(error.into()))).map_err(|error| {
            Problem::new(Cause::Unavailable, "the body could not be written to the spool").because(&error)
        })
    }
}

/// One body's part of the spool's total, given back when its last reader is done.
struct Share {
    length: u64,
    used: Arc<AtomicU64>,
}

impl Drop for Share {
    fn drop(&mut self) {
        self.used.fetch_sub(self.length, Ordering::Relaxed);
    }
}

#[derive(Clone)]
pub(crate) enum Kept {
    Memory(Bytes),
    Disk(Arc<OnDisk>),
}

impl Kept {
    fn into_body(self) -> Body {
        match self {
            Self::Memory(bytes) => bytes.into(),
            Self::Disk(source) => Body::new(DiskReader { source, position: 0, reading: None }),
        }
    }
}

struct InMemory {
    bytes: Vec<u8>,
    _share: Share,
}

impl AsRef<[u8]> for InMemory {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(crate) struct OnDisk {
    file: Mutex<File>,
    share: Share,
}

impl OnDisk {
    fn read_from(&self, position: u64) -> io::Result<Bytes> {
        let mut chunk = vec![0; READ_SIZE.min(self.share.length - position) as usize];
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(position))?;
        file.read_exact(&mut chunk)?;
        Ok(chunk.into())
    }
}

struct DiskReader {
    source: Arc<OnDisk>,
    position: u64,
    reading: Option<JoinHandle<io::Result<Bytes>>>,
}

impl HttpBody for DiskReader {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let this = self.get_mut();
        let reading = this.reading.get_or_insert_with(|| {
            let (source, position) = (this.source.clone(), this.position);
            spawn_blocking(move || source.read_from(position))
        });
        let read = ready!(Pin::new(reading).poll(cx));
        this.reading = None;
        let chunk = read??;
        this.position += chunk.len() as u64;
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.position == self.source.share.length
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.source.share.length - self.position)
    }
}
