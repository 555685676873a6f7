//! Finds the requested point in the log, and the backups that lead to it. The plan uses offsets, and
//! never a backup's date, which may come from a wrong clock.

use crate::catalog::{self, Backup, Catalog, StoredBackup};
use crate::choice::RestoreTarget;
use crate::encryption::Identities;
use crate::lineage::{Lineage, Point, SegmentRange};
use crate::segment::{self, Segment, for_each_unit};
use crate::time::format_time;
use crate::timeline::{SecondEnd, SecondError, Timeline, format_spans};
use durablestore_base::Offset;
use durablestore_storage::commit::History;
use durablestore_storage::commit::marks::marked_second;
use std::collections::BTreeSet;
use std::io;
use std::ops::Range;

pub struct RestorePlan {
    /// The backups that each lead to the same state, nearest first, with where they lie on the log.
    pub bases: Vec<(StoredBackup, Option<Point>)>,
    /// The parts of the log from the oldest of those backups to the requested point.
    parts: Vec<SegmentRange>,
    /// The Unix second at which the store held the requested state.
    pub time: i64,
    pub offset: u64,
}

pub fn plan(
    catalog: &Catalog,
    target: &RestoreTarget,
    keys: &Identities,
) -> io::Result<RestorePlan> {
    if let RestoreTarget::Backup(name) = target {
        // No older backup may replace a named one, because restoring by name is how a backup is
        // verified.
        let gone = || io::Error::other(format!("the backup '{name}' has just been removed"));
        return Ok(RestorePlan::of_backup(
            catalog::backup(&catalog.bucket, name)?.ok_or_else(gone)?,
        ));
    }
    let lineage = Lineage::of(catalog)?;
    let timeline = Timeline::of(&lineage);
    let refuse = |why: String| {
        let unreadable = catalog.unreadable.iter().map(|it| format!(". {}", it.cause));
        let spans = format_spans(&timeline.spans());
        io::Error::other(format!(
            "{why}, which has {spans}{}",
            unreadable.take(1).collect::<String>()
        ))
    };
    let (point, time) = match target {
        &RestoreTarget::Second(second) => {
            let point = match timeline.end_of(second) {
                Ok(SecondEnd::Before(index)) => {
                    Point { segment: index, offset: catalog.segments[index].from }
                }
                Ok(end @ (SecondEnd::Within(index) | SecondEnd::AfterMarkIn(index))) => {
                    let marks = marks(catalog, index, keys)?;
                    let later = marks.iter().position(|(_, marked)| *marked > second);
                    let later = later.filter(|at| *at > 0 || end == SecondEnd::Within(index));
                    let outside =
                        || refuse(format!("{} is outside the archive", format_time(second)));
                    Point { segment: index, offset: marks[later.ok_or_else(outside)?].0 }
                }
                Err(SecondError::Outside) => {
                    return Err(refuse(format!("{} is outside the archive", format_time(second))));
                }
                Err(SecondError::InDoubt) => {
                    return Err(refuse(format!(
                        "the primary's clock was set back, so {} comes more than once in the archive",
                        format_time(second)
                    )));
                }
            };
            (point, second)
        }
        RestoreTarget::Before(position) => {
            let outside = || refuse(format!("position {position} is outside the archive"));
            let point = position.point_in(catalog).ok_or_else(outside)?;
            let before =
                marks(catalog, point.segment, keys)?.into_iter().rfind(|it| it.0 < point.offset);
            (point, before.map_or(catalog.first_second_of(point.segment), |(_, second)| second))
        }
        RestoreTarget::Newest | RestoreTarget::Backup(_) => match newest(&lineage)? {
            Newest::Backup(backup) => return Ok(RestorePlan::of_backup(backup.stored.clone())),
            Newest::Log(point) => (point, catalog.segments[point.segment].second),
        },
    };
    let mut seen = BTreeSet::new();
    let bases: Vec<_> =
        lineage.bases_for(point).filter(|(backup, _)| seen.insert(*backup)).collect();
    let Some(&(_, oldest)) = bases.last() else {
        let (time, offset) = (format_time(time), lineage.root_of(point).from);
        return Err(refuse(format!(
            "no backup leads to {time}, since the log before offset {offset} is missing. Give a \
             backup's name, or another time in the archive"
        )));
    };
    let base =
        |(backup, place): (usize, Point)| (catalog.backups[backup].stored.clone(), Some(place));
    let (bases, parts) = (bases.into_iter().map(base).collect(), lineage.route(oldest, point));
    Ok(RestorePlan { bases, parts, time, offset: point.offset })
}

impl RestorePlan {
    fn of_backup(base: StoredBackup) -> Self {
        let (time, offset) = (base.record.time, base.record.offset);
        Self { bases: vec![(base, None)], parts: Vec::new(), time, offset }
    }

    /// The last segment of the log that the plan needs.
    pub fn last_segment(&self) -> Option<&Segment> {
        self.parts.last().map(|part| &part.segment)
    }

    /// What is to be replayed on a backup that lies at this place.
    pub fn parts_from(&self, place: Option<Point>) -> Vec<(Segment, Range<u64>)> {
        let Some(place) = place else { return Vec::new() };
        let rest = |SegmentRange { index, segment, range }: &SegmentRange| {
            (*segment, if *index == place.segment { place.offset } else { range.start }..range.end)
        };
        let later = self.parts.iter().filter(|part| part.index >= place.segment);
        later.map(rest).filter(|(_, range)| !range.is_empty()).collect()
    }
}

/// Each time mark of a segment: its offset and its second.
fn marks(catalog: &Catalog, index: usize, keys: &Identities) -> io::Result<Vec<(u64, i64)>> {
    let mut marks = Vec::new();
    for (segment, opened) in segment::fetch(&catalog.bucket, vec![catalog.segments[index]]) {
        let stream = segment.stream(&catalog.bucket, &opened?, keys)?;
        for_each_unit(&stream, |unit, commands| {
            let seconds = commands.iter(&stream).filter_map(|(_, command)| marked_second(&command));
            marks.extend(seconds.map(|second| (segment.from + unit.start as u64, second)));
        })?;
    }
    Ok(marks)
}

enum Newest<'a> {
    Backup(&'a Backup),
    Log(Point),
}

/// A state that may be the newest.
struct Candidate<'a> {
    source: Newest<'a>,
    history: History,
    offset: Offset,
    second: i64,
    modified: i64,
}

impl Candidate<'_> {
    /// Whether this state came after `other`. A later era that has dropped some of the other's writes
    /// comes either from a failover, or from a copy that was detached while the real store went on.
    /// Only the time tells those apart.
    fn follows(&self, other: &Self) -> bool {
        self.history.is_later(self.offset, (&other.history, other.offset))
            && (self.history.continues(&other.history, other.offset) || self.second > other.second)
    }
}

/// The newest state: the one that reached the bucket last, unless the histories show that another came
/// after it.
fn newest<'a>(lineage: &Lineage<'a>) -> io::Result<Newest<'a>> {
    let catalog = lineage.catalog;
    // The log goes at least as far as a backup that lies on it.
    let apart = catalog.backups.iter().enumerate().filter(|it| lineage.point_of(it.0).is_none());
    let candidate = |(_, backup): (_, &'a Backup)| Candidate {
        source: Newest::Backup(backup),
        history: backup.history.clone(),
        offset: backup.offset(),
        second: backup.record().time,
        modified: backup.modified,
    };
    let mut all: Vec<_> = apart.map(candidate).collect();
    if let Some((last, end)) = catalog.segments.last().zip(lineage.end()) {
        let history =
            catalog.history_of(last)?.map_or_else(|| last.history(&catalog.bucket), Ok)?;
        let Segment { to, second, modified, .. } = *last;
        all.push(Candidate {
            source: Newest::Log(end),
            history,
            offset: Offset(to),
            second,
            modified,
        });
    }
    all.sort_by_key(|it| it.modified);
    let chosen = all.iter().rposition(|one| !all.iter().any(|other| other.follows(one)));
    let chosen = chosen.map(|index| all.swap_remove(index));
    let as_of = chosen.as_ref().map_or(i64::MIN, |it| match it.source {
        Newest::Backup(_) => it.modified,
        // A segment's writes are older than the segment, and by much if the archiver was catching up.
        Newest::Log(_) => it.modified.min(it.second * 1000 + 999),
    });
    match (catalog.unreadable.iter().rfind(|it| it.modified >= as_of), chosen) {
        (Some(backup), _) => Err(io::Error::other(format!(
            "the backup '{}' may hold the newest state, and {}. Give another backup's name, or a time",
            backup.name, backup.cause
        ))),
        (None, Some(chosen)) => Ok(chosen.source),
        (None, None) => {
            Err(io::Error::other("the histories of the backups contradict one another"))
        }
    }
}
