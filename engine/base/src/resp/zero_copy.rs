//! Large values that a reply refers to, and so does not copy.

use std::collections::VecDeque;

/// A reference to a value, which does not change while the reference lives.
pub type ZeroCopyPart = Box<dyn AsRef<[u8]> + Send + Sync>;

/// The zero-copy parts of one reply, in order. Each is sent at a given position in the reply's own
/// bytes.
#[derive(Default)]
pub struct ZeroCopyParts {
    values: VecDeque<(usize, ZeroCopyPart)>,
    /// How many bytes of the first part have been taken.
    taken: usize,
    size: usize,
}

impl ZeroCopyParts {
    /// The bytes that have not been taken.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn push(&mut self, place: usize, value: ZeroCopyPart) {
        self.size += (*value).as_ref().len();
        self.values.push_back((place, value));
    }

    /// The remaining bytes of each part, with its position in the reply.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let mut taken = self.taken;
        self.values
            .iter()
            .map(move |(place, value)| (*place, &(**value).as_ref()[std::mem::take(&mut taken)..]))
    }

    /// Takes up to `max` bytes from the first part, and returns how many it took.
    pub fn take(&mut self, max: usize) -> usize {
        let left = self.iter().next().map_or(0, |(_, value)| value.len());
        let count = left.min(max);
        (self.taken, self.size) = (self.taken + count, self.size - count);
        if count == left {
            self.values.pop_front();
            self.taken = 0;
        }
        count
    }

    /// Drops the parts that lie past `place`. No bytes of those parts may have been taken.
    pub fn truncate(&mut self, place: usize) {
        while let Some((_, value)) = self.values.pop_back_if(|(at, _)| *at > place) {
            self.size -= (*value).as_ref().len();
        }
    }

    /// Adjusts the positions after `count` bytes have been removed from the start of the reply.
    pub fn move_back(&mut self, count: usize) {
        self.values.iter_mut().for_each(|(place, _)| *place -= count);
    }
}
