//! The files of large bodies. One file serves all the copies that were made together.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use crate::http::{Body, BoxError, Kept};
use crate::store::{StoredCopy, Tables};
use crate::text::random_name;

/// A larger body goes into a file.
const MAX_INLINE: u64 = 16 * 1024;
const FREE_SPACE_LIFETIME: Duration = Duration::from_millis(200);

pub(super) struct Bodies {
    folder: PathBuf,
    min_free: u64,
    free: Mutex<Option<(u64, Instant)>>,
}

/// A file that no committed row refers to yet. Dropping it removes the file.
pub(super) struct NewFile(Option<PathBuf>);

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = self.0.take().map(std::fs::remove_file);
    }
}

impl NewFile {
    pub fn keep(&mut self) {
        self.0 = None;
    }

    pub fn name(&self) -> Option<String> {
        Some(self.0.as_deref()?.file_name()?.to_string_lossy().into_owned())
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
        Ok(Self { folder, min_free, free: Mutex::default() })
    }

    /// Copies of reads stop at twice the margin, so that they never take the last room from writes.
    pub async fn has_room(&self, size: u64, is_write: bool) -> bool {
        let known = *self.free.lock().unwrap_or_else(PoisonError::into_inner);
        let free = match known.filter(|(_, measured)| measured.elapsed() < FREE_SPACE_LIFETIME) {
            Some((free, _)) => free,
            None => {
                let folder = self.folder.clone();
                let free = spawn_blocking(move || free_space(&folder)).await.unwrap_or(0);
                *self.free.lock().unwrap_or_else(PoisonError::into_inner) = Some((free, Instant::now()));
                free
            }
        };
        free >= self.min_free.saturating_mul(if is_write { 1 } else { 2 }).saturating_add(size)
    }

    /// The bytes for the row, or else a file that is synced to disk.
    pub async fn keep(&self, body: Kept) -> Result<(Vec<u8>, NewFile), BoxError> {
        if body.length() <= MAX_INLINE {
            return Ok((body.into_body().read_to_end(MAX_INLINE).await?.into(), NewFile(None)));
        }
        let (folder, path) = (self.folder.clone(), self.folder.join(random_name()));
        let saving = spawn_blocking(move || {
            let file = NewFile(Some(path.clone()));
            body.save_as(&path)?;
            if cfg!(unix) {
                File::open(folder)?.sync_all()?;
            }
            io::Result::Ok(file)
        });
        Ok((Vec::new(), saving.await??))
    }

    pub async fn read(&self, copy: &StoredCopy) -> io::Result<Body> {
        let Some(path) = copy.file.as_ref().map(|name| self.folder.join(name)) else {
            return Ok(copy.body.clone().into());
        };
        spawn_blocking(move || Kept::open(&path).map(Kept::into_body)).await?
    }

    /// Blocks. A file that cannot be removed now is removed at the next start.
    pub fn remove(&self, name: &str) {
        let _ = std::fs::remove_file(self.folder.join(name));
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
