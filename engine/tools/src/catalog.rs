//! The catalog of one store's backups and log segments in a bucket.
//!
//! ```text
//! STORE-ID/store.json               see `profile`
//! STORE-ID/backups/NAME.rdb         or NAME.rdb.age
//! STORE-ID/backups/NAME.json        its record
//! STORE-ID/log/…                    see `segment`
//! ```
//!
//! An unreadable object does not fail the catalog. The catalog records it, and each caller decides
//! whether it matters. An unreachable bucket is always an error.

use crate::bucket::{Bucket, ListedObject, is_unreachable};
use crate::error::context;
use crate::segment::Segment;
use durablestore_base::Offset;
use durablestore_roles::backup::Record;
use durablestore_storage::backup::record::sum_of;
use durablestore_storage::commit::History;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::sync::Arc;

/// The `STORE-ID` of a tool that is run without `--store-id`.
pub const DEFAULT_STORE: &str = "default";

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredBackup {
    #[serde(flatten)]
    pub record: Record,
    pub store_id: String,
    /// `stored_size` and `stored_checksum` describe the object in the bucket. They differ from the
    /// record's if the object is encrypted.
    pub stored_size: u64,
    pub stored_checksum: String,
    pub encrypted: bool,
    /// The backup belongs to the archive, and is kept only while the archive needs it.
    pub automatic: bool,
    /// The backup was a user's, and passed to the archive when it was pruned.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub released: bool,
}

#[derive(Clone)]
pub struct Backup {
    pub stored: StoredBackup,
    pub history: History,
    /// When the backup reached the bucket, in Unix milliseconds by the bucket's clock.
    pub modified: i64,
    /// Whether the data object exists and is not known to be damaged.
    pub has_data: bool,
}

/// A backup whose record cannot be read.
#[derive(Clone)]
pub struct Unreadable {
    pub name: String,
    pub modified: i64,
    pub cause: String,
}

#[derive(Clone)]
pub struct Catalog {
    pub bucket: Bucket,
    /// In the order in which they reached the bucket.
    pub backups: Vec<Backup>,
    pub unreadable: Vec<Unreadable>,
    /// In the order in which they were written.
    pub segments: Vec<Segment>,
    /// The segments that a merged segment replaces, and that have not been removed yet.
    pub replaced: Vec<Segment>,
    /// Data objects that have no record.
    pub orphans: Vec<ListedObject>,
    cache: Arc<Mutex<Cache>>,
}

/// The parsed contents of objects that have not changed since they were read.
#[derive(Default)]
struct Cache {
    records: HashMap<ListedObject, StoredBackup>,
    histories: HashMap<String, History>,
    /// The names of the backups whose data has been found damaged.
    damaged: HashSet<String>,
}

pub fn data_key(name: &str, is_encrypted: bool) -> String {
    format!("backups/{name}.rdb{}", if is_encrypted { ".age" } else { "" })
}

pub fn record_key(name: &str) -> String {
    format!("backups/{name}.json")
}

pub fn backup(bucket: &Bucket, name: &str) -> io::Result<Option<StoredBackup>> {
    let key = record_key(name);
    match bucket.get(&key) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => parse(bucket, &key, &bytes?).map(Some),
    }
}

fn parse(bucket: &Bucket, key: &str, bytes: &[u8]) -> io::Result<StoredBackup> {
    serde_json::from_slice(bytes)
        .map_err(|error| context(format!("{} is damaged", bucket.url_of(key)))(error.into()))
}

impl StoredBackup {
    pub fn key(&self) -> String {
        data_key(&self.record.name, self.encrypted)
    }

    pub fn put(&self, bucket: &Bucket) -> io::Result<()> {
        bucket.put(&record_key(&self.record.name), serde_json::to_vec(self)?)
    }

    /// Reads the whole object and verifies its checksum, which needs no decryption key.
    pub fn check(&self, bucket: &Bucket) -> io::Result<()> {
        let (size, checksum) = sum_of(bucket.read(&self.key())?)?;
        if (size, &checksum) == (self.stored_size, &self.stored_checksum) {
            return Ok(());
        }
        Err(io::Error::new(
            ErrorKind::InvalidData,
            format!(
                "{} is damaged: its checksum is {checksum}, and {} was recorded",
                bucket.url_of(&self.key()),
                self.stored_checksum
            ),
        ))
    }
}

impl Backup {
    pub fn record(&self) -> &Record {
        &self.stored.record
    }

    pub fn offset(&self) -> Offset {
        Offset(self.stored.record.offset)
    }
}

impl Catalog {
    pub fn read(bucket: Bucket) -> io::Result<Self> {
        Self::read_with(bucket, Arc::default())
    }

    /// Lists the bucket again, and fetches only the objects that are not cached.
    pub fn read_again(&self) -> io::Result<Self> {
        Self::read_with(self.bucket.clone(), self.cache.clone())
    }

    /// A copy of this catalog that uses another client for the same prefix.
    pub fn with_bucket(&self, bucket: &Bucket) -> Self {
        Self { bucket: bucket.clone(), ..self.clone() }
    }

    pub fn is_empty(&self) -> bool {
        self.backups.is_empty() && self.unreadable.is_empty() && self.segments.is_empty()
    }

    /// The names of all backups, whether or not their records are readable.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        let readable = self.backups.iter().map(|backup| &backup.record().name);
        readable.chain(self.unreadable.iter().map(|backup| &backup.name))
    }

    /// The second that the segment with this index begins in, judged by the segments' names.
    pub fn first_second_of(&self, index: usize) -> i64 {
        let before = self.segments[..index].last().unwrap_or(&self.segments[index]);
        self.segments[index].start.unwrap_or(before.second)
    }

    /// `None` if the segment cannot be read.
    pub fn history_of(&self, segment: &Segment) -> io::Result<Option<History>> {
        if let Some(history) = self.cache.lock().histories.get(&segment.key()) {
            return Ok(Some(history.clone()));
        }
        let history = unless_unreadable(segment.history(&self.bucket))?.ok();
        self.cache.lock().histories.extend(history.clone().map(|it| (segment.key(), it)));
        Ok(history)
    }

    /// Marks a backup as having no data. Damage is remembered across listings, but a refused read
    /// is not.
    pub fn note_unusable(&mut self, index: usize, cause: &io::Error) {
        self.backups[index].has_data = false;
        if cause.kind() == ErrorKind::InvalidData {
            self.cache.lock().damaged.insert(self.backups[index].record().name.clone());
        }
    }

    fn read_with(bucket: Bucket, cache: Arc<Mutex<Cache>>) -> io::Result<Self> {
        let objects = bucket.list()?;
        let mut segments: Vec<_> = objects.iter().filter_map(Segment::listed).collect();
        segments.sort_unstable();
        let merged: Vec<_> = segments.iter().copied().filter(Segment::is_merged).collect();
        let is_replaced = |it: &mut Segment| {
            let later = &merged[merged.partition_point(|merged| merged.number < it.number)..];
            later.first().is_some_and(|merged| merged.replaces(it))
        };
        let replaced = segments.extract_if(.., is_replaced).collect();
        let (backups, unreadable, orphans) = Default::default();
        let mut catalog = Self { bucket, backups, unreadable, segments, replaced, orphans, cache };
        catalog.read_records(&objects)?;
        let listed: HashSet<_> = objects.iter().map(|object| &object.key).collect();
        catalog.cache.lock().histories.retain(|key, _| listed.contains(key));
        Ok(catalog)
    }

    fn read_records(&mut self, objects: &[ListedObject]) -> io::Result<()> {
        let named = |suffix: &'static str| {
            objects.iter().filter_map(move |it| {
                Some((it.key.strip_prefix("backups/")?.strip_suffix(suffix)?, it))
            })
        };
        let mut data: HashMap<_, _> = named(".rdb").chain(named(".rdb.age")).collect();
        let (known, damaged) = {
            let cache = self.cache.lock();
            (cache.records.clone(), cache.damaged.clone())
        };
        let new = named(".json").filter(|(_, it)| !known.contains_key(it));
        let mut fetched =
            self.bucket.get_all(new.map(|(_, it)| (it.key.clone(), it.size)).collect());
        let mut records = HashMap::new();
        for (name, object) in named(".json") {
            let read = known.get(object).cloned().map_or_else(
                || parse(&self.bucket, &object.key, &fetched.next().expect("it was asked for")?),
                Ok,
            );
            // A record can be rewritten but its data never is, so the earlier time is the backup's.
            let data = data.remove(name);
            let modified = data.map_or(object.modified, |it| it.modified.min(object.modified));
            match unless_unreadable(read)? {
                Ok(stored) if stored.record.name == name => {
                    let history = History::parse(&stored.record.history).unwrap_or_default();
                    let has_data = data.is_some() && !damaged.contains(name);
                    records.insert(object.clone(), stored.clone());
                    self.backups.push(Backup { stored, history, modified, has_data });
                }
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                other => {
                    let misnamed =
                        || format!("{} names another backup", self.bucket.url_of(&object.key));
                    let cause = other.err().map_or_else(misnamed, |error| error.to_string());
                    self.unreadable.push(Unreadable { name: name.into(), modified, cause });
                }
            }
        }
        self.backups.sort_by_key(|it| (it.modified, it.record().time, it.offset()));
        self.orphans = data.into_values().cloned().collect();
        self.cache.lock().records = records;
        Ok(())
    }
}

/// Separates two kinds of error: the outer one for an unreachable bucket, and the inner one for an
/// unreadable object.
pub fn unless_unreadable<T>(read: io::Result<T>) -> io::Result<io::Result<T>> {
    match read {
        Err(error) if is_unreachable(&error) => Err(error),
        read => Ok(read),
    }
}
