//! The strings of a small hash, set or sorted set, which are walked from their start.
//!
//! ```text
//! short   length (u8) | bytes
//! long    ff | length (u32) | bytes
//! ```

use super::element_buffer::{ElementBuffer, long_length, put, read_long_length};
use std::ops::Range;

const LONG: u8 = 0xff;

#[derive(Clone, Default)]
pub struct Packed(pub ElementBuffer);

#[derive(Clone, Default)]
pub struct Iter<'a> {
    rest: &'a [u8],
}

impl Packed {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The size of the encoded strings in bytes, which is also the offset of their end.
    pub fn size(&self) -> usize {
        self.0.bytes().len()
    }

    pub fn iter(&self) -> Iter<'_> {
        Iter { rest: self.0.bytes() }
    }

    /// The strings `N` at a time.
    pub fn groups<const N: usize>(&self) -> impl Iterator<Item = [&[u8]; N]> {
        let mut strings = self.iter();
        std::iter::from_fn(move || strings.next_group())
    }

    /// Among groups of `N` strings, the first that `is_wanted` accepts, with its places.
    #[inline]
    pub fn find<const N: usize>(
        &self,
        mut is_wanted: impl FnMut([&[u8]; N]) -> bool,
    ) -> Option<(Range<usize>, [&[u8]; N])> {
        let (mut strings, size) = (self.iter(), self.size());
        loop {
            let start = size - strings.rest.len();
            let group = strings.next_group()?;
            if is_wanted(group) {
                return Some((start..size - strings.rest.len(), group));
            }
        }
    }

    /// Puts `strings` in place of the `removed` ones that lie at `places`.
    pub fn splice(&mut self, places: Range<usize>, removed: usize, strings: &[&[u8]]) {
        let is_short = |string: &[u8]| string.len() < LONG.into();
        let size = strings.iter().map(|it| it.len() + if is_short(it) { 1 } else { 5 }).sum();
        let room = &mut self.0.make_room(places, removed, strings.len(), size);
        for string in strings {
            if is_short(string) {
                put(room, &[string.len() as u8]);
            } else {
                put(room, &[LONG]);
                put(room, &long_length(string));
            }
            put(room, string);
        }
    }

    pub fn insert_at(&mut self, place: usize, strings: &[&[u8]]) {
        self.splice(place..place, 0, strings);
    }

    pub fn push(&mut self, strings: &[&[u8]]) {
        self.insert_at(self.size(), strings);
    }

    /// Removes the strings with these indexes.
    pub fn remove(&mut self, range: Range<usize>) {
        let mut strings = self.iter();
        let [start, end] = [range.start, range.len()].map(|count| {
            strings.by_ref().take(count).for_each(drop);
            self.size() - strings.rest.len()
        });
        self.splice(start..end, range.len(), &[]);
    }
}

impl<'a> FromIterator<&'a [u8]> for Packed {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(strings: I) -> Self {
        let mut packed = Self::default();
        packed.push(&strings.into_iter().collect::<Vec<_>>());
        packed
    }
}

impl<'a> Iter<'a> {
    #[inline]
    fn next_group<const N: usize>(&mut self) -> Option<[&'a [u8]; N]> {
        (!self.rest.is_empty())
            .then(|| std::array::from_fn(|_| self.next().expect("the groups are whole")))
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (frame, length) = match *self.rest.first()? {
            LONG => (5, read_long_length(&self.rest[1..5])),
            length => (1, length.into()),
        };
        let (framed, rest) = self.rest.split_at(frame + length);
        self.rest = rest;
        Some(&framed[frame..])
    }
}
