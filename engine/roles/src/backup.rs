//! The description of a backup. An engine reports it to the operator for a sealed BASE or an
//! upload, and stores it beside the backup's data.

use crate::shards::Marker;
use serde::{Deserialize, Serialize};

/// A record is stored as JSON and read by later versions, so a new field must have a default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    pub name: String,
    /// The time of the data in Unix seconds, from the stream's time marks or, if there are none,
    /// from the server's clock.
    pub time: i64,
    pub offset: u64,
    pub keys: u64,
    /// `size` and `checksum` describe the RDB data.
    pub size: u64,
    pub checksum: String,
    /// A digest of the keys and the function libraries, which does not depend on their encoding.
    pub digest: String,
    /// The replication IDs that lead to `offset`. The operator does not use them, and may omit
    /// them.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub history: String,
    /// Set if this is one shard's part of a cluster's backup. `keys` then counts only the keys of the
    /// marker's slots.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub marker: Option<Marker>,
}

/// The options with which the restores of a new cluster's other shards get the state that one shard got,
/// though the source may have archived more by then.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "camelCase", default)]
pub struct SameState {
    /// As in `bootstrap.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,

    /// As in `bootstrap.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_id: Option<String>,

    /// As in `bootstrap.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,

    /// As in `bootstrap.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before: Option<String>,

    /// As in `bootstrap.objectStore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub marker: Option<String>,
}
