//! The names of the files in the log's folder.

use super::manifest::AofFileKind;
use std::path::{Path, PathBuf};

const MANIFEST_SUFFIX: &str = ".manifest";

/// The settings `dir`, `appenddirname` and `appendfilename`.
#[derive(Clone, Debug)]
pub struct AofLayout {
    pub folder: PathBuf,
    pub stem: String,
}

impl AofLayout {
    /// The layout that a manifest's own path implies.
    pub fn of_manifest(path: &Path) -> Option<Self> {
        let stem = path.file_name()?.to_str()?.strip_suffix(MANIFEST_SUFFIX)?.to_owned();
        Some(Self { folder: crate::disk::parent(path), stem })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn manifest(&self) -> PathBuf {
        self.path(&format!("{}{MANIFEST_SUFFIX}", self.stem))
    }

    /// The file that replaces the manifest while the folder's files are not the data: before the first
    /// rewrite is complete, and after a later snapshot has made them stale. If a folder has data files
    /// but neither a manifest nor this file, its manifest was lost.
    pub fn placeholder(&self) -> PathBuf {
        self.path(&format!("{}.incomplete", self.stem))
    }

    /// Where Redis kept the log before version 7.
    pub fn single_file(&self) -> PathBuf {
        crate::disk::parent(&self.folder).join(&self.stem)
    }

    /// The kind and sequence number of a file that is named as this layout names them.
    pub fn recognise(&self, name: &str) -> Option<(AofFileKind, u64)> {
        if name == self.stem {
            return Some((AofFileKind::Base, 1));
        }
        let (seq, suffix) = name.strip_prefix(&self.stem)?.strip_prefix('.')?.split_once('.')?;
        let seq = seq.parse::<i64>().ok().filter(|seq| *seq > 0)? as u64;
        match suffix {
            "base.rdb" | "base.aof" => Some((AofFileKind::Base, seq)),
            "incr.aof" => Some((AofFileKind::Incr, seq)),
            _ => None,
        }
    }
}
