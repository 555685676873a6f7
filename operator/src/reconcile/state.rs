//! What the operator keeps in memory about a store between passes. All of it may be lost at any
//! time.

use super::pace::Failover;
use super::seal_request::SealRequest;
use super::secret_cache::SecretCache;
use crate::engine::{EngineEndpoint, EnginePoller};
use crate::plan::{Finding, Timers};
use crate::resources::snapshot::VolumeSnapshot;
use durablestore_api::{AssignedIds, DurableStore};
use kube::ResourceExt;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

/// The state of a store that has had no pass for this long is dropped, since that store has been
/// deleted.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

pub struct ReconcileState {
    /// The origin of the monotonic clock that the planner is given.
    pub created: Instant,
    pub timers: Timers,
    pub failover: Failover,
    /// Boxed, since even a map of one entry has room for eleven.
    pub pollers: BTreeMap<String, Box<EnginePoller>>,
    /// An engine did not answer the last pass.
    pub has_silent_engine: bool,
    pub secret_cache: SecretCache,
    pub seal_request: SealRequest,
    /// The writes that the API server has just denied. They are remembered so as not to send them
    /// several times a second.
    pub denied_writes: Vec<DeniedWrite>,
    /// The optional writes that the API server has refused, by their descriptions: when, and why.
    pub refusals: BTreeMap<String, (Instant, String)>,
    /// The namespace's VolumeSnapshots, for a store that needs them, and when they were listed.
    pub all_snapshots: Option<(Instant, Vec<VolumeSnapshot>)>,
    /// The IDs that the namespace assigns, and when it was read.
    pub assigned_ids: Option<(Instant, Option<AssignedIds>)>,
    /// Set once the snapshots of the store's upgrades have been seen to have no owner. They need
    /// not be read again.
    pub snapshots_are_unowned: bool,
}

impl ReconcileState {
    pub fn endpoint(&self, instance: &str) -> Option<EngineEndpoint> {
        let poller = self.pollers.get(instance)?;
        Some(EngineEndpoint { address: poller.identity.address, login: poller.login.clone()? })
    }
}

pub struct DeniedWrite {
    pub when: Instant,
    pub generation: Option<i64>,
    pub step: String,
    pub finding: Finding,
}

/// The state of every store, by its UID. Passes over one store never overlap, so each can take its
/// state out.
#[derive(Default)]
pub struct ReconcileStates(Mutex<HashMap<Option<String>, (Instant, ReconcileState)>>);

impl ReconcileStates {
    pub fn take(&self, store: &DurableStore) -> ReconcileState {
        let fresh = || ReconcileState {
            created: Instant::now(),
            timers: Timers::default(),
            failover: Failover::default(),
            pollers: BTreeMap::new(),
            has_silent_engine: false,
            secret_cache: SecretCache::default(),
            seal_request: SealRequest::default(),
            denied_writes: Vec::new(),
            refusals: BTreeMap::new(),
            all_snapshots: None,
            assigned_ids: None,
            snapshots_are_unowned: false,
        };
        self.lock().remove(&store.uid()).map_or_else(fresh, |(_, state)| state)
    }

    pub fn put_back(&self, store: &DurableStore, state: ReconcileState) {
        let mut all = self.lock();
        all.retain(|_, (used, _)| used.elapsed() < IDLE_TIMEOUT);
        all.insert(store.uid(), (Instant::now(), state));
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Option<String>, (Instant, ReconcileState)>> {
        self.0.lock().expect("no pass panics while it holds the lock")
    }
}
