//! An INCR file that is ready to be appended to.

use super::annotation::{Annotation, FileId, OPENING_LENGTH};
use crate::disk::{self, Access, Disk, File, Space, SyncSite, failed_to};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// An INCR whose contents and name are durable.
#[derive(Clone)]
pub struct Incr {
    pub(super) name: String,
    pub(super) seq: u64,
    pub(super) id: FileId,
    pub(super) file: Arc<dyn File>,
    pub(super) size: IncrSize,
    pub(super) headroom: u64,
}

/// The size of an INCR file, as its writer last published it.
#[derive(Clone, Default)]
pub struct IncrSize(Arc<AtomicU64>);

impl IncrSize {
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(super) fn set(&self, size: u64) {
        self.0.store(size, Ordering::Relaxed);
    }
}

/// How much space the log keeps reserved, for the writes that are already queued when the volume fills.
pub fn headroom(space: Space) -> u64 {
    (space.total / 64).min(8 << 20)
}

impl Incr {
    pub(super) fn create(disk: &dyn Disk, path: &Path, seq: u64) -> io::Result<Self> {
        let file = disk.open(path, Access::Create).map_err(failed_to("create", path))?;
        let (id, mut opening) = (FileId(fastrand::u32(..)), Vec::new());
        Annotation::Opening(id).write(&mut opening);
        let created = (|| {
            file.write_at(&[&opening], 0)?;
            file.sync(SyncSite::IncrOpening)?;
            // Otherwise the manifest that lists the file could reach the disk before the file's name
            // does.
            disk.sync_dir(&disk::parent(path), SyncSite::IncrName)?;
            Self::resume(disk, path, seq, id, OPENING_LENGTH)
        })();
        if created.is_err() {
            disk::remove_or_warn(disk, path);
        }
        created.map_err(failed_to("create", path))
    }

    pub(super) fn resume(
        disk: &dyn Disk,
        path: &Path,
        seq: u64,
        id: FileId,
        size: u64,
    ) -> io::Result<Self> {
        let incr = Self {
            name: path.file_name().unwrap_or_default().to_string_lossy().into(),
            seq,
            id,
            file: disk.open(path, Access::Update)?,
            size: IncrSize::default(),
            headroom: headroom(disk.space(&disk::parent(path))?),
        };
        incr.size.set(size);
        Ok(incr)
    }

    pub fn size(&self) -> IncrSize {
        self.size.clone()
    }

    pub fn id(&self) -> FileId {
        self.id
    }

    pub fn seq(&self) -> u64 {
        self.seq
    }
}
