//! Where a segment keeps its buckets: in an allocation that clones of the table share, or in its own.

use super::prefetch;
use std::ops::Deref;
use triomphe::Arc;

pub trait Storage: Deref<Target = [Self::Item]> + FromIterator<Self::Item> {
    type Item;

    /// The buckets, copied first if a clone of the table shares them.
    fn own(&mut self) -> &mut [Self::Item];

    /// Starts loading what [`own`](Self::own) will read.
    fn prefetch(&self) {}
}

impl<B> Storage for Box<[B]> {
    type Item = B;

    #[inline]
    fn own(&mut self) -> &mut [B] {
        self
    }
}

impl<B: Clone> Storage for Arc<[B]> {
    type Item = B;

    fn own(&mut self) -> &mut [B] {
        if !self.is_unique() {
            *self = self.iter().cloned().collect();
        }
        Arc::get_mut(self).expect("the buckets are no longer shared")
    }

    fn prefetch(&self) {
        prefetch(self.heap_ptr());
    }
}
