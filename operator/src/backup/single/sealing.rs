//! The method VolumeSnapshot: seal a BASE, snapshot its volume, and release the seal.
//!
//! A snapshot is cut at some unknown moment. It is known to hold the BASE only if the seal is still
//! there after the snapshot was seen to be cut.

use durablestore_api::{BACKUP_OF_LABEL, BackupReason, Phase};

use super::{Observation, Plan, Step};
use crate::backup::objects;
use crate::resources::snapshot::{self, Record, VolumeSnapshot};
use crate::write::ApiWrite;

/// How long after the backup's deadline a seal expires, if nobody releases it.
pub(super) const SEAL_MARGIN_SECONDS: i64 = 60;

pub(super) fn take(seen: &Observation) -> Plan {
    let (status, name) = (seen.status(), objects::data_name(&seen.backup));
    let Ok(found) = &seen.snapshot else { return unsupported(seen) };
    let mut plan = Plan::unchanged(seen);
    if status.cut {
        return match found {
            _ if is_lost(seen) => lost(seen),
            Some(snapshot) if !snapshot.is_ready() => {
                plan.wait(BackupReason::Snapshotting, waiting_for(&name, Some(snapshot)))
            }
            _ => match why_unusable(seen) {
                Some(why) => plan.fail(BackupReason::SnapshotLost, why),
                None => plan.stored(seen),
            },
        };
    }
    let origin = status.origin.unwrap_or_default();
    let instance = &origin.instance;
    let seconds = status.pinned_until.map_or(0, |until| until.0.as_second() - seen.now.as_second());
    let Some(point) = status.point else {
        let marker = seen.backup.spec.part_of.as_ref().map(|whole| whole.name.clone());
        if !seen.has_instance(&origin) || seconds <= 0 {
            if marker.is_some() {
                return plan.fail(BackupReason::SealLost, format!("{instance} has gone."));
            }
            // Nothing depends on that instance yet, so another can start afresh.
            plan.next.phase = Phase::Pending;
            return plan.wait_for_instance(seen);
        }
        plan.steps.push(Step::Seal { name, seconds: seconds.unsigned_abs(), marker });
        return plan.wait(BackupReason::Sealing, format!("Waiting for {instance} to seal a BASE."));
    };

    let is_sealed = match &seen.seals {
        _ if !seen.has_instance(&origin) => false,
        Some(seals) => seals.contains(&name),
        None => {
            return plan.wait(BackupReason::Unreachable, format!("{instance} does not answer."));
        }
    };
    if !is_sealed {
        let message = format!("{instance} lost the sealed BASE before the snapshot was cut.");
        return plan.fail(BackupReason::SealLost, message);
    }
    let mut plan = plan.wait(BackupReason::Snapshotting, waiting_for(&name, found.as_ref()));
    if let Some(error) = found.as_ref().and_then(VolumeSnapshot::class_error) {
        let message = format!(
            "VolumeSnapshot {name} has no class: {}. Create one, or set the store's spec.backups.volumeSnapshotClassName for the next backup.",
            error.trim_end_matches('.')
        );
        return plan.wait(BackupReason::NoSnapshotClass, message);
    }
    if let Some(snapshot) = found {
        plan.next.cut = snapshot.is_cut();
        return plan;
    }
    let record = Record {
        name,
        time: point.time.0.as_second(),
        offset: point.offset,
        keys: point.keys,
        size: point.size,
        checksum: point.checksum,
        digest: point.digest,
        ..Record::default()
    };
    let class = seen.store.as_ref().and_then(|store| store.spec.snapshot_class());
    let mut snapshot = snapshot::new(instance, class, &record);
    let labels = snapshot.metadata.labels.get_or_insert_default();
    labels.insert(BACKUP_OF_LABEL.into(), seen.backup.store().into());
    plan.write(ApiWrite::create(&snapshot))
}

fn waiting_for(name: &str, snapshot: Option<&VolumeSnapshot>) -> String {
    let error = snapshot.and_then(VolumeSnapshot::error);
    let cause = error.map(|it| format!(": {}", it.trim_end_matches('.'))).unwrap_or_default();
    format!("Waiting for VolumeSnapshot {name}{cause}.")
}

pub(super) fn is_lost(seen: &Observation) -> bool {
    !matches!(&seen.snapshot, Ok(Some(it)) if it.metadata.deletion_timestamp.is_none())
}

/// Why a snapshot that was once ready cannot be restored. A driver whose snapshots go with their volume
/// still calls them ready.
pub(super) fn why_unusable(seen: &Observation) -> Option<String> {
    let (snapshot, origin) = (seen.snapshot.iter().flatten().next()?, seen.status().origin?);
    let name = objects::data_name(&seen.backup);
    let has_volume = (seen.source_claim.as_ref())
        .is_some_and(|claim| snapshot.is_of(claim) && claim.metadata.deletion_timestamp.is_none());
    if origin.snapshot_needs_volume && !has_volume {
        return Some(format!(
            "VolumeSnapshot {name} goes with the volume of {}, which has been deleted.",
            origin.instance
        ));
    }
    let cause =
        snapshot.error().map(|it| format!(": {}", it.trim_end_matches('.'))).unwrap_or_default();
    (!snapshot.is_ready()).then(|| format!("VolumeSnapshot {name} is no longer ready{cause}."))
}

pub(super) fn lost(seen: &Observation) -> Plan {
    let name = objects::data_name(&seen.backup);
    Plan::unchanged(seen)
        .fail(BackupReason::SnapshotLost, format!("VolumeSnapshot {name} has been deleted."))
}

pub(super) fn unsupported(seen: &Observation) -> Plan {
    Plan::unchanged(seen).fail(
        BackupReason::SnapshotsUnsupported,
        "The cluster has no VolumeSnapshot API. Install its CRDs and controller, or use the method \
         ObjectStore.",
    )
}
