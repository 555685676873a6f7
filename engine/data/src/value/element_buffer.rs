//! Encoded elements end to end, in one allocation of exactly their size.
//!
//! A `u32` trailer after the elements holds their count, which saves a word in every key's entry.
//! The trailer's top two bits are [`Mark`]s. A *place* is a byte offset in the elements.

use crate::memory::Relocator;
use std::ops::Range;

const TRAILER: usize = size_of::<u32>();
const COUNT_BITS: u32 = 30;

#[derive(Clone, Default)]
pub struct ElementBuffer(Box<[u8]>);

#[derive(Clone, Copy)]
pub enum Mark {
    /// An element has been longer than the settings allow a packed one to be.
    Outgrown = 1 << COUNT_BITS,
    /// Each field of a hash has a third string for its expiry.
    Expiring = -1 << (COUNT_BITS + 1),
}

impl ElementBuffer {
    pub fn len(&self) -> usize {
        (self.trailer() % (1 << COUNT_BITS)) as usize
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.0[..self.0.len().saturating_sub(TRAILER)]
    }

    pub fn has(&self, mark: Mark) -> bool {
        self.trailer() & mark as u32 != 0
    }

    /// Sets a mark. The buffer must have held an element, or it has no trailer.
    pub fn mark(&mut self, mark: Mark) {
        let trailer = self.trailer() | mark as u32;
        *self.0.last_chunk_mut().expect("it has a trailer") = trailer.to_le_bytes();
    }

    /// Makes `size` bytes of room for `added` elements, in place of the `removed` ones at `places`.
    pub fn make_room(
        &mut self,
        places: Range<usize>,
        removed: usize,
        added: usize,
        size: usize,
    ) -> &mut [u8] {
        let (old_size, trailer) =
            (self.bytes().len(), self.trailer() - removed as u32 + added as u32);
        let new_size = old_size - places.len() + size;
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        if new_size + TRAILER > bytes.len() {
            bytes.reserve_exact(new_size + TRAILER - bytes.len());
            bytes.resize(new_size + TRAILER, 0);
        }
        if size != places.len() {
            bytes.copy_within(places.end..old_size, places.start + size);
        }
        bytes.truncate(new_size);
        bytes.extend_from_slice(&trailer.to_le_bytes());
        self.0 = bytes.into_boxed_slice();
        &mut self.0[places.start..][..size]
    }

    pub fn heap_size(&self) -> usize {
        crate::memory::block_size(self.0.len())
    }

    pub fn defragment(&mut self, relocator: &mut Relocator) {
        relocator.relocate_bytes(&mut self.0);
    }

    #[inline]
    fn trailer(&self) -> u32 {
        self.0.last_chunk().map_or(0, |trailer| u32::from_le_bytes(*trailer))
    }
}

/// Writes `part` at the start of `room`, and leaves `room` as the rest.
pub fn put(room: &mut &mut [u8], part: &[u8]) {
    room.split_off_mut(..part.len()).expect("the room was made").copy_from_slice(part)
}

/// Encodes the length of a string that is too long for a one-byte length.
pub fn long_length(string: &[u8]) -> [u8; 4] {
    u32::try_from(string.len()).expect("arguments are limited to under 4 GiB").to_le_bytes()
}

pub fn read_long_length(bytes: &[u8]) -> usize {
    u32::from_le_bytes(bytes.try_into().expect("it is four bytes")) as usize
}
