//! Removes the log and the BASEs that the recovery window and the kept backups no longer need.
//!
//! Prunes and the archiver may do this at the same time, with no lock. So each of them keeps the
//! newest backup that leads to the start of the retained log, whether that backup is a user's or
//! the archive's. They then agree on which backup the log depends on. Ages come from the bucket's
//! clock, so a wrong clock on a primary cannot shorten the window.

use crate::bucket::Bucket;
use crate::catalog::{Catalog, record_key, unless_unreadable};
use crate::lineage::{Lineage, Point};
use crate::profile::{Profile, RecoveryWindow};
use crate::segment::Segment;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::io;

pub const HOUR: i64 = 3_600_000;
pub const DAY: i64 = 24 * HOUR;
/// An archive counts as abandoned once its end has been outside the window for this many
/// milliseconds. Until then, an archiver may still return and continue it.
const ABANDON_TIMEOUT: i64 = 7 * DAY;

/// `retention.json` in a cluster's folder, which the archiver of the shard with slot 0 writes. A second can
/// be restored only if every shard has it, so no shard may trim by its own backups and its own window
/// alone. The times are in Unix milliseconds, by the bucket's clock.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ClusterNeeds {
    /// It may be older than a shard is.
    pub oldest_backup: Option<i64>,
    /// The hour of the last marker that all shards have. It lies far back while a shard is down.
    pub last_marker: Option<i64>,
}

impl ClusterNeeds {
    const KEY: &str = "retention.json";

    /// Writes the file unless it says this already.
    pub fn update(self, cluster: &Bucket) -> io::Result<()> {
        if Self::read(cluster)? == self {
            Ok(())
        } else {
            cluster.put(Self::KEY, serde_json::to_vec(&self)?)
        }
    }

    /// A store that is no shard has none.
    fn of(store: &Bucket) -> io::Result<Self> {
        match store.parent() {
            Some(cluster) if Profile::read(store)?.is_some_and(|it| it.is_shard) => {
                Self::read(&cluster)
            }
            _ => Ok(Self::default()),
        }
    }

    fn read(cluster: &Bucket) -> io::Result<Self> {
        let bytes = unless_unreadable(cluster.get(Self::KEY))?.unwrap_or_default();
        Ok(serde_json::from_slice(&bytes).unwrap_or_default())
    }
}

#[derive(Default)]
struct Removable {
    backups: Vec<usize>,
    segments: Vec<Segment>,
    /// The backups that replace older ones as the start of the log.
    anchors: BTreeSet<usize>,
}

/// Returns how many objects it has removed.
pub fn trim(catalog: &mut Catalog, window: RecoveryWindow) -> io::Result<usize> {
    let (mut verified, needs) = (BTreeSet::new(), ClusterNeeds::of(&catalog.bucket)?);
    let removable = loop {
        let removable = removable(&Lineage::of(catalog)?, window, needs);
        // Verify each anchor before removing anything that it replaces.
        let Some(&anchor) = removable.anchors.difference(&verified).next() else { break removable };
        match unless_unreadable(catalog.backups[anchor].stored.check(&catalog.bucket))? {
            Ok(()) => _ = verified.insert(anchor),
            Err(error) => {
                eprintln!("An older BASE stays, since {error}");
                catalog.note_unusable(anchor, &error);
            }
        }
    };
    let backups = || removable.backups.iter().map(|index| &catalog.backups[*index].stored);
    // Remove the records first, so that no record is ever left without its data.
    let records: Vec<_> = backups().map(|stored| record_key(&stored.record.name)).collect();
    catalog.bucket.remove(&records)?;
    let is_trimmed =
        |it: &&Segment| removable.segments.last().is_some_and(|last| it.number <= last.number);
    let segments = catalog.replaced.iter().filter(is_trimmed).chain(&removable.segments);
    // Data with no record may still be about to get one.
    let orphans = catalog.orphans.iter().filter(|it| it.modified < latest_time(catalog) - DAY);
    let data = backups().map(|stored| stored.key()).chain(orphans.map(|it| it.key.clone()));
    let keys: Vec<_> = data.chain(segments.map(Segment::key)).collect();
    catalog.bucket.remove(&keys)?;
    Ok(records.len() + keys.len())
}

/// Removes the archive of a shard that has left its cluster, and so has no archiver to trim it. That is
/// due once the archive is abandoned and no backup needs it. `now` is the cluster's [`latest_time`].
pub fn remove_ended_archive(
    catalog: &Catalog,
    window: RecoveryWindow,
    needs: ClusterNeeds,
    now: i64,
) -> io::Result<()> {
    let cutoff = now.saturating_sub(window.seconds.saturating_mul(1000)) - ABANDON_TIMEOUT;
    let bases =
        Vec::from_iter(catalog.backups.iter().map(|it| &it.stored).filter(|it| it.automatic));
    let end = catalog.segments.last().map(|last| last.modified);
    let is_needed = !window.is_limit
        && (needs.oldest_backup.is_some_and(|oldest| Some(oldest) <= end)
            || !catalog.unreadable.is_empty());
    let has_ended = end.is_some_and(|end| end < cutoff);
    if window.seconds == 0 || is_needed || !has_ended {
        return Ok(());
    }
    catalog.bucket.remove(&Vec::from_iter(bases.iter().map(|it| record_key(&it.record.name))))?;
    let segments = catalog.replaced.iter().chain(&catalog.segments).map(Segment::key);
    catalog.bucket.remove(&Vec::from_iter(bases.iter().map(|it| it.key()).chain(segments)))
}

/// The latest time that both the bucket's clock and a primary's have reached, in Unix milliseconds.
pub fn latest_time(catalog: &Catalog) -> i64 {
    let segment = catalog.segments.last().map(|it| (it.modified, it.second));
    let backup = catalog.backups.last().map(|it| (it.modified, it.record().time));
    let times = segment.into_iter().chain(backup);
    times.map(|(modified, second)| modified.min(second.saturating_mul(1000))).max().unwrap_or(0)
}

fn removable(lineage: &Lineage, window: RecoveryWindow, needs: ClusterNeeds) -> Removable {
    let Catalog { backups, segments, unreadable, .. } = lineage.catalog;
    let length = window.seconds.saturating_mul(1000);
    let cutoff = latest_time(lineage.catalog).saturating_sub(length);
    let cutoff = needs.last_marker.map_or(cutoff, |marker| cutoff.min(marker));
    let places: Vec<_> = (0..backups.len()).map(|index| lineage.point_of(index)).collect();
    let is_user_backup = |index: &usize| !backups[*index].stored.automatic;
    let mut kept: BTreeSet<_> = (0..backups.len()).filter(is_user_backup).collect();
    // The log may be about to reach a BASE that the archiver has just taken.
    kept.extend((0..backups.len()).filter(|&index| {
        let backup = &backups[index];
        places[index].is_none() && !backup.stored.released && backup.modified >= cutoff - HOUR
    }));

    let since = |time: i64| {
        // A merged segment is written long after its contents, which are older than any later segment.
        let last_old = segments.iter().rposition(|it| it.modified < time);
        let is_new = |(index, it): (usize, &Segment)| {
            it.modified >= time && (!it.is_merged() || Some(index) > last_old)
        };
        let segment = segments.iter().enumerate().position(is_new);
        segment.map(|segment| Point { segment, offset: segments[segment].from }).or(lineage.end())
    };
    // The seconds between two segments can be restored only while both exist, so a start on a
    // boundary moves into the earlier segment.
    let joint = |point: Point| match point.segment.checked_sub(1) {
        Some(segment) if point.offset == segments[point.segment].from => {
            Point { segment, offset: segments[segment].to }
        }
        _ => point,
    };
    let window_start = if length == 0 { lineage.end() } else { since(cutoff).map(joint) };
    let user_backups = (0..backups.len()).filter(is_user_backup);
    let starts = user_backups.map(|index| places[index].or_else(|| since(backups[index].modified)));
    let starts = starts.chain(needs.oldest_backup.map(since));
    let oldest = starts.chain(unreadable.iter().map(|it| since(it.modified))).flatten().min();
    // Without a limit, the log is cut back only when somebody prunes a backup.
    let oldest = oldest.filter(|_| backups.iter().any(|backup| backup.stored.released));
    let bound = oldest.or(since(i64::MIN)).filter(|_| !window.is_limit);
    // If archiving was turned off long ago and there are newer backups, the whole log is removed
    // except its last segment.
    let is_abandoned = segments.last().is_some_and(|last| {
        let has_successor =
            |it: &usize| backups[*it].has_data && backups[*it].modified > last.modified;
        last.modified < cutoff - ABANDON_TIMEOUT
            && bound.is_none_or(|it| Some(it) == lineage.end())
            && kept.iter().any(has_successor)
    });

    let (mut first, mut anchors) = (segments.len().saturating_sub(1), BTreeSet::new());
    let reach = lineage.reach(|_| true);
    for start in window_start.into_iter().chain(bound).filter(|_| !is_abandoned) {
        first = first.min(start.segment);
        // Every later point that can be restored now must stay reachable from a backup that is
        // kept.
        let mut reached = lineage.reach(|it| anchors.contains(&it));
        for segment in start.segment..segments.len() {
            let Some(mut offset) = reach[segment] else { continue };
            if segment == start.segment {
                offset = offset.max(start.offset);
            } else if reached[segment] == Some(offset) && segments[segment - 1].to == offset {
                continue;
            }
            let anchor = lineage.bases_for(Point { segment, offset }).next();
            let (anchor, place) = anchor.expect("it is within reach");
            first = first.min(place.segment);
            if anchors.insert(anchor) {
                reached = lineage.reach(|it| anchors.contains(&it));
            }
        }
    }
    // An unreadable object may only be in cold storage. So a backup that may lie on the retained
    // log is kept. If no other backup leads to a start, the log from such a backup to that start is
    // kept too.
    let may_lie_on = |index: usize| {
        let offset = backups[index].offset().0;
        segments.iter().rposition(|it| it.holds(offset)).filter(|_| places[index].is_none())
    };
    for start in window_start.into_iter().chain(bound).filter(|_| !is_abandoned) {
        if reach[start.segment].is_none_or(|offset| offset > start.offset) {
            let placed = (0..backups.len()).filter_map(|index| Some((places[index]?, index)));
            let nearest = placed.filter(|(place, _)| *place < start).max();
            kept.extend(nearest.map(|(_, index)| index));
            let unplaced =
                (0..backups.len()).filter_map(may_lie_on).chain(unreadable.iter().map(|_| 0));
            first = unplaced.chain(nearest.map(|(place, _)| place.segment)).fold(first, usize::min);
        }
    }
    let stays =
        |index: &usize| !is_abandoned && may_lie_on(*index).is_some_and(|segment| segment >= first);
    kept.extend((0..backups.len()).filter(stays));
    kept.extend(&anchors);

    // The start of the window can advance only to a BASE, so one BASE of each day is kept. So is
    // any BASE that a concurrent prune or archiver, looking a moment later, would choose as the
    // window's first.
    let period = DAY.min(length).max(1);
    let is_inside = |index: &usize| length > 0 && !is_abandoned && places[*index] >= window_start;
    let mut periods = BTreeSet::new();
    kept.extend(
        (0..backups.len()).filter(|index| places[*index].is_some()).filter(is_inside).filter(
            |&index| {
                let modified = backups[index].modified;
                periods.insert(modified / period) || modified < cutoff + HOUR.min(length / 10)
            },
        ),
    );

    let backups: Vec<_> = (0..backups.len()).filter(|index| !kept.contains(index)).collect();
    let replaces_older = |anchor: &usize| {
        let is_older = |other: &usize| places[*other].is_some() && places[*other] < places[*anchor];
        backups.iter().any(is_older)
            || (first > 0 && places[*anchor].is_some_and(|it| it.segment <= first + 1))
    };
    anchors.retain(replaces_older);
    Removable { backups, segments: segments[..first].to_vec(), anchors }
}
