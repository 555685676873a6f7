//! Loads the folder at a start, and leaves it ready to be appended to.
//!
//! | what is found                                          | what happens                      |
//! |--------------------------------------------------------|-----------------------------------|
//! | no manifest and no data                                | nothing is loaded                 |
//! | a single file from before Redis 7                      | it becomes the BASE               |
//! | data but no manifest, or a listed file is missing      | refused                           |
//! | a torn tail, with only standby files after it          | set aside (`aof-load-truncated`)  |
//! | any other flaw, or commands missing between two files  | refused                           |

use super::error::LoadError;
use super::folder::AofFolder;
use super::incr::Incr;
use super::manifest::AofFileKind;
use super::part::{AofPart, PartReader, parts};
use super::read::{FileBuffer, Flaw, LoadTarget, ScanResult};
use super::repair;
use crate::disk::{Access, Disk, SyncSite, failed_to};
use durablestore_base::Offset;
use std::io;

pub struct Recovered {
    /// The file that the log continues in.
    pub incr: Incr,
    /// Where the effect stream stands.
    pub offset: Offset,
    pub base_size: u64,
    /// The size of all the files before `incr`.
    pub settled_size: u64,
    /// The length of the torn tail that was set aside.
    pub set_aside: u64,
}

/// A log that has been read but not yet repaired, so its files have their original contents and times.
pub struct ReadLog {
    pub parts: Vec<AofPart>,
    /// Where the effect stream stands.
    pub offset: Offset,
}

/// Loads the data into `target`, or returns `None` if the folder has none. After an error the target
/// holds a part of it, and must be thrown away.
pub fn read_log(
    folder: &mut AofFolder,
    allow_torn: bool,
    target: &mut dyn LoadTarget,
) -> Result<Option<ReadLog>, LoadError> {
    let (disk, layout) = (&*folder.disk.clone(), folder.layout.clone());
    if folder.is_complete() {
        // A killed process may have renamed the manifest without syncing the folder. No file may be
        // moved, removed or appended to on the basis of a manifest that a power cut could still undo.
        disk.sync_dir(&layout.folder, SyncSite::RecoveredFolder)
            .map_err(failed_to("sync", &layout.folder))?;
    }
    folder.adopt_single_file()?;
    if !folder.is_complete() {
        folder.remove_leftovers()?;
        return Ok(None);
    }
    let mut parts = parts(disk, &layout, &folder.manifest)?;
    let mut offset = Offset(0);
    let mut reading = PartReader::new(&parts);
    for part in &mut parts {
        reading.read(disk, part, target)?;
        match &part.scan.flaw {
            Some(Flaw::Torn(_)) if allow_torn => {}
            _ => part.refusal(&layout.manifest()).map_or(Ok(()), Err)?,
        }
        if part.listed.kind == AofFileKind::Incr {
            let start = part.listed.start.unwrap_or_default().max(offset);
            offset = Offset(part.scan.offset.unwrap_or(start).0 + part.scan.unannotated);
        }
    }
    Ok(Some(ReadLog { parts, offset }))
}

impl ReadLog {
    /// Makes the log ready to be appended to.
    pub fn recover(self, folder: &mut AofFolder) -> io::Result<Recovered> {
        let (Self { parts, offset }, disk, mut set_aside) = (self, &*folder.disk.clone(), 0);
        folder.remove_leftovers()?;
        for part in parts.iter().filter(|part| part.is_tail) {
            let ScanResult { sound, size, .. } = part.scan;
            if let Some(Flaw::Torn(reason)) = part.scan.flaw {
                let kept = repair::cut(disk, &part.path, sound)?;
                set_aside += size - sound;
                tracing::warn!(
                    "The tail of {} is torn at offset {sound}: {reason}. Its {} bytes are set aside in {}",
                    part.path.display(),
                    size - sound,
                    kept.display()
                );
            }
            make_durable(disk, part)?;
        }

        let size_of = |kind| {
            parts.iter().filter(|part| part.listed.kind == kind).map(|part| part.scan.sound).sum()
        };
        let (base_size, mut earlier_size): (u64, u64) =
            (size_of(AofFileKind::Base), size_of(AofFileKind::Incr));
        let last = parts.last().expect("a complete folder lists a file");
        let incr = match last.scan.id {
            Some(id)
                if last.listed.kind == AofFileKind::Incr && last.scan.ends_in_own_annotation() =>
            {
                earlier_size -= last.scan.sound;
                Incr::resume(disk, &last.path, last.listed.seq, id, last.scan.sound)?
            }
            // Start a new file, because our batches after another server's commands would look like
            // damage.
            _ => folder.list_standby()?,
        };
        folder.standby_was_taken();
        Ok(Recovered { incr, offset, base_size, settled_size: base_size + earlier_size, set_aside })
    }
}

/// Syncs a loaded file. Its data is about to be served, and later annotations will attest that it is
/// synced.
fn make_durable(disk: &dyn Disk, part: &AofPart) -> io::Result<()> {
    let file = disk.open(&part.path, Access::Update).map_err(failed_to("open", &part.path))?;
    let ScanResult { synced, sound, .. } = part.scan;
    // After a failed sync the kernel still shows the lost pages, but writes them only if they are
    // dirtied again.
    if part.scan.id.is_some() {
        let write = |position, bytes: &[u8]| file.write_at(&[bytes], position);
        FileBuffer::new(&*file, sound)
            .for_each(synced..sound, write)
            .map_err(failed_to("write", &part.path))?;
    }
    repair::sync(disk, &part.path)
}
