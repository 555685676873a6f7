//! A sorted set, ordered by score and then by member. Every range is a range of ranks.

use super::integers::width_of;
use super::item::{Item, Items};
use super::packed::Packed;
use super::rank_tree::RankTree;
use super::{End, PackingLimit};
use crate::listpack::signed_little_endian;
use crate::memory::Relocator;
use either::Either::{Left, Right};
use smallvec::SmallVec;
use std::ops::Range;

#[derive(Clone)]
pub struct SortedSet(SortedSetEncoding);

#[derive(Clone)]
enum SortedSetEncoding {
    /// Members and scores in turn, in order.
    Packed(Packed),
    Large(Box<Large>),
}

#[derive(Clone, Default)]
struct Large {
    members: Items<f64>,
    /// The score is repeated here so that a search follows a pointer only to break a tie.
    order: RankTree<(f64, Item<f64>)>,
}

impl Default for SortedSet {
    fn default() -> Self {
        Self(SortedSetEncoding::Packed(Packed::default()))
    }
}

impl SortedSet {
    pub fn len(&self) -> usize {
        match &self.0 {
            SortedSetEncoding::Packed(packed) => packed.len() / 2,
            SortedSetEncoding::Large(large) => large.members.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            SortedSetEncoding::Packed(packed) => {
                packed.find(|[other, _]| other == member).map(|(_, [_, score])| unpack(score))
            }
            SortedSetEncoding::Large(large) => large.members.get(member).map(Item::header),
        }
    }

    /// Returns the score that the member had. `score` must not be NaN.
    pub fn insert(&mut self, member: &[u8], score: f64, bound: PackingLimit) -> Option<f64> {
        debug_assert!(!score.is_nan());
        if let SortedSetEncoding::Packed(_) = self.0 {
            let old = self.remove(member);
            match &mut self.0 {
                SortedSetEncoding::Packed(packed)
                    if bound.admits(packed.len() / 2 + 1, member.len()) =>
                {
                    let next = packed.find(|[other, its]| (unpack(its), other) > (score, member));
                    packed.insert_at(
                        next.map_or(packed.size(), |(places, _)| places.start),
                        &[member, &pack(score)],
                    );
                }
                _ => {
                    self.0 = SortedSetEncoding::Large(Box::new(
                        self.iter().chain([(member, score)]).collect(),
                    ))
                }
            }
            return old;
        }
        let SortedSetEncoding::Large(large) = &mut self.0 else { unreachable!("it is not packed") };
        large.insert(member, score)
    }

    /// Returns the score that the member had.
    pub fn remove(&mut self, member: &[u8]) -> Option<f64> {
        match &mut self.0 {
            SortedSetEncoding::Packed(packed) => {
                let (places, [_, score]) = packed.find(|[other, _]| other == member)?;
                let score = unpack(score);
                packed.splice(places, 2, &[]);
                Some(score)
            }
            SortedSetEncoding::Large(large) => {
                let score = large.members.remove(member)?.header();
                large.order.remove(large.rank_of(member, score));
                Some(score)
            }
        }
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            SortedSetEncoding::Packed(packed) => packed.remove(2 * ranks.start..2 * ranks.end),
            SortedSetEncoding::Large(large) => {
                for rank in ranks.rev() {
                    let (_, item) = large.order.remove(rank);
                    large.members.remove(item.bytes());
                }
            }
        }
    }

    /// The member's rank and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let score = self.score(member)?;
        Some((self.count_before(|other, its| (its, other) < (score, member)), score))
    }

    /// The number of leading members for which `is_before` is true.
    pub fn count_before(&self, is_before: impl Fn(&[u8], f64) -> bool) -> usize {
        match &self.0 {
            SortedSetEncoding::Packed(packed) => {
                scored(packed).take_while(|&(member, score)| is_before(member, score)).count()
            }
            SortedSetEncoding::Large(large) => {
                large.order.partition_point(|(score, item)| is_before(item.bytes(), *score))
            }
        }
    }

    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        match &self.0 {
            SortedSetEncoding::Packed(packed) => {
                let members = scored(packed).take(ranks.end).skip(ranks.start);
                Left(members.collect::<SmallVec<[_; 2]>>().into_iter())
            }
            SortedSetEncoding::Large(large) => {
                Right(large.order.range(ranks).map(|(score, item)| (item.bytes(), *score)))
            }
        }
    }

    /// Like [`range`](Self::range), but in reverse if `end` is the tail.
    pub fn range_from(&self, end: End, ranks: Range<usize>) -> impl Iterator<Item = (&[u8], f64)> {
        if end == End::Head { Left(self.range(ranks)) } else { Right(self.range(ranks).rev()) }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        self.range(0..self.len())
    }

    pub fn random(&self) -> Option<(&[u8], f64)> {
        let rank = fastrand::choice(0..self.len())?;
        self.range(rank..rank + 1).next()
    }

    /// One step of a scan, as [`Table::scan`](crate::dict::Table::scan). A packed set is visited whole.
    pub fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((&'a [u8], f64)),
    ) -> u64 {
        match &self.0 {
            SortedSetEncoding::Packed(_) => self.iter().for_each(visit),
            SortedSetEncoding::Large(large) => {
                return large
                    .members
                    .scan(cursor, count, |item| visit((item.bytes(), item.header())));
            }
        }
        0
    }

    pub(super) fn encoding(&self) -> &'static str {
        if matches!(self.0, SortedSetEncoding::Packed(_)) { "listpack" } else { "skiplist" }
    }

    pub(super) fn heap_size(&self) -> usize {
        /// A member's share of the tree, spare room and branches included.
        const RANK_SIZE: usize = 20;
        match &self.0 {
            SortedSetEncoding::Packed(packed) => packed.0.heap_size(),
            SortedSetEncoding::Large(large) => {
                size_of::<Large>() + large.members.heap_size() + self.len() * RANK_SIZE
            }
        }
    }

    pub(super) fn deep_copy(&self) -> Self {
        match &self.0 {
            SortedSetEncoding::Packed(_) => self.clone(),
            SortedSetEncoding::Large(_) => {
                Self(SortedSetEncoding::Large(Box::new(self.iter().collect())))
            }
        }
    }

    pub(super) fn defragment(&mut self, step: usize, relocator: &mut Relocator) -> bool {
        let large = match &mut self.0 {
            SortedSetEncoding::Packed(packed) => {
                packed.0.defragment(relocator);
                return false;
            }
            SortedSetEncoding::Large(large) => &mut **large,
        };
        large.members.defragment(step, relocator, |item| {
            let rank = rank_in(&large.order, item.bytes(), item.header());
            large.order.replace(rank, (item.header(), item.clone()));
        })
    }
}

impl<'a> FromIterator<(&'a [u8], f64)> for Large {
    fn from_iter<I: IntoIterator<Item = (&'a [u8], f64)>>(members: I) -> Self {
        let mut large = Self::default();
        members.into_iter().for_each(|(member, score)| _ = large.insert(member, score));
        large
    }
}

impl Large {
    fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        let item = Item::new(score, member);
        let old = self.members.insert(item.clone()).map(|old| old.header());
        if let Some(old) = old {
            self.order.remove(self.rank_of(member, old));
        }
        self.order.insert(self.rank_of(member, score), (score, item));
        old
    }

    fn rank_of(&self, member: &[u8], score: f64) -> usize {
        rank_in(&self.order, member, score)
    }
}

fn rank_in(order: &RankTree<(f64, Item<f64>)>, member: &[u8], score: f64) -> usize {
    order.partition_point(|(its, item)| *its < score || (*its == score && item.bytes() < member))
}

fn scored(packed: &Packed) -> impl Iterator<Item = (&[u8], f64)> {
    packed.groups().map(|[member, score]| (member, unpack(score)))
}

/// A whole score takes the few bytes that it needs as an integer, and any other takes eight.
/// Minus zero becomes zero, as it does in Redis's small sets.
fn pack(score: f64) -> SmallVec<[u8; 8]> {
    let integer = score as i64;
    let width = width_of(integer);
    let is_whole = integer as f64 == score && width < 8;
    if is_whole { integer.to_le_bytes()[..width].into() } else { score.to_le_bytes().into() }
}

#[inline]
fn unpack(bytes: &[u8]) -> f64 {
    bytes.try_into().map_or_else(|_| signed_little_endian(bytes) as f64, f64::from_le_bytes)
}
