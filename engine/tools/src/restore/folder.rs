//! The data folder that is being restored into.
//!
//! The marker, `restored.json`, says whether a restore has finished. While the marker says that a
//! restore has only begun, the folder's dump belongs to that restore and may be replaced. Once the
//! restore has finished, running the same command again changes nothing, so it can run at each start of
//! a pod.

use super::RestoreReport;
use durablestore_config::Config;
use durablestore_node::tasks::replication::RECORD_FILE;
use durablestore_storage::backup::sealed::SealFiles;
use durablestore_storage::disk::{self, Disk, SyncSite, failed_to};
use serde::{Deserialize, Serialize};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const MARKER: &str = "restored.json";

pub struct RestoreFolder<'a> {
    pub disk: &'a dyn Disk,
    pub dir: PathBuf,
    pub snapshot: PathBuf,
    log: PathBuf,
}

#[derive(Default, Deserialize, Serialize)]
pub struct Marker {
    /// The name of the seal, for a restore from a sealed volume.
    pub sealed: Option<String>,
    /// The flags that said what to restore.
    pub request: Option<String>,
    pub outcome: Option<RestoreReport>,
}

impl<'a> RestoreFolder<'a> {
    pub fn open(disk: &'a dyn Disk, dir: &Path) -> io::Result<Self> {
        match disk.list(dir) {
            Err(_) => disk::create_folder(disk, dir)?,
            // A killed restore may have created the folder without syncing its name. An error is
            // ignored, because the folder may also be a mount point in a directory that cannot be synced.
            Ok(names) if names.is_empty() => {
                drop(disk.sync_dir(&disk::parent(dir), SyncSite::RecoveredRestoreFolder))
            }
            Ok(_) => {}
        }
        let names = Config::default();
        Ok(Self {
            disk,
            dir: dir.into(),
            snapshot: dir.join(&names.dbfilename),
            log: dir.join(&names.appenddirname),
        })
    }

    pub fn lock(&self) -> io::Result<disk::Lock> {
        self.disk.lock(&self.dir).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => {
                io::Error::other(format!("an engine is using {}", self.dir.display()))
            }
            _ => failed_to("lock", &self.dir)(error),
        })
    }

    pub fn marker(&self) -> io::Result<Option<Marker>> {
        let path = self.dir.join(MARKER);
        let read = || Ok(serde_json::from_slice(&self.disk.read(&path)?)?);
        self.disk.size(&path)?.map(|_| read().map_err(failed_to("read", &path))).transpose()
    }

    /// Makes the marker durable, which a killed restore may have renamed without syncing the folder.
    pub fn sync_marker(&self) -> io::Result<()> {
        let synced = self.disk.sync_dir(&self.dir, SyncSite::RecoveredRestoreMarker);
        synced.map_err(failed_to("sync", &self.dir))
    }

    pub fn mark(&self, marker: &Marker) -> io::Result<()> {
        disk::replace(self.disk, &self.dir.join(MARKER), &serde_json::to_vec(marker)?)
    }

    /// Fails if the folder holds data. An engine that was started after a failed restore may have left
    /// a log, which a start would load instead of the restored dump.
    pub fn check_is_empty(&self, may_have_snapshot: bool) -> io::Result<()> {
        let is_own = |name: &str| may_have_snapshot && self.dir.join(name) == self.snapshot;
        let is_data = |name: &&String| {
            !is_own(name)
                && (name.ends_with(".rdb")
                    || name.ends_with(".aof")
                    || self.dir.join(name) == self.log)
                && !name.starts_with(disk::TEMPORARY_PREFIX)
        };
        match self.disk.list(&self.dir)?.iter().find(is_data) {
            Some(name) => Err(io::Error::other(format!(
                "{} holds data already ({name}), and a restore replaces none",
                self.dir.display()
            ))),
            None => Ok(()),
        }
    }

    /// Leaves a copy of a volume with the sealed BASE as its only data. The seal stays, for another try.
    pub fn reduce_to(&self, sealed: &SealFiles) -> io::Result<()> {
        let remove = |path: &Path| match self.disk.remove(path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(failed_to("remove", path)(error))
            }
            _ => Ok(()),
        };
        let failed_sync = || failed_to("sync", &self.dir);
        remove(&self.dir.join(RECORD_FILE))?;
        remove(&self.snapshot)?;
        self.disk.link(&sealed.data, &self.snapshot)?;
        // The dump is replaced first, because an engine that finds no log loads whatever dump is there.
        self.disk.sync_dir(&self.dir, SyncSite::RestoredSnapshot).map_err(failed_sync())?;

        // The rename takes the whole log away in one step, before any of its files is removed.
        let dropped = self.dir.join(format!("{}log", disk::TEMPORARY_PREFIX));
        match self.disk.rename(&self.log, &dropped) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            moved => moved.map_err(failed_to("move", &self.log))?,
        }
        self.disk.sync_dir(&self.dir, SyncSite::DroppedLog).map_err(failed_sync())?;
        if let Ok(names) = self.disk.list(&dropped) {
            names.iter().try_for_each(|name| remove(&dropped.join(name)))?;
            self.disk.remove_empty_dir(&dropped).map_err(failed_to("remove", &dropped))?;
        }
        Ok(())
    }

    pub fn remove_seals(&self) -> io::Result<()> {
        SealFiles::names_in(self.disk, &self.dir)?
            .iter()
            .for_each(|name| _ = SealFiles::of(&self.dir, name).remove(self.disk));
        Ok(())
    }
}
