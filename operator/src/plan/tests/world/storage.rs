//! Seals, snapshots, and the restore that runs before an engine.
//!
//! The bucket holds the writes in `World::outside`, and the name `damaged` cannot be restored.

use durablestore_roles::Position;
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{Disk, World, edit};
use crate::engine::EngineError;
use crate::resources::snapshot::{Record, SnapshotLookup, SnapshotsUnsupported, VolumeSnapshot};

#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    Healthy,
    NoSnapshots,
    NoRoomToSeal,
    /// The API server refuses to create a VolumeSnapshot, as it does past a quota.
    SnapshotsAreRefused,
    SnapshotsFail,
    ClonesAreDamaged,
}

impl World {
    pub(super) fn seal(&mut self, instance: &str, name: &str) {
        self.api.seal = Some(match self.storage {
            Storage::NoRoomToSeal => Err(EngineError::Refused("no space left".into())),
            _ => {
                self.process(instance).seals.insert(name.into());
                Ok(Record { name: name.into(), ..Record::default() })
            }
        });
    }

    pub(super) fn find_snapshot(&self, name: &str) -> SnapshotLookup {
        let snapshot = self.snapshots.get(name).map(|(snapshot, _)| snapshot.clone());
        if self.storage == Storage::NoSnapshots { Err(SnapshotsUnsupported) } else { Ok(snapshot) }
    }

    pub(super) fn write_snapshot(&mut self, name: &str, body: Value) {
        if self.snapshots.remove(name).is_some() {
            return assert!(
                !body["metadata"]["deletionTimestamp"].is_null(),
                "{name} is made twice"
            );
        }
        if self.storage == Storage::SnapshotsAreRefused {
            return;
        }
        let mut snapshot: VolumeSnapshot = serde_json::from_value(body).unwrap();
        let instance = snapshot.spec.source.persistent_volume_claim_name.clone().unwrap();
        assert!(self.processes[&instance].seals.contains(&snapshot.name_any()));
        let status = match self.storage {
            Storage::SnapshotsFail => json!({"error": {"message": "no default class"}}),
            _ => json!({"readyToUse": true, "restoreSize": "1Gi"}),
        };
        edit(&mut snapshot, json!({"status": status}));
        self.snapshots.insert(name.into(), (snapshot, self.disks[&instance].clone()));
    }

    /// Fills a new volume, and runs the pod's restore. Returns whether the engine may start.
    pub(super) fn fill(&mut self, name: &str) -> bool {
        let objects = self.objects(name).clone();
        if let Some(source) = objects.volume.unwrap().spec.unwrap().data_source {
            self.disks.entry(name.into()).or_insert_with(|| self.snapshots[&source.name].1.clone());
            if self.storage == Storage::ClonesAreDamaged {
                self.crash(name, json!({"exitCode": 1, "message": "damaged at byte 7"}));
                return false;
            }
        }
        let Some(containers) = objects.pod.unwrap().spec.unwrap().init_containers else {
            return true;
        };
        let has = |argument: &str| containers[0].args.iter().flatten().any(|it| it == argument);
        let writes = if has("--sealed") {
            Some(self.disks[name].writes.clone())
        } else {
            self.outside.clone()
        };
        let writes = writes.filter(|_| !has("damaged"));
        let end = match &writes {
            Some(writes) => {
                json!({"exitCode": 0, "message": json!({"keys": writes.len()}).to_string()})
            }
            None => json!({"exitCode": 1, "message": r#"{"error": "its checksum is wrong"}"#}),
        };
        let status = json!({"name": "restore", "state": {"terminated": end}});
        edit(&mut self.objects(name).pod, json!({"status": {"initContainerStatuses": [status]}}));
        let Some(writes) = writes else { return false };
        let mut disk = Disk::default();
        (disk.position, disk.writes) =
            (Some(Position { epoch: 0, offset: writes.len() as u64 }), writes);
        self.disks.insert(name.into(), disk);
        true
    }
}
