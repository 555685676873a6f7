//! The part of a session that `REPLCONF` and a greeting fill in.

/// What a replica has said of itself before asking for the stream.
#[derive(Clone, Debug, Default)]
pub struct Handshake {
    pub host: Option<String>,
    pub port: u16,
    /// It takes RDB data of a length that is not known ahead.
    pub takes_end_mark: bool,
    /// It takes a whole history in the reply to `PSYNC`.
    pub takes_history: bool,
    /// It has given a version of Valkey from 9 on, whose layout of RDB data is its own.
    pub is_valkey: bool,
    pub wants_only_snapshot: bool,
    /// It sends empty lines while it is not reading, so the link stays open until it closes it.
    pub keeps_alive: bool,
    /// It is `engine backup` or `engine archive`, and holds no copy that a write could count on.
    pub is_backup: bool,
    /// Its name in the store, and the epoch in which it was welcomed.
    pub member: Option<(String, u64)>,
}
