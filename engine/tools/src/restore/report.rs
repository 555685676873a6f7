//! What a restore prints, and keeps in the folder's `restored.json`.

use super::load::{LoadedBackup, MAX_WARNINGS};
use super::share::Share;
use durablestore_base::time::UnixMillis;
use durablestore_node::tasks::persistence::OfflineStore;
use durablestore_roles::backup::{Record, SameState};
use durablestore_roles::shards::Marker;
use durablestore_storage::disk::StagedFile;
use serde::{Deserialize, Serialize};
use std::io;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct RestoreReport {
    /// The name of the backup that the restore started from.
    pub(super) name: String,
    /// The Unix second at which the store held this data.
    pub(super) time: i64,
    pub(super) offset: u64,
    pub(super) keys: u64,
    /// How many of the keys had expired at the time of the restore.
    pub(super) expired_keys: u64,
    pub digest: String,
    /// The size of `dump.rdb`.
    pub(super) size: u64,
    /// How long the restore took.
    pub(super) seconds: f64,
    /// Whether there was no backup, so that `--or-empty` left the folder empty.
    pub(super) empty: bool,
    /// The ID of the store that the data came from, and the last log segment that its archive had then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_segment: Option<u64>,
    /// Why newer backups were passed over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) warnings: Vec<String>,
    /// The digest of the backup, if only some of its keys were taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) backup_digest: Option<String>,
    /// The digest of an RDB file that has no record, if only some of its keys were taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) file_digest: Option<String>,
    /// The time of the cluster's marker, in RFC 3339.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) marker_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) same_state: Option<SameState>,
    /// The function libraries that conflict with another shard's, and why.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) libraries_left_out: Vec<String>,
}

impl RestoreReport {
    pub(super) fn of(data: &OfflineStore, record: &Record) -> Self {
        let Record { name, time, offset, .. } = record.clone();
        Self {
            name,
            time,
            offset,
            keys: data.key_count(),
            expired_keys: data.expired_count(UnixMillis::now()),
            digest: data.digest(),
            ..Self::default()
        }
    }

    /// Finishes a share. `record` is that of the backup, if the share has only one source.
    pub(super) fn of_share(share: Share, record: &Record) -> io::Result<(StagedFile, Self)> {
        let file_digest = record.digest.is_empty().then(|| share.source_digest.to_string());
        let (LoadedBackup { data, file, .. }, mut libraries_left_out) = share.finish()?;
        libraries_left_out.truncate(MAX_WARNINGS);
        let backup_digest = Some(record.digest.clone()).filter(|it| !it.is_empty());
        let report =
            Self { backup_digest, libraries_left_out, file_digest, ..Self::of(&data, record) };
        Ok((file, record.marker.iter().fold(report, Self::at_marker)))
    }

    pub(super) fn at_marker(self, marker: &Marker) -> Self {
        let time = jiff::Timestamp::from_millisecond(marker.time).map(|time| time.to_string());
        Self { time: marker.second(), marker_time: time.ok(), ..self }
    }
}
