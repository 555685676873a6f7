//! Reading objects in ranges, several at once. Each request is retried separately, so a broken
//! connection costs only the ranges that were in flight.

use super::Bucket;
use crate::runtime::wait;
use object_store::{GetOptions, ObjectStoreExt};
use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::iter::Peekable;
use std::ops::Range;
use tokio::task::JoinHandle;

const RANGE_SIZE: u64 = 2 << 20;
const MAX_REQUESTS: usize = 32;
const MAX_BYTES_AHEAD: u64 = 32 << 20;

type Task = JoinHandle<io::Result<Vec<u8>>>;
type Requests = Box<dyn Iterator<Item = Request> + Send>;

struct Request {
    key: String,
    /// `None` for the whole of a small object.
    range: Option<Range<u64>>,
    size: u64,
    /// The ETag that every range of the object must match.
    e_tag: Option<String>,
    ends_object: bool,
}

/// Yields the contents of objects in order, and prefetches later ones.
pub struct ReadAhead {
    bucket: Bucket,
    waiting: Peekable<Requests>,
    /// Each request's task, its size, and whether it is the last range of its object.
    in_flight: VecDeque<(Task, u64, bool)>,
}

impl Bucket {
    /// Reads the whole of a small object.
    pub fn get(&self, key: &str) -> io::Result<Vec<u8>> {
        wait(self.clone().fetch(key.into(), GetOptions::default()))
    }

    /// Reads the first `count` bytes of an object, which must be at least that long.
    pub fn get_start(&self, key: &str, count: u64) -> io::Result<Vec<u8>> {
        let options = GetOptions { range: Some((0..count).into()), ..GetOptions::default() };
        wait(self.clone().fetch(key.into(), options))
    }

    /// Reads objects that each fit in memory. `objects` holds their keys and sizes.
    pub fn get_all(&self, objects: Vec<(String, u64)>) -> ReadAhead {
        let requests = objects.into_iter().flat_map(|(key, size)| ranges(key, size, None));
        ReadAhead::new(self, Box::new(requests))
    }

    /// Streams an object of any size.
    pub fn read(&self, key: &str) -> io::Result<impl Read + use<>> {
        let object = wait(self.store.head(&self.path(key))).map_err(self.failed("read", key))?;
        let ranges = ReadAhead::new(self, Box::new(ranges(key.into(), object.size, object.e_tag)));
        Ok(Download { ranges, range: Cursor::default() })
    }

    async fn fetch(self, key: String, options: GetOptions) -> io::Result<Vec<u8>> {
        let path = self.path(&key);
        let fetched = async { self.store.get_opts(&path, options).await?.bytes().await };
        fetched.await.map(Vec::from).map_err(self.failed("read", &key))
    }
}

fn ranges(key: String, size: u64, e_tag: Option<String>) -> impl Iterator<Item = Request> + Send {
    (0..size.max(1)).step_by(RANGE_SIZE as usize).map(move |start| {
        let end = size.min(start + RANGE_SIZE);
        Request {
            key: key.clone(),
            range: (size > RANGE_SIZE).then_some(start..end),
            size: end - start,
            e_tag: e_tag.clone(),
            ends_object: end == size,
        }
    })
}

impl ReadAhead {
    fn new(bucket: &Bucket, requests: Requests) -> Self {
        Self { bucket: bucket.clone(), waiting: requests.peekable(), in_flight: VecDeque::new() }
    }

    /// Returns the next range, and whether it is the last range of its object.
    fn next_range(&mut self) -> Option<(io::Result<Vec<u8>>, bool)> {
        let mut ahead: u64 = self.in_flight.iter().map(|(_, size, _)| size).sum();
        while self.in_flight.len() < MAX_REQUESTS
            && let Some(request) = self.waiting.next_if(|it| ahead + it.size <= MAX_BYTES_AHEAD)
        {
            let Request { key, range, size, e_tag, ends_object } = request;
            let options = GetOptions {
                range: range.map(Into::into),
                if_match: e_tag,
                ..GetOptions::default()
            };
            let task = tokio::spawn(self.bucket.clone().fetch(key, options));
            self.in_flight.push_back((task, size, ends_object));
            ahead += size;
        }
        let (task, _, ends_object) = self.in_flight.pop_front()?;
        Some((wait(task).unwrap_or_else(|error| Err(error.into())), ends_object))
    }
}

impl Iterator for ReadAhead {
    type Item = io::Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        let (mut object, mut is_whole) = self.next_range()?;
        while !is_whole {
            let (range, is_last) = self.next_range()?;
            object = object.and_then(|mut bytes| {
                bytes.extend(range?);
                Ok(bytes)
            });
            is_whole = is_last;
        }
        Some(object)
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        self.in_flight.iter().for_each(|(task, ..)| task.abort());
    }
}

struct Download {
    ranges: ReadAhead,
    range: Cursor<Vec<u8>>,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.range.position() == self.range.get_ref().len() as u64 {
            let Some((range, _)) = self.ranges.next_range() else { return Ok(0) };
            self.range = Cursor::new(range?);
        }
        self.range.read(buffer)
    }
}
