//! Takes a new snapshot and hard-links it to a name that no clean-up removes.

use super::blocking::run_job;
use crate::state::Engine;
use crate::state::persistence::Aof;
use crate::state::persistence::jobs::{request_rewrite, request_save};
use durablestore_storage::aof::{AofFileKind, AofFolder};
use std::io::{self, ErrorKind};
use std::path::Path;

/// Rewrites the log, or saves if there is no log, and links the result to `path`. The call blocks. The
/// caller must sync the directory of `path`.
pub fn link_fresh_snapshot(engine: &Engine, path: &Path) -> io::Result<()> {
    engine.lock().server.persistence.begin_sealing();
    let linked = write_and_link(engine, path);
    engine.lock().server.persistence.end_sealing();
    linked
}

fn write_and_link(engine: &Engine, path: &Path) -> io::Result<()> {
    let mut has_log = false;
    run_job(engine, |store, waiter| {
        has_log = store.server.persistence.aof() != Aof::Off;
        match has_log {
            true => request_rewrite(&mut store.server, Some(waiter), true),
            false => request_save(&mut store.keyspace, &mut store.server, Some(waiter), true),
        }
    })
    .map_err(io::Error::other)?;
    let settings = engine.lock().server.persistence.settings().clone();
    if !has_log {
        return engine.disk.link(&settings.snapshot_path, path);
    }
    let base = || {
        let folder = AofFolder::open(engine.disk.clone(), settings.layout.clone())
            .map_err(io::Error::other)?;
        let base = folder
            .manifest()
            .of_kind(AofFileKind::Base)
            .next()
            .map(|base| settings.layout.path(&base.name));
        base.ok_or_else(|| io::Error::other("the log has no BASE"))
    };
    loop {
        let found = base()?;
        match engine.disk.link(&found, path) {
            // A later rewrite has already replaced that BASE. The newer BASE serves just as well.
            Err(error) if error.kind() == ErrorKind::NotFound && base()? != found => {}
            linked => return linked,
        }
    }
}
