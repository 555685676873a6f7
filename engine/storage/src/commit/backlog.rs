//! The replication backlog: the end of the stream, in memory. It holds what replicas have yet to be
//! sent, and some more for replicas that reconnect.

use durablestore_base::Offset;
use std::collections::VecDeque;
use std::ops::Range;

/// The backlog is kept in blocks. A single buffer would be copied under the lock as it grew, and would
/// leave ever larger holes in the heap.
const BLOCK: usize = if cfg!(test) { 16 } else { 16 * 1024 };

#[derive(Default)]
pub struct Backlog {
    /// All but the last are full.
    blocks: VecDeque<Vec<u8>>,
    /// How many bytes of the first block have been trimmed.
    skipped: usize,
    len: usize,
    end: Offset,
}

impl Backlog {
    pub fn empty_at(end: Offset) -> Self {
        Self { end, ..Self::default() }
    }

    pub fn span(&self) -> Range<Offset> {
        Offset(self.end.0 - self.len as u64)..self.end
    }

    /// Whether a replica at `offset` can continue from the backlog.
    pub fn reaches(&self, offset: Offset) -> bool {
        (self.span().start..=self.end).contains(&offset)
    }

    /// Adds bytes that end at `end`. If they do not continue the backlog, its old contents are dropped.
    pub fn push(&mut self, mut bytes: &[u8], end: Offset) {
        if self.end.0 + bytes.len() as u64 != end.0 {
            *self = Self::default();
        }
        (self.len, self.end) = (self.len + bytes.len(), end);
        while !bytes.is_empty() {
            if self.blocks.back().is_none_or(|last| last.len() == BLOCK) {
                self.blocks.push_back(Vec::with_capacity(BLOCK));
            }
            let last = self.blocks.back_mut().expect("there is one with room");
            let (part, rest) = bytes.split_at(bytes.len().min(BLOCK - last.len()));
            last.extend_from_slice(part);
            bytes = rest;
        }
    }

    /// Keeps the last `size` bytes, and all from `needed` on.
    pub fn trim(&mut self, size: usize, needed: Option<Offset>) {
        let needed = needed.map_or(0, |offset| self.end.0.saturating_sub(offset.0) as usize);
        let excess = self.len.saturating_sub(size.max(needed));
        let skipped = self.skipped + excess;
        self.blocks.drain(..skipped / BLOCK);
        (self.len, self.skipped) = (self.len - excess, skipped % BLOCK);
    }

    /// Appends a part of [its span](Self::span) to `out`.
    pub fn copy(&self, range: Range<Offset>, out: &mut Vec<u8>) {
        let place = |at: Offset| self.skipped + (at.0 - self.span().start.0) as usize;
        let (mut at, end) = (place(range.start), place(range.end));
        while at < end {
            let part = &self.blocks[at / BLOCK][at % BLOCK..];
            let part = &part[..part.len().min(end - at)];
            assert!(!part.is_empty(), "the range is within the span");
            out.extend_from_slice(part);
            at += part.len();
        }
    }

    pub fn memory_usage(&self) -> usize {
        self.blocks.len() * BLOCK
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn it_gives_back_the_end_of_the_stream(pieces: Vec<Vec<u8>>, size in 1usize..200, skipped in 0u64..200) {
            let (mut backlog, mut stream) = (Backlog::default(), Vec::<u8>::new());
            for piece in pieces {
                stream.extend(&piece);
                backlog.push(&piece, Offset(stream.len() as u64));
                backlog.trim(size, None);
                let Range { start, end } = backlog.span();
                prop_assert_eq!((end.0 - start.0) as usize, size.min(stream.len()));
                let (from, mut copied) = (Offset(start.0 + skipped).min(end), Vec::new());
                backlog.copy(from..end, &mut copied);
                prop_assert_eq!(&copied[..], &stream[from.0 as usize..]);
            }
        }
    }
}
