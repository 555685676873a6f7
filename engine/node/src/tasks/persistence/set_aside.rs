//! Saves the data that a full sync is about to replace. An engine can start on each saved folder.
//!
//! ```text
//! set-aside/diverged-5f0c21aa-1227/dump.rdb
//!           reason   history  offset
//! ```

use super::fresh::link_fresh_snapshot;
use crate::state::Engine;
use crate::state::persistence::Aof;
use durablestore_storage::aof::{AofFileKind, AofFolder, repair};
use durablestore_storage::disk::{self, Disk, SyncSite, failed_to, remove_or_warn};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use tokio::runtime::Handle;

const FOLDER: &str = "set-aside";
const FILE: &str = "dump.rdb";
/// The most bytes of log for one byte of the stream, which is when each shortest command has its own
/// annotation.
const FILE_BYTES_PER_BYTE: u64 = 16;
/// Room for the annotations that restarts add after the last command.
const CLOSING_BYTES: u64 = 8 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AsideReason {
    /// An instance held writes that its store has dropped. Only a person removes such a copy.
    Diverged,
    /// The primary's history does not continue this server's data. The latest copy and the largest are
    /// kept, so that a primary which keeps restarting empty does not push out the copy that matters.
    Unrelated,
}

#[derive(Clone, Debug)]
pub struct AsideCopy {
    /// The name of the copy's folder.
    pub name: String,
    pub reason: AsideReason,
    /// The copy's RDB file.
    pub path: PathBuf,
    pub size: u64,
    pub made: SystemTime,
}

impl AsideReason {
    fn prefix(self) -> &'static str {
        match self {
            Self::Diverged => "diverged-",
            Self::Unrelated => "unrelated-",
        }
    }
}

/// Saves the data durably, and returns the folder. The data must not change meanwhile. The call blocks.
pub fn set_data_aside(engine: &Engine, reason: AsideReason) -> io::Result<PathBuf> {
    let (name, settings, has_log) = {
        let server = &engine.lock().server;
        let offset = server.stream.offset();
        let id = server.replication.history().id_at(offset).unwrap_or(server.process.run_id());
        let persistence = &server.persistence;
        let name = format!("{}{}-{offset}", reason.prefix(), &id[..8]);
        (name, persistence.settings().clone(), persistence.aof() != Aof::Off)
    };
    let folder = settings.dir.join(FOLDER).join(&name);
    disk::create_folder(&*engine.disk, &disk::parent(&folder))?;
    disk::create_folder(&*engine.disk, &folder)?;
    // An earlier attempt at the same full sync may have saved the file already.
    if engine.disk.size(&folder.join(FILE))?.is_none() {
        let keeps_dumps = !settings.save_points.is_empty()
            || engine.disk.size(&settings.snapshot_path)?.is_some();
        link_fresh_snapshot(engine, &folder.join(FILE))
            .inspect_err(|_| drop(engine.disk.remove_empty_dir(&folder)))?;
        if !has_log && !keeps_dumps {
            remove_or_warn(&*engine.disk, &settings.snapshot_path);
        }
    }
    engine.disk.sync_dir(&folder, SyncSite::SetAsideName).map_err(failed_to("sync", &folder))?;
    if reason == AsideReason::Unrelated {
        prune(&*engine.disk, &settings.dir, &name)?;
    }
    Ok(folder)
}

/// Durably copies enough of the log's end to hold the last `bytes` of the stream, and returns the
/// copy's path. The call blocks.
pub fn set_tail_aside(engine: &Engine, bytes: u64) -> io::Result<PathBuf> {
    let (layout, offset) = {
        let persistence = &engine.lock().server.persistence;
        (persistence.settings().layout.clone(), persistence.offset())
    };
    Handle::current().block_on(engine.logged.wait(offset));
    let folder = AofFolder::open(engine.disk.clone(), layout.clone()).map_err(io::Error::other)?;
    let last = folder.manifest().of_kind(AofFileKind::Incr).last();
    let last = last.ok_or_else(|| io::Error::other("the log has no INCR file"))?;
    repair::keep_end(
        &*engine.disk,
        &layout.path(&last.name),
        bytes * FILE_BYTES_PER_BYTE + CLOSING_BYTES,
    )
}

/// The copies in a data folder, oldest first.
pub fn copies_set_aside(disk: &dyn Disk, dir: &Path) -> io::Result<Vec<AsideCopy>> {
    let (parent, mut copies) = (dir.join(FOLDER), Vec::new());
    let names = match disk.list(&parent) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        names => names.map_err(failed_to("list", &parent))?,
    };
    for name in names {
        let reasons = [AsideReason::Diverged, AsideReason::Unrelated];
        let path = parent.join(&name).join(FILE);
        if let Some(reason) = reasons.into_iter().find(|it| name.starts_with(it.prefix()))
            && let (Ok(Some(size)), Ok(Some(made))) = (disk.size(&path), disk.modified(&path))
        {
            copies.push(AsideCopy { name, reason, path, size, made });
        }
    }
    copies.sort_by_key(|copy| copy.made);
    Ok(copies)
}

fn prune(disk: &dyn Disk, dir: &Path, latest: &str) -> io::Result<()> {
    let mut copies = copies_set_aside(disk, dir)?;
    copies.retain(|copy| copy.reason == AsideReason::Unrelated && copy.name != latest);
    copies.sort_by_key(|copy| copy.size);
    copies.pop();
    for AsideCopy { path, size, .. } in copies {
        tracing::warn!("Removing {}, of {size} bytes, since two copies are kept", path.display());
        remove_or_warn(disk, &path);
        drop(disk.remove_empty_dir(&disk::parent(&path)));
    }
    Ok(())
}
