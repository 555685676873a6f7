//! One large input buffer and one large output buffer per thread, shared by the thread's
//! connections.
//!
//! If each connection kept its own large buffer, idle connections would waste memory. If each freed
//! its buffer, every large pipeline would fault the pages in again and miss the CPU cache.

use std::cell::RefCell;

/// The capacity that an idle connection keeps for itself.
const MAX_IDLE_CAPACITY: usize = 256;
const MAX_SHARED_CAPACITY: usize = 1 << 20;

#[derive(Clone, Copy)]
pub enum ThreadBuffer {
    Input,
    Output,
}

thread_local! {
    static BUFFERS: RefCell<[Vec<u8>; 2]> = const { RefCell::new([Vec::new(), Vec::new()]) };
}

impl ThreadBuffer {
    /// Exchanges an empty buffer for the thread's, if that is larger.
    #[inline]
    pub fn take(self, own: &mut Vec<u8>) {
        if own.is_empty() {
            self.exchange_if(own, |own, shared| shared > own.max(MAX_IDLE_CAPACITY));
        }
    }

    /// Returns a connection's large buffer to the thread. Does nothing unless the buffer is empty.
    #[inline]
    pub fn give_back(self, own: &mut Vec<u8>) {
        if own.is_empty() && own.capacity() > MAX_IDLE_CAPACITY {
            self.exchange_if(own, |own, shared| shared < own && own <= MAX_SHARED_CAPACITY);
            own.shrink_to(MAX_IDLE_CAPACITY);
        }
    }

    /// Swaps the buffers if `is_wanted` accepts their capacities: the connection's, then the
    /// thread's.
    #[inline]
    fn exchange_if(self, own: &mut Vec<u8>, is_wanted: impl FnOnce(usize, usize) -> bool) {
        BUFFERS.with_borrow_mut(|buffers| {
            let shared = &mut buffers[self as usize];
            if is_wanted(own.capacity(), shared.capacity()) {
                std::mem::swap(own, shared);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grown_buffer_goes_to_the_next_connection_and_a_huge_one_to_nobody() {
        let (mut first, mut second) = (Vec::with_capacity(MAX_SHARED_CAPACITY), vec![1]);
        ThreadBuffer::Input.give_back(&mut first);
        ThreadBuffer::Input.take(&mut second);
        assert!(first.capacity() <= MAX_IDLE_CAPACITY && second == [1]);
        second.clear();
        ThreadBuffer::Input.take(&mut second);
        assert_eq!(second.capacity(), MAX_SHARED_CAPACITY);

        second.reserve(MAX_SHARED_CAPACITY + 1);
        ThreadBuffer::Input.give_back(&mut second);
        ThreadBuffer::Input.take(&mut first);
        assert!(first.capacity().max(second.capacity()) <= MAX_IDLE_CAPACITY);
    }
}
