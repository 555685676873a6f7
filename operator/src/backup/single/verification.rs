//! Proving that a stored backup restores, and noticing when it no longer can.

use durablestore_api::{BackupReason, Method, Phase, VERIFIED, Verification, VerifiedReason};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::job::{self, Progress};
use super::{Observation, Plan, sealing};
use crate::backup::objects;
use crate::conditions::Verdict;
use crate::resources::program::{Program, RestoreFrom};
use crate::resources::program_pod;
use crate::write::ApiWrite;

pub(super) fn begin(plan: &mut Plan) {
    plan.enter(Phase::Verifying, BackupReason::Verifying, "The backup is to be restored in a Job.");
}

/// For a backup that has completed or failed.
pub(super) fn review(plan: &mut Plan, seen: &Observation) {
    let (status, backup) = (seen.status(), &seen.backup);
    let verified = status.verification.map(|it| it.generation);
    if has_lost_its_snapshot(seen) {
        if status.phase == Phase::Completed {
            sealing::lost(plan, seen);
        }
    } else if status.stored_at.is_some()
        && backup.spec.verify
        && verified != backup.metadata.generation
    {
        begin(plan);
    }
}

fn has_lost_its_snapshot(seen: &Observation) -> bool {
    seen.backup.spec.method == Method::VolumeSnapshot && sealing::is_lost(seen)
}

pub(super) fn run(plan: &mut Plan, seen: &Observation) {
    let (status, backup) = (seen.status(), &seen.backup);
    if has_lost_its_snapshot(seen) {
        return sealing::lost(plan, seen);
    }
    if !backup.spec.verify {
        // Calling a verification off does not clear the one before it.
        return match status.verification.is_some_and(|it| !it.passed) {
            true => plan.fail(BackupReason::VerificationFailed, "Its last verification failed."),
            false => plan.complete(),
        };
    }
    let (Some(from), Some(origin), Some(point)) =
        (RestoreFrom::backup(backup), status.origin, status.point)
    else {
        return conclude(plan, seen, Err("The status no longer says where it is.".into()));
    };

    let name = job::name(seen, "verify", &format!("{:?}", backup.metadata.generation));
    if let Some(bucket) = status.object_store.filter(|_| is_by_checksum(seen)) {
        let program = Program::new(seen.image_for(&origin), "checksum")
            .reading(&bucket.source(&origin.store_id))
            .option("name", &objects::data_name(backup));
        return match job::run(
            plan,
            seen,
            &name,
            program_pod::streaming_pod(program, seen.store.as_ref()),
        ) {
            Progress::Waiting(message) => plan.wait(BackupReason::Verifying, message),
            Progress::Failed(cause) => {
                conclude(plan, seen, Err(format!("It cannot be checked: {cause}.")))
            }
            Progress::Succeeded(_) => conclude(plan, seen, Ok(None)),
        };
    }
    let snapshot = seen.snapshot.iter().flatten().next();
    match (snapshot, &seen.scratch) {
        (Some(snapshot), None) => {
            let bytes = origin.volume_bytes.max(snapshot.restore_bytes().unwrap_or(0));
            plan.write(ApiWrite::create(&objects::scratch(backup, &origin, bytes)));
        }
        // That of an earlier verification has been restored already, and would prove nothing.
        (_, Some(claim)) if claim.metadata.deletion_timestamp.is_some() => return,
        _ => {}
    }
    let program = Program::restore(&origin.image, &from, origin.databases.as_deref());
    let claim = snapshot.map(|_| objects::scratch_name(backup));
    let pod = program_pod::loading_pod(program, seen.store.as_ref(), claim);
    let outcome = match job::run(plan, seen, &name, pod) {
        Progress::Waiting(message) => return plan.wait(BackupReason::Verifying, message),
        Progress::Failed(cause) => Err(format!("It cannot be restored: {cause}.")),
        Progress::Succeeded(report) if report["digest"] != *point.digest => {
            Err(format!("It restores to the digest {}, not {}.", report["digest"], point.digest))
        }
        Progress::Succeeded(report) => Ok(report["seconds"].as_f64()),
    };
    conclude(plan, seen, outcome);
}

/// Whether the cluster has no key to restore it with.
pub(super) fn is_by_checksum(seen: &Observation) -> bool {
    seen.status().object_store.is_some_and(|bucket| bucket.lacks_identity())
}

/// With the seconds that the restore took if there was one, or a sentence on why it failed.
pub(super) fn conclude(plan: &mut Plan, seen: &Observation, outcome: Result<Option<f64>, String>) {
    let generation = seen.backup.metadata.generation;
    plan.next.verification = Some(Verification {
        passed: outcome.is_ok(),
        checksum_only: is_by_checksum(seen),
        time: Time(seen.now),
        generation: generation.unwrap_or_default(),
        restore_milliseconds: outcome
            .clone()
            .ok()
            .flatten()
            .map(|seconds| (seconds * 1000.0).ceil() as u64),
    });
    let verdict = match outcome {
        Ok(_) if is_by_checksum(seen) => {
            plan.complete();
            let message = "It has the recorded checksum. It is encrypted, and only an identitySecret lets it be restored and verified.";
            Verdict::new(false, VerifiedReason::ChecksumOnly, message)
        }
        Ok(_) => {
            plan.complete();
            Verdict::new(
                true,
                VerifiedReason::Restored,
                "It was restored, and has the recorded digest.",
            )
        }
        Err(message) => {
            plan.fail(BackupReason::VerificationFailed, &message);
            Verdict::new(false, VerifiedReason::VerificationFailed, message)
        }
    };
    verdict.record(&mut plan.next.conditions, VERIFIED, generation, seen.now);
}
