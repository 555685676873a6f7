//! The plan for one backup, and the transitions that it is built from.
//!
//! One function handles each phase. It starts from [`Plan::unchanged`], and returns the plan that
//! its transitions lead to.

use durablestore_api::{
    BackupPoint, BackupReason, DurableStoreBackup, DurableStoreBackupStatus, Phase, PointMarker,
    READY, VERIFIED, Verification, VerifiedReason,
};
use durablestore_roles::shards::Marker;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;

use super::Observation;
use super::job::JobAttempt;
use super::removal::{Cleanup, SealCleanup};
use crate::conditions::{ConditionState, time};
use crate::engine::EngineError;
use crate::resources::snapshot::Record;
use crate::write::ApiWrite;

pub enum Step {
    Write(Box<ApiWrite>),
    /// Asks the instance to seal a BASE for `seconds`. The answer goes to [`Plan::sealed`].
    Seal {
        name: String,
        seconds: u64,
        /// The name of the cluster's backup at whose marker the BASE is to be taken.
        marker: Option<String>,
    },
    /// Releases the seal. If that works, [`Plan::unsealed`] is called.
    Unseal {
        name: String,
    },
}

#[must_use]
pub struct Plan {
    pub steps: Vec<Step>,
    /// The status to record, apart from the conditions that follow from `ready`.
    pub(super) next: DurableStoreBackupStatus,
    pub(super) ready: ConditionState,
    /// The name of the one Job that the backup still needs. Any other is deleted.
    pub(super) job: Option<String>,
    now: Timestamp,
}

impl Plan {
    pub(super) fn unchanged(seen: &Observation) -> Self {
        let pending =
            || ConditionState::new(false, BackupReason::Pending, "The backup is about to start.");
        let ready = seen
            .backup
            .condition(READY)
            .map(ConditionState::from_condition)
            .filter(|it| it.is_true.is_some());
        let ready = ready.unwrap_or_else(pending);
        Self { steps: Vec::new(), next: seen.status(), ready, job: None, now: seen.now }
    }

    /// The plan that replaces one whose write the API server has denied.
    pub fn refused(seen: &Observation, message: String) -> Self {
        match seen.status().phase {
            Phase::Completed | Phase::Failed => Self::unchanged(seen),
            _ => Self::unchanged(seen).wait(BackupReason::Refused, message),
        }
    }

    pub fn status(&self, backup: &DurableStoreBackup) -> DurableStoreBackupStatus {
        let (mut status, generation) = (self.next.clone(), backup.metadata.generation);
        let is_ready = status.phase == Phase::Completed;
        let is_stalled =
            status.phase == Phase::Failed || self.ready.reason == BackupReason::RemovalFailed;
        let ready = ConditionState { is_true: Some(is_ready), ..self.ready.clone() };
        for (kind, state) in ready.kstatus(is_stalled) {
            state.record(&mut status.conditions, kind, generation, self.now);
        }
        status.observed_generation = generation;
        status
    }

    /// Takes in the engine's answer to [`Step::Seal`].
    pub fn sealed(self, answer: Result<Record, EngineError>) -> Self {
        match answer {
            Ok(record) => self.with_point(record),
            Err(EngineError::Refused(cause)) => {
                let message =
                    format!("The engine could not seal a BASE: {}.", cause.trim_end_matches('.'));
                self.fail(BackupReason::SealFailed, message)
            }
            Err(_) => self,
        }
    }

    /// Records that the instance no longer keeps a sealed BASE.
    pub fn unsealed(mut self) -> Self {
        self.next.pinned_until = None;
        self
    }

    pub(super) fn write(mut self, write: impl Into<Option<ApiWrite>>) -> Self {
        self.steps.extend(write.into().map(|write| Step::Write(write.into())));
        self
    }

    pub(super) fn with_job(mut self, attempt: JobAttempt) -> Self {
        self.job = Some(attempt.job);
        self.next.failed_attempts = attempt.failed_attempts;
        self.write(attempt.create)
    }

    pub(super) fn with_cleanup(self, cleanup: Cleanup) -> Self {
        let mut plan = cleanup.deletions.into_iter().fold(self, Self::write);
        match cleanup.seal {
            // This comes first, since a sealed BASE takes space on a volume that is in use.
            Some(SealCleanup::Release { name }) => plan.steps.insert(0, Step::Unseal { name }),
            Some(SealCleanup::Gone) => return plan.unsealed(),
            None => {}
        }
        plan
    }

    /// Records which state of the store the backup holds.
    pub(super) fn with_point(mut self, record: Record) -> Self {
        let Record { offset, keys, size, checksum, digest, marker, .. } = record;
        let time = time(marker.as_ref().map_or(record.time, Marker::second));
        let marker = marker.map(|it| PointMarker { id: it.id, slots: it.slots.to_string() });
        self.next.point = Some(BackupPoint { time, offset, keys, size, checksum, digest, marker });
        self
    }

    pub(super) fn wait(self, reason: BackupReason, message: impl Into<String>) -> Self {
        Self { ready: ConditionState::new(false, reason, message), ..self }
    }

    pub(super) fn wait_for_instance(self, seen: &Observation) -> Self {
        let message = format!("No instance of {} is in sync.", seen.backup.store());
        self.wait(BackupReason::WaitingForStore, message)
    }

    pub(super) fn enter(
        mut self,
        phase: Phase,
        reason: BackupReason,
        message: impl Into<String>,
    ) -> Self {
        self.next.phase = phase;
        self.next.since = Some(Time(self.now));
        self.next.failed_attempts = 0;
        self.wait(reason, message)
    }

    pub(super) fn fail(self, reason: BackupReason, message: impl Into<String>) -> Self {
        self.enter(Phase::Failed, reason, message)
    }

    /// Records that the snapshot is usable or the upload has ended, and moves on to the next phase.
    pub(super) fn stored(mut self, seen: &Observation) -> Self {
        self.next.stored_at = Some(Time(self.now));
        match seen.backup.spec.verify {
            // The upload has just read the file back and compared its checksum.
            true if seen.is_checksum_only() => self.verified(seen, Ok(None)),
            true => self.begin_verifying(),
            false => self.complete(),
        }
    }

    pub(super) fn begin_verifying(self) -> Self {
        self.enter(
            Phase::Verifying,
            BackupReason::Verifying,
            "The backup is to be restored in a Job.",
        )
    }

    /// Ends a verification. `outcome` has the seconds that the restore took if there was one, or a
    /// sentence on why the verification failed.
    pub(super) fn verified(
        mut self,
        seen: &Observation,
        outcome: Result<Option<f64>, String>,
    ) -> Self {
        let generation = seen.backup.metadata.generation;
        let seconds = outcome.clone().ok().flatten();
        self.next.verification = Some(Verification {
            passed: outcome.is_ok(),
            checksum_only: seen.is_checksum_only(),
            time: Time(seen.now),
            generation: generation.unwrap_or_default(),
            restore_milliseconds: seconds.map(|seconds| (seconds * 1000.0).ceil() as u64),
        });
        let state = match &outcome {
            Ok(_) if seen.is_checksum_only() => {
                let message = "The backup has the recorded checksum. It is encrypted, so restoring and verifying it needs an identitySecret.";
                ConditionState::new(false, VerifiedReason::ChecksumOnly, message)
            }
            Ok(_) => ConditionState::new(
                true,
                VerifiedReason::Restored,
                "The backup was restored, and has the recorded digest.",
            ),
            Err(message) => ConditionState::new(false, VerifiedReason::VerificationFailed, message),
        };
        state.record(&mut self.next.conditions, VERIFIED, generation, seen.now);
        match outcome {
            Ok(_) => self.complete(),
            Err(message) => self.fail(BackupReason::VerificationFailed, message),
        }
    }

    pub(super) fn complete(self) -> Self {
        let name = self.next.data_name.clone().unwrap_or_default();
        let place = match &self.next.object_store {
            Some(bucket) => format!("{}, as {name}", bucket.url),
            None if self.next.cluster.is_some() => "the VolumeSnapshots of its parts".into(),
            None => format!("VolumeSnapshot {name}"),
        };
        let reason =
            if self.next.is_verified() { BackupReason::Verified } else { BackupReason::Completed };
        self.enter(Phase::Completed, reason, format!("The backup is in {place}."))
    }
}
