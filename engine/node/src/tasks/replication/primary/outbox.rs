//! The part of the stream that one replica has yet to be sent.
//!
//! ```text
//! sent | in a spool file | in the backlog | not logged yet
//! ```
//!
//! A full sync under load can leave a replica further behind than the container has memory for, so all
//! but the newest part waits on the volume. If the volume has no space, the stream stays in the
//! backlog.
//!
//! The replica's output buffer limit exists to protect memory. So the spool counts against that limit
//! only by as much as memory has grown meanwhile, for example through the old values that a stalled
//! snapshot keeps.

use super::overflow::{CHUNK_SIZE, Overflow};
use crate::session::SessionId;
use crate::state::replication::StreamLimit;
use crate::state::{Engine, Server};
use durablestore_base::Offset;
use durablestore_data::memory;
use durablestore_storage::commit::CommitPoint;
use std::io;
use std::pin::pin;
use std::time::Duration;
use tokio::task::block_in_place;
use tokio::time::{sleep, timeout};

const KEPT_IN_MEMORY: usize = 4 << 20;
const SPILL_INTERVAL: Duration = Duration::from_millis(20);
const FAULT_POLL_INTERVAL: Duration = Duration::from_millis(100);

pub struct Outbox<'a> {
    engine: &'a Engine,
    id: SessionId,
    /// How far the replica may be sent the stream, unless it may be sent more than is synced.
    limit: CommitPoint,
    is_ahead: bool,
    /// The commit point in the last frame. `None` for a replica that takes no frames.
    told_commit: Option<Offset>,
    /// Where the part in the backlog begins.
    taken: Offset,
    overflow: Overflow,
    /// The memory in use when the replica's snapshot began, or when the replica last caught up.
    memory_at_first: usize,
    /// Whether creating or writing a spool has failed. What the spool holds is still sent, but nothing
    /// more is spooled until the replica has caught up.
    has_failed: bool,
}

impl<'a> Outbox<'a> {
    pub fn new(engine: &'a Engine, id: SessionId, limit: CommitPoint, from: Offset) -> Self {
        let memory_at_first = memory::used();
        Self {
            engine,
            id,
            limit,
            is_ahead: false,
            told_commit: Some(Offset(0)),
            taken: from,
            overflow: Overflow::default(),
            memory_at_first,
            has_failed: false,
        }
    }

    /// Waits until there is more to send, and replaces `bytes` with it. That may turn out to be nothing.
    pub async fn next(&mut self, bytes: &mut Vec<u8>) -> io::Result<()> {
        self.spill()?;
        let is_spooled = self.overflow.pop(bytes)?;
        if !is_spooled {
            bytes.clear();
            self.more().await;
        }
        let header = {
            let server = &mut self.engine.lock_allowing_busy().server;
            // Read before the commit point is, so that a write which needs no replica is sent as committed.
            let (logged, written) = (self.limit.reached(), self.engine.written.reached());
            let StreamLimit { is_ahead, header } =
                server.stream_limit(self.id).ok_or_else(dropped)?;
            (self.is_ahead, self.told_commit) = (is_ahead, header.map(|it| it.committed));
            let limit = self.taken.max(if is_ahead { written } else { logged });
            if !is_spooled {
                let end = self.copy(server, limit, bytes)?;
                if end == limit {
                    (self.memory_at_first, self.has_failed) = (memory::used(), false);
                }
                self.take(server, end)?;
            }
            header
        };
        header.inspect(|header| header.wrap(bytes));
        Ok(())
    }

    /// Waits for more of the stream, or for the commit of a part that has been sent.
    async fn more(&self) {
        let point = if self.is_ahead { &self.engine.written } else { &self.limit };
        let told = self.told_commit.filter(|told| *told < self.taken);
        let next = |offset: Offset| Offset(offset.0 + 1);
        tokio::select! {
            biased;
            _ = reached_past(point, next(self.taken)) => {}
            _ = reached_past(&self.engine.commit, next(told.unwrap_or_default())), if told.is_some() => {}
        }
    }

    /// Awaits `work`, and meanwhile keeps moving the stream to the spool.
    pub async fn during<T>(&mut self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let mut work = pin!(work);
        loop {
            match timeout(SPILL_INTERVAL, &mut work).await {
                Ok(done) => return done,
                Err(_) => self.spill()?,
            }
        }
    }

    fn spill(&mut self) -> io::Result<()> {
        let limit = self.limit.reached();
        let waiting = limit.0.saturating_sub(self.taken.0);
        if self.has_failed || waiting <= KEPT_IN_MEMORY as u64 {
            return Ok(());
        }
        let dir = {
            let config = &self.engine.lock_allowing_busy().server.config;
            let limit = config.client_output_buffer_limit.replica.hard;
            // So small a limit can only be meant to drop a replica that is behind at all.
            if waiting <= config.repl_backlog_size as u64 || (1..=KEPT_IN_MEMORY).contains(&limit) {
                return Ok(());
            }
            config.dir.clone()
        };
        // One `block_in_place` covers all the chunks, since each call may start a thread.
        block_in_place(|| self.spill_up_to(limit, &dir))
    }

    fn spill_up_to(&mut self, limit: Offset, dir: &str) -> io::Result<()> {
        let mut bytes = Vec::new();
        while self.taken < limit {
            let end = self.copy(&self.engine.lock_allowing_busy().server, limit, &mut bytes)?;
            if let Err(error) = self.overflow.push(&self.engine.disk, dir, &bytes) {
                tracing::warn!("The stream for a replica that is behind stays in memory: {error}");
                self.has_failed = true;
                break;
            }
            self.take(&mut self.engine.lock_allowing_busy().server, end)?;
        }
        Ok(())
    }

    /// Replaces `bytes` with the next piece of the backlog, and returns where that ends.
    fn copy(&self, server: &Server, limit: Offset, bytes: &mut Vec<u8>) -> io::Result<Offset> {
        let end = limit.min(Offset(self.taken.0 + CHUNK_SIZE as u64));
        bytes.clear();
        server.copy_backlog(self.id, self.taken..end, bytes).ok_or_else(dropped)?;
        Ok(end)
    }

    fn take(&mut self, server: &mut Server, end: Offset) -> io::Result<()> {
        let spooled = match self.overflow.unread() as usize {
            0 => 0,
            unread => memory::used().saturating_sub(self.memory_at_first).min(unread),
        };
        let span = std::mem::replace(&mut self.taken, end)..end;
        server.mark_sent(self.id, span, spooled).ok_or_else(dropped)
    }
}

/// Waits until the point has reached `offset`, and returns how far it is.
pub async fn reached_past(point: &CommitPoint, offset: Offset) -> Offset {
    loop {
        match point.wait(offset).await.reached() {
            reached if reached >= offset => return reached,
            _ => sleep(FAULT_POLL_INTERVAL).await,
        }
    }
}

pub fn dropped() -> io::Error {
    io::Error::other("the replica was dropped")
}
