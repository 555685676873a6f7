//! The parts of a store that concern backups: where they go, when they are taken, their status, and
//! which one a new store starts from.

use durablestore_roles::backup::SameState;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;

use super::DurableStoreSpec;

pub const BACKED_UP: &str = "BackedUp";
pub const ARCHIVING: &str = "Archiving";

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.objectStore) || !has(self.schedules) || self.schedules.all(s, s.method != 'ObjectStore')",
    "message": "a schedule with the method ObjectStore needs objectStore",
}, {
    "rule": "has(self.objectStore) || !has(self.archive)",
    "message": "archive needs objectStore",
}]))]
pub struct Backups {
    /// The class of the store's VolumeSnapshots. If it is left out, they take the cluster's
    /// default.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub volume_snapshot_class_name: Option<String>,

    /// The bucket for the method `ObjectStore`, and for the archive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_store: Option<ObjectStore>,

    /// Ships the log to the bucket continuously, so that the store can be restored to any second.
    /// `{}` turns it on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archive: Option<Archive>,

    /// When to take backups, and how many to keep.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub schedules: Vec<Schedule>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ObjectStore {
    /// A bucket and a folder in it, such as s3://backups/orders. gs:// and az:// work too.
    #[schemars(transform = bucket_url)]
    pub url: String,

    /// A Secret in this namespace whose keys are the client's environment variables, such as
    /// AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT. Workload identity needs
    /// none: see `spec.pods.serviceAccountName`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub credentials_secret: Option<String>,
    /// Further variables of the client that are no secret, such as AWS_REGION or
    /// AZURE_STORAGE_ACCOUNT_NAME.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(transform = environment)]
    pub environment: BTreeMap<String, String>,

    /// A Secret in this namespace whose `ca.crt` is the certificate authority of the bucket's
    /// server. It is not needed for the usual public authorities.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub ca_secret: Option<String>,

    /// Public `age` keys to encrypt the files to. With none, the files are not encrypted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16), inner(pattern(r"^age1[02-9ac-hj-np-z]{58}$")))]
    pub recipients: Vec<String>,

    /// A Secret in this namespace with a private `age` key under `identity`. Only verifying and
    /// restoring read it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub identity_secret: Option<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Archive {
    /// How often new writes are uploaded, in seconds. If the whole cluster is lost, the writes
    /// since the last upload are lost with it.
    #[schemars(range(min = 1, max = 3600))]
    pub every_seconds: u32,

    /// For how many days every second stays restorable. The log before that is removed. If it is
    /// left out, at least 7 days stay, and the log is cut back to the oldest `ObjectStore` backup
    /// whenever a backup is removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 36_500))]
    pub recovery_window_days: Option<u32>,
}

impl Default for Archive {
    fn default() -> Self {
        Self { every_seconds: 5, recovery_window_days: None }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Schedule {
    /// The schedule's name, which is part of the name of each of its backups.
    #[schemars(length(max = 20), pattern(r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"))]
    pub name: String,

    /// Minute, hour, day of the month, month and day of the week, such as "0 3 * * *".
    #[schemars(length(max = 200), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^ *([!-~]+ +){4}[!-~]+ *$')",
        "message": "write five fields: minute, hour, day of the month, month and day of the week",
    }]))]
    pub cron: String,

    /// The zone that `cron` is read in, such as Europe/Paris.
    #[serde(default = "utc")]
    #[schemars(length(max = 64))]
    pub time_zone: String,

    /// Stops new backups. When the schedule is resumed, one backup makes up for all that were
    /// missed.
    #[serde(default)]
    pub suspend: bool,

    /// `VolumeSnapshot` or `ObjectStore`.
    #[serde(default)]
    pub method: Method,

    /// How many good backups to keep. Older ones are removed with their snapshots or files. If it
    /// is left out, all are kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 10_000))]
    pub keep: Option<u32>,

    /// Whether a backup counts as good only once it has been restored in a Job. An encrypted one
    /// with no `identitySecret` is checked by its checksum instead, and is shown as unverified.
    #[serde(default = "yes")]
    pub verify: bool,

    /// How many seconds a backup may take before it fails. Verification then gets the same time
    /// again.
    #[serde(default = "default_timeout")]
    #[schemars(range(min = 1, max = 604_800))]
    pub timeout_seconds: u32,
}

fn yes() -> bool {
    true
}

fn utc() -> String {
    "UTC".into()
}

impl DurableStoreSpec {
    /// The bucket and the settings of the archive, if the store has one.
    pub fn archive(&self) -> Option<(&ObjectStore, &Archive)> {
        let backups = self.backups.as_ref()?;
        backups.object_store.as_ref().zip(backups.archive.as_ref())
    }

    pub fn schedules(&self) -> &[Schedule] {
        self.backups.as_ref().map_or(&[], |backups| &backups.schedules)
    }

    pub fn snapshot_class(&self) -> Option<&str> {
        self.backups.as_ref()?.volume_snapshot_class_name.as_deref()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackupsStatus {
    /// The newest DurableStoreBackup of this store that is Ready.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_good: Option<String>,

    /// The time of the state that the last good backup holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_good_time: Option<Time>,

    /// How far each schedule has come.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub schedules: Vec<ScheduleStatus>,

    /// The latest span of time that the archive cannot restore.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archive_gap: Option<ArchiveGap>,

    /// The latest spans in which the archive can restore every second, oldest first. They include
    /// the spans of earlier stores that this store was restored from and that archived under the
    /// same URL. While archiving works, the end of the last span is updated every five minutes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub restorable: Vec<RestorableSpan>,

    /// A summary of what can be restored: the spans in `restorable`, or the good backups if there
    /// is no archive.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<String>,
    /// Set while the store has a feed, which reads the archive that a standby follows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed: Option<FeedStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct FeedStatus {
    /// Why the feed cannot run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub obstacle: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct RestorableSpan {
    /// The first second of the span.
    pub from: Time,

    /// The last second of the span.
    pub to: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct RestoredFrom {
    /// A digest of the `spec.bootstrap` that was restored.
    pub bootstrap: String,

    /// The URL of the bucket or of the RDB file. A VolumeSnapshot has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,

    /// The `status.ledger.storeId` of the store that the data came from, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_id: Option<String>,

    /// The backup that the restore started from: its name in the bucket, or the name of its
    /// VolumeSnapshot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup: Option<String>,

    /// The time of the state that was restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Time>,

    /// How many keys that state had.
    pub keys: u64,

    /// How many of those had expired by the time of the restore, so that the store never served
    /// them.
    pub expired_keys: u64,

    /// The number of the last segment that the source store had archived by the time of the
    /// restore.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_segment: Option<u64>,

    /// The instant of the cluster's marker that was restored, such as 2026-03-01T14:59:59.701Z.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub marker_time: Option<String>,

    /// For a shard: the digest of the whole RDB file that it took its keys from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file_digest: Option<String>,

    /// For a shard: the source that gives the other shards the same state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub same_state: Option<SameState>,

    /// There was nothing to restore, and `orEmpty` let the store start empty.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub empty: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScheduleStatus {
    /// The schedule's name.
    pub name: String,

    /// The last time at which the schedule was due, or else when it was added. No backup is started
    /// for this time or an earlier one.
    pub done_until: Time,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct ArchiveGap {
    /// The last second before the gap that can be restored.
    pub from: Time,

    /// The first second after the gap that can be restored.
    pub to: Time,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct LocalReference {
    /// The object's name, in this namespace.
    #[schemars(transform = object_name)]
    pub name: String,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!(has(self.name) && has(self.until))",
    "message": "give name or until, not both",
}, {
    "rule": "!(self.orEmpty && (has(self.name) || has(self.until)))",
    "message": "orEmpty cannot be combined with name or until, which name something that must exist",
}, {
    "rule": "!(has(self.before) && (has(self.name) || has(self.until) || self.orEmpty))",
    "message": "before cannot be combined with name, until or orEmpty",
}, {
    "rule": "!(has(self.marker) && (has(self.name) || has(self.until) || has(self.before) || has(self.storeId) || self.orEmpty))",
    "message": "marker cannot be combined with name, until, before, storeId or orEmpty",
}, {
    "rule": "!(has(self.shardByShard) && self.shardByShard && (has(self.name) || has(self.until) || has(self.before) || has(self.marker) || has(self.storeId)))",
    "message": "shardByShard restores the newest state, so it cannot be combined with name, until, before, marker or storeId",
}]))]
pub struct BucketSource {
    /// The `spec.backups.objectStore.url` of the store or the cluster that was backed up, or the URL of one RDB
    /// file.
    #[schemars(transform = bucket_url)]
    pub url: String,

    /// As in `spec.backups.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub credentials_secret: Option<String>,
    /// As in `spec.backups.objectStore`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(transform = environment)]
    pub environment: BTreeMap<String, String>,

    /// As in `spec.backups.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub ca_secret: Option<String>,

    /// A Secret in this namespace with a private `age` key under `identity`, for encrypted files.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub identity_secret: Option<String>,

    /// The ID of the store to restore. It is needed if several stores have written under `url`, as
    /// when a restore drill has archived there too.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub store_id: Option<String>,

    /// A backup's name in the bucket. If `name`, `until` and `before` are all left out, the newest
    /// state is restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub name: Option<String>,

    /// The second to restore from the archive, such as 2026-03-01T14:59:59Z.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 40), extend("format" = "date-time"))]
    pub until: Option<String>,

    /// A position that `kubectl durablestore find` has shown. Every write before that command is
    /// restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 60), pattern(r"^[0-9]+-[0-9]+-[0-9a-f]{6}$"))]
    pub before: Option<String>,

    /// The ID of one marker of a cluster, as in a backup's `status.point.marker`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 40), pattern(r"^[0-9]+-[0-9a-z]+$"))]
    pub marker: Option<String>,

    /// Restores each shard of a cluster to its own last write. That loses less than the last marker
    /// does, but a write may then be there without an earlier one to another shard.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shard_by_shard: bool,

    /// Whether to start empty if the bucket is there and has no trace of data under `url`.
    #[serde(default)]
    pub or_empty: bool,
}

impl ObjectStore {
    /// The source that restores the newest state of one store in this bucket.
    pub fn source(&self, store_id: &str) -> BucketSource {
        BucketSource {
            url: self.url.clone(),
            credentials_secret: self.credentials_secret.clone(),
            environment: self.environment.clone(),
            ca_secret: self.ca_secret.clone(),
            identity_secret: self.identity_secret.clone(),
            store_id: Some(store_id.into()),
            ..BucketSource::default()
        }
    }

    /// Whether the bucket's files are encrypted to a key that the cluster does not have.
    pub fn lacks_identity(&self) -> bool {
        !self.recipients.is_empty() && self.identity_secret.is_none()
    }
}

impl BucketSource {
    pub fn secrets(&self) -> impl Iterator<Item = &String> {
        self.credentials_secret.iter().chain(&self.ca_secret).chain(&self.identity_secret)
    }
}

pub(super) fn object_name(schema: &mut Schema) {
    schema.insert("maxLength".into(), 253.into());
    schema.insert("pattern".into(), "^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$".into());
}

pub(super) fn environment(schema: &mut Schema) {
    schema.insert("maxProperties".into(), 16.into());
    let rule = json!([{
        "rule": "self.all(name, name.matches('^(AWS|AZURE|GOOGLE|GCE)_[A-Z0-9_]+$'))",
        "message": "a name must start with AWS_, AZURE_, GOOGLE_ or GCE_, and be in capitals",
    }]);
    schema.insert("x-kubernetes-validations".into(), rule);
}

pub(super) fn bucket_url(schema: &mut Schema) {
    schema.insert("maxLength".into(), 512.into());
    let rule = json!([{
        "rule": "self.matches('^(s3|gs|az)://[A-Za-z0-9][-A-Za-z0-9._]*(/[!-~]*)?$')",
        "message": "write a URL such as s3://bucket/folder, gs://bucket/folder or az://container/folder; \
                    the endpoint and the keys go in credentialsSecret",
    }]);
    schema.insert("x-kubernetes-validations".into(), rule);
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum Method {
    #[default]
    VolumeSnapshot,
    ObjectStore,
}

pub(crate) fn default_timeout() -> u32 {
    3600
}
