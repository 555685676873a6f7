//! Where an application's command runs: here, later, or at the primary.
//!
//! A connection counts as an application's from its first command that concerns data. The
//! connections of the operator, of other instances and of probes never do, and are always answered
//! here.

use super::Membership;
use crate::session::{Session, SessionKind};
use crate::state::replication::Role;
use crate::state::{Phase, Server};
use durablestore_base::command::{CommandEntry, CommandError, Flag};
use durablestore_base::time::UnixMillis;
use durablestore_roles as rules;
use durablestore_roles::Address;
use std::time::Duration;

/// How long applications wait on an instance that cannot serve them, before they are disconnected
/// to find one that can.
const UNSERVED_TIMEOUT: Duration = Duration::from_secs(5);

const NO_DATA: CommandError = CommandError::new("MASTERDOWN This instance has no data to serve.");

pub enum Route {
    Here,
    Wait,
    Relay,
    Refuse(CommandError),
}

impl Server {
    /// Routes a command on an instance of a store. The session must have signed in.
    #[inline]
    pub fn route(
        &self,
        membership: &Membership,
        session: &mut Session,
        command: &CommandEntry,
    ) -> Route {
        if session.kind != SessionKind::Application {
            if !concerns_data(command) {
                return Route::Here;
            }
            session.kind = SessionKind::Application;
        }
        match &self.replication.role {
            _ if self.relays(session) => Route::Relay,
            _ if self.phase() == Phase::Loading => Route::Here,
            Role::Unassigned if session.peer.is_read_only && membership.is_holding() => Route::Wait,
            role if session.peer.is_read_only => match role {
                Role::Primary => Route::Here,
                Role::Replica(_) if !self.replication.history.is_empty() => Route::Here,
                _ if !concerns_data(command) => Route::Here,
                _ => Route::Refuse(NO_DATA),
            },
            Role::Replica(_)
                if membership.standby().is_some()
                    && self.replication.history.is_empty()
                    && concerns_data(command) =>
            {
                Route::Refuse(NO_DATA)
            }
            _ if self.serves(membership) || command.is(Flag::Control) => Route::Here,
            _ => Route::Wait,
        }
    }

    /// Whether the applications of the client port are served here now.
    pub fn serves_applications(&self) -> bool {
        let membership = self.replication.membership();
        membership.is_none_or(|it| self.serves(it)) && self.relay_target().is_none()
    }

    /// Whether the session is to be exported to the primary now.
    #[inline]
    pub fn relays(&self, session: &Session) -> bool {
        session.kind == SessionKind::Application
            && !session.peer.is_read_only
            && self.relay_target().is_some()
    }

    #[inline]
    pub fn relay_target(&self) -> Option<&Address> {
        self.replication.role.upstream()?;
        match self.replication.membership.as_ref()?.instance.role() {
            rules::Role::Replica(primary) => Some(primary),
            _ => None,
        }
    }

    /// Whether an instance that relays this session wants it closed, or this shard does.
    #[inline]
    pub fn drains(&self, session: &Session) -> bool {
        let is_draining = |name| {
            self.replication.membership.as_ref().is_some_and(|it| it.draining.contains(name))
        };
        let is_retiring = self.shard.as_ref().is_some_and(|shard| shard.is_retiring());
        session.via.iter().any(is_draining)
            || (is_retiring && session.kind == SessionKind::Application)
    }

    /// How many applications depend on this instance to relay them, and would notice if it stopped.
    pub fn count_relayed(&self) -> u64 {
        let depends = |session: &Session| match session.kind {
            SessionKind::Application => !self.replication.leads() && !session.peer.is_read_only,
            kind => kind == SessionKind::Relayed,
        };
        self.sessions.iter().filter(|(session, _)| depends(session)).count() as u64
    }

    pub(in crate::state::replication) fn drop_unserved_clients(&mut self) {
        let Some(membership) = &self.replication.membership else { return };
        let now = UnixMillis::now();
        let is_served = self.serves(membership)
            || self.relay_target().is_some()
            || self.phase() == Phase::Loading;
        let since = (!is_served).then(|| membership.unserved_since.unwrap_or(now));
        self.replication.membership.as_mut().expect("it was just found").unserved_since = since;
        if let Some(since) = since {
            self.sessions.kill_where(|session, _| {
                session.kind == SessionKind::Application
                    && now.since(since.max(session.activity.connected)) > UNSERVED_TIMEOUT
            });
        }
    }

    #[inline]
    fn serves(&self, membership: &Membership) -> bool {
        match &self.replication.role {
            Role::Unassigned => false,
            Role::Replica(upstream) if !membership.is_leading() => upstream.source.epoch.is_none(),
            _ => !membership.is_holding() && self.replication.conditions.has_lease(),
        }
    }
}

fn concerns_data(command: &CommandEntry) -> bool {
    command.is(Flag::AtPrimary) || !(command.is(Flag::Admin) || command.is(Flag::Local))
}
