//! The limits of one connection, copied from the store so that it can apply them off the lock.

use super::drain::DrainTerms;
use super::library::DrainProfile;
use crate::session::SessionId;
use crate::state::Store;
use durablestore_base::resp::Limits;
use std::time::Duration;

/// Commands stop running while this much output is unsent, unless an output buffer limit is set.
const MAX_UNSENT_OUTPUT: usize = 64 << 20;
/// Both the query buffer and the output backlog of a client that has not authenticated.
const BUFFER_BEFORE_AUTH: usize = 256 * 1024;

/// The settings and the session state that a connection needs off the lock, as of its last turn at
/// the lock.
pub struct ConnectionLimits {
    pub parsing: Limits,
    pub input: usize,
    pub output_backlog: usize,
    /// Set if the session is relayed by an instance that is draining, or its shard is retiring.
    pub drain: Option<DrainTerms>,
    /// The session has just been imported, and has run nothing here. The reply to `ADOPT` is for
    /// the relay.
    pub is_just_imported: bool,
    /// The session has queued commands or watches keys.
    pub is_in_transaction: bool,
}

impl ConnectionLimits {
    pub fn of(store: &Store, id: SessionId) -> Self {
        let (config, session) = (&store.server.config, store.server.sessions.get(id));
        let authenticated = session.is_some_and(|session| session.authenticated);
        let queued =
            session.and_then(|session| session.transaction.as_ref()).map_or(0, |queue| queue.bytes);
        let output_limit = &config.client_output_buffer_limit.normal;
        let (input, output_backlog) = match authenticated {
            false => (BUFFER_BEFORE_AUTH, BUFFER_BEFORE_AUTH),
            true if output_limit.hard > 0 => (config.client_query_buffer_limit, usize::MAX),
            true => (config.client_query_buffer_limit, MAX_UNSENT_OUTPUT),
        };
        let max_bulk_len = config.proto_max_bulk_len.min(u32::MAX as usize);
        let drained = session.filter(|session| store.server.drains(session));
        Self {
            parsing: Limits { max_bulk_len, authenticated },
            input: input.saturating_sub(queued),
            output_backlog,
            drain: drained.map(|session| DrainTerms {
                profile: DrainProfile::of(session),
                epoch: store.server.replication.membership().map_or(0, |it| it.instance().epoch()),
                shutdown_timeout: Duration::from_secs(config.shutdown_timeout),
            }),
            is_just_imported: session.is_some_and(|it| {
                !it.via.is_empty() && it.activity.last_command == Some("durablestore|adopt")
            }),
            is_in_transaction: session
                .is_some_and(|it| it.transaction.is_some() || !it.watches.is_empty()),
        }
    }
}
