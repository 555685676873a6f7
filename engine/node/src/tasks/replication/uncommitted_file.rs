//! The file `uncommitted-writes`, which says that the files of a server outside a store may end in writes
//! that no primary has committed. A server that starts as a replica with it serves no data until its primary
//! has committed all of that data. An instance of a store always starts that way, and so needs no file.

use crate::state::{Engine, Store, until};
use durablestore_storage::disk::{self, Disk, remove_or_warn};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::task::block_in_place;

const CONTENTS: &[u8] = b"The data here may end in writes that are not committed.\n";

/// Call this before a replica applies the first such write.
pub fn note_uncommitted_writes(engine: &Engine) -> io::Result<()> {
    let path = {
        let server = &engine.lock_allowing_busy().server;
        server.replication.membership().is_none().then(|| path(&server.config.dir))
    };
    path.map_or(Ok(()), |path| block_in_place(|| disk::replace(&*engine.disk, &path, CONTENTS)))
}

/// For a primary with `sync-replicas`, which may come back from a crash as a replica.
pub async fn note_sync_replicas(engine: Arc<Engine>) {
    let is_synchronous = |store: &mut Store| {
        let (server, config) = (&store.server, &store.server.config);
        (config.sync_replicas > 0 && server.replication.is_primary()).then_some(())
    };
    until(&engine, &engine.notifiers.role, is_synchronous).await;
    if let Err(error) = note_uncommitted_writes(&engine) {
        tracing::warn!("{error}");
    }
}

pub fn may_have_uncommitted_writes(disk: &dyn Disk, dir: &str) -> bool {
    !matches!(disk.size(&path(dir)), Ok(None))
}

/// Removes the file if every write is committed. The server must have loaded its data, and stopped.
pub fn note_clean_stop(engine: &Engine) {
    let (dir, is_committed) = {
        let server = &engine.lock().server;
        let is_committed = server.commit.reached() >= server.stream.last_effect();
        (server.config.dir.clone(), is_committed && !server.has_uncommitted_writes())
    };
    if is_committed && may_have_uncommitted_writes(&*engine.disk, &dir) {
        remove_or_warn(&*engine.disk, &path(&dir));
    }
}

fn path(dir: &str) -> PathBuf {
    Path::new(dir).join("uncommitted-writes")
}
