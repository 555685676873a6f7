//! The target's side of an attempt at a move, as far as it is not logged.

use crate::session::SessionId;
use crate::state::Store;
use durablestore_base::Offset;
use durablestore_roles::shards::Attempt;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// A source that sends nothing for this long has gone.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);

/// An attempt lives only as long as its connection and this primary's role, so no failover can leave
/// a gap in the copy.
pub struct SlotImport {
    pub attempt: Attempt,
    pub session: SessionId,
    /// The serial of the replication role.
    pub serial: u64,
    pub last_heard: Instant,
    /// The start of a command whose end has not arrived.
    pub partial: Vec<u8>,
    /// Where the last chunk's commands end in the stream.
    pub applied_to: Offset,
    pub digest: Option<Result<String, String>>,
    /// The save of a target that has no log.
    pub save: Option<oneshot::Receiver<Result<(), String>>>,
    /// The memory that was free when the copy began.
    pub room: usize,
}

/// A copy that has not fitted. Copying again would only fill the target again, until it has more room.
pub struct RefusedCopy {
    pub move_id: u64,
    pub room: usize,
    pub at: Instant,
}

impl SlotImport {
    pub fn new(attempt: Attempt, session: SessionId, serial: u64, room: usize) -> Self {
        Self {
            attempt,
            session,
            serial,
            last_heard: Instant::now(),
            partial: Vec::new(),
            applied_to: Offset::default(),
            digest: None,
            save: None,
            room,
        }
    }
}

impl Store {
    /// Gives up the copy of an attempt that cannot go on, unless that copy is complete.
    pub(super) fn drop_abandoned_import(&mut self) {
        let server = &mut self.server;
        let Some(shard) = &mut server.shard else { return };
        let is_abandoned = |import: &mut SlotImport| {
            import.serial != server.replication.serial()
                || server.sessions.mailbox(import.session).is_none()
                || import.last_heard.elapsed() > SILENCE_TIMEOUT
        };
        if shard.import.take_if(is_abandoned).is_some() {
            self.plan_purge();
        }
    }
}
