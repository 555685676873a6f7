//! Chooses the cluster and the marker to restore. As with stores, a drill may have archived under the
//! same URL, so an ambiguous choice is an error.

use super::cut::Cut;
use super::{Cluster, Folders};
use crate::bucket::Bucket;
use crate::catalog::{self, Catalog};
use crate::encryption::Identities;
use crate::lineage::Lineage;
use crate::profile::{Profile, Store};
use crate::time::format_time;
use crate::timeline::{SecondError, Span, Timeline, format_spans};
use durablestore_roles::shards::{Marker, SlotSet};
use std::io;

#[derive(Clone, Debug)]
pub enum ClusterTarget {
    Newest,
    Backup(String),
    /// The first marker of this second. A later one could reach the bucket between the restores of two
    /// shards, but an earlier one cannot.
    Second(i64),
    Marker(String),
}

/// `None` if only a store that is no shard can have what is asked for.
pub fn choose<'a>(
    root: &Bucket,
    folders: &'a Folders,
    target: &ClusterTarget,
    keys: &Identities,
) -> io::Result<Option<Cut<'a>>> {
    match target {
        ClusterTarget::Backup(name) => named(root, folders, name),
        &ClusterTarget::Second(second) => at_second(root, folders, second, keys),
        ClusterTarget::Marker(id) => {
            let (second, is_it) =
                (Marker::second_of(id).unwrap_or_default(), |it: &Cut| it.marker().id == *id);
            if let found @ Some(_) = folders.clusters.iter().flat_map(Cluster::backups).find(is_it)
            {
                return Ok(found);
            }
            let mut error =
                io::Error::other(format!("no cluster at {} has the marker {id}", root.url_of("")));
            for cluster in &folders.clusters {
                match cluster.cuts_in(second, keys).map(|cuts| cuts.into_iter().find(is_it)) {
                    Ok(None) => {}
                    // The log that cannot be read may be another cluster's.
                    Err(cause) => error = cause,
                    found => return found,
                }
            }
            Err(error)
        }
        ClusterTarget::Newest => {
            let Some(cluster) = folders.last_cluster(root)? else { return Ok(None) };
            cluster.newest(keys)?.map(Some).ok_or_else(|| {
                io::Error::other(format!(
                    "{} has no marker that all its shards have. shardByShard, or --shard-by-shard, \
                     restores what each shard has, which is not one moment",
                    cluster.url()
                ))
            })
        }
    }
}

fn named<'a>(root: &Bucket, folders: &'a Folders, name: &str) -> io::Result<Option<Cut<'a>>> {
    let has_it = |it: &&Cluster| it.shards.iter().any(|it| it.catalog.names().any(|it| it == name));
    let mut found = folders.clusters.iter().filter(has_it);
    let Some(cluster) = found.next() else { return Ok(None) };
    let mut is_ambiguous = found.next().is_some();
    for id in &folders.stores {
        is_ambiguous |= catalog::backup(&root.folder(id), name)?.is_some();
    }
    if is_ambiguous {
        return Err(ambiguous(root, folders));
    }
    cluster.backup(name).map(Some).ok_or_else(|| {
        let markers = cluster.parts_of(name).filter_map(|(_, it)| it.record().marker.as_ref());
        let missing = markers.fold(SlotSet::all(), |missing, it| missing.without(&it.slots));
        let why = match missing.len() {
            0 => "its parts are of different markers".into(),
            _ if missing == SlotSet::all() => {
                "it is one shard's own. Name that shard with storeId, or --store-id".into()
            }
            _ => format!("no part of it has the slots {missing}"),
        };
        io::Error::other(format!(
            "'{name}' at {} is no backup of the whole cluster: {why}",
            cluster.url()
        ))
    })
}

fn at_second<'a>(
    root: &Bucket,
    folders: &'a Folders,
    second: i64,
    keys: &Identities,
) -> io::Result<Option<Cut<'a>>> {
    let (time, mut spans, mut running) = (format_time(second), Vec::new(), Vec::new());
    for cluster in &folders.clusters {
        let own = cluster.spans()?;
        let mut cuts = cluster.cuts_in(second, keys)?;
        let is_within =
            own.first().zip(own.last()).is_some_and(|(a, b)| (a.0..=b.1).contains(&second));
        if is_within || !cuts.is_empty() {
            running.push((cluster, cuts.drain(..).next()));
        }
        spans.extend(own);
    }
    let (stores, mut archiving) = (folders.read_stores(root)?, Vec::new());
    for store in &stores {
        let end = Timeline::of(&Lineage::of(&store.catalog)?).end_of(second);
        archiving.extend((end != Err(SecondError::Outside)).then_some(store));
    }
    // Any other that may have run at that second could be the real one, though it has no marker then.
    let clusters = || folders.clusters.iter().filter(|it| it.has_markers() && it.began() <= second);
    let mut begun = Vec::new();
    for store in &stores {
        begun.extend((Profile::of(store, &stores)?.began <= second).then_some(store));
    }
    let is_alone = |one: &Cluster| {
        let mut others = clusters().filter(|other| other.url() != one.url());
        others.all(|other| one.succeeds(other) || other.succeeds(one))
            && begun.iter().all(|store| one.succeeds_store(store))
    };
    spans.sort_unstable();
    match running.pop() {
        None if archiving.iter().any(|store| clusters().any(|it| !it.succeeds_store(store))) => {
            Err(ambiguous(root, folders))
        }
        None if !archiving.is_empty() || (spans.is_empty() && !stores.is_empty()) => Ok(None),
        Some((one, _)) if archiving.len() + running.len() > 0 || !is_alone(one) => {
            Err(ambiguous(root, folders))
        }
        Some((cluster, _)) if cluster.is_in_doubt(second) => Err(io::Error::other(format!(
            "the coordinator's clock was set back, so {time} comes more than once in the archive. {}",
            nearest(&spans, second)
        ))),
        Some((_, Some(cut))) => Ok(Some(cut)),
        _ => Err(io::Error::other(format!(
            "{time} has no marker that all shards have archived. {}",
            nearest(&spans, second)
        ))),
    }
}

/// A sentence that names the seconds with a marker on either side of `second`.
fn nearest(spans: &[Span], second: i64) -> String {
    let before = spans.iter().filter(|it| it.0 < second).map(|it| it.1.min(second - 1)).max();
    let after = spans.iter().filter(|it| it.1 > second).map(|it| it.0.max(second + 1)).min();
    match (before.map(format_time), after.map(format_time)) {
        (Some(before), Some(after)) => {
            format!("The nearest seconds with one are {before} and {after}")
        }
        (Some(only), None) | (None, Some(only)) => format!("The nearest second with one is {only}"),
        (None, None) => "No other second has one".into(),
    }
}

impl Folders {
    /// The cluster that succeeds every other cluster and store. `None` if no cluster has any data.
    pub fn last_cluster(&self, root: &Bucket) -> io::Result<Option<&Cluster>> {
        let clusters: Vec<_> = self.clusters.iter().filter(|it| !it.shards.is_empty()).collect();
        if clusters.is_empty() {
            return Ok(None);
        }
        let stores = self.read_stores(root)?;
        // A cluster that is still being restored has no marker yet.
        let any_is_marked = clusters.iter().any(|it| it.has_markers()) || !stores.is_empty();
        let clusters: Vec<_> =
            clusters.into_iter().filter(|it| it.has_markers() || !any_is_marked).collect();
        let is_last = |one: &&&Cluster| {
            let mut others = clusters.iter().filter(|other| other.url() != one.url());
            others.all(|other| one.succeeds(other) && !other.succeeds(one))
                && stores.iter().all(|store| one.succeeds_store(store))
        };
        match clusters.iter().find(is_last) {
            None if !clusters.is_empty() => Err(ambiguous(root, self)),
            found => Ok(found.copied()),
        }
    }

    /// The stores that are no shards, and have a backup or a segment.
    fn read_stores(&self, root: &Bucket) -> io::Result<Vec<Store>> {
        let read =
            |id: &String| Ok(Store { id: id.clone(), catalog: Catalog::read(root.folder(id))? });
        let mut stores: Vec<_> = self.stores.iter().map(read).collect::<io::Result<_>>()?;
        stores.retain(|store| !store.catalog.is_empty());
        Ok(stores)
    }
}

impl Cluster {
    fn has_markers(&self) -> bool {
        self.shards.iter().any(|shard| {
            shard.catalog.segments.iter().any(|it| it.markers.is_some())
                || shard.catalog.backups.iter().any(|it| it.record().marker.is_some())
        })
    }
}

fn ambiguous(root: &Bucket, folders: &Folders) -> io::Error {
    let describe = |cluster: &Cluster| {
        let spans = cluster.spans().unwrap_or_default();
        let whole = spans.first().zip(spans.last()).map(|(first, last)| (first.0, last.1));
        format!("the cluster at {} has {}", cluster.url(), format_spans(whole.as_slice()))
    };
    let stores =
        folders.stores.iter().map(|id| format!("there is a store {id} at {}", root.url_of("")));
    let all: Vec<_> = folders.clusters.iter().map(describe).chain(stores).collect();
    io::Error::other(format!(
        "several sources could be meant, since none is known to succeed the others. Give a cluster's \
         own URL, or name a store with storeId, or --store-id: {}",
        all.join("; ")
    ))
}
