//! What the server knows of its backups: the sealed BASEs, and what the archiver last reported.

use super::{InfoFields, Seals, Server};
use durablestore_base::Offset;
use durablestore_storage::commit::marks::archive_mark;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// Invariant: `archive` was reported after this server last became the primary.
#[derive(Default)]
pub struct Backups {
    /// A standby's archive is dated by this server's time marks, so it writes them from then on.
    pub has_served_a_standby: bool,
    seals: Seals,
    /// The archiver's last report to this primary, and when it came.
    archive: Option<(ArchiveStatus, Instant)>,
    /// When this server became the primary.
    leads_since: Option<Instant>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default)]
pub struct ArchiveStatus {
    /// The last second that can be restored.
    pub until: Option<i64>,
    /// The seconds on either side of the last span that cannot be restored.
    pub gap: Option<(i64, i64)>,
    pub error: Option<String>,
    /// The first and last second of the latest spans that can be restored, including the spans of
    /// the stores that this store succeeds.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub spans: Vec<(i64, i64)>,
    /// The replication ID and the offset up to which the bucket has the stream.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shipped: Option<(String, u64)>,
}

impl Backups {
    /// Drops the archiver's report when the server becomes the primary, since the report is from an
    /// earlier term.
    pub fn await_archiver(&mut self) {
        (self.archive, self.leads_since) = (None, Some(Instant::now()));
    }

    pub fn seals(&self) -> &Seals {
        &self.seals
    }

    pub fn seals_mut(&mut self) -> &mut Seals {
        &mut self.seals
    }

    pub fn archive(&self) -> Option<&(ArchiveStatus, Instant)> {
        self.archive.as_ref()
    }
}

impl Server {
    pub fn record_archive_report(&mut self, status: ArchiveStatus) {
        if let Some((id, offset)) = status.shipped.as_ref().map(|(id, at)| (id, Offset(*at)))
            && self.replication.history().includes(id, offset)
            && self.persistence.unarchived_mut().set_archived_to(offset)
        {
            self.notify_replicas(archive_mark(offset).iter());
        }
        self.backups.archive = Some((status, Instant::now()));
    }

    pub fn report_backups(&self, out: &mut InfoFields) {
        out.add("seals", self.backups.seals.names().collect::<Vec<_>>().join(","));
        if self.shard.is_some() {
            self.markers.report(out);
        }
        if self.config.repl_timestamps {
            out.add("unarchived_bytes", self.persistence.unarchived().bytes());
            out.add("archive_offset", self.persistence.unarchived().archived_to());
            out.add("last_write_offset", self.stream.last_effect());
        }
        let Some((status, reported)) = &self.backups.archive else {
            let awaited = self.backups.leads_since.filter(|_| self.config.repl_timestamps);
            awaited.inspect(|since| out.add("archive_awaited_seconds", since.elapsed().as_secs()));
            return;
        };
        let span = |(from, to): &(i64, i64)| format!("{from}-{to}");
        out.add("archive_report_age", reported.elapsed().as_secs());
        status.until.inspect(|until| out.add("archive_until", until));
        status.gap.inspect(|gap| out.add("archive_gap", span(gap)));
        if !status.spans.is_empty() {
            out.add("archive_spans", status.spans.iter().map(span).collect::<Vec<_>>().join(","));
        }
        status.error.as_ref().inspect(|error| out.add("archive_error", error));
    }
}
