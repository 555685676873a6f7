//! Decides when to defragment, and runs a pass in slices between the clients' commands.

use crate::state::{Counter, Engine};
use durablestore_config::Config;
use durablestore_data::keyspace::Defrag;
use durablestore_data::memory;
use parking_lot::MutexGuard;
use std::thread::sleep;
use std::time::{Duration, Instant};

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const MIN_RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(600);
const SLICE_TIMEOUT: Duration = Duration::from_micros(500);
/// The percentage of the time spent defragmenting near the container's limit, where writers would soon
/// have to wait for memory.
const URGENT_SHARE: u32 = 90;

/// The results of earlier passes, which decide when the next is due. Each amount is capped at the
/// current waste.
struct DefragSchedule {
    /// The waste that the last pass left.
    left: usize,
    /// The waste that a pass has failed to reduce although nothing disturbed it.
    lasting: usize,
    /// When to run another pass for the waste that was left. `None` if that waste is lasting.
    retry_at: Option<Instant>,
    retry_delay: Duration,
}

/// Never returns.
pub fn run(engine: &Engine) {
    let mut schedule =
        DefragSchedule { left: 0, lasting: 0, retry_at: None, retry_delay: MIN_RETRY_DELAY };
    loop {
        let tolerated = tolerated_waste(&engine.lock_allowing_busy().server.config);
        let is_far_from_limit = memory::is_far_from_limit();
        schedule.left = schedule.left.min(memory::waste());
        schedule.lasting =
            if is_far_from_limit { 0 } else { schedule.lasting.min(memory::waste()) };
        memory::set_lasting_waste(tolerated.map(|_| schedule.lasting));
        match tolerated.filter(|&tolerated| schedule.is_due(tolerated)) {
            Some(tolerated) => schedule.defragment(engine, tolerated),
            None => sleep(if is_far_from_limit { CHECK_INTERVAL } else { CHECK_INTERVAL / 10 }),
        }
    }
}

impl DefragSchedule {
    fn is_due(&self, tolerated: usize) -> bool {
        let (waste, is_time) =
            (memory::waste(), self.retry_at.is_some_and(|at| at < Instant::now()));
        (waste > tolerated && (is_time || waste > self.left + tolerated / 2))
            || (memory::is_near_limit() && memory::has_removable_waste())
    }

    fn defragment(&mut self, engine: &Engine, tolerated: usize) {
        release_free_memory();
        if !self.is_due(tolerated) {
            return;
        }
        let (before, started) = (memory::waste(), Instant::now());
        let was_undisturbed = pass(engine);
        release_free_memory();
        self.left = memory::waste();
        let has_gained = self.left + tolerated / 4 < before;
        let is_final = was_undisturbed && !has_gained;
        self.retry_delay =
            if has_gained { MIN_RETRY_DELAY } else { MAX_RETRY_DELAY.min(2 * self.retry_delay) };
        self.retry_at =
            (!is_final).then(|| Instant::now() + self.retry_delay.max(started.elapsed()));
        if is_final {
            self.lasting = self.left;
        }
    }
}

/// `None` if the settings turn defragmenting off.
fn tolerated_waste(config: &Config) -> Option<usize> {
    let maxmemory = Some(config.maxmemory).filter(|&bytes| bytes > 0).unwrap_or(usize::MAX);
    let budget = maxmemory.min(memory::safe_size());
    let ignored = config.active_defrag_ignore_bytes.min((budget / 16).max(4 << 20));
    let proportional = memory::used() / 100 * config.active_defrag_threshold_lower as usize;
    config.activedefrag.then_some(ignored.max(proportional))
}

fn release_free_memory() {
    memory::purge();
    memory::measure();
}

/// Returns whether nothing was written meanwhile and no snapshot held anything.
fn pass(engine: &Engine) -> bool {
    let (mut pass, changes) = (Defrag::default(), engine.lock().keyspace.journal.total_changes());
    let mut is_undisturbed = true;
    loop {
        let (mut store, started) = (engine.lock(), Instant::now());
        let mut goes_on = store.server.config.activedefrag;
        while goes_on && started.elapsed() < SLICE_TIMEOUT {
            goes_on = store.keyspace.defragment(&mut pass);
        }
        is_undisturbed &= store.keyspace.journal.total_changes() == changes
            && store.keyspace.held_for_snapshot() == 0;
        let server = &mut store.server;
        server.stats.add(Counter::DefragHits, std::mem::take(&mut pass.relocator.moved));
        server.stats.add(Counter::DefragMisses, std::mem::take(&mut pass.relocator.skipped));
        let usual = server.config.active_defrag_cycle_max;
        let share = if memory::is_far_from_limit() { usual } else { usual.max(URGENT_SHARE) };
        server.upkeep.set_defrag_share(if goes_on { share } else { 0 });
        MutexGuard::unlock_fair(store);
        if !goes_on {
            return is_undisturbed;
        }
        sleep(started.elapsed().min(10 * SLICE_TIMEOUT) * (100 - share) / share);
    }
}
