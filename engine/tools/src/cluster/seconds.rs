//! The seconds that a cluster can be restored to, judged by the names of its shards' segments. Those
//! give the times of the markers by the coordinator's clock, so no shard's own clock matters.

use super::Cluster;
use crate::catalog::Catalog;
use crate::lineage::Lineage;
use crate::retention::{ClusterNeeds, HOUR};
use crate::segment::{MarkerRun, Segment};
use crate::timeline::Span;
use std::collections::BTreeMap;
use std::io;

/// What changes at one second.
#[derive(Default)]
struct Edge {
    /// By how many shards a marker has: how many more shards have archived such a marker.
    archived: BTreeMap<u32, i64>,
    doubts: i64,
}

impl Cluster {
    /// The spans in which every second has a marker that all its shards can be restored to, in order.
    pub fn spans(&self) -> io::Result<Vec<Span>> {
        let mut edges = BTreeMap::<i64, Edge>::new();
        for shard in &self.shards {
            for MarkerRun { first, last, shards } in reachable_runs(&shard.catalog)? {
                for (second, change) in [(first, 1), (last + 1, -1)] {
                    *edges.entry(second).or_default().archived.entry(shards).or_default() += change;
                }
            }
            for (first, last) in repeated(&shard.catalog) {
                edges.entry(first).or_default().doubts += 1;
                edges.entry(last + 1).or_default().doubts -= 1;
            }
        }
        let (mut present, mut begun, mut spans) = (Edge::default(), None, Vec::new());
        for (second, edge) in edges {
            present.doubts += edge.doubts;
            for (shards, change) in edge.archived {
                *present.archived.entry(shards).or_default() += change;
            }
            let mut counts = present.archived.iter();
            if present.doubts == 0 && counts.any(|(shards, count)| *count >= i64::from(*shards)) {
                begun.get_or_insert(second);
            } else {
                spans.extend(begun.take().map(|first| (first, second - 1)));
            }
        }
        Ok(spans)
    }

    /// What the shards must keep of their logs, given the cluster's [spans](Self::spans).
    pub fn needs(&self, spans: &[Span]) -> ClusterNeeds {
        let catalogs = || self.shards.iter().map(|shard| &shard.catalog);
        let backups = catalogs().flat_map(|it| &it.backups).filter(|it| !it.stored.automatic);
        let has_end =
            |it: &&Segment| spans.last().zip(it.markers).is_some_and(|(span, run)| run.has(span.1));
        let ends = catalogs().flat_map(|it| &it.segments).filter(has_end);
        ClusterNeeds {
            oldest_backup: backups.map(|it| it.modified).min(),
            last_marker: ends.map(|it| it.modified - it.modified % HOUR).min(),
        }
    }

    /// The shards whose markers end before the cluster's do, so that the cluster has gone on without them.
    pub fn departed(&self, spans: &[Span]) -> impl Iterator<Item = &Catalog> {
        let end = spans.last().map(|span| span.1);
        self.shards.iter().map(|shard| &shard.catalog).filter(move |catalog| {
            let runs = catalog.segments.iter().filter_map(|it| it.markers);
            runs.map(|run| run.last).max() < end
        })
    }

    /// Whether the coordinator's clock was set back, and ran through this second again.
    pub(super) fn is_in_doubt(&self, second: i64) -> bool {
        let mut spans = self.shards.iter().flat_map(|shard| repeated(&shard.catalog));
        spans.any(|(first, last)| (first..=last).contains(&second))
    }
}

/// The markers that a backup leads to. A second that two segments share is counted once.
fn reachable_runs(catalog: &Catalog) -> io::Result<Vec<MarkerRun>> {
    let reach = Lineage::of(catalog)?.reach(|_| true);
    let reached = catalog.segments.iter().zip(reach).filter(|(it, from)| *from == Some(it.from));
    let mut runs: Vec<MarkerRun> = Vec::new();
    for next in reached.filter_map(|(segment, _)| segment.markers) {
        match runs.last_mut().filter(|run| run.is_continued_by(&next)) {
            Some(run) => run.last = next.last,
            None => runs.push(next),
        }
    }
    Ok(runs)
}

/// The spans that a shard's markers come back to, after a later second.
fn repeated(catalog: &Catalog) -> Vec<Span> {
    // The clock does not go back within a pass.
    let mut passes: Vec<Vec<Span>> = Vec::new();
    for MarkerRun { first, last, .. } in catalog.segments.iter().filter_map(|it| it.markers) {
        let Some(pass) = passes.last_mut().filter(|pass| pass[pass.len() - 1].1 <= first) else {
            passes.push(vec![(first, last)]);
            continue;
        };
        match pass.last_mut().filter(|span| first <= span.1 + 1) {
            Some(span) => span.1 = last,
            None => pass.push((first, last)),
        }
    }
    let mut repeated = Vec::new();
    for (index, pass) in passes.iter().enumerate() {
        for (earlier, later) in
            passes[..index].iter().flatten().flat_map(|a| pass.iter().map(move |b| (a, b)))
        {
            let (first, last) = (earlier.0.max(later.0), earlier.1.min(later.1));
            repeated.extend((first <= last).then_some((first, last)));
        }
    }
    repeated
}
