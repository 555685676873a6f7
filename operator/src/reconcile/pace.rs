//! When a store's next pass is due.

use std::time::{Duration, Instant};

use durablestore_api::DurableStore;

use crate::plan::{Plan, Step};

/// No watch shows a change inside an engine, so every store has a pass at least this often.
pub const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// The interval for a deleted store that only other controllers' finalizers still hold.
pub const DELETED_POLL_INTERVAL: Duration = Duration::from_secs(600);
/// The interval for a store with replicas, whose primary may fail, and for a store that is
/// converging. The controller adds its debounce.
const ACTIVE_POLL_INTERVAL: Duration = Duration::from_millis(400);
/// The interval after an order, whose outcome the next report shows.
const AFTER_ORDER_INTERVAL: Duration = Duration::from_millis(250);
/// The interval during an election or a handover, and while a cache is catching up.
pub const URGENT_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// The interval at the start of a failover, whose passes do not go through the controller's queue.
pub const FAILOVER_INTERVAL: Duration = Duration::from_millis(25);
/// A failover that takes longer than this is waiting for something, and is no longer hurried.
const HURRY_TIMEOUT: Duration = Duration::from_secs(4);

pub fn after_plan(store: &DurableStore, plan: &Plan, has_engines: bool) -> Duration {
    let is_changing = plan.next.ledger.as_ref().is_some_and(|ledger| ledger.change.is_some());
    let is_converging = !plan.findings.is_empty() && !plan.is_stalled() && has_engines;
    if is_changing && !plan.is_stalled() {
        URGENT_POLL_INTERVAL
    } else if plan.steps.iter().any(|step| matches!(step, Step::Order { .. })) {
        AFTER_ORDER_INTERVAL
    } else if is_converging {
        ACTIVE_POLL_INTERVAL
    } else {
        when_settled(store)
    }
}

pub fn when_settled(store: &DurableStore) -> Duration {
    let has_replicas = store.status.as_ref().is_some_and(|status| status.roster.len() > 1);
    if has_replicas { ACTIVE_POLL_INTERVAL } else { POLL_INTERVAL }
}

/// Since when a store's primary has seemed lost, until a primary takes writes again.
#[derive(Default)]
pub struct Failover(Option<Instant>);

impl Failover {
    /// Returns whether the next pass is to follow at once.
    pub fn is_urgent(&mut self, plan: &Plan, is_primary_overdue: bool) -> bool {
        let ledger = plan.next.ledger.as_ref().filter(|ledger| ledger.is_electing());
        let is_deposed =
            ledger.and_then(|it| it.change.as_ref()).is_some_and(|it| !it.deposed.is_empty());
        if is_primary_overdue || is_deposed {
            self.0.get_or_insert_with(Instant::now);
        } else if plan.serving && plan.steps.is_empty() {
            self.0 = None;
        }
        self.0.is_some_and(|since| since.elapsed() < HURRY_TIMEOUT)
    }
}
