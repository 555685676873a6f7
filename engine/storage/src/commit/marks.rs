//! Marks carry metadata in the replication stream. Redis and Valkey see each mark as a `PING`.
//!
//! ```text
//! PING t:1700000000     the effects from here to the next time mark are of that second
//! PING t:0              they are of no known time, since `repl-timestamps` is off
//! PING archived:4096    the archive holds the stream up to that offset
//! PING final            the store has been demoted, and writes nothing more
//! PING marker:{"id":…}       all shards held their commit points, this one at the offset that it gives
//! PING shard:{"id":"9f2c"}   the shard's state is now this
//! ```
//!
//! Time marks follow the primary's clock wherever it goes, so they need not rise.

use durablestore_base::Offset;
use durablestore_base::number::{format_i64, parse_i64, parse_u64};
use durablestore_base::resp::Args;
use durablestore_roles::shards::Marker;

const TIME: &[u8] = b"t:";
const ARCHIVED: &[u8] = b"archived:";
const MARKER: &[u8] = b"marker:";
const SHARD: &[u8] = b"shard:";
/// The RDB AUX field that holds what the last [`shard_mark`] held.
pub const AUX_SHARD: &[u8] = b"durablestore-shard";
/// The only bytes of a [final era](super::final_id). Like a time mark, it is logged.
pub const FINAL_MARKER: [&str; 2] = ["PING", "final"];

/// The second of effects whose time is not known.
pub const UNTIMED: i64 = 0;
/// While the stream has a reader, time marks are at most this many seconds apart.
pub const MAX_MARK_INTERVAL: i64 = 10;

pub fn time_mark(second: i64) -> [Vec<u8>; 2] {
    [b"PING".into(), [TIME, &format_i64(second)].concat()]
}

/// The second that a command of the stream marks, if it is a time mark.
#[inline]
pub fn marked_second(command: &Args) -> Option<i64> {
    parse_i64(text_of(command)?.strip_prefix(TIME)?)
}

pub fn archive_mark(offset: Offset) -> [Vec<u8>; 2] {
    [b"PING".into(), [ARCHIVED, offset.to_string().as_bytes()].concat()]
}

pub fn archived_offset(command: &Args) -> Option<Offset> {
    parse_u64(text_of(command)?.strip_prefix(ARCHIVED)?).map(Offset)
}

/// Like a time mark, it is logged.
pub fn shard_mark(state: &[u8]) -> [Vec<u8>; 2] {
    [b"PING".into(), [SHARD, state].concat()]
}

#[inline]
pub fn marked_shard_state<'a>(command: &Args<'a>) -> Option<&'a [u8]> {
    text_of(command)?.strip_prefix(SHARD)
}

/// Like a time mark, it is logged.
pub fn marker_mark(marker: &Marker) -> [Vec<u8>; 2] {
    [b"PING".into(), [MARKER, &serde_json::to_vec(marker).expect("it is plain data")].concat()]
}

pub fn is_marker_mark(command: &Args) -> bool {
    text_of(command).is_some_and(|text| text.starts_with(MARKER))
}

pub fn logged_marker(command: &Args) -> Option<Marker> {
    serde_json::from_slice(text_of(command)?.strip_prefix(MARKER)?).ok()
}

pub fn is_final_marker(command: &Args) -> bool {
    text_of(command) == Some(FINAL_MARKER[1].as_bytes())
}

#[inline]
fn text_of<'a>(command: &Args<'a>) -> Option<&'a [u8]> {
    command.get(1).filter(|_| command.at(0) == b"PING")
}
