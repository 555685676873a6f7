//! Runs a save, a rewrite or a sync, and blocks until it ends. The caller must not hold the store's
//! lock.

use crate::state::persistence::jobs::{JobResult, JobWaiter, request_rewrite, request_save};
use crate::state::{Engine, Store};
use std::time::Duration;
use tokio::sync::oneshot;

pub fn save(engine: &Engine) -> JobResult {
    run_job(engine, |store, waiter| {
        request_save(&mut store.keyspace, &mut store.server, Some(waiter), true)
    })
}

pub fn rewrite(engine: &Engine) -> JobResult {
    run_job(engine, |store, waiter| request_rewrite(&mut store.server, Some(waiter), true))
}

pub fn run_job(engine: &Engine, request: impl FnOnce(&mut Store, JobWaiter)) -> JobResult {
    let (waiter, outcome) = oneshot::channel();
    request(&mut engine.lock(), waiter);
    outcome.blocking_recv().unwrap_or_else(|_| Err("it was cancelled".into()))
}

pub fn wait_until_idle(engine: &Engine) {
    while engine.lock().server.persistence.running_job().is_some() {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Blocks until everything that has been acknowledged is synced.
pub fn sync_log(engine: &Engine) -> JobResult {
    let offset = engine.lock().server.stream.offset();
    loop {
        let store = engine.lock();
        let this = &store.server.persistence;
        let Some(point) = this.request_sync(offset) else { return Ok(()) };
        let progress = point.progress();
        match progress.fault() {
            _ if progress.reached() >= offset => return Ok(()),
            Some(fault) if this.is_log_broken() => return Err(fault.into()),
            // The writes that could not be logged were answered with an error, so no client relies on
            // them.
            Some(_) if progress.reached() >= store.server.relied_on() => return Ok(()),
            _ if this.is_shutdown_aborted() => {
                return Err("it was aborted".into());
            }
            _ => {}
        }
        drop(store);
        std::thread::sleep(Duration::from_millis(1));
    }
}
