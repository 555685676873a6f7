//! A cluster's folder in a bucket, which holds a store's folder for each shard that it has or has had.
//!
//! ```text
//! URL/CLUSTER/STORE-ID/…      as in `catalog`, with `isShard` in its `store.json`
//! ```
//!
//! Nothing lists the shards. Each shard's record of a marker names the slots that the shard had, so a
//! set of records is one state of the whole cluster once it has every slot.

mod choice;
pub mod cut;
mod newest;
mod seconds;

pub use choice::{ClusterTarget, choose};
pub use newest::newest_of_each_shard;

use crate::bucket::Bucket;
use crate::catalog::{Catalog, unless_unreadable};
use crate::profile::{Profile, Store, stores};
use std::io;

pub struct Cluster {
    pub bucket: Bucket,
    pub shards: Vec<Store>,
    /// No shard was restored from another cluster or store under the same URL.
    is_unrelated: bool,
}

/// What a URL holds.
#[derive(Default)]
pub struct Folders {
    pub clusters: Vec<Cluster>,
    /// The IDs of the stores that are no shards.
    pub stores: Vec<String>,
}

impl Folders {
    /// The URL may be a cluster's own folder, or the one above it.
    pub fn read(root: &Bucket) -> io::Result<Self> {
        if let Some(cluster) = Cluster::read(root)? {
            return Ok(Self { clusters: vec![cluster], stores: Vec::new() });
        }
        let mut found = Self::default();
        for name in root.folders()? {
            match Cluster::read(&root.folder(&name))? {
                Some(cluster) => found.clusters.push(cluster),
                None => found.stores.push(name),
            }
        }
        Ok(found)
    }
}

impl Cluster {
    /// `None` unless this is a cluster's own folder.
    pub fn read(bucket: &Bucket) -> io::Result<Option<Self>> {
        let mut profiles = Vec::new();
        let names = unless_unreadable(bucket.folders())?.unwrap_or_default();
        for name in names.iter().filter(|name| !["backups", "log"].contains(&name.as_str())) {
            profiles.extend(Profile::read(&bucket.folder(name))?.filter(|it| it.is_shard));
        }
        if profiles.is_empty() {
            return Ok(None);
        }
        let is_unrelated = profiles.iter().all(|it| it.is_unrelated || it.archiver.is_empty());
        Ok(Some(Self { bucket: bucket.clone(), shards: stores(bucket)?, is_unrelated }))
    }

    /// Lists the folder of a cluster that this process archives for, and fetches only what `known` lacks.
    pub fn read_again(bucket: &Bucket, known: Option<&Self>) -> io::Result<Self> {
        let mut shards = Vec::new();
        for id in bucket.folders()? {
            let catalog = match known.and_then(|it| it.shards.iter().find(|it| it.id == id)) {
                Some(shard) => shard.catalog.read_again()?,
                None => Catalog::read(bucket.folder(&id))?,
            };
            shards.push(Store { id, catalog });
        }
        Ok(Self { bucket: bucket.clone(), shards, is_unrelated: true })
    }

    pub fn url(&self) -> String {
        self.bucket.url_of("")
    }
}
