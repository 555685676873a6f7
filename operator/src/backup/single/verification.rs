//! Proving that a stored backup restores, and noticing when it no longer can.

use super::job::{self, JobProgress};
use super::{Observation, Plan, sealing};
use crate::backup::objects;
use crate::resources::tool::{RestoreFrom, ToolContainer};
use crate::resources::tool_pod::Scratch;
use crate::write::ApiWrite;
use durablestore_api::{BackupOrigin, BackupPoint, BackupReason, Method, ObjectStore, Phase};

/// Plans for a backup that has completed or failed: notices a lost snapshot, and starts a
/// verification that the spec has newly asked for.
pub(super) fn review(seen: &Observation) -> Plan {
    let (status, backup, unchanged) = (seen.status(), &seen.backup, Plan::unchanged(seen));
    if has_lost_its_snapshot(seen) {
        return if status.phase == Phase::Completed { sealing::lost(seen) } else { unchanged };
    }

    match sealing::why_unusable(seen) {
        Some(why) if status.phase == Phase::Completed => {
            return unchanged.fail(BackupReason::SnapshotUnusable, why);
        }
        Some(_) => return unchanged,
        None if backup.seems_unusable() => return unchanged.complete(),
        None => {}
    }
    begin_if_asked(seen)
}

pub(super) fn begin_if_asked(seen: &Observation) -> Plan {
    let (status, backup, unchanged) = (seen.status(), &seen.backup, Plan::unchanged(seen));
    let verified = status.verification.map(|it| it.generation);
    match status.stored_at.is_some() && backup.spec.verify && verified != backup.metadata.generation
    {
        true => unchanged.begin_verifying(),
        false => unchanged,
    }
}

fn has_lost_its_snapshot(seen: &Observation) -> bool {
    seen.backup.spec.method == Method::VolumeSnapshot && sealing::is_lost(seen)
}

pub(super) fn run(seen: &Observation) -> Plan {
    let (status, backup, plan) = (seen.status(), &seen.backup, Plan::unchanged(seen));
    if has_lost_its_snapshot(seen) {
        return sealing::lost(seen);
    }
    if let Some(why) = sealing::why_unusable(seen) {
        return plan.verified(seen, Err(why));
    }
    if !backup.spec.verify {
        return cancel(seen);
    }
    let (Some(from), Some(origin), Some(point)) =
        (RestoreFrom::backup(backup), status.origin, status.point)
    else {
        return plan.verified(seen, Err("The status no longer says where the backup is.".into()));
    };
    let name = job::name(seen, "verify", &format!("{:?}", backup.metadata.generation));
    match status.object_store.filter(|_| seen.is_checksum_only()) {
        Some(bucket) => compare_checksum(seen, &name, &origin, &bucket),
        None => restore(seen, &name, &origin, &from, &point),
    }
}

/// Cancelling a verification does not clear the failure of the one before it.
pub(super) fn cancel(seen: &Observation) -> Plan {
    let plan = Plan::unchanged(seen);
    match seen.status().verification.is_some_and(|it| !it.passed) {
        true => {
            plan.fail(BackupReason::VerificationFailed, "The backup's last verification failed.")
        }
        false => plan.complete(),
    }
}

fn compare_checksum(
    seen: &Observation,
    job_name: &str,
    origin: &BackupOrigin,
    bucket: &ObjectStore,
) -> Plan {
    let tool = ToolContainer::new(seen.image_for(origin), "checksum")
        .with_source(&bucket.source(&origin.store_id))
        .option("name", &objects::data_name(&seen.backup));
    let pod = seen.streaming_pod(tool);
    let (attempt, progress) = job::run(seen, job_name, pod);
    let plan = Plan::unchanged(seen).with_job(attempt);
    match progress {
        JobProgress::Waiting(message) => plan.wait(BackupReason::Verifying, message),
        JobProgress::Failed(cause) => {
            plan.verified(seen, Err(format!("The backup cannot be checked: {cause}.")))
        }
        JobProgress::Succeeded(_) => plan.verified(seen, Ok(None)),
    }
}

fn restore(
    seen: &Observation,
    job_name: &str,
    origin: &BackupOrigin,
    from: &RestoreFrom,
    point: &BackupPoint,
) -> Plan {
    let digest = &*point.digest;
    let (backup, snapshot) = (&seen.backup, seen.snapshot.iter().flatten().next());
    let create_scratch = match (snapshot, &seen.scratch) {
        (Some(snapshot), None) => {
            let bytes = origin.volume_bytes.max(snapshot.restore_bytes().unwrap_or(0));
            Some(ApiWrite::create(&objects::scratch(backup, origin, bytes)))
        }
        // The scratch claim of an earlier verification has been restored already, and would prove
        // nothing.
        (_, Some(claim)) if claim.metadata.deletion_timestamp.is_some() => {
            return Plan::unchanged(seen);
        }
        _ => None,
    };
    let tool = ToolContainer::restore(&origin.image, from, origin.databases.as_deref());
    let is_of_shard = backup.spec.part_of.is_some()
        || seen.store.as_ref().is_some_and(|it| it.spec.shard_of.is_some());
    let scratch = match snapshot {
        Some(_) => Scratch::Claim(objects::scratch_name(backup)),
        // A shard's keys are copied once more, to leave out those of a move.
        None if is_of_shard => Scratch::NodeDisk(Some(2 * point.size)),
        None => Scratch::NodeDisk(Some(point.size)),
    };
    let mut pod = seen.tool_pods().loading(tool, scratch);
    if let Some(node) = origin.node.as_ref().filter(|_| snapshot.is_some()) {
        objects::prefer_node(&mut pod, node);
    }
    let (attempt, progress) = job::run(seen, job_name, pod);
    let plan = Plan::unchanged(seen).write(create_scratch).with_job(attempt);
    let outcome = match progress {
        JobProgress::Waiting(message) => return plan.wait(BackupReason::Verifying, message),
        JobProgress::Failed(cause) => Err(format!("The backup cannot be restored: {cause}.")),
        // The restore of a shard leaves out the copies of a move, after it has checked all the data.
        JobProgress::Succeeded(report) => {
            match report.get("backupDigest").unwrap_or(&report["digest"]) {
                found if found != digest => {
                    Err(format!("The backup restores to the digest {found}, not {digest}."))
                }
                _ => Ok(report["seconds"].as_f64()),
            }
        }
    };
    plan.verified(seen, outcome)
}
