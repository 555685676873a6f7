//! Replaces the data with the primary's, in a full sync.
//!
//! A start loads the old files until a rewrite has listed the new ones. So a crash at any step leaves
//! the old data or the new, each with its own history and offset.

use super::blocking::{self, wait_until_idle};
use super::loader::Loader;
use super::phase::{begin_loading, end_loading, flush, stop};
use crate::state::persistence::Aof;
use crate::state::persistence::jobs::JobResult;
use crate::state::{Engine, Store};
use durablestore_data::memory;
use durablestore_storage::commit::{RecoveredReplicationState, StreamPosition};
use std::path::Path;
use std::time::Duration;

/// Enters the loading phase, which [`replace_data`] must then end.
pub fn begin_replacing(store: &mut Store) -> JobResult {
    begin_loading(store)?;
    store.server.persistence.cancel_all();
    Ok(())
}

/// Loads the verified RDB file at `path`, whose data is at `position` in the stream, and then makes
/// that data durable. The call blocks.
pub fn replace_data(engine: &Engine, path: &Path, position: StreamPosition) {
    wait_until_idle(engine);
    load(engine, path, position);
    save(engine);
    end_loading(engine);
}

fn load(engine: &Engine, path: &Path, position: StreamPosition) {
    let closed = engine.lock().server.persistence.begin_replacing(position.offset);
    let _ = closed.recv();
    flush(engine);
    while memory::frees_pending() > 0 {
        std::thread::sleep(Duration::from_millis(1));
    }
    let mut loader = Loader::new(engine);
    loader.load_snapshot(&*engine.disk, path).unwrap_or_else(|error| stop(&error));
    let RecoveredReplicationState { db, second, .. } = loader.replication;
    engine.lock().resume_at_position(StreamPosition { db, second, ..position });
}

/// Saves the new data. A failure is logged, and retried like any failed job.
fn save(engine: &Engine) {
    let (has_log, has_save_points) = {
        let this = &mut engine.lock().server.persistence;
        this.finish_replacing();
        (this.aof() != Aof::Off, !this.settings().save_points.is_empty())
    };
    if has_log {
        drop(blocking::rewrite(engine));
    } else if has_save_points {
        drop(blocking::save(engine));
    }
}
