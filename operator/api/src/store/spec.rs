//! The spec of a DurableStore.

#![expect(clippy::duplicated_attributes, reason = "printer columns may be of the same type")]

use super::{
    Auth, Backups, Bootstrap, DurableStoreStatus, LocalReference, NetworkPolicySettings, Placement,
    Replication, ServiceSettings, Tls, Upgrade,
};
use crate::quantity::{self, ByteSize, Cpu};
use kube::CustomResource;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// The store as it should be. Every field has a default, so an empty spec gives a working store.
#[derive(CustomResource, Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[kube(
    group = "durablestore.io",
    version = "v1",
    kind = "DurableStore",
    namespaced,
    shortname = "dstore",
    status = "DurableStoreStatus",
    scale(
        spec_replicas_path = ".spec.instances",
        status_replicas_path = ".status.instances",
        label_selector_path = ".status.selector"
    ),
    doc = "A Redis-compatible store that keeps its data on persistent volumes.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].status"#
    ),
    printcolumn(
        name = "Status",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].reason"#
    ),
    printcolumn(name = "Primary", type_ = "string", json_path = ".status.primary"),
    printcolumn(name = "Fsync", type_ = "string", json_path = ".spec.persistence.aof.fsync"),
    printcolumn(name = "In-Sync", type_ = "integer", json_path = ".status.inSync"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Image", type_ = "string", json_path = ".status.image", priority = "1"),
    printcolumn(
        name = "Restorable",
        type_ = "string",
        json_path = ".status.backups.window",
        priority = "1"
    ),
    printcolumn(
        name = "Message",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].message"#,
        priority = "1"
    )
)]
#[serde(rename_all = "camelCase", default)]
pub struct DurableStoreSpec {
    /// How many instances hold the data: one primary, and the rest replicas.
    #[schemars(range(min = 1, max = 9))]
    pub instances: i32,

    /// The engine's image. Changing it upgrades the store. If it is left out, a new store takes the
    /// operator's default, and keeps that image when the operator is upgraded.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 512), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^[!-~]+$')",
        "message": "write an image such as durablestore:0.1.0, with no spaces, or leave it out",
    }]))]
    pub image: Option<String>,

    /// Secrets in this namespace to pull the image with. Changing them upgrades the store.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub image_pull_secrets: Vec<LocalReference>,

    /// Each instance's volume.
    pub storage: Storage,

    /// The engine's processor and memory. A change resizes the pods in place where Kubernetes can, and
    /// otherwise upgrades the store. Unless `config` sets `maxmemory`, it is 70% of the memory limit.
    pub resources: Resources,

    /// The nodes that instances may run on. Changing this upgrades the store.
    pub placement: Placement,

    /// Settings for every pod of the store: the instances, the Jobs of backups, the archiver and the
    /// feed. A change of labels or annotations restarts no instance.
    pub pods: super::Pods,

    /// The type and the metadata of both Services.
    pub service: ServiceSettings,

    /// Makes both Services answer as a Sentinel on port 26379, for clients that are configured for one.
    /// The answers always name the Services. `{}` turns it on, and any change upgrades the store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sentinel: Option<super::Sentinel>,

    /// Users and their passwords. Changes take effect with no restart.
    pub auth: Auth,

    /// Encrypts the connections of clients, of replicas and of the operator. Adding or removing it
    /// upgrades the store. `{}` turns it on, with a certificate that the operator issues.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,

    /// Makes a NetworkPolicy that admits the store's own pods, the operator, and whoever is named
    /// here. `{}` turns it on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_policy: Option<NetworkPolicySettings>,

    /// How writes reach the replicas. Changes take effect with no restart.
    pub replication: Replication,

    /// How a change that needs new pods is carried out.
    pub upgrade: Upgrade,

    /// Where a new store gets its data. It is ignored once the store has had a primary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bootstrap: Option<Bootstrap>,

    /// Makes the store a standby, which follows another store and takes no writes. Adding it demotes a
    /// store. Removing it promotes the standby, once the source has been demoted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standby: Option<super::StandbySource>,
    /// Where backups go, and when they are taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backups: Option<Backups>,

    /// How writes reach the volume. Changes take effect with no restart.
    pub persistence: Persistence,

    /// Further settings of the engine, by their names in redis.conf, such as `maxmemory-policy:
    /// allkeys-lru`. Numbers, `yes` and `no` need no quotes. Changes take effect with no restart,
    /// except for settings that the engine reads only as it starts. A setting that is removed
    /// returns to its default. Unknown names and settings that the operator manages are refused; a
    /// bad value is reported in the status, and the settings stay as they were until it is put
    /// right.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "config_schema")]
    pub config: BTreeMap<String, Value>,

    /// What becomes of the volumes, the password and the configuration when the store is deleted.
    /// `Retain` keeps them, and a store of the same name takes them back. `Delete` removes them,
    /// and the data with them; the deletion then waits for the operator.
    pub deletion_policy: DeletionPolicy,

    /// The DurableStoreCluster that the store is a shard of. The operator sets it when it makes the
    /// store, and it cannot be changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 63), pattern(r"^[a-z][-a-z0-9]*$"))]
    pub shard_of: Option<String>,
}

impl Default for DurableStoreSpec {
    fn default() -> Self {
        Self {
            instances: 1,
            image: None,
            image_pull_secrets: Vec::new(),
            storage: Storage::default(),
            resources: Resources::default(),
            placement: Placement::default(),
            pods: super::Pods::default(),
            service: ServiceSettings::default(),
            sentinel: None,
            auth: Auth::default(),
            tls: None,
            network_policy: None,
            replication: Replication::default(),
            upgrade: Upgrade::default(),
            bootstrap: None,
            standby: None,
            backups: None,
            persistence: Persistence::default(),
            config: BTreeMap::new(),
            deletion_policy: DeletionPolicy::Retain,
            shard_of: None,
        }
    }
}

/// The values of `config` have no type in the schema, so that an unquoted `yes` or `100`, which
/// YAML does not read as text, is accepted.
fn config_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "maxProperties": 256,
        "additionalProperties": {
            "x-kubernetes-preserve-unknown-fields": true,
            "maxLength": 1024,
            "pattern": r"^[^\r\n]*\s*$",
        },
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum DeletionPolicy {
    Retain,
    Delete,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Storage {
    /// The volume's size, such as 10Gi. It can grow if its storage class allows that, and cannot
    /// shrink.
    #[schemars(transform = quantity::require_unit)]
    pub size: ByteSize,
    /// Lets the operator grow the volumes before they fill, up to this size. It leaves room for a
    /// rewrite of the log, and at least doubles them each time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = quantity::require_unit)]
    pub max_size: Option<ByteSize>,
    /// Whether a retired instance's volume is kept until its VolumeSnapshots have been deleted, for
    /// storage whose snapshots depend on their volume. If it is left out, that is done for vSphere and
    /// Longhorn.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep_volumes_with_snapshots: Option<bool>,

    /// The volume's storage class. Changing it upgrades the store onto new volumes. If it is left
    /// out, a new store takes the cluster's default class, and an existing one keeps its primary's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253))]
    pub storage_class_name: Option<String>,
}

impl Default for Storage {
    fn default() -> Self {
        Self {
            size: "1Gi".into(),
            max_size: None,
            keep_volumes_with_snapshots: None,
            storage_class_name: None,
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
pub struct Resources {
    /// What the scheduler sets aside for the engine. An amount that is left out equals its limit.
    /// With no limit either, the defaults are 50m of processor and 128Mi of memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requests: Option<ResourceAmounts>,

    /// The most that the engine may use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limits: Option<ResourceAmounts>,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub struct ResourceAmounts {
    /// Processor cores, such as 2, 0.5 or 500m.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<Cpu>,

    /// Memory, such as 4Gi.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = quantity::require_unit)]
    pub memory: Option<ByteSize>,

    /// Space on the node's own disk, where the container's log goes, such as 1Gi.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = quantity::require_unit)]
    pub ephemeral_storage: Option<ByteSize>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Persistence {
    /// The append-only file, which records each write before it is acknowledged.
    pub aof: Aof,

    /// A snapshot (dump.rdb) is written as soon as any one of these points is met. An empty list
    /// turns snapshots off. If it is left out there are none, unless the append-only file is off:
    /// then a snapshot is due after 1 change in an hour, 100 in five minutes or 10,000 in a minute.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 16))]
    pub save_points: Option<Vec<SavePoint>>,
}

impl Persistence {
    pub fn save_points(&self) -> Vec<SavePoint> {
        let defaults =
            [(3600, 1), (300, 100), (60, 10_000)].into_iter().filter(|_| !self.aof.enabled);
        let defaults = defaults.map(|(seconds, changes)| SavePoint { seconds, changes });
        self.save_points.clone().unwrap_or_else(|| defaults.collect())
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct Aof {
    /// Whether to keep the file. Without it, a crash loses every write since the last snapshot.
    pub enabled: bool,

    /// When the file is synced to the disk. A killed process loses nothing under any policy. A
    /// power cut loses nothing under `always`, about a second under `everysec`, and whatever the
    /// kernel had not yet written under `never`. Redis's name for the last, `no`, is accepted with
    /// or without quotes.
    pub fsync: Fsync,

    /// The file is compacted once it meets both of these thresholds.
    pub rewrite: AofRewrite,
}

impl Default for Aof {
    fn default() -> Self {
        Self { enabled: true, fsync: Fsync::Always, rewrite: AofRewrite::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fsync {
    Always,
    Everysec,
    Never,
}

impl<'de> Deserialize<'de> for Fsync {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            policy if policy == "always" => Ok(Self::Always),
            policy if policy == "everysec" => Ok(Self::Everysec),
            // YAML reads a bare `no` as false.
            policy if policy == "never" || policy == "no" || policy == false => Ok(Self::Never),
            policy => Err(de::Error::custom(format!("{policy} is not always, everysec or never"))),
        }
    }
}

impl JsonSchema for Fsync {
    fn schema_name() -> Cow<'static, str> {
        "Fsync".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-preserve-unknown-fields": true,
            "enum": ["always", "everysec", "never", "no", false],
        })
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct AofRewrite {
    /// How much the file must have grown since it was last compacted, in percent. 0 turns
    /// compaction off.
    #[schemars(range(min = 0, max = 1_000_000))]
    pub percentage: i32,

    /// How large the file must be, such as 64Mi. Redis's spelling, 64mb, means the same.
    pub min_size: ByteSize,
}

impl Default for AofRewrite {
    fn default() -> Self {
        Self { percentage: 100, min_size: "64Mi".into() }
    }
}

/// A snapshot is due when both the time has passed and the changes have been made.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, JsonSchema)]
pub struct SavePoint {
    /// Seconds since the last snapshot.
    #[schemars(range(min = 1, max = i32::MAX))]
    pub seconds: i32,

    /// Changes since the last snapshot.
    #[schemars(range(min = 1, max = i32::MAX))]
    pub changes: i32,
}
