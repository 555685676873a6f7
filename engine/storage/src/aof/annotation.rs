//! Annotations are the `#` lines that carry a log's checksums and offsets. Redis skips them.
//!
//! ```text
//! #LOG:5f0c21aa 8d1e07b3
//! #TS:1700000000
//! #BATCH:5f0c21aa 27 e3069283 1200 1227 940 41c2d9f0
//!        file     |  crc      from to   |   check
//!                 length                synced
//! ```
//!
//! `LOG` opens a file and gives it a random identity, so that an annotation inside a user's value
//! or in a block of another file is not taken for its own. `BATCH` precedes `length` bytes of whole
//! transactions that move the stream from offset `from` to `to`, and attests that the file's first
//! `synced` bytes were durable when it was written. One with no bytes is a *mark*. Both end in the
//! CRC-32C of the line so far; fields may be added before it.
//!
//! A mark also moves the offset past what only replicas get, and may carry a *note* after `synced`:
//! one word, which holds the stream's history. A batch whose `from` and `to` are equal is not part
//! of the stream.

use crc_fast::crc32_iscsi as crc;
use durablestore_base::Offset;
use durablestore_base::number::{parse_i64, parse_u64};
use std::io::Write;

pub const BATCH_PREFIX: &[u8] = b"#BATCH:";
const OPENING_PREFIX: &[u8] = b"#LOG:";
const TIMESTAMP_PREFIX: &[u8] = b"#TS:";
/// The longest annotation that Redis can read.
pub const MAX_LINE_LENGTH: usize = 1024;
pub const OPENING_LENGTH: u64 = 24;
/// A space, eight digits and the line's end.
const CHECK_LENGTH: usize = 11;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId(pub u32);

impl FileId {
    pub fn parse(digits: &[u8]) -> Option<Self> {
        hex(digits).map(Self)
    }
}

impl std::fmt::Display for FileId {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{:08x}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Batch {
    pub file: FileId,
    pub length: u64,
    pub crc: u32,
    pub from: Offset,
    pub to: Offset,
    pub synced: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Annotation {
    Opening(FileId),
    Batch(Batch),
    /// Unix seconds.
    Timestamp(i64),
}

/// What a line that starts with `#` turned out to be.
#[derive(Debug, PartialEq, Eq)]
pub enum Line {
    Valid(Annotation),
    Damaged,
    /// The line ends like one of our annotations but starts differently, as when its start is damaged.
    Suspect,
    Comment,
}

impl Annotation {
    pub fn write(&self, out: &mut Vec<u8>) {
        self.write_with(None, out);
    }

    pub fn write_with(&self, note: Option<&str>, out: &mut Vec<u8>) {
        let start = out.len();
        let written = match *self {
            Self::Timestamp(seconds) => write!(out, "#TS:{seconds}\r\n"),
            Self::Opening(FileId(file)) => write!(out, "#LOG:{file:08x}"),
            Self::Batch(Batch { file: FileId(file), length, crc, from, to, synced }) => {
                write!(out, "#BATCH:{file:08x} {length} {crc:08x} {from} {to} {synced}")
            }
        };
        written.expect("a vector takes any write");
        if let Some(note) = note {
            write!(out, " {note}").expect("a vector takes any write");
        }
        if !matches!(self, Self::Timestamp(_)) {
            let check = crc(&out[start..]);
            write!(out, " {check:08x}\r\n").expect("a vector takes any write");
        }
    }
}

/// Parses the line at the start of `bytes`, and gives its length. `None` if the line has no end there.
pub fn parse(bytes: &[u8]) -> Option<(Line, usize)> {
    let length = memchr::memchr(b'\n', &bytes[..bytes.len().min(MAX_LINE_LENGTH)])? + 1;
    Some((classify(&bytes[..length]), length))
}

/// The note on a valid `BATCH` line.
pub fn note(line: &[u8]) -> Option<&str> {
    let body = &line[..line.len() - CHECK_LENGTH];
    std::str::from_utf8(body.split(|byte| *byte == b' ').nth(6)?).ok()
}

fn classify(line: &[u8]) -> Line {
    let (body, tail) = line.split_at(line.len().saturating_sub(CHECK_LENGTH));
    let check = tail.strip_prefix(b" ").and_then(|tail| hex(tail.strip_suffix(b"\r\n")?));
    if line.starts_with(BATCH_PREFIX) || line.starts_with(OPENING_PREFIX) {
        let annotation = if check == Some(crc(body)) { fields(body) } else { None };
        return annotation.map_or(Line::Damaged, Line::Valid);
    }
    let text = line.trim_ascii_end();
    if let Some(seconds) = text.strip_prefix(TIMESTAMP_PREFIX) {
        return parse_i64(seconds)
            .map_or(Line::Damaged, |at| Line::Valid(Annotation::Timestamp(at)));
    }
    match check {
        _ if text.iter().any(|byte| byte.is_ascii_control() && *byte != b'\t') => Line::Damaged,
        Some(_) => Line::Suspect,
        None if std::str::from_utf8(text).is_err() => Line::Suspect,
        None => Line::Comment,
    }
}

fn fields(body: &[u8]) -> Option<Annotation> {
    let mut fields = body.split(|byte| matches!(byte, b' ' | b':')).skip(1);
    let file = FileId(hex(fields.next()?)?);
    if body.starts_with(OPENING_PREFIX) {
        return Some(Annotation::Opening(file));
    }
    Some(Annotation::Batch(Batch {
        file,
        length: parse_u64(fields.next()?)?,
        crc: hex(fields.next()?)?,
        from: offset(fields.next()?)?,
        to: offset(fields.next()?)?,
        synced: parse_u64(fields.next()?)?,
    }))
}

/// Parses an offset that fits in an `i64`, as in Redis, so that adding to it cannot overflow.
pub fn offset(digits: &[u8]) -> Option<Offset> {
    parse_i64(digits)?.try_into().ok().map(Offset)
}

/// Exactly eight lower-case digits.
pub fn hex(digits: &[u8]) -> Option<u32> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16).filter(|_| !byte.is_ascii_uppercase());
    <&[u8; 8]>::try_from(digits).ok()?.iter().try_fold(0, |sum, byte| Some(sum << 4 | digit(byte)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn written(annotation: Annotation) -> Vec<u8> {
        let mut line = Vec::new();
        annotation.write(&mut line);
        line
    }

    #[test]
    fn an_opening_has_a_fixed_length() {
        assert_eq!(written(Annotation::Opening(FileId(7))).len() as u64, OPENING_LENGTH);
    }

    #[test]
    fn fields_added_by_a_later_version_are_skipped() {
        let body = "#BATCH:00000001 0 00000000 5 5 24 epoch=3";
        let line = format!("{body} {:08x}\r\n", crc(body.as_bytes()));
        let (from, to) = (Offset(5), Offset(5));
        let batch = Batch { file: FileId(1), length: 0, crc: 0, from, to, synced: 24 };
        assert_eq!(classify(line.as_bytes()), Line::Valid(Annotation::Batch(batch)));
    }

    proptest! {
        #[test]
        fn a_batch_reads_back_and_no_flipped_bit_passes_for_one_or_for_a_comment(
            (file, crc) in any::<(u32, u32)>(), [length, from, to, synced] in [0..1u64 << 62, 0..1 << 62, 0..1 << 62, 0..1 << 62],
        ) {
            let batch = Batch { file: FileId(file), length, crc, from: Offset(from), to: Offset(to), synced };
            let line = written(Annotation::Batch(batch));
            prop_assert_eq!(parse(&line), Some((Line::Valid(Annotation::Batch(batch)), line.len())));
            for bit in 8..line.len() * 8 {
                let mut flipped = line.clone();
                flipped[bit / 8] ^= 1 << (bit % 8);
                prop_assert!(matches!(parse(&flipped), None | Some((Line::Damaged | Line::Suspect, _))));
            }
        }
    }
}
