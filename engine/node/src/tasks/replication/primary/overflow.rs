//! A queue of bytes on the volume, for what a replica is not ready to be sent.

use crate::tasks::replication::spool::Spool;
use durablestore_storage::disk::Disk;
use std::io;
use std::sync::Arc;
use tokio::task::block_in_place;

pub const CHUNK_SIZE: usize = 256 * 1024;
/// The queue leaves this many times its own size free on the volume, for the log.
const FREE_SPACE_FACTOR: u64 = 3;

/// The queue's file is removed once all of it has been read.
#[derive(Default)]
pub struct Overflow {
    spool: Option<Spool>,
    read: u64,
}

impl Overflow {
    pub fn unread(&self) -> u64 {
        self.spool.as_ref().map_or(0, |spool| spool.size - self.read)
    }

    /// Appends `bytes`. After an error the queue is unchanged.
    pub fn push(&mut self, disk: &Arc<dyn Disk>, dir: &str, bytes: &[u8]) -> io::Result<()> {
        let spool = self.spool.take().map_or_else(|| Spool::create(disk, dir), Ok)?;
        let spool = self.spool.insert(spool);
        if block_in_place(|| disk.space(dir.as_ref()))?.free / FREE_SPACE_FACTOR < spool.size {
            return Err(io::Error::other("the volume has no room to spare"));
        }
        spool.append(bytes)
    }

    /// Replaces `bytes` with the oldest piece, and returns whether there was one.
    pub fn pop(&mut self, bytes: &mut Vec<u8>) -> io::Result<bool> {
        let Some(spool) = &self.spool else { return Ok(false) };
        if self.unread() == 0 {
            block_in_place(|| *self = Self::default());
            return Ok(false);
        }
        bytes.resize(self.unread().min(CHUNK_SIZE as u64) as usize, 0);
        let count = spool.read_at(bytes, self.read)?;
        bytes.truncate(count);
        self.read += count as u64;
        if count > 0 { Ok(true) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }
}
