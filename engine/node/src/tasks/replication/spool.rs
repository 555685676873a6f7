//! A temporary file for RDB data that must be complete before it is used, or for stream data that a
//! replica cannot take yet.

use durablestore_storage::commit::random_id;
use durablestore_storage::disk::{Access, Disk, File, failed_to, remove_or_warn};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::task::block_in_place;

const PREFIX: &str = "temp-sync-";
/// Dirty pages count against the container's memory limit and cannot be dropped, so they are written
/// back in steps.
const WRITE_BACK_STEP: u64 = 2 << 20;

/// The file is removed when the spool is dropped.
pub struct Spool {
    disk: Arc<dyn Disk>,
    pub path: PathBuf,
    /// `None` only during `drop`.
    file: Option<Arc<dyn File>>,
    pub size: u64,
    written_back: u64,
}

impl Spool {
    pub fn create(disk: &Arc<dyn Disk>, dir: &str) -> io::Result<Self> {
        let path = Path::new(dir).join(format!("{PREFIX}{}.rdb", &random_id()[..8]));
        let file = block_in_place(|| disk.open(&path, Access::Create));
        Ok(Self {
            disk: disk.clone(),
            file: Some(file.map_err(failed_to("create", &path))?),
            path,
            size: 0,
            written_back: 0,
        })
    }

    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        block_in_place(|| self.file().write_at(&[bytes], self.size))
            .map_err(failed_to("write", &self.path))?;
        let gathered = self.size + bytes.len() as u64 - self.written_back;
        if gathered >= WRITE_BACK_STEP {
            block_in_place(|| self.file().write_back(self.written_back, gathered))
                .map_err(failed_to("write", &self.path))?;
            self.written_back += gathered;
        }
        self.size += bytes.len() as u64;
        Ok(())
    }

    /// Writes the file back to the device.
    pub fn write_back(&self) -> io::Result<()> {
        block_in_place(|| self.file().write_back(0, self.size))
            .map_err(failed_to("write", &self.path))
    }

    pub fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        block_in_place(|| self.file().read_at(buffer, position))
            .map_err(failed_to("read", &self.path))
    }

    fn file(&self) -> &dyn File {
        self.file.as_deref().expect("only drop takes the file")
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        remove_or_warn(&*self.disk, &self.path);
        // Closing the file frees its pages and blocks, which is slow, and this thread may have clients
        // to serve.
        durablestore_data::memory::free_in_background(self.file.take(), 0, 0);
    }
}

pub fn remove_leftovers(disk: &dyn Disk, dir: &str) {
    let names = disk.list(dir.as_ref()).unwrap_or_default();
    for name in names.iter().filter(|name| name.starts_with(PREFIX) && name.ends_with(".rdb")) {
        remove_or_warn(disk, &Path::new(dir).join(name));
    }
}
