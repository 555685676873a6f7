//! A cluster's backup, which is made of one DurableStoreBackup for each shard: its *parts*.
//!
//! The parts run as any store's backups do, except that each engine waits until all have been asked,
//! and then begins its snapshot at one marker. No part can be taken again by itself. So when one fails,
//! all are discarded, and another attempt is made under a new name.

use super::{Observation, Plan};
use crate::backup::objects;
use crate::write::ApiWrite;
use durablestore_api::{
    BackupPart, BackupPoint, BackupReason, ClusterOrigin, DeletionPolicy, DurableStoreBackup,
    DurableStoreBackupSpec, Method, PartOf, Phase, PointMarker, READY,
};
use durablestore_roles::shards::Marker;
use kube::ResourceExt;

const MAX_ATTEMPTS: u32 = 3;
/// A change of primary or a lost Job gives these. Any other failure would only come again.
const PASSING_FAILURES: [BackupReason; 3] =
    [BackupReason::UploadFailed, BackupReason::SealFailed, BackupReason::SealLost];

pub(super) fn advance(seen: &Observation) -> Plan {
    match seen.status().phase {
        Phase::Pending => begin(seen),
        Phase::Running => take(seen),
        Phase::Verifying => verify(seen),
        _ => review(seen),
    }
}

/// Discards the parts that the backup does not need, with their data.
pub(super) fn cleanup(seen: &Observation) -> Vec<ApiWrite> {
    let status = seen.status();
    let recorded = status.cluster.as_ref().map_or(&[][..], |cluster| &cluster.parts);
    let is_needed = |part: &DurableStoreBackup| match status.phase {
        Phase::Pending | Phase::Running => is_of_this_attempt(seen, part),
        _ => recorded.iter().any(|it| it.name == part.name_any()),
    };
    seen.parts.iter().filter(|part| !is_needed(part)).flat_map(discard).collect()
}

/// Plans for the parts of a deleted backup. Fails with the plan while the finalizer must stay.
pub(super) fn remove(seen: &Observation, drops_data: bool) -> Result<Plan, Box<Plan>> {
    let (plan, parts) =
        (Plan::unchanged(seen), Vec::from_iter(recorded(seen).filter_map(Result::ok)));
    if !drops_data {
        // The garbage collector deletes them. One may be stuck in a removal that is no longer wanted.
        let kept = parts.into_iter().filter_map(|part| with_policy(part, DeletionPolicy::Retain));
        return Ok(kept.fold(plan, Plan::write));
    }
    let plan = parts.iter().flat_map(|part| discard(part)).fold(plan, Plan::write);
    match parts.iter().find(|part| has_reason(part, BackupReason::RemovalFailed)) {
        _ if parts.is_empty() => Ok(plan),
        Some(stuck) => Err(plan.wait(BackupReason::RemovalFailed, describe(stuck)).into()),
        None => {
            Err(plan.wait(BackupReason::Removing, "The shards' parts are being removed.").into())
        }
    }
}

fn begin(seen: &Observation) -> Plan {
    let (spec, mut plan) = (&seen.backup.spec, Plan::unchanged(seen));
    let name = spec.cluster.as_deref().unwrap_or_default();
    let Some(cluster) = &seen.cluster else {
        let message = format!("There is no DurableStoreCluster {name} in this namespace.");
        return plan.wait(BackupReason::WaitingForStore, message);
    };
    let bucket = cluster.bucket().filter(|_| spec.method == Method::ObjectStore);
    if spec.method == Method::ObjectStore && bucket.is_none() {
        let message = format!("Cluster {name} has no spec.backups.objectStore.");
        return plan.fail(BackupReason::NoObjectStore, message);
    }
    // The shards' stores get the bucket in the pass that sees the spec.
    let observed = cluster.status.as_ref().and_then(|status| status.observed_generation);
    if cluster.map().is_none() || observed != cluster.metadata.generation {
        let message = format!("Cluster {name} has yet to act on its spec.");
        return plan.wait(BackupReason::WaitingForStore, message);
    }
    (plan.next.phase, plan.next.object_store) = (Phase::Running, bucket);
    plan.next.data_name = Some(objects::data_name(&seen.backup));
    plan.next.cluster = Some(ClusterOrigin { id: cluster.backup_id(), parts: Vec::new() });
    plan.wait(BackupReason::Starting, "Each shard will take its part.")
}

fn take(seen: &Observation) -> Plan {
    let (status, mut plan) = (seen.status(), Plan::unchanged(seen));
    let parts = Vec::from_iter(seen.parts.iter().filter(|part| is_of_this_attempt(seen, part)));
    let marked = Vec::from_iter(parts.iter().filter_map(|part| Some((*part, marker_of(part)?))));
    let markers = Vec::from_iter(marked.iter().map(|(_, marker)| as_marker(marker)));
    let is_whole = Marker::is_whole(markers.iter());
    // A shard that had no slots at the marker has no part.
    let needed =
        if is_whole { marked.iter().map(|(part, _)| *part).collect() } else { parts.clone() };
    if let Some(failed) = needed.iter().find(|part| part.phase() == Phase::Failed) {
        return retry_or_fail(seen, failed);
    }
    let unfinished = needed.iter().find(|part| part.phase() != Phase::Completed);
    if is_whole && unfinished.is_none() {
        let part = |(part, marker): &(&DurableStoreBackup, &PointMarker)| BackupPart {
            name: part.name_any(),
            slots: marker.slots.clone(),
        };
        plan.next.cluster.get_or_insert_default().parts = marked.iter().map(part).collect();
        plan.next.point = sum_of(needed.iter().filter_map(|it| it.status.as_ref()?.point.as_ref()));
        return plan.stored(seen);
    }
    let id = status.cluster.map(|it| it.id);
    let cluster = seen.cluster.iter().filter(|it| Some(it.backup_id()) == id && marked.is_empty());
    for shard in cluster.filter_map(|it| it.map()).flat_map(|map| map.marking()) {
        if parts.iter().all(|part| part.store() != shard.name) {
            let name = status.data_name.as_deref().unwrap_or_default();
            plan = plan.write(ApiWrite::create(&objects::part(&seen.backup, name, &shard.name)));
        }
    }
    let message = unfinished.map_or("Waiting for the shards' parts.".into(), |part| describe(part));
    plan.wait(BackupReason::TakingParts, message)
}

fn retry_or_fail(seen: &Observation, failed: &DurableStoreBackup) -> Plan {
    let (mut plan, attempts) = (Plan::unchanged(seen), seen.status().failed_attempts + 1);
    if attempts >= MAX_ATTEMPTS || !PASSING_FAILURES.iter().any(|it| has_reason(failed, *it)) {
        return plan.fail(BackupReason::PartFailed, describe(failed));
    }
    plan.next.failed_attempts = attempts;
    plan.next.data_name = Some(format!("{}-{}", objects::data_name(&seen.backup), attempts + 1));
    plan.wait(BackupReason::TakingParts, format!("All parts are taken again. {}", describe(failed)))
}

fn verify(seen: &Observation) -> Plan {
    if !seen.backup.spec.verify {
        return super::verification::cancel(seen);
    }
    let (mut plan, mut waiting, mut milliseconds) = (Plan::unchanged(seen), None, None);
    for part in recorded(seen) {
        let part = match part {
            Ok(part) => part,
            Err(message) => return plan.fail(BackupReason::PartFailed, message),
        };
        let write = ask_to_verify(seen, part);
        let verification = part.status.as_ref().and_then(|status| status.verification.as_ref());
        let is_lost =
            part.phase() == Phase::Failed && !has_reason(part, BackupReason::VerificationFailed);
        match verification
            .filter(|it| write.is_none() && Some(it.generation) == part.metadata.generation)
        {
            Some(done) if done.passed && !is_lost => {
                milliseconds = milliseconds.max(done.restore_milliseconds);
            }
            None if !is_lost => (plan, waiting) = (plan.write(write), waiting.or(Some(part))),
            _ => return Plan::unchanged(seen).verified(seen, Err(describe(part))),
        }
    }
    match waiting {
        Some(part) => plan.wait(
            BackupReason::Verifying,
            format!("Waiting for {} to be verified.", part.name_any()),
        ),
        None => plan.verified(seen, Ok(milliseconds.map(|it| it as f64 / 1000.0))),
    }
}

/// Notices a part that has been lost, and starts a verification that the spec has newly asked for.
fn review(seen: &Observation) -> Plan {
    let (backup, plan) = (&seen.backup, Plan::unchanged(seen));
    let trouble = recorded(seen).find_map(|part| match part {
        Err(message) => Some((BackupReason::PartFailed, message)),
        Ok(part) if part.seems_unusable() => Some((BackupReason::SnapshotUnusable, describe(part))),
        Ok(part) => {
            (part.phase() == Phase::Failed).then(|| (BackupReason::PartFailed, describe(part)))
        }
    });
    match trouble {
        Some((reason, message)) if backup.phase() == Phase::Completed => plan.fail(reason, message),
        None if backup.seems_unusable() => plan.complete(),
        _ => super::verification::begin_if_asked(seen),
    }
}

/// The parts that the status lists. One that has been deleted is a sentence that says so.
fn recorded(seen: &Observation) -> impl Iterator<Item = Result<&DurableStoreBackup, String>> {
    let is_removing = seen.backup.metadata.deletion_timestamp.is_some();
    seen.status().cluster.into_iter().flat_map(|it| it.parts).map(
        move |BackupPart { name, .. }| {
            let found = seen.parts.iter().find(|part| part.name_any() == name);
            let found =
                found.filter(|part| is_removing || part.metadata.deletion_timestamp.is_none());
            found.ok_or_else(|| format!("The part {name} has been deleted."))
        },
    )
}

fn is_of_this_attempt(seen: &Observation, part: &DurableStoreBackup) -> bool {
    part.spec.part_of.as_ref().map(|it| &it.name) == seen.status().data_name.as_ref()
}

fn marker_of(part: &DurableStoreBackup) -> Option<&PointMarker> {
    part.status.as_ref()?.point.as_ref()?.marker.as_ref()
}

fn as_marker(PointMarker { id, slots }: &PointMarker) -> Marker {
    Marker { id: id.clone(), slots: slots.parse().unwrap_or_default(), ..Marker::default() }
}

fn sum_of<'a>(points: impl Iterator<Item = &'a BackupPoint> + Clone) -> Option<BackupPoint> {
    let first = points.clone().next()?;
    Some(BackupPoint {
        time: first.time.clone(),
        offset: 0,
        keys: points.clone().map(|point| point.keys).sum(),
        size: points.map(|point| point.size).sum(),
        checksum: String::new(),
        digest: String::new(),
        marker: first.marker.clone().map(|it| PointMarker { slots: "0-16383".into(), ..it }),
    })
}

/// A change of a part's spec verifies it again, so the part is given the backup's generation.
fn ask_to_verify(seen: &Observation, part: &DurableStoreBackup) -> Option<ApiWrite> {
    let generation = seen.backup.metadata.generation;
    let spec = DurableStoreBackupSpec {
        verify: true,
        timeout_seconds: seen.backup.spec.timeout_seconds,
        part_of: part.spec.part_of.clone().map(|it| PartOf { generation, ..it }),
        ..part.spec.clone()
    };
    ApiWrite::patch(part, &DurableStoreBackup { spec, ..part.clone() })
}

fn discard(part: &DurableStoreBackup) -> impl Iterator<Item = ApiWrite> + use<> {
    with_policy(part, DeletionPolicy::Delete).into_iter().chain(ApiWrite::delete_by_uid(part))
}

fn with_policy(part: &DurableStoreBackup, deletion_policy: DeletionPolicy) -> Option<ApiWrite> {
    let spec = DurableStoreBackupSpec { deletion_policy, ..part.spec.clone() };
    ApiWrite::patch(part, &DurableStoreBackup { spec, ..part.clone() })
}

fn has_reason(part: &DurableStoreBackup, reason: BackupReason) -> bool {
    part.condition(READY).is_some_and(|ready| ready.reason == reason)
}

fn describe(part: &DurableStoreBackup) -> String {
    let state = part.condition(READY).map_or("It has not started.", |ready| &ready.message);
    format!("Part {}, of shard {}: {state}", part.name_any(), part.store())
}
