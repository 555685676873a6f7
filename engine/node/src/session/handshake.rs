//! The part of a session that `REPLCONF` and a heartbeat fill in.

/// What a replica has said of itself before asking for the stream.
#[derive(Clone, Debug, Default)]
pub struct Handshake {
    pub host: Option<String>,
    pub port: u16,
    /// The replica takes RDB data that ends in a mark, with no length given ahead.
    pub takes_end_mark: bool,
    /// The replica takes a whole history in the reply to `PSYNC`.
    pub takes_history: bool,
    /// The replica takes the stream in frames, and lets nobody read past the commit point that they give.
    pub takes_frames: bool,
    /// The replica has given a Valkey version of 9 or later, which has its own RDB layout.
    pub is_valkey: bool,
    pub wants_only_snapshot: bool,
    /// The replica sends empty lines while it is not reading, so the link stays open until the
    /// replica closes it.
    pub keeps_alive: bool,
    /// The replica is `engine backup` or `engine archive`, and holds no copy that a write could
    /// count on.
    pub is_backup: bool,
    /// The replica takes only a snapshot, at the marker of the cluster's backup of this name.
    pub marked_backup: Option<String>,
    /// The replica is an instance of a standby store.
    pub is_standby: bool,
    /// The replica's name in the store, and the epoch in which its heartbeat was accepted.
    pub member: Option<(String, u64)>,
}
