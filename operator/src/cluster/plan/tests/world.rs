//! A cluster in a small model of its surroundings: an API server, stores that do as their specs say
//! after a while, and shards that run the real rules. A client writes one key in every tick.
//!
//! The image `missing` stalls a store, and so does a restore from `s3://missing`.

use crate::cluster::plan::{
    Inventory, Leftovers, Observation, ObservedPod, ObservedShard, finalize, needs_inventory, plan,
    secret_names,
};
use crate::engine::{ShardAnswer, ShardCommand};
use crate::resources::secret::{self, PASSWORD_KEY, Password};
use crate::write::{ApiWrite, Verb};
use durablestore_api::{
    Bootstrap, CLUSTER_LABEL, DISCOVERABLE_LABEL, DeletionPolicy, DurableStore, DurableStoreBackup,
    DurableStoreCluster, MANAGED_BY_LABEL, MANAGER, Names, READY, RestoredFrom, STALLED,
    STORE_LABEL,
};
use durablestore_roles::shards::{
    MoveProgress, MoveStage, SLOT_COUNT, ShardReport, ShardState, Slot, SlotMap, SlotSet,
    SourceCluster, SourcePrimary,
};
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Secret, Service};
use k8s_openapi::jiff::{SignedDuration, Timestamp};
use kube::ResourceExt;
use kube::core::PartialObjectMetaExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

/// A store takes this many ticks to start or to upgrade, and a move as many to copy its keys.
const WORK_TICKS: u32 = 3;
/// A cluster has settled once the operator has done nothing for this many ticks of a second each.
const SETTLE_TICKS: u32 = 8;
pub const KEY_BYTES: u64 = 1 << 20;

#[derive(Clone)]
pub struct World {
    pub cluster: DurableStoreCluster,
    pub stores: BTreeMap<String, DurableStore>,
    pub services: BTreeMap<String, Service>,
    pub secrets: BTreeMap<String, Secret>,
    pub claims: BTreeMap<String, PersistentVolumeClaim>,
    pub backup: Option<DurableStoreBackup>,
    /// The keys of whatever a store restores.
    pub source: Vec<Slot>,
    /// The outside cluster that has those keys. The host `seed` leads to its first primary.
    pub source_primaries: Vec<SourcePrimary>,
    /// What each shard's volume holds.
    pub volumes: BTreeMap<String, Volume>,
    /// The stores whose primaries are down.
    pub down: BTreeSet<String>,
    /// The error with which every attempt at a move fails.
    pub move_error: Option<&'static str>,
    pub default_image: &'static str,
    pub acknowledged: Vec<Slot>,
    /// The reasons of the plans' events, in order.
    pub events: Vec<String>,
    /// How many writes and commands the operator has sent.
    pub actions: usize,
    pub crash_after: Option<usize>,
    /// The most stores that were upgrading at once, counting a move as one.
    pub most_at_work: usize,
    pub now: Timestamp,
    ticks_worked: BTreeMap<String, u32>,
    /// How many applications are connected to each shard.
    clients: BTreeMap<String, u64>,
    retired: BTreeSet<String>,
}

#[derive(Clone)]
pub struct Volume {
    pub state: ShardState,
    /// The slot of each key.
    pub keys: Vec<Slot>,
}

pub fn edit<T: Serialize + DeserializeOwned>(object: &mut T, patch: Value) {
    let mut value = json!(object);
    json_patch::merge(&mut value, &patch);
    *object = parse(value);
}

pub fn parse<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

fn applied(spec: Value, uid: &str) -> DurableStoreCluster {
    let metadata = json!({"name": "orders", "namespace": "shop", "uid": uid, "generation": 1});
    parse(json!({"metadata": metadata, "spec": spec}))
}

impl World {
    pub fn new(spec: Value) -> Self {
        Self {
            cluster: applied(spec, "first"),
            stores: BTreeMap::new(),
            services: BTreeMap::new(),
            secrets: BTreeMap::new(),
            claims: BTreeMap::new(),
            backup: None,
            source: Vec::new(),
            source_primaries: Vec::new(),
            volumes: BTreeMap::new(),
            down: BTreeSet::new(),
            move_error: None,
            default_image: "durablestore:1",
            acknowledged: Vec::new(),
            events: Vec::new(),
            actions: 0,
            crash_after: None,
            most_at_work: 0,
            now: Timestamp::from_second(1_800_000_000).unwrap(),
            ticks_worked: BTreeMap::new(),
            clients: BTreeMap::new(),
            retired: BTreeSet::new(),
        }
    }

    /// A cluster that is Ready, and has keys.
    pub fn ready(spec: Value) -> Self {
        let mut world = Self::new(spec);
        world.settle();
        world.assert_converged();
        world.events.clear();
        world
    }

    pub fn patch_spec(&mut self, patch: Value) {
        let generation = self.cluster.metadata.generation.unwrap() + 1;
        edit(&mut self.cluster, json!({"metadata": {"generation": generation}, "spec": patch}));
    }

    /// Deletes the cluster, with its finalizer and the garbage collector at work.
    pub fn delete(&mut self) {
        while !self.cluster.finalizers().is_empty() {
            let leftovers = Leftovers {
                stores: self.stores.values().cloned().collect(),
                claims: self.claims.values().cloned().collect(),
                secrets: self.secrets.values().cloned().collect(),
                config_maps: Vec::new(),
            };
            finalize(&self.cluster, &leftovers).iter().for_each(|write| self.write(write));
        }
        self.stores.retain(|_, it| it.owner_references().is_empty());
        self.secrets.retain(|_, it| it.owner_references().is_empty());
        self.services.clear();
        self.retired.clear();
    }

    pub fn apply_again(&mut self, spec: Value) {
        self.cluster = applied(spec, "second");
    }

    /// Deletes a store as a user would, so that its volume stays unless its policy says otherwise.
    pub fn delete_store(&mut self, name: &str) {
        let store = self.stores.remove(name).unwrap();
        self.services.retain(|_, it| it.labels().get(STORE_LABEL).is_none_or(|of| of != name));
        self.retired.remove(name);
        if store.spec.deletion_policy == DeletionPolicy::Delete && !store.finalizers().is_empty() {
            self.lose_volume(name);
        }
    }

    pub fn lose_volume(&mut self, name: &str) {
        self.volumes.remove(name);
        self.claims.remove(&format!("{name}-1"));
    }

    pub fn settle(&mut self) {
        let (mut actions, mut quiet) = (self.actions, 0);
        for _ in 0..2000 {
            self.tick();
            quiet = if self.actions == actions { quiet + 1 } else { 0 };
            actions = self.actions;
            if quiet == SETTLE_TICKS {
                return;
            }
        }
        panic!("the cluster does not settle: {:?}", self.ready_condition());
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
        self.now += SignedDuration::from_secs(1);
        let shards = self.stores.iter().filter(|(_, store)| store.spec.shard_of.is_some());
        Vec::from_iter(shards.map(|(name, _)| name.clone()))
            .iter()
            .for_each(|it| self.run_store(it));
        self.run_move();
        self.run_client();
        self.pass();
        let upgrading = self.stores.values().flat_map(|it| &it.status).flat_map(|it| &it.upgrade);
        let at_work = upgrading.count() + usize::from(self.map().moving.is_some());
        self.most_at_work = self.most_at_work.max(at_work);
    }

    fn pass(&mut self) {
        let plan = plan(&self.observe());
        for (name, command) in &plan.commands {
            match command {
                ShardCommand::Map(order) => {
                    assert_eq!(Some(&order.map), self.cluster.map(), "only a recorded map is sent");
                    let volume = self.volumes.get_mut(name).unwrap();
                    volume.state.accept(&order.map);
                    let kept = volume.state.kept();
                    volume.keys.retain(|slot| kept.contains(*slot));
                }
                ShardCommand::Retire => {
                    let selector = &self.services[name].spec.as_ref().unwrap().selector;
                    assert!(selector.as_ref().unwrap().contains_key(CLUSTER_LABEL));
                    self.clients.entry(name.clone()).and_modify(|it| *it = it.saturating_sub(1));
                    self.retired.insert(name.clone());
                }
            }
            self.actions += 1;
        }
        for write in &plan.writes {
            self.write(write);
            self.actions += 1;
            if self.crash_after.take_if(|it| *it <= self.actions).is_some() {
                return;
            }
        }
        let status = Some(plan.status(&self.cluster, self.now));
        if status != self.cluster.status {
            self.actions += 1;
            if self.crash_after.take_if(|it| *it <= self.actions).is_none() {
                self.events.extend(plan.events.iter().map(|event| event.reason.clone()));
                self.cluster.status = status;
            }
        }
    }

    pub fn observe(&self) -> Observation {
        let own = secret_names(&self.cluster);
        let secrets = self.secrets.iter().filter(|(name, secret)| {
            own.contains(name) || secret.labels().contains_key(CLUSTER_LABEL)
        });
        let shards = self.cluster.stores().iter().map(|it| (it.name.clone(), self.shard(&it.name)));
        let mut seen = Observation {
            cluster: self.cluster.clone(),
            service: self.services.get("orders").cloned(),
            secrets: secrets.map(|(name, secret)| (name.clone(), secret.clone())).collect(),
            shards: shards.collect(),
            inventory: None,
            backup: self.backup.clone(),
            default_image: self.default_image.into(),
            spare_password: Password::generate(),
            now: self.now,
        };
        seen.inventory = needs_inventory(&seen).then(|| Inventory {
            stores: self
                .stores
                .values()
                .map(|it| it.metadata.clone().into_request_partial())
                .collect(),
            services: (self.services.values())
                .map(|it| it.metadata.clone().into_request_partial())
                .collect(),
            claims: self.claims.values().cloned().collect(),
        });
        seen
    }

    /// Each store has an instance on the node `a`, and with replicas one on `b` too.
    fn shard(&self, name: &str) -> ObservedShard {
        let services = [name.to_owned(), format!("{name}-read")];
        let services = services.iter().filter_map(|it| self.services.get(it).cloned()).collect();
        let Some(store) = self.stores.get(name) else {
            return ObservedShard { services, ..ObservedShard::default() };
        };
        let pods =
            ["a", "b"].iter().zip(1..=store.spec.instances).map(|(node, number)| ObservedPod {
                name: format!("{name}-{number}"),
                node: Some(node.to_string()),
                is_in_sync: true,
                is_discoverable: store.labels().contains_key(DISCOVERABLE_LABEL),
            });
        let given = store.spec.auth.password_secret.as_ref().and_then(|it| self.secrets.get(it));
        let mut published = Secret::default();
        let password =
            given.filter(|_| store.is_ready()).and_then(|it| secret::text(it, PASSWORD_KEY));
        secret::put(&mut published, PASSWORD_KEY, password.unwrap_or_default());
        let answer = self.is_up(name).then(|| ShardAnswer {
            report: Ok(self.report(name)),
            refusal: None,
            clients: self.retired.contains(name).then(|| self.clients[name]),
        });
        let published = [("default".into(), published)].into();
        ObservedShard {
            store: Some(store.clone()),
            services,
            pods: pods.collect(),
            published,
            answer,
        }
    }

    fn is_up(&self, name: &str) -> bool {
        self.stores.get(name).is_some_and(|it| it.primary().is_some()) && !self.down.contains(name)
    }

    fn report(&self, name: &str) -> ShardReport {
        let Volume { state, keys } = &self.volumes[name];
        let limit = self.stores[name].spec.config.get("maxmemory").and_then(Value::as_u64);
        let (owned, error) = (state.owned(), self.move_error.map(String::from));
        let copied = self.ticks_worked.get("move").map_or(0, |ticks| (*ticks).into());
        ShardReport {
            keys: keys.iter().filter(|slot| owned.contains(**slot)).count() as u64,
            used_bytes: keys.len() as u64 * KEY_BYTES,
            max_bytes: limit.unwrap_or(0),
            volume_used_bytes: keys.len() as u64 * KEY_BYTES,
            volume_bytes: self.stores[name].spec.storage.size.bytes().unwrap(),
            moving: state.outgoing().map(|_| MoveProgress {
                attempt: state.attempt,
                keys_copied: copied,
                keys_total: WORK_TICKS.into(),
                error,
            }),
            ..state.report(self.cluster.map().map_or(0, |map| map.epoch))
        }
    }

    fn write(&mut self, write: &ApiWrite) {
        fn change<K: Serialize + DeserializeOwned>(
            all: &mut BTreeMap<String, K>,
            write: &ApiWrite,
        ) {
            let name = &write.target.name;
            match &write.verb {
                Verb::Create(body) => {
                    assert!(all.insert(name.clone(), parse(body.clone())).is_none())
                }
                Verb::Patch(patch) => edit(all.get_mut(name).unwrap(), patch.clone()),
                Verb::Delete(_) => drop(all.remove(name).unwrap()),
                _ => panic!("no plan of a cluster has {write}"),
            }
        }
        let name = &write.target.name;
        match (&*write.target.resource.kind, &write.verb) {
            ("DurableStoreCluster", Verb::Patch(patch)) => edit(&mut self.cluster, patch.clone()),
            ("DurableStore", Verb::Delete(_)) => {
                let is_cut_off = self.retired.contains(name) && self.clients[name] > 0;
                assert!(!is_cut_off, "{name} still has clients");
                self.delete_store(name)
            }
            ("DurableStore", Verb::Create(body) | Verb::Patch(body)) => {
                change(&mut self.stores, write);
                let generation = &mut self.stores.get_mut(name).unwrap().metadata.generation;
                *generation = Some(generation.unwrap_or(0) + i64::from(body.get("spec").is_some()));
            }
            ("Secret", _) => change(&mut self.secrets, write),
            ("Service", _) => change(&mut self.services, write),
            ("PersistentVolumeClaim", _) => self.lose_volume(name.strip_suffix("-1").unwrap()),
            _ => panic!("no plan of a cluster has {write}"),
        }
    }

    /// The store's own controller. A change of the image is an upgrade.
    fn run_store(&mut self, name: &str) {
        let mut store = self.stores[name].clone();
        let labels = json!({STORE_LABEL: name, CLUSTER_LABEL: store.spec.shard_of, MANAGED_BY_LABEL: MANAGER});
        for service in [name.to_owned(), format!("{name}-read")] {
            let metadata = json!({"name": service, "labels": labels});
            let object =
                || parse(json!({"metadata": metadata, "spec": {"selector": {STORE_LABEL: name}}}));
            self.services.entry(service).or_insert_with(object);
        }
        let before = store.status.clone().unwrap_or_default();
        let (is_new, mut status) = (before.primary.is_none(), json!({"upgrade": null}));
        let reason = if let Some(server) =
            store.spec.bootstrap.as_ref().and_then(|it| it.follow.as_ref())
        {
            let primaries = self.source_primaries.clone();
            let own = primaries
                .iter()
                .find(|it| server.host == "seed" || it.host == server.host)
                .map(|it| it.slots.clone());
            status["following"] = json!(server);
            status["sourceCluster"] = json!(own.clone().map(|slots| SourceCluster {
                slots,
                is_moving: false,
                primaries
            }));
            if own.is_some() { "Following" } else { "SourceUnavailable" }
        } else if store.spec.image == before.image {
            if self.down.contains(name) { "Unreachable" } else { "Serving" }
        } else if json!(store.spec.bootstrap)["objectStore"]["url"] == "s3://missing" {
            "RestoreFailed"
        } else if store.spec.image.as_deref() != Some("missing") && self.work(name) {
            let claim = json!({"name": format!("{name}-1"), "labels": labels});
            let claim = parse(json!({"metadata": claim, "spec": {"volumeName": "pv"}}));
            self.claims.insert(format!("{name}-1"), claim);
            let state = ShardState::new(&Names::of(&store).shard_id());
            let source = store.spec.bootstrap.as_ref().filter(|_| !self.volumes.contains_key(name));
            let (keys, restored) = source.map(|source| self.restore(source)).unzip();
            status["restoredFrom"] = json!(restored.or(before.restored_from.clone()));
            let copied = before.source_cluster.as_ref().map(|seen| {
                Vec::from_iter(self.source.iter().copied().filter(|it| seen.slots.contains(*it)))
            });
            let keys = keys.or(copied).unwrap_or_default();
            self.volumes.entry(name.into()).or_insert(Volume { state, keys });
            self.clients.insert(name.into(), 2);
            (status["image"], status["primary"]) =
                (json!(store.spec.image), json!(format!("{name}-1")));
            "Serving"
        } else {
            if !is_new {
                status["upgrade"] = json!({"revision": "r", "step": "Starting"});
            }
            if store.spec.image.as_deref() == Some("missing") {
                "ImageUnavailable"
            } else {
                "Starting"
            }
        };
        if let Some(replica) = store.requested_primary() {
            status["primary"] = replica.into();
            status["ledger"] = json!(durablestore_roles::Ledger {
                epoch: before.epoch() + 1,
                ..Default::default()
            });
        }
        let generation = store.metadata.generation;
        let condition = |kind, is_true: bool| {
            let status = if is_true { "True" } else { "False" };
            json!({"type": kind, "status": status, "reason": reason, "message": "",
                "observedGeneration": generation, "lastTransitionTime": "1970-01-01T00:00:00Z"})
        };
        status["observedGeneration"] = json!(generation);
        let is_stalled = ["ImageUnavailable", "RestoreFailed"].contains(&reason);
        let own = [condition(READY, reason == "Serving"), condition(STALLED, is_stalled)];
        let others = before.conditions.iter().skip(own.len()).map(|it| json!(it));
        status["conditions"] = own.into_iter().chain(others).collect();
        edit(&mut store.status, status);
        self.stores.insert(name.into(), store);
    }

    /// The newest marker is another in each tick. The model gives its ID as its time too.
    fn restore(&self, source: &Bootstrap) -> (Vec<Slot>, RestoredFrom) {
        let slots: SlotSet = source.slots.as_ref().unwrap().parse().unwrap();
        let keys = Vec::from_iter(self.source.iter().copied().filter(|it| slots.contains(*it)));
        let bucket = source.object_store.as_ref().filter(|it| it.name.is_none());
        let marker = bucket.map(|it| it.marker.clone().unwrap_or(self.now.to_string()));
        let report = json!({"keys": keys.len(), "empty": self.source.is_empty(),
            "fileDigest": self.now.to_string(), "markerTime": marker, "sameState": {"marker": marker}});
        (keys, parse(report))
    }

    /// Returns whether the task is done after this tick.
    fn work(&mut self, task: &str) -> bool {
        let ticks = self.ticks_worked.entry(task.into()).or_default();
        *ticks += 1;
        *ticks >= WORK_TICKS && self.ticks_worked.remove(task).is_some()
    }

    /// The engines do a move by themselves once both have it in their maps.
    fn run_move(&mut self) {
        let part = |is_source: bool| {
            let mut running = self.volumes.iter().filter(|(name, _)| self.is_up(name));
            running.find_map(|(name, Volume { state, .. })| {
                let moving = if is_source { state.outgoing() } else { state.incoming() }?;
                let is_open = moving.stage == MoveStage::Running && !state.has_flipped();
                is_open.then(|| (name.clone(), moving.clone()))
            })
        };
        let Some(((from, moving), (to, same))) = part(true).zip(part(false)) else { return };
        if moving != same || self.move_error.is_some() || !self.work("move") {
            return;
        }
        let (mut source, mut target) = (self.volumes[&from].clone(), self.volumes[&to].clone());
        let attempt = source.state.begin_attempt().unwrap();
        target.state.begin_import(attempt).unwrap();
        target.keys.extend(source.keys.iter().filter(|slot| moving.slots.contains(**slot)));
        target.state.complete_import(attempt).unwrap();
        source.state.release(attempt).unwrap();
        target.state.acquire(attempt).unwrap();
        self.volumes.extend([(from, source), (to, target)]);
    }

    fn run_client(&mut self) {
        let slot = (self.now.as_second() as usize * 6151 % SLOT_COUNT) as Slot;
        let owners = self.volumes.iter().filter(|(_, it)| it.state.owned().contains(slot));
        let owners = Vec::from_iter(owners.map(|(name, _)| name.clone()));
        assert!(owners.len() <= 1, "{owners:?} own slot {slot}");
        if let Some(owner) = owners.first().filter(|name| self.is_up(name)) {
            self.volumes.get_mut(owner).unwrap().keys.push(slot);
            self.acknowledged.push(slot);
        }
    }

    pub fn map(&self) -> SlotMap {
        self.cluster.map().cloned().unwrap_or_default()
    }

    /// The reason and the message of the Ready condition.
    pub fn ready_condition(&self) -> (String, String) {
        let ready = self.cluster.condition(READY);
        ready.map(|ready| (ready.reason.clone(), ready.message.clone())).unwrap_or_default()
    }

    #[track_caller]
    pub fn assert_stalled(&self, reason: &str, words: &str) {
        let (actual, message) = self.ready_condition();
        assert!(actual == reason && message.contains(words), "{actual}: {message}");
        assert_eq!(self.cluster.condition(STALLED).unwrap().status, "True");
    }

    /// The numbers of the shards that have stores.
    pub fn numbers(&self) -> Vec<u16> {
        let names = Names::of_cluster(&self.cluster);
        let shards = self.stores.values().filter(|store| store.spec.shard_of.is_some());
        shards.filter_map(|store| names.shard_number(&store.name_any())).collect()
    }

    /// The cluster is Ready with even shares, has no other volumes, and has every acknowledged write once.
    #[track_caller]
    pub fn assert_converged(&self) {
        assert!(self.cluster.is_ready(), "{:?}", self.ready_condition());
        let (map, count) = (self.map(), self.cluster.spec.shards as usize);
        assert_eq!((map.check(), &map.moving), (Ok(()), &None));
        assert_eq!([map.shards.len(), self.numbers().len(), self.volumes.len()], [count; 3]);
        let mut held = Vec::new();
        for shard in &map.shards {
            assert!(shard.slots.len().abs_diff(SLOT_COUNT / count) <= 1);
            let Volume { state, keys } = &self.volumes[&shard.name];
            assert_eq!(state.map, map);
            assert!(keys.iter().all(|slot| shard.slots.contains(*slot)));
            held.extend_from_slice(keys);
        }
        let mut acknowledged = self.acknowledged.clone();
        held.sort_unstable();
        acknowledged.sort_unstable();
        assert!(
            !held.is_empty() && held == acknowledged,
            "{} of {}",
            held.len(),
            acknowledged.len()
        );
    }
}
