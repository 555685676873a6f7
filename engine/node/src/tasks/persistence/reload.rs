//! `DEBUG RELOAD` and `DEBUG LOADAOF`: the data makes a round trip through the files.

use super::blocking::{rewrite, save, sync_log, wait_until_idle};
use super::inventory;
use super::loader::Loader;
use super::phase::{begin_loading, end_loading, flush, stop};
use crate::exec::Reload;
use crate::state::Engine;
use crate::state::persistence::Aof;
use crate::state::persistence::jobs::JobResult;
use durablestore_base::time::UnixMillis;
use durablestore_storage::aof::{AofFolder, LoadError, LoadTarget, PartReader, parts};

pub fn reload_snapshot(engine: &Engine, options: Reload) -> JobResult {
    while_loading(engine, || {
        let has_libraries = engine.lock().server.scripts.library_counts().0 > 0;
        if has_libraries && options.save && !options.flush && !options.merge {
            return Err("its function libraries are loaded already, and MERGE was not given".into());
        }
        if options.save {
            save(engine)?;
            wait_until_idle(engine);
        }
        let (path, has_log) = {
            let this = &engine.lock().server.persistence;
            (this.settings().snapshot_path.clone(), this.aof() != Aof::Off)
        };
        if !options.save {
            inventory::verify_snapshot(&*engine.disk, &path).map_err(|error| error.to_string())?;
        }
        if options.flush {
            flush(engine);
        }
        let mut loader = Loader::new(engine);
        loader.drop_expired_by = (!has_log).then(UnixMillis::now);
        loader.merge = options.merge || !options.flush;
        loader.load_snapshot(&*engine.disk, &path).unwrap_or_else(|error| stop(&error));
        if !options.save {
            engine.lock().server.discard_history();
        }
        // The log no longer leads to what is in memory.
        if has_log && !options.save {
            rewrite(engine)?;
        }
        Ok(())
    })
}

pub fn reload_log(engine: &Engine) -> JobResult {
    while_loading(engine, || {
        if engine.lock().server.persistence.aof() == Aof::Starting {
            rewrite(engine)?;
            wait_until_idle(engine);
        }
        sync_log(engine)?;
        let layout = engine.lock().server.persistence.settings().layout.clone();
        let read = |target: &mut dyn LoadTarget| -> Result<(), LoadError> {
            let folder = AofFolder::open(engine.disk.clone(), layout.clone())?;
            if !folder.is_complete() {
                return Err(std::io::Error::other("there is no append-only file").into());
            }
            let parts = parts(&*engine.disk, &layout, folder.manifest())?;
            let mut reading = PartReader::new(&parts);
            for mut part in parts {
                reading.read(&*engine.disk, &mut part, target)?;
                part.refusal(&layout.manifest()).map_or(Ok(()), Err)?;
            }
            Ok(())
        };
        read(&mut inventory::Inventory::default()).map_err(|error| error.to_string())?;
        flush(engine);
        read(&mut Loader::new(engine)).unwrap_or_else(|error| stop(&error));
        Ok(())
    })
}

fn while_loading(engine: &Engine, reload: impl FnOnce() -> JobResult) -> JobResult {
    begin_loading(&mut engine.lock())?;
    wait_until_idle(engine);
    let outcome = reload();
    end_loading(engine);
    outcome
}
