//! The data folder that is being restored into.
//!
//! `restored.json` says whether a restore has finished. While it says that one has only begun, what
//! the folder holds is that restore's own and may be replaced. Once it has finished, running the
//! same command again changes nothing, so it can run at each start of a pod.

use super::Outcome;
use durablestore_config::Config;
use durablestore_node::tasks::replication::RECORD_FILE;
use durablestore_storage::backup::sealed::SealFiles;
use durablestore_storage::disk::{self, Disk, RealDisk, failed_to};
use serde::{Deserialize, Serialize};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const MARKER: &str = "restored.json";

pub struct Folder {
    pub dir: PathBuf,
    pub snapshot: PathBuf,
    log: PathBuf,
}

#[derive(Default, Deserialize, Serialize)]
pub struct Marker {
    /// The seal that it is restored from, if it is.
    pub sealed: Option<String>,
    /// What was asked for.
    pub request: Option<String>,
    pub outcome: Option<Outcome>,
}

impl Folder {
    pub fn open(dir: &Path) -> io::Result<Self> {
        // One that is there may be a mount point, in a directory that is not ours to sync.
        if !dir.is_dir() {
            disk::create_folder(&RealDisk, dir)?;
        }
        let names = Config::default();
        Ok(Self {
            dir: dir.into(),
            snapshot: dir.join(&names.dbfilename),
            log: dir.join(&names.appenddirname),
        })
    }

    pub fn lock(&self) -> io::Result<disk::Lock> {
        RealDisk.lock(&self.dir).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => {
                io::Error::other(format!("an engine is using {}", self.dir.display()))
            }
            _ => failed_to("lock", &self.dir)(error),
        })
    }

    pub fn marker(&self) -> io::Result<Option<Marker>> {
        let path = self.dir.join(MARKER);
        let read = || Ok(serde_json::from_slice(&RealDisk.read(&path)?)?);
        RealDisk.size(&path)?.map(|_| read().map_err(failed_to("read", &path))).transpose()
    }

    pub fn mark(&self, marker: &Marker) -> io::Result<()> {
        disk::replace(&RealDisk, &self.dir.join(MARKER), &serde_json::to_vec(marker)?)
    }

    /// An engine that was started after a restore had failed may have left a log, which would win.
    pub fn check_is_empty(&self, may_have_snapshot: bool) -> io::Result<()> {
        let is_own = |name: &str| may_have_snapshot && self.dir.join(name) == self.snapshot;
        let is_data = |name: &&String| {
            !is_own(name)
                && (name.ends_with(".rdb")
                    || name.ends_with(".aof")
                    || self.dir.join(name) == self.log)
                && !name.starts_with(disk::TEMPORARY_PREFIX)
        };
        match RealDisk.list(&self.dir)?.iter().find(is_data) {
            Some(name) => Err(io::Error::other(format!(
                "{} holds data already ({name}), and a restore replaces none",
                self.dir.display()
            ))),
            None => Ok(()),
        }
    }

    /// Leaves a copy of a volume with the sealed BASE as its only data. The seal stays, for another try.
    pub fn reduce_to(&self, sealed: &SealFiles) -> io::Result<()> {
        let remove = |path: &Path| match RealDisk.remove(path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(failed_to("remove", path)(error))
            }
            _ => Ok(()),
        };
        // Moving the log takes it away in one step, which the marker's sync then makes durable.
        let dropped = self.dir.join(format!("{}log", disk::TEMPORARY_PREFIX));
        if RealDisk.list(&self.log).is_ok() {
            RealDisk.rename(&self.log, &dropped).map_err(failed_to("move", &self.log))?;
        }
        if let Ok(names) = RealDisk.list(&dropped) {
            names.iter().try_for_each(|name| remove(&dropped.join(name)))?;
            RealDisk.remove_empty_dir(&dropped).map_err(failed_to("remove", &dropped))?;
        }
        remove(&self.dir.join(RECORD_FILE))?;
        remove(&self.snapshot)?;
        RealDisk.link(&sealed.data, &self.snapshot)
    }

    pub fn remove_seals(&self) -> io::Result<()> {
        SealFiles::names_in(&RealDisk, &self.dir)?
            .iter()
            .for_each(|name| SealFiles::of(&self.dir, name).remove(&RealDisk));
        Ok(())
    }
}
