//! Opens and closes sessions, and enforces the limits on clients.

use super::{Counter, Server, Store};
use crate::session::{ConnectionHandle, Output, Peer, Session, SessionId, SessionKind};
use durablestore_base::command::{CommandError, err};
use durablestore_base::time::UnixMillis;
use std::sync::Arc;
use std::time::{Duration, Instant};

const PROTECTED: &str = "DENIED Redis is running in protected mode: the default user has no password, so only \
    connections from this machine are accepted. Set requirepass, or set protected-mode to no.";

impl Store {
    /// Opens a session for a new connection. On an error, send it to the client and close the
    /// connection.
    pub fn begin_session(
        &mut self,
        peer: Peer,
    ) -> Result<(SessionId, Arc<ConnectionHandle>), CommandError> {
        let server = &mut self.server;
        if server.sessions.count() >= server.config.maxclients {
            server.stats.add(Counter::ConnectionsRejected, 1);
            return Err(err!("max number of clients reached"));
        }
        if server.config.protected_mode && !peer.is_local && server.users.default_user().no_password
        {
            server.stats.add(Counter::ConnectionsRejected, 1);
            return Err(CommandError::new(PROTECTED));
        }
        server.stats.add(Counter::ConnectionsReceived, 1);
        let mut session = Session::connected(peer, SessionKind::Client);
        session.become_default(&server.users);
        Ok(server.sessions.add(session))
    }

    /// Forgets a session whose connection has ended.
    pub fn end_session(&mut self, id: SessionId) {
        let Some(mut session) = self.server.sessions.remove(id) else { return };
        self.server.remove_replica(id);
        self.release(&mut session);
    }

    /// Closes a session between two requests, and moves its mailbox into `output`. If the session
    /// is blocked, the blocked command has changed nothing and gets no reply.
    pub fn close_session(&mut self, id: SessionId, output: &mut Output) {
        let Some(mut session) = self.server.sessions.take(id) else { return };
        self.release(&mut session);
        session.closing = true;
        self.server.sessions.put_back(session);
        self.collect_mail(id, output);
    }

    /// Moves what other commands have left for a session into its output.
    pub fn collect_mail(&mut self, id: SessionId, output: &mut Output) {
        let Some(mailbox) = self.server.sessions.mailbox(id) else { return };
        if std::mem::take(&mut mailbox.has_stale_holds) {
            output.release_all();
        }
        if !mailbox.has_undelivered() {
            output.append(&mut mailbox.inbox);
        }
    }

    /// Drops a session's blocked command, subscriptions, tracking, `MONITOR` and watches.
    pub fn release(&mut self, session: &mut Session) {
        self.server.stop_waiting(session);
        self.server.stop_listening(session);
        session.watches.drain(..).for_each(|watch| self.keyspace.unwatch(watch));
    }
}

impl Server {
    /// Has those who publish to a session's subscriptions wait for its client to subscribe again, for
    /// `timeout` at most. The clients of a shard that is retiring come back to another.
    pub fn expect_back(&mut self, id: SessionId, timeout: Duration) {
        let is_retiring = self.shard.as_ref().is_some_and(|shard| shard.is_retiring());
        if let Some(session) = self.sessions.get(id).filter(|_| !is_retiring) {
            let now = Instant::now();
            self.broker.vacancies.open(&session.subscriptions, now, now + timeout);
            if let Some(blocked) = &session.blocked {
                self.broker.vacancies.open_streams(blocked, now, now + timeout);
            }
        }
    }

    pub fn stop_listening(&mut self, session: &mut Session) {
        self.broker.unsubscribe_all(session);
        self.tracking.stop(session.id);
        self.monitors.remove(session.id);
    }

    /// The size at which a single reply is abandoned: the hard output limit if one is set, and
    /// otherwise a size that no reply reaches unless it repeats data.
    pub fn reply_ceiling(&self) -> usize {
        match self.config.client_output_buffer_limit.normal.hard {
            0 => (1 << 30) + self.stats.sampled_used_memory(),
            limit => limit,
        }
    }

    /// Drops a client that has more output waiting than `client-output-buffer-limit` allows it.
    pub fn enforce_output_limit(&mut self, id: SessionId, unsent: usize) {
        let ceiling = self.reply_ceiling();
        let Some(session) = self.sessions.get_mut(id) else { return };
        let limits = &self.config.client_output_buffer_limit;
        let limit = if session.subscriptions.is_empty() { &limits.normal } else { &limits.pubsub };
        let since = &mut session.activity.over_soft_limit_since;
        *since =
            (limit.soft > 0 && unsent >= limit.soft).then(|| since.unwrap_or_else(UnixMillis::now));
        let too_long = since
            .is_some_and(|since| UnixMillis::now().since(since).as_secs() > limit.soft_seconds);
        if too_long || unsent >= if limit.hard > 0 { limit.hard } else { ceiling.saturating_mul(2) }
        {
            self.drop_for_output(id);
        }
    }

    pub fn drop_for_output(&mut self, id: SessionId) {
        if self.sessions.kill(id) {
            tracing::warn!(client = id.0, "closing a client that passed its output buffer limit");
            self.stats.add(Counter::OutputBufferDisconnections, 1);
        }
    }

    /// Applies the limits that a client can exceed just by waiting: the idle timeout and the soft
    /// output limit.
    pub fn check_clients(&mut self, now: UnixMillis) {
        let mut backed_up = Vec::new();
        for (session, mailbox) in self.sessions.iter() {
            let idle = now.since(session.activity.last_seen).as_secs();
            if self.config.timeout > 0
                && idle > self.config.timeout
                && session.may_idle_out()
                && !self.monitors.contains(session.id)
            {
                self.sessions.kill(session.id);
            } else if session.activity.over_soft_limit_since.is_some() {
                backed_up.push((session.id, mailbox.unsent()));
            }
        }
        backed_up.into_iter().for_each(|(id, unsent)| self.enforce_output_limit(id, unsent));
    }

    /// Drops the clients with the largest buffers until the rest fit in `maxmemory-clients`.
    pub fn evict_clients(&mut self) {
        let limit = self.config.maxmemory_clients.of(self.config.maxmemory);
        if limit == 0 {
            return;
        }
        let open = self.sessions.iter().filter(|(_, mailbox)| !mailbox.is_killed());
        let mut clients: Vec<_> = open
            .map(|(session, mailbox)| {
                (session.buffered() + mailbox.unsent(), session.id, session.no_evict)
            })
            .collect();
        let mut total: usize = clients.iter().map(|(bytes, ..)| bytes).sum();
        clients.retain(|(bytes, _, no_evict)| *bytes > 0 && !no_evict);
        clients.sort_unstable();
        while let Some((bytes, id, _)) = clients.pop_if(|_| total > limit) {
            tracing::warn!(client = id.0, "closing a client to keep within maxmemory-clients");
            self.sessions.kill(id);
            self.stats.add(Counter::EvictedClients, 1);
            total -= bytes;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use durablestore_config::Config;

    #[test]
    fn protected_mode_refuses_other_machines_only_while_there_is_no_password() {
        let refusal = |config, is_local| {
            Store::new(config, Box::leak(Box::default()))
                .begin_session(Peer { is_local, ..Peer::default() })
                .err()
        };
        assert_eq!(refusal(Config::default(), false), Some(CommandError::new(PROTECTED)));
        assert_eq!(refusal(Config::default(), true), None);
        for (name, value) in [("requirepass", "secret"), ("protected-mode", "no")] {
            let mut config = Config::default();
            durablestore_config::Setting::find(name).unwrap().set(&mut config, value).unwrap();
            assert_eq!(refusal(config, false), None);
        }
    }
}
