//! The I/O of [markers](durablestore_roles::shards::Marker): when they are due, ending a hold that the
//! coordinator has left, and waiting for a snapshot at one. A store with no shards runs none of this.

mod coordinator;
mod links;

use crate::state::{Engine, MarkedSnapshot, Server, until};
use coordinator::Coordinator;
use durablestore_base::time::UnixMillis;
use durablestore_roles::shards::Marker;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::{sleep, timeout_at};

/// A second's marker is made this many milliseconds into it. That is late, so that the marker has
/// most of the second's writes, and early enough for a slow round to end within the second.
const MARKER_MILLISECOND: i64 = 700;
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const BACKUP_RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// A marker on request may collide with the one of each second.
const MAX_REQUEST_ATTEMPTS: usize = 3;

pub fn start(engine: &Arc<Engine>, server: &Server) {
    if server.shard.is_some() {
        tokio::spawn(mark_each_second(engine.clone()));
        tokio::spawn(mark_for_backups(engine.clone()));
        tokio::spawn(end_overdue_holds(engine.clone()));
    }
}

/// Coordinates one marker, and returns this shard's record of it.
pub async fn mark_now(engine: &Arc<Engine>) -> Result<Marker, String> {
    let mut coordinator = Coordinator::new(engine);
    for _ in 1..MAX_REQUEST_ATTEMPTS {
        match coordinator.mark(None).await {
            Ok(marker) => return Ok(marker),
            Err(_) => sleep(POLL_INTERVAL).await,
        }
    }
    coordinator.mark(None).await
}

/// Waits until every shard has been asked for the backup of this name, and returns this shard's
/// snapshot. A shard with no slots has no part in the backup, and waits for ever.
pub async fn snapshot_at_marker(engine: &Engine, backup: &str) -> io::Result<MarkedSnapshot> {
    let (snapshot, serial) = {
        let server = &mut engine.lock_allowing_busy().server;
        server.check_marks_backups().map_err(io::Error::other)?;
        (server.markers.add_backup(backup), server.replication.serial())
    };
    let deposed = until(engine, &engine.notifiers.role, |store| {
        (store.server.replication.serial() != serial).then_some(())
    });
    tokio::select! {
        snapshot = snapshot => snapshot.map_err(io::Error::other)?.map_err(io::Error::other),
        () = deposed => Err(io::Error::other("the shard's primary changed before the marker")),
    }
}

fn coordinates(server: &Server) -> bool {
    let Ok(state) = server.marking_state() else { return false };
    state.map.marking().next().is_some_and(|first| first.id == state.id)
}

async fn mark_each_second(engine: Arc<Engine>) {
    let mut coordinator = Coordinator::new(&engine);
    loop {
        let wait = 1000 - (UnixMillis::now().0 - MARKER_MILLISECOND).rem_euclid(1000);
        sleep(Duration::from_millis(wait.unsigned_abs())).await;
        let is_due = {
            let server = &engine.lock_allowing_busy().server;
            server.config.repl_timestamps && coordinates(server)
        };
        let error = match is_due {
            true => coordinator.mark(None).await.err(),
            false => None,
        };
        let is_news = engine.lock_allowing_busy().server.markers.note_error(error.clone());
        match error {
            Some(error) if is_news => tracing::warn!("Markers are left out: {error}"),
            None if is_news && is_due => tracing::info!("Markers are logged again"),
            _ => {}
        }
    }
}

async fn mark_for_backups(engine: Arc<Engine>) {
    let mut coordinator = Coordinator::new(&engine);
    loop {
        sleep(BACKUP_RETRY_INTERVAL).await;
        let backups = {
            let server = &mut engine.lock_allowing_busy().server;
            let waiting = server.markers.waiting_backups();
            if coordinates(server) { waiting } else { Vec::new() }
        };
        for backup in backups {
            if let Err(error) = coordinator.mark(Some(&backup)).await {
                tracing::debug!(backup, "The backup has no marker yet: {error}");
            }
        }
    }
}

async fn end_overdue_holds(engine: Arc<Engine>) {
    let hold_begun = engine.lock_allowing_busy().server.markers.hold_begun();
    loop {
        let next_hold = hold_begun.notified();
        let deadline = {
            let server = &mut engine.lock_allowing_busy().server;
            server.end_overdue_marker(Instant::now());
            server.markers.deadline()
        };
        match deadline {
            Some(deadline) => drop(timeout_at(deadline.into(), next_hold).await),
            None => next_hold.await,
        }
    }
}
