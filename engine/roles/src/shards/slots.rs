//! Hash slots, and sets of them.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::ops::RangeInclusive;

pub const SLOT_COUNT: usize = 16384;
const WORDS: usize = SLOT_COUNT / 64;

/// A number below [`SLOT_COUNT`].
pub type Slot = u16;

/// The slot of a key or a shard channel, as every cluster client computes it. If the key has a hash
/// tag, such as `{user1}`, only the tag counts.
#[inline]
pub fn slot_of(key: &[u8]) -> Slot {
    static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
    CRC.checksum(hash_tag(key).unwrap_or(key)) % SLOT_COUNT as Slot
}

/// What lies between the first `{` and the next `}`, unless that is nothing.
#[inline]
pub fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|byte| *byte == b'{')? + 1..];
    Some(&rest[..rest.iter().position(|byte| *byte == b'}')?]).filter(|tag| !tag.is_empty())
}

/// A set of slots. As text it is a list of ranges, such as `0-5460,7000`.
#[derive(Clone, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct SlotSet(Box<[u64; WORDS]>);

impl SlotSet {
    pub fn all() -> Self {
        Self(Box::new([u64::MAX; WORDS]))
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    pub fn insert(&mut self, slot: Slot) {
        self.0[usize::from(slot / 64)] |= 1 << (slot % 64);
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|word| *word == 0)
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(Box::new(std::array::from_fn(|at| self.0[at] | other.0[at])))
    }

    pub fn without(&self, other: &Self) -> Self {
        Self(Box::new(std::array::from_fn(|at| self.0[at] & !other.0[at])))
    }

    /// The slots in rising order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Slot> {
        let words = (0..WORDS as Slot).filter(|at| self.0[usize::from(*at)] != 0);
        words.flat_map(|at| at * 64..(at + 1) * 64).filter(|slot| self.contains(*slot))
    }

    /// The longest runs of slots, in rising order.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<Slot>> {
        let mut slots = self.iter().peekable();
        std::iter::from_fn(move || {
            let first = slots.next()?;
            let mut last = first;
            while let Some(next) = slots.next_if_eq(&(last + 1)) {
                last = next;
            }
            Some(first..=last)
        })
    }
}

impl Default for SlotSet {
    fn default() -> Self {
        Self(Box::new([0; WORDS]))
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| set.insert(slot));
        set
    }
}

impl std::str::FromStr for SlotSet {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let slot = |text: &str| text.trim().parse().ok().filter(|it| usize::from(*it) < SLOT_COUNT);
        let mut set = Self::default();
        for range in text.split(',').filter(|range| !range.trim().is_empty()) {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let (first, last): (Slot, Slot) =
                slot(first).zip(slot(last)).filter(|(first, last)| first <= last).ok_or_else(
                    || format!("{range:?} is not a slot or a range of slots within 0-16383"),
                )?;
            (first..=last).for_each(|slot| set.insert(slot));
        }
        Ok(set)
    }
}

impl fmt::Display for SlotSet {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (index, range) in self.ranges().enumerate() {
            write!(out, "{}{}", if index == 0 { "" } else { "," }, range.start())?;
            if range.end() > range.start() {
                write!(out, "-{}", range.end())?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "[{self}]")
    }
}

impl TryFrom<String> for SlotSet {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<SlotSet> for String {
    fn from(set: SlotSet) -> Self {
        set.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_tag_with_something_in_it_counts() {
        assert_eq!(slot_of(b"123456789"), 0x31c3);
        assert_eq!(slot_of(b"a{123456789}b{c}"), 0x31c3);
        assert_eq!(slot_of(b"a{{b}}"), slot_of(b"{b"));
        assert_ne!(slot_of(b"a{}{b}"), slot_of(b"b"));
    }

    #[test]
    fn a_set_reads_back_from_its_text() {
        for text in ["", "0", "0-16383", "1-2,63-64,7000,16383"] {
            assert_eq!(text.parse::<SlotSet>().unwrap().to_string(), text);
        }
        for text in ["16384", "5-4", "a", "1-2-3", "-1"] {
            assert!(text.parse::<SlotSet>().is_err(), "{text}");
        }
    }
}
