//! The status of a DurableStore. Its conditions follow kstatus, which Flux and Helm read.

use durablestore_roles::Ledger;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    AccessStatus, BackupsStatus, DurableStore, FollowSource, KeptVolume, RestoredFrom, Risk, Seed,
};

pub const READY: &str = "Ready";
pub const RECONCILING: &str = "Reconciling";
pub const STALLED: &str = "Stalled";
pub const SPREAD: &str = "Spread";
pub const VOLUME_FILLING: &str = "VolumeFilling";

/// The store as the operator last saw it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct DurableStoreStatus {
    /// The `metadata.generation` that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,

    /// The instance that takes writes. Its pod and its volume claim have this name. There is none
    /// during an election.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub primary: Option<String>,

    /// The image of the primary's pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image: Option<String>,

    /// How many instances have a pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instances: Option<i32>,

    /// How many instances are known to be in sync, counting the primary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub in_sync: Option<i32>,

    /// Whether the instances take only TLS connections.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub tls_only: bool,

    /// How the operator and the backup tools sign in to the store's instances.
    #[serde(default, skip_serializing_if = "AccessStatus::is_empty")]
    pub access: AccessStatus,

    /// The label selector of the store's pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<String>,

    /// The store's instances. Each is listed from before its pod and claim are made until they have
    /// gone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roster: Vec<RosterEntry>,

    /// The highest number in any instance's name so far. No name is used twice.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_ordinal: Option<u32>,

    /// The operator's record of which instance may write, and which instances could replace it. Do
    /// not edit it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ledger: Option<Ledger>,

    /// The ways in which the present settings and state could lose data or expose it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub risks: Vec<Risk>,

    /// Set while the store waits for a person to accept a loss. Copy it to the annotation
    /// `durablestore.io/accept-loss`, and the store goes on without the writes that it may lack.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss_to_accept: Option<String>,

    /// The volumes that a failover left behind, and that may hold writes which the store lacks.
    /// Each is kept until it is shown to hold no such writes, or the annotation
    /// `durablestore.io/release-volumes` names it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub kept_volumes: Vec<KeptVolume>,

    /// The outside server that the store follows. After `spec.bootstrap.follow` is removed, it
    /// stays here until the cut-over is safe.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub following: Option<FollowSource>,

    /// For a shard: what the server that it follows says of its cluster. After the cut-over, the slots
    /// that this server had.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_cluster: Option<durablestore_roles::shards::SourceCluster>,

    /// The source of a standby. After `spec.standby` is removed, it stays here until the store has been
    /// promoted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standby: Option<super::StandbySource>,
    /// How far a standby, or a store that follows an outside server, is behind. It is updated every ten
    /// seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag: Option<super::Lag>,
    /// The IDs that OpenShift assigns to the namespace's pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assigned_ids: Option<super::AssignedIds>,
    /// The upgrade that is under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upgrade: Option<UpgradeStatus>,

    /// The snapshot that the upgrade began with. It is listed until the new instances have caught
    /// up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<Seed>,

    /// The VolumeSnapshots from before the last two upgrades, the newer last. `spec.bootstrap` of a
    /// new store can restore one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub upgrade_snapshots: Vec<String>,

    /// What the store was restored from, if it was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restored_from: Option<RestoredFrom>,

    /// `spec.bootstrap` names something to restore, and is ignored because the store has data
    /// already.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub bootstrap_ignored: bool,

    /// The state of the store's backups, schedules and archive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backups: Option<BackupsStatus>,

    /// `Ready` is true while every instance answers, is in sync, writes to its volume without
    /// errors, and runs as the spec says. Otherwise either `Reconciling` is true, and waiting may
    /// help, or `Stalled` is, and somebody has to act. `VolumeFilling` warns that a volume is 80%
    /// full. `Spread` is false while instances share a node or a zone. `BackedUp` and `Archiving`
    /// describe backups. Those four have no part in `Ready`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct RosterEntry {
    /// The name of the instance's pod and volume claim.
    pub name: String,

    /// The VolumeSnapshot that the instance's volume is made from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<String>,

    /// Whether the instance has been given a volume. It never gets a second one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub provisioned: bool,

    /// Whether the instance is being removed. Its volume is deleted too, unless it is in
    /// `keptVolumes`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub leaving: bool,
    /// Set on an instance that is added to spread the store out, until it has replaced another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub avoid: Option<Avoid>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct Avoid {
    /// The nodes that the instance must not start on.
    pub nodes: Vec<String>,
    /// The zones that it must not start in.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub zones: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct UpgradeStatus {
    /// A hash of the parts of the spec that the new instances are made from. A supervised upgrade
    /// waits until `spec.upgrade.approvedRevision` has this value.
    pub revision: String,

    /// How far the replacement of the present instance has come. Only the last instance's
    /// replacement has a handover.
    pub step: UpgradeStep,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum UpgradeStep {
    Snapshotting,
    Starting,
    Syncing,
    ComparingDigests,
    AwaitingApproval,
    HandingOver,
    Draining,
}

impl DurableStoreStatus {
    /// The ledger's epoch, which is 0 until the first election.
    pub fn epoch(&self) -> u64 {
        self.ledger.as_ref().map_or(0, |ledger| ledger.epoch)
    }
}

impl DurableStore {
    /// The primary's image, or `None` if the store still has an engine of release 0.1.0. That
    /// release's backup tools lack options that later ones have, and know nothing of the recovery
    /// window.
    pub fn image_after_0_1_0(&self) -> Option<&str> {
        self.status.as_ref().filter(|status| status.access.backup_user)?.image.as_deref()
    }

    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.status.as_ref()?.conditions.iter().find(|condition| condition.type_ == kind)
    }

    /// The instance that takes writes. There is none during an election.
    pub fn primary(&self) -> Option<&str> {
        self.status.as_ref()?.primary.as_deref()
    }

    /// A store that has had a primary may have acknowledged writes, so its volumes must be taken to
    /// hold data.
    pub fn has_had_a_primary(&self) -> bool {
        self.status.as_ref().is_some_and(|status| status.primary.is_some() || status.epoch() > 0)
    }

    /// Whether `Ready` is true for the present generation of the spec.
    pub fn is_ready(&self) -> bool {
        self.condition(READY).is_some_and(|ready| {
            ready.status == "True" && ready.observed_generation == self.metadata.generation
        })
    }
}
