//! Strings end to end in one allocation of exactly their size.
//!
//! ```text
//! short   length (u8) | bytes | length (u8)
//! long    ff | length (u32) | bytes | length (u32) | ff
//! ```
//!
//! The length at both ends lets it be walked either way. A collection with no order leaves out the
//! second. A *place* is a position in these bytes.
//! After the last string comes their count (u32), which keeps a word out of every key's entry.

use std::ops::Range;

const LONG: u8 = 0xff;
const COUNT_SIZE: usize = size_of::<u32>();

/// `ENDS` is how many ends of a string have its length.
#[derive(Clone, Default)]
pub struct Packed<const ENDS: usize = 2>(Box<[u8]>);

/// It is walked only from its start.
pub type OneWay = Packed<1>;

#[derive(Clone, Default)]
pub struct Iter<'a, const ENDS: usize = 2> {
    rest: &'a [u8],
    /// The place of `rest`.
    place: usize,
    len: usize,
}

impl<const ENDS: usize> Packed<ENDS> {
    pub fn len(&self) -> usize {
        self.0.last_chunk().map_or(0, |count| u32::from_le_bytes(*count) as usize)
    }

    /// The place of its end.
    pub fn size(&self) -> usize {
        self.0.len().saturating_sub(COUNT_SIZE)
    }

    pub fn iter(&self) -> Iter<'_, ENDS> {
        Iter { rest: &self.0[..self.size()], place: 0, len: self.len() }
    }

    /// The strings two at a time.
    pub fn pairs(&self) -> Pairs<'_, ENDS> {
        Pairs(self.iter())
    }

    /// Among groups of `N` strings, the first that `is_wanted` accepts, with its places.
    #[inline]
    pub fn find<const N: usize>(
        &self,
        mut is_wanted: impl FnMut([&[u8]; N]) -> bool,
    ) -> Option<(Range<usize>, [&[u8]; N])> {
        let mut strings = self.iter();
        while strings.len >= N {
            let start = strings.place;
            let group = std::array::from_fn(|_| strings.next().expect("there are enough left"));
            if is_wanted(group) {
                return Some((start..strings.place, group));
            }
        }
        None
    }

    /// Puts `strings` in place of the `removed` ones that lie at `places`.
    pub fn splice(&mut self, places: Range<usize>, removed: usize, strings: &[&[u8]]) {
        let added: usize = strings.iter().map(|string| Self::framed_size(string)).sum();
        let (old_size, len) = (self.size(), self.len() - removed + strings.len());
        let new_size = old_size - places.len() + added;
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        if new_size + COUNT_SIZE > bytes.len() {
            bytes.reserve_exact(new_size + COUNT_SIZE - bytes.len());
            bytes.resize(new_size + COUNT_SIZE, 0);
        }
        if added != places.len() {
            bytes.copy_within(places.end..old_size, places.start + added);
        }
        bytes.truncate(new_size);
        let mut room = &mut bytes[places.start..];
        strings.iter().for_each(|string| write::<ENDS>(&mut room, string));
        bytes.extend_from_slice(&(len as u32).to_le_bytes());
        self.0 = bytes.into_boxed_slice();
    }

    pub fn insert_at(&mut self, place: usize, strings: &[&[u8]]) {
        self.splice(place..place, 0, strings);
    }

    pub fn push(&mut self, strings: &[&[u8]]) {
        self.insert_at(self.size(), strings);
    }

    pub fn framed_size(string: &[u8]) -> usize {
        string.len() + ENDS * if string.len() < LONG.into() { 1 } else { 5 }
    }
}

impl Packed {
    /// The strings with these indexes, found from the nearer end.
    pub fn range(&self, range: Range<usize>) -> Iter<'_> {
        let start = self.place_of(range.start);
        Iter { rest: &self.0[start..self.place_of(range.end)], place: start, len: range.len() }
    }

    pub fn place_of(&self, index: usize) -> usize {
        let mut strings = self.iter();
        if index <= self.len() / 2 {
            strings.by_ref().take(index).for_each(drop);
            strings.place
        } else {
            strings.by_ref().rev().take(self.len() - index).for_each(drop);
            strings.rest.len()
        }
    }

    /// Puts `strings` in place of those with these indexes.
    pub fn replace(&mut self, range: Range<usize>, strings: &[&[u8]]) {
        self.splice(self.place_of(range.start)..self.place_of(range.end), range.len(), strings);
    }
}

impl<'a, const ENDS: usize> FromIterator<&'a [u8]> for Packed<ENDS> {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(strings: I) -> Self {
        let mut packed = Self::default();
        packed.push(&strings.into_iter().collect::<Vec<_>>());
        packed
    }
}

fn write<const ENDS: usize>(room: &mut &mut [u8], string: &[u8]) {
    let mut put = |part: &[u8]| {
        room.split_off_mut(..part.len()).expect("the room was made").copy_from_slice(part)
    };
    if string.len() < LONG.into() {
        let length = [string.len() as u8];
        [&length, string, &length].into_iter().take(1 + ENDS).for_each(&mut put);
    } else {
        let length = u32::try_from(string.len())
            .expect("arguments are limited to under 4 GiB")
            .to_le_bytes();
        [&[LONG], &length[..], string, &length, &[LONG]]
            .into_iter()
            .take(1 + 2 * ENDS)
            .for_each(&mut put);
    }
}

fn long_length(bytes: &[u8]) -> usize {
    u32::from_le_bytes(bytes.try_into().expect("it is four bytes")) as usize
}

impl<'a, const ENDS: usize> Iterator for Iter<'a, ENDS> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (frame, length) = match *self.rest.first()? {
            LONG => (5, long_length(&self.rest[1..5])),
            length => (1, length.into()),
        };
        let (framed, rest) = self.rest.split_at(length + ENDS * frame);
        (self.rest, self.place, self.len) = (rest, self.place + framed.len(), self.len - 1);
        Some(&framed[frame..frame + length])
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let size = self.rest.len();
        let (frame, length) = match *self.rest.last()? {
            LONG => (5, long_length(&self.rest[size - 5..size - 1])),
            length => (1, length.into()),
        };
        let (rest, framed) = self.rest.split_at(size - length - 2 * frame);
        (self.rest, self.len) = (rest, self.len - 1);
        Some(&framed[frame..frame + length])
    }
}

impl<const ENDS: usize> ExactSizeIterator for Iter<'_, ENDS> {}

#[derive(Clone)]
pub struct Pairs<'a, const ENDS: usize = 2>(pub Iter<'a, ENDS>);

impl<'a, const ENDS: usize> Iterator for Pairs<'a, ENDS> {
    type Item = (&'a [u8], &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.0.next()?))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let second = self.0.next_back()?;
        Some((self.0.next_back()?, second))
    }
}
