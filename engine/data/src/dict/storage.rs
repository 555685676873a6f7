//! Where a segment keeps its buckets: in an allocation that clones of the table share, or in its own.

use super::prefetch;
use std::ops::Deref;
use triomphe::Arc;

pub trait BucketStorage: Deref<Target = [Self::Item]> + FromIterator<Self::Item> {
    type Item;

    /// The buckets, copied first if a clone of the table shares them.
    fn make_mut(&mut self) -> &mut [Self::Item];

    /// Starts loading what [`make_mut`](Self::own) will read.
    fn prefetch(&self) {}
}

impl<B> BucketStorage for Box<[B]> {
    type Item = B;

    #[inline]
    fn make_mut(&mut self) -> &mut [B] {
        self
    }
}

impl<B: Clone> BucketStorage for Arc<[B]> {
    type Item = B;

    fn make_mut(&mut self) -> &mut [B] {
        if !self.is_unique() {
            *self = self.iter().cloned().collect();
        }
        Arc::get_mut(self).expect("the buckets are no longer shared")
    }

    fn prefetch(&self) {
        prefetch(self.heap_ptr());
    }
}
