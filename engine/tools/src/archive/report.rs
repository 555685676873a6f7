//! The thread that reports the archive's status to the server. `INFO` shows the status with the
//! report's age, so a dead archiver is noticed too.

use crate::catalog::Catalog;
use crate::lineage::Lineage;
use crate::runtime::wait;
use crate::segment::Segment;
use crate::source::SourceServer;
use crate::timeline::{Span, Timeline};
use durablestore_node::state::backups::ArchiveStatus;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

const MAX_REPORT_INTERVAL: Duration = Duration::from_secs(5);
const MAX_SPANS: usize = 8;

pub enum ArchiveEvent {
    /// A new listing of the bucket, and the time at which the listing began.
    Listed(Box<Catalog>, Instant),
    /// An uploaded segment, and the replication ID at its end.
    Shipped(Segment, String),
    EarlierSpans(Vec<Span>),
    /// The spans that the shard's whole cluster can be restored to.
    ClusterSpans(Vec<Span>),
    /// An activity's current error. `None` clears the error.
    Error(Activity, Option<String>),
}

#[derive(Clone, Copy)]
pub enum Activity {
    Stream,
    Base,
}

#[derive(Default)]
struct Reporter {
    catalog: Option<(Catalog, Instant)>,
    earlier: Vec<Span>,
    /// Set for a shard, which reports these in place of its own spans.
    cluster: Option<Vec<Span>>,
    errors: [Option<String>; 2],
    status: ArchiveStatus,
}

pub fn run(
    source: &SourceServer,
    every: Duration,
    is_shard: bool,
    events: &Receiver<ArchiveEvent>,
) {
    let mut reporter = Reporter { cluster: is_shard.then(Vec::new), ..Reporter::default() };
    loop {
        let first = match events.recv_timeout(MAX_REPORT_INTERVAL.min(every)) {
            Err(RecvTimeoutError::Disconnected) => return,
            received => received.ok(),
        };
        let has_events = first.is_some();
        first.into_iter().chain(events.try_iter()).for_each(|item| reporter.apply(item));
        if has_events {
            reporter.update();
        }
        drop(
            source
                .connect()
                .and_then(|mut client| wait(client.send_message("ARCHIVED", &reporter.status))),
        );
    }
}

impl Reporter {
    fn apply(&mut self, event: ArchiveEvent) {
        match (event, &mut self.catalog) {
            (ArchiveEvent::Listed(_, began), Some((_, known))) if began < *known => {}
            (ArchiveEvent::Listed(mut listed, began), known) => {
                let next = listed.segments.last().map_or(0, |last| last.number + 1);
                let known = known.take().into_iter().flat_map(|(catalog, _)| catalog.segments);
                // Keep the segments that were shipped after the listing, which have no modification
                // time from the bucket yet.
                listed.segments.extend(known.filter(|it| it.number >= next && it.modified == 0));
                self.catalog = Some((*listed, began));
            }
            (ArchiveEvent::Shipped(segment, id), catalog) => {
                self.status.shipped = Some((id, segment.to));
                if let Some((Catalog { segments, .. }, _)) = catalog
                    && segments.last().is_none_or(|last| last.number < segment.number)
                {
                    segments.push(segment);
                }
            }
            (ArchiveEvent::EarlierSpans(spans), _) => self.earlier = spans,
            (ArchiveEvent::ClusterSpans(spans), _) => self.cluster = Some(spans),
            (ArchiveEvent::Error(activity, error), _) => {
                let known = &mut self.errors[activity as usize];
                if let Some(error) = error.as_ref().filter(|_| known.is_none()) {
                    eprintln!("The archive is held up: {error}");
                }
                *known = error;
            }
        }
    }

    fn update(&mut self) {
        self.status.error = self.errors.iter().flatten().next().cloned();
        let Some(Ok(lineage)) = self.catalog.as_ref().map(|(it, _)| Lineage::of(it)) else {
            return;
        };
        let own = Timeline::of(&lineage).spans();
        // After a clock was ahead for a moment, the latest second is not the log's end.
        let end = lineage.catalog.segments.last().map_or(0, |last| last.second);
        let own: Vec<_> = own.into_iter().filter(|(first, _)| *first <= end).collect();
        self.status.until = own.last().map(|(_, last)| *last);
        self.status.gap =
            own.array_windows().next_back().map(|[before, after]| (before.1, after.0));
        let all = self.cluster.clone().unwrap_or_else(|| [&self.earlier[..], &own].concat());
        self.status.spans = all[all.len().saturating_sub(MAX_SPANS)..].to_vec();
    }
}
