//! Restores from a cluster's folder: one moment of all its shards, or the newest state of each.

use super::load::BackupLoader;
use super::plan::plan;
use super::shard_state::state_after;
use super::share::Share;
use super::{RestoreReport, SameState};
use crate::bucket::Bucket;
use crate::choice::RestoreTarget;
use crate::cluster::cut::ShardSource;
use crate::cluster::{Cluster, ClusterTarget, Folders, choose, newest_of_each_shard};
use crate::error::context;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::SlotSet;
use durablestore_storage::disk::StagedFile;
use std::io;

/// `None` if the marker or the backup can only be a single store's.
pub fn at_marker(
    root: &Bucket,
    folders: &Folders,
    target: &ClusterTarget,
    loader: &BackupLoader,
    slots: Option<&SlotSet>,
) -> io::Result<Option<(StagedFile, RestoreReport)>> {
    let Some(cut) = choose(root, folders, target, loader.keys)? else { return Ok(None) };
    let (marker, name) = (cut.marker().clone(), cut.backup.clone().unwrap_or_default());
    let (file, report) = merge(folders, &cut.into_sources(), loader, slots)?;
    let same_state = Some(SameState { marker: Some(marker.id.clone()), ..SameState::default() });
    Ok(Some((file, RestoreReport { name, same_state, ..report.at_marker(&marker) })))
}

pub fn shard_by_shard(
    root: &Bucket,
    folders: &Folders,
    loader: &BackupLoader,
    slots: Option<&SlotSet>,
) -> io::Result<Option<(StagedFile, RestoreReport)>> {
    let Some(cluster) = folders.last_cluster(root)? else { return Ok(None) };
    let mut states = Vec::new();
    for shard in &cluster.shards {
        let state = plan(&shard.catalog, &RestoreTarget::Newest, loader.keys)
            .and_then(|plan| state_after(&shard.catalog.bucket, &plan, loader.keys));
        states.extend(state.map_err(context(format!("shard {}", shard.id)))?.map(|it| (shard, it)));
    }
    let (file, report) = merge(folders, &newest_of_each_shard(&states)?, loader, slots)?;
    let same_state = Some(SameState { url: Some(cluster.url()), ..SameState::default() });
    Ok(Some((file, RestoreReport { same_state, ..report })))
}

/// The report's time is that of the oldest source.
fn merge(
    folders: &Folders,
    sources: &[ShardSource],
    loader: &BackupLoader,
    slots: Option<&SlotSet>,
) -> io::Result<(StagedFile, RestoreReport)> {
    let (mut share, mut warnings, mut time) = (Share::new(loader, slots), Vec::new(), i64::MAX);
    for ShardSource { shard, target, slots } in sources {
        if share.needs_any_of(slots) {
            let added = plan(&shard.catalog, target, loader.keys).and_then(|plan| {
                time = time.min(plan.time);
                let added = share.add_plan(&shard.catalog.bucket, &plan, Some(slots));
                added.map(|(_, passed_over)| passed_over)
            });
            warnings.extend(added.map_err(context(format!("shard {}", shard.id)))?);
        }
    }
    warnings.truncate(super::load::MAX_WARNINGS);
    let (file, report) = RestoreReport::of_share(share, &Record::default())?;
    // With these, the new cluster's archivers can tell whether the source has gone on since.
    let source = sources.iter().find(|it| it.slots.contains(0)).map(|it| it.shard);
    let store_id = source.and_then(|source| {
        let has_it = |it: &&Cluster| it.shards.iter().any(|it| std::ptr::eq(it, source));
        Some(folders.clusters.iter().find(has_it)?.path_of(source))
    });
    let last_segment = source.and_then(|it| it.catalog.segments.last()).map(|last| last.number);
    Ok((file, RestoreReport { time, warnings, store_id, last_segment, ..report }))
}
