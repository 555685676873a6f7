//! The objects of stores that the last release made, from `e2e/release/fixtures`.

use std::fs;

use assert_json_diff::assert_json_include;
use durablestore_api::{DurableStore, DurableStoreBackup, Fsync, Names, REVISION_LABEL, RiskKind};
use k8s_openapi::api::core::v1::Secret;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use serde::de::DeserializeOwned;

use super::*;
use crate::engine::EngineState;
use crate::plan::{
    Observation, ObservedInstance, Step, Timers, instance_names, plan, snapshot_names,
};
use crate::resources::snapshot::VolumeSnapshot;
use crate::resources::volume;
use crate::settings::SettingValues;
use crate::validated_spec::PodRevision;

const STORES: [&str; 5] = ["default", "placed", "full", "supervised", "following"];

#[test]
fn the_operator_restarts_nothing_in_a_store_that_the_release_made() {
    for name in STORES {
        let seen = Fixture::read(name).observation();
        let plan = plan(&seen, &mut Timers::default());
        // An order renews a lease.
        let changes = plan.steps.iter().filter(|step| !matches!(step, Step::Order { .. }));
        // With replicas, the Service gains `publishNotReadyAddresses`, and the pods may be evicted.
        let pods = seen.instances.keys().map(|name| format!("update Pod {name}"));
        let mut expected = Vec::from_iter(["update Service orders".into()].into_iter().chain(pods));
        expected.retain(|_| seen.store.spec.instances > 1);
        expected.push("create Service orders-peers".into());
        let users = seen.store.spec.auth.users.iter();
        expected.splice(..0, users.map(|user| format!("create Secret orders-user-{}", user.name)));
        assert_eq!(Vec::from_iter(changes.map(Step::to_string)), expected, "{name}");
        let mut status = plan.status(&seen.store, Timestamp::UNIX_EPOCH);
        let risks = std::mem::take(&mut status.risks);
        let fsync = seen.store.spec.persistence.aof.fsync;
        let has_floor = seen.store.spec.replication.sync_replicas > 0;
        let names_power_cut = risks.iter().any(|risk| risk.kind == RiskKind::PowerCut);
        assert_eq!(names_power_cut, fsync != Fsync::Always && !has_floor, "{name}");
        assert_eq!(status.following.take().is_some(), name == "following");
        let conditions = status.conditions.len();
        status.conditions.retain(|condition| condition.type_ != "Spread");
        assert_eq!(status.conditions.len() < conditions, seen.store.spec.instances > 1, "{name}");
        assert_eq!(json!(status), json!(seen.store.status), "{name}");
    }
}

#[test]
fn every_instance_of_the_release_keeps_its_revision() {
    for name in STORES {
        for instance in Fixture::read(name).observation().instances.into_values() {
            let (pod, claim) = (instance.pod.unwrap(), instance.volume.unwrap());
            let revision = PodRevision::of(&pod).unwrap().id(volume::class(&claim));
            assert_eq!(revision, pod.labels()[REVISION_LABEL], "{name}");
        }
    }
}

#[test]
fn the_revision_that_the_release_asked_to_have_approved_lets_its_upgrade_go_on() {
    let mut seen = Fixture::read("supervised").observation();
    let revision = seen.store.status.clone().unwrap().upgrade.unwrap().revision;
    seen.store.spec.upgrade.approved_revision = Some(revision);
    let ledger = plan(&seen, &mut Timers::default()).next.ledger.unwrap();
    assert_eq!(ledger.successor(), Some("orders-2"));
}

#[test]
fn every_field_of_the_releases_stores_and_backups_is_read() {
    for name in STORES {
        let store = Fixture::read(name).find::<Value>("DurableStore", "orders").unwrap();
        let read: DurableStore = serde_json::from_value(store.clone()).unwrap();
        assert_json_include!(actual: read, expected: store);
    }
    let fixture = Fixture::read("full");
    let [of_snapshot, _] = ["snapshot", "upload"].map(|name| {
        let backup = fixture.find::<Value>("DurableStoreBackup", name).unwrap();
        let read: DurableStoreBackup = serde_json::from_value(backup.clone()).unwrap();
        assert_json_include!(actual: read, expected: backup);
        backup
    });
    let name = of_snapshot["status"]["dataName"].as_str().unwrap();
    let record = fixture.find::<VolumeSnapshot>("VolumeSnapshot", name).unwrap().record().unwrap();
    assert_eq!(record.digest, of_snapshot["status"]["point"]["digest"]);
}

/// All the objects of one namespace.
struct Fixture(Vec<Value>);

impl Fixture {
    fn read(name: &str) -> Self {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../e2e/release/fixtures/0.1.0/stores");
        let text = fs::read_to_string(format!("{folder}/{name}.jsonl")).unwrap();
        Self(text.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
    }

    fn find<K: DeserializeOwned>(&self, kind: &str, name: &str) -> Option<K> {
        let found = self.0.iter().find(|it| it["kind"] == kind && it["metadata"]["name"] == name);
        found.map(|object| K::deserialize(object).unwrap())
    }

    fn observation(&self) -> Observation {
        let store: DurableStore = self.find("DurableStore", "orders").unwrap();
        let names = Names::of(&store);
        let instance = |name: String| {
            let (volume, pod) =
                (self.find("PersistentVolumeClaim", &name), self.find("Pod", &name));
            (name.clone(), ObservedInstance { volume, pod, engine: Some(Ok(self.engine(&name))) })
        };
        let snapshot = |name: String| (name.clone(), Ok(self.find("VolumeSnapshot", &name)));
        let secrets = self.0.iter().filter(|object| object["kind"] == "Secret");
        let secrets = secrets.map(|it| serde_json::from_value::<Secret>(it.clone()).unwrap());
        Observation {
            secret: self.find("Secret", &names.secret()),
            internal: self.find("Secret", &names.internal()),
            config_map: self.find("ConfigMap", &names.config_map()),
            service: self.find("Service", &names.service()),
            read_service: self.find("Service", &names.read_service()),
            budget: self.find("PodDisruptionBudget", &names.budget()),
            policy: self.find("NetworkPolicy", &names.policy()),
            referenced_secrets: secrets.map(|secret| (secret.name_any(), secret)).collect(),
            snapshots: snapshot_names(&store, None).into_iter().map(snapshot).collect(),
            instances: instance_names(&store, &[]).into_iter().map(instance).collect(),
            operator_namespace: "durablestore-system".into(),
            store,
            // The model's default image differs from the release's, as after an upgrade of the
            // operator.
            ..World::new(json!({})).api
        }
    }

    fn engine(&self, name: &str) -> EngineState {
        let mut engine = self.find::<Value>("Engine", name).unwrap();
        EngineState {
            report: serde_json::from_value(engine["report"].take()).unwrap(),
            settings: serde_json::from_value::<SettingValues>(engine["settings"].take())
                .unwrap()
                .into(),
            users_digest: serde_json::from_value(engine["usersDigest"].take()).unwrap(),
            ..EngineState::default()
        }
    }
}
