//! Reading objects in ranges, several at once. A request that fails is sent again by itself, so a
//! link that breaks costs only the ranges that were on their way.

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
    /// The version of the object that all its ranges must be of.
    e_tag: Option<String>,
    ends_object: bool,
}

/// Gives the contents of objects in order, and fetches ahead.
pub struct ReadAhead {
    bucket: Bucket,
    waiting: Peekable<Requests>,
    /// Each with its size, and whether it ends its object.
    in_flight: VecDeque<(Task, u64, bool)>,
}

impl Bucket {
    /// The whole of a small object.
    pub fn get(&self, key: &str) -> io::Result<Vec<u8>> {
        wait(self.clone().fetch(key.into(), GetOptions::default()))
    }

    /// The first `count` bytes of an object that has so many.
    pub fn get_start(&self, key: &str, count: u64) -> io::Result<Vec<u8>> {
        let options = GetOptions { range: Some((0..count).into()), ..GetOptions::default() };
        wait(self.clone().fetch(key.into(), options))
    }

    /// For objects that fit in memory, each with its size.
    pub fn get_all(&self, objects: Vec<(String, u64)>) -> ReadAhead {
        let requests = objects.into_iter().flat_map(|(key, size)| ranges(key, size, None));
        ReadAhead::new(self, Box::new(requests))
    }

    /// For an object of any size.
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

    /// With whether it is the last of its object.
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
