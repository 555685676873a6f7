//! Which of the clusters and stores under one URL came after which.
//!
//! As a store does, a shard records at its first archiver's start how far the others had written. Its
//! cluster succeeds those that have written nothing since. While a cluster runs, its markers make its
//! archivers write every few seconds.

use super::{Cluster, Folders};
use crate::bucket::Bucket;
use crate::catalog::{Catalog, unless_unreadable};
use crate::profile::{Profile, Progress, Store, is_archiving};
use std::collections::BTreeMap;
use std::io;

/// The value of [`Profile::earlier`] for a new shard of the cluster at `own`.
pub fn progress_of_others(own: &Bucket) -> io::Result<BTreeMap<String, Progress>> {
    let mut earlier = BTreeMap::new();
    let Some(root) = own.parent() else { return Ok(earlier) };
    // A shard that has no permission to list the others succeeds none of them.
    let folders = unless_unreadable(Folders::read(&root))?.unwrap_or_default();
    for cluster in folders.clusters.iter().filter(|it| it.url() != own.url_of("")) {
        let last_backup = |it: &&Store| it.catalog.backups.last().map(|it| it.modified);
        if cluster.shards.iter().max_by_key(last_backup).is_some_and(|it| is_archiving(&it.catalog))
        {
            earlier.extend(
                cluster.shards.iter().map(|it| (cluster.path_of(it), Progress::of(&it.catalog))),
            );
        }
    }
    for id in folders.stores {
        // The folders beside the cluster's may be anybody's, and are listed only if they are stores'.
        if Profile::read(&root.folder(&id))?.is_some() {
            let catalog = Catalog::read(root.folder(&id))?;
            earlier.extend(is_archiving(&catalog).then(|| (id, Progress::of(&catalog))));
        }
    }
    Ok(earlier)
}

impl Cluster {
    /// The name by which other clusters know one of its shards: `CLUSTER/STORE-ID`.
    pub fn path_of(&self, shard: &Store) -> String {
        format!("{}/{}", self.url().rsplit('/').next().unwrap_or_default(), shard.id)
    }

    pub(super) fn succeeds(&self, other: &Self) -> bool {
        // A cluster that was made anew over its volumes has the same stores.
        let is_heir = |id: &str, it: &Profile| !it.is_unrelated || other.profiles.contains_key(id);
        self.all_heirs(is_heir, |profile| {
            other.shards.iter().all(|it| profile.has_outlasted(&other.path_of(it), &it.catalog))
        })
    }

    pub(super) fn succeeds_store(&self, store: &Store) -> bool {
        self.all_heirs(|_, it| !it.is_unrelated, |profile| profile.succeeds(store))
    }

    /// In Unix seconds.
    pub(super) fn began(&self) -> i64 {
        self.profiles.values().map(|profile| profile.began).min().unwrap_or_default()
    }

    /// Whether there are archiving shards whose data may come from the other, and all of them pass.
    fn all_heirs(
        &self,
        is_heir: impl Fn(&str, &Profile) -> bool,
        passes: impl Fn(&Profile) -> bool,
    ) -> bool {
        let heirs =
            self.profiles.iter().filter(|(id, it)| !it.archiver.is_empty() && is_heir(id, it));
        let mut heirs = heirs.map(|(_, profile)| profile).peekable();
        heirs.peek().is_some() && heirs.all(passes)
    }
}
