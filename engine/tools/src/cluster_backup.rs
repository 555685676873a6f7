//! A cluster's backup as a whole: taking all its parts from one process, checking and removing them.

use crate::bucket::{Bucket, Retry, abandon_uploads};
use crate::catalog::StoredBackup;
use crate::cluster::Cluster;
use crate::error::context;
use crate::profile::Profile;
use crate::runtime::wait;
use crate::source::SourceServer;
use crate::store_folder::{Destination, StoreFolder};
use durablestore_roles::shards::{Marker, Shard, ShardReport, SlotMap};
use durablestore_storage::backup::check_name;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

/// How often the map is read again, since a shard that joins before the marker needs a part too.
const MAP_POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ClusterBackup {
    name: String,
    marker: String,
    /// The marker's second.
    time: i64,
    keys: u64,
    size: u64,
    parts: Vec<StoredBackup>,
}

impl ClusterBackup {
    /// `None` unless the parts are of one marker, and have every slot.
    fn of(mut parts: Vec<StoredBackup>) -> Option<Self> {
        parts.sort_by(|one, other| one.store_id.cmp(&other.store_id));
        let markers = parts.iter().filter_map(|part| part.record.marker.as_ref());
        let marker = markers.clone().next().filter(|_| Marker::is_whole(markers))?;
        Some(Self {
            name: parts[0].record.name.clone(),
            marker: marker.id.clone(),
            time: marker.second(),
            keys: parts.iter().map(|part| part.record.keys).sum(),
            size: parts.iter().map(|part| part.record.size).sum(),
            parts,
        })
    }

    fn read(cluster: &Cluster, name: &str) -> io::Result<Option<Self>> {
        let parts: Vec<_> = cluster.parts_of(name).map(|(_, it)| it.stored.clone()).collect();
        if !cluster.shards.iter().any(|shard| shard.catalog.names().any(|it| it == name)) {
            return Ok(None);
        }
        let is_released = parts.iter().any(|part| part.released);
        Self::of(parts).filter(|_| !is_released).map(Some).ok_or_else(|| {
            let url = cluster.url();
            io::Error::other(format!(
                "{url} has only some parts of a backup '{name}', which failed, was pruned or is one shard's own"
            ))
        })
    }
}

/// Takes a backup of the cluster that `seed` is a primary of. Each shard's folder has the shard's name.
pub fn take(
    seed: &SourceServer,
    destination: &Destination,
    name: &str,
    patience: Duration,
) -> io::Result<ClusterBackup> {
    let root = Bucket::open(&destination.to, Retry::ForMinutes)?;
    if let Some(cluster) = Cluster::read(&root)? {
        let existing =
            ClusterBackup::read(&cluster, name).map_err(context("choose another name"))?;
        if let Some(existing) = existing {
            return Ok(existing);
        }
    }
    gather_parts(seed, destination, name, patience).inspect_err(|_| wait(abandon_uploads()))
}

fn gather_parts(
    seed: &SourceServer,
    destination: &Destination,
    name: &str,
    patience: Duration,
) -> io::Result<ClusterBackup> {
    let (sender, events) = mpsc::channel();
    let (mut asked, mut parts, mut map) = (BTreeSet::new(), Vec::new(), read_map(seed)?);
    let (mut markers, mut failures) = (BTreeMap::new(), Vec::new());
    loop {
        for shard in map.marking().filter(|it| markers.is_empty() && asked.insert(it.id.clone())) {
            begin_part(seed, shard, destination, name, patience, sender.clone());
        }
        match events.recv_timeout(MAP_POLL_INTERVAL) {
            Ok((id, PartEvent::Marked(marker))) => _ = markers.insert(id, marker),
            Ok((_, PartEvent::Ended(Ok(part)))) => parts.push(*part),
            Ok((id, PartEvent::Ended(Err(error)))) if markers.contains_key(&id) => {
                return Err(error);
            }
            Ok((id, PartEvent::Ended(Err(error)))) => failures.push((id, error)),
            // A shard with no slots has no part. So a failure before a shard's marker counts only
            // once the other shards have had time to report theirs.
            Err(_) if Marker::is_whole(markers.values()) => {}
            Err(_) => {
                if markers.is_empty() {
                    map = read_map(seed).unwrap_or(map);
                    failures.retain(|(id, _)| map.marking().any(|it| it.id == *id));
                }
                failures.drain(..).next().map_or(Ok(()), |(_, error)| Err(error))?;
            }
        }
        if let Some(backup) = ClusterBackup::of(parts.clone()) {
            return Ok(backup);
        }
    }
}

enum PartEvent {
    Marked(Marker),
    Ended(io::Result<Box<StoredBackup>>),
}

/// Reads every part, and verifies its checksum.
pub fn check(cluster: &Cluster, name: &str) -> io::Result<ClusterBackup> {
    let missing = || io::Error::other(format!("there is no backup '{name}' at {}", cluster.url()));
    let backup = ClusterBackup::read(cluster, name)?.ok_or_else(missing)?;
    backup.parts.iter().try_for_each(|part| part.check(&cluster.bucket.folder(&part.store_id)))?;
    Ok(backup)
}

fn read_map(seed: &SourceServer) -> io::Result<SlotMap> {
    let report = wait(seed.connect()?.call_json::<ShardReport>(&["DURABLESTORE", "SHARD", "0"]));
    let map = report.map_err(context(seed))?.newer_map;
    map.ok_or_else(|| io::Error::other(format!("{seed} has no slot map yet")))
}

/// The thread is not joined, since a shard that turns out to have no part waits for ever.
fn begin_part(
    seed: &SourceServer,
    shard: &Shard,
    destination: &Destination,
    name: &str,
    patience: Duration,
    events: Sender<(String, PartEvent)>,
) {
    let (source, name, shard) = (seed.at(shard.client_address()), name.to_owned(), shard.clone());
    let store_id = check_name(&shard.name).unwrap_or_else(|_| shard.id.clone());
    let destination = Destination { store_id, shard: true, ..destination.clone() };
    let runtime = tokio::runtime::Handle::current();
    std::thread::spawn(move || {
        let _entered = runtime.enter();
        let report = |event| drop(events.send((shard.id.clone(), event)));
        let part = StoreFolder::open(&destination, Retry::ForMinutes).and_then(|folder| {
            Profile::ensure(&folder.root, &folder.store_id, true)?;
            source.back_up_at_marker(&folder, &name, patience, |it| {
                report(PartEvent::Marked(it.clone()))
            })
        });
        report(PartEvent::Ended(
            part.map(Box::new).map_err(context(format!("shard {}", shard.name))),
        ));
    });
}
