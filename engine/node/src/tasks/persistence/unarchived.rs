//! Keeps the INCR files that a rewrite has replaced, until the archive has their contents. Replicas
//! keep these files too, so that the archiver can continue after a failover.
//!
//! ```text
//! unarchived/00000000000000001227-5f0c21aa…-0000000006.aof
//!            it ends by this offset, in this era; the INCR's number
//! ```
//!
//! Each file is a hard link to an INCR. The links are never synced. A link that a crash loses leaves a
//! gap in the archive, and a link that a crash brings back is used only if the history still includes
//! it.

use crate::state::{Engine, Phase};
use durablestore_base::Offset;
use durablestore_storage::aof::{AofFileKind, AofFolder, AofLayout, StreamReader};
use durablestore_storage::commit::History;
use durablestore_storage::disk::{Access, Disk, remove_or_warn};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::spawn_blocking;

const FOLDER: &str = "unarchived";
/// A rewrite can fill a small volume within a second.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// The files are removed before the free space falls below a fifth of the volume, or below this if it
/// is less.
const MAX_RESERVED_SPACE: u64 = 4 << 30;

struct UnarchivedFile {
    path: PathBuf,
    end: Offset,
    era: String,
}

/// Hard-links the INCR files that a BASE at `end` is about to replace.
pub(super) fn keep(
    engine: &Engine,
    folder: &AofFolder,
    layout: &AofLayout,
    next_seq: u64,
    end: Offset,
) {
    let (dir, era) = {
        let server = &engine.lock().server;
        let is_wanted = server.config.repl_timestamps && server.config.unarchived_percentage > 0;
        let Some(era) = server.replication.history().id_at(end).filter(|_| is_wanted) else {
            return;
        };
        (server.persistence.settings().dir.join(FOLDER), era.to_owned())
    };
    for file in folder.manifest().of_kind(AofFileKind::Incr).filter(|file| file.seq < next_seq) {
        let name = dir.join(format!("{:020}-{era}-{:010}.aof", end.0, file.seq));
        let linked = engine
            .disk
            .create_dir(&dir)
            .and_then(|()| engine.disk.link(&layout.path(&file.name), &name));
        if let Err(error) = linked {
            tracing::warn!("{} is not kept for the archive: {error}", file.name);
        }
    }
    engine.lock().server.persistence.unarchived_mut().note_new_files();
}

/// Opens the files that may hold the stream from `offset` on. The call blocks.
pub fn read_stream(engine: &Engine, offset: Offset) -> io::Result<StreamReader> {
    let (settings, history) = {
        let server = &engine.lock_allowing_busy().server;
        (server.persistence.settings().clone(), server.replication.history().clone())
    };
    // Open the live files first: a rewrite that removes one has linked it into the folder by then.
    let folder =
        AofFolder::open(engine.disk.clone(), settings.layout.clone()).map_err(io::Error::other)?;
    let open = |path: PathBuf| engine.disk.open(&path, Access::Read).ok();
    let live =
        folder.manifest().of_kind(AofFileKind::Incr).map(|file| settings.layout.path(&file.name));
    let live: Vec<_> = live.filter_map(open).collect();
    let kept = list(&*engine.disk, &settings.dir)
        .into_iter()
        .filter(|it| it.end > offset && it.is_of(&history));
    Ok(StreamReader::new(kept.filter_map(|it| open(it.path)).chain(live), offset))
}

/// Starts the task that removes each file once it is archived, or once the volume needs the space.
pub fn release_unarchived(engine: &Arc<Engine>) {
    engine.lock().server.persistence.unarchived_mut().note_new_files();
    let engine = engine.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(CHECK_INTERVAL).await;
            let is_due = {
                let server = &mut engine.lock_allowing_busy().server;
                let is_serving = server.phase() == Phase::Serving;
                is_serving && server.persistence.unarchived_mut().needs_check()
            };
            if is_due {
                let engine = engine.clone();
                drop(spawn_blocking(move || release(&engine)).await);
            }
        }
    });
}

fn release(engine: &Engine) {
    let (dir, history, archived_to, percentage) = {
        let server = &engine.lock_allowing_busy().server;
        let (this, config) = (&server.persistence, &server.config);
        let percentage = if config.repl_timestamps { config.unarchived_percentage } else { 0 };
        let history = server.replication.history().clone();
        (this.settings().dir.clone(), history, this.unarchived().archived_to(), percentage)
    };
    let size = |file: &UnarchivedFile| engine.disk.size(&file.path).ok().flatten().unwrap_or(0);
    let files = list(&*engine.disk, &dir);
    let mut bytes: u64 = files.iter().map(size).sum();
    let space = engine.disk.space(&dir).ok();
    let (share, mut shortfall) = space.map_or((0, 0), |space| {
        let reserved = MAX_RESERVED_SPACE.min(space.total / 5);
        (space.total / 100 * percentage, reserved.saturating_sub(space.free))
    });
    for file in &files {
        let is_needed = percentage > 0 && file.end > archived_to && file.is_of(&history);
        if is_needed && bytes <= share && shortfall == 0 {
            continue;
        }
        if is_needed {
            tracing::warn!(
                "The volume has no room for the log up to offset {}, which the archive may lack",
                file.end
            );
        }
        let freed = size(file);
        engine.disk.uncache(&file.path);
        remove_or_warn(&*engine.disk, &file.path);
        (bytes, shortfall) = (bytes.saturating_sub(freed), shortfall.saturating_sub(freed));
    }
    engine.lock_allowing_busy().server.persistence.unarchived_mut().set_bytes(bytes);
}

/// Oldest first.
fn list(disk: &dyn Disk, data_dir: &Path) -> Vec<UnarchivedFile> {
    let dir = data_dir.join(FOLDER);
    let describe = |name: String| {
        let [end, era, _] = name.split('-').collect::<Vec<_>>()[..] else { return None };
        Some(UnarchivedFile {
            path: dir.join(&name),
            end: Offset(end.parse().ok()?),
            era: era.into(),
        })
    };
    disk.list(&dir).unwrap_or_default().into_iter().filter_map(describe).collect()
}

impl UnarchivedFile {
    fn is_of(&self, history: &History) -> bool {
        history.includes(&self.era, self.end)
    }
}
