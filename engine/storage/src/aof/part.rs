//! Reads the files that a manifest lists, in order, and decides what a flaw in each means. This module
//! changes no file, so a start, `DEBUG LOADAOF` and `engine check-aof` all share its verdict on a log.

use super::annotation::{self, Annotation, FileId, Line, OPENING_LENGTH};
use super::error::{LoadError, Remedy};
use super::layout::AofLayout;
use super::manifest::{AofFileKind, Manifest, ManifestEntry};
use super::read::{Flaw, LoadTarget, ScanResult, Trust, scan};
use crate::disk::{Access, Disk, Reader, failed_to};
use durablestore_base::Offset;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// One file of the data, and what reading it showed.
pub struct AofPart {
    pub listed: ManifestEntry,
    pub path: PathBuf,
    /// Whether a crash could have torn this file, because nothing was logged to a later one.
    pub is_tail: bool,
    pub scan: ScanResult,
}

/// The files that the manifest lists, not yet read.
pub fn parts(
    disk: &dyn Disk,
    layout: &AofLayout,
    manifest: &Manifest,
) -> Result<Vec<AofPart>, LoadError> {
    let mut parts = Vec::new();
    for listed in manifest.live().cloned() {
        let path = layout.path(&listed.name);
        let Some(size) = disk.size(&path)? else {
            let reason = "the manifest lists it, and it is missing".into();
            return Err(LoadError::Refused { path, position: 0, reason, remedy: Remedy::Restore });
        };
        parts.push(AofPart {
            listed,
            path,
            is_tail: false,
            scan: ScanResult { size, ..ScanResult::default() },
        });
    }
    let count = parts.len();
    for part in parts.iter_mut().rev() {
        // A BASE was appended to only if it is a log from before Redis 7, which is then the only file.
        part.is_tail = part.listed.kind == AofFileKind::Incr || count == 1;
        if !part.is_standby(disk)? {
            break;
        }
    }
    Ok(parts)
}

/// Reads parts in order, each as the continuation of the last.
pub struct PartReader {
    done: u64,
    total: u64,
    expected: Option<Offset>,
}

impl PartReader {
    pub fn new(parts: &[AofPart]) -> Self {
        Self { done: 0, total: parts.iter().map(|part| part.scan.size).sum(), expected: None }
    }

    pub fn read(
        &mut self,
        disk: &dyn Disk,
        part: &mut AofPart,
        target: &mut dyn LoadTarget,
    ) -> io::Result<()> {
        let file = disk.open(&part.path, Access::Read).map_err(failed_to("open", &part.path))?;
        target.begin_file(self.done, self.total);
        let found = scan(&file, Trust::Checksums(self.expected), target);
        let mut found = found.map_err(failed_to("read", &part.path))?;
        let is_own_base = part.listed.kind == AofFileKind::Base && found.id.is_some();
        found.flaw = match found.flaw.take() {
            Some(Flaw::Torn(reason)) if is_own_base || !part.is_tail => Some(Flaw::Corrupt(reason)),
            None if is_own_base && !found.ends_in_mark => Some(Flaw::Corrupt("its end is missing")),
            flaw => flaw,
        };
        let continued = part.listed.kind == AofFileKind::Incr && found.ends_in_own_annotation();
        self.expected = found.offset.or(self.expected).filter(|_| continued);
        self.done += found.size;
        part.scan = found;
        Ok(())
    }
}

impl AofPart {
    /// Why this part stops a start. `tool_path` is what to give to `engine check-aof`.
    pub fn refusal(&self, tool_path: &Path) -> Option<LoadError> {
        let tool_path = tool_path.to_owned();
        let (reason, remedy) = match self.scan.flaw.as_ref()? {
            Flaw::Torn(reason) => (*reason, Remedy::CutOrAllow(tool_path)),
            Flaw::Corrupt(reason) if self.can_be_cut() => (*reason, Remedy::Cut(tool_path)),
            Flaw::Corrupt(reason) => (*reason, Remedy::RestoreBase(tool_path)),
            Flaw::Rejected(rejection) => return Some(rejection.refusal(&self.path)),
        };
        let (path, position) = (self.path.clone(), self.scan.sound);
        Some(LoadError::Refused { path, position, reason: reason.into(), remedy })
    }

    /// Whether a prefix of the file is a state that the data once was in.
    pub fn can_be_cut(&self) -> bool {
        self.listed.kind == AofFileKind::Incr
            || (self.is_tail && self.scan.id.is_none() && self.scan.sound > 0)
    }

    /// The ID in the file's `#LOG` line, which only the files of this engine have.
    pub fn id(&self, disk: &dyn Disk) -> io::Result<Option<FileId>> {
        let file = disk.open(&self.path, Access::Read).map_err(failed_to("open", &self.path))?;
        let mut start = Vec::new();
        let read = Reader::new(file, 0).take(OPENING_LENGTH).read_to_end(&mut start);
        read.map_err(failed_to("read", &self.path))?;
        Ok(match annotation::parse(&start) {
            Some((Line::Valid(Annotation::Opening(id)), _)) => Some(id),
            _ => None,
        })
    }

    /// A standby holds only its `#LOG` line. The log writes to a standby only after syncing the
    /// previous file.
    fn is_standby(&self, disk: &dyn Disk) -> io::Result<bool> {
        Ok(self.scan.size == OPENING_LENGTH && self.id(disk)?.is_some())
    }
}
