//! Periodic work: expiry, eviction, saves, rewrites, client timeouts and statistics.

use crate::exec::serve_waiters;
use crate::state::{Engine, Phase, Store};
use durablestore_base::time::UnixMillis;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The interval while there are keys left to expire or evict. The gap leaves the lock to clients most
/// of the time.
const BACKLOG_TICK_INTERVAL: Duration = Duration::from_millis(1);
const CLIENT_CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub async fn run(engine: Arc<Engine>) {
    let mut clients_checked = Instant::now();
    loop {
        let delay = tick(&mut engine.lock_allowing_busy(), &mut clients_checked);
        tokio::time::sleep(delay).await;
    }
}

/// Returns the time until the next tick.
fn tick(store: &mut Store, clients_checked: &mut Instant) -> Duration {
    let (now, instant) = (UnixMillis::now(), Instant::now());
    store.set_time(now);
    // While a script is busy, only replication is maintained.
    let is_free = !store.is_script_busy();
    let has_backlog =
        is_free && !store.server.upkeep.is_paused() && upkeep(store, instant, clients_checked);
    store.server.tick_replication(instant);
    serve_waiters(store);
    store.flush_effects();
    if is_free {
        crate::state::persistence::tick(store, instant);
    }

    let period = Duration::from_secs(1) / store.server.config.hz.clamp(1, 500) as u32;
    let until_unpause =
        store.server.pause().filter(|_| is_free).map_or(period, |pause| pause.until.since(now));
    if has_backlog { BACKLOG_TICK_INTERVAL } else { period.min(until_unpause) }
}

/// Returns whether there is more to expire, evict or purge.
fn upkeep(store: &mut Store, instant: Instant, clients_checked: &mut Instant) -> bool {
    store.server.stats.sample(instant);
    if instant - *clients_checked >= CLIENT_CHECK_INTERVAL {
        store.server.check_clients(store.keyspace.now);
        store.server.stream.release_spare_memory();
        store.server.persistence.release_spare_memory();
        *clients_checked = instant;
    }
    store.server.evict_clients();
    // A claim is a write that no client has just asked for, as an expiry is.
    if store.server.phase() == Phase::Serving && store.server.may_expire_or_evict() {
        store.server.waiters.time_has_passed();
    }
    store.expire_some() | store.evict_some() | store.tend_shard()
}
