//! The ways in which commands write an entry's ID.

use crate::prelude::*;
use durablestore_base::number::parse_u64;
use durablestore_data::value::stream::StreamId;

pub const INVALID: CommandError =
    CommandError::new("ERR Invalid stream ID specified as stream command argument");

/// Parses `millis-sequence`. A bare `millis` means sequence 0.
pub fn exact(text: &[u8]) -> Result<StreamId, CommandError> {
    with_default(text, 0)
}

/// Like [`exact`], or `-` or `+`.
pub fn or_extreme(text: &[u8]) -> Result<StreamId, CommandError> {
    bound(text, 0)
}

/// The first ID of a range. `(` leaves the given one out.
pub fn start(text: &[u8]) -> Result<StreamId, CommandError> {
    match text {
        [b'(', excluded @ ..] => with_default(excluded, 0)?
            .next()
            .ok_or_else(|| err!("invalid start ID for the interval")),
        _ => bound(text, 0),
    }
}

/// The last ID of a range. `(` leaves the given one out.
pub fn end(text: &[u8]) -> Result<StreamId, CommandError> {
    match text {
        [b'(', excluded @ ..] => with_default(excluded, u64::MAX)?
            .previous()
            .ok_or_else(|| err!("invalid end ID for the interval")),
        _ => bound(text, u64::MAX),
    }
}

pub fn all(texts: Args) -> Result<Vec<StreamId>, CommandError> {
    texts.map(exact).collect()
}

fn bound(text: &[u8], sequence: u64) -> Result<StreamId, CommandError> {
    match text {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        _ => with_default(text, sequence),
    }
}

fn with_default(text: &[u8], sequence: u64) -> Result<StreamId, CommandError> {
    let mut numbers = text.splitn(2, |&byte| byte == b'-').map(parse_u64);
    let (millis, sequence) = (numbers.next().flatten(), numbers.next().unwrap_or(Some(sequence)));
    millis.zip(sequence).map(|(millis, sequence)| StreamId::new(millis, sequence)).ok_or(INVALID)
}
