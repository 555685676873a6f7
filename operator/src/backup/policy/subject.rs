//! What schedules, retention and the condition `BackedUp` need to know of a store or of a cluster.

use super::{age_order, is_being_removed, schedule_of};
use crate::conditions::ConditionState;
use crate::write::ApiWrite;
use durablestore_api::{
    BackupPolicyReason, BackupsStatus, DurableStoreBackup, Phase, READY, Schedule,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) struct Subject<'a> {
    pub metadata: &'a ObjectMeta,
    pub is_cluster: bool,
    pub schedules: &'a [Schedule],
    /// The URL that its backups record as their bucket's.
    pub url: Option<String>,
    /// The ID that its backups record. It has none until it has data.
    pub id: Option<String>,
    /// The ID of the store or the cluster that it was restored from.
    pub source_id: Option<&'a str>,
    /// The backups that name it.
    pub backups: &'a [Arc<DurableStoreBackup>],
    pub in_use: &'a [String],
    pub denied: &'a BTreeMap<String, String>,
    pub now: Timestamp,
}

impl<'a> Subject<'a> {
    /// Returns the write, or the API server's answer if that has denied it earlier in this pass.
    pub fn unless_denied(&self, write: ApiWrite) -> Result<ApiWrite, String> {
        self.denied.get(&write.to_string()).cloned().map_or(Ok(write), Err)
    }

    /// Its very own backups. Those of an earlier object of this name are left out: they hold other
    /// data, and this one may have been restored from one of them.
    pub fn own_backups(&self) -> impl Iterator<Item = &'a DurableStoreBackup> {
        self.backups.iter().map(Arc::as_ref).filter(|backup| match backup.source_id() {
            Some(id) => Some(id) == self.id.as_deref(),
            None => backup.metadata.creation_timestamp >= self.metadata.creation_timestamp,
        })
    }

    pub fn good_backups(&self) -> impl Iterator<Item = &'a DurableStoreBackup> {
        let is_ours = |id| [self.id.as_deref(), self.source_id].contains(&Some(id));
        self.backups.iter().map(Arc::as_ref).filter(move |backup| {
            backup.phase() == Phase::Completed
                && backup.source_id().is_some_and(is_ours)
                && !is_being_removed(backup)
        })
    }

    /// A status with only the last good backup.
    pub fn last_good_status(&self) -> BackupsStatus {
        let last_good = self.last_good();
        let point = last_good.and_then(|it| it.status.as_ref()?.point.as_ref());
        BackupsStatus {
            last_good: last_good.map(ResourceExt::name_any),
            last_good_time: point.map(|point| point.time.clone()),
            ..BackupsStatus::default()
        }
    }

    /// The `BackedUp` condition. There is none with no schedule and no backup.
    pub fn backed_up(&self, mistakes: &[String]) -> Option<ConditionState> {
        if !mistakes.is_empty() {
            Some(ConditionState::new(false, BackupPolicyReason::ScheduleFailed, mistakes.join(" ")))
        } else if let Some(failed) = self.outstanding_failure() {
            let cause = failed.condition(READY).map_or("", |ready| &ready.message);
            let message = format!("Backup {} has failed. {cause}", failed.name_any());
            Some(ConditionState::new(false, BackupPolicyReason::BackupFailed, message))
        } else if let Some(backup) = self.last_good() {
            let message = format!("The last good backup is {}.", backup.name_any());
            Some(ConditionState::new(true, BackupPolicyReason::BackupCompleted, message))
        } else {
            let message = "No backup has completed yet.";
            let none = ConditionState::new(None, BackupPolicyReason::NoBackupYet, message);
            (!self.schedules.is_empty()).then_some(none)
        }
    }

    fn last_good(&self) -> Option<&'a DurableStoreBackup> {
        self.good_backups().max_by_key(|backup| age_order(backup))
    }

    /// The latest failed backup that no later good backup makes up for. A scheduled backup needs a good
    /// one of the same schedule, or hourly snapshots would hide that the daily upload never works.
    fn outstanding_failure(&self) -> Option<&'a DurableStoreBackup> {
        let since = |backup: &DurableStoreBackup| backup.status.as_ref()?.since.clone();
        let stands = |failed: &&DurableStoreBackup| {
            let schedule =
                schedule_of(failed).filter(|name| self.schedules.iter().any(|it| it.name == *name));
            let mut peers =
                self.good_backups().filter(|it| schedule.is_none() || schedule_of(it) == schedule);
            !peers.any(|good| good.status.as_ref().is_some_and(|it| it.stored_at > since(failed)))
        };
        let failed = self
            .own_backups()
            .filter(|backup| backup.phase() == Phase::Failed && !is_being_removed(backup));
        failed.filter(stands).max_by_key(|backup| (since(backup), backup.name_any()))
    }
}
