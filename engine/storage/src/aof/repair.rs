//! Repairs of existing files. Each repair first saves what it removes, durably, beside the file.

use super::read::FileBuffer;
use crate::disk::{Access, Disk, StagedFile, SyncSite, create_folder, failed_to};
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(super) const SET_ASIDE_INFIX: &str = ".set-aside-";

/// Cuts a file to `size`, and returns where the rest is kept. The caller must then [`sync`] the file.
pub fn cut(disk: &dyn Disk, path: &Path, size: u64) -> io::Result<PathBuf> {
    let file = disk.open(path, Access::Update).map_err(failed_to("open", path))?;
    let old_size = file.size()?;
    // Release the space that the log had reserved. On a full volume, the copy has no other space.
    file.truncate(old_size).map_err(failed_to("trim", path))?;
    let kept = set_aside_name(disk, path, size)?;
    copy(disk, path, &kept, std::iter::once(size..old_size))?;
    file.truncate(size).map_err(failed_to("cut", path))?;
    Ok(kept)
}

pub fn sync(disk: &dyn Disk, path: &Path) -> io::Result<()> {
    let file = disk.open(path, Access::Update).map_err(failed_to("open", path))?;
    file.sync(SyncSite::RecoveredTail).map_err(failed_to("sync", path))
}

/// Replaces a file by some ranges of itself, and returns where the original is kept.
pub fn reduce(disk: &dyn Disk, path: &Path, ranges: &[Range<u64>]) -> io::Result<PathBuf> {
    let kept = keep_copy(disk, path)?;
    copy(disk, path, path, ranges.iter().cloned())?;
    Ok(kept)
}

/// Copies a whole file aside, and returns where.
pub fn keep_copy(disk: &dyn Disk, path: &Path) -> io::Result<PathBuf> {
    keep_end(disk, path, u64::MAX)
}

/// Copies the last `length` bytes of a file aside, and returns where.
pub fn keep_end(disk: &dyn Disk, path: &Path, length: u64) -> io::Result<PathBuf> {
    let start = disk.size(path)?.unwrap_or(0).saturating_sub(length);
    let kept = set_aside_name(disk, path, start)?;
    copy(disk, path, &kept, std::iter::once(start..u64::MAX))?;
    Ok(kept)
}

/// Moves the whole folder of a log aside, leaves an empty one, and returns where the log is.
pub fn move_log_aside(disk: &dyn Disk, folder: &Path) -> io::Result<PathBuf> {
    let kept = move_aside(disk, folder)?;
    create_folder(disk, folder).map(|()| kept)
}

/// Moves a file that no manifest lists out of the way of new ones, and returns where.
pub fn move_aside(disk: &dyn Disk, path: &Path) -> io::Result<PathBuf> {
    let kept = set_aside_name(disk, path, 0)?;
    disk.rename(path, &kept).map_err(failed_to("move", path))?;
    Ok(kept)
}

/// `NAME.set-aside-POSITION`, with a number appended if that name is taken.
fn set_aside_name(disk: &dyn Disk, path: &Path, position: u64) -> io::Result<PathBuf> {
    let mut suffix = String::new();
    for attempt in 2u64.. {
        let mut name = path.as_os_str().to_owned();
        name.push(format!("{SET_ASIDE_INFIX}{position}{suffix}"));
        if disk.size(name.as_ref())?.is_none() {
            return Ok(name.into());
        }
        suffix = format!(".{attempt}");
    }
    unreachable!("a folder holds fewer files than that")
}

fn copy(
    disk: &dyn Disk,
    from: &Path,
    to: &Path,
    mut ranges: impl Iterator<Item = Range<u64>>,
) -> io::Result<()> {
    let file = disk.open(from, Access::Read).map_err(failed_to("open", from))?;
    let mut buffer = FileBuffer::new(&*file, file.size()?);
    let mut staged = StagedFile::create(disk, to)?;
    let mut sink = io::BufWriter::new(&mut staged);
    let copied =
        ranges.try_for_each(|range| buffer.for_each(range, |_, bytes| sink.write_all(bytes)));
    let copied = copied.and_then(|()| sink.flush());
    drop(sink);
    if let Err(error) = copied {
        staged.discard(disk);
        return Err(error);
    }
    staged.sync(disk)?.publish(disk)
}
