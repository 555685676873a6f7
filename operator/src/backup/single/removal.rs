//! Taking away what a backup no longer needs, and at last the backup.

use durablestore_api::{BackupReason, DeletionPolicy, Phase};
use kube::ResourceExt;
use serde_json::json;

use super::job::{self, Progress};
use super::{FINALIZER, Observation, Plan, Step};
use crate::backup::objects::{self, EXPIRED_ANNOTATION};
use crate::resources::program::Program;
use crate::resources::program_pod;
use crate::write::ApiWrite;

/// In every phase. The pin comes first, since it holds space on a volume that is in use.
pub(super) fn tidy(plan: &mut Plan, seen: &Observation) {
    let status = seen.status();
    let is_over = status.cut || !matches!(status.phase, Phase::Pending | Phase::Running);
    if let Some(until) = status.pinned_until.filter(|_| is_over) {
        if until.0 > seen.now && status.origin.is_some_and(|origin| seen.has(&origin)) {
            plan.steps.insert(0, Step::Unseal { name: objects::data_name(&seen.backup) });
        } else {
            plan.unsealed();
        }
    }
    let wanted = plan.job.clone();
    for job in seen.jobs.iter().filter(|job| job.metadata.name != wanted) {
        plan.write(ApiWrite::delete_by_uid(job));
    }
    if status.phase != Phase::Verifying {
        plan.write(seen.scratch.as_ref().and_then(ApiWrite::delete_by_uid));
    }
    // Nothing says that it holds the BASE, so nobody must find it and restore from it.
    if status.phase == Phase::Failed && status.stored_at.is_none() {
        delete_snapshot(plan, seen);
    }
}

pub(super) fn carry_out(plan: &mut Plan, seen: &Observation) {
    let (backup, status) = (&seen.backup, seen.status());
    let is_asked_for = backup.spec.deletion_policy == DeletionPolicy::Delete;
    let drops_data = is_asked_for || objects::is_expired(backup);
    if drops_data || status.stored_at.is_none() {
        delete_snapshot(plan, seen);
    }
    // A bucket is what a lost namespace comes back from.
    if let Some((mut bucket, origin)) = status.object_store.zip(status.origin)
        && drops_data
        && !seen.namespace_is_going
    {
        let present =
            seen.store.as_ref().and_then(|it| it.spec.backups.as_ref()?.object_store.clone());
        bucket = present.filter(|it| it.url == bucket.url).unwrap_or(bucket);
        let program = Program::new(seen.image_for(&origin), "prune")
            .reading(&bucket.source(&origin.store_id))
            .option("name", &objects::data_name(backup))
            .flag("even-last", is_asked_for);
        let name =
            job::name(seen, "prune", &format!("{is_asked_for} {}", bucket.credentials_secret));
        match job::run(plan, seen, &name, program_pod::streaming_pod(program, seen.store.as_ref()))
        {
            Progress::Succeeded(_) => {}
            Progress::Waiting(_) if plan.ready.reason == BackupReason::RemovalFailed => return,
            Progress::Waiting(message) => return plan.wait(BackupReason::Removing, message),
            Progress::Failed(cause) => {
                let message = format!(
                    "Its files cannot be removed: {cause}. To leave them, set spec.deletionPolicy to \
                     Retain, and remove any annotation {EXPIRED_ANNOTATION}."
                );
                return plan.wait(BackupReason::RemovalFailed, message);
            }
        }
    }
    if status.pinned_until.is_some() {
        return plan.wait(
            BackupReason::Removing,
            "Waiting for the instance to let go of the sealed BASE.",
        );
    }
    let others: Vec<_> = backup.finalizers().iter().filter(|it| *it != FINALIZER).collect();
    plan.write(ApiWrite::patch_metadata(backup, json!({"finalizers": others})));
}

fn delete_snapshot(plan: &mut Plan, seen: &Observation) {
    plan.write(seen.snapshot.iter().flatten().next().and_then(ApiWrite::delete_by_uid));
}
