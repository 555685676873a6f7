//! A seal is a hard link to a fresh BASE, which no clean-up removes, and a record that describes it.
//!
//! A volume snapshot is taken at some unknown moment after it is requested. Whenever that is, the
//! snapshot holds `sealed-NAME.rdb` and `sealed-NAME.json`, and a restore uses only those two files.
//! The record is written after the data and removed before it, so a record always has its data.

use super::markers::snapshot_at_marker;
use super::persistence::{link_fresh_snapshot, save_export};
use crate::state::{Engine, MarkedSnapshot, Phase, SealStatus, until};
use durablestore_base::time::UnixMillis;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::Marker;
use durablestore_storage::backup::record;
use durablestore_storage::backup::sealed::{SealFiles, SealRecord};
use durablestore_storage::disk::{self, Access, Reader, SyncSite, failed_to};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::task::spawn_blocking;

const COMMIT_TIMEOUT: Duration = Duration::from_secs(30);
const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Returns the record of the seal with this name, after creating the seal if there is none.
pub async fn seal(
    engine: &Arc<Engine>,
    name: &str,
    lifetime: i64,
    keeps_stream: bool,
) -> Result<Record, String> {
    find_or_begin(engine, name, lifetime, keeps_stream, |engine, name, expires| {
        spawn_blocking(move || {
            create(&engine, &name, expires, |path| {
                let leads = engine.lock().server.replication.leads();
                link_fresh_snapshot(&engine, path)?;
                if leads { Ok(None) } else { wait_for_commit(&engine).map(|()| None) }
            })
        });
    })
    .await
}

/// For a snapshot that a replica has taken: blocks until every write so far is committed.
fn wait_for_commit(engine: &Engine) -> io::Result<()> {
    let (started, end, history) = {
        let server = &engine.lock().server;
        let end = server.stream.last_effect();
        if server.commit.reached() >= end {
            return Ok(());
        }
        (Instant::now(), end, server.replication.history().clone())
    };
    while started.elapsed() < COMMIT_TIMEOUT {
        let store = engine.lock();
        // A full sync may drop those writes.
        if store.server.phase() != Phase::Serving
            || !store.server.replication.history().continues(&history, end)
        {
            break;
        }
        if engine.commit.reached() >= end {
            return Ok(());
        }
        drop(store);
        std::thread::sleep(Duration::from_millis(1));
    }
    Err(io::Error::other("the primary has not committed the last writes of this replica"))
}

/// Like [`seal`], for a shard's part of the cluster's backup of the name `backup`. A rewrite cannot
/// begin at a given instant, so this seal is a file of its own.
pub async fn seal_at_marker(
    engine: &Arc<Engine>,
    name: &str,
    lifetime: i64,
    backup: &str,
) -> Result<Record, String> {
    find_or_begin(engine, name, lifetime, false, |engine, name, expires| {
        let backup = backup.to_owned();
        tokio::spawn(async move {
            let withdrawn = until(&engine, &engine.notifiers.role, |store| {
                let now = UnixMillis::now().seconds();
                store.server.backups.seals().has_expired(&name, now).then_some(())
            });
            let snapshot = tokio::select! {
                snapshot = snapshot_at_marker(&engine, &backup) => snapshot,
                () = withdrawn => Err(io::Error::other("it ended before the marker")),
            };
            spawn_blocking(move || {
                create(&engine, &name, expires, |path| {
                    let MarkedSnapshot { marker, data, .. } = snapshot?;
                    save_export(&engine, data, path).map(|()| Some(marker))
                })
            });
        });
    })
    .await
}

/// `begin` is given the name and the time of expiry, and must have [`create`] run.
async fn find_or_begin(
    engine: &Arc<Engine>,
    name: &str,
    lifetime: i64,
    keeps_stream: bool,
    begin: impl Fn(Arc<Engine>, String, i64),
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
                begin(engine.clone(), name.into(), expires);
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

/// `write` puts the data at the path that it is given, and returns its marker if it has one.
fn create(
    engine: &Engine,
    name: &str,
    expires: i64,
    write: impl FnOnce(&Path) -> io::Result<Option<Marker>>,
) {
    let config = engine.lock().server.config.clone();
    let dir = Path::new(&config.dir);
    let files = SealFiles::of(dir, name);
    let made = (|| {
        files.remove(&*engine.disk);
        let marker = write(&files.data)?;
        // Otherwise a power cut could keep the record's name and lose the data's.
        engine.disk.sync_dir(dir, SyncSite::SealData).map_err(failed_to("sync", dir))?;
        let record = record::skim(
            name,
            Reader::new(engine.disk.open(&files.data, Access::Read)?, 0),
            marker,
        )?;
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
