//! The archived log: pieces of the replication stream, numbered in the order in which they were
//! written.
//!
//! ```text
//! log/NUMBER-FROM-TO-SECOND.log          a line of JSON, then the stream from offset FROM to TO
//! log/NUMBER-FROM-TO-SECOND-START.log    the same, after a jump of the clock or a new BASE
//! log/FIRST_NUMBER-FROM-TO-SECOND….log   the segments from FIRST to NUMBER, merged
//! log/….mFIRST-LAST-SHARDS.log           any of those, with markers of a cluster
//! ```
//!
//! `SECOND` is the time of the last time mark so far. Within a segment, the clock never jumps. A
//! segment that starts before the end of an earlier segment replaces the rest of that segment,
//! because a failover has dropped those writes.

use crate::bucket::{Bucket, ListedObject};
use crate::encryption::{Identities, Recipients};
use crate::error::context;
use durablestore_storage::aof::{Commands, Parsed};
use durablestore_storage::backup::record::sum_of;
use durablestore_storage::commit::History;
use serde::{Deserialize, Serialize};
use std::io::{self, Read};

/// The archiver ends a segment at this size, and merges none beyond it.
pub const SEGMENT_SIZE: usize = 8 << 20;
/// The lengths of this many parts fit in [`MAX_HEADER_SIZE`].
pub const MAX_PARTS: usize = 1000;
const MAX_HEADER_SIZE: u64 = 16 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Segment {
    pub number: u64,
    pub from: u64,
    pub to: u64,
    /// The number of the first segment that was merged into this one, or else `number`.
    pub first_number: u64,
    pub second: i64,
    /// The second in which the segment begins, if it follows a new BASE or a jump in the time
    /// marks.
    pub start: Option<i64>,
    pub markers: Option<MarkerRun>,
    /// `size` and `modified` describe the segment's object in the bucket.
    pub size: u64,
    pub modified: i64,
}

/// The markers in a shard's segment: one or more in each second from `first` to `last`, by the
/// coordinator's clock, and all of the same number of shards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MarkerRun {
    pub first: i64,
    pub last: i64,
    pub shards: u32,
}

impl MarkerRun {
    pub fn has(&self, second: i64) -> bool {
        (self.first..=self.last).contains(&second)
    }

    pub fn is_continued_by(&self, next: &Self) -> bool {
        self.shards == next.shards && (0..=1).contains(&(next.first - self.last))
    }

    fn parse(text: &str) -> Option<Self> {
        let [first, last, shards] = text.split('-').collect::<Vec<_>>()[..] else { return None };
        Some(Self {
            first: first.parse().ok()?,
            last: last.parse().ok()?,
            shards: shards.parse().ok()?,
        })
    }
}

/// The first line of a segment's object. The header is not encrypted, because the archiver resumes
/// from it and has no decryption key.
#[derive(Deserialize, Serialize)]
struct Header {
    history: String,
    /// The checksum of the object's key, the history and the body.
    checksum: String,
    /// The lengths of the bodies that were merged, each of which is encrypted by itself.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<usize>,
}

/// A segment's object whose checksum has been verified.
pub struct SegmentObject {
    /// The history of the server that sent the segment's writes.
    pub history: History,
    pub body: Vec<u8>,
    parts: Vec<usize>,
}

impl Segment {
    pub fn listed(object: &ListedObject) -> Option<Self> {
        let name = object.key.strip_prefix("log/")?.strip_suffix(".log")?;
        let (name, markers) =
            name.split_once(".m").map_or((name, None), |(name, run)| (name, MarkerRun::parse(run)));
        let (first, name) =
            name.split_once('_').map_or((None, name), |(it, rest)| (Some(it), rest));
        let numbers: Vec<u64> = name.split('-').map(|it| it.parse().ok()).collect::<Option<_>>()?;
        let [number, from, to, second, ref start @ ..] = numbers[..] else { return None };
        let segment = Self {
            number,
            from,
            to,
            first_number: first.map_or(Ok(number), str::parse).ok()?,
            second: second.try_into().ok()?,
            start: start.first().and_then(|&start| start.try_into().ok()),
            markers,
            size: object.size,
            modified: object.modified,
        };
        (from <= to && segment.key() == object.key).then_some(segment)
    }

    pub fn key(&self) -> String {
        let Self { number, from, to, first_number, second, start, markers, .. } = self;
        let first = if self.is_merged() { format!("{first_number:012}_") } else { String::new() };
        let start = start.map_or(String::new(), |start| format!("-{start}"));
        let markers =
            markers.map_or(String::new(), |it| format!(".m{}-{}-{}", it.first, it.last, it.shards));
        format!("log/{first}{number:012}-{from}-{to}-{second}{start}{markers}.log")
    }

    pub fn is_merged(&self) -> bool {
        self.first_number != self.number
    }

    pub fn holds(&self, offset: u64) -> bool {
        (self.from..=self.to).contains(&offset)
    }

    /// Whether it was merged from segments that `other` is among.
    pub fn replaces(&self, other: &Self) -> bool {
        self.is_merged()
            && !other.is_merged()
            && (self.first_number..=self.number).contains(&other.number)
            && self.holds(other.from)
            && self.holds(other.to)
    }

    pub fn write(
        &self,
        bucket: &Bucket,
        recipients: &Recipients,
        history: &History,
        stream: &[u8],
    ) -> io::Result<()> {
        let mut body = Vec::new();
        recipients.write(&mut body, |sink| sink.write_all(stream))?;
        self.write_parts(bucket, history, &[body])
    }

    pub fn write_parts(
        &self,
        bucket: &Bucket,
        history: &History,
        parts: &[Vec<u8>],
    ) -> io::Result<()> {
        let (body, history) = (parts.concat(), history.to_string());
        let parts = parts.iter().filter(|_| self.is_merged()).map(Vec::len).collect();
        let header = Header { checksum: self.checksum(&history, &body)?, history, parts };
        bucket.put(&self.key(), [&serde_json::to_vec(&header)?[..], b"\n", &body].concat())
    }

    /// Reads the history from the header alone, without verifying the checksum.
    pub fn history(&self, bucket: &Bucket) -> io::Result<History> {
        let start = match self.size > MAX_HEADER_SIZE {
            true => bucket.get_start(&self.key(), MAX_HEADER_SIZE)?,
            false => bucket.get(&self.key())?,
        };
        parse_header(&start).map(|(_, history, _)| history).ok_or_else(|| self.damaged(bucket))
    }

    /// Returns the segment's part of the replication stream, decrypted.
    pub fn stream(
        &self,
        bucket: &Bucket,
        opened: &SegmentObject,
        keys: &Identities,
    ) -> io::Result<Vec<u8>> {
        let (mut rest, mut stream) = (&opened.body[..], Vec::new());
        let whole = [rest.len()];
        for &length in if opened.parts.is_empty() { &whole[..] } else { &opened.parts } {
            let part = rest.split_off(..length).ok_or_else(|| self.damaged(bucket))?;
            let read = keys.open(part).and_then(|mut plain| plain.read_to_end(&mut stream));
            read.map_err(context(bucket.url_of(&self.key())))?;
        }
        if stream.len() as u64 == self.to - self.from {
            Ok(stream)
        } else {
            Err(self.damaged(bucket))
        }
    }

    fn open(&self, bucket: &Bucket, mut object: Vec<u8>) -> io::Result<SegmentObject> {
        let (header, history, length) =
            parse_header(&object).ok_or_else(|| self.damaged(bucket))?;
        object.drain(..length);
        if header.checksum != self.checksum(&header.history, &object)? {
            return Err(self.damaged(bucket));
        }
        Ok(SegmentObject { history, body: object, parts: header.parts })
    }

    fn checksum(&self, history: &str, body: &[u8]) -> io::Result<String> {
        sum_of(self.key().as_bytes().chain(history.as_bytes()).chain(body))
            .map(|(_, checksum)| checksum)
    }

    fn damaged(&self, bucket: &Bucket) -> io::Error {
        io::Error::other(format!("{} is damaged", bucket.url_of(&self.key())))
    }
}

/// Yields the segments' objects in the given order, and prefetches later ones.
pub fn fetch(
    bucket: &Bucket,
    segments: Vec<Segment>,
) -> impl Iterator<Item = (Segment, io::Result<SegmentObject>)> {
    let objects = bucket.get_all(segments.iter().map(|it| (it.key(), it.size)).collect());
    segments
        .into_iter()
        .zip(objects)
        .map(|(it, object)| (it, object.and_then(|bytes| it.open(bucket, bytes))))
}

/// Returns the header, its history, and its length in bytes.
fn parse_header(object: &[u8]) -> Option<(Header, History, usize)> {
    let end = memchr::memchr(b'\n', object)?;
    let header: Header = serde_json::from_slice(&object[..end]).ok()?;
    let history = History::parse(&header.history)?;
    Some((header, history, end + 1))
}

/// Calls `visit` with each complete unit of a stream and its byte range. Empty lines belong to the
/// unit after them, because they stand in for a command that another server would send at that
/// offset.
pub fn for_each_unit(
    stream: &[u8],
    mut visit: impl FnMut(std::ops::Range<usize>, &Commands),
) -> io::Result<()> {
    let (mut commands, mut start) = (Commands::default(), 0);
    loop {
        let blanks = stream[start..].iter().take_while(|byte| **byte == b'\n').count();
        commands.clear();
        match commands.parse_unit(stream, start + blanks) {
            Parsed::Unit(end) => visit(std::mem::replace(&mut start, end)..end, &commands),
            Parsed::Short(_) => return Ok(()),
            Parsed::Malformed(_, reason) => {
                return Err(io::Error::other(format!("the stream is malformed: {reason}")));
            }
        }
    }
}
