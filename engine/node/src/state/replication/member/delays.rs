//! Measures what delays an instance: replicas that lag, and a volume whose writes hang or fail.
//!
//! Time during which this process itself did not run counts toward neither delay.

use crate::state::replication::Membership;
use crate::state::{Phase, Server};
use durablestore_base::Offset;
use durablestore_roles::QuorumConfig;
use durablestore_roles::arbiter::MAX_LAG;
use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

/// A longer gap between ticks means that the process was not running. It exceeds the longest tick
/// interval.
const MAX_TICK_INTERVAL: Duration = Duration::from_millis(1500);
/// Once its volume has stalled for this long, a primary has its replicas probe their own volumes.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Delays {
    /// No delay is counted from before this time.
    start: Instant,
    last_update: Instant,
    /// The offset at which the log is stuck with more to write, and since when.
    stuck: Option<(Offset, Instant)>,
    /// Since when the instance's record, or its copy of the primary's data, has been waiting to be
    /// saved.
    unsaved_since: Option<Instant>,
    probing_since: Option<Instant>,
    /// When the first and the last of a series of probes failed.
    failed_probes: Option<(Instant, Instant)>,
}

impl Delays {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            start: now,
            last_update: now,
            stuck: None,
            unsaved_since: None,
            probing_since: None,
            failed_probes: None,
        }
    }

    /// Restarts the count for a new primary, whose replicas have yet to connect.
    pub fn start_over(&mut self) {
        self.start = Instant::now();
    }

    pub fn stalled_for(&self) -> Duration {
        let (stuck, failing) = (self.stuck.map(|it| it.1), self.failed_probes.map(|it| it.0));
        let since =
            [stuck, self.unsaved_since, self.probing_since, failing].into_iter().flatten().min();
        since.map_or(Duration::ZERO, |since| self.since(Some(since)))
    }

    fn since(&self, then: Option<Instant>) -> Duration {
        self.last_update.saturating_duration_since(then.unwrap_or(self.start).max(self.start))
    }
}

impl Server {
    /// Brings the delays up to date. Does nothing on a server that is not an instance of a store.
    pub(in crate::state::replication) fn update_delays(&mut self) {
        let logged = self.replication.gate.logged().reached();
        let is_serving = self.phase() == Phase::Serving;
        let has_unsaved_copy = is_serving && self.persistence.is_unsaved_copy();
        let Some(this) = &mut self.replication.membership else { return };
        let (delays, now) = (&mut this.delays, Instant::now());
        if now - std::mem::replace(&mut delays.last_update, now) > MAX_TICK_INTERVAL {
            delays.start = now;
        }
        let is_waiting = is_serving && logged < self.persistence.offset();
        let still = delays.stuck.filter(|(at, _)| *at == logged);
        delays.stuck = is_waiting.then(|| still.unwrap_or((logged, now)));
        let is_unsaved = this.instance.unsaved().is_some() || has_unsaved_copy;
        delays.unsaved_since = is_unsaved.then(|| delays.unsaved_since.unwrap_or(now));
        delays.failed_probes.take_if(|(_, last)| now - *last > STALL_TIMEOUT);
        self.count_replicas();
    }

    pub fn volume_stalled_for(&self) -> Duration {
        self.replication.membership.as_ref().map_or(Duration::ZERO, |it| it.delays.stalled_for())
    }

    /// On a primary: how far each member, and each other replica that is in sync, lags behind, by
    /// name.
    pub(super) fn replicas_behind(&self) -> BTreeMap<String, Duration> {
        let Some((own, terms)) = self.own_terms() else { return BTreeMap::new() };
        let names = terms.members.iter().map(String::as_str).filter(|name| *name != own);
        let names = names.chain(self.replication.replicas.close_behind());
        names.map(|name| (name.into(), self.behind(name))).collect()
    }

    /// For a primary: how many other members it has, and how many of them are in sync and keep up.
    pub fn member_counts(&self) -> Option<(usize, usize)> {
        let (own, terms) = self.own_terms()?;
        let in_sync = terms.in_sync().filter(|it| *it != own && self.behind(it) < MAX_LAG);
        Some((terms.members.len() - 1, in_sync.count()))
    }

    /// Updates `lacks_replicas`. A write that cannot be acknowledged must not start, since it would
    /// hide the key's last value.
    pub(super) fn count_replicas(&mut self) {
        let required = self.own_terms().filter(|(_, terms)| terms.mode.is_some());
        let required = required.map_or(0, |(_, terms)| terms.sync_replicas as usize);
        let lacks = required > 0 && self.member_counts().is_some_and(|(_, count)| count < required);
        if std::mem::replace(&mut self.replication.lacks_replicas, lacks) && !lacks {
            self.sessions.wake_all();
        }
    }

    fn own_terms(&self) -> Option<(&str, &QuorumConfig)> {
        let this = self.replication.membership.as_ref().filter(|it| it.leading_in.is_some())?;
        Some((this.instance.name(), this.instance.terms()?))
    }

    fn behind(&self, name: &str) -> Duration {
        let caught_up_at = self.replication.replicas.named(name).and_then(|it| it.caught_up_at());
        let this = self.replication.membership.as_ref().expect("it has terms");
        this.delays.since(caught_up_at)
    }
}

impl Membership {
    /// Returns false if the last probe of the volume has not ended yet.
    pub fn begin_probe(&mut self) -> bool {
        let is_free = self.delays.probing_since.is_none();
        self.delays.probing_since.get_or_insert_with(Instant::now);
        is_free
    }

    pub fn end_probe(&mut self, outcome: io::Result<()>) {
        let (delays, now) = (&mut self.delays, Instant::now());
        if let (Err(error), None) = (&outcome, delays.failed_probes) {
            tracing::warn!("A test write to the volume failed: {error}");
        }
        let first = delays.failed_probes.map_or(now, |(first, _)| first);
        (delays.probing_since, delays.failed_probes) = (None, outcome.err().map(|_| (first, now)));
    }
}
