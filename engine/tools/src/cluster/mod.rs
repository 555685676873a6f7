//! A cluster's folder in a bucket, which holds a store's folder for each shard that it has or has had.
//!
//! ```text
//! URL/CLUSTER/STORE-ID/…      as in `catalog`, with `isShard` in its `store.json`
//! URL/CLUSTER/retention.json  see `retention`
//! ```
//!
//! Nothing lists the shards. Each shard's record of a marker names the slots that the shard had, so a
//! set of records is one state of the whole cluster once it has every slot.

mod choice;
pub mod cut;
mod newest;
mod seconds;
mod succession;

pub use choice::{ClusterTarget, choose};
pub use newest::newest_of_each_shard;
pub use succession::progress_of_others;

use crate::bucket::Bucket;
use crate::catalog::{Catalog, unless_unreadable};
use crate::profile::{Profile, Store};
use std::collections::BTreeMap;
use std::io;

pub struct Cluster {
    pub bucket: Bucket,
    pub shards: Vec<Store>,
    /// By the shards' IDs.
    profiles: BTreeMap<String, Profile>,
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
            let mut stores = root.folders()?;
            stores.retain(|id| !cluster.profiles.contains_key(id));
            return Ok(Self { clusters: vec![cluster], stores });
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
        Self::read_again(bucket, None).map(|it| Some(it).filter(|it| !it.profiles.is_empty()))
    }

    /// Lists a cluster's folder, and fetches only what `known` lacks.
    pub fn read_again(bucket: &Bucket, known: Option<&Self>) -> io::Result<Self> {
        let (mut shards, mut profiles) = (Vec::new(), BTreeMap::new());
        let ids = unless_unreadable(bucket.folders())?.unwrap_or_default();
        for id in ids.into_iter().filter(|id| !["backups", "log"].contains(&id.as_str())) {
            let folder = bucket.folder(&id);
            let Some(profile) = Profile::read(&folder)?.filter(|it| it.is_shard) else { continue };
            let catalog = match known.and_then(|it| it.shards.iter().find(|it| it.id == id)) {
                Some(shard) => shard.catalog.read_again()?,
                None => Catalog::read(folder)?,
            };
            profiles.insert(id.clone(), profile);
            shards.extend((!catalog.is_empty()).then_some(Store { id, catalog }));
        }
        Ok(Self { bucket: bucket.clone(), shards, profiles })
    }

    pub fn url(&self) -> String {
        self.bucket.url_of("")
    }
}
