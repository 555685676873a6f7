//! How each client library is best moved off a relay. `docs/failover.md` gives the causes in their
//! sources.
//!
//! Most libraries ask for maintenance notifications, but the `MOVING` push is sent only where the
//! library's own move is safe:
//!
//! - ioredis and Lettuce would move between two commands of a transaction.
//! - go-redis would then time out a command that blocks for longer than ten seconds.
//! - node-redis needs an address, which only the client knows, and would leave its subscriptions behind.
//! - redis-py moves its whole pool for one push, so only its subscribers are told, all at one moment.

use crate::session::{MaintenanceNotifications, Session};
use durablestore_base::resp::Protocol;

/// What a drain must allow for on one connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DrainProfile {
    pub notification: Option<Notification>,
    pub trailer: Option<Trailer>,
    /// The library sends a blocked command again by itself if the connection closes, and nothing that
    /// was answered before it.
    pub resends: bool,
    /// A blocked command that has a timeout is ended as if that had passed. Lettuce would send it again
    /// with the whole timeout, give up on it after its own, and then drop the element that it popped.
    pub ends_waits_early: bool,
}

/// When `MOVING` is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notification {
    /// An idle connection of a pool is not read, and a push that lay unread in it would hide its end.
    BeforeReply,
    /// A subscriber is always reading.
    AtOnce,
}

/// What follows the last reply, so that the library drops the connection before it writes to it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trailer {
    /// go-redis drops a connection that has bytes left over after a reply.
    Error,
    /// node-redis drops a connection at once on bytes that are not RESP. It would notice the end of the
    /// stream only after its next write, and fail that command.
    Text,
}

impl DrainProfile {
    pub fn of(session: &Session) -> Self {
        let library = &*session.library();
        let (is_resp3, subscribes) =
            (session.protocol == Protocol::Resp3, !session.subscriptions.is_empty());
        let asked = session.maintenance_notifications;
        let notification = match (library, subscribes) {
            _ if !is_resp3 || asked == MaintenanceNotifications::Off => None,
            ("redis-py", true) => Some(Notification::AtOnce),
            ("redis-py" | "go-redis" | "ioredis" | "lettuce" | "node-redis", _) | (_, true) => None,
            // This may be node-redis without its name, whose process ends on a push with no address.
            _ if asked == MaintenanceNotifications::WithEndpoint => None,
            _ => Some(Notification::BeforeReply),
        };
        let trailer = match library {
            "go-redis" if !subscribes => Some(Trailer::Error),
            "node-redis" if is_resp3 => Some(Trailer::Text),
            _ => None,
        };
        Self {
            notification,
            trailer,
            resends: library == "ioredis",
            ends_waits_early: library == "lettuce",
        }
    }
}
