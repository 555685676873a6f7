//! Where in the log each second ends.
//!
//! Times come from the primary's clock, which can jump forward or back. The time can also jump at a
//! change of primary.
//!
//! | the clock                                     | a restore to that second                     |
//! |-----------------------------------------------|----------------------------------------------|
//! | ran through the second once                   | has all the writes up to its end             |
//! | ran through it more than once                 | is refused                                   |
//! | skipped it, as it does while there is no primary | has the writes before the skip            |
//! | skipped it, and was in that span at another time | is refused, unless it also ran through it |

use crate::lineage::Lineage;
use crate::segment::Segment;
use crate::time::format_time;
use durablestore_storage::commit::marks::UNTIMED;

/// The first and the last second.
pub type Span = (i64, i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondEnd {
    /// Where the segment with this index begins.
    Before(usize),
    /// At the first time mark of a later second in the segment with this index.
    Within(usize),
    /// Like `Within`, provided that the segment has a mark of that second or an earlier one.
    /// Otherwise only a backup's date says when the segment begins, and that date may come from a
    /// replica's clock.
    AfterMarkIn(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondError {
    Outside,
    InDoubt,
}

pub struct Timeline(Vec<TimeRange>);

#[derive(Clone, Copy)]
struct TimeRange {
    span: Span,
    is_skipped: bool,
    /// `None` for the last second, which may have more writes.
    end: Option<SecondEnd>,
    /// Whether a backup leads to this range, judged by the backups' own dates.
    has_base: bool,
}

impl Timeline {
    pub fn of(lineage: &Lineage) -> Self {
        let (catalog, reach) = (lineage.catalog, lineage.reach(|_| true));
        let mut ranges = Vec::new();
        let mut add = |span: Span, is_skipped, end, has_base| {
            ranges.extend((span.0 <= span.1).then_some(TimeRange {
                span,
                is_skipped,
                end,
                has_base,
            }));
        };
        for (index, segment) in catalog.segments.iter().enumerate() {
            let follows = |it: &&Segment| {
                lineage.has_parent(index)
                    && segment.first_number <= it.number + 1
                    && it.second != UNTIMED
            };
            let before = catalog.segments[..index].last().filter(follows).map(|it| it.second);
            let is_reached = reach[index] == Some(segment.from);
            let base = lineage.bases_on(index).first().map(|it| catalog.backups[*it].record().time);
            // The archiver takes its own BASEs from the primary.
            let is_own = |it: &usize| {
                catalog.backups[*it].stored.automatic && !catalog.backups[*it].stored.released
            };
            let mut end = SecondEnd::Within(index);
            let first = match (segment.start, before) {
                (Some(UNTIMED), _) => continue,
                (Some(start), Some(before)) => {
                    add((before, before), false, Some(SecondEnd::Before(index)), is_reached);
                    add((before + 1, start - 1), true, Some(SecondEnd::Before(index)), is_reached);
                    start
                }
                (Some(first), None) => first,
                (None, Some(before)) if before <= segment.second => before,
                (None, _) => {
                    if !lineage.bases_on(index).first().is_some_and(is_own) {
                        end = SecondEnd::AfterMarkIn(index);
                    }
                    base.unwrap_or(segment.second)
                }
            };
            let based = if is_reached { first } else { base.unwrap_or(i64::MAX) };
            let (based, end) = (based.max(first).min(segment.second), Some(end));
            add((first, based - 1), false, end, false);
            add((based.max(first), segment.second - 1), false, end, true);
        }
        if let Some(last) = catalog.segments.last().filter(|last| last.second != UNTIMED) {
            add((last.second, last.second), false, None, false);
        }
        Self(ranges)
    }

    pub fn end_of(&self, second: i64) -> Result<SecondEnd, SecondError> {
        self.find(second)?.end.ok_or(SecondError::Outside)
    }

    /// The spans that can be restored, in order.
    pub fn spans(&self) -> Vec<Span> {
        // There is a range for each segment, and most only continue the previous range, so join
        // them first.
        let mut runs: Vec<TimeRange> = Vec::new();
        for next in &self.0 {
            let kind = |it: &TimeRange| (it.is_skipped, it.has_base);
            match runs
                .last_mut()
                .filter(|it| it.span.1 + 1 == next.span.0 && kind(it) == kind(next))
            {
                Some(run) => run.span.1 = next.span.1,
                None => runs.push(*next),
            }
        }
        let mut edges: Vec<_> = runs.iter().flat_map(|it| [it.span.0, it.span.1 + 1]).collect();
        edges.sort_unstable();
        edges.dedup();
        let (runs, mut spans) = (Self(runs), Vec::<Span>::new());
        for &[first, next] in edges.array_windows() {
            match spans.last_mut() {
                _ if !runs.find(first).is_ok_and(|range| range.has_base) => {}
                Some((_, last)) if *last + 1 == first => *last = next - 1,
                _ => spans.push((first, next - 1)),
            }
        }
        spans
    }

    fn find(&self, second: i64) -> Result<&TimeRange, SecondError> {
        let passed = |(first, last): Span| {
            self.0
                .iter()
                .filter(move |it| !it.is_skipped && it.span.0 <= last && first <= it.span.1)
        };
        let mut found: Vec<_> = passed((second, second)).collect();
        if found.is_empty() {
            let holds = |it: &&TimeRange| (it.span.0..=it.span.1).contains(&second);
            found.extend(self.0.iter().filter(holds).filter(|it| passed(it.span).next().is_none()));
        }
        match found[..] {
            [] => Err(SecondError::Outside),
            [only] => Ok(only),
            _ => Err(SecondError::InDoubt),
        }
    }
}

pub fn format_spans(spans: &[Span]) -> String {
    let shown = |&(first, last): &Span| format!("{} to {}", format_time(first), format_time(last));
    if spans.is_empty() {
        return "no time but those of its backups".into();
    }
    spans.iter().map(shown).collect::<Vec<_>>().join(", and ")
}
