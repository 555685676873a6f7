//! A run of a list's elements. Each has its length at both ends, so that it can be walked either way.
//!
//! ```text
//! short     length (u8) | bytes | length (u8)
//! integer   f0 + width | that many bytes, little-endian | f0 + width
//! long      ff | length (u32) | bytes | length (u32) | ff
//! ```

use crate::listpack::{Element, signed_little_endian};
use crate::value::element_buffer::{ElementBuffer, long_length, put, read_long_length};
use crate::value::integers::width_of;
use std::ops::Range;

const INTEGER: u8 = 0xf0;
const LONG: u8 = 0xff;

#[derive(Clone, Default)]
pub struct ListChunk(pub ElementBuffer);

#[derive(Clone, Default)]
pub struct Iter<'a>(&'a [u8]);

impl ListChunk {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn size(&self) -> usize {
        self.0.bytes().len()
    }

    pub fn iter(&self) -> Iter<'_> {
        Iter(self.0.bytes())
    }

    /// The elements with these indexes, found from the nearer end.
    pub fn range(&self, range: Range<usize>) -> Iter<'_> {
        Iter(&self.0.bytes()[self.place_of(range.start)..self.place_of(range.end)])
    }

    /// Puts `elements` in place of those with these indexes.
    pub fn replace(&mut self, range: Range<usize>, elements: &[Element]) {
        let start = self.place_of(range.start);
        let end = if range.is_empty() { start } else { self.place_of(range.end) };
        let size = elements.iter().copied().map(framed_size).sum();
        let room = &mut self.0.make_room(start..end, range.len(), elements.len(), size);
        let mut write = |parts: &[&[u8]]| parts.iter().for_each(|part| put(room, part));
        for element in elements {
            match *element {
                Element::Integer(integer) => {
                    let (width, bytes) = (width_of(integer), integer.to_le_bytes());
                    let tag = [INTEGER + width as u8];
                    write(&[&tag, &bytes[..width], &tag]);
                }
                Element::Bytes(bytes) if bytes.len() < INTEGER.into() => {
                    write(&[&[bytes.len() as u8], bytes, &[bytes.len() as u8]]);
                }
                Element::Bytes(bytes) => {
                    write(&[&[LONG], &long_length(bytes), bytes, &long_length(bytes), &[LONG]]);
                }
            }
        }
    }

    fn place_of(&self, index: usize) -> usize {
        let mut elements = self.iter();
        if index <= self.len() / 2 {
            elements.by_ref().take(index).for_each(drop);
            self.size() - elements.0.len()
        } else {
            elements.by_ref().rev().take(self.len() - index).for_each(drop);
            elements.0.len()
        }
    }
}

pub fn framed_size(element: Element) -> usize {
    match element {
        Element::Integer(integer) => width_of(integer) + 2,
        Element::Bytes(bytes) => bytes.len() + if bytes.len() < INTEGER.into() { 2 } else { 10 },
    }
}

impl<'a> FromIterator<Element<'a>> for ListChunk {
    fn from_iter<I: IntoIterator<Item = Element<'a>>>(elements: I) -> Self {
        let mut chunk = Self::default();
        chunk.replace(0..0, &elements.into_iter().collect::<Vec<_>>());
        chunk
    }
}

/// For an element with this tag: the size of the frame at each end, and the size of the data
/// between them.
#[inline]
fn extent(tag: u8, long_length: impl FnOnce() -> usize) -> (usize, usize) {
    match tag {
        ..INTEGER => (1, tag.into()),
        LONG => (5, long_length()),
        _ => (1, (tag - INTEGER).into()),
    }
}

#[inline]
fn element(tag: u8, bytes: &[u8]) -> Element<'_> {
    match tag {
        ..INTEGER | LONG => Element::Bytes(bytes),
        _ => Element::Integer(signed_little_endian(bytes)),
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Element<'a>;

    #[inline]
    fn next(&mut self) -> Option<Element<'a>> {
        let tag = *self.0.first()?;
        let (frame, length) = extent(tag, || read_long_length(&self.0[1..5]));
        let framed = self.0.split_off(..length + 2 * frame)?;
        Some(element(tag, &framed[frame..frame + length]))
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let (tag, size) = (*self.0.last()?, self.0.len());
        let (frame, length) = extent(tag, || read_long_length(&self.0[size - 5..size - 1]));
        let framed = self.0.split_off(size - length - 2 * frame..)?;
        Some(element(tag, &framed[frame..frame + length]))
    }
}
