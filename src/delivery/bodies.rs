//! Large bodies: files in the data folder, or their like in a shared store. One serves all the copies that were made together.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use super::chunks;
use crate::http::{Body, BoxError, Kept};
use crate::store::{GroupCommit, StoreError, StoredCopy, Tables};
use crate::text::random_name;

/// A larger body goes into a file.
const MAX_INLINE: u64 = 16 * 1024;
const FREE_SPACE_LIFETIME: Duration = Duration::from_millis(200);

pub(super) enum Bodies {
    Local { folder: PathBuf, min_free: u64, free: Mutex<Option<(u64, Instant)>> },
    Shared(GroupCommit),
}

/// A file that no committed row refers to yet. Dropping it removes a local one; a shared one is tidied away later.
#[derive(Default)]
pub(super) struct NewFile {
    pub name: Option<String>,
    path: Option<PathBuf>,
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = self.path.take().map(std::fs::remove_file);
    }
}

impl NewFile {
    pub fn keep(&mut self) {
        self.path = None;
    }
}

impl Bodies {
    pub fn open(folder: PathBuf, min_free: u64, tables: &Tables) -> Result<Self, BoxError> {
        std::fs::create_dir_all(&folder)?;
        for entry in std::fs::read_dir(&folder)? {
            let entry = entry?;
            if !tables.is_file_used(&entry.file_name().to_string_lossy())? {
                std::fs::remove_file(entry.path())?;
            }
        }
        Ok(Self::Local { folder, min_free, free: Mutex::default() })
    }

    /// Copies of reads stop at twice the margin, so that they never take the last room from writes.
    pub async fn has_room(&self, size: u64, is_write: bool) -> bool {
        let Self::Local { folder, min_free, free: last } = self else { return true };
        let known = *last.lock().unwrap_or_else(PoisonError::into_inner);
        let free = match known.filter(|(_, measured)| measured.elapsed() < FREE_SPACE_LIFETIME) {
            Some((free, _)) => free,
            None => {
                let folder = folder.clone();
                let free = spawn_blocking(move || free_space(&folder)).await.unwrap_or(0);
                *last.lock().unwrap_or_else(PoisonError::into_inner) = Some((free, Instant::now()));
                free
            }
        };
        free >= min_free.saturating_mul(if is_write { 1 } else { 2 }).saturating_add(size)
    }

    /// The bytes for the row, or else a file that is synced to disk.
    pub async fn keep(&self, body: Kept) -> Result<(Vec<u8>, NewFile), BoxError> {
        if body.length() <= MAX_INLINE {
            return Ok((body.into_body().read_to_end(MAX_INLINE).await?.into(), NewFile::default()));
        }
        let name = random_name();
        let (folder, path) = match self {
            Self::Local { folder, .. } => (folder.clone(), folder.join(&name)),
            Self::Shared(store) => {
                chunks::write(store, &name, body.into_body()).await?;
                return Ok((Vec::new(), NewFile { name: Some(name), path: None }));
            }
        };
        let saving = spawn_blocking(move || {
            let file = NewFile { name: Some(name), path: Some(path.clone()) };
            body.save_as(&path)?;
            if cfg!(unix) {
                File::open(folder)?.sync_all()?;
            }
            io::Result::Ok(file)
        });
        Ok((Vec::new(), saving.await??))
    }

    pub async fn read(&self, copy: &StoredCopy) -> io::Result<Body> {
        match (&copy.file, self) {
            (None, _) => Ok(copy.body.clone().into()),
            (Some(name), Self::Shared(store)) => Ok(chunks::read(store, name, copy.size - copy.head.len() as i64)),
            (Some(name), Self::Local { folder, .. }) => {
                let path = folder.join(name);
                spawn_blocking(move || Kept::open(&path).map(Kept::into_body)).await?
            }
        }
    }

    /// For the transaction that removes a file's last copy.
    pub fn release(&self, tables: &Tables, name: &str) -> Result<(), StoreError> {
        if matches!(self, Self::Shared(_)) { tables.remove_chunks(name) } else { Ok(()) }
    }

    /// For when that has committed. Blocks. A file that cannot be removed now is removed at the next start.
    pub fn remove(&self, name: &str) {
        if let Self::Local { folder, .. } = self {
            let _ = std::fs::remove_file(folder.join(name));
        }
    }
}

#[cfg(unix)]
fn free_space(folder: &Path) -> u64 {
    rustix::fs::statvfs(folder).map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
fn free_space(_: &Path) -> u64 {
    u64::MAX
}
