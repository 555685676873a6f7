//! Replacing a file atomically: after any crash its name holds the old contents or the new, whole.

use super::{Access, Disk, File, SyncSite, failed_to, parent, remove_or_warn};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const TEMPORARY_PREFIX: &str = "temp-";

/// Durably gives `path` these contents, keeping its permissions if it exists.
pub fn replace(disk: &dyn Disk, path: &Path, contents: &[u8]) -> io::Result<()> {
    Synced::holding(disk, path, contents)?.publish(disk)
}

/// A file that is being written under a temporary name. A caller that gives the file up should
/// [discard](Self::discard) it. A failed sync or rename discards it automatically.
pub struct StagedFile {
    file: Arc<dyn File>,
    temporary: PathBuf,
    path: PathBuf,
    size: u64,
    written_back: u64,
}

/// A staged file whose contents are durable. Only such a file can take its real name.
pub struct Synced(StagedFile);

impl StagedFile {
    pub fn create(disk: &dyn Disk, path: &Path) -> io::Result<Self> {
        let temporary = temporary_name(path);
        if disk.size(&temporary)?.is_some() {
            disk.remove(&temporary).map_err(failed_to("remove", &temporary))?;
        }
        let file =
            disk.open(&temporary, Access::Create).map_err(failed_to("create", &temporary))?;
        // Copy the permissions before writing, because the old file may be private to protect secrets.
        if disk.size(path)?.is_some() {
            disk.copy_permissions(path, &temporary).map_err(failed_to("protect", &temporary))?;
        }
        Ok(Self { file, temporary, path: path.into(), size: 0, written_back: 0 })
    }

    /// Removes the temporary file that a crash may have left for `path`.
    pub fn remove_leftover(disk: &dyn Disk, path: &Path) {
        remove_or_warn(disk, &temporary_name(path));
    }

    /// The path at which the file can be read before it is published.
    pub fn temporary_path(&self) -> &Path {
        &self.temporary
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Sends the file to the device once `step` bytes have gathered, so that the final sync does
    /// not hold up the syncs of other files.
    pub fn write_back_every(&mut self, step: u64) -> io::Result<()> {
        let gathered = self.size - self.written_back;
        if gathered >= step {
            let result = self.file.write_back(self.written_back, gathered);
            result.map_err(failed_to("write", &self.temporary))?;
            self.written_back = self.size;
        }
        Ok(())
    }

    pub fn sync(self, disk: &dyn Disk) -> io::Result<Synced> {
        match self.file.sync(SyncSite::StagedContents).map_err(failed_to("sync", &self.temporary)) {
            Ok(()) => Ok(Synced(self)),
            Err(error) => {
                self.discard(disk);
                Err(error)
            }
        }
    }

    pub fn discard(self, disk: &dyn Disk) {
        remove_or_warn(disk, &self.temporary);
    }
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_at(&[bytes], self.size).map_err(failed_to("write", &self.temporary))?;
        self.size += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Synced {
    pub fn holding(disk: &dyn Disk, path: &Path, contents: &[u8]) -> io::Result<Self> {
        let mut staged = StagedFile::create(disk, path)?;
        if let Err(error) = staged.write_all(contents) {
            staged.discard(disk);
            return Err(error);
        }
        staged.sync(disk)
    }

    /// After an error, a crash may leave either the old file or the new one.
    pub fn publish(self, disk: &dyn Disk) -> io::Result<()> {
        let StagedFile { temporary, path, .. } = &self.0;
        if let Err(error) = disk.rename(temporary, path).map_err(failed_to("replace", path)) {
            self.discard(disk);
            return Err(error);
        }
        // A rename lives in the directory, so it is not durable until the directory is synced.
        let dir = parent(path);
        disk.sync_dir(&dir, SyncSite::StagedName).map_err(failed_to("sync", &dir))
    }

    pub fn discard(self, disk: &dyn Disk) {
        self.0.discard(disk);
    }
}

fn temporary_name(path: &Path) -> PathBuf {
    let mut name = std::ffi::OsString::from(TEMPORARY_PREFIX);
    name.push(path.file_name().unwrap_or_default());
    path.with_file_name(name)
}
