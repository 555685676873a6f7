//! The file `uncommitted-writes`, which says that the files of a replica outside a store may end in writes
//! that its primary has not committed. A replica that starts with it serves no data until the primary has
//! committed all of that data. An instance of a store always starts that way, and so needs no file.

use super::PrimaryLink;
use crate::state::Engine;
use durablestore_storage::disk::{self, Disk, remove_or_warn};
use std::io;
use std::path::{Path, PathBuf};
use tokio::task::block_in_place;

const CONTENTS: &[u8] = b"This replica may hold writes that its primary has not committed.\n";

impl PrimaryLink {
    /// Call this before the first such write is applied.
    pub(super) fn note_uncommitted_writes(&self) -> io::Result<()> {
        let path = self.with(|store| path(&store.server.config.dir))?;
        match self.source.epoch {
            Some(_) => Ok(()),
            None => block_in_place(|| disk::replace(&*self.engine.disk, &path, CONTENTS)),
        }
    }
}

pub fn may_have_uncommitted_writes(disk: &dyn Disk, dir: &str) -> bool {
    !matches!(disk.size(&path(dir)), Ok(None))
}

/// Removes the file if every write is committed. The server must have loaded its data, and stopped.
pub fn note_clean_stop(engine: &Engine) {
    let (dir, is_committed) = {
        let server = &engine.lock().server;
        (server.config.dir.clone(), !server.has_uncommitted_writes())
    };
    if is_committed && may_have_uncommitted_writes(&*engine.disk, &dir) {
        remove_or_warn(&*engine.disk, &path(&dir));
    }
}

fn path(dir: &str) -> PathBuf {
    Path::new(dir).join("uncommitted-writes")
}
