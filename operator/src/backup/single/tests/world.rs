//! A model of what one backup deals with: an API server, a snapshot controller, a kubelet, a bucket
//! and two engines. A pass takes a second.

use std::collections::{BTreeMap, BTreeSet};

use durablestore_api::{DurableStore, DurableStoreBackup, DurableStoreBackupStatus, READY};
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::super::{Observation, Step, plan};
use crate::conditions::time;
use crate::engine::EngineError;
use crate::resources::snapshot::{Record, SnapshotsUnsupported};
use crate::write::{ApiWrite, Verb};

const BACKUP: &str = "DurableStoreBackup";
pub const DIGEST: &str = "d1";

#[derive(Default)]
pub struct World {
    pub store: Option<DurableStore>,
    /// The API server's objects, by kind and name.
    objects: BTreeMap<(String, String), Value>,
    /// The engines that run, and their addresses.
    pub running: BTreeMap<String, String>,
    /// The engines' seals, by instance and name.
    pub seals: BTreeSet<(String, String)>,
    pub seal_error: Option<String>,
    /// The snapshots that were cut while their BASE was sealed.
    pub good_snapshots: BTreeSet<String>,
    pub has_no_snapshot_api: bool,
    /// No snapshot is cut, and no Job ends.
    pub is_stuck: bool,
    pub bucket: BTreeSet<String>,
    /// What these tools report in place of their result.
    pub reports: BTreeMap<&'static str, Value>,
    pub namespace_is_terminating: bool,
    /// The kind of each object that was ever made, and the command of each Job.
    pub made: Vec<String>,
    /// The operator dies once it has taken this many more steps, writes of the status included.
    pub crash_after: Option<usize>,
    pub steps: usize,
    job_pods: BTreeMap<String, Pod>,
    second: i64,
}

fn typed<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

impl World {
    pub fn new(mut spec: Value) -> Self {
        let bucket = json!({"url": "s3://backups/orders", "credentialsSecret": "s3"});
        let store = json!({
            "metadata": {"name": "orders", "namespace": "shop", "uid": "store"},
            "spec": {"instances": 2, "backups": {"objectStore": bucket}},
            "status": {
                "primary": "orders-1",
                "roster": [{"name": "orders-1"}, {"name": "orders-2"}],
                "ledger": {"storeId": "id", "epoch": 1, "terms": []},
            },
        });
        let running = [1, 2].map(|n| (format!("orders-{n}"), format!("192.0.2.{n}"))).into();
        let mut world =
            Self { store: Some(typed(store)), running, second: 1000, ..Self::default() };
        spec["store"] = "orders".into();
        let metadata = json!({"name": "nightly", "uid": "backup", "generation": 1});
        world.objects.insert(Self::key(), json!({"metadata": metadata, "spec": spec}));
        world
    }

    fn key() -> (String, String) {
        (BACKUP.into(), "nightly".into())
    }

    pub fn all<T: DeserializeOwned>(&self, kind: &str) -> Vec<T> {
        self.objects
            .iter()
            .filter(|(key, _)| key.0 == kind)
            .map(|(_, it)| typed(it.clone()))
            .collect()
    }

    pub fn count(&self, kind: &str) -> usize {
        self.all::<Value>(kind).len()
    }

    pub fn remove_all(&mut self, kind: &str) {
        self.objects.retain(|key, _| key.0 != kind);
    }

    pub fn backup(&self) -> Option<DurableStoreBackup> {
        self.all(BACKUP).pop()
    }

    pub fn status(&self) -> DurableStoreBackupStatus {
        self.backup().and_then(|backup| backup.status).unwrap_or_default()
    }

    /// The reason and the message of Ready.
    pub fn ready(&self) -> (String, String) {
        let ready = self.backup().and_then(|backup| backup.condition(READY).cloned());
        ready.map(|ready| (ready.reason, ready.message)).unwrap_or_default()
    }

    pub fn edit(&mut self, patch: Value) {
        let backup = self.objects.get_mut(&Self::key()).unwrap();
        json_patch::merge(backup, &patch);
        let generation = &mut backup["metadata"]["generation"];
        *generation = (generation.as_i64().unwrap() + i64::from(patch["spec"].is_object())).into();
    }

    pub fn delete(&mut self) {
        self.edit(json!({"metadata": {"deletionTimestamp": time(self.second)}}));
    }

    pub fn retire(&mut self, instance: &str) {
        let status = self.store.as_mut().unwrap().status.as_mut().unwrap();
        status.roster.retain(|entry| entry.name != instance);
        self.running.remove(instance);
        self.seals.retain(|(holder, _)| holder != instance);
    }

    pub fn run(&mut self, passes: usize) {
        (0..passes).for_each(|_| self.pass());
    }

    #[track_caller]
    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        for _ in 0..200 {
            if done(self) {
                return;
            }
            self.pass();
        }
        panic!("it never came to pass: {:?}", self.ready());
    }

    /// Fails unless the operator stops taking steps.
    #[track_caller]
    pub fn settle(&mut self) {
        self.run(100);
        let before = self.steps;
        self.run(5);
        assert_eq!(self.steps, before, "it does not settle: {:?}", self.ready());
    }

    fn pass(&mut self) {
        self.second += 1;
        self.advance();
        let Some(backup) = self.backup() else { return };
        let instance = self.status().origin.unwrap_or_default().instance;
        let seen = self.observe(backup, &instance);
        let mut plan = plan(&seen);
        for step in std::mem::take(&mut plan.steps) {
            if self.dies() {
                return;
            }
            match step {
                Step::Write(write) => self.send(&write),
                _ if !self.running.contains_key(&instance) => {}
                Step::Seal { name, .. } => {
                    self.seals.insert((instance.clone(), name.clone()));
                    let refusal = self.seal_error.clone().map(EngineError::Refused);
                    plan = plan.sealed(refusal.map_or(Ok(record(&name)), Err));
                }
                Step::Unseal { name } => {
                    self.seals.remove(&(instance.clone(), name));
                    plan = plan.unsealed();
                }
            }
        }
        // The write of the status is refused if a step has changed the backup.
        if json!(self.backup()) == json!(seen.backup)
            && let Some(write) = ApiWrite::patch_status(
                &seen.backup,
                &seen.backup.status,
                &plan.status(&seen.backup),
            )
            && !self.dies()
        {
            self.send(&write);
        }
    }

    fn dies(&mut self) -> bool {
        let dies = self.crash_after == Some(0);
        self.crash_after = self.crash_after.and_then(|left| left.checked_sub(1));
        self.steps += 1;
        dies
    }

    pub fn observe(&self, backup: DurableStoreBackup, instance: &str) -> Observation {
        let pod = |address| {
            typed(json!({
                "metadata": {
                    "labels": {"durablestore.io/in-sync": "true"},
                    "annotations": {"durablestore.io/made-from": r#"{"image": "engine:1"}"#},
                },
                "status": {"podIP": address, "containerStatuses": [container("engine", json!({"running": {}}))]},
            }))
        };
        let claim = || typed(json!({"spec": {"resources": {"requests": {"storage": "1Gi"}}}}));
        let seals = self.seals.iter().filter(|seal| seal.0 == instance).map(|seal| seal.1.clone());
        let snapshot = self.all("VolumeSnapshot").pop();
        Observation {
            backup,
            store: self.store.clone(),
            cluster: None,
            parts: Vec::new(),
            pods: self.running.iter().map(|(name, address)| (name.clone(), pod(address))).collect(),
            volumes: self.running.keys().map(|name| (name.clone(), claim())).collect(),
            snapshot: if self.has_no_snapshot_api {
                Err(SnapshotsUnsupported)
            } else {
                Ok(snapshot)
            },
            seals: self.running.contains_key(instance).then(|| seals.collect()),
            jobs: self.all("Job"),
            job_pods: self.job_pods.values().cloned().collect(),
            scratch: self.all("PersistentVolumeClaim").pop(),
            namespace_is_terminating: self.namespace_is_terminating,
            source_claim: None,
            limit_ranges: Vec::new(),
            now: time(self.second).0,
        }
    }

    fn send(&mut self, write: &ApiWrite) {
        let key = (write.target.resource.kind.clone(), write.target.name.clone());
        match &write.verb {
            Verb::Resize(_) | Verb::Admit(_) => {}
            Verb::Create(body) | Verb::Apply(body) => {
                let words = body.pointer("/spec/template/spec/containers/0").map(command);
                self.made.push(words.map_or(key.0.clone(), |words| words.join(" ")));
                assert!(self.objects.insert(key, body.clone()).is_none(), "{write} twice");
            }
            Verb::Patch(patch) | Verb::PatchStatus(patch) => {
                let object = self.objects.get_mut(&key).unwrap();
                json_patch::merge(object, patch);
                if object["metadata"]["finalizers"] == json!([]) {
                    // The garbage collector takes the rest.
                    self.objects.retain(|key, _| key.0 == "VolumeSnapshot");
                }
            }
            Verb::Delete(_) if key.0 == BACKUP => self.delete(),
            Verb::Restart { .. } => panic!("{write}"),
            Verb::Delete(_) => {
                self.job_pods.remove(&key.1);
                self.objects.remove(&key);
            }
        }
    }

    /// Each snapshot and each Job takes one step.
    fn advance(&mut self) {
        if self.is_stuck {
            return;
        }
        for (key, snapshot) in self.objects.iter_mut().filter(|(key, _)| key.0 == "VolumeSnapshot")
        {
            if snapshot["status"].is_null() {
                snapshot["status"] = json!({"error": {"message": "not yet"}});
            } else if snapshot["status"]["creationTime"].is_null() {
                snapshot["status"] = json!({"creationTime": time(self.second)});
                let claim = typed(snapshot["spec"]["source"]["persistentVolumeClaimName"].clone());
                let is_sealed = self.seals.contains(&(claim, key.1.clone()));
                self.good_snapshots.extend(is_sealed.then(|| key.1.clone()));
            } else {
                snapshot["status"]["readyToUse"] = true.into();
            }
        }
        for job in self.all::<Job>("Job") {
            if !self.job_pods.contains_key(&job.name_any()) {
                let template = job.spec.as_ref().unwrap().template.clone();
                let tool = template.spec.unwrap().containers.remove(0);
                let report = self.execute(&command(&json!(tool)));
                let end = json!({"terminated": {
                    "exitCode": i32::from(report["error"].is_string()),
                    "message": report.to_string(),
                    "finishedAt": time(self.second),
                }});
                // A mesh's proxy comes first, and never ends.
                let proxy = container("istio-proxy", json!({"running": {}}));
                let status = json!({"containerStatuses": [proxy, container(&tool.name, end)]});
                let pod = json!({"metadata": template.metadata, "status": status});
                self.job_pods.insert(job.name_any(), typed(pod));
            }
        }
    }

    fn execute(&mut self, words: &[String]) -> Value {
        let option = |name| words.iter().skip_while(|word| *word != name).nth(1).cloned();
        let name = option("--name").or(option("--sealed")).unwrap();
        match &*words[1] {
            verb if self.reports.contains_key(verb) => self.reports[verb].clone(),
            "backup" if self.running.values().any(|it| Some(it) == option("--host").as_ref()) => {
                self.bucket.insert(name.clone());
                json!(record(&name))
            }
            "restore" if self.bucket.contains(&name) || self.good_snapshots.contains(&name) => {
                json!({"digest": DIGEST, "seconds": 1.5})
            }
            "checksum" if self.bucket.contains(&name) => json!(record(&name)),
            "prune" => json!({"removed": self.bucket.remove(&name)}),
            _ => json!({"error": "nothing is there"}),
        }
    }
}

fn record(name: &str) -> Record {
    let (checksum, digest) = ("sha256:00".into(), DIGEST.into());
    Record {
        name: name.into(),
        time: 900,
        offset: 4096,
        keys: 12,
        size: 345,
        checksum,
        digest,
        ..Record::default()
    }
}

fn container(name: &str, state: Value) -> Value {
    json!({"name": name, "image": "", "imageID": "", "ready": true, "restartCount": 0, "state": state})
}

fn command(container: &Value) -> Vec<String> {
    ["command", "args"].iter().flat_map(|it| typed::<Vec<String>>(container[it].clone())).collect()
}
