//! Keeps a body that must be read more than once: in memory while it is small, then on disk.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use http_body::{Body as _, SizeHint};
use tokio::task::spawn_blocking;

use super::kept::Share;
use super::{Body, Broken, Cause, Kept, Problem};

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
    pub async fn copy(&mut self, spool: &Arc<Spool>) -> Result<Body, Problem> {
        self.keep(spool).await.map(Kept::into_body)
    }

    pub async fn keep(&mut self, spool: &Arc<Spool>) -> Result<Kept, Problem> {
        let kept = match self {
            Self::Streaming(body) if body.is_end_stream() => return Ok(Kept::default()),
            Self::Streaming(body) => spool.keep(std::mem::take(body)).await?,
            Self::Kept(kept) => kept.clone(),
        };
        *self = Self::Kept(kept.clone());
        Ok(kept)
    }

    pub fn size_hint(&self) -> SizeHint {
        match self {
            Self::Streaming(body) => body.size_hint(),
            Self::Kept(kept) => SizeHint::with_exact(kept.length()),
        }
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

    pub fn start(self: &Arc<Self>) -> Spooling {
        Spooling {
            spool: self.clone(),
            total: self.limits.total,
            share: Share { length: 0, used: self.used.clone() },
            buffer: Vec::new(),
            file: None,
        }
    }

    /// For a body that can be done without. It leaves half of the spool to the others.
    pub fn start_dispensable(self: &Arc<Self>) -> Spooling {
        Spooling { total: self.limits.total / 2, ..self.start() }
    }

    async fn keep(self: &Arc<Self>, mut body: Body) -> Result<Kept, Problem> {
        self.check_length(body.size_hint().lower())?;
        let mut spooling = self.start();
        while let Some(chunk) = body.next_chunk().await.map_err(|error| Broken::problem(&*error))? {
            spooling.push(&chunk).await?;
        }
        spooling.finish().await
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

    fn reserve(&self, share: &mut Share, more: u64, total: u64) -> Result<(), Problem> {
        self.check_length(share.length + more)?;
        share.length += more;
        if self.used.fetch_add(more, Ordering::Relaxed) + more > total {
            return Err(Problem::new(Cause::Unavailable, "the bodies being inspected exceed `max-spool-total`"));
        }
        Ok(())
    }

    /// Empties `buffer` into the file, which has no name, so that not even a crash leaves it behind.
    async fn append(&self, file: Option<File>, buffer: &mut Vec<u8>) -> Result<File, Problem> {
        let (folder, bytes) = (self.folder.clone(), std::mem::take(buffer));
        let write = spawn_blocking(move || {
            let mut file = file.map_or_else(|| tempfile::tempfile_in(folder), Ok)?;
            file.write_all(&bytes).map(|()| (file, bytes))
        });
        let (file, bytes) = (write.await.unwrap_or_else(|error| Err(error.into())))
            .map_err(|error| Problem::unavailable("the body could not be written to the spool", &error))?;
        *buffer = bytes;
        buffer.clear();
        Ok(file)
    }
}

/// A body that is being kept. After an error it is of no more use.
pub(crate) struct Spooling {
    spool: Arc<Spool>,
    /// How full it may make the spool.
    total: u64,
    share: Share,
    buffer: Vec<u8>,
    file: Option<File>,
}

impl Spooling {
    pub async fn push(&mut self, chunk: &[u8]) -> Result<(), Problem> {
        self.spool.reserve(&mut self.share, chunk.len() as u64, self.total)?;
        self.buffer.extend_from_slice(chunk);
        if self.buffer.len() as u64 > self.spool.limits.memory {
            self.file = Some(self.spool.append(self.file.take(), &mut self.buffer).await?);
        }
        Ok(())
    }

    pub async fn finish(self) -> Result<Kept, Problem> {
        let Self { spool, share, mut buffer, file, .. } = self;
        if file.is_none() {
            return Ok(Kept::in_memory(buffer, share));
        }
        Ok(Kept::on_disk(spool.append(file, &mut buffer).await?, share))
    }
}
