//! What an engine tells the operator of a sealed BASE or an upload, and writes beside its data.

use serde::{Deserialize, Serialize};

/// It is kept as JSON and read by later versions, so a field may be added only with a default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    pub name: String,
    /// The Unix second that the data is of: the stream's, or if that has no time marks, the server's.
    pub time: i64,
    pub offset: u64,
    pub keys: u64,
    /// These two are of the RDB data.
    pub size: u64,
    pub checksum: String,
    /// Of the keys and the function libraries, whatever their encoding.
    pub digest: String,
    /// The replication IDs that lead to it. The operator has no use for them, and may leave them out.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub history: String,
}
