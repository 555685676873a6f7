//! The decisions about one backup.
//!
//! ```text
//! Pending ─ Running ─┬─ Verifying ─┬─ Completed ─┬─ Removing
//!                    └─────────────┴─ Failed ────┘
//! ```
//!
//! Steps follow only from the status as it was observed, and each may be taken twice. So the instance
//! and the pin are on record before a seal is asked for, and the operator may die anywhere.

mod job;
mod pass;
mod removal;
mod sealing;
#[cfg(test)]
mod tests;
mod upload;
mod verification;

use std::collections::BTreeMap;

use durablestore_api::{
    BackupReason, DurableStore, DurableStoreBackup, DurableStoreBackupStatus, Method, Origin,
    Phase, Point, READY,
};
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use serde_json::json;

use super::objects;
use crate::blueprint::Inputs;
use crate::conditions::{Verdict, time};
use crate::resources::snapshot::{Lookup, Record};
use crate::resources::{pod, volume};
use crate::write::ApiWrite;

pub use self::pass::pass;

const FINALIZER: &str = "durablestore.io/backup";

pub struct Observation {
    pub backup: DurableStoreBackup,
    pub store: Option<DurableStore>,
    /// The store's own, by the instances' names.
    pub pods: BTreeMap<String, Pod>,
    pub volumes: BTreeMap<String, PersistentVolumeClaim>,
    pub snapshot: Lookup,
    /// The pins of the instance that does the work, if it answered. They are read after the snapshot.
    pub seals: Option<Vec<String>>,
    pub jobs: Vec<Job>,
    pub job_pods: Vec<Pod>,
    pub scratch: Option<PersistentVolumeClaim>,
    /// No Job can be made any more.
    pub namespace_is_going: bool,
    pub now: Timestamp,
}

pub enum Step {
    Write(Box<ApiWrite>),
    /// The answer goes to [`Plan::sealed`].
    Seal {
        name: String,
        seconds: u64,
    },
    /// If it works, [`Plan::unsealed`] is called.
    Unseal {
        name: String,
    },
}

pub struct Plan {
    pub steps: Vec<Step>,
    /// The status to record, apart from the conditions that `ready` gives.
    next: DurableStoreBackupStatus,
    ready: Verdict,
    /// The one Job that may stay.
    job: Option<String>,
    now: Timestamp,
}

pub fn plan(seen: &Observation) -> Plan {
    let (backup, status) = (&seen.backup, seen.status());
    let mut plan = Plan::unchanged(seen);
    let is_held = backup.finalizers().iter().any(|it| it == FINALIZER);
    if backup.metadata.deletion_timestamp.is_some() {
        match status.phase {
            _ if !is_held => return plan,
            Phase::Removing => removal::carry_out(&mut plan, seen),
            _ => {
                plan.enter(Phase::Removing, BackupReason::Removing, "The backup is being removed.")
            }
        }
    } else if !is_held {
        let finalizers = [backup.finalizers(), &[FINALIZER.into()]].concat();
        plan.write(ApiWrite::patch_metadata(backup, json!({"finalizers": finalizers})));
        return plan;
    } else if objects::is_expired(backup) {
        plan.write(ApiWrite::delete_by_uid(backup));
        return plan;
    } else {
        advance(&mut plan, seen);
    }
    removal::tidy(&mut plan, seen);
    plan
}

/// It has ended, and nothing more is to be asked of an engine.
pub fn is_at_rest(status: &DurableStoreBackupStatus) -> bool {
    matches!(status.phase, Phase::Completed | Phase::Failed) && status.pinned_until.is_none()
}

fn advance(plan: &mut Plan, seen: &Observation) {
    let (status, spec) = (seen.status(), &seen.backup.spec);
    let since = plan.next.since.get_or_insert(Time(seen.now)).0.as_second();
    let deadline = since + i64::from(spec.timeout_seconds);
    match (status.phase, spec.method) {
        (Phase::Pending, _) => begin(plan, seen, deadline),
        (Phase::Running, Method::VolumeSnapshot) => sealing::take(plan, seen),
        (Phase::Running, Method::ObjectStore) => upload::take(plan, seen),
        (Phase::Verifying, _) => verification::run(plan, seen),
        _ => return verification::review(plan, seen),
    }
    // Work that was finished while the operator was away still counts.
    let is_waiting = match plan.next.phase {
        Phase::Pending | Phase::Running => plan.next.cut == status.cut,
        phase => phase == status.phase,
    };
    if is_waiting && seen.now.as_second() >= deadline {
        // The status may tell of a refusal, which this plan has not met yet.
        let last = seen.backup.condition(READY).map_or(&plan.ready.message, |it| &it.message);
        let message = format!("It did not finish in {} seconds. {last}", spec.timeout_seconds);
        plan.steps.clear();
        match status.phase {
            Phase::Verifying => verification::conclude(plan, seen, Err(message)),
            _ => plan.fail(BackupReason::TimedOut, message),
        }
    }
}

fn begin(plan: &mut Plan, seen: &Observation, deadline: i64) {
    let (name, method) = (&seen.backup.spec.store, seen.backup.spec.method);
    let Some(store) = &seen.store else {
        return plan.wait(
            BackupReason::WaitingForStore,
            format!("There is no DurableStore {name} in this namespace."),
        );
    };
    let bucket = store.spec.backups.as_ref().and_then(|it| it.object_store.as_ref());
    if method == Method::ObjectStore && bucket.is_none() {
        return plan.fail(
            BackupReason::NoObjectStore,
            format!("Store {name} has no spec.backups.objectStore."),
        );
    }
    if seen.snapshot.is_err() {
        return sealing::unsupported(plan);
    }
    let Some(origin) = seen.choose() else { return plan.wait_for_instance(seen) };
    plan.wait(BackupReason::Starting, format!("{} is to do the work.", origin.instance));
    plan.next.phase = Phase::Running;
    plan.next.origin = Some(origin);
    plan.next.data_name = Some(objects::data_name(&seen.backup));
    match method {
        Method::ObjectStore => plan.next.object_store = bucket.cloned(),
        Method::VolumeSnapshot => plan.next.pinned_until = Some(time(deadline + sealing::MARGIN)),
    }
}

impl Observation {
    fn status(&self) -> DurableStoreBackupStatus {
        self.backup.status.clone().unwrap_or_default()
    }

    /// An instance that is in sync, and a replica if there is one.
    fn choose(&self) -> Option<Origin> {
        let status = self.store.as_ref()?.status.as_ref()?;
        let fit = status.roster.iter().filter_map(|entry| self.as_origin(&entry.name));
        fit.min_by_key(|origin| status.primary.as_ref() == Some(&origin.instance))
    }

    /// `None` unless the instance is fit for the work.
    fn as_origin(&self, name: &str) -> Option<Origin> {
        let status = self.store.as_ref()?.status.as_ref().filter(|status| status.epoch() > 0)?;
        let (instance, claim) = (self.pods.get(name)?, self.volumes.get(name)?);
        let is_fit = status.roster.iter().any(|entry| entry.name == name && !entry.leaving)
            && pod::is_marked_in_sync(instance)
            && instance.metadata.deletion_timestamp.is_none()
            && claim.metadata.deletion_timestamp.is_none();
        let mut inputs = Inputs::of(instance).filter(|_| is_fit)?;
        Some(Origin {
            store_id: status.ledger.as_ref()?.store_id.clone(),
            instance: name.into(),
            address: pod::address(instance)?.to_string(),
            databases: inputs.settings.remove("databases"),
            image: inputs.image,
            storage_class_name: volume::class(claim).map(String::from),
            volume_bytes: volume::requested_bytes(claim)?,
        })
    }

    /// For a program that works on the store's folder in the bucket, which a later engine may have written to.
    fn image_for<'a>(&'a self, origin: &'a Origin) -> &'a str {
        self.store.as_ref().and_then(DurableStore::modern_image).unwrap_or(&origin.image)
    }

    /// Whether the instance is still the store's, running or not.
    fn has(&self, origin: &Origin) -> bool {
        self.store.as_ref().and_then(|store| store.status.as_ref()).is_some_and(|status| {
            status.ledger.as_ref().is_some_and(|ledger| ledger.store_id == origin.store_id)
                && status.roster.iter().any(|entry| entry.name == origin.instance)
        })
    }
}

impl Plan {
    fn unchanged(seen: &Observation) -> Self {
        let pending =
            || Verdict::new(false, BackupReason::Pending, "The backup is about to start.");
        let ready = seen.backup.condition(READY).map(Verdict::of).filter(|it| it.holds.is_some());
        let ready = ready.unwrap_or_else(pending);
        Self { steps: Vec::new(), next: seen.status(), ready, job: None, now: seen.now }
    }

    /// For a plan whose write the API server has turned down.
    pub fn refused(seen: &Observation, message: String) -> Self {
        let mut plan = Self::unchanged(seen);
        if !matches!(plan.next.phase, Phase::Completed | Phase::Failed) {
            plan.wait(BackupReason::Refused, message);
        }
        plan
    }

    pub fn status(&self, backup: &DurableStoreBackup) -> DurableStoreBackupStatus {
        let (mut status, generation) = (self.next.clone(), backup.metadata.generation);
        let is_ready = status.phase == Phase::Completed;
        let is_stalled =
            status.phase == Phase::Failed || self.ready.reason == BackupReason::RemovalFailed;
        let ready = Verdict { holds: Some(is_ready), ..self.ready.clone() };
        for (kind, verdict) in ready.kstatus(is_stalled) {
            verdict.record(&mut status.conditions, kind, generation, self.now);
        }
        status.observed_generation = generation;
        status
    }

    fn write(&mut self, write: impl Into<Option<ApiWrite>>) {
        self.steps.extend(write.into().map(|write| Step::Write(write.into())));
    }

    fn wait(&mut self, reason: BackupReason, message: impl Into<String>) {
        self.ready = Verdict::new(false, reason, message);
    }

    fn wait_for_instance(&mut self, seen: &Observation) {
        self.wait(
            BackupReason::WaitingForStore,
            format!("No instance of {} is in sync.", seen.backup.spec.store),
        );
    }

    fn enter(&mut self, phase: Phase, reason: BackupReason, message: impl Into<String>) {
        self.wait(reason, message);
        self.next.phase = phase;
        self.next.since = Some(Time(self.now));
        self.next.failed_attempts = 0;
    }

    fn fail(&mut self, reason: BackupReason, message: impl Into<String>) {
        self.enter(Phase::Failed, reason, message);
    }

    fn note(&mut self, record: Record) {
        let Record { offset, keys, size, checksum, digest, .. } = record;
        self.next.point =
            Some(Point { time: time(record.time), offset, keys, size, checksum, digest });
    }

    fn stored(&mut self, seen: &Observation) {
        self.next.stored_at = Some(Time(self.now));
        match seen.backup.spec.verify {
            // The upload has just read it back.
            true if verification::is_by_checksum(seen) => {
                verification::conclude(self, seen, Ok(None))
            }
            true => verification::begin(self),
            false => self.complete(),
        }
    }

    fn complete(&mut self) {
        let name = self.next.data_name.clone().unwrap_or_default();
        let place = match &self.next.object_store {
            Some(bucket) => format!("{}, as {name}", bucket.url),
            None => format!("VolumeSnapshot {name}"),
        };
        let reason =
            if self.next.is_verified() { BackupReason::Verified } else { BackupReason::Completed };
        self.enter(Phase::Completed, reason, format!("The backup is in {place}."));
    }
}
