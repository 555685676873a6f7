//! The parts of a store that concern backups: where they go, when they are taken, how they stand,
//! and which one a new store starts from.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};
use serde_json::json;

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
    /// The class of the store's VolumeSnapshots. If it is left out, they take the cluster's default.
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
    /// AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT.
    #[schemars(transform = object_name)]
    pub credentials_secret: String,

    /// A Secret in this namespace with a certificate authority under `ca.crt`, which the bucket's
    /// server is trusted by. The usual public authorities need none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub ca_secret: Option<String>,

    /// Public `age` keys to encrypt to. With none, the files are plain.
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
    /// How often new writes are uploaded. That much is lost with the whole cluster.
    #[schemars(range(min = 1, max = 3600))]
    pub every_seconds: u32,

    /// Every second of the last so many days stays restorable, and the log before them is removed. If
    /// it is left out, at least 7 days stay, and the log is cut back to the oldest `ObjectStore` backup
    /// whenever one is removed.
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
    /// Part of the name of each of its backups.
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

    /// Stops new backups. When it is unset, one backup makes up for those that were missed.
    #[serde(default)]
    pub suspend: bool,

    /// `VolumeSnapshot` or `ObjectStore`.
    #[serde(default)]
    pub method: Method,

    /// How many good backups to keep. Older ones are removed with their snapshots or files. If it is
    /// left out, all are kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 10_000))]
    pub keep: Option<u32>,

    /// Whether a backup counts as good only once it has been restored in a Job. An encrypted one with
    /// no `identitySecret` is checked by its checksum instead, and is shown as unverified.
    #[serde(default = "yes")]
    pub verify: bool,

    /// How long taking a backup may last before it fails, and then how long verifying it may.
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
    /// Where the log is shipped and how, if it is.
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

    /// The moment that it holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_good_time: Option<Time>,

    /// How far each schedule has come.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub schedules: Vec<ScheduleStatus>,

    /// The latest span that the archive lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archive_gap: Option<ArchiveGap>,

    /// The latest spans in which the archive can restore every second, oldest first. Those of the stores
    /// that this one has succeeded under its URL are among them. While all is well, the last one's end
    /// is brought up to date every five minutes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub restorable: Vec<RestorableSpan>,

    /// What can be restored, in a few words: those spans, or with no archive the good backups.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct RestorableSpan {
    /// Its first second.
    pub from: Time,

    /// Its last second.
    pub to: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct RestoredFrom {
    /// Stands for the `spec.bootstrap` that was restored.
    pub bootstrap: String,

    /// The bucket, or the one RDB file. There is none for a VolumeSnapshot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,

    /// The `status.ledger.storeId` of the store that the data came from, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_id: Option<String>,

    /// The name, in the bucket or of the VolumeSnapshot, of the backup that the restore started from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup: Option<String>,

    /// The second that the data was of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Time>,

    /// How many keys it had.
    pub keys: u64,

    /// How many of those had expired by the time of the restore, so that the store never served them.
    pub expired_keys: u64,

    /// The number of the last segment that the other store had archived by then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_segment: Option<u64>,

    /// There was nothing to restore, and `orEmpty` let the store start empty.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub empty: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ScheduleStatus {
    /// The schedule's name.
    pub name: String,

    /// Its last slot, or when it was added. No backup is due for this time or an earlier one.
    pub done_until: Time,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct ArchiveGap {
    /// The last second before it that can be restored.
    pub from: Time,

    /// The first second after it that can be restored.
    pub to: Time,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct LocalReference {
    /// Its name, in this namespace.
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
    "message": "orEmpty goes with neither name nor until, since those must be found",
}, {
    "rule": "!(has(self.before) && (has(self.name) || has(self.until) || self.orEmpty))",
    "message": "before goes with none of name, until and orEmpty",
}]))]
pub struct BucketSource {
    /// The `spec.backups.objectStore.url` of the store that was backed up, or the URL of one RDB file.
    #[schemars(transform = bucket_url)]
    pub url: String,

    /// As in `spec.backups.objectStore`.
    #[schemars(transform = object_name)]
    pub credentials_secret: String,

    /// As in `spec.backups.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub ca_secret: Option<String>,

    /// A Secret in this namespace with a private `age` key under `identity`, for encrypted files.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub identity_secret: Option<String>,

    /// Which of the stores that have written under `url` to restore. It is needed if several could
    /// be meant, as when a drill has archived there too.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub store_id: Option<String>,

    /// A backup's name in the bucket. With none of this, `until` and `before`, the newest state is restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(transform = object_name)]
    pub name: Option<String>,

    /// The second to restore from the archive, such as 2026-03-01T14:59:59Z.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 40), extend("format" = "date-time"))]
    pub until: Option<String>,

    /// A position that `kubectl durablestore find` has shown. Every write before that command is restored.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 60), pattern(r"^[0-9]+-[0-9]+-[0-9a-f]{6}$"))]
    pub before: Option<String>,

    /// Whether to start empty if the bucket is there and has no trace of data under `url`.
    #[serde(default)]
    pub or_empty: bool,
}

impl ObjectStore {
    /// For the newest state of one store in it.
    pub fn source(&self, store_id: &str) -> BucketSource {
        BucketSource {
            url: self.url.clone(),
            credentials_secret: self.credentials_secret.clone(),
            ca_secret: self.ca_secret.clone(),
            identity_secret: self.identity_secret.clone(),
            store_id: Some(store_id.into()),
            ..BucketSource::default()
        }
    }

    /// Whether its files are encrypted to a key that the cluster does not have.
    pub fn lacks_identity(&self) -> bool {
        !self.recipients.is_empty() && self.identity_secret.is_none()
    }
}

impl BucketSource {
    pub fn secrets(&self) -> impl Iterator<Item = &String> {
        [&self.credentials_secret].into_iter().chain(&self.ca_secret).chain(&self.identity_secret)
    }
}

pub(super) fn object_name(schema: &mut Schema) {
    schema.insert("maxLength".into(), 253.into());
    schema.insert("pattern".into(), "^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$".into());
}

fn bucket_url(schema: &mut Schema) {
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
