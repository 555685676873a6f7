//! Deleting the Jobs, claims and seals that a backup no longer needs, and the data of a deleted
//! backup.

use super::job::{self, JobAttempt, JobProgress};
use super::{FINALIZER, Observation, Plan, parts};
use crate::backup::objects::{self, EXPIRED_ANNOTATION};
use crate::resources::tool::ToolContainer;
use crate::write::ApiWrite;
use durablestore_api::{BackupOrigin, BackupReason, DeletionPolicy, ObjectStore, Phase};
use kube::ResourceExt;
use serde_json::json;

/// What a backup has made and no longer needs.
pub(super) struct Cleanup {
    pub seal: Option<SealCleanup>,
    pub deletions: Vec<ApiWrite>,
}

pub(super) enum SealCleanup {
    /// The instance must be told to release the seal.
    Release { name: String },
    /// The seal has expired, or has gone with its instance.
    Gone,
}

/// Runs in every phase. `needed_job` is the one Job that may stay.
pub(super) fn cleanup(seen: &Observation, needed_job: Option<&str>) -> Cleanup {
    let status = seen.status();
    let is_over = status.cut || !matches!(status.phase, Phase::Pending | Phase::Running);
    let seal = status.pinned_until.filter(|_| is_over).map(|until| {
        match until.0 > seen.now && status.origin.is_some_and(|origin| seen.has_instance(&origin)) {
            true => SealCleanup::Release { name: objects::data_name(&seen.backup) },
            false => SealCleanup::Gone,
        }
    });
    let jobs = seen.jobs.iter().filter(|job| job.metadata.name.as_deref() != needed_job);
    let mut deletions = Vec::from_iter(jobs.filter_map(ApiWrite::delete_by_uid));
    if status.phase != Phase::Verifying {
        deletions.extend(seen.scratch.as_ref().and_then(ApiWrite::delete_by_uid));
    }
    // The snapshot of a backup that failed early may lack the BASE, so nobody must find it and
    // restore it.
    if status.phase == Phase::Failed && status.stored_at.is_none() {
        deletions.extend(delete_snapshot(seen));
    }
    deletions.extend(parts::cleanup(seen));
    Cleanup { seal, deletions }
}

/// Removes the data of a deleted backup, if it is to go, and then the finalizer.
pub(super) fn remove(seen: &Observation) -> Plan {
    let (backup, status) = (&seen.backup, seen.status());
    let is_asked_for = backup.spec.deletion_policy == DeletionPolicy::Delete;
    let drops_data = is_asked_for || objects::is_expired(backup);
    let snapshot = delete_snapshot(seen).filter(|_| drops_data || status.stored_at.is_none());
    let mut plan = match parts::remove(seen, drops_data) {
        Ok(plan) => plan.write(snapshot),
        Err(waiting) => return *waiting,
    };
    // Deleting a namespace leaves the bucket alone, because the bucket is what restores a lost
    // namespace.
    if let Some((bucket, origin)) = status.object_store.zip(status.origin)
        && drops_data
        && !seen.namespace_is_terminating
    {
        let (attempt, progress) = prune(seen, bucket, &origin, is_asked_for);
        plan = plan.with_job(attempt);
        match progress {
            JobProgress::Succeeded(_) => {}
            JobProgress::Waiting(_) if plan.ready.reason == BackupReason::RemovalFailed => {
                return plan;
            }
            JobProgress::Waiting(message) => return plan.wait(BackupReason::Removing, message),
            JobProgress::Failed(cause) => {
                let message = format!(
                    "The backup's files cannot be removed: {cause}. To leave them, set spec.deletionPolicy to \
                     Retain, and remove any annotation {EXPIRED_ANNOTATION}."
                );
                return plan.wait(BackupReason::RemovalFailed, message);
            }
        }
    }
    if status.pinned_until.is_some() {
        return plan
            .wait(BackupReason::Removing, "Waiting for the instance to release the sealed BASE.");
    }
    let others: Vec<_> = backup.finalizers().iter().filter(|it| *it != FINALIZER).collect();
    plan.write(ApiWrite::patch_metadata(backup, json!({"finalizers": others})))
}

/// Runs the Job that removes the backup's files. If the store still uses the same bucket, the Job
/// takes the store's present credentials.
fn prune(
    seen: &Observation,
    bucket: ObjectStore,
    origin: &BackupOrigin,
    even_last: bool,
) -> (JobAttempt, JobProgress) {
    let present = seen.store.as_ref().and_then(|it| it.spec.backups.as_ref()?.object_store.clone());
    let bucket = present.filter(|it| it.url == bucket.url).unwrap_or(bucket);
    let tool = ToolContainer::new(seen.image_for(origin), "prune")
        .with_source(&bucket.source(&origin.store_id))
        .option("name", &objects::data_name(&seen.backup))
        .flag("even-last", even_last);
    let name = job::name(
        seen,
        "prune",
        &format!("{even_last} {}", bucket.credentials_secret.unwrap_or_default()),
    );
    job::run(seen, &name, seen.streaming_pod(tool))
}

fn delete_snapshot(seen: &Observation) -> Option<ApiWrite> {
    seen.snapshot.iter().flatten().next().and_then(ApiWrite::delete_by_uid)
}
