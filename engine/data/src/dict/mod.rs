//! The hash table behind the keyspace and behind large hashes, sets and sorted sets.
//!
//! The table uses extendible hashing: the top bits of a hash pick a 4 KiB [`Segment`] from a
//! directory, and a full segment splits on its own. So no insert ever rehashes more than a few
//! hundred elements. A clone shares the segments, and a write to either table copies only the
//! segment that it changes.
//!
//! The top bits of a hash are the key's [position](cursor), which is the same in every process. Each
//! segment holds one range of positions, so a scan's cursor stays valid however the table grows or
//! shrinks, and in any other copy of the data.
//!
//! The other bits come from a hash with a secret key, and only they place an element within its
//! segment. Keys that an attacker chooses to share a position make one segment grow, but lookups in
//! it still take constant time.

mod cursor;
mod prefetch;
mod segment;
mod storage;
#[cfg(test)]
mod tests;

pub use prefetch::prefetch;

use crate::memory::Relocator;
use cursor::{POSITION, POSITION_BITS, position};
use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;
use segment::{Bucket, Segment};
use std::hash::Hasher;
use std::sync::LazyLock;
use storage::BucketStorage;
use triomphe::Arc;

/// Two sibling segments merge when they hold no more than this together.
const MERGE_AT: usize = segment::SPLIT_AT / 3;
/// The mean number of elements per segment that `reserve` plans for. At this load, hardly any
/// segment splits.
const RESERVED_PER_SEGMENT: usize = segment::SPLIT_AT * 9 / 10;
/// Colliding keys cannot grow the directory past this many slots per segment.
const MAX_DIRECTORY_RATIO: usize = 64;

static SECRET: LazyLock<SharedSeed> = LazyLock::new(|| {
    SharedSeed::from_u64(getrandom::u64().expect("the system has a source of randomness"))
});

/// An element that carries its own key. A bucket fills one cache line when `Option<Self>` is the
/// size of a pointer.
pub trait Keyed: Clone + 'static {
    fn key(&self) -> &[u8];

    /// Starts loading the key, without waiting for any of it.
    fn prefetch(&self) {}
}

pub type Table<T> = TableOf<Arc<[Bucket<T>]>>;
/// A table that is never cloned. A write to it checks no reference count, which saves a cache miss
/// in a large table.
pub type UnsharedTable<T> = TableOf<Box<[Bucket<T>]>>;

#[derive(Clone)]
pub struct TableOf<S> {
    /// For each prefix of `log2(len)` bits, the index of its segment. Empty when the table is.
    directory: Vec<u32>,
    segments: Vec<Segment<S>>,
    len: usize,
    /// Each table has its own seed. With a shared seed, copying one table into another would fill
    /// each segment from one end.
    seed: u64,
}

impl<S> Default for TableOf<S> {
    fn default() -> Self {
        Self { directory: Vec::new(), segments: Vec::new(), len: 0, seed: fastrand::u64(..) }
    }
}

impl<T: Keyed, S: BucketStorage<Item = Bucket<T>>> TableOf<S> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        hash(self.seed, key)
    }

    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(self.hash(key), |element| element.key() == key)
    }

    /// The first element that may have this hash and that `is_wanted` accepts.
    #[inline]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<&T> {
        let segment = &self.segments[self.segment_of(hash)?];
        segment.find(hash, is_wanted).map(|slot| segment.get(slot))
    }

    /// The caller must not change the element's key.
    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut T> {
        self.get_hashed_mut(self.hash(key), key)
    }

    /// Like [`get_mut`](Self::get_mut), for a caller that already has the key's hash.
    #[inline]
    pub fn get_hashed_mut(&mut self, hash: u64, key: &[u8]) -> Option<&mut T> {
        let index = self.segment_of(hash)?;
        let segment = &mut self.segments[index];
        segment.prefetch_for_write();
        segment.find(hash, |element| element.key() == key).map(|slot| segment.get_mut(slot))
    }

    /// Returns the element that had the same key.
    pub fn insert(&mut self, element: T) -> Option<T> {
        if self.directory.is_empty() {
            self.directory = vec![0];
            self.segments = vec![Segment::default()];
        }
        let hash = self.hash(element.key());
        loop {
            let index = self.segment_of(hash).expect("the directory is not empty");
            let segment = &mut self.segments[index];
            if let Some(slot) = segment.find(hash, |other| other.key() == element.key()) {
                return Some(std::mem::replace(segment.get_mut(slot), element));
            }
            if !segment.is_full() {
                segment.insert(hash, element);
                self.len += 1;
                return None;
            }
            self.make_room(index);
        }
    }

    /// Allocates an empty table's segments for `count` elements, so that inserting them causes few
    /// splits. If fewer may be inserted, call [`fit`](Self::fit) afterwards.
    pub fn reserve(&mut self, count: usize) {
        let segments =
            count.div_ceil(RESERVED_PER_SEGMENT).next_power_of_two().min(1 << POSITION_BITS);
        if self.is_empty() && segments > 1 {
            self.directory = (0..segments as u32).collect();
            self.segments =
                (0..segments).map(|at| Segment::for_prefix(at, segments.ilog2())).collect();
        }
    }

    /// Gives back the room that was reserved and not used.
    pub fn fit(&mut self) {
        let mut from = Some(0);
        while let Some(index) = from.and_then(|hash| self.segment_of(hash)) {
            let segment = &self.segments[index];
            from = (segment.first_hash() | segment.span()).checked_add(1);
            self.release_room(index);
        }
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let hash = self.hash(key);
        let index = self.segment_of(hash)?;
        let segment = &mut self.segments[index];
        let slot = segment.find(hash, |element| element.key() == key)?;
        let element = segment.remove(hash, slot);
        self.len -= 1;
        self.release_room(index);
        Some(element)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().flat_map(Segment::iter)
    }

    /// Frees each segment once its elements have been taken.
    pub fn into_elements(self) -> impl Iterator<Item = T> {
        let take = |mut segment: Segment<S>| segment.take_all().collect::<Vec<_>>();
        self.segments.into_iter().flat_map(take)
    }

    /// Defragments the buckets of one segment, and returns its elements, whose keys the caller must
    /// not change. Returns `None` past the last segment.
    pub fn segment_mut<'a>(
        &'a mut self,
        index: usize,
        relocator: &mut Relocator,
    ) -> Option<impl Iterator<Item = &'a mut T> + use<'a, T, S>> {
        let segment = self.segments.get_mut(index)?;
        segment.defragment(relocator);
        Some(segment.iter_mut())
    }

    /// Visits about `count` elements from `cursor` on, and returns the next cursor: zero at the
    /// start and again at the end. An element that is there throughout is visited exactly once.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(&'a T)) -> u64 {
        self.scan_in_steps(cursor, count, 0, visit)
    }

    /// Like [`scan`](Self::scan), but visits whole segments, so no key has to be read and hashed.
    pub fn scan_segments<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(&'a T)) -> u64 {
        self.scan_in_steps(cursor, count, usize::MAX, visit)
    }

    fn scan_in_steps<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        min_step: usize,
        mut visit: impl FnMut(&'a T),
    ) -> u64 {
        let (mut from, mut wanted) = (Some(cursor::decode(cursor)), count.max(1));
        while let Some(start) = from.filter(|_| wanted > 0) {
            let Some(index) = self.segment_of(start) else { return 0 };
            from = self.segments[index].visit_from(start, wanted.max(min_step), |element| {
                wanted = wanted.saturating_sub(1);
                visit(element);
            });
        }
        cursor::encode(from)
    }

    /// An element drawn uniformly.
    pub fn random(&self) -> Option<&T> {
        if self.is_empty() {
            return None;
        }
        // Shrinking keeps about a tenth of the slots in use at the least, so this ends quickly.
        loop {
            let segment = &self.segments[fastrand::usize(..self.segments.len())];
            if let Some(element) = segment.random_slot() {
                return Some(element);
            }
        }
    }

    /// Prefetches the buckets that lookups of these hashes will read. Each step has its own tight
    /// loop, so that its cache misses overlap.
    pub fn prefetch(&self, hashes: &[u64]) {
        let segments = || {
            hashes.iter().filter_map(|&hash| Some((&self.segments[self.segment_of(hash)?], hash)))
        };
        segments().for_each(|(segment, _)| prefetch(segment));
        segments().for_each(|(segment, hash)| segment.prefetch(hash));
    }

    /// The bytes of the table itself, without what its elements point to.
    pub fn memory_usage(&self) -> usize {
        size_of_val(&self.directory[..]) + self.segments.iter().map(Segment::size).sum::<usize>()
    }

    fn segment_of(&self, hash: u64) -> Option<usize> {
        self.directory.get(self.directory_slot(hash)).map(|&index| index as usize)
    }

    fn directory_slot(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.directory.len() as u128) >> 64) as usize
    }

    fn make_room(&mut self, index: usize) {
        let segment = &self.segments[index];
        let must_double = 1 << segment.depth() == self.directory.len();
        let may_double = self.directory.len() < self.segments.len() * MAX_DIRECTORY_RATIO
            && segment.depth() < POSITION_BITS;
        if segment.len() < segment::SPLIT_AT || (must_double && !may_double) {
            return self.segments[index].grow(self.seed);
        }
        if !must_double {
            return self.split(index);
        }
        self.directory = self.directory.iter().flat_map(|&index| [index, index]).collect();
        // Keys that come in the order of a scan overfill the first segments, and never return to them.
        for other in 0..self.segments.len() {
            if other == index || self.segments[other].is_oversized() {
                self.split(other);
            }
        }
    }

    fn split(&mut self, index: usize) {
        let upper = self.segments[index].split(self.seed);
        self.segments.push(upper);
        self.register(self.segments.len() - 1);
    }

    fn release_room(&mut self, mut index: usize) {
        while let Some(sibling) = self.mergeable_sibling(index) {
            let gone = index.max(sibling);
            index = index.min(sibling);
            let merged = self.segments.swap_remove(gone);
            self.segments[index].merge(merged, self.seed);
            self.register(index);
            if gone < self.segments.len() {
                self.register(gone);
            }
            if self.directory.chunks(2).rev().all(|pair| pair[0] == pair[1]) {
                self.directory = self.directory.iter().copied().step_by(2).collect();
            }
        }
        if self.is_empty() {
            (self.directory, self.segments) = (Vec::new(), Vec::new());
        } else if self.segments.len() == 1 || self.segments[index].is_oversized() {
            self.segments[index].shrink_if_sparse(self.seed);
        }
    }

    fn mergeable_sibling(&self, index: usize) -> Option<usize> {
        let segment = &self.segments[index];
        if segment.depth() == 0 || segment.len() > MERGE_AT {
            return None;
        }
        let sibling = self.segment_of(segment.first_hash() ^ (segment.span() + 1))?;
        let other = &self.segments[sibling];
        (other.depth() == segment.depth() && other.len() + segment.len() <= MERGE_AT)
            .then_some(sibling)
    }

    /// Points the directory at a segment for all of that segment's range.
    fn register(&mut self, index: usize) {
        let segment = &self.segments[index];
        let first = self.directory_slot(segment.first_hash());
        let last = self.directory_slot(segment.first_hash() | segment.span());
        self.directory[first..=last].fill(index as u32);
    }
}

impl<T: Keyed> FromIterator<T> for Table<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut table = Self::default();
        for element in elements {
            table.insert(element);
        }
        table
    }
}

#[inline]
fn hash(seed: u64, key: &[u8]) -> u64 {
    let mut hasher = FoldHasher::with_seed(seed, &SECRET);
    hasher.write(key);
    position(key) | (hasher.finish() & !POSITION)
}
