//! The steps of a handover that change the server's state, on both sides.

use super::Handover;
use crate::acl::{DEFAULT_USER, Users};
use crate::session::SessionId;
use crate::state::replication::Membership;
use crate::state::{Phase, Server, Store};
use durablestore_base::Offset;
use durablestore_base::time::since_boot;
use durablestore_config::Config;
use durablestore_lua::Sha;
use durablestore_roles::{AddressedOrder, Report};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;
use std::io;
use std::time::Duration;

/// How long other sessions, and the messages of other shards, wait for the sessions that subscribe, block
/// or watch to reach the successor.
pub const LISTENERS_TIMEOUT: Duration = Duration::from_millis(500);

/// The state that applications rely on and the stream does not hold: cached scripts and users.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
pub struct HandoverState {
    /// Each script's source, and whether `SCRIPT LOAD` asked for it to stay cached.
    scripts: Vec<(Vec<u8>, bool)>,
    /// The words of each `user` line.
    users: Vec<Vec<Vec<u8>>>,
}

impl Server {
    /// Takes the former primary's scripts and users. Users that this instance's own settings define
    /// are kept as they are.
    pub fn import_handover_state(&mut self, state: HandoverState) -> Result<(), String> {
        for (source, stays) in &state.scripts {
            self.scripts.cache_mut().add(source, *stays).map_err(|error| error.to_string())?;
        }
        let mut config = Config::clone(&self.config);
        config.users = state.users;
        let inherited = Users::from_settings(self.commands, &config)?;
        let known = self.users.iter().chain(inherited.iter()).map(|user| user.name.clone());
        for name in known.collect::<Vec<_>>() {
            let is_own = name == DEFAULT_USER
                || !self.config.users_file.is_empty()
                || self.config.users.iter().any(|words| words.first() == Some(&name))
                || (!self.config.aclfile.is_empty() && self.users.get(&name).is_some());
            match inherited.get(&name) {
                _ if is_own => {}
                Some(user) => self.users.put((**user).clone()),
                None => _ = self.users.remove(&name),
            }
        }
        Ok(())
    }

    /// The state to send to the successor. Scripts in `sent` are left out, and the others are added
    /// to `sent`.
    pub fn handover_state(&self, sent: &mut HashSet<Sha>) -> HandoverState {
        let new = self.scripts.cache().sources().filter(|(sha, ..)| sent.insert(*sha));
        // A successor has the same users file, and its password hashes must not be sent over the
        // network.
        let users = self.users.iter().filter(|_| self.config.users_file.is_empty());
        HandoverState {
            scripts: new.map(|(_, source, stays)| (source.to_vec(), stays)).collect(),
            users: users.map(|user| user.declaration()).collect(),
        }
    }
}

impl Store {
    /// Stops leading, if the successor reports every write up to `end`. Returns the order for the successor.
    pub fn give_up_role(&mut self, report: &Report, end: Offset) -> io::Result<AddressedOrder> {
        let is_settled =
            self.server.phase() == Phase::Serving && self.server.stream.offset() == end;
        let position = self
            .server
            .position(&self.keyspace)
            .filter(|&own| is_settled && report.position == Some(own));
        let position = position
            .ok_or_else(|| io::Error::other("the successor does not have the same writes"))?;
        let this = self.membership();
        let order =
            this.instance.give_up(report, position, since_boot()).map_err(io::Error::other)?;
        // The successor has every write, so the clients stay connected, unlike those of a deposed
        // primary.
        this.stop_leading();
        self.server.stand_by();
        Ok(order)
    }

    /// Lets the commands of applications go on, here or through a relay.
    pub fn end_handover(&mut self) {
        self.membership().handover = None;
        self.reconcile_role();
        let server = &self.server;
        let sessions = server.sessions.iter().map(|(session, _)| session);
        let listeners = sessions.filter(|session| {
            let listens = !session.subscriptions.is_empty()
                || session.blocked.is_some()
                || !session.watches.is_empty();
            server.relays(session) && listens
        });
        self.membership().awaited_listeners = listeners.map(|session| session.id).collect();
        self.server.sessions.wake_all();
    }
}

impl Membership {
    /// Holds the commands of applications until the handover ends.
    pub fn begin_hold(&mut self) {
        self.handover = Some(Handover::Holding);
    }

    /// Whether every session that subscribes, blocks or watches has reached the successor. The
    /// other sessions wait for that.
    pub fn have_listeners_arrived(&self) -> bool {
        self.awaited_listeners.is_empty()
    }

    /// Records that a session has reached the successor. Returns whether it was the last that the
    /// others waited for.
    pub fn note_arrival(&mut self, id: SessionId) -> bool {
        self.awaited_listeners.remove(&id) && self.awaited_listeners.is_empty()
    }

    pub fn stop_awaiting_listeners(&mut self) {
        self.awaited_listeners.clear();
    }
}
