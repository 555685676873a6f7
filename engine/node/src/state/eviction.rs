//! Whether memory has room for a write, and evicting to make it.
//!
//! Some memory is *transient*: the old values that a snapshot holds, what is being freed in the
//! background, and the log's queue. Transient memory is not data, so it causes no eviction and no
//! refusal. Instead, writers wait for it to drain once total memory is a tenth past `maxmemory`. An
//! upper bound on its size is therefore enough.

use super::Store;
use super::expiry::{DELETION_TIMEOUT, DELETIONS_PER_CLOCK_READ};
use crate::session::Session;
use durablestore_base::command::CommandError;
use durablestore_data::memory;
use std::time::{Duration, Instant};

pub const MEMORY_POLL_INTERVAL: Duration = Duration::from_millis(2);
const MIN_ALLOWANCE: usize = 4 << 20;
/// The memory that a snapshot needs to encode keys and to queue them for its readers.
const JOB_BUFFERS: usize = 3 << 20;

/// Whether memory has room for a write, as of the start of the running command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    Enough,
    /// There will be room once more keys have been evicted.
    Evicting,
    /// There will be room once transient memory has been freed.
    Freeing,
    /// The data is past `maxmemory`, and nothing can be evicted.
    PastMaxmemory,
    AtContainerLimit,
}

impl Room {
    /// The error for a command that needs memory.
    #[inline]
    pub fn refusal(self) -> Option<CommandError> {
        match self {
            Self::PastMaxmemory => Some(CommandError::OUT_OF_MEMORY),
            Self::AtContainerLimit => Some(CommandError::AT_CONTAINER_LIMIT),
            Self::Enough | Self::Evicting | Self::Freeing => None,
        }
    }

    /// How long a write should wait before it is tried again. Each try evicts for one time slice.
    #[inline]
    pub fn delay(self) -> Option<Duration> {
        match self {
            Self::Evicting => Some(Duration::ZERO),
            Self::Freeing => Some(MEMORY_POLL_INTERVAL),
            Self::Enough | Self::PastMaxmemory | Self::AtContainerLimit => None,
        }
    }
}

impl Store {
    /// Evicts for a short while if the data is past its limit. Returns whether there is more to evict.
    pub fn evict_some(&mut self) -> bool {
        let room = if self.may_delete() { self.find_room() } else { Room::Enough };
        self.server.upkeep.set_room(room);
        room == Room::Evicting
    }

    /// Evicts before a client's command. Returns whether an eviction may have posted a message to
    /// that client.
    #[inline]
    pub fn evict_before_command(&mut self, session: &Session) -> bool {
        if self.is_script_busy() {
            return false;
        }
        let is_limited = self.server.config.maxmemory > 0 || memory::is_near_limit();
        self.server.upkeep.set_room(Room::Enough);
        if is_limited && session.authenticated {
            self.evict_some();
        }
        is_limited
    }

    /// Whether writes should wait, because memory is short and some is about to be freed. This also
    /// applies to writes from a primary or from the log, which cannot be refused.
    pub fn awaits_memory(&self) -> bool {
        self.is_freeing_memory(memory::is_near_limit())
    }

    /// The caller reads `is_near_limit` once for a whole decision, because other threads free
    /// memory meanwhile.
    fn is_freeing_memory(&self, is_near_limit: bool) -> bool {
        let maxmemory = self.server.config.maxmemory;
        let allowance = (maxmemory / 10).max(MIN_ALLOWANCE);
        let is_past_allowance = maxmemory > 0 && self.counted_memory() > maxmemory + allowance;
        (is_past_allowance && self.transient_memory() > allowance / 2)
            || (is_near_limit
                && (memory::is_about_to_shrink() || self.transient_memory() > MIN_ALLOWANCE / 2))
    }

    fn find_room(&mut self) -> Room {
        let maxmemory = self.server.config.maxmemory;
        let excess =
            if maxmemory > 0 { self.counted_memory().saturating_sub(maxmemory) } else { 0 };
        let is_near_limit = memory::is_near_limit();
        if excess == 0 && !is_near_limit {
            return Room::Enough;
        }
        let buffers = self.server.persistence.running_job().map_or(0, |_| JOB_BUFFERS);
        match self.evict(excess.saturating_sub(self.transient_memory() + buffers)) {
            Room::Enough if self.is_freeing_memory(is_near_limit) => Room::Freeing,
            Room::Enough if is_near_limit => Room::AtContainerLimit,
            room => room,
        }
    }

    fn evict(&mut self, mut excess: usize) -> Room {
        let (policy, samples) =
            (self.server.config.maxmemory_policy, self.server.config.maxmemory_samples);
        let started = (excess > 0).then(Instant::now);
        for evicted in 0.. {
            if excess == 0 {
                break;
            }
            if evicted % DELETIONS_PER_CLOCK_READ == DELETIONS_PER_CLOCK_READ - 1
                && started.is_some_and(|it| it.elapsed() > DELETION_TIMEOUT)
            {
                return Room::Evicting;
            }
            let Some(freed) = self.keyspace.evict_one(policy, samples) else {
                return Room::PastMaxmemory;
            };
            excess = excess.saturating_sub(freed);
            self.end_own_unit();
        }
        Room::Enough
    }

    /// The memory that counts against `maxmemory`, less what is about to be freed.
    pub fn data_memory(&self) -> usize {
        self.counted_memory().saturating_sub(self.transient_memory())
    }

    fn counted_memory(&self) -> usize {
        memory::used().saturating_sub(self.server.replication.backlog_memory())
    }

    fn transient_memory(&self) -> usize {
        self.server.transient_memory(&self.keyspace)
    }
}
