//! What an instance reports about itself in `DURABLESTORE REPORT`.

use crate::state::replication::LinkState;
use crate::state::{Phase, Server};
use durablestore_base::Offset;
use durablestore_base::time::since_boot;
use durablestore_data::keyspace::Keyspace;
use durablestore_roles::{Position, Report};
use std::time::Duration;

impl Server {
    pub fn report(&mut self, keyspace: &Keyspace) -> Report {
        let loading = self.phase() != Phase::Serving;
        let (position, relayed) =
            (self.position(keyspace).filter(|_| !loading), self.count_relayed());
        self.update_delays();
        let millis = |time: Duration| time.as_millis() as u64;
        let behind = self.replicas_behind().into_iter().map(|(name, time)| (name, millis(time)));
        let (behind_millis, write_obstacle) = (behind.collect(), self.write_obstacle());
        let standby = self.standby_report();
        let replication = &mut self.replication;
        let this = replication.membership.as_mut().expect("it is an instance of a store");
        if this.leading_in.is_some() && !this.is_secured {
            let since = this.terms_since.1;
            let witnessed = this.instance.witnessed(this.held(&replication.replicas, &self.config));
            this.is_secured = Offset(witnessed).min(replication.gate.logged().reached()) >= since
                && (!this.has_sync_replicas() || self.persistence.ensure_synced(since));
        }
        let upstream = replication.role.upstream();
        Report {
            loading,
            secured: this.leading_in.is_some() && this.is_secured,
            in_sync: replication.replicas.close_behind().map(str::to_owned).collect(),
            behind_millis,
            write_obstacle,
            stalled_millis: millis(this.delays.stalled_for()),
            link_is_up: upstream.is_some_and(|it| it.state == LinkState::Up),
            link_error: upstream.and_then(|it| it.error.clone()),
            received_bytes: upstream.map_or(0, |it| it.received_bytes),
            is_ahead: upstream.is_some_and(|it| it.is_ahead),
            relayed,
            stopping: this.is_stopping,
            caught_up_millis: upstream
                .and_then(|it| Some(it.caught_up_with?.elapsed().as_millis() as u64)),
            lag_bytes: upstream.and_then(|it| it.lag_bytes),
            standby,
            offset_error: upstream.and_then(|it| it.offset_error.clone()),
            source_cluster: upstream
                .filter(|it| it.state == LinkState::Up)
                .and_then(|it| it.source_cluster.as_deref().cloned()),
            digest: this.digest.clone(),
            ..this.instance.report(position, since_boot())
        }
    }

    /// The instance's position in the stream. `None` if it has no data that an election may count
    /// on.
    pub fn position(&self, keyspace: &Keyspace) -> Option<Position> {
        let (this, offset) = (&self.replication, self.stream.offset());
        // Data from before the server was an instance of a store has no history yet.
        let is_adopted = || !this.has_lost_history && keyspace.sizes().next().is_some();
        let counts =
            !self.persistence.is_unsaved_copy() && (!this.history.is_empty() || is_adopted());
        counts.then(|| this.history.position(offset))
    }

    /// Whether the server is empty only because it has not been synced or given a role yet.
    pub fn awaits_data(&self, keyspace: &Keyspace) -> bool {
        !self.replication.is_primary() && self.position(keyspace).is_none()
    }

    /// The error that a primary would give a write, or the pause that would hold it.
    fn write_obstacle(&self) -> Option<String> {
        let refusal = self.check_writable().err();
        let refusal = refusal.or(self.upkeep.room().refusal());
        let pause = self.pause().map(|_| "CLIENT PAUSE is in force".into());
        refusal.map(|error| error.text().into()).or(pause).filter(|_| self.replication.is_primary())
    }
}
