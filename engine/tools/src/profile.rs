//! `STORE-ID/store.json`: when a store began, what the others under its URL had written by then, and how
//! long its archive is kept.
//!
//! A store *succeeds* another store if the other was archiving, and has written nothing since the
//! first began. The test needs no clock. An archiver with nothing to ship watches for new stores
//! and writes an empty segment for each, so an idle store is not mistaken for a stopped one.

use crate::bucket::Bucket;
use crate::catalog::{Catalog, unless_unreadable};
use durablestore_base::time::UnixMillis;
use durablestore_storage::commit::marks::UNTIMED;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::io;

pub const KEY: &str = "store.json";
/// A store whose newest backup is this long after the end of its log is taken to have turned
/// archiving off.
const MAX_ARCHIVE_LAG_SECONDS: i64 = 2 * 3600;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Profile {
    /// In Unix seconds.
    pub began: i64,
    /// The other stores that were archiving when this store began, by their IDs. A shard has those
    /// beside its cluster's folder, and other clusters' shards as `CLUSTER/STORE-ID`.
    pub earlier: BTreeMap<String, Progress>,
    /// The folder predates profiles, so this profile was inferred from its contents.
    pub is_inferred: bool,
    pub window: RecoveryWindow,
    /// The random ID of the archiver that started last. Any other archiver stops when it reads this
    /// ID.
    pub archiver: String,
    /// The store is a shard, and the other folders under its URL are the cluster's other shards.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_shard: bool,
    /// For a shard: its data was not restored from under the URL that holds its cluster's folder.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_unrelated: bool,
}

/// How far another store had written: its last segment's number, and its backups' names.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Progress {
    pub segment: u64,
    backups: BTreeSet<String>,
}

impl Progress {
    pub fn of(catalog: &Catalog) -> Self {
        let segment = catalog.segments.last().map_or(0, |last| last.number);
        Self { segment, backups: catalog.names().cloned().collect() }
    }
}

/// The recovery window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RecoveryWindow {
    /// Every second of this most recent period stays restorable.
    pub seconds: i64,
    /// Whether the log before the window is removed, even where it continues a backup that is kept.
    pub is_limit: bool,
}

/// One of the stores under a URL.
pub struct Store {
    pub id: String,
    pub catalog: Catalog,
}

/// The stores under `root` that have a backup or a segment.
pub fn stores(root: &Bucket) -> io::Result<Vec<Store>> {
    let mut stores = Vec::new();
    for id in root.folders()? {
        let catalog = Catalog::read(root.folder(&id))?;
        stores.extend((!catalog.is_empty()).then_some(Store { id, catalog }));
    }
    Ok(stores)
}

impl Profile {
    /// `None` if the profile is missing or unreadable.
    pub fn read(bucket: &Bucket) -> io::Result<Option<Self>> {
        let bytes = unless_unreadable(bucket.get(KEY))?;
        Ok(bytes.ok().and_then(|bytes| serde_json::from_slice(&bytes).ok()))
    }

    pub fn write(&self, bucket: &Bucket) -> io::Result<()> {
        bucket.put(KEY, serde_json::to_vec(self)?)
    }

    /// Returns the profile of a store that is about to write to the bucket, or a new profile if the
    /// store has none.
    pub fn read_or_begin(root: &Bucket, id: &str, now: i64) -> io::Result<Self> {
        if let Some(profile) = Self::read(&root.folder(id))? {
            return Ok(profile);
        }
        // A store that has no permission to list the other stores succeeds none of them.
        let all = unless_unreadable(stores(root))?.unwrap_or_default();
        Ok(match all.iter().find(|store| store.id == id) {
            Some(own) => Self::inferred(own, &all),
            None => Self::after(now, all.iter()),
        })
    }

    /// Like [`Self::read_or_begin`], for a shard. Fails if the URL is that of a store which is no shard.
    pub fn read_or_begin_shard(root: &Bucket, id: &str, now: i64) -> io::Result<Self> {
        if let Some(profile) = Self::read(&root.folder(id))?.filter(|it| it.is_shard) {
            return Ok(profile);
        }
        for other in unless_unreadable(root.folders())?.unwrap_or_default() {
            if Self::read(&root.folder(&other))?.is_some_and(|it| !it.is_shard) {
                return Err(io::Error::other(format!(
                    "{} is a single store's folder. Give the cluster a URL of its own, such as {}",
                    root.url_of(&other),
                    root.url_of("cluster")
                )));
            }
        }
        Ok(Self { began: now, is_shard: true, ..Self::default() })
    }

    /// Writes the profile of a store that is about to write a backup, unless it has one.
    pub fn ensure(root: &Bucket, id: &str, is_shard: bool) -> io::Result<()> {
        let (bucket, now) = (root.folder(id), UnixMillis::now().seconds());
        match Self::read(&bucket)? {
            // Only its profile shows that a folder is a shard's, so with no archiver it is renewed here.
            Some(profile) if !is_shard || (profile.is_shard && !profile.archiver.is_empty()) => {
                Ok(())
            }
            _ if is_shard => Self::read_or_begin_shard(root, id, now)?.write(&bucket),
            _ => Self::read_or_begin(root, id, now)?.write(&bucket),
        }
    }

    pub fn of(store: &Store, all: &[Store]) -> io::Result<Self> {
        Ok(Self::read(&store.catalog.bucket)?.unwrap_or_else(|| Self::inferred(store, all)))
    }

    /// Reads only the recovery window. A folder with no profile has an empty window, but an
    /// unreadable profile is an error.
    pub fn window_of(bucket: &Bucket) -> io::Result<RecoveryWindow> {
        let bytes = match bucket.get(KEY) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok(RecoveryWindow::default());
            }
            bytes => bytes?,
        };
        let damaged = |_| {
            io::Error::other(format!(
                "{} is damaged. The archiver writes it again",
                bucket.url_of(KEY)
            ))
        };
        serde_json::from_slice(&bytes).map(|profile: Self| profile.window).map_err(damaged)
    }

    pub fn succeeds(&self, other: &Store) -> bool {
        self.has_outlasted(&other.id, &other.catalog)
    }

    /// Whether the store that `earlier` lists under `key` has written nothing since.
    pub fn has_outlasted(&self, key: &str, catalog: &Catalog) -> bool {
        self.earlier.get(key).is_some_and(|then| {
            catalog.segments.last().is_none_or(|last| last.number <= then.segment)
                && catalog.names().all(|name| then.backups.contains(name))
        })
    }

    /// Infers a profile for a folder that has none, as release 0.1.0 wrote them. The only evidence
    /// is the primaries' clocks.
    fn inferred(store: &Store, all: &[Store]) -> Self {
        let began = seconds_of(&store.catalog).min().unwrap_or(0);
        let has_ended = |other: &&Store| {
            other.id != store.id && seconds_of(&other.catalog).all(|second| second < began)
        };
        Self { is_inferred: true, ..Self::after(began, all.iter().filter(has_ended)) }
    }

    fn after<'a>(began: i64, others: impl Iterator<Item = &'a Store>) -> Self {
        let progress = |Store { id, catalog }: &Store| {
            is_archiving(catalog).then(|| (id.clone(), Progress::of(catalog)))
        };
        Self { began, earlier: others.filter_map(progress).collect(), ..Self::default() }
    }
}

/// Whether the store had its archive on when it last wrote.
pub fn is_archiving(catalog: &Catalog) -> bool {
    catalog.segments.last().is_some_and(|last| {
        let newest = catalog.backups.last();
        newest.is_none_or(|it| it.modified < last.modified + MAX_ARCHIVE_LAG_SECONDS * 1000)
    })
}

fn seconds_of(catalog: &Catalog) -> impl Iterator<Item = i64> {
    let segments = catalog.segments.iter().map(|it| it.second).filter(|second| *second != UNTIMED);
    let unreadable = catalog.unreadable.iter().map(|it| it.modified / 1000);
    segments.chain(catalog.backups.iter().map(|it| it.record().time)).chain(unreadable)
}
