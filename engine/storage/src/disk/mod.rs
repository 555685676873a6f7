//! The only code that touches files, real or simulated.
//!
//! The engine assumes only these things of a disk, and the simulated disk guarantees no more:
//!
//! - Bytes are durable once [`File::sync`] has succeeded, and names once [`Disk::sync_dir`] has.
//! - A rename is atomic. Unsynced changes of one name reach the device in order, but those of
//!   different names may not, even within one directory.
//! - A write never harms synced bytes that it does not change.
//! - After a failed sync, reads may show bytes that no later sync will make durable.

mod real;
mod simulated;
mod site;
mod staged;

pub use real::{RealDisk, open_log, set_mode};
pub use simulated::{Fault, Image, Operation, SimulatedDisk, scenario};
pub use site::SyncSite;
pub use staged::{StagedFile, Synced, TEMPORARY_PREFIX, replace};

use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

pub trait Disk: Send + Sync {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn File>>;
    /// Replaces `to` if it exists.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Creates a hard link. The new name is durable once its directory has been synced.
    fn link(&self, from: &Path, to: &Path) -> io::Result<()>;

    fn remove_empty_dir(&self, path: &Path) -> io::Result<()>;

    /// Succeeds if the directory is there already.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// The names in a directory, sorted. Names that are not UTF-8 are left out.
    fn list(&self, dir: &Path) -> io::Result<Vec<String>>;
    /// The length of a file, or `None` if there is none.
    fn size(&self, path: &Path) -> io::Result<Option<u64>>;
    #[track_caller]
    fn sync_dir(&self, dir: &Path, site: SyncSite) -> io::Result<()>;
    /// Locks `dir` until the result is dropped. Another attempt to lock it fails with `WouldBlock`.
    fn lock(&self, dir: &Path) -> io::Result<Lock>;
    fn space(&self, dir: &Path) -> io::Result<Space>;
    /// Gives `to` the permissions of `from`.
    fn copy_permissions(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Drops a synced file from the page cache in small steps. Removing a cached file drops all its
    /// pages in one call, which keeps a core from clients for a time that grows with the file's size.
    fn uncache(&self, _path: &Path) {}

    /// When a file was last written, or `None` if there is no such file or the disk keeps no times.
    fn modified(&self, _path: &Path) -> io::Result<Option<SystemTime>> {
        Ok(None)
    }

    /// Reads a whole file into memory. Use it only for small files.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Reader::new(self.open(path, Access::Read)?, 0).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

pub trait File: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize>;
    /// Writes `parts` end to end. After an error, any prefix of them may be in the file.
    fn write_at(&self, parts: &[&[u8]], position: u64) -> io::Result<()>;
    fn size(&self) -> io::Result<u64>;
    /// Cuts the file to `size`, and gives back any room reserved beyond it.
    fn truncate(&self, size: u64) -> io::Result<()>;
    /// Claims room for `length` bytes at `position`, without changing the file's size.
    fn reserve(&self, position: u64, length: u64) -> io::Result<()>;
    #[track_caller]
    fn sync(&self, site: SyncSite) -> io::Result<()>;
    /// Writes a range to the device, so that a later sync has less to do. This makes nothing durable.
    /// The bytes before the range leave the page cache, which would otherwise grow with the file.
    fn write_back(&self, position: u64, length: u64) -> io::Result<()>;
    /// Starts writing a range to the device, as the kernel would do later by itself. The call does not
    /// wait, so the next sync reports any error.
    fn start_write_back(&self, range: Range<u64>);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    /// Read and write a file that exists.
    Update,
    /// Read and write a new file; fails if the name is taken.
    Create,
}

pub type Lock = Box<dyn Send + Sync>;

/// The size of a volume, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub total: u64,
    pub free: u64,
}

/// Reads a file from a position onward.
pub struct Reader {
    file: Arc<dyn File>,
    position: u64,
}

impl Reader {
    pub fn new(file: Arc<dyn File>, position: u64) -> Self {
        Self { file, position }
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

/// Reads a whole small file, such as a certificate, from the real disk.
pub fn read(path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
    real::read(path.as_ref())
}

/// The directory that holds `path`.
pub fn parent(path: &Path) -> PathBuf {
    path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new(".")).into()
}

/// Makes an error say what was being done, and to which file.
pub fn failed_to<'a>(action: &'a str, path: &'a Path) -> impl FnOnce(io::Error) -> io::Error + 'a {
    move |error| {
        io::Error::new(error.kind(), format!("cannot {action} {}: {error}", path.display()))
    }
}

/// Creates a directory if it is missing, and syncs its parent. A power cut that lost the directory's
/// name would lose every file below it, synced or not.
pub fn create_folder(disk: &dyn Disk, path: &Path) -> io::Result<()> {
    disk.create_dir(path)
        .and_then(|()| disk.sync_dir(&parent(path), SyncSite::FolderName))
        .map_err(failed_to("create", path))
}

/// Returns whether the file is gone. A failure is only logged, since a leftover file just takes space.
pub fn remove_or_warn(disk: &dyn Disk, path: &Path) -> bool {
    match disk.remove(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            tracing::warn!("Cannot remove {}: {error}", path.display());
            false
        }
        _ => true,
    }
}
