//! A seal is a hard link to a fresh BASE, which no clean-up removes, and a record that describes it.
//!
//! A volume snapshot is taken at some unknown moment after it is requested. Whenever that is, the
//! snapshot holds `sealed-NAME.rdb` and `sealed-NAME.json`, and a restore uses only those two files.
//! The record is written after the data and removed before it, so a record always has its data.

use super::persistence::link_fresh_snapshot;
use crate::state::{Engine, Phase, SealStatus, until};
use durablestore_base::time::UnixMillis;
use durablestore_roles::backup::Record;
use durablestore_storage::backup::record;
use durablestore_storage::backup::sealed::{SealFiles, SealRecord};
use durablestore_storage::disk::{self, Access, Reader, SyncSite, failed_to};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::spawn_blocking;

const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Returns the record of the seal with this name, after creating the seal if there is none.
pub async fn seal(
    engine: &Arc<Engine>,
    name: &str,
    lifetime: i64,
    keeps_stream: bool,
) -> Result<Record, String> {
    let mut has_begun = false;
    until(engine, &engine.notifiers.role, |store| {
        let server = &mut store.server;
        let is_serving = server.phase() == Phase::Serving;
        let had_begun = std::mem::replace(&mut has_begun, true);
        match server.backups.seals_mut().poll(name) {
            SealStatus::Busy => None,
            SealStatus::Finished(outcome) => Some(outcome),
            SealStatus::Absent if had_begun || !is_serving => Some(Err("it was withdrawn".into())),
            SealStatus::Absent => {
                server.ensure_history();
                let expires = UnixMillis::now().seconds().saturating_add(lifetime);
                let keeps_stream_from = keeps_stream.then(|| server.stream.offset());
                server.backups.seals_mut().begin(name, expires, keeps_stream_from);
                let (engine, name) = (engine.clone(), name.to_owned());
                spawn_blocking(move || create(&engine, &name, expires));
                None
            }
        }
    })
    .await
}

/// Removes a seal. A seal that is still being created is removed as soon as it is complete.
pub async fn unseal(engine: &Arc<Engine>, name: &str) {
    engine.lock().server.backups.seals_mut().expire(name);
    let engine = engine.clone();
    drop(spawn_blocking(move || remove_expired(&engine)).await);
}

/// Lists the seals that the volume holds, and removes the files of incomplete or foreign ones.
pub fn load_seals(engine: &Engine) -> io::Result<()> {
    let config = engine.lock().server.config.clone();
    let dir = Path::new(&config.dir);
    let names = SealFiles::names_in(&*engine.disk, dir)?;
    if !names.is_empty() {
        // A killed process may have renamed a record without syncing the folder. A request for that
        // seal is now answered at once, and a volume snapshot taken afterward must hold the record.
        engine.disk.sync_dir(dir, SyncSite::RecoveredSeals).map_err(failed_to("sync", dir))?;
    }
    for name in names {
        let files = SealFiles::of(dir, &name);
        match files.read_record(&*engine.disk) {
            Ok(SealRecord { record, expires, instance }) if instance == config.instance_name => {
                engine.lock().server.backups.seals_mut().add_found(name, record, expires);
            }
            // A server that was started by hand on a copy of an instance's volume keeps the seal, which
            // a restore may need.
            Ok(_) if config.instance_name.is_empty() => {}
            _ => _ = files.remove(&*engine.disk),
        }
    }
    Ok(())
}

/// Loads the seals on the volume, and starts the task that removes each seal when it expires.
pub fn start_seals(engine: &Arc<Engine>) -> io::Result<()> {
    load_seals(engine)?;
    let engine = engine.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(EXPIRY_CHECK_INTERVAL).await;
            if !engine.lock().server.backups.seals().is_empty() {
                let engine = engine.clone();
                drop(spawn_blocking(move || remove_expired(&engine)).await);
            }
        }
    });
    Ok(())
}

fn create(engine: &Engine, name: &str, expires: i64) {
    let config = engine.lock().server.config.clone();
    let dir = Path::new(&config.dir);
    let files = SealFiles::of(dir, name);
    let made = (|| {
        files.remove(&*engine.disk);
        link_fresh_snapshot(engine, &files.data)?;
        // Otherwise a power cut could keep the record's name and lose the data's.
        engine.disk.sync_dir(dir, SyncSite::SealData).map_err(failed_to("sync", dir))?;
        let record =
            record::skim(name, Reader::new(engine.disk.open(&files.data, Access::Read)?, 0))?;
        let contents = SealRecord { record, expires, instance: config.instance_name.clone() };
        disk::replace(&*engine.disk, &files.record, &serde_json::to_vec(&contents)?)?;
        io::Result::Ok(contents.record)
    })();
    let outcome = made.map_err(|error| {
        tracing::error!(name, "The BASE cannot be sealed: {error}");
        files.remove(&*engine.disk);
        error.to_string()
    });
    engine.lock().server.backups.seals_mut().finish(name, outcome);
    engine.notifiers.role.notify_waiters();
}

fn remove_expired(engine: &Engine) {
    let (dir, names) = {
        let (server, now) = (&mut engine.lock().server, UnixMillis::now().seconds());
        (server.config.dir.clone(), server.backups.seals_mut().begin_removing_expired(now))
    };
    for name in names {
        let is_gone = SealFiles::of(dir.as_ref(), &name).remove(&*engine.disk);
        engine.lock().server.backups.seals_mut().finish_removing(&name, is_gone);
    }
}
