//! One state of a whole cluster: a marker, with each shard's backup or place in the log for it.

use super::Cluster;
use crate::catalog::Backup;
use crate::choice::RestoreTarget;
use crate::encryption::Identities;
use crate::lineage::{Lineage, Point};
use crate::position::CommandPosition;
use crate::profile::Store;
use crate::segment::{self, for_each_unit};
use durablestore_base::Offset;
use durablestore_roles::shards::{Marker, SlotSet};
use durablestore_storage::commit::History;
use durablestore_storage::commit::marks::logged_marker;
use std::collections::BTreeMap;
use std::io;

/// Invariant: the parts have each slot once.
#[derive(Clone)]
pub struct Cut<'a> {
    parts: Vec<Part<'a>>,
    /// The name of the backup, unless the marker is in the archive.
    pub backup: Option<String>,
}

#[derive(Clone)]
struct Part<'a> {
    source: ShardSource<'a>,
    marker: Marker,
    history: History,
    /// The index of the segment that has the marker, unless this is a backup's part.
    segment: Option<usize>,
}

/// The state of one shard to restore, and the slots to take from it.
#[derive(Clone)]
pub struct ShardSource<'a> {
    pub shard: &'a Store,
    pub target: RestoreTarget,
    pub slots: SlotSet,
}

impl<'a> Cut<'a> {
    /// Any shard's record of the marker.
    pub fn marker(&self) -> &Marker {
        &self.parts[0].marker
    }

    pub(super) fn shards(&self) -> impl Iterator<Item = &'a Store> {
        self.parts.iter().map(|part| part.source.shard)
    }

    pub(super) fn is_logged_in(&self, shard: &Store, segment: usize) -> bool {
        self.parts.iter().any(|it| it.source.shard.id == shard.id && it.segment == Some(segment))
    }

    pub fn into_sources(self) -> Vec<ShardSource<'a>> {
        self.parts.into_iter().map(|part| part.source).collect()
    }

    /// Whether this state came after the other. The stream of a shard that both have decides, and the
    /// coordinator's clock only if there is none.
    pub fn follows(&self, other: &Self) -> bool {
        let is_later = |one: &Part, other: &Part| {
            let [own, others] = [one, other].map(|it| Offset(it.marker.offset));
            one.source.shard.id == other.source.shard.id
                && one.history.is_later(own, (&other.history, others))
        };
        let mut pairs =
            self.parts.iter().flat_map(|it| other.parts.iter().map(move |other| (it, other)));
        match pairs.find(|(own, other)| is_later(own, other) || is_later(other, own)) {
            Some((own, other)) => is_later(own, other),
            None => self.marker().time > other.marker().time,
        }
    }

    fn whole(parts: Vec<Part<'a>>, backup: Option<String>) -> Option<Self> {
        Marker::is_whole(parts.iter().map(|part| &part.marker)).then_some(Self { parts, backup })
    }
}

impl Cluster {
    /// The shards' parts of the backup of this name, whether or not they are all there.
    pub fn parts_of<'a>(&'a self, name: &str) -> impl Iterator<Item = (&'a Store, &'a Backup)> {
        let all = self
            .shards
            .iter()
            .flat_map(|shard| shard.catalog.backups.iter().map(move |it| (shard, it)));
        all.filter(move |(_, it)| it.record().name == name && it.record().marker.is_some())
    }

    /// `None` unless every shard's part is there.
    pub fn backup(&self, name: &str) -> Option<Cut<'_>> {
        let parts = self.parts_of(name).filter_map(|(shard, backup)| {
            let marker = backup.record().marker.clone()?;
            let (target, slots) = (RestoreTarget::Backup(name.into()), marker.slots.clone());
            Some(Part {
                source: ShardSource { shard, target, slots },
                marker,
                history: backup.history.clone(),
                segment: None,
            })
        });
        Cut::whole(parts.collect(), Some(name.into()))
    }

    /// The backups that are whole and have not been pruned, by their markers' times.
    pub fn backups(&self) -> Vec<Cut<'_>> {
        let all = self.shards.iter().flat_map(|shard| &shard.catalog.backups);
        let all = all.filter(|it| !it.stored.released).map(Backup::record);
        let firsts = all.filter(|it| it.marker.as_ref().is_some_and(|it| it.slots.contains(0)));
        let mut backups: Vec<_> = firsts.filter_map(|it| self.backup(&it.name)).collect();
        backups.sort_by_key(|cut| cut.marker().time);
        backups
    }

    /// The markers of one second that all their shards have archived, earliest first.
    pub fn cuts_in(&self, second: i64, keys: &Identities) -> io::Result<Vec<Cut<'_>>> {
        let mut by_id = BTreeMap::<String, Vec<Part>>::new();
        for shard in &self.shards {
            for part in archived_parts(shard, second, keys)? {
                let parts = by_id.entry(part.marker.id.clone()).or_default();
                // After a failover, the archiver may ship the same part of the stream again.
                parts.retain(|other| other.source.shard.id != shard.id);
                parts.push(part);
            }
        }
        Ok(by_id.into_values().filter_map(|parts| Cut::whole(parts, None)).collect())
    }
}

/// A shard's markers of one second, without those that no backup leads to.
fn archived_parts<'a>(
    shard: &'a Store,
    second: i64,
    keys: &Identities,
) -> io::Result<Vec<Part<'a>>> {
    let (catalog, mut parts) = (&shard.catalog, Vec::new());
    let has_it = |index: &usize| catalog.segments[*index].markers.is_some_and(|it| it.has(second));
    let indexes: Vec<_> = (0..catalog.segments.len()).filter(has_it).collect();
    if indexes.is_empty() {
        return Ok(parts);
    }
    let lineage = Lineage::of(catalog)?;
    let segments = indexes.iter().map(|index| catalog.segments[*index]).collect();
    for (index, (segment, opened)) in
        indexes.into_iter().zip(segment::fetch(&catalog.bucket, segments))
    {
        let opened = opened?;
        let stream = segment.stream(&catalog.bucket, &opened, keys)?;
        for_each_unit(&stream, |unit, commands| {
            let markers = commands.iter(&stream).filter_map(|(_, command)| logged_marker(&command));
            let logged_at = Point { segment: index, offset: segment.from + unit.start as u64 };
            parts.extend(markers.filter(|it| it.second() == second).filter_map(|marker| {
                let held_at = lineage.point_before(logged_at, marker.offset)?;
                lineage.bases_for(held_at).next()?;
                let number = catalog.segments[held_at.segment].number;
                let target =
                    RestoreTarget::Before(CommandPosition::new(&shard.id, number, marker.offset));
                let source = ShardSource { shard, target, slots: marker.slots.clone() };
                Some(Part { source, marker, history: opened.history.clone(), segment: Some(index) })
            }));
        })?;
    }
    Ok(parts)
}
