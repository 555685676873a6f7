//! The implementation of [`Disk`] that calls the operating system.
#![expect(clippy::disallowed_methods, reason = "this is the seam")]

use super::{Access, Disk, File, Lock, Space, SyncSite};
use rustix::io::Errno;
use std::fs::{self, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, IoSlice};
use std::ops::Range;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

pub struct RealDisk;

impl Disk for RealDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn File>> {
        let mut options = OpenOptions::new();
        options.read(true).write(access != Access::Read).create_new(access == Access::Create);
        Ok(Arc::new(RealFile(options.open(path)?)))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to).map_err(super::failed_to("link to", from))
    }

    fn remove_empty_dir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path).or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(dir)? {
            names.extend(entry?.file_name().into_string());
        }
        names.sort();
        Ok(names)
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        match fs::metadata(path) {
            Ok(metadata) => Ok(Some(metadata.len())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(super::failed_to("examine", path)(error)),
        }
    }

    fn modified(&self, path: &Path) -> io::Result<Option<SystemTime>> {
        match fs::metadata(path).and_then(|metadata| metadata.modified()) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            time => time.map(Some).map_err(super::failed_to("examine", path)),
        }
    }

    fn sync_dir(&self, dir: &Path, _: SyncSite) -> io::Result<()> {
        let handle = fs::File::open(dir)?;
        handle.sync_all()?;
        confirm_sync(&handle)
    }

    fn lock(&self, dir: &Path) -> io::Result<Lock> {
        // Locking the directory itself needs no room on the volume and leaves nothing behind.
        let handle = fs::File::open(dir)?;
        match handle.try_lock() {
            Ok(()) => Ok(Box::new(handle)),
            Err(TryLockError::WouldBlock) => Err(ErrorKind::WouldBlock.into()),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn space(&self, dir: &Path) -> io::Result<Space> {
        let volume = rustix::fs::statvfs(dir)?;
        let free =
            if rustix::process::geteuid().is_root() { volume.f_bfree } else { volume.f_bavail };
        let bytes = |blocks: u64| blocks.saturating_mul(volume.f_frsize);
        Ok(match volume.f_blocks {
            // Some file systems have no size to report.
            0 => Space { total: u64::MAX, free: u64::MAX },
            blocks => Space { total: bytes(blocks), free: bytes(free) },
        })
    }

    fn copy_permissions(&self, from: &Path, to: &Path) -> io::Result<()> {
        let wanted = fs::metadata(from)?.permissions();
        if fs::metadata(to)?.permissions() == wanted {
            Ok(())
        } else {
            fs::set_permissions(to, wanted)
        }
    }

    #[cfg(target_os = "linux")]
    fn uncache(&self, path: &Path) {
        let Ok(file) = fs::File::open(path) else { return };
        let size = file.metadata().map_or(0, |it| it.len());
        in_pieces(0..size, DROPPED_AT_ONCE, |piece| drop_pages(&file, piece));
    }
}

struct RealFile(fs::File);

impl File for RealFile {
    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        self.0.read_at(buffer, position)
    }

    fn write_at(&self, parts: &[&[u8]], mut position: u64) -> io::Result<()> {
        let mut slices: smallvec::SmallVec<[IoSlice; 4]> =
            parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut rest = &mut slices[..];
        while !rest.is_empty() {
            match rustix::io::pwritev(&self.0, &rest[..rest.len().min(MAX_PARTS)], position) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => {
                    position += count as u64;
                    IoSlice::advance_slices(&mut rest, count);
                }
                Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.0.set_len(size)
    }

    fn reserve(&self, position: u64, length: u64) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        match rustix::fs::fallocate(
            &self.0,
            rustix::fs::FallocateFlags::KEEP_SIZE,
            position,
            length,
        ) {
            Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL | Errno::INTR) => {}
            result => return Ok(result?),
        }
        // Without `fallocate`, space cannot be reserved, so only check that it is free.
        let volume = rustix::fs::fstatvfs(&self.0)?;
        let free = volume.f_bavail.saturating_mul(volume.f_frsize);
        let needed = (position + length).saturating_sub(self.size()?);
        if volume.f_blocks > 0 && free < needed { Err(Errno::NOSPC.into()) } else { Ok(()) }
    }

    fn sync(&self, _: SyncSite) -> io::Result<()> {
        self.0.sync_data()?;
        confirm_sync(&self.0)
    }

    #[cfg(target_os = "linux")]
    fn write_back(&self, position: u64, length: u64) -> io::Result<()> {
        // A device with a cache takes a range at once, and the log's next sync would have to flush all that
        // the cache has gathered.
        if (position + length) / FLUSHED_AT_ONCE > position / FLUSHED_AT_ONCE {
            self.0.sync_data()?;
        }
        // Waiting for the previous range keeps at most one range in flight.
        match sync_range(&self.0, 0..position + length, libc::SYNC_FILE_RANGE_WAIT_BEFORE) {
            Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(()),
            // A write error is reported only once, so it must not be dropped here.
            result => result?,
        }
        self.start_write_back(position..position + length);
        drop_pages(&self.0, 0..position);
        Ok(())
    }

    #[cfg(not(target_os = "linux"))]
    fn write_back(&self, _: u64, _: u64) -> io::Result<()> {
        self.0.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn start_write_back(&self, range: Range<u64>) {
        // A call that waits would consume the file's pending error, which the next sync must report.
        let write = |piece| drop(sync_range(&self.0, piece, libc::SYNC_FILE_RANGE_WRITE));
        in_pieces(range, WRITTEN_AT_ONCE, write);
    }

    #[cfg(not(target_os = "linux"))]
    fn start_write_back(&self, _: Range<u64>) {}
}

/// The most of a snapshot that a sync of the log may have to wait for.
#[cfg(target_os = "linux")]
const FLUSHED_AT_ONCE: u64 = 8 << 20;
/// The kernel needs up to half a millisecond to start writing this many bytes.
#[cfg(target_os = "linux")]
const WRITTEN_AT_ONCE: u64 = 1 << 20;
/// The kernel drops only whole pages, and this is the size of a huge page.
#[cfg(target_os = "linux")]
const DROPPED_AT_ONCE: u64 = 2 << 20;

/// Handles a range in pieces and yields between them, because one long system call can keep the core
/// from clients for a whole time slice.
#[cfg(target_os = "linux")]
fn in_pieces(range: Range<u64>, size: u64, mut handle: impl FnMut(Range<u64>)) {
    let mut yielder = durablestore_base::yielding::Yielder::default();
    for start in range.clone().step_by(size as usize) {
        if start > range.start {
            yielder.maybe_yield();
        }
        handle(start..range.end.min(start + size));
    }
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "no safe wrapper offers sync_file_range")]
fn sync_range(file: &fs::File, range: Range<u64>, flags: libc::c_uint) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    let (start, length) = (range.start as i64, (range.end - range.start) as i64);
    // SAFETY: the call takes no pointer, and the descriptor is open while `file` lives.
    match unsafe { libc::sync_file_range(file.as_raw_fd(), start, length, flags) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Drops a range from the page cache. Dirty pages stay.
#[cfg(target_os = "linux")]
fn drop_pages(file: &fs::File, range: Range<u64>) {
    // A length of zero would mean the rest of the file.
    if let length @ Some(_) = std::num::NonZero::new(range.end - range.start) {
        let _ = rustix::fs::fadvise(file, range.start, length, rustix::fs::Advice::DontNeed);
    }
}

/// XFS shuts down on an error from its device, and a sync that is under way can then report success for
/// data that was dropped. After a shutdown `fstat` fails, so this call detects the case.
fn confirm_sync(file: &fs::File) -> io::Result<()> {
    file.metadata().map(drop)
}

/// The kernel's `IOV_MAX`.
const MAX_PARTS: usize = 1024;

/// Unlike a positioned read, this works on pipes too, as in `engine <(make-config)`.
pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    fs::read(path)
}

/// Opens a text log for appending. It carries no durability promise.
pub fn open_log(path: &Path) -> io::Result<impl io::Write + Send + Sync + use<>> {
    OpenOptions::new().append(true).create(true).open(path)
}

/// Sets the permission bits of a file or socket.
pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(mode))
}
