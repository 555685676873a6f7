//! Strings. A long one is made of shared chunks, so that neither a snapshot nor growth copies it whole.

use crate::memory::Relocator;
use either::Either::{Left, Right};
use std::borrow::Cow;
use std::ops::Range;
use triomphe::Arc;

/// The longest string that is stored in one allocation.
pub const MAX_UNCHUNKED_LEN: usize = 1 << 20;
/// Larger blocks would leave more of the allocator's pages unused.
const CHUNK: usize = 16 * 1024;

pub type Chunk = Arc<Vec<u8>>;

#[derive(Clone, Default)]
pub struct LongString {
    /// All but the last are full.
    chunks: Vec<Chunk>,
}

/// A string to read, however it is stored.
#[derive(Clone, Copy)]
pub enum Str<'a> {
    Whole(&'a [u8]),
    Long(&'a LongString),
}

/// A string to change, which keeps its length.
pub enum StrMut<'a> {
    Whole(&'a mut [u8]),
    Long(&'a mut LongString),
}

impl LongString {
    pub fn len(&self) -> usize {
        self.chunks.last().map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.len())
    }

    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks
    }

    pub fn append(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if self.chunks.last().is_none_or(|last| last.len() == CHUNK) {
                self.chunks.push(Chunk::default());
            }
            let last = Arc::make_mut(self.chunks.last_mut().expect("there is one with room"));
            let room = CHUNK - last.len();
            last.reserve_exact(room);
            last.extend_from_slice(bytes.split_off(..room.min(bytes.len())).expect("it fits"));
        }
    }

    /// Adds zeros until it is at least this long.
    pub fn grow_to(&mut self, len: usize) {
        while let missing @ 1.. = len.saturating_sub(self.len()) {
            self.append(&[0; CHUNK][..missing.min(CHUNK)]);
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        self.chunks.len() * (CHUNK + size_of::<Vec<u8>>() + 2 * size_of::<usize>())
    }

    pub(super) fn defragment(&mut self, step: usize, relocator: &mut Relocator) -> bool {
        const CHUNKS_PER_STEP: usize = 16;
        for chunk in self.chunks.iter_mut().skip(step * CHUNKS_PER_STEP).take(CHUNKS_PER_STEP) {
            if chunk.len() == CHUNK && chunk.is_unique() {
                relocator.relocate(chunk, CHUNK, |it| it.as_ptr(), |it| Arc::new(it.to_vec()));
            }
        }
        (step + 1) * CHUNKS_PER_STEP < self.chunks.len()
    }
}

impl<'a> FromIterator<&'a [u8]> for LongString {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(parts: I) -> Self {
        let mut string = Self::default();
        parts.into_iter().for_each(|part| string.append(part));
        string
    }
}

impl Default for Str<'_> {
    fn default() -> Self {
        Self::Whole(&[])
    }
}

impl<'a> Str<'a> {
    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Whole(bytes) => bytes.len(),
            Self::Long(long) => long.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<u8> {
        match self {
            Self::Whole(bytes) => bytes.get(index).copied(),
            Self::Long(long) => long.chunks.get(index / CHUNK)?.get(index % CHUNK).copied(),
        }
    }

    /// All of its bytes, a piece at a time.
    pub fn parts(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.slice(0..self.len())
    }

    /// The bytes of a range, a piece at a time. The range must lie within the string.
    pub fn slice(self, range: Range<usize>) -> impl Iterator<Item = &'a [u8]> + Clone {
        match self {
            Self::Whole(bytes) => Left(std::iter::once(&bytes[range])),
            Self::Long(long) => Right(pieces(range).map(|(at, within)| &long.chunks[at][within])),
        }
    }

    /// The string as one slice. A long string is copied.
    pub fn whole(self) -> Cow<'a, [u8]> {
        match self {
            Self::Whole(bytes) => bytes.into(),
            Self::Long(_) => self.parts().collect::<Vec<_>>().concat().into(),
        }
    }

    /// The whole of an unchunked string, or the first chunk of a long one. A chunk is enough to
    /// tell that a long string is neither a number nor a HyperLogLog.
    #[inline]
    pub fn head(self) -> &'a [u8] {
        match self {
            Self::Whole(bytes) => bytes,
            Self::Long(long) => long.chunks.first().map_or(&[], |chunk| chunk),
        }
    }

    pub fn equals(self, mut other: &[u8]) -> bool {
        self.len() == other.len()
            && self.parts().all(|part| other.split_off(..part.len()) == Some(part))
    }
}

impl StrMut<'_> {
    pub fn as_str(&self) -> Str<'_> {
        match self {
            Self::Whole(bytes) => Str::Whole(bytes),
            Self::Long(long) => Str::Long(long),
        }
    }

    /// `patch` must end within the string.
    pub fn write(&mut self, start: usize, mut patch: &[u8]) {
        let range = start..start + patch.len();
        match self {
            Self::Whole(bytes) => bytes[range].copy_from_slice(patch),
            Self::Long(long) => {
                for (at, within) in pieces(range) {
                    let part = patch.split_off(..within.len()).expect("the pieces add up");
                    Arc::make_mut(&mut long.chunks[at])[within].copy_from_slice(part);
                }
            }
        }
    }
}

/// The chunks that a range touches, each with its part of the range.
fn pieces(
    Range { start, end }: Range<usize>,
) -> impl Iterator<Item = (usize, Range<usize>)> + Clone {
    let touched = if start < end { start / CHUNK..end.div_ceil(CHUNK) } else { 0..0 };
    touched.map(move |at| (at, start.saturating_sub(at * CHUNK)..CHUNK.min(end - at * CHUNK)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_string_reads_and_changes_as_one_in_a_piece_does_and_its_clones_stay() {
        let mut random = fastrand::Rng::with_seed(7);
        let (mut long, mut model) = (LongString::default(), Vec::new());
        let near_a_chunk_boundary = |random: &mut fastrand::Rng, max: usize| {
            (random.usize(..6) * CHUNK + random.usize(..3)).saturating_sub(1).min(max)
        };
        for _ in 0..300 {
            let (kept, as_it_was) = (long.clone(), model.clone());
            let start = near_a_chunk_boundary(&mut random, usize::MAX);
            let patch = vec![random.u8(..); near_a_chunk_boundary(&mut random, 2 * CHUNK)];
            long.grow_to(start + patch.len());
            StrMut::Long(&mut long).write(start, &patch);
            model.resize(model.len().max(start + patch.len()), 0);
            model[start..][..patch.len()].copy_from_slice(&patch);

            let (string, end) = (Str::Long(&long), near_a_chunk_boundary(&mut random, model.len()));
            let range = near_a_chunk_boundary(&mut random, end)..end;
            assert!(string.slice(range.clone()).collect::<Vec<_>>().concat() == model[range]);
            assert_eq!((string.len(), string.get(end)), (model.len(), model.get(end).copied()));
            assert!(string.equals(&model) && Str::Long(&kept).whole() == as_it_was);
            assert_eq!(string.equals(&as_it_was), model == as_it_was);
        }
    }
}
