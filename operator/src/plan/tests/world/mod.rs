//! A store in a small model of its surroundings: an API server, a kubelet, engines that run the
//! real rules, and a client that writes through the Service in every tick.

mod engines;
mod kubernetes;
mod scheduler;
mod storage;

use crate::plan::last_ordinal;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use durablestore_api::{DurableStoreStatus, READY};
use k8s_openapi::jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::plan::{
    Observation, ObservedInstance, Plan, Step, Timers, instance_names, kept_names, plan,
    snapshot_names,
};
use crate::resources::config_map;
use crate::resources::secret::Password;
use crate::resources::snapshot::VolumeSnapshot;
use crate::validated_spec::PodRevision;

pub use self::engines::{Disk, Process};
pub use self::scheduler::Resizing;
pub use self::storage::Storage;

const TICK_INTERVAL: Duration = Duration::from_millis(500);
/// A store has settled once the operator has done nothing for this long. No store that is making
/// progress waits longer.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(4);
/// How long an operator that was killed stays away. It is longer than the lease.
const OUTAGE_DURATION: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub struct World {
    /// What the API server holds. The engines' answers are filled in for each pass.
    pub api: Observation,
    pub processes: BTreeMap<String, Process>,
    pub disks: BTreeMap<String, Disk>,
    /// The instances that no message reaches.
    pub cut_off: BTreeSet<String>,
    /// The instances that receive no replicated data.
    pub starved: BTreeSet<String>,
    /// The instances whose pods the kubelet leaves as they are.
    pub frozen: BTreeSet<String>,
    /// The error that a replica reports while its link is down.
    pub link_error: &'static str,
    pub handovers_fail: bool,
    pub resizing: Resizing,
    /// The CSI driver of new volumes.
    pub driver: &'static str,
    pub storage: Storage,
    pub snapshots: BTreeMap<String, (VolumeSnapshot, Disk)>,
    /// The writes of the server that `spec.bootstrap` may name, if it is up.
    pub outside: Option<Vec<u64>>,
    pub acknowledged: Vec<u64>,
    /// The writes that the client could not make.
    pub refused: usize,
    pub max_pods: usize,
    /// The reasons of the plans' events, and the steps of upgrades, in order.
    pub history: Vec<String>,
    /// How many steps and status writes the operator has made.
    pub actions: usize,
    pub crash_after: Option<usize>,
    taken: Vec<String>,
    timers: Timers,
    away_until: Duration,
    pub serial: u64,
}

/// Applies a JSON merge patch.
pub fn edit<T: Serialize + DeserializeOwned>(object: &mut T, patch: Value) {
    let mut value = serde_json::to_value(&*object).unwrap();
    json_patch::merge(&mut value, &patch);
    *object = serde_json::from_value(value).unwrap();
}

impl World {
    /// A store that has just been applied.
    pub fn new(spec: Value) -> Self {
        let metadata =
            json!({"name": "orders", "namespace": "shop", "uid": "first", "generation": 1});
        let api = Observation {
            store: serde_json::from_value(json!({"metadata": metadata, "spec": spec})).unwrap(),
            secret: None,
            internal: None,
            config_map: None,
            service: None,
            read_service: None,
            peer_service: None,
            user_secrets: BTreeMap::new(),
            all_snapshots: None,
            last_ordinal: None,
            nodes: None,
            assigned_ids: None,
            refusals: BTreeMap::new(),
            budget: None,
            policy: None,
            referenced_secrets: BTreeMap::new(),
            backup: None,
            snapshots: BTreeMap::new(),
            seal: None,
            instances: BTreeMap::new(),
            kept: BTreeMap::new(),
            default_image: "durablestore:1".into(),
            operator_namespace: "system".into(),
            spare_passwords: [(); 4].map(|()| Password::generate()),
            unix_time: 0,
            now: Duration::ZERO,
        };
        Self {
            api,
            processes: BTreeMap::new(),
            disks: BTreeMap::new(),
            cut_off: BTreeSet::new(),
            starved: BTreeSet::new(),
            frozen: BTreeSet::new(),
            link_error: "no route",
            handovers_fail: false,
            resizing: Resizing::Refused,
            driver: "plain",
            storage: Storage::Healthy,
            snapshots: BTreeMap::new(),
            outside: None,
            acknowledged: Vec::new(),
            refused: 0,
            max_pods: 0,
            history: Vec::new(),
            actions: 0,
            crash_after: None,
            taken: Vec::new(),
            timers: Timers::default(),
            away_until: Duration::ZERO,
            serial: 0,
        }
    }

    /// Patches the spec, and resets `refused`, `max_pods` and `history`.
    pub fn patch_spec(&mut self, patch: Value) {
        let generation = self.api.store.metadata.generation.unwrap() + 1;
        edit(&mut self.api.store, json!({"metadata": {"generation": generation}, "spec": patch}));
        (self.refused, self.max_pods) = (0, 0);
        self.history.clear();
    }

    /// Deletes the store and applies it again. Its pods go, and what it retains stays.
    pub fn reapply(&mut self, spec: Value) {
        self.api.store = Self::new(spec).api.store;
        self.api.store.metadata.uid = Some("second".into());
        (self.api.service, self.api.read_service, self.api.budget) = (None, None, None);
        (self.api.internal, self.api.peer_service) = (None, None);
        self.api.instances.values_mut().for_each(|instance| instance.pod = None);
        self.processes.clear();
    }

    /// Runs until the operator has done nothing for a while. Returns its steps, apart from orders.
    pub fn settle(&mut self) -> Vec<String> {
        self.taken.clear();
        let (mut actions, mut since) = (self.actions, self.api.now);
        for _ in 0..1000 {
            self.tick();
            if self.actions != actions || self.api.now <= self.away_until {
                (actions, since) = (self.actions, self.api.now);
            } else if self.api.now >= since + SETTLE_TIMEOUT {
                return self.taken.clone();
            }
        }
        panic!(
            "the store does not settle: {:?}",
            &self.taken[self.taken.len().saturating_sub(9)..]
        );
    }

    pub fn run_for(&mut self, seconds: u64) {
        let end = self.api.now + Duration::from_secs(seconds);
        self.run_until(|world| world.api.now >= end);
    }

    #[track_caller]
    pub fn run_until(&mut self, goal: impl Fn(&Self) -> bool) {
        for _ in 0..2000 {
            if goal(self) {
                return;
            }
            self.tick();
        }
        panic!("it never comes to that: {:?}", self.ready_condition());
    }

    pub fn tick(&mut self) {
        self.api.now += TICK_INTERVAL;
        self.api.unix_time = self.api.now.as_secs() as i64;
        self.run_kubernetes();
        self.run_engines();
        if self.api.now >= self.away_until {
            self.pass();
        }
        self.max_pods = self.max_pods.max(self.pods().len());
    }

    pub fn pass(&mut self) {
        let seen = self.observe();
        let plan = plan(&seen, &mut self.timers);
        for step in &plan.steps {
            // Renewals go on for as long as a replica is missing, and are no sign of progress.
            if !self.take(step) {
                continue;
            }
            if !matches!(step, Step::Order { .. }) {
                self.taken.push(step.to_string());
            }
            if !self.survives() {
                return;
            }
        }
        let status = plan.status(&self.api.store, Timestamp::UNIX_EPOCH);
        if status != self.status() {
            self.history.extend(plan.events.iter().map(|event| event.reason.clone()));
            let step =
                status.upgrade.as_ref().filter(|new| self.status().upgrade.as_ref() != Some(new));
            self.history.extend(step.map(|upgrade| format!("step {:?}", upgrade.step)));
            self.api.store.status = Some(status);
            self.survives();
        }
    }

    fn survives(&mut self) -> bool {
        self.actions += 1;
        let dies = self.crash_after.take_if(|action| *action == self.actions).is_some();
        if dies {
            self.api.seal = None;
            (self.timers, self.away_until) = (Timers::default(), self.api.now + OUTAGE_DURATION);
        }
        !dies
    }

    fn observe(&self) -> Observation {
        let claims: Vec<_> =
            self.api.instances.values().filter_map(|it| it.volume.clone()).collect();
        let instances = instance_names(&self.api.store, &claims).into_iter().map(|name| {
            let objects = self.api.instances.get(&name).cloned().unwrap_or_default();
            let engine = self.ask(&name);
            (name, ObservedInstance { engine, ..objects })
        });
        let snapshots = snapshot_names(&self.api.store, self.api.backup.as_ref());
        let snapshots =
            snapshots.into_iter().map(|name| (name.clone(), self.find_snapshot(&name))).collect();
        let seed = self.status().seed.map(|seed| seed.name);
        let seal = self
            .api
            .seal
            .clone()
            .filter(|seal| seal.iter().all(|it| Some(&it.name) == seed.as_ref()));
        let claim = |name: String| {
            (name.clone(), self.api.instances.get(&name).and_then(|it| it.volume.clone()))
        };
        let kept = kept_names(&self.api.store, &claims).into_iter().map(claim).collect();
        let all_snapshots = Some(self.snapshots.values().map(|(it, _)| it.clone()).collect());
        let last_ordinal = last_ordinal(&self.api.store, &claims);
        Observation {
            instances: instances.collect(),
            all_snapshots,
            last_ordinal,
            kept,
            snapshots,
            seal,
            ..self.api.clone()
        }
    }

    /// What the next pass would do.
    pub fn plan(&self) -> Plan {
        plan(&self.observe(), &mut self.timers.clone())
    }

    pub fn status(&self) -> DurableStoreStatus {
        self.api.store.status.clone().unwrap_or_default()
    }

    /// The reason and the message of the Ready condition.
    pub fn ready_condition(&self) -> (String, String) {
        let ready = self.api.store.condition(READY);
        ready.map(|ready| (ready.reason.clone(), ready.message.clone())).unwrap_or_default()
    }

    pub fn reason(&self) -> String {
        self.ready_condition().0
    }

    pub fn is_stalled(&self) -> bool {
        self.api.store.condition("Stalled").is_some_and(|stalled| stalled.status == "True")
    }

    pub fn primary(&self) -> String {
        self.status().primary.unwrap()
    }

    pub fn objects(&mut self, name: &str) -> &mut ObservedInstance {
        self.api.instances.entry(name.into()).or_default()
    }

    pub fn process(&mut self, name: &str) -> &mut Process {
        self.processes.get_mut(name).unwrap()
    }

    pub fn setting(&self, name: &str) -> &str {
        self.processes[&self.primary()].state.settings.get(name).unwrap()
    }

    pub fn stored(&self, key: &str) -> &str {
        config_map::value(self.api.config_map.as_ref().unwrap(), key).unwrap()
    }

    pub fn pods(&self) -> Vec<&str> {
        self.api
            .instances
            .iter()
            .filter(|(_, it)| it.pod.is_some())
            .map(|(name, _)| &**name)
            .collect()
    }

    pub fn image(&self, name: &str) -> String {
        PodRevision::of(self.api.instances[name].pod.as_ref().unwrap()).unwrap().image
    }

    /// The store is Ready with these instances and no others, and each has every acknowledged
    /// write.
    #[track_caller]
    pub fn assert_converged(&self, instances: usize, image: &str) {
        assert!(self.api.store.is_ready(), "{:?}", self.ready_condition());
        let (status, pods) = (self.status(), self.pods());
        assert_eq!(
            (pods.len(), self.disks.len(), status.roster.len()),
            (instances, instances, instances)
        );
        assert_eq!(status.ledger.as_ref().unwrap().terms[0].members.len(), instances);
        assert_eq!((status.image.as_deref(), status.upgrade), (Some(image), None));
        assert_eq!(self.endpoints(&self.api.service), [self.primary()]);
        assert_eq!(self.endpoints(&self.api.read_service), pods);
        assert!(!self.acknowledged.is_empty());
        for name in pods {
            assert_eq!(self.image(name), image);
            let writes = &self.disks[name].writes;
            assert!(
                self.acknowledged.iter().all(|write| writes.binary_search(write).is_ok()),
                "{name}"
            );
        }
    }
}
