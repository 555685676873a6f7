//! A store's own users, and what the operator tells the engines about them in the users file.

/// Instances sign in to one another as this user.
pub const PEER_USER: &str = "durablestore-peer";
pub const OPERATOR_USER: &str = "durablestore-operator";
/// Backup Jobs and the archiver sign in as this user.
pub const BACKUP_USER: &str = "durablestore-backup";

/// The ACL rules for replication, handovers, a standby's feed, moves of slots and markers. A relayed session runs with its own user's rights.
pub const PEER_RULES: &str = "-@all +replconf +psync +durablestore|greet +durablestore|report \
    +durablestore|inherit +durablestore|order +durablestore|adopt +durablestore|feed +durablestore|import +durablestore|marker \
    +durablestore|publish";
/// The ACL rules for reading the replication stream and reporting the archive's progress.
pub const BACKUP_RULES: &str = "-@all +replconf +psync +durablestore|archived";

/// A line of the users file: every instance can [prove itself](crate::proof), so no password may be
/// sent to a server that does not. Engines of release 0.1.0 read this line and [`CLOSE_REVOKED`] as
/// comments.
pub const REQUIRE_PROOF: &str = "# require-proof";
/// A line of the users file: a connection is closed once its password is no longer listed.
pub const CLOSE_REVOKED: &str = "# close-revoked";

/// Whether the name is reserved for a store's own users. A spec cannot give a user such a name.
pub fn is_internal(user: &[u8]) -> bool {
    user.starts_with(b"durablestore-")
}
