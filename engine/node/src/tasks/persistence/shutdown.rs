//! Shuts the server down: makes the data durable, and then ends the serving phase.
//!
//! Writes are paused first, so the final sync and save cover all the data. If they fail, the server
//! keeps running, since its memory may hold the only copy.

use super::blocking::{rewrite, save, sync_log, wait_until_idle};
use crate::exec::{SaveOnExit, Shutdown};
use crate::state::persistence::jobs::JobResult;
use crate::state::persistence::{Aof, Persistence};
use crate::state::{Engine, Pause, Phase, Store};
use durablestore_base::time::UnixMillis;
use parking_lot::MutexGuard;
use std::time::{Duration, Instant};

const LAST_FRAME_TIMEOUT: Duration = Duration::from_millis(200);
const PAUSE: Pause = Pause { until: UnixMillis(i64::MAX), writes_only: true };

/// Blocks until the phase is `Stopping`, or returns why the server keeps running.
pub fn shut_down(engine: &Engine, options: Shutdown) -> JobResult {
    let mut store = engine.lock();
    let server = &mut store.server;
    if server.persistence.is_shutting_down() && !options.force {
        return Err("a shutdown is already in progress".into());
    }
    // Before the data is loaded there is nothing to lose, and a save would replace the files with
    // partial data.
    if server.persistence.has_nothing_to_save() || server.phase() == Phase::Stopping {
        server.set_phase(Phase::Stopping);
        return Ok(());
    }
    let earlier_pause = server.set_pause(PAUSE);
    server.persistence.begin_shutdown(earlier_pause);
    if !options.now {
        wait_for_replicas(&mut store);
    }
    // `CLIENT UNPAUSE` can let more writes in, and then the sync and the save must be repeated.
    let durable = loop {
        store.flush_effects();
        let offset = store.server.stream.offset();
        let durable = MutexGuard::unlocked(&mut store, || make_durable(engine, options));
        tell_replicas_of_commit(&mut store);
        if durable.is_err() || store.server.stream.offset() == offset {
            break durable;
        }
        store.server.set_pause(PAUSE);
    };
    let server = &mut store.server;
    let aborted = server.persistence.is_shutdown_aborted();
    let outcome = if aborted { Err("it was aborted".into()) } else { durable };
    match &outcome {
        Ok(()) => {}
        Err(error) if options.force && !aborted => {
            tracing::error!("Shutting down by force: {error}")
        }
        Err(error) => {
            tracing::error!("Not shutting down: {error}");
            server.unpause();
            if let Some(pause) = server.persistence.give_up_shutdown() {
                server.set_pause(pause);
            }
            return outcome;
        }
    }
    server.set_phase(Phase::Stopping);
    Ok(())
}

/// Ends the process in the middle of a busy script, whose writes never reach the log. What has been
/// acknowledged is synced first. Returns only if the script has ended by itself.
pub fn abandon_busy_script(engine: &Engine) {
    let store = engine.lock_allowing_busy();
    if !store.is_script_busy() {
        return;
    }
    let acknowledged = store.server.relied_on();
    if let Some(synced) = store.server.persistence.request_sync(acknowledged) {
        while synced.reached() < acknowledged {
            if let Some(fault) = synced.progress().fault() {
                tracing::error!("Stopping although the log could not be synced: {fault}");
                std::process::exit(1);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
    tracing::warn!("Stopped in the middle of a script, whose writes are discarded");
    std::process::exit(0)
}

fn wait_for_replicas(store: &mut MutexGuard<Store>) {
    let deadline = Instant::now() + Duration::from_secs(store.server.config.shutdown_timeout);
    let offset = store.server.stream.last_effect();
    let is_aborted = |this: &Persistence| !this.is_shutting_down() || this.is_shutdown_aborted();
    while store.server.replication.replicas().any_behind(offset)
        && !is_aborted(&store.server.persistence)
    {
        if Instant::now() >= deadline {
            return tracing::warn!("Shutting down although a replica lacks some writes");
        }
        store.server.ask_for_acks();
        store.flush_effects();
        MutexGuard::unlocked(store, || std::thread::sleep(Duration::from_millis(5)));
    }
}

/// A replica serves the last writes only once it has heard that they are committed.
fn tell_replicas_of_commit(store: &mut MutexGuard<Store>) {
    let deadline = Instant::now() + LAST_FRAME_TIMEOUT;
    while store.server.replication.replicas().any_unaware_of(store.server.commit.reached())
        && Instant::now() < deadline
    {
        MutexGuard::unlocked(store, || std::thread::sleep(Duration::from_millis(1)));
    }
}

fn make_durable(engine: &Engine, options: Shutdown) -> JobResult {
    let (aof, has_save_points, is_whole) = {
        let server = &mut engine.lock().server;
        let is_whole = server.phase() == Phase::Serving;
        let this = &mut server.persistence;
        this.cancel_for_shutdown(options.force);
        (this.aof(), !this.settings().save_points.is_empty(), is_whole)
    };
    wait_until_idle(engine);
    let logged =
        if aof == Aof::Off { Ok(()) } else { make_log_durable(engine, is_whole && !options.force) };
    let saves = match options.save {
        SaveOnExit::IfConfigured => has_save_points,
        choice => choice == SaveOnExit::Yes,
    };
    if !saves || !is_whole {
        return logged;
    }
    tracing::info!("Saving the final RDB snapshot before exiting");
    let saved = save(engine);
    // The log is what the next start loads, so a full disk need not keep the server from stopping.
    let is_optional = aof != Aof::Off && options.save == SaveOnExit::IfConfigured;
    logged.and(if is_optional { Ok(()) } else { saved })
}

fn make_log_durable(engine: &Engine, may_rewrite: bool) -> JobResult {
    let needs_base = {
        let this = &engine.lock().server.persistence;
        this.aof() == Aof::Starting || this.is_log_broken()
    };
    match (needs_base, may_rewrite) {
        (false, _) => sync_log(engine),
        (true, true) => rewrite(engine),
        (true, false) => Err("the append-only file lacks a part of the data".into()),
    }
}
