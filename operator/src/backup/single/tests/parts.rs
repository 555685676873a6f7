//! A cluster's backup, with parts that the test plays: those of one attempt get a marker once every
//! shard with slots has one.

use super::super::{Observation, Step, plan};
use super::world::World;
use super::{METHODS, assert_failed, completed};
use crate::conditions::time;
use crate::write::{ApiWrite, Verb};
use durablestore_api::{DurableStoreBackup, DurableStoreCluster, Phase, READY};
use kube::ResourceExt;
use serde_json::{Value, from_value, json};
use std::collections::{BTreeMap, BTreeSet};

struct Shards {
    cluster: DurableStoreCluster,
    /// The cluster's backup is `nightly`.
    backups: BTreeMap<String, Value>,
    /// The parts whose data is stored.
    data: BTreeSet<String>,
    /// The reasons with which the next parts of `orders-1` fail.
    failures: Vec<&'static str>,
    is_damaged: bool,
    crash_after: Option<usize>,
    writes: usize,
    second: i64,
}

impl Shards {
    /// `orders-2` is being sent slots, and has none yet.
    fn new(mut spec: Value) -> Self {
        let shard = |n: u8, slots| json!({"id": n.to_string(), "name": format!("orders-{n}"), "slots": slots});
        let shards = [shard(0, "0-99"), shard(1, "100-16383"), shard(2, "")];
        let map = json!({"epoch": 4, "shards": shards, "moving": {"from": "1", "to": "2", "slots": "100"}});
        let cluster = json!({
            "metadata": {"name": "orders", "uid": "1f0c52aa-1"},
            "spec": {"backups": {"objectStore": {"url": "s3://backups/orders/"}}},
            "status": {"map": map},
        });
        spec["cluster"] = "orders".into();
        let metadata = json!({"name": "nightly", "uid": "backup", "generation": 1});
        Self {
            cluster: from_value(cluster).unwrap(),
            backups: [("nightly".into(), json!({"metadata": metadata, "spec": spec}))].into(),
            data: BTreeSet::new(),
            failures: Vec::new(),
            is_damaged: false,
            crash_after: None,
            writes: 0,
            second: 1000,
        }
    }

    fn all(&self) -> impl Iterator<Item = DurableStoreBackup> {
        self.backups.values().map(|it| from_value(it.clone()).unwrap())
    }

    fn whole(&self) -> Option<DurableStoreBackup> {
        self.all().find(|it| it.spec.cluster.is_some())
    }

    fn parts(&self) -> Vec<DurableStoreBackup> {
        self.all().filter(|it| it.spec.part_of.is_some()).collect()
    }

    fn edit(&mut self, name: &str, patch: &Value) {
        let backup = self.backups.get_mut(name).unwrap();
        json_patch::merge(backup, patch);
        let generation = &mut backup["metadata"]["generation"];
        *generation =
            (generation.as_i64().unwrap_or(1) + i64::from(patch["spec"].is_object())).into();
    }

    fn delete(&mut self, name: &str) {
        self.edit(name, &json!({"metadata": {"deletionTimestamp": time(self.second)}}));
    }

    /// Returns the reason and the message of `Ready`, once the operator has nothing more to do.
    #[track_caller]
    fn settle(&mut self) -> (String, String) {
        (0..40).for_each(|_| self.pass());
        let writes = self.writes;
        (0..3).for_each(|_| self.pass());
        assert_eq!(self.writes, writes, "it does not settle");
        let ready = self.whole().and_then(|it| it.condition(READY).cloned());
        ready.map(|it| (it.reason, it.message)).unwrap_or_default()
    }

    fn pass(&mut self) {
        self.second += 1;
        self.run_parts();
        let Some(backup) = self.whole() else { return };
        let seen = Observation {
            cluster: Some(self.cluster.clone()),
            parts: self.parts(),
            store: None,
            now: time(self.second).0,
            ..World::default().observe(backup, "")
        };
        let mut plan = plan(&seen);
        let status =
            ApiWrite::patch_status(&seen.backup, &seen.backup.status, &plan.status(&seen.backup));
        let steps = std::mem::take(&mut plan.steps).into_iter().map(|step| match step {
            Step::Write(write) => *write,
            _ => panic!("only the parts talk to engines"),
        });
        for write in steps.chain(status) {
            self.writes += 1;
            if self.crash_after.take_if(|it| *it < self.writes).is_some() {
                return;
            }
            self.send(&write);
            // The API server refuses a status that is based on an earlier version.
            if write.target.name == "nightly" {
                return;
            }
        }
    }

    fn send(&mut self, write: &ApiWrite) {
        let name = &write.target.name;
        match &write.verb {
            Verb::Create(body) => {
                assert!(self.backups.insert(name.clone(), body.clone()).is_none())
            }
            // The garbage collector deletes the parts.
            Verb::Patch(patch) if patch["metadata"]["finalizers"] == json!([]) => {
                self.backups.remove(name);
                self.parts().iter().for_each(|part| self.delete(&part.name_any()));
            }
            Verb::Patch(patch) | Verb::PatchStatus(patch) => self.edit(name, patch),
            Verb::Delete(_) => self.delete(name),
            _ => panic!("{write}"),
        }
    }

    fn run_parts(&mut self) {
        let parts = self.parts();
        for part in &parts {
            let (name, attempt) = (part.name_any(), &part.spec.part_of.as_ref().unwrap().name);
            let is_asked = |shard: &str| {
                parts.iter().any(|it| {
                    it.store() == shard && it.spec.part_of.as_ref().unwrap().name == *attempt
                })
            };
            let mut shards = self.cluster.map().unwrap().shards.iter();
            let slots = shards.find(|it| it.name == part.store()).unwrap().slots.to_string();
            let generation = part.metadata.generation;
            let verification = part.status.as_ref().and_then(|it| it.verification.as_ref());
            let (mut status, reason);
            if part.metadata.deletion_timestamp.is_some() {
                if self.backups.remove(&name).unwrap()["spec"]["deletionPolicy"] == "Delete" {
                    self.data.remove(&name);
                }
                continue;
            } else if part.spec.verify && verification.map(|it| it.generation) != generation {
                let passed = !self.is_damaged || part.store() != "orders-1";
                let time = time(self.second);
                status = json!({"verification": {"passed": passed, "time": time, "generation": generation, "restoreMilliseconds": 1500}});
                reason = if passed { "Verified" } else { "VerificationFailed" };
            } else if part.phase() != Phase::Pending
                || slots.is_empty()
                || !["orders-0", "orders-1", "orders-2"].into_iter().all(is_asked)
            {
                continue;
            } else if let Some(failure) = self.failures.pop_if(|_| part.store() == "orders-1") {
                (status, reason) = (json!({}), failure);
            } else {
                self.data.insert(name.clone());
                let marker = json!({"id": format!("900701-{attempt}"), "slots": slots});
                status = json!({"point": {"time": time(900), "offset": 7, "keys": 10, "size": 300, "marker": marker}});
                reason = "Completed";
            }
            let is_good = ["Verified", "Completed"].contains(&reason);
            status["phase"] = if is_good { "Completed" } else { "Failed" }.into();
            status["conditions"] = json!([{"type": READY, "status": "", "reason": reason, "message": reason, "lastTransitionTime": time(0)}]);
            self.edit(&name, &json!({"status": status}));
        }
    }

    /// Checks that all that is left is one part with data for each shard with slots, of one attempt.
    #[track_caller]
    fn assert_is_whole(&self) {
        let (status, parts) = (self.whole().unwrap().status.unwrap(), self.parts());
        let recorded = status.cluster.unwrap().parts;
        assert_eq!(Vec::from_iter(recorded.iter().map(|it| &*it.slots)), ["0-99", "100-16383"]);
        assert_eq!(BTreeSet::from_iter(recorded.into_iter().map(|it| it.name)), self.data);
        assert_eq!(BTreeSet::from_iter(parts.iter().map(ResourceExt::name_any)), self.data);
        assert!(parts.into_iter().all(|it| it.spec.part_of.map(|it| it.name) == status.data_name));
        assert_eq!(status.point.map(|it| (it.keys, it.time)), Some((20, time(900))));
    }
}

#[test]
fn killing_the_operator_at_any_step_of_a_clusters_backup_leaves_the_parts_of_one_marker() {
    for method in METHODS {
        for crash_after in 0.. {
            let mut world = Shards::new(json!({"method": method, "verify": true}));
            (world.failures, world.crash_after) = (vec!["UploadFailed"], Some(crash_after));
            assert_eq!(world.settle().0, "Verified", "{method} {crash_after}");
            world.assert_is_whole();
            if world.crash_after.is_some() {
                break;
            }
        }
    }
}

#[test]
fn a_cluster_backup_that_fails_leaves_no_part_behind() {
    for failures in [vec!["SealFailed"; 3], vec!["SnapshotsUnsupported"]] {
        let mut world = Shards::new(json!({}));
        world.failures.clone_from(&failures);
        let (reason, message) = world.settle();
        assert!(reason == "PartFailed" && message.contains(failures[0]), "{reason}: {message}");
        assert_eq!((world.parts().len(), world.data.len(), world.failures.len()), (0, 0, 0));
    }
}

#[test]
fn a_cluster_backup_is_only_as_good_as_its_worst_part() {
    let mut world = Shards::new(json!({"method": "ObjectStore"}));
    assert_eq!(world.settle().0, "Completed");
    let bucket = world.whole().unwrap().status.unwrap().object_store.unwrap();
    assert_eq!(bucket.url, "s3://backups/orders/cluster-1f0c52aa");
    for (seconds, is_damaged, reason) in
        [(60, false, "Verified"), (61, true, "VerificationFailed"), (62, false, "Verified")]
    {
        world.is_damaged = is_damaged;
        world.edit("nightly", &json!({"spec": {"verify": true, "timeoutSeconds": seconds}}));
        assert_eq!(world.settle().0, reason);
        world.assert_is_whole();
    }
    world.delete(&world.parts()[0].name_any());
    assert_eq!(world.settle().0, "PartFailed");
}

#[test]
fn the_data_of_the_parts_goes_only_if_the_cluster_backup_says_so() {
    let expired =
        json!({"metadata": {"annotations": {crate::backup::objects::EXPIRED_ANNOTATION: "true"}}});
    let delete = json!({"spec": {"deletionPolicy": "Delete"}});
    for (patch, left) in [(json!({}), 2), (delete, 0), (expired, 0)] {
        let mut world = Shards::new(json!({}));
        world.settle();
        world.edit("nightly", &patch);
        world.delete("nightly");
        world.settle();
        assert_eq!((world.backups.len(), world.data.len()), (0, left));
    }
}

#[test]
fn a_part_is_taken_from_the_primary_and_is_never_tried_again_by_itself() {
    let spec = json!({"method": "ObjectStore", "partOf": {"name": "whole"}});
    let world = completed(spec.clone());
    assert_eq!(world.status().origin.unwrap().instance, "orders-1");
    assert!(world.made[0].contains("--at-marker") && world.bucket.contains("whole"));

    let mut world = World::new(spec);
    world.reports.insert("backup", json!({"error": "the primary changed"}));
    assert_failed(&mut world, "UploadFailed", "the primary changed");
    assert_eq!(world.made.len(), 1);
}
