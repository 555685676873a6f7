//! Sends clients to the shard that owns a slot.

use super::Sharding;
use crate::session::{ChannelKind, Session};
use crate::state::{Phase, Store};
use durablestore_base::command::CommandError;
use durablestore_roles::shards::{Slot, slot_of};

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
            server.sessions.put_back(session);
            server.sessions.post(id, |reply| {
                reply.push(3);
                reply.bulk("sunsubscribe");
                reply.bulk(&channel);
                reply.count(left);
            });
        }
        server.tracking.everything_changed(&mut server.sessions);
        server.deliver(server.commit.reached());
    }
}
