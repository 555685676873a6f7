//! A client's state, as plain data. The socket is elsewhere, so a session can outlive or change it.

mod credentials;
mod handshake;
mod hangup;
mod library;
mod output;
mod registry;
mod subscriptions;
mod waiters;

pub use credentials::{Credentials, NOT_RELAYED};
pub use handshake::Handshake;
pub use output::Output;
pub use registry::{ConnectionHandle, Mailbox, Sessions};
pub use subscriptions::{ChannelKind, Subscriptions};
pub use waiters::Waiters;

use crate::acl::{DEFAULT_USER, User, Users, index_in};
use durablestore_base::Offset;
use durablestore_base::command::{Databases, Flag, Flags, Spec};
use durablestore_base::resp::{OwnedArgs, Protocol};
use durablestore_base::time::UnixMillis;
use durablestore_commands::Blocked;
use durablestore_data::keyspace::Watch;
use durablestore_roles::shards::Slot;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub u64);

#[derive(Default)]
pub struct Session {
    pub id: SessionId,
    pub peer: Peer,
    pub kind: SessionKind,
    pub db: usize,
    pub protocol: Protocol,
    pub authenticated: bool,
    pub credentials: Credentials,
    /// None for the replay of a log, which may do anything.
    pub user: Option<Arc<User>>,
    pub name: Option<String>,
    pub library_name: Option<String>,
    pub library_version: Option<String>,
    pub subscriptions: Subscriptions,
    /// `CLIENT NO-EVICT`: `maxmemory-clients` does not disconnect this client.
    pub no_evict: bool,
    pub replies: ReplyMode,
    /// `CLIENT NO-TOUCH`: the session's lookups do not count as uses for eviction.
    pub no_touch: bool,
    pub redirects: Redirects,
    pub maintenance_notifications: MaintenanceNotifications,
    pub transaction: Option<Transaction>,
    /// On a shard, while `EXEC` runs: the slot of the transaction's keys.
    pub transaction_slot: Option<Slot>,
    pub watches: Vec<Watch>,
    pub blocked: Option<Blocked>,
    /// The end of the session's last write in the log.
    pub last_write: Offset,
    pub activity: Activity,
    /// The connection ends once the replies so far have been sent.
    pub closing: bool,
    pub handshake: Option<Box<Handshake>>,
    /// The instances that relay the session to this one.
    pub via: Vec<String>,
    /// The IDs that the session had at those instances. Its client may still use them.
    pub former_ids: Vec<SessionId>,
    /// The session's next command was blocked at one of those instances, and had this long left to
    /// wait.
    pub time_left: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SessionKind {
    #[default]
    Client,
    /// A client that has used the data of an instance of a store, and so belongs with its primary.
    Application,
    /// An application whose session has been exported to the primary.
    Relayed,
    Replica,
    Primary,
}

/// Where a connection comes from.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    /// `ip:port`, or `path:0` for a Unix socket.
    pub address: String,
    pub local_address: String,
    pub descriptor: i32,
    pub is_unix: bool,
    pub is_tls: bool,
    /// The connection came over loopback or a Unix socket.
    pub is_local: bool,
    /// The connection came to the read port.
    pub is_read_only: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Activity {
    pub connected: UnixMillis,
    pub last_seen: UnixMillis,
    pub last_command: Option<&'static str>,
    /// How many commands have run, those of transactions and scripts included.
    pub commands: u64,
    /// The memory that the session's requests took when its connection last held the lock.
    pub input_bytes: usize,
    /// The length of the requests that had not run by then.
    pub query_bytes: usize,
    /// How long the command that is blocked has spent running.
    pub ran_before_blocking: Duration,
    /// The session is held up by a pause, or by a command that waits off the lock.
    pub waiting: bool,
    /// When the next command stops waiting for subscribers that a drain has sent away.
    pub awaits_subscriber_until: Option<Instant>,
    pub over_soft_limit_since: Option<UnixMillis>,
}

/// `CLIENT REPLY`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub enum ReplyMode {
    #[default]
    On,
    Off,
    /// This many more commands, the running one included, go unanswered.
    Skip(u8),
}

/// The commands that a standalone replica answers with `REDIRECT` and the address of its primary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub enum Redirects {
    #[default]
    Never,
    /// After `CLIENT CAPA redirect`.
    ReadsAndWrites,
    /// After `READONLY` too.
    Writes,
}

/// `CLIENT MAINT_NOTIFICATIONS`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
pub enum MaintenanceNotifications {
    #[default]
    Off,
    /// The client expects `MOVING` to name an address.
    WithEndpoint,
    WithoutEndpoint,
}

/// The commands queued since `MULTI`.
#[derive(Debug, Default)]
pub struct Transaction {
    pub commands: Vec<OwnedArgs>,
    pub bytes: usize,
    /// The union of the queued commands' flags.
    pub flags: Flags,
    /// A queued command cannot run while data is loading.
    pub needs_data: bool,
    /// A queued command cannot run on a replica that may not serve stale data.
    pub needs_link: bool,
    /// A command was refused while queueing, so `EXEC` will run none.
    pub doomed: bool,
    /// The database that the last queued `SELECT` names, by which later commands are admitted.
    pub db: Option<usize>,
}

impl Transaction {
    pub fn push(&mut self, spec: &Spec, command: OwnedArgs, flags: Flags) {
        if let Databases::Selects = spec.databases {
            self.db = index_in(command.args().at(1)).or(self.db);
        }
        self.bytes += command.memory_usage();
        self.commands.push(command);
        self.flags = self.flags.union(flags);
        self.needs_data |= !flags.contains(Flag::Loading);
        self.needs_link |= !flags.contains(Flag::Stale);
    }
}

impl Session {
    pub fn connected(peer: Peer, kind: SessionKind) -> Self {
        let now = UnixMillis::now();
        let activity = Activity { connected: now, last_seen: now, ..Activity::default() };
        Self { peer, kind, activity, ..Self::default() }
    }

    /// Switches to the default user. The session counts as signed in only if that user needs no
    /// password.
    pub fn become_default(&mut self, users: &Users) {
        let user = users.default_user();
        self.credentials.password = None;
        (self.authenticated, self.user) = (user.enabled && user.no_password, Some(user.clone()));
    }

    pub fn ids(&self) -> impl Iterator<Item = SessionId> {
        self.former_ids.iter().copied().chain([self.id])
    }

    pub fn user_name(&self) -> &[u8] {
        self.user.as_ref().map_or(DEFAULT_USER, |user| &user.name)
    }

    /// The memory of the session's commands that have not run yet.
    pub fn buffered(&self) -> usize {
        self.activity.input_bytes + self.transaction.as_ref().map_or(0, |queue| queue.bytes)
    }

    /// Whether `CLIENT REPLY` lets the command that has just run be answered. Call this once for
    /// each command.
    pub fn wants_reply(&mut self) -> bool {
        let mode = self.replies;
        if let ReplyMode::Skip(commands) = mode {
            self.replies = if commands > 1 { ReplyMode::Skip(commands - 1) } else { ReplyMode::On };
        }
        mode == ReplyMode::On
    }

    /// Whether the `timeout` setting may close the session. A client that is waiting for the server
    /// is not idle.
    pub fn may_idle_out(&self) -> bool {
        matches!(self.kind, SessionKind::Client | SessionKind::Application)
            && !self.is_waiting()
            && self.subscriptions.is_empty()
    }

    pub fn is_waiting(&self) -> bool {
        self.blocked.is_some() || self.activity.waiting
    }
}
