//! Sends clients to the shard that owns a slot.

use super::Sharding;
use crate::session::{ChannelKind, Session};
use crate::state::{Phase, Server, Store};
use durablestore_base::command::CommandError;
use durablestore_roles::shards::{Slot, slot_of};
use std::time::{Duration, Instant};

/// How long a target's publishers wait for the subscribers of the source.
const RESUBSCRIBE_TIMEOUT: Duration = Duration::from_secs(1);
/// They wait for no further channels, so that naming them does not lengthen the hold.
const MAX_LISTED_BYTES: usize = 256 * 1024;

impl Sharding {
    /// The error that names the primary of the slot's owner.
    #[cold]
    pub fn redirection(&self, slot: Slot) -> CommandError {
        let is_stalled = self.is_handing_over()
            && self
                .state
                .outgoing()
                .is_some_and(|it| self.stalled == Some(it.id) && it.slots.contains(slot));
        match self.map.owner_of(slot).filter(|_| !is_stalled) {
            Some(owner) => format!("MOVED {slot} {}", owner.client_address()).into(),
            None => CommandError::new("CLUSTERDOWN Hash slot not served"),
        }
    }
}

impl Server {
    /// On a source: the subscriptions that its move is about to end, as a JSON list of channels and
    /// their numbers of subscribers.
    pub fn moving_subscriptions(&self) -> Vec<u8> {
        let held = self.shard.as_ref().and_then(|shard| shard.held());
        let is_moving = |name: &&[u8]| held.is_some_and(|held| held.contains(slot_of(name)));
        let channels = self.broker.names(ChannelKind::Shard).filter(is_moving);
        let counted = channels.map(|it| (it, self.broker.subscribers(ChannelKind::Shard, it)));
        let mut size = 0;
        let listed = counted.take_while(|(name, _)| {
            size += name.len() + 1;
            size <= MAX_LISTED_BYTES
        });
        serde_json::to_vec(&Vec::from_iter(listed)).expect("it is plain data")
    }

    /// On a target: has publishers wait for the clients of those subscriptions to subscribe here.
    pub fn expect_subscribers(&mut self, listed: &[u8]) {
        let now = Instant::now();
        let listed: Vec<(Vec<u8>, usize)> = serde_json::from_slice(listed).unwrap_or_default();
        for (channel, count) in listed {
            self.broker.vacancies.open_shard_channel(&channel, count, now + RESUBSCRIBE_TIMEOUT);
        }
    }
}

impl Store {
    /// Redirects the clients that are blocked on keys of other shards, ends the subscriptions to their
    /// shard channels, and empties clients' caches, which nothing would keep up to date any more.
    pub fn redirect_listeners(&mut self) {
        let (is_busy, server) = (self.is_script_busy(), &mut self.server);
        let Some(shard) = server.shard.as_ref().filter(|it| it.has_stray_listeners) else { return };
        let is_held = shard.is_handing_over() && server.replication.is_primary();
        if is_busy || is_held || server.phase() != Phase::Serving {
            return;
        }
        let foreign_slot =
            |name: &[u8]| Some(slot_of(name)).filter(|it| !shard.owned.contains(*it));
        let redirection = |session: &Session| {
            let slot = session.blocked.as_ref()?.keys.args().find_map(foreign_slot)?;
            Some((session.id, shard.redirection(slot)))
        };
        let (mut blocked, mut subscribed) = (Vec::new(), Vec::new());
        for (session, _) in server.sessions.iter() {
            blocked.extend(redirection(session));
            let channels = session.subscriptions.of(ChannelKind::Shard);
            let foreign = channels.filter(|name| foreign_slot(name).is_some());
            subscribed.extend(foreign.map(|name| (session.id, name.to_vec())));
        }
        server.sharding().has_stray_listeners = false;
        for (id, error) in blocked {
            server.unblock(id, Some(error));
        }
        for (id, channel) in subscribed {
            let Some(mut session) = server.sessions.take(id) else { continue };
            server.broker.unsubscribe(&mut session, ChannelKind::Shard, &channel);
            let left = session.subscriptions.of(ChannelKind::Shard).len();
            let moved = session
                .needs_cluster_notices()
                .then(|| server.sharding().redirection(slot_of(&channel)));
            server.sessions.put_back(session);
            server.sessions.post(id, |reply| {
                reply.push(3);
                reply.bulk("sunsubscribe");
                reply.bulk(&channel);
                reply.count(left);
                moved.iter().for_each(|error| reply.error(error.text()));
            });
        }
        server.tracking.everything_changed(&mut server.sessions);
        server.deliver(server.commit.reached());
    }
}
