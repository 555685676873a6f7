//! The two files of a sealed BASE on a volume: `sealed-NAME.rdb`, and its record in `sealed-NAME.json`.

use crate::disk::{Disk, SyncSite, failed_to, parent, remove_or_warn};
use durablestore_roles::backup::Record;
use serde::{Deserialize, Serialize};
use std::io;
use std::path::{Path, PathBuf};

const PREFIX: &str = "sealed-";

/// The contents of the record's file.
#[derive(Deserialize, Serialize)]
pub struct SealRecord {
    #[serde(flatten)]
    pub record: Record,
    pub expires: i64,
    /// The instance that made the seal. An instance with another name, started on a copy of the volume,
    /// removes the seal.
    pub instance: String,
}

/// The two files of a seal.
pub struct SealFiles {
    pub data: PathBuf,
    pub record: PathBuf,
}

impl SealFiles {
    pub fn of(dir: &Path, name: &str) -> Self {
        Self {
            data: dir.join(format!("{PREFIX}{name}.rdb")),
            record: dir.join(format!("{PREFIX}{name}.json")),
        }
    }

    /// The names of the seals that have either file.
    pub fn names_in(disk: &dyn Disk, dir: &Path) -> io::Result<Vec<String>> {
        let files = disk.list(dir).map_err(failed_to("list", dir))?;
        let name = |file: &String| {
            let rest = file.strip_prefix(PREFIX)?;
            rest.strip_suffix(".rdb").or(rest.strip_suffix(".json")).map(str::to_owned)
        };
        let mut names: Vec<_> = files.iter().filter_map(name).collect();
        names.dedup();
        Ok(names)
    }

    pub fn read_record(&self, disk: &dyn Disk) -> io::Result<SealRecord> {
        let read = || Ok(serde_json::from_slice(&disk.read(&self.record)?)?);
        read().map_err(failed_to("read", &self.record))
    }

    /// Removes the record durably before the data, so that no crash leaves a record without its data.
    /// Returns whether both files are gone. A failure is logged.
    pub fn remove(&self, disk: &dyn Disk) -> bool {
        if !remove_or_warn(disk, &self.record) {
            return false;
        }
        if matches!(disk.size(&self.data), Ok(None)) {
            return true;
        }
        let synced = disk.sync_dir(&parent(&self.data), SyncSite::SealRemoval);
        let synced = synced
            .inspect_err(|error| tracing::warn!("Cannot remove {}: {error}", self.data.display()));
        synced.is_ok() && remove_or_warn(disk, &self.data)
    }
}
