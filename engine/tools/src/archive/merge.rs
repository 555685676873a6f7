//! Merges old segments, so that a restore of a day's log takes hundreds of requests and not 17,280.
//!
//! Merging needs no decryption key, because the segments' bodies are only concatenated. The
//! original segments stay for another hour, for any restore that has already listed them.

use crate::catalog::{Catalog, unless_unreadable};
use crate::retention::HOUR;
use crate::segment::{self, MAX_PARTS, MarkerRun, SEGMENT_SIZE, Segment, SegmentObject};
use std::io;

/// Limits a round of merging, so that a long log that was never merged does not delay other work.
const MAX_MERGES_PER_ROUND: usize = 100;

pub fn merge(catalog: &Catalog) -> io::Result<()> {
    let Some((last, earlier)) = catalog.segments.split_last() else { return Ok(()) };
    // Merge whole hours, so that a later round finds nothing to add to a merged segment.
    let hour = |segment: &Segment| segment.modified / HOUR;
    let is_old = |segment: &Segment| hour(segment) + 1 < hour(last);
    let joins = |one: &Segment, next: &Segment| {
        !one.is_merged()
            && !next.is_merged()
            && (one.number + 1, one.to, hour(one)) == (next.number, next.from, hour(next))
            && next.start.is_none()
            && one.second <= next.second
            && match (one.markers, next.markers) {
                (Some(run), Some(next)) => run.is_continued_by(&next),
                (one, next) => one == next,
            }
    };
    let mut count = 0;
    for run in earlier.chunk_by(joins).filter(|run| run.len() > 1 && is_old(&run[0])) {
        let mut rest = run;
        while !rest.is_empty() && count < MAX_MERGES_PER_ROUND {
            let mut size = 0;
            let fits = |segment: &&Segment| {
                size += segment.size;
                size <= SEGMENT_SIZE as u64
            };
            let length = rest.iter().take(MAX_PARTS).take_while(fits).count().max(1);
            count += merge_run(catalog, rest.split_off(..length).expect("it has so many"))?;
        }
    }
    remove_replaced(catalog, last.modified)
}

/// Merges the consecutive segments that have the same history. An unreadable segment is left as it
/// is.
fn merge_run(catalog: &Catalog, run: &[Segment]) -> io::Result<usize> {
    if run.len() < 2 {
        return Ok(0);
    }
    let mut members: Vec<(Segment, SegmentObject)> = Vec::new();
    for (segment, opened) in segment::fetch(&catalog.bucket, run.to_vec()) {
        members.extend(unless_unreadable(opened)?.ok().map(|opened| (segment, opened)));
    }
    let joins = |one: &(Segment, SegmentObject), next: &(Segment, SegmentObject)| {
        one.0.number + 1 == next.0.number && one.1.history == next.1.history
    };
    let mut count = 0;
    for group in members.chunk_by_mut(joins).filter(|group| group.len() > 1) {
        let (first, last) = (group[0].0, group[group.len() - 1].0);
        let markers = first.markers.zip(last.markers).map(|(a, b)| MarkerRun { last: b.last, ..a });
        let merged = Segment {
            first_number: first.number,
            from: first.from,
            start: first.start,
            markers,
            ..last
        };
        let parts: Vec<_> = group.iter_mut().map(|(_, it)| std::mem::take(&mut it.body)).collect();
        merged.write_parts(&catalog.bucket, &group[0].1.history, &parts)?;
        count += 1;
    }
    Ok(count)
}

fn remove_replaced(catalog: &Catalog, now: i64) -> io::Result<()> {
    let originals = |merged: &Segment| {
        let first = catalog.replaced.partition_point(|it| it.number < merged.first_number);
        let within = catalog.replaced[first..].iter().take_while(|it| it.number <= merged.number);
        within.filter(|it| merged.replaces(it)).map(Segment::key).collect::<Vec<_>>()
    };
    let is_due =
        |it: &Segment| it.is_merged() && it.modified + HOUR <= now && !originals(it).is_empty();
    let due = catalog.segments.iter().copied().filter(is_due).collect();
    for (merged, opened) in segment::fetch(&catalog.bucket, due) {
        match unless_unreadable(opened)? {
            Ok(_) => catalog.bucket.remove(&originals(&merged))?,
            Err(_) => catalog.bucket.remove(&[merged.key()])?,
        }
    }
    Ok(())
}
