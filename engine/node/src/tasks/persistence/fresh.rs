//! Takes a new snapshot, and gives it a name that no clean-up removes.

use super::blocking::run_job;
use super::snapshot::Sink;
use crate::state::Engine;
use crate::state::persistence::jobs::{request_rewrite, request_save};
use crate::state::persistence::{Aof, ExportReader};
use durablestore_storage::aof::{AofFileKind, AofFolder};
use durablestore_storage::disk::{self, StagedFile};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::Arc;
use tokio::runtime::Handle;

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

/// Writes an export to a file at `path`, and leaves room on the volume for the log. This blocks.
pub fn save_export(engine: &Engine, mut export: ExportReader, path: &Path) -> io::Result<()> {
    let disk = &engine.disk;
    let mut sink = Sink {
        staged: Arc::new(Some(StagedFile::create(&**disk, path)?).into()),
        control: Arc::default(),
        in_steps: true,
        shared_volume: Some((disk.clone(), disk::parent(path))),
    };
    let mut copy = || {
        while let Some(chunk) = Handle::current().block_on(export.next())? {
            sink.write_all(&chunk)?;
        }
        io::Result::Ok(())
    };
    let (copied, file) = (copy(), sink.staged.lock().take().expect("it was created"));
    match copied {
        Ok(()) => file.sync(&**disk)?.publish(&**disk),
        Err(error) => {
            file.discard(&**disk);
            Err(error)
        }
    }
}
