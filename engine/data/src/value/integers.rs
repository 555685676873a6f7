//! A sorted array of integers, like Redis's intset. All have the width that the widest needs: two,
//! four or eight bytes.

use crate::listpack::signed_little_endian;
use crate::memory::{Relocator, block_size};

/// The fewest bytes that hold an integer.
pub fn width_of(integer: i64) -> usize {
    (65 - (integer ^ (integer >> 63)).leading_zeros()).div_ceil(8) as usize
}

#[derive(Clone)]
pub struct Integers {
    bytes: Box<[u8]>,
    width: Width,
}

/// An enum rather than an integer, so that enclosing enums can store their tags in its unused
/// values.
#[derive(Clone, Copy)]
enum Width {
    Two = 2,
    Four = 4,
    Eight = 8,
}

impl Width {
    fn of(bytes: u8) -> Self {
        [Self::Two, Self::Four].into_iter().find(|it| bytes <= *it as u8).unwrap_or(Self::Eight)
    }
}

impl Default for Integers {
    fn default() -> Self {
        Self { bytes: Box::default(), width: Width::Two }
    }
}

impl Integers {
    fn width(&self) -> u8 {
        self.width as u8
    }

    pub fn len(&self) -> usize {
        self.bytes.len() / usize::from(self.width())
    }

    pub fn heap_size(&self) -> usize {
        block_size(self.bytes.len())
    }

    pub fn defragment(&mut self, relocator: &mut Relocator) {
        relocator.relocate_bytes(&mut self.bytes);
    }

    pub fn get(&self, index: usize) -> i64 {
        signed_little_endian(
            &self.bytes[index * usize::from(self.width())..][..self.width().into()],
        )
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> {
        self.bytes.chunks(self.width().into()).map(signed_little_endian)
    }

    /// The integer's index if it is present, or else the index at which to insert it.
    pub fn search(&self, integer: i64) -> Result<usize, usize> {
        match self.width() {
            2 => self
                .bytes
                .as_chunks()
                .0
                .binary_search_by_key(&integer, |&bytes| i16::from_le_bytes(bytes).into()),
            4 => self
                .bytes
                .as_chunks()
                .0
                .binary_search_by_key(&integer, |&bytes| i32::from_le_bytes(bytes).into()),
            _ => self
                .bytes
                .as_chunks()
                .0
                .binary_search_by_key(&integer, |&bytes| i64::from_le_bytes(bytes)),
        }
    }

    pub fn insert(&mut self, index: usize, integer: i64) {
        let needed = if i16::try_from(integer).is_ok() {
            2
        } else if i32::try_from(integer).is_ok() {
            4
        } else {
            8
        };
        if needed > self.width() {
            self.bytes = self
                .iter()
                .flat_map(|old| old.to_le_bytes().into_iter().take(needed.into()))
                .collect();
            self.width = Width::of(needed);
        }
        let (width, mut bytes) =
            (usize::from(self.width()), std::mem::take(&mut self.bytes).into_vec());
        bytes.reserve_exact(width);
        bytes.splice(index * width..index * width, integer.to_le_bytes().into_iter().take(width));
        self.bytes = bytes.into_boxed_slice();
    }

    pub fn remove(&mut self, index: usize) {
        let (width, mut bytes) =
            (usize::from(self.width()), std::mem::take(&mut self.bytes).into_vec());
        bytes.drain(index * width..(index + 1) * width);
        self.bytes = bytes.into_boxed_slice();
    }
}
