//! Everything that the plan for one backup may depend on.

use crate::resources::snapshot::SnapshotLookup;
use crate::resources::tool::ToolContainer;
use crate::resources::tool_pod::ToolPods;
use crate::resources::{driver, pod, volume};
use crate::validated_spec::PodRevision;
use durablestore_api::{
    BackupOrigin, DurableStore, DurableStoreBackup, DurableStoreBackupStatus, DurableStoreCluster,
};
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{LimitRange, PersistentVolumeClaim, Pod, PodSpec};
use k8s_openapi::jiff::Timestamp;
use std::collections::BTreeMap;

pub struct Observation {
    pub backup: DurableStoreBackup,
    pub store: Option<DurableStore>,
    /// For a cluster's backup: the cluster, and the parts of all attempts.
    pub cluster: Option<DurableStoreCluster>,
    pub parts: Vec<DurableStoreBackup>,
    /// The store's pods and volume claims, by the instances' names.
    pub pods: BTreeMap<String, Pod>,
    pub volumes: BTreeMap<String, PersistentVolumeClaim>,
    pub snapshot: SnapshotLookup,
    /// The seals of the instance that the backup is taken from, if it answered. They are read after
    /// the snapshot.
    pub seals: Option<Vec<String>>,
    pub jobs: Vec<Job>,
    pub job_pods: Vec<Pod>,
    pub scratch: Option<PersistentVolumeClaim>,
    /// The claim with the name of the backup's instance, if the snapshot depends on that.
    pub source_claim: Option<PersistentVolumeClaim>,
    pub limit_ranges: Vec<LimitRange>,
    /// The namespace is being deleted, so no Job can be created any more.
    pub namespace_is_terminating: bool,
    pub now: Timestamp,
}

impl Observation {
    pub(super) fn status(&self) -> DurableStoreBackupStatus {
        self.backup.status.clone().unwrap_or_default()
    }

    pub(super) fn tool_pods(&self) -> ToolPods {
        ToolPods::new(self.store.as_ref(), self.status().origin.as_ref())
    }

    pub(super) fn streaming_pod(&self, tool: ToolContainer) -> PodSpec {
        self.tool_pods().streaming(tool, &self.limit_ranges)
    }

    /// Whether the backup can be checked only by its checksum, because the cluster has no key to
    /// decrypt it.
    pub(super) fn is_checksum_only(&self) -> bool {
        self.status().object_store.is_some_and(|bucket| bucket.lacks_identity())
    }

    /// Chooses an instance that is in sync to take the backup from, and prefers a replica. Only a
    /// primary can take a part of a cluster's backup.
    pub(super) fn choose_origin(&self) -> Option<BackupOrigin> {
        let status = self.store.as_ref()?.status.as_ref()?;
        if self.backup.spec.part_of.is_some() {
            return self.as_origin(status.primary.as_ref()?);
        }
        let fit = status.roster.iter().filter_map(|entry| self.as_origin(&entry.name));
        // A replica gives out only committed writes, and none are committed while too few are in sync.
        let required = status.ledger.as_ref()?.current_terms().map_or(0, |it| it.sync_replicas);
        let lacks_replicas = fit.clone().count() <= required as usize;
        fit.min_by_key(|origin| {
            (status.primary.as_ref() == Some(&origin.instance)) != lacks_replicas
        })
    }

    /// Describes the instance, or returns `None` if a backup cannot be taken from it now.
    pub(super) fn as_origin(&self, name: &str) -> Option<BackupOrigin> {
        let status = self.store.as_ref()?.status.as_ref().filter(|status| status.epoch() > 0)?;
        let (instance, claim) = (self.pods.get(name)?, self.volumes.get(name)?);
        let is_fit = status.roster.iter().any(|entry| entry.name == name && !entry.leaving)
            && pod::is_labelled_in_sync(instance)
            && instance.metadata.deletion_timestamp.is_none()
            && claim.metadata.deletion_timestamp.is_none();
        let mut pod_revision = PodRevision::of(instance).filter(|_| is_fit)?;
        Some(BackupOrigin {
            store_id: status.ledger.as_ref()?.store_id.clone(),
            instance: name.into(),
            address: pod::address(instance)?.to_string(),
            databases: pod_revision.settings.remove("databases"),
            image: pod_revision.image,
            storage_class_name: volume::class(claim).map(String::from),
            // The request may be one that the storage never granted.
            volume_bytes: volume::requested_bytes(claim)?
                .min(volume::capacity_bytes(claim).unwrap_or(u64::MAX)),
            node: pod::node(instance).map(String::from),
            snapshot_needs_volume: driver::snapshots_need_volume(self.store.as_ref()?, claim),
            pods: Some(self.store.as_ref()?.pods()).filter(|pods| *pods != Default::default()),
        })
    }

    /// The image for a tool that works on the store's folder in the bucket. It is the store's
    /// present image if possible, since a later engine may have written to that folder.
    pub(super) fn image_for<'a>(&'a self, origin: &'a BackupOrigin) -> &'a str {
        self.store.as_ref().and_then(DurableStore::image_after_0_1_0).unwrap_or(&origin.image)
    }

    /// Whether the instance is still the store's, running or not.
    pub(super) fn has_instance(&self, origin: &BackupOrigin) -> bool {
        self.store.as_ref().and_then(|store| store.status.as_ref()).is_some_and(|status| {
            status.ledger.as_ref().is_some_and(|ledger| ledger.store_id == origin.store_id)
                && status.roster.iter().any(|entry| entry.name == origin.instance)
        })
    }
}
