//! The maintenance notifications that ask a client to move to a new connection by itself.
//!
//! ```text
//! > MOVING 7 2 null        connect again to the same address, after half of these 2 seconds
//! > FAILED_OVER 7 "[]"     the change of primary is over
//! > SMIGRATED 7 [[a:1 a:1 "0-99"]]   to a cluster client: connect again to this shard
//! ```
//!
//! The sequence number is the epoch, so a pool knows the pushes on its connections for one event. No
//! address is named: the client may have come through a load balancer or a tunnel, and by a drain
//! the address that it has leads to the new primary.

use crate::session::SessionId;
use crate::state::Server;
use durablestore_base::resp::{Protocol, Reply};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Push {
    Moving { seconds: u32 },
    FailedOver,
}

impl Push {
    /// How long the client waits before it moves, if this push asks it to.
    pub fn moves_after(self) -> Option<Duration> {
        match self {
            Self::Moving { seconds } => Some(Duration::from_secs(seconds.into()) / 2),
            Self::FailedOver => None,
        }
    }

    /// The session must speak RESP3.
    pub fn write(self, reply: &mut Reply, epoch: u64) {
        reply.protocol = Protocol::Resp3;
        match self {
            Self::Moving { seconds } => {
                reply.push(4);
                reply.named("MOVING").integer(epoch as i64);
                reply.integer(seconds.into());
                reply.null();
            }
            Self::FailedOver => {
                reply.push(3);
                reply.named("FAILED_OVER").integer(epoch as i64);
                reply.bulk("[]");
            }
        }
    }
}

/// Writes what a cluster client needs after `MOVING`: that the shard's slots have moved to the shard itself.
pub fn write_cluster_notice(server: &Server, id: SessionId, reply: &mut Reply) {
    let is_needed = server.sessions.get(id).is_some_and(|it| it.needs_cluster_notices());
    let shard = server.shard.as_ref().filter(|_| is_needed);
    let Some(own) = shard.and_then(|it| it.map().shard(it.id())) else { return };
    let address = own.client_address().to_string();
    reply.push(3);
    // The library takes a number that it has seen from any shard for the same event.
    reply.named("SMIGRATED").integer(fastrand::i64(1..));
    reply.array(1);
    reply.bulks([&address, &address, &own.slots.to_string()].into_iter());
}
