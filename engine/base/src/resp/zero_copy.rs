//! Large values that a reply refers to, and so does not copy.

use std::collections::VecDeque;

/// A value that stays as it is for as long as this lives.
pub type ZeroCopyPart = Box<dyn AsRef<[u8]> + Send + Sync>;

/// Each belongs at a place in the reply's own bytes. They are in order.
#[derive(Default)]
pub struct ZeroCopyParts {
    values: VecDeque<(usize, ZeroCopyPart)>,
    /// How much of the first has been taken.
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

    /// What is left of each, with its place.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let mut taken = self.taken;
        self.values
            .iter()
            .map(move |(place, value)| (*place, &(**value).as_ref()[std::mem::take(&mut taken)..]))
    }

    /// Takes up to `max` bytes from the first, and returns how many.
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

    /// Drops those that lie past `place`, of which nothing may have been taken.
    pub fn truncate(&mut self, place: usize) {
        while let Some((_, value)) = self.values.pop_back_if(|(at, _)| *at > place) {
            self.size -= (*value).as_ref().len();
        }
    }

    /// For when this many of the reply's bytes have been removed from its start.
    pub fn move_back(&mut self, count: usize) {
        self.values.iter_mut().for_each(|(place, _)| *place -= count);
    }
}
