//! One range of a table's hashes: an open-addressed array of cache-line buckets.
//!
//! An element lives in its home bucket or, if that was full, in the next one with room. Each bucket
//! counts the elements that passed over it, so a lookup knows when to stop and a removal leaves no
//! tombstone. The home bucket comes from the secret bits of the hash.

use super::{BucketStorage, Keyed, POSITION_BITS, hash, position, prefetch};
use crate::memory::Relocator;

const SLOTS: usize = 7;
/// The buckets of a full-sized segment. With one cache line for the reference count, they make a 4
/// KiB allocation.
const FULL_SIZE: usize = 63;
/// The number of elements at which a full-sized segment splits.
pub const SPLIT_AT: usize = capacity(FULL_SIZE);

const fn capacity(buckets: usize) -> usize {
    buckets * (SLOTS - 1)
}

#[derive(Clone)]
#[repr(C, align(64))]
pub struct Bucket<T> {
    /// One byte of each slot's hash, or zero for a free slot. The last byte is the overflow count:
    /// how many elements passed over this bucket because it was full.
    tags: [u8; SLOTS + 1],
    slots: [Option<T>; SLOTS],
}

#[derive(Clone, Copy)]
pub struct Slot {
    bucket: usize,
    index: usize,
}

#[derive(Clone)]
pub struct Segment<S> {
    buckets: S,
    first_hash: u64,
    len: u32,
    /// How many leading bits all hashes in the segment share.
    depth: u32,
}

impl<T: Keyed, S: BucketStorage<Item = Bucket<T>>> Default for Segment<S> {
    fn default() -> Self {
        Self::new(0, 0, 1)
    }
}

impl<T: Keyed, S: BucketStorage<Item = Bucket<T>>> Segment<S> {
    fn new(first_hash: u64, depth: u32, buckets: usize) -> Self {
        let empty = |_| Bucket { tags: [0; SLOTS + 1], slots: [const { None }; SLOTS] };
        Self { buckets: (0..buckets).map(empty).collect(), first_hash, len: 0, depth }
    }

    /// An empty, full-sized segment for a hash prefix of `depth` bits. `depth` must not be zero.
    pub fn for_prefix(prefix: usize, depth: u32) -> Self {
        Self::new((prefix as u64) << (64 - depth), depth, FULL_SIZE)
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn is_full(&self) -> bool {
        self.len() >= capacity(self.buckets.len())
    }

    /// Whether the segment has grown past the full size because it could not split.
    pub fn is_oversized(&self) -> bool {
        self.buckets.len() > FULL_SIZE
    }

    pub fn depth(&self) -> u32 {
        self.depth
    }

    pub fn first_hash(&self) -> u64 {
        self.first_hash
    }

    /// A mask of the bits in which the segment's hashes may differ.
    pub fn span(&self) -> u64 {
        u64::MAX >> self.depth
    }

    pub fn size(&self) -> usize {
        size_of::<Self>() + size_of::<Bucket<T>>() * (self.buckets.len() + 1)
    }

    #[inline]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<Slot> {
        let mut at = self.home(hash);
        for _ in 0..self.buckets.len() {
            let bucket = &self.buckets[at];
            for index in bucket.slots_tagged(tag(hash)) {
                if bucket.slots[index].as_ref().is_some_and(&is_wanted) {
                    return Some(Slot { bucket: at, index });
                }
            }
            if bucket.overflow_count() == 0 {
                break;
            }
            at = next(at, self.buckets.len());
        }
        None
    }

    pub fn get(&self, slot: Slot) -> &T {
        self.buckets[slot.bucket].slots[slot.index].as_ref().expect("a found slot is in use")
    }

    pub fn get_mut(&mut self, slot: Slot) -> &mut T {
        self.buckets.make_mut()[slot.bucket].slots[slot.index]
            .as_mut()
            .expect("a found slot is in use")
    }

    /// The segment must have a free slot and no element with this key.
    pub fn insert(&mut self, hash: u64, element: T) {
        let mut at = self.home(hash);
        self.len += 1;
        let buckets = self.buckets.make_mut();
        loop {
            let bucket = &mut buckets[at];
            if let Some(index) = bucket.slots_tagged(0).next() {
                bucket.tags[index] = tag(hash);
                bucket.slots[index] = Some(element);
                return;
            }
            bucket.tags[SLOTS] = bucket.overflow_count().saturating_add(1);
            at = next(at, buckets.len());
        }
    }

    pub fn remove(&mut self, hash: u64, slot: Slot) -> T {
        let mut at = self.home(hash);
        self.len -= 1;
        let buckets = self.buckets.make_mut();
        while at != slot.bucket {
            // A saturated count is never decremented, because the true count is unknown.
            buckets[at].tags[SLOTS] -= u8::from(buckets[at].overflow_count() != u8::MAX);
            at = next(at, buckets.len());
        }
        buckets[at].tags[slot.index] = 0;
        buckets[at].slots[slot.index].take().expect("a found slot is in use")
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.buckets.iter().flat_map(|bucket| bucket.slots.iter().flatten())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.buckets.make_mut().iter_mut().flat_map(|bucket| bucket.slots.iter_mut().flatten())
    }

    /// Moves every element out. The segment must not be used afterwards.
    pub fn take_all(&mut self) -> impl Iterator<Item = T> {
        self.buckets
            .make_mut()
            .iter_mut()
            .flat_map(|bucket| &mut bucket.slots)
            .filter_map(Option::take)
    }

    pub fn defragment(&mut self, relocator: &mut Relocator) {
        if relocator.should_move(self.buckets.as_ptr(), self.size()) {
            let take = |bucket: &mut Bucket<T>| Bucket {
                tags: bucket.tags,
                slots: std::mem::take(&mut bucket.slots),
            };
            self.buckets = self.buckets.make_mut().iter_mut().map(take).collect();
            relocator.has_moved_to(self.buckets.as_ptr());
        }
    }

    /// Visits about `count` elements in scan order, starting at the position `from`, which must lie
    /// in this segment. Returns the position to continue from, if there is one.
    pub fn visit_from<'a>(
        &'a self,
        from: u64,
        count: usize,
        mut visit: impl FnMut(&'a T),
    ) -> Option<u64> {
        let mut next = (self.first_hash | self.span()).checked_add(1);
        if from == self.first_hash && count >= self.len() {
            self.iter().for_each(visit);
            return next;
        }
        self.iter().for_each(Keyed::prefetch);
        let placed = self.iter().map(|element| (position(element.key()), element));
        let mut rest: Vec<_> = placed.filter(|(at, _)| *at >= from).collect();
        // Each step reads the whole segment, so an oversized one gets no more steps than any other.
        let count = count.max(self.len() / SPLIT_AT);
        if count < rest.len() {
            let last = rest.select_nth_unstable_by_key(count - 1, |(at, _)| *at).1.0;
            next = rest.iter().map(|(at, _)| *at).filter(|at| *at > last).min().or(next);
            rest.retain(|(at, _)| *at <= last);
        }
        rest.into_iter().for_each(|(_, element)| visit(element));
        next
    }

    pub fn random_slot(&self) -> Option<&T> {
        self.buckets[fastrand::usize(..self.buckets.len())].slots[fastrand::usize(..SLOTS)].as_ref()
    }

    /// Prefetches the home bucket and the next one, because a lookup of a missing key often reads
    /// both.
    pub fn prefetch(&self, hash: u64) {
        let home = self.home(hash);
        prefetch(&self.buckets[home]);
        prefetch(&self.buckets[next(home, self.buckets.len())]);
    }

    pub fn prefetch_for_write(&self) {
        self.buckets.prefetch();
    }

    pub fn grow(&mut self, seed: u64) {
        self.resize(self.buckets.len() * 2 + 1, seed);
    }

    pub fn shrink_if_sparse(&mut self, seed: u64) {
        if self.len() < self.buckets.len() {
            self.resize(self.buckets.len() / 2, seed);
        }
    }

    /// Keeps the lower half of the range and returns the upper.
    pub fn split(&mut self, seed: u64) -> Self {
        let (first, depth) = (self.first_hash, self.depth + 1);
        let middle = first | (1 << (64 - depth));
        let elements = std::mem::replace(self, Self::new(first, depth, 0)).into_hashed(seed);
        let lower = elements.iter().filter(|(hash, _)| *hash < middle).count();
        *self = Self::new(first, depth, buckets_for(lower));
        let mut upper = Self::new(middle, depth, buckets_for(elements.len() - lower));
        for (hash, element) in elements {
            if hash < middle { &mut *self } else { &mut upper }.insert(hash, element);
        }
        upper
    }

    /// Takes over the range and the elements of its sibling.
    pub fn merge(&mut self, sibling: Self, seed: u64) {
        let merged = Self::new(self.first_hash & sibling.first_hash, self.depth - 1, FULL_SIZE);
        let old = std::mem::replace(self, merged);
        self.take_elements(old, seed);
        self.take_elements(sibling, seed);
    }

    fn resize(&mut self, buckets: usize, seed: u64) {
        let old = std::mem::replace(self, Self::new(self.first_hash, self.depth, buckets));
        self.take_elements(old, seed);
    }

    fn take_elements(&mut self, from: Self, seed: u64) {
        for (hash, element) in from.into_hashed(seed) {
            self.insert(hash, element);
        }
    }

    fn into_hashed(mut self, seed: u64) -> Vec<(u64, T)> {
        self.buckets.iter().for_each(|bucket| prefetch(bucket));
        let mut hashed = Vec::with_capacity(self.len());
        hashed.extend(self.take_all().map(|element| (0, element)));
        hashed.iter().for_each(|(_, element)| element.prefetch());
        for (slot, element) in &mut hashed {
            *slot = hash(seed, element.key());
        }
        hashed
    }

    fn home(&self, hash: u64) -> usize {
        ((u128::from(hash << POSITION_BITS) * self.buckets.len() as u128) >> 64) as usize
    }
}

impl<T> Bucket<T> {
    fn overflow_count(&self) -> u8 {
        self.tags[SLOTS]
    }

    /// Compares all seven tags at once, in a word.
    #[inline]
    fn slots_tagged(&self, tag: u8) -> impl Iterator<Item = usize> + use<T> {
        const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
        let difference = u64::from_le_bytes(self.tags) ^ u64::from_le_bytes([tag; 8]);
        let zero_bytes = !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
        let mut left = zero_bytes & (u64::MAX >> 8);
        std::iter::from_fn(move || {
            let index = (left != 0).then(|| left.trailing_zeros() as usize / 8)?;
            left &= left - 1;
            Some(index)
        })
    }
}

/// The full size, unless `count` elements need more.
fn buckets_for(count: usize) -> usize {
    let mut buckets = FULL_SIZE;
    while capacity(buckets) < count {
        buckets = 2 * buckets + 1;
    }
    buckets
}

fn tag(hash: u64) -> u8 {
    (hash as u8).max(1)
}

fn next(bucket: usize, count: usize) -> usize {
    if bucket + 1 == count { 0 } else { bucket + 1 }
}
