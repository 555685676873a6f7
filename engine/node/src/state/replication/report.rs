//! The replication section of `INFO`, with Redis's field names.

use super::{Failover, LinkState, Role};
use crate::session::Session;
use crate::state::{InfoFields, Server};

impl Server {
    /// The ID of the stream as it is now.
    pub fn replication_id(&self) -> &str {
        self.replication.history.current().map_or(self.process.run_id(), |era| &era.id)
    }

    pub fn report_replication(&self, out: &mut InfoFields) {
        let this = &self.replication;
        out.add("role", if this.is_primary() { "master" } else { "slave" });
        if !this.is_primary() {
            self.report_upstream(out);
        }
        self.report_stream(out);
    }

    /// The primary that this session is told it reads from a replica of, although this server is that
    /// primary. `sentinel-replicas` leads to read ports, the primary's among them, and some Sentinel
    /// clients hang up on a replica that calls itself a primary.
    pub fn announced_primary(&self, session: &Session) -> Option<&(String, u16)> {
        let is_announced = session.peer.is_read_only && self.config.sentinel_port != 0;
        self.config
            .sentinel_primary
            .as_ref()
            .filter(|_| is_announced && self.replication.is_primary())
    }

    /// The section for a session that has an [announced primary](Self::announced_primary).
    pub fn report_as_replica_of(&self, (host, port): &(String, u16), out: &mut InfoFields) {
        out.add("role", "slave");
        out.add("master_host", host);
        out.add("master_port", port);
        out.add("master_link_status", "up");
        out.add("master_sync_in_progress", 0);
        out.add("slave_repl_offset", self.stream.offset());
        self.report_stream(out);
    }

    fn report_stream(&self, out: &mut InfoFields) {
        let this = &self.replication;
        out.add("connected_slaves", this.replicas.count());
        if self.config.min_replicas_to_write > 0 {
            out.add(
                "min_slaves_good_slaves",
                this.replicas.heard_within(self.config.min_replicas_max_lag),
            );
        }
        for (index, replica) in this.replicas.iter().enumerate() {
            out.add(format_args!("slave{index}"), replica);
        }
        let failover = match this.failover {
            None => "no-failover",
            Some(Failover::Waiting) => "waiting-for-sync",
            Some(Failover::Switching) => "failover-in-progress",
        };
        out.add("master_failover_state", failover);
        let fork = this.history.previous().zip(this.history.current());
        out.add("master_replid", self.replication_id());
        out.add("master_replid2", fork.map_or("0".repeat(40), |(previous, _)| previous.id.clone()));
        out.add("master_repl_offset", self.stream.offset());
        out.add("second_repl_offset", fork.map_or(-1, |(_, current)| current.start.0 as i64 + 1));
        let (is_active, kept) = (!this.history.is_empty(), this.backlog.span());
        out.add("repl_backlog_active", u8::from(is_active));
        out.add("repl_backlog_size", self.config.repl_backlog_size);
        out.add("repl_backlog_first_byte_offset", if is_active { kept.start.0 + 1 } else { 0 });
        out.add("repl_backlog_histlen", kept.end.0 - kept.start.0);
        if let Some(membership) = &this.membership {
            out.add("store_id", membership.instance().store().unwrap_or_default());
            out.add("store_primary", u8::from(membership.is_leading()));
            out.add("repl_history", &this.history);
        }
        self.report_backups(out);
    }

    fn report_upstream(&self, out: &mut InfoFields) {
        let Role::Replica(upstream) = &self.replication.role else {
            return out.add("master_link_status", "down");
        };
        let is_up = upstream.state == LinkState::Up;
        out.add("master_host", &upstream.source.host);
        out.add("master_port", upstream.source.port);
        out.add("master_link_status", if is_up { "up" } else { "down" });
        let silence = upstream.last_heard.elapsed().as_secs() as i64;
        out.add("master_last_io_seconds_ago", if is_up { silence } else { -1 });
        out.add("master_sync_in_progress", u8::from(upstream.state == LinkState::Syncing));
        out.add("slave_read_repl_offset", self.stream.offset());
        out.add("slave_repl_offset", self.stream.offset());
        out.add("slave_committed_offset", self.commit.reached());
        if !is_up {
            let down_for = upstream.down_since.map_or(-1, |since| since.elapsed().as_secs() as i64);
            out.add("master_link_down_since_seconds", down_for);
        }
        if let Some(error) = &upstream.error {
            out.add("master_link_error", error);
        }
        upstream.lag_bytes.inspect(|bytes| out.add("source_lag_bytes", bytes));
        let lag = upstream.caught_up_with.map(|then| then.elapsed().as_secs());
        lag.inspect(|seconds| out.add("source_lag_seconds", seconds));
        out.add("slave_priority", self.config.replica_priority);
        out.add("slave_read_only", 1);
        out.add("replica_announced", 1);
    }
}
