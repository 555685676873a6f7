//! The planner for one backup.
//!
//! ```text
//! Pending ─ Running ─┬─ Verifying ─┬─ Completed ─┬─ Removing
//!                    └─────────────┴─ Failed ────┘
//! ```
//!
//! Steps follow only from the status as it was observed, and each may be taken twice. So the
//! instance and `status.pinnedUntil` are recorded before a seal is asked for, and the operator may
//! die at any point.

mod job;
mod observation;
mod parts;
mod pass;
mod removal;
mod sealing;
#[cfg(test)]
mod tests;
mod transition;
mod upload;
mod verification;

use durablestore_api::{BackupReason, DurableStoreBackupStatus, Method, Phase, READY};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;
use serde_json::json;

use super::objects;
use crate::conditions::time;
use crate::write::ApiWrite;

pub use self::observation::Observation;
pub use self::pass::pass;
pub use self::transition::{Plan, Step};

const FINALIZER: &str = "durablestore.io/backup";

pub fn plan(seen: &Observation) -> Plan {
    let (backup, unchanged) = (&seen.backup, Plan::unchanged(seen));
    let has_finalizer = backup.finalizers().iter().any(|it| it == FINALIZER);
    let plan = if backup.metadata.deletion_timestamp.is_some() {
        match seen.status().phase {
            _ if !has_finalizer => return unchanged,
            Phase::Removing => removal::remove(seen),
            _ => unchanged.enter(
                Phase::Removing,
                BackupReason::Removing,
                "The backup is being removed.",
            ),
        }
    } else if !has_finalizer {
        let finalizers = [backup.finalizers(), &[FINALIZER.into()]].concat();
        return unchanged
            .write(ApiWrite::patch_metadata(backup, json!({"finalizers": finalizers})));
    } else if objects::is_expired(backup) {
        return unchanged.write(ApiWrite::delete_by_uid(backup));
    } else {
        advance(seen)
    };
    let cleanup = removal::cleanup(seen, plan.job.as_deref());
    plan.with_cleanup(cleanup)
}

/// Whether the backup has completed or failed, and has no seal left to release.
pub fn is_finished(status: &DurableStoreBackupStatus) -> bool {
    matches!(status.phase, Phase::Completed | Phase::Failed) && status.pinned_until.is_none()
}

/// Plans the work of the backup's present phase, and fails the phase if it has run out of time.
fn advance(seen: &Observation) -> Plan {
    let (status, spec) = (seen.status(), &seen.backup.spec);
    let since = status.since.unwrap_or(Time(seen.now));
    let deadline = since.0.as_second() + i64::from(spec.timeout_seconds);
    let mut plan = match (status.phase, spec.method) {
        _ if spec.cluster.is_some() => parts::advance(seen),
        (Phase::Pending, _) => begin(seen, deadline),
        (Phase::Running, Method::VolumeSnapshot) => sealing::take(seen),
        (Phase::Running, Method::ObjectStore) => upload::take(seen),
        (Phase::Verifying, _) => verification::run(seen),
        _ => verification::review(seen),
    };
    plan.next.since.get_or_insert(since);
    // Work that was finished while the operator was away still counts.
    let is_waiting = match (status.phase, plan.next.phase) {
        (Phase::Completed | Phase::Failed | Phase::Removing, _) => false,
        (_, Phase::Pending | Phase::Running) => plan.next.cut == status.cut,
        (before, after) => before == after,
    };
    if !is_waiting || seen.now.as_second() < deadline {
        return plan;
    }
    // The recorded message may quote a refusal by the API server, which this plan knows nothing of.
    let last = seen.backup.condition(READY).map_or(&plan.ready.message, |it| &it.message);
    let message = format!("The backup did not finish in {} seconds. {last}", spec.timeout_seconds);
    plan.steps.clear();
    match status.phase {
        Phase::Verifying => plan.verified(seen, Err(message)),
        _ => plan.fail(BackupReason::TimedOut, message),
    }
}

/// Chooses the instance that takes a pending backup.
fn begin(seen: &Observation, deadline: i64) -> Plan {
    let (name, method) = (seen.backup.store(), seen.backup.spec.method);
    let unchanged = Plan::unchanged(seen);
    let Some(store) = &seen.store else {
        let message = format!("There is no DurableStore {name} in this namespace.");
        return unchanged.wait(BackupReason::WaitingForStore, message);
    };
    let bucket = store.spec.backups.as_ref().and_then(|it| it.object_store.as_ref());
    if method == Method::ObjectStore && bucket.is_none() {
        let message = format!("Store {name} has no spec.backups.objectStore.");
        return unchanged.fail(BackupReason::NoObjectStore, message);
    }
    if seen.snapshot.is_err() {
        return sealing::unsupported(seen);
    }
    let Some(origin) = seen.choose_origin() else { return unchanged.wait_for_instance(seen) };
    let mut plan = unchanged.wait(
        BackupReason::Starting,
        format!("The backup will be taken from {}.", origin.instance),
    );
    plan.next.phase = Phase::Running;
    plan.next.origin = Some(origin);
    plan.next.data_name = Some(objects::data_name(&seen.backup));
    match method {
        Method::ObjectStore => plan.next.object_store = bucket.cloned(),
        Method::VolumeSnapshot => {
            plan.next.pinned_until = Some(time(deadline + sealing::SEAL_MARGIN_SECONDS))
        }
    }
    plan
}
